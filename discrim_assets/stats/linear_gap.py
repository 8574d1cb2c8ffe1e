"""The linear gap of `gaps`, on arrays, with a choice of covariance in place of the jackknife."""

from typing import Literal

import numpy as np

from discrim_assets.stats.absorbed import AbsorbedFit, absorbed_least_squares
from discrim_assets.stats.coded_design import Category, CodedDesign
from discrim_assets.stats.covariance import cluster_covariance, hc2_covariance, label_codes
from discrim_assets.stats.estimate import Estimate

Covariance = Literal["classical", "hc2", "by_stratum"]


def linear_gap(
    outcome: np.ndarray,
    is_first: np.ndarray,
    strata: np.ndarray,
    weights: np.ndarray,
    covariance: Covariance | np.ndarray,
    controls: np.ndarray | None = None,
) -> Estimate:
    """The mean where `is_first` less the mean elsewhere, within strata and given `controls` (rows, columns).

    This is weighted least squares with an effect for each stratum, so without controls a stratum with the
    weights n and m on its two sides counts nm / (n + m), as in Mantel and Haenszel's estimate. `covariance`
    may be an array of each outcome's known variance. A gap that the controls explain is missing.
    """
    rows = len(outcome)
    amounts = np.empty((0, rows)) if controls is None else controls.T - controls.T[:, :1].astype(float)
    design = CodedDesign.of(np.ascontiguousarray(amounts), [Category(is_first.astype(np.uint8), 2)])
    fit = absorbed_least_squares(design, label_codes(strata), outcome, weights)
    column = design.width - 1
    if column not in fit.within.kept:
        return Estimate(n=rows)
    variance, df = _variance(fit, column, covariance)
    return Estimate.student(fit.coefficients[column], np.sqrt(variance), df, rows)


def _variance(fit: AbsorbedFit, column: int, covariance: Covariance | np.ndarray) -> tuple[float, float]:
    """With its degrees of freedom."""
    within = fit.within
    weights = fit.counts
    loadings = weights * within.times(within.whitener @ within.whitener[column])  # of the gap on each outcome
    if isinstance(covariance, np.ndarray):
        return float(loadings**2 @ covariance), np.inf
    influence = (loadings * fit.residuals)[:, None]
    strata = len(within.totals)
    df = strata - 1 if covariance == "by_stratum" else len(weights) - len(within.kept) - strata
    if df < 1:
        return np.nan, np.nan
    if covariance == "by_stratum":
        return cluster_covariance(influence, within.levels).item(), df
    if covariance == "classical":
        return float(np.sum(loadings**2 / weights) * (weights @ fit.residuals**2) / df), df
    squares = sum(within.times(direction) ** 2 for direction in within.whitener.T)
    leverage = weights * (squares + within.inverse_totals[within.levels])
    return hc2_covariance(influence, leverage).item(), df
