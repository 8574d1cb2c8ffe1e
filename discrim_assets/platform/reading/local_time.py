"""Dates and times of day on the local clock, for columns that may give an offset from UTC."""

import re

import pyarrow as pa

from discrim_assets.platform.reading.columns import Column, Value
from discrim_assets.platform.reading.dates import parse_clock, written_date_sql, written_time_sql
from discrim_assets.platform.reading.parts import UTC_NAMES
from discrim_assets.platform.reading.text_sql import is_instant, is_text
from discrim_assets.platform.runtime.database import literal

_CLOCK_AND_OFFSET = r"(?i):\d\d(?:[.,]\d+)? ?(?:[ap]\.?m\.?)? ?(z|utc|gmt|[-+]\d\d:?\d{0,2}) *$"
_FIX = (
    'Name the local zone, such as [data] timezone = "America/New_York". '
    'If the clock times are local already, set [data] timezone = "UTC".'
)


def _minutes_east(offset: str) -> int:
    match = re.fullmatch(r"([-+])(\d\d):?(\d*)", offset)
    if not match:
        return 0
    minutes = 60 * int(match[2]) + int(match[3] or 0)
    return -minutes if match[1] == "-" else minutes


class _Offsets:
    """The offsets from UTC that a column's values carry. There may be none."""

    def __init__(self, column: Column) -> None:
        self.column = column
        self.minutes: dict[str, int] = {}
        if is_instant(column.type):
            self._text = f"if({column.sql} is null, '', 'Z')"
        elif is_text(column.type):
            may_have_one = f"contains({column.sql}, ':')"
            self._text = f"if({may_have_one}, regexp_extract({column.sql}, '{_CLOCK_AND_OFFSET}', 1), '')"
        else:
            return
        self.minutes = {
            value.text: _minutes_east(value.text) for value in column.values(self._text) if value.text
        }

    @property
    def is_utc(self) -> bool:
        return set(self.minutes.values()) == {0}

    @property
    def example(self) -> Value:
        found = self.column.first(f"{self._text} <> ''")
        assert found is not None
        return found

    def local_sql(self, written: str, zone: str) -> str:
        """A timestamp on the zone's clock. A value without an offset is taken to be local already."""
        minutes = self.column.lookup(self.minutes, pa.int64(), self._text)
        return f"coalesce({_from_utc(f'{written} - to_minutes({minutes})', zone)}, {written})"


def _from_utc(timestamp: str, zone: str) -> str:
    # The connection's own zone is UTC.
    return f"timezone({literal(zone)}, ({timestamp})::timestamptz)"


def _warn_of_offsets(offsets: _Offsets) -> None:
    column = offsets.column
    zone = column.options.timezone
    example = offsets.example.text.strip()
    if zone is None and offsets.is_utc:
        column.warn(f'"{example}" is in UTC, so its day may not be the local one. {_FIX}')
    elif zone is None and len(offsets.minutes) == 1:
        column.warn(
            f'Every time has the offset of "{example}", and is read as written. '
            "If that is not the local clock all year, set [data] timezone."
        )
    elif zone is not None and zone not in UTC_NAMES and offsets.is_utc:
        column.warn(
            f'Times in UTC, such as "{example}", were converted to {zone}. '
            'If they are local already, set [data] timezone = "UTC".'
        )


def _unix_date_sql(column: Column, day: str, zone: str) -> str:
    seconds = f"try_cast({column.text} as double)"
    if not column.first(f"{day} is not null and {seconds} % 86400 <> 0"):
        return day
    instant = f"to_timestamp(if({day} is null, null, {seconds}))"
    return f"coalesce({_from_utc(instant, zone)}::date, {day})"


def date_sql(column: Column) -> str:
    """The local day."""
    day = written_date_sql(column)
    zone = column.options.timezone
    if zone and column.options.date_format == "unix" and not pa.types.is_temporal(column.type):
        return _unix_date_sql(column, day, zone)
    offsets = _Offsets(column)
    if not offsets.minutes or (zone is None and not offsets.is_utc):
        return day
    clock = written_time_sql(column, dates_alone=True)
    # Programs export a plain date as midnight in UTC, and converting that would give the day before.
    if not column.first(f"{clock} <> time '00:00'"):
        return day
    _warn_of_offsets(offsets)
    if zone is None:
        return day
    return f"coalesce({offsets.local_sql(f'({day} + {clock})', zone)}::date, {day})"


def time_sql(column: Column) -> str:
    """The local time of day."""
    clock = written_time_sql(column)
    zone = column.options.timezone
    offsets = _Offsets(column)
    if not offsets.minutes or (zone in UTC_NAMES and offsets.is_utc):
        return clock
    if zone is None and offsets.is_utc:
        raise column.error(offsets.example, "is in UTC, which may not be the local time", _FIX)
    has_no_date = parse_clock(re.sub(r"[.,]\d+", "", offsets.example.text)) is not None
    if has_no_date and offsets.is_utc:
        raise column.error(
            offsets.example,
            f"is in UTC, and without its date cannot be converted to {zone}",
            "Join the two in [derive], as in moment = \"day || ' ' || clock\", and use that for both.",
        )
    _warn_of_offsets(offsets)
    if zone is None or has_no_date:
        return clock
    written = f"({written_date_sql(column)} + {clock})"
    return f"coalesce({offsets.local_sql(written, zone)}::time, {clock})"


def timestamp_sql(column: Column) -> str:
    """The local day with its time. A value that gives no time is midnight."""
    if pa.types.is_timestamp(column.type) and not is_instant(column.type):
        return f"{column.sql}::timestamp"
    day = written_date_sql(column)
    pattern = "" if pa.types.is_temporal(column.type) else column.options.date_format or ""
    number = f"try_cast({column.text} as double)"
    if pattern == "unix":
        return _from_utc(f"to_timestamp(if({day} is null, null, {number}))", column.options.timezone or "UTC")
    if not column.first(f"contains({column.text}, ':')"):
        if re.search("%[HI]", pattern):
            return f"coalesce(try_strptime(trim({column.text}), {literal(pattern)}), {day})"
        return f"({day} + to_seconds(round(coalesce({number} % 1, 0) * 86400)))"  # as a workbook counts days
    clock = written_time_sql(column, dates_alone=True)
    written = f"({day} + coalesce({clock}, time '00:00'))"
    offsets = _Offsets(column)
    zone = column.options.timezone
    if not offsets.minutes or not column.first(f"{clock} <> time '00:00'"):
        return written
    if zone is None and offsets.is_utc:
        raise column.error(offsets.example, "is in UTC, which may not be the local time", _FIX)
    _warn_of_offsets(offsets)
    return offsets.local_sql(written, zone) if zone else written
