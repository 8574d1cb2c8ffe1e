"""How well the models predict: tables of metrics, curves, calibration and bootstrap distributions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import SMALLEST_SHOWN, fewest_shown
from discrim_assets.mortgage_credit.estimands import BY_GROUP, WITH_GROUP, heading, title
from discrim_assets.mortgage_credit.exhibits.cells import INTERVALS, with_interval
from discrim_assets.mortgage_credit.models.decomposition import Decomposition
from discrim_assets.mortgage_credit.models.fitting import Fitted
from discrim_assets.mortgage_credit.models.metrics import (
    METRIC_TITLES,
    METRICS,
    Scorecard,
    brier_parts,
    quantile_classes,
)
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.refits import GroupPrediction
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, PALETTE, Figure, Table, new_figure, percent_axis
from discrim_assets.stats.estimate import Estimate

_PANELS = dict.fromkeys(WITH_GROUP.values(), "With group dummies")
_PANELS |= dict.fromkeys(BY_GROUP.values(), "Fitted separately by group")
_GRID = np.linspace(0, 1, 201)
CAUGHT = "Bad loans flagged (true positive rate)"
NO_PROBABILITIES = "The scores are not probabilities."


def model_colours(models: Any) -> dict[str, str]:
    return {model: PALETTE[position % len(PALETTE)] for position, model in enumerate(models)}


def metric_table(
    cards: Mapping[str, Scorecard], brier_scale: int, notes: tuple[str, ...] = (), caption: str = ""
) -> Table:
    """`cards` gives each model's scorecard."""
    rows = []
    lines = []
    for model, card in cards.items():
        line = {"panel": _PANELS.get(model, "Without the group"), "model": heading(model)}
        for metric in METRICS:
            value = card.level(model, metric)
            scale = brier_scale if metric == "brier" else 1
            rows.append({"model": model, "metric": metric, **value.measures()})
            line[METRIC_TITLES[metric] + (f" × {scale}" if scale > 1 else "")] = with_interval(
                value, ".4f", scale
            )
        lines.append(line)
    display = pd.DataFrame(lines)
    display = display if display["panel"].nunique() > 1 else display.drop(columns="panel")
    return Table(pd.DataFrame(rows), display=display, notes=(*notes, INTERVALS), caption=caption)


def curves(outcome: np.ndarray, risk: np.ndarray) -> pd.DataFrame:
    """The ROC and precision–recall curves at fixed points, so that no loan can be read off them."""
    position = np.unique(-risk, return_inverse=True)[1]
    caught = np.cumsum(np.bincount(position, outcome))
    flagged = np.cumsum(np.bincount(position))
    recall = caught / caught[-1]
    false_alarms = (flagged - caught) / (flagged[-1] - caught[-1])
    reached = np.searchsorted(recall, np.maximum(_GRID, 1e-9) - 1e-12)
    true_positives = np.interp(_GRID, [0, *false_alarms], [0, *recall])
    return pd.DataFrame(
        {"x": _GRID, "true_positive_rate": true_positives, "precision": (caught / flagged)[reached]}
    )


def draw_roc(axes: Any, curve: pd.DataFrame, **style: Any) -> None:
    axes.plot([0, *curve["x"]], [0, *curve["true_positive_rate"]], linewidth=1.3, **style)
    axes.set(xlabel="Good loans flagged (false positive rate)", xlim=(0, 1), ylim=(0, 1.01))
    percent_axis(axes.xaxis)
    percent_axis(axes.yaxis)


@exhibit("figure_3", "Figure 3")
def curve_figure(predictions: Predictions, scorecard: Scorecard) -> Figure:
    """ROC and precision–recall curves on the test loans.

    Higher is better. The dotted lines are chance.
    """
    figure, (left, right) = new_figure(1, 2)
    outcome = predictions.test_outcome
    frames = []
    for model, colour in model_colours(predictions.risks).items():
        frames.append(
            curve := curves(outcome, predictions.risks[model][predictions.is_test]).assign(model=model)
        )
        draw_roc(
            left, curve, color=colour, label=f"{heading(model)} ({scorecard.draws(model, 'auc')[0]:.3f})"
        )
        label = f"{heading(model)} ({scorecard.draws(model, 'average_precision')[0]:.3f})"
        right.plot(curve["x"][1:], curve["precision"][1:], color=colour, linewidth=1.3, label=label)
    left.plot([0, 1], [0, 1], color=GREY, linestyle=":")
    right.axhline(outcome.mean(), color=GREY, linestyle=":")
    left.set(title="ROC curve (AUC)", ylabel=CAUGHT)
    right.set(
        title="Precision and recall (average precision)",
        xlabel="Bad loans flagged (recall)",
        ylabel="Flagged loans that are bad (precision)",
        xlim=(0, 1),
        ylim=(0, None),
    )
    percent_axis(right.xaxis)
    percent_axis(right.yaxis)
    left.legend(loc="lower right")
    right.legend()
    return Figure(figure, pd.concat(frames))


def probabilities(predictions: Predictions, forest: Fitted | None = None) -> dict[str, np.ndarray]:
    """Test risks that are probabilities, with the forest's raw score if it was calibrated."""
    risks = {
        name: risk[predictions.is_test]
        for name, risk in predictions.risks.items()
        if name not in predictions.ranks_only
    }
    if forest is not None and forest.uncalibrated is not None:
        risks["Uncalibrated forest"] = forest.uncalibrated
    if not risks:
        raise NotApplicable(NO_PROBABILITIES)
    return risks


def smallest_bin(predictions: Predictions) -> int:
    """The observed rate of fewer loans would be mostly noise, or would describe individuals."""
    return max(2 * SMALLEST_SHOWN, fewest_shown(predictions.groups))


def binned_rates(outcome: np.ndarray, risk: np.ndarray, classes: np.ndarray, fewest: int) -> pd.DataFrame:
    grouped = pd.DataFrame({"predicted": risk, "observed": outcome}).groupby(classes)
    rates = grouped.mean().assign(loans=grouped.size())
    return rates[rates["loans"] >= fewest]


def finish_calibration(axes: Any, rates: pd.DataFrame, name: str) -> None:
    top = 1.05 * max(rates[["predicted", "observed"]].to_numpy().max(initial=0), 1e-3)
    axes.plot([0, top], [0, top], color=GREY, linestyle=":", zorder=0)
    axes.set(title=name, xlabel="Mean predicted risk", xlim=(0, top), ylim=(0, top))
    percent_axis(axes.xaxis)
    percent_axis(axes.yaxis)


@exhibit("figure_ia2", "Figure IA.2", "appendix")
def calibration_figure(predictions: Predictions, random_forest: Fitted | None) -> Figure:
    """Calibration on the test loans.

    A calibrated model lies on the diagonal.
    """
    risks = probabilities(predictions, random_forest)
    outcome = predictions.test_outcome
    figure, panels = new_figure(1, 2)
    count = int(np.clip(len(outcome) // 100, 2, 20))
    fewest = smallest_bin(predictions)
    frames = []
    for axes, name in zip(
        panels, ("20 bins of equal width", f"Up to {count} bins of equal size"), strict=True
    ):
        own = []
        for model, colour in model_colours(risks).items():
            risk = risks[model]
            classes = (
                np.minimum(risk * 20, 19).astype(int) if axes is panels[0] else quantile_classes(risk, count)
            )
            own.append(rates := binned_rates(outcome, risk, classes, fewest).assign(bins=name, model=model))
            axes.plot(
                rates["predicted"],
                rates["observed"],
                "o-",
                color=colour,
                markersize=3,
                linewidth=1,
                label=heading(model),
            )
        frames.append(pd.concat(own))
        finish_calibration(axes, frames[-1], name)
    for axes in panels:
        axes.set_ylabel("Observed rate")
    panels[1].legend()
    return Figure(figure, pd.concat(frames), (f"Bins of under {fewest} loans are left out.",))


@exhibit("brier_decomposition", section="diagnostics")
def brier_table(predictions: Predictions, random_forest: Fitted | None) -> Table:
    """The Brier score as reliability, less resolution, plus uncertainty.

    Low reliability and high resolution are good. Classes of a few loans inflate both, so without millions of
    test loans read the second panel.
    """
    outcome = predictions.test_outcome
    rows = []
    risks = probabilities(predictions, random_forest)
    classings = {
        "Classes of equal risk to four decimals, as in the paper": lambda risk: risk.round(4),
        "Up to 20 classes of equal size": lambda risk: quantile_classes(risk, 20),
    }
    for panel, classify in classings.items():
        for model, risk in risks.items():
            classes = classify(risk)
            parts = brier_parts(outcome, classes, risk)
            brier = np.mean((outcome - risk) ** 2)
            rest = brier - (parts["reliability"] - parts["resolution"] + parts["uncertainty"])
            rows.append(
                {"panel": panel, "model": heading(model), "brier": brier, **parts, "within_classes": rest}
            )
    data = pd.DataFrame(rows)
    return Table(data, dict.fromkeys(data.columns[2:], ".6f"))


@exhibit("figure_ia6", "Figure IA.6", "appendix")
def bootstrap_figure(predictions: Predictions, scorecard: Scorecard) -> Figure:
    """Bootstrap gains of the challenger.

    Test loans are resampled with the models held fixed. The solid line is the sample's own gain. Right of the
    dotted line, the challenger is better.
    """
    pair = predictions.pair
    shown = [metric for metric in METRICS if np.isfinite(scorecard.gain_draws(*pair, metric)[0])]
    figure, panels = new_figure(len(shown) // 2, 2, size=(8.5, 0.7 + 1.25 * len(shown)))
    frames = []
    for axes, metric in zip(panels.flat, shown, strict=True):
        draws = scorecard.gain_draws(*pair, metric) * (100 if metric == "brier" else 1)
        counts, edges = np.histogram(draws[1:][np.isfinite(draws[1:])], 25)
        gain = Estimate.from_draws(draws)
        axes.stairs(counts, edges, fill=True, color=PALETTE[0], alpha=0.75)
        axes.axvline(0, color=GREY, linestyle=":")
        axes.axvline(gain.estimate, color="black", linewidth=1)
        name = (
            "Fall in Brier score × 100"
            if metric == "brier"
            else f"Gain in {METRIC_TITLES[metric].replace('Av', 'av')}"
        )
        axes.set(title=with_interval(gain, ".4f"), xlabel=name, ylabel="Resamples")
        axes.locator_params(axis="x", nbins=5)
        frames.append(
            pd.DataFrame({"quantity": name, "from": edges[:-1], "to": edges[1:], "resamples": counts})
        )
    return Figure(
        figure,
        pd.concat(frames),
        caption=f"Bootstrap gains of the {title(pair[1])} over the {title(pair[0])}",
    )


@exhibit("table_3", "Table 3")
def table_3(scorecard: Scorecard, decomposition: Decomposition | None) -> Table:
    """Accuracy on the test loans.

    A lower Brier score is better; for the rest, higher is. The models see the same loans, so their
    differences are known more precisely than these intervals suggest: see Figure IA.6.
    """
    cards = dict.fromkeys(scorecard.models, scorecard)
    if decomposition is None:
        return metric_table(cards, 100)
    cards |= dict.fromkeys(decomposition.scorecard.models, decomposition.scorecard)
    return metric_table(cards, 100, decomposition.notes)


@exhibit("table_4", "Table 4")
def table_4(group_prediction: GroupPrediction) -> Table:
    """How well the features predict the group.

    An AUC well above 0.5 means that a model blind to the group can partly infer it.
    """
    card = group_prediction.scorecard
    note = f"The outcome is belonging to: {listed(group_prediction.minorities)}."
    return metric_table(dict.fromkeys(card.models, card), 10, (note,))
