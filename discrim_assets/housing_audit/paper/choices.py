"""The paper's choices and errata, which `mode = "published"` follows."""

from dataclasses import replace

import pandas as pd
from scipy import special

from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.intent_to_treat import ALTERNATIVES
from discrim_assets.housing_audit.paper.files.columns import PAIRS
from discrim_assets.housing_audit.study import NYC_FILES, AuditOptions
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.study import Study

PUBLISHED = Choices(
    errors="classical",
    mean_error="frequency",
    rate_interval="student",
    blocks_need_every_arm=True,
    lasso_rule="best",
    adjusts_in_shared_blocks=False,
    adjusted_error="sandwich",
    alternatives=ALTERNATIVES,
    keeps_plain_intervals=True,
)
# The candidates that naming slips kept out of the paper's lasso.
_LOST_CANDIDATES = (
    *((name, pair) for name in ("rent", "sqft", "ll.female") for pair in PAIRS.values()),
    ("primary_wht", PAIRS["wb"]),
    ("primary_wht", PAIRS["bh"]),
)
PUBLISHED_ON_ITS_FILES = replace(
    PUBLISHED,
    decimals_behind_intervals=3,
    samples_testers=False,
    barred_covariates=_LOST_CANDIDATES,
    hides_small_cells=False,
)
# The rows of the paper's Table A10 that print the other tail than its rule gives.
_SWAPPED_TAILS = {
    (treated, "control", *PAIRS[pair], outcome)
    for treated, pair, outcomes in (
        ("monitoring", "wh", ["callback"]),
        ("monitoring", "bh", ["callback", "offer"]),
        ("punitive", "wb", ["callback"]),
        ("punitive", "wh", ["index"]),
        ("punitive", "bh", ["callback", "offer", "index"]),
    )
    for outcome in outcomes
}


def follows_errata(study: Study[AuditOptions], mode: Mode | None = None) -> bool:
    """Whether the slips that concern the paper's own files are repeated too."""
    return (mode or study.options.mode) == "published" and study.layout == NYC_FILES


def choices_of(study: Study[AuditOptions], mode: Mode | None = None) -> Choices:
    """In the study's own mode, unless another is given."""
    asked = study.options.one_sided
    one_sided = study.layout == NYC_FILES if asked is None else asked
    if (mode or study.options.mode) == "corrected":
        return Choices(one_sided=one_sided)
    published = PUBLISHED_ON_ITS_FILES if follows_errata(study, mode) else PUBLISHED
    return replace(published, one_sided=one_sided, compliers_all_one_sided=one_sided)


def with_swapped_tails(effects: pd.DataFrame) -> pd.DataFrame:
    """The rows of Table A10, with the tails that the paper prints."""
    keys = effects[["treated", "comparison", "first", "group", "outcome"]].itertuples(index=False, name=None)
    is_swapped = pd.Series([key in _SWAPPED_TAILS for key in keys], index=effects.index)
    tail = effects["tail"].mask(is_swapped, effects["tail"].map({"two": "lower", "lower": "two"}))
    lower_tail = special.stdtr(effects["df"], effects["t"])
    return effects.assign(tail=tail, p_value=effects["p_two_sided"].mask(tail == "lower", lower_tail))
