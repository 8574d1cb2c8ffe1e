"""Tables 1 and 2, Figures 1 and 2, and the raw rates: exhibits that need no model."""

from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Figure, Table, group_colours, new_figure
from discrim_assets.speeding_penalties.data.monthly import Monthly
from discrim_assets.speeding_penalties.data.sample import ALL, Sample, by_group
from discrim_assets.speeding_penalties.models.fits import Fits

MOST_GROUPS_DRAWN = 8
Made = TypeVar("Made", Table, Figure)


@exhibit("table_2")
def events_by_kind(sample: Sample, monthly: Monthly) -> Table:
    """Events by kind and group, before and after the policy."""
    kinds = monthly.kinds
    groups = sample.groups
    is_drivers = sample.is_drivers
    order = kinds["kind"].unique()
    columns = {}
    for group, own in by_group(kinds, groups):
        for side, is_after in (("before", False), ("after", True)):
            totals = (
                own[own["is_after"] == is_after].groupby("kind")["count"].sum().reindex(order, fill_value=0)
            )
            columns[f"{group}, {side}" if group else side.title()] = [*totals, totals.sum()]
    data = pd.DataFrame(columns)
    formats = dict.fromkeys(columns, ",d")
    if len(groups) > 1 and f"{groups[0]}, before" in data:
        for side in ("before", "after"):
            everyone = data[[name for name in columns if name.endswith(f", {side}")]].sum(axis=1)
            share = f"Share {groups[0]}, {side}"
            data[share] = data[f"{groups[0]}, {side}"] / everyone.replace(0, np.nan)
            formats[share] = ".0%"
    data.insert(0, "points" if is_drivers else "kind", [*order, "Total"])
    caption = "Tickets by points and sex, before and after the policy." if is_drivers else ""
    return Table(data.tail(1) if list(order) == [ALL] else data, formats, caption=caption)


def date_axis(axes: Any, is_numbered: bool = False) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    axes.set_xlabel(axes.get_xlabel() or ("Period" if is_numbered else "Date"))
    if is_numbered:
        axes.locator_params(axis="x", integer=True)
        return
    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=9))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))


def mark_policy(axes: Any, sample: Sample) -> None:
    axes.axvline(pd.Timestamp(sample.window.policy_date), color="black", linewidth=1.3, label="Policy date")
    date_axis(axes)


def drawn_groups(sample: Sample) -> tuple[dict[str | None, str], tuple[str, ...]]:
    """The colour of each group that fits in a figure, and a note if some do not."""
    shown = sample.groups[:MOST_GROUPS_DRAWN]
    colours = group_colours([group or "" for group in shown], shown[0])
    note = (
        f"The first {len(shown)} of {len(sample.groups)} groups are drawn; the figure's data hold them all."
    )
    return {group: colours[group or ""] for group in shown}, (note,) if shown != sample.groups else ()


@exhibit("rates", section="beyond")
def rates_over_time(sample: Sample, monthly: Monthly) -> Figure:
    """The rate of events over time, without any adjustment.

    A slope before the policy date warns that the rate was already changing.
    """
    data = monthly.totals.assign(rate=monthly.totals["events"] / monthly.totals["exposure"])
    colours, notes = drawn_groups(sample)
    figure, axes = new_figure(size=(8, 3.8))
    for group, own in by_group(data, list(colours)):
        starts = own["month"].mask(
            own["is_after"], own["month"].clip(lower=pd.Timestamp(sample.window.policy_date))
        )
        axes.plot(starts, own["rate"] * sample.scale, ".-", color=colours[group], label=group or "All")
    mark_policy(axes, sample)
    axes.set(ylim=(0, None), ylabel=sample.level_label)
    figure.legend(loc="outside upper center", ncols=5)
    return Figure(figure, data, notes)


def caveated(exhibit: Made, fits: Fits, sample: Sample) -> Made:
    """An exhibit takes the caveats of the data and of the fits it shows, not of every subsample."""
    return replace(exhibit, caveats=(*exhibit.caveats, *fits.caveats, *sample.caveats))
