"""What a study file may say: options, the simulator's dials, layouts, roles and built-in subsamples."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from discrim_assets.platform import needs
from discrim_assets.platform.reading import Clues, Naming, Role
from discrim_assets.platform.studies.method import Layout
from discrim_assets.platform.studies.settings import Labels, Options, Settings
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample

ModelKind = Literal["logit", "nonlinear_logit", "random_forest", "boosted_trees"]
MODEL_KINDS: tuple[ModelKind, ...] = ("logit", "nonlinear_logit", "random_forest", "boosted_trees")
ModelKinds = Annotated[tuple[ModelKind, ...], BeforeValidator(lambda v: [v] if isinstance(v, str) else v)]
DEFAULT_APPROVAL_RATE = 0.7


class SplitSettings(Settings):
    by: Literal["random", "time"] = Field(default="random", description='"time" tests on the latest periods.')
    test: float = Field(default=0.30, gt=0, lt=1, description="The share of loans held out for testing.")
    calibrate: float = Field(default=0.21, ge=0, lt=1, description="The share that calibrates the forest.")

    @model_validator(mode="after")
    def _leaves_training_rows(self) -> Self:
        if self.test + self.calibrate > 0.95:
            raise ValueError("test and calibrate together must leave at least 5% of loans for training")
        return self


class ForestSettings(Settings):
    engine: Literal["lightgbm", "scikit-learn"] = Field(
        default="lightgbm", description="What grows the trees."
    )
    trees: int = Field(default=500, ge=1, le=10_000, description="The number of trees.")
    min_leaf: int = Field(default=100, ge=1, description="The fewest training loans in a leaf.")
    feature_share: float | None = Field(
        default=None, gt=0, le=1, description="The share of inputs tried at a split; by default their root."
    )


class BoostingSettings(Settings):
    trees: int = Field(default=120, ge=1, le=10_000, description="The number of boosting rounds.")
    learning_rate: float = Field(default=0.1, gt=0, le=1, description="The weight of each new tree.")
    depth: int = Field(default=6, ge=1, le=14, description="The greatest depth of a tree.")
    sample_share: float | None = Field(
        default=None, gt=0, le=1, description="Training loans used: 0.4 in the paper's layouts, else all."
    )


class HazardSettings(Settings):
    """The Standard Default Assumption: a hazard that rises, holds, falls and then stays at a floor."""

    peak: float = Field(default=0.006, gt=0, description="The highest hazard.")
    floor: float = Field(default=0.0003, ge=0, description="The hazard late in a loan's life.")
    rises_until: float = Field(default=30, gt=0, description="The month when the peak is reached.")
    holds_until: float = Field(default=60, gt=0, description="The month when it starts to fall.")
    falls_until: float = Field(default=120, gt=0, description="The month when the floor is reached.")
    lifetime: float = Field(default=360, gt=0, description="The life of a loan, in months.")
    observed: float = Field(default=36, gt=0, description="The months over which the outcome is observed.")

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        months = [self.rises_until, self.holds_until, self.falls_until, self.lifetime]
        if months != sorted(months) or self.observed > self.lifetime:
            raise ValueError(
                "rises_until, holds_until, falls_until and lifetime must be in order, with "
                "observed no later than lifetime"
            )
        return self


class EquilibriumSettings(Settings):
    """The defaults are the paper's, for US mortgages. Spreads are in percentage points."""

    accept_defaults: bool = Field(
        default=False, description="Whether the paper's US mortgage values may stand for any not given here."
    )
    lowest_spread: float = Field(default=-0.7, description="The lowest spread that lenders consider.")
    highest_spread: float = Field(default=1.5, description="The highest; beyond it they reject.")
    grid_points: int = Field(default=23, ge=2, le=1000, description="Spreads tried, evenly spaced.")
    funding_spread: float = Field(default=0.30, description="How far funding costs lie below the base rate.")
    recovery_share: float = Field(default=0.75, ge=0, le=1, description="House value recovered on default.")
    house_price_multiplier: float = Field(default=1.0, gt=0, description="House value then, over value now.")
    foreclosure_cost: float = Field(default=0.10, ge=0, le=1, description="As a share of the loan.")
    loss_given_default: float | None = Field(
        default=None, ge=0, le=1, description="The share of principal lost; replaces the three keys above."
    )
    non_causal_share: float = Field(
        default=0.411, ge=0, le=1, description="The part of the rate's effect on default that is not causal."
    )
    guard: float = Field(default=0.0001, gt=0, le=0.01, description="Keeps the log of a zero hazard finite.")
    hazard: HazardSettings = Field(default=HazardSettings(), description="The shape of default over time.")
    lifetime_multiplier: float | None = Field(
        default=None, gt=0, description="Lifetime over observed cumulative hazard; replaces `hazard`."
    )
    borrowers: int = Field(default=100_000, ge=50, description="The most borrowers priced.")

    @model_validator(mode="after")
    def _grid_rises(self) -> Self:
        if self.lowest_spread >= self.highest_spread:
            raise ValueError("lowest_spread must be below highest_spread")
        return self


class MortgageOptions(Options):
    models: ModelKinds = Field(
        default=MODEL_KINDS, description="The models to fit; [] with scores fits none."
    )
    split: SplitSettings = Field(default=SplitSettings(), description="How loans are held out.")
    forest: ForestSettings = Field(default=ForestSettings(), description="The random forest.")
    boosting: BoostingSettings = Field(default=BoostingSettings(), description="The boosted trees.")
    bins: int | None = Field(
        default=None, ge=2, le=100, description="Bins per amount in layout loans; by default from the data."
    )
    min_level: int = Field(default=20, ge=1, description="Bins and labels with fewer training loans merge.")
    key_features: Labels | None = Field(
        default=None, description="Two amounts to map and to interact; by default the most predictive."
    )
    minority_groups: Labels | None = Field(default=None, description="The groups that the features predict.")
    higher_is_safer: Labels = Field(default=(), description="The scores on which a high value is low risk.")
    bootstrap_draws: int = Field(default=500, ge=50, le=100_000, description="Resamples behind an interval.")
    refit_draws: int = Field(default=10, ge=0, le=10_000, description="Refits on resampled training loans.")
    split_repeats: int | None = Field(
        default=None, ge=3, le=1000, description="Fits behind the headline: 36, or 18 or 3 on larger files."
    )
    approval_rate: float | None = Field(
        default=None,
        gt=0,
        lt=1,
        description=f"The share of borrowers that the lender approves; by default {DEFAULT_APPROVAL_RATE}.",
    )
    cutoff: float | dict[str, float] | None = Field(
        default=None, description="The worst score that is approved, or a table of them by score or model."
    )
    alternatives: bool = Field(default=False, description="Whether to search for a fairer model.")
    alternatives_to: str | None = Field(
        default=None,
        description="The score or model that the search tries to better; by default the new one.",
    )
    accuracy_tolerance: float = Field(
        default=0.01, gt=0, le=0.1, description="The most AUC that a fairer model may give up."
    )
    known_beforehand: Labels = Field(
        default=(),
        description="Features that seem to leak the outcome, but were known when the loan was made.",
    )
    outcome_is: Literal["bad", "good"] | None = Field(
        default=None, description='What a yes means. "good", as for a repaid loan, turns the outcome round.'
    )
    outcome_name: str | None = Field(
        default=None, min_length=1, description='What the report calls the outcome, such as "default".'
    )
    robustness: bool = Field(default=True, description="Whether to fit the built-in subsamples.")
    market_filter: str | None = Field(default=None, description="Which loans the equilibrium prices.")
    equilibrium: EquilibriumSettings = Field(default=EquilibriumSettings(), description="How lenders price.")

    @field_validator("models")
    @classmethod
    def _simplest_first(cls, kinds: tuple[ModelKind, ...]) -> tuple[ModelKind, ...]:
        return tuple(kind for kind in MODEL_KINDS if kind in kinds)

    @field_validator("key_features")
    @classmethod
    def _a_pair(cls, names: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if names is not None and (len(names) != 2 or names[0] == names[1]):
            raise ValueError("name two different features")
        return names

    @model_validator(mode="after")
    def _one_rule(self) -> Self:
        if self.approval_rate is not None and self.cutoff is not None:
            raise ValueError("give approval_rate or cutoff, not both")
        return self


class Dials(Settings):
    loans: int = Field(default=100_000, ge=1000, le=20_000_000, description="Loans that survive cleaning.")
    default_rate: float = Field(default=0.0074, ge=0.001, le=0.5, description="The share that defaults.")
    minority_share: float = Field(default=0.066, gt=0, le=0.6, description="Black and Hispanic borrowers.")
    flexibility: float = Field(default=1.0, ge=0, le=5, description="Interactions that no logit here holds.")
    triangulation: float = Field(
        default=0.5, ge=0, le=5, description="Log odds added for minority borrowers, whom features reveal."
    )
    pricing_bias: float = Field(
        default=0.411, ge=0, le=0.9, description="The share of the rate's apparent effect due to hidden risk."
    )
    format: Literal["csv", "parquet"] = Field(default="csv", description="The form of the raw files.")


MortgageStudy = Study[MortgageOptions]
PAPER_LAYOUTS = ("raw_pull", "analysis_file")
PAPER_MARKET = "investor in ('fannie_mae', 'freddie_mac') and documentation = 'full'"
MARKET_FILTER = "[options] market_filter"
UNTABULATED = ("purchase", "out_of_time")  # built-in subsamples that are not columns of Table 5

LOAN_ROLES = (
    Role(
        "outcome",
        "flag",
        "Whether the bad outcome, such as default, occurred",
        aliases=(
            "default",
            "defaulted",
            "is_default",
            "bad",
            "bad_loan",
            "charged_off",
            "delinquent",
            "ever90dpd",
            "deny",
            "denied",
            "target",
        ),
    ),
    Role(
        "group",
        "label",
        "The borrower's group, which the main models never see",
        aliases=("race", "ethnicity", "race_ethnicity", "derived_race", "sex", "gender", "afam", "minority"),
    ),
    Role(
        "features",
        "auto",
        "What the lender knew when deciding; needed unless scores are given",
        required=False,
        many=True,
        missing="keep",
        takes_the_rest=True,
    ),
    Role(
        "rate",
        "number",
        "The interest rate, for the equilibrium",
        required=False,
        missing="keep",
        aliases=("interest_rate", "int_rate", "note_rate", "cur_int_rate", "apr"),
        clues=Clues(typical=(0, 60)),
    ),
    Role(
        "ltv",
        "number",
        "Loan-to-value, for the equilibrium's losses",
        required=False,
        missing="keep",
        aliases=("ltv_ratio", "loan_to_value", "loan_to_value_ratio", "lvrat", "original_ltv", "cltv"),
        clues=Clues(typical=(0, 150)),
    ),
    Role(
        "period",
        "auto",
        "When the loan was made: a date, a quarter or a number that rises with time",
        required=False,
        missing="keep",
        aliases=("quarter", "vintage", "origination_date", "issue_date", "issue_d", "orig_year", "year"),
    ),
    Role(
        "scores",
        "number",
        "Scores that already exist, the incumbent first",
        required=False,
        many=True,
        aliases=("old_score", "new_score", "score_old", "score_new", "champion", "challenger"),
    ),
    Role(
        "split",
        "label",
        "train, calibrate or test",
        required=False,
        missing="error",
        aliases=("partition", "sample_split"),
    ),
    Role(
        "loan",
        "id",
        "The loan or borrower, where one has several rows. They stay in one fold, and count together",
        required=False,
        missing="keep",
        aliases=("loan_id", "loan_number", "loan_no", "loan_sequence_number", "borrower_id", "account_id"),
        naming=Naming("Loan", is_replaced=False),
    ),
)

LAYOUTS = {
    "loans": Layout("One row per loan or application, with any features or existing scores.", LOAN_ROLES),
    "analysis_file": Layout(
        "The authors' analysis file: one row per loan, with their dummies and split flags.",
        signature=("fico_orig_fill", "ltv_ratio_fill", "IsTestData", "IsCalibrateData"),
    ),
    "raw_pull": Layout("The HMDA, McDash static and McDash dynamic tables, joined on hmda_id."),
}

PAPER = needs.layout(*PAPER_LAYOUTS)
FEATURES = needs.role("features", "features to fit a model on", built_into=PAPER_LAYOUTS)
RATES = needs.role("rate", "the interest rate", built_into=PAPER_LAYOUTS)
TWO_MODELS = needs.need(
    lambda study: len(study.options.models) > 1, "A comparison needs two models in [options] models."
)
COMPARISON = (FEATURES, TWO_MODELS)
SEARCH = needs.need(
    lambda study: study.options.alternatives,
    "Set [options] alternatives = true to search for a fairer model.",
)


def model(kind: str) -> needs.Need:
    return needs.need(lambda study: kind in study.options.models, f"{kind} is not among [options] models.")


_PAPER_SLICES = {
    "known_race": ("Unknown race dropped", "\"group\" <> 'Unknown'"),
    "years_2009_2011": ("2009 to 2011 only", "year <= 2011"),
    "gse_full_documentation": ("GSE, full documentation", PAPER_MARKET),
    "purchase": ("Purchase loans only", "purpose = 'purchase'"),
}


def built_in_subsamples(study: MortgageStudy) -> list[Subsample]:
    """Table 5's columns in order, then the purchase-only and out-of-time variants."""
    is_paper = study.layout in PAPER_LAYOUTS
    options = study.options
    if not options.robustness or len(options.models) < 2 or not (is_paper or study.columns.get("features")):
        return []

    def variant(name: str, description: str, applies: bool = True) -> list[Subsample]:
        return [Subsample(name, description, kind=name)] if applies else []

    def paper_slice(name: str) -> list[Subsample]:
        return [Subsample(name, *_PAPER_SLICES[name], kind=name)] if is_paper else []

    has_period = is_paper or "period" in study.columns
    return [
        *variant("baseline", "Baseline"),
        *variant("with_rate", "With the rate spread", is_paper or "rate" in study.columns),
        *variant("without_key_feature", "Without the first key feature"),
        *paper_slice("known_race"),
        *paper_slice("years_2009_2011"),
        *variant("reference_only", "Reference group only"),
        *paper_slice("gse_full_documentation"),
        *variant("interaction_logit", "Against the interaction logit"),
        *paper_slice("purchase"),
        *variant("out_of_time", "Tested on the latest periods", has_period and options.split.by != "time"),
    ]
