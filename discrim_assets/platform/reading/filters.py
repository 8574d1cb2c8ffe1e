"""Row filters. A filter is parsed, checked against an allow-list, and only then run."""

import json
from collections.abc import Iterator
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import duckdb

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.reading import limits
from discrim_assets.platform.reading.settings import DEFAULT_OPTIONS, ReadOptions

if TYPE_CHECKING:
    from discrim_assets.platform.database import BulkTable
    from discrim_assets.platform.reading.source import SourceTable

Node = dict[str, Any]

DATE_FUNCTIONS = {
    *("year", "quarter", "month", "week", "day", "dayofweek", "isodow", "weekday", "dayofyear"),
    *("dayname", "monthname", "date_part", "date_trunc", "date_diff", "datediff", "strftime"),
}
TIME_FUNCTIONS = {"hour", "minute"}
TEXT_FUNCTIONS = {
    *("lower", "upper", "trim", "ltrim", "rtrim", "length", "left", "right", "substr", "substring"),
    *("contains", "starts_with", "ends_with", "regexp_matches", "regexp_full_match", "split_part"),
    *("~~", "!~~", "~~*", "!~~*", "||", "like_escape", "ilike_escape"),
}
NUMBER_FUNCTIONS = {
    *("*", "/", "//", "%", "^", "**"),
    *("abs", "round", "floor", "ceil", "trunc", "sqrt", "ln", "log", "exp"),
}
_OTHER_FUNCTIONS = {"+", "-", "least", "greatest", "nullif", "make_date", "list_value"}
_OTHER_FUNCTIONS |= {"to_days", "to_weeks", "to_months", "to_years", "to_hours", "to_minutes"}
_FUNCTIONS = DATE_FUNCTIONS | TIME_FUNCTIONS | TEXT_FUNCTIONS | NUMBER_FUNCTIONS | _OTHER_FUNCTIONS
_CLASSES = {"COLUMN_REF", "CONSTANT", "COMPARISON", "CONJUNCTION", "BETWEEN", "CASE", "CAST", "TYPE"}
_OPERATORS = {"OPERATOR_NOT", "OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL", "OPERATOR_COALESCE"}
_OPERATORS |= {"COMPARE_IN", "COMPARE_NOT_IN"}
_TYPES = {"int", "integer", "bigint", "double", "float", "real", "decimal", "numeric", "bool", "boolean"}
_TYPES |= {"varchar", "text", "string", "date", "time", "timestamp", "interval"}
_PREFIX = "select 1 where "
_EXAMPLE = "A filter is one condition on the columns, such as: state = 'CT' and year(date) >= 2012."


@lru_cache(maxsize=256)
def _call(function: str, argument: str) -> str:
    config: Any = {"enable_external_access": False, "autoinstall_known_extensions": False, "threads": 1}
    with duckdb.connect(config=config) as connection:
        return str(connection.execute(f"select {function}(?::varchar)", [argument]).fetchall()[0][0])


def children(tree: Any) -> Iterator[Node]:
    """The expressions directly inside a node, wherever the parser has put them."""
    for item in tree.values() if isinstance(tree, dict) else tree:
        if isinstance(item, dict) and "class" in item:
            yield item
        elif isinstance(item, dict | list):
            yield from children(item)


def _objection(node: Node) -> str | None:
    kind = node["class"]
    if kind == "FUNCTION":
        name = node["function_name"].lower()
        if name not in _FUNCTIONS or node["schema"] not in ("", "main") or node["catalog"]:
            offered = sorted(name for name in _FUNCTIONS if name[0].isalpha())
            return f"uses {name}(), which filters may not. {did_you_mean(name, offered)}"
    elif kind == "TYPE" and node["type_name"].lower() not in _TYPES:
        return f"uses the type {node['type_name']}, which filters may not."
    elif kind not in _CLASSES and not (kind == "OPERATOR" and node["type"] in _OPERATORS):
        return f"holds a {kind.lower().replace('_', ' ')} that filters may not use. {_EXAMPLE}"
    return next(filter(None, map(_objection, children(node))), None)


def _outline(tree: Any) -> Any:
    """A statement without its condition or the positions of its words."""
    if isinstance(tree, dict):
        return {k: _outline(v) for k, v in tree.items() if k != "where_clause" and "query_location" not in k}
    return [_outline(item) for item in tree] if isinstance(tree, list) else tree


def _statement(condition: str) -> Node:
    return dict(json.loads(_call("json_serialize_sql", _PREFIX + condition)))


def parse_filter(text: str) -> Node:
    """The syntax tree of a filter that can do nothing but select rows."""
    if len(text) > limits.MAX_FILTER_CHARACTERS:
        raise InputError(f"A filter may have {limits.MAX_FILTER_CHARACTERS:,} characters at most.")
    if not text.strip() or "\0" in text:
        raise InputError(f"A filter is empty or holds a NUL character. {_EXAMPLE}")
    try:
        parsed = _statement(text)
        if parsed["error"]:
            cause = parsed["error_message"].partition("\n")[0]
            raise InputError(
                f'The filter "{text}" cannot be parsed: {cause}. {_EXAMPLE} Put a column name in double '
                "quotes if it has spaces or is an SQL word such as group, order or default."
            )
        condition = parsed["statements"][0]["node"].get("where_clause")
        if condition and (objection := _objection(condition)):
            raise InputError(f'The filter "{text}" {objection}')
        if _outline(parsed) != _outline(_statement("true")):
            raise InputError(f'The filter "{text}" does more than select rows. {_EXAMPLE}')
    except RecursionError:
        raise InputError("A filter is nested too deeply. Use in (...) for a long list of values.") from None
    return dict(condition)


def condition_sql(condition: Node) -> str:
    """SQL written from the checked tree, so the user's own text never reaches a query."""
    statement = _statement("true")
    statement["statements"][0]["node"]["where_clause"] = condition
    return _call("json_deserialize_sql", json.dumps(statement))[len(_PREFIX) :]


def check_filter(text: str) -> None:
    """Refuse a filter that is malformed or could do more than select rows. Needs no data."""
    parse_filter(text)


def matching_rows(
    table: "BulkTable | SourceTable", text: str, options: ReadOptions = DEFAULT_OPTIONS
) -> "BulkTable":
    """The rows where the filter holds, in order and with all their columns.

    Pass the `SourceTable` rather than its rows to get the file's name in messages, and value labels' codes.
    """
    from discrim_assets.platform.reading.filter_typing import filter_table

    return filter_table(table, text, options)
