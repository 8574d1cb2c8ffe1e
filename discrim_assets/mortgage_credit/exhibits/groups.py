"""Beyond the paper: accuracy, calibration and adverse impact, group by group."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import FEWEST_OUTCOMES, Sample
from discrim_assets.mortgage_credit.data.selection import plotted_groups
from discrim_assets.mortgage_credit.estimands import heading
from discrim_assets.mortgage_credit.exhibits.accuracy import (
    CAUGHT,
    NO_PROBABILITIES,
    binned_rates,
    curves,
    draw_roc,
    finish_calibration,
    smallest_bin,
)
from discrim_assets.mortgage_credit.exhibits.cells import INTERVALS, with_interval
from discrim_assets.mortgage_credit.models.fairness import Fairness
from discrim_assets.mortgage_credit.models.metrics import quantile_classes
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.results.estimates import estimate_of
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Figure, Table, group_colours, new_figure


def _compared(predictions: Predictions) -> tuple[str, ...]:
    return predictions.pair if predictions.pairs else tuple(predictions.risks)[:2]


def _members(predictions: Predictions, groups: Sequence[str]) -> dict[str, np.ndarray]:
    """Each group's test loans, where it has enough of both outcomes."""
    outcome = predictions.loans["outcome"].to_numpy(bool)
    members = {
        group: predictions.is_test & (predictions.loans["group"] == group).to_numpy() for group in groups
    }
    members = {
        g: rows
        for g, rows in members.items()
        if min(outcome[rows].sum(), (~outcome[rows]).sum()) >= FEWEST_OUTCOMES
        and rows.sum() >= predictions.groups.smallest_cell
    }
    if not members:
        raise NotApplicable(
            f"No group has {FEWEST_OUTCOMES} test loans with the outcome and {FEWEST_OUTCOMES} without."
        )
    return members


@exhibit("accuracy_by_group", section="beyond")
def group_table(fairness: Fairness) -> Table:
    """Accuracy and calibration within each group.

    Where the observed rate is below the predicted, the model overstates that group's risk.
    """
    gaps = fairness.calibration.set_index(["model", "group"])
    lines = []
    order = {model: place for place, model in enumerate(fairness.auc["model"].unique())}
    for row in sorted(fairness.auc.to_dict("records"), key=lambda row: order[row["model"]]):
        line = {"panel": heading(row["model"]), "group": row["group"], "loans": row["n"]}
        line["ROC AUC"] = with_interval(estimate_of(row), ".3f")
        if (key := (row["model"], row["group"])) in gaps.index:
            gap = gaps.loc[key]
            line |= {"predicted": gap["predicted"], "observed": gap["observed"]}
            line["Observed less predicted (points)"] = with_interval(estimate_of(gap), ".2f", 100)
        lines.append(line)
    if not lines:
        raise NotApplicable("Every group has too few test loans.")
    data = pd.concat(
        [fairness.auc.assign(estimand="group_auc"), fairness.calibration.assign(estimand="calibration_gap")]
    )
    data = data.astype(
        dict.fromkeys(("n", "estimate", "std_error", "lower", "upper", "observed", "predicted"), float)
    )
    return Table(
        data, {"loans": ",d", "predicted": ".2%", "observed": ".2%"}, pd.DataFrame(lines), (INTERVALS,)
    )


@exhibit("roc_by_group", section="beyond")
def roc_figure(sample: Sample, predictions: Predictions) -> Figure:
    """ROC curves within each group.

    The nearer a group's curve comes to the top left, the better the model ranks that group's loans.
    """
    groups = plotted_groups(sample)
    models = _compared(predictions)
    members = _members(predictions, groups)
    colours = group_colours(groups, groups[0])
    figure, panels = new_figure(1, len(models), squeeze=False, sharey=True)
    outcome = predictions.loans["outcome"].to_numpy(bool)
    frames = []
    for axes, model in zip(panels[0], models, strict=True):
        for group, rows in members.items():
            frames.append(
                curve := curves(outcome[rows], predictions.risks[model][rows]).assign(
                    model=model, group=group
                )
            )
            draw_roc(axes, curve, color=colours[group], label=group)
        axes.plot([0, 1], [0, 1], color=GREY, linestyle=":")
        axes.set_title(heading(model))
    panels[0, 0].set_ylabel(CAUGHT)
    panels[0, 0].legend(loc="lower right")
    return Figure(
        figure, pd.concat(frames).drop(columns="precision").rename(columns={"x": "false_positive_rate"})
    )


@exhibit("calibration_by_group", section="beyond")
def group_calibration_figure(sample: Sample, predictions: Predictions) -> Figure:
    """Calibration within each group.

    Below the diagonal, the model overstates that group's risk.
    """
    groups = plotted_groups(sample)
    if not (models := [model for model in _compared(predictions) if model not in predictions.ranks_only]):
        raise NotApplicable(NO_PROBABILITIES)
    members = _members(predictions, groups)
    colours = group_colours(groups, groups[0])
    figure, panels = new_figure(1, len(models), squeeze=False)
    outcome = predictions.loans["outcome"].to_numpy(bool)
    frames = []
    for axes, model in zip(panels[0], models, strict=True):
        own = []
        for group, rows in members.items():
            risk = predictions.risks[model][rows]
            count = int(np.clip(outcome[rows].sum() // 15, 2, 10))
            own.append(
                rates := binned_rates(
                    outcome[rows], risk, quantile_classes(risk, count), smallest_bin(predictions)
                ).assign(model=model, group=group)
            )
            axes.plot(
                rates["predicted"],
                rates["observed"],
                "o-",
                color=colours[group],
                markersize=3,
                linewidth=1,
                label=group,
            )
        frames.append(pd.concat(own))
        finish_calibration(axes, frames[-1], heading(model))
    for axes in panels[0]:
        axes.set_ylabel("Observed rate")
    panels[0, 0].legend()
    return Figure(figure, pd.concat(frames))
