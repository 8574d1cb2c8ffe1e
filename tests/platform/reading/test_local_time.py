"""Offsets from UTC, and dates that have lost a leading zero."""

from datetime import date, time

import numpy as np
import pandas as pd
import pytest

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, Role, matching_rows, read_table, select_roles

NEW_YORK = "America/New_York"


@pytest.mark.parametrize(
    "cell",
    [
        "2023/06/23 00:45:00+00",
        "2023-06-23T00:45:00Z",
        "2023-06-23T00:45:00.123Z",
        "2023-06-23 00:45 UTC",
        "6/23/2023 12:45 AM GMT",
        "2023-06-23T06:15:00+05:30",
        "2023-06-22 17:45:00-0700",
        "2023-06-22 20:45",
    ],
)
def test_any_spelling_of_an_offset_becomes_local_time(typed, cell):
    assert typed("date", [cell, None], timezone=NEW_YORK)[0] == [date(2023, 6, 22), None]
    assert typed("time", [cell, None], timezone=NEW_YORK)[0] == [time(20, 45), None]


@pytest.mark.parametrize("stored", ["text", "UTC", "Asia/Tokyo"])
def test_local_times_agree_with_pandas_all_year(tmp_path, stored):
    minutes = np.random.default_rng(1).integers(0, 366 * 24 * 60, 500)
    instants = pd.Series(pd.Timestamp("2023-01-01", tz="UTC") + pd.to_timedelta(minutes, "min"))
    written = instants.astype("str") if stored == "text" else instants.dt.tz_convert(stored)
    written.to_frame("stopped").to_parquet(tmp_path / "stops.parquet")
    options = ReadOptions(timezone=NEW_YORK)
    source = read_table([tmp_path / "stops.parquet"], options)
    roles = [Role("date", "date", "the day"), Role("time", "time", "the clock")]
    rows = select_roles(source, roles, {"date": "stopped", "time": "stopped"}, options).rows.frame()
    local = instants.dt.tz_convert(NEW_YORK).dt.tz_localize(None)
    assert rows["date"].dt.date.tolist() == local.dt.date.tolist()
    assert rows["time"].tolist() == local.dt.time.tolist()
    late = matching_rows(source, "hour(stopped) >= 20 and stopped >= '2023-07-01 12:00'", options)
    assert len(late) == ((local.dt.hour >= 20) & (local >= "2023-07-01 12:00")).sum()


@pytest.mark.parametrize("cells", [["2023-06-23T00:45:00Z"], pd.to_datetime(["2023-06-23T00:45:00Z"])])
def test_utc_without_a_zone_stops_a_time_and_warns_of_a_date(typed, cells):
    with pytest.raises(InputError, match=r"is in UTC.*\[data\] timezone"):
        typed("time", cells)
    assert "[data] timezone" in typed("date", cells)[1].warnings[0]
    values, records = typed("time", cells, timezone="UTC")
    assert values == [time(0, 45)]
    assert not records.warnings


def test_offsets_that_follow_summer_time_are_local_already(typed):
    values, records = typed("time", ["2023-01-05T10:00:00+00:00", "2023-07-05T10:00:00+01:00"])
    assert values == [time(10), time(10)]
    assert not records.warnings


def test_plain_dates_written_as_midnight_in_utc_keep_their_day(typed):
    assert typed("date", ["2023-06-23T00:00:00Z", "2023-06-24"], timezone=NEW_YORK)[0] == [
        date(2023, 6, 23),
        date(2023, 6, 24),
    ]


def test_unix_seconds_give_the_local_day(typed):
    assert typed("date", ["1687481100", "NA"], date_format="unix", timezone=NEW_YORK)[0] == [
        date(2023, 6, 22),
        None,
    ]


def test_a_utc_time_without_its_date_cannot_be_converted(typed):
    with pytest.raises(InputError, match=r"without its date.*\[derive\]"):
        typed("time", ["00:45:00Z"], timezone=NEW_YORK)


def test_an_unknown_zone_is_refused():
    with pytest.raises(ValueError, match='Did you mean "America/New_York"'):
        ReadOptions(timezone="America/NewYork")


@pytest.mark.parametrize("pattern", ["%m%d%Y", "%d%m%Y", "%m%d%y", "%y%m%d", "%Y%m%d"])
def test_dates_saved_as_numbers_get_their_zeros_back(typed, pattern):
    days = [*pd.date_range("2000-01-01", "2000-12-31").date, *pd.date_range("2006-01-01", "2006-12-31").date]
    assert typed("date", [int(day.strftime(pattern)) for day in days], date_format=pattern)[0] == days


def test_a_date_that_lost_an_inner_zero_is_refused(typed):
    with pytest.raises(InputError, match=r'"152016" .* date_format'):
        typed("date", ["152016"], date_format="%m%d%Y")
