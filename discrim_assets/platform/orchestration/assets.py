"""Turns each step of a method into a Dagster asset."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import dagster as dg

from discrim_assets.platform.assets import QUERYABLE_KINDS, Step
from discrim_assets.platform.building.batch import Failure
from discrim_assets.platform.building.freshness import Freshness
from discrim_assets.platform.building.graph import edges, steps_of, version_of
from discrim_assets.platform.building.staging import announce, stage
from discrim_assets.platform.errors import InputError, Unusable
from discrim_assets.platform.orchestration.io_managers import LAZY, DuckDBIOManager, ParquetIOManager
from discrim_assets.platform.orchestration.partitions import Partitions, split_key
from discrim_assets.platform.progress import showing_progress
from discrim_assets.platform.project import Project
from discrim_assets.platform.storage.manifest import Manifest
from discrim_assets.platform.storage.store import Staged, Stored
from discrim_assets.platform.studies.study import Study

BUILD_TAG = "discrim/build"  # names the study, on runs that may keep a result whose inputs came out the same
BAD_INPUT = "bad_input"
_CHECKED_KINDS = ("model", "check", "estimates")


def asset_key(step: Step) -> dg.AssetKey:
    return dg.AssetKey.from_user_string(step.key)


def _stage(step: Step) -> str:
    if step.by_subsample:
        return "subsamples"
    if step.kind == "raw":
        return "raw"
    if step.kind == "check" or step.path.startswith("clean/"):
        return "clean"
    return {"exhibit": "exhibits", "report": "report", "findings": "report"}.get(step.kind, "fits")


def io_managers(project: Project, refresh_on_write: bool = True) -> dict[str, Any]:
    home = str(project.home.root)
    return {
        "parquet": ParquetIOManager(home=home),
        "duckdb": DuckDBIOManager(home=home, refresh_on_write=refresh_on_write),
    }


def method_assets(project: Project, method: str, studies: Sequence[Study]) -> list[dg.AssetsDefinition]:
    partitions = Partitions(studies)
    by_name = {study.name: study for study in studies}
    return [_asset(step, project, by_name, partitions) for step in steps_of(project.methods[method]).values()]


def _asset(
    step: Step, project: Project, studies: Mapping[str, Study], partitions: Partitions
) -> dg.AssetsDefinition:
    is_queryable = step.kind in QUERYABLE_KINDS
    check = dg.AssetCheckSpec(
        "no_caveats",
        asset=asset_key(step),
        description="Warns when the result must be read with a caveat.",
        partitions_def=partitions.of(step),
    )

    @dg.asset(
        key=asset_key(step),
        description=f"{step.label}. {step.description}" if step.label else step.description,
        group_name=f"{step.method}/{_stage(step)}",
        kinds={"duckdb" if is_queryable else "parquet"},
        partitions_def=partitions.of(step),
        ins={
            f"from_{source.name}": dg.AssetIn(
                asset_key(source.step),
                partition_mapping=partitions.mapping(source.step, step),
                metadata={LAZY: True},
            )
            for source in step.inputs
        },
        io_manager_key="duckdb" if is_queryable else "parquet",
        code_version=version_of(step),
        check_specs=[check] if step.kind in _CHECKED_KINDS else None,
    )
    def compute(context: dg.AssetExecutionContext, **stored: dict[str, Stored]) -> Iterator[Any]:
        name, subsample = split_key(context.partition_key)
        study = studies[name]
        store = project.store
        project.home.prepare()
        with project.home.working_folder() as work:
            result: Staged | Stored
            if BUILD_TAG in context.run.tags and not Freshness(store, study).own_reason(step, subsample):
                result = store.require(step.key, name, subsample)
            else:
                inputs = {
                    (s, part): stored[f"from_{s.name}"][part] for s, part in edges(step, study, subsample)
                }
                try:
                    announce(step, study, subsample)
                    with showing_progress(context.log.info):
                        result = stage(step, study, subsample, inputs, store, work)
                except (InputError, Unusable, OSError) as error:
                    failure = Failure.of(step.path, error)
                    raise dg.Failure(failure.message, metadata={BAD_INPUT: failure.is_bad_input}) from None
            yield dg.Output(result, data_version=dg.DataVersion(result.manifest.data_version))
        if step.kind in _CHECKED_KINDS:
            yield _caveat_check(result.manifest)

    return compute


def _caveat_check(manifest: Manifest) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        passed=not manifest.caveats,
        severity=dg.AssetCheckSeverity.WARN,
        description=" ".join(manifest.caveats) or manifest.not_applicable or "No caveats.",
    )
