"""A logit for each of thousands of units, each with its own coefficient on every control.

A unit's coefficients on the controls have a weak normal prior around the pooled ones. That keeps them finite
where a category is rare in the unit, and hardly touches those that its rows determine. The groups'
coefficients have none. statsmodels has no such prior, and a loop over it is slower (docs/statistics.md).
"""

from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy import special
from scipy.linalg import lapack

from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.gap_sample import GapSample
from discrim_assets.stats.gaps import Gap
from discrim_assets.stats.logit import fit_logit
from discrim_assets.stats.newton import newton_iterations

PRIOR_SD = 1.0  # in log odds, for a dummy or for one standard deviation of an amount
_FLAT = 1e-6  # the precision that stands for no prior
_POOLED_ROWS = 50_000
_SETTLED = 1e-4  # the Newton decrement: the last step is a hundredth of a standard error
_STEPS_PER_COVARIANCE = 10  # under separation, the curvature changes faster than corrections can follow
_MOST_ROUNDS = 20
_PLAINLY_CHANCE = 1.0  # below this z, the Wald and likelihood ratio tests agree and neither rejects
_NEAR_TAIL = 1.5  # below this z, the score test would add nothing


@dataclass(frozen=True)
class _Point:
    coefficients: np.ndarray
    log_odds: np.ndarray
    chances: np.ndarray
    objective: float


class _UnitLogit:
    """One unit's penalised likelihood."""

    def __init__(self, model: "UnitLogits", rows: np.ndarray) -> None:
        sample = model.sample
        self.centre = model.centre
        self.precision = model.precision
        self.design = model.design.take(rows).dense_if_short()
        self.counts = sample.counts[rows]
        self.events = self.counts * sample.outcome[rows]

    def evaluate(self, coefficients: np.ndarray) -> _Point:
        log_odds = self.design.times(coefficients)
        odds = np.exp(np.minimum(log_odds, 700))
        penalty = self.precision @ (coefficients - self.centre) ** 2 / 2
        objective = self.events @ log_odds - self.counts @ np.log1p(odds) - penalty
        return _Point(coefficients, log_odds, odds / (1 + odds), objective)

    def score(self, point: _Point) -> np.ndarray:
        pull = self.precision * (point.coefficients - self.centre)
        return self.design.cross(self.events - self.counts * point.chances) - pull

    def covariance(self, point: _Point) -> np.ndarray:
        """The inverse of the information, which is the costly part of a fit."""
        information = self.design.gram(self.counts * point.chances * (1 - point.chances))
        information.flat[:: len(information) + 1] += self.precision
        inverse_root = lapack.dtrtri(lapack.dpotrf(information)[0])[0]
        return inverse_root @ inverse_root.T

    def score_statistic(self, null: _Point) -> float:
        """Rao's, at the best point with one coefficient held at zero."""
        score = self.score(null)
        return float(score @ self.covariance(null) @ score)

    def start(self) -> np.ndarray:
        """The pooled coefficients, with the constant moved to about the unit's own rate."""
        point = self.evaluate(self.centre)
        surplus = self.events.sum() - self.counts @ point.chances
        start = self.centre.copy()
        start[0] += np.clip(surplus / (self.counts @ (point.chances * (1 - point.chances)) + 1), -1, 1)
        return start

    def maximise(
        self, start: np.ndarray, covariance: np.ndarray | None = None, held: int | None = None
    ) -> _Point | None:
        """With `held`, that coefficient stays at its start. `covariance` is that of a point nearby.

        Most steps only correct the covariance by what the last one showed, as BFGS does.
        """
        inverse = None if covariance is None else _holding(covariance, held)
        last: tuple[np.ndarray, np.ndarray] | None = None
        steps = count(1)

        def score_and_step(point: _Point) -> tuple[np.ndarray, np.ndarray]:
            nonlocal inverse, last
            score = self.score(point)
            if inverse is None or next(steps) % _STEPS_PER_COVARIANCE == 0:
                inverse = _holding(self.covariance(point), held)
            elif last:
                inverse = _corrected(inverse, point.coefficients - last[0], last[1] - score)
            last = (point.coefficients, score)
            return score, inverse @ score

        def longest(step: np.ndarray) -> float:
            return 3 / np.abs(step).max(initial=3)

        for iteration in newton_iterations(self.evaluate, score_and_step, start, 200, longest):
            if iteration.decrement < _SETTLED:
                return iteration.after
        return None

    def fit(self) -> tuple[_Point, np.ndarray] | None:
        """The best point and its covariance. Only the exact covariance can confirm that it is the best."""
        coefficients = self.start()
        covariance = None
        for _ in range(_MOST_ROUNDS):
            if (best := self.maximise(coefficients, covariance)) is None:
                return None
            covariance = self.covariance(best)
            score = self.score(best)
            if score @ covariance @ score < _SETTLED:
                return best, covariance
            coefficients = best.coefficients
        return None


def _holding(covariance: np.ndarray, held: int | None) -> np.ndarray:
    """The covariance when one coefficient is known."""
    if held is None:
        return covariance
    return covariance - np.outer(covariance[held], covariance[held] / covariance[held, held])


def _corrected(inverse: np.ndarray, move: np.ndarray, fall: np.ndarray) -> np.ndarray:
    """The BFGS update, after the score fell by `fall` over this `move`."""
    curvature = move @ fall
    if not curvature > 0:
        return inverse
    expected = inverse @ fall
    partner = (move * (1 + fall @ expected / curvature) / 2 - expected) / curvature
    return inverse + np.array([move, partner]).T @ np.array([partner, move])


class UnitLogits:
    """Fits any set of a sample's rows. The sample has no absorbed effects and no clusters."""

    def __init__(self, sample: GapSample, prior_sd: float = PRIOR_SD) -> None:
        self.sample = sample
        self.design = sample.design.with_constant()
        self.first_dummy = 1 + sample.column_of(1)
        self.precision = np.full(1 + sample.design.width, _FLAT)
        self.precision[1 : self.first_dummy] = max(prior_sd**-2, _FLAT)
        self.centre = self._pooled_coefficients()

    def _pooled_coefficients(self) -> np.ndarray:
        """From a sample of the rows, which is precise enough for the centre of a weak prior."""
        size = len(self.sample.outcome)
        rows = np.sort(np.random.default_rng(0).choice(size, min(size, _POOLED_ROWS), replace=False))
        design = self.design.take(rows)
        counts = self.sample.counts[rows]
        centre = fit_logit(design, counts * self.sample.outcome[rows], counts, penalty=0.1).coefficients
        centre[self.first_dummy :] = 0
        return centre

    def _proxies(self, covariance: np.ndarray, column: int) -> tuple[str, ...]:
        """The controls whose prior makes up most of a group's variance: the rows cannot tell them apart."""
        controls = slice(1, self.first_dummy)
        from_prior = self.precision[controls] * covariance[column, controls] ** 2
        if from_prior.sum() < covariance[column, column] / 2:
            return ()
        largest = np.flatnonzero(from_prior > from_prior.max() / 10)
        return tuple(dict.fromkeys(self.sample.terms[place] for place in largest))

    def gaps(self, rows: np.ndarray, groups: np.ndarray) -> list[Gap]:
        """For the groups with these codes. The p-value is the larger of two tests'.

        Among thousands of units only the far tail matters. There the likelihood ratio's is too small when a
        group has almost no events, and the score test's when a small group has many.
        """
        unit = _UnitLogit(self, rows)
        if (found := unit.fit()) is None:
            return [Gap(problem="not_converged") for _ in groups]
        best, covariance = found
        codes = self.sample.group_codes[rows]
        shifts = np.append(0, best.coefficients[self.first_dummy :])
        reference_odds = np.exp(np.minimum(best.log_odds - shifts[codes], 300))
        as_reference = reference_odds / (1 + reference_odds)
        n = round(unit.counts.sum())
        shares = unit.counts / unit.counts.sum()
        reference_gradient = unit.design.cross(shares * as_reference * (1 - as_reference))

        # Fitting many coefficients to few events inflates every statistic. This is least squares' allowance
        # for that, with the rows counted as the even split of outcomes that would be as informative.
        fitted = len(covariance) - self.precision @ np.diag(covariance)
        events = unit.events.sum()
        inflation = 1 + fitted / (4 * events * (1 - events / n))

        gaps = []
        for group in groups:
            column = self.first_dummy + group - 1
            if proxies := self._proxies(covariance, column):
                gaps.append(Gap(problem="collinear", culprits=proxies))
                continue
            group_odds = reference_odds * np.exp(shifts[group])
            as_group = group_odds / (1 + group_odds)
            group_gradient = unit.design.cross(shares * as_group * (1 - as_group))
            gradient = reference_gradient - group_gradient
            gradient[self.first_dummy :] = 0
            gradient[column] = -group_gradient[0]
            error = np.sqrt(inflation * gradient @ covariance @ gradient)
            difference = Estimate.student(shares @ (as_reference - as_group), error, n=n)
            variance = covariance[column, column]
            log_ratio = Estimate.student(shifts[group], np.sqrt(inflation * variance), n=n)
            statistic = shifts[group] ** 2 / variance
            is_separated = variance > 100  # the group's or the reference's rows all have one outcome
            if is_separated or statistic > _PLAINLY_CHANCE**2:
                if is_separated:
                    null = unit.maximise(self.centre, held=column)
                else:
                    start = best.coefficients - covariance[column] * shifts[group] / variance
                    null = unit.maximise(start, covariance, held=column)
                if null is None:
                    gaps.append(Gap(problem="not_converged"))
                    continue
                statistic = max(2 * (best.objective - null.objective), 0)
                if statistic > _NEAR_TAIL**2:
                    statistic = min(statistic, unit.score_statistic(null))
            p_value = float(special.chdtrc(1, statistic / inflation))
            if is_separated:  # the delta method fails, so the error is the one that the test implies
                error = abs(difference.estimate) / np.sqrt(max(statistic / inflation, 1e-12))
                difference = Estimate.student(difference.estimate, error, n=n)
                log_ratio = Estimate()
            gaps.append(Gap(difference, log_ratio.exponentiated(), p_value))
        return gaps
