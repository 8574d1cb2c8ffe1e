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
    """The standard deviation of the units' true values: that of the estimates, less their noise.

    Every unit counts equally. Precision weights would understate it wherever larger values have larger
    errors, as gaps in rates do. The interval is chi-squared, with Satterthwaite's degrees of freedom, and a
    lower limit of zero means that the units may not differ at all.
    """
    units = len(estimates)
    if units < 2:
        return Estimate(n=units)
    observed = estimates.var(ddof=1)
    noise = variances.mean()
    totals = max(observed - noise, 0) + variances
    df = totals.sum() ** 2 / (totals @ totals) * (units - 1) / units
    candidates = observed * df / np.array([df, special.chdtri(df, 0.025), special.chdtri(df, 0.975)])
    spread, lower, upper = np.sqrt(np.maximum(candidates - noise, 0)).tolist()
    return Estimate(spread, lower=lower, upper=upper, n=units)


def posterior_density(grid: np.ndarray, means: np.ndarray, sds: np.ndarray, prior_sd: float) -> np.ndarray:
    """The average of the units' posteriors, each smoothed with an Epanechnikov kernel."""
    nodes, weights = np.polynomial.legendre.leggauss(15)
    half_width = 0.9 * prior_sd * len(means) ** -0.2
    scores = (grid[:, None, None] - half_width * nodes[:, None] - means) / sds
    densities = (np.exp(-(scores**2) / 2) / sds).mean(axis=2) / np.sqrt(2 * np.pi)
    return densities @ (weights * 0.75 * (1 - nodes**2))
