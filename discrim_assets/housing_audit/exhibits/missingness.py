"""Whether the subjective index goes missing at random."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, contrast_label, pair_label
from discrim_assets.housing_audit.exhibits.common import p_text, require_index, table
from discrim_assets.housing_audit.exhibits.effects import ERRORS
from discrim_assets.housing_audit.models.comparisons import trial_of
from discrim_assets.housing_audit.models.t_tests import t_test_columns
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.housing_audit.models.trial_estimators import weighted_effect
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.stats.least_squares import least_squares


def _is_missing(audit: Audit) -> dict[str, np.ndarray]:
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


def missing_by_arm_table(audit: Audit, mode: Mode) -> Table:
    """Whether the arm changes how often the index is missing."""
    rows = []
    for pair, is_missing in _is_missing(audit).items():
        for contrast in audit.contrasts:
            trial = trial_of(audit, is_missing, contrast)
            found = t_test_columns(weighted_effect(trial, mode == "corrected"))
            rows.append(
                {"pair": pair, "contrast": contrast_label(*contrast), **found, **_whole_model_test(trial)}
            )
    columns = ["contrast", "estimate", "std_error", "t", "p_value", "f", "p_of_f"]
    return table(pd.DataFrame(rows), columns, "pair", {"f": "F", "p_of_f": "F test p"}, notes=[ERRORS[mode]])


def missing_correlations_table(audit: Audit) -> Table:
    """How a missing index correlates with the net outcomes."""
    flags = pd.DataFrame(_is_missing(audit))
    nets = {
        f"{o}, {pair_label(*pair)}": audit.net(o, pair) for o in ("callback", "offer") for pair in audit.pairs
    }
    matrix = pd.concat([pd.DataFrame(nets), flags], axis=1).corr().loc[list(nets), flags.columns]
    return table(matrix.add_prefix("Index missing, ").rename_axis("net_outcome").reset_index())


def missing_by_group_table(visits: pd.DataFrame, mode: Mode) -> Table:
    """Whether the items are missing more often for some testers' groups."""
    is_missing = visits["sales effort"].isna()
    if is_missing.all() or not is_missing.any():
        raise NotApplicable("The tester file's column sales is always missing, or never.")
    terms = {"Constant (Black)": 1.0} | {group: visits["group"] == group for group in ("Hispanic", "White")}
    design = pd.DataFrame(terms).astype(float)
    if mode == "published":
        fit = least_squares(design, is_missing, covariance="classical")
        note = ERRORS[mode]
    else:
        fit = least_squares(design, is_missing, covariance="cluster", clusters=[visits["cid"]])
        note = "Standard errors are clustered by case."
    test = fit.wald(fit.names[1:])
    rows = (
        fit.table()
        .reset_index()
        .assign(t=fit.coefficients / fit.std_errors, f=test.statistic, p_of_f=test.p_value)
    )
    notes = [
        note,
        f"All groups alike: F = {test.statistic:.3f} (p {p_text(test.p_value)}), on {fit.n:,} rows.",
    ]
    return table(rows, ["term", "estimate", "std_error", "t", "p_value"], notes=notes)
