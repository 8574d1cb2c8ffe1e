"""A study's plan: which of its method's steps apply to it, in which partitions, and what each reads."""

from collections.abc import Iterable, Iterator
from functools import cache

from discrim_assets.platform.assets import Assets, Input, Step
from discrim_assets.platform.report.study_report import report_step
from discrim_assets.platform.studies.method import Method
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE

Part = tuple[Step, str]  # one result: a step and a subsample
Edge = tuple[Input, str]  # an input, and the subsample that it comes from

_steps: dict[Assets, dict[str, Step]] = {}


def steps_of(method: Method) -> dict[str, Step]:
    """By path, upstream first, with the report added."""
    if method.assets not in _steps:
        _steps[method.assets] = {step.path: step for step in [*method.assets, report_step(method)]}
    return _steps[method.assets]


def edge_name(source: Input, subsample: str) -> str:
    return f"{source.step.path}@{subsample}"


class Plan:
    """It is settled by the study file alone, before any data are read."""

    def __init__(self, method: Method, study: Study) -> None:
        self.study = study
        self.steps = steps_of(method)
        self.obstacle = cache(self._obstacle)

    def _obstacle(self, step: Step, subsample: str) -> str | None:
        """Why a result is left out of the plan, or None if it is in."""
        for source, part in self.edges(step, subsample):
            is_needed = source.when_absent == "decline" and not step.gathers(source)
            if is_needed and (reason := self.obstacle(source.step, part)):
                return reason
        own = self.study.subsamples.get(subsample)
        return next((need.reason for need in step.needs if not need.is_met(self.study, own)), None)

    def _candidates(self, step: Step) -> list[str]:
        return list(self.study.subsamples) if step.by_subsample else [WHOLE_SAMPLE]

    def partitions(self, step: Step) -> list[str]:
        return [subsample for subsample in self._candidates(step) if not self.obstacle(step, subsample)]

    def parts(self, steps: Iterable[Step] | None = None) -> Iterator[Part]:
        """The results that the plan has, of these steps or of all."""
        for step in self.steps.values() if steps is None else steps:
            yield from ((step, subsample) for subsample in self.partitions(step))

    def edges(self, step: Step, subsample: str) -> Iterator[Edge]:
        """Each input, with every subsample of it that this partition would read, in the plan or not."""
        for source in step.inputs:
            same = step.by_subsample and source.step.by_subsample
            for upstream in [subsample] if same else self._candidates(source.step):
                yield source, upstream

    def reads(self, step: Step, subsample: str) -> list[Edge]:
        """The edges that lead to results of the plan."""
        return [(one, part) for one, part in self.edges(step, subsample) if not self.obstacle(one.step, part)]

    def left_out(self, step: Step, subsample: str) -> dict[Edge, str]:
        """The reason for each input that is outside the plan, where the step asks for reasons."""
        return {
            (source, part): reason
            for source, part in self.edges(step, subsample)
            if source.when_absent in ("reason", "handle") and (reason := self.obstacle(source.step, part))
        }
