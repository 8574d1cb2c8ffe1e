"""The figures. Each shows the group minus the reference, so that more for the group lies to the right."""

from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.outcomes import Outcome
from discrim_assets.lending_decisions.exhibits.lender_tables import with_verdicts
from discrim_assets.lending_decisions.exhibits.tables import step_notes
from discrim_assets.lending_decisions.models.areas import Areas
from discrim_assets.lending_decisions.models.lenders import LenderGaps
from discrim_assets.lending_decisions.results.words import Topic, topic_of, unseen_caveat
from discrim_assets.lending_decisions.study import LendingStudy
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Figure, group_colours, new_figure
from discrim_assets.platform.exhibits.style import PALETTE, percent_axis

_MOST_PANELS = 6
_MOST_GROUPS = 7


def _axis_label(topic: Topic, reference: str) -> str:
    name = f"{topic.figure[0].upper()}{topic.figure[1:]}, group minus {reference}"
    return f"{name}\n({topic.unit})" if topic.unit else name


def _key(figure: Any, marks: dict[str, dict[str, Any]]) -> None:
    from matplotlib.lines import Line2D

    handles = [Line2D([], [], **{"marker": "o", "linestyle": "", **style}) for style in marks.values()]
    figure.legend(handles, list(marks), loc="outside upper center", ncols=min(len(marks), 4))


@exhibit("figure_1", inherit_caveats=False)
def step_figure(study: LendingStudy, applications: Applications, steps: pd.DataFrame) -> Figure:
    """How the gaps move as more is held equal.

    Look for gaps that stay away from zero in the last row. Each row adds one control to those above it.
    Lines are 95% intervals. The last row has the headline's, which can be wider.
    """
    groups = applications.groups
    colours = group_colours(groups.all, groups.reference)
    largest = applications.sizes("applications").sort_values(ascending=False, kind="stable").index
    shown = [group for group in largest if group in set(steps["group"])][:_MOST_GROUPS]
    outcomes = steps.groupby(["outcome", "price"], sort=False)
    names = list(steps.sort_values("step", kind="stable")["added"].drop_duplicates(keep="last"))
    size = (max(9.0, 3.0 * len(outcomes)), 1.9 + len(names) * (0.2 + 0.08 * len(shown)))
    figure, panels = new_figure(1, len(outcomes), size, sharey=True, squeeze=False)
    drawn = []
    for axes, ((kind, price), rows) in zip(panels[0], outcomes, strict=True):
        topic = topic_of(applications, Outcome(str(kind), str(price)), study.options)
        for place, group in enumerate(shown):
            own = rows[rows["group"] == group]
            heights = pd.Index(names).get_indexer(own["added"]) + 0.7 * ((place + 0.5) / len(shown) - 0.5)
            estimate, lower, upper = (-topic.scale * own[name] for name in ("estimate", "lower", "upper"))
            labels = {"measure": _axis_label(topic, groups.reference).replace("\n", " "), "group": group}
            numbers = {
                "estimate": estimate,
                "lower": upper,
                "upper": lower,
            }  # turned round, they change places
            drawn.append(pd.DataFrame({**labels, "held equal": own["added"], **numbers}))
            axes.hlines(heights, lower, upper, color=colours[group], linewidth=1)
            axes.plot(estimate, heights, "o", color=colours[group], markersize=4)
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.locator_params(axis="x", nbins=5)
        axes.set_xlabel(_axis_label(topic, groups.reference))
    panels[0, 0].set_yticks(
        range(len(names)), ["Raw", *(f"+ {name.replace('_', ' ')}" for name in names[1:])]
    )
    panels[0, 0].set_ylabel("Held equal")
    panels[0, 0].invert_yaxis()
    _key(figure, {group: {"color": colours[group]} for group in shown})
    data = steps[steps["group"].isin(shown)]
    caveats = (unseen_caveat(study.options),)
    return Figure(figure, data, step_notes(steps), caveats, as_drawn=pd.concat(drawn, ignore_index=True))


def _scatter_lenders(
    axes: Any, x: pd.Series, y: pd.Series, rows: pd.DataFrame, colour: str, focus: str | None
) -> None:
    faces = np.where(rows["verdict"].isin([POSITIVE, NEGATIVE]), colour, "none")
    axes.scatter(x, y, 26 if len(rows) < 200 else 7, facecolors=faces, edgecolors=colour, lw=0.6)
    is_focus = rows["lender"] == focus
    axes.scatter(x[is_focus], y[is_focus], 130, marker="s", facecolors="none", edgecolors="black", lw=0.9)


def _lender_key(figure: Any, focus: str | None) -> None:
    hollow = {"color": GREY, "markerfacecolor": "none"}
    marks = {"Flagged: stands out from its peers": {"color": GREY}, "Not flagged": hollow}
    _key(
        figure,
        marks | ({focus: hollow | {"marker": "s", "color": "black", "markersize": 10}} if focus else {}),
    )


@exhibit("figure_2", inherit_caveats=False)
def lender_figure(
    study: LendingStudy, applications: Applications, lender_denials: LenderGaps, estimates: pd.DataFrame
) -> Figure:
    """Each lender's adjusted gap in denials.

    Look for points that lie apart from the rest at their height. Small lenders, lower down, scatter more by
    chance alone.
    """
    options = study.options
    judged = with_verdicts(applications, lender_denials, estimates, options).dropna(subset=["p_value", "n"])
    if judged.empty:
        raise NotApplicable("No lender is large enough to judge.")
    groups = applications.groups
    colours = group_colours(groups.all, groups.reference)
    shown = list(judged["group"].value_counts().index[:_MOST_PANELS])
    columns = min(len(shown), 3)
    figure, panels = new_figure(-(-len(shown) // columns), columns, sharex=True, sharey=True, squeeze=False)
    topic = topic_of(applications, lender_denials.outcome, options)
    for axes, group in zip(panels.flat, shown, strict=False):
        own = judged[judged["group"] == group]
        _scatter_lenders(
            axes, -topic.scale * own["estimate"], own["n"], own, colours[group], applications.focus
        )
        axes.axvline(0, color=GREY, linewidth=0.8)
        axes.set(title=group, yscale="log")
        axes.tick_params(labelbottom=True)
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.yaxis.set_minor_formatter(lambda value, _: f"{value:,.0f}" if f"{value:.0f}"[0] == "3" else "")
    for axes in panels.flat[len(shown) :]:
        axes.set_visible(False)
    figure.supxlabel(_axis_label(topic, groups.reference).replace("\n", " "), fontsize=9.5)
    figure.supylabel(options.say("The group's applications"), fontsize=9.5)
    _lender_key(figure, applications.focus)
    data = judged.loc[judged["group"].isin(shown), ["lender", "group", "n", "estimate", "verdict"]]
    drawn = data[["lender", "group", "n"]].assign(flagged=data["verdict"].isin([POSITIVE, NEGATIVE]))
    drawn[_axis_label(topic, groups.reference).replace("\n", " ")] = -topic.scale * data["estimate"]
    return Figure(figure, data, caveats=(unseen_caveat(options),), as_drawn=drawn)


@exhibit("figure_3", inherit_caveats=False)
def area_figure(
    study: LendingStudy, applications: Applications, areas: Areas, estimates: pd.DataFrame
) -> Figure:
    """Each lender's share of applications in minority areas, against its peers'.

    Look for points far below the line, where a lender draws less from those areas than its peers do.
    """
    judged = areas.by_lender.query("outcome == 'applications'").dropna(subset="p_value")
    if judged.empty:
        raise NotApplicable("No lender is large enough to judge.")
    rows = estimates.query("estimand == 'area_share_gap' and outcome == 'applications'")
    data = judged[["lender", "n", "peers_share"]].assign(share=judged["in_minority_areas"] / judged["n"])
    data = data.merge(rows[["lender", "verdict"]], "left")
    figure, axes = new_figure(size=(6.5, 4.6))
    _scatter_lenders(axes, data["peers_share"], data["share"], data, PALETTE[0], applications.focus)
    axes.axline((data["peers_share"].mean(),) * 2, slope=1, color=GREY, linewidth=0.8)
    axes.set(xlabel="Its peers' share in minority areas", ylabel=study.options.say("The lender's own share"))
    percent_axis(axes.xaxis)
    percent_axis(axes.yaxis)
    _lender_key(figure, applications.focus)
    shares = {"own share (%)": 100 * data["share"], "peers' share (%)": 100 * data["peers_share"]}
    is_flagged = data["verdict"].isin([POSITIVE, NEGATIVE])
    return Figure(figure, data, as_drawn=data[["lender", "n"]].assign(**shares, flagged=is_flagged))
