"""The language of filters and derived columns. Text is parsed and checked against an allow-list."""

import json
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import Any

import duckdb

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.reading import limits
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.labels import fold
from discrim_assets.platform.runtime.database import Database

Node = dict[str, Any]

DAY_FUNCTIONS = {
    *("year", "quarter", "month", "week", "day", "dayofweek", "isodow", "weekday", "dayofyear"),
    *("dayname", "monthname"),
}
MOMENT_FUNCTIONS = {"date_part", "date_trunc", "date_diff", "datediff", "strftime"}
TIME_FUNCTIONS = {"hour", "minute"}
TEXT_MAKERS = {
    *("lower", "upper", "trim", "ltrim", "rtrim", "left", "right", "substr", "substring", "split_part"),
    *("replace", "regexp_extract", "regexp_replace", "concat", "concat_ws", "||"),
}
TEXT_FUNCTIONS = TEXT_MAKERS | {
    *("length", "contains", "starts_with", "ends_with", "regexp_matches", "regexp_full_match"),
    *("string_split", "~~", "!~~", "~~*", "!~~*", "like_escape", "ilike_escape"),
}
_NUMBER_FUNCTIONS = {
    *("*", "/", "//", "%", "^", "**"),
    *("abs", "round", "floor", "ceil", "trunc", "sqrt", "ln", "log", "exp"),
}
HAS_ANY = "has_any"  # our own: whether a cell such as Drugs|Alcohol lists any of some items
BLANK_IN_FILE = "blank_in_file"  # and whether the row's file leaves a column wholly blank
_OTHER_FUNCTIONS = {
    BLANK_IN_FILE,
    "+",
    "-",
    "least",
    "greatest",
    "nullif",
    "make_date",
    "list_value",
    "list_contains",
    HAS_ANY,
}
_OTHER_FUNCTIONS |= {"to_days", "to_weeks", "to_months", "to_years", "to_hours", "to_minutes"}
_FUNCTIONS = DAY_FUNCTIONS | MOMENT_FUNCTIONS | TIME_FUNCTIONS | TEXT_FUNCTIONS
_FUNCTIONS |= _NUMBER_FUNCTIONS | _OTHER_FUNCTIONS
NUMBER_LITERALS = {"INTEGER", "NUMERIC"}
_CLASSES = {"COLUMN_REF", "CONSTANT", "COMPARISON", "CONJUNCTION", "BETWEEN", "CASE", "CAST", "TYPE"}
_OPERATORS = {"OPERATOR_NOT", "OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL", "OPERATOR_COALESCE"}
_OPERATORS |= {"COMPARE_IN", "COMPARE_NOT_IN"}
_TYPES = {"int", "integer", "bigint", "double", "float", "real", "decimal", "numeric", "bool", "boolean"}
_TYPES |= {"varchar", "text", "string", "date", "time", "timestamp", "interval"}
_PREFIX = "select 1 where "
_EXAMPLES = {
    "filter": "A filter is one condition on the columns, such as: state = 'CT' and year(date) >= 2012.",
    "formula": "A formula gives one value for each row, such as: case when age < 25 then 'young' end.",
}


@lru_cache(maxsize=256)
def _call(function: str, argument: str) -> str:
    with Database() as db:
        return str(db.value(f"select {function}(?::varchar)", argument))


def children(tree: Any) -> Iterator[Node]:
    """The expressions directly inside a node, wherever the parser has put them."""
    for item in tree.values() if isinstance(tree, dict) else tree:
        if isinstance(item, dict) and "class" in item:
            yield item
        elif isinstance(item, dict | list):
            yield from children(item)


def nodes(node: Node) -> Iterator[Node]:
    """An expression and all that are inside it."""
    yield node
    for child in children(node):
        yield from nodes(child)


def is_column(node: Node) -> bool:
    """Whether an expression is a column's name alone."""
    return bool(node["class"] == "COLUMN_REF")


def column_references(node: Node) -> Iterator[str]:
    """The names of the columns that an expression uses, as it spells them."""
    return (".".join(one["column_names"]) for one in nodes(node) if is_column(one))


def literal_kind(node: Node) -> str | None:
    """The parser's name for a constant's type, such as "STRING", or None for any other expression."""
    return node["literal"]["kind"] if node["class"] == "CONSTANT" else None


def literal_text(node: Node) -> str:
    """A constant as it was written."""
    return str(node["literal"].get("text", ""))


def _objection(node: Node, noun: str) -> str | None:
    kind = node["class"]
    if kind == "FUNCTION":
        name = node["function_name"].lower()
        if name not in _FUNCTIONS or node["schema"] not in ("", "main") or node["catalog"]:
            offered = sorted(name for name in _FUNCTIONS if name[0].isalpha())
            return f"uses {name}(), which {noun}s may not. {did_you_mean(name, offered)}"
    elif kind == "TYPE" and node["type_name"].lower() not in _TYPES:
        return f"uses the type {node['type_name']}, which {noun}s may not."
    elif kind not in _CLASSES and not (kind == "OPERATOR" and node["type"] in _OPERATORS):
        return f"holds a {kind.lower().replace('_', ' ')} that {noun}s may not use. {_EXAMPLES[noun]}"
    objections = (_objection(child, noun) for child in children(node))
    return next(filter(None, objections), None)


def _outline(tree: Any) -> Any:
    """A statement without its condition or the positions of its words."""
    if isinstance(tree, dict):
        return {k: _outline(v) for k, v in tree.items() if k != "where_clause" and "query_location" not in k}
    return [_outline(item) for item in tree] if isinstance(tree, list) else tree


def _statement(condition: str) -> Node:
    return dict(json.loads(_call("json_serialize_sql", _PREFIX + condition)))


def _parse(text: str, noun: str) -> Node:
    """The syntax tree of an expression that can do nothing but compute a value from one row."""
    example = _EXAMPLES[noun]
    if len(text) > limits.MAX_FILTER_CHARACTERS:
        raise InputError(f"A {noun} may have {limits.MAX_FILTER_CHARACTERS:,} characters at most.")
    if not text.strip() or "\0" in text:
        raise InputError(f"A {noun} is empty or holds a NUL character. {example}")
    try:
        parsed = _statement(text)
        if parsed["error"]:
            cause = parsed["error_message"].partition("\n")[0]
            raise InputError(
                f'The {noun} "{text}" cannot be parsed: {cause}. {example} Put a column name in double '
                "quotes if it has spaces or is an SQL word such as group, order or default."
            )
        expression = parsed["statements"][0]["node"].get("where_clause")
        if expression and (objection := _objection(expression, noun)):
            raise InputError(f'The {noun} "{text}" {objection}')
        if _outline(parsed) != _outline(_statement("true")):
            purpose = "select rows" if noun == "filter" else "give a value"
            raise InputError(f'The {noun} "{text}" does more than {purpose}. {example}')
        expression_sql(expression)
    except (RecursionError, duckdb.SerializationException):
        raise InputError(
            f"A {noun} is nested too deeply: about 80 levels are allowed, and each + is one. "
            "Split it over several lines of [derive], or use in (...) for a long list of values."
        ) from None
    return dict(expression)


def parse_filter(text: str) -> Node:
    """The checked syntax tree of a filter."""
    return _parse(text, "filter")


def parse_formula(name: str, text: str) -> Node:
    """The checked syntax tree of one line of [derive]."""
    try:
        return _parse(text, "formula")
    except InputError as error:
        raise InputError(f"[derive] {name}: {error}") from None


def expression_sql(expression: Node) -> str:
    """SQL written from the checked tree, so the user's own text never reaches a query."""
    statement = _statement("true")
    statement["statements"][0]["node"]["where_clause"] = expression
    return _call("json_deserialize_sql", json.dumps(statement))[len(_PREFIX) :]


def check_filter(text: str) -> None:
    """Refuse a filter that is malformed or could do more than select rows. Needs no data."""
    parse_filter(text)


def check_formulas(derive: Mapping[str, str]) -> None:
    """Refuse a [derive] table with a bad name or formula, or a line that looks ahead. Needs no data."""
    undefined = [fold(name) for name in derive]
    for name, text in derive.items():
        if not fold(name) or "\0" in name or fold(name) == SOURCE_ROW or undefined.count(fold(name)) > 1:
            raise InputError(f'[derive] "{name}": this name is empty or taken. Choose another.')
        for used in column_references(parse_formula(name, text)):
            if fold(used) == fold(name):
                raise InputError(
                    f"[derive] {name} uses its own name. Give the new column a name that the file lacks."
                )
            if fold(used) in undefined:
                raise InputError(f'[derive] {name} uses "{used}" before it is defined. Move that line up.')
        undefined.remove(fold(name))
