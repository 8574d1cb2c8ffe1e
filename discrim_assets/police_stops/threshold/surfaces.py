"""Polynomial stand-ins for each cell's likelihood, as its risk (logit φ) and shape (log λ or δ) vary.

They only steer the sampler: an error here costs speed and cannot move the posterior.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import expit, logit

from discrim_assets.police_stops.threshold.signals import Signal

# The grid, in standard deviations of the shape and of the risk, and as the Stan program scales it.
_SHAPE_NODES, _RISK_NODES = (
    nodes.ravel() for nodes in np.meshgrid([-3, -1.8, -0.6, 0.6, 1.8, 3], [-2.5, -0.8, 0.8, 2.5])
)
_WEIGHTS = np.exp(-(_SHAPE_NODES**2 + _RISK_NODES**2) / 8)
_REACH = 10.0
_X, _Y = (nodes / np.hypot(_REACH, nodes) for nodes in (_SHAPE_NODES, _RISK_NODES))
_STEP = 1e-5
_LONGEST_STEP = 1.5


@dataclass(frozen=True)
class Neighbourhood:
    """Where each cell is expected to lie, and the search and hit rates expected there."""

    risk: np.ndarray
    shape: np.ndarray
    risk_sd: np.ndarray
    shape_sd: np.ndarray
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


def _least_squares(columns: list[np.ndarray], values: np.ndarray) -> np.ndarray:
    """(node, cell) values to (cell, column) coefficients."""
    return (np.linalg.pinv(np.column_stack(columns) * _WEIGHTS[:, None]) * _WEIGHTS @ values).T


def _table(values: np.ndarray, per_shape: np.ndarray) -> np.ndarray:
    one, x, y = np.ones_like(_X), _X, _Y
    level = _least_squares([one, x, x**2, x**3, y, y * x, y * x**2, y**2], values)
    slope = np.array([0 * x, one, 2 * x, 3 * x**2, 0 * x, y, 2 * y * x, 0 * x]) * (1 - x**2) ** 1.5
    return np.hstack([level, _least_squares([one, x, y], (level @ slope).T * per_shape)])


def surface_tables(signal: Signal, model: dict[str, Any], near: Neighbourhood) -> dict[str, Any]:
    """The `miss` and `gap` surfaces of the Stan program, and the noise of the cut about them."""
    search_logit, search_precision = _working_logit(model["searches"], model["stops"], near.search_rate)
    hit_logit, hit_precision = _working_logit(model["hits"], model["searches"], near.hit_rate)
    phi = expit(near.risk + _RISK_NODES[:, None] * near.risk_sd)
    shape = np.exp(near.shape + _SHAPE_NODES[:, None] * near.shape_sd)
    with np.errstate(all="ignore"):
        cut = signal.quantile(phi, shape, expit(search_logit))
        here, above = (
            logit(np.clip(signal.rates(phi, shape, at), 1e-12, 1 - 1e-12)) for at in (cut, cut + _STEP)
        )
        search_by_cut, hit_by_cut = np.nan_to_num((above - here) / _STEP)
    # The hits also pull on the cut. Profile it out, leaving their standardised residual.
    from_searches = search_precision * search_by_cut**2 + 1e-6
    precision = from_searches + hit_precision * hit_by_cut**2
    residual = np.nan_to_num(here[1] - hit_logit)
    cut -= hit_precision * hit_by_cut * residual / precision
    miss = residual * np.sqrt(hit_precision * from_searches / precision)

    # Beta quantiles fall off exponentially, so the log of their distance from a ceiling is nearly linear.
    ceiling = cut.max(axis=0) + 1
    per_shape = 1 / (_REACH * near.shape_sd)
    return {
        "risk_centre": near.risk,
        "shape_centre": near.shape,
        "per_risk": 1 / (_REACH * near.risk_sd),
        "per_shape": per_shape,
        "miss_table": _table(miss, per_shape),
        "gap_table": _table(np.log(ceiling - cut), per_shape),
        "ceiling": ceiling,
        "noise_table": _least_squares([np.ones_like(_X), _X, _X**2, _Y, _Y * _X], -np.log(precision)),
    }


def changes(
    tables: dict[str, Any], risk_moved: np.ndarray, shape_moved: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the centre: the change of `miss` as shape alone moves, and of `gap` as both do."""
    x, y = (z / np.hypot(1, z) for z in (shape_moved * tables["per_shape"], risk_moved * tables["per_risk"]))
    miss, gap = tables["miss_table"].T, tables["gap_table"].T
    log_gap = polyval(x, gap[:4], tensor=False) + y * (polyval(x, gap[4:7], tensor=False) + y * gap[7])
    return polyval(x, miss[:4], tensor=False) - miss[0], np.exp(log_gap) - np.exp(gap[0])
