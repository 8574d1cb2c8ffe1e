"""Mean risk: the misconduct rate of a judge who would release everyone, extrapolated across judges.

Judges lie along the last axis, and any axes before it (groups, bootstrap draws) are fitted at once.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.stats.shrinkage import shrink

MODELS = {"linear": "Linear", "quadratic": "Quadratic", "local_linear": "Local linear"}
LOCAL_LINEAR = "local_linear"
_GAUSSIAN_KERNEL = 0.776  # Fan and Gijbels's constant for a local linear fit


@dataclass(frozen=True)
class _Polynomial:
    """Coefficients of powers of (x − centre) / scale. They are NaN where the points cannot determine them."""

    coefficients: np.ndarray
    centre: np.ndarray
    scale: np.ndarray

    def __call__(self, x: np.ndarray | float, derivative: int = 0) -> np.ndarray:
        terms = np.polynomial.polynomial.polyder(self.coefficients, derivative, axis=-1)
        standard = (x - self.centre) / self.scale
        value = np.zeros(1)
        for power in reversed(range(terms.shape[-1])):
            value = value * standard + terms[..., power, None]
        return value / self.scale**derivative


def _polynomial(x: np.ndarray, y: np.ndarray, weights: np.ndarray, degree: int) -> _Polynomial:
    weights = weights / weights.sum(axis=-1, keepdims=True)
    centre = (weights * x).sum(axis=-1, keepdims=True)
    spread = np.sqrt((weights * (x - centre) ** 2).sum(axis=-1, keepdims=True))
    scale = np.where(spread > 1e-7, spread, np.inf)
    standard = (x - centre) / scale
    term = np.broadcast_to(weights, x.shape)
    moments = []
    targets = []
    for power in range(2 * degree + 1):
        moments.append(term.sum(axis=-1))
        if power <= degree:
            targets.append((term * y).sum(axis=-1))
        term = term * standard
    powers = np.arange(degree + 1)
    normal = np.stack(moments, axis=-1)[..., powers[:, None] + powers]
    is_solvable = np.linalg.eigvalsh(normal)[..., :1] > 1e-9
    normal = np.where(is_solvable[..., None], normal, np.eye(degree + 1))
    solved = np.linalg.solve(normal, np.stack(targets, axis=-1)[..., None])[..., 0]
    return _Polynomial(np.where(is_solvable, solved, np.nan), centre, scale)


def rule_of_thumb(release: np.ndarray, misconduct: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The bandwidth that a quartic's curvature suggests; NaN with too few judges to fit one."""
    judges = release.shape[-1]
    if judges <= 6:
        return np.full(release.shape[:-1], np.nan)
    weights = weights / weights.mean(axis=-1, keepdims=True)
    quartic = _polynomial(release, misconduct, weights, 4)
    variance = (weights * (misconduct - quartic(release)) ** 2).sum(axis=-1) / (judges - 5)
    low = release.min(axis=-1, keepdims=True)
    span = np.ptp(release, axis=-1, keepdims=True)
    is_inside = (release >= low + 0.05 * span) & (release <= low + 0.95 * span)
    curvature = (is_inside * weights * quartic(release, 2) ** 2).sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return _GAUSSIAN_KERNEL * (variance * 0.9 * span[..., 0] / curvature) ** 0.2


@dataclass(frozen=True)
class Curve:
    """One way to draw misconduct against release through the judges."""

    model: str = LOCAL_LINEAR
    bandwidth: float | None = None
    min_bandwidth: float = 0.11

    def width(self, release: np.ndarray, misconduct: np.ndarray, weights: np.ndarray) -> np.ndarray:
        if self.bandwidth is not None:
            return np.full(release.shape[:-1], self.bandwidth)
        return np.fmax(rule_of_thumb(release, misconduct, weights), self.min_bandwidth)

    def at(self, rate: float, release: np.ndarray, misconduct: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The fitted misconduct rate at one release rate. At a rate of one it is mean risk."""
        degree = 2 if self.model == "quadratic" else 1
        if release.shape[-1] <= degree + 1:
            return np.full(release.shape[:-1], np.nan)
        if self.model == "local_linear":
            distance = ((release - rate) / self.width(release, misconduct, weights)[..., None]) ** 2
            weights = weights * np.exp((distance.min(axis=-1, keepdims=True) - distance) / 2)
        return _polynomial(release, misconduct, weights, degree)(rate)[..., 0]


@dataclass(frozen=True)
class Denoised:
    """Judges placed and weighted so that estimation error does not pull mean risk down.

    It does so in two ways, and most for the smaller group. Noise in release rates flattens the curve, which
    their posterior means do not. A misconduct rate that is low by luck has a small variance and so a large
    weight, which a count of releases does not. `kept` is the share of a rate's error left in `release`.
    """

    release: np.ndarray
    kept: np.ndarray
    weights: np.ndarray

    @classmethod
    def of(cls, rates: JudgeRates) -> Self:
        # Variances follow the caseload here too, since a lucky rate of 100% has a tiny one of its own.
        variances = np.median(rates.variances[:2] * rates.cases, axis=1, keepdims=True) / rates.cases
        shrunk = shrink(rates.release, variances)
        return cls(shrunk.means, shrunk.sds**2 / variances, rates.cases * np.clip(shrunk.means, 0.01, 1))

    def risk(self, curve: Curve, misconduct: np.ndarray, release_error: np.ndarray | float = 0) -> np.ndarray:
        return curve.at(1, self.release + self.kept * release_error, misconduct, self.weights)


def judge_scatter(rates: JudgeRates, rng: np.random.Generator, count: int) -> np.ndarray:
    """(count, 2, J) draws of how far judges' true misconduct rates lie from a common line.

    Judges differ in skill, so another bench would give another extrapolation even with endless cases. The
    variance is the part of the weighted residuals that estimation error does not explain.
    """
    weights = 1 / rates.variances[2:]
    line = _polynomial(rates.release, rates.misconduct, weights, 1)
    if len(rates.judges) < 3 or np.isnan(line.coefficients).any():
        return np.zeros((count, *weights.shape))
    residuals = rates.misconduct - line(rates.release)
    leverage = (
        weights / weights.sum(axis=1, keepdims=True) * (1 + ((rates.release - line.centre) / line.scale) ** 2)
    )
    contrast = np.hstack([-np.diag(line(1.0, 1)[:, 0]), np.eye(2)])
    noise = np.einsum("ra,jab,sb->rsj", contrast, rates.blocks, contrast)
    free = np.sqrt(weights * np.maximum(1 - leverage, 1e-9))
    pairs = free[:, None] * free
    scaled = np.sqrt(weights) * residuals
    excess = (scaled @ scaled.T - (pairs * noise).sum(axis=2)) / pairs.sum(axis=2)
    spread = np.sqrt(np.maximum(np.diag(excess), 0))
    correlation = np.clip(excess[0, 1] / spread.prod(), -0.9, 0.9) if spread.all() else 0.0
    root = spread[:, None] * np.linalg.cholesky([[1, correlation], [correlation, 1]])
    return root @ rng.standard_normal((count, *weights.shape))
