"""Units that were chosen for their record, and would have drifted back towards the rest in any case.

A difference in differences takes all of an earlier gap to be lasting. Regressing each unit's later figure on
its earlier ones takes only as much to last as does among the units at large.
"""

import numpy as np
from scipy import special

from discrim_assets.speeding_penalties.models.fixed_effects import divide
from discrim_assets.speeding_penalties.models.panel import Panel, PanelFit
from discrim_assets.speeding_penalties.models.panel_errors import FEWEST_UNITS, Contrast, are_many
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.wandering import Effect

_STEADYING_EVENTS = 5  # added to a unit's earlier count in its weight, so that a lucky zero does not dominate
_UNUSUAL = float(special.ndtri(0.95))


def _earlier(panel: Panel, members: np.ndarray, is_recent: bool = False) -> np.ndarray:
    """The periods before the policy, or the last third of them."""
    is_seen = panel.is_untreated[members].any(axis=0)
    earlier = 1.0 * (is_seen & (np.arange(len(is_seen)) < panel.starts[members[0]]))
    return earlier * (np.cumsum(earlier) > 2 * earlier.sum() // 3) if is_recent else earlier


def standing(panel: Panel) -> int:
    """1 if the treated units had about the highest earlier figures, −1 if the lowest, and otherwise 0.

    Places that merely differ are told from chosen ones by their mean rank, which must lie in an outer quarter
    and beyond chance. They may have been chosen by their rate or their count, lately or in all.
    """
    is_other = ~panel.has_policy.any(axis=1)
    for is_recent in (False, True):
        periods = np.column_stack([_earlier(panel, members, is_recent) for members in panel.cohorts])
        totals = panel.totals @ periods
        exposure = panel.exposure @ periods
        for figures in (divide(totals, exposure), *([totals] if panel.is_count else [])):
            by_cohort = zip(panel.cohorts, figures.T, exposure.T > 0, strict=True)
            ranks = [_ranks(own[units][seen[units]], own[is_other & seen]) for units, own, seen in by_cohort]
            excess, variance, count = np.sum(ranks, axis=0)
            if abs(excess) > max(_UNUSUAL * np.sqrt(variance), count / 4):
                return int(np.sign(excess))
    return 0


def _ranks(own: np.ndarray, others: np.ndarray) -> tuple[float, float, int]:
    """How far their ranks among the others add up beyond the middle, its variance, and their number."""
    if len(others) < FEWEST_UNITS:
        return 0, 0, 0
    others = np.sort(others)
    below = (np.searchsorted(others, own, "left") + np.searchsorted(others, own, "right")) / 2
    variance = len(own) * (len(own) + len(others) + 1) / (12 * len(others))  # Mann and Whitney's
    return float(np.sum(below / len(others) - 0.5)), variance, len(own)


class Records:
    """Each unit's rates or amounts, freed of the periods' effects and the controls."""

    def __init__(self, panel: Panel, fit: PanelFit, effect: Contrast) -> None:
        self._panel = panel
        self._shares = effect.shares
        passing = fit.index - fit.index.mean(axis=1, keepdims=True)
        self._exposure = (
            panel.exposure * np.exp(np.minimum(passing, 100)) if panel.is_count else panel.exposure
        )
        self._totals = panel.totals if panel.is_count else panel.totals - passing * panel.exposure
        self._others = np.flatnonzero(~panel.has_policy.any(axis=1))

    def _means(self, units: np.ndarray, periods: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Over some periods, and the exposure behind them."""
        exposure = (self._exposure @ periods)[units]
        return divide((self._totals @ periods)[units], exposure), exposure

    def effect(self) -> Effect:
        """Against units with the same record, with HC3 errors by cluster."""
        panel = self._panel
        change = 0.0
        level = 0.0
        scores = np.zeros(len(panel.totals))
        pooled = 0.0
        for members in panel.cohorts:
            share = self._shares[members].sum()
            if (found := self._regress(members)) is None:
                return Effect()
            units, own_change, own_level, own_scores, own_pooled = found
            change += share * own_change
            level += share * own_level
            scores[units] += share * own_scores
            pooled += share**2 * own_pooled
        scores = panel.by_cluster(scores)
        shares = panel.by_cluster(self._shares)
        if are_many(shares):
            error, df = float(np.linalg.norm(scores)), int(np.count_nonzero(shares)) - 1
        else:  # a few units say nothing of their own spread, so they are given the others'
            error, df = np.sqrt(pooled), len(np.unique(panel.clusters[self._others])) - 1
        if not panel.is_count:
            return Effect.student(change, error, df)
        without = level - change
        if not (level > 0 and without > 0):
            return Effect()
        estimate = np.log(level / without)
        # The log's error is scaled so that its test is that of the difference.
        return Effect.student(estimate, error * estimate / change if change else error / level, df)

    def _regress(self, members: np.ndarray) -> tuple[np.ndarray, float, float, np.ndarray, float] | None:
        """The units used, the change, the treated units' level, each unit's score, and a pooled variance."""
        panel = self._panel
        earlier = _earlier(panel, members)
        # Units may be chosen on the last few periods, so those get a slope of their own.
        recent = _earlier(panel, members, is_recent=True)
        units = np.concatenate([members, self._others])
        after, later_exposure = self._means(units, 1.0 * panel.is_treated[members].any(axis=0))
        before, exposure = self._means(units, earlier)
        lately, recent_exposure = self._means(units, recent)
        lately = np.where(recent_exposure > 0, lately, before)
        is_member = np.arange(len(units)) < len(members)
        is_used = (later_exposure > 0) & (exposure > 0)
        if not is_used[is_member].any() or is_used[~is_member].sum() < FEWEST_UNITS:
            return None
        weights = exposure**2 / (before * exposure + _STEADYING_EVENTS) if panel.is_count else exposure
        weights = weights[is_used]
        after = after[is_used]
        matrix = np.column_stack([is_member, np.ones(len(units)), before, lately])[is_used]
        matrix[:, 2:] -= matrix[:, 2:].mean(axis=0)
        matrix = matrix[:, independent_columns(matrix.T @ (matrix * weights[:, None]))]
        weighted = matrix * weights[:, None]
        influence = np.linalg.solve(matrix.T @ weighted, weighted.T)
        residuals = after - matrix @ (influence @ after)
        left = 1 - np.einsum("uk,ku->u", matrix, influence)
        scores = influence[0] * residuals / np.maximum(left, 1e-6)
        spread = weights @ residuals**2 / (len(after) - matrix.shape[1])
        level = np.average(after, weights=weighted[:, 0])
        return (
            units[is_used],
            influence[0] @ after,
            level,
            scores,
            spread * np.sum(influence[0] ** 2 / weights),
        )
