"""What several of this method's figures share."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from discrim_assets.platform.exhibits import GREY, Figure, Table, percent_axis
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.police_stops.data.checks import Counts

MOST_PANELS = 4
Made = TypeVar("Made", Table, Figure)


def largest_groups(cells: pd.DataFrame) -> tuple[list[str], tuple[str, ...]]:
    """The groups that get a panel, and a note if that is not all of them."""
    sizes = cells.groupby("group")["stops"].sum()
    note = (f"Only the {MOST_PANELS} largest groups are drawn; the figure's data have all.",)
    return sorted(sizes.nlargest(MOST_PANELS).index), note if len(sizes) > MOST_PANELS else ()


def circle_areas(stops: pd.Series, largest: float) -> pd.Series:
    return 3 + 400 * stops / largest


def against_reference(
    axes: Any, reference: pd.Series, group: pd.Series, areas: pd.Series, colour: str
) -> None:
    """A circle per unit, and the diagonal where the two groups fare alike."""
    axes.scatter(
        reference, group, s=areas, facecolors=f"{colour}30", edgecolors=colour, linewidths=0.7, clip_on=False
    )
    axes.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=0.9)
    axes.set_box_aspect(1)
    for axis in (axes.xaxis, axes.yaxis):
        percent_axis(axis)


def same_limits(row: Any, *values: pd.Series) -> None:
    top = float(np.nan_to_num(pd.concat(values).max()))
    for axes in row:
        axes.set(xlim=(0, min(1, 1.06 * top + 0.002)), ylim=(0, min(1, 1.06 * top + 0.002)))


def with_interval(
    rows: pd.DataFrame, estimate: str = "estimate", prefix: str = "", scale: float = 100, spec: str = ".1f"
) -> pd.Series:
    """Such as "15.5 (14.1, 16.9)"."""
    value, lower, upper = (
        (scale * rows[name]).map(lambda number: format_value(number, spec)).astype("str")
        for name in (estimate, f"{prefix}lower", f"{prefix}upper")
    )
    return (value + " (" + lower + ", " + upper + ")").where(rows[estimate].notna(), "")


def gap_with_interval(
    rows: pd.DataFrame, estimate: str = "estimate", prefix: str = "", scale: float = 100
) -> pd.Series:
    """A gap as people read it: the group minus the reference group."""
    limits = {f"{prefix}lower": rows[f"{prefix}upper"], f"{prefix}upper": rows[f"{prefix}lower"]}
    return with_interval(rows.assign(**limits), estimate, prefix, -scale)


def gap_note(reference: str, units: str = "percentage points") -> str:
    return (
        f"Each gap shown is the group minus {reference}, in {units}. The stored data have the opposite sign."
    )


def with_data_caveats(exhibit: Made, counts: Counts) -> Made:
    """For an exhibit that takes the caveats of the data and of what it shows, not of all upstream."""
    return replace(exhibit, caveats=(*exhibit.caveats, *counts.caveats))
