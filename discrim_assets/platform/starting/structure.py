"""How columns stand to each other: what varies within what, and which ones identify a row."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from discrim_assets.platform.starting.profiles import Profile

_FEWEST_ROWS = 5  # that would break a pattern if it were chance
_SLIPS = 0.05  # of the rows may break it all the same


def cells(columns: Sequence[Profile]) -> np.ndarray:
    """A number for each row's combination of values."""
    combined = np.zeros(len(columns[0].codes), np.int64)
    for column in columns:
        combined = pd.factorize(combined * (column.distinct + 1) + column.codes + 1)[0]
    return combined


def are_key(columns: Sequence[Profile]) -> bool:
    """Whether hardly any two rows share all of these."""
    return bool(columns) and cells(columns).max() + 1 >= (1 - _SLIPS / 5) * len(columns[0].codes)


def mixed_share(sets: Profile, inner: Profile) -> float:
    """The share of one column's values whose rows differ in another."""
    known = sets.is_filled & inner.is_filled
    pairs = np.unique(sets.codes[known].astype(np.int64) * inner.distinct + inner.codes[known])
    kinds = np.bincount(pairs // max(1, inner.distinct))
    return float((kinds > 1).sum() / max(1, (kinds > 0).sum()))


def likeness_within(sets: Profile, flag: Profile) -> float:
    """The correlation between two rows of one set: 0 if assigned at random, 1 for the set's own trait."""
    known = sets.is_filled & flag.is_filled
    deviations = flag.says_yes[known] - flag.says_yes[known].mean() if known.any() else np.zeros(0)
    sizes = np.bincount(sets.codes[known])
    products = (np.bincount(sets.codes[known], deviations) ** 2).sum() - (deviations**2).sum()
    scale = (sizes * (sizes - 1)).sum() * (deviations**2).sum() / max(1, len(deviations))
    return float(products / scale) if scale else 0


def follows(later: Profile, is_open: np.ndarray) -> bool:
    """Whether a column has a value, or says yes, almost only in these rows, as a find follows a search."""
    is_seen = later.is_filled
    if later.is_flag and (is_seen & ~is_open).sum() > _SLIPS * is_seen.sum():
        is_seen = later.says_yes
    strays = (is_seen & ~is_open).sum()
    by_chance = is_seen.sum() * (~is_open).mean()
    is_a_copy = later.is_flag and bool((later.says_yes == is_open).mean() > 0.999)
    return bool(
        by_chance >= max(_FEWEST_ROWS, 4 * strays) and strays <= _SLIPS * is_seen.sum() and not is_a_copy
    )


def is_part_of(part: Profile, whole: Profile) -> bool:
    """Whether one count never exceeds another, and rises with it."""
    known = np.isfinite(part.numbers) & np.isfinite(whole.numbers)
    smaller, larger = part.numbers[known], whole.numbers[known]
    if known.sum() < 2 or (smaller > larger).any() or (smaller == larger).all():
        return False
    return len(smaller) < 30 or bool(pd.Series(smaller).rank().corr(pd.Series(larger).rank()) > 0.3)


def switching(flag: Profile, order: np.ndarray, unit: Profile | None) -> tuple[int, int, int]:
    """In date order: how many units switch the flag on, switch it off, and never have it."""
    rows = pd.DataFrame({"on": flag.says_yes, "order": order, "unit": unit.codes if unit else 0})
    states = rows.groupby(["unit", "order"])["on"].mean().round().groupby("unit")
    changes = states.diff().groupby("unit")
    return int((changes.max() > 0).sum()), int((changes.min() < 0).sum()), int((states.max() == 0).sum())
