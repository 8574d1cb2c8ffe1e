"""The veil-of-darkness test of the decision to stop (Grogger and Ridgeway 2006; Pierson et al. 2020).

If officers see a driver's group less well after dark, a group stopped because of it makes up less of the
stops after dark than in daylight at the same clock time.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import stdtrit

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats, with_caveats
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.police_stops.data.sample import unit_names
from discrim_assets.police_stops.study import Darkness
from discrim_assets.stats.covariance import cluster_covariance
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.logit import fit_logit
from discrim_assets.stats.multiple_testing import adjust_p_values

ALL_YEAR = "darkness"
CHECKED = "darkness_checked"
MODELS = {
    CHECKED: "All year, checked against the seasons",
    ALL_YEAR: "All year",
    "darkness_by_season": "Within each half-month of the year",
    "darkness_by_unit": "All year, with a clock curve for each unit",
    "darkness_clock_change": "Within 30 days of a clock change",
}
_SPLINE_DEGREES = 6
_DAYS_AROUND_CHANGE = 30
_FEWEST_STOPS = 30
_FEWEST_DAYS = 30
_FEWEST_STOPS_IN_CHECK = 5  # a check can only take a verdict away, so it is run on much less
_FEWEST_DAYS_IN_CHECK = 15
_CHECKS = ("darkness_by_season", "darkness_clock_change")
_FALSE_DISCOVERY_RATE = 0.05
_TOO_FEW = (
    f"The veil-of-darkness test needs {_FEWEST_STOPS} stops of each group in daylight and in darkness at the "
    f"same clock times, over at least {_FEWEST_DAYS} days."
)
_SEASONAL = Caveat(
    "seasonal",
    "The change after dark appears over the whole year, but not clearly once the seasons are allowed for. "
    "Who is on the road in each season could explain it.",
)
_UNCONFIRMED = Caveat(
    "unconfirmed",
    "The change after dark appears over the whole year, but there are too few evening stops to tell it from "
    "a seasonal change in who is on the road. More years of records would settle it.",
)
_NO_CLOCK_CHANGE = Caveat(
    "no_clock_change",
    "There are too few evening stops around a change of the clocks to check this result there, so a "
    "seasonal change in who is on the road cannot be fully ruled out.",
)


def why_no_darkness_test(settings: Darkness | None, has_times: bool, has_positions: bool) -> str | None:
    """What the test lacks, or None if it can run."""
    if not has_times:
        return "The veil-of-darkness test needs each stop's date and time."
    if settings is None or (settings.latitude is None and not has_positions):
        position = "" if has_positions else ", latitude and longitude"
        return f"The veil-of-darkness test needs [options.darkness] timezone{position}."
    return None


def sun_times(latitude: float, longitude: float, days: list[date], zone: ZoneInfo) -> pd.DataFrame:
    """Sunset and the end of civil twilight, in minutes on the local clock.

    Days without a dusk are left out.
    """
    from astral import Observer, sun

    observer = Observer(latitude, longitude)
    rows = []
    for day in days:
        with suppress(ValueError):
            moments = (sun.sunset(observer, day, zone), sun.dusk(observer, day, tzinfo=zone))
            rows.append((day, *(60 * m.hour + m.minute + m.second / 60 for m in moments)))
    table = pd.DataFrame(rows, columns=["date", "sunset", "dusk"]).query("sunset < dusk")
    if table.empty or table["sunset"].median() < 14 * 60:
        raise InputError(
            f"At latitude {latitude} and longitude {longitude} the sun does not set in the evening in "
            f"{zone}. Check [options.darkness]; longitudes west of Greenwich are negative."
        )
    return table.assign(earliest_dusk=table["dusk"].min(), latest_dusk=table["dusk"].max())


def _clock_changes(days: list[date], zone: ZoneInfo) -> dict[date, str]:
    """For each day near a clock change, the day of that change."""
    offsets = [datetime.combine(day, time(12), zone).utcoffset() for day in days]
    changes = [day for day, now, before in zip(days[1:], offsets[1:], offsets, strict=False) if now != before]
    reach = range(-_DAYS_AROUND_CHANGE, _DAYS_AROUND_CHANGE)
    return {change + timedelta(shift): change.isoformat() for change in changes for shift in reach}


def evening_stops(rows: BulkTable, settings: Darkness) -> pd.DataFrame:
    """The stops at clock times that are light on some days and dark on others, counted by kind."""
    zone = ZoneInfo(settings.timezone)
    with Database(sample=rows) as database:
        places = database.frame(
            "select concat_ws('/', geography, unit) as place, coalesce(min(geography), '') as geography, "
            "median(latitude) as latitude, median(longitude) as longitude from sample group by 1"
        )
        position = ["latitude", "longitude"]
        # A unit without a position borrows that of the others in its geography.
        places[position] = places[position].fillna(places.groupby("geography")[position].transform("median"))
        if settings.latitude is not None:
            places[position] = [settings.latitude, settings.longitude]
        places[position] = (
            places[position] * 10
        ).round() / 10  # moves dusk by seconds, and saves most of the work
        days = [day.date() for day in database.frame("select distinct date from sample").dropna()["date"]]
        years = {day.year for day in days}  # so that one mistyped year does not add centuries of sunsets
        days = [min(days) + timedelta(shift) for shift in range((max(days) - min(days)).days + 1)]
        days = [day for day in days if day.year in years]
        sun = pd.concat(
            sun_times(north, east, days, zone).assign(latitude=north, longitude=east)
            for north, east in places[position].dropna().drop_duplicates().to_numpy()
        )
        database.register("places", places)
        database.register(
            "sun", sun.assign(clock_change=sun["date"].map(_clock_changes(days, zone)).astype("str"))
        )
        database.run("police_stops/evening_stops.sql")
        return database.frame("from evening_stops").astype({"geography": "str", "unit": "str"})


def _dummies(labels: pd.Series) -> sparse.csr_array:
    codes, _ = pd.factorize(labels)
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), codes)))


def natural_spline(clock: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """A basis, constant included, with knots at the quantiles of the stops' clock times."""
    from scipy.interpolate import CubicSpline

    shares = np.linspace(0, 1, _SPLINE_DEGREES + 1)
    knots = np.unique(np.quantile(clock, shares, weights=weights, method="inverted_cdf"))
    if len(knots) < 2:
        return np.ones((len(clock), 1))
    return CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(clock)


def _design(stops: pd.DataFrame, model: str) -> sparse.csr_array:
    """Darkness comes last, so that it is the column dropped if the others explain it."""
    spline = natural_spline(stops["clock"].to_numpy(), stops["stops"].to_numpy())
    places = _dummies(stops["place"])
    blocks = [places, spline]
    if model == "darkness_by_unit":
        blocks = [places.multiply(column[:, None]) for column in spline.T]
    if model == "darkness_clock_change":
        blocks.append(_dummies(stops["clock_change"]))
    if model == "darkness_by_season":
        blocks.append(_dummies(2 * stops["date"].dt.month + (stops["date"].dt.day > 15)))
    return sparse.hstack(
        [sparse.csr_array(b) for b in (*blocks, stops[["is_dark"]].to_numpy(float))], format="csr"
    )


def _darkness_effect(stops: pd.DataFrame, group: str, model: str) -> Estimate | None:
    """Errors are clustered by date, since darkness at a clock time varies only between dates."""
    if model == "darkness_clock_change":
        stops = stops.dropna(subset="clock_change")
    trials = stops["stops"].to_numpy(float)
    is_group = (stops["group"] == group).to_numpy()
    fewest = np.bincount(2 * is_group + stops["is_dark"].to_numpy(bool), trials, minlength=4).min()
    days = stops["date"].nunique()
    needed = (
        (_FEWEST_STOPS_IN_CHECK, _FEWEST_DAYS_IN_CHECK) if model in _CHECKS else (_FEWEST_STOPS, _FEWEST_DAYS)
    )
    if fewest < needed[0] or days < needed[1]:
        return None
    design = _design(stops, model)
    events = trials * is_group
    fit = fit_logit(design, events, trials)
    if not fit.converged or np.isnan(fit.std_errors[-1]):
        return None
    influence = (design @ fit.covariance[:, -1]) * (events - trials * fit.predict(design))
    variance = cluster_covariance(influence[:, None], stops["date"]).item()
    return Estimate.student(fit.coefficients[-1], np.sqrt(variance), days - 1, round(trials.sum()))


def _checked(effects: Mapping[str, Estimate]) -> dict[str, Any]:
    """The all-year effect, whose sign stands only if each check of the seasons finds the same one.

    The all-year model has chosen the direction, so a check is a one-sided test at 5%. If the seasons fool
    that model, a check that they do not fool still passes only one time in twenty. The interval takes in each
    check's one-sided limits.
    """
    all_year = effects[ALL_YEAR]
    row: dict[str, Any] = {**all_year.measures(), "p_value": all_year.p_value(), "n": all_year.n}
    checks = [effects[model] for model in _CHECKS if model in effects]
    for check in checks:
        margin = stdtrit(check.df, 0.95) * check.std_error
        row["lower"] = min(row["lower"], check.estimate - margin)
        row["upper"] = max(row["upper"], check.estimate + margin)
        below = check.p_value("lower")
        row["p_value"] = max(row["p_value"], below if all_year.estimate < 0 else 1 - below)
    doubt = None
    if all_year.sign != 0 and row["lower"] <= 0 <= row["upper"]:
        is_contradicted = any(not check.lower < all_year.estimate < check.upper for check in checks)
        doubt = _SEASONAL if is_contradicted else _UNCONFIRMED
    caveats = gather_caveats(doubt, None if "darkness_clock_change" in effects else _NO_CLOCK_CHANGE)
    return row | {"std_error": np.nan, CAVEATS: caveats}


def _effects(evening: pd.DataFrame, group: str, reference: str, models: Sequence[str]) -> dict[str, Estimate]:
    """Those of the all-year model and of `models` that the stops allow; none without the first."""
    pair = evening[evening["group"].isin([reference, group])]
    effects = {}
    for model in (ALL_YEAR, *models):
        effect = _darkness_effect(pair, group, model)
        if effect and np.isfinite(effect.lower):
            effects[model] = effect
        elif model == ALL_YEAR:
            break
    return effects


def veil_of_darkness(evening: pd.DataFrame, reference: str) -> pd.DataFrame:
    """The change after dark in the log odds that a stopped driver is of the group. Negative suggests bias."""
    models = [*_CHECKS, *(["darkness_by_unit"] if evening["place"].nunique() > 1 else [])]
    rows = []
    for group in sorted(set(evening["group"]) - {reference}):
        if effects := _effects(evening, group, reference, models):
            checked = _checked(effects)
            checked[CAVEATS] = tuple(caveat.about(group) for caveat in checked[CAVEATS])
            rows.append({"group": group, "model": CHECKED, **checked})
        rows += [
            {"group": group, "model": model, **effect.measures(), "p_value": effect.p_value(), "n": effect.n}
            for model, effect in effects.items()
        ]
    if not rows:
        raise NotApplicable(_TOO_FEW)
    return with_caveats(pd.DataFrame(rows))


def darkness_in_units(evening: pd.DataFrame, reference: str) -> pd.DataFrame:
    """The checked effect for each unit and group with enough stops, from that unit's stops alone.

    `sign` marks the discoveries at a false discovery rate of 5%, over all units and groups together.
    """
    named = evening.assign(unit=unit_names(evening)).dropna(subset="unit")
    if named["unit"].nunique() < 2:
        raise NotApplicable("This compares units, and fewer than two made stops in the evening.")
    rows = []
    for unit, own in named.groupby("unit"):
        for group in sorted(set(own["group"]) - {reference}):
            if effects := _effects(own, group, reference, _CHECKS):
                all_year = {f"all_year_{name}": value for name, value in effects[ALL_YEAR].measures().items()}
                has_change = {"has_clock_change": "darkness_clock_change" in effects}
                rows.append({"unit": unit, "group": group, **_checked(effects), **all_year, **has_change})
    if not rows:
        raise NotApplicable(f"{_TOO_FEW} No single unit has that.")
    units = pd.DataFrame(rows).drop(columns=[CAVEATS, "std_error"])
    adjusted = adjust_p_values(units["p_value"], "false_discovery")
    sign = np.sign(units["estimate"]).astype(int) * (adjusted < _FALSE_DISCOVERY_RATE)
    return units.assign(adjusted_p_value=adjusted, sign=sign)
