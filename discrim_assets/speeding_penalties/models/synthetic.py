"""Synthetic differences in differences (Arkhangelsky, Athey, Hirshberg, Imbens and Wager 2021).

Comparison units are weighted so that they ran parallel to the treated ones before the policy, and earlier
periods so that they resemble the later ones. Each cohort gets its own weights.
"""

from dataclasses import dataclass

import numpy as np

from discrim_assets.speeding_penalties.models import panel_errors
from discrim_assets.speeding_penalties.models.panel import Panel, PanelFit
from discrim_assets.speeding_penalties.models.panel_errors import FEWEST_UNITS, Contrast
from discrim_assets.stats.wandering import Effect

_FEWEST_EARLIER_PERIODS = 4
_MOST_DONORS = 100
_MOST_PLACEBOS = 40
_FEWEST_EVENTS = 5  # in the average cell, for its logarithm to mean much


@dataclass(frozen=True)
class Synthetic:
    """`without` is each treated unit's rate or amount had there been no policy, and NaN where unknown.

    `slope` is the gap's earlier trend per year, and `years` of it would pass for an effect if it went on.
    """

    effect: Effect
    without: np.ndarray
    slope: float
    years: float


def synthetic_comparison(panel: Panel, fit: PanelFit, effect: Contrast) -> Synthetic | None:
    """None unless every treated unit, and five that never are, have a whole series."""
    is_seen = panel.is_treated | panel.is_untreated
    donors = np.flatnonzero(panel.is_untreated.all(axis=1))
    values = panel.values
    if panel.is_count:
        is_busy = panel.totals.mean(axis=1) >= _FEWEST_EVENTS
        if not is_busy[panel.treated_units].all():
            return None
        donors = donors[is_busy[donors]]
        values = np.log((panel.totals + 0.5) / np.where(panel.exposure > 0, panel.exposure, 1))
    if len(donors) < FEWEST_UNITS:
        return None
    explained = np.zeros_like(values)
    if len(fit.solver.kept):
        slopes = fit.solver.slopes(fit.solver.weights * fit.index)
        explained = np.tensordot(slopes, panel.controls[fit.solver.kept], 1)
    values = values - explained

    influence = np.zeros_like(values)
    residuals = np.zeros_like(values)
    without = np.full_like(values, np.nan)
    drift = 0.0
    years = 0.0
    over_time = []
    placebos = []
    is_few = not panel_errors.are_many(effect.shares)
    for members in panel.cohorts:
        start = panel.starts[members[0]]
        is_used = is_seen[members].all(axis=0)
        if is_used[:start].sum() < _FEWEST_EARLIER_PERIODS or (is_seen[members] != is_used).any():
            return None
        share = effect.shares[members].sum()
        mix = effect.shares[members] / share
        pool = values[donors][:, is_used]
        earlier = int(is_used[:start].sum())
        own = mix @ values[members][:, is_used]
        unit_weights, used_weights = _weights(own, pool, earlier, len(members))
        time_weights = np.zeros(len(is_used))
        time_weights[is_used] = share * used_weights
        influence[members] += np.outer(mix, time_weights)
        influence[donors] -= np.outer(unit_weights, time_weights)

        comparison = unit_weights @ values[donors]
        gaps = values[members] - comparison
        levels = gaps[:, is_used][:, :earlier] @ -used_weights[:earlier]
        without[members] = np.where(is_used, comparison + levels[:, None] + explained[members], np.nan)
        residuals[members] = gaps - levels[:, None]
        gap = mix @ gaps
        slope = np.polyfit(panel.years[is_used][:earlier], gap[is_used][:earlier], 1)[0]
        drift += slope * (time_weights @ panel.years)
        years += time_weights @ panel.years
        over_time.append(
            panel_errors.gap_error(panel, members, gap, time_weights, is_used, np.ones(is_used.sum()))
        )
        if is_few:
            sizes = effect.weights[:, :start].mean(axis=1)
            tried, squares = _placebo_squares(pool, earlier)
            for unit in members:
                variance = panel_errors.variance_at_size(squares, sizes[donors[tried]], sizes[unit])
                placebos.append(effect.shares[unit] ** 2 * variance)

    estimate = float(np.vdot(influence, values))
    if is_few:
        across = Effect.student(estimate, np.sqrt(sum(placebos)), min(len(donors), _MOST_PLACEBOS) - 1)
    else:
        residuals -= estimate * panel.is_treated
        residuals[donors] = values[donors] - values[donors].mean(axis=0)
        across = panel_errors.clustered(
            panel, Contrast(estimate, influence, residuals, effect.weights, effect.shares)
        )
    error, margin = np.linalg.norm([(part.std_error, part.margin) for part in over_time], axis=0)
    found = panel_errors.widest(across, panel_errors.with_margin(estimate, error, margin))
    return Synthetic(found, np.exp(without) if panel.is_count else without, drift / years, years)


def _weights(own: np.ndarray, pool: np.ndarray, earlier: int, treated: int) -> tuple[np.ndarray, np.ndarray]:
    """The donors' weights, and each period's weight in the contrast: negative before the policy."""
    later = pool.shape[1] - earlier
    noise = max(np.diff(pool[:, :earlier]).std(ddof=1), 1e-12)
    nearest = np.argsort((pool[:, :earlier] - own[:earlier]).var(axis=1), kind="stable")[:_MOST_DONORS]
    near = pool[nearest] / noise
    unit_weights = np.zeros(len(pool))
    unit_weights[nearest] = _simplex(near[:, :earlier].T, own[:earlier] / noise, (treated * later) ** 0.25)
    time_weights = _simplex(near[:, :earlier], near[:, earlier:].mean(axis=1), 1e-6)
    return unit_weights, np.concatenate([-time_weights, np.full(later, 1 / later)])


def _simplex(columns: np.ndarray, target: np.ndarray, penalty: float) -> np.ndarray:
    """The weights, at least zero and summing to one, that best fit `target` up to a constant."""
    from scipy.optimize import nnls

    misses = columns - target[:, None]
    count = columns.shape[1]
    system = np.vstack([misses - misses.mean(axis=0), penalty * np.sqrt(len(target)) * np.eye(count)])
    # The loss is homogeneous in the weights, so a soft constraint on their sum gives the exact direction.
    system = np.vstack([system / np.linalg.norm(system, axis=0).mean(), np.ones(count)])
    weights = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=100 * count)[0]
    return weights / weights.sum()


def _placebo_squares(pool: np.ndarray, earlier: int) -> tuple[np.ndarray, np.ndarray]:
    """The donors tried, and the squared effect found when each is taken as treated."""
    tried = np.unique(np.linspace(0, len(pool) - 1, _MOST_PLACEBOS).round().astype(int))
    effects = []
    for place in tried:
        others = np.delete(pool, place, axis=0)
        unit_weights, time_weights = _weights(pool[place], others, earlier, 1)
        effects.append((pool[place] - unit_weights @ others) @ time_weights)
    return tried, np.square(effects)
