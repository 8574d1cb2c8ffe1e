"""The gap between a reference group and each other group, raw or adjusted for controls."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy.special import expit

from discrim_assets.stats.absorbed import AbsorbedFit, Within, absorbed_least_squares, absorbed_logit
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate
from discrim_assets.stats.gap_sample import GapSample, Model, gap_sample
from discrim_assets.stats.jackknife import Jackknife
from discrim_assets.stats.threads import each_on_rows, one_thread, row_blocks

Problem = Literal[
    "collinear", "no_overlap", "separation", "no_variation", "one_cluster", "not_converged", "too_small"
]

EXPLANATIONS: dict[Problem, str] = {
    "collinear": "The group cannot be told apart from {culprits}, so the gap cannot be estimated.",
    "no_overlap": "The controls all but give the group away, so there are no like cases to compare.",
    "separation": "The outcome is predicted perfectly by {culprits}, so a logit cannot estimate the gap.",
    "no_variation": "The outcome varies too little, in the group or the reference, to test the gap.",
    "one_cluster": "The comparison rests on a single cluster or row, so chance cannot be ruled out.",
    "not_converged": "The logit did not converge. Look for extreme values among the controls.",
    "too_small": "There are too few rows of the group or the reference to judge the gap.",
}
# Effects fitted from about T rows each inflate a log odds ratio by about 1/T.
_FEWEST_ROWS_PER_EFFECT = 10


@dataclass(frozen=True)
class Gap:
    """`difference` is the reference minus the group, in the outcome's units; for a logit, the average
    marginal effect over every row. `odds_ratio` is the group's odds over the reference's. Only a logit has
    one, and only if its absorbed effects average ten rows or more.

    Base a verdict on `p_value`. It is the larger of two tests that err in opposite tails when the outcome is
    rare or skewed, so it can be above 0.05 where the interval just excludes zero. With a `problem` there is
    no interval and no p-value, and `culprits` names the columns at fault.
    """

    difference: Estimate = NO_ESTIMATE
    odds_ratio: Estimate = NO_ESTIMATE
    p_value: float = np.nan
    problem: Problem | None = None
    culprits: tuple[str, ...] = ()

    @property
    def explanation(self) -> str | None:
        """The problem as a sentence."""
        culprits = " and ".join(f'"{name}"' for name in self.culprits) or "the controls"
        return EXPLANATIONS[self.problem].format(culprits=culprits) if self.problem else None


def group_gaps(
    frame: pd.DataFrame,
    outcome: str,
    group: str,
    reference: str,
    *,
    controls: Sequence[str] = (),
    absorb: Sequence[str] = (),
    cluster: str | None = None,
    count: str | None = None,
    model: Model = "linear",
) -> dict[str, Gap]:
    """Each other group's gap, from one regression on all groups. Without `controls` and `absorb` it is raw.

    The arguments name columns. A numeric control enters as a line, and any other as a category; a blank gets
    its own dummy. `absorb` holds fixed effects, of which the largest may have any number of levels. Each row
    stands for `count` observations. Errors are `jackknife`'s, by `cluster` or else by observation.
    """
    sample = gap_sample(frame, outcome, group, reference, controls, absorb, cluster, count, model)
    with one_thread():
        return sample_gaps(sample, model)


def sample_gaps(sample: GapSample, model: Model) -> dict[str, Gap]:
    """`group_gaps` for a sample that is already coded."""
    gaps = _linear_gaps(sample) if model == "linear" else _logit_gaps(sample)
    return dict(zip(sample.groups[1:], gaps, strict=True))


def _collinearity(sample: GapSample, within: Within, group: int) -> Gap | None:
    tied = within.tied_to(sample.column_of(group))
    if not len(tied):
        return None
    culprits = tuple(dict.fromkeys(sample.terms[column] for column in tied if column < len(sample.terms)))
    return Gap(problem="collinear", culprits=culprits or ((sample.absorbed,) if sample.absorbed else ()))


def _coefficient(sample: GapSample, jackknife: Jackknife, group: int) -> tuple[Estimate, Problem | None]:
    """The group's coefficient, with its sign turned so that it is the reference minus the group."""
    contrast = np.zeros(sample.design.width)
    contrast[sample.column_of(group)] = -1
    value = float(contrast @ jackknife.fit.coefficients)
    error = jackknife.error(contrast)
    n = round(sample.counts.sum())
    if error.rests_on_one_cluster:
        return Estimate(value, n=n), "one_cluster"
    found = Estimate.student(value, error.std_error, error.df, n)
    return (Estimate(value, n=n), "no_variation") if np.isnan(found.lower) else (found, None)


def _linear_gaps(sample: GapSample) -> list[Gap]:
    fit = absorbed_least_squares(sample.design, sample.levels, sample.outcome, sample.counts)
    jackknife = Jackknife(fit, sample.clusters)

    def gap_of(group: int) -> Gap:
        if collinear := _collinearity(sample, fit.within, group):
            return collinear
        difference, problem = _coefficient(sample, jackknife, group)
        p_value = difference.p_value()
        if sample.clusters is None and not problem:
            # A small group that happens to lack the rare large values also seems to have a small variance.
            p_value = max(p_value, _classical_p_value(fit, sample.column_of(group)))
        return Gap(difference, p_value=p_value, problem=problem)

    return each_on_rows(gap_of, range(1, len(sample.groups)), len(sample.outcome))


def _classical_p_value(fit: AbsorbedFit, column: int) -> float:
    df = fit.counts.sum() - len(fit.within.kept) - len(fit.within.totals)
    variance = np.sum(fit.within.whitener[column] ** 2) * (fit.counts @ fit.residuals**2) / df
    return Estimate.student(fit.coefficients[column], np.sqrt(variance), df).p_value()


def _is_uniform(codes: np.ndarray, outcome: np.ndarray, counts: np.ndarray, size: int = 0) -> np.ndarray:
    """For each code, whether its counted rows all have one outcome."""
    events = np.bincount(codes, counts * outcome, size)
    return (events == 0) | (events == np.bincount(codes, counts, size))


def _without_uniform_levels(sample: GapSample, counts: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Set aside the levels that predict the outcome perfectly, and name their columns."""
    culprits = []
    for name, codes in (*sample.categories.items(), (sample.absorbed, sample.levels)):
        is_perfect = _is_uniform(codes, sample.outcome, counts)[codes] & (counts > 0)
        if is_perfect.any():
            counts = np.where(is_perfect, 0, counts)
            culprits += [name] if name else []
    return counts, culprits


def _logit_gaps(sample: GapSample) -> list[Gap]:
    others = range(1, len(sample.groups))
    is_uniform = _is_uniform(sample.group_codes, sample.outcome, sample.counts, len(sample.groups))
    if is_uniform[0] or is_uniform[1:].all():
        return [Gap(problem="no_variation") for _ in others]
    counts = np.where(is_uniform[sample.group_codes], 0, sample.counts)
    total = counts.sum()
    counts, separating = _without_uniform_levels(sample, counts)
    fit = absorbed_logit(sample.design, sample.levels, sample.outcome, counts)
    if fit is None:
        return [Gap(problem="not_converged") for _ in others]
    separating += [sample.terms[column] for column in fit.runaway if column < len(sample.terms)]
    separation = Gap(problem="separation", culprits=tuple(dict.fromkeys(separating)))
    jackknife = Jackknife(fit, sample.clusters)

    def gap_of(group: int) -> Gap:
        if is_uniform[group]:
            return Gap(problem="no_variation")
        if len(fit.within.tied_to(sample.column_of(group))):
            whole = Within(sample.design, sample.levels, sample.counts)
            return _collinearity(sample, whole, group) or separation
        return _logit_gap(sample, jackknife, group, total)

    return each_on_rows(gap_of, others, len(counts))


def _logit_gap(sample: GapSample, jackknife: Jackknife, group: int, total: float) -> Gap:
    fit = jackknife.fit
    log_odds_gap, problem = _coefficient(sample, jackknife, group)
    value, contrast, further = _marginal_effect(sample, fit, group, total)
    if problem:
        return Gap(Estimate(value, n=log_odds_gap.n), problem=problem)
    error = jackknife.error(contrast, further)
    difference = Estimate.student(value, error.std_error, error.df, log_odds_gap.n)
    odds_ratio = NO_ESTIMATE
    if sample.absorbed is None or fit.counts.sum() >= _FEWEST_ROWS_PER_EFFECT * np.sum(fit.within.totals > 0):
        log_ratio = -log_odds_gap.estimate
        odds_ratio = Estimate.student(log_ratio, log_odds_gap.std_error, log_odds_gap.df, difference.n)
    return Gap(difference, odds_ratio.exponentiated(), max(difference.p_value(), log_odds_gap.p_value()))


def _marginal_effect(
    sample: GapSample, fit: AbsorbedFit, group: int, total: float
) -> tuple[float, np.ndarray, np.ndarray]:
    """The mean over `total` rows of the chance as the reference less the chance as the group.

    Also its gradient in the slopes, and each observation's influence by other routes: through the absorbed
    effects, and by being among the rows averaged. A row that is predicted perfectly adds no gap.
    """
    first_dummy = sample.column_of(1)
    shifts = np.append(0, fit.coefficients[first_dummy:])
    further = np.empty(len(fit.counts))
    slopes = np.empty(len(fit.counts))
    own_slope = 0.0
    for rows in row_blocks(len(fit.counts)):
        log_odds = fit.index[rows] - shifts[sample.group_codes[rows]]
        as_reference = expit(log_odds)
        as_group = expit(log_odds + shifts[group])
        further[rows] = (as_reference - as_group) / total
        group_slopes = fit.counts[rows] * as_group * (1 - as_group) / total
        slopes[rows] = fit.counts[rows] * as_reference * (1 - as_reference) / total - group_slopes
        own_slope += group_slopes.sum()
    value = float(fit.counts @ further)

    gradient = sample.design.cross(slopes)
    gradient[first_dummy:] = 0
    gradient[sample.column_of(group)] = -own_slope
    by_level = np.bincount(sample.levels, slopes)

    further -= value / fit.counts.sum()
    through_effects = by_level * fit.within.inverse_totals
    for rows in row_blocks(len(further)):
        further[rows] += through_effects[sample.levels[rows]] * fit.residuals[rows]
    return value, gradient - by_level @ fit.within.means, further
