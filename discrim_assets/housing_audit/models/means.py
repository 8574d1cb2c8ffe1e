"""Weighted means over cases, with their errors."""

import numpy as np

from discrim_assets.stats.covariance import cluster_covariance
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.intervals import wilson_limits


def mean(values: np.ndarray, weights: np.ndarray | None = None) -> Estimate:
    """Of the known values, with a sandwich error. Equal weights give the usual s/√n."""
    is_known = ~np.isnan(values)
    y = values[is_known]
    n = len(y)
    if n < 2:
        return Estimate(float(y[0]), n=1) if n else Estimate()
    shares = np.full(n, 1 / n) if weights is None else weights[is_known] / weights[is_known].sum()
    centre = float(np.average(y, weights=shares))
    influence = shares * (y - centre)
    return Estimate.student(centre, np.sqrt(cluster_covariance(influence[:, None]).item()), n - 1, n)


def effective_count(weights: np.ndarray) -> float:
    """How many equal cases would estimate a variance as steadily as cases with these weights."""
    squares = (weights / weights.max()) ** 2 if len(weights) else np.zeros(1)
    return round(float(squares.sum() ** 2 / max(squares @ squares, 1)), 6)


def frequency_variance(values: np.ndarray, weights: np.ndarray) -> float:
    """The variance if each weight counted repeats of its row."""
    if weights.sum() <= 1 or len(values) < 2:
        return np.nan
    return float(weights @ (values - np.average(values, weights=weights)) ** 2 / (weights.sum() - 1))


def frequency_mean(values: np.ndarray, weights: np.ndarray, rescale: bool) -> Estimate:
    """With each weight taken for a count of repeats, or with `rescale` for one that averages 1."""
    is_known = ~np.isnan(values)
    y = values[is_known]
    weights = weights[is_known]
    n = len(y)
    if n < 2:
        return mean(y)
    variance = frequency_variance(y, weights / weights.mean() if rescale else weights)
    return Estimate.student(np.average(y, weights=weights), np.sqrt(variance / n), n - 1, n)


def wilson_interval(rate: Estimate) -> tuple[float, float]:
    """At the sample size that the rate's standard error implies, so it allows for weights and clusters."""
    share = min(max(rate.estimate, 0.0), 1.0)
    error = rate.usable_error
    return wilson_limits(share, rate.n if np.isnan(error) else share * (1 - share) / error**2)
