"""Whether the arms look randomised: covariates should predict the real assignment no better than others."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.covariates import filled
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.newton import newton_iterations, solve_information
from discrim_assets.stats.threads import one_thread

_MOST_BLOCK_DUMMIES = 100
_RIDGE = 1.0


@dataclass(frozen=True)
class _Multinomial:
    """`coefficients` is (arms but the first, columns), and `chances` (cases, arms but the first)."""

    coefficients: np.ndarray
    chances: np.ndarray
    log_likelihood: float
    objective: float


def multinomial_log_likelihood(x: np.ndarray, arm: np.ndarray, weight: np.ndarray, ridge: float) -> float:
    """At the maximum of a weighted multinomial logit, with a ridge that keeps rare dummies finite.

    statsmodels' `MNLogit` takes neither weights nor a ridge.
    """
    other_arms = int(arm.max())
    if not other_arms:
        return 0.0
    width = x.shape[1]
    is_assigned = arm[:, None] == np.arange(other_arms + 1)

    def evaluate(coefficients: np.ndarray) -> _Multinomial:
        log_odds = np.column_stack([np.zeros(len(x)), x @ coefficients.T])
        log_chances = special.log_softmax(log_odds, axis=1)
        log_likelihood = float(weight @ log_chances[is_assigned])
        penalty = ridge * float(np.sum(coefficients**2)) / 2
        return _Multinomial(
            coefficients, np.exp(log_chances[:, 1:]), log_likelihood, log_likelihood - penalty
        )

    def score_and_step(fit: _Multinomial) -> tuple[np.ndarray, np.ndarray]:
        residuals = is_assigned[:, 1:] - fit.chances
        score = (residuals * weight[:, None]).T @ x - ridge * fit.coefficients
        information = ridge * np.eye(other_arms * width)
        by_arms = information.reshape(other_arms, width, other_arms, width)
        for one, other in zip(*np.triu_indices(other_arms), strict=True):
            covariance = fit.chances[:, one] * ((one == other) - fit.chances[:, other])
            by_arms[one, :, other] += (x.T * (weight * covariance)) @ x
            by_arms[other, :, one] = by_arms[one, :, other]
        return score, solve_information(information, score.ravel()).reshape(score.shape)

    log_likelihood = np.nan
    for iteration in newton_iterations(evaluate, score_and_step, np.zeros((other_arms, width)), 100):
        log_likelihood = iteration.after.log_likelihood
        if iteration.decrement < 1e-7:
            break
    return log_likelihood


def _regressors(covariates: pd.DataFrame, block: np.ndarray) -> np.ndarray:
    blocks = np.unique(block)
    with_dummies = blocks[1:] if len(blocks) <= _MOST_BLOCK_DUMMIES else blocks[:0]
    standardised = (covariates - covariates.mean()) / covariates.std()
    return np.column_stack([np.ones(len(block)), block[:, None] == with_dummies, standardised])


def _reassigned(arm: np.ndarray, block: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shuffled = np.empty_like(arm)
    shuffled[np.argsort(block, kind="stable")] = arm[np.lexsort((rng.random(len(arm)), block))]
    return shuffled


def reassigned_likelihoods(
    audit: Audit, is_used: np.ndarray, draws: int, seed: int, ridge: float, reweights: bool
) -> tuple[dict[str, float], np.ndarray]:
    """A row that describes the real assignment's fit, and the log likelihood of each reassignment."""
    covariates = filled(audit.covariates.dropna(axis=1, how="all")[is_used])
    if covariates.empty:
        raise NotApplicable("This needs covariates that vary between cases, named by [columns] covariates.")
    block = audit.blocks[is_used]
    real_arm = audit.arm_codes[is_used]
    chances = audit.chances.to_numpy()[is_used]
    x = _regressors(covariates, block)

    def log_likelihood(arm: np.ndarray) -> float:
        weight = 1 / chances[np.arange(len(arm)), arm if reweights else real_arm]
        return multinomial_log_likelihood(x, arm, weight, ridge)

    rng = np.random.default_rng([seed, 2])
    with one_thread():
        real = log_likelihood(real_arm)
        reassigned = np.array([log_likelihood(_reassigned(real_arm, block, rng)) for _ in range(draws)])
    sizes = {"cases": len(real_arm), "regressors": x.shape[1] - 1, "reassignments": draws}
    return {**sizes, "log_likelihood": real}, reassigned


def randomisation_check(audit: Audit, draws: int, seed: int) -> dict[str, float]:
    """The real assignment's log likelihood, and its p-value among reassignments within blocks."""
    audit.require_arms()
    row, reassigned = reassigned_likelihoods(audit, audit.in_arm(None), draws, seed, _RIDGE, reweights=True)
    as_good = np.sum(reassigned >= row["log_likelihood"] - 1e-6)
    return row | {"p_value": float((as_good + 1) / (draws + 1))}
