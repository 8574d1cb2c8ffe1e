"""A study's raw files and its study file as observed sources, so that Dagster sees what changes outside it.

Dagster's staleness does not pass down the graph, and it cannot tell which settings a step reads. So the study
file's source has a partition for each result, which is given a version only while that result is stale.
"""

import hashlib
import json
from collections.abc import Iterable, Mapping
from pathlib import Path

import dagster as dg

from discrim_assets.platform.assets import Step
from discrim_assets.platform.building.freshness import MISSING, Freshness
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.orchestration.partitions import Partitions
from discrim_assets.platform.project import Project
from discrim_assets.platform.raw import files_under, path_pattern
from discrim_assets.platform.storage.manifest import file_hash
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE

FILES_STEP = "raw/files"
_VERSION_TAG = "dagster/data_version"
_POINTER_TAG = "dagster/input_event_pointer"
_CHANGED = "changed"


def raw_files_key(method: str) -> dg.AssetKey:
    return dg.AssetKey([method, "sources", "raw_files"])


def study_file_key(method: str) -> dg.AssetKey:
    return dg.AssetKey([method, "sources", "study_file"])


def _result_key(study: str, subsample: str, step: Step) -> str:
    return f"{study}/{subsample}/{step.path}"


def source_keys(step: Step) -> list[dg.AssetKey]:
    return [study_file_key(step.method), *([raw_files_key(step.method)] if step.path == FILES_STEP else [])]


def source_deps(step: Step, partitions: Partitions) -> list[dg.AssetDep]:
    own = [
        _result_key(plan.study.name, part, step)
        for plan in partitions.plans
        for part in plan.partitions(step)
    ]
    mapping = dg.StaticPartitionMapping(dict(zip(own, partitions.keys(step), strict=True)))
    study_file, *others = source_keys(step)
    return [dg.AssetDep(study_file, partition_mapping=mapping), *map(dg.AssetDep, others)]


def source_specs(method: str, partitions: Partitions) -> list[dg.AssetSpec]:
    results = [
        _result_key(plan.study.name, part, step) for plan in partitions.plans for step, part in plan.parts()
    ]
    return [
        dg.AssetSpec(
            raw_files_key(method),
            description="Each study's raw files: their names and their contents.",
            group_name=f"{method}/raw",
            partitions_def=partitions.by_study,
        ),
        dg.AssetSpec(
            study_file_key(method),
            description="What each result takes from its study, directly or through its inputs.",
            group_name=f"{method}/raw",
            partitions_def=dg.StaticPartitionsDefinition(results),
        ),
    ]


def _raw_files_version(project: Project, study: Study) -> str:
    stored = project.store.find(f"{study.method}/{FILES_STEP}", study.name, WHOLE_SAMPLE)
    records = {project.home.root / name: r for name, r in stored.manifest.referred.items()} if stored else {}

    def contents(file: Path) -> str:
        record = records.get(file)  # spares hashing a large file that has not been touched
        return record.sha256 if record and record.describes(file) else file_hash(file)

    files = [file for written in study.every_path() for file in files_under(path_pattern(study, written))]
    try:
        hashes = {str(file): contents(file) for file in files}
    except OSError:
        return "unreadable"
    return hashlib.sha256(json.dumps(hashes).encode()).hexdigest()[:32]


def _versions_seen(
    instance: dg.DagsterInstance, key: dg.AssetKey, partitions: Iterable[str]
) -> dict[str, str]:
    latest = instance.event_log_storage.get_latest_tags_by_partition(
        key, dg.DagsterEventType.ASSET_OBSERVATION, [_VERSION_TAG], asset_partitions=list(partitions)
    )
    return {partition: tags[_VERSION_TAG] for partition, tags in latest.items()}


def _record(instance: dg.DagsterInstance, key: dg.AssetKey, versions: Mapping[str, str | None]) -> None:
    """Observe each partition whose version is not the one that Dagster last saw."""
    seen = _versions_seen(instance, key, versions) if versions else {}
    for partition, version in versions.items():
        if seen.get(partition) != version:
            tags = {_VERSION_TAG: version} if version else {}
            instance.report_runless_asset_event(dg.AssetObservation(key, partition=partition, tags=tags))


def observe(instance: dg.DagsterInstance, project: Project, study: Study) -> None:
    """Have Dagster take for stale exactly the stored results that are."""
    _record(instance, raw_files_key(study.method), {study.name: _raw_files_version(project, study)})
    versions = {
        _result_key(study.name, subsample, step): _CHANGED if reason and reason != MISSING else None
        for step, subsample, reason in Freshness(project, study).reasons()
    }
    _record(instance, study_file_key(study.method), versions)


def observe_file(instance: dg.DagsterInstance, project: Project, study: Study) -> None:
    """As `observe`, for what the study's file says now. One that no longer loads makes every result stale."""
    try:
        observe(instance, project, project.study(study.name))
    except InputError:
        parts = Freshness(project, study).plan.parts()
        keys = [_result_key(study.name, subsample, step) for step, subsample in parts]
        _record(instance, study_file_key(study.method), dict.fromkeys(keys, _CHANGED))


def provenance_tags(
    instance: dg.DagsterInstance, project: Project, study: Study, subsample: str, step: Step
) -> dict[str, str]:
    """Tags for a new result, which say that it was made from its sources as they are at this moment."""
    _record(instance, study_file_key(step.method), {_result_key(study.name, subsample, step): None})
    if step.path == FILES_STEP:
        _record(instance, raw_files_key(step.method), {study.name: _raw_files_version(project, study)})
    now = str(instance.event_log_storage.get_maximum_record_id())
    return {f"{_POINTER_TAG}/{key.to_user_string()}": now for key in source_keys(step)}
