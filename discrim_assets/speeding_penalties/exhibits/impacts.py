"""The series beside what would have happened without the policy, and the headline beside other models."""

from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Figure, Table, new_figure
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.speeding_penalties.data.sample import Sample, by_group
from discrim_assets.speeding_penalties.data.timeline import on_axis
from discrim_assets.speeding_penalties.estimands import ESTIMANDS, FACTORS, MODEL_NAMES
from discrim_assets.speeding_penalties.exhibits.counts import date_axis, drawn_groups
from discrim_assets.speeding_penalties.exhibits.curves import (
    add_key,
    before_and_after,
    change_label,
    panels,
    with_leads,
)
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.models.impacts import Impacts
from discrim_assets.speeding_penalties.models.plan import TWO_WAY
from discrim_assets.speeding_penalties.study import UNITS

_MEASURES = ["estimate", "std_error", "lower", "upper"]
_LEAST_WEIGHT_SHOWN = 0.01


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
    data = data.drop(columns=["estimate", "lower", "upper"]).assign(date=on_axis(data["date"]))
    colours, notes = drawn_groups(sample)
    groups = list(by_group(data, list(colours)))
    figure, grid = new_figure(max(len(groups), 1), size=(8, 1.1 + 2.6 * len(groups)), squeeze=False)
    for axes, (group, rows) in zip(grid.flat, groups, strict=False):
        _draw_path(axes, rows, colours[group], sample.scale)
        date_axis(axes, sample.is_numbered)
        axes.set_title(group or "")
    figure.supylabel(sample.level_label, fontsize=9.5)
    figure.legend(*grid.flat[0].get_legend_handles_labels(), loc="outside upper center", ncols=4)
    if sample.has_comparison:
        notes += (
            "The lines are for the treated units together. Shading marks the time when any had the policy.",
        )
    return Figure(figure, data, notes)


def _draw_path(axes: Any, rows: pd.DataFrame, colour: str, scale: int) -> None:
    dates = rows["date"]
    axes.plot(dates, rows["observed"] * scale, ".-", color=colour, linewidth=1.2, label="Observed")
    axes.plot(dates, rows["without"] * scale, "--", color="black", linewidth=1, label="Without the policy")
    edges = (rows[name] * scale for name in ("without_lower", "without_upper"))
    axes.fill_between(dates, *edges, color=GREY, alpha=0.2, linewidth=0, label="95% interval of the effect")
    is_on = rows["share_treated"] > 0
    ends = dates.shift(-1, fill_value=dates.iloc[-1] + dates.diff().dropna().min())
    spells = (is_on != is_on.shift()).cumsum()[is_on]
    for place, (_, spell) in enumerate(spells.groupby(spells)):
        label = None if place else "Policy in force"
        first, last = dates[spell.index[0]], ends[spell.index[-1]]
        axes.axvspan(first, last, color=colour, alpha=0.08, linewidth=0, label=label)


@exhibit("models", section="beyond")
def models_compared(sample: Sample, impacts: Impacts) -> Table:
    """The change under the policy, by each model that the data allow."""
    data = impacts.effects[["group", "estimand", "model", *_MEASURES, "p_value"]]
    is_amount = sample.measure == "amount"
    shown = data[_MEASURES] if is_amount else np.expm1(data[_MEASURES].clip(upper=50))
    text = shown.map(lambda value: format_value(value, None if is_amount else ".1%"))
    factors = data["estimate"].map(lambda value: format_value(value, ".3g"))
    text["estimate"] = text["estimate"].mask(data["estimand"].isin(FACTORS), factors)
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
    return Table(data, display=display, notes=(f"Changes are {unit}. A blank could not be estimated.",))


@exhibit("synthetic_weights", section="beyond", needs=[UNITS], inherit_caveats=False)
def synthetic_weights(impacts: Impacts) -> Table:
    """The weights of the untreated units and of the earlier periods in the synthetic comparison.

    Each set adds up to 100%. A comparison that leans on one or two units is only as good as they are.
    """
    if impacts.weights is None:
        raise NotApplicable("No synthetic comparison could be made.")
    weights = impacts.weights
    data = weights.assign(began=on_axis(weights["began"]), date=on_axis(weights["date"]))
    data = data[["group", "began", "unit", "date", "weight"]]
    rows = data[data["weight"] >= _LEAST_WEIGHT_SHOWN]
    prefix = (rows["group"] + ": ").fillna("")
    kind = np.where(rows["unit"].isna(), "Earlier periods", "Untreated units")
    display = pd.DataFrame(
        {
            "panel": prefix + kind + ", for the start in " + rows["began"].astype(str),
            "unit or period": rows["unit"].fillna(rows["date"].astype(str)),
            "weight": rows["weight"].map(lambda weight: format_value(weight, ".1%")),
        }
    )
    note = f"Weights under {_LEAST_WEIGHT_SHOWN:.0%} are only in the table's data."
    return Table(data, display=display, notes=(note,))


def since_adoption(steps: pd.DataFrame, sample: Sample) -> Figure:
    """The event study of a panel."""
    xlabel = f"{sample.period.title()}s since the policy began"
    figure, drawn, notes = panels(steps, sample, xlabel, change_label(sample))
    for axes, own, colour in drawn:
        before_and_after(axes, own, "period", colour)
    add_key(figure, drawn)
    models = listed(MODEL_NAMES[model].lower() for model in steps["model"].unique())
    base = "the last period" if (steps["model"] == TWO_WAY).all() else "their usual gap"
    notes += (
        f"Each point is the treated units' departure from {base} before the policy, by the headline's model "
        f"({models}). The first and last points gather all the periods beyond them.",
    )
    caption = (
        "Event study: treated units minus their comparisons, by time since the policy, with 95% intervals. "
        "The grey points come before the policy, and should lie near zero."
    )
    return Figure(figure, steps, notes, caption=caption)


@exhibit("leads", section="beyond")
def leads(sample: Sample, lead_fits: Fits | NotApplicable, adoption_steps: pd.DataFrame | None) -> Figure:
    """The change in log odds in each month around the policy, by the paper's logit, with 95% intervals.

    The grey points come before the policy, and should lie near zero.
    """
    if adoption_steps is not None:
        return since_adoption(adoption_steps, sample)
    if isinstance(lead_fits, NotApplicable):
        raise lead_fits
    return with_leads(lead_fits.coefficients, sample)
