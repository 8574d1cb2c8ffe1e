"""Table 1, and Figures 1 and 2: the law's penalties, and tickets by month."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, Table, new_figure
from discrim_assets.platform.exhibits.style import GREY, PALETTE
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.data.monthly import Monthly, chosen_stacks
from discrim_assets.speeding_penalties.data.sample import ALL, Sample
from discrim_assets.speeding_penalties.exhibits.counts import mark_policy
from discrim_assets.speeding_penalties.study import SAAQ, SpeedingOptions

_SHADES = ("#0B3C5D", "#8EC3E6", *PALETTE[1:])


@exhibit("table_1", needs=[SAAQ])
def penalties(study: Study[SpeedingOptions]) -> Table:
    """Quebec's penalties for excessive speeding from 1 April 2008, by the number of the offence."""
    is_published = study.options.mode == "published"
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
    mark_policy(axes, sample)
    axes.set(ylim=(0, max(2, 1.05 * bottom.max())), ylabel="Ratio to the calendar month's mean")
    figure.legend(loc="outside upper center", ncols=4)
    data = ratios.add_prefix("ratio_").rename_axis(index="month", columns=None).reset_index()
    notes = ("Months that the dates cover only in part are left out.",) if monthly.partial else ()
    caption = f"Monthly {listed(names)}, relative to their mean total for the calendar month."
    return Figure(figure, data, notes, caption=caption)


@exhibit("figure_1")
def figure_1(study: Study[SpeedingOptions], sample: Sample, monthly: Monthly) -> Figure:
    """Monthly events of the first kinds, relative to the mean for the calendar month.

    Groups are pooled. These are counts, not rates: they do not allow for exposure.
    """
    return stacked_months(monthly, chosen_stacks(sample, monthly, study.options)[0], sample)


@exhibit("figure_2")
def figure_2(study: Study[SpeedingOptions], sample: Sample, monthly: Monthly) -> Figure:
    """Monthly events of the second kinds, relative to the mean for the calendar month.

    Groups are pooled. These are counts, not rates: they do not allow for exposure.
    """
    return stacked_months(monthly, chosen_stacks(sample, monthly, study.options)[1], sample)
