"""What a study file may say: roles, layouts, options, the simulator's dials and the built-in subsamples."""

from dataclasses import replace
from typing import Any, Literal, get_args

from pydantic import Field, model_validator

from discrim_assets.platform import needs
from discrim_assets.platform.reading import Clues, Naming, Role
from discrim_assets.platform.stan.settings import SamplerOptions
from discrim_assets.platform.studies.method import Layout
from discrim_assets.platform.studies.settings import Options, Settings
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample

_JUDGE = (
    "judge_id",
    "judge_name",
    "magistrate",
    "court_id",
    "officer",
    "officer_id",
    "examiner",
    "caseworker",
)
# Judges get their labels after the first step, so that no random draw depends on whether names are shown.
_JUDGES = Naming("Judge", is_replaced=False)
_GROUP = ("race", "defendant_race", "race_ethnicity", "ethnicity")


def _optional(name: str, kind: Any, description: str, *aliases: str, many: bool = False) -> Role:
    return Role(name, kind, description, required=False, many=many, missing="keep", aliases=aliases)


CASE_ROLES = (
    Role("judge", "label", "Who decided the case", aliases=_JUDGE, naming=_JUDGES),
    Role("group", "label", "The person's group", aliases=_GROUP),
    Role(
        "released",
        "flag",
        "Whether the decision was the favourable one, such as release or approval",
        aliases=("release", "is_released", "pretrial_release", "made_bond", "approved", "granted"),
    ),
    Role(
        "misconduct",
        "flag",
        "The bad outcome, which is seen only after a favourable decision",
        required=False,
        missing="keep",
        aliases=(
            "pretrial_misconduct",
            "any_misconduct",
            "fta",
            "failure_to_appear",
            "rearrest",
            "defaulted",
        ),
        seen_when="released",
        clues=Clues(kin=("warrant", "rearrest", "fta")),
    ),
    Role(
        "cell",
        "label",
        "The columns within which cases reach judges as if at random",
        required=False,
        many=True,
        aliases=("cell_id", "stratum", "court_time", "courtroom", "shift", "weekday", "month"),
    ),
    replace(
        _optional("person", "id", "Links one person's cases", "person_id", "defendant_id", "applicant_id"),
        naming=Naming("Person", is_replaced=False),
    ),
    _optional("date", "date", "The day of the decision", "arraignment_date", "hearing_date", "decision_date"),
    _optional("site", "label", "The courthouse or office", "borough", "county", "courthouse", "branch"),
    replace(
        _optional(
            "controls",
            "auto",
            "What was known of the case before the decision",
            *("age", "male", "sex", "felony", "prior_felony", "prior_convictions", "prior_cases"),
            many=True,
        ),
        is_listed=True,
    ),
    _optional("appointed", "date", "When the judge took office", "appointment_date", "hire_date"),
)

JUDGE_ROLES = (
    Role("judge", "label", "Who decided the cases", aliases=_JUDGE, naming=_JUDGES),
    Role("group", "label", "The group, when each judge has a row per group", required=False, aliases=_GROUP),
    Role("release_rate", "number", "The share released: one column, or one per group", many=True),
    Role("release_se", "number", "The release rate's standard error", many=True),
    Role("misconduct_rate", "number", "The misconduct rate of the released", required=False, many=True),
    Role("misconduct_se", "number", "The misconduct rate's standard error", required=False, many=True),
    Role("cases", "number", "The caseload", required=False, many=True, aliases=("n", "caseload", "n_cases")),
)

LAYOUTS = {
    "cases": Layout("One row per case.", CASE_ROLES),
    "judges": Layout("Each judge's rates by group, with their standard errors.", JUDGE_ROLES),
    "dcjs": Layout(
        "A folder holding NamesBail, Arraignment, CriminalHistory and Warrant files.",
        people=("judge", "judge_id", "person", "defendant_id"),
    ),
}

DCJS = needs.layout("dcjs")
CASES = needs.need(
    lambda study: study.layout != "judges",
    "This needs a row per case, and the study has only each judge's rates.",
)
AN_OUTCOME = needs.need(
    lambda study: study.layout == "dcjs" or {"misconduct", "misconduct_rate"} & set(study.columns),
    "This needs the later outcome, named by [columns] misconduct.",
)


def build(kind: str, takes: str) -> needs.Need:
    """For a step that shows one of the paper's builds."""
    reason = f'This needs {takes}, and "{kind}" in [options] builds.'
    return needs.some_subsample(lambda subsample: subsample.kind == kind, reason)


Build = Literal[
    "outcomes", "halves", "predicted", "recognizance", "hispanic", "sites", "subgroups", "controls", "time"
]


class Words(Settings):
    """The words that findings and exhibits use."""

    judge: str = Field(default="judge", min_length=1, description='Who decides, such as "loan officer".')
    judges: str = Field(
        default="judges", min_length=1, description='The plural. By default, `judge` with an "s".'
    )
    people: str = Field(
        default="defendants", min_length=1, description='Whom they decide on, such as "applicants".'
    )
    release: str = Field(
        default="release", min_length=1, description='The favourable decision, such as "approval".'
    )
    released: str = Field(default="released", min_length=1, description='Its participle, such as "approved".')
    misconduct: str = Field(
        default="misconduct", min_length=1, description='The bad outcome, such as "default".'
    )

    @model_validator(mode="before")
    @classmethod
    def _plural(cls, given: Any) -> Any:
        return (
            {"judges": f"{given['judge']}s", **given}
            if isinstance(given, dict) and "judge" in given
            else given
        )

    def members(self, group: str) -> str:
        """Such as "Black defendants". A code does not read as an adjective."""
        is_word = len(group) > 2 and group[0].isalpha()
        return f"{group} {self.people}" if is_word else f'{self.people} in group "{group}"'


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


class SampleRules(Settings):
    """A rule left out is the paper's in the `dcjs` layout, and a lenient one in `cases`."""

    min_judge_cases: int | None = Field(default=None, ge=1, description="Cases a judge needs: 100, or 20.")
    min_cell_cases: int | None = Field(default=None, ge=1, description="Cases a cell needs: 100, or 1.")
    min_cell_judges: int | None = Field(default=None, ge=1, description="Judges a cell needs: 2, or 1.")
    both_groups_in_cell: bool | None = Field(
        default=None,
        description="Drop a judge's cases in a cell where they saw one group only: true, or false.",
    )
    min_subsample_cases: int = Field(
        default=25, ge=1, description="Cases a judge needs in a subsample or a site."
    )


class SupportRules(Settings):
    min_judges: int = Field(default=20, ge=5, description="The judges that an extrapolation needs.")
    min_top_rate: float = Field(
        default=0.85, ge=0, le=1, description="The share of each group that some judge must release."
    )


class ModelOptions(Settings):
    sets: int = Field(default=500, ge=30, le=5000, description="Simulated sets of judges behind the moments.")
    stan: bool = Field(default=True, description="Also fit the baseline model in Stan.")


class PolicyOptions(Settings):
    runs: int = Field(
        default=250, ge=1, le=5000, description="Simulated systems, with the model taken as known."
    )
    refit_runs: int = Field(default=250, ge=0, le=5000, description="Simulated systems that refit the model.")


class BailOptions(Options):
    bandwidth: float | None = Field(
        default=None, ge=0.01, le=10, description="The local linear fit's. By default, a rule of thumb."
    )
    min_bandwidth: float = Field(default=0.11, ge=0.01, le=10, description="The rule of thumb's floor.")
    bootstrap_draws: int = Field(
        default=500, ge=20, le=20_000, description="Draws behind each standard error."
    )
    reference_share: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description="In the `judges` layout, the reference group's share of all cases.",
    )
    coarse_cells: bool = Field(
        default=False,
        description="Whether the cells are too wide to ensure that cases are assigned at random.",
    )
    builds: tuple[Build, ...] = Field(default=get_args(Build), description="The built-in subsamples to fit.")
    sample: SampleRules = Field(default_factory=SampleRules, description="Which cases are kept.")
    support: SupportRules = Field(default_factory=SupportRules, description="When extrapolation is trusted.")
    labels: Words = Field(
        default_factory=Words, description="The report's words for another kind of decision."
    )
    model: ModelOptions = Field(default_factory=ModelOptions, description="The hierarchical model.")
    policy: PolicyOptions = Field(default_factory=PolicyOptions, description="The policy simulations.")
    sampler: SamplerOptions = Field(default_factory=SamplerOptions, description="How Stan samples.")


class Dials(Settings):
    cases: int = Field(
        default=595_186, ge=2000, le=20_000_000, description="Cases before the rules on judges and cells."
    )
    judges: int = Field(default=268, ge=5, le=2000, description="Judges.")
    design: Literal["model", "linear"] = Field(
        default="model",
        description="The paper's fitted model, or misconduct exactly linear in the release rate.",
    )
    white_risk: float | None = Field(
        default=None, ge=0.1, le=0.6, description="Mean risk. By default, the paper's."
    )
    black_risk: float | None = Field(
        default=None, ge=0.1, le=0.6, description="Mean risk. By default, the paper's."
    )
    impact: float | None = Field(
        default=None,
        ge=-0.1,
        le=0.3,
        description="The true disparate impact. By default, what the design implies.",
    )


OUTCOMES = {"fta": "Failure to appear", "rearrest": "Rearrest", "violent_rearrest": "Violent rearrest"}
SUBGROUPS = {
    "prior_conviction": "Prior conviction",
    "no_prior_conviction": "No prior conviction",
    "felony": "Felony",
    "misdemeanor": "Misdemeanor",
    "drug": "Drug",
    "dui": "DUI",
    "property": "Property",
    "violent": "Violent",
}
HALVES = {"first_half": "The earlier half", "second_half": "The later half"}
_TIME_TERMS = {"trend": "Trend", "trend_squared": "Trend and square", "year_and_month": "Year and month"}
TIME_BUILDS = {
    f"time_{terms}{'_by_group' * by_group}": (terms, by_group, f"{label}{', by group' * by_group}")
    for by_group in (False, True)
    for terms, label in _TIME_TERMS.items()
}


def built_in_subsamples(study: Study[BailOptions]) -> list[Subsample]:
    """The paper's builds, as far as the study's layout and columns allow."""
    words = study.options.labels
    is_dcjs = study.layout == "dcjs"
    builds: list[tuple[Build, tuple[str, ...], str, str]] = [
        *(("outcomes", ("dcjs",), name, f"Outcome: {label.lower()}") for name, label in OUTCOMES.items()),
        *(
            ("halves", ("date", "misconduct"), name, f"{label} of each {words.judge}'s cases")
            for name, label in HALVES.items()
        ),
        (
            "predicted",
            ("controls", "misconduct"),
            "predicted",
            "A placebo outcome, predicted from the controls",
        ),
        ("recognizance", ("dcjs",), "recognizance", "Only release on recognizance counts as release"),
        ("hispanic", ("dcjs",), "hispanic", "Non-Hispanic white against Black or Hispanic defendants"),
        ("sites", ("site",), "by_site", "Each site on its own, averaged by case share"),
        *(("subgroups", ("dcjs",), name, f"Cases: {label}") for name, label in SUBGROUPS.items()),
        ("controls", ("controls",), "controls", "Rates adjusted for the controls"),
        *(
            (
                "time",
                ("date", "misconduct"),
                name,
                f"By site, with time terms for each {words.judge}: {label.lower()}",
            )
            for name, (_, _, label) in TIME_BUILDS.items()
        ),
    ]
    return [
        Subsample(name, description, kind=kind)
        for kind, needs, name, description in builds
        if kind in study.options.builds and (is_dcjs or all(study.columns.get(role) for role in needs))
    ]


BailStudy = Study[BailOptions]
