"""Puts a group's uneven losses on the estimates that compare it with another."""

from collections.abc import Sequence

import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, with_caveats
from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.review.model import UnevenLoss

UNEVEN_LOSS = "uneven_loss"


def with_losses(estimates: pd.DataFrame, losses: Sequence[UnevenLoss], estimands: Estimands) -> pd.DataFrame:
    """The rows, with a caveat on each gap that involves a group which lost rows or values."""
    if not losses or estimates.empty:
        return estimates
    rows = estimates.reset_index(drop=True)
    groups = rows.reindex(columns=["group"])["group"]
    labels = rows.drop(columns=["estimand", "model", "verdict", CAVEATS], errors="ignore")
    is_gap = rows["estimand"].map(lambda name: estimands[name].compares_groups)
    for loss in losses:
        # A gap names one of its two groups, so a group that no gap names is the reference in them all.
        is_reference = not groups[is_gap].eq(loss.group).any()
        is_involved = labels.isin([loss.group]).any(axis=1) | groups.isna() | is_reference
        rows = with_caveats(rows, Caveat(UNEVEN_LOSS, loss.text), where=is_gap & is_involved)
    return rows
