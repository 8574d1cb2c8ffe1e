"""What kind of value a column holds, and what kind each part of an expression asks for."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import Literal

import pyarrow as pa

from discrim_assets.platform.reading import dates, filters
from discrim_assets.platform.reading.categories import (
    FLAG_WORDS,
)
from discrim_assets.platform.reading.columns import Column
from discrim_assets.platform.reading.filters import Node, children
from discrim_assets.platform.reading.labels import label_key
from discrim_assets.platform.reading.numbers import looks_numeric
from discrim_assets.platform.reading.text_sql import is_numeric

Kind = Literal[
    "number",
    "flag",
    "date",
    "time",
    "timestamp",
    "text",  # trimmed, and null where a label would be missing
    "nullable",  # text that is null wherever the column's own kind would be missing
    "verbatim",  # text as the file has it, left for a role to read
    "stored",  # in the file's own type
    "summand",  # the column's own kind, but yes and no as 1 and 0
]

_KIND_OF_TYPE: dict[str, Kind] = {
    "date": "date",
    "time": "time",
    "timestamp": "timestamp",
    "boolean": "flag",
    "bool": "flag",
    "varchar": "text",
    "text": "text",
    "string": "text",
}
NUMBER_LITERALS = {"INTEGER", "NUMERIC"}


def looks_like_flag(text: str) -> bool:
    """Whether this is a word for yes or no."""
    return label_key(text) in FLAG_WORDS


_LOOKS_LIKE: dict[Kind, Callable[[str], bool]] = {
    "number": looks_numeric,
    "flag": looks_like_flag,
    "date": dates.looks_like_date,
    "time": dates.looks_like_time,
}


def literal_kind(node: Node) -> str | None:
    """The parser's name for a constant's type, such as "STRING", or None for any other expression."""
    return node["literal"]["kind"] if node["class"] == "CONSTANT" else None


def literal_text(node: Node) -> str:
    """A constant as it was written."""
    return str(node["literal"]["text"])


def is_column(node: Node) -> bool:
    """Whether an expression is a column's name alone."""
    return bool(node["class"] == "COLUMN_REF")


def cast_kind(cast: Node) -> Kind | None:
    """What a cast gives, or None for a number or an interval."""
    return _KIND_OF_TYPE.get(cast["type_expr"]["type_name"].lower())


def natural_kind(column: Column) -> Kind:
    """What most of the column's values look like."""
    if is_numeric(column.type):
        return "number"
    if pa.types.is_boolean(column.type):
        return "flag"
    if pa.types.is_temporal(column.type):
        return "time" if pa.types.is_time(column.type) else "date"
    first_rows = (
        f"select {column.text} as cell from {column.reading.view} where {column.sql} is not null limit 20000"
    )
    query = f"select cell from ({first_rows}) group by cell order by hash(cell), cell limit 200"
    rows = column.reading.db.connection.execute(query).fetchall()
    cells = [cell for (cell,) in rows if not column.is_missing(cell)]
    votes = {kind: sum(map(looks_like, cells)) for kind, looks_like in _LOOKS_LIKE.items()}
    winner = max(votes, key=votes.__getitem__)
    return winner if votes[winner] > len(cells) / 2 else "text"


def shared_kind(columns: Sequence[Column]) -> Kind:
    """The kind in which any of these columns can pass through a formula unharmed."""
    types = {column.type for column in columns}
    if all(map(is_numeric, types)):
        return "number"
    if len(types) == 1 and all(map(pa.types.is_temporal, types)):
        return "stored"
    return "verbatim"


def kind_of_constants(texts: Sequence[str], is_equality: bool) -> Kind:
    """A column of numbers may hold dates (20120430), times (1521) or flags, if compared with one."""
    if any(map(looks_numeric, texts)):
        return "number"
    if all(re.match(r"\d{4}-\d\d", text) for text in texts):
        return "date"
    if all(map(dates.looks_like_time, texts)):
        return "time"
    if is_equality and all(map(looks_like_flag, texts)):
        return "flag"
    return "number"


def kind_of_operands(operands: Sequence[Node]) -> Kind | None:
    """What the constants and casts among some operands ask of the columns beside them."""
    literal_kinds = {literal_kind(operand) for operand in operands}
    if literal_kinds & NUMBER_LITERALS:
        return "number"
    if "BOOLEAN" in literal_kinds:
        return "flag"
    casts = [operand for operand in operands if operand["class"] == "CAST"]
    return cast_kind(casts[0]) if casts else None


def argument_kind(call: Node) -> Kind | None:
    """What a function asks of the columns among its arguments, if it says."""
    name = call["function_name"].lower()
    arguments = list(children(call))
    first = arguments[0] if arguments else {"class": None}
    if name == "date_part" and literal_kind(first) == "STRING":
        return "time" if literal_text(first).lower() in filters.TIME_FUNCTIONS else "date"
    if name in filters.TIME_FUNCTIONS:
        return "time"
    if name in filters.DATE_FUNCTIONS:
        return "date"
    if name in filters.NUMBER_FUNCTIONS:
        return "number"
    if name == "contains" and first.get("function_name") == "list_value":
        return None
    if name in filters.TEXT_FUNCTIONS:
        return "text"
    if name == "nullif" and "STRING" in map(literal_kind, arguments):
        return "text"
    return "summand" if name in ("+", "-") else None


def possible_outcomes(node: Node) -> Iterator[Node]:
    """The expressions whose value a `case` or a `coalesce` may take. Any other is its own outcome."""
    if node["class"] == "CASE":
        branches = [*(check["then_expr"] for check in node["case_checks"]), node["else_expr"]]
    elif node["type"] == "OPERATOR_COALESCE":
        branches = list(children(node))
    else:
        yield node
        return
    for branch in branches:
        yield from possible_outcomes(branch)


def gives_text(node: Node) -> bool:
    """Whether an expression is text whatever its columns hold."""
    if node["class"] == "FUNCTION":
        return node["function_name"].lower() in filters.TEXT_MAKERS
    return literal_kind(node) == "STRING" or (node["class"] == "CAST" and cast_kind(node) == "text")
