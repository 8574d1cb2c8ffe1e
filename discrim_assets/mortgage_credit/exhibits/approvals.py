"""Adverse impact: at the lender's rule, at any approval rate, by feature, and under other models."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import Sample
from discrim_assets.mortgage_credit.data.selection import plotted_groups
from discrim_assets.mortgage_credit.estimands import MODEL_NAMES, heading, title
from discrim_assets.mortgage_credit.exhibits.cells import with_interval
from discrim_assets.mortgage_credit.models.approvals import FOUR_FIFTHS
from discrim_assets.mortgage_credit.models.candidates import FEWER, PENALISED, SIMPLER
from discrim_assets.mortgage_credit.models.fairness import Fairness
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.search import Search
from discrim_assets.mortgage_credit.results.estimates import estimate_of
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import (
    GREY,
    PALETTE,
    Figure,
    Table,
    group_colours,
    new_figure,
    percent_axis,
)
from discrim_assets.stats.estimate import MEASURES

_NO_RATIOS = "The reference group and another each need some test loans."
_MOST_PANELS_ACROSS = 3
_MOST_FEATURES = 8
_MARKERS = {SIMPLER: "s", FEWER: "^", PENALISED: "o"}


def _judged_models(predictions: Predictions) -> list[str]:
    """The leading pair, or the only model, and all the lender's scores."""
    leading = predictions.pair if predictions.pairs else tuple(predictions.risks)
    return list(dict.fromkeys([*leading, *predictions.scores]))


@exhibit("approvals", section="beyond")
def approval_table(predictions: Predictions, estimates: pd.DataFrame, fairness: Fairness) -> Table:
    """Approvals and adverse impact under each model.

    A ratio under 1 means that the group is approved less often. The last column is the group's mean predicted
    risk less that of the group it is compared with, in standard deviations.
    """
    columns = {
        "approval_share": ("Approved (%)", ".1f", 100),
        "adverse_impact_ratio": ("Adverse impact ratio", ".2f", 1),
        "adverse_impact_change": ("Change in the ratio", ".3f", 1),
        "standardised_risk_gap": ("Standardised mean difference", ".2f", -1),
    }
    rows = pd.concat([estimates, fairness.standardised.assign(estimand="standardised_risk_gap")])
    rows = rows.loc[
        rows["estimand"].isin(columns), ["estimand", "model", "group", "approval_rate", *MEASURES]
    ]
    lines = []
    for (model, group), own in rows.groupby(["model", "group"], sort=False):
        panel = f"{MODEL_NAMES.get(str(model), model)}, approving {own['approval_rate'].iloc[0]}"
        cells = dict.fromkeys((label for label, _, _ in columns.values()), "")
        for row in own.to_dict("records"):
            label, spec, scale = columns[row["estimand"]]
            cells[label] = with_interval(estimate_of(row), spec, scale)
        lines.append({"panel": panel, "group": group, **cells})
    order = {panel: place for place, panel in enumerate(dict.fromkeys(line["panel"] for line in lines))}
    lines.sort(key=lambda line: order[line["panel"]])
    note = (
        f"Each group is compared with {predictions.groups.reference}, and each change is from the old "
        "model or the first score. Brackets hold 95% intervals, which allow for the noise of fitting only "
        "over many fits."
    )
    return Table(rows.astype(dict.fromkeys(MEASURES, float)), display=pd.DataFrame(lines), notes=(note,))


def _draw_curves(
    table: pd.DataFrame, titles: dict[str, str], groups: Sequence[str], even: float, rates: dict[str, float]
) -> tuple[Any, list[Any]]:
    """A panel for each model in `titles`, with a line at the `even` value and one at its approval rate."""
    table = table[table["model"].isin(titles) & table["group"].isin(groups)]
    if not table["estimate"].notna().any():
        raise NotApplicable(_NO_RATIOS)
    across = min(len(titles), _MOST_PANELS_ACROSS)
    figure, grid = new_figure(-(-len(titles) // across), across, squeeze=False, sharey=True)
    colours = group_colours(groups, groups[0])
    for axes, model in zip(grid.flat, titles, strict=False):
        for group, own in table[table["model"] == model].groupby("group"):
            colour = colours[str(group)]
            axes.plot(own["approval_rate"], own["estimate"], color=colour, label=group)
            axes.fill_between(
                own["approval_rate"], own["lower"], own["upper"], color=colour, alpha=0.12, lw=0
            )
        axes.axhline(even, color=GREY, linewidth=0.8)
        axes.axvline(
            rates[model], color=GREY, linestyle="--", linewidth=0.8, label="The study's approval rate"
        )
        axes.set(title=titles[model], xlabel="Share of all borrowers approved", xlim=(0, 1))
        percent_axis(axes.xaxis)
    for axes in grid.flat[len(titles) :]:
        axes.set_visible(False)
    # Where few are approved, a small group's band is so wide that it would flatten every line.
    typical = table[table["approval_rate"] >= 0.3]
    reach = pd.concat([table["estimate"], typical["lower"], typical["upper"], pd.Series([even])])
    room = 0.05 * (reach.max() - reach.min()) or 0.05
    grid[0, 0].set_ylim(reach.min() - room, reach.max() + room)
    return figure, list(grid.flat[: len(titles)])


def _approval_rates(predictions: Predictions) -> dict[str, float]:
    rules = predictions.rules
    return {model: rules[model].apply(risk).chance.mean() for model, risk in predictions.test_risks.items()}


def _add_key(figure: Any, axes: Any) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4)


@exhibit("adverse_impact", section="beyond")
def adverse_impact_figure(sample: Sample, predictions: Predictions, fairness: Fairness) -> Figure:
    """Adverse impact ratios across approval rates.

    Below 1, a group is approved less often. Each model approves the test loans that it finds safest, and
    bands are 95% intervals. Four-fifths is a rule of thumb, and the ratio takes no account of differences in
    risk or of applicants who are not in the data.
    """
    groups = plotted_groups(sample)
    titles = {model: heading(model) for model in _judged_models(predictions)}
    rates = _approval_rates(predictions)
    figure, panels = _draw_curves(fairness.adverse_impact, titles, groups, 1, rates)
    for axes in panels:
        axes.axhline(FOUR_FIFTHS, color=GREY, linestyle=":", label="Four-fifths")
    panels[0].set_ylim(min(panels[0].get_ylim()[0], FOUR_FIFTHS - 0.05))
    panels[0].set_ylabel(f"Approval rate ÷ that of\n{groups[0]} borrowers")
    _add_key(figure, panels[0])
    return Figure(figure, fairness.adverse_impact)


@exhibit("adverse_impact_change", section="beyond")
def impact_change_figure(sample: Sample, predictions: Predictions, fairness: Fairness) -> Figure:
    """The change in the adverse impact ratio, across approval rates.

    Below zero, the new model sets a group back. Bands are 95% intervals for the models as they stand, so for
    fitted models they leave out the noise of fitting.
    """
    groups = plotted_groups(sample)
    pairs = [pair for pair in predictions.pairs if pair == predictions.pair or pair[0] in predictions.scores]
    if not pairs:
        raise NotApplicable("A comparison needs two models or two scores.")
    titles = {
        new: f"{heading(new)}, less {heading(old).lower() if old in MODEL_NAMES else old}"
        for old, new in pairs
    }
    figure, panels = _draw_curves(fairness.impact_change, titles, groups, 0, _approval_rates(predictions))
    panels[0].set_ylabel(f"Change in the approval rate ÷ that of\n{groups[0]} borrowers")
    _add_key(figure, panels[0])
    return Figure(figure, fairness.impact_change)


@exhibit("gap_by_feature", section="beyond")
def driver_table(sample: Sample, predictions: Predictions, drivers: pd.DataFrame) -> Table:
    """Which features carry each gap in approvals, in percentage points.

    A feature with a negative part lowers the group's approvals. The parts come from an additive approximation
    of each model's decisions on the test loans. Dropping a feature closes less than its part, since others
    stand in for it.
    """
    models = _judged_models(predictions)
    groups = plotted_groups(sample)
    data = drivers[drivers["model"].isin(models) & drivers["group"].isin(groups)]
    if data.empty:
        raise NotApplicable(_NO_RATIOS)
    panels = []
    for group, own in data.groupby("group", sort=False):
        whole = own.groupby("model")["difference"].sum()[models]
        parts = own.pivot_table("difference", "feature", "model").reindex(columns=models)
        largest = parts.loc[parts.abs().max(axis=1).sort_values(ascending=False).index[:_MOST_FEATURES]]
        rest = pd.DataFrame({"Other features, and combinations": whole - largest.sum(), "Whole gap": whole}).T
        lines = (100 * pd.concat([largest, rest])).rename(columns=lambda model: f"{heading(model)} ")
        panels.append(lines.rename_axis("feature").reset_index().assign(panel=f"{group} minus {groups[0]}"))
    display = pd.concat(panels)
    return Table(data, dict.fromkeys(display.columns[1:-1], ".1f"), display)


@exhibit("alternatives", section="beyond")
def frontier_figure(sample: Sample, search: Search) -> Figure:
    """Accuracy against adverse impact, for every model that the search tried.

    A fairer model at little cost lies nearer to a ratio of 1, and above the dashed line. All are shown on the
    judging loans, but only the ringed one was chosen without them: any other that looks better may be lucky.
    """
    figure, axes = new_figure(size=(7.5, 4.8))
    frontier = search.frontier
    incumbent = frontier.iloc[0]
    for colour, (family, marker) in zip(PALETTE, _MARKERS.items(), strict=False):
        if len(own := frontier[frontier["family"] == family]):
            line = "-" if family == PENALISED else ""
            axes.plot(own["ratio"], own["auc"], marker + line, color=colour, ms=5, lw=0.8, label=family)
    name = f"The {title(search.incumbent)}"
    axes.plot(incumbent["ratio"], incumbent["auc"], "*", color="black", markersize=12, label=name)
    chosen = frontier[frontier["is_chosen"]]
    axes.plot(chosen["ratio"], chosen["auc"], "o", ms=13, mfc="none", color="black", label="Chosen")
    lowest = incumbent["auc"] - search.contest.tolerance
    axes.axhline(lowest, color=GREY, linestyle="--", linewidth=0.8, label="Lowest accuracy tolerated")
    if np.nanmin(frontier["ratio"]) < FOUR_FIFTHS < np.nanmax(frontier["ratio"]):
        axes.axvline(FOUR_FIFTHS, color=GREY, linestyle=":", label="Four-fifths")
    axes.set_xlabel(
        f"Approval rate of {search.group} borrowers ÷ that of {sample.groups.reference} borrowers"
    )
    axes.set_ylabel("Accuracy (AUC)")
    _add_key(figure, axes)
    return Figure(figure, frontier)


@exhibit("candidates", section="beyond")
def candidate_table(search: Search) -> Table:
    """Every model that the search tried, on the judging loans.

    Each name heads that candidate's column among the exported scores.
    """
    frontier = search.frontier
    display = pd.DataFrame(
        {
            "panel": frontier["family"],
            "name": frontier["candidate"],
            "model": frontier["description"].fillna(title(search.incumbent)),
            "Accuracy (AUC)": frontier["auc"],
            "Adverse impact ratio": frontier["ratio"],
            "chosen": frontier["is_chosen"].map({True: "yes", False: ""}),
        }
    )
    formats = {"Accuracy (AUC)": ".4f", "Adverse impact ratio": ".3f"}
    return Table(frontier, formats, display, (f"The ratios are those of {search.group} borrowers.",))
