"""How far the rows that a comparison lacks could move it."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat, with_caveats
from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.platform.conclusions.verdicts import QUESTION
from discrim_assets.platform.review.model import Blanks
from discrim_assets.stats.estimate import Estimate


class Shifts(NamedTuple):
    """How far a figure could fall, and rise."""

    down: float = 0.0
    up: float = 0.0


class _Sides(NamedTuple):
    reference: Blanks
    group: Blanks
    ungrouped: Blanks | None


def widened_for_blanks(rows: pd.DataFrame, blanks: Sequence[Blanks], estimands: Estimands) -> pd.DataFrame:
    """Each headline gap takes in whatever one side's extra blanks could have been.

    Only the excess that chance does not explain counts, so groups that lose rows alike cost nothing.
    """
    if not blanks or QUESTION not in rows:
        return rows
    rows = rows.copy()
    has_role = rows["estimand"].isin([one.name for one in estimands.values() if one.role])
    for place in rows.index[rows[QUESTION].notna() & has_role]:
        if (sides := _sides(rows, place, blanks, estimands)) is None:
            continue
        unknown = [_extra_share(sides.reference, sides.group), _extra_share(sides.group, sides.reference)]
        if not any(unknown):
            continue
        down, up = _of_gap(_leeway(sides.reference, unknown[0]), _leeway(sides.group, unknown[1]))
        rows.loc[place, "lower"] -= down
        rows.loc[place, "upper"] += up
        lacking = sides.reference if unknown[0] else sides.group
        text = (
            f"The outcome is unknown for more of {lacking.group}'s rows than of the other side's, by "
            f"at least {percent(max(unknown))} of them. The interval takes in whatever those could have been."
        )
        rows = with_caveats(rows, Caveat("extra_blanks", text), where=rows.index == place)
    return rows


def worst_shifts(rows: pd.DataFrame, place: int, blanks: Sequence[Blanks], estimands: Estimands) -> Shifts:
    """Of one row's gap, if every row without a group or an outcome fell in the worst way."""
    if (sides := _sides(rows, place, blanks, estimands)) is None:
        return Shifts()
    return _of_gap(_worst(sides.reference, sides.ungrouped), _worst(sides.group, sides.ungrouped))


def _of_gap(reference: Shifts, group: Shifts) -> Shifts:
    return Shifts(reference.down + group.up, reference.up + group.down)


def _sides(rows: pd.DataFrame, place: int, blanks: Sequence[Blanks], estimands: Estimands) -> _Sides | None:
    row = rows.iloc[place]
    estimand = estimands[row["estimand"]]
    role = estimand.role
    own = {one.group: one for one in blanks if one.column == f"{role}:{row.get('outcome')}"}
    own = own or {one.group: one for one in blanks if one.column == role}
    opposites = [one for one in blanks if one.column == estimand.opposite_role]
    own = own or {one.group: replace(one, mean=1 - one.mean) for one in opposites}
    if not own:
        return None
    # A gap names one of its two groups, so the reference is a group of the table that no gap names.
    is_gap = rows["estimand"].isin(estimands.names(kind="gap"))
    unnamed = set(rows["group"].dropna()) - set(rows.loc[is_gap, "group"])
    references = [own[group] for group in sorted(unnamed) if group in own]
    if not references or row["group"] not in own:
        return None
    return _Sides(max(references, key=lambda one: one.known), own[row["group"]], own.get(None))


def _extra_share(own: Blanks, other: Blanks) -> float:
    """Of the rows that `own` would have if it lost as few as `other`, the share that it lacks."""
    mine, theirs = (Estimate.share(one.known, one.known + one.lost) for one in (own, other))
    return max(theirs.minus(mine).lower, 0) / theirs.estimate


def _leeway(own: Blanks, unknown: float) -> Shifts:
    """Of a group's mean, when that share of its rows is unknown."""
    if own.sd is None:
        return Shifts(unknown * own.mean, unknown * (1 - own.mean))
    from scipy.special import ndtri

    # An amount has no limits, so the unknown rows are taken for one whole tail of a normal curve.
    shift = own.sd * math.exp(-(ndtri(unknown) ** 2) / 2) / math.sqrt(2 * math.pi) / (1 - unknown)
    return Shifts(shift, shift)


def _worst(own: Blanks, ungrouped: Blanks | None) -> Shifts:
    """A row without a group joins this one only where its outcome helps the mean to move."""
    highs = lows = float(own.lost)
    if ungrouped:
        is_flag = ungrouped.sd is None
        highs += ungrouped.lost + ungrouped.known * (ungrouped.mean if is_flag else 1)
        lows += ungrouped.lost + ungrouped.known * (1 - ungrouped.mean if is_flag else 1)
    return Shifts(_leeway(own, lows / (own.known + lows)).down, _leeway(own, highs / (own.known + highs)).up)
