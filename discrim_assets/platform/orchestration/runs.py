"""Runs a batch as one in-process Dagster run, recorded in the home's Dagster instance."""

import signal
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg
from sqlalchemy.exc import DatabaseError

from discrim_assets.platform.building.batch import Batch
from discrim_assets.platform.building.build import Builder
from discrim_assets.platform.building.failures import Failure
from discrim_assets.platform.building.plan import steps_of
from discrim_assets.platform.errors import DISK_FULL, is_disk_full
from discrim_assets.platform.orchestration.index import index_materialization
from discrim_assets.platform.orchestration.instance import is_damaged, open_instance, set_history_aside
from discrim_assets.platform.orchestration.io_managers import io_managers
from discrim_assets.platform.orchestration.materializing import assets_of, fail, materialize, spec_of
from discrim_assets.platform.orchestration.partitions import asset_key
from discrim_assets.platform.orchestration.sources import observe, source_keys
from discrim_assets.platform.orchestration.watchdog import fail_dead_runs, showing_alive
from discrim_assets.platform.project import Project
from discrim_assets.platform.studies.study import Study

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
_one_run_per_process = threading.Lock()  # matplotlib's settings are global, and a Dask worker has threads


@contextmanager
def _restoring_sigterm() -> Iterator[None]:
    """Dagster leaves SIGTERM with the handler of SIGINT, which a background job or a worker ignores."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    finally:
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


def launch_in_dagster(batch: Batch) -> list[Failure]:
    with _one_run_per_process, _restoring_sigterm():
        try:
            return _launch(batch)
        except (DatabaseError, sqlite3.DatabaseError) as error:
            if not is_damaged(error, batch.project.home):
                raise
            set_history_aside(batch.project.home)
            return _launch(batch)


def dagster_builder(project: Project) -> Builder:
    """For use inside a Dagster run."""
    return Builder(project, launch_in_dagster, afterwards=record_freshness)


def record_freshness(project: Project, study: Study) -> None:
    """After a build, some results are fresh again without having been computed, and some may have failed."""
    with _one_run_per_process, open_instance(project.home) as instance:
        observe(instance, project, study)


def _assets(batch: Batch, failures: list[Failure]) -> dg.AssetsDefinition:
    """A batch's steps as one op, which spares Dagster most of its events."""
    steps = [steps_of(batch.project.methods[batch.study.method])[path] for path in batch.paths]
    partitions = dg.StaticPartitionsDefinition([batch.key])
    specs = {
        step: spec_of(step, partitions, [*(asset_key(one.step) for one in step.inputs), *source_keys(step)])
        for step in steps
    }

    def compute(context: dg.OpExecutionContext) -> Iterator[Any]:
        with showing_alive(batch.project.home, context.run_id):
            yield from materialize(context, batch, failures)
        fail(failures)

    return assets_of(specs, compute, batch.study.method)


def _launch(batch: Batch) -> list[Failure]:
    failures: list[Failure] = []
    with open_instance(batch.project.home) as instance:
        fail_dead_runs(instance, batch.project.home)
        result = dg.materialize(
            [_assets(batch, failures)],
            instance=instance,
            partition_key=batch.key,
            resources=io_managers(batch.project, refresh_on_write=False),
            run_config=_QUIET,
            raise_on_error=False,
        )
    for event in result.all_events:
        if event.event_type == dg.DagsterEventType.RUN_CANCELED:
            raise KeyboardInterrupt
        data = event.event_specific_data
        if event.is_step_failure and not getattr(data, "user_failure_data", None):
            failures.append(_dagsters_own(batch, event))
    return failures or ([] if result.success else [_dagsters_own(batch, result.get_run_failure_event())])


def _dagsters_own(batch: Batch, event: dg.DagsterEvent) -> Failure:
    """A failure outside any step's function, as in storing a result or an event."""
    if (error := getattr(event.event_specific_data, "error", None)) is None:
        return Failure("the run", event.message or "The run failed.")
    if "Interrupt" in (error.cls_name or ""):
        raise KeyboardInterrupt
    cause = error.cause or error
    if cause.cls_name == "InputError":
        return Failure("the run", cause.message.partition(": ")[2].strip(), is_bad_input=True)
    trace = cause.to_string().strip()
    return Failure("the run", DISK_FULL if is_disk_full(trace, batch.project.home.root) else trace)


def record_index(project: Project) -> None:
    """Write the index outside any run, and tell the home's Dagster instance."""
    event = index_materialization(project)
    with open_instance(project.home) as instance:
        instance.report_runless_asset_event(event)
