"""Benches of judges with a known disparate impact, most of them outside the paper's model.

A race-blind judge releases people of equal misconduct potential at the same rate in both groups, so the
impact is exactly zero however far apart the groups' risks are.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr

from benchmarks.calibration.designs import Design, Trial, as_results
from discrim_assets import Results
from discrim_assets.bail_decisions.data.judges import rates_from_rows
from discrim_assets.bail_decisions.estimands import ESTIMANDS
from discrim_assets.bail_decisions.models.fit import fit_rates
from discrim_assets.bail_decisions.models.hierarchical.model import PUBLISHED
from discrim_assets.bail_decisions.models.lenient import LENIENT_BOUNDS
from discrim_assets.bail_decisions.models.mean_risk import LOCAL_LINEAR, Curve
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.bail_decisions.results.estimates import table_rows
from discrim_assets.bail_decisions.study import BailOptions

RUNS = 200
JUDGES = 268
GROUPS = ("White", "Black")
_OPTIONS = {"reference_group": GROUPS[0], "bootstrap_draws": 100, "builds": []}
# Mean risks (group, 1), and release rates (misconduct potential, group, judge).
Bench = tuple[np.ndarray, np.ndarray]


def _roles(data: pd.DataFrame) -> dict[str, dict[str, str]]:
    return {"columns": {name: name for name in data}}


def _logistic(values: np.ndarray) -> np.ndarray:
    return expit(1.7 * values)


def blind_bench(
    rng: np.random.Generator,
    risks: tuple[float, float],
    spread: float = 0.15,
    signal: Callable[[np.ndarray], np.ndarray] = ndtr,
    skill_slope: float = 0,
    judges: int = JUDGES,
) -> Bench:
    """`skill_slope` is the change in log signal quality per standard deviation of leniency."""
    leniency = rng.standard_normal(judges)
    quality = np.exp(0.15 + skill_slope * leniency + 0.15 * rng.standard_normal(judges))
    threshold = 1.06 + spread * leniency
    released = signal(quality * (threshold - np.array([[0], [1]])))
    return np.array(risks)[:, None], np.stack([released, released], axis=1)


def unequal_bench(rng: np.random.Generator, impact: float) -> Bench:
    risk, released = blind_bench(rng, (0.39, 0.44))
    return risk, np.clip(released - np.array([[0], [impact]]), 0, 1)


def papers_bench(rng: np.random.Generator) -> Bench:
    judges = PUBLISHED.judges(rng.standard_normal((4, JUDGES)))
    return judges.risk, np.stack(judges.released)


def beta_bench(rng: np.random.Generator) -> Bench:
    """Judges see each person's risk with noise, and use one cut-off for all. The impact is not zero."""
    means = np.array([[0.2], [0.26]])
    risk = stats.beta.ppf((np.arange(200) + 0.5) / 200, 5 * means, 5 * (1 - means))
    cut = rng.normal(0.42, 0.06, JUDGES)
    noise = 0.2 * np.exp(0.15 * rng.standard_normal(JUDGES))
    chance = ndtr((cut - risk[..., None]) / noise)
    released = [np.einsum("gp,gpj->gj", w / w.sum(axis=1, keepdims=True), chance) for w in (1 - risk, risk)]
    return risk.mean(axis=1, keepdims=True), np.stack(released)


def _truth(bench: Bench, cases: np.ndarray) -> dict[str, float]:
    risk, released = bench
    overall = (cases.sum(axis=1) @ risk / cases.sum()).item()
    without, with_ = released[:, 0] - released[:, 1]
    impact = np.average((1 - overall) * without + overall * with_, weights=cases.sum(axis=0))
    return {"disparate_impact": float(impact)}


def judges_trial(rng: np.random.Generator, draw_bench: Callable[[np.random.Generator], Bench]) -> Trial:
    """A row per judge and group, counted from caseloads like the paper's: 2,200 on average, and uneven."""
    bench = draw_bench(rng)
    risk, (without, with_) = bench
    caseloads = 100 + rng.gamma(1.5, 1400, JUDGES).astype(int)
    first = rng.binomial(caseloads, 0.48)
    cases = np.stack([first, caseloads - first])
    risky = rng.binomial(cases, risk)
    offended = rng.binomial(risky, with_)
    released = offended + rng.binomial(cases - risky, without)
    columns = {"judge": np.tile(np.arange(JUDGES), 2), "group": np.repeat(GROUPS, JUDGES)}
    for name, count, of in (("release", released, cases), ("misconduct", offended, released)):
        padded = (count + 0.5) / (of + 1)
        columns[f"{name}_rate"] = (count / np.maximum(of, 1)).ravel()
        columns[f"{name}_se"] = np.sqrt(padded * (1 - padded) / np.maximum(of, 1)).ravel()
    data = pd.DataFrame(columns).assign(cases=cases.ravel())
    return Trial(data, {"layout": "judges", **_roles(data), **_OPTIONS}, _truth(bench, cases))


def thin_trial(rng: np.random.Generator) -> Trial:
    """A row per case. Each of 150 race-blind judges has about 40 cases of one group and 2 of the other."""
    risk, released = blind_bench(rng, (0.2, 0.3), spread=0.3, judges=150)
    judge = rng.integers(150, size=6300)
    group = (rng.random(len(judge)) < 2 / 42).astype(int)
    is_risky = rng.random(len(judge)) < risk[group, 0]
    is_released = rng.random(len(judge)) < released[is_risky.astype(int), group, judge]
    data = pd.DataFrame({"judge": judge, "group": np.array(GROUPS)[group], "released": is_released})
    data["misconduct"] = np.where(is_released, is_risky, np.nan)
    return Trial(data, {"layout": "cases", **_roles(data), **_OPTIONS}, {"disparate_impact": 0.0})


def _from_rates(trial: Trial, seed: int) -> Results:
    rates = rates_from_rows(trial.data.astype({"judge": "str"}), GROUPS, None)
    fit = fit_rates(rates, BailOptions(**_OPTIONS, seed=seed), curves=[Curve(LOCAL_LINEAR)])
    return as_results(table_rows(fit, DesignCaveats((), ())), ESTIMANDS)


def _design(name: str, draw_bench: Callable[[np.random.Generator], Bench], breaks: str = "") -> Design:
    draw = partial(judges_trial, draw_bench=draw_bench)
    return Design(name, draw, RUNS, (LENIENT_BOUNDS, LOCAL_LINEAR), breaks=breaks, shortcut=_from_rates)


DESIGNS = [
    _design("Race-blind, risks of 10% and 20%", partial(blind_bench, risks=(0.1, 0.2))),
    _design("Race-blind, judges alike", partial(blind_bench, risks=(0.3, 0.45), spread=0.03)),
    _design("Race-blind, logistic signals", partial(blind_bench, risks=(0.25, 0.4), signal=_logistic)),
    _design("Race-blind, the lenient more skilled", partial(blind_bench, risks=(0.25, 0.4), skill_slope=0.1)),
    _design(
        "Race-blind, the lenient less skilled", partial(blind_bench, risks=(0.25, 0.4), skill_slope=-0.1)
    ),
    Design("Race-blind, two minority cases per judge", thin_trial, RUNS, beside=(LOCAL_LINEAR,)),
    _design("Beta-distributed risk", beta_bench),
    _design("The paper's judges", papers_bench),
    _design("An impact of 2.5 points", partial(unequal_bench, impact=0.025)),
    _design(
        "Race-blind, the lenient far less skilled", partial(blind_bench, risks=(0.25, 0.4), skill_slope=-0.25)
    ),
    _design(
        "Race-blind, the lenient hardly skilled",
        partial(blind_bench, risks=(0.3, 0.5), spread=0.3, skill_slope=-0.5),
        breaks="the riskiness of the detained",
    ),
]
