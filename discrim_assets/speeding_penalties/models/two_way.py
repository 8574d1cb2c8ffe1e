"""The usual regression with unit and period effects, with the errors that fixest and pyfixest give it."""

import numpy as np

from discrim_assets.speeding_penalties.models.fixed_effects import TwoWay, divide
from discrim_assets.speeding_penalties.models.panel import Panel, fit_cells
from discrim_assets.speeding_penalties.models.panel_errors import Contrast
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.wandering import Effect


def coefficients(panel: Panel, terms: np.ndarray) -> dict[int, Contrast]:
    """Of a stack of indicators, by their places. One that the other terms explain is left out."""
    is_seen = panel.exposure > 0
    if panel.is_count:
        fit = fit_cells(panel, is_seen, np.concatenate([panel.controls, terms]), panel.trait_courses)
        others = TwoWay(fit.weights, panel.controls, panel.trait_courses)
        outcome = fit.index
    else:
        others = TwoWay(panel.exposure, panel.controls, panel.trait_courses)
        outcome = others.residuals(panel.values)
    weights = others.weights
    within = np.reshape([others.residuals(term) for term in terms], (len(terms), -1))
    weighted = within * weights.ravel()
    gram = weighted @ within.T
    kept = independent_columns(gram, 1e-9 * np.tensordot(terms, weights, 2))
    if len(kept) < len(terms):
        within, weighted = within[kept], weighted[kept]
    influences = np.dot(np.linalg.inv(gram[np.ix_(kept, kept)]), weighted)
    estimates = influences @ outcome.ravel()
    if panel.is_count:
        residuals = divide(panel.totals - fit.expected, weights)
    else:
        residuals = outcome - np.dot(estimates, within).reshape(weights.shape)
    found = {}
    gaps: dict = {}
    for place, estimate, influence in zip(kept, estimates, influences, strict=True):
        shares = np.einsum("ut,ut->u", weights, terms[place]) * panel.treated_units
        shares = divide(shares, shares.sum())
        influence = influence.reshape(weights.shape)
        found[int(place)] = Contrast(float(estimate), influence, residuals, weights, shares, gaps)
    return found


def policy_coefficient(panel: Panel) -> Contrast | None:
    """None if the effects and controls explain the policy."""
    return coefficients(panel, 1.0 * panel.has_policy[None]).get(0)


def usual_errors(panel: Panel, contrast: Contrast, terms: int = 1) -> Effect:
    """Clustered. The unit effects lie within the clusters, so they cost no degrees of freedom."""
    is_used = panel.rows.sum(axis=1) > 1  # a unit's only row is fitted exactly
    clusters = len(np.unique(panel.clusters[is_used]))
    by_period = panel.rows.sum(axis=0) - panel.rows[~is_used].sum(axis=0)
    rows = by_period.sum()
    periods = np.count_nonzero(by_period)
    slopes = terms + len(panel.controls) + len(panel.adjustment_errors) + len(panel.traits) * (periods - 1)
    spare = rows - periods - slopes
    if spare < 1 or clusters < 2:
        return Effect(contrast.estimate)
    scores = panel.by_cluster(contrast.scores)
    variance = scores @ scores * clusters / (clusters - 1) * (rows - 1) / spare
    return Effect.student(contrast.estimate, np.sqrt(variance), clusters - 1)
