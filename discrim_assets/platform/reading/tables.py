"""Any supported files as one table of the user's own columns."""

import filecmp
from collections.abc import Sequence
from itertools import accumulate, combinations
from pathlib import Path

import pyarrow as pa

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading.containers import DataFile, data_files
from discrim_assets.platform.reading.delimited import read_delimited
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.joining import Join, joined
from discrim_assets.platform.reading.labels import fold, tidy
from discrim_assets.platform.reading.parts import Part, copying_database, read_feather, read_parquet
from discrim_assets.platform.reading.r_files import read_r
from discrim_assets.platform.reading.reuse import decoded
from discrim_assets.platform.reading.settings import DEFAULT_OPTIONS, ReadOptions
from discrim_assets.platform.reading.source import SourceTable
from discrim_assets.platform.reading.statistical import read_statistical
from discrim_assets.platform.reading.tallies import expand_tallies
from discrim_assets.platform.reading.text_sql import as_text, is_numeric, is_text
from discrim_assets.platform.reading.workbooks import read_workbook
from discrim_assets.platform.runtime.database import BulkTable, Database, identifier, literal

_SCREENED_COLUMNS = 20


def _decode(file: DataFile, options: ReadOptions) -> Part:
    if options.column_names and file.format not in ("text", "workbook"):
        raise InputError(f"{file.name} stores its own column names. Remove [data] column_names.")
    match file.format:
        case "text":
            return read_delimited(file, options)
        case "parquet":
            return read_parquet(file, options)
        case "feather":
            return read_feather(file, options)
        case "workbook":
            return read_workbook(file, options)
        case "rdata" | "rds":
            return read_r(file, options)
        case _:
            return read_statistical(file, options)


def find_files(paths: Sequence[Path], options: ReadOptions) -> list[DataFile]:
    """The tables in these files, unpacked."""
    if not paths:
        raise InputError("No data file was given. Check [data] path.")
    files = []
    for path in {Path(path).resolve(): Path(path) for path in paths}.values():
        if path.is_dir():
            raise InputError(f'{path} is a folder. Name a file, or a pattern such as "{path.name}/*.csv".')
        if not path.is_file():
            raise InputError(f"{path} does not exist. Check [data] path.")
        try:
            files += data_files(path.absolute(), path.name, options)
        except PermissionError as error:
            raise InputError(f"{path} may not be read. Check its permissions.") from error
    return files


def _fields(part: Part) -> list[pa.Field]:
    return [column for column in part.rows.schema if column.name != SOURCE_ROW]


def _filler_rules(part: Part, most_columns: int | None = None) -> dict[str, str]:
    """Conditions for rows that hold no record, judged by their first columns or by all.

    Each is one call on many columns, because the time to plan a chain of `and` grows with its square.
    """
    fields = _fields(part)[:most_columns]
    headers = [header.strip() for header in part.headers[:most_columns]]
    names = [identifier(column.name) for column in fields]
    first = names[0]
    # The first test of each pair is cheap, and spares nearly every row the second.
    starts_blank = f"{first} is null or {first} < '!'" if is_text(fields[0].type) else f"{first} is null"
    cells = [
        name if is_text(column.type) else f"if({name} is null, '', 'x')"
        for name, column in zip(names, fields, strict=True)
    ]
    rules = {"Empty rows": f"({starts_blank}) and trim(concat({', '.join(cells)})) = ''"}
    if all(is_text(column.type) for column in fields):
        longest = max(range(len(headers)), key=lambda at: len(headers[at]))
        holds_name = f"contains(coalesce({names[longest]}, ''), {literal(headers[longest])})"
        # The first name of an appended file may still carry its byte-order mark.
        bare = "lambda cell: trim(coalesce(cell, ''), ' ' || chr(65279) || '\"')"
        is_header = f"list_transform([{', '.join(names)}], {bare}) = [{', '.join(map(literal, headers))}]"
        rules["Repeated header rows"] = f"{holds_name} and {is_header}"
    return rules


def _filler_rows(db: Database, view: str, part: Part) -> dict[str, tuple[str, int]]:
    """For each kind of row without a record that the part has: its condition, and how many meet it."""
    screens = _filler_rules(part, _SCREENED_COLUMNS)
    found = {}
    for rule, condition in _filler_rules(part).items():
        if not db.value(f"select 1 from {view} where {screens[rule]} limit 1"):
            continue
        if count := db.value(f"select count(*) from {view} where {condition}"):
            found[rule] = (condition, count)
    return found


def _stored_differently(parts: list[Part]) -> dict[str, tuple[int, ...]]:
    """The columns that must become text to be appended, each with the files that store it as numbers."""
    types: dict[str, dict[int, pa.DataType]] = {}
    for index, part in enumerate(parts):
        for column in _fields(part):
            types.setdefault(fold(column.name), {})[index] = column.type
    return {
        key: tuple(index for index, kind in by_file.items() if is_numeric(kind))
        for key, by_file in types.items()
        if len(kinds := set(by_file.values())) > 1
        and (pa.float32() in kinds or not all(map(is_numeric, kinds)))
    }


def _stack(parts: list[Part], names: dict[str, str], file_column: str | None) -> tuple[BulkTable, Attrition]:
    """Append the files by column name."""
    fields = [{fold(column.name): column for column in _fields(part)} for part in parts]
    as_texts = _stored_differently(parts)
    dropped = {"Rows with too few or too many values": sum(part.ragged_rows for part in parts)}
    attrition = Attrition(sum(len(part.rows) + part.ragged_rows for part in parts))
    selects = []
    offset = 0
    with Database() as db:
        for index, (part, own) in enumerate(zip(parts, fields, strict=True)):
            db.register(f"part{index}", part.rows)
            kept = ["true"]
            for rule, (condition, count) in _filler_rows(db, f"part{index}", part).items():
                dropped[rule] = dropped.get(rule, 0) + count
                kept.append(f"not ({condition})")
            columns = []
            for key, name in names.items():
                value = identifier(own[key].name) if key in own else "null"
                if key in own and key in as_texts:
                    value = as_text(value, own[key].type)
                columns.append(f"{value} as {identifier(name)}")
            if file_column:
                columns.append(f"{literal(part.name)} as {identifier(file_column)}")
            selects.append(
                f"select {', '.join(columns)}, {SOURCE_ROW} + {offset} as {SOURCE_ROW} "
                f"from part{index} where {' and '.join(kept)}"
            )
            offset += len(part.rows)
        for rule, count in dropped.items():
            attrition = attrition.drop(rule, count) if count else attrition
        if len(parts) == 1 and attrition.remaining == offset and not file_column:
            return parts[0].rows, attrition
    with copying_database(len(names)) as db:
        for index, part in enumerate(parts):
            db.register(f"part{index}", part.rows)
        return db.bulk(" union all ".join(selects)), attrition


def _merge_codes(parts: list[Part], names: dict[str, str]) -> dict[str, dict[str, float]]:
    """A label that two files code differently loses its code, so it cannot be read as a number."""
    seen: dict[str, dict[str, set[float]]] = {}
    for part in parts:
        for column, codes in part.value_codes.items():
            for label, code in codes.items():
                seen.setdefault(names[fold(column)], {}).setdefault(label, set()).add(code)
    return {
        column: {label: min(codes) for label, codes in labels.items() if len(codes) == 1}
        for column, labels in seen.items()
    }


def read_table(
    paths: Sequence[Path], options: ReadOptions = DEFAULT_OPTIONS, joins: Sequence[Join] = ()
) -> SourceTable:
    """Decode one file, or append several by column name. A row of a tally becomes that many rows."""
    source = decoded(paths, options, _decode_all)
    for join in joins:
        source = joined(source, options, join)
    return source if options.count is None else expand_tallies(source, options.count, options)


def _told_apart(one: DataFile, other: DataFile) -> str:
    """Two files by name, or by their folders too where the names are the same."""
    return f"{one.path} and {other.path}" if one.name == other.name else f"{one.name} and {other.name}"


def _decode_all(paths: Sequence[Path], options: ReadOptions) -> SourceTable:
    files = find_files(paths, options)
    parts = [_decode(file, options) for file in files]
    names: dict[str, str] = {}
    renamed = {}
    for part in parts:
        for column, header in zip(_fields(part), part.headers, strict=True):
            names.setdefault(fold(column.name), column.name)
            if header.strip() and column.name != tidy(header):
                renamed[names[fold(column.name)]] = header
    notes = [f"{part.name}: {note}" for part in parts for note in part.notes]
    absent_from: dict[str, str] = {}
    for part in parts:
        own = {fold(column.name) for column in _fields(part)}
        if lacking := [name for key, name in names.items() if key not in own]:
            notes.append(f"{part.name}: Lacks columns that other files have: {', '.join(lacking[:10])}.")
            absent_from |= dict.fromkeys(lacking, part.name)
    for one, other in combinations(files, 2):
        if filecmp.cmp(one.path, other.path, shallow=False) and len(parts[files.index(one)].rows):
            raise InputError(
                f"{_told_apart(one, other)} are identical, so their rows would count twice. "
                "Remove one, or narrow [data] path."
            )
    if options.file_column and fold(options.file_column) in (*names, SOURCE_ROW):
        raise InputError(
            f'[data] file_column: there is a column "{options.file_column}". Choose another name.'
        )
    rows, attrition = _stack(parts, names, options.file_column)
    listed = ", ".join(part.name for part in parts[:3])
    return SourceTable(
        name=listed if len(parts) <= 3 else f"{listed} and {len(parts) - 3} more",
        rows=rows,
        attrition=attrition,
        notes=tuple(notes),
        files=tuple(part.name for part in parts),
        file_ends=tuple(accumulate(len(part.rows) for part in parts)),
        renamed=renamed,
        absent_from=absent_from,
        value_codes=_merge_codes(parts, names),
        delimiters=tuple(part.delimiter for part in parts),
        stored_as_numbers={names[key]: own for key, own in _stored_differently(parts).items() if own},
        has_header_row=any(file.format in ("text", "workbook") for file in files),
    )
