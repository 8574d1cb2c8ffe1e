"""DuckDB instances that are lent again, since starting one takes longer than most queries on a small file."""

import os
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import duckdb

# An instance that worked for longer may hold much memory, or have spilled to disk.
_MOST_SECONDS = 0.5
_SHARED_SETTINGS = ("threads", "memory_limit", "preserve_insertion_order")


class _Engine:
    def __init__(self) -> None:
        self.root = duckdb.connect(config={"autoinstall_known_extensions": False})
        self.root.execute("set global TimeZone = 'UTC'; set global parquet_metadata_cache = true")
        # DuckDB would make a join of a longer `in` list. That loses the order of the rows, and it runs even
        # when a query has no use for its column.
        self.root.execute("set global disabled_optimizers = 'in_clause'")
        self.first_settings = self.settings()

    def settings(self) -> Any:
        query = ", ".join(f"current_setting('{name}')" for name in _SHARED_SETTINGS)
        return self.root.execute(f"select {query}").fetchall()


_idle: dict[int, list[_Engine]] = {}  # by process, since a forked one has none of an instance's threads


class Loan:
    """A connection to an empty database, which has an instance to itself until `end`."""

    def __init__(self, spill_folder: Path) -> None:
        try:
            self._engine = _idle.setdefault(os.getpid(), []).pop()
        except IndexError:
            self._engine = _Engine()
        self._started = time.monotonic()
        self.connection = self._engine.root.cursor()
        self.connection.execute("set temp_directory = ?", [str(spill_folder)])
        self.connection.execute("set enable_progress_bar = false; attach ':memory:' as lent; use lent")

    def end(self) -> None:
        """Close the connection, and keep the instance if it is as it was."""
        engine = self._engine
        self.connection.close()
        with suppress(duckdb.Error):  # an interrupted instance is simply not kept
            if (
                time.monotonic() - self._started < _MOST_SECONDS
                and engine.settings() == engine.first_settings
            ):
                engine.root.execute("detach lent")
                _idle.setdefault(os.getpid(), []).append(engine)
                return
        engine.root.close()
