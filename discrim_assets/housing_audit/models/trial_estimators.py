"""Estimators of one arm's effect against another's, each on one trial."""

from dataclasses import replace

import numpy as np

from discrim_assets.housing_audit.models.choices import Errors
from discrim_assets.housing_audit.models.means import mean
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.stats.covariance import hc2_covariance
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.least_squares import demean
from discrim_assets.stats.linear_gap import linear_gap

_CASES_PER_COVARIATE = 5  # in the smaller arm; with fewer, even HC2 errors are too small


def _block_leverage(block: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return weight / np.bincount(block, weight)[block]


def weighted_effect(trial: Trial, errors: Errors, controls: np.ndarray | None = None) -> Estimate:
    """The main estimator. An arm of one case gives no robust error."""
    if not trial.smaller_arm:
        return Estimate(n=len(trial.y))
    fit = linear_gap(trial.y, trial.treated, trial.block, trial.weight, errors, controls)
    return Estimate(fit.estimate, n=fit.n) if errors == "hc2" and trial.smaller_arm < 2 else fit


def all_arms_effect(
    y: np.ndarray,
    arm: np.ndarray,
    contrast: tuple[int, int],
    block: np.ndarray,
    weight: np.ndarray,
    errors: Errors,
) -> Estimate:
    """One regression on every arm's cases, with the contrast's comparison arm as the base."""
    trial = Trial.of(y, arm == contrast[0], block, weight)
    known = arm[trial.rows]
    if min(np.sum(known == code) for code in contrast) < 2:
        return Estimate(n=len(known))
    return weighted_effect(trial, errors, known[:, None] == np.setdiff1d(known, contrast))


def interacted_effect(trial: Trial, covariates: np.ndarray) -> Estimate:
    """Lin (2013): centred covariates and their products with the arm, beside block effects. HC2 errors."""
    if not trial.smaller_arm:
        return Estimate(n=len(trial.y))
    # Without variation in both arms, a covariate's two slopes cannot be told from the effect.
    varies_if_treated = np.ptp(covariates[trial.treated], axis=0) > 0
    varies_if_not = np.ptp(covariates[~trial.treated], axis=0) > 0
    x = covariates[:, varies_if_treated & varies_if_not]
    if not x.shape[1] or trial.smaller_arm < _CASES_PER_COVARIATE * x.shape[1]:
        return Estimate(n=len(trial.y))
    x = x - np.average(x, axis=0, weights=trial.weight)
    return weighted_effect(trial, "hc2", np.column_stack([x, x * trial.treated[:, None]]))


def blocked_difference(trial: Trial) -> Estimate:
    """Differences in means within the blocks that hold both arms, weighted by block size.

    A lone case in a block's arm has no variance of its own, and takes that arm's pooled within-block
    variance. Where lone cases outnumber the degrees of freedom behind it, as in matched pairs, the error
    comes from the spread of the blocks' differences instead, which errs on the large side.
    """
    has_both_arms = (trial.cell_sizes > 0).all(axis=0)
    if not has_both_arms.any():
        return Estimate()
    sizes = trial.cell_sizes[:, has_both_arms]
    n = int(sizes.sum())
    block_shares = sizes.sum(axis=0) / n
    means = trial.cell_sums(trial.y) / np.maximum(trial.cell_sizes, 1)
    block_effects = (means[1] - means[0])[has_both_arms]
    df_by_arm = (sizes - 1).sum(axis=1)
    if ((sizes == 1).sum(axis=1) > df_by_arm).any():
        return replace(mean(block_effects, block_shares), n=n)
    residuals = trial.y - means[trial.treated.astype(int), trial.block]
    squares = trial.cell_sums(residuals**2)[:, has_both_arms]
    pooled_variances = (squares.sum(axis=1) / df_by_arm)[:, None]
    variances = np.where(sizes > 1, squares / np.maximum(sizes - 1, 1), pooled_variances)
    error = np.sqrt(block_shares**2 @ (variances / sizes).sum(axis=0))
    return Estimate.student(block_shares @ block_effects, error, n - 2 * len(block_shares), n)


def complier_effect(trial: Trial, received: np.ndarray, errors: Errors) -> Estimate:
    """Two-stage least squares, with assignment as the instrument for receipt.

    statsmodels' version, in its sandbox, takes no weights and has no HC2 errors.
    """
    n = len(trial.y)
    if trial.smaller_arm < 2:
        return Estimate(n=n)
    weight = trial.weight
    y, receipt, assignment = demean(
        np.column_stack([trial.y, received, trial.treated]), trial.block, weight
    ).T
    first_stage = weight @ (assignment * receipt)
    assignment_squares = weight @ assignment**2
    df = n - int(trial.block.max()) - 2
    if abs(first_stage) < 1e-9 * assignment_squares or df < 1:
        return Estimate(n=n)
    effect = weight @ (assignment * y) / first_stage
    residuals = y - effect * receipt
    if errors == "hc2":
        leverage = _block_leverage(trial.block, weight) + weight * assignment**2 / assignment_squares
        influence = weight * assignment * residuals / first_stage
        variance = hc2_covariance(influence[:, None], leverage).item()
    else:
        variance = weight @ residuals**2 / df * assignment_squares / first_stage**2
    return Estimate.student(effect, np.sqrt(variance), df, n)
