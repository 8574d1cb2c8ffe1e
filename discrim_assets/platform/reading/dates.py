"""Dates and times of day. A column has few distinct ones, so Python parses each once."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, time, timedelta

import pyarrow as pa

from discrim_assets.platform.reading.columns import Column, Value
from discrim_assets.platform.reading.labels import label_key, label_text, tidy
from discrim_assets.platform.reading.text_sql import is_among, is_instant

_MONTH_NAMES = (
    "january janvier januar enero",
    "february fevrier februar febrero",
    "march mars marz marzo",
    "april avril abril",
    "may mai mayo",
    "june juin juni junio",
    "july juillet juli julio",
    "august aout agosto",
    "september septembre septiembre",
    "october octobre oktober octubre",
    "november novembre noviembre",
    "december decembre dezember diciembre",
)
_WEEKDAY = re.compile(r"^(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?\b")
_FILLER = re.compile(r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de)\b")
_CLOCK_AFTER_DATE = (
    r"(?i)(\d)(?:t|,? +(?:at )?|:)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?"
    r" ?(?:[ap]\.?m\.?)? ?(?:z|[a-z]{3,4}|[-+]\d\d:?\d{0,2})? *$"
)
_DATE_BEFORE_CLOCK = r"(?i)^.*?(?:\d[-/.]\d+|[a-z][ ,-]*\d+|\d{4})(?:t|,? +(?:at )?|:)(\d{1,2}:\d\d)"
_CLOCK = re.compile(
    r"(\d{1,2})(?:(?:[:.]| ?h ?)(\d\d)(?:[:.](\d\d))?)? ?(?:([ap])\.?m?\.?)?"
    r" ?(?:z|utc|gmt|[-+]\d\d:?\d{0,2})?"
)
_EPOCHS = {"excel": date(1899, 12, 30), "stata": date(1960, 1, 1), "sas": date(1960, 1, 1)}
_FIELD_WIDTHS = {"Y": 4, "j": 3}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_FORMAT_FIX = 'For an unusual spelling, set [data] date_format, such as "%d%m%Y", "%b-%y" or "stata".'


def _without_accents(text: str) -> str:
    return "".join(char for char in unicodedata.normalize("NFKD", text) if not unicodedata.combining(char))


def _month(word: str) -> int:
    found = [n for n, names in enumerate(_MONTH_NAMES, 1) if any(m.startswith(word) for m in names.split())]
    if len(word) < 3 or len(found) != 1:
        raise ValueError(word)
    return found[0]


def _date(year: str, month: str | int, day: str | int = 1) -> date:
    if len(year) not in (2, 4) or len(str(day)) > 2:
        raise ValueError(year)
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    return date(century + int(year), int(month), int(day))


def _from_digits(text: str) -> date:
    if len(text) == 8 and text[:2] in ("19", "20"):
        return _date(text[:4], text[4:6], text[6:])
    if len(text) == 6 and text[:2] in ("19", "20"):
        return _date(text[:4], text[4:])
    if len(text) == 4 and 1900 <= int(text) <= 2100:
        return _date(text, 1)
    # As Stata or R day numbers these would lie decades ahead, so only Excel's reading is sensible.
    if 30_000 <= float(text) < 60_000:
        return _EPOCHS["excel"] + timedelta(days=int(float(text)))
    raise ValueError(text)


def _readings(text: str) -> dict[str, date]:
    """The dates this could be, by order of day and month. The key is empty if order plays no part."""
    text = _without_accents(label_key(text))
    tokens = re.findall(r"\d+|[a-z]+", _FILLER.sub("", _WEEKDAY.sub("", text)))
    shape = "".join("a" if token.isalpha() else "Y" if len(token) == 4 else "n" for token in tokens)
    if re.search(r"[^a-z0-9 ,./'_-]", text):
        return {}
    with suppress(ValueError, OverflowError):
        if re.fullmatch(r"\d+|\d{5}\.\d+", text):
            return {"": _from_digits(text)}
        match shape, tokens:
            case "Ynn", [year, month, day]:
                return {"": _date(year, month, day)}
            case ("Yn", [year, month]) | ("nY", [month, year]) | ("Yan", [year, "m", month]):
                return {"": _date(year, month)}
            case ("Yan", [year, "q", quarter]) | ("anY", ["q", quarter, year]):
                return {"": _date(year, 3 * int(quarter) - 2)}
            case ("aY", [word, year]) | ("Ya", [year, word]):
                return {"": _date(year, _month(word))}
            case (
                ("naY" | "nan", [day, word, year])
                | ("anY" | "ann", [word, day, year])
                | ("Yan", [year, word, day])
            ):
                return {"": _date(year, _month(word), day)}
    if shape not in ("nnY", "nnn"):
        return {}
    found = {}
    for order in _ORDER_NAMES:
        with suppress(ValueError, OverflowError):
            found[order] = _date(*(tokens[order.index(part)] for part in "ymd"))
    return found


def date_from_parts(year: str, month: str, day: str = "1") -> date | None:
    """A date from a year of four digits, a month's number or name, and a day."""
    year, month, day = (_without_accents(label_key(part)).rstrip(".") for part in (year, month, day))
    with suppress(ValueError, OverflowError):
        if len(year) == 4:
            return _date(year, month if month.isdecimal() else _month(month), day)
    return None


def looks_like_date(text: str) -> bool:
    return bool(_readings(re.sub(_CLOCK_AFTER_DATE, r"\1", text)))


def unambiguous_date(text: str) -> date | None:
    return _readings(text).get("")


def _choose_order(column: Column, ordered: dict[Value, dict[str, date]]) -> str:
    if declared := column.options.date_order:
        if bad := next((value for value, found in ordered.items() if declared not in found), None):
            raise column.error(
                bad, f'is not a date under [data] date_order = "{declared}"', "Correct either."
            )
        return declared
    # Two-digit years come first only in ISO's style, with hyphens.
    possible = ["mdy", "dmy", *(["ymd"] if all("-" in value.text for value in ordered) else [])]
    for value, found in ordered.items():
        if not (left := [order for order in possible if order in found]):
            raise column.error(
                value,
                f"is not {_ORDER_NAMES[possible[0]]}, as the dates before it are",
                'Write all dates one way, or set [data] date_order = "dmy", "mdy" or "ymd".',
            )
        possible = left
    for value, found in ordered.items():
        if len({found[order] for order in possible}) > 1:
            choices = " or ".join(f'[data] date_order = "{order}" ({found[order]})' for order in possible)
            raise column.error(value, "can be read in more than one order", f"Set {choices}.")
    return possible[0]


def _with_leading_zeros(text: str, pattern: str) -> str:
    """A date saved as a number loses its leading zeros, and 1052016 would be read as 10, 5 and 2016."""
    if not re.fullmatch(r"(?:%[YymdjHMS])+", pattern):
        return text
    digits = label_text(text)
    widths = [_FIELD_WIDTHS.get(field, 2) for field in pattern[1::2]]
    # Only the first field can have lost digits, unless it is the year 00.
    may_lose = widths[0] + 1 if pattern.startswith("%y") else widths[0] - 1
    if not digits.isdecimal() or len(digits) < sum(widths) - may_lose:
        raise ValueError(text)
    return digits.zfill(sum(widths))


def _formatted(text: str, pattern: str) -> date | None:
    with suppress(ValueError, OverflowError, re.error):
        if pattern in _EPOCHS:
            return _EPOCHS[pattern] + timedelta(days=float(text) // 1)
        if pattern == "unix":
            return date(1970, 1, 1) + timedelta(days=float(text) // 86_400)
        return datetime.strptime(_with_leading_zeros(tidy(text), pattern), pattern).date()
    # Files that store real dates may be read together with one that needs the pattern.
    return unambiguous_date(text) if re.fullmatch(r"\d{4}-\d\d-\d\d", text) else None


def _warn_of_guesses(column: Column, dates: dict[str, date]) -> None:
    keys = {label_key(text) for text in dates}
    guesses = {
        r"\d{4}": "Years are read as 1 January.",
        r"\d{6}": "Six digits are read as a year and a month.",
        r"\d{5}(\.\d+)?": "Numbers are read as Excel's day numbers.",
        r"(?!.*\d{4}).*": "Two-digit years are read as 1969 to 2068.",
    }
    used = [guess for pattern, guess in guesses.items() if any(re.fullmatch(pattern, key) for key in keys)]
    for guess in used:
        column.warn(f"{guess} If that is wrong, set [data] date_format.")


def written_date_sql(column: Column) -> str:
    """The day as the file writes it, whatever offset from UTC follows."""
    pattern = column.options.date_format
    text = column.text
    if pa.types.is_date(column.type) or pa.types.is_timestamp(column.type):
        text = f"{column.sql}::date::varchar"
        pattern = None
    elif pattern == "unix":
        text = f"coalesce((floor(try_cast({text} as double) / 86400) * 86400)::varchar, {text})"
    elif not re.search("%[HIcXT]", pattern or ""):
        text = rf"if(contains({text}, ':'), regexp_replace({text}, '{_CLOCK_AFTER_DATE}', '\1'), {text})"
    dates: dict[str, date] = {}
    ordered: dict[Value, dict[str, date]] = {}
    for value in column.values(text):
        if column.is_missing(value.text):
            continue
        if pattern:
            if (parsed := _formatted(value.text, pattern)) is None:
                what = f'a date of the form [data] date_format = "{pattern}"'
                column.pass_over(value, column.unreadable(value, what))
                continue
            dates[value.text] = parsed
        elif not (found := _readings(value.text)):
            column.pass_over(value, column.unreadable(value, "a date", _FORMAT_FIX))
        elif "" in found:
            dates[value.text] = found[""]
        else:
            ordered[value] = found
    if ordered:
        order = _choose_order(column, ordered)
        dates |= {value.text: found[order] for value, found in ordered.items()}
    if not pattern:
        _warn_of_guesses(column, dates)
    if odd := sorted(day for day in dates.values() if not date(1900, 1, 1) < day < date(2100, 1, 1)):
        column.warn(f"{odd[0]} looks like a placeholder. If it is, list its spelling in [data] missing.")
    return column.lookup(dates, pa.date32(), text)


def parse_clock(text: str) -> time | None:
    match = _CLOCK.fullmatch(tidy(text).lower())
    if not match or not (match[2] or match[4]):
        return None
    hour, minute, second = (int(part or 0) for part in match.groups()[:3])
    if match[4]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (match[4] == "p")
    if (hour, minute, second) == (24, 0, 0):
        return time()
    return time(hour, minute, second) if hour < 24 and minute < 60 and second < 60 else None


def looks_like_time(text: str) -> bool:
    return ":" in text and parse_clock(text) is not None


def _numbers_as_clocks(column: Column, texts: list[str]) -> dict[str, str]:
    """Spell out times that are bare numbers. What they count is judged from the whole column."""
    keys = {text: label_key(text) for text in texts}
    if all(re.fullmatch(r"0|0?[.,]\d+(?:e-\d+)?", key) for key in keys.values()):
        seconds = {text: round(float(key.replace(",", ".")) * 86_400) for text, key in keys.items()}
        return {text: str(timedelta(seconds=min(count, 86_399))) for text, count in seconds.items()}
    if not all(re.fullmatch(r"\d{1,6}", key, re.ASCII) for key in keys.values()):
        return {}
    longest = max(map(len, keys.values()))
    if longest <= 2:
        column.warn("Whole numbers are read as hours.")
        return {text: f"{key}:00" for text, key in keys.items()}
    padded = {text: key.zfill(4 if longest <= 4 else 6) for text, key in keys.items()}
    return {text: ":".join(re.findall("..", digits)) for text, digits in padded.items()}


def written_time_sql(column: Column, dates_alone: bool = False) -> str:
    """The time of day as the file writes it, whatever offset from UTC follows.

    With `dates_alone`, a value without a clock time is missing rather than wrong.
    """
    if pa.types.is_time(column.type) or pa.types.is_timestamp(column.type):
        stored = f"{column.sql}::timestamp" if is_instant(column.type) else column.sql
        whole_seconds = f"left({stored}::time::varchar, 8)"
        return f"if({is_among(whole_seconds, column.declared_missing)}, null, {whole_seconds}::time)"
    text = column.text
    clock = rf"regexp_replace(regexp_replace({text}, '{_DATE_BEFORE_CLOCK}', '\1'), '(:\d\d)[.,]\d+', '\1')"
    text = f"if(strlen({text}) > 8, {clock}, {text})"
    if dates_alone:
        text = f"if(contains({column.text}, ':'), {text}, null)"
    values = [value for value in column.values(text) if not column.is_missing(value.text)]
    bare = [value for value in values if re.fullmatch(r"[\d.,e-]+", label_key(value.text))]
    is_mostly_bare = 2 * sum(value.rows for value in bare) > sum(value.rows for value in values)
    spelled = _numbers_as_clocks(column, [value.text for value in bare]) if is_mostly_bare else {}
    times = {}
    for value in values:
        times[value.text] = parse_clock(spelled.get(value.text, value.text))
        if times[value.text] is None:
            column.pass_over(value, column.unreadable(value, "a time of day, such as 15:21 or 3:21 PM"))
    return column.lookup(times, pa.time64("us"), text)
