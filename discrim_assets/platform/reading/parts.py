"""One decoded file, and the Arrow-based formats that need no more than copying."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_assets.platform.database import BulkTable, Database, escape_glob, identifier, literal
from discrim_assets.platform.reading.containers import DataFile
from discrim_assets.platform.reading.headers import SOURCE_ROW, column_names
from discrim_assets.platform.scratch import scratch_folder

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


def write_batches(batches: Iterable[Sequence[pa.Array]], names: Sequence[str]) -> BulkTable:
    """Stream columns into Parquet, numbering the rows. There must be one batch at least."""
    path, writer, count = scratch_folder() / "rows.parquet", None, 0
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


def read_parquet(file: DataFile) -> Part:
    try:
        schema = pq.read_schema(file.path)
        names = column_names(schema.names, file.name)
        columns = []
        for at, (column, name) in enumerate(zip(schema, names, strict=True), 1):
            # A stop at 23:00 local time belongs to that day, not to the next one in UTC.
            zone = getattr(column.type, "tz", None)
            value = f"#{at}"
            if zone and zone[0] in "+-":
                value = f"timezone('UTC', {value}) + {literal(zone.lstrip('+') + ':00')}::interval"
            elif zone:
                value = f"timezone({literal(zone)}, {value})"
            elif pa.types.is_duration(column.type):
                value = f"to_microseconds(({value} * {_MICROSECONDS[column.type.unit]})::bigint)::varchar"
            columns.append(f"{value} as {identifier(name)}")
        with Database() as db:
            db.connection.execute("set threads = 1")  # numbering is serial; idle threads only make it buffer
            rows = db.bulk(
                f"select {', '.join(columns)}, row_number() over () as {SOURCE_ROW} "
                f"from read_parquet({literal(escape_glob(file.path))}, hive_partitioning = false)"
            )
    except (pa.ArrowException, OSError, duckdb.Error) as error:
        raise file.damaged(error) from error
    return Part(file.name, rows, list(schema.names))


def read_feather(file: DataFile) -> Part:
    copy = scratch_folder() / "copy.parquet"
    try:
        with pa.ipc.open_file(str(file.path)) as reader, pq.ParquetWriter(copy, reader.schema) as writer:
            for index in range(reader.num_record_batches):
                writer.write_batch(reader.get_batch(index))
    except (pa.ArrowException, OSError) as error:
        raise file.damaged(error) from error
    return read_parquet(DataFile(copy, file.name, "parquet"))
