"""Designs for the police tests. No design takes its risk from a threshold model's own family."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import get_args
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.calibration.designs import Design, Trial, as_results
from benchmarks.calibration.police_risk import REFERENCE, THRESHOLD, Risk, Shape, search_counts, varied_risks
from discrim_assets import Results
from discrim_assets.police_stops.data.threshold_cells import choose_cells
from discrim_assets.police_stops.estimands import ESTIMANDS
from discrim_assets.police_stops.models.darkness import sun_times
from discrim_assets.police_stops.models.rate_tests import AGAINST, FAVOURS
from discrim_assets.police_stops.models.refits import fit_model
from discrim_assets.police_stops.models.summaries import aggregates
from discrim_assets.police_stops.results.estimates import Analyses, estimate_rows, robust_verdicts
from discrim_assets.police_stops.study import PoliceOptions

_FITS = {"reference_group": REFERENCE, "brief_fits": True, "sampler": {"chains": 2}}
_COUNTS = {"columns": {"hits": "hits"}, "layout": "counts"}
_PLACE = {"timezone": "America/New_York", "latitude": 41.4, "longitude": -72.1}
_COMMON_RISK = Risk(-3.0, 1.2)


def _robust_test_finds(*verdicts: str) -> Callable[[Results], bool]:
    return lambda results: bool(set(robust_verdicts(results.estimates).values()) & set(verdicts))


def _any_unit(*estimands: str) -> Callable[[Results], bool]:
    return lambda results: results.estimates.query(f"estimand in {list(estimands)}")["estimate"].sum() > 0


_ROBUST = {"robust outcome test": _robust_test_finds(AGAINST, FAVOURS)}
_ROBUST_UNITS = {
    "robust outcome test, in any unit": _any_unit("units_with_lower_bar", "units_with_higher_bar")
}


def other_family(rng: np.random.Generator, shape: Shape, gap: float = 0.0) -> Trial:
    """Three groups whose risks differ in mean and in spread."""
    counts = search_counts(rng, varied_risks(rng, shape), gap)
    return Trial(counts, _COUNTS | _FITS, {"threshold_gap": gap})


def thresholds_alone(trial: Trial, seed: int) -> Results:
    """The threshold rows that `analyze` gives for a table of counts."""
    options = PoliceOptions(seed=seed, **_FITS)
    cells = choose_cells(trial.data.assign(unknown_outcomes=0), REFERENCE, options.max_units)
    fits = [fit_model(cells, model, options, is_refit=False) for model in options.models]
    return as_results(estimate_rows(Analyses(thresholds=aggregates(fits)), (), options), ESTIMANDS)


def _stops_by_officers(
    rng: np.random.Generator, groups: list[str], units: int, stops: int, spread: float
) -> pd.DataFrame:
    """Twelve officers a unit. With `spread`, two or three make most stops, and each has a beat and habits.

    An officer treats all groups alike, and habits are unrelated to beats, so no gap is expected.
    """
    officers = 12 * units
    workload = rng.lognormal(0, 1.5 * spread, officers)
    officer = rng.choice(officers, stops, p=workload / workload.sum())
    beats = rng.normal(0, 0.7 * spread, (officers, len(groups))) - 0.4 * np.arange(len(groups))
    group = (beats[officer] + rng.gumbel(size=(stops, len(groups)))).argmax(axis=1)
    risk = rng.choice(_COMMON_RISK.quantiles(), stops)
    threshold = THRESHOLD * rng.lognormal(0, 0.35 * spread, officers)
    searched = risk > threshold[officer]
    return pd.DataFrame(
        {
            "unit": officer // 12,
            "officer": officer,
            "group": np.array(groups)[group],
            "searched": searched,
            "hit": searched & (rng.random(stops) < risk),
            "arrest": rng.random(stops) < expit(rng.normal(-2.5, 0.6 * spread, officers))[officer],
        }
    )


def _with_mandatory_searches(rng: np.random.Generator, stops: pd.DataFrame) -> pd.DataFrame:
    """Of the stops with no chosen search, 1% of the reference group's get one anyway, and 6% of others'."""
    share = np.where(stops["group"] == REFERENCE, 0.01, 0.06)
    is_mandatory = ~stops["searched"] & (rng.random(len(stops)) < share)
    return stops.assign(
        discretionary=stops["searched"],
        searched=stops["searched"] | is_mandatory,
        hit=stops["hit"] | (is_mandatory & (rng.random(len(stops)) < 0.05)),
    )


def _trial(stops: pd.DataFrame, roles: str, truth: Mapping[str, float], **options: object) -> Trial:
    columns = {role: "arrest" if role == "outcomes" else role for role in ["group", *roles.split()]}
    arguments = {"columns": columns, "layout": "stops", "reference_group": REFERENCE, **options}
    return Trial(stops[list(columns.values())], arguments, truth)


def mandatory_searches(rng: np.random.Generator) -> Trial:
    """Identical groups, but for the searches that officers do not choose."""
    stops = _with_mandatory_searches(rng, _stops_by_officers(rng, [REFERENCE, "Black"], 1, 8000, spread=0))
    return _trial(stops, "searched hit discretionary", {"search_rate_gap": 0, "hit_rate_gap": 0})


def few_officers(rng: np.random.Generator, units: int, roles: str) -> Trial:
    """A few officers make most of each unit's stops."""
    stops = _stops_by_officers(rng, [REFERENCE, "Black"], units, 15_000, spread=1)
    truth = dict.fromkeys(("search_rate_gap", "hit_rate_gap", "outcome_gap"), 0.0)
    return _trial(stops, f"searched hit outcomes {roles}", truth)


def thresholds_of_few_officers(rng: np.random.Generator) -> Trial:
    """Both faults at once, in data that the threshold test can be fitted to."""
    stops = _stops_by_officers(rng, [REFERENCE, "Black", "Hispanic"], 10, 60_000, spread=1)
    roles = "unit searched hit discretionary"
    return _trial(_with_mandatory_searches(rng, stops), roles, {"threshold_gap": 0}, **_FITS)


def circumstances(rng: np.random.Generator, gap: float = 0.0, size: int = 6000) -> Trial:
    """Groups differ in unit, reason and age, which decide arrests on a curve."""
    unit = rng.integers(0, 8, size)
    is_black = rng.random(size) < np.linspace(0.15, 0.55, 8)[unit]
    reason = rng.binomial(2, np.where(is_black, 0.5, 0.3))
    age = (16 + rng.gamma(2, np.where(is_black, 7, 10))).round()
    chance = expit(-3 + 0.15 * unit + 0.7 * reason + np.exp(-age / 15)) + gap * is_black
    group = np.where(is_black, "Black", REFERENCE)
    stops = pd.DataFrame({"unit": unit, "group": group, "reason": reason, "age": age})
    return _trial(
        stops.assign(arrest=rng.random(size) < chance), "unit reason age outcomes", {"outcome_gap": -gap}
    )


def repeated_stops(rng: np.random.Generator) -> Trial:
    """Equal stops per resident, but a few people in each unit are stopped again and again."""
    cells = pd.MultiIndex.from_product([range(12), [REFERENCE, "Black"]], names=["unit", "group"])
    population = rng.lognormal(np.tile([9.5, 8.3], 12), 0.6).round()
    expected = population * np.repeat(rng.lognormal(-2.5, 0.4, 12), 2)
    stops = 1 + rng.negative_binomial(expected / 7, 1 / 8)
    counts = cells.to_frame(index=False).assign(stops=stops, searches=stops // 20, population=population)
    arguments = {"columns": {"population": "population"}, "layout": "counts", "reference_group": REFERENCE}
    return Trial(counts, arguments, {"stop_rate_gap": 0})


@cache
def _two_years_of_sun() -> pd.DataFrame:
    days = list(pd.date_range("2022-01-01", "2023-12-31").date)
    return sun_times(41.4, -72.1, days, ZoneInfo("America/New_York"))


def evenings(rng: np.random.Generator, season: str, effect: float = 0.0, size: int = 12_000) -> Trial:
    """The mix of drivers follows the season: in a wave, or in a step on summer's early evenings alone."""
    days = _two_years_of_sun().iloc[rng.integers(0, len(_two_years_of_sun()), size)]
    date = pd.DatetimeIndex(days["date"])
    minute = rng.integers(16 * 60, 22 * 60, size)
    unit = rng.integers(0, 3, size)
    seasonal = {
        "wave": 0.3 * np.cos(2 * np.pi * (date.day_of_year.to_numpy() - 190) / 365),
        "step": 0.6 * (date.month.isin([6, 7, 8]) & (minute < 20 * 60)),
    }
    log_odds = -1 + 0.3 * unit + (minute - 1140) / 400 + seasonal[season]
    log_odds += effect * (minute >= days["dusk"].to_numpy())
    stops = pd.DataFrame(
        {
            "unit": unit,
            "group": np.where(rng.logistic(size=size) < log_odds, "Black", REFERENCE),
            "date": date,
            "time": pd.to_datetime(minute, unit="m").time,
        }
    )
    return _trial(stops, "unit date time", {"darkness_effect": effect}, darkness=_PLACE)


_MODELS = ("beta_paper", "fast_free")
_GAPS: list[tuple[int, Shape]] = [(4, "logit-normal"), (8, "logit-normal"), (8, "heavy-tailed")]
_DARK_UNITS = {
    "darkness, in any unit": _any_unit("units_with_fewer_after_dark", "units_with_more_after_dark")
}


def keen_nights(rng: np.random.Generator, gap: float = 0.0) -> Trial:
    """Everyone is searched alike at a given hour and year, and one group is stopped more on recent nights."""
    size = 12_000
    date = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 730, size), "D")
    hour = rng.integers(1, 24, size)
    is_keen = (hour >= 18) & (date.year == 2021)
    is_black = rng.random(size) < 0.2 + 0.4 * is_keen
    stops = pd.DataFrame({"date": date, "time": [f"{one:02}:30" for one in hour]})
    stops["group"] = np.where(is_black, "Black", REFERENCE)
    stops["searched"] = rng.random(size) < 0.06 + 0.12 * is_keen + gap * is_black
    return Trial(stops, {"columns": {name: name for name in stops}}, {"search_rate_gap": -gap})


DESIGNS = [
    *(
        Design(
            f"Thresholds: {shape} risk",
            partial(other_family, shape=shape),
            100,
            _MODELS,
            shortcut=thresholds_alone,
        )
        for shape in get_args(Shape)
    ),
    Design("Thresholds: few officers, and mandatory searches", thresholds_of_few_officers, 100),
    *(
        Design(
            f"Thresholds: a gap of {points} points{'' if shape == 'logit-normal' else f', {shape} risk'}",
            partial(other_family, shape=shape, gap=points / 100),
            100,
            shortcut=thresholds_alone,
        )
        for points, shape in _GAPS
    ),
    Design("Rates: mandatory searches", mandatory_searches, 200, ("outcome",), _ROBUST),
    Design("Rates: few officers, named", partial(few_officers, units=1, roles="officer"), 200, (), _ROBUST),
    Design(
        "Rates: few officers, unnamed, in 8 units",
        partial(few_officers, units=8, roles="unit"),
        200,
        ("benchmark_within_units",),
        _ROBUST | _ROBUST_UNITS,
    ),
    Design(
        "Rates: few officers, unnamed, in one unit",
        partial(few_officers, units=1, roles=""),
        200,
        events=_ROBUST,
        breaks="independent stops",
    ),
    Design("Rates: searches follow the hour and year", keen_nights, 100, ("benchmark",)),
    Design("Rates: the hour and year, and a gap of 2 points", partial(keen_nights, gap=0.02), 40),
    Design("Outcomes: groups differ in circumstances", circumstances, 200, ("raw",)),
    Design("Outcomes: a gap of 4 points", partial(circumstances, gap=0.04), 200),
    Design("Residents: people stopped repeatedly", repeated_stops, 200),
    Design(
        "Darkness: a seasonal wave in the mix",
        partial(evenings, season="wave"),
        200,
        ("darkness",),
        _DARK_UNITS,
    ),
    Design("Darkness: summer's early evenings differ", partial(evenings, season="step"), 200, ("darkness",)),
    Design("Darkness: an odds ratio of 0.7", partial(evenings, season="wave", effect=np.log(0.7)), 200),
]
