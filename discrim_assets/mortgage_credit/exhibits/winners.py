"""Who wins and loses, whether that holds up, and where the gain comes from."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import Sample
from discrim_assets.mortgage_credit.data.selection import plotted_groups
from discrim_assets.mortgage_credit.estimands import ESTIMANDS, REFITTED, heading, title
from discrim_assets.mortgage_credit.exhibits.cells import INTERVALS, group_label, with_interval
from discrim_assets.mortgage_credit.models.choices import Choices
from discrim_assets.mortgage_credit.models.decomposition import ORDERINGS, STEPS, Decomposition
from discrim_assets.mortgage_credit.models.metrics import METRIC_TITLES, METRICS, Scorecard
from discrim_assets.mortgage_credit.models.predictions import (
    Predictions,
    changes,
    comparison_caveats,
)
from discrim_assets.mortgage_credit.models.refits import Refits
from discrim_assets.mortgage_credit.models.support import decline
from discrim_assets.mortgage_credit.results.estimates import estimate_of
from discrim_assets.mortgage_credit.results.variants import Variant
from discrim_assets.mortgage_credit.study import COMPARISON, UNTABULATED, MortgageStudy, model
from discrim_assets.platform import needs
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.caveats import caveats_by_row, gather_caveats
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Figure, Table, group_colours, new_figure, percent_axis
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate

FEWEST_FOR_CURVE = 20
_WINNER_GAP = "Winners, less those of the group compared with"
_COLUMNS = needs.some_subsample(
    lambda own: own.kind not in UNTABULATED, "The study has no subsample to compare."
)
_OUT_OF_TIME = needs.some_subsample(
    lambda own: own.kind == "out_of_time",
    "This needs two fitted models, [columns] period, a random main split and [options] robustness.",
)


def counted_loans(choices: Choices, predictions: Predictions, pair: tuple[str, str]) -> str:
    is_all = choices.counts_training_loans and pair[0] not in predictions.scores
    return "All loans are counted, training loans included." if is_all else "Only test loans are counted."


def draw_cdfs(
    axes: Any, values: np.ndarray, group: pd.Series, groups: Sequence[str], label: str
) -> pd.DataFrame:
    """One curve per group, over a range that is symmetric about zero and holds most loans."""
    finite = np.abs(values[np.isfinite(values)])
    limit = float(f"{np.quantile(finite, 0.93):.2g}") if len(finite) else 0.0
    grid = np.linspace(-1, 1, 201) * (limit or 1.0)
    colours = group_colours(groups, groups[0])
    frames = []
    for name in groups:
        own = np.sort(values[(group == name).to_numpy() & ~np.isnan(values)])
        if len(own) >= FEWEST_FOR_CURVE:
            share = np.searchsorted(own, grid, side="right") / len(own)
            axes.plot(grid, share, color=colours[name], linewidth=1.3, label=name)
            frames.append(
                pd.DataFrame({"quantity": label, "group": name, "value": grid, "cumulative_share": share})
            )
    if not frames:
        raise NotApplicable(f"No group has the {FEWEST_FOR_CURVE} loans needed for a distribution.")
    axes.axvline(0, color=GREY, linestyle=":")
    axes.axhline(0.5, color=GREY, linestyle=":")
    axes.set(xlabel=label, ylabel="Cumulative share of the group", ylim=(0, 1), xlim=(grid[0], grid[-1]))
    percent_axis(axes.yaxis)
    return pd.concat(frames)


def change_figure(
    predictions: Predictions, card: Scorecard, pair: tuple[str, str], groups: Sequence[str], choices: Choices
) -> Figure:
    changed = changes(predictions, pair, choices)
    unit = "percentile of risk" if changed.by_rank else "predicted risk (points)"
    shown = {f"Change in {unit}": 100 * (changed.after - changed.before)}
    if not changed.by_rank:
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(changed.after) - np.log(changed.before)
        shown["Change in log predicted risk"] = np.where(changed.after == changed.before, 0, logs)
    figure, panels = new_figure(1, len(shown), squeeze=False)
    frames = [
        draw_cdfs(axes, shown[label], changed.group, groups, label)
        for axes, label in zip(panels[0], shown, strict=True)
    ]
    panels[0, 0].legend(loc="upper left")
    caption = f"Change in predicted risk from the {title(pair[0])} to the {title(pair[1])}, by group"
    caveats = comparison_caveats(predictions, card, pair)
    return Figure(figure, pd.concat(frames), (counted_loans(choices, predictions, pair),), caveats, caption)


@exhibit("winners", section="beyond")
def winners_table(predictions: Predictions, estimates: pd.DataFrame) -> Table:
    """Winners, losers and the unchanged, by group.

    A winner's predicted risk falls and a loser's rises.
    """
    decline(None if predictions.pairs else "A comparison needs two models or two scores.")
    keys = ["baseline", "model", "group"]
    columns = {"winner_share": "Winners (%)", "loser_share": "Losers (%)", "unchanged_share": "Unchanged (%)"}
    rows = estimates[estimates["estimand"].isin([*columns, "risk_change_sd"])]
    rows = rows.sort_values("model", key=lambda models: ~models.isin(REFITTED.values()), kind="stable")
    records = []
    lines = []
    for _, own in rows.groupby(keys, dropna=False, sort=False):
        found = {row["estimand"]: row for row in own.to_dict("records")}
        first = found["winner_share"]
        values = {name: estimate_of(found[name]) if name in found else NO_ESTIMATE for name in columns}
        spread = found.get("risk_change_sd", {"estimate": np.nan})["estimate"]
        others = {name: values[name].estimate for name in ("loser_share", "unchanged_share")}
        place = {name: first[name] for name in (*keys, "n")}
        records.append(place | values["winner_share"].measures() | others | {"sd_change": spread})
        lines.append(
            {
                "panel": _comparison_heading(first["baseline"], first["model"], predictions),
                "group": group_label(first["group"]),
                "loans": first["n"],
                **{label: with_interval(values[name], ".1f", 100) for name, label in columns.items()},
                "SD of change (points)": 100 * spread,
            }
        )
    formats = {"loans": ",.0f", "SD of change (points)": ".2f"}
    leading = rows["model"].isin(estimates.loc[estimates["verdict"].notna(), "model"])
    caveats = gather_caveats(*caveats_by_row(rows[leading]))
    return Table(
        pd.DataFrame(records), formats, pd.DataFrame(lines), ("Brackets hold 95% intervals.",), caveats
    )


def _comparison_heading(baseline: str, model: str, predictions: Predictions) -> str:
    pair = f"{heading(model)} against the {title(baseline)}"
    if model in predictions.scores:
        return pair
    if model in REFITTED.values():
        return f"{pair}, allowing for the noise of fitting"
    return f"{pair}, on one split with the models held fixed"


def _variant_rows(variant: Variant, groups: Sequence[str]) -> list[tuple[str, str, float, str]]:
    assert variant.pair is not None

    def value(estimand: str, model: str, group: str | None = None) -> float:
        rows = variant.estimates
        is_group = rows["group"].isna() if group is None else rows["group"] == group
        return float(
            rows.loc[(rows["estimand"] == estimand) & (rows["model"] == model) & is_group, "estimate"].mean()
        )

    old, new = variant.pair
    rows = []
    for metric in ("auc", "average_precision", "r2"):
        before = value(metric, old)
        gain = 100 * (value(metric, new) / before - 1) if before > 0 else np.nan
        rows.append(("Challenger's gain over the baseline (%)", METRIC_TITLES[metric], gain, ".1f"))
    rows += [("Winners less 50 (points)", g, 100 * value("winner_share", new, g) - 50, ".1f") for g in groups]
    rows += [
        ("SD of the change in risk (points)", g, 100 * value("risk_change_sd", new, g), ".2f") for g in groups
    ]
    return [
        *rows,
        ("Loans", "Test", variant.test_loans, ",d"),
        ("Loans", "Training", variant.training_loans, ",d"),
    ]


@exhibit("table_5", "Table 5", inherit_caveats=False, needs=[_COLUMNS])
def robustness_table(
    study: MortgageStudy, sample: Sample, variant: dict[str, Variant | NotApplicable]
) -> Table:
    """The comparison across samples and specifications.

    Each column is one split of the loans, so columns differ by the noise of fitting too. The estimates table
    has each column under its subsample's name.
    """
    ordered = {name: variant[name] for name, own in study.subsamples.items() if own.kind not in UNTABULATED}
    groups = plotted_groups(sample)
    usable = {name: v for name, v in ordered.items() if isinstance(v, Variant) and v.pair}
    if not usable:
        raise NotApplicable("No subsample has two models or scores to compare.")
    frames = []
    columns = {}
    legend = []
    for number, (name, own) in enumerate(usable.items(), 1):
        rows = pd.DataFrame(_variant_rows(own, groups), columns=["section", "row", "value", "format"])
        frames.append(rows.drop(columns="format").assign(variant=name))
        columns[f"({number})"] = list(map(format_value, rows["value"], rows["format"]))
        legend.append(f"({number}) {own.description}.")
    display = pd.DataFrame({"panel": frames[0]["section"], " ": frames[0]["row"], **columns})
    skipped = [
        f"{name} is left out: {reason}"
        for name, reason in ordered.items()
        if isinstance(reason, NotApplicable)
    ]
    columns_by_caveat = defaultdict(list)
    for column, own in zip(columns, usable.values(), strict=True):
        for caveat in own.caveats:
            columns_by_caveat[caveat].append(column)
    caveats = tuple(f"In {listed(where, 20)}: {caveat}" for caveat, where in columns_by_caveat.items())
    return Table(pd.concat(frames), display=display, notes=(" ".join(legend), *skipped), caveats=caveats)


def _as_read(row: Mapping[Any, Any]) -> str:
    """With a gap turned round."""
    return with_interval(estimate_of(row), ".3f", -1 if ESTIMANDS[row["estimand"]].kind == "gap" else 1)


@exhibit("out_of_time", section="beyond", inherit_caveats=False, needs=[_OUT_OF_TIME])
def out_of_time_table(
    study: MortgageStudy, estimates: pd.DataFrame, variant: dict[str, Variant | NotApplicable]
) -> Table:
    """The comparison when models are tested on later loans than they were trained on.

    Recent loans have had less time to go bad unless the outcome has a fixed horizon.
    """
    if isinstance(later := variant["out_of_time"], NotApplicable):
        raise later
    keys = ["estimand", "model", "group"]
    titles = METRIC_TITLES | {
        "auc_gain": "Gain in ROC AUC",
        "winner_share": "Winners",
        "winner_gap": _WINNER_GAP,
    }
    data = later.estimates[later.estimates["estimand"].isin(titles)][
        [*keys, "estimate", "std_error", "lower", "upper"]
    ]
    data = data.astype({"group": "str"}).sort_values(
        "estimand", key=lambda names: names.map(list(titles).index), kind="stable"
    )
    usual = data[keys].merge(estimates, on=keys, how="left")
    display = pd.DataFrame(
        {
            "panel": data["estimand"].map(titles).to_numpy(),
            "model": data["model"].map(heading).to_numpy(),
            "group": data["group"].map(group_label).to_numpy(),
            "Main split": [_as_read(row) for row in usual.to_dict("records")],
            "Latest periods": [_as_read(row) for row in data.to_dict("records")],
        }
    )
    note = f"Trained on {later.training_loans:,} earlier loans and tested on the latest {later.test_loans:,}."
    return Table(
        data.assign(main_split=usual["estimate"].to_numpy()),
        display=display,
        notes=(note,),
        caveats=later.caveats,
    )


@exhibit("refit_bootstrap", section="diagnostics")
def refit_table(refits: Refits) -> Table:
    """How results vary when both models are refitted on resampled training loans.

    Intervals from one split hold the models fixed, and so leave this variation out. Repeated loans make a
    refit somewhat less accurate than the original.
    """
    data = refits.summary()
    titles = {
        f"{metric}_gain": f"Gain in {name.replace('Av', 'av')}" for metric, name in METRIC_TITLES.items()
    }
    titles |= {
        "brier_gain": "Fall in Brier score",
        "winner_share": "Winner share",
        "winner_gap": _WINNER_GAP,
    }
    display = data.assign(quantity=data["quantity"].map(titles), group=data["group"].map(group_label))
    is_gap = data["quantity"] == "winner_gap"
    spread = ["percentile_5", "median", "percentile_95"]
    display.loc[is_gap, spread] = -data.loc[is_gap, spread[::-1]].to_numpy()
    display = display.rename(columns={"percentile_5": "5th percentile ", "percentile_95": "95th percentile "})
    count = int(data["refits"].max())
    caveats = (
        (f"With {count} refits the percentiles are rough; [options] refit_draws = 100 is the paper's.",)
        if count < 40
        else ()
    )
    return Table(data, dict.fromkeys(display.columns[2:5], ".4f"), display, caveats=caveats)


@exhibit("table_6", "Table 6")
def decomposition_table(decomposition: Decomposition) -> Table:
    """Where the gain in accuracy comes from.

    With the group first, its two steps cap what triangulation could give, and technology is flexibility. Each
    ordering's shares add to 100, and any may be negative.
    """
    data = decomposition.table()
    lines = []
    for (ordering, step), rows in data.groupby(["ordering", "step"], sort=False):
        cells = {
            METRIC_TITLES[row["metric"]]: with_interval(estimate_of(row), ".1f", 100)
            for row in rows.to_dict("records")
        }
        lines.append(
            {"panel": f"{ORDERINGS[str(ordering)]} (% of the total gain)", "step": STEPS[str(step)], **cells}
        )
    totals = {
        METRIC_TITLES[metric]: with_interval(Estimate.from_draws(decomposition.total(metric)), ".4f")
        for metric in METRICS
    }
    lines.append({"panel": "In the metric's own units", "step": "Total gain", **totals})
    note = (
        f"The total runs from the {title(decomposition.baseline)} without the group to the "
        f"{title(decomposition.challenger)} with it."
    )
    withheld = ("A share marked n/a is meaningless: that metric shows no clear gain to decompose.",)
    return Table(
        data,
        display=pd.DataFrame(lines),
        notes=(note, *decomposition.notes, INTERVALS),
        caveats=withheld if data["estimate"].isna().any() else (),
    )


@exhibit("figure_5", "Figure 5")
def figure_5(choices: Choices, sample: Sample, predictions: Predictions, scorecard: Scorecard) -> Figure:
    """Change in predicted risk, by group.

    Borrowers left of zero are winners. Fitted models are shown for one split of the loans, and another
    split can move the curves.
    """
    return change_figure(predictions, scorecard, predictions.pair, plotted_groups(sample), choices)


@exhibit("figure_ia3", "Figure IA.3", "appendix", needs=[*COMPARISON, model("boosted_trees")])
def figure_ia3(choices: Choices, sample: Sample, predictions: Predictions, scorecard: Scorecard) -> Figure:
    """Change in predicted risk under boosted trees, by group.

    Borrowers left of zero are winners.
    """
    pairs = [pair for pair in predictions.pairs[1:] if pair[1] == "boosted_trees"]
    decline(None if pairs else "Boosted trees are not fitted as a second challenger.")
    return change_figure(predictions, scorecard, pairs[0], plotted_groups(sample), choices)
