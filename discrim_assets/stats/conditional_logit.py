"""The conditional logit, for strata of any size.

A logit with an effect for each stratum inflates odds ratios where strata are small: pairs square them. The
conditional one takes each stratum's count of events as given. The chance of that count is a Fourier sum,
which needs few terms once the stratum's own effect puts the count at the centre of its distribution.
statsmodels' recursion costs rows times events for each stratum, which rules out large ones.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from discrim_assets.stats.absorbed import Within
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate
from discrim_assets.stats.gap_sample import GapSample
from discrim_assets.stats.logit import log_likelihood
from discrim_assets.stats.newton import newton_iterations, solve_information
from discrim_assets.stats.threads import one_thread

_WAVES = 7
_PERIOD_IN_SDS = 7.5  # counts that lie a period apart are confused, and this far out there are none
_RIDGE = 1e-4  # keeps a control that predicts the outcome perfectly finite
_SETTLED = 1e-4
_SEPARATED = 100  # the variance of a log odds ratio that only the ridge holds back


@dataclass(frozen=True)
class _Point:
    coefficients: np.ndarray
    chances: np.ndarray  # of each row's event, given its stratum's count
    objective: float


class _Strata:
    """Rows in the order of their strata, each of which has both outcomes."""

    def __init__(self, sample: GapSample) -> None:
        self.sample = sample
        self.sizes = np.bincount(sample.levels)
        self.starts = np.cumsum(self.sizes) - self.sizes
        self.events = self.sums(sample.outcome)
        self.effects = logit(self.events / self.sizes)

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, self.starts)

    def spread(self, values: np.ndarray) -> np.ndarray:
        return np.repeat(values, self.sizes)

    def centred(self, index: np.ndarray) -> np.ndarray:
        """Log odds under which each stratum expects about as many events as it has."""
        for _ in range(100):
            log_odds = index + self.spread(self.effects)
            chances = expit(log_odds)
            surplus = self.events - self.sums(chances)
            if np.abs(surplus).max() < 0.05:
                break
            self.effects += np.clip(surplus / (self.sums(chances * (1 - chances)) + 1e-9), -1, 1)
        return log_odds

    def evaluate(self, coefficients: np.ndarray) -> _Point:
        log_odds = self.centred(self.sample.design.times(coefficients))
        free = expit(log_odds)
        periods = np.maximum(2 * _WAVES + 1, _PERIOD_IN_SDS * np.sqrt(self.sums(free * (1 - free))))
        of_count = np.ones(len(periods))
        with_row = np.ones(len(free))
        for wave in range(1, _WAVES + 1):
            angles = 2 * np.pi * wave / periods
            turn = np.exp(1j * angles)
            factors = 1 + free * self.spread(turn - 1)
            terms = 2 * np.multiply.reduceat(factors, self.starts) * np.exp(-1j * angles * self.events)
            of_count += terms.real
            with_row += (self.spread(terms * turn) / factors).real
        objective = log_likelihood(log_odds, self.sample.outcome, self.sample.counts)
        objective -= np.log(of_count / periods).sum() + _RIDGE * coefficients @ coefficients / 2
        return _Point(coefficients, np.clip(free * with_row / self.spread(of_count), 0, 1), objective)

    def information(self, point: _Point) -> np.ndarray:
        """Hájek's approximation, which is exact for pairs and for large strata."""
        weights = point.chances * (1 - point.chances) + 1e-12
        kept = 1 - self.sums(weights**2) / self.sums(weights) ** 2
        within = Within(self.sample.design, self.sample.levels, weights / self.spread(np.maximum(kept, 0.5)))
        return within.gram + _RIDGE * np.eye(len(within.gram))

    def score_and_step(self, point: _Point) -> tuple[np.ndarray, np.ndarray]:
        score = self.sample.design.cross(self.sample.outcome - point.chances) - _RIDGE * point.coefficients
        return score, solve_information(self.information(point), score)


def conditional_odds_ratios(sample: GapSample) -> dict[str, Estimate]:
    """Each group's odds over the reference's, within the sample's absorbed effect. Each row counts once."""
    groups = sample.groups[1:]
    rates = np.bincount(sample.levels, sample.outcome) / np.bincount(sample.levels)
    rows = np.flatnonzero(((rates > 0) & (rates < 1))[sample.levels])
    found = dict.fromkeys(groups, NO_ESTIMATE)
    if not len(rows):
        return found
    strata = _Strata(sample.take(rows[np.argsort(sample.levels[rows], kind="stable")]))
    with one_thread():
        climb = newton_iterations(strata.evaluate, strata.score_and_step, np.zeros(sample.design.width), 100)
        best = next((step.after for step in climb if step.decrement < _SETTLED), None)
        if best is None:
            return found
        variances = np.diag(np.linalg.inv(strata.information(best)))
    for code, group in enumerate(groups, 1):
        column = sample.column_of(code)
        if variances[column] < _SEPARATED:
            log_ratio = Estimate.student(best.coefficients[column], np.sqrt(variances[column]))
            found[group] = log_ratio.exponentiated()
    return found
