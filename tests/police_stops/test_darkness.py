from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.police_stops.models.darkness import (
    darkness_in_units,
    evening_stops,
    natural_spline,
    sun_times,
    veil_of_darkness,
)
from discrim_assets.police_stops.study import Darkness

RALEIGH, EASTERN = (35.8, -78.6), ZoneInfo("America/New_York")


def test_sunset_follows_the_sunrise_equation_and_the_clock_change():
    times = sun_times(*RALEIGH, [date(2012, 3, 10), date(2012, 3, 11), date(2012, 6, 20)], EASTERN)
    north, tilt = np.radians([RALEIGH[0], 23.44])
    angle = np.arccos(
        (np.sin(np.radians(-0.833)) - np.sin(north) * np.sin(tilt)) / (np.cos(north) * np.cos(tilt))
    )
    noon = 12 * 60 - 4 * RALEIGH[1] - 4 * 60 + 1.7  # the equation of time at midsummer is −1.7 minutes
    assert times["sunset"][2] == pytest.approx(noon + 4 * np.degrees(angle), abs=1)
    assert times["sunset"][1] - times["sunset"][0] == pytest.approx(61, abs=1)


def test_a_longitude_with_the_wrong_sign_is_refused():
    with pytest.raises(InputError, match="negative"):
        sun_times(35.8, 78.6, [date(2012, 3, 10)], EASTERN)


@pytest.mark.parametrize("effect", [0.0, -0.4])
def test_a_known_effect_is_recovered_despite_a_trend_through_the_evening(effect):
    rng, size = np.random.default_rng(5), 60_000
    sun = sun_times(*RALEIGH, list(pd.date_range("2012-01-01", "2013-12-31").date), EASTERN)
    day, minute = sun.iloc[rng.integers(0, len(sun), size)], rng.integers(17 * 60, 22 * 60, size)
    unit = rng.choice(["east", "west"], size)
    log_odds = (
        -0.5 + (minute - 1170) / 150 + 0.6 * (unit == "east") + effect * (minute >= day["dusk"].to_numpy())
    )
    stops = pd.DataFrame(
        {
            "geography": "",
            "unit": unit,
            "group": np.where(rng.logistic(size=size) < log_odds, "b", "a"),
            "date": day["date"].to_numpy(),
            "time": pd.to_datetime(minute, unit="m").time,
            "latitude": RALEIGH[0],
            "longitude": RALEIGH[1],
        }
    )
    evening = evening_stops(BulkTable.from_frame(stops), Darkness(timezone="America/New_York"))
    fits = veil_of_darkness(evening, "a").set_index("model")
    assert len(fits) == 5
    assert (fits.loc["darkness_checked", "upper"] < 0) == (effect < 0)
    fits = fits.drop("darkness_checked")
    assert (abs(fits["estimate"] - effect) < 3 * fits["std_error"]).all()

    rows = evening.loc[evening.index.repeat(evening["stops"])]
    spline = natural_spline(rows["clock"].to_numpy(), np.ones(len(rows)))
    design = np.column_stack([rows["is_dark"], rows["place"] == "/east", spline]).astype(float)
    clusters = {"groups": pd.factorize(rows["date"])[0]}
    peer = sm.Logit((rows["group"] == "b").to_numpy(), design).fit(
        disp=0, cov_type="cluster", cov_kwds=clusters
    )
    assert fits.loc["darkness", "estimate"] == pytest.approx(peer.params[0], abs=1e-7)
    assert fits.loc["darkness", "std_error"] == pytest.approx(
        peer.bse[0], rel=1e-3
    )  # it also scales by n/(n − k)


def evenings(log_odds, units=("town",), zone="America/New_York", position=RALEIGH, size=30_000):
    """`log_odds` takes each stop's unit, date and whether it is dark."""
    rng = np.random.default_rng(2)
    sun = sun_times(*position, list(pd.date_range("2012-01-01", "2012-12-31").date), ZoneInfo(zone))
    day = sun.iloc[rng.integers(0, len(sun), size)]
    minute = rng.integers(17 * 60, 21 * 60, size)
    unit = rng.choice(units, size)
    date = pd.DatetimeIndex(day["date"])
    is_b = rng.logistic(size=size) < log_odds(unit, date, minute >= day["dusk"].to_numpy())
    stops = pd.DataFrame(
        {"geography": "", "unit": unit, "group": np.where(is_b, "b", "a"), "date": date.date}
    )
    stops = stops.assign(
        time=pd.to_datetime(minute, unit="m").time, latitude=position[0], longitude=position[1]
    )
    return evening_stops(BulkTable.from_frame(stops), Darkness(timezone=zone))


def test_without_clock_changes_the_seasons_are_still_checked_and_the_result_says_so():
    evening = evenings(
        lambda unit, date, is_dark: 0.5 * date.month.isin([6, 7, 8]),
        zone="America/Phoenix",
        position=(33.4, -112),
    )
    fits = veil_of_darkness(evening, "a").set_index("model")
    assert fits.loc["darkness", "upper"] < 0 < fits.loc["darkness_checked", "upper"]
    assert [caveat.code for caveat in fits.loc["darkness_checked", "caveats"]] == [
        "seasonal",
        "no_clock_change",
    ]


def test_only_the_biased_unit_is_a_discovery():
    def log_odds(unit, date, is_dark):
        return -1.0 * (is_dark & (unit == "biased")) + 0.8 * (date.month.isin([6, 7, 8]) & (unit == "resort"))

    units = darkness_in_units(evenings(log_odds, ("biased", "fair", "resort")), "a").set_index("unit")
    assert units["sign"].to_dict() == {"biased": -1, "fair": 0, "resort": 0}
    assert units.loc["resort", "all_year_upper"] < 0
