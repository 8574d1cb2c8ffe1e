"""The unit of work: stale steps that share one partition, and so fit in one Dagster run."""

import traceback
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

from discrim_assets.platform.building.freshness import Freshness
from discrim_assets.platform.building.graph import edges, steps_of
from discrim_assets.platform.building.staging import announce, stage
from discrim_assets.platform.errors import DISK_FULL, InputError, Unusable, is_disk_full
from discrim_assets.platform.project import Project
from discrim_assets.platform.studies.study import Study


@dataclass(frozen=True)
class Batch:
    project: Project
    study: Study
    subsample: str
    paths: tuple[str, ...]


@dataclass(frozen=True)
class Failure:
    place: str
    message: str
    is_bad_input: bool = False

    def __str__(self) -> str:
        return f"{self.place}: {self.message}"

    @classmethod
    def of(cls, place: str, error: BaseException) -> Self:
        if isinstance(error, InputError | Unusable):
            return cls(place, str(error), isinstance(error, InputError))
        return cls.unexpected(place, "".join(traceback.format_exception(error)))

    @classmethod
    def unexpected(cls, place: str, trace: str) -> Self:
        return cls(place, DISK_FULL if is_disk_full(trace) else trace.strip())


Launcher = Callable[[Batch], list[Failure]]


def launch_directly(batch: Batch) -> list[Failure]:
    """Without Dagster's bookkeeping, for throwaway homes: `discrim check` and notebooks."""
    study = batch.study
    store = batch.project.store
    steps = steps_of(batch.project.methods[study.method])
    failures = []
    spoiled = set()
    for step in (steps[path] for path in batch.paths):
        if any(source.step in spoiled for source in step.inputs):
            spoiled.add(step)
        elif Freshness(store, study).own_reason(step, batch.subsample):
            try:
                inputs = {
                    (source, part): store.require(source.step.key, study.name, part)
                    for source, part in edges(step, study, batch.subsample)
                }
                announce(step, study, batch.subsample)
                with store.home.working_folder() as work:
                    store.commit(stage(step, study, batch.subsample, inputs, store, work))
            except Exception as error:
                spoiled.add(step)
                failures.append(Failure.of(step.path, error))
    return failures
