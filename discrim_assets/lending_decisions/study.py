"""What a study file can say: the layouts, their roles, the options and the simulator's dials."""

import re
from dataclasses import replace
from typing import Annotated, Any

from pydantic import Field, model_validator

from discrim_assets.platform import needs
from discrim_assets.platform.reading import Clues, Naming, Role
from discrim_assets.platform.studies.method import Layout
from discrim_assets.platform.studies.settings import Label, Labels, Options, Settings
from discrim_assets.platform.studies.study import Study

APPLICATIONS = "applications"
COUNTS = "counts"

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
        aliases=(
            "deny",
            "denial",
            "is_denied",
            "rejected",
            "reject",
            "declined",
            "refused",
            "decision",
            "action_taken",
        ),
        clues=Clues(is_main=True),
    ),
    Role(
        "approved",
        "flag",
        "Whether the application was approved, in place of denied.",
        required=False,
        aliases=("approve", "approval", "is_approved", "accepted", "hired", "admitted", "granted"),
        clues=Clues(is_main=True, in_place_of="denied"),
    ),
    Role(
        "price",
        "number",
        "What an approved loan costs, such as its interest rate, in one column or several.",
        required=False,
        many=True,
        missing="keep",
        aliases=("rate_spread", "interest_rate", "note_rate", "int_rate", "apr"),
        seen_when="not denied",
        clues=Clues(is_main=True),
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
        aliases=(
            "lei",
            "lender_id",
            "lender_name",
            "bank",
            "institution",
            "respondent_id",
            "branch",
            "loan_officer",
        ),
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
        "Further groupings, such as sex, whose gaps are shown too.",
        required=False,
        many=True,
        missing="keep",
    ),
    Role(
        "withdrawn",
        "flag",
        "Whether the application was withdrawn or left incomplete, and so never decided.",
        required=False,
        missing="keep",
    ),
    Role("programme", "label", "The kind of loan, such as FHA.", required=False, missing="keep"),
    Role(
        "amount",
        "number",
        "The loan in dollars, to give a gap in rates as dollars a year.",
        required=False,
        missing="keep",
    ),
    Role("minority_area", "flag", "Whether the home is in a minority area.", required=False, missing="keep"),
    Role(
        "market", "id", "The county or other area in which lenders compete.", required=False, missing="keep"
    ),
    Role(
        "application",
        "id",
        "The application's identifier, for the list of matched files.",
        required=False,
        missing="keep",
        naming=Naming("Application", is_replaced=False),
    ),
)

_ROLE = {role.name: role for role in ROLES}
COUNT_ROLES = (
    replace(_ROLE["group"], description="The group that the row counts."),
    Role(
        "total", "count", "How many people the row counts.", aliases=("applicants", "enrolled", "enrollment")
    ),
    replace(_ROLE["denied"], kind="count", description="How many of them were denied."),
    replace(
        _ROLE["approved"], kind="count", description="How many of them were approved, in place of denied."
    ),
    *(_ROLE[name] for name in ("controls", "lender", "market", "also_by")),
)

LAYOUTS = {
    APPLICATIONS: Layout("One row per application.", ROLES),
    COUNTS: Layout("Events out of totals: one row per group, or per group and unit.", COUNT_ROLES),
}

DECISIONS = needs.need(
    lambda study: study.columns.get("denied") or study.columns.get("approved"),
    "This needs the decision, named by [columns] denied.",
)
PRICES = needs.role("price", "the price")
LENDERS = needs.role("lender", "who decided")
FURTHER_OUTCOMES = needs.need(
    lambda study: study.columns.get("withdrawn") or study.columns.get("programme"),
    "This needs [columns] withdrawn or programme.",
)
AREAS = needs.role("minority_area", "which areas are minority areas")
FOCUS = needs.need(lambda study: study.options.focus_lender, "This needs [options] focus_lender.")
REASONS = needs.role("reason", "the reasons for denials")
LATER_OUTCOMES = needs.role("outcome", "what later happened")
GROUPINGS = needs.role("also_by", "further groupings")
ADJUSTMENT = needs.need(
    lambda study: study.columns.get("controls") or study.columns.get("lender"),
    "This needs [columns] controls, or several lenders.",
)


Word = Annotated[str, Field(min_length=1, max_length=60, pattern=r"^[^{}]+$")]
# A placeholder or a key of the study file, which stays; or a word, with any article before it.
_WORD = re.compile(r"\{[^}]*\}|\[\w+\] \w+|\b(an? )?(lending decisions|\w+)", re.IGNORECASE)


class Words(Settings):
    """`[options] labels`: what a study that is not about loans calls things."""

    people: Word = Field("people", description='In place of applicants, such as "pupils".')
    denied: Word = Field("denied", description='What they were, such as "suspended".')
    denial: Word = Field("denial", description='The event, such as "suspension".')
    approved: Word | None = Field(None, description='What the others were, such as "hired".')
    price: Word = Field("amount", description='Such as "salary".')
    lender: Word = Field("unit", description='Who decided, such as "school".')
    lenders: Word | None = Field(None, description="Its plural, unless that only adds an s.")

    def in_place_of(self) -> dict[str, str]:
        """By the word of lending that each replaces."""
        approved = self.approved or f"not {self.denied}"
        return {
            **dict.fromkeys(("applicants", "applications", "borrowers"), self.people),
            **dict.fromkeys(("price", "prices"), self.price),
            "denied": self.denied,
            "denial": self.denial,
            "denials": self.denial if self.denial.endswith(("s", "y")) else f"{self.denial}s",
            "approved": approved,
            **dict.fromkeys(("approvals", "loans"), f"{self.people} {approved}"),
            "lender": self.lender,
            "lenders": self.lenders or f"{self.lender}s",
            "lending decisions": "gaps between groups",
        }

    def reword(self, text: str) -> str:
        """A fixed text, in these words."""
        words = self.in_place_of()

        def replaced(found: re.Match[str]) -> str:
            if (new := words.get((found[2] or "").lower())) is None:
                return found[0]
            if found[1]:
                new = f"{'an' if re.match('[aeio]|u(?!ni)', new) else 'a'} {new}"
            return new[0].upper() + new[1:] if found[0][0].isupper() else new

        return _WORD.sub(replaced, text)


class LendingOptions(Options):
    curves: bool = Field(True, description="Whether a numeric control may bend. If not, it enters as a line.")
    fewest: int = Field(30, ge=10, description="Applications of each group that an adjusted verdict needs.")
    unseen: str = Field("", description='What the lender saw and the records lack, such as "credit scores".')
    unseen_reasons: Labels | None = Field(
        None, description="Words that mark a denial's reason as resting on what the records lack."
    )
    price_unit: str | dict[str, str] = Field(
        "", description='What the price is counted in, such as "percentage points"; or that for each price.'
    )
    references: dict[str, Label] = Field({}, description="By column of `also_by`, its reference label.")
    focus_lender: Label | None = Field(None, description="The one lender that the report is to examine.")
    peer_volume: tuple[Annotated[float, Field(ge=0, le=1)], Annotated[float, Field(ge=1)]] = Field(
        (0.5, 2), description="The least and the most that a peer's volume may be, over the lender's."
    )
    labels: Words | None = Field(None, description="The study's own words, in place of those of lending.")

    def in_own_words(self, text: str) -> str:
        return self.labels.reword(text) if self.labels else text

    def say(self, template: str, **values: object) -> str:
        """The template in the study's words. The values, which may be the user's text, stay as they are."""
        return self.in_own_words(template).format(**values)

    def unit_of(self, price: str) -> str:
        """What one of the prices is counted in."""
        return self.price_unit if isinstance(self.price_unit, str) else self.price_unit.get(price, "")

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
    shared_part: float = Field(0, ge=0, le=1, description="How much of both every other lender applies too.")
    unrecorded: float = Field(0.1, ge=0, lt=1, description="The share of applications without a group.")


LendingStudy = Study[LendingOptions]
