"""CSV and its relatives. Arrow or DuckDB reads a regular file; a careful pass takes what they refuse."""

import csv
import re
import shutil
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import limits
from discrim_assets.platform.reading.containers import DataFile
from discrim_assets.platform.reading.headers import (
    SAMPLE_ROWS,
    SOURCE_ROW,
    column_names,
    find_header,
    given_headers,
)
from discrim_assets.platform.reading.parts import Part, copying_database, write_batches
from discrim_assets.platform.reading.settings import ReadOptions
from discrim_assets.platform.reading.text_files import as_utf8, blocks
from discrim_assets.platform.reading.unquoted import read_unquoted
from discrim_assets.platform.runtime.database import (
    POSITION,
    BulkTable,
    Database,
    escape_glob,
    identifier,
    literal,
)
from discrim_assets.platform.runtime.scratch import scratch_folder

# On a tie the comma loses, because it also turns up in decimals and in names.
_DELIMITERS = ("\t", ";", "|", ",")
_BATCH_CELLS = 500_000


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    lines_above: int  # lines up to and including the header
    headers: list[str]
    width: int  # values in each data row, which is more than the headers if rows end in a delimiter


def _parse(lines: Iterable[str], delimiter: str, strict: bool = False) -> Any:
    if delimiter == " ":
        lines = (line.strip() + "\n" for line in lines)
    elif strict:
        padded_quote = re.compile(f'" +(?={re.escape(delimiter)}|\\r|$)')
        lines = (padded_quote.sub('"', line) if '" ' in line else line for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _refuse_long_line(path: Path, name: str) -> None:
    """Once parsing has failed, tell a cell past the limit from a quotation mark that was never closed."""
    with path.open(encoding="utf-8", newline="") as file:
        for number, line in enumerate(file, 1):
            if len(line) > limits.MAX_CELL_CHARACTERS:
                raise InputError(
                    f"{name}, line {number}, has a cell of more than {limits.MAX_CELL_CHARACTERS >> 20} MB, "
                    "the limit. Shorten it, or export the file without that column."
                )


def _usual_width(rows: Iterable[list[str]]) -> tuple[int, int]:
    """The commonest number of values in a row, and how many rows have it."""
    widths = Counter(len(row) for row in rows if any(cell.strip() for cell in row))
    return widths.most_common(1)[0] if widths else (0, 0)


def _closes_quotes(lines: list[str], delimiter: str) -> bool:
    try:
        list(_parse(lines, delimiter, strict=True))
    except csv.Error:
        return False
    return True


def _find_delimiter(lines: list[str]) -> str:
    def agreement(delimiter: str) -> tuple[int, bool, int]:
        """First the lines that make up rows of one width, since a quoted value can span lines."""
        rows = [row for row in _parse(lines, delimiter) if len(row) > 1]
        width, count = _usual_width(rows)
        spanned = sum("".join(row).count("\n") for row in rows if len(row) == width)
        # With the wrong delimiter, one stray quotation mark can make a single row of the whole file.
        return (count + spanned if count > 1 else count), _closes_quotes(lines, delimiter), count

    agreements = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(agreements, key=agreements.__getitem__)
    return best if agreements[best][0] else ","


def _find_layout(path: Path, name: str, options: ReadOptions, notes: list[str]) -> _Layout:
    with path.open(encoding="utf-8-sig", newline="") as file:
        lines = list(islice(file, SAMPLE_ROWS + (options.header_row or 0)))
    declared = re.fullmatch(r'"?sep=([\t-~])"?[,;\s]*', lines[0], re.IGNORECASE) if lines else None
    if declared:
        lines[0] = "\n"
    delimiter = options.delimiter or (
        declared[1] if declared else _find_delimiter(lines[(options.header_row or 1) - 1 :])
    )
    reader = _parse(lines, delimiter)
    numbered = [(row, reader.line_num) for row in reader]
    rows = [row for row, _ in numbered]
    if options.column_names and options.header_row is None:
        lines_above = 1 if declared else 0
        headers = []
        body = [row for row in rows if row]
    else:
        at = find_header(rows, name, options.header_row, notes)
        lines_above = numbered[at][1]
        headers = list(rows[at])
        body = [row for row in rows[at + 1 :] if row]
    width = _usual_width(body)[0] or len(headers)
    if options.column_names:
        ends_in_delimiter = not any("".join(row[width - 1 :]).strip() for row in body)
        headers = given_headers(options.column_names, max(0, width - ends_in_delimiter), width, name)
    while len(headers) > width and not headers[-1].strip():
        headers.pop()
    is_uniform = all(len(row) == width for row in body if any(cell.strip() for cell in row))
    if width == len(headers) + 1 and all(row[0] == str(n) for n, row in enumerate(body, 1)) and body[0][-1]:
        notes.append("The first column has no name and numbers the rows, as R writes it.")
        headers.insert(0, "")
    elif width < len(headers) or not is_uniform or any("".join(row[len(headers) :]).strip() for row in body):
        width = len(headers)
    if delimiter != "," and not options.delimiter:
        notes.append(f"Columns are separated by {'tabs' if delimiter == chr(9) else repr(delimiter)}.")
    return _Layout(delimiter, lines_above, headers, width)


def _body(path: Path, lines_above: int) -> tuple[Path, int]:
    """A file and the lines to skip. DuckDB counts blank and quoted lines its own way, so titles go."""
    if not lines_above:
        return path, 0
    with path.open(encoding="utf-8", newline="") as file:
        above = "".join(islice(file, lines_above))
    if lines_above == 1 and above.count('"') % 2 == 0:
        return path, 1
    copy = scratch_folder() / "body.txt"
    with path.open("rb") as source, copy.open("wb") as target:
        source.seek(len(above.encode()))
        shutil.copyfileobj(source, target)
    return copy, 0


def _read_regular(path: Path, layout: _Layout, names: list[str], parallel: bool) -> BulkTable | None:
    """None unless every row has exactly the header's values."""
    if layout.delimiter == " ":
        return None
    path, skip = _body(path, layout.lines_above)
    # DuckDB forgives a surplus empty value, which hides a shifted row. So read one column more than
    # there should be, with empty text kept apart from the nulls that pad a row.
    fields = ", ".join(f"c{at}: 'varchar'" for at in range(layout.width + 1))
    irregular = [f"c{layout.width - 1} is null", f"c{layout.width} is not null"]
    irregular += [f"c{at} <> ''" for at in range(len(names), layout.width)]
    columns = [f"nullif(c{at}, '') as {identifier(name)}" for at, name in enumerate(names)]
    masks_position = POSITION in map(str.lower, names)
    if masks_position:
        columns.append(f"row_number() over () as {SOURCE_ROW}")
    query = f"""
        select {", ".join(columns)}
        from read_csv(
            {literal(escape_glob(path))}, columns = {{{fields}}}, skip = {skip},
            delim = {literal(layout.delimiter)}, quote = '"', escape = '"', nullstr = chr(26),
            header = false, auto_detect = false, strict_mode = true, null_padding = true,
            parallel = {parallel}, compression = 'none', hive_partitioning = false
        )
        where if({" or ".join(irregular)}, error('irregular row'), true)"""
    try:
        with copying_database(layout.width) as db:
            if not parallel:
                db.connection.execute("set threads = 1")  # idle threads only make it buffer
            return replace(db.bulk(query), numbered_as=None if masks_position else SOURCE_ROW)
    except (duckdb.IOException, duckdb.OutOfMemoryException, duckdb.InterruptException):
        raise
    except duckdb.Error:
        return None


class _CarefulReader:
    """Mixed line endings, blank lines and ragged rows, with errors that name the line."""

    def __init__(self, path: Path, name: str, layout: _Layout, ragged_rows: str | None) -> None:
        self.path = path
        self.name = name
        self.layout = layout
        self.ragged_rows = ragged_rows
        self.dropped = 0
        self.padded = 0

    def _ragged(self, row: list[str], line: int, can_pad: bool) -> InputError:
        pad = ', or "pad" if only empty values at the end differ' if can_pad else ""
        return InputError(
            f"{self.name}, line {line}, has {len(row)} value(s) where the header has "
            f"{len(self.layout.headers)}: {self.layout.delimiter.join(row)[:80]!r}. The file may be cut "
            "short, end in a note, or hold an unquoted delimiter. Mend it, or set "
            f'[data] ragged_rows = "drop" to leave such rows out{pad}.'
        )

    def _rows(self) -> Iterator[list[str]]:
        size = len(self.layout.headers)
        width = self.layout.width
        with self.path.open(encoding="utf-8-sig", newline="") as file:
            reader = _parse(islice(file, self.layout.lines_above, None), self.layout.delimiter, strict=True)
            line = self.layout.lines_above + 1
            try:
                for row in reader:
                    if len(row) == size == width:
                        yield row
                    elif "".join(row).strip():
                        fits = not "".join(row[size:]).strip()
                        if fits and (len(row) == width or self.ragged_rows == "pad"):
                            self.padded += len(row) != width
                            yield (row + [""] * size)[:size]
                        elif self.ragged_rows == "drop":
                            self.dropped += 1
                        else:
                            raise self._ragged(row, line, fits)
                    elif row or size == 1:
                        yield [""] * size
                    line = self.layout.lines_above + reader.line_num + 1
            except csv.Error as error:
                _refuse_long_line(self.path, self.name)
                raise InputError(
                    f"{self.name}, line {line}, has a quotation mark that is not closed properly ({error}). "
                    'The file may be cut short. Inside a quoted value, write a quotation mark twice: "".'
                ) from error

    def batches(self) -> Iterator[list[pa.Array]]:
        size = len(self.layout.headers)
        rows = self._rows()
        yield [pa.array([], pa.string())] * size
        while batch := list(islice(rows, _BATCH_CELLS // size)):
            yield [
                pa.array([cell or None for cell in cells], pa.string()) for cells in zip(*batch, strict=True)
            ]


def _first_swallowing_row(rows: BulkTable, names: list[str], layout: _Layout) -> int | None:
    """Two stray quotation marks, such as ditto marks, legally make one value of the rows between them."""
    if layout.width < 3:
        return None
    conditions = [
        f"if(contains({name}, chr(10)), len(split({name}, {literal(layout.delimiter)})) - 1 "
        f"= (len(split({name}, chr(10))) - 1) * {layout.width - 1}, false)"
        for name in map(identifier, names)
    ]
    with Database(rows=rows) as db:
        return db.value(f"select min({SOURCE_ROW}) from rows where {' or '.join(conditions)}")


def _count_lines(path: Path) -> int:
    """Blank lines at the end are left out."""
    count = 0
    block = b""
    for block in blocks(path):
        count += int(np.count_nonzero(np.frombuffer(block, np.uint8) == ord("\n")))  # faster than bytes.count
    return count + 1 - block[len(block.rstrip(b"\r\n")) :].count(b"\n")


def _with_doubled_quotes(path: Path, has_escaped_backslashes: bool) -> Path:
    """A copy in which each \\" has become the usual pair of quotation marks."""
    escape = re.compile(rb'\\(["\\])' if has_escaped_backslashes else rb'\\(")')
    copy = scratch_folder() / "quoted.txt"
    with copy.open("wb") as target:
        for block in blocks(path):
            target.write(escape.sub(lambda match: b'""' if match[1] == b'"' else b"\\", block))
    return copy


def _read_with_backslashes(file: DataFile, path: Path, options: ReadOptions, notes: list[str]) -> Part | None:
    """None unless every row is whole once \\" is taken for a quotation mark inside a value."""
    if not any(b'\\"' in block for block in blocks(path)):
        return None
    notes = [*notes, 'A quotation mark inside a value is written as \\".']
    for has_escaped_backslashes in (True, False):  # Dataverse doubles a backslash, and R does not
        with suppress(InputError):
            return _read_text(file, _with_doubled_quotes(path, has_escaped_backslashes), options, notes)
    return None


def read_delimited(file: DataFile, options: ReadOptions) -> Part:
    """Read a text file of any encoding, delimiter and way of quoting."""
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_CELL_CHARACTERS))
    notes: list[str] = []
    path = as_utf8(file, options.encoding, notes)
    try:
        return _read_text(file, path, options, notes)
    except InputError:
        if part := _read_with_backslashes(file, path, options, notes):
            return part
        raise


def _read_text(file: DataFile, path: Path, options: ReadOptions, earlier_notes: list[str]) -> Part:
    notes = list(earlier_notes)
    try:
        layout = _find_layout(path, file.name, options, notes)
    except csv.Error as error:
        _refuse_long_line(path, file.name)
        raise file.damaged(error) from error
    names = column_names(layout.headers, file.name)
    if (rows := read_unquoted(path, layout.delimiter, layout.lines_above, names)) is not None:
        return Part(file.name, rows, layout.headers, notes, {}, layout.delimiter)
    careful = _CarefulReader(path, file.name, layout, options.ragged_rows)
    # The parallel scanner guesses where rows start, so it is trusted only when each line gave one row.
    lines = _count_lines(path) - layout.lines_above
    rows = _read_regular(path, layout, names, parallel=True)
    if rows is None or len(rows) != lines:
        # In a file of one column a blank line is a row, which only the careful pass counts.
        rows = _read_regular(path, layout, names, parallel=False) if layout.width > 1 else None
    if rows is None:
        rows = write_batches(careful.batches(), names)
    if len(rows) != lines and (row := _first_swallowing_row(rows, names, layout)):
        notes.append(
            f"Data row {row} has a quoted value that runs over several lines and looks like whole rows. "
            "If it is, remove the stray quotation marks: those rows have not been read."
        )
    if careful.padded:
        notes.append(f"{careful.padded:,} ragged row(s) were padded, as [data] ragged_rows asks.")
    return Part(file.name, rows, layout.headers, notes, {}, layout.delimiter, careful.dropped)
