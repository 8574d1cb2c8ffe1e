"""Reading each column of a filter or formula as what its place there needs: text, a number, a date..."""

import re
from collections.abc import Sequence
from difflib import SequenceMatcher, get_close_matches

import pyarrow as pa

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import dates, filters
from discrim_assets.platform.reading.categories import (
    FLAG_WORDS,
    Recode,
    flag_sql,
    is_missing_label,
    without_missing,
)
from discrim_assets.platform.reading.columns import MISSING_VALUES, Column, Reading, new_operand_name
from discrim_assets.platform.reading.filters import Node, children
from discrim_assets.platform.reading.labels import label_key, label_text
from discrim_assets.platform.reading.list_cells import list_items, list_separator
from discrim_assets.platform.reading.local_time import date_sql, time_sql
from discrim_assets.platform.reading.numbers import looks_numeric, number_sql
from discrim_assets.platform.reading.text_sql import is_instant, is_numeric, trimmed
from discrim_assets.platform.reading.value_kinds import (
    NUMBER_LITERALS,
    Kind,
    argument_kind,
    cast_kind,
    gives_text,
    is_column,
    kind_of_constants,
    kind_of_operands,
    literal_kind,
    literal_text,
    looks_like_flag,
    natural_kind,
    possible_outcomes,
    shared_kind,
)

_MANY_LABELS = 100_000
FILTER = "the filter"
_MOST_SUGGESTIONS = 1000
_EQUALITIES = {
    *("COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"),
    *("COMPARE_DISTINCT_FROM", "COMPARE_NOT_DISTINCT_FROM"),
}


class Binder:
    """Points each column in a syntax tree at a typed reading of it.

    `owner` names the expression in warnings, such as "the filter", and `text` is how the user wrote it.
    """

    def __init__(self, reading: Reading, owner: str, text: str) -> None:
        self._reading = reading
        self._owner = owner
        self._place = f'in {owner} "{text}"'
        self._aliases: dict[str, str] = {}  # SQL -> the name that the tree uses
        self._typed: dict[tuple[str, Kind], str] = {}

    @property
    def operands(self) -> dict[str, str]:
        """The SQL of each typed column that the bound tree refers to, by its name there."""
        return {alias: sql for sql, alias in self._aliases.items()}

    def bind(self, node: Node, kind: Kind | None) -> None:
        """`kind` is what the surrounding expression needs, if it says."""
        if is_column(node):
            column = self._column(node)
            self._point(node, self._sql(column, kind or natural_kind(column)))
        elif node["type"].startswith("COMPARE_"):
            self._bind_comparison(node)
        elif node["class"] == "CASE":
            for check in node["case_checks"]:
                self.bind(check["when_expr"], "flag")
                self.bind(check["then_expr"], kind)
            self.bind(node["else_expr"], kind)
        elif node["type"] == "OPERATOR_COALESCE":
            self._bind_coalesce(node, kind)
        elif node["class"] == "CAST":
            self._bind_cast(node)
        elif node["class"] == "FUNCTION" and node["function_name"].lower() == filters.HAS_ANY:
            self._bind_has_any(node)
        elif node["class"] == "FUNCTION":
            self._bind_children(node, argument_kind(node))
        elif node["class"] == "CONJUNCTION" or node["type"] == "OPERATOR_NOT":
            self._bind_children(node, "flag")
        else:
            self._bind_children(node, "nullable")

    def bind_value(self, node: Node) -> None:
        """Bind a formula. A column that only passes through stays text, so codes and times survive whole."""
        outcomes = [outcome for outcome in possible_outcomes(node) if literal_kind(outcome) != "NULL_LITERAL"]
        columns = [self._column(outcome) for outcome in outcomes if is_column(outcome)]
        others = [outcome for outcome in outcomes if not is_column(outcome)]
        if not others:
            self.bind(node, shared_kind(columns))
            return
        kind = kind_of_operands(others)
        # In "case when band = '<20%' then 15 else band end", the column as a whole is not numbers.
        has_words = kind == "number" and not all(self._is_readable(column, "number") for column in columns)
        if has_words or any(map(gives_text, others)):
            for constant in others:
                if literal_kind(constant) in NUMBER_LITERALS:
                    constant["literal"]["kind"] = "STRING"
            kind = "verbatim"
        self.bind(node, kind)

    def _column(self, node: Node) -> Column:
        source = self._reading.source
        wanted = ".".join(node["column_names"])
        name = source.find_column(wanted, self._owner)
        if name is None or name not in self._reading.types:
            raise InputError(
                f"{source.no_such_column(wanted, self._place)} Text values take 'single quotes'."
            )
        return Column(self._reading, name)

    def _point(self, node: Node, sql: str) -> None:
        alias = self._aliases.setdefault(sql, new_operand_name())
        node["column_names"] = [alias]

    def _is_readable(self, column: Column, kind: Kind) -> bool:
        try:
            self._sql(column, kind)
        except InputError:
            return False
        return True

    def _sql(self, column: Column, kind: Kind) -> str:
        if (column.name, kind) not in self._typed:
            self._typed[column.name, kind] = self._write_sql(column, kind)
        return self._typed[column.name, kind]

    def _write_sql(self, column: Column, kind: Kind) -> str:
        match kind:
            case "summand":
                natural = natural_kind(column)
                return self._sql(column, "number" if natural == "flag" else natural)
            case "number" if natural_kind(column) == "flag" and not column.codes:
                return f"{self._sql(column, 'flag')}::integer"
            case "number":
                return number_sql(column).sql
            case "flag":
                return flag_sql(column, Recode("", {}))
            case "date":
                return date_sql(column)
            case "time":
                return time_sql(column)
            case "timestamp":
                return self._timestamp_sql(column)
            case "stored":
                return column.sql
            case "verbatim":
                return column.text
            case "nullable" if natural_kind(column) != "text":
                return without_missing(column, trimmed(column.text), MISSING_VALUES)
            case _:
                return without_missing(column, trimmed(column.text))

    def _timestamp_sql(self, column: Column) -> str:
        if pa.types.is_temporal(column.type) and not is_instant(column.type):
            return f"{column.sql}::timestamp"
        day = self._sql(column, "date")
        if not column.first(f"{column.text} like '%:%'"):
            return f"{day}::timestamp"
        return f"({day} + {self._sql(column, 'time')})"

    def _bind_children(self, node: Node, kind: Kind | None) -> None:
        for child in children(node):
            self.bind(child, kind)

    def _bind_coalesce(self, node: Node, kind: Kind | None) -> None:
        *choices, fallback = children(node)
        for choice in choices:
            self.bind(choice, "nullable" if kind == "verbatim" else kind)
        self.bind(fallback, kind)

    def _bind_cast(self, node: Node) -> None:
        kind = cast_kind(node) or "number"
        for operand in children(node):
            is_lenient = node["try_cast"] and is_column(operand)
            if is_lenient and not self._is_readable(self._column(operand), kind):
                self.bind(operand, "text")
            else:
                self.bind(operand, kind)

    def _bind_has_any(self, node: Node) -> None:
        """Replace the call by a column that holds its answer for each cell."""
        arguments = list(children(node))
        items = arguments[1:]
        if not items or not is_column(arguments[0]) or not all(map(literal_kind, items)):
            raise InputError(
                f"has_any {self._place} takes a column and then the items to look for, "
                "such as has_any(found, 'Drugs', 'Alcohol')."
            )
        column = self._column(arguments[0])
        wanted = [literal_text(item) for item in items]
        wanted_keys = set(map(label_key, wanted))
        cells = [value.text for value in column.values()]
        separator = list_separator(cells)
        listed = {cell: [cell, *list_items(cell, separator)] for cell in cells}
        self._warn_of_absent(column, wanted, [item for held in listed.values() for item in held])
        answers: dict[str, bool] = {}
        for cell, held in listed.items():
            has_one = not wanted_keys.isdisjoint(map(label_key, held))
            if has_one or not is_missing_label(column, cell):
                answers[cell] = has_one
        node.clear()
        node.update(arguments[0])
        self._point(node, column.lookup(answers, pa.bool_()))

    def _bind_comparison(self, node: Node) -> None:
        operands = list(children(node))
        columns = [operand for operand in operands if is_column(operand)]
        others = [operand for operand in operands if not is_column(operand)]
        literal_kinds = {literal_kind(operand) for operand in others}
        if "NULL_LITERAL" in literal_kinds and "DISTINCT" not in node["type"]:
            raise InputError(f'Nothing equals null {self._place}. Write "is null" or "is not null".')
        if len(columns) == 1 and literal_kinds == {"STRING"}:
            self._compare_with_text(columns[0], others, node["type"] in _EQUALITIES)
        else:
            self._bind_children(node, kind_of_operands(others))

    def _compare_with_text(self, node: Node, constants: Sequence[Node], is_equality: bool) -> None:
        column = self._column(node)
        texts = [literal_text(constant) for constant in constants]
        kind = natural_kind(column)
        if kind == "number":
            kind = kind_of_constants(texts, is_equality)
        if kind == "date" and all(re.match(r"\d{4}-\d\d-\d\d[ T]\d", text) for text in texts):
            kind = "timestamp"
        spellings = self._sql_spellings(column, kind, texts, is_equality)
        if spellings is not None:
            for constant, spelling in zip(constants, spellings, strict=True):
                constant["literal"]["text"] = spelling
            self._point(node, self._sql(column, kind))
        elif is_equality:
            self._match_labels(node, column, constants)
        elif kind in ("number", "date", "time"):
            raise InputError(
                f"The column \"{column.name}\" holds {kind}s, but '{texts[0]}' {self._place} is not one."
            )
        else:
            self._point(node, self._sql(column, "text"))

    def _sql_spellings(
        self, column: Column, kind: Kind, texts: list[str], is_equality: bool
    ) -> list[str] | None:
        """The constants as SQL writes values of this kind, or None if they are to be compared as text."""
        if kind == "timestamp":
            return texts
        if kind == "date" and any(map(dates.looks_like_date, texts)):
            return self._full_dates(column, texts)
        if kind == "time" and all(map(dates.looks_like_time, texts)):
            return [str(dates.parse_clock(text)) for text in texts]
        if kind == "flag" and all(map(looks_like_flag, texts)):
            # A column such as N, Y, U or the codes N, H is no yes/no column, and is matched by label.
            is_label = is_equality and not self._is_readable(column, "flag")
            return None if is_label else [str(FLAG_WORDS[label_key(text)]) for text in texts]
        if kind == "number" and all(map(looks_numeric, texts)):
            # Equality with '01234' asks for that code, and not for the amount.
            return texts if is_numeric(column.type) or not is_equality else None
        return None

    def _full_dates(self, column: Column, texts: Sequence[str]) -> list[str]:
        days = [dates.unambiguous_date(text) for text in texts]
        # '2012' or '2012-04' against daily dates would quietly mean its first day alone.
        names_days = all(len(re.findall(r"\d+|[a-z]+", text)) > 2 for text in texts)
        if None in days or (not names_days and column.first(f"day({self._sql(column, 'date')}) > 1")):
            raise InputError(
                f"Write each date {self._place} in full, as '2012-04-30', or use year() and month()."
            )
        return [str(day) for day in days]

    def _match_labels(self, node: Node, column: Column, constants: Sequence[Node]) -> None:
        """Equality of text ignores case and spacing, just as labels are merged."""
        wanted = [literal_text(constant) for constant in constants]
        wanted_keys = set(map(label_key, wanted))
        for constant in constants:
            constant["literal"]["text"] = label_key(literal_text(constant))
        values = column.some_values(column.text, "true", _MANY_LABELS + 1)
        if len(values) > _MANY_LABELS:
            self._point(node, f"lower({self._sql(column, 'text')})")
            return
        keys = {value.text: label_key(value.text) for value in values}
        self._warn_of_absent(column, wanted, list(keys))
        present = {
            text: key
            for text, key in keys.items()
            if key in wanted_keys or not is_missing_label(column, text)
        }
        self._point(node, column.lookup(present, pa.string()))

    def _warn_of_absent(self, column: Column, wanted: Sequence[str], present: Sequence[str]) -> None:
        present_keys = set(map(label_key, present))
        labels = sorted(set(map(label_text, present)))
        for text in sorted(wanted, key=label_key):
            if label_key(text) in present_keys:
                continue
            nearest = get_close_matches(text, labels, n=1) if len(labels) <= _MOST_SUGGESTIONS else []
            hint = f' Did you mean "{nearest[0]}"?' if nearest else ""
            doubt = f'"{text}", named in {self._owner}, never occurs.{hint}'
            is_unasked = nearest and label_key(nearest[0]) not in map(label_key, wanted)
            is_quotable = not column.options.is_private(column.name)
            if self._owner == FILTER and is_unasked and is_quotable and _is_misspelt(text, nearest[0]):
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
