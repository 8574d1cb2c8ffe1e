"""The leads and the placebo sweep: estimates with intervals along an axis."""

from typing import Any

import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, new_figure
from discrim_assets.platform.exhibits.style import GREY
from discrim_assets.speeding_penalties.data.sample import Sample, by_group
from discrim_assets.speeding_penalties.data.timeline import on_axis
from discrim_assets.speeding_penalties.exhibits.counts import caveated, date_axis, drawn_groups
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.models.impacts import Impacts
from discrim_assets.speeding_penalties.models.terms import Role

LIMITS = ["estimate", "lower", "upper"]


def levels_of(terms: pd.DataFrame, factor: str, role: Role = "plain") -> pd.DataFrame:
    """The rows of a table of coefficients that are levels of one factor."""
    return terms[(terms["factor"] == factor) & (terms["role"] == role)]


def panels(
    data: pd.DataFrame, sample: Sample, xlabel: str, ylabel: str
) -> tuple[Any, list[Any], tuple[str, ...]]:
    """A figure; each group's axes, rows and colour; and the figure's notes."""
    colours, notes = drawn_groups(sample)
    groups = list(by_group(data.dropna(subset="estimate"), list(colours)))
    if not groups:
        raise NotApplicable("None of these effects could be estimated.")
    columns = min(len(groups), 2)
    figure, grid = new_figure(-(-len(groups) // columns), columns, sharey=True, squeeze=False)
    for unused in grid.flat[len(groups) :]:
        unused.remove()
    drawn = []
    for axes, (group, rows) in zip(grid.flat, groups, strict=False):
        axes.axhline(0, color=GREY, linewidth=0.8)
        axes.set(title=group or "", xlabel=xlabel)
        drawn.append((axes, rows, colours[group]))
    figure.supylabel(ylabel, fontsize=9.5)
    return figure, drawn, notes


def whiskers(axes: Any, x: Any, rows: pd.DataFrame, colour: str, label: str | None = None) -> None:
    """Estimates as points, with their intervals as lines."""
    axes.vlines(x, rows["lower"], rows["upper"], color=colour, linewidth=1)
    axes.plot(x, rows["estimate"], "o", color=colour, markersize=3.5, label=label)


def before_and_after(axes: Any, rows: pd.DataFrame, time: str, colour: str) -> None:
    """An event study, whose column `time` is negative before the policy."""
    earlier, later = rows[rows[time] < 0], rows[rows[time] > 0]
    whiskers(axes, earlier[time], earlier, GREY, "Before the policy")
    whiskers(axes, later[time], later, colour, "Under the policy")
    axes.axvline(0, color=GREY, linestyle="--", linewidth=0.8)
    axes.locator_params(axis="x", integer=True)


def add_key(figure: Any, drawn: list[Any]) -> None:
    """From the first of the panels."""
    figure.legend(*drawn[0][0].get_legend_handles_labels(), loc="outside upper center", ncols=2)


def with_leads(terms: pd.DataFrame, sample: Sample) -> Figure:
    own_effects = levels_of(terms, "event_month")
    before = own_effects[own_effects["level"].astype(int) < 0]
    rows = pd.concat([before, levels_of(terms, "event_month", "whole")])
    data = rows.assign(month=rows["level"].astype(int))[["group", "month", "std_error", *LIMITS]]
    figure, drawn, notes = panels(data, sample, "Month since the policy", "Change in log odds")
    for axes, own, colour in drawn:
        before_and_after(axes, own, "month", colour)
    add_key(figure, drawn)
    notes += ("The baseline is the time before the first month drawn.",)
    return Figure(figure, data.reset_index(drop=True), notes)


def change_label(sample: Sample) -> str:
    """The scale of the headline, for an axis."""
    return f"Change in {sample.outcome_name or 'the log of the rate'}"


def false_dates(sweep: Fits, real: pd.DataFrame, sample: Sample) -> Figure:
    """`real` has each group's headline."""
    label = "Change in log odds" if (real["model"] == "logit").all() else change_label(sample)
    real = real.assign(date=pd.Timestamp(sample.window.policy_date), is_real=True)
    rows = pd.concat([sweep.policy.assign(is_real=False), real], ignore_index=True)
    data = rows[["group", "date", "is_real", "std_error", *LIMITS]].assign(date=on_axis(rows["date"]))
    figure, drawn, notes = panels(data, sample, "Date taken as the policy's", label)
    for axes, own, colour in drawn:
        false, true = own[~own["is_real"]], own[own["is_real"]]
        whiskers(axes, false["date"], false, GREY, "False dates")
        whiskers(axes, true["date"], true, colour, "The real date")
        date_axis(axes, sample.is_numbered)
    add_key(figure, drawn)
    return Figure(figure, data, (*notes, "The real date is the last one, in colour."))


@exhibit("placebo_sweep", section="beyond", inherit_caveats=False)
def placebo_sweep(sample: Sample, fit: Fits | None, impacts: Impacts, sweep: Fits) -> Figure:
    """The headline's change at false policy dates, beside the real one, with 95% intervals.

    False dates use only the time before the policy. They share their data, so they are not separate tests.
    """
    chosen = impacts.effects[impacts.effects["is_chosen"]]
    real = fit.where(model="logit").policy if fit and not impacts.is_headline else chosen
    return caveated(false_dates(sweep, real, sample), sweep, sample)
