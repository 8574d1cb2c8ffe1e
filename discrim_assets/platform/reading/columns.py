"""One of the user's columns while it is being typed: its values, its errors and its warnings."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any, NamedTuple

import pyarrow as pa

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import limits
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.labels import label_key, tidy
from discrim_assets.platform.reading.parts import number_text
from discrim_assets.platform.reading.settings import ReadOptions
from discrim_assets.platform.reading.source import SourceTable
from discrim_assets.platform.reading.text_sql import as_text, is_among, is_text
from discrim_assets.platform.runtime.database import Database, identifier

# What programs write for a missing value. These are missing even among labels.
MISSING_LABELS = frozenset(
    ["", "na", "n/a", "#n/a", "#na", "n.a.", "<na>", "nan", "null", "(null)", "\\n", "."]
)
# These can be real labels, but are never a number, a date or a time.
MISSING_VALUES = MISSING_LABELS | {
    *("none", "nil", "nat", "missing", "unknown", "unk", "not available", "not applicable", "n.a", "n/d"),
    *("-", "--", "---", "–", "—", "?", "..", "...", "#null!", "#div/0!", "(blank)"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),
}
TOTAL = r"(?:grand |sub-? ?)?totals?|totaux|totale|totaal|gesamt|insgesamt|summe|sum"

_serial_numbers = count()

_NO_ANSWER = re.compile(
    r"unknown|refus|declin|withheld|redact|exempt|pending|missing|blank|tb[cd]|n['’]t know"
    r"|^no (?:answer|data)|^not (?:app|avail|known|stated|given|prov|rec|rep|spec|coll)"
    r"|^-?[89]{2,}$|^-\d$|^[\W0_]+$|^[ux]+$"
)
HIDDEN = "…"  # stands for a value that may not be shown
_QUOTED = re.compile(r'"([^"]+)"')
_RARE = 0.02  # the share of a column that slips can plausibly fill
_MOST_COMPARED = 20  # values that are quicker to go through than to look up


class Value(NamedTuple):
    """A distinct value, how many rows hold it, and the first of them."""

    text: str
    rows: int
    first_row: int


class Typed(NamedTuple):
    """SQL for a column's typed values, and for the rows that `[data] suppressed = "drop"` removes."""

    sql: str
    is_suppressed: str = "false"


def new_operand_name() -> str:
    return f"filter value {next(_serial_numbers)}"


def with_operands(view: str, operands: Mapping[str, str]) -> tuple[str, str]:
    """SQL for the view's rows with these further columns, and SQL that selects its own columns from them."""
    added = "".join(f", {sql} as {identifier(name)}" for name, sql in operands.items())
    names = ", ".join(map(identifier, operands))
    return f"(select *{added} from {view})", f"* exclude ({names})" if names else "*"


class _Layer(NamedTuple):
    """Derived columns that are all computed from the view `below`."""

    below: str
    operands: dict[str, str]
    values: dict[str, str]

    @property
    def query(self) -> str:
        rows, own_columns = with_operands(self.below, self.operands)
        added = ", ".join(f"{value} as {identifier(name)}" for name, value in self.values.items())
        return f"select {own_columns}, {added} from {rows}"


@dataclass
class Reading:
    """What all the columns of one table share. `view` names the rows to be typed."""

    db: Database
    view: str
    source: SourceTable
    options: ReadOptions
    warnings: list[str] = field(default_factory=list)
    forgives_totals: bool = False
    derived_in: dict[str, str] = field(default_factory=dict)  # derived column -> the first view to hold it
    # What `Column.values` has found.
    distinct_values: dict[tuple[str, str, str], list[Value]] = field(default_factory=dict)
    # For formulas: each column's type, and its SQL in each form that has been asked for.
    kinds: dict[str, Any] = field(default_factory=dict)
    operands: dict[tuple[str, str], str] = field(default_factory=dict)
    _layer: _Layer | None = None
    _before_formulas: "Reading | None" = None

    def redefine(self, query: str) -> None:
        """Make a query on the current view the rows to be typed."""
        self.view = f"rows{next(_serial_numbers)}"
        self.db.connection.execute(f"create view {self.view} as {query}")
        self._layer = None
        self._before_formulas = None

    def holding(self, name: str) -> "Reading":
        """These rows, for questions about one column. Every formula in a view slows each query on it."""
        if name in self.derived_in or self._before_formulas is None:
            return self
        self._before_formulas.forgives_totals = self.forgives_totals
        return self._before_formulas

    def add_column(self, name: str, value: str, operands: Mapping[str, str], uses: Collection[str]) -> None:
        """`value` is SQL on the names of `operands`, and those are SQL on the view's columns in `uses`.

        Columns that do not use each other share one layer of the view, since each layer slows every query.
        """
        layer = self._layer
        if layer is None or not layer.values.keys().isdisjoint(uses):
            layer = _Layer(self.view, {}, {})
        layer = _Layer(layer.below, {**layer.operands, **operands}, {**layer.values, name: value})
        before = self._before_formulas or replace(self, derived_in={})
        self.redefine(layer.query)
        self._layer = layer
        self._before_formulas = before
        self.derived_in[name] = self.view

    def of_file(self, index: int) -> "Reading":
        """The rows of one of the files, whose habits may be its own."""
        view = f"rows{next(_serial_numbers)}"
        self.db.connection.execute(
            f"create view {view} as from {self.view} where {self.source.in_file(index)}"
        )
        source = replace(self.source, delimiters=self.source.delimiters[index : index + 1])
        alone = Reading(self.db, view, source, self.options, self.warnings, self.forgives_totals)
        alone.types = self.types
        return alone

    @contextmanager
    def forgiving_totals(self) -> Iterator[None]:
        """Filters and formulas run before totals rows go, so for them "Total" is a missing number or date."""
        self.forgives_totals = True
        try:
            yield
        finally:
            self.forgives_totals = False

    @cached_property
    def types(self) -> dict[str, pa.DataType]:
        """The type of each column of the view, including those derived so far."""
        return {column.name: column.type for column in self.source.rows.schema}

    @cached_property
    def sample(self) -> dict[str, set[str]]:
        """The values in the first rows of each text column, which show the file's habits."""
        names = [name for name, kind in self.types.items() if is_text(kind)]
        if not names:
            return {}
        rows = pa.table(self.db.connection.sql(f"from {self.view} limit 2000"))
        return {name: {cell.strip() for cell in rows[name].unique().to_pylist() if cell} for name in names}


class Column:
    def __init__(self, reading: Reading, name: str, role: str = "", is_optional: bool = False) -> None:
        self.is_optional = is_optional
        self._bad: list[tuple[Value, InputError]] = []
        self._bad_rows = 0
        self.reading = reading
        self.name = name
        self.role = role
        self.options = reading.options
        self.type = reading.types[name]
        self.sql = identifier(name)
        self.text = as_text(self.sql, self.type)
        self.codes = reading.source.value_codes.get(name, {})
        declared = {label_key(text) for text in self.options.missing}
        coded = {label_key(label) for label, code in self.codes.items() if number_text(code) in declared}
        self.declared_missing = declared | coded

    def values(self, text: str | None = None, where: str = "true") -> list[Value]:
        """The distinct values of an expression, in file order. A null is listed as empty text."""
        text = text or self.text
        known = self.reading.distinct_values
        key = (self.reading.view, text, where)
        if key not in known:
            found = self.some_values(text, where, limits.MAX_DISTINCT_VALUES + 1)
            if len(found) > limits.MAX_DISTINCT_VALUES:
                raise InputError(
                    f"{self.place}: more than {limits.MAX_DISTINCT_VALUES:,} different values, the limit "
                    "for labels, dates and times. Check that this is the right column."
                )
            known[key] = found
        return known[key]

    def remember_values(self, values: list[Value]) -> None:
        """Spare `values` a pass over the rows, when all of them have been found another way."""
        self.reading.distinct_values[self.reading.view, self.text, "true"] = values

    def some_values(self, text: str, where: str, limit: int) -> list[Value]:
        query = (
            f"select coalesce({text}, ''), count(*), {self.first_row} from {self.reading.view} "
            f"where {where} group by 1 order by 3 limit {limit}"
        )
        return [Value(*row) for row in self.reading.db.connection.execute(query).fetchall()]

    def first(self, where: str) -> Value | None:
        """The first value that meets a condition."""
        query = f"select {self.text}, 1, {self.row} from {self.reading.view} where {where} limit 1"
        rows = self.reading.db.connection.execute(query).fetchall()
        return Value(*rows[0]) if rows else None

    @property
    def row(self) -> str:
        return SOURCE_ROW if SOURCE_ROW in self.reading.types else "0"

    @property
    def first_row(self) -> str:
        """The aggregate for the row in which a value first appears.

        With `min` beside `count`, DuckDB 2.0 can crash on a derived column (see docs/architecture.md).
        """
        return f"arg_min({self.row}, {self.row})"

    def lookup(self, mapping: Mapping[str, Any], kind: pa.DataType, text: str | None = None) -> str:
        """SQL that translates values. Unlike a join, indexing by an enum streams and keeps the order."""
        name = f"lookup{next(_serial_numbers)}"
        connection = self.reading.db.connection
        # A failed cast to an enum is slow, so the spellings of a missing value are members too.
        usual = [case(text) for text in sorted(MISSING_VALUES) for case in (str, str.upper, str.title)]
        mapping = dict.fromkeys([*usual, "NaN", "NaT", *self.options.missing]) | dict(mapping)
        pairs = pa.table({"old": pa.array(mapping, pa.string()), "new": pa.array(mapping.values(), kind)})
        connection.register("pairs", pairs)
        connection.execute(f"create type {name} as enum (select old from pairs)")
        connection.execute(f"set variable {name} = (select list(new order by old::{name}) from pairs)")
        connection.unregister("pairs")
        position = f"enum_code(try_cast(coalesce({text or self.text}, '') as {name}))::bigint + 1"
        return f"getvariable('{name}')[{position}]"

    def is_one_of(self, texts: Collection[str]) -> str:
        """SQL for the rows that hold any of these, which is quick however many they are."""
        if len(texts) <= _MOST_COMPARED:
            return is_among(self.text, texts)
        return f"coalesce({self.lookup(dict.fromkeys(texts, True), pa.bool_())}, false)"

    def is_missing(self, text: str) -> bool:
        """Whether this spells a missing number, date or time."""
        key = label_key(text)
        if self.reading.forgives_totals and re.fullmatch(f"(?:{TOTAL}):?", key):
            return True
        return key in MISSING_VALUES or key in self.declared_missing

    @property
    def place(self) -> str:
        source = self.reading.source
        kind = "derived column" if self.name in source.derived else "column"
        return f'{source.joined_from.get(self.name, source.name)}, {kind} "{self.name}"'

    def locate(self, source_row: int) -> str:
        """Where a user finds this column's value in that row."""
        source = self.reading.source
        row = source.locate(source_row)
        return f"the match for {row} of {source.name}" if self.name in source.joined_from else row

    def error(self, value: Value, problem: str, fix: str) -> InputError:
        row = f" in {self.locate(value.first_row)}" if value.first_row else ""
        return InputError(f'{self.place}: "{value.text.strip()[:60]}"{row} {problem}. {fix}')

    def unreadable(self, value: Value, what: str, other_fix: str = "") -> InputError:
        spelling = value.text.strip()[:60]
        if self._may_mean_no_value(value):
            fix = f'Correct it, or if it means no value, set [data] missing = ["{spelling}"].'
        else:
            fix = "It is too common to be a slip, so check that this is the right column."
        return self.error(value, f"is not {what}", f"{fix} {other_fix}".strip())

    def _may_mean_no_value(self, value: Value) -> bool:
        """To call a common answer missing, such as "No Arrest", would keep only the rows with another."""
        key = label_key(value.text)
        return (
            value.rows <= max(2, _RARE * self._rows) or key in MISSING_VALUES or bool(_NO_ANSWER.search(key))
        )

    @cached_property
    def _rows(self) -> int:
        return int(self.reading.db.value(f"select count(*) from {self.reading.view}"))

    def pass_over(self, value: Value, error: InputError) -> None:
        """Let a rare bad value in an optional column be missing. Otherwise raise the first such error."""
        self._bad.append((value, error))
        self._bad_rows += value.rows
        if not self.is_optional or self._bad_rows > max(self._rows >= 10, _RARE * self._rows):
            raise self._bad[0][1]

    def warn_of_bad_values(self, advice: str = "") -> None:
        """Say what `pass_over` let go."""
        if self._bad:
            first = self._bad[0][0]
            self.warn(
                f'{self._bad_rows:,} value(s) cannot be read, such as "{first.text.strip()[:60]}" in '
                f"{self.locate(first.first_row)}. They count as missing, and their rows stay."
                f"{advice}"
            )

    def is_quotable(self, value: Value) -> bool:
        """Whether a report may show this value, as it may not a person's name or one record's own."""
        if label_key(value.text) in MISSING_VALUES:
            return True
        return not self.options.is_private(self.name) and not 0 < value.rows < self.options.smallest_cell

    def warn(self, message: str) -> None:
        """A warning reaches the report, so each value that it quotes is checked first."""
        warning = f'Column "{self.name}": {_QUOTED.sub(self._quoted, message)}'
        if warning not in self.reading.warnings:
            self.reading.warnings.append(warning)

    def _quoted(self, found: re.Match[str]) -> str:
        text = found[1]
        rows = 0
        if self.options.smallest_cell > 1:
            # A message may have tidied a value, or cut a long one short.
            tidied = rf"left(regexp_replace(trim({self.text}), '\s+', ' ', 'g'), 60)"
            query = f"select count(*) from {self.reading.view} where {tidied} = ? or trim({self.text}) = ?"
            rows = self.reading.db.value(query, tidy(text)[:60], text)
        is_column = text in self.reading.source.columns
        return found[0] if is_column or self.is_quotable(Value(text, rows, 0)) else f'"{HIDDEN}"'
