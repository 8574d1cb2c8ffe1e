"""A named slice or variant of a study."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from discrim_assets.platform.errors import InputError

WHOLE_SAMPLE = "all"


def partition_key(study: str, subsample: str) -> str:
    return study if subsample == WHOLE_SAMPLE else f"{study}/{subsample}"


class FilterError(InputError):
    """A filter in the study file is wrong. Other input errors only mean that a subsample is too thin."""


@dataclass(frozen=True)
class Subsample:
    """A user's row filter, or one of a method's own variants, told apart by `kind` and `settings`."""

    name: str
    description: str
    filter: str | None = None
    kind: str = "filter"
    settings: Mapping[str, Any] = field(default_factory=dict)
    shown_as: str = ""  # its name in what is shared, where its own would give a person away
