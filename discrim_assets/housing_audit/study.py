"""What a study file can say: layouts, roles, options, the simulator's dials and built-in subsamples."""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from discrim_assets.platform import needs
from discrim_assets.platform.reading import Clues, Naming, Role
from discrim_assets.platform.studies.method import Layout
from discrim_assets.platform.studies.settings import Label, Labels, Options, Settings
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample

CONTACTS = "contacts"
PAIRS = "pairs"
NYC_FILES = "nyc_files"
LANDLORD_RACES = ("White", "Black", "Hispanic", "Other")

ROLES = (
    Role(
        "case",
        "id",
        "The landlord, listing or employer contacted. Without it, contacts are taken to be unmatched.",
        required=False,
        aliases=(
            "case_id",
            "cid",
            "listing",
            "listing_id",
            "ad_id",
            "adid",
            "job_id",
            "pair_id",
            "test_id",
            "address",
        ),
        clues=Clues(joins_groups=True),
        naming=Naming("Case", unit_noun="Case", is_replaced=False),
    ),
    Role(
        "group",
        "label",
        "The group that the tester or the name signals.",
        aliases=("race", "ethnicity", "tester_race", "applicant_race", "race_ethnicity", "identity"),
    ),
    Role(
        "outcome",
        "flag",
        "Whether the contact got a favourable response.",
        aliases=("response", "responded", "callback", "called_back", "call", "reply", "replied", "choice"),
    ),
    Role(
        "other_outcomes",
        "auto",
        "Further outcomes, yes/no or numeric.",
        required=False,
        many=True,
        missing="keep",
    ),
    Role(
        "arm",
        "label",
        "The randomised arm that the case was assigned to.",
        required=False,
        aliases=("treatment", "assigned", "assignment", "condition", "treatment_arm", "message"),
    ),
    Role(
        "received",
        "label",
        "The arm whose treatment the case really got, or yes/no for whether it got its own.",
        required=False,
        missing="keep",
        aliases=("treatment_received", "delivered", "complied"),
    ),
    Role(
        "block",
        "id",
        "The stratum within which arms, or unmatched groups, were randomised.",
        required=False,
        aliases=("stratum", "strata", "block_id"),
    ),
    Role(
        "covariates",
        "auto",
        "Traits of the case or the contact that were fixed before any treatment.",
        required=False,
        many=True,
        missing="keep",
        is_listed=True,
    ),
    Role(
        "crossed",
        "label",
        "Other traits that were varied along with the group, such as sex or a housing voucher.",
        required=False,
        many=True,
        missing="keep",
        is_listed=True,
    ),
    Role(
        "cluster",
        "id",
        "The firm or landlord, where one is behind several cases.",
        required=False,
        missing="keep",
        aliases=("cluster_id",),
        naming=Naming("Landlord", unit_noun="Firm"),
    ),
    Role(
        "tester",
        "id",
        "The tester, or the fictitious name.",
        required=False,
        missing="keep",
        aliases=("tester_id", "tid", "auditor"),
        clues=Clues(lies_within_groups=True),
        naming=Naming("Tester"),
    ),
    Role(
        "weight",
        "number",
        "The case's sampling weight: how many like it there are in the market, or any multiple of that.",
        required=False,
        aliases=("sampling_weight", "sample_weight", "survey_weight", "pweight"),
    ),
    Role(
        "date",
        "date",
        "The day of the contact.",
        required=False,
        missing="keep",
        aliases=("contact_date", "date_sent", "casedate"),
    ),
)

_OF_THE_CASE = ("case", "arm", "received", "block", "covariates", "cluster", "weight", "date")
PAIR_ROLES = (
    Role(
        "outcomes",
        "flag",
        "A column for each group, named after it: whether its contact got a favourable response.",
        many=True,
        missing="keep",
    ),
    Role(
        "testers",
        "id",
        "A column for each group, in the order of outcomes: its tester or fictitious name.",
        required=False,
        many=True,
        missing="keep",
        naming=Naming("Tester"),
    ),
    # A row is a whole case here, so no column's values need join several groups.
    *(replace(role, clues=Clues()) for role in ROLES if role.name in _OF_THE_CASE),
)

LAYOUTS = {
    CONTACTS: Layout("One row per contact: a call, visit, message or application.", ROLES),
    PAIRS: Layout("One row per pair or team of testers, with a column for each group.", PAIR_ROLES),
    NYC_FILES: Layout(
        "The New York study's dat_c_xs, dat_c_as and dat_ct_xs: a folder, a list of files or one zip.",
        signature=("cid", "TA", "block", "cb_A", "cb_B", "cb_C"),
    ),
}

_NYC = (NYC_FILES,)
NYC = needs.layout(NYC_FILES)
OWN_COLUMNS = needs.layout(CONTACTS, PAIRS)
ARMS = needs.role("arm", "randomised arms", built_into=_NYC)
MATCHING = needs.role("case", "cases that several groups contacted", built_into=(PAIRS, NYC_FILES))
RECEIVED = needs.role("received", "the treatment that each case got", built_into=_NYC)
COVARIATES = needs.role("covariates", "covariates that vary between cases", built_into=_NYC)
SECOND_OUTCOME = needs.role("other_outcomes", "a second outcome", built_into=_NYC)
DATES = needs.role("date", "the day of each contact", built_into=_NYC)
CLUSTERS = needs.role("cluster", "several firms or landlords")
CROSSED = needs.role("crossed", "traits varied along with the group")
TESTERS = needs.need(
    lambda study: study.layout == NYC_FILES or study.columns.get("tester") or study.columns.get("testers"),
    "This needs to know who made each contact, from [columns] tester.",
)
TRAITS = needs.need(
    lambda study: study.columns.get("covariates") or study.columns.get("crossed"),
    "This needs [columns] covariates or crossed.",
)
FURTHER_ESTIMATORS = needs.need(
    lambda study: study.layout == NYC_FILES or {"arm", "case"} & set(study.columns),
    "This needs arms, or several contacts of a group in a case.",
)

Probability = Annotated[float, Field(ge=0, le=1)]


class Adjustment(Settings):
    repeats: int = Field(
        default=1000, ge=1, le=100_000, description="Repeats of the lasso's cross-validation."
    )
    draws: int = Field(
        default=5000, ge=50, le=100_000, description="Bootstrap draws of each adjusted effect."
    )


class Permutations(Settings):
    effects: int = Field(
        default=2000, ge=99, le=1_000_000, description="Reassignments behind each effect's test."
    )
    balance: int = Field(
        default=100, ge=19, le=100_000, description="Reassignments in the randomisation check."
    )


class Words(Settings):
    people: str = Field(
        default="applicants",
        min_length=1,
        description='Whom the testers or names stand for, such as "renters".',
    )


class AuditOptions(Options):
    testers_are: Literal["people", "names"] = Field(
        default="people",
        description="Whether testers are people, who are a sample of their group, or fictitious names that "
        "only signal it. A verdict on names is about the names that were used.",
    )
    labels: Words = Field(Words(), description="The report's words.")
    control_arm: Label | None = Field(
        None, description='The untreated arm. By default the first of `arms`, or a label like "control" or 0.'
    )
    arms: Labels | None = Field(None, description="Every arm, in order. Any other label is then an error.")
    assignment_probabilities: dict[str, Probability | dict[str, Probability]] | None = Field(
        None,
        description="Each arm's probability by design, or a table of them for each block. "
        "By default, the shares that each block ended up with.",
    )
    one_sided: bool | None = Field(
        None,
        description="Test only whether a treatment lowers the reference group's advantage. "
        "By default true for nyc_files, as in the paper, and otherwise false.",
    )
    adjustment: Adjustment = Field(Adjustment(), description="The lasso and its bootstrap.")
    permutations: Permutations = Field(Permutations(), description="Randomisation inference.")


class Dials(Settings):
    cases: int = Field(653, ge=60, le=200_000, description="Cases in the experiment.")
    white_rate: float = Field(0.215, description="White testers' callback rate without a message.")
    black_gap: float = Field(0.05, description="How far Black testers' rate is below it.")
    hispanic_gap: float = Field(0.09, description="How far Hispanic testers' rate is below it.")
    monitoring_effect: float = Field(-0.03, description="Change in both gaps from hearing that message.")
    punitive_effect: float = Field(-0.08, description="Change in both gaps from hearing that message.")

    @model_validator(mode="after")
    def _rates_are_possible(self) -> Self:
        gaps = (self.black_gap, self.hispanic_gap)
        effects = (0, self.monitoring_effect, self.punitive_effect)
        rates = [self.white_rate, *(self.white_rate - gap - effect for gap in gaps for effect in effects)]
        if min(rates) < 0 or max(rates) > 0.3:
            raise ValueError("every group's callback rate must stay between 0 and 0.3 under every message")
        return self


def built_in_subsamples(study: Study) -> list[Subsample]:
    if study.layout != NYC_FILES:
        return []
    slices = [
        ("representative", "Without the ads picked as likely to discriminate", "frame", "representative")
    ]
    slices += [
        (f"landlord_{race.lower()}", f"Landlords perceived as {race}", "landlord_race", race)
        for race in LANDLORD_RACES
    ]
    return [
        Subsample(name, description, kind="slice", settings={"column": column, "value": value})
        for name, description, column, value in slices
    ]
