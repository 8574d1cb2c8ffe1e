"""Runs a batch as one in-process Dagster run, recorded in the home's Dagster instance."""

import signal
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg
from sqlalchemy.exc import DatabaseError

from discrim_assets.platform.assets import Step
from discrim_assets.platform.building.batch import Batch, Failure
from discrim_assets.platform.building.build import Builder, waves
from discrim_assets.platform.building.freshness import Freshness
from discrim_assets.platform.building.graph import steps_of
from discrim_assets.platform.orchestration.assets import BAD_INPUT, io_managers, method_assets
from discrim_assets.platform.orchestration.index import index_materialization
from discrim_assets.platform.orchestration.instance import open_instance, set_history_aside
from discrim_assets.platform.orchestration.partitions import BUILD_TAG, asset_key, partition_key
from discrim_assets.platform.orchestration.sources import last_change, observe
from discrim_assets.platform.orchestration.subsamples import gatherer_key
from discrim_assets.platform.project import Project
from discrim_assets.platform.studies.study import Study

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}
_one_run_per_process = threading.Lock()  # matplotlib's settings are global, and a Dask worker has threads
_jobs: dict[str, dg.JobDefinition] = {}
_MOST_JOBS = 8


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
            if not any(
                sign in str(error)
                for sign in ("malformed", "not a database", "no such table", "unable to open")
            ):
                raise
            set_history_aside(batch.project.home)
            return _launch(batch)


def dagster_builder(project: Project) -> Builder:
    """For use inside a Dagster run."""
    return Builder(
        project, launch_in_dagster, afterwards=lambda project, study, _: record_kept(project, study)
    )


def record_kept(project: Project, study: Study) -> None:
    """Materialize again, without computing, the results that outlived a change to the study or its files.

    Dagster takes every asset of a changed study for stale, where the manifests know which ones are.
    """
    freshness = Freshness(project.store, study)
    batches: dict[tuple[int, str], list[str]] = {}
    seen: set[tuple[Step, str]] = set()
    with _one_run_per_process, open_instance(project.home) as instance:
        observe(instance, project, study.method, study)
        changed = last_change(instance, study)
        for position, wave in enumerate(waves(steps_of(project.methods[study.method]))):
            for step, subsample, reason in freshness.reasons(wave):
                if reason or (step, subsample) in seen:
                    continue
                seen.add((step, subsample))
                partition = [partition_key(study.name, subsample)]
                since = dg.AssetRecordsFilter(asset_key(step), partition, after_storage_id=changed)
                if not instance.fetch_materializations(since, limit=1).records:
                    batches.setdefault((position, subsample), []).append(step.path)
    for (_, subsample), paths in batches.items():
        launch_in_dagster(Batch(project, study, subsample, tuple(paths)))


def _selection(batch: Batch) -> list[dg.AssetKey]:
    steps = [steps_of(batch.project.methods[batch.study.method])[path] for path in batch.paths]
    gathers = any(step.gathers(source) for step in steps for source in step.inputs)
    return [*map(asset_key, steps), *([gatherer_key(batch.study.method)] if gathers else [])]


def _job(batch: Batch) -> dg.JobDefinition:
    """A worker takes batches of several studies in turn, so it keeps their jobs."""
    identity = repr((batch.project, batch.study))
    if identity not in _jobs:
        if len(_jobs) == _MOST_JOBS:
            del _jobs[next(iter(_jobs))]
        _jobs[identity] = dg.Definitions(
            assets=method_assets(batch.project, batch.study.method, [batch.study]),
            resources=io_managers(batch.project, refresh_on_write=False),
        ).resolve_implicit_global_asset_job_def()
    return _jobs[identity]


def _launch(batch: Batch) -> list[Failure]:
    key = partition_key(batch.study.name, batch.subsample)
    with open_instance(batch.project.home) as instance:
        # Builds of one study take turns, so an unfinished run of this partition was killed.
        unfinished = [dg.DagsterRunStatus.NOT_STARTED, dg.DagsterRunStatus.STARTED]
        for run in instance.get_runs(dg.RunsFilter(statuses=unfinished, tags={BUILD_TAG: key})):
            instance.report_run_failed(run, "The process ended before the run did.")
        observe(instance, batch.project, batch.study.method, batch.study)
        result = _job(batch).execute_in_process(
            instance=instance,
            asset_selection=_selection(batch),
            partition_key=key,
            tags={BUILD_TAG: key},
            run_config=_QUIET,
            raise_on_error=False,
        )
    failures = [_failure(event) for event in result.all_events if event.is_step_failure]
    if any(event.event_type == dg.DagsterEventType.RUN_CANCELED for event in result.all_events):
        raise KeyboardInterrupt
    if not result.success and not failures:
        return [_failure(result.get_run_failure_event())]
    return failures


def _failure(event: dg.DagsterEvent) -> Failure:
    place = "/".join((event.step_key or "__the run").split("__")[1:])
    data = event.event_specific_data
    if stated := getattr(data, "user_failure_data", None):
        flag = stated.metadata.get(BAD_INPUT)
        return Failure(place, stated.description, bool(flag and flag.value))
    if (error := getattr(data, "error", None)) is None:
        return Failure(place, event.message or "The run failed.")
    if "Interrupt" in (error.cls_name or ""):
        raise KeyboardInterrupt
    cause = error.cause or error
    return Failure.unexpected(place, cause.to_string())


def record_index(project: Project) -> None:
    """Write the index outside any run, and tell the home's Dagster instance."""
    event = index_materialization(project)
    with open_instance(project.home) as instance:
        instance.report_runless_asset_event(event)
