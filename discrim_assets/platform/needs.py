"""What a step needs of a study file. A study's plan leaves out the steps whose needs it does not meet."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample


@dataclass(frozen=True)
class Need:
    """`reason` tells a reader what would allow the step. A step of subsamples is asked about each of them."""

    is_met: Callable[[Study, Any], bool]  # given the study and the subsample
    reason: str


def need(is_met: Callable[[Study], Any], reason: str) -> Need:
    """Anything that the study file settles, such as an option."""
    return Need(lambda study, _: bool(is_met(study)), reason)


def layout(*names: str) -> Need:
    return need(lambda study: study.layout in names, f"This needs the layout {' or '.join(names)}.")


def role(name: str, meaning: str, built_into: tuple[str, ...] = ()) -> Need:
    """An optional role. The layouts that it is `built_into` may have it without its being named."""
    return need(
        lambda study: study.layout in built_into or study.columns.get(name),
        f"This needs {meaning}, named by [columns] {name}.",
    )


def subsample(is_met: Callable[[Subsample], Any], reason: str) -> Need:
    """For a step that serves only some subsamples."""
    return Need(lambda _, own: bool(is_met(own)), reason)


def some_subsample(is_met: Callable[[Subsample], Any], reason: str) -> Need:
    """For a step that gathers subsamples."""
    return need(lambda study: any(map(is_met, study.subsamples.values())), reason)


SIMULATION = need(lambda study: study.simulation is not None, "The study reads its own files.")
FILTER = subsample(lambda own: own.filter is not None, "This subsample has no filter.")
HIDDEN_NAMES = need(lambda study: study.read_options.private, "Nobody has a neutral label.")
