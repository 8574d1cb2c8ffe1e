"""What a study file can say: the layout, its roles, the options and the simulator's dials."""

from typing import Any

from pydantic import Field, model_validator

from discrim_assets.platform import needs
from discrim_assets.platform.reading import Naming, Role
from discrim_assets.platform.studies.method import Layout
from discrim_assets.platform.studies.settings import Options, Settings
from discrim_assets.platform.studies.study import Study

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
        naming=Naming("Officer", unit_noun="Lender"),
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

DECISIONS = needs.role("denied", "the decision")
PRICES = needs.role("price", "what approved loans cost")
LENDERS = needs.role("lender", "who decided each application")
REASONS = needs.role("reason", "the reasons for denials")
LATER_OUTCOMES = needs.role("outcome", "what later happened")
GROUPINGS = needs.role("also_by", "further groupings")
ADJUSTMENT = needs.need(
    lambda study: study.columns.get("controls") or study.columns.get("lender"),
    "This needs [columns] controls, or several lenders.",
)


class LendingOptions(Options):
    curves: bool = Field(True, description="Whether a numeric control may bend. If not, it enters as a line.")
    fewest: int = Field(30, ge=10, description="Applications of each group that an adjusted verdict needs.")
    unseen: str = Field("", description='What the lender saw and the records lack, such as "credit scores".')
    price_unit: str = Field("", description='What the price is counted in, such as "percentage points".')

    @model_validator(mode="before")
    @classmethod
    def _lenders_as_units(cls, given: Any) -> Any:
        """`lender_is_person` is this method's own way to say `units_are`."""
        if not isinstance(given, dict) or not isinstance(given.get("lender_is_person"), bool):
            return given
        rest = dict(given)
        said = "people" if rest.pop("lender_is_person") else "institutions"
        if rest.setdefault("units_are", said) != said:
            raise ValueError("lender_is_person and units_are disagree; keep units_are")
        return rest


class Dials(Settings):
    applications: int = Field(20_000, ge=500, le=20_000_000, description="Applications in the file.")
    lenders: int = Field(24, ge=1, le=10_000, description="Lenders, of very unequal sizes.")
    unfair_share: float = Field(0.5, ge=0, le=1, description="The share of lenders that treat groups apart.")
    odds_ratio: float = Field(2.5, gt=0, description="Black applicants' odds of denial there, over White's.")
    markup: float = Field(0.2, description="What Black borrowers pay there above White ones, in points.")


LendingStudy = Study[LendingOptions]
