"""Cells of events and exposure: what both layouts clean to and every model reads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.platform.attrition import Attrition
from discrim_assets.platform.caveats import Caveat
from discrim_assets.platform.database import BulkTable
from discrim_assets.speeding_penalties.data.timeline import Window
from discrim_assets.speeding_penalties.study import Season

ALL = "all"
# The paper's labels for the open-ended bands.
OLDEST = 199
HIGHEST_BALANCE = 150


@dataclass(frozen=True)
class Sample:
    """`rows` has `date`, `group`, `exposure` and `events:<outcome>`, and the layout's own columns.

    `groups` starts with the reference group, and is (None,) when the rows are not grouped.
    """

    rows: BulkTable
    window: Window
    seasonality: tuple[Season, ...]
    groups: tuple[str | None, ...]
    outcomes: tuple[str, ...]
    is_drivers: bool
    scale: int  # rates are shown per this much exposure
    attrition: tuple[Attrition, ...]
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    caveats: tuple[Caveat, ...] = ()  # the warnings that undermine the estimates

    @property
    def unit(self) -> str:
        return f"{self.scale:,} {'driver-days' if self.is_drivers else 'units of exposure'}"

    @property
    def event_word(self) -> str:
        return "tickets" if self.is_drivers else "events"


def band_labels(edges: Sequence[int], top: int) -> list[str]:
    """Such as 0, 1-3 and 4-150 for the edges 1 and 4."""
    lows = [0, *edges]
    highs = [*(edge - 1 for edge in edges), top]
    return [str(low) if low == high else f"{low}-{high}" for low, high in zip(lows, highs, strict=True)]


def band_label(value: int, edges: Sequence[int], top: int) -> str:
    return band_labels(edges, top)[int(np.searchsorted(edges, value, side="right"))]


def banded(values: pd.Series, edges: Sequence[int], top: int) -> pd.Categorical:
    return pd.Categorical.from_codes(np.searchsorted(edges, values, side="right"), band_labels(edges, top))


def by_group(cells: pd.DataFrame, groups: Sequence[str | None]) -> Iterator[tuple[str | None, pd.DataFrame]]:
    """The groups that have rows, in order."""
    for group in groups:
        own = cells if group is None else cells[cells["group"] == group]
        if len(own):
            yield group, own


def distinct_dates(cells: pd.DataFrame) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(cells["date"].unique()).sort_values()
