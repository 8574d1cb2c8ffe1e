"""Differences in differences that never take an already treated unit as a comparison.

Unit and period effects are fitted to untreated cells alone, and say what each treated cell would have held
(Gardner 2022; Borusyak, Jaravel and Spiess 2024). For events the fit is Poisson, and the effect is the log of
the events seen over those expected.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from discrim_assets.speeding_penalties.models import panel_errors
from discrim_assets.speeding_penalties.models.panel import Panel, PanelFit, TwoWay, divide, fit_cells
from discrim_assets.speeding_penalties.models.panel_errors import Contrast
from discrim_assets.stats.wandering import PASSING, Effect


def untreated_fit(panel: Panel) -> PanelFit:
    """What every cell would hold without the policy."""
    return fit_cells(panel, panel.is_untreated, panel.controls)


def is_confounded(panel: Panel, fit: PanelFit) -> bool:
    """Whether a control moves in treated cells in a way that untreated ones cannot put a value on."""
    dropped = np.delete(panel.controls, fit.solver.kept, axis=0)
    return any(np.abs(fit.solver.residuals(one)[panel.is_treated]).max() > 1e-4 for one in dropped)


def mean_effect(panel: Panel, fit: PanelFit, is_target: np.ndarray) -> Contrast:
    """How far some cells lie from what was expected of them."""
    expected = fit.expected
    weights = fit.weights
    estimate = np.nan
    for cells in [panel.is_treated & ~is_target, is_target]:
        if not cells.any():
            continue
        seen = np.vdot(panel.totals, cells)
        foreseen = np.vdot(fit.expected, cells)
        if panel.is_count:
            estimate = np.log(seen / foreseen) if seen > 0 else np.nan
            expected = weights = np.where(cells, fit.expected * max(seen, 0.5) / foreseen, expected)
        else:
            estimate = (seen - foreseen) / np.vdot(weights, cells)
            expected = expected + estimate * weights * cells
    target = weights * is_target / np.vdot(weights, is_target)
    influence = target - fit.solver.weights * fit.solver.fitted(target)
    residuals = divide(panel.totals - expected, weights)
    return Contrast(float(estimate), influence, residuals, weights, target.sum(axis=1))


def two_way(panel: Panel, is_clustered: bool) -> Effect:
    """The policy's coefficient beside unit and period effects. Errors count every effect as a parameter."""
    is_seen = panel.exposure > 0
    policy = panel.has_policy.astype(float)
    if panel.is_count:
        fit = fit_cells(panel, is_seen, np.concatenate([panel.controls, policy[None]]))
        others = TwoWay(fit.weights, panel.controls)
        outcome = fit.index
        misses = panel.totals - fit.expected
    else:
        others = fit_cells(panel, is_seen, panel.controls).solver
        outcome = others.residuals(panel.values)
    within = others.residuals(policy)
    information = np.vdot(within * others.weights, within)
    if not information > 1e-9 * np.vdot(policy, others.weights):
        return Effect()
    estimate = float(np.vdot(within * others.weights, outcome) / information)
    if not panel.is_count:
        misses = others.weights * (outcome - estimate * within)
    units = is_seen.any(axis=1).sum()
    spare = is_seen.sum() - units - is_seen.any(axis=0).sum() - len(others.kept)
    if not is_clustered or spare < 1:
        return Effect(estimate)
    scores = np.einsum("ut,ut->u", within, misses) / information
    variance = scores @ scores * units / (units - 1) * (is_seen.sum() - 1) / spare
    return Effect.student(estimate, np.sqrt(variance), units - 1)


def earlier_trend(panel: Panel, fit: PanelFit, effect: Contrast) -> tuple[Effect, float]:
    """How much faster, per year, treated units were moving before the policy.

    Also returns the number of years' worth of that which would pass for an effect if it went on.
    """
    clock = panel.treated_units[:, None] * panel.years
    if len(panel.cohorts) > 1 and not panel.comparison_units.any():
        # Everyone is treated in the end, so the question is whether earlier adopters moved differently.
        is_early = panel.starts < np.median(np.unique(panel.starts[panel.treated_units]))
        clock = clock * is_early[:, None]
    solver = TwoWay(_precisions(fit, effect), panel.controls) if panel.is_count else fit.solver
    within = solver.residuals(clock)
    weighted = within * solver.weights
    information = np.vdot(weighted, within)
    if not information > 1e-9 * np.vdot(clock**2, solver.weights):
        return Effect(), np.nan
    slope = float(np.vdot(weighted, effect.residuals) / information)
    shares = (weighted * within).sum(axis=1) * clock.any(axis=1)
    residuals = solver.residuals(effect.residuals) if panel.is_count else effect.residuals
    residuals = (residuals - slope * within) * panel.is_untreated
    contrast = Contrast(slope, weighted / information, residuals, fit.solver.weights, shares / shares.sum())
    years = float(np.vdot(effect.influence, clock))
    if panel_errors.can_cluster(panel, replace(effect, shares=contrast.shares)):
        return panel_errors.clustered(panel, contrast), years
    # For a few units the question is whether these ones drifted apart, so only passing shocks are chance.
    return panel_errors.from_time(panel, contrast, PASSING), years


def _precisions(fit: PanelFit, effect: Contrast) -> np.ndarray:
    """Shocks do not average out in a large unit, so weighting by events would waste the smaller ones."""
    expected = fit.solver.weights
    pearson = np.vdot(expected, effect.residuals**2)
    excess = max(pearson - np.count_nonzero(expected), 0) / expected.sum()
    return expected / (1 + excess * expected)


def event_study(panel: Panel, fit: PanelFit, reach: int) -> Iterator[tuple[int, int, Effect]]:
    """Periods since the policy, the units seen then, and their effect. The ends gather all beyond them.

    The first period under the policy is 1, and the last before it is −1.
    """
    since = np.arange(len(panel.dates)) - panel.starts[:, None]
    since = np.clip(since + (since >= 0), -reach, reach)
    is_used = panel.treated_units[:, None] & (panel.is_treated | panel.is_untreated)
    for step in np.unique(since[is_used]):
        is_target = is_used & (since == step)
        contrast = mean_effect(panel, fit, is_target)
        effect = panel_errors.judge(panel, contrast) if np.isfinite(contrast.estimate) else Effect()
        yield int(step), int(is_target.any(axis=1).sum()), effect
