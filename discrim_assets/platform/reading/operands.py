"""A column as a formula sees it. It has one type, which its values decide."""

from collections.abc import Callable
from typing import Literal

import pyarrow as pa

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import dates
from discrim_assets.platform.reading.categories import FLAG_WORDS, Recode, flag_sql, without_missing
from discrim_assets.platform.reading.columns import MISSING_VALUES, Column
from discrim_assets.platform.reading.labels import label_key
from discrim_assets.platform.reading.local_time import date_sql, time_sql, timestamp_sql
from discrim_assets.platform.reading.numbers import looks_numeric, number_sql
from discrim_assets.platform.reading.text_sql import is_numeric, trimmed

Kind = Literal["number", "flag", "date", "timestamp", "time", "text"]
# A column is read in its "own" type. These serve where SQL would have no use for that type.
Form = (
    Kind
    | Literal[
        "own",
        "moment",  # a date, a time or both, even where it is written as a number
        "nullable",  # text that is null wherever the column's own type would be
        "verbatim",  # text as the file has it, left for a role to read
        "stored",  # in the file's own type
    ]
)

_LOOKS_LIKE: dict[Kind, Callable[[str], bool]] = {
    "number": looks_numeric,
    "flag": lambda text: label_key(text) in FLAG_WORDS,
    "date": dates.looks_like_date,
    "time": dates.looks_like_time,
}
_LARGEST_WHOLE = 9e15  # that a double holds exactly


def kind_of(column: Column) -> Kind:
    """What most of the column's values are. A stray value is an error when the column is read."""
    known = column.reading.kinds
    if column.name not in known:
        known[column.name] = _stored_kind(column.type) or _written_kind(column)
    return known[column.name]


def _stored_kind(stored: pa.DataType) -> Kind | None:
    if is_numeric(stored):
        return "number"
    if pa.types.is_boolean(stored):
        return "flag"
    if pa.types.is_temporal(stored):
        return "time" if pa.types.is_time(stored) else "date" if pa.types.is_date(stored) else "timestamp"
    return None


def _is_filled(column: Column) -> str:
    return f"{without_missing(column, column.text)} is not null"


def _written_kind(column: Column) -> Kind:
    filled = f"select {column.text} as cell from {column.reading.view} where {_is_filled(column)}"
    query = f"select cell from ({filled} limit 20000) group by cell order by hash(cell), cell limit 200"
    rows = column.reading.db.connection.execute(query).fetchall()
    cells = [cell for (cell,) in rows if not column.is_missing(cell)]
    votes = {kind: sum(map(looks_like, cells)) for kind, looks_like in _LOOKS_LIKE.items()}
    winner = max(votes, key=votes.__getitem__)
    if not cells or (column.codes and winner != "date"):
        return "number"  # a labelled value is its code
    if votes[winner] <= len(cells) / 2:
        return "text"
    return "timestamp" if winner == "date" and column.first(f"contains({column.text}, ':')") else winner


def operand_sql(column: Column, form: Form) -> str:
    """SQL for the column's values, found once for a reading however many formulas use them."""
    known = column.reading.operands
    if (column.name, form) not in known:
        known[column.name, form] = _write_sql(column, form)
    return known[column.name, form]


def is_readable(column: Column, form: Form) -> bool:
    """Whether every value can be read so."""
    try:
        operand_sql(column, form)
    except InputError:
        return False
    return True


def _write_sql(column: Column, form: Form) -> str:
    match form:
        case "own":
            return _own_sql(column)
        case "moment":
            return operand_sql(column, "own" if kind_of(column) in ("date", "time") else "timestamp")
        case "number":
            return number_sql(column).sql
        case "flag":
            return flag_sql(column, Recode("", {}))
        case "date":
            return date_sql(column)
        case "timestamp":
            return timestamp_sql(column)
        case "time":
            return time_sql(column)
        case "stored":
            return column.sql
        case "verbatim":
            return column.text
        case "nullable" if kind_of(column) != "text" and not column.codes:
            return without_missing(column, trimmed(column.text), MISSING_VALUES)
        case _:
            return without_missing(column, trimmed(column.text))


def _own_sql(column: Column) -> str:
    """Whole numbers are integers. So are yes and no, which can then be added up as well as combined."""
    if not column.first(_is_filled(column)):
        return "null"  # which suits any type
    kind = kind_of(column)
    values = operand_sql(column, kind)
    if kind == "number" and not pa.types.is_integer(column.type):
        is_whole = not column.first(f"{values} % 1 <> 0 or abs({values}) > {_LARGEST_WHOLE}")
        return f"({values})::bigint" if is_whole else values
    return f"({values})::bigint" if kind in ("number", "flag") else values
