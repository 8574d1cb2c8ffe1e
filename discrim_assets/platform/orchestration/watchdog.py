"""Ends the runs whose process was killed, which Dagster would count as running for ever."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import dagster as dg
from filelock import Timeout

from discrim_assets.platform.storage.home import Home

WHOLE_STUDY_TAG = "discrim/whole_study"
# How long a run of `build_study` may take to reach its op, from the moment that it got each status.
_PATIENCE_SECONDS = {dg.DagsterRunStatus.STARTING: 300, dg.DagsterRunStatus.STARTED: 20}


@contextmanager
def showing_alive(home: Home, run_id: str) -> Iterator[None]:
    """Hold the run's lock. A kill releases it, and leaves its file."""
    lock = home.lock(f"run-{run_id}")
    with lock:
        try:
            yield
        finally:
            with suppress(OSError):  # Windows cannot remove it while it is held, and does so on release
                Path(lock.lock_file).unlink()


def fail_dead_runs(instance: dg.DagsterInstance, home: Home) -> None:
    for record in instance.get_run_records(dg.RunsFilter(statuses=list(_PATIENCE_SECONDS))):
        if _is_dead(record, home):
            instance.report_run_failed(record.dagster_run, "The process ended before the run did.")
            Path(home.lock(f"run-{record.dagster_run.run_id}").lock_file).unlink(missing_ok=True)


def _is_dead(record: dg.RunRecord, home: Home) -> bool:
    run = record.dagster_run
    lock = home.lock(f"run-{run.run_id}")
    if not Path(lock.lock_file).exists():
        waited = time.time() - record.update_timestamp.timestamp()
        return WHOLE_STUDY_TAG in run.tags and waited > _PATIENCE_SECONDS[run.status]
    try:
        with lock.acquire(blocking=False):
            return True
    except Timeout:
        return False
