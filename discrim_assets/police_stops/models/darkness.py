"""The veil-of-darkness test of the decision to stop (Grogger and Ridgeway 2006; Pierson et al. 2020).

If officers see a driver's group less well after dark, a group stopped because of it makes up less of the
stops after dark than in daylight at the same clock time.
"""

from collections.abc import Iterator
from contextlib import suppress
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from scipy import sparse

from discrim_assets.platform.database import BulkTable, Database
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.police_stops.study import Darkness
from discrim_assets.stats.covariance import cluster_covariance
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.logit import fit_logit

MODELS = {
    "darkness": "All year",
    "darkness_by_unit": "All year, with a clock curve for each unit",
    "darkness_clock_change": "Within 30 days of a clock change",
}
_SPLINE_DEGREES = 6
_DAYS_AROUND_CHANGE = 30
_FEWEST_STOPS = 30
_FEWEST_DAYS = 30


def why_no_darkness_test(settings: Darkness | None, has_times: bool, has_positions: bool) -> str | None:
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
        return database.frame("from evening_stops")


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
    return sparse.hstack(
        [sparse.csr_array(b) for b in (*blocks, stops[["is_dark"]].to_numpy(float))], format="csr"
    )


def _darkness_effect(stops: pd.DataFrame, group: str, model: str) -> Iterator[dict[str, object]]:
    """Errors are clustered by date, since darkness at a clock time varies only between dates."""
    table = stops.pivot_table("stops", "group", "is_dark", "sum").fillna(0)
    days = stops["date"].nunique()
    if table.shape != (2, 2) or table.to_numpy().min() < _FEWEST_STOPS or days < _FEWEST_DAYS:
        return
    design = _design(stops, model)
    trials = stops["stops"].to_numpy(float)
    events = trials * (stops["group"] == group).to_numpy()
    fit = fit_logit(design, events, trials)
    if not fit.converged or np.isnan(fit.std_errors[-1]):
        return
    influence = (design @ fit.covariance[:, -1]) * (events - trials * fit.predict(design))
    variance = cluster_covariance(influence[:, None], stops["date"]).item()
    effect = Estimate.student(fit.coefficients[-1], np.sqrt(variance), days - 1)
    yield {"group": group, "model": model, **effect.measures(), "n": trials.sum()}


def veil_of_darkness(evening: pd.DataFrame, reference: str) -> pd.DataFrame:
    """The change after dark in the log odds that a stopped driver is of the group. Negative suggests bias."""
    rows: list[dict[str, object]] = []
    for group in sorted(set(evening["group"]) - {reference}):
        pair = evening[evening["group"].isin([reference, group])]
        for model in MODELS:
            if model != "darkness_by_unit" or pair["place"].nunique() > 1:
                stops = pair.dropna(subset="clock_change") if model == "darkness_clock_change" else pair
                rows += _darkness_effect(stops, group, model) if len(stops) else ()
    if not rows:
        raise NotApplicable(
            f"The veil-of-darkness test needs {_FEWEST_STOPS} stops of each group in daylight and in "
            f"darkness at the same clock times, over at least {_FEWEST_DAYS} days."
        )
    return pd.DataFrame(rows)
