"""The linear probability model and the logit on counts. Both equal the fits on one row per trial.

Every fit shares its design's cross-products, which makes them many times faster than statsmodels with
frequency weights (docs/performance.md).
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import expit

from discrim_assets.speeding_penalties.models.matrix import Design
from discrim_assets.stats.logit import fit_logit

Link = Literal["lpm", "logit"]


@dataclass(frozen=True)
class Regression:
    """`independent` is the paper's covariance: HC0 for the linear model, inverse information for the logit.

    `fitted` is each cell's probability, and `slopes` the change in its expected events per unit of index.
    A term that earlier ones explain has coefficient zero.
    """

    link: Link
    coefficients: np.ndarray
    bread: np.ndarray
    independent: np.ndarray
    fitted: np.ndarray
    slopes: np.ndarray
    residual_df: float
    separated: tuple[int, ...] = ()
    converged: bool = True
    residual_variance: float = np.nan  # times `bread`, the linear model's classical covariance
    r_squared: float = np.nan
    adjusted_r_squared: float = np.nan


def linear_probability(design: Design, events: np.ndarray) -> Regression:
    trials = design.trials
    bread = design.inverse_gram
    coefficients = bread @ design.distinct.cross(design.by_row(events))
    fitted = design.distinct.times(coefficients)[design.rows]
    squares = events * (1 - fitted) ** 2 + (trials - events) * fitted**2
    total = trials.sum()
    mean = events.sum() / trials.sum()
    spare = total - len(design.kept)
    unexplained = squares.sum() / (total * mean * (1 - mean))
    return Regression(
        "lpm",
        coefficients,
        bread,
        independent=bread @ design.weighted_gram(squares) @ bread,
        fitted=fitted,
        slopes=trials,
        residual_df=spare,
        residual_variance=squares.sum() / spare if spare > 0 else np.nan,
        r_squared=1 - unexplained,
        adjusted_r_squared=1 - unexplained * (total - 1) / spare if spare > 0 else np.nan,
    )


def logit(design: Design, events: np.ndarray) -> Regression:
    fit = fit_logit(
        design.distinct, design.by_row(events), design.distinct_trials, max_iterations=100, max_step=3
    )
    index = design.distinct.times(fit.coefficients)
    fitted = expit(index)
    slopes = design.trials * (fitted * expit(-index))[design.rows]
    covariance = fit.covariance
    if fit.converged and not fit.separated:  # the fit's own covariance is one small step behind its estimates
        covariance = design.inverse(design.weighted_gram(slopes))
    return Regression(
        "logit",
        fit.coefficients,
        bread=covariance,
        independent=covariance,
        fitted=fitted[design.rows],
        slopes=slopes,
        residual_df=design.trials.sum() - len(design.kept),
        separated=fit.separated,
        converged=fit.converged,
    )
