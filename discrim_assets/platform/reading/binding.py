"""Points each column in a filter or formula at its typed values, which DuckDB then evaluates."""

from collections.abc import Iterator

import duckdb
import pyarrow as pa

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import comparisons, filters
from discrim_assets.platform.reading.columns import Column, Reading, new_operand_name, with_operands
from discrim_assets.platform.reading.filters import Node, children, is_column, literal_kind, literal_text
from discrim_assets.platform.reading.growth import bound_growth
from discrim_assets.platform.reading.operands import Form, is_readable, kind_of, operand_sql
from discrim_assets.platform.reading.text_sql import is_numeric

_FORM_OF_TYPE: dict[str, Form] = {
    **dict.fromkeys(("varchar", "text", "string"), "text"),
    **dict.fromkeys(("bool", "boolean"), "flag"),
    **{name: name for name in ("date", "time", "timestamp")},
}
_WORDS = {"flag": "yes and no", "text": "text"}
_TEXT_ARGUMENTS = {
    "left": 1,
    "right": 1,
    "substr": 1,
    "substring": 1,
    "split_part": 2,
}  # the rest are numbers


class Binder:
    """A column has its own type, except where SQL takes only text, a date, a time, or yes and no.

    `owner` names the expression in warnings, such as "the filter", and `text` is how the user wrote it.
    """

    def __init__(self, reading: Reading, owner: str, text: str) -> None:
        self._reading = reading
        self._where = comparisons.Where(owner, text)
        self._aliases: dict[str, str] = {}  # SQL -> the name that the tree uses
        self._columns: dict[str, Column] = {}

    @property
    def operands(self) -> dict[str, str]:
        """The SQL of each typed column that the bound tree refers to, by its name there."""
        return {alias: sql for sql, alias in self._aliases.items()}

    def explain(self, error: duckdb.Error) -> str:
        """Why DuckDB refused the expression, and what its columns hold."""
        return " ".join([cause_of(error), *map(_holding, self._columns.values())])

    def condition_sql(self, node: Node) -> str:
        """SQL for a filter, on the names of `operands`."""
        return self._sql(node, "flag")

    def value_sql(self, node: Node) -> str:
        """The same for a formula. A column that only passes through keeps its text, so codes survive."""
        outcomes = [outcome for outcome in _outcomes(node) if literal_kind(outcome) != "NULL_LITERAL"]
        columns = [self._column(outcome) for outcome in outcomes if is_column(outcome)]
        others = [outcome for outcome in outcomes if not is_column(outcome)]
        stored = {column.type for column in columns}
        if not others and len(stored) == 1 and all(map(pa.types.is_temporal, stored)):
            return self._sql(node, "stored")
        is_passed_on = not others and not all(map(is_numeric, stored))
        # In "case when band = '<20%' then 15 else band end", the column as a whole is not numbers.
        if is_passed_on or any(map(_gives_text, others)) or any(map(self._has_words, columns)):
            for constant in others:
                if literal_kind(constant) in filters.NUMBER_LITERALS:
                    constant["literal"]["kind"] = "STRING"
            return self._sql(node, "verbatim")
        return self._sql(node, "own")

    def _has_words(self, column: Column) -> bool:
        with column.reading.forgiving_totals():
            return kind_of(column) == "text" or not is_readable(column, "own")

    def _sql(self, node: Node, form: Form) -> str:
        with self._reading.forgiving_totals():
            self._bind(node, form)
        bound_growth(node, self._reading.db)
        self._check_divisions(node)
        return filters.expression_sql(node)

    def _bind(self, node: Node, form: Form) -> None:
        if is_column(node):
            self._point(node, operand_sql(self._column(node), form))
        elif node["class"] == "CASE":
            for check in node["case_checks"]:
                self._bind(check["when_expr"], "flag")
                self._bind(check["then_expr"], form)
            self._bind(node["else_expr"], form)
        elif node["type"] == "OPERATOR_COALESCE":
            *choices, fallback = children(node)
            for choice in choices:
                self._bind(choice, "nullable" if form == "verbatim" else form)
            self._bind(fallback, form)
        elif node["type"].startswith("COMPARE_"):
            self._bind_comparison(node)
        elif node["class"] == "FUNCTION" and node["function_name"].lower() == filters.HAS_ANY:
            self._bind_has_any(node)
        elif node["class"] == "FUNCTION" and node["function_name"].lower() == filters.BLANK_IN_FILE:
            self._bind_blank_in_file(node)
        else:
            for position, child in enumerate(list(children(node))):
                self._bind(child, self._form_within(node, position, child))

    def _form_within(self, node: Node, position: int, child: Node) -> Form:
        if node["class"] == "FUNCTION":
            return _argument_form(node, position)
        if node["class"] == "CAST":
            form = _FORM_OF_TYPE.get(node["type_expr"]["type_name"].lower(), "own")
            is_lenient = node["try_cast"] and is_column(child)
            return "text" if is_lenient and not is_readable(self._column(child), form) else form
        if node["type"] in ("OPERATOR_IS_NULL", "OPERATOR_IS_NOT_NULL"):
            return "nullable" if is_column(child) else "own"
        return "flag"  # and, or, not

    def _bind_comparison(self, node: Node) -> None:
        subject, *others = operands = list(children(node))
        if "DISTINCT" not in node["type"] and "NULL_LITERAL" in map(literal_kind, operands):
            raise InputError(f'Nothing equals null {self._where}. Write "is null" or "is not null".')
        is_mirrored = len(others) == 1 and is_column(others[0])
        if is_mirrored:
            subject, others = others[0], [subject]
        if is_column(subject):
            column = self._column(subject)
            if sql := comparisons.against_constants(column, node, others, is_mirrored, self._where):
                self._point(subject, sql)
                return
        form: Form = "flag" if "BOOLEAN" in map(literal_kind, operands) else "own"
        for operand in operands:
            self._bind(operand, "text" if any(map(_makes_text, operands)) else form)

    def _bind_has_any(self, node: Node) -> None:
        """Replace the call by a column that holds its answer for each cell."""
        listing, *items = [*children(node)] or [node]
        if not items or not is_column(listing) or not all(map(literal_kind, items)):
            raise InputError(
                f"has_any {self._where} takes a column and then the items to look for, "
                "such as has_any(found, 'Drugs', 'Alcohol')."
            )
        sql = comparisons.has_any_sql(self._column(listing), list(map(literal_text, items)), self._where)
        node.clear()
        node.update(listing)
        self._point(node, sql)

    def _bind_blank_in_file(self, node: Node) -> None:
        named, *others = [*children(node)] or [node]
        if others or not is_column(named):
            raise InputError(f"blank_in_file {self._where} takes one column.")
        column = self._column(named)
        source = self._reading.source
        files = [source.in_file(index) for index in range(len(source.files))] or ["true"]
        blank = [
            rows
            for rows in files
            if not column.first(f"{rows} and {operand_sql(column, 'text')} is not null")
        ]
        node.clear()
        node.update(named)
        self._point(node, f"list_contains([{', '.join(['false', *blank])}], true)")

    def _check_divisions(self, node: Node) -> None:
        """DuckDB's // keeps the fraction unless both sides are integers, which one stray 30.5 would undo."""
        for division in (one for one in filters.nodes(node) if one.get("function_name") == "//"):
            rows, _ = with_operands(self._reading.view, self.operands)
            try:
                query = f"select {filters.expression_sql(division)} from {rows} limit 0"
                kind = pa.table(self._reading.db.connection.sql(query)).schema.types[0]
            except duckdb.BinderException:  # reported when the whole expression runs
                return
            if not pa.types.is_integer(kind):
                raise InputError(f"// {self._where} needs whole numbers on both sides. Write floor(a / b).")

    def _column(self, node: Node) -> Column:
        source = self._reading.source
        wanted = ".".join(node["column_names"])
        name = source.find_column(wanted, self._where.owner)
        if name is None or name not in self._reading.types:
            raise InputError(
                f"{source.no_such_column(wanted, str(self._where))} Text values take 'single quotes'."
            )
        self._columns[name] = Column(self._reading.holding(name), name)
        return self._columns[name]

    def _point(self, node: Node, sql: str) -> None:
        node["column_names"] = [self._aliases.setdefault(sql, new_operand_name())]


def cause_of(error: duckdb.Error) -> str:
    """The first sentence of DuckDB's message."""
    return str(error).partition("\n")[0].partition(". ")[0].rstrip(".") + "."


def _holding(column: Column) -> str:
    kind = kind_of(column)
    text = operand_sql(column, "text")
    if kind == "text" and (
        word := column.first(f"{text} is not null and try_cast({text} as double) is null")
    ):
        place = column.reading.source.locate(word.first_row)
        return f'"{column.name}" holds text, such as "{word.text[:60]}" in {place}.'
    return f'"{column.name}" holds {_WORDS.get(kind, f"{kind}s")}.'


def _argument_form(call: Node, position: int) -> Form:
    name = call["function_name"].lower()
    arguments = list(children(call))
    if name == "date_part" and literal_kind(arguments[0]) == "STRING":
        name = literal_text(arguments[0]).lower()  # as the function of that name
    if name in filters.TIME_FUNCTIONS:
        return "time"
    if name in filters.DAY_FUNCTIONS:
        return "date"
    if call["function_name"].lower() in filters.MOMENT_FUNCTIONS:
        return "moment"
    if name == "contains" and arguments[0].get("function_name") == "list_value":
        return "own"
    if name in filters.TEXT_FUNCTIONS and position < _TEXT_ARGUMENTS.get(name, len(arguments)):
        return "text"
    return "text" if name == "nullif" and "STRING" in map(literal_kind, arguments) else "own"


def _outcomes(node: Node) -> Iterator[Node]:
    """The expressions whose value a `case` or a `coalesce` may take. Any other is its own outcome."""
    if node["class"] == "CASE":
        branches = [*(check["then_expr"] for check in node["case_checks"]), node["else_expr"]]
    elif node["type"] == "OPERATOR_COALESCE":
        branches = list(children(node))
    else:
        yield node
        return
    for branch in branches:
        yield from _outcomes(branch)


def _makes_text(node: Node) -> bool:
    """Whether a call or a cast gives text whatever its columns hold."""
    if node["class"] == "CAST":
        return _FORM_OF_TYPE.get(node["type_expr"]["type_name"].lower()) == "text"
    return node["class"] == "FUNCTION" and node["function_name"].lower() in filters.TEXT_MAKERS


def _gives_text(node: Node) -> bool:
    return literal_kind(node) == "STRING" or _makes_text(node)
