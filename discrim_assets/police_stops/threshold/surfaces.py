"""Polynomial stand-ins for each cell's likelihood, as its risk (logit φ) and shape (log λ or δ) vary.

They only steer the sampler: an error here costs speed and cannot move the posterior.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval
from scipy.special import expit, logit

from discrim_assets.police_stops.threshold.signals import BetaSignal, Signal

_STEP = 1e-5
_LONGEST_STEP = 1.5
_RIDGE_STEPS = 5
_RIDGE_TERMS = 5
_NOISE_TERMS = 4
_PLAUSIBLE_MISS = 6  # standard errors
_REACH = 1.8  # a unit of what the Stan program bounds into x and y is this many half-widths of the grid


@dataclass(frozen=True)
class Grid:
    """How many standard deviations it spans along and across the ridge, and how many powers fit each."""

    along: float
    across: float
    x_terms: int
    y_terms: int

    @cached_property
    def shapes(self) -> np.ndarray:
        return np.linspace(-self.along, self.along, 2 * self.x_terms - 1)

    @cached_property
    def nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Every node's place along the ridge, and across it."""
        along, across = np.meshgrid(self.shapes, np.linspace(-self.across, self.across, self.y_terms + 2))
        return along.ravel(), across.ravel()

    def fitted(self, values: np.ndarray, weights: Any, x_terms: int, y_terms: int) -> np.ndarray:
        """Least squares of (node, cell) values on powers of x and y, as (power of y, cell, power of x)."""
        along, across = self.nodes
        x = _bounded(along / (_REACH * self.along))
        y = _bounded(across / (_REACH * self.across))
        terms = [(i, j) for j in range(y_terms) for i in range(x_terms - j)]
        columns = np.column_stack([x**i * y**j for i, j in terms])
        nearness = 1 / (1 + (along / 4) ** 2 + (across / 3) ** 2)
        weighted = np.broadcast_to(nearness[:, None] * weights, values.shape).T[..., None]
        solved = np.linalg.pinv(columns * weighted) @ (values.T[..., None] * weighted)
        surface = np.zeros((y_terms, values.shape[1], x_terms))
        x_powers, y_powers = np.array(terms).T
        surface[y_powers, :, x_powers] = solved[..., 0].T
        return surface


# A chain diverges where it leaves what the polynomials know, but a wider grid costs time and accuracy.
_FOR_TIGHT_PRIORS = Grid(4, 4, 6, 4)
_FOR_VAGUE_PRIORS = Grid(5, 6, 7, 4)
_FOR_A_VAGUE_BETA = Grid(9, 10, 9, 5)  # the counts hardly bound a small λ


@dataclass(frozen=True)
class Neighbourhood:
    """Where each cell is expected to lie, and its rates there.

    `risk_sd` is measured across the ridge. `damping` holds the ridge back where the prior, and not the
    hits, decides the risk.
    """

    risk: np.ndarray
    shape: np.ndarray
    risk_sd: np.ndarray
    shape_sd: np.ndarray
    damping: np.ndarray
    search_rate: np.ndarray
    hit_rate: np.ndarray


def _working_logit(
    successes: np.ndarray, trials: np.ndarray, rate: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and precision of a normal in the logit with the binomial's slope at `rate`."""
    rate = np.clip(rate, 1e-9, 1 - 1e-9)
    score = successes - trials * rate
    precision = np.maximum(trials * rate * (1 - rate), np.abs(score) / _LONGEST_STEP) + 1e-9
    return logit(rate) + score / precision, precision


def _bounded(z: np.ndarray) -> np.ndarray:
    return z / np.hypot(1, z)


def _logit_rates(signal: Signal, phi: np.ndarray, shape: np.ndarray, cut: np.ndarray) -> np.ndarray:
    return np.nan_to_num(logit(np.clip(signal.rates(phi, shape, cut), 1e-12, 1 - 1e-12)))


def _ridge(signal: Signal, near: Neighbourhood, search_rate: np.ndarray, grid: Grid) -> np.ndarray:
    """The risk that keeps the centre's hit rate at each shape, by damped secant steps."""
    shape = np.exp(near.shape + grid.shapes[:, None] * near.shape_sd)

    def hit_logit(risk: np.ndarray) -> np.ndarray:
        return _logit_rates(signal, expit(risk), shape, signal.quantile(expit(risk), shape, search_rate))[1]

    risk = np.broadcast_to(near.risk, shape.shape)
    slope = np.full(shape.shape, 0.7)
    reached = hit_logit(risk)
    wanted = reached[len(grid.shapes) // 2]
    for _ in range(_RIDGE_STEPS):
        pull = slope * (wanted - reached) - near.damping * (risk - near.risk)
        step = np.clip(pull / (slope**2 + near.damping), -1, 1)
        risk = risk + step
        before = reached
        reached = hit_logit(risk)
        slope = np.where(np.abs(step) > _STEP, (reached - before) / step, slope).clip(0.01, 2)
    return grid.fitted(np.tile(risk, (grid.y_terms + 2, 1)), 1.0, _RIDGE_TERMS, 1)[0]


def surface_tables(signal: Signal, model: dict[str, Any], near: Neighbourhood) -> dict[str, Any]:
    """The ridge and the `miss`, `gap` and `noise` surfaces of the Stan program."""
    search_logit, search_precision = _working_logit(model["searches"], model["stops"], near.search_rate)
    hit_logit, hit_precision = _working_logit(model["hits"], model["searches"], near.hit_rate)
    vague = _FOR_A_VAGUE_BETA if isinstance(signal, BetaSignal) else _FOR_VAGUE_PRIORS
    grid = vague if model["U"] else _FOR_TIGHT_PRIORS
    along, across = (nodes[:, None] for nodes in grid.nodes)
    with np.errstate(all="ignore"):
        ridge = _ridge(signal, near, expit(search_logit), grid)
        on_ridge = polyval(_bounded(along / (_REACH * grid.along)), ridge.T, tensor=False)
        phi = expit(on_ridge + across * near.risk_sd)
        shape = np.exp(near.shape + along * near.shape_sd)
        cut = signal.quantile(phi, shape, expit(search_logit))
        here = _logit_rates(signal, phi, shape, cut)
        search_by_cut, hit_by_cut = (_logit_rates(signal, phi, shape, cut + _STEP) - here) / _STEP
    # The hits also pull on the cut. Profile it out, leaving their standardised residual.
    from_searches = search_precision * search_by_cut**2 + 1e-6
    precision = from_searches + hit_precision * hit_by_cut**2
    residual = here[1] - hit_logit
    cut -= hit_precision * hit_by_cut * residual / precision
    miss = residual * np.sqrt(hit_precision * from_searches / precision)

    # Beta quantiles fall off exponentially, so the log of their distance from a ceiling is nearly linear.
    ceiling = cut.max(axis=0) + 1
    gap = ceiling - cut
    # The weights put each error in standard errors of the counts, and favour where the hits allow a chain.
    plausible = 1 / (1 + (miss / _PLAUSIBLE_MISS) ** 2)
    terms = grid.x_terms, grid.y_terms
    miss_surface = grid.fitted(miss, plausible, *terms)
    gap_surface = grid.fitted(np.log(gap), plausible * gap * np.sqrt(precision), *terms)
    noise_level, noise_tilt = grid.fitted(-np.log(precision), 1.0, _NOISE_TERMS, 2)
    return {
        "X": grid.x_terms,
        "Y": grid.y_terms,
        "shape_centre": near.shape,
        "per_shape": 1 / (_REACH * grid.along * near.shape_sd),
        "per_risk": 1 / (_REACH * grid.across * near.risk_sd),
        "ridge": ridge,
        "ceiling": ceiling,
        "miss_surface": miss_surface,
        "gap_surface": gap_surface,
        "miss_by_x": _by_x(miss_surface),
        "gap_by_x": _by_x(gap_surface),
        "noise_level": noise_level,
        "noise_tilt": noise_tilt,
    }


def _by_x(surface: np.ndarray) -> np.ndarray:
    """Its derivative, with as many columns."""
    return np.pad(polyder(surface, axis=2), ((0, 0), (0, 0), (0, 1)))


def changes(tables: dict[str, Any], risk: np.ndarray, shape: np.ndarray) -> list[np.ndarray]:
    """How the ridge, the gap and the log noise at (draw, cell) points differ from those at the centre."""
    x = _bounded((shape - tables["shape_centre"]) * tables["per_shape"])
    ridge = polyval(x, tables["ridge"].T, tensor=False)
    y = _bounded((risk - ridge) * tables["per_risk"])

    def height(surface: Iterable[np.ndarray]) -> np.ndarray:
        return polyval(y, np.array([polyval(x, table.T, tensor=False) for table in surface]), tensor=False)

    return [
        ridge - tables["ridge"][:, 0],
        np.exp(height(tables["gap_surface"])) - np.exp(tables["gap_surface"][0, :, 0]),
        height([tables["noise_level"], tables["noise_tilt"]]) - tables["noise_level"][:, 0],
    ]
