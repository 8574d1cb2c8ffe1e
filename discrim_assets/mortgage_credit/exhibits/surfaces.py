"""Predicted risk over two features, drawn on where each group's borrowers are."""

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import Sample, fewest_shown
from discrim_assets.mortgage_credit.data.selection import minority_groups
from discrim_assets.mortgage_credit.estimands import heading
from discrim_assets.mortgage_credit.models.fitting import Fitted
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.screening import Screening, key_features
from discrim_assets.mortgage_credit.study import COMPARISON, MortgageStudy
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, new_figure

_POINTS = 50
_CELLS = 9
_ROUND_RISKS = np.array(
    [0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 1, 1.5, 2, 3, 5, 7, 10, 15, 20, 25, 30, 35, 40, 45, 50, 60, 70, 80]
)


def example_loan(sample: Sample, loans: pd.DataFrame) -> dict[str, float | str]:
    """The layout's example, or else each feature's median or commonest label."""
    typical = {
        f.column: loans[f.column].value_counts().idxmax()
        if f.is_label
        else loans[f.column].quantile(0.5, "lower")
        for f in sample.loans.features
        if loans[f.column].notna().any()
    }
    fixed = sample.loans.conventions.example_loan
    return dict.fromkeys((f.column for f in sample.loans.features), np.nan) | typical | fixed


def _levels(risk: np.ndarray) -> np.ndarray:
    low, high = np.quantile(risk, [0.02, 0.98])
    levels = _ROUND_RISKS[(low < _ROUND_RISKS) & (high > _ROUND_RISKS)]
    if len(levels) < 3 and high - low > 1e-6:
        levels = np.unique([float(f"{level:.3g}") for level in np.linspace(low, high, 5)[1:-1]])
    return levels[:: max(1, -(-len(levels) // 5))]


@exhibit("figure_4", "Figure 4", needs=[*COMPARISON])
def surface_figure(
    study: MortgageStudy,
    sample: Sample,
    screening: Screening,
    predictions: Predictions,
    logit: Fitted | None,
    nonlinear_logit: Fitted | None,
    random_forest: Fitted | None,
    boosted_trees: Fitted | None,
) -> Figure:
    """Predicted risk over two features, and where two groups' borrowers are.

    Lines join equal predicted risk, and are the same for both groups. Shading is each group's density.
    """
    fits = [
        fit
        for fit in (logit, nonlinear_logit, random_forest, boosted_trees)
        if fit and fit.name in predictions.pair
    ]
    named = study.options.key_features or tuple(sample.loans.conventions.mapped) or None
    minorities = minority_groups(sample, study.options.minority_groups)
    across_and_up = key_features(sample, screening, named)[::-1]
    if len(across_and_up) < 2:
        raise NotApplicable("A map of risk needs two features that are amounts.")
    loans = sample.load_inputs()
    fewest = fewest_shown(sample.groups)
    conventions = sample.loans.conventions
    x, y = across_and_up
    x_label, y_label = (conventions.units.get(f.column, f.name) for f in (x, y))
    ranges = [
        conventions.mapped.get(f.column) or tuple(loans[f.column].quantile([0.02, 0.98])) for f in (x, y)
    ]
    if not all(low < high for low, high in ranges):
        raise NotApplicable("A key feature hardly varies. Choose others with [options] key_features.")
    mesh = np.meshgrid(*(np.linspace(low, high, _POINTS) for low, high in ranges))
    grid = pd.DataFrame(example_loan(sample, loans) | {x.column: mesh[0].ravel(), y.column: mesh[1].ravel()})
    sizes = loans["group"].value_counts()
    others = [group for group in minorities if group != sample.groups.reference] or list(sample.groups.others)
    usual = [group for group in conventions.minorities if group in others]
    other = usual[0] if usual else max(others, key=lambda group: sizes[group])
    figure, panels = new_figure(2, 2, size=(8.5, 7), sharex=True, sharey=True)
    risks = [100 * fit.model.predict(grid).reshape(_POINTS, _POINTS) for fit in fits]
    frames = [
        pd.DataFrame(
            {"layer": fit.name, "x": mesh[0].ravel(), "y": mesh[1].ravel(), "value": risk.ravel() / 100}
        )
        for fit, risk in zip(fits, risks, strict=True)
    ]
    for row, group in zip(panels, (sample.groups.reference, other), strict=True):
        own = loans.loc[loans["group"] == group, [x.column, y.column]].dropna()
        counts, across, up = np.histogram2d(own[x.column], own[y.column], _CELLS, ranges)
        shares = np.where(counts >= fewest, counts, 0).T / max(counts.sum(), 1)
        centres = np.meshgrid((across[1:] + across[:-1]) / 2, (up[1:] + up[:-1]) / 2)
        frames.append(
            pd.DataFrame(
                {
                    "layer": f"share of {group}",
                    "x": centres[0].ravel(),
                    "y": centres[1].ravel(),
                    "value": shares.ravel(),
                }
            )
        )
        for axes, fit, risk in zip(row, fits, risks, strict=True):
            shading = axes.pcolormesh(
                across, up, 100 * shares, cmap="Blues", vmin=0, vmax=max(140 * shares.max(), 1e-3)
            )
            if len(levels := _levels(risk)):
                lines = axes.contour(*mesh, risk, levels, colors="#7A2E00", linewidths=0.9)
                axes.clabel(lines, fmt=lambda level: f"{level:g}%", fontsize=7.5)
            axes.set(title=f"{heading(fit.kind)}; {group}", xlabel=x_label, ylabel=y_label)
            axes.label_outer()
        figure.colorbar(shading, ax=row, label="Share of the group (%)", shrink=0.85)
    held = conventions.example_note
    return Figure(figure, pd.concat(frames), (held, f"Cells of under {fewest} borrowers are left blank."))
