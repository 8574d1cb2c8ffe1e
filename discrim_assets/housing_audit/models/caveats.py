"""When a gap or an effect rests on too little, or on the wrong cases."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Contrast, Pair
from discrim_assets.housing_audit.data.checks import LEAST_SHARED
from discrim_assets.housing_audit.models.comparisons import trial_of
from discrim_assets.housing_audit.models.means import effective_count
from discrim_assets.housing_audit.models.trial import Sample
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, caveats_by_row, gather_caveats

FEW = 10
_SMALL_ARM = 20

FEW_DIFFERENCES = Caveat(
    "few_differences",
    f"In effect, fewer than {FEW} cases carry the comparison, so the interval is not reliable.",
    withholds=True,
)
NO_INTERVAL = Caveat(
    "no_interval", "There are too few cases, or too little variation, for an interval.", withholds=True
)
SMALL_ARM = Caveat(
    "small_arm",
    f"An arm has fewer than {_SMALL_ARM} comparable cases, so the interval may be too narrow.",
    withholds=True,
)
NOT_COMPARABLE = Caveat(
    "not_comparable",
    "No block holds both arms with this outcome, so the effect cannot be estimated.",
    withholds=True,
)
HEAVY_CASES = Caveat(
    "heavy_cases",
    "A few cases with many contacts or large weights dominate, so the interval is not reliable.",
)
LONE_GROUPS = Caveat(
    "lone_groups",
    "Over a tenth of the cases are in blocks that lack one of the groups; the gap leaves them out.",
)
LONE_BLOCKS = Caveat(
    "lone_blocks",
    "Over a tenth of the cases are in blocks that lack one of the arms; the effect leaves them out.",
)
UNPAIRED = Caveat(
    "unpaired",
    "The groups approached different landlords or employers, which is fair only if they were sent at random.",
)
INCOMPLETE = Caveat(
    "incomplete_pairs",
    "Over 5% of a group's cases lack the other group's outcome and are left out of the gap.",
)
IGNORES_CLUSTERS = Caveat(
    "ignores_clusters",
    "This interval takes cases to be independent, though some share a firm or landlord.",
)
UNWEIGHTED = Caveat("unweighted", "This does not use the sampling weights, so it describes only the sample.")


def informative_cases(audit: Audit, outcome: str, pair: Pair, samples: Sequence[Sample]) -> float:
    """The cases that a comparison's standard error rests on, each counted by its part in it.

    Paired, they treated the groups differently; unpaired, they had their sample's rarer outcome. Those of a
    small sample or a heavy case outweigh the rest, so each sample's heaviest counts whatever it did.
    """
    shares = []
    count = 0
    for y, weight in samples:
        if not len(y):
            return 0
        if audit.is_paired(pair):
            is_informative = y != 0
        elif audit.is_binary(outcome):
            is_informative = min(y > 0, y < 1, key=np.count_nonzero)
        else:
            is_informative = np.full(len(y), True)
        heaviest = [] if weight[is_informative].max(initial=0) == weight.max() else [weight.max()]
        shares.append(np.append(weight[is_informative], heaviest) / weight.sum())
        count += int(is_informative.sum())
    return min(count, effective_count(np.concatenate(shares)), *(len(y) for y, _ in samples))


def leaves_many_out(in_shared_block: np.ndarray) -> bool:
    """Whether over a tenth of the cases are in blocks that hold only one side of a comparison."""
    return bool(len(in_shared_block) and in_shared_block.mean() < LEAST_SHARED)


def pair_caveats(audit: Audit, outcome: str, pair: Pair) -> tuple[Caveat, ...]:
    """What undermines any comparison of these groups on this outcome."""
    general = gather_caveats(
        audit.outcome_caveats.get(outcome),
        audit.general_caveats,
        IGNORES_CLUSTERS if audit.has_clusters else None,
    )
    if not audit.is_paired(pair):
        return (*general, UNPAIRED)
    if outcome in audit.measures:
        complete = np.sum(~np.isnan(audit.net(outcome, pair)))
        # The rarer group sets the bar, since some designs pair the reference with one other group at a time.
        if complete < 0.95 * min(np.count_nonzero(audit.counts(group)) for group in pair):
            return (*general, INCOMPLETE)
    return general


def effect_caveats(audit: Audit, contrast: Contrast, pair: Pair, outcome: str) -> dict[str, Any]:
    """The columns is_thin and caveats, for any estimator of this effect."""
    trials = [trial_of(audit, y, contrast) for y in audit.sides(outcome, pair)]
    smaller_arm = min(trial.smaller_arm for trial in trials)
    samples = [sample for trial in trials for sample in trial.compared_samples]
    thin = None
    if smaller_arm < _SMALL_ARM:
        thin = SMALL_ARM if smaller_arm else NOT_COMPARABLE
    elif informative_cases(audit, outcome, pair, samples) < FEW:
        thin = FEW_DIFFERENCES
    in_shared_block = np.concatenate([trial.in_shared_block for trial in trials])
    lone = LONE_BLOCKS if in_shared_block.any() and leaves_many_out(in_shared_block) else None
    return {
        "is_thin": thin is not None,
        CAVEATS: gather_caveats(thin, lone, pair_caveats(audit, outcome, pair)),
    }


def with_missing_intervals_explained(rows: pd.DataFrame) -> pd.DataFrame:
    """An estimate without an interval says so first."""
    lacks_interval = rows["estimate"].notna() & rows["lower"].isna()
    cells = [
        gather_caveats(NO_INTERVAL if lacks else None, own)
        for lacks, own in zip(lacks_interval, caveats_by_row(rows), strict=True)
    ]
    return rows.assign(**{CAVEATS: pd.Series(cells, index=rows.index, dtype=object)})
