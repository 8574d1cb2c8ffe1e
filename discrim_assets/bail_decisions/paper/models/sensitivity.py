"""The appendix's other routes to mean risk: shrunk release rates, and bounds from a high rate."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.estimands import ACROSS_JUDGES
from discrim_assets.bail_decisions.models.choices import Choices
from discrim_assets.bail_decisions.models.draws import bootstrap
from discrim_assets.bail_decisions.models.extrapolation import impact_statistics
from discrim_assets.bail_decisions.models.fit import Fit, fit_rates
from discrim_assets.bail_decisions.models.impact import bounds_at, impact_bounds, joint_rates, risk_grid
from discrim_assets.bail_decisions.models.sensitivity import local_linear_curve
from discrim_assets.bail_decisions.study import BailOptions
from discrim_assets.stats.shrinkage import shrink
from discrim_assets.stats.threads import one_thread

HIGH_RATES = (0.80, 0.85, 0.90)


def with_shrunk_release(rates: JudgeRates, options: BailOptions, choices: Choices) -> Fit:
    """Noise in release rates flattens the fitted curve. Their posterior means do not."""
    shrunk = shrink(rates.release, rates.variances[:2])
    kept = np.vstack([shrunk.sds**2 / rates.variances[:2], np.ones_like(rates.misconduct)]).ravel()
    kept = np.maximum(kept, 1e-6)
    values = np.vstack([shrunk.means, rates.misconduct])
    covariance = rates.covariance.scaled(kept)
    return fit_rates(replace(rates, values=values, covariance=covariance), options, choices, original=rates)


def high_rate_bounds(rates: JudgeRates, options: BailOptions, choices: Choices) -> pd.DataFrame:
    """Bounds from the fitted curve, at each high release rate that some judge reaches in both groups."""
    curve = local_linear_curve(options)
    weights = 1 / rates.variances[2:]
    rows = []
    with one_thread():
        draws = bootstrap(rates, options.bootstrap_draws, options.seed, choices)
        joint, joint_draws = (joint_rates(values) @ rates.caseload for values in (rates.values, draws.values))
        for rate in HIGH_RATES:
            risks = bounds_at(rate, curve.at(rate, rates.release, rates.misconduct, weights))
            if rates.release.max(axis=1).min() < rate or np.isnan(risks).any():
                continue
            redrawn = bounds_at(rate, curve.at(rate, draws.values[:, :2], draws.misconduct, weights))
            found = [
                ("mean_risk", group, risks[at], np.nanstd(redrawn[:, at], axis=0))
                for at, group in enumerate(rates.groups)
            ]
            errors = np.nanstd(impact_bounds(redrawn, joint_draws, rates.shares, 11), axis=0)
            found.append(
                ("disparate_impact", rates.groups[1], impact_bounds(risks, joint, rates.shares), errors)
            )
            found += [
                (name, rates.groups[1], (values.min(), values.max()), (np.nan, np.nan))
                for name, values in impact_statistics(rates.values, risk_grid(risks, 15), rates).items()
                if name in ACROSS_JUDGES
            ]
            rows += [
                (rate, side, estimand, group, limits[at], error[at])
                for estimand, group, limits, error in found
                for at, side in enumerate(("lower", "upper"))
            ]
    return pd.DataFrame(rows, columns=["release_rate", "side", "estimand", "group", "estimate", "std_error"])
