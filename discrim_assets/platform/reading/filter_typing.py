"""Reading each column of a filter as what it is compared with: text, a number, a flag, a date or a time."""

import re
from collections.abc import Callable, Sequence
from difflib import get_close_matches

import duckdb
import pyarrow as pa

from discrim_assets.platform.attrition import Attrition
from discrim_assets.platform.database import BulkTable, Database, identifier
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import dates, filters
from discrim_assets.platform.reading.categories import (
    FLAG_WORDS,
    Recode,
    flag_sql,
    is_missing_label,
    without_missing,
)
from discrim_assets.platform.reading.columns import MISSING_VALUES, Column, Reading
from discrim_assets.platform.reading.filters import Node, children
from discrim_assets.platform.reading.labels import label_key, label_text
from discrim_assets.platform.reading.numbers import looks_numeric, number_sql
from discrim_assets.platform.reading.settings import ReadOptions
from discrim_assets.platform.reading.source import SourceTable
from discrim_assets.platform.reading.text_sql import is_numeric, trimmed
from discrim_assets.platform.row_warnings import warn_about_rows

_MANY_LABELS = 100_000
_EQUALITIES = {"COMPARE_EQUAL", "COMPARE_NOTEQUAL", "COMPARE_IN", "COMPARE_NOT_IN"}
_EQUALITIES |= {"COMPARE_DISTINCT_FROM", "COMPARE_NOT_DISTINCT_FROM"}
_CASTS = {"date": "date", "time": "time", "timestamp": "moment", "boolean": "flag", "bool": "flag"}
_CASTS |= dict.fromkeys(("varchar", "text", "string"), "text")
_LOOKS: dict[str, Callable[[str], bool]] = {
    "number": looks_numeric,
    "flag": lambda text: label_key(text) in FLAG_WORDS,
    "date": dates.looks_like_date,
    "time": dates.looks_like_time,
}


def _constant(node: Node) -> str | None:
    return node["literal"]["kind"] if node["class"] == "CONSTANT" else None


def _natural_kind(column: Column) -> str:
    """What most of the column's values look like."""
    if is_numeric(column.type):
        return "number"
    if pa.types.is_boolean(column.type):
        return "flag"
    if pa.types.is_temporal(column.type):
        return "time" if pa.types.is_time(column.type) else "date"
    present = (
        f"select {column.text} as v from {column.reading.view} where {column.sql} is not null limit 20000"
    )
    query = f"select v from ({present}) group by v order by hash(v), v limit 200"
    rows = column.reading.db.connection.execute(query)
    values = [text for (text,) in rows.fetchall() if not column.is_missing(text)]
    shares = {kind: sum(map(looks, values)) for kind, looks in _LOOKS.items()}
    best = max(shares, key=lambda kind: shares[kind])
    return best if shares[best] > len(values) / 2 else "text"


def _kind_of_constants(texts: Sequence[str], is_equality: bool) -> str | None:
    """A column of numbers may hold dates (20120430), times (1521) or flags, if compared with one."""
    if any(map(looks_numeric, texts)):
        return None
    if all(re.match(r"\d{4}-\d\d", text) for text in texts):
        return "date"
    if all(map(dates.looks_like_time, texts)):
        return "time"
    return "flag" if is_equality and all(map(_LOOKS["flag"], texts)) else None


class _Binder:
    """Points each column in the tree at a typed reading of it."""

    def __init__(self, reading: Reading, text: str) -> None:
        self.reading, self.key = reading, f'in the filter "{text}"'
        self.readings: dict[str, str] = {}  # SQL -> the name that the tree uses
        self._typed: dict[tuple[str, str], str] = {}

    def _column(self, node: Node) -> Column:
        source, wanted = self.reading.source, ".".join(node["column_names"])
        if (name := source.find_column(wanted, "the filter")) is None:
            raise InputError(f"{source.no_such_column(wanted, self.key)} Text values take 'single quotes'.")
        return Column(self.reading, name)

    def _point(self, node: Node, sql: str) -> None:
        node["column_names"] = [self.readings.setdefault(sql, f"filter value {len(self.readings)}")]

    def _sql(self, column: Column, kind: str) -> str:
        if (column.name, kind) not in self._typed:
            self._typed[column.name, kind] = self._build(column, kind)
        return self._typed[column.name, kind]

    def _build(self, column: Column, kind: str) -> str:
        match kind:
            case "number" if _natural_kind(column) == "flag" and not column.codes:
                return f"{self._sql(column, 'flag')}::integer"
            case "number":
                return number_sql(column).sql
            case "flag":
                return flag_sql(column, Recode("", {}))
            case "date":
                return dates.date_sql(column)
            case "time":
                return dates.time_sql(column)
            case "moment" if pa.types.is_temporal(column.type) or not column.first(
                f"{column.text} like '%:%'"
            ):
                is_native = pa.types.is_temporal(column.type)
                return f"{column.sql if is_native else self._sql(column, 'date')}::timestamp"
            case "moment":
                return f"({self._sql(column, 'date')} + {self._sql(column, 'time')})"
        if kind == "present" and _natural_kind(column) != "text":
            return without_missing(column, trimmed(column.text), MISSING_VALUES)
        return without_missing(column, trimmed(column.text))

    def _match_labels(self, node: Node, column: Column, constants: Sequence[Node]) -> None:
        """Equality of text ignores case and spacing, just as labels are merged."""
        wanted = {label_key(each["literal"]["text"]): each["literal"]["text"] for each in constants}
        for each in constants:
            each["literal"]["text"] = label_key(each["literal"]["text"])
        distinct = f"select approx_count_distinct({column.sql}) from {self.reading.view}"
        if self.reading.db.value(distinct) > _MANY_LABELS:
            self._point(node, f"lower({self._sql(column, 'text')})")
            return
        keys = {value.text: label_key(value.text) for value in column.values()}
        labels = sorted({label_text(text) for text in keys})
        for key in sorted(wanted.keys() - keys.values()):
            near = get_close_matches(wanted[key], labels[:1000], n=1)
            hint = f' Did you mean "{near[0]}"?' if near and len(labels) <= 1000 else ""
            column.warn(f'"{wanted[key]}", named in the filter, never occurs.{hint}')
        known = {
            text: key for text, key in keys.items() if key in wanted or not is_missing_label(column, text)
        }
        self._point(node, column.lookup(known, pa.string()))

    def _compare_with_text(self, node: Node, constants: Sequence[Node], is_equality: bool) -> None:
        column = self._column(node)
        kind, texts = _natural_kind(column), [each["literal"]["text"] for each in constants]
        if kind == "number":
            kind = _kind_of_constants(texts, is_equality) or kind
        days = [dates.unambiguous_date(text) for text in texts]
        spelled: list[str] | None = None
        if kind == "date" and all(re.match(r"\d{4}-\d\d-\d\d[ T]\d", text) for text in texts):
            kind, spelled = "moment", texts
        elif kind == "date" and any(map(dates.looks_like_date, texts)):
            # '2012' or '2012-04' against daily dates would quietly mean its first day alone.
            is_monthly = not column.first(f"day({self._sql(column, 'date')}) > 1")
            if None in days or not (is_monthly or all(len(re.findall(r"\d+|[a-z]+", t)) > 2 for t in texts)):
                raise InputError(
                    f"Write each date {self.key} in full, as '2012-04-30', or use year() and month()."
                )
            spelled = list(map(str, days))
        elif kind == "time" and all(map(dates.looks_like_time, texts)):
            spelled = [str(dates.parse_clock(text)) for text in texts]
        elif kind == "flag" and all(label_key(text) in FLAG_WORDS for text in texts):
            spelled = [str(FLAG_WORDS[label_key(text)]) for text in texts]
        elif (
            kind == "number"
            and (not is_equality or is_numeric(column.type))
            and all(map(looks_numeric, texts))
        ):
            spelled = texts
        if spelled is not None:
            for each, text in zip(constants, spelled, strict=True):
                each["literal"]["text"] = text
            self._point(node, self._sql(column, kind))
        elif is_equality:
            self._match_labels(node, column, constants)
        elif kind in ("number", "date", "time"):
            raise InputError(
                f"The column \"{column.name}\" holds {kind}s, but '{texts[0]}' {self.key} is not one."
            )
        else:
            self._point(node, self._sql(column, "text"))

    def _compare(self, node: Node) -> None:
        operands = list(children(node))
        columns = [each for each in operands if each["class"] == "COLUMN_REF"]
        others = [each for each in operands if each["class"] != "COLUMN_REF"]
        constants = {_constant(each) for each in others}
        if "NULL_LITERAL" in constants and "DISTINCT" not in node["type"]:
            raise InputError(f'Nothing equals null {self.key}. Write "is null" or "is not null".')
        if len(columns) == 1 and constants == {"STRING"}:
            self._compare_with_text(columns[0], others, node["type"] in _EQUALITIES)
            return
        kind = None
        if constants & {"INTEGER", "NUMERIC"}:
            kind = "number"
        elif "BOOLEAN" in constants:
            kind = "flag"
        elif casts := [each["type_expr"]["type_name"].lower() for each in others if each["class"] == "CAST"]:
            kind = _CASTS.get(casts[0])
        for each in operands:
            self.bind(each, kind)

    def _argument_kind(self, node: Node) -> str | None:
        name, arguments = node["function_name"].lower(), list(children(node))
        first = arguments[0]["literal"]["text"].lower() if arguments and _constant(arguments[0]) else ""
        if name in filters.TIME_FUNCTIONS or (name == "date_part" and first in filters.TIME_FUNCTIONS):
            return "time"
        if name in filters.DATE_FUNCTIONS:
            return "date"
        if name in filters.NUMBER_FUNCTIONS:
            return "number"
        if name == "contains" and arguments and arguments[0].get("function_name") == "list_value":
            return None
        return "text" if name in filters.TEXT_FUNCTIONS else "amount" if name in "+-" else None

    def bind(self, node: Node, kind: str | None) -> None:
        """`kind` is what the surrounding expression needs, if it says."""
        inner = None
        match node["class"]:
            case "COLUMN_REF":
                column = self._column(node)
                if kind == "amount":
                    kind = "number" if _natural_kind(column) == "flag" else None
                self._point(node, self._sql(column, kind or _natural_kind(column)))
                return
            case _ if node["type"].startswith("COMPARE_"):
                self._compare(node)
                return
            case "CASE":
                for check in node["case_checks"]:
                    self.bind(check["when_expr"], "flag")
                    self.bind(check["then_expr"], kind)
                self.bind(node["else_expr"], kind)
                return
            case "CONJUNCTION":
                inner = "flag"
            case "OPERATOR":
                inner = {"OPERATOR_NOT": "flag", "OPERATOR_COALESCE": kind}.get(node["type"], "present")
            case "CAST":
                inner = _CASTS.get(node["type_expr"]["type_name"].lower(), "number")
            case "FUNCTION":
                inner = self._argument_kind(node)
        for child in children(node):
            self.bind(child, inner)


def filtered(reading: Reading, text: str) -> str:
    """A query for the rows of the reading's view where the filter holds."""
    condition, binder = filters.parse_filter(text), _Binder(reading, text)
    binder.bind(condition, "flag")
    typed = "".join(f", {sql} as {identifier(name)}" for sql, name in binder.readings.items())
    rows, holds = f"(select *{typed} from {reading.view})", filters.condition_sql(condition)
    try:
        # Run it once now, so that a condition which fails on some row fails as bad input.
        kind = reading.db.value(f"select any_value(typeof({holds})), count({holds}) from {rows}")
    except duckdb.Error as error:
        cause = str(error).partition("\n")[0]
        raise InputError(
            f'The filter "{text}" cannot be applied to {reading.source.name}: {cause}. '
            "Check that it compares like with like."
        ) from error
    if kind not in ("BOOLEAN", None):
        raise InputError(f'The filter "{text}" is not true or false. Add a comparison, such as > 0.')
    return f"select {', '.join(map(identifier, reading.types))} from {rows} where {holds}"


def filter_table(table: BulkTable | SourceTable, text: str, options: ReadOptions) -> BulkTable:
    source = (
        table if isinstance(table, SourceTable) else SourceTable("The data", table, Attrition(len(table)))
    )
    with Database(source=source.rows) as db:
        reading = Reading(db, "source", source, options, forgives_totals=True)
        rows = db.bulk(filtered(reading, text))
    warn_about_rows(reading.warnings)
    return rows
