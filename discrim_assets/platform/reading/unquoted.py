"""Delimited text without a single quotation mark, as most very large files are.

Such a file can be split in only one way, so it needs none of the general reader's care. Arrow splits later
stretches of it while an earlier one is written, which takes about half of DuckDB's time for a wide file.
"""

import codecs
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

import pyarrow as pa
import pyarrow.csv as arrow_csv
import pyarrow.parquet as pq

from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.runtime.database import POSITION, BulkTable
from discrim_assets.platform.runtime.scratch import scratch_folder

_STRETCH_BYTES = 40 << 20
_PIECE_BYTES = 1 << 21  # stays in cache while it is split into columns
_STRETCHES_AHEAD = 2
_GROUP_ROWS = 1 << 17
# A column with many values gains nothing by a dictionary, and no query uses the range of a column of text.
_PARQUET = {"dictionary_pagesize_limit": 1 << 17, "write_statistics": False}


class _NotPlain(Exception):
    """The general reader must take this file."""


def _stretches(path: Path, lines_above: int) -> Iterator[tuple[int, int]]:
    """The first byte of each, and the one after its last. Each holds whole lines."""
    size = path.stat().st_size
    with path.open("rb") as file:
        for _ in range(lines_above):
            line = file.readline(_STRETCH_BYTES)
            if not line.endswith(b"\n") or b"\r" in line.removesuffix(b"\r\n"):
                raise _NotPlain  # a lone carriage return ends a line too
        while (start := file.tell()) < size:
            file.seek(min(start + _STRETCH_BYTES, size))
            file.readline()
            yield start, file.tell()


def _split(path: Path, start: int, end: int, delimiter: str, schema: pa.Schema) -> pa.Table:
    reading = arrow_csv.ReadOptions(column_names=schema.names, use_threads=False, block_size=2 * _PIECE_BYTES)
    parsing = arrow_csv.ParseOptions(delimiter=delimiter, quote_char=False)
    converting = arrow_csv.ConvertOptions(
        column_types=schema, null_values=[""], strings_can_be_null=True, check_utf8=False
    )
    tables = []
    with path.open("rb") as file:
        file.seek(start)
        while piece := file.read(min(_PIECE_BYTES, end - file.tell())):
            if file.tell() < end:
                piece += file.readline()
            if b'"' in piece or piece.startswith(codecs.BOM_UTF8):  # Arrow would drop the mark from a value
                raise _NotPlain
            tables.append(arrow_csv.read_csv(pa.BufferReader(piece), reading, parsing, converting))
    return pa.concat_tables(tables)


def read_unquoted(path: Path, delimiter: str, lines_above: int, names: Sequence[str]) -> BulkTable | None:
    """None unless every row has exactly these columns. The file must be valid UTF-8."""
    if len(names) < 2:  # a blank line would be a row, and Arrow passes over those
        return None
    if delimiter == " " or len(delimiter.encode()) > 1 or POSITION in map(str.lower, names):
        return None
    target = scratch_folder() / "rows.parquet"
    schema = pa.schema(dict.fromkeys(names, pa.string()))
    splitting: deque[Future[pa.Table]] = deque()
    try:
        with (
            pq.ParquetWriter(target, schema, **_PARQUET) as writer,
            ThreadPoolExecutor(_STRETCHES_AHEAD) as pool,
        ):
            for start, end in _stretches(path, lines_above):
                splitting.append(pool.submit(_split, path, start, end, delimiter, schema))
                if len(splitting) > _STRETCHES_AHEAD:
                    writer.write_table(splitting.popleft().result(), _GROUP_ROWS)
            while splitting:
                writer.write_table(splitting.popleft().result(), _GROUP_ROWS)
    except (_NotPlain, pa.ArrowInvalid):
        target.unlink()
        return None
    finally:
        pa.default_memory_pool().release_unused()
    return BulkTable(target, numbered_as=SOURCE_ROW)
