"""Coordinates in which a threshold posterior is nearly a standard normal.

The likelihood is tabulated about a guess, the mode is found in the coordinates that gives, and the two
steps repeat until they agree. The mode is never reported: it only places and scales the sampler's axes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import expit, logit

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.stan.density import LogDensity
from discrim_assets.police_stops.threshold.signals import SIGNALS, Family
from discrim_assets.police_stops.threshold.surfaces import Neighbourhood, changes, surface_tables

PROGRAM = "threshold.stan"
SAMPLED = ("shared_raw", "shape_raw", "risk_raw", "cut_raw")
PLACING = (
    "sds",
    "cut_mean",
    "risk_coefficient",
    "shape_coefficient",
    "risk_effect",
    "shape_effect",
    "risk",
    "shape",
    "rates",
    "risk_precision",
    "shape_precision",
)
_START_RADIUS = 3.0
_START_SD = 0.4
_LEAST_SD = 0.15  # of the patch tabulated for a cell
_GREATEST_SD = 0.9
_LEAST_DAMPING = 1e-3
_SD_LINEAR_RANGE = 0.15  # a standard deviation is linear in its coordinate up to about this size
_SD_SOFTNESS = 0.3
_SHAPE_BEND = 0.7
_SHAPE_BEND_AT = 1.5  # λ of about 3
_ROUNDS = 5
_STEPS = 150  # of L-BFGS in a round
_SETTLED = 0.5  # standard deviations
_DEPTHS = range(3, 21)


@dataclass(frozen=True)
class _Point:
    """Where the likelihood is tabulated: `values` are those of the Stan program's variables there."""

    near: Neighbourhood
    values: dict[str, np.ndarray]
    spread: np.ndarray


def coordinates_at_mode(model: dict[str, Any], family: Family) -> dict[str, Any]:
    """`model` with coordinates added: the whole data of the Stan program."""
    point = _first_guess(model, family)
    for _ in range(_ROUNDS):
        data = _coordinates(model, family, point)
        density = LogDensity(PROGRAM, data)
        if (found := density.mode(np.zeros(density.size), _STEPS)) is None:
            break
        raw, values = found[0], _levelled(model, found[1])
        spread = point.spread @ _whitening(density, raw, _is_mapped(model))
        data |= {"centre": values["shared"], "spread": spread}
        last = point.near
        point = _point_at(model, values, spread, data["shape_bend"])
        if _distance(point.near, last) < _SETTLED:
            break
    return data


def coordinates_from_draws(
    model: dict[str, Any], family: Family, draws: dict[str, np.ndarray]
) -> dict[str, Any]:
    """Coordinates placed on an earlier run's draws of `PLACING`, which beat the mode if it is skewed."""
    pooled = _levelled(model, {name: draws[name].reshape(-1, draws[name].shape[2]) for name in PLACING})
    mean = {name: values.mean(axis=0) for name, values in pooled.items()}
    near = _neighbourhood(model, mean, pooled["shape"].std(axis=0))
    data = _coordinates(model, family, _Point(near, mean, np.empty(0)))
    # Undo the first step of the Stan program, which the new tables have changed.
    risk, shape = (
        pooled[f"{name}_coefficient"] @ model["design"].T
        + (model["has_effect"] * mean[f"{name}_effect"])[model["unit"] - 1]
        for name in ("risk", "shape")
    )
    ridge, gap, log_noise = changes(data, risk, shape)
    stretch = np.exp(log_noise @ data["noise_follows"].T / 2)
    cut_means = pooled["cut_mean"][:, : model["T"]] - data["cut_mean_centre"] + gap @ data["cut_follows"].T
    shared = np.hstack(
        [
            pooled["risk_coefficient"] - ridge @ data["risk_follows"].T,
            _shape_coordinate(pooled["shape_coefficient"], data["shape_bend"]),
            cut_means / stretch[:, : model["T"]] if model["T"] else cut_means,
            _sd_coordinate(pooled["sds"] / np.pad(stretch, ((0, 0), (0, model["U"])), constant_values=1)),
        ]
    )
    spread = _matrix_power(np.cov(shared.T), _is_mapped(model), 0.5, 1e-8)
    return data | {"centre": shared.mean(axis=0), "spread": spread}


def random_starts(
    data: dict[str, Any], radius: float = _START_RADIUS
) -> Callable[[np.random.Generator], dict[str, np.ndarray]]:
    """By default they are more spread out than the posterior, so that R-hat can see a failure to mix."""
    density = LogDensity(PROGRAM, data)
    edges = np.cumsum([len(data["centre"]), data["D"], data["D"]])

    def start(rng: np.random.Generator) -> dict[str, np.ndarray]:
        point = rng.uniform(-radius, radius, density.size)
        for _ in range(20):  # far out, a rate can round to 0 or 1
            if np.isfinite(density(point)[0]):
                return dict(zip(SAMPLED, np.split(point, edges), strict=True))
            point *= 0.7
        raise NotApplicable(
            "The sampler found no starting point: these search and hit rates lie far outside what the "
            "model's priors allow. Check the counts, or choose another model."
        )

    return start


def _levelled(model: dict[str, Any], values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Under vague priors, the coordinates count the units' average shape effect with the coefficients."""
    if not model["U"]:
        return values
    average = np.average(values["shape_effect"], -1, 1 - model["is_reference"], keepdims=True)
    return values | {
        "shape_effect": values["shape_effect"] - average,
        "shape_coefficient": values["shape_coefficient"] + average,
    }


def _sd_coordinate(sd: np.ndarray) -> np.ndarray:
    angle = np.arcsinh(np.maximum(sd, 1e-12) / _SD_LINEAR_RANGE)
    return angle + _SD_SOFTNESS * np.log(-np.expm1(-angle / _SD_SOFTNESS))


def _shape_coordinate(coefficient: np.ndarray, bend: float) -> np.ndarray:
    """Newton's method, which cannot overshoot the inverse of a concave function from below."""
    coordinate = coefficient
    for _ in range(8):
        past = coordinate - _SHAPE_BEND_AT
        short = coefficient - coordinate + bend * np.logaddexp(0, past)
        coordinate = coordinate + short / (1 - bend * expit(past))
    return coordinate


def _distance(one: Neighbourhood, other: Neighbourhood) -> float:
    """The largest move of any cell, in its standard deviations."""
    moves = [(one.shape - other.shape) / one.shape_sd, np.log(one.shape_sd / other.shape_sd)]
    return float(np.abs(moves).max())


def _smoothed(successes: np.ndarray, trials: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Rates with two events added at the group's own rate."""
    pooled = ((np.bincount(group, successes) + 0.5) / (np.bincount(group, trials) + 1))[group]
    added = 2 / np.minimum(pooled, 1 - pooled)
    return (successes + added * pooled) / (trials + added)


def _first_guess(model: dict[str, Any], family: Family) -> _Point:
    """One shape for all cells, and the risk at which each group's hits add up."""
    signal = SIGNALS[family]
    group = model["group"] - 1
    ones = np.ones(model["N"])
    search_rate = _smoothed(model["searches"], model["stops"], group)
    hit_rate = _smoothed(model["hits"], model["searches"], group)
    # A beta spreads its tail over about 1 / λ, which has to fit below the hit rate.
    shape = ones * (np.log(max(2.5, 0.7 / hit_rate.mean())) if family == "beta" else 0)
    typical_search, typical_hit = (
        np.bincount(group, rate) / np.bincount(group) for rate in (search_rate, hit_rate)
    )
    # Mean risk lies between the hits per stop and the hit rate.
    phi = np.geomspace(typical_search * typical_hit, typical_hit, 30)[1:-1]
    start = np.exp(shape[:1])
    misses = signal.rates(phi, start, signal.quantile(phi, start, typical_search))[1] - typical_hit
    risk = logit(phi[np.abs(misses).argmin(axis=0), np.arange(model["R"])])[group]
    coefficients = [
        mean + _following(model, which, 1e4 * ones, 1e-3) @ (target - model["design"] @ mean)
        for which, (mean, target) in enumerate(zip(model["coefficient_mean"], (risk, shape), strict=True))
    ]
    cut_means = _group_averages(model, ones) @ signal.quantile(expit(risk), np.exp(shape), search_rate)
    values = {
        "risk_coefficient": coefficients[0],
        "shape_coefficient": coefficients[1],
        "cut_mean": cut_means,
        "sds": np.full(model["S"] + model["U"], _START_SD),
        "risk_effect": np.zeros(model["D"]),
        "shape_effect": np.zeros(model["D"]),
    }
    near = Neighbourhood(risk, shape, _START_SD * ones, _START_SD * ones, 0.01 * ones, search_rate, hit_rate)
    return _Point(near, values, 0.1 * np.diag(_is_mapped(model)))


def _point_at(
    model: dict[str, Any], values: dict[str, np.ndarray], spread: np.ndarray, bend: float
) -> _Point:
    own = (model["has_effect"] / values["shape_precision"])[model["unit"] - 1]
    slope = 1 - bend * expit(values["past_bend"])
    shared = ((model["design"] * slope @ spread[model["P"] : 2 * model["P"]]) ** 2).sum(axis=1)
    return _Point(_neighbourhood(model, values, np.sqrt(own + shared)), values, spread)


def _neighbourhood(
    model: dict[str, Any], values: dict[str, np.ndarray], shape_sd: np.ndarray
) -> Neighbourhood:
    unit = model["unit"] - 1
    search_rate, hit_rate = np.split(values["rates"], 2)
    risk_sd = np.sqrt((model["has_effect"] / values["risk_precision"])[unit] + _LEAST_SD**2)
    risk_sd, shape_sd = np.clip([risk_sd, shape_sd], _LEAST_SD, _GREATEST_SD)
    # Shared moves follow the ridge; a unit's own follow it as far as its hits outweigh its prior.
    own_share = np.minimum((model["has_effect"] / values["shape_precision"])[unit] / shape_sd**2, 1)
    hit_precision = np.bincount(unit, model["searches"] * hit_rate * (1 - hit_rate))[unit] + 1
    damping = _LEAST_DAMPING + own_share**2 / (hit_precision * _unit_sd(model, values) ** 2)
    return Neighbourhood(values["risk"], values["shape"], risk_sd, shape_sd, damping, search_rate, hit_rate)


def _unit_sd(model: dict[str, Any], values: dict[str, np.ndarray]) -> float:
    return float(values["sds"][model["S"]] if model["U"] else model["unit_scale"][0])


def _coordinates(model: dict[str, Any], family: Family, point: _Point) -> dict[str, Any]:
    unit = model["unit"] - 1
    group = model["group"] - 1
    values = point.values
    tables = surface_tables(SIGNALS[family], model, point.near)
    slots = np.ones((model["D"], model["R"]), int)
    used = np.zeros((model["D"], model["R"]))
    slots[unit, group] = np.arange(model["N"]) + 1
    used[unit, group] = model["has_effect"][unit]
    cut_sd = values["sds"][group if model["S"] > 1 else 0]
    weight = 1 / (cut_sd**2 + np.exp(tables["noise_level"][:, 0]))
    shares = (np.arange(model["S"])[:, None] == group % model["S"]) * weight
    bend = _SHAPE_BEND if family == "beta" and model["U"] else 0.0
    coefficients = values["risk_coefficient"], _shape_coordinate(values["shape_coefficient"], bend)
    miss_by_risk = tables["miss_surface"][1, :, 0] * tables["per_risk"]
    return {
        **model,
        **tables,
        "depth": _depth(point.near) if family == "beta" else 1,
        "slots": slots.ravel(order="F"),
        "used": used,
        "risk_effect_centre": values["risk_effect"],
        "shape_effect_centre": values["shape_effect"],
        "risk_follows": _following(model, 0, miss_by_risk**2, _unit_sd(model, values)),
        "cut_follows": _group_averages(model, weight),
        "cut_mean_centre": values["cut_mean"][: model["T"]],
        "noise_follows": shares / shares.sum(axis=1, keepdims=True),
        "sd_linear_range": _SD_LINEAR_RANGE,
        "sd_softness": _SD_SOFTNESS,
        "shape_bend": bend,
        "shape_bend_at": _SHAPE_BEND_AT,
        "centre": np.concatenate([*coefficients, np.zeros(model["T"]), _sd_coordinate(values["sds"])]),
        "spread": point.spread,
    }


def _depth(near: Neighbourhood) -> int:
    """The fewest levels of the continued fraction at which hardly a cell needs the slow built-in function."""
    phi = expit(near.risk + near.risk_sd)
    total = np.exp(near.shape + 2 * near.shape_sd)
    t = expit(SIGNALS["beta"].quantile(phi, total, near.search_rate))
    a = phi * total
    b = (1 - phi) * total
    for depth in _DEPTHS:
        slack = (a + depth) * (total + depth) * t / (a + 2 * depth + 1)
        even = a + 2 * depth - slack
        for m in reversed(range(depth)):
            inner = (m + 1) * (b - m - 1) / even
            odd = (a + 2 * m + 1) / t + inner
            outer = (a + m) * (total + m) / odd
            slack = slack * inner * outer / (even * odd)
            even = a + 2 * m - outer
        if np.mean(np.abs(slack / even) > 2e-7 * near.search_rate) < 0.03:
            break
    return depth


def _following(model: dict[str, Any], which: int, precision: np.ndarray, unit_sd: float) -> np.ndarray:
    """Generalised least squares with random unit effects: from cell values to coefficients, (P, N)."""
    unit = model["unit"] - 1
    design = model["design"]
    weighted = design * precision[:, None]
    totals = np.zeros((model["D"], model["P"]))
    np.add.at(totals, unit, weighted)
    absorbed = model["has_effect"] / (np.bincount(unit, precision) + unit_sd**-2)
    weighted -= (totals * absorbed[:, None])[unit] * precision[:, None]
    return np.linalg.solve(weighted.T @ design + np.diag(model["coefficient_sd"][which] ** -2), weighted.T)


def _group_averages(model: dict[str, Any], weight: np.ndarray) -> np.ndarray:
    weights = (np.arange(model["T"])[:, None] == model["group"] - 1) * weight
    return weights / weights.sum(axis=1, keepdims=True)


def _is_mapped(model: dict[str, Any]) -> np.ndarray:
    """The shared coordinates that `spread` acts on. Under vague priors the program scales the rest itself."""
    is_tight = not model["U"]
    sizes = [model["P"], model["P"], model["T"], model["S"] + model["U"]]
    return np.repeat([is_tight, True, is_tight, True], sizes)


def _matrix_power(matrix: np.ndarray, is_mapped: np.ndarray, power: float, floor: float) -> np.ndarray:
    """Of a symmetric matrix's mapped rows and columns, with zeros elsewhere."""
    block = np.ix_(is_mapped, is_mapped)
    values, vectors = np.linalg.eigh(matrix[block])
    result = np.zeros_like(matrix)
    result[block] = (vectors * np.maximum(np.abs(values), floor) ** power) @ vectors.T
    return result


def _whitening(density: LogDensity, mode: np.ndarray, is_mapped: np.ndarray) -> np.ndarray:
    """The inverse square root of the curvature in the shared parameters."""
    return _matrix_power(density.curvature(mode, len(is_mapped)), is_mapped, -0.5, 1e-2)
