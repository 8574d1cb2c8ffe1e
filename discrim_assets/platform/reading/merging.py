"""Several rows that are one record: those that share `[data] record`, or a row's matches in a join."""

from collections.abc import Mapping

import pyarrow as pa

from discrim_assets.platform.reading.categories import id_sql
from discrim_assets.platform.reading.columns import Column, Reading
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.runtime.database import BulkTable, Database, identifier

FIRST_ROW = "first_row:"
_KEY = "[data] record"


def record_members(reading: Reading) -> BulkTable | None:
    """The first row of the record that each row belongs to. None where every row is a record."""
    source = reading.source
    is_joined = source.row_ends is not None and reading.options.count is None
    if not (is_joined or reading.options.record):
        return None
    rows = f"select {SOURCE_ROW}, {_shared_key(reading)} as shared from {reading.view}"
    if source.row_ends is None:
        rows = f"select *, {SOURCE_ROW} as file_row from ({rows})"
    else:
        reading.db.register("ends", source.row_ends)
        rows = f"from ({rows}) asof join ends on {SOURCE_ROW} <= last_row"
    first = f"min({SOURCE_ROW}) over (partition by shared, if(shared is null, file_row, 0))"
    return reading.db.bulk(f"select {SOURCE_ROW}, {first} as {identifier(FIRST_ROW)} from ({rows})")


def _shared_key(reading: Reading) -> str:
    """Null where any part of the identifier is."""
    columns = [Column(reading, reading.source.require_column(name, _KEY)) for name in reading.options.record]
    key = " || chr(31) || ".join(f"({id_sql(column)})" for column in columns) or "null"
    if columns and (blank := reading.db.value(f"select count(*) from {reading.view} where ({key}) is null")):
        reading.warnings.append(f"{_KEY}: {blank:,} row(s) have no identifier. Each is a record of its own.")
    return key


def merged(reading: Reading, typed: BulkTable, members: BulkTable, labels: Mapping[str, str]) -> BulkTable:
    """One row for each record. `labels` has what a warning calls each typed column.

    A yes/no column is yes if any row says so, and another takes the first value that is not missing. A record
    whose rows name different groups has none, since its outcomes may be another person's.
    """
    db = reading.db
    db.register("typed", typed)
    db.register("members", members)
    values = [f"{identifier(FIRST_ROW)} as {SOURCE_ROW}"]
    disagreements = {}
    for column in (column for column in typed.schema if column.name != SOURCE_ROW):
        name = identifier(column.name)
        differs = f"coalesce(arg_min({name}, {name}) <> arg_max({name}, {name}), false)"
        first = f"arg_min({name}, typed.{SOURCE_ROW})"
        if pa.types.is_boolean(column.type):
            values.append(f"bool_or({name}) as {name}")
        else:
            values.append(f"{f'if({differs}, null, {first})' if column.name == 'group' else first} as {name}")
            disagreements[column.name] = differs
    by_record = f"from typed join members using ({SOURCE_ROW}) group by {identifier(FIRST_ROW)}"
    reading.warnings.extend(_disagreements(db, disagreements, by_record, labels))
    return db.bulk(f"select {', '.join(values)} {by_record} order by 1")


def _disagreements(
    db: Database, tests: Mapping[str, str], by_record: str, labels: Mapping[str, str]
) -> list[str]:
    if not tests:
        return []
    each = ", ".join(f"{test} as differs{at}" for at, test in enumerate(tests.values()))
    counts = db.connection.execute(
        f"select count_if(columns(*)) from (select {each} {by_record})"
    ).fetchall()[0]
    on_groups = "They count as having no group. If they are different people, add what tells them apart"
    return [
        f"The rows of {count:,} record(s) disagree on {labels[name]}. "
        + (f"{on_groups} to {_KEY}." if name == "group" else "The first row's value is used.")
        for name, count in zip(tests, counts, strict=True)
        if count
    ]


def records_with(rows: BulkTable, members: BulkTable) -> BulkTable:
    """The `source_row` of each record that has any of these rows."""
    with Database(kept=rows, members=members) as db:
        first = f"{identifier(FIRST_ROW)} as {SOURCE_ROW}"
        return db.bulk(f"select distinct {first} from members semi join kept using ({SOURCE_ROW}) order by 1")
