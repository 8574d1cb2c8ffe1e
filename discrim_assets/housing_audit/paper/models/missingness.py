"""Whether the arm, or the tester's group, predicts a missing subjective index."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, contrast_label, pair_label
from discrim_assets.housing_audit.models.choices import Errors
from discrim_assets.housing_audit.models.comparisons import trial_of
from discrim_assets.housing_audit.models.t_tests import t_test_columns
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.housing_audit.models.trial_estimators import (
    weighted_effect,
)
from discrim_assets.housing_audit.paper.files.indices import require_index
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.stats.least_squares import least_squares


def missing_indices(audit: Audit) -> dict[str, np.ndarray]:
    """For each pair, 1 in the cases without a net index."""
    require_index(audit)
    return {pair_label(*pair): np.isnan(audit.net("index", pair)).astype(float) for pair in audit.pairs}


def _whole_model_test(trial: Trial) -> dict[str, float]:
    if not trial.smaller_arm or not np.ptp(trial.y):
        return {"f": np.nan, "p_of_f": np.nan}
    dummies = trial.block[:, None] == np.arange(1, trial.block.max() + 1)
    design = np.column_stack([np.ones(len(trial.y)), trial.treated, dummies])
    fit = least_squares(design, trial.y, weights=trial.weight, covariance="classical")
    test = fit.wald(fit.names[1:])
    return {"f": test.statistic, "p_of_f": test.p_value}


def missing_by_arm(audit: Audit, errors: Errors) -> pd.DataFrame:
    """Each arm's effect on whether the index is missing."""
    rows = []
    for pair, is_missing in missing_indices(audit).items():
        for contrast in audit.contrasts:
            trial = trial_of(audit, is_missing, contrast)
            found = t_test_columns(weighted_effect(trial, errors))
            rows.append(
                {"pair": pair, "contrast": contrast_label(*contrast), **found, **_whole_model_test(trial)}
            )
    return pd.DataFrame(rows)


def missing_by_group(visits: pd.DataFrame, mode: Mode) -> pd.DataFrame:
    """A regression of whether the items are missing on the tester's group."""
    is_missing = visits["sales effort"].isna()
    if is_missing.all() or not is_missing.any():
        raise NotApplicable("The tester file's column sales is always missing, or never.")
    terms = {"Constant (Black)": 1.0} | {group: visits["group"] == group for group in ("Hispanic", "White")}
    design = pd.DataFrame(terms).astype(float)
    if mode == "published":
        fit = least_squares(design, is_missing, covariance="classical")
    else:
        fit = least_squares(design, is_missing, covariance="cluster", clusters=[visits["cid"]])
    test = fit.wald(fit.names[1:])
    return (
        fit.table()
        .reset_index()
        .assign(t=fit.coefficients / fit.std_errors, f=test.statistic, p_of_f=test.p_value, n=fit.n)
    )
