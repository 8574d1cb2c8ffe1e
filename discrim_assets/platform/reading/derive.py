"""The columns of [derive]. They are never stored: each is added to the view of the rows being typed."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import duckdb
import pyarrow as pa

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import filters
from discrim_assets.platform.reading.binding import Binder, cause_of
from discrim_assets.platform.reading.columns import Reading, with_operands
from discrim_assets.platform.reading.growth import bounded_sql
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.settings import ReadOptions
from discrim_assets.platform.reading.source import SourceTable
from discrim_assets.platform.reading.text_sql import is_text
from discrim_assets.platform.runtime.database import Database, identifier

# What a formula raises for a value in some row, as opposed to a full disk or an interruption.
_VALUE_ERRORS = (duckdb.DataError, duckdb.InvalidInputException)


@contextmanager
def open_reading(source: SourceTable, options: ReadOptions) -> Iterator[Reading]:
    """Start typing a table. Its derived columns can be named at once, and read after `add_derived`."""
    filters.check_formulas(options.derive)
    for name in options.derive:
        if (taken := source.find_column(name, f"[derive] {name}")) is not None:
            raise InputError(f'[derive] {name}: {source.name} has a column "{taken}". Choose another name.')
    if options.derive:
        source = replace(source, derived=tuple(options.derive))
    with Database(source=source.rows) as db:
        reading = Reading(db, "source", source, options)
        try:
            yield reading
        except _VALUE_ERRORS:
            check_derived(reading)
            raise


def check_derived(reading: Reading) -> None:
    """After a query has failed, find the formula to blame, if any. This spares sound ones a trial run."""
    for name, view in reading.derived_in.items():
        try:
            reading.db.value(f"select max({identifier(name)}) from {view}")
        except _VALUE_ERRORS as error:
            raise _unusable(reading, name, cause_of(error)) from error


def add_derived(reading: Reading, wanted: Iterable[str]) -> None:
    """Add the derived columns among `wanted`, and those that they use in turn."""
    for spelling in wanted:
        name = reading.source.find_column(spelling, "[derive]")
        if name in reading.options.derive and name not in reading.types:
            _add_column(reading, name)


def with_derived_stored(reading: Reading) -> SourceTable:
    """A table to be read apart from this reading. If it has derived columns, it has only the rows kept."""
    source = reading.source
    if not source.derived:
        return source
    columns = ", ".join(map(identifier, [*source.columns, SOURCE_ROW]))
    return replace(source, rows=reading.db.bulk(f"select {columns} from {reading.view}"))


def _add_column(reading: Reading, name: str) -> None:
    text = reading.options.derive[name]
    formula = filters.parse_formula(name, text)
    earlier = reading.source.derived[: reading.source.derived.index(name)]
    used = [
        reading.source.find_column(each, f"[derive] {name}") for each in filters.column_references(formula)
    ]
    add_derived(reading, [column for column in earlier if column in used])
    binder = Binder(reading, f"[derive] {name}", text)
    value = binder.value_sql(formula)
    rows, _ = with_operands(reading.view, binder.operands)
    try:
        no_rows = reading.db.connection.sql(f"select {value} from {rows} limit 0")
        kind = pa.table(no_rows).schema.types[0]
    except duckdb.Error as error:
        raise _unusable(reading, name, binder.explain(error)) from error
    if pa.types.is_nested(kind) or pa.types.is_interval(kind):
        raise InputError(
            f'[derive] {name}: the formula "{text}" must give text, a number, yes or no, a date or a time. '
            "For a span of time, use date_diff('day', start, finish)."
        )
    if is_text(kind):
        value = bounded_sql(formula, value)
    if pa.types.is_null(kind):
        value = f"({value})::varchar"
        kind = pa.string()
    reading.add_column(name, value, binder.operands, [column for column in used if column])
    reading.types[name] = kind


def _unusable(reading: Reading, name: str, cause: str) -> InputError:
    formula = reading.options.derive[name]
    return InputError(
        f'[derive] {name}: the formula "{formula}" cannot be applied to {reading.source.name}: {cause}'
    )
