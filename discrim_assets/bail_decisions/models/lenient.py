"""An interval for disparate impact that does not rest on the shape of an extrapolated curve.

The most lenient judges release a share t of a group, and a share L is released and offends. So the group's
mean risk lies between L and L + 1 − t. If those whom even they detain are on average at least as risky as
those on whom judges disagree, whose risk is k, the lower limit rises to L + (1 − t)k. The interval takes in
the impact at every pair of mean risks in those ranges, and its sampling error there.
"""

from dataclasses import dataclass

import numpy as np

from discrim_assets.bail_decisions.data.rates import JointRates
from discrim_assets.bail_decisions.models.impact import impact_over, risk_grid
from discrim_assets.stats.intervals import Z_95
from discrim_assets.stats.shrinkage import shrink

LENIENT = "lenient_judges"
LENIENT_BOUNDS = "lenient_judges_bounds"  # without the assumption
FEWEST_JUDGES = 5
_LENIENT_SHARE = 0.2  # of a group's cases
_GRID_POINTS = 9  # along each group's range; the corners are not enough, since impact is not monotone


@dataclass(frozen=True)
class Range:
    """The least and greatest values that the estimates allow, and a 95% interval around them."""

    least: float
    greatest: float
    lower: float
    upper: float

    def within(self, wider: "Range") -> "Range":
        """An assumption cannot widen an interval, though the noise in estimating it could."""
        lower = min(max(self.lower, wider.lower), self.least)
        return Range(self.least, self.greatest, lower, max(min(self.upper, wider.upper), self.greatest))


@dataclass(frozen=True)
class Ranges:
    risks: tuple[Range, Range]
    impact: Range


def lenient_ranges(rates: JointRates, draws: np.ndarray, rng: np.random.Generator) -> dict[str, Ranges]:
    """By model. `draws` are bootstrap copies of `rates.values`."""
    copies = np.concatenate([rates.values[None], draws])  # the estimate first
    limits = [_risk_limits(rates, copies, group, rng) for group in (0, 1)]
    plain, assumed = (np.stack(by_group, axis=1) for by_group in zip(*limits, strict=True))
    system = rates.outcomes_of(copies)
    without = _ranges(plain, system, rates.shares)
    with_ = _ranges(assumed, system, rates.shares)
    risks = (with_.risks[0].within(without.risks[0]), with_.risks[1].within(without.risks[1]))
    return {LENIENT: Ranges(risks, with_.impact.within(without.impact)), LENIENT_BOUNDS: without}


def _risk_limits(
    rates: JointRates, copies: np.ndarray, group: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """(copies, 2) twice: the limits of one group's mean risk, without the assumption and with it."""
    cases = rates.cases[group]
    release, offended = _denoised(copies[:, group], copies[:, 2 + group], cases)
    weights = _lenient_weights(release[0], cases)
    detained = 1 - np.clip(release @ weights, 0.01, 1)
    least = np.clip(offended @ weights, 0, 1 - detained)
    greatest = least + detained

    raised = least + detained * _marginal_risk(release, offended, cases, rng)
    floor = least / (1 - detained)  # the detained are then as risky as the released
    if not raised[0] > floor[0]:
        raised = floor + np.nan_to_num(raised - raised[0] - (floor - floor[0]))
    raised += min(greatest[0] - raised[0], 0)
    return np.column_stack([least, greatest]), np.column_stack([raised, greatest])


def _denoised(release: np.ndarray, offended: np.ndarray, cases: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Posterior release rates, since the most lenient estimates are partly luck, and offending to match.

    Variances follow the caseload, because a lucky rate of 100% has a tiny one of its own.
    """
    errors = release - release[0]
    variances = np.mean(errors[1:].var(axis=0) * cases) / cases
    shrunk = shrink(release[0], variances)
    common_error = np.average(errors, axis=1, weights=cases)[:, None]
    posterior = shrunk.means + common_error + shrunk.sds / np.sqrt(variances) * (errors - common_error)
    misconduct = np.clip(offended[0] @ cases / (release[0] @ cases), 0, 1)
    return posterior, offended - misconduct * (release - posterior)


def _lenient_weights(release: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """Caseload weights on the most lenient judges. Judges who cannot be told apart all count, or none."""
    order = np.argsort(-release, kind="stable")
    last = order[np.searchsorted(np.cumsum(cases[order]), _LENIENT_SHARE * cases.sum())]
    weights = cases * (release >= release[last] - 1e-9)
    return weights / weights.sum()


def _marginal_risk(
    release: np.ndarray, offended: np.ndarray, cases: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The slope of offending on release across judges, in each copy. NaN if the judges do not differ.

    Judges differ in skill, so another bench would give another slope. The copies carry that scatter too.
    """
    weights = cases * np.clip(release[0], 0.01, 1)
    weights = weights / weights.sum()
    centred = release[0] - release[0] @ weights
    if (spread := weights @ centred**2) < 1e-8:
        return np.full(len(release), np.nan)
    loadings = weights * centred / spread
    slope = loadings @ offended[0]
    # To first order, an error in either rate moves the slope by its distance from the fitted line.
    errors = (offended - offended[0]) - slope * (release - release[0])
    residuals = offended[0] - offended[0] @ weights - slope * centred
    judges = len(cases)
    scatter = max(weights @ residuals**2 * judges / (judges - 2) - weights @ errors[1:].var(axis=0), 0)
    other_benches = np.sqrt(scatter * (loadings @ loadings)) * rng.standard_normal(len(release) - 1)
    return slope + errors @ loadings + np.append(0, other_benches)


def _ranges(limits: np.ndarray, system: np.ndarray, shares: np.ndarray) -> Ranges:
    """`limits` is (copies, group, 2), and `system` the joint rates (copies, outcome, group)."""
    first, second = (_spanning(limits[:, group], 0) for group in (0, 1))
    impacts = impact_over(risk_grid(limits, _GRID_POINTS), system, shares)
    return Ranges((first, second), _spanning(impacts, -1))


def _spanning(copies: np.ndarray, lowest: float) -> Range:
    """Over the points in the columns, each with its own sampling error."""
    estimates = copies[0]
    margins = Z_95 * copies[1:].std(axis=0, ddof=1)
    lower = max((estimates - margins).min(), lowest)
    return Range(estimates.min(), estimates.max(), lower, min((estimates + margins).max(), 1))
