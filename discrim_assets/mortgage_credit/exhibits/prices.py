"""Acceptance and rates in equilibrium, observed pricing, and what the two modes change."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.exhibits.cells import INTERVALS, group_label, with_interval
from discrim_assets.mortgage_credit.exhibits.winners import draw_cdfs
from discrim_assets.mortgage_credit.models.decomposition import ORDERINGS, STEPS, Decomposition
from discrim_assets.mortgage_credit.models.fitting import heading, title
from discrim_assets.mortgage_credit.models.market import (
    DISPARITIES,
    MEASURES,
    Offers,
    Outcomes,
    change,
    decompose_outcomes,
    level,
    spread_caveat,
)
from discrim_assets.mortgage_credit.models.predictions import Predictions, changes, winner_table
from discrim_assets.mortgage_credit.models.pricing import CurvePrices, ResidualSpreads
from discrim_assets.mortgage_credit.results.estimates import estimate_of
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import GREY, Figure, Table, new_figure
from discrim_assets.platform.studies.settings import Mode

MODES: tuple[Mode, ...] = ("corrected", "published")


def _unit(measure: str) -> tuple[str, str, int]:
    """A measure's unit, format and scale."""
    return ("%", ".1f", 100) if measure.startswith("acceptance") else ("points", ".3f", 1)


def equilibrium_table(outcomes: Outcomes, pair: tuple[str, str]) -> Table:
    rows = []
    lines = []
    for cell in outcomes.cells.to_dict("records"):
        measure = cell["measure"]
        group = cell["group"] if isinstance(cell["group"], str) else None
        unit, spec, scale = _unit(measure)
        values = {
            heading(kind): level(outcomes, model, measure, group)
            for kind, model in zip(pair, outcomes.models, strict=False)
        }
        values["Change"] = change(outcomes, measure, group)
        rows += [cell | {"column": name} | value.measures() for name, value in values.items()]
        panel = f"{MEASURES[measure]} ({unit})" if measure in MEASURES else "Disparity between groups"
        label = group_label(group) if measure in MEASURES else f"{DISPARITIES[measure]} ({unit})"
        lines.append(
            {"panel": panel, " ": label}
            | {name: with_interval(value, spec, scale) for name, value in values.items()}
        )
    note = f"{outcomes.cells['n'].max():,} borrowers, from {outcomes.description}."
    caveat = spread_caveat(outcomes, "mean_spread", *outcomes.groups)
    return Table(
        pd.DataFrame(rows),
        display=pd.DataFrame(lines),
        notes=(note, INTERVALS),
        caveats=(caveat,) if caveat else (),
    )


def equilibrium_decomposition_table(outcomes: Outcomes) -> Table:
    data = decompose_outcomes(outcomes)
    lines = []
    for (ordering, measure), rows in data.groupby(["ordering", "metric"], sort=False):
        unit, _, scale = _unit(str(measure))
        line = {
            "panel": ORDERINGS[str(ordering)],
            "outcome": f"{(MEASURES | DISPARITIES)[str(measure)]} ({unit})",
        }
        shares = {
            f"{STEPS[row['step']]} (%)": with_interval(estimate_of(row), ".0f", 100)
            for row in rows.to_dict("records")
        }
        lines.append(line | {"total_change": scale * rows["total"].iloc[0]} | shares)
    return Table(data, {"total_change": ".3f"}, pd.DataFrame(lines), (INTERVALS,))


def spread_change_figure(offers: Offers, pair: tuple[str, str], groups: Sequence[str]) -> Figure:
    before, after = list(offers.spreads.values())[:2]
    figure, axes = new_figure()
    data = draw_cdfs(axes, after - before, offers.group, groups, "Change in the equilibrium rate (points)")
    axes.legend(loc="upper left")
    return Figure(
        figure,
        data,
        caption=f"Change in equilibrium rates from the {title(pair[0])} to the {title(pair[1])}, by group",
    )


def residual_table(residuals: ResidualSpreads) -> Table:
    display = residuals.summary.rename(columns={"residual_sd": "SD of residual", "spread_sd": "SD of spread"})
    return Table(residuals.summary, {"loans": ",d", "SD of residual": ".3f", "SD of spread": ".3f"}, display)


def residual_figure(residuals: ResidualSpreads) -> Figure:
    figure, axes = new_figure()
    for name, rows in residuals.histogram.groupby("sample", sort=False):
        axes.step(rows["residual"], rows["density"], where="mid", label=name)
    axes.axvline(0, color=GREY, linestyle=":")
    axes.set(xlabel="Spread not explained by the features (points)", ylabel="Density", ylim=(0, None))
    axes.legend()
    return Figure(figure, residuals.histogram)


def curve_table(curve: CurvePrices, mode: Mode) -> Table:
    data = curve.prices[curve.prices["mode"] == mode].drop(columns="mode")
    by_model = {str(model): rows.reset_index(drop=True) for model, rows in data.groupby("model", sort=False)}
    first = next(iter(by_model.values()))
    columns = {
        f"{label}: {title(model)}": rows[column]
        for column, label in (("mean_spread", "Mean"), ("spread_sd", "SD"))
        for model, rows in by_model.items()
    }
    display = pd.DataFrame({"group": first["group"].map(group_label), "loans": first["n"], **columns})
    note = "The best-fitting powers of risk are {:g} and {:g}; 0 stands for the logarithm.".format(
        *curve.powers[mode]
    )
    return Table(data, {"loans": ",d"} | dict.fromkeys(columns, ".3f"), display, (note,))


def modes_table(
    predictions: Predictions,
    found: Decomposition | None,
    curve: CurvePrices | None,
    markets: Mapping[Mode, Outcomes],
) -> Table:
    if predictions.pair[0] in predictions.scores:
        raise NotApplicable("The modes do not differ when existing scores are compared.")
    rows: list[tuple[str, str, Mode, float]] = []
    for mode in MODES:
        winners = winner_table(changes(predictions, predictions.pair, mode), predictions.groups)
        panel = "Winner share (published: training loans count, and a risk of zero is no win)"
        rows += [
            (panel, group_label(row["group"]), mode, row["estimate"]) for row in winners.to_dict("records")
        ]
        if found is not None:
            share = found.share(found.triangulation("auc", mode), "auc").estimate
            rows.append(
                (
                    "Triangulation share (published: fits by group count even if they do worse)",
                    "ROC AUC",
                    mode,
                    share,
                )
            )
        for measure, label in (MEASURES | DISPARITIES).items() if mode in markets else ():
            panel = "Change in equilibrium (published: training loans are priced too)"
            rows.append((panel, label, mode, markets[mode].change(measure)[0]))
        if curve is not None:
            own = curve.prices[
                (curve.prices["mode"] == mode) & (curve.prices["model"] == predictions.pair[1])
            ]
            panel = (
                "Challenger's mean spread on the pricing curve (published: all loans, no upper bound, no "
                "logarithm)"
            )
            rows += [
                (panel, group_label(row["group"]), mode, row["mean_spread"]) for row in own.to_dict("records")
            ]
    merged: dict[tuple[str, str], dict[str, float]] = {}
    for panel, quantity, mode, value in rows:
        merged.setdefault((panel, quantity), dict.fromkeys(MODES, np.nan))[mode] = value
    data = pd.DataFrame(
        [{"panel": panel, "quantity": quantity, **values} for (panel, quantity), values in merged.items()]
    )
    order = {panel: place for place, panel in enumerate(data["panel"].unique())}
    return Table(
        data.sort_values("panel", key=lambda panels: panels.map(order), kind="stable"),
        dict.fromkeys(MODES, ".4f"),
    )
