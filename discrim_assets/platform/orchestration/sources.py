"""A study's file and raw files as observed sources, so that Dagster sees what changes outside it.

Dagster's staleness does not pass down the graph, so every asset of a method depends on both directly.
"""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path

import dagster as dg

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.project import Project
from discrim_assets.platform.raw import files_under, path_pattern
from discrim_assets.platform.storage.manifest import file_hash
from discrim_assets.platform.studies.study import Study, settings_of

_VERSION_TAG = "dagster/data_version"


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:32]


def _study_file_version(project: Project, study: Study) -> str:
    """Changes with any setting, and not with a comment or the schedule."""
    return _digest(settings_of(study) | {"schedule": None})


def _raw_files_version(project: Project, study: Study) -> str:
    """Changes when a raw file's contents do, or one appears or disappears."""
    stored = project.store.find(f"{study.method}/raw/files", study.name, "all")
    records = {project.home.root / name: r for name, r in stored.manifest.referred.items()} if stored else {}

    def contents(file: Path) -> str:
        record = records.get(file)  # spares hashing a large file that has not been touched
        return record.sha256 if record and record.describes(file) else file_hash(file)

    files = [file for written in study.paths for file in files_under(path_pattern(study, written))]
    return _digest({str(file): contents(file) for file in files})


_SOURCES: dict[str, Callable[[Project, Study], str]] = {
    "study_file": _study_file_version,
    "raw_files": _raw_files_version,
}


def source_keys(method: str) -> list[dg.AssetKey]:
    return [dg.AssetKey([method, "sources", name]) for name in _SOURCES]


def _version(project: Project, key: dg.AssetKey, study: Study | str) -> str:
    """A study given by name is read from its file now."""
    try:
        return _SOURCES[key.path[-1]](project, project.study(study) if isinstance(study, str) else study)
    except (InputError, OSError):
        return "unreadable"


def source_assets(
    project: Project, method: str, studies: dg.StaticPartitionsDefinition
) -> list[dg.SourceAsset]:
    def source(key: dg.AssetKey) -> dg.SourceAsset:
        @dg.observable_source_asset(
            key=key,
            description=f"Each study's {key.path[-1].replace('_', ' ')}. {_SOURCES[key.path[-1]].__doc__}",
            group_name=f"{method}/raw",
            partitions_def=studies,
        )
        def observed(context: dg.OpExecutionContext) -> dg.DataVersionsByPartition:
            names = context.partition_keys if context.has_partitions else studies.get_partition_keys()
            return dg.DataVersionsByPartition({name: _version(project, key, name) for name in names})

        return observed

    return [source(key) for key in source_keys(method)]


def _latest(instance: dg.DagsterInstance, key: dg.AssetKey, study: str) -> dg.EventLogRecord | None:
    records = instance.fetch_observations(
        dg.AssetRecordsFilter(key, asset_partitions=[study]), limit=1
    ).records
    return records[0] if records else None


def observe(instance: dg.DagsterInstance, project: Project, method: str, study: Study | str) -> None:
    """Record each source whose version is not the one that Dagster last saw."""
    name = study if isinstance(study, str) else study.name
    for key in source_keys(method):
        version = _version(project, key, study)
        latest = _latest(instance, key, name)
        seen = latest and latest.asset_observation and latest.asset_observation.tags.get(_VERSION_TAG)
        if seen != version:
            event = dg.AssetObservation(key, partition=name, tags={_VERSION_TAG: version})
            instance.report_runless_asset_event(event)


def last_change(instance: dg.DagsterInstance, study: Study) -> int:
    """The position in Dagster's event log at which a source of the study was last seen to change."""
    records = [_latest(instance, key, study.name) for key in source_keys(study.method)]
    return max((record.storage_id for record in records if record), default=0)
