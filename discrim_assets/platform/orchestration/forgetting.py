"""Removes a study from Dagster's history, which holds its previews, figures and findings."""

import json
import re
import shutil
import sqlite3
from collections.abc import Collection
from contextlib import closing
from typing import Any

import dagster as dg
import sqlalchemy

from discrim_assets.platform.home import Home
from discrim_assets.platform.orchestration.index import INDEX_KEY
from discrim_assets.platform.orchestration.instance import open_instance

_PARTITION_TAG = "dagster/partition"
_BUSY_SECONDS = 60
_OF_THE_STUDY = "(partition = :study or substr(partition, 1, length(:below)) = :below)"


def forget_history(home: Home, study: str, methods: Collection[str]) -> bool:
    """Returns whether the history knew of the study."""
    with open_instance(home) as instance:
        runs = _runs_of(instance, study)
        for run in runs:
            instance.delete_run(run)
        events = _delete_events(instance, study, methods)
        _delete_ticks(instance, study)
    if runs or events:
        _erase_from_disk(home, runs)
    return bool(runs or events)


def _runs_of(instance: dg.DagsterInstance, study: str) -> list[str]:
    keys = [key for _, own in instance.get_run_tags([_PARTITION_TAG]) for key in own]
    keys = [key for key in keys if key.partition("/")[0] == study]
    return list(instance.get_run_ids(dg.RunsFilter(tags={_PARTITION_TAG: keys}))) if keys else []


def _delete_events(instance: dg.DagsterInstance, study: str, methods: Collection[str]) -> int:
    """Events outside any run, and the copy that Dagster keeps of each asset's latest materialization.

    Dagster can wipe a whole asset but not one partition, so this is SQL on its tables.
    """
    values = {"study": study, "below": f"{study}/"}
    deleted = 0
    storage: Any = instance.event_log_storage
    with storage.index_connection() as connection:

        def run(query: str, **more: Any) -> Any:
            return connection.execute(sqlalchemy.text(query), values | more)

        for method in methods:
            ours = f'["{method}", %'
            deleted += run(
                f"delete from event_logs where asset_key like :ours and {_OF_THE_STUDY}", ours=ours
            ).rowcount
            run(
                f"delete from asset_check_executions where asset_key like :ours and {_OF_THE_STUDY}",
                ours=ours,
            )
        if deleted:  # the index's events name every study
            run("delete from event_logs where asset_key = :index", index=INDEX_KEY.to_string())
        run("delete from asset_event_tags where event_id not in (select id from event_logs)")
    for record in instance.get_asset_records():
        entry = record.asset_entry
        if entry.asset_key == INDEX_KEY or entry.asset_key.path[0] in methods:
            _point_at_latest(instance, entry.asset_key)
    return deleted


def _point_at_latest(instance: dg.DagsterInstance, key: dg.AssetKey) -> None:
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
    for name in ("history/runs.db", "history/runs/index.db", "schedules/schedules.db"):
        if (file := home.dagster / name).is_file():
            with closing(sqlite3.connect(file, _BUSY_SECONDS)) as database:
                database.execute("vacuum")
                database.execute("pragma wal_checkpoint(truncate)")
