"""Exhibits of the main fits. Each shows every fitted model."""

import numpy as np
import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.exhibits import (
    GREY,
    Figure,
    Table,
    group_colours,
    new_figure,
    percent_axis,
)
from discrim_assets.platform.privacy.small_cells import small_cell_note
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.data.small_cells import without_small_counts
from discrim_assets.police_stops.exhibits.drawing import (
    against_reference,
    circle_areas,
    gap_with_interval,
    largest_groups,
    same_limits,
    with_interval,
)
from discrim_assets.police_stops.models.choices import Choices
from discrim_assets.police_stops.models.held_out import HeldOut
from discrim_assets.police_stops.models.summaries import Summary
from discrim_assets.police_stops.results.words import MODEL_NAMES
from discrim_assets.police_stops.study import PoliceOptions


def summary_colours(summary: Summary) -> dict[str, str]:
    """Groups that the threshold test leaves out keep their places, so that no other's colour shifts."""
    return group_colours([*summary.all_groups, *summary.cells["group"]], summary.reference)


def large_cells(summary: Summary, options: PoliceOptions) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The cells without those of very few stops, nor the hit rates of very few searches, and any note."""
    cells = summary.cells
    shown = (
        without_small_counts(cells, options).dropna(subset="stops").astype({"stops": int, "searches": int})
    )
    return shown, () if shown.equals(cells) else (small_cell_note(options),)


def thresholds_by_panel(estimates: pd.DataFrame, panel: str) -> Table:
    """Thresholds beside their gaps, with a heading for each value of the column `panel`."""
    keys = [panel, "group"]
    limits = ["estimate", "lower", "upper"]
    levels, gaps = (
        estimates[estimates["estimand"] == name].set_index(keys)[limits]
        for name in ("threshold", "threshold_gap")
    )
    data = levels.add_prefix("threshold_").join(gaps.add_prefix("gap_")).reset_index()
    display = pd.DataFrame(
        {
            "panel": data[panel].replace(MODEL_NAMES),
            "group": data["group"],
            "Threshold, %": with_interval(data, "threshold_estimate", "threshold_"),
            "Less the reference group's, points": gap_with_interval(data, "gap_estimate", "gap_"),
        }
    )
    return Table(data, display=display)


@exhibit("figure_4")
def thresholds_against_reference(study: Study[PoliceOptions], thresholds: Summary) -> Figure:
    """Each group's threshold against the reference group's, unit by unit.

    Posterior means. Below the dashed line, the group is searched on less evidence.
    """
    cells, hidden = large_cells(thresholds, study.options)
    keys = ["model", "unit"]
    is_reference = cells["group"] == thresholds.reference
    theirs = cells[is_reference].set_index(keys)["threshold"].rename("reference_threshold")
    data = cells.loc[~is_reference, [*keys, "group", "stops", "threshold"]].join(theirs, on=keys, how="inner")
    groups, notes = largest_groups(data)
    models = data["model"].unique()
    colours = summary_colours(thresholds)
    figure, grid = new_figure(
        len(models), len(groups), (0.8 + 3 * len(groups), 3.2 * len(models)), squeeze=False
    )
    for row, model in zip(grid, models, strict=True):
        for axes, group in zip(row, groups, strict=True):
            own = data[(data["model"] == model) & (data["group"] == group)]
            areas = circle_areas(own["stops"], data["stops"].max())
            against_reference(axes, own["reference_threshold"], own["threshold"], areas, colours[group])
            axes.set(
                title=MODEL_NAMES[model],
                xlabel=f"Threshold: {thresholds.reference}",
                ylabel=f"Threshold: {group}",
            )
    same_limits(grid.ravel(), data["threshold"], data["reference_threshold"])
    return Figure(figure, data, (*notes, *hidden))


def _risk_figure(
    densities: pd.DataFrame, levels: pd.DataFrame, summary: Summary, caption: str = ""
) -> Figure:
    data = densities.merge(levels[["model", "group", "threshold"]])
    models = data["model"].unique()
    colours = summary_colours(summary)
    figure, grid = new_figure(1, len(models), squeeze=False, sharey=True)
    highest = data["threshold"].max()
    right = max(np.clip(4 * highest, 0.1, 0.5), 1.05 * highest)
    for axes, model in zip(grid[0], models, strict=True):
        for group, curve in data[data["model"] == model].groupby("group", sort=False):
            axes.plot(curve["risk"], curve["density"], color=colours[str(group)], label=group)
            axes.axvline(curve["threshold"].iloc[0], color=colours[str(group)], linestyle="--", linewidth=1)
        axes.set(
            title=MODEL_NAMES[model],
            xlabel="Chance of a find",
            xlim=(0, right),
        )
        percent_axis(axes.xaxis)
    # A beta density can be infinite at zero, so the scale is set where the thresholds lie.
    grid[0, 0].set(
        ylabel="Density", ylim=(0, 1.3 * data.loc[data["risk"] >= 0.08 * min(right, 0.5), "density"].max())
    )
    grid[0, -1].legend(loc="upper right")
    return Figure(figure, data, caption=caption)


@exhibit("figure_5")
def risk_distributions(thresholds: Summary) -> Figure:
    """Risk distributions and thresholds, over all units.

    Solid curves mix the units by their stops. Dashed lines are the overall thresholds.
    """
    return _risk_figure(
        thresholds.densities,
        thresholds.overall.of("threshold").rename(columns={"estimate": "threshold"}),
        thresholds,
    )


@exhibit("figure_6")
def focus_distributions(thresholds: Summary) -> Figure:
    """Risk distributions and thresholds in one unit.

    The reference group and the largest other group. The option focus_unit chooses the unit.
    """
    cells = thresholds.cells[thresholds.cells["unit"] == thresholds.focus_unit]
    others = cells[cells["group"] != thresholds.reference].nlargest(1, "stops")["group"]
    shown = cells[cells["group"].isin([thresholds.reference, *others])]
    return _risk_figure(
        thresholds.focus_densities,
        shown,
        thresholds,
        f"Risk distributions and thresholds in {thresholds.focus_unit}.",
    )


@exhibit("figure_7", section="diagnostics")
def prediction_errors(study: Study[PoliceOptions], thresholds: Summary, choices: Choices) -> Figure:
    """Posterior predictive check.

    A circle is a unit and group, sized by its stops. Errors should scatter around zero, widely only in small
    cells.
    """
    cells, hidden = large_cells(thresholds, study.options)
    data = cells[
        [
            "model",
            "unit",
            "group",
            "stops",
            "search_rate_predicted",
            "search_error",
            "hit_rate_predicted",
            "hit_error",
        ]
    ]
    labels = dict.fromkeys(("search", "hit"), "Observed minus predicted")
    if choices.reverses_search_errors:
        data = data.assign(search_error=-data["search_error"])
        labels["search"] = "Predicted minus observed"
    models = data["model"].unique()
    colours = summary_colours(thresholds)
    figure, grid = new_figure(len(models), 2, squeeze=False, sharex="col", sharey="col")
    for row, model in zip(grid, models, strict=True):
        for axes, measure in zip(row, labels, strict=True):
            for group, own in data[data["model"] == model].groupby("group"):
                colour = colours[str(group)]
                areas = circle_areas(own["stops"], data["stops"].max())
                place = own[f"{measure}_rate_predicted"], own[f"{measure}_error"]
                axes.scatter(
                    *place, s=areas, facecolors=f"{colour}30", edgecolors=colour, linewidths=0.7, label=group
                )
            axes.axhline(0, color=GREY, linestyle="--", linewidth=0.9)
            axes.set(title=MODEL_NAMES[model], xlabel=f"Predicted {measure} rate", ylabel=labels[measure])
            percent_axis(axes.xaxis)
            percent_axis(axes.yaxis)
    legend = figure.legend(*grid[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    for handle in legend.legend_handles:
        handle.set_sizes([40])
    return Figure(figure, data, hidden)


@exhibit("held_out_cells", section="beyond")
def held_out_predictions(held_out: HeldOut) -> Table:
    """How well each threshold model predicts cells that it was not fitted to.

    A cell is one group in one unit. Errors are root mean squares, weighted by stops or searches. The log
    score rewards a prediction that is both close and honest about its spread; its interval is 95%.
    """
    data = held_out.models
    behind = with_interval(data, "shortfall", "shortfall_", 1, ".2f").mask(data["is_best"], "best")
    display = pd.DataFrame(
        {
            "model": data["model"].map(MODEL_NAMES),
            "cells": data["cells"],
            "Search rate error": data["search_rate_error"],
            "Hit rate error": data["hit_rate_error"],
            "Rates in their 95% range": data["coverage"],
            "Log score behind the best": behind,
        }
    )
    formats = {"Search rate error": ".2%", "Hit rate error": ".1%", "Rates in their 95% range": ".0%"}
    worse = [MODEL_NAMES[model].lower() for model in data.loc[data["shortfall_lower"] > 0, "model"]]
    note = (
        f"The data tell the models apart: {listed(worse)} predicted clearly worse than the best. The verdict "
        "still spans them all, because a better prediction of rates does not prove better thresholds."
        if worse
        else "The data cannot tell these models apart, so they give no reason to prefer one's thresholds."
    )
    return Table(data, formats, display, (note,) if len(data) > 1 else ())


@exhibit("extra_searches")
def extra_searches(thresholds: Summary) -> Table:
    """Searches beyond those that the reference group's thresholds would have given, with 95% intervals."""
    data = thresholds.extra_searches
    display = pd.DataFrame(
        {
            "panel": data["model"].map(MODEL_NAMES),
            "group": data["group"],
            "searches": data["searches"],
            "Extra searches": with_interval(data, scale=1, spec=",d").str.replace(", ", " to "),
            "Share of searches, %": with_interval(data, "share", "share_"),
            "search_rate": data["search_rate"],
            "Rate at the reference threshold": data["counterfactual_search_rate"],
        }
    )
    return Table(
        data, {"searches": ",d", "search_rate": ".1%", "Rate at the reference threshold": ".1%"}, display
    )


def sampler_diagnostics(diagnostics: pd.DataFrame) -> Table:
    """A row for each fit."""
    headings = {
        "largest_r_hat": ("R-hat", ".3f"),
        "smallest_bulk_ess": ("Bulk ESS", ",d"),
        "smallest_tail_ess": ("Tail ESS", ",d"),
        "search_rate_error": ("Search rate error", ".2%"),
        "hit_rate_error": ("Hit rate error", ".1%"),
    }
    display = diagnostics.drop(columns="hit_rate_error_by_searches").rename(
        columns={k: v[0] for k, v in headings.items()}
    )
    return Table(diagnostics, dict(headings.values()), display)


@exhibit("table_2")
def table_2(thresholds: Summary) -> Table:
    """Search thresholds by group, with 95% credible intervals.

    Each averages the units' thresholds, weighted by stops. A group whose threshold is below the reference
    group's is searched on less evidence. The stored data have the gap with the opposite sign.
    """
    return thresholds_by_panel(thresholds.overall.estimates, "model")


@exhibit("sampler", section="diagnostics")
def sampler(thresholds: Summary) -> Table:
    """Convergence and fit of each model.

    The worst R-hat and effective sample size (ESS) over all parameters, cells and averages. Errors are the
    root mean square of observed minus predicted rates, weighted by stops.
    """
    return sampler_diagnostics(thresholds.overall.diagnostics)
