"""Regression on a time series whose level wanders in a way that is not known.

The errors are white noise plus one lasting component: an autoregression, a random walk, or a curve whose
slope is a random walk. A few years of data cannot say which, or how large, so every answer is averaged over
the kinds and sizes, each weighted by its restricted likelihood. statsmodels' state-space models plug in the
one best fit, which often has no lasting component and then gives far too narrow an interval.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from discrim_assets.stats.collinearity import independent_columns

RANDOM_WALK = 1.0
CURVE = 2.0  # a random walk summed twice; it needs a straight line among the regressors
# A kind between those two is a walk whose steps keep their direction: fractional Brownian motion.
# Any other kind is the correlation of an autoregression from one step to the next.
PASSING = (0.3, 0.5, 0.7)
STATIONARY = (*PASSING, 0.8, 0.9)
WANDERING = (0.5, 0.8, 0.95, RANDOM_WALK)
DRIFTING = (0.5, 0.8, RANDOM_WALK, 1.5, 1.9)
CURVING = (*WANDERING, CURVE)

_SIZES = np.geomspace(0.03, 3e5, 22)  # the lasting component's variance over the white noise's
_NEGLIGIBLE = 1e-6
_ROUNDING = 1e-20  # share of a sum of squares that an exact fit leaves


@dataclass(frozen=True)
class Effect:
    """An estimate with its 95% interval and two-sided p-value. Whatever is unknown is NaN."""

    estimate: float = np.nan
    std_error: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    p_value: float = np.nan

    @classmethod
    def student(cls, estimate: float, std_error: float, df: float) -> "Effect":
        """With a t interval, unless nothing varied."""
        if not (std_error > 1e-9 * abs(estimate) and df > 0):
            return cls(float(estimate))
        margin = special.stdtrit(df, 0.975) * std_error
        p_value = 2 * special.stdtr(df, -abs(estimate) / std_error)
        return cls(*map(float, (estimate, std_error, estimate - margin, estimate + margin, p_value)))

    @property
    def margin(self) -> float:
        """Half the interval's width."""
        return (self.upper - self.lower) / 2

    def or_wider(self, other: "Effect") -> "Effect":
        """The more cautious of two calculations of one estimate, with the p-value that belongs to it."""
        return other if np.nan_to_num(other.margin) > np.nan_to_num(self.margin) else self


class Wander:
    """The candidate covariances of one series, once `regressors` are taken out.

    `steps` are the times in periods. `noise` is each period's white-noise variance, up to a common factor.
    One eigendecomposition for each kind makes every size, and every further regressor, cheap to try.
    """

    def __init__(
        self, steps: np.ndarray, regressors: np.ndarray, noise: np.ndarray, kinds: Sequence[float]
    ) -> None:
        self._root = np.sqrt(noise)
        scaled = regressors / self._root[:, None]
        scaled = scaled[:, independent_columns(scaled.T @ scaled)]
        free = np.linalg.qr(scaled, mode="complete")[0][:, scaled.shape[1] :] / self._root[:, None]
        self.spare = free.shape[1]
        lags = np.abs(steps[:, None] - steps)
        self._kernels = np.stack([_kernel(lags, kind) for kind in kinds])
        values, vectors = np.linalg.eigh(free.T @ self._kernels @ free)
        values = np.maximum(values, 0)
        typical = np.maximum(values.sum(axis=1) / max(self.spare, 1), 1e-300)
        self._bases = free @ vectors
        self._sizes = _SIZES / typical[:, None]
        self._precisions = 1 / (1 + self._sizes[:, :, None] * values[:, None, :])
        self._penalties = -np.log(self._precisions).sum(axis=2) - 2 * np.log(_size_prior(self._precisions))

    def coefficient(self, series: np.ndarray, regressor: np.ndarray, least_error: float = 0) -> Effect:
        """The generalised least-squares coefficient of one more regressor."""
        information = self._product(regressor, regressor)
        if not information.max() > 1e-9 * np.sum((regressor / self._root) ** 2):
            return Effect()
        estimates = self._product(regressor, series) / information
        squares = self._product(series, series) - estimates**2 * information
        df = self.spare - 1
        if df < 1:
            return Effect(float(estimates.mean()))
        squares = np.maximum(squares, 1e-12 * self._product(series, series))
        squares = np.maximum(squares, self._rounding(series))
        weights = _weights(self._penalties + np.log(information) + df * np.log(squares))
        errors = np.maximum(np.sqrt(squares / df / information), least_error)
        return _mixture(weights, estimates, errors, df, self._least_spread(series))

    def contrast(
        self, series: np.ndarray, weights: np.ndarray, estimate: float, least_error: float = 0
    ) -> Effect:
        """The interval of an estimate that is `weights @ series`. The weights must sum to zero."""
        if self.spare < 1:
            return Effect(estimate)
        squares = np.maximum(self._product(series, series), self._rounding(series))
        lasting = np.maximum(self._kernels @ weights @ weights, 0)
        variances = np.sum((weights * self._root) ** 2) + self._sizes * lasting[:, None]
        errors = np.maximum(np.sqrt(squares / self.spare * variances), least_error)
        chances = _weights(self._penalties + self.spare * np.log(squares))
        estimates = np.full_like(errors, estimate)
        found = _mixture(chances, estimates, errors, self.spare, self._least_spread(series))
        return replace(found, estimate=float(estimate))

    def smooth(self, series: np.ndarray) -> np.ndarray:
        """The series without its white noise."""
        squares = np.maximum(self._product(series, series), self._rounding(series))
        weights = _weights(self._penalties + self.spare * np.log(squares))
        shrunk = (weights[:, :, None] * self._precisions).sum(axis=1) * (series @ self._bases)
        return series - self._root**2 * np.einsum("knm,km->n", self._bases, shrunk)

    def _product(self, one: np.ndarray, other: np.ndarray) -> np.ndarray:
        """The inner product under each kind and size."""
        return np.einsum("ksm,km->ks", self._precisions, (one @ self._bases) * (other @ self._bases))

    def _rounding(self, series: np.ndarray) -> float:
        return max(_ROUNDING * float(np.sum((series / self._root) ** 2)), 1e-300)

    @staticmethod
    def _least_spread(series: np.ndarray) -> float:
        """An error below this means that the fit is exact, which says nothing of chance."""
        return max(1e-5 * float(np.ptp(series)), 1e-9 * float(np.abs(series).max()), 1e-100)


def _kernel(lags: np.ndarray, kind: float) -> np.ndarray:
    """The walk and the curve have generalised covariances, which hold for contrasts alone."""
    if kind == CURVE:
        return lags**3
    return -(lags**kind) if kind >= RANDOM_WALK else kind**lags


def _size_prior(precisions: np.ndarray) -> np.ndarray:
    """The reference prior of Berger, De Oliveira and Sansó (2001), with equal weight for each kind.

    It spreads its weight over the sizes that data could tell apart, so the ends of the grid do not matter.
    """
    spread = precisions.std(axis=2) + 1e-12 if precisions.shape[2] else np.ones(precisions.shape[:2])
    return spread / spread.sum(axis=1, keepdims=True)


def _weights(deviances: np.ndarray) -> np.ndarray:
    weights = np.exp((deviances.min() - deviances) / 2)
    return weights / weights.sum()


def _mixture(weights: np.ndarray, centres: np.ndarray, errors: np.ndarray, df: int, least: float) -> Effect:
    """The mean and central interval of a mixture of t distributions."""
    from scipy.optimize import brentq

    is_kept = weights > _NEGLIGIBLE
    centres = centres[is_kept]
    errors = errors[is_kept]
    weights = weights[is_kept] / weights[is_kept].sum()
    mean = float(weights @ centres)
    if not weights @ errors > least:
        return Effect(mean)

    def below(value: float, share: float = 0) -> float:
        return float(weights @ special.stdtr(df, (value - centres) / errors)) - share

    critical = special.stdtrit(df, 0.975)
    reach = 1.01 * critical * errors
    ends = ((centres - reach).min(), (centres + reach).max())
    lower, upper = (brentq(below, *ends, (share,), xtol=1e-9 * errors.min()) for share in (0.025, 0.975))
    p_value = 2 * min(below(0), 1 - below(0))
    return Effect(mean, float((upper - lower) / (2 * critical)), lower, upper, max(p_value, 0))
