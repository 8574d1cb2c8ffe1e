"""One rule for cells of very few records, so that no figure gives one person away."""

from collections.abc import Sequence
from typing import Protocol, Self, runtime_checkable

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat, with_caveats
from discrim_assets.platform.studies.settings import Options

_MEASURES = ("estimate", "std_error", "lower", "upper", "p_value", "n")


@runtime_checkable
class HasSmallCells(Protocol):
    """A table asset that later steps need whole. The catalog and the previews get its shareable form."""

    def shareable(self, options: Options) -> Self: ...


def small_cells(sizes: pd.Series, options: Options, totals: Sequence[pd.Series] = ()) -> pd.Series:
    """Which cells to hide: those of fewer records than `smallest_cell`, and enough others to protect them.

    Each of `totals` labels the cells that add up to one shown total, such as each unit's or each group's.
    A total that has hidden cells must have two or more, with `smallest_cell` records between them.
    """
    counts = sizes.to_numpy(float, na_value=0)
    is_hidden = (counts > 0) & (counts < options.smallest_cell)
    sets = [
        members[counts[members] > 0]
        for labels in totals
        for members in pd.Series(counts).groupby(labels.to_numpy(), dropna=False).indices.values()
    ]
    has_changed = True
    while has_changed:
        has_changed = False
        for members in sets:
            hidden = members[is_hidden[members]]
            shown = members[~is_hidden[members]]
            is_exposed = len(hidden) == 1 or 0 < counts[hidden].sum() < options.smallest_cell
            if is_exposed and len(shown):
                is_hidden[shown[counts[shown].argmin()]] = True
                has_changed = True
    return pd.Series(is_hidden, index=sizes.index)


def blanked(frame: pd.DataFrame, is_hidden: pd.Series, columns: Sequence[str]) -> pd.DataFrame:
    """The frame with these columns empty in the hidden rows. Whole numbers stay whole."""
    is_hidden = pd.Series(np.asarray(is_hidden, dtype=bool), index=frame.index)
    if not is_hidden.any():
        return frame
    whole = {name: "Int64" for name in columns if pd.api.types.is_integer_dtype(frame[name])}
    frame = frame.astype(whole)
    return frame.assign(**{name: frame[name].mask(is_hidden) for name in columns})


def small_cell_note(options: Options) -> str:
    """For an exhibit in which something is hidden."""
    return (
        f"Figures for fewer than {options.smallest_cell} records are hidden, with any that would give them "
        "away. [options] smallest_cell changes that."
    )


def without_small_estimates(rows: pd.DataFrame, is_hidden: pd.Series, options: Options) -> pd.DataFrame:
    """Rows of the estimates table, before their verdicts, with the hidden ones' numbers taken out.

    Hide a small group's gaps with its rates: a gap and the reference group's rate give the group's own.
    """
    caveat = Caveat("small_cell", small_cell_note(options), withholds=True)
    rows = blanked(rows, is_hidden, [name for name in _MEASURES if name in rows])
    return with_caveats(rows, caveat, where=is_hidden)
