"""The comparisons that an experiment makes: a contrast of arms, on a pair of groups' gap, in an outcome."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from discrim_assets.housing_audit.data.audit import Audit, Contrast, Pair
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.stats.estimate import Tail

KEYS = ["outcome", "first", "group", "treated", "comparison"]


def comparisons(audit: Audit, outcomes: Sequence[str] | None = None) -> Iterator[tuple[Contrast, Pair, str]]:
    """Every contrast, pair and outcome."""
    return product(audit.contrasts, audit.pairs, outcomes or audit.outcomes)


def labels(contrast: Contrast, pair: Pair, outcome: str) -> dict[str, str]:
    """A comparison's values of `KEYS`."""
    return dict(zip(KEYS, (outcome, *pair, *contrast), strict=True))


def trial_of(audit: Audit, y: np.ndarray, contrast: Contrast) -> Trial:
    """The contrast's two arms, weighted by the inverse probability of assignment."""
    return Trial.of(y, audit.in_arm(contrast[0]), audit.blocks, audit.contrast_weights(contrast))


def tail_of(audit: Audit, contrast: Contrast, pair: Pair, one_sided: bool) -> Tail:
    """The paper's rule: one-sided for a treatment against control, on the reference group's advantage."""
    is_predicted = contrast[1] == audit.control and pair[0] == audit.groups.reference
    return "lower" if one_sided and is_predicted else "two"
