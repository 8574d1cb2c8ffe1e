"""The rows that a filter keeps."""

from collections.abc import Sequence

import duckdb

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.row_warnings import warn_about_rows
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import filters
from discrim_assets.platform.reading.binding import Binder
from discrim_assets.platform.reading.columns import Reading, with_operands
from discrim_assets.platform.reading.comparisons import FILTER
from discrim_assets.platform.reading.derive import add_derived, check_derived, open_reading
from discrim_assets.platform.reading.settings import DEFAULT_OPTIONS, ReadOptions
from discrim_assets.platform.reading.source import SourceTable
from discrim_assets.platform.runtime.database import BulkTable, identifier


def filtered(reading: Reading, text: str) -> str:
    """A query for the rows of the reading's view where the filter holds."""
    condition = filters.parse_filter(text)
    add_derived(reading, filters.column_references(condition))
    binder = Binder(reading, FILTER, text)
    holds = binder.condition_sql(condition)
    rows, own_columns = with_operands(reading.view, binder.operands)
    try:
        # Run it once now, so that a condition which fails on some row fails as bad input.
        kind = reading.db.value(f"select any_value(typeof({holds})), count({holds}) from {rows}")
    except duckdb.Error as error:
        check_derived(reading)
        cause = binder.explain(error)
        raise InputError(
            f'The filter "{text}" cannot be applied to {reading.source.name}: {cause}'
        ) from error
    if kind not in ("BOOLEAN", None):
        raise InputError(f'The filter "{text}" is not true or false. Add a comparison, such as > 0.')
    return f"select {own_columns} from {rows} where {holds}"


def matching_rows(
    table: BulkTable | SourceTable,
    text: str,
    options: ReadOptions = DEFAULT_OPTIONS,
    columns: Sequence[str] = (),
) -> BulkTable:
    """The rows where the filter holds, in order, with these `columns` or else all the stored ones.

    Pass the `SourceTable` rather than its rows to get derived columns, the file's name in messages, and
    value labels' codes.
    """
    if isinstance(table, SourceTable):
        source = table
    else:
        source = SourceTable(name="The data", rows=table, attrition=Attrition(len(table)))
        options = options.model_copy(update={"derive": {}})
    with open_reading(source, options) as reading:
        # Doubts about a formula are reported once, with the sample, and not again for each filter.
        add_derived(reading, filters.column_references(filters.parse_filter(text)))
        reading.warnings.clear()
        stored = ", ".join(map(identifier, columns or source.rows.columns))
        rows = reading.db.bulk(f"select {stored} from ({filtered(reading, text)})")
    warn_about_rows(reading.warnings)
    return rows
