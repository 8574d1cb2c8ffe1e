from datetime import date
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from discrim_assets.platform.database import BulkTable
from discrim_assets.platform.errors import InputError
from discrim_assets.police_stops.models.darkness import (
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
    assert len(fits) == 3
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
