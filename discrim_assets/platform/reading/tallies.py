"""Tables in which a row stands for several records. They are written out to disk, one row a record."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import limits
from discrim_assets.platform.reading.columns import Column
from discrim_assets.platform.reading.derive import add_derived, open_reading
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.numbers import number_sql
from discrim_assets.platform.reading.parts import write_batches
from discrim_assets.platform.reading.settings import ReadOptions
from discrim_assets.platform.reading.source import SourceTable
from discrim_assets.platform.runtime.database import BulkTable, identifier

_KEY = "[data] count"
_BATCH_CELLS = 2_000_000


def _repeated(tallied: BulkTable) -> Iterator[list[pa.Array]]:
    """Batches of bounded size, in which each row appears as often as its last column says."""
    batch_rows = max(1, _BATCH_CELLS // len(tallied.columns))
    with pq.ParquetFile(tallied.path) as file:
        for batch in file.iter_batches():
            *columns, tally = batch.columns
            ends = np.cumsum(tally.to_numpy())
            for start in range(0, ends[-1], batch_rows):
                records = np.arange(start, min(start + batch_rows, ends[-1]))
                rows = np.searchsorted(ends, records, side="right")
                yield [column.take(rows) for column in columns]


def _check_total(column: Column, total: int) -> None:
    if not total:
        raise InputError(f"{column.place} ({_KEY}) adds up to no records. Check that it is the right column.")
    if total > limits.MAX_TALLIED_RECORDS:
        raise InputError(
            f"{column.place} ({_KEY}) adds up to {total:,} records, and the limit is "
            f"{limits.MAX_TALLIED_RECORDS:,}. Check that it is the right column. If it is, use a layout "
            "of counts, or leave rows out by deriving a count that is 0 for them."
        )


def expand_tallies(source: SourceTable, count: str, options: ReadOptions) -> SourceTable:
    """Repeat each row as often as the column `count` says, so that every later step counts records."""
    with open_reading(source, options) as reading:
        db = reading.db
        add_derived(reading, [count])
        column = Column(reading, reading.source.require_column(count, _KEY))
        tally, is_suppressed = number_sql(column, is_count=True)
        if blank := column.first(f"{tally} is null and not {is_suppressed}"):
            raise InputError(
                f"{column.place}: {source.locate(blank.first_row)} has no value, and {_KEY} needs one in "
                f"every row. Fill it in, or if it means none, derive the count: coalesce({column.sql}, 0)."
            )
        total = int(db.value(f"select coalesce(sum({tally}), 0) from {reading.view}"))
        _check_total(column, total)
        suppressed_rows = db.value(f"select count(*) from {reading.view} where {is_suppressed}")
        counted = f"from {reading.view} where {tally} > 0"
        # The tally takes the one name that no user's column has.
        stored = ", ".join(map(identifier, source.columns))
        tallied = db.bulk(f"select {stored}, {tally} as {SOURCE_ROW} {counted}")
        last_row = f"(sum({tally}) over (order by {SOURCE_ROW}))::bigint"
        ends = db.bulk(f"select {SOURCE_ROW} as file_row, {last_row} as last_row {counted}")
    dropped = source.attrition.dropped
    if suppressed_rows:
        dropped = (*dropped, ("Rows with a suppressed count", suppressed_rows))
    note = f'The {len(source.rows):,} rows stand for {total:,} records, as "{column.name}" says.'
    return replace(
        source,
        rows=write_batches(_repeated(tallied), source.columns),
        attrition=Attrition(total + sum(rows for _, rows in dropped), dropped, "Records read"),
        notes=(*source.notes, note, *reading.warnings),
        row_ends=ends,
    )
