"""The effect by time since the policy began, under each model, with the covariance of those estimates.

The first period under the policy is 1, and the last before it is −1. The ends gather all beyond them.
"""

from collections.abc import Iterator
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.speeding_penalties.models import differences, panel_errors, two_way
from discrim_assets.speeding_penalties.models.fixed_effects import divide
from discrim_assets.speeding_penalties.models.panel import Panel, PanelFit
from discrim_assets.speeding_penalties.models.panel_errors import FEWEST_UNITS, Contrast
from discrim_assets.speeding_penalties.models.synthetic import Synthetic
from discrim_assets.stats.wandering import Effect

COVARIANCE = "covariance_"


@dataclass(frozen=True)
class Point:
    """`draws` are independent parts of its error. `weight` is its part in the effect, if under the policy."""

    step: int
    effect: Effect
    draws: np.ndarray
    weight: float


class Clock:
    """Each cell's periods since the policy was last switched on, or until it next is. Zero is neither."""

    def __init__(self, panel: Panel, reach: int) -> None:
        periods = np.arange(len(panel.dates))
        is_on = panel.has_policy
        # A cell without rows continues what came before it.
        last_seen = np.maximum.accumulate(np.where(panel.rows > 0, periods, 0), axis=1)
        is_on = np.take_along_axis(is_on, last_seen, axis=1)
        since = periods - np.maximum.accumulate(np.where(is_on, -1, periods), axis=1)
        next_on = np.minimum.accumulate(np.where(is_on, periods, np.inf)[:, ::-1], axis=1)[:, ::-1]
        is_earlier = panel.is_untreated & panel.treated_units[:, None] & np.isfinite(next_on)
        self.whole = np.where(panel.is_treated, since, np.where(is_earlier, periods - next_on, 0)).astype(int)
        self.rows = panel.rows
        self.steps = np.clip(self.whole, -reach, reach)
        present = np.unique(self.steps)
        self.leads = present[present < 0].tolist()
        self.lags = present[present > 0].tolist()


def imputed_lags(panel: Panel, fit: PanelFit, effect: Contrast, clock: Clock) -> Iterator[Point]:
    """Each step's cells against what untreated cells predict of them."""
    steps = np.maximum(clock.steps, 0)
    seen, foreseen, weights = (
        np.bincount(steps.ravel(), one.ravel()) for one in (panel.totals, fit.expected, fit.weights)
    )
    if panel.is_count:
        ratios = divide(np.maximum(seen, 0.5), foreseen)
        estimates = np.log(ratios, out=np.full(len(seen), np.nan), where=(seen > 0) & (ratios > 0))
        ratios[0] = 1
        expected = precisions = fit.expected * ratios[steps]
    else:
        estimates = divide(seen - foreseen, weights)
        estimates[0] = 0
        precisions = fit.weights
        expected = fit.expected + estimates[steps] * precisions
    # A few units' own steps would leave no residuals, so they keep those of the mean effect.
    if panel_errors.can_cluster(panel, effect):
        effect = Contrast(
            np.nan, effect.influence, divide(panel.totals - expected, precisions), precisions, effect.shares
        )
    for step in clock.lags:
        if np.isfinite(estimates[step]):
            influence, shares = differences.imputed_influence(fit, effect.weights * (steps == step))
            contrast = replace(effect, estimate=estimates[step], influence=influence, shares=shares)
            yield _point(panel, contrast, clock, step, weights[step])


def imputed_leads(panel: Panel, fit: PanelFit, effect: Contrast, clock: Clock) -> Iterator[Point]:
    """From a regression of the untreated cells on the steps, centred on their mean.

    The mean residual of each step would understate it, since the period effects were fitted to those cells.
    """
    if len(clock.leads) < 2:
        return
    weights = fit.solver.weights
    places = np.maximum(-clock.steps, 0).ravel()
    chosen = [-step for step in clock.leads]
    within = np.array([fit.solver.residuals(1.0 * (clock.steps == step)).ravel() for step in clock.leads])
    weighted = within * weights.ravel()
    sizes = np.bincount(places, weights.ravel())[chosen]
    scale = np.sqrt(np.outer(sizes, sizes))
    values, vectors = np.linalg.eigh(weighted @ within.T / scale)
    is_known = values > 1e-7
    inverse = (vectors[:, is_known] / values[is_known]) @ vectors[:, is_known].T / scale
    slopes = inverse @ (weighted @ effect.residuals.ravel())
    if panel_errors.can_cluster(panel, effect):
        effect = replace(
            effect, residuals=effect.residuals - (slopes @ within).reshape(weights.shape), gaps={}
        )
    centring = np.eye(len(sizes)) - sizes / sizes.sum()
    for step, estimate, row in zip(clock.leads, centring @ slopes, centring @ inverse, strict=True):
        if row.any():
            shares = np.einsum("ut,ut->u", weights, clock.steps == step)
            influence = (row @ weighted).reshape(weights.shape)
            contrast = replace(effect, estimate=estimate, influence=influence, shares=shares / shares.sum())
            yield _point(panel, contrast, clock, step, 0)


def two_way_points(panel: Panel, clock: Clock) -> Iterator[Point]:
    """The usual regression on the steps, with the last one before the policy as its base."""
    steps = [*clock.leads[:-1], *clock.lags]
    is_unused = panel.has_policy & ~panel.is_treated
    terms = np.array([*(clock.steps == step for step in steps), is_unused], dtype=float)
    is_clustered = None
    for place, contrast in two_way.coefficients(panel, terms).items():
        if place == len(steps):
            continue
        step = steps[place]
        weight = np.vdot(contrast.weights, terms[place]) if step > 0 else 0
        point = _point(panel, contrast, clock, step, weight)
        is_clustered = _can_cluster(panel, contrast, clock, step)
        yield (
            replace(point, effect=two_way.usual_errors(panel, contrast, len(steps)))
            if is_clustered
            else point
        )
    if clock.leads and is_clustered is not None:
        yield Point(clock.leads[-1], Effect(0, 0), np.zeros_like(point.draws), 0)


def synthetic_points(synthetic: Synthetic, clock: Clock) -> Iterator[Point]:
    """The treated units' departures from their synthetic comparisons."""
    for step in (*clock.leads, *clock.lags):
        cells = clock.steps == step
        contrast = synthetic.contrast(cells)
        weight = np.sum(synthetic.cell_weights * cells) if step > 0 else 0
        yield Point(step, synthetic.across_units(cells, contrast), synthetic.draws(cells, contrast), weight)


def _can_cluster(panel: Panel, contrast: Contrast, clock: Clock, step: int) -> bool:
    is_own = clock.steps == step
    reliance = np.einsum("ut,ut->t", contrast.weights, is_own)
    return panel_errors.can_cluster(panel, contrast, reliance, panel.is_untreated & ~is_own)


def _point(panel: Panel, contrast: Contrast, clock: Clock, step: int, weight: float) -> Point:
    effect = panel_errors.judge(panel, contrast, _can_cluster(panel, contrast, clock, step))
    return Point(step, effect, _draws(panel, contrast), weight)


def _draws(panel: Panel, contrast: Contrast) -> np.ndarray:
    """The clusters' scores; for a few, the placebos' contrasts; and failing those, independent cells."""
    treated, others = (
        panel_errors.count_clusters(panel, one) for one in (panel.treated_units, ~panel.treated_units)
    )
    if treated >= FEWEST_UNITS and treated + others >= 2 * FEWEST_UNITS:
        return panel.by_cluster(contrast.scores)
    if others < FEWEST_UNITS:
        return (contrast.influence * np.sqrt(divide(np.ones(1), contrast.weights))).ravel()
    own = panel.by_cluster(contrast.influence * panel.treated_units[:, None])
    paths = (contrast.residuals * panel.is_untreated)[~panel.treated_units]
    return (paths @ own[np.unique(panel.clusters[panel.treated_units])].T).ravel()


def covariance_column(step: int) -> str:
    """The column that holds each step's covariance with this one."""
    return f"{COVARIANCE}{'before' if step < 0 else 'after'}_{abs(step)}"


def step_table(points: list[Point], clock: Clock) -> pd.DataFrame:
    """A row for each step, with a column of covariances for each: the draws' correlations times the errors.

    `length` is how many periods its cells lie from the policy's start on average, and `span` how many
    distinct steps it gathers.
    """
    points = sorted(points, key=lambda point: point.step)
    rows = []
    for point in points:
        cells = clock.steps == point.step
        whole = clock.whole[cells]
        facts = {"units": cells.any(axis=1).sum(), "n": clock.rows[cells].sum(), "weight": point.weight}
        facts |= {"length": whole.mean(), "span": np.ptp(whole) + 1}
        rows.append({"period": point.step, **facts, **asdict(point.effect)})
    table = pd.DataFrame(rows)
    draws = np.array([point.draws for point in points])
    scaled = draws * divide(table["std_error"].to_numpy(), np.linalg.norm(draws, axis=1))[:, None]
    names = [covariance_column(step) for step in table["period"]]
    return pd.concat([table, pd.DataFrame(scaled @ scaled.T, columns=names)], axis=1)
