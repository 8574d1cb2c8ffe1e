"""The home's Dagster instance, made cheap enough for hundreds of small runs.

Dagster's SQLite storage builds an engine, recompiles its SQL and syncs the disk for every event, and builds
a database for every run. That took most of a first build. Here connections stay open for a run and new
databases are copied. The files are Dagster's own, so its UI and daemon read them as usual.

This reaches into Dagster's private storage classes. Where they are not as expected, the stock ones are used.
"""

import inspect
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import dagster as dg
import sqlalchemy

from discrim_assets.platform.home import Home
from discrim_assets.platform.progress import progress

_BUSY_SECONDS = 60


class _KeptOpen(sqlite3.Connection):
    def close(self) -> None:
        """SQLAlchemy calls this after every use."""


def _is_as_expected(events: Any, runs: Any) -> bool:
    """Whether these are Dagster's SQLite storages, with the private parts that `_Connections` replaces."""
    if (type(events).__name__, type(runs).__name__) != ("SqliteEventLogStorage", "SqliteRunStorage"):
        return False
    try:
        return (
            list(inspect.signature(events._connect).parameters) == ["shard"]
            and not inspect.signature(runs.connect).parameters
            and Path(events.path_for_shard("index")).is_file()
            and Path(sqlalchemy.make_url(runs._conn_string).database or "").is_file()
        )
    except (AttributeError, TypeError, sqlalchemy.exc.ArgumentError):
        return False


class _Connections:
    """One engine, and so one cache of compiled SQL, over several database files."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._open: dict[Path, _KeptOpen] = {}
        self._next = Path()
        self._empty_run_database = b""
        self._engine = sqlalchemy.create_engine(
            "sqlite://", creator=lambda: self._open[self._next], poolclass=sqlalchemy.NullPool
        )

    @contextmanager
    def to(self, file: Path) -> Iterator[sqlalchemy.Connection]:
        with self._lock:
            if file not in self._open:
                self._open[file] = sqlite3.connect(
                    file, _BUSY_SECONDS, check_same_thread=False, factory=_KeptOpen
                )
                self._open[file].execute("pragma synchronous = normal")
            self._next = file
            with self._engine.begin() as connection:
                yield connection

    def serve(self, instance: dg.DagsterInstance) -> None:
        events: Any = instance.event_log_storage
        runs: Any = instance.run_storage
        if not _is_as_expected(events, runs):
            return
        create = events._connect

        def connect(shard: str) -> AbstractContextManager[sqlalchemy.Connection]:
            file = Path(events.path_for_shard(shard))
            if not file.exists() and self._empty_run_database:
                file.write_bytes(self._empty_run_database)
            elif not file.exists() or not file.stat().st_size:
                with create(shard):
                    pass
                self._empty_run_database = file.read_bytes()
            return self.to(file)

        runs_file = Path(sqlalchemy.make_url(runs._conn_string).database or "")
        vars(events)["_connect"] = connect
        vars(runs)["connect"] = lambda: self.to(runs_file)

    def close(self) -> None:
        with self._lock:
            while self._open:
                sqlite3.Connection.close(self._open.popitem()[1])


@lru_cache(maxsize=1)
def _instance(home: Home, settings: str) -> tuple[dg.DagsterInstance, _Connections]:
    instance = dg.DagsterInstance.from_config(str(home.dagster))
    connections = _Connections()
    instance.get_asset_keys(limit=1)  # creates the tables
    connections.serve(instance)
    return instance, connections


@contextmanager
def open_instance(home: Home) -> Iterator[dg.DagsterInstance]:
    with home.lock("dagster"):  # two processes must not both create its tables
        instance, connections = _instance(home, (home.dagster / "dagster.yaml").read_text(encoding="utf-8"))
    try:
        yield instance
    finally:
        connections.close()


def set_history_aside(home: Home) -> None:
    """Results do not depend on Dagster's run history, so a damaged one need not stop the build."""
    _instance.cache_clear()
    aside = home.dagster / f"damaged-{time.time_ns()}"
    aside.mkdir()
    for name in ("history", "schedules"):
        if (home.dagster / name).exists():
            (home.dagster / name).rename(aside / name)
    progress.warning("Dagster's run history was damaged and has been moved to %s", aside)
