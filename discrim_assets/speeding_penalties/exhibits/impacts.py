"""The series beside what would have happened without the policy, and the headline beside other models."""

from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Figure, Table, new_figure
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.speeding_penalties.data.sample import Sample, by_group
from discrim_assets.speeding_penalties.estimands import ESTIMANDS, MODEL_NAMES
from discrim_assets.speeding_penalties.exhibits.counts import date_axis, drawn_groups
from discrim_assets.speeding_penalties.exhibits.curves import change_label, panels, whiskers, with_leads
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.models.impacts import Impacts

_MEASURES = ["estimate", "std_error", "lower", "upper"]


@exhibit("counterfactual")
def with_and_without(sample: Sample, impacts: Impacts) -> Figure:
    """What happened, beside what would have been expected without the policy.

    The gap between the lines after the policy begins is its estimated effect. This figure is not the paper's.
    """
    chosen = impacts.effects.loc[impacts.effects["is_chosen"], ["group", "estimate", "lower", "upper"]]
    data = impacts.paths.dropna(subset="without").merge(chosen, on="group")
    if data.empty:
        raise NotApplicable("No effect could be estimated.")
    for edge, limit in (("without_lower", "upper"), ("without_upper", "lower")):
        shift = (data["estimate"] - data[limit]) * data["share_treated"]
        moved = data["without"] + shift if sample.measure == "amount" else data["without"] * np.exp(shift)
        data[edge] = moved.where(data["share_treated"] > 0)
    data = data.drop(columns=["estimate", "lower", "upper"])
    colours, notes = drawn_groups(sample)
    groups = list(by_group(data, list(colours)))
    figure, grid = new_figure(max(len(groups), 1), size=(8, 1.1 + 2.6 * len(groups)), squeeze=False)
    for axes, (group, rows) in zip(grid.flat, groups, strict=False):
        _draw_path(axes, rows, colours[group], sample.scale)
        axes.set_title(group or "")
    figure.supylabel(sample.level_label, fontsize=9.5)
    figure.legend(*grid.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    if sample.has_comparison:
        notes += (
            "The lines are for the treated units together. The first of them began at the upright line.",
        )
    return Figure(figure, data, notes)


def _draw_path(axes: Any, rows: pd.DataFrame, colour: str, scale: int) -> None:
    dates = rows["date"]
    axes.plot(dates, rows["observed"] * scale, ".-", color=colour, linewidth=1.2, label="Observed")
    axes.plot(dates, rows["without"] * scale, "--", color="black", linewidth=1, label="Without the policy")
    edges = (rows[name] * scale for name in ("without_lower", "without_upper"))
    axes.fill_between(dates, *edges, color=GREY, alpha=0.2, linewidth=0, label="95% interval of the effect")
    is_on = rows["share_treated"] > 0
    for place, day in enumerate(dates[is_on != is_on.shift(fill_value=False)]):
        label = None if place else "Policy begins" if is_on.iloc[-1] else "Policy begins, ends"
        axes.axvline(day, color=GREY, linewidth=1, label=label)
    date_axis(axes)


@exhibit("models", section="beyond")
def models_compared(sample: Sample, impacts: Impacts) -> Table:
    """The change under the policy, by each model that the data allow."""
    data = impacts.effects[["group", "estimand", "model", *_MEASURES, "p_value"]]
    is_amount = sample.measure == "amount"
    shown = data[_MEASURES] if is_amount else np.expm1(data[_MEASURES].clip(upper=50))
    text = shown.map(lambda value: format_value(value, None if is_amount else ".1%"))
    is_headline = impacts.effects["is_chosen"] & impacts.is_headline
    display = pd.DataFrame(
        {
            "panel": data["group"].fillna("All"),
            "quantity": data["estimand"].map(lambda name: ESTIMANDS[name].label),
            "model": data["model"].map(MODEL_NAMES) + np.where(is_headline, " (headline)", ""),
            "estimate": text["estimate"],
            "95% interval": (text["lower"] + " to " + text["upper"]).where(data["lower"].notna(), ""),
        }
    )
    unit = f"in the units of {sample.outcome_name}" if is_amount else "percentage changes in the rate"
    return Table(data, display=display, notes=(f"Figures are {unit}. A blank could not be estimated.",))


def since_adoption(steps: pd.DataFrame, sample: Sample) -> Figure:
    """The event study of a panel."""
    xlabel = f"{sample.period.title()}s since the policy began"
    figure, drawn, notes = panels(steps, sample, xlabel, change_label(sample))
    for axes, own, colour in drawn:
        for side, shade in ((own[own["period"] < 0], GREY), (own[own["period"] > 0], colour)):
            whiskers(axes, side["period"], side, shade)
        axes.axvline(0, color=GREY, linestyle="--", linewidth=0.8)
        axes.locator_params(axis="x", integer=True)
    notes += (
        "Each point is a departure from the units' usual gap before the policy. The first and last points "
        "gather all the periods beyond them.",
    )
    caption = "Event study: treated units against the others, by time since the policy, with 95% intervals."
    return Figure(figure, steps, notes, caption=caption)


@exhibit("leads", section="beyond")
def leads(sample: Sample, lead_fits: Fits | NotApplicable, adoption_steps: pd.DataFrame | None) -> Figure:
    """The change in log odds in each month around the policy, with 95% intervals.

    The grey points come before the policy, and should lie near zero.
    """
    if adoption_steps is not None:
        return since_adoption(adoption_steps, sample)
    if isinstance(lead_fits, NotApplicable):
        raise lead_fits
    return with_leads(lead_fits.coefficients, sample)
