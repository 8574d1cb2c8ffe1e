"""Acceptance and rates in equilibrium, and observed pricing."""

import pandas as pd

from discrim_assets.mortgage_credit.data.sample import Sample
from discrim_assets.mortgage_credit.data.selection import plotted_groups
from discrim_assets.mortgage_credit.estimands import DISPARITIES, heading, title
from discrim_assets.mortgage_credit.exhibits.cells import INTERVALS, group_label, with_interval
from discrim_assets.mortgage_credit.exhibits.winners import draw_cdfs
from discrim_assets.mortgage_credit.models.decomposition import ORDERINGS, STEPS
from discrim_assets.mortgage_credit.models.market import (
    MEASURES,
    Offers,
    Outcomes,
    change,
    decompose_outcomes,
    level,
    spread_caveat,
)
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.pricing import CurvePrices, ResidualSpreads
from discrim_assets.mortgage_credit.results.estimates import estimate_of
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import GREY, Figure, Table, new_figure


def _unit(measure: str) -> tuple[str, str, int]:
    """A measure's unit, format and scale."""
    return (
        ("%", ".1f", 100)
        if measure in ("acceptance_rate", "acceptance_cross_group_sd")
        else ("points", ".3f", 1)
    )


@exhibit("table_7", "Table 7")
def equilibrium_table(predictions: Predictions, outcomes: Outcomes) -> Table:
    """Acceptance and rates in equilibrium.

    Both models see the spread but not the group. Spreads are among accepted borrowers, whose mix changes with
    the model. Sampling noise alone makes a cross-group SD positive.
    """
    rows = []
    lines = []
    for cell in outcomes.cells.to_dict("records"):
        measure = cell["measure"]
        group = cell["group"] if isinstance(cell["group"], str) else None
        unit, spec, scale = _unit(measure)
        values = {
            heading(kind): level(outcomes, model, measure, group)
            for kind, model in zip(predictions.pair, outcomes.models, strict=False)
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


@exhibit("table_ia4", "Table IA.4", "appendix")
def equilibrium_decomposition_table(outcomes: Outcomes) -> Table:
    """Where the equilibrium's changes come from.

    The total runs from the baseline without the group to the challenger with it. A share marked n/a is
    meaningless, because the total is not clearly different from zero.
    """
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


@exhibit("figure_ia5", "Figure IA.5", "appendix")
def spread_change_figure(sample: Sample, predictions: Predictions, offers: Offers) -> Figure:
    """Change in equilibrium rates, by group.

    Only borrowers accepted under both models are shown. Those left of zero pay less.
    """
    pair = predictions.pair
    groups = plotted_groups(sample)
    before, after = list(offers.spreads.values())[:2]
    figure, axes = new_figure()
    data = draw_cdfs(axes, after - before, offers.group, groups, "Change in the equilibrium rate (points)")
    axes.legend(loc="upper left")
    return Figure(
        figure,
        data,
        caption=f"Change in equilibrium rates from the {title(pair[0])} to the {title(pair[1])}, by group",
    )


@exhibit("table_ia3", "Table IA.3", "appendix")
def residual_table(residuals: ResidualSpreads) -> Table:
    """Variation in spreads that the features leave unexplained, in points.

    A smaller residual leaves less room for information that the lender had and the data lack.
    """
    display = residuals.summary.rename(columns={"residual_sd": "SD of residual", "spread_sd": "SD of spread"})
    return Table(residuals.summary, {"loans": ",d", "SD of residual": ".3f", "SD of spread": ".3f"}, display)


@exhibit("figure_ia4", "Figure IA.4", "appendix")
def residual_figure(residuals: ResidualSpreads) -> Figure:
    """The distribution of spreads that the features leave unexplained.

    The wider it is, the more the lender priced on something that the data lack.
    """
    figure, axes = new_figure()
    for name, rows in residuals.histogram.groupby("sample", sort=False):
        axes.step(rows["residual"], rows["density"], where="mid", label=name)
    axes.axvline(0, color=GREY, linestyle=":")
    axes.set(
        xlabel="Spread not explained by the features (points)",
        ylabel="Share of loans per point of spread",
        ylim=(0, None),
    )
    axes.legend()
    return Figure(figure, residuals.histogram)


@exhibit("table_ia5", "Table IA.5", "appendix")
def curve_table(curve: CurvePrices) -> Table:
    """Spreads in points if today's pricing curve were applied to each model's risks.

    The curve is fitted to observed spreads and the baseline's risks. It needs no model of lenders.
    """
    data = curve.prices
    by_model = {str(model): rows.reset_index(drop=True) for model, rows in data.groupby("model", sort=False)}
    first = next(iter(by_model.values()))
    columns = {
        f"{label}: {title(model)}": rows[column]
        for column, label in (("mean_spread", "Mean"), ("spread_sd", "SD"))
        for model, rows in by_model.items()
    }
    display = pd.DataFrame({"group": first["group"].map(group_label), "loans": first["n"], **columns})
    note = "The best-fitting powers of risk are {:g} and {:g}; 0 stands for the logarithm.".format(
        *curve.powers
    )
    return Table(data, {"loans": ",d"} | dict.fromkeys(columns, ".3f"), display, (note,))
