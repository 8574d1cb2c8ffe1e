"""Steps as Dagster assets: their specs, and a batch's results as Dagster's events."""

import sys
from collections.abc import Iterator, Sequence
from typing import Any

import dagster as dg

from discrim_assets.platform.assets import QUERYABLE_KINDS, Step
from discrim_assets.platform.building.batch import Batch, run_steps
from discrim_assets.platform.building.failures import Failure
from discrim_assets.platform.building.plan import steps_of
from discrim_assets.platform.building.versions import version_of
from discrim_assets.platform.orchestration.partitions import asset_key
from discrim_assets.platform.orchestration.sources import provenance_tags
from discrim_assets.platform.runtime.progress import showing_progress
from discrim_assets.platform.storage.manifest import Manifest

_CHECK = "no_caveats"
_CHECKED_KINDS = ("model", "posterior", "check", "estimates")


def _stage(step: Step) -> str:
    if step.by_subsample:
        return "subsamples"
    if step.kind == "raw":
        return "raw"
    if step.kind == "check" or step.path.startswith("clean/"):
        return "clean"
    return {"exhibit": "exhibits", "report": "report", "findings": "report"}.get(step.kind, "fits")


def _output_name(step: Step) -> str:
    return asset_key(step).to_python_identifier()


def _io_manager(step: Step) -> str:
    return "duckdb" if step.kind in QUERYABLE_KINDS else "parquet"


def spec_of(step: Step, partitions: dg.PartitionsDefinition, deps: Sequence[Any]) -> dg.AssetSpec:
    return dg.AssetSpec(
        asset_key(step),
        description=f"{step.label}. {step.description}" if step.label else step.description,
        group_name=f"{step.method}/{_stage(step)}",
        kinds={_io_manager(step)},
        partitions_def=partitions,
        deps=deps,
        code_version=version_of(step),
        skippable=True,
    )


def assets_of(
    specs: dict[Step, dg.AssetSpec], compute: Any, name: str, tags: dict[str, str] | None = None
) -> dg.AssetsDefinition:
    """One op, whose function `compute` makes any of these assets.

    The op takes no inputs, as Dagster would skip it whenever one of them was outside the study's plan. The
    specs carry the lineage, and `run_steps` reads the inputs and refuses those that are stale.
    """
    checks = {
        f"{_output_name(step)}_{_CHECK}": dg.AssetCheckSpec(
            _CHECK,
            asset=spec.key,
            description="Warns when the result must be read with a caveat.",
            partitions_def=spec.partitions_def,
        )
        for step, spec in specs.items()
        if step.kind in _CHECKED_KINDS
    }
    outs = {_output_name(step): dg.Out(is_required=False, io_manager_key=_io_manager(step)) for step in specs}
    outs |= {output: dg.Out(dg.Nothing, is_required=False, io_manager_key="parquet") for output in checks}
    return dg.AssetsDefinition(
        node_def=dg.op(name=name, out=outs, tags=tags)(compute),
        specs=list(specs.values()),
        keys_by_input_name={},
        keys_by_output_name={_output_name(step): spec.key for step, spec in specs.items()},
        check_specs_by_output_name=checks,
    )


def materialize(context: dg.OpExecutionContext, batch: Batch, failures: list[Failure]) -> Iterator[Any]:
    """An output, for the IO manager to commit, of each result that is computed. Adds to `failures`."""
    steps = {step.key: step for step in steps_of(batch.project.methods[batch.study.method]).values()}
    with showing_progress(context.log.info):
        for outcome in run_steps(batch):
            if isinstance(outcome, Failure):
                failures.append(outcome)
                continue
            manifest = outcome.manifest
            step = steps[manifest.key]
            tags = provenance_tags(context.instance, batch.project, batch.study, batch.subsample, step)
            version = dg.DataVersion(manifest.data_version)
            yield dg.Output(outcome, _output_name(step), data_version=version, tags=tags)
            if step.kind in _CHECKED_KINDS:
                yield _caveat_check(step, manifest)


def _caveat_check(step: Step, manifest: Manifest) -> dg.AssetCheckResult:
    return dg.AssetCheckResult(
        asset_key=asset_key(step),
        check_name=_CHECK,
        passed=not manifest.caveats,
        severity=dg.AssetCheckSeverity.WARN,
        description=" ".join(manifest.caveats) or manifest.not_applicable or "No caveats.",
    )


def fail(failures: Sequence[Failure]) -> None:
    """End the op, if anything failed, with words that quote no record."""
    if failures:
        raise dg.Failure("\n\n".join(map(str, failures)))


def fail_aloud(failures: Sequence[Failure]) -> None:
    """As `fail`, where no command of ours is waiting to print the whole messages."""
    for failure in failures:
        if failure.shareable:
            print(f"Error in {failure.place}: {failure.message}", file=sys.stderr, flush=True)
    fail(failures)
