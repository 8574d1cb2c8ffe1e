"""Effects of assignment to an arm on every gap, by the main estimator and its alternatives."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Contrast, Pair
from discrim_assets.housing_audit.data.covariates import filled
from discrim_assets.housing_audit.models.caveats import effect_caveats, with_missing_intervals_explained
from discrim_assets.housing_audit.models.choices import Choices, Errors
from discrim_assets.housing_audit.models.comparisons import comparisons, labels, tail_of, trial_of
from discrim_assets.housing_audit.models.t_tests import difference, t_test_columns, with_corrections
from discrim_assets.housing_audit.models.trial_estimators import (
    all_arms_effect,
    blocked_difference,
    interacted_effect,
    weighted_effect,
)
from discrim_assets.stats.estimate import Estimate

MAIN = "wls"
ALTERNATIVES = ("wls_classical", "wls_hc2", "three_arm", "blocked", "interacted")
_FIXED_ERRORS: dict[str, Errors] = {"wls_classical": "classical", "wls_hc2": "hc2"}


def _estimate(
    audit: Audit, y: np.ndarray, contrast: Contrast, pair: Pair, model: str, choices: Choices
) -> Estimate:
    errors = _FIXED_ERRORS.get(model, choices.errors)
    if model == "three_arm":
        codes = (audit.arms.index(contrast[0]), audit.arms.index(contrast[1]))
        return all_arms_effect(y, audit.arm_codes, codes, audit.blocks, audit.arm_weights, errors)
    if model == "blocked" and choices.blocks_need_every_arm:
        arms_present = pd.Series(audit.arm_codes).groupby(audit.blocks).transform("nunique").to_numpy()
        y = np.where(arms_present == len(audit.arms), y, np.nan)
    trial = trial_of(audit, y, contrast)
    if model == "blocked":
        return Estimate() if audit.is_weighted else blocked_difference(trial)
    if model == "interacted":
        covariates = audit.covariates_of(pair)
        if audit.planned_covariates is not None:
            covariates = covariates.filter(audit.planned_covariates)
        return interacted_effect(trial, filled(covariates.iloc[trial.rows]).to_numpy(float))
    return weighted_effect(trial, errors)


def fit_effects(
    audit: Audit,
    choices: Choices,
    models: Sequence[str] = (MAIN,),
    outcomes: Sequence[str] | None = None,
) -> pd.DataFrame:
    """One row per model, contrast, pair and outcome. A model's rows are one family of tests."""
    audit.require_arms()
    rows = []
    for contrast, pair, outcome in comparisons(audit, outcomes):
        sides = audit.sides(outcome, pair)
        caveats = effect_caveats(audit, contrast, pair, outcome)
        tail = tail_of(audit, contrast, pair, choices.one_sided)
        for model in models:
            found = difference([_estimate(audit, y, contrast, pair, model, choices) for y in sides])
            rows.append(
                {"model": model, **labels(contrast, pair, outcome), **t_test_columns(found, tail), **caveats}
            )
    families = [
        with_corrections(family, family["p_two_sided"])
        for _, family in pd.DataFrame(rows).groupby("model", sort=False)
    ]
    return with_missing_intervals_explained(pd.concat(families, ignore_index=True))
