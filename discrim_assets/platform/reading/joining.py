"""Another table's columns beside a study's own. A row is repeated for each match, and merged later."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.phrases import listed, percent
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import limits
from discrim_assets.platform.reading.categories import id_sql
from discrim_assets.platform.reading.columns import Column, Reading
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.labels import as_words
from discrim_assets.platform.reading.settings import ReadOptions
from discrim_assets.platform.reading.source import SourceTable
from discrim_assets.platform.runtime.database import BulkTable, Database, identifier


@dataclass(frozen=True)
class Join:
    """`on` gives each key's name in the study's own table, and then in `table`."""

    name: str
    table: SourceTable
    on: Mapping[str, str]

    @property
    def place(self) -> str:
        return f"[join.{self.name}]"


def joined(source: SourceTable, options: ReadOptions, join: Join) -> SourceTable:
    """Every row is kept. A yes/no column with the join's name says whether it found a match."""
    own_keys = [source.require_column(name, f"{join.place} on") for name in join.on]
    other_keys = [join.table.require_column(name, f"{join.place} on") for name in join.on.values()]
    names = _new_names(source, join, other_keys)
    with Database(own=source.rows, other=join.table.rows) as db:
        _store_keys(Reading(db, "own", source, options), own_keys)
        _store_keys(Reading(db, "other", join.table, options), other_keys)
        _match_spellings(db, len(own_keys))
        total, note = _count_matches(db, source, join, len(own_keys))
        is_repeated = total > len(source.rows)
        if is_repeated and options.count:
            raise InputError(f"{note} That cannot be combined with [data] count. Join on more columns.")
        db.connection.execute(
            "create table pairs as select own_row, other_row, "
            "row_number() over (order by own_row, other_row) as new_row "
            f"from own_keys left join other_keys using ({_key_names(len(own_keys))})"
        )
        added = [f"other.{identifier(old)} as {identifier(new)}" for old, new in names.items()]
        if not _is_taken(join.name, [*source.columns, *names.values(), *options.derive]):
            added.append(f"other_row is not null as {identifier(join.name)}")
        position = f"{'new_row' if is_repeated else 'own_row'} as {SOURCE_ROW}"
        rows = db.bulk(
            f"select {', '.join([f'own.* exclude ({SOURCE_ROW})', *added, position])} from pairs "
            f"join own on own.{SOURCE_ROW} = own_row left join other on other.{SOURCE_ROW} = other_row "
            "order by new_row"
        )
        if is_repeated:
            source = replace(source, row_ends=_row_ends(db, source), attrition=_recounted(source, total))
    codes = {names[old]: codes for old, codes in join.table.value_codes.items() if old in names}
    return replace(
        source,
        rows=rows,
        notes=(*source.notes, *join.table.notes, note),
        value_codes=source.value_codes | codes,
        joined=source.joined | {f"{join.name}.{old}": new for old, new in names.items()},
        joined_from=source.joined_from | dict.fromkeys(names.values(), join.table.name),
    )


def _is_taken(name: str, names: list[str]) -> bool:
    return as_words(name) in map(as_words, names)


def _new_names(source: SourceTable, join: Join, keys: list[str]) -> dict[str, str]:
    names = {}
    for name in (name for name in join.table.columns if name not in keys):
        names[name] = f"{join.name}.{name}" if _is_taken(name, source.columns) else name
        if _is_taken(names[name], source.columns):
            raise InputError(f'{join.place}: there is already a column "{names[name]}". Rename the join.')
    return names


def _key_names(count: int) -> str:
    return ", ".join(f"key{at}" for at in range(count))


def _store_keys(reading: Reading, names: list[str]) -> None:
    keys = [f"{id_sql(Column(reading, name))} as key{at}" for at, name in enumerate(names)]
    query = f"select {SOURCE_ROW} as {reading.view}_row, {', '.join(keys)} from {reading.view}"
    reading.db.connection.execute(f"create table {reading.view}_keys as {query}")


def _match_spellings(db: Database, count: int) -> None:
    """Case and leading zeros are ignored, unless either table tells its own keys apart by them."""
    tables = ("own_keys", "other_keys")
    for key in _key_names(count).split(", "):
        loose = f"regexp_replace(lower({key}), '^0+(\\d)', '\\1')"
        merges = f"select count(distinct {key}) > count(distinct {loose}) from "
        if not any(db.value(merges + table) for table in tables):
            for table in tables:
                db.connection.execute(f"update {table} set {key} = {loose}")


def _count_matches(db: Database, source: SourceTable, join: Join, count: int) -> tuple[int, str]:
    """How many rows the join would make, and a note of how it went."""
    keys = _key_names(count)
    sizes = f"select {keys}, count(*) as matches from other_keys group by all"
    query = (
        "select sum(coalesce(matches, 1)), count(*) - count(matches), count(*) filter (matches > 1), "
        f"max(matches) from own_keys left join ({sizes}) using ({keys})"
    )
    total, unmatched, repeated, most = db.connection.execute(query).fetchall()[0]
    on = listed(f'"{name}"' for name in join.on)
    if most is None:
        raise InputError(
            f"{join.place}: no row of {source.name} matches one of {join.table.name} on {on}. "
            "Check that these are the right columns, and that both files spell their values alike."
        )
    if total > limits.MAX_TALLIED_RECORDS:
        raise InputError(
            f"{join.place}: matching on {on} would make {total:,} rows, and the limit is "
            f"{limits.MAX_TALLIED_RECORDS:,}. Join on columns that identify a record."
        )
    unused = db.value(f"select count(*) from other_keys anti join own_keys using ({keys})")
    note = (
        f"{join.place}: {unmatched:,} of {len(source.rows):,} rows ({percent(unmatched / len(source.rows))}) "
        f"found no match in {join.table.name}. "
        f"Of its {len(join.table.rows):,} rows, {unused:,} matched none."
    )
    if repeated:
        note += f" {repeated:,} rows have several matches, up to {most:,}, and each stays one record."
    return int(total), note


def _row_ends(db: Database, source: SourceTable) -> BulkTable:
    if source.row_ends is None:
        return db.bulk(
            "select own_row as file_row, max(new_row) as last_row from pairs group by 1 order by 1"
        )
    db.register("ends", source.row_ends)
    return db.bulk(
        "select file_row, max(new_row) as last_row from ends join pairs on own_row = last_row "
        "group by 1 order by 1"
    )


def _recounted(source: SourceTable, total: int) -> Attrition:
    dropped = source.attrition.dropped
    return Attrition(total + sum(rows for _, rows in dropped), dropped, "Rows read, one for each match")
