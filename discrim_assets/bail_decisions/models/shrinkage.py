"""Empirical Bayes: how judges truly differ, once estimation error is taken out (Morris 1983)."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr


@dataclass(frozen=True)
class Shrunk:
    """The normal prior's `mean` and `sd` (...), and each judge's posterior (..., J)."""

    mean: np.ndarray
    sd: np.ndarray
    means: np.ndarray
    sds: np.ndarray

    @property
    def share_positive(self) -> np.ndarray:
        """The mean posterior probability of a positive value."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.sds > 0, ndtr(self.means / self.sds), self.means > 0).mean(axis=-1)


def shrink(estimates: np.ndarray, variances: np.ndarray) -> Shrunk:
    weights = np.ones_like(estimates)
    spread = np.zeros(1)
    for step in range(200):
        weights /= weights.sum(axis=-1, keepdims=True)
        mean = (weights * estimates).sum(axis=-1, keepdims=True)
        excess = (weights * ((estimates - mean) ** 2 - variances)).sum(axis=-1, keepdims=True)
        previous = spread
        spread = np.maximum(excess, 0)
        if step and not (np.abs(spread - previous) > 1e-11).any():
            break
        weights = np.ones_like(estimates) / (spread + variances)
    kept = spread / (spread + variances)
    return Shrunk(
        mean[..., 0], np.sqrt(spread[..., 0]), mean + kept * (estimates - mean), np.sqrt(kept * variances)
    )


def posterior_density(grid: np.ndarray, means: np.ndarray, sds: np.ndarray, prior_sd: float) -> np.ndarray:
    """The average of the judges' posteriors, each smoothed with an Epanechnikov kernel."""
    nodes, weights = np.polynomial.legendre.leggauss(15)
    half_width = 0.9 * prior_sd * len(means) ** -0.2
    scores = (grid[:, None, None] - half_width * nodes[:, None] - means) / sds
    densities = (np.exp(-(scores**2) / 2) / sds).mean(axis=2) / np.sqrt(2 * np.pi)
    return densities @ (weights * 0.75 * (1 - nodes**2))
