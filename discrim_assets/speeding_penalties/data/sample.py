"""Cells of events and exposure: what both layouts clean to and every model reads."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.speeding_penalties.data.timeline import Window
from discrim_assets.speeding_penalties.study import Season, period_number

ALL = "all"
# The paper's labels for the open-ended bands.
OLDEST = 199
HIGHEST_BALANCE = 150

# Events over an exposure, events alone, or the amounts of the role `outcome`.
Measure = Literal["rate", "count", "amount"]


@dataclass(frozen=True)
class Sample:
    """`rows` has `date`, `group`, `exposure` and `events:<outcome>`, and the layout's own columns.

    `groups` starts with the reference group, and is (None,) when the rows are not grouped. An amount is held
    as `events:all`, times its weight in `exposure`, so that it adds up as events do. Where the policy is not
    simply in force from one date on, `rows` has `policy`, and the window holds its earliest date.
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
    measure: Measure = "rate"
    outcome_name: str = ""
    has_comparison: bool = False  # whether some units have the policy while others have not
    period: str = "day"  # what one row covers
    is_coarse: bool = False  # whether that is more than a month
    beyond_paper: str = ""  # why the paper's models do not apply, if they do not

    @property
    def is_numbered(self) -> bool:
        """Whether the dates stand for numbered periods."""
        return period_number(self.window.first_day) is not None

    @property
    def unit(self) -> str:
        """What a rate is shown per."""
        if self.measure == "count":
            return self.period
        if self.scale == 1:
            return "unit of exposure"
        return f"{self.scale:,} {'driver-days' if self.is_drivers else 'units of exposure'}"

    @property
    def measured(self) -> str:
        """What may have changed, as a sentence names it."""
        if self.measure == "amount":
            return f'the level of "{self.outcome_name}"'
        return f"the {'number' if self.measure == 'count' else 'rate'} of {self.event_word}"

    @property
    def level_label(self) -> str:
        """The same, for an axis."""
        return self.outcome_name or f"{self.event_word.title()} per {self.unit}"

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
