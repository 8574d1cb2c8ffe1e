"""Differences in differences that never take a cell under the policy as a comparison.

Unit and period effects are fitted to untreated cells alone, and say what each treated cell would have held
(Gardner 2022; Borusyak, Jaravel and Spiess 2024). For events the fit is Poisson, and the effect is the log of
the events seen over those expected.
"""

import numpy as np

from discrim_assets.speeding_penalties.models import panel_errors
from discrim_assets.speeding_penalties.models.fixed_effects import TwoWay, divide
from discrim_assets.speeding_penalties.models.panel import Panel, PanelFit, fit_cells
from discrim_assets.speeding_penalties.models.panel_errors import Contrast
from discrim_assets.stats.wandering import PASSING, Effect


def untreated_fit(panel: Panel) -> PanelFit:
    """What every cell would hold without the policy."""
    return fit_cells(panel, panel.is_untreated, panel.controls, panel.courses)


def is_confounded(panel: Panel, fit: PanelFit) -> bool:
    """Whether a control moves in treated cells in a way that untreated ones cannot put a value on."""
    dropped = np.delete(panel.controls, fit.solver.kept, axis=0)
    return any(np.abs(fit.solver.residuals(one)[panel.is_treated]).max() > 1e-4 for one in dropped)


def mean_effect(panel: Panel, fit: PanelFit) -> Contrast:
    """How far the treated cells lie from what was expected of them."""
    cells = panel.is_treated
    if panel.is_count:
        ratio = np.vdot(panel.totals, cells) / np.vdot(fit.expected, cells)
        estimate = np.log(ratio)
        weights = np.where(cells, fit.expected * ratio, fit.expected)
        target = weights * cells
        residuals = divide(panel.totals - weights, weights)
    else:
        weights = fit.weights
        target = weights * cells
        residuals = panel.values - fit.index
        estimate = np.vdot(target, residuals) / target.sum()
        np.subtract(residuals, estimate, out=residuals, where=cells)
        residuals *= weights > 0
    influence, shares = imputed_influence(fit, target)
    return Contrast(float(estimate), influence, residuals, weights, shares)


def imputed_influence(fit: PanelFit, target: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's part in a weighted mean of treated cells less their predictions, and each unit's share."""
    shares = target.sum(axis=1)
    influence = fit.solver.fitted(target)
    influence *= fit.solver.weights
    influence -= target
    influence /= -shares.sum()
    return influence, shares / shares.sum()


def earlier_trend(panel: Panel, fit: PanelFit, effect: Contrast) -> Effect | None:
    """How much faster, per year, treated units were moving without the policy. None if too few dates tell."""
    is_drifting = _drifting_units(panel)
    clock = np.outer(is_drifting, panel.years)
    solver = TwoWay(_precisions(fit, effect), panel.controls, panel.courses) if panel.is_count else fit.solver
    within = solver.residuals(clock)
    influence = within * solver.weights
    information = np.vdot(influence, within)
    if not information > 1e-9 * (is_drifting @ solver.weights @ panel.years**2):
        return None
    influence /= information
    slope = float(np.vdot(influence, effect.residuals))
    residuals = solver.residuals(effect.residuals) if panel.is_count else effect.residuals
    leverage = influence[is_drifting] * within[is_drifting]
    shares = np.zeros(len(clock))
    shares[is_drifting] = leverage.sum(axis=1) / leverage.sum()
    within *= -slope
    contrast = Contrast(slope, influence, np.add(within, residuals, out=within), fit.solver.weights, shares)
    others = panel.is_untreated & ~is_drifting[:, None]
    if panel_errors.can_cluster(panel, contrast, leverage.sum(axis=0), others):
        return panel_errors.clustered(panel, contrast)
    # For a few units the question is whether these ones drifted apart, so only passing shocks are chance.
    found = panel_errors.from_time(panel, contrast, PASSING)
    return found if found.margin > 0 else panel_errors.from_placebos(panel, contrast)


def _drifting_units(panel: Panel) -> np.ndarray:
    """The treated units. If all are treated in the end, the question is whether earlier adopters drifted."""
    if len(panel.cohorts) == 1 or panel.comparison_units.any():
        return panel.treated_units
    return panel.treated_units & (panel.starts < np.median(np.unique(panel.starts[panel.treated_units])))


def years_of_drift(panel: Panel, contrast: Contrast) -> float:
    """How many years' worth of a difference in trends would pass for an effect."""
    return float(_drifting_units(panel) @ contrast.influence @ panel.years)


def _precisions(fit: PanelFit, effect: Contrast) -> np.ndarray:
    """Shocks do not average out in a large unit, so weighting by events would waste the smaller ones."""
    expected = fit.solver.weights
    pearson = np.vdot(expected, effect.residuals**2)
    excess = max(pearson - np.count_nonzero(expected), 0) / expected.sum()
    return expected / (1 + excess * expected)
