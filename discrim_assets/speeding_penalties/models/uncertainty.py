"""Standard errors that allow for what a whole day or month has in common.

A policy varies only over time, so weather, enforcement drives and anything else that moves a period's events
together limit what can be known, however many trials the period holds.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, special

from discrim_assets.speeding_penalties.models.matrix import Design
from discrim_assets.speeding_penalties.models.regression import Regression
from discrim_assets.speeding_penalties.models.terms import EVENT_MONTH
from discrim_assets.speeding_penalties.study import Errors
from discrim_assets.stats.covariance import cluster_covariance

FEWEST_SPARE_PERIODS = 3
_CORRELATIONS = np.linspace(-0.3, 0.9, 25)


@dataclass(frozen=True)
class Uncertainty:
    """A contrast's variance is the largest that any of `covariances` gives it.

    `dispersion` is Pearson's for the periods' totals: 1 if trials are independent.
    """

    covariances: tuple[np.ndarray, ...]
    degrees_of_freedom: float
    errors: Errors  # what was possible, which may be less than what was asked
    dispersion: float = np.nan
    dispersion_p_value: float = np.nan
    autocorrelation: float = np.nan

    def std_errors(self, gradients: np.ndarray) -> np.ndarray:
        variances = [((gradients @ matrix) * gradients).sum(axis=1) for matrix in self.covariances]
        return np.sqrt(np.maximum(np.max(variances, axis=0), 0))

    @property
    def critical_value(self) -> float:
        return float(special.stdtrit(self.degrees_of_freedom, 0.975))

    def p_values(self, estimates: np.ndarray, std_errors: np.ndarray) -> np.ndarray:
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * special.stdtr(self.degrees_of_freedom, -np.abs(estimates / std_errors))


def independent_errors(fit: Regression) -> Uncertainty:
    return Uncertainty((fit.independent,), fit.residual_df if fit.link == "lpm" else np.inf, "independent")


def assess(design: Design, events: np.ndarray, fit: Regression, errors: Errors) -> Uncertainty:
    paper = independent_errors(fit)
    spare = design.spare_periods
    if spare < FEWEST_SPARE_PERIODS:
        return paper
    variances = _binomial_variances(design, events, fit)
    root = np.sqrt(np.maximum(np.add.reduceat(variances, design.starts), 1e-12))
    misses = events - design.trials * fit.fitted
    residuals = np.add.reduceat(misses, design.starts) / root
    pearson = float(residuals @ residuals)
    lagged = float(residuals[1:] @ residuals[:-1]) / pearson if pearson > 1e-12 else np.nan
    dispersion = (pearson / spare, float(special.chdtrc(spare, pearson)), lagged)
    if errors == "independent":
        return Uncertainty(paper.covariances, paper.degrees_of_freedom, errors, *dispersion)

    scores = design.period_sums(misses) @ fit.bread
    covariances = [cluster_covariance(scores, spare=spare)]
    # A month's own dummy leaves it no residual, so clustering by month would call its effect certain.
    has_own_dummies = design.period == "month" and any(term.is_of(EVENT_MONTH) for term in design.terms)
    if errors == "cautious" or has_own_dummies:
        influence = design.period_sums(variances) @ fit.bread / root[:, None]
        absorbed = design.period_sums(fit.slopes)[:, design.period_terms] / root[:, None]
        # A shock is proportional, so it stands further above the binomial noise in a busier period.
        sizes = np.sqrt(1 + max(pearson / spare - 1, 0) * root**2 / np.mean(root**2))
        shocks = _shock_covariance(residuals / sizes, absorbed / sizes[:, None]) * np.outer(sizes, sizes)
        excess = shocks - np.eye(len(root))
        covariances += [fit.independent, fit.independent + influence.T @ excess @ influence]
    return Uncertainty(tuple(covariances), spare, errors, *dispersion)


def _binomial_variances(design: Design, events: np.ndarray, fit: Regression) -> np.ndarray:
    if fit.link == "logit":
        return fit.slopes
    mean = events.sum() / design.trials.sum()
    inside = np.clip(fit.fitted, mean / 100, 1 - (1 - mean) / 100)  # a line can leave the unit interval
    return design.trials * inside * (1 - inside)


def _shock_covariance(residuals: np.ndarray, absorbed: np.ndarray) -> np.ndarray:
    """The covariance of the periods' standardised shocks, taken to follow a first-order autoregression.

    Fitting the policy and the seasons hides much of any persistence, and a few years say little about it. So
    this averages over the correlations, weighting each by its restricted likelihood.
    """
    count = len(residuals)
    spare = len(residuals) - absorbed.shape[1]
    basis = np.linalg.qr(absorbed)[0]
    residuals = residuals - basis @ (basis.T @ residuals)
    if residuals @ residuals < 1e-12:
        return np.zeros((count, count))
    stacked = np.column_stack([basis, residuals])
    adjacent = stacked[1:].T @ stacked[:-1]
    rho = _CORRELATIONS[:, None, None]
    # The cross-products after the Prais-Winsten transformation, for every correlation at once.
    whitened = (
        stacked.T @ stacked - rho * (adjacent + adjacent.T) + rho**2 * (stacked[1:-1].T @ stacked[1:-1])
    )
    pivots = np.diagonal(np.linalg.cholesky(whitened), axis1=1, axis2=2)
    squares = pivots[:, -1] ** 2
    stationary = 1 - _CORRELATIONS**2
    likelihood = np.log(stationary) / 2 - np.log(pivots[:, :-1]).sum(axis=1) - spare / 2 * np.log(squares)
    weighted_variances = special.softmax(likelihood) * squares / spare / stationary
    return linalg.toeplitz(weighted_variances @ _CORRELATIONS[:, None] ** np.arange(count))
