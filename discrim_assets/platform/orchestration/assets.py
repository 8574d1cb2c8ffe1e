"""A method's assets, as the Dagster UI, its daemon and its own commands see and run them."""

from collections.abc import Iterator, Sequence
from typing import Any

import dagster as dg

from discrim_assets.platform.assets import Step
from discrim_assets.platform.building.batch import Batch
from discrim_assets.platform.building.build import waves
from discrim_assets.platform.building.failures import Failure
from discrim_assets.platform.building.plan import Plan, steps_of
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.orchestration.materializing import assets_of, fail_aloud, materialize, spec_of
from discrim_assets.platform.orchestration.partitions import Partitions, asset_key, split_key
from discrim_assets.platform.orchestration.runs import dagster_builder
from discrim_assets.platform.orchestration.sources import source_deps, source_specs
from discrim_assets.platform.orchestration.watchdog import showing_alive
from discrim_assets.platform.project import Project
from discrim_assets.platform.runtime.progress import showing_progress
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE

_failed_runs: set[str] = set()


def method_assets(
    project: Project, method: str, studies: Sequence[Study]
) -> list[dg.AssetsDefinition | dg.AssetSpec]:
    """The method's sources, and an asset for each of its steps."""
    partitions = Partitions([Plan(project.methods[method], study) for study in studies])
    in_order = waves(list(steps_of(project.methods[method]).values()))
    steps = [step for wave in in_order for step in wave]
    assets = [_asset(project, step, partitions, position) for position, step in enumerate(steps)]
    return [*source_specs(method, partitions), *assets]


def _asset(project: Project, step: Step, partitions: Partitions, position: int) -> dg.AssetsDefinition:
    upstream = [source.step for source in step.inputs]
    deps = [dg.AssetDep(asset_key(one), partition_mapping=partitions.mapping(one, step)) for one in upstream]
    spec = spec_of(step, partitions.of(step), [*deps, *source_deps(step, partitions)])

    def compute(context: dg.OpExecutionContext) -> Iterator[Any]:
        if context.run_id in _failed_runs:
            return
        failures: list[Failure] = []
        try:
            project.store.prepare()
            with showing_alive(project.home, context.run_id):
                yield from _run(context, project, step, failures)
        except InputError as error:  # in the study file or the home, so it quotes no record
            failures.append(Failure(step.path, str(error), is_bad_input=True))
        if failures:
            _failed_runs.add(context.run_id)
        fail_aloud(failures)

    # The in-process executor takes ops by priority, so this puts each after those that it reads.
    order = {"dagster/priority": str(-position)}
    return assets_of({step: spec}, compute, asset_key(step).to_python_identifier(), order)


def _run(
    context: dg.OpExecutionContext, project: Project, step: Step, failures: list[Failure]
) -> Iterator[Any]:
    """The study file is read again, since it may have changed after the definitions were loaded."""
    name, subsample = split_key(context.partition_key)
    study = project.study(name)
    if study.method != step.method or subsample not in (WHOLE_SAMPLE, *study.subsamples):
        raise InputError(f"The study file no longer has {context.partition_key}. Reload the definitions.")
    plan = Plan(project.methods[study.method], study)
    if step.by_subsample and subsample == WHOLE_SAMPLE:  # a run has one partition, so each gets its own
        selected = context.job_def.asset_layer.selected_asset_keys
        paths = [one.path for one in plan.steps.values() if one.by_subsample and asset_key(one) in selected]
        with showing_progress(context.log.info):
            failures += dagster_builder(project).build(study, paths).failures
    elif subsample in plan.partitions(step):
        yield from materialize(
            context, Batch(project, study, subsample, (step.path,), is_forced=True), failures
        )
    else:
        context.log.info(f"{step.key} is not in the plan of {context.partition_key}.")
