"""Empirical Bayes: how units truly differ, once estimation error is taken out (Morris 1983).

statsmodels' meta-analysis takes one set of estimates at a time and gives no posteriors. Here thousands of
resampled sets are shrunk at once, along the last axis.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from discrim_assets.stats.estimate import Estimate


@dataclass(frozen=True)
class Shrunk:
    """The normal prior's `mean` and `sd` (...), and each unit's posterior (..., units)."""

    mean: np.ndarray
    sd: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    @property
    def share_positive(self) -> np.ndarray:
        """The mean posterior probability of a positive value."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.sds > 0, special.ndtr(self.means / self.sds), self.means > 0).mean(axis=-1)


def shrink(estimates: np.ndarray, variances: np.ndarray) -> Shrunk:
    """Fit the prior by precision-weighted moments, and pull each estimate toward its mean."""
    weights = np.ones_like(estimates)
    prior_variance = np.zeros(1)
    for step in range(200):
        weights /= weights.sum(axis=-1, keepdims=True)
        mean = (weights * estimates).sum(axis=-1, keepdims=True)
        excess = (weights * ((estimates - mean) ** 2 - variances)).sum(axis=-1, keepdims=True)
        previous = prior_variance
        prior_variance = np.maximum(excess, 0)
        if step and not (np.abs(prior_variance - previous) > 1e-11).any():
            break
        weights = np.ones_like(estimates) / (prior_variance + variances)
    reliability = prior_variance / (prior_variance + variances)
    return Shrunk(
        mean=mean[..., 0],
        sd=np.sqrt(prior_variance[..., 0]),
        means=mean + reliability * (estimates - mean),
        sds=np.sqrt(reliability * variances),
    )


def true_spread(estimates: np.ndarray, variances: np.ndarray) -> Estimate:
    """The standard deviation of the units' true values, with its interval.

    The estimate is Paule and Mandel's, and the interval inverts the same statistic, Cochran's Q
    (Viechtbauer 2007). A lower limit of zero means that the units may not differ at all.
    """
    from scipy.optimize import brentq

    df = len(estimates) - 1
    if df < 1:
        return Estimate(n=len(estimates))

    def cochran_q(spread: float) -> float:
        weights = 1 / (variances + spread**2)
        return float(weights @ (estimates - np.average(estimates, weights=weights)) ** 2)

    def spread_at(q: float) -> float:
        if cochran_q(0) <= q:
            return 0.0
        ample = 2 * np.sqrt(df * estimates.var(ddof=1) / q)
        return float(brentq(lambda spread: cochran_q(spread) - q, 0, ample))

    lower = spread_at(special.chdtri(df, 0.025))
    upper = spread_at(special.chdtri(df, 0.975))
    return Estimate(spread_at(df), lower=lower, upper=upper, n=len(estimates))


def posterior_density(grid: np.ndarray, means: np.ndarray, sds: np.ndarray, prior_sd: float) -> np.ndarray:
    """The average of the units' posteriors, each smoothed with an Epanechnikov kernel."""
    nodes, weights = np.polynomial.legendre.leggauss(15)
    half_width = 0.9 * prior_sd * len(means) ** -0.2
    scores = (grid[:, None, None] - half_width * nodes[:, None] - means) / sds
    densities = (np.exp(-(scores**2) / 2) / sds).mean(axis=2) / np.sqrt(2 * np.pi)
    return densities @ (weights * 0.75 * (1 - nodes**2))
