"""Tables 1 and 2, Figures 1 and 2, and the raw rates: exhibits that need no model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, Table, group_colours, new_figure
from discrim_assets.platform.exhibits.style import GREY, PALETTE
from discrim_assets.platform.phrases import listed
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.speeding_penalties.data.monthly import Monthly
from discrim_assets.speeding_penalties.data.sample import ALL, Sample, by_group

MOST_GROUPS_DRAWN = 8
_SHADES = ("#0B3C5D", "#8EC3E6", *PALETTE[1:])


def penalties(mode: Mode) -> Table:
    is_published = mode == "published"
    data = pd.DataFrame(
        {
            "offence": ["First", "Second", "Third", "Later"],
            "suspension_days": [7, 30, 30, 30],
            "suspension_days_in_low_zones": [7, 30, 60, 60],
            "seizure_days_in_low_zones": [0, 30, 30, 30],
            "fine_multiplier": [2, 2, 2, 2 if is_published else 3],
            "points_multiplier": [2, 2, 2, 3 if is_published else 2],
        }
    )
    notes = (
        "A low zone has a limit of 60 km/h or less. The longer suspension takes three offences there, and "
        "seizure of the vehicle two, the present one included.",
        "For later offences the paper triples the points; the SAAQ's guidance triples the fine instead.",
        "This is the law that the paper studies. It does not come from the study's data.",
    )
    return Table(data, notes=notes)


def events_by_kind(kinds: pd.DataFrame, groups: Sequence[str | None], is_drivers: bool) -> Table:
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


def date_axis(axes: Any) -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    axes.xaxis.set_major_locator(locator := AutoDateLocator(minticks=3, maxticks=9))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, show_offset=False))


def _mark_policy(axes: Any, sample: Sample) -> None:
    axes.axvline(pd.Timestamp(sample.window.policy_date), color="black", linewidth=1.3, label="Policy date")
    date_axis(axes)


def stacked_months(monthly: Monthly, stack: Sequence[str], sample: Sample) -> Figure:
    if sample.is_coarse:
        raise NotApplicable(f"It shows months, and each row covers a {sample.period}.")
    if not stack:
        raise NotApplicable("There is no second set of event columns; [options] stacks chooses one.")
    months = (
        pd.DatetimeIndex(monthly.totals["month"].unique()).sort_values().difference(list(monthly.partial))
    )
    counts = (
        monthly.kinds.pivot_table("count", "month", "kind", "sum")
        .reindex(index=months, columns=stack)
        .fillna(0)
    )
    if months.month.nunique() == len(months):
        raise NotApplicable(
            "No whole calendar month occurs twice, so there is no usual level to compare with."
        )
    if not counts.to_numpy().any():
        raise NotApplicable(f"There are no events of the kinds {listed(stack)}.")
    usual = counts.sum(axis=1).groupby(months.month).transform("mean")
    ratios = counts.div(usual.replace(0, np.nan), axis=0)
    names = [
        f"{kind}-point tickets" if sample.is_drivers else "events" if kind == ALL else kind for kind in stack
    ]
    figure, axes = new_figure(size=(8, 3.8))
    bottom = np.zeros(len(months))
    width = 0.85 * np.diff(months).min()
    for place, (kind, name) in enumerate(zip(stack, names, strict=True)):
        heights = ratios[kind].fillna(0).to_numpy()
        axes.bar(
            months, heights, width, bottom, align="edge", color=_SHADES[place % len(_SHADES)], label=name
        )
        bottom = bottom + heights
    axes.axhline(1, color=GREY, linestyle="--", linewidth=1)
    _mark_policy(axes, sample)
    axes.set(ylim=(0, max(2, 1.05 * bottom.max())), ylabel="Ratio to the calendar month's mean")
    figure.legend(loc="outside upper center", ncols=4)
    data = ratios.add_prefix("ratio_").rename_axis(index="month", columns=None).reset_index()
    notes = ("Months that the dates cover only in part are left out.",) if monthly.partial else ()
    caption = f"Monthly {listed(names)}, relative to their mean total for the calendar month."
    return Figure(figure, data, notes, caption=caption)


def drawn_groups(sample: Sample) -> tuple[dict[str | None, str], tuple[str, ...]]:
    """The colour of each group that fits in a figure, and a note if some do not."""
    shown = sample.groups[:MOST_GROUPS_DRAWN]
    colours = group_colours([group or "" for group in shown], shown[0])
    note = (
        f"The first {len(shown)} of {len(sample.groups)} groups are drawn; the figure's data hold them all."
    )
    return {group: colours[group or ""] for group in shown}, (note,) if shown != sample.groups else ()


def rates_over_time(monthly: Monthly, sample: Sample) -> Figure:
    data = monthly.totals.assign(rate=monthly.totals["events"] / monthly.totals["exposure"])
    colours, notes = drawn_groups(sample)
    figure, axes = new_figure(size=(8, 3.8))
    for group, own in by_group(data, list(colours)):
        starts = own["month"].mask(
            own["is_after"], own["month"].clip(lower=pd.Timestamp(sample.window.policy_date))
        )
        axes.plot(starts, own["rate"] * sample.scale, ".-", color=colours[group], label=group or "All")
    _mark_policy(axes, sample)
    axes.set(ylim=(0, None), ylabel=sample.level_label)
    figure.legend(loc="outside upper center", ncols=5)
    return Figure(figure, data, notes)
