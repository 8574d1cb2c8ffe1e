"""Series and panels with trends, lasting shocks and few treated units, with no effect and a 10% cut."""

from collections.abc import Callable, Iterator
from dataclasses import asdict, replace
from datetime import date
from functools import partial

import numpy as np
import pandas as pd

from benchmarks.calibration import policy_designs as more
from benchmarks.calibration.designs import HEADLINE, Design, Trial, as_results
from benchmarks.calibration.policy_designs import shocks
from discrim_assets import Results
from discrim_assets.platform.conclusions.verdicts import as_headlines
from discrim_assets.speeding_penalties.estimands import ESTIMANDS
from discrim_assets.speeding_penalties.models.headline import find_effect
from discrim_assets.speeding_penalties.models.plan import EFFECT, Plan

RUNS = 400
CUT = float(np.log(0.9))
Path = Callable[[np.random.Generator, np.ndarray], np.ndarray]


# The log rate without the policy, given the months counted from zero.
_PATHS: dict[str, Path] = {
    "Flat": lambda rng, t: shocks(rng, t.shape, 0.03),
    "Falling 3% a year": lambda rng, t: shocks(rng, t.shape, 0.03) - 0.03 * t / 12,
    "Curved": lambda rng, t: shocks(rng, t.shape, 0.03) + 0.3 * np.exp(-3 * t / len(t)),
    "Autocorrelated": lambda rng, t: shocks(rng, t.shape, 0.04, 0.7),
    "Random walk": lambda rng, t: shocks(rng, t.shape, 0.02, 1),
}


def _s_curve(rng: np.random.Generator, t: np.ndarray) -> np.ndarray:
    return shocks(rng, t.shape, 0.03) - 0.2 / (1 + np.exp(5 - 10 * t / len(t)))


def series(rng: np.random.Generator, path: Path, months: int, effect: float, events: float = 1000) -> Trial:
    """One seasonal series, with the policy somewhere in its middle third."""
    t = np.arange(months)
    start = rng.integers(months // 3, 2 * months // 3 + 1)
    dates = pd.date_range("2010-01-01", periods=months, freq="MS")
    index = path(rng, t) + 0.15 * np.sin(2 * np.pi * t / 12) + effect * (t >= start)
    data = pd.DataFrame({"date": dates, "exposure": 1e6, "events": rng.poisson(events * np.exp(index))})
    return Trial(data, {"policy_date": dates[start].date()}, {EFFECT: effect})


def panel(
    rng: np.random.Generator, treated: int, months: int, effect: float, others: int = 30, drift: float = 0
) -> Trial:
    """Units differ in size and noise, wander apart, and adopt on up to three dates.

    Treated units are half as noisy again as the rest, and `drift` is their own trend per year.
    """
    units = treated + others
    t = np.arange(months)
    is_treated = np.arange(units)[:, None] < treated
    starts = rng.choice([months // 3, months // 2, 2 * months // 3], (units, 1))
    policy = is_treated & (t >= starts)
    exposure = np.round(4e5 * rng.lognormal(0, 0.7, (units, 1)))
    own = shocks(rng, (units, months), 0.025, 0.6) + shocks(rng, (units, months), 0.004, 1)
    own *= rng.lognormal(0, 0.3, (units, 1)) * np.where(is_treated, 1.5, 1)
    shared = shocks(rng, t.shape, 0.03, 1) + 0.15 * np.sin(2 * np.pi * t / 12)
    index = rng.normal(0, 0.3, (units, 1)) + shared + own + drift * is_treated * t / 12 + effect * policy
    data = pd.DataFrame(
        {
            "unit": np.repeat(np.arange(units), months),
            "date": np.tile(pd.date_range("2010-01-01", periods=months, freq="MS"), units),
            "policy": policy.ravel(),
            "exposure": np.repeat(exposure, months),
            "events": rng.poisson(exposure / 400 * np.exp(index)).ravel(),
        }
    )
    return Trial(data, {"columns": {name: name for name in data}}, {EFFECT: effect})


def _designs() -> Iterator[Design]:
    draws: dict[str, Callable[..., Trial]] = {}
    for months in (48, 120):
        for name, path in _PATHS.items():
            draws[f"{name}, {months} months"] = partial(series, path=path, months=months)
    for months in (48, 120):
        for treated in (1, 5, 25):
            draws[f"Panel, {treated} treated, {months} months"] = partial(
                panel, treated=treated, months=months
            )
    for name, draw in draws.items():
        yield Design(name, partial(draw, effect=0), RUNS)
        yield Design(f"{name}, 10% cut", partial(draw, effect=CUT), RUNS)
    hard = {
        "Two events a month": partial(series, path=_PATHS["Falling 3% a year"], events=2),
        "Panel, 1 treated and 1 comparison": partial(panel, treated=1, others=1),
        "Panel, 10 treated and 2 comparisons": partial(panel, treated=10, others=2),
        "Panel, 1 treated, drifting 3% a year": partial(panel, treated=1, drift=-0.03),
        "Panel, 25 treated, drifting 3% a year": partial(panel, treated=25, drift=-0.03),
    }
    for name, draw in hard.items():
        breaks = "parallel trends" if "drifting" in name else ""
        yield Design(f"{name}, 48 months", partial(draw, months=48, effect=0), RUNS, breaks=breaks)
    gradual = partial(series, path=_s_curve, months=120, effect=0)
    yield Design("A gradual 18% fall around the date, 120 months", gradual, RUNS, breaks="no other change")


def _stated_designs() -> Iterator[Design]:
    """Those in which the way that the policy was set matters, each with the cut whose power is measured."""
    draws: dict[str, tuple[Callable[..., Trial], int]] = {
        "Regional laws, 10 of 30 states": (partial(more.regional_laws, treated=10, others=20), 10),
        "Regional laws, 2 of 22 states": (partial(more.regional_laws, treated=2, others=20), 10),
        "Resorts, 10 towns, 3 earlier years": (partial(more.resorts, treated=10, years=3), 10),
        "Resorts, 10 towns, 1 earlier year": (partial(more.resorts, treated=10, years=1), 10),
        "Resorts, 1 town, 3 earlier years": (partial(more.resorts, treated=1, years=3), 20),
        "Resorts, summer and winter": (partial(more.resorts, treated=10, years=3, has_winter=True), 10),
        "Sites with the worst record": (partial(more.chosen_sites, rule="record"), 30),
        "Sites with the worst last year": (partial(more.chosen_sites, rule="last year"), 30),
        "Sites with the worst record, of unequal size": (
            partial(more.chosen_sites, rule="record", unevenness=0.7),
            30,
        ),
        "Sites with the worst record, 3 treated": (partial(more.chosen_sites, rule="record", treated=3), 50),
        "Sites with the worst true rate": (partial(more.chosen_sites, rule="true rate"), 30),
        "Four fixed controls, 20 against 12": (partial(more.with_traits, treated=20, others=12), 10),
        "Four fixed controls, 1 against 12": (partial(more.with_traits, treated=1, others=12), 20),
        "On and off by the week, one series": (partial(more.switching_series, length=7), 10),
        "On and off by the quarter, one series": (partial(more.switching_series, length=90), 10),
        "On and off, all of 20 units": (partial(more.switching_panel, treated=20, others=0), 10),
        "On and off, 2 of 12 units": (partial(more.switching_panel, treated=2, others=10), 10),
    }
    for name, (draw, cut) in draws.items():
        yield Design(name, partial(draw, effect=0), RUNS)
        yield Design(f"{name}, {cut}% cut", partial(draw, effect=float(np.log1p(-cut / 100))), RUNS)


def _real_designs() -> Iterator[Design]:
    shapes = {
        "1 against 1, 6 years": {"treated": 1, "others": 1, "years": 6},
        "1 against 1": {"treated": 1, "others": 1},
        "1 against the rest": {"treated": 1},
        "8 against the rest": {"treated": 8},
    }
    for name, real in more.REAL_PANELS.items():
        for shape, dials in shapes.items() if real.file.exists() else ():
            yield Design(f"Real {name}, {shape}", partial(more.real_placebo, real=real, **dials), RUNS)
    if more.COUNTIES.file.exists():
        yield Design("Real county employment, 7 of 16 states", more.false_state_laws, RUNS)


def _from_cells(trial: Trial, seed: int) -> Results:
    data = trial.data.rename(columns={"events": "events:all", "outcome": "events:all"})
    is_panel = "unit" in data
    is_daily = data["date"].nunique() > 365
    plan = Plan(
        trial.arguments.get("policy_date", date.min),
        tuple(trial.arguments.get("columns", {}).get("controls", ())),
        seasonality=() if is_panel else ("month", "weekday") if is_daily else ("month",),
        is_count="events" in trial.data,
        has_comparison=is_panel,
    )
    found = find_effect(data if plan.is_count else data.assign(exposure=1.0), plan, is_whole=False).headline
    rows = pd.DataFrame([asdict(found.effect) | {"caveats": found.caveats}])
    rows = rows.assign(estimand=EFFECT, model=HEADLINE, group=None)
    return as_results(as_headlines(rows, [True]), ESTIMANDS)


DESIGNS = tuple(
    replace(design, shortcut=_from_cells) for design in (*_designs(), *_stated_designs(), *_real_designs())
)
