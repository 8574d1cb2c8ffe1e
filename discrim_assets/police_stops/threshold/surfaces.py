"""Polynomial stand-ins for each cell's likelihood, as its risk (logit φ) and shape (log λ or δ) vary.

They only steer the sampler: an error here costs speed and cannot move the posterior.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyder, polyval, polyvander
from scipy.special import expit, logit

from discrim_assets.police_stops.threshold.signals import Signal

# The grid, in standard deviations along and across the ridge, and as the Stan program scales it.
_ALONG = np.linspace(-4, 4, 9)
_ACROSS = np.array([-1.7, 0, 1.7])
_SHAPE_NODES = np.tile(_ALONG, len(_ACROSS))
_RISK_NODES = np.repeat(_ACROSS, len(_ALONG))
_WEIGHTS = np.exp(-(_SHAPE_NODES**2) / 12 - _RISK_NODES**2 / 4)
_SHAPE_REACH = 8.0
_RISK_REACH = 40.0
_X = _SHAPE_NODES / np.hypot(_SHAPE_REACH, _SHAPE_NODES)
_Y = _RISK_NODES / np.hypot(_RISK_REACH, _RISK_NODES)
_STEP = 1e-5
_LONGEST_STEP = 1.5
_RIDGE_STEPS = 5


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


def _fitted(values: np.ndarray, *lengths: int, weights: np.ndarray | float = 1.0) -> list[np.ndarray]:
    """Least squares of (node, cell) values on polynomials in x, of these lengths, times 1, y, y² in turn."""
    columns = np.hstack([polyvander(_X, n - 1) * _Y[:, None] ** power for power, n in enumerate(lengths)])
    weighted = np.broadcast_to(_WEIGHTS[:, None] * weights, values.shape).T[..., None]
    solved = np.linalg.pinv(columns * weighted) @ (values.T[..., None] * weighted)
    return np.split(solved[..., 0], np.cumsum(lengths[:-1], dtype=int), axis=1)


def _on_grid(table: np.ndarray) -> np.ndarray:
    return polyval(_X[:, None], table.T, tensor=False)


def _logit_rates(signal: Signal, phi: np.ndarray, shape: np.ndarray, cut: np.ndarray) -> np.ndarray:
    return np.nan_to_num(logit(np.clip(signal.rates(phi, shape, cut), 1e-12, 1 - 1e-12)))


def _ridge(signal: Signal, near: Neighbourhood, search_rate: np.ndarray) -> np.ndarray:
    """The risk that keeps the centre's hit rate at each shape, by damped secant steps."""
    shape = np.exp(near.shape + _ALONG[:, None] * near.shape_sd)

    def hit_logit(risk: np.ndarray) -> np.ndarray:
        return _logit_rates(signal, expit(risk), shape, signal.quantile(expit(risk), shape, search_rate))[1]

    risk = np.broadcast_to(near.risk, shape.shape)
    slope = np.full(shape.shape, 0.7)
    reached = hit_logit(risk)
    wanted = reached[len(_ALONG) // 2]
    for _ in range(_RIDGE_STEPS):
        pull = slope * (wanted - reached) - near.damping * (risk - near.risk)
        step = np.clip(pull / (slope**2 + near.damping), -1, 1)
        risk = risk + step
        before = reached
        reached = hit_logit(risk)
        slope = np.where(np.abs(step) > _STEP, (reached - before) / step, slope).clip(0.01, 2)
    return _fitted(np.tile(risk, (len(_ACROSS), 1)), 5)[0]


def surface_tables(signal: Signal, model: dict[str, Any], near: Neighbourhood) -> dict[str, Any]:
    """The ridge and the `miss`, `gap` and `noise` surfaces of the Stan program."""
    search_logit, search_precision = _working_logit(model["searches"], model["stops"], near.search_rate)
    hit_logit, hit_precision = _working_logit(model["hits"], model["searches"], near.hit_rate)
    with np.errstate(all="ignore"):
        ridge = _ridge(signal, near, expit(search_logit))
        phi = expit(_on_grid(ridge) + _RISK_NODES[:, None] * near.risk_sd)
        shape = np.exp(near.shape + _SHAPE_NODES[:, None] * near.shape_sd)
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
    per_shape = 1 / (_SHAPE_REACH * near.shape_sd)
    per_risk = 1 / (_RISK_REACH * near.risk_sd)
    tables = {"shape_centre": near.shape, "per_shape": per_shape, "per_risk": per_risk}
    tables |= {"ridge": ridge, "ceiling": ceiling}
    tables["noise_level"], tables["noise_tilt"] = _fitted(-np.log(precision), 4, 2)
    x_by_shape = (1 - _X[:, None] ** 2) ** 1.5 * per_shape
    y_by_x = -_on_grid(polyder(ridge, axis=1)) * per_risk
    y = _Y[:, None]
    surfaces = (  # the weights put each error in standard errors of the counts
        ("miss", miss, (5, 3, 4), np.ones_like(miss)),
        ("gap", np.log(ceiling - cut), (6, 4, 6), (ceiling - cut) * np.sqrt(precision)),
    )
    for name, values, lengths, weights in surfaces:
        level, tilt, bend = _fitted(values, *lengths[:2], 1, weights=weights)
        by_x = _on_grid(polyder(level, axis=1)) + y * _on_grid(polyder(tilt, axis=1))
        by_y = _on_grid(tilt) + 2 * y * bend.T
        slope, twist = _fitted((by_x + by_y * y_by_x) * x_by_shape, lengths[2], 1, weights=weights)
        parts = {"level": level, "tilt": tilt, "bend": bend[:, 0], "slope": slope, "twist": twist[:, 0]}
        tables |= {f"{name}_{part}": table for part, table in parts.items()}
    return tables


def changes(tables: dict[str, Any], risk: np.ndarray, shape: np.ndarray) -> list[np.ndarray]:
    """How the ridge, the gap and the log noise at (draw, cell) points differ from those at the centre."""

    def bounded(z: np.ndarray) -> np.ndarray:
        return z / np.hypot(1, z)

    x = bounded((shape - tables["shape_centre"]) * tables["per_shape"])
    at = {
        name: polyval(x, tables[name].T, tensor=False)
        for name in ("ridge", "gap_level", "gap_tilt", "noise_level", "noise_tilt")
    }
    y = bounded((risk - at["ridge"]) * tables["per_risk"])
    return [
        at["ridge"] - tables["ridge"][:, 0],
        np.exp(at["gap_level"] + y * (at["gap_tilt"] + y * tables["gap_bend"]))
        - np.exp(tables["gap_level"][:, 0]),
        at["noise_level"] + y * at["noise_tilt"] - tables["noise_level"][:, 0],
    ]
