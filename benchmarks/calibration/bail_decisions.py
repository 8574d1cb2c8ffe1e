"""Benches of judges with a known disparate impact, most of them outside the paper's model.

A race-blind judge releases people of equal misconduct potential at the same rate in both groups, so the
impact is exactly zero however far apart the groups' risks are.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, logit, ndtr

from benchmarks.calibration.designs import Design, Trial, as_results
from discrim_assets import Results
from discrim_assets.bail_decisions.data.judges import rates_from_rows
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.data.sample import Rules, apply_rules
from discrim_assets.bail_decisions.estimands import ESTIMANDS
from discrim_assets.bail_decisions.models.band import LENIENT_BOUNDS
from discrim_assets.bail_decisions.models.fit import fit_rates
from discrim_assets.bail_decisions.models.hierarchical.model import PUBLISHED
from discrim_assets.bail_decisions.models.judge_rates import estimate_rates
from discrim_assets.bail_decisions.models.mean_risk import LOCAL_LINEAR, Curve
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.bail_decisions.results.estimates import table_rows
from discrim_assets.bail_decisions.study import BailOptions, Words

RUNS = 200
JUDGES = 268
GROUPS = ("White", "Black")
_FIRST_SHARE = 0.48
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
    usual: float = 1.06,
) -> Bench:
    """`skill_slope` is the change in log signal quality per standard deviation of leniency."""
    leniency = rng.standard_normal(judges)
    quality = np.exp(0.15 + skill_slope * leniency + 0.15 * rng.standard_normal(judges))
    threshold = usual + spread * leniency
    released = signal(quality * (threshold - np.array([[0], [1]])))
    return np.array(risks)[:, None], np.stack([released, released], axis=1)


def unequal_bench(rng: np.random.Generator, impact: float) -> Bench:
    risk, released = blind_bench(rng, (0.39, 0.44))
    return risk, np.clip(released - np.array([[0], [impact]]), 0, 1)


def offsetting_bench(rng: np.random.Generator, gap: float) -> Bench:
    """The second group loses `gap` among those who would offend, and gains as much in all among the rest."""
    risk, released = blind_bench(rng, (0.32, 0.38))
    overall = (np.array([_FIRST_SHARE, 1 - _FIRST_SHARE]) @ risk).item()
    released[:, 1] -= gap * np.array([[-overall / (1 - overall)], [1]])
    return risk, np.clip(released, 0, 1)


def divided_bench(rng: np.random.Generator) -> Bench:
    """Judges' own impacts follow their leniency, with a spread of 4 points and a mean near zero."""
    risk, released = blind_bench(rng, (0.3, 0.4))
    leniency = released.mean(axis=(0, 1))
    released[:, 1] += 0.04 * (leniency - leniency.mean()) / leniency.std()
    return risk, np.clip(released, 0, 1)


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
    return {"disparate_impact": round(float(impact), 10)}


def judges_trial(
    rng: np.random.Generator,
    draw_bench: Callable[[np.random.Generator], Bench],
    first_share: float = _FIRST_SHARE,
    sorting: float = 0,
    cancels: bool = False,
) -> Trial:
    """A row per judge and group, counted from caseloads like the paper's: 2,200 on average, and uneven.

    `sorting` is the change in the first group's log odds per standard deviation of a judge's skill. If the
    impact `cancels`, what these caseloads leave of it is taken out among those who would offend.
    """
    bench = draw_bench(rng)
    risk, (without, with_) = bench
    judges = without.shape[1]
    caseloads = 100 + rng.gamma(1.5, 1400, judges).astype(int)
    skill = stats.zscore(without[0] - with_[0])
    first = rng.binomial(caseloads, expit(logit(first_share) + sorting * skill)).clip(1, caseloads - 1)
    cases = np.stack([first, caseloads - first])
    if cancels:
        with_[1] += _truth(bench, cases)["disparate_impact"] * cases.sum() / (cases.sum(axis=1) @ risk)
    risky = rng.binomial(cases, risk)
    offended = rng.binomial(risky, with_)
    released = offended + rng.binomial(cases - risky, without)
    columns = {"judge": np.tile(np.arange(judges), 2), "group": np.repeat(GROUPS, judges)}
    for name, count, of in (("release", released, cases), ("misconduct", offended, released)):
        padded = (count + 0.5) / (of + 1)
        columns[f"{name}_rate"] = (count / np.maximum(of, 1)).ravel()
        columns[f"{name}_se"] = np.sqrt(padded * (1 - padded) / np.maximum(of, 1)).ravel()
    data = pd.DataFrame(columns).assign(cases=cases.ravel())
    return Trial(data, {"layout": "judges", **_roles(data), **_OPTIONS}, _truth(bench, cases))


def equal_risks(rng: np.random.Generator, gap: float = 0.0) -> Trial:
    """The groups differ only in their judges, and in that the second is released less often by `gap`."""
    risk, released = blind_bench(rng, (0.3, 0.3), spread=0.3, skill_slope=-0.25, judges=30)
    trial = judges_trial(
        rng, lambda _: (risk, gap + (1 - gap) * released - np.array([[0], [gap]])), sorting=1
    )
    return replace(trial, truth={"release_gap": gap})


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


def dated_trial(
    rng: np.random.Generator,
    drift: tuple[float, float] = (0, 0),
    term: int = 1,
    impact: float = 0,
    unknown: tuple[float, float] = (0, 0),
) -> Trial:
    """A row for each of 120,000 cases, before 120 judges who each sit for `term` of six years.

    Later judges are more lenient, and each group's risk moves by its `drift` over the years. The outcome is
    `unknown` for that share of each group's offenders, and for no one else.
    """
    _, released = blind_bench(rng, (0, 0), judges=120)
    released = released[..., np.argsort(released.mean(axis=(0, 1)) + rng.normal(0, 0.02, 120))]
    judge = rng.integers(120, size=120_000)
    year = judge * (7 - term) // 120 + rng.integers(term, size=len(judge))
    group = (rng.random(len(judge)) > _FIRST_SHARE).astype(int)
    risk = np.array([0.3, 0.4])[group] + np.array(drift)[group] * (year / 5 - 0.5)
    is_risky = rng.random(len(judge)) < risk
    is_released = rng.random(len(judge)) < released[is_risky.astype(int), group, judge] - impact * group
    is_lost = is_risky & (rng.random(len(judge)) < np.array(unknown)[group])
    data = pd.DataFrame({"judge": judge, "group": pd.Categorical.from_codes(group, pd.Index(GROUPS))})
    data["released"] = is_released
    data["misconduct"] = np.where(is_released & ~is_lost, is_risky, np.nan)
    data["date"] = (np.datetime64("2015") + year).astype("datetime64[s]")
    return Trial(data, {"layout": "cases", **_roles(data), **_OPTIONS}, {"disparate_impact": impact})


def _judged(rates: JudgeRates, seed: int) -> Results:
    fit = fit_rates(rates, BailOptions(**_OPTIONS, seed=seed), curves=[Curve(LOCAL_LINEAR)])
    return as_results(table_rows(fit, DesignCaveats((), ())), ESTIMANDS)


def _from_rates(trial: Trial, seed: int) -> Results:
    return _judged(rates_from_rows(trial.data.astype({"judge": "str"}), GROUPS, None), seed)


def _from_cases(trial: Trial, seed: int) -> Results:
    """Without the test of random assignment, whose failure could only widen the interval."""
    cases = trial.data.assign(person=np.arange(len(trial.data)))
    cases["cell"] = pd.factorize(cases["date"])[0] if "date" in cases else 0
    kept = apply_rules(cases, GROUPS, Rules(), Words())
    return _judged(estimate_rates(kept.frame, GROUPS), seed)


def _design(
    name: str, draw_bench: Callable[[np.random.Generator], Bench], breaks: str = "", **caseloads: Any
) -> Design:
    draw = partial(judges_trial, draw_bench=draw_bench, **caseloads)
    return Design(name, draw, RUNS, (LENIENT_BOUNDS, LOCAL_LINEAR), breaks=breaks, shortcut=_from_rates)


def _case_design(name: str, draw: Callable[[np.random.Generator], Trial]) -> Design:
    return Design(name, draw, RUNS, shortcut=_from_cases)


DESIGNS = [
    _design("Race-blind, risks of 10% and 20%", partial(blind_bench, risks=(0.1, 0.2))),
    _design("Race-blind, judges alike", partial(blind_bench, risks=(0.3, 0.45), spread=0.03)),
    _design("Race-blind, logistic signals", partial(blind_bench, risks=(0.25, 0.4), signal=_logistic)),
    _design("Race-blind, the lenient more skilled", partial(blind_bench, risks=(0.25, 0.4), skill_slope=0.1)),
    _design(
        "Race-blind, the lenient less skilled", partial(blind_bench, risks=(0.25, 0.4), skill_slope=-0.1)
    ),
    _design(
        "Race-blind, the lenient far less skilled", partial(blind_bench, risks=(0.25, 0.4), skill_slope=-0.25)
    ),
    _design(
        "Race-blind, the lenient hardly skilled",
        partial(blind_bench, risks=(0.3, 0.5), spread=0.3, skill_slope=-0.5),
    ),
    _design("Race-blind, risks of 3% and 40%", partial(blind_bench, risks=(0.03, 0.4))),
    _design(
        "Race-blind, almost all released", partial(blind_bench, risks=(0.25, 0.4), usual=2.2, spread=0.3)
    ),
    _design("Race-blind, four judges", partial(blind_bench, risks=(0.25, 0.4), judges=4)),
    _design("Race-blind, a group of 3%", partial(blind_bench, risks=(0.25, 0.4)), first_share=0.97),
    _design(
        "Race-blind, the groups before judges of different skill",
        partial(blind_bench, risks=(0.25, 0.4)),
        sorting=1,
    ),
    _case_design("Race-blind, two minority cases per judge", thin_trial),
    _case_design(
        "Race-blind, judges of different years, risk falling", partial(dated_trial, drift=(-0.15, -0.15))
    ),
    _case_design(
        "Race-blind, overlapping terms, one group's risk rising", partial(dated_trial, drift=(0, 0.2), term=3)
    ),
    _case_design(
        "Race-blind, half of one group's misconduct unknown", partial(dated_trial, term=6, unknown=(0, 0.5))
    ),
    Design("Equal risks, before 30 judges of different leniency", equal_risks, RUNS, shortcut=_from_rates),
    Design("The same, and a gap of 2 points", partial(equal_risks, gap=0.02), RUNS, shortcut=_from_rates),
    _design("Beta-distributed risk", beta_bench),
    _design("The paper's judges", papers_bench),
    _design("An impact of 2.5 points", partial(unequal_bench, impact=0.025)),
    _design("An impact of 1.5 points", partial(unequal_bench, impact=0.015)),
    _case_design(
        "An impact of 4 points, judges of different years",
        partial(dated_trial, drift=(0.1, 0.1), impact=0.04),
    ),
    _design("Lenient judges favour one group, and strict ones the other", divided_bench, cancels=True),
    _design("Gaps of 4 and −2 points that cancel", partial(offsetting_bench, gap=0.04), cancels=True),
    _design(
        "Gaps of 7 and −4 points that cancel", partial(offsetting_bench, gap=0.074), "the band", cancels=True
    ),
    _design(
        "Gaps of 11 and −6 points that cancel", partial(offsetting_bench, gap=0.11), "the band", cancels=True
    ),
]
