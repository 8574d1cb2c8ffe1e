"""What a study file can say: the layout, its roles, the options and the simulator's dials."""

from pydantic import Field

from discrim_assets.platform.reading import Role
from discrim_assets.platform.studies.method import Layout
from discrim_assets.platform.studies.settings import Options, Settings

APPLICATIONS = "applications"

ROLES = (
    Role(
        "group",
        "label",
        "The applicant's group.",
        missing="keep",  # so that the applications without one can be counted and shown
        aliases=("race", "ethnicity", "race_ethnicity", "applicant_race", "derived_race", "afam", "minority"),
    ),
    Role(
        "denied",
        "flag",
        "Whether the application was denied.",
        required=False,
        aliases=("deny", "denial", "is_denied", "rejected", "reject", "declined", "refused"),
    ),
    Role(
        "price",
        "number",
        "What an approved loan costs, such as its interest rate.",
        required=False,
        missing="keep",
        aliases=("rate_spread", "interest_rate", "note_rate", "int_rate", "apr"),
        seen_when="not denied",
    ),
    Role(
        "controls",
        "auto",
        "What the lender may rightly weigh, and knew before it decided.",
        required=False,
        many=True,
        missing="keep",
    ),
    Role(
        "lender",
        "id",
        "The lender, branch or other unit that decided.",
        required=False,
        missing="keep",
        aliases=("lei", "lender_id", "lender_name", "bank", "institution", "respondent_id", "branch"),
    ),
    Role(
        "reason",
        "label",
        "The reasons given for a denial, in one column or several.",
        required=False,
        many=True,
        missing="keep",
        aliases=("denial_reason", "reason_for_denial", "decline_reason"),
        seen_when="denied",
    ),
    Role(
        "outcome",
        "flag",
        "Whether the bad event, such as a default, later happened.",
        required=False,
        missing="keep",
        aliases=("default", "defaulted", "delinquent", "charged_off"),
    ),
    Role(
        "also_by",
        "label",
        "Further groupings, such as sex, whose raw denial rates are shown too.",
        required=False,
        many=True,
        missing="keep",
    ),
)

LAYOUTS = {APPLICATIONS: Layout("One row per application that was decided.", ROLES)}


class LendingOptions(Options):
    curves: bool = Field(True, description="Whether a numeric control may bend. If not, it enters as a line.")
    fewest: int = Field(30, ge=10, description="Applications of each group that an adjusted verdict needs.")
    unseen: str = Field("", description='What the lender saw and the records lack, such as "credit scores".')
    price_unit: str = Field("", description='What the price is counted in, such as "percentage points".')
    lender_is_person: bool = Field(
        False, description="Whether `lender` names people, who then get neutral labels unless `show_names`."
    )


class Dials(Settings):
    applications: int = Field(20_000, ge=500, le=20_000_000, description="Applications in the file.")
    lenders: int = Field(24, ge=1, le=10_000, description="Lenders, of very unequal sizes.")
    unfair_share: float = Field(0.5, ge=0, le=1, description="The share of lenders that treat groups apart.")
    odds_ratio: float = Field(2.5, gt=0, description="Black applicants' odds of denial there, over White's.")
    markup: float = Field(0.2, description="What Black borrowers pay there above White ones, in points.")
