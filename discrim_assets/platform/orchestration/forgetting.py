"""Removes a study from Dagster's history, which holds its previews, figures and findings."""

import json
import re
import shutil
import sqlite3
from collections.abc import Collection
from contextlib import closing
from functools import partial
from typing import Any

import dagster as dg
import sqlalchemy

from discrim_assets.platform.orchestration.index import INDEX_KEY
from discrim_assets.platform.orchestration.instance import open_instance
from discrim_assets.platform.storage.home import Home

_PARTITION_TAG = "dagster/partition"
_NO_RUN = ""
_BUSY_SECONDS = 60
_OF_THE_STUDY = "(partition = :study or substr(partition, 1, length(:below)) = :below)"


def forget_history(home: Home, study: str, methods: Collection[str]) -> bool:
    """Returns whether the history knew of the study."""
    with open_instance(home) as instance:
        assets = _assets_of(instance, study, methods)
        runs = _runs_of(instance, study)
        for run in runs:
            instance.delete_run(run)
        if assets:
            _delete_events(instance, study, assets)
            for key in [*assets, INDEX_KEY]:
                _point_at_latest(instance, key)
        _delete_ticks(instance, study)
    if runs or assets:
        _erase_from_disk(home, runs)
    return bool(runs or assets)


def _names(study: str) -> dict[str, str]:
    return {"study": study, "below": f"{study}/"}


def _assets_of(instance: dg.DagsterInstance, study: str, methods: Collection[str]) -> list[dg.AssetKey]:
    """Those of ours that have an event about the study."""
    storage: Any = instance.event_log_storage
    query = sqlalchemy.text(f"select distinct asset_key from event_logs where {_OF_THE_STUDY}")
    with storage.index_connection() as connection:
        keys = [dg.AssetKey.from_db_string(key) for (key,) in connection.execute(query, _names(study))]
    return [key for key in keys if key and key.path[0] in methods]


def _runs_of(instance: dg.DagsterInstance, study: str) -> list[str]:
    keys = [key for _, own in instance.get_run_tags([_PARTITION_TAG]) for key in own]
    keys = [key for key in keys if key.partition("/")[0] == study]
    return list(instance.get_run_ids(dg.RunsFilter(tags={_PARTITION_TAG: keys}))) if keys else []


def _delete_events(instance: dg.DagsterInstance, study: str, assets: Collection[dg.AssetKey]) -> None:
    """Those outside any run. Dagster can wipe a whole asset but not one partition, so this is SQL."""
    storage: Any = instance.event_log_storage
    rows = [_names(study) | {"key": key.to_string()} for key in assets]
    index = {"key": INDEX_KEY.to_string()}  # its events may list studies
    own = f"asset_key = :key and {_OF_THE_STUDY}"
    for connect in (partial(storage.run_connection, _NO_RUN), storage.index_connection):  # SQLite has both
        with connect() as connection:
            connection.execute(sqlalchemy.text(f"delete from event_logs where {own}"), rows)
            connection.execute(sqlalchemy.text(f"delete from asset_check_executions where {own}"), rows)
            connection.execute(sqlalchemy.text("delete from event_logs where asset_key = :key"), index)
            orphans = "delete from asset_event_tags where event_id not in (select id from event_logs)"
            connection.execute(sqlalchemy.text(orphans))


def _point_at_latest(instance: dg.DagsterInstance, key: dg.AssetKey) -> None:
    """Dagster keeps a copy of each asset's latest materialization."""
    remaining = instance.fetch_materializations(key, limit=1).records
    latest = dg.serialize_value(remaining[0]) if remaining else None
    changes = "last_materialization = :latest, cached_status_data = null"
    query = f"update asset_keys set {changes} where asset_key = :key"
    storage: Any = instance.event_log_storage
    with storage.index_connection() as connection:
        connection.execute(sqlalchemy.text(query), {"latest": latest, "key": key.to_string()})


def _delete_ticks(instance: dg.DagsterInstance, study: str) -> None:
    """The sensor's and the schedules' ticks name the partitions that they launched."""
    storage: Any = instance.schedule_storage
    with storage.connect() as connection:
        ticks = connection.execute(sqlalchemy.text("select id, tick_body from job_ticks")).fetchall()
        named = re.compile(rf'"{re.escape(json.dumps(study)[1:-1])}[":]')
        for tick, body in ticks:
            if named.search(body):
                connection.execute(sqlalchemy.text("delete from job_ticks where id = :tick"), {"tick": tick})


def _erase_from_disk(home: Home, runs: Collection[str]) -> None:
    """SQLite leaves deleted rows in its files, and keeps a file for each run."""
    for run in runs:
        for file in filter(home.holds, list(home.dagster.glob(f"history/runs/{run}.db*"))):
            file.unlink(missing_ok=True)
        if home.holds(logs := home.dagster / "storage" / run):
            shutil.rmtree(logs, ignore_errors=True)
    for name in (
        "history/runs.db",
        "history/runs/index.db",
        f"history/runs/{_NO_RUN}.db",
        "schedules/schedules.db",
    ):
        if (file := home.dagster / name).is_file():
            with closing(sqlite3.connect(file, _BUSY_SECONDS)) as database:
                database.execute("vacuum")
                database.execute("pragma wal_checkpoint(truncate)")
