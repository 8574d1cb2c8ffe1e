"""Effects of assignment to an arm on every gap, by the paper's main estimator and its alternatives."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Contrast, Pair
from discrim_assets.housing_audit.data.covariates import filled
from discrim_assets.housing_audit.data.nyc.columns import PLANNED_COVARIATES, SWAPPED_TAILS
from discrim_assets.housing_audit.models.caveats import effect_caveats, with_missing_intervals_explained
from discrim_assets.housing_audit.models.comparisons import comparisons, labels, tail_of, trial_of
from discrim_assets.housing_audit.models.t_tests import difference, t_test_columns, with_corrections
from discrim_assets.housing_audit.models.trial_estimators import (
    all_arms_effect,
    blocked_difference,
    interacted_effect,
    weighted_effect,
)
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.stats.estimate import Estimate

MAIN = "wls"
ALTERNATIVES = ("wls_classical", "wls_hc2", "three_arm", "blocked", "interacted")


def _estimate(
    audit: Audit, y: np.ndarray, contrast: Contrast, pair: Pair, model: str, mode: Mode
) -> Estimate:
    robust = model == "wls_hc2" or (mode == "corrected" and model != "wls_classical")
    if model == "three_arm":
        codes = (audit.arms.index(contrast[0]), audit.arms.index(contrast[1]))
        return all_arms_effect(y, audit.arm_codes, codes, audit.blocks, audit.arm_weights, robust)
    if model == "blocked" and mode == "published":
        # The paper drops a block that lacks any arm from every contrast.
        arms_present = pd.Series(audit.arm_codes).groupby(audit.blocks).transform("nunique").to_numpy()
        y = np.where(arms_present == len(audit.arms), y, np.nan)
    trial = trial_of(audit, y, contrast)
    if model == "blocked":
        return blocked_difference(trial)
    if model == "interacted":
        covariates = audit.covariates_of(pair)
        if audit.is_nyc:
            covariates = covariates[[name for name in covariates if PLANNED_COVARIATES.fullmatch(str(name))]]
        return interacted_effect(trial, filled(covariates.iloc[trial.rows]).to_numpy(float))
    return weighted_effect(trial, robust)


def fit_effects(
    audit: Audit,
    mode: Mode,
    one_sided: bool,
    models: Sequence[str] = (MAIN,),
    outcomes: Sequence[str] | None = None,
) -> pd.DataFrame:
    """One row per model, contrast, pair and outcome. A model's rows are one family of tests."""
    audit.require_arms()
    rows = []
    for contrast, pair, outcome in comparisons(audit, outcomes):
        sides = audit.sides(outcome, pair)
        caveats = effect_caveats(audit, contrast, pair, outcome)
        for model in models:
            tail = tail_of(audit, contrast, pair, one_sided)
            is_table_a10 = model == "three_arm" and mode == "published" and audit.is_nyc and one_sided
            if is_table_a10 and (*contrast, *pair, outcome) in SWAPPED_TAILS:
                tail = "two" if tail == "lower" else "lower"
            found = difference([_estimate(audit, y, contrast, pair, model, mode) for y in sides])
            rows.append(
                {"model": model, **labels(contrast, pair, outcome), **t_test_columns(found, tail), **caveats}
            )
    families = [
        with_corrections(family, family["p_two_sided"])
        for _, family in pd.DataFrame(rows).groupby("model", sort=False)
    ]
    return with_missing_intervals_explained(pd.concat(families, ignore_index=True))
