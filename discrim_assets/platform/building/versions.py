"""A step's code version: its own function, and all that the platform does to its value."""

from collections.abc import Callable
from functools import cache
from typing import Any

from discrim_assets.platform.assets import Step
from discrim_assets.platform.building.code_version import code_version
from discrim_assets.platform.building.finishing import FINISHERS
from discrim_assets.platform.building.staging import stage
from discrim_assets.platform.building.version_cache import package_versions
from discrim_assets.platform.runtime.programs import PACKAGE


def makers_of(step: Step) -> tuple[Callable[..., Any], ...]:
    """All the code that runs between a step's stored inputs and its stored result starts in one of these."""
    return step.function, stage, FINISHERS[step.kind]


def _version(step: Step) -> str:
    return code_version(*makers_of(step), constants=step.estimands if step.kind == "estimates" else None)


@cache
def version_of(step: Step) -> str:
    if not all(
        one.function.__module__.startswith(f"{PACKAGE.name}.")
        for one in (step, *(s.step for s in step.inputs))
    ):
        return _version(step)  # the cache watches only this package's source
    return package_versions().version(step.key, lambda: _version(step))
