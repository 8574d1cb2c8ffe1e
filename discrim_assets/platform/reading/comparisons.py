"""A column compared with constants, which may be spelt in any way that the column's own values may."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from difflib import SequenceMatcher, get_close_matches

import pyarrow as pa

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import dates
from discrim_assets.platform.reading.categories import FLAG_WORDS, is_missing_label
from discrim_assets.platform.reading.columns import Column
from discrim_assets.platform.reading.filters import Node, children, literal_kind, literal_text
from discrim_assets.platform.reading.labels import label_key, label_text
from discrim_assets.platform.reading.list_cells import list_items, list_separator
from discrim_assets.platform.reading.numbers import looks_numeric
from discrim_assets.platform.reading.operands import is_readable, kind_of, operand_sql
from discrim_assets.platform.reading.text_sql import is_numeric

FILTER = "the filter"
_MANY_LABELS = 100_000
_MOST_SUGGESTIONS = 1000
_EQUALITIES = {
    *("COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"),
    *("COMPARE_DISTINCT_FROM", "COMPARE_NOT_DISTINCT_FROM"),
}
# These split time at the start of a day, whether the column is taken for days or for moments.
_FROM_MIDNIGHT = {"COMPARE_GREATERTHANOREQUALTO": False, "COMPARE_LESSTHAN": False}
_FROM_MIDNIGHT |= {"COMPARE_LESSTHANOREQUALTO": True, "COMPARE_GREATERTHAN": True}  # with the column last


@dataclass(frozen=True)
class Where:
    """An expression, for a message."""

    owner: str
    text: str

    def __str__(self) -> str:
        return f'in {self.owner} "{self.text}"'


def against_constants(
    column: Column, comparison: Node, others: Sequence[Node], is_mirrored: bool, where: Where
) -> str | None:
    """SQL for the column, with the constants respelt to suit it. None unless they are all text or dates."""
    constants = [_without_date_cast(other) for other in others]
    if any(literal_kind(constant) != "STRING" for constant in constants):
        return None
    texts = [literal_text(constant) for constant in constants]
    kind = kind_of(column)
    is_equality = comparison["type"] in _EQUALITIES
    may_be_days = kind in ("date", "timestamp") or (kind == "number" and all(map(_is_iso_date, texts)))
    if may_be_days and any(re.match(r"\d{4}-\d\d-\d\d[ T]\d", text) for text in texts):
        return operand_sql(column, "timestamp")
    if may_be_days and any(map(dates.looks_like_date, texts)):
        days = _full_dates(column, texts, where)
        if kind == "timestamp" and _FROM_MIDNIGHT.get(comparison["type"]) != is_mirrored:
            _check_whole_days(column, days[1:] if "BETWEEN" in comparison["type"] else days, where)
        return _respelt(constants, days, operand_sql(column, "date"))
    if kind in ("time", "number") and all(map(dates.looks_like_time, texts)):
        return _respelt(constants, list(map(dates.parse_clock, texts)), operand_sql(column, "time"))
    # Equality with '01234' asks for that code, and not for the amount.
    if kind == "number" and all(map(looks_numeric, texts)) and (is_numeric(column.type) or not is_equality):
        return operand_sql(column, "number")
    if is_equality:
        return _labels_sql(column, constants, where)
    if kind not in ("text", "flag") and not column.codes:
        raise InputError(f"The column \"{column.name}\" holds {kind}s, but '{texts[0]}' {where} is not one.")
    return operand_sql(column, "text")


def _without_date_cast(node: Node) -> Node:
    is_date = node["class"] == "CAST" and node["type_expr"]["type_name"].lower() in (
        "date",
        "time",
        "timestamp",
    )
    return next(child for child in children(node) if child["class"] != "TYPE") if is_date else node


def _is_iso_date(text: str) -> bool:
    return bool(re.match(r"\d{4}-\d\d", text))


def _respelt(constants: Sequence[Node], values: Sequence[object], sql: str) -> str:
    for constant, value in zip(constants, values, strict=True):
        constant["literal"]["text"] = str(value)
    return sql


def _full_dates(column: Column, texts: Sequence[str], where: Where) -> list[date]:
    days = [day for day in map(dates.unambiguous_date, texts) if day]
    # '2012' or '2012-04' against daily dates would quietly mean its first day alone.
    names_days = all(len(re.findall(r"\d+|[a-z]+", text)) > 2 for text in texts)
    if len(days) < len(texts) or (not names_days and column.first(f"day({operand_sql(column, 'date')}) > 1")):
        raise InputError(f"Write each date {where} in full, as '2012-04-30', or use year() and month().")
    return days


def _check_whole_days(column: Column, days: Sequence[date], where: Where) -> None:
    """To SQL a date is its midnight, and to most people the whole day. Refuse where that changes a row."""
    listed = ", ".join(f"date '{day}'" for day in days)
    clock = dates.written_time_sql(column, dates_alone=True)
    if found := column.first(f"{operand_sql(column, 'date')} in ({listed}) and {clock} > time '00:00'"):
        raise column.error(
            found,
            f"has a time of day, so the date {where} could mean midnight or the whole day",
            f"For the whole day, compare {column.sql}::date. Otherwise give the date a time.",
        )


def _labels_sql(column: Column, constants: Sequence[Node], where: Where) -> str:
    """Equality of text ignores case and spacing, just as labels are merged, and 'yes' is Y or 1."""
    wanted = [literal_text(constant) for constant in constants]
    keys = list(map(label_key, wanted))
    if all(key in FLAG_WORDS for key in keys) and kind_of(column) != "text" and is_readable(column, "flag"):
        return _respelt(constants, [FLAG_WORDS[key] for key in keys], operand_sql(column, "flag"))
    values = column.some_values(column.text, "true", _MANY_LABELS + 1)
    if len(values) > _MANY_LABELS:
        return _respelt(constants, keys, f"lower({operand_sql(column, 'text')})")
    present = {value.text: label_key(value.text) for value in values}
    _warn_of_absent(column, wanted, list(present), where)
    known = {text: key for text, key in present.items() if key in keys or not is_missing_label(column, text)}
    return _respelt(constants, keys, column.lookup(known, pa.string()))


def has_any_sql(column: Column, wanted: Sequence[str], where: Where) -> str:
    """Whether each cell, such as Drugs|Alcohol, lists any of these items."""
    wanted_keys = set(map(label_key, wanted))
    cells = [value.text for value in column.values()]
    separator = list_separator(cells)
    listed = {cell: [cell, *list_items(cell, separator)] for cell in cells}
    _warn_of_absent(column, wanted, [item for held in listed.values() for item in held], where)
    answers: dict[str, bool] = {}
    for cell, held in listed.items():
        has_one = not wanted_keys.isdisjoint(map(label_key, held))
        if has_one or not is_missing_label(column, cell):
            answers[cell] = has_one
    return column.lookup(answers, pa.bool_())


def _warn_of_absent(column: Column, wanted: Sequence[str], present: Sequence[str], where: Where) -> None:
    present_keys = set(map(label_key, present))
    labels = sorted(set(map(label_text, present)))
    for text in sorted(wanted, key=label_key):
        if label_key(text) in present_keys:
            continue
        nearest = get_close_matches(text, labels, n=1) if len(labels) <= _MOST_SUGGESTIONS else []
        hint = f' Did you mean "{nearest[0]}"?' if nearest else ""
        doubt = f'"{text}", named in {where.owner}, never occurs.{hint}'
        is_unasked = nearest and label_key(nearest[0]) not in map(label_key, wanted)
        is_quotable = not column.options.is_private(column.name)
        if where.owner == FILTER and is_unasked and is_quotable and _is_misspelt(text, nearest[0]):
            raise InputError(f'Column "{column.name}": {doubt} Correct it, or take it out of the filter.')
        column.warn(doubt)


def _is_misspelt(wanted: str, present: str) -> bool:
    """Whether they differ by a slip of the keys. Another number or short word is another label."""
    first, second = (label_key(text).split() for text in (wanted, present))
    differing = [(one, other) for one, other in zip(first, second, strict=False) if one != other]
    if len(first) != len(second) or len(differing) != 1:
        return False
    one, other = differing[0]
    return one.isalpha() and one[0] == other[0] and SequenceMatcher(None, one, other).ratio() >= 0.8
