"""Layouts, their roles, and the built-in subsamples."""

from discrim_assets.mortgage_credit.data import paper
from discrim_assets.mortgage_credit.options import MortgageOptions
from discrim_assets.platform.reading import Role
from discrim_assets.platform.studies.method import Layout
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample

MortgageStudy = Study[MortgageOptions]
PAPER_LAYOUTS = ("raw_pull", "analysis_file")
UNTABULATED = ("purchase", "out_of_time")  # built-in subsamples that are not columns of Table V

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
    ),
    Role(
        "ltv",
        "number",
        "Loan-to-value, for the equilibrium's losses",
        required=False,
        missing="keep",
        aliases=("ltv_ratio", "loan_to_value", "loan_to_value_ratio", "lvrat", "original_ltv", "cltv"),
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
)

LAYOUTS = {
    "loans": Layout("One row per loan or application, with any features or existing scores.", LOAN_ROLES),
    "analysis_file": Layout(
        "The authors' analysis file: one row per loan, with their dummies and split flags.",
        signature=("fico_orig_fill", "ltv_ratio_fill", "IsTestData", "IsCalibrateData"),
    ),
    "raw_pull": Layout("The HMDA, McDash static and McDash dynamic tables, joined on hmda_id."),
}

_PAPER_SLICES = {
    "known_race": ("Unknown race dropped", "\"group\" <> 'Unknown'"),
    "years_2009_2011": ("2009 to 2011 only", "year <= 2011"),
    "gse_full_documentation": ("GSE, full documentation", paper.MARKET),
    "purchase": ("Purchase loans only", "purpose = 'purchase'"),
}


def built_in_subsamples(study: MortgageStudy) -> list[Subsample]:
    """Table V's columns in order, then the purchase-only and out-of-time variants."""
    is_paper, options = study.layout in PAPER_LAYOUTS, study.options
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
