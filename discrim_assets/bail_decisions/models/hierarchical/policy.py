"""Counterfactuals: where the disparate impact comes from, and what targeting judges could remove."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models.hierarchical.distance import LOWER, UPPER, Moments
from discrim_assets.bail_decisions.models.hierarchical.model import Hyperparameters, Judges, quadrature
from discrim_assets.bail_decisions.models.hierarchical.posteriors import posterior_modes, whitening
from discrim_assets.stats.threads import one_thread

SCENARIOS = {
    "baseline": (False, False),
    "no_bias": (True, False),
    "equal_quality": (False, True),
    "both": (True, True),
}
_TOP_SHARE = 0.2


def decompose(model: Hyperparameters, shares: np.ndarray) -> pd.DataFrame:
    """Means across judges when one group (`changed`: 0 or 1) is given the other's treatment."""
    nodes, weights = quadrature()
    rows = []
    with one_thread():
        for changed in (1, 0):
            for scenario, (bias, quality) in SCENARIOS.items():
                judges = model.judges(nodes).equalised(changed, bias, quality)
                row = {"impact": judges.impact(shares) @ weights, "bias": judges.bias @ weights}
                for name, values in (
                    ("release", judges.rates[0]),
                    ("marginal_risk", judges.marginal_risk),
                    ("signal_quality", judges.quality),
                ):
                    row[f"{name}_reference"], row[f"{name}_other"] = values @ weights
                rows.append({"changed": changed, "scenario": scenario, **row})
    return pd.DataFrame(rows)


@dataclass(frozen=True)
class Policies:
    """`results` has the mean and the spread across judges of each true measure, averaged over the runs."""

    results: pd.DataFrame
    runs: int
    is_refitted: bool


def _refits(model: Hyperparameters, moments: Moments, observed: np.ndarray) -> Iterator[Hyperparameters]:
    """Every run inverts the same moment function near the same point, so one Jacobian starts them all."""
    from scipy.optimize import lsq_linear

    centre = model.values[moments.free]
    lower = LOWER[moments.free]
    upper = UPPER[moments.free]
    simulated = moments.simulated(centre)
    scale = simulated.std(axis=0)
    first = moments.jacobian(centre) / scale[:, None]
    for target in moments.of(observed):
        free = centre
        slopes = first
        miss = (target - simulated.mean(axis=0)) / scale
        for _ in range(20):
            step = lsq_linear(slopes, miss, (lower - free, upper - free), method="bvls").x
            if np.linalg.norm(slopes @ step) < 0.02:
                break
            free = np.clip(free + step, lower, upper)
            previous = miss
            miss = (target - moments.expected(free)) / scale
            direction = first.T @ (first @ step)  # Broyden's update, in the metric of the moments
            slopes = slopes + np.outer(previous - miss - slopes @ step, direction) / (direction @ step)
        else:
            free = moments.solve(target, centre, scale)[0]
        yield moments.expand(free)


def _closing_shift(judges: Judges, target: Callable[[Judges], np.ndarray], is_raised: bool) -> np.ndarray:
    """The change in one group's threshold that brings each judge's target to zero, by bisection."""
    sign = np.sign(target(judges))
    moves_other = (sign > 0) == is_raised
    direction = np.stack([~moves_other, moves_other], axis=-2) * (1 if is_raised else -1)
    low = np.zeros_like(sign)
    high = np.ones_like(sign)
    for _ in range(20):  # over u / (1 − u), so that no shift is out of reach
        middle = (low + high) / 2
        shift = direction * (middle / (1 - middle))[..., None, :]
        is_short = sign * target(replace(judges, threshold=judges.threshold + shift)) > 0
        low = np.where(is_short, middle, low)
        high = np.where(is_short, high, middle)
    return shift


def simulate_policies(
    model: Hyperparameters, rates: JudgeRates, runs: int, seed: int, refit_sets: int | None = None
) -> Policies:
    """Each run draws judges and their estimates, and acts on the posteriors.

    With `refit_sets` it refits first.
    """
    with one_thread():
        rng = np.random.default_rng([seed, 3])
        truth = model.judges(rng.standard_normal((runs, 4, len(rates.judges))))
        observed = np.concatenate(truth.rates, axis=1) + rates.noise(rng, runs)
        models = [model] * runs
        if refit_sets:
            models = list(_refits(model, Moments(rates, "baseline", refit_sets, seed), observed))
        whiten = whitening(rates)
        each = [
            fitted.judges(posterior_modes(fitted, values, whiten, tolerance=1e-3).normals)
            for fitted, values in zip(models, observed, strict=True)
        ]
    believed = Judges(
        *(np.stack([getattr(one, name) for one in each]) for name in ("risk", "threshold", "quality"))
    )
    measures: dict[str, Callable[[Judges], np.ndarray]] = {
        "impact": lambda judges: judges.impact(rates.shares),
        "gap": lambda judges: judges.gap,
        "bias": lambda judges: judges.bias,
    }
    shifts = {("all", "baseline"): np.zeros(1)}
    for name in ("impact", "gap"):
        # The top fifth lies in the direction of the average disparity, whichever group is the reference.
        size = measures[name](believed) * np.sign(measures[name](truth).mean())
        is_top = size > np.quantile(size, 1 - _TOP_SHARE, axis=-1, keepdims=True)
        for action in ("raise", "lower"):
            shift = _closing_shift(believed, measures[name], action == "raise")
            shifts |= {
                ("all", f"{name}_{action}"): shift,
                ("top_fifth", f"{name}_{action}"): shift * is_top[:, None],
            }
    rows = []
    for (treated, policy), shift in shifts.items():
        for name, measure in measures.items():
            values = measure(replace(truth, threshold=truth.threshold + shift))
            rows.append((treated, policy, name, values.mean(), values.std(axis=-1).mean()))
    return Policies(
        pd.DataFrame(rows, columns=["treated", "policy", "measure", "mean", "sd"]), runs, bool(refit_sets)
    )
