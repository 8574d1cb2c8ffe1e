"""Estimates as the text of a table's cell."""

import numpy as np

from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.stats.estimate import Estimate

EVERYONE = "All borrowers"
INTERVALS = "Brackets hold 95% intervals for the models as fitted; they leave out the noise of fitting them."


def with_interval(value: Estimate, spec: str, scale: float = 1) -> str:
    """A negative `scale` turns a gap round."""
    if not np.isfinite(value.estimate):
        return "n/a"
    limits = sorted([scale * value.lower, scale * value.upper])
    estimate, lower, upper = (format_value(number, spec) for number in (scale * value.estimate, *limits))
    return f"{estimate} [{lower}, {upper}]" if lower else estimate


def group_label(group: object) -> str:
    return group if isinstance(group, str) else EVERYONE
