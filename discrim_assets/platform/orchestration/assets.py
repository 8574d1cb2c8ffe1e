"""Turns each step of a method into a Dagster asset."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dagster as dg

from discrim_assets.platform.assets import QUERYABLE_KINDS, Step
from discrim_assets.platform.building.batch import Failure
from discrim_assets.platform.building.freshness import Freshness
from discrim_assets.platform.building.graph import edges, steps_of, version_of
from discrim_assets.platform.building.staging import announce, stage
from discrim_assets.platform.errors import InputError, Unusable
from discrim_assets.platform.orchestration.io_managers import LAZY, DuckDBIOManager, ParquetIOManager
from discrim_assets.platform.orchestration.partitions import BUILD_TAG, Partitions, asset_key, split_key
from discrim_assets.platform.orchestration.sources import source_assets, source_keys
from discrim_assets.platform.orchestration.subsamples import gatherer, gatherer_key
from discrim_assets.platform.progress import showing_progress
from discrim_assets.platform.project import Project
from discrim_assets.platform.storage.manifest import Manifest
from discrim_assets.platform.storage.store import Staged, Stored
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE

BAD_INPUT = "bad_input"
_CHECKED_KINDS = ("model", "check", "estimates")

StudyOf = Callable[[dg.AssetExecutionContext], Study]


def _stage(step: Step) -> str:
    if step.by_subsample:
        return "subsamples"
    if step.kind == "raw":
        return "raw"
    if step.kind == "check" or step.path.startswith("clean/"):
        return "clean"
    return {"exhibit": "exhibits", "report": "report", "findings": "report"}.get(step.kind, "fits")


def io_managers(project: Project, refresh_on_write: bool = True) -> dict[str, Any]:
    settings: dict[str, Any] = {"home": str(project.home.root), "methods": dict(project.methods.modules)}
    return {
        "parquet": ParquetIOManager(**settings),
        "duckdb": DuckDBIOManager(**settings, refresh_on_write=refresh_on_write),
    }


def method_assets(
    project: Project, method: str, studies: Sequence[Study]
) -> list[dg.AssetsDefinition | dg.SourceAsset]:
    """The method's sources, its steps, and the asset that gathers its subsamples."""
    partitions = Partitions(studies)
    by_name = {study.name: study for study in studies}

    def study_of(context: dg.AssetExecutionContext) -> Study:
        """The file is read again, since it may have changed after the definitions were loaded."""
        name, subsample = split_key(context.partition_key)
        if BUILD_TAG in context.run.tags:
            return by_name[name]
        try:
            study = project.study(name)
        except InputError as error:
            raise dg.Failure(str(error), metadata={BAD_INPUT: True}) from None
        if study.method != method or subsample not in (WHOLE_SAMPLE, *study.subsamples):
            raise dg.Failure(f"The study file no longer has {context.partition_key}. Reload the definitions.")
        return study

    steps = steps_of(project.methods[method]).values()
    refits = [step for step in steps if step.by_subsample]
    return [
        *source_assets(project, method, partitions.by_study),
        *(_asset(step, project, study_of, partitions) for step in steps),
        gatherer(project, method, refits, partitions.by_study, study_of),
    ]


def _asset(step: Step, project: Project, study_of: StudyOf, partitions: Partitions) -> dg.AssetsDefinition:
    is_queryable = step.kind in QUERYABLE_KINDS
    check = dg.AssetCheckSpec(
        "no_caveats",
        asset=asset_key(step),
        description="Warns when the result must be read with a caveat.",
        partitions_def=partitions.of(step),
    )
    sources = [
        dg.AssetDep(key, partition_mapping=partitions.from_study(step)) for key in source_keys(step.method)
    ]

    @dg.asset(
        key=asset_key(step),
        description=f"{step.label}. {step.description}" if step.label else step.description,
        group_name=f"{step.method}/{_stage(step)}",
        kinds={"duckdb" if is_queryable else "parquet"},
        partitions_def=partitions.of(step),
        ins={
            f"from_{source.name}": dg.AssetIn(
                asset_key(source.step),
                partition_mapping=None if source.step.by_subsample else partitions.from_study(step),
                metadata={LAZY: True},
            )
            for source in step.inputs
            if not step.gathers(source)
        },
        deps=[*sources, *([gatherer_key(step.method)] if any(map(step.gathers, step.inputs)) else [])],
        io_manager_key="duckdb" if is_queryable else "parquet",
        code_version=version_of(step),
        check_specs=[check] if step.kind in _CHECKED_KINDS else None,
    )
    def compute(context: dg.AssetExecutionContext, **loaded: Stored) -> Iterator[Any]:
        study = study_of(context)
        subsample = split_key(context.partition_key)[1]
        store = project.store
        freshness = Freshness(store, study)
        is_build = BUILD_TAG in context.run.tags
        project.home.prepare()
        with project.home.working_folder() as work:
            result: Staged | Stored
            try:
                if is_build and not freshness.own_reason(step, subsample):
                    result = store.require(step.key, study.name, subsample)
                else:
                    if not is_build:  # a build has just checked this itself
                        freshness.require_inputs(step, subsample)
                    inputs = {
                        (source, part): loaded.get(f"from_{source.name}")
                        or store.require(source.step.key, study.name, part)
                        for source, part in edges(step, study, subsample)
                    }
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
