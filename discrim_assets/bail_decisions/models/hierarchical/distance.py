"""Simulated minimum distance: choose the model whose simulated judges look like the estimated ones."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
from scipy.special import ndtri

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models.hierarchical.model import (
    CORRELATIONS,
    PARAMETERS,
    SUMMARIES,
    Hyperparameters,
    Judges,
    summarise,
)
from discrim_assets.bail_decisions.models.rows import estimate_row, results_frame
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.stats.threads import one_thread

FIXED_AT_ZERO = {"monotone": ("psi", "beta", "quality_correlation"), "baseline": ("beta",), "full": ()}
_SPREADS = {"delta": (0.002, 3.0), "psi": (0.002, 1.5)}
_LIMITS = {"mu": (0.002, 0.998), "alpha": (-3, 3), "gamma": (-4, 8), "beta": (-4, 4), **_SPREADS}
LOWER, UPPER = np.array([_LIMITS.get(name, (-0.99, 0.99)) for name in PARAMETERS]).T
MIN_JUDGES = 15  # more than the full variant has parameters
_STEP = 1e-6
_POOR_FIT = 4.0  # squared distance, in simulated standard deviations; an exact fit has zero


def free_parameters(variant: str) -> np.ndarray:
    return ~np.isin(PARAMETERS, FIXED_AT_ZERO[variant])


class Moments:
    """The moments that one variant matches, for observed rates or for simulated sets of judges.

    The draws and the weights stay fixed, so the simulated moments are smooth in the parameters.
    """

    def __init__(self, rates: JudgeRates, variant: str, sets: int, seed: int) -> None:
        self.variant = variant
        self.free = free_parameters(variant)
        precision = 1 / rates.variances
        self._weights = precision / precision.sum(axis=1, keepdims=True)
        shared = np.sqrt(precision[::2] * precision[1::2])
        self._shared = shared / shared.sum(axis=1, keepdims=True)
        rng = np.random.default_rng([seed, 2])
        self._normals = rng.standard_normal((4, sets, len(rates.judges)))
        self._noise = np.ascontiguousarray(rates.noise(rng, sets).swapaxes(0, 1))
        # A step in one group's parameter leaves the other group's half of the work unchanged.
        self._simulated_group = lru_cache(maxsize=3)(self._simulate_group)

    def _group(
        self, group: int, release: np.ndarray, misconduct: np.ndarray
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """A group's own moments (each over sets), and its rates for those across groups."""
        own = self._weights[group]
        weights = self._weights[2 + group]
        mean = release @ own
        size = 3 if self.variant == "full" else 2
        powers = [np.ones(1), release]
        while len(powers) < 2 * size - 1:
            powers.append(powers[-1] * release)
        sums = np.stack([np.ones(len(release)), *(power @ weights for power in powers[1:])], axis=-1)
        targets = np.stack([(power * misconduct) @ weights for power in powers[:size]], axis=-1)
        normal = sums[:, np.add.outer(range(size), range(size))]
        coefficients = np.linalg.solve(normal, targets[..., None])[..., 0]
        moments = [mean, powers[2] @ own - mean**2, *coefficients.T]
        if self.variant != "monotone":
            moments.append(misconduct**2 @ weights - (coefficients * targets).sum(axis=1))
        return moments, [release, misconduct]

    def _combine(self, *groups: tuple[list[np.ndarray], list[np.ndarray]]) -> np.ndarray:
        (first, first_rates), (second, second_rates) = groups
        pairs = list(zip(first_rates, second_rates, self._shared, strict=True))
        across = [
            (a * b) @ w - (a @ w) * (b @ w) for a, b, w in pairs[: 1 if self.variant == "monotone" else 2]
        ]
        return np.column_stack([*first, *second, *across])

    def of(self, values: np.ndarray) -> np.ndarray:
        """(sets, moments) for rates shaped (sets, 4, J)."""
        return self._combine(*(self._group(at, values[:, at], values[:, 2 + at]) for at in (0, 1)))

    def _simulate_group(self, group: int, *parameters: float) -> tuple[list[np.ndarray], list[np.ndarray]]:
        mu, alpha, gamma, delta, psi, beta, *correlations = parameters
        normals = [self._normals[0], self._normals[2]]
        for at, correlation in enumerate(correlations):
            normals[at] = correlation * normals[at] + np.sqrt(1 - correlation**2) * self._normals[2 * at + 1]
        threshold = gamma + delta * normals[0]
        quality = np.exp(np.minimum(alpha + beta * threshold + psi * normals[1], 15))
        release, misconduct = Judges(np.array(mu), threshold, quality).rates
        return self._group(group, release + self._noise[group], misconduct + self._noise[2 + group])

    def expand(self, free: np.ndarray) -> Hyperparameters:
        values = np.zeros(len(PARAMETERS))
        values[self.free] = free
        return Hyperparameters(values)

    def simulated(self, free: np.ndarray) -> np.ndarray:
        """(sets, moments), with estimation error added to the simulated judges' rates."""
        values = self.expand(free).values
        return self._combine(
            self._simulated_group(0, *values[:-2:2]), self._simulated_group(1, *values[1:-2:2], *values[-2:])
        )

    def expected(self, free: np.ndarray) -> np.ndarray:
        return self.simulated(free).mean(axis=0)

    def jacobian(self, free: np.ndarray) -> np.ndarray:
        here = self.expected(free)
        return (
            np.column_stack([self.expected(free + step) - here for step in _STEP * np.eye(len(free))]) / _STEP
        )

    def solve(self, target: np.ndarray, start: np.ndarray, scale: np.ndarray) -> tuple[np.ndarray, float]:
        """The free parameters that come nearest to `target`, and the squared distance that is left."""
        from scipy.optimize import least_squares

        found = least_squares(
            lambda free: (self.expected(free) - target) / scale,
            start,
            lambda free: self.jacobian(free) / scale[:, None],
            bounds=(LOWER[self.free], UPPER[self.free]),
            ftol=1e-4,
            xtol=1e-6,
            gtol=1e-3,
            max_nfev=60,
        )
        return found.x, float(2 * found.cost)


@dataclass(frozen=True)
class ModelFit:
    """`covariance` follows `PARAMETERS`, with zeros for those that are fixed or are spreads at a limit."""

    variant: str
    groups: tuple[str, str]
    shares: np.ndarray
    cases: int
    model: Hyperparameters
    covariance: np.ndarray
    distance: float
    caveats: tuple[Caveat, ...]

    def summaries(self) -> tuple[np.ndarray, np.ndarray]:
        """`summarise` at the estimate, and its standard errors by the delta method."""
        with one_thread():
            here = summarise(self.model, self.shares)
            moved = [
                summarise(Hyperparameters(self.model.values + step), self.shares)
                for step in _STEP * np.eye(len(PARAMETERS))
            ]
        slopes = (np.stack(moved, axis=-1) - here[..., None]) / _STEP
        return here, np.sqrt(np.maximum(((slopes @ self.covariance) * slopes).sum(axis=-1), 0))

    def results(self) -> pd.DataFrame:
        values, errors = self.summaries()
        places = [
            (name, group, (SUMMARIES.index(name), at))
            for name in SUMMARIES[:3]
            for at, group in enumerate(self.groups)
        ]
        places += [("bias", self.groups[1], (1, 2)), ("disparate_impact", self.groups[1], (-1, 2))]
        rows = [
            estimate_row(name, f"hierarchical_{self.variant}", group, values[at], errors[at], self.caveats)
            for name, group, at in places
        ]
        return results_frame(rows, self.cases)


def starting_point(rates: JudgeRates) -> Hyperparameters:
    release = np.clip(rates.release @ rates.caseload, 0.02, 0.98)
    misconduct = np.clip(rates.misconduct @ rates.caseload, 0.005, 0.95)
    risk = misconduct + 1.2 * (1 - release) * misconduct * (1 - misconduct)
    return Hyperparameters.of(
        mu=risk,
        gamma=ndtri(release) + risk,
        delta=0.2,
        psi=0.1,
        threshold_correlation=0.3,
        quality_correlation=0.3,
    )


def _caveats(variant: str, names: list[str], distance: float) -> tuple[Caveat, ...]:
    caveats = []
    if names:
        caveats.append(
            Caveat(
                "at_limit",
                f"The {variant} model's {listed(name.replace('_', ' ') for name in dict.fromkeys(names))} "
                "ended at a limit of the allowed range, so the data determine it poorly.",
            )
        )
    if distance > _POOR_FIT:
        caveats.append(
            Caveat(
                "poor_fit",
                f"The {variant} model cannot match these data (squared distance {distance:.1f}, where an "
                "exact fit has 0), so do not rely on it.",
            )
        )
    return tuple(caveats)


def fit_model(
    rates: JudgeRates, variant: str, sets: int, seed: int, start: Hyperparameters | None = None
) -> ModelFit:
    with one_thread():
        moments = Moments(rates, variant, sets, seed)
        target = moments.of(rates.values[None])[0]
        free = (start or starting_point(rates)).values[moments.free]
        for _ in range(2):  # the scale matters only when the moments cannot all be matched
            free, distance = moments.solve(target, free, moments.simulated(free).std(axis=0))
            if distance < 1e-3:
                break
        lower = LOWER[moments.free]
        upper = UPPER[moments.free]
        is_inside = np.minimum(free - lower, upper - free) > 1e-3 * (upper - lower)
        places = np.flatnonzero(moments.free)
        at_limit = [PARAMETERS[at] for at in places[~is_inside]]
        # A spread of zero leaves the moments flat in it and in its correlation, so those are held. Others are
        # not, since holding them would shrink the remaining errors.
        is_varied = is_inside | ~np.isin(PARAMETERS, list(_SPREADS))[places]
        for spread_name, correlation in zip(_SPREADS, CORRELATIONS, strict=True):
            is_varied &= (places != PARAMETERS.index(correlation)) | (spread_name not in at_limit)
        simulated = moments.simulated(free)
        scale = simulated.std(axis=0)
        slopes = moments.jacobian(free)
        is_correlation = np.isin(PARAMETERS, CORRELATIONS)[places]
        # A group's own moments depend on the correlations only through simulation noise, by which the
        # correlations' large errors would leak into every other.
        slopes[np.ix_(~is_correlation, is_correlation)] = 0
        influence = np.linalg.pinv(slopes[:, is_varied] / scale[:, None])
        covariance = np.zeros((len(PARAMETERS),) * 2)
        spread = (1 + 1 / sets) * influence @ np.cov((simulated / scale).T) @ influence.T
        covariance[np.ix_(places[is_varied], places[is_varied])] = spread
    caveats = _caveats(variant, at_limit, distance)
    cases = round(float(rates.cases.sum()))
    return ModelFit(
        variant, rates.groups, rates.shares, cases, moments.expand(free), covariance, distance, caveats
    )
