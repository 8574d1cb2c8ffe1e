"""The figures. Each shows a group's excess over the reference, so that worse treatment lies to the right."""

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import DENIED, Applications
from discrim_assets.lending_decisions.exhibits.tables import step_notes
from discrim_assets.lending_decisions.models.lenders import LenderGaps
from discrim_assets.lending_decisions.results.estimates import unseen_caveat
from discrim_assets.lending_decisions.study import LendingOptions, LendingStudy
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.verdicts import UNCLEAR, WITHHELD
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Figure, group_colours, new_figure

_MOST_PANELS = 6


def _excess(outcome: str, reference: str, options: LendingOptions) -> tuple[float, str]:
    """What turns a gap into the group's excess, and the axis label for it."""
    if outcome == DENIED:
        return -100, f"Denial rate above {reference}, points"
    return -1, ", ".join(filter(None, [f"Price above {reference}", options.price_unit]))


@exhibit("figure_1", inherit_caveats=False)
def step_figure(study: LendingStudy, applications: Applications, steps: pd.DataFrame) -> Figure:
    """How the gaps move as more is held equal.

    Each row adds one control to those above it. Lines are 95% intervals. The last row has the headline's,
    which can be wider. To the right of zero, the group is denied more often or pays more.
    """
    options = study.options
    groups = applications.groups
    colours = group_colours(groups.all, groups.reference)
    shown = [
        group
        for group in applications.sizes("applications").nlargest(7).index
        if group in set(steps["group"])
    ]
    labels = steps.drop_duplicates("step").set_index("step")["added"].sort_index()
    size = (9.0, 1.6 + len(labels) * (0.2 + 0.08 * len(shown)))
    figure, panels = new_figure(1, steps["outcome"].nunique(), size, sharey=True, squeeze=False)
    for axes, (outcome, rows) in zip(panels[0], steps.groupby("outcome", sort=False), strict=True):
        scale, label = _excess(str(outcome), groups.reference, options)
        for place, group in enumerate(shown):
            own = rows[rows["group"] == group]
            heights = own["step"] + 0.7 * ((place + 0.5) / len(shown) - 0.5)
            axes.hlines(
                heights, scale * own["lower"], scale * own["upper"], color=colours[group], linewidth=1
            )
            axes.plot(scale * own["estimate"], heights, "o", color=colours[group], markersize=4, label=group)
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set_xlabel(label)
    names = [f"+ {name.replace('_', ' ')}" if step else "Raw" for step, name in labels.items()]
    panels[0, 0].set_yticks(labels.index, names)
    panels[0, 0].invert_yaxis()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=len(shown))
    notes = step_notes(steps, applications)[1:]
    return Figure(figure, steps[steps["group"].isin(shown)], notes, (unseen_caveat(options),))


@exhibit("figure_2", inherit_caveats=False)
def lender_figure(study: LendingStudy, applications: Applications, lender_denials: LenderGaps) -> Figure:
    """Each lender's adjusted gap in denials.

    A filled point is a flagged lender. Small lenders, lower down, scatter more by chance alone.
    """
    options = study.options
    judged = lender_denials.table[lender_denials.table["verdict"] != WITHHELD].dropna(subset="n")
    if judged.empty:
        raise NotApplicable("No lender is large enough to judge.")
    groups = applications.groups
    colours = group_colours(groups.all, groups.reference)
    shown = list(judged["group"].value_counts().index[:_MOST_PANELS])
    columns = min(len(shown), 3)
    figure, panels = new_figure(-(-len(shown) // columns), columns, sharex=True, sharey=True, squeeze=False)
    scale, label = _excess(lender_denials.outcome, groups.reference, options)
    for axes, group in zip(panels.flat, shown, strict=False):
        own = judged[judged["group"] == group]
        faces = np.where(own["verdict"] == UNCLEAR, "none", colours[group])
        area = 26 if len(own) < 200 else 7
        axes.scatter(
            scale * own["estimate"], own["n"], area, facecolors=faces, edgecolors=colours[group], lw=0.6
        )
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set(title=group, yscale="log")
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.yaxis.set_minor_formatter(lambda value, _: f"{value:,.0f}" if f"{value:.0f}"[0] == "3" else "")
    for axes in panels.flat[len(shown) :]:
        axes.set_visible(False)
    figure.supxlabel(label, fontsize=9.5)
    figure.supylabel(
        f"The group's {'applications' if lender_denials.outcome == DENIED else 'loans'}", fontsize=9.5
    )
    data = judged.loc[judged["group"].isin(shown), ["lender", "group", "n", "estimate", "verdict"]]
    return Figure(figure, data, caveats=(unseen_caveat(options),))
