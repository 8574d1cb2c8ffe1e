"""The posterior of each effect under a prior flat in the coefficients and log σ: a shifted, scaled t."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.caveats import effect_caveats
from discrim_assets.housing_audit.models.comparisons import comparisons, labels, trial_of
from discrim_assets.housing_audit.models.t_tests import difference
from discrim_assets.housing_audit.models.trial_estimators import weighted_effect
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.stats.estimate import Estimate

_KERNEL_SD = 0.01
_WINDOW = (-0.17, 0.10)


def smoothed_share_below_zero(effect: Estimate) -> float:
    """The paper's figure: the posterior blurred by its plotting kernel and cut to its plotting window."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    points = np.array([_WINDOW[0], 0, _WINDOW[1]])[:, None] - _KERNEL_SD * nodes
    left, zero, right = special.stdtr(effect.df, (points - effect.estimate) / effect.usable_error) @ weights
    return float((zero - left) / (right - left)) if right > left else np.nan


def fit_posterior(audit: Audit, mode: Mode, is_smoothed: bool = False) -> pd.DataFrame:
    """Location, scale and degrees of freedom for each treatment's effect on the reference group's lead."""
    audit.require_arms()
    rows = []
    for contrast, pair, outcome in comparisons(audit, [o for o in audit.outcomes if o in audit.measures]):
        if contrast[1] != audit.control or pair[0] != audit.groups.reference:
            continue
        trials = [trial_of(audit, y, contrast) for y in audit.sides(outcome, pair)]
        if mode == "published":  # the article weights this figure as if all arms were in the fit
            trials = [replace(trial, weight=audit.arm_weights[trial.rows]) for trial in trials]
        effect = difference(
            [weighted_effect(trial, "hc2" if mode == "corrected" else "classical") for trial in trials]
        )
        if np.isnan(effect.usable_error):
            continue
        below = smoothed_share_below_zero(effect) if is_smoothed else 1 - effect.p_value("lower")
        shape = {"location": effect.estimate, "scale": effect.std_error, "df": effect.df, "below_zero": below}
        rows.append(labels(contrast, pair, outcome) | shape | effect_caveats(audit, contrast, pair, outcome))
    if not rows:
        raise NotApplicable("No effect has enough cases and variation for a posterior.")
    return pd.DataFrame(rows)
