"""Coordinates in which a threshold posterior is nearly a standard normal.

The likelihood is tabulated about a guess, the mode is found in the coordinates that gives, and the two
steps repeat until they agree. The mode is never reported: it only places and scales the sampler's axes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from discrim_assets.platform.stan.density import LogDensity
from discrim_assets.police_stops.threshold.signals import SIGNALS, Family
from discrim_assets.police_stops.threshold.surfaces import Neighbourhood, changes, surface_tables

PROGRAM = "threshold.stan"
PLACING = (
    "shared",
    "sds",
    "cut_mean",
    "risk_coefficient",
    "shape_coefficient",
    "risk_effect",
    "shape_effect",
    "risk",
    "shape",
    "rates",
)
_START_RADIUS = 3.0
_START_SHAPE = {"beta": 1.0, "normal": 0.0}
_START_SD = 0.4
_SD_RANGE = (0.05, 0.8)  # of the patch tabulated for a cell
_KNEE = 0.05
_ROUNDS = 5
_STEPS = 150
_SETTLED = 0.5
_DEPTHS = range(3, 21)


@dataclass(frozen=True)
class _Point:
    """Where the likelihood is tabulated. `shared` and `spread` are laid out as in the Stan program."""

    near: Neighbourhood
    shared: np.ndarray
    spread: np.ndarray
    risk_effect: np.ndarray
    shape_effect: np.ndarray
    sds: np.ndarray


def coordinates_at_mode(model: dict[str, Any], family: Family) -> dict[str, Any]:
    """`model` with coordinates added: the whole data of the Stan program."""
    point = _first_guess(model, family)
    for _ in range(_ROUNDS):
        data = _coordinates(model, family, point)
        density = LogDensity(PROGRAM, data)
        if (found := density.mode(np.zeros(density.size), _STEPS)) is None:
            break
        raw, values = found
        spread = point.spread @ _whitening(density, raw, len(point.shared))
        data |= {"centre": values["shared"], "spread": spread}
        point, last = _point_at(model, values, spread), point.near
        if _distance(point.near, last) < _SETTLED:
            break
    return data


def coordinates_from_draws(
    model: dict[str, Any], family: Family, draws: dict[str, np.ndarray]
) -> dict[str, Any]:
    """Coordinates placed on an earlier run's draws of `PLACING`, which beat the mode if it is skewed."""
    pooled = {name: draws[name].reshape(-1, draws[name].shape[2]) for name in PLACING}
    mean = {name: values.mean(axis=0) for name, values in pooled.items()}
    sds = [np.clip(pooled[name].std(axis=0), *_SD_RANGE) for name in ("risk", "shape")]
    near = Neighbourhood(mean["risk"], mean["shape"], sds[0], sds[1], *np.split(mean["rates"], 2))
    shared = _natural(model, pooled)
    point = _Point(
        near, shared.mean(axis=0), np.empty(0), mean["risk_effect"], mean["shape_effect"], mean["sds"]
    )
    data = _coordinates(model, family, point)
    # Undo the first step of the Stan program, which the new tables have changed.
    count, unit = model["P"], model["unit"] - 1
    moved = {
        name: pooled[f"{name}_coefficient"] @ model["design"].T
        + (model["has_effect"] * mean[f"{name}_effect"])[unit]
        - mean[name]
        for name in ("risk", "shape")
    }
    miss_change, gap_change = changes(data, moved["risk"], moved["shape"])
    shared[:, :count] += miss_change @ data["risk_follows"].T
    shared[:, 2 * count : 2 * count + model["T"]] += gap_change @ data["cut_follows"].T
    values, vectors = np.linalg.eigh(np.cov(shared.T))
    spread = (vectors * np.sqrt(np.maximum(values, 1e-8))) @ vectors.T
    return data | {"centre": shared.mean(axis=0), "spread": spread}


def dispersed_start(data: dict[str, Any], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """A starting point more spread out than the posterior, so that R-hat can see a failure to mix."""
    sizes = {
        "shared_raw": len(data["centre"]),
        "shape_raw": data["D"],
        "risk_raw": data["D"],
        "cut_raw": data["N"],
    }
    return {name: rng.uniform(-_START_RADIUS, _START_RADIUS, size) for name, size in sizes.items()}


def _natural(model: dict[str, Any], values: dict[str, np.ndarray]) -> np.ndarray:
    """The shared parameters in the Stan program's order, before it bends them."""
    means = [values["risk_coefficient"], values["shape_coefficient"], values["cut_mean"][..., : model["T"]]]
    return np.concatenate([*means, values["shared"][..., -model["S"] - model["U"] :]], axis=-1)


def _distance(one: Neighbourhood, other: Neighbourhood) -> float:
    """The largest move of any cell, in its standard deviations."""
    moves = [
        (one.risk - other.risk) / one.risk_sd,
        (one.shape - other.shape) / one.shape_sd,
        np.log(one.shape_sd / other.shape_sd),
    ]
    return float(np.abs(moves).max())


def _smoothed(successes: np.ndarray, trials: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Rates with two events added at the group's own rate."""
    pooled = ((np.bincount(group, successes) + 0.5) / (np.bincount(group, trials) + 1))[group]
    added = 2 / np.minimum(pooled, 1 - pooled)
    return (successes + added * pooled) / (trials + added)


def _first_guess(model: dict[str, Any], family: Family) -> _Point:
    """One shape for all cells, and the risk at which each group's hits add up."""
    signal, group, ones = SIGNALS[family], model["group"] - 1, np.ones(model["N"])
    search_rate = _smoothed(model["searches"], model["stops"], group)
    hit_rate = _smoothed(model["hits"], model["searches"], group)
    shape = _START_SHAPE[family] * ones
    typical_search, typical_hit = (
        np.bincount(group, rate) / np.bincount(group) for rate in (search_rate, hit_rate)
    )
    # Mean risk lies between the hits per stop and the hit rate.
    phi = np.geomspace(typical_search * typical_hit, typical_hit, 30)[1:-1]
    start = np.exp(shape[:1])
    misses = signal.rates(phi, start, signal.quantile(phi, start, typical_search))[1] - typical_hit
    risk = logit(phi[np.abs(misses).argmin(axis=0), np.arange(model["R"])])[group]
    coefficients = [
        mean + _following(model, which, ones, _START_SD) @ (target - model["design"] @ mean)
        for which, (mean, target) in enumerate(zip(model["coefficient_mean"], (risk, shape), strict=True))
    ]
    cut_means = _group_averages(model, ones) @ signal.quantile(expit(risk), np.exp(shape), search_rate)
    sds = np.full(model["S"] + model["U"], _START_SD)
    shared = np.concatenate([*coefficients, cut_means, sds])
    near = Neighbourhood(risk, shape, _START_SD * ones, _START_SD * ones, search_rate, hit_rate)
    return _Point(near, shared, 0.1 * np.eye(len(shared)), np.zeros(model["D"]), np.zeros(model["D"]), sds)


def _point_at(model: dict[str, Any], values: dict[str, np.ndarray], spread: np.ndarray) -> _Point:
    unit, count = model["unit"] - 1, model["P"]
    shape_variance = model["has_effect"] / values["shape_total"]
    risk_variance = model["has_effect"] / values["risk_total"] + values["lean"] ** 2 * shape_variance
    risk_shared, shape_shared = (
        ((model["design"] @ spread[start : start + count]) ** 2).sum(axis=1) for start in (0, count)
    )
    near = Neighbourhood(
        values["risk"],
        values["shape"],
        np.clip(np.sqrt(risk_variance[unit] + risk_shared + shape_shared / 4), *_SD_RANGE),
        np.clip(np.sqrt(shape_variance[unit] + shape_shared), *_SD_RANGE),
        *np.split(values["rates"], 2),
    )
    shared = _natural(model, values)
    return _Point(near, shared, spread, values["risk_effect"], values["shape_effect"], values["sds"])


def _coordinates(model: dict[str, Any], family: Family, point: _Point) -> dict[str, Any]:
    unit, group = model["unit"] - 1, model["group"] - 1
    tables = surface_tables(SIGNALS[family], model, point.near)
    slots, used = np.ones((model["D"], model["R"]), int), np.zeros((model["D"], model["R"]))
    slots[unit, group] = np.arange(model["N"]) + 1
    used[unit, group] = model["has_effect"][unit]
    cut_sd = point.sds[group if model["S"] > 1 else 0]
    unit_sd = point.sds[model["S"]] if model["U"] else model["unit_scale"][0]
    miss_by_risk = np.maximum(tables["miss_table"][:, 4] * tables["per_risk"], 1e-6)
    return {
        **model,
        **tables,
        "depth": _depth(point.near) if family == "beta" else 1,
        "slots": slots.ravel(order="F"),
        "used": used,
        "risk_effect_centre": point.risk_effect,
        "shape_effect_centre": point.shape_effect,
        "risk_follows": _following(model, 0, miss_by_risk**2, unit_sd) / miss_by_risk,
        "cut_follows": _group_averages(model, 1 / (cut_sd**2 + np.exp(tables["noise_table"][:, 0]))),
        "knee": _KNEE,
        "centre": point.shared,
        "spread": point.spread,
    }


def _depth(near: Neighbourhood) -> int:
    """The fewest levels of the continued fraction at which hardly a cell needs the slow built-in function."""
    phi, total = expit(near.risk + near.risk_sd), np.exp(near.shape + near.shape_sd)
    t = expit(SIGNALS["beta"].quantile(phi, total, near.search_rate))
    a, b = phi * total, (1 - phi) * total
    for depth in _DEPTHS:
        slack = (a + depth) * (total + depth) * t / (a + 2 * depth + 1)
        even = a + 2 * depth - slack
        for m in reversed(range(depth)):
            inner = (m + 1) * (b - m - 1) / even
            odd = (a + 2 * m + 1) / t + inner
            outer = (a + m) * (total + m) / odd
            slack, even = slack * inner * outer / (even * odd), a + 2 * m - outer
        if np.mean(np.abs(slack / even) > 2e-7 * near.search_rate) < 0.01:
            break
    return depth


def _following(model: dict[str, Any], which: int, precision: np.ndarray, unit_sd: float) -> np.ndarray:
    """Generalised least squares with random unit effects: from cell values to coefficients, (P, N)."""
    unit, design = model["unit"] - 1, model["design"]
    weighted = design * precision[:, None]
    totals = np.zeros((model["D"], model["P"]))
    np.add.at(totals, unit, weighted)
    absorbed = model["has_effect"] / (np.bincount(unit, precision) + unit_sd**-2)
    weighted -= (totals * absorbed[:, None])[unit] * precision[:, None]
    return np.linalg.solve(weighted.T @ design + np.diag(model["coefficient_sd"][which] ** -2), weighted.T)


def _group_averages(model: dict[str, Any], weight: np.ndarray) -> np.ndarray:
    weights = (np.arange(model["T"])[:, None] == model["group"] - 1) * weight
    return weights / weights.sum(axis=1, keepdims=True)


def _whitening(density: LogDensity, mode: np.ndarray, count: int) -> np.ndarray:
    """The inverse square root of the curvature in the shared parameters."""
    values, vectors = np.linalg.eigh(density.curvature(mode, count))
    return (vectors * np.clip(np.abs(values), 1e-2, None) ** -0.5) @ vectors.T
