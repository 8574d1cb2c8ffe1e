"""A method's steps with the report added, their code versions and their edges within one study."""

from collections.abc import Iterator
from functools import cache

from discrim_assets.platform.assets import Assets, Input, Step
from discrim_assets.platform.building.version_cache import package_versions
from discrim_assets.platform.code_version import code_version
from discrim_assets.platform.exhibits.render import render_exhibit
from discrim_assets.platform.programs import PACKAGE
from discrim_assets.platform.report.study_report import report_step
from discrim_assets.platform.results import complete_estimates
from discrim_assets.platform.studies.method import Method
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE

_steps: dict[Assets, dict[str, Step]] = {}


def steps_of(method: Method) -> dict[str, Step]:
    """By path, upstream first."""
    if method.assets not in _steps:
        _steps[method.assets] = {step.path: step for step in [*method.assets, report_step(method)]}
    return _steps[method.assets]


@cache
def version_of(step: Step) -> str:
    if not all(
        one.function.__module__.startswith(f"{PACKAGE.name}.")
        for one in (step, *(s.step for s in step.inputs))
    ):
        return _work_out_version(step)  # the cache watches only this package's source
    return package_versions().version(step.key, lambda: _work_out_version(step))


def _work_out_version(step: Step) -> str:
    if step.kind == "exhibit":
        return code_version(step.function, render_exhibit)
    if step.kind == "estimates":
        return code_version(step.function, complete_estimates)
    return code_version(step.function)


def partitions_of(step: Step, study: Study) -> list[str]:
    return list(study.subsamples) if step.by_subsample else [WHOLE_SAMPLE]


def edges(step: Step, study: Study, subsample: str) -> Iterator[tuple[Input, str]]:
    """Each input, with every subsample of it that this partition reads."""
    for source in step.inputs:
        same = step.by_subsample and source.step.by_subsample
        for upstream in [subsample] if same else partitions_of(source.step, study):
            yield source, upstream


def edge_name(source: Input, subsample: str) -> str:
    return f"{source.step.path}@{subsample}"
