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
from discrim_assets import InputError, Results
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
    if cells.obstacle:
        raise InputError(cells.obstacle)  # which counts as withheld
    fits = [fit_model(cells, model, options, is_refit=False) for model in options.models]
    return as_results(estimate_rows(Analyses(thresholds=aggregates(fits)), (), options), ESTIMANDS)


def _stops_by_officers(
    rng: np.random.Generator, groups: list[str], units: int, stops: int, spread: float
) -> pd.DataFrame:
    """Twelve officers a unit. With `spread`, two or three make most stops, and each has a beat and habits.

    An officer treats all groups alike. The columns that begin with `chance` hold what the officer would give.
    """
    officers = 12 * units
    workload = rng.lognormal(0, 1.5 * spread, officers)
    officer = rng.choice(officers, stops, p=workload / workload.sum())
    beats = rng.normal(0, 0.7 * spread, (officers, len(groups))) - 0.4 * np.arange(len(groups))
    group = (beats[officer] + rng.gumbel(size=(stops, len(groups)))).argmax(axis=1)
    risk = rng.choice(_COMMON_RISK.quantiles(), stops)
    threshold = THRESHOLD * rng.lognormal(0, 0.35 * spread, officers)
    searched = risk > threshold[officer]
    is_above = _COMMON_RISK.quantiles() > threshold[:, None]
    arrests = expit(rng.normal(-2.5, 0.6 * spread, officers))[officer]
    return pd.DataFrame(
        {
            "unit": officer // 12,
            "officer": officer,
            "group": np.array(groups)[group],
            "searched": searched,
            "hit": searched & (rng.random(stops) < risk),
            "arrest": rng.random(stops) < arrests,
            "chance_of_search": is_above.mean(axis=1)[officer],
            "chance_of_hit": np.where(
                searched, ((is_above @ _COMMON_RISK.quantiles()) / is_above.sum(axis=1))[officer], np.nan
            ),
            "chance_of_arrest": arrests,
        }
    )


def _with_mandatory_searches(rng: np.random.Generator, stops: pd.DataFrame) -> pd.DataFrame:
    """Of the stops with no chosen search, 1% of the reference group's get one anyway, and 6% of others'."""
    share = np.where(stops["group"] == REFERENCE, 0.01, 0.06)
    is_mandatory = ~stops["searched"] & (rng.random(len(stops)) < share)
    return stops.assign(
        basis=np.select([stops["searched"], is_mandatory], ["Consent", "Incident to arrest"], ""),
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
    return _trial(stops, "searched hit basis", {"search_rate_gap": 0, "hit_rate_gap": 0})


def _true_gap(stops: pd.DataFrame, chance: str) -> float:
    """Among these officers' stops, within units, with Mantel and Haenszel's weights."""
    cells = stops.groupby(["unit", "group"])[chance].agg(["mean", "count"]).unstack().dropna()
    weights = cells["count"].prod(axis=1) / cells["count"].sum(axis=1)
    return float(np.average(cells["mean"][REFERENCE] - cells["mean"]["Black"], weights=weights))


def few_officers(rng: np.random.Generator, units: int, roles: str) -> Trial:
    """A few officers make most of each unit's stops, so the department has gaps that no officer has."""
    stops = _stops_by_officers(rng, [REFERENCE, "Black"], units, 15_000, spread=1)
    chances = {"search_rate_gap": "search", "hit_rate_gap": "hit", "outcome_gap": "arrest"}
    truth = {estimand: _true_gap(stops, f"chance_of_{what}") for estimand, what in chances.items()}
    truth |= {"within_officer_gap": 0.0} if "officer" in roles else {}
    return _trial(stops, f"searched hit outcomes {roles}", truth)


def shifts_and_beats(rng: np.random.Generator, odds: float = 1.0, size: int = 12_000) -> Trial:
    """Forty officers work their own hours, which the file shows, on their own beats, which it does not.

    Both decide whom they meet. They differ in how often they search, and all search Black drivers at 1.5
    times the odds. Officer 0 stops them, and searches them, at `odds` times what the others would.
    """
    officers = 40
    workload = np.append(2, rng.lognormal(0, 0.8, officers - 1))
    officer = rng.choice(officers, size, p=workload / workload.sum())
    hour = (rng.integers(0, 24, officers)[officer] + rng.integers(0, 8, size)) % 24
    is_night = (hour >= 21) | (hour < 4)
    bias = np.log(odds) * (officer == 0)
    is_black = rng.logistic(size=size) < -1.3 + 1.2 * is_night + rng.normal(0, 0.2, officers)[officer] + bias
    keenness = -2.8 + 0.7 * is_night + rng.normal(0, 0.6, officers)[officer]
    stops = pd.DataFrame(
        {
            "officer": officer,
            "time": [f"{one:02}:30" for one in hour],
            "group": np.where(is_black, "Black", REFERENCE),
            "searched": rng.logistic(size=size) < keenness + (np.log(1.5) + bias) * is_black,
        }
    )
    return _trial(stops, "officer time searched", {}, show_names=True)


def _flagged(estimand: str, officer: str | None = None) -> Callable[[Results], bool]:
    def is_flagged(results: Results) -> bool:
        rows = results.estimates[results.estimates["estimand"] == estimand]
        if officer is None:
            return bool(rows["verdict"].isin(["positive", "negative"]).any())
        return bool((rows.loc[rows["officer"] == officer, "verdict"] == "negative").any())

    return is_flagged


def biased_officers(rng: np.random.Generator, gap: float) -> Trial:
    """Every officer searches Black drivers more, by the same amount."""
    stops = _stops_by_officers(rng, [REFERENCE, "Black"], 1, 15_000, spread=1)
    searched = rng.random(len(stops)) < stops["chance_of_search"] + gap * (stops["group"] == "Black")
    return _trial(stops.assign(searched=searched), "officer searched", {"within_officer_gap": -gap})


def reform(rng: np.random.Generator, later_gap: float) -> Trial:
    """A reform cuts searches by two thirds. The gap was 4 points before it."""
    size = 12_000
    date = pd.Timestamp("2022-01-01") + pd.to_timedelta(rng.integers(0, 730, size), "D")
    is_later = date >= "2023-03-01"
    is_black = rng.random(size) < 0.25 + 0.1 * is_later
    chance = np.where(is_later, 0.03 + later_gap * is_black, 0.09 + 0.04 * is_black)
    stops = pd.DataFrame({"date": date, "group": np.where(is_black, "Black", REFERENCE)})
    truth = {"gap_change": 0.04 - later_gap}
    return _trial(
        stops.assign(searched=rng.random(size) < chance), "date searched", truth, change_date="2023-03-01"
    )


def reasons_by_hour(rng: np.random.Generator, gap: float = 0.0) -> Trial:
    """Faulty lights are seen at night, when one group is stopped more. Nobody is searched."""
    size = 6000
    hour = rng.integers(1, 24, size)
    is_night = (hour >= 20) | (hour < 5)
    is_black = rng.random(size) < 0.2 + 0.3 * is_night
    is_lights = rng.random(size) < 0.05 + 0.3 * is_night + gap * is_black
    others = ["Speed"] if gap else ["Speed", "Signal", "Plates", "Phone"]
    stops = pd.DataFrame(
        {
            "time": [f"{one:02}:30" for one in hour],
            "group": np.where(is_black, "Black", REFERENCE),
            "reason": np.where(is_lights, "Lights", rng.choice(others, size)),
            "searched": False,
        }
    )
    return _trial(stops, "time reason searched", {} if gap else {"reason_gap": 0})


def _lights_are_found(results: Results) -> bool:
    rows = results.estimates.query("estimand == 'reason_gap' and reason == 'Lights'")
    return bool((rows["verdict"] == "negative").any())


def keen_units(rng: np.random.Generator, hit_gap: float = 0.0) -> Trial:
    """In six units, everyone is searched more and less carefully at night, when one group is stopped more."""
    size = 24_000
    hour = rng.integers(1, 24, size)
    is_night = hour >= 18
    searched = rng.random(size) < 0.05 + 0.25 * is_night
    unit = rng.integers(0, 6, size)
    is_black = rng.random(size) < 0.15 + 0.5 * is_night
    stops = pd.DataFrame(
        {
            "unit": unit,
            "time": [f"{one:02}:30" for one in hour],
            "group": np.where(is_black, "Black", REFERENCE),
            "searched": searched,
            "hit": searched & (rng.random(size) < 0.55 - 0.4 * is_night - hit_gap * is_black),
        }
    )
    return _trial(stops, "unit time searched hit", {"search_rate_gap": 0, "hit_rate_gap": hit_gap})


def small_areas(rng: np.random.Generator, ratio: float = 1.0) -> Trial:
    """Most areas have so few Black residents that none is stopped. The residents come as a benchmark."""
    cells = pd.MultiIndex.from_product([range(300), [REFERENCE, "Black"]], names=["unit", "group"])
    people = cells.to_frame(index=False).assign(size=rng.lognormal(np.tile([7.3, 3.3], 300), 0.7).round())
    stopped = rng.poisson(0.01 * people["size"] * np.tile([1, ratio], 300))
    stops = people.loc[people.index.repeat(stopped), ["unit", "group"]]
    return _trial(stops, "unit", {"stop_rate_gap": 0.01 * (1 - ratio)}, benchmark=people)


def thresholds_of_few_officers(rng: np.random.Generator) -> Trial:
    """Both faults at once, in data that the threshold test can be fitted to."""
    stops = _stops_by_officers(rng, [REFERENCE, "Black", "Hispanic"], 10, 60_000, spread=1)
    roles = "unit searched hit basis"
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
    counts = cells.to_frame(index=False).assign(stops=stops, population=population)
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
    return Trial(
        stops, {"columns": {name: name for name in stops}}, {"search_rate_gap": -gap, "gap_change": 0}
    )


_OFFICERS = ("officer_share_gap", "officer_search_gap")
_ANY_OFFICER = {f"`{name}`, for any officer": _flagged(name) for name in _OFFICERS}
_THE_OFFICER = {f"`{name}`, for that officer": _flagged(name, "0") for name in _OFFICERS}
DESIGNS = [
    *(
        Design(
            f"Thresholds: {shape} risk",
            partial(other_family, shape=shape),
            200 if shape == "heavy-tailed" else 100,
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
    Design("Rates: few officers, named", partial(few_officers, units=1, roles="officer"), 200),
    Design("Rates: few officers, unnamed, in 8 units", partial(few_officers, units=8, roles="unit"), 200),
    Design("Rates: each unit searches more at night", keen_units, 400, events=_ROBUST | _ROBUST_UNITS),
    Design("Rates: such units, and hit rates 5 points apart", partial(keen_units, hit_gap=0.05), 40),
    Design("Rates: searches follow the hour and year", keen_nights, 100, ("benchmark",)),
    Design("Rates: the hour and year, and a gap of 2 points", partial(keen_nights, gap=0.02), 40),
    Design("Officers: each has a gap of 2 points", partial(biased_officers, gap=0.02), 100),
    Design("Officers: different shifts and beats", shifts_and_beats, 200, events=_ANY_OFFICER),
    Design(
        "Officers: one has four times the odds",
        partial(shifts_and_beats, odds=4),
        100,
        events=_THE_OFFICER,
        are_events_right=True,
    ),
    Design("Change: a reform leaves the gap as it was", partial(reform, later_gap=0.04), 100),
    Design("Change: a reform ends a gap of 4 points", partial(reform, later_gap=0), 100),
    Design("Reasons: they follow the hour", reasons_by_hour, 100, ("raw",)),
    Design(
        "Reasons: a gap of 4 points",
        partial(reasons_by_hour, gap=0.04),
        100,
        events={"`reason_gap`, for that reason": _lights_are_found},
        are_events_right=True,
    ),
    Design("Outcomes: groups differ in circumstances", circumstances, 200, ("raw",)),
    Design("Outcomes: a gap of 4 points", partial(circumstances, gap=0.04), 200),
    Design("Residents: people stopped repeatedly", repeated_stops, 200),
    Design("Residents: areas where nobody is stopped", small_areas, 200),
    Design("Residents: such areas, and a ratio of 1.5", partial(small_areas, ratio=1.5), 100),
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
