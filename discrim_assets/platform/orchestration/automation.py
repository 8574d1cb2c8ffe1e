"""The job that builds a whole study, and the schedules and sensor that launch it."""

import hashlib
import re
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import dagster as dg

from discrim_assets.platform.building.freshness import changed_raw_file
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.orchestration.index import index_materialization
from discrim_assets.platform.orchestration.materializing import fail_aloud
from discrim_assets.platform.orchestration.runs import dagster_builder
from discrim_assets.platform.orchestration.sources import observe_file
from discrim_assets.platform.orchestration.watchdog import WHOLE_STUDY_TAG, fail_dead_runs, showing_alive
from discrim_assets.platform.project import Project
from discrim_assets.platform.raw import files_under
from discrim_assets.platform.runtime.progress import showing_progress
from discrim_assets.platform.storage.manifest import MANIFEST_FILE
from discrim_assets.platform.studies.study import Study

_SETTLING_SECONDS = 3  # a file modified more recently may still be being copied


def build_study_job(project: Project, names: Sequence[str]) -> dg.JobDefinition:
    @dg.op(description="Starts one run for each partition that has stale assets, upstream first.")
    def build_what_is_stale(context: dg.OpExecutionContext) -> None:
        if not context.has_partition_key:
            raise dg.Failure("Choose a study in the Launchpad's Partition box, then launch again.")
        try:
            project.store.prepare()
            study = project.study(context.partition_key)
        except InputError as error:
            raise dg.Failure(str(error)) from None
        with showing_alive(project.home, context.run_id), showing_progress(context.log.info):
            outcome = dagster_builder(project).build(study)
            context.instance.report_runless_asset_event(index_materialization(project))
        fail_aloud(outcome.failures)
        report = dg.MetadataValue.path(project.home.report(study.name))
        context.add_output_metadata({"assets_built": outcome.built, "report": report})

    @dg.job(
        description="Builds one study from raw files to report, subsamples included, skipping what is fresh.",
        partitions_def=dg.StaticPartitionsDefinition(list(names)),
        resource_defs={"io_manager": dg.mem_io_manager},  # the default one would write a pickle
        run_tags={WHOLE_STUDY_TAG: "true"},
    )
    def build_study() -> None:
        build_what_is_stale()

    return build_study


def _schedule_name(study: str) -> str:
    plain = re.sub(r"[^A-Za-z0-9_]", "_", study)
    return f"refresh_{plain}" + (
        "" if plain == study else f"_{hashlib.sha256(study.encode()).hexdigest()[:6]}"
    )


def refresh_schedules(
    project: Project, studies: Sequence[Study], job: dg.JobDefinition
) -> list[dg.ScheduleDefinition]:
    def request(name: str) -> Callable[[dg.ScheduleEvaluationContext], dg.RunRequest]:
        def tick(context: dg.ScheduleEvaluationContext) -> dg.RunRequest:
            fail_dead_runs(context.instance, project.home)
            return dg.RunRequest(partition_key=name)

        return tick

    return [
        dg.ScheduleDefinition(
            name=_schedule_name(study.name),
            description=f"Rebuilds what is stale in {study.name}.",
            job=job,
            cron_schedule=study.schedule.cron,
            execution_timezone=study.schedule.timezone,
            execution_fn=request(study.name),
            default_status=dg.DefaultScheduleStatus.RUNNING,
        )
        for study in studies
        if study.schedule
    ]


def _last_touched(file: Path) -> float:
    """A copy may keep its old date, which `st_ctime` gives away. On Windows, that is the creation time."""
    status = file.stat()
    return max(status.st_mtime, status.st_ctime)


def _raw_change(project: Project, study: str) -> str | None:
    """A name for a change to a built study's raw files, once they have settled.

    Dagster launches each name only once, so it also says which build the change is from.
    """
    watched = [stored for stored in project.store.contents(study) if stored.manifest.searched]
    if not any(changed_raw_file(stored) for stored in watched):
        return None
    files: list[Path] = [
        f for stored in watched for pattern in stored.manifest.searched for f in files_under(pattern)
    ]
    states = [(str(file), file.stat().st_size, _last_touched(file)) for file in files]
    if any(abs(time.time() - changed) < _SETTLING_SECONDS for _, _, changed in states):
        return None
    builds = [(stored.folder / MANIFEST_FILE).stat().st_mtime_ns for stored in watched]
    return hashlib.sha256(repr([builds, states]).encode()).hexdigest()[:16]


def raw_files_sensor(
    project: Project, studies: Sequence[Study], job: dg.JobDefinition
) -> dg.SensorDefinition:
    @dg.sensor(job=job, minimum_interval_seconds=15, default_status=dg.DefaultSensorStatus.RUNNING)
    def raw_files_changed(context: dg.SensorEvaluationContext) -> Iterator[dg.RunRequest]:
        """Observes each built study's file and raw files, and rebuilds it if the raw files changed."""
        built = project.store.studies()
        if built:
            fail_dead_runs(context.instance, project.home)
        for study in (study for study in studies if study.name in built):
            observe_file(context.instance, project, study)
            if state := _raw_change(project, study.name):
                yield dg.RunRequest(run_key=f"{study.name}:{state}", partition_key=study.name)

    return raw_files_changed
