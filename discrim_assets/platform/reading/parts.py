"""One decoded file, and the Arrow-based formats that need no more than copying."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_assets.platform.reading.containers import DataFile
from discrim_assets.platform.reading.headers import SOURCE_ROW, column_names
from discrim_assets.platform.reading.settings import ReadOptions
from discrim_assets.platform.runtime.database import BulkTable, Database, escape_glob, identifier, literal
from discrim_assets.platform.runtime.scratch import scratch_folder

_WIDE = 500
UTC_NAMES = ("UTC", "Etc/UTC", "GMT", "Etc/GMT", "Z", "+00:00")
_MICROSECONDS = {"s": 1e6, "ms": 1e3, "us": 1, "ns": 1e-3}


@dataclass
class Part:
    """A file's rows under `column_names(headers)`, numbered from 1 in `source_row`."""

    name: str
    rows: BulkTable
    headers: list[str]
    notes: list[str] = field(default_factory=list)
    value_codes: dict[str, dict[str, float]] = field(default_factory=dict)
    delimiter: str = ""
    ragged_rows: int = 0


def copying_database(columns: int) -> Database:
    """A database for copying a whole table. DuckDB's time to optimise grows with the square of its width."""
    db = Database()
    if columns > _WIDE:
        db.connection.execute("pragma disable_optimizer")
    return db


def write_batches(batches: Iterable[Sequence[pa.Array]], names: Sequence[str]) -> BulkTable:
    """Stream columns into Parquet, numbering the rows. There must be one batch at least."""
    path = scratch_folder() / "rows.parquet"
    writer = None
    count = 0
    try:
        for columns in batches:
            numbers = np.arange(count + 1, count + 1 + len(columns[0]), dtype=np.int64)
            table = pa.table([*columns, numbers], names=[*names, SOURCE_ROW])
            writer = writer or pq.ParquetWriter(path, table.schema)
            writer.write_table(table.cast(writer.schema), row_group_size=1 << 17)
            count += len(numbers)
    finally:
        if writer:
            writer.close()
    return BulkTable(path)


def number_text(value: float) -> str:
    """A number as a label: 1, never 1.0."""
    return str(int(value)) if float(value).is_integer() and abs(value) < 1e18 else repr(float(value))


def apply_labels(codes: pa.Array, labels: dict[float, str]) -> tuple[pa.Array, dict[str, float]]:
    """Coded values as their labels, with the code behind each label. Other values keep their digits."""
    texts = [text.strip() for text in labels.values()]
    shared = len(set(texts)) < len(texts) and {text for text in texts if texts.count(text) > 1}
    named = {
        float(code): f"{text} ({number_text(code)})" if text and shared and text in shared else text
        for code, text in zip(labels, texts, strict=True)
    }
    encoded = codes.cast(pa.float64()).dictionary_encode()
    words = [named.get(code, number_text(code)) or None for code in encoded.dictionary.to_pylist()]
    return pa.array(words, pa.string()).take(encoded.indices), {t: c for c, t in named.items() if t}


def _plain_sql(value: str, kind: pa.DataType, options: ReadOptions) -> str:
    if pa.types.is_duration(kind):
        return f"to_microseconds(({value} * {_MICROSECONDS[kind.unit]})::bigint)::varchar"
    zone = getattr(kind, "tz", None)
    if not zone:
        return value
    if zone in UTC_NAMES:  # it keeps its zone, and becomes local time when the column is typed
        return f"{value}::timestamptz"
    # A stop at 23:00 local time belongs to that day, not to the next one in UTC.
    zone = options.timezone or zone
    if zone[0] in "+-":
        return f"timezone('UTC', {value}) + {literal(zone.lstrip('+') + ':00')}::interval"
    return f"timezone({literal(zone)}, {value})"


def read_parquet(file: DataFile, options: ReadOptions) -> Part:
    try:
        schema = pq.read_schema(file.path)
        names = column_names(schema.names, file.name)
        columns = [
            f"{_plain_sql(f'#{at}', column.type, options)} as {identifier(name)}"
            for at, (column, name) in enumerate(zip(schema, names, strict=True), 1)
        ]
        with copying_database(len(names)) as db:
            db.connection.execute("set threads = 1")  # numbering is serial; idle threads only make it buffer
            rows = db.bulk(
                f"select {', '.join(columns)}, row_number() over () as {SOURCE_ROW} "
                f"from read_parquet({literal(escape_glob(file.path))}, hive_partitioning = false)"
            )
    except (pa.ArrowException, OSError, duckdb.Error) as error:
        raise file.damaged(error) from error
    return Part(file.name, rows, list(schema.names))


def read_feather(file: DataFile, options: ReadOptions) -> Part:
    copy = scratch_folder() / "copy.parquet"
    try:
        with pa.ipc.open_file(str(file.path)) as reader, pq.ParquetWriter(copy, reader.schema) as writer:
            for index in range(reader.num_record_batches):
                writer.write_batch(reader.get_batch(index))
    except (pa.ArrowException, OSError) as error:
        raise file.damaged(error) from error
    return read_parquet(DataFile(copy, file.name, "parquet"), options)
