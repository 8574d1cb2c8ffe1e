"""In-memory DuckDB over Parquet files: how large tables are cleaned and passed between assets."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_assets.platform.runtime.engines import Loan
from discrim_assets.platform.runtime.programs import SQL_FOLDER
from discrim_assets.platform.runtime.scratch import scratch_folder

POSITION = "file_row_number"  # DuckDB's hidden column; a stored one of this name would mask it
# No query looks up single values, and small dictionaries stay in cache while a wide table is written.
_PARQUET = "format parquet, write_bloom_filter false, dictionary_size_limit 5000"


def identifier(name: str) -> str:
    """Quote a column or table name, so that a user's text stays text."""
    return '"' + name.replace('"', '""') + '"'


def literal(text: str) -> str:
    """Quote a string for the few places where DuckDB takes no parameters, such as views."""
    return "'" + text.replace("'", "''") + "'"


def escape_glob(path: Path) -> str:
    """DuckDB reads every path as a pattern, so a folder called `data [old]` needs escaping."""
    return "".join(f"[{char}]" if char in "*?[" else char for char in str(path))


@dataclass(frozen=True)
class BulkTable:
    """A table that stays in its Parquet file until asked for. Its rows never reach a preview.

    `numbered_as` names a last column that the file does not hold: each row's position, from 1. DuckDB
    would write such a column on one thread, but reads positions on all of them.
    """

    path: Path
    numbered_as: str | None = None

    @property
    def schema(self) -> pa.Schema:
        stored = pq.read_schema(self.path)
        return stored.append(pa.field(self.numbered_as, pa.int64())) if self.numbered_as else stored

    @property
    def columns(self) -> list[str]:
        return list(self.schema.names)

    def __len__(self) -> int:
        return int(pq.read_metadata(self.path).num_rows)

    def frame(self, columns: Sequence[str] | None = None) -> pd.DataFrame:
        with pq.ParquetFile(self.path) as file:
            table = file.read(columns=columns)
        if self.numbered_as and (columns is None or self.numbered_as in columns):
            table = table.append_column(self.numbered_as, pa.array(np.arange(1, len(self) + 1)))
            table = table.select(list(columns or table.column_names))
        return table.to_pandas(date_as_object=False)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame) -> Self:
        path = scratch_folder() / "rows.parquet"
        frame.to_parquet(path, index=False)
        return cls(path)


class Database:
    """A private in-memory database. Keyword arguments become views: `Database(stops=stops)`."""

    def __init__(self, **tables: BulkTable | pd.DataFrame | pa.Table) -> None:
        self._loan = Loan(scratch_folder() / "spill")
        self.connection = self._loan.connection
        for name, table in tables.items():
            self.register(name, table)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._loan.end()

    def register(self, name: str, table: BulkTable | pd.DataFrame | pa.Table) -> None:
        if isinstance(table, BulkTable):
            source = f"read_parquet({literal(escape_glob(table.path))}, hive_partitioning = false)"
            columns = f"*, {POSITION} + 1 as {identifier(table.numbered_as)}" if table.numbered_as else "*"
            self.connection.execute(
                f"create or replace view {identifier(name)} as select {columns} from {source}"
            )
        else:
            self.connection.register(name, table)

    def run(self, program: str, **variables: Any) -> None:
        """Run a file under `sql/`, named like `method/clean.sql`. It reads `getvariable('name')`."""
        for name, value in variables.items():
            self.connection.execute(f"set variable {identifier(name)} = ?", [value])
        self.connection.execute((SQL_FOLDER / program).read_text(encoding="utf-8"))

    def frame(self, query: str, *parameters: Any) -> pd.DataFrame:
        return self.connection.execute(query, parameters).df()

    def value(self, query: str, *parameters: Any) -> Any:
        """The first column of the first row, or None without a row."""
        rows = self.connection.execute(query, parameters).fetchall()  # an open result would block `register`
        return rows[0][0] if rows else None

    def bulk(self, query: str, *parameters: Any) -> BulkTable:
        """Stream a query into Parquet."""
        path = scratch_folder() / "rows.parquet"
        self.connection.execute(f"copy ({query}) to {literal(str(path))} ({_PARQUET})", parameters)
        return BulkTable(path)
