"""Estimators of one arm's effect against another's, on arrays with one entry per case."""

from dataclasses import dataclass

import numpy as np

from discrim_assets.housing_audit.models.inference import Estimate, mean
from discrim_assets.stats.least_squares import demean, least_squares

_CASES_PER_COVARIATE = 5  # in the smaller arm; with fewer, even HC2 errors are too small

Sample = tuple[np.ndarray, np.ndarray]  # outcomes and their weights


def known_sample(y: np.ndarray, weight: np.ndarray) -> Sample:
    known = ~np.isnan(y + weight)
    return y[known], weight[known]


@dataclass(frozen=True)
class Trial:
    """The cases of two arms whose outcome is known. `rows` are their places among all cases."""

    y: np.ndarray
    treated: np.ndarray
    block: np.ndarray  # codes from zero without gaps
    weight: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, y: np.ndarray, treated: np.ndarray, block: np.ndarray, weight: np.ndarray) -> "Trial":
        """Leaves out the cases whose outcome or weight is missing."""
        rows = np.flatnonzero(~np.isnan(y + weight))
        return cls(y[rows], treated[rows], np.unique(block[rows], return_inverse=True)[1], weight[rows], rows)

    def cell_sums(self, values: np.ndarray) -> np.ndarray:
        """(2, blocks): the comparison arm, then the treated."""
        blocks = int(self.block.max(initial=-1)) + 1
        return np.bincount(self.treated * blocks + self.block, values, 2 * blocks).reshape(2, blocks)

    @property
    def cell_sizes(self) -> np.ndarray:
        return self.cell_sums(np.ones(len(self.y)))

    @property
    def in_shared_block(self) -> np.ndarray:
        return self.cell_sizes.min(axis=0)[self.block] > 0

    @property
    def compared_samples(self) -> list[Sample]:
        """Each arm's cases in the blocks that hold both."""
        shared = self.in_shared_block
        return [(self.y[shared & arm], self.weight[shared & arm]) for arm in (~self.treated, self.treated)]

    @property
    def smaller_arm(self) -> int:
        """Its cases in the blocks that hold both arms; the others say nothing of the effect."""
        return int(np.bincount(self.treated[self.in_shared_block], minlength=2).min())


def within_blocks(
    y: np.ndarray, design: np.ndarray, block: np.ndarray, weight: np.ndarray, robust: bool
) -> Estimate:
    """The first column's coefficient in weighted least squares with block effects: HC2 or classical errors.

    The effects are absorbed, so thousands of blocks cost nothing. The first column is fitted last, so that
    it is the one found missing when the others explain it.
    """
    x = demean(design.reshape(len(y), -1)[:, ::-1], block, weight)
    fit = least_squares(
        x, demean(y, block, weight), weights=weight, covariance="classical", absorbed=len(np.unique(block))
    )
    if np.isnan(fit.coefficients[-1]):
        return Estimate(n=len(y))
    error = fit.std_errors[-1]
    if robust:
        basis, upper = np.linalg.qr(x[:, ~np.isnan(fit.coefficients)] * np.sqrt(weight)[:, None])
        leverage = weight / np.bincount(block, weight)[block] + (basis**2).sum(axis=1)
        error = _hc2_error(basis[:, -1] / upper[-1, -1] * np.sqrt(weight) * fit.residuals, leverage)
    return Estimate(float(fit.coefficients[-1]), float(error), fit.degrees_of_freedom, len(y))


def _hc2_error(influence: np.ndarray, leverage: np.ndarray) -> float:
    free = leverage < 1 - 1e-10
    return float(np.sqrt(np.sum(influence[free] ** 2 / (1 - leverage[free]))))


def weighted_effect(trial: Trial, robust: bool, controls: np.ndarray | None = None) -> Estimate:
    """The paper's main estimator. An arm of one case gives no robust error."""
    if not trial.smaller_arm:
        return Estimate(n=len(trial.y))
    design = trial.treated.astype(float) if controls is None else np.column_stack([trial.treated, controls])
    fit = within_blocks(trial.y, design, trial.block, trial.weight, robust)
    return Estimate(fit.value, n=fit.n) if robust and trial.smaller_arm < 2 else fit


def all_arms_effect(
    y: np.ndarray,
    arm: np.ndarray,
    contrast: tuple[int, int],
    block: np.ndarray,
    weight: np.ndarray,
    robust: bool,
) -> Estimate:
    """One regression on every arm's cases, with the contrast's comparison arm as the base."""
    trial = Trial.of(y, arm == contrast[0], block, weight)
    known = arm[trial.rows]
    if min(np.sum(known == code) for code in contrast) < 2:
        return Estimate(n=len(known))
    return weighted_effect(trial, robust, known[:, None] == np.setdiff1d(known, contrast))


def interacted_effect(trial: Trial, covariates: np.ndarray) -> Estimate:
    """Lin (2013): centred covariates and their products with the arm, beside block effects. HC2 errors."""
    if not trial.smaller_arm:
        return Estimate(n=len(trial.y))
    # Without variation in both arms, a covariate's two slopes cannot be told from the effect.
    x = covariates[
        :, (np.ptp(covariates[trial.treated], axis=0) * np.ptp(covariates[~trial.treated], axis=0)) > 0
    ]
    if not x.shape[1] or trial.smaller_arm < _CASES_PER_COVARIATE * x.shape[1]:
        return Estimate(n=len(trial.y))
    x = x - np.average(x, axis=0, weights=trial.weight)
    return weighted_effect(trial, True, np.column_stack([x, x * trial.treated[:, None]]))


def blocked_difference(trial: Trial) -> Estimate:
    """Differences in means within the blocks that hold both arms, weighted by block size.

    A lone case in a block's arm has no variance of its own, and takes that arm's pooled within-block
    variance. Where lone cases outnumber the degrees of freedom behind it, as in matched pairs, the error
    comes from the spread of the blocks' differences instead, which errs on the large side.
    """
    shared = (trial.cell_sizes > 0).all(axis=0)
    if not shared.any():
        return Estimate()
    sizes = trial.cell_sizes[:, shared]
    all_means = trial.cell_sums(trial.y) / np.maximum(trial.cell_sizes, 1)
    squares = trial.cell_sums((trial.y - all_means[trial.treated.astype(int), trial.block]) ** 2)[:, shared]
    effects = (all_means[1] - all_means[0])[shared]
    n = int(sizes.sum())
    share = sizes.sum(axis=0) / n
    spare = (sizes - 1).sum(axis=1)
    if ((sizes == 1).sum(axis=1) > spare).any():
        between = mean(effects, share)
        return Estimate(between.value, between.std_error, between.df, n)
    pooled = (squares.sum(axis=1) / spare)[:, None]
    variances = np.where(sizes > 1, squares / np.maximum(sizes - 1, 1), pooled)
    error = np.sqrt(share**2 @ (variances / sizes).sum(axis=0))
    return Estimate(float(share @ effects), float(error), n - 2 * len(share), n)


def complier_effect(trial: Trial, received: np.ndarray, robust: bool) -> Estimate:
    """Two-stage least squares, with assignment as the instrument for receipt."""
    if trial.smaller_arm < 2:
        return Estimate(n=len(trial.y))
    w = trial.weight
    y, d, z = demean(np.column_stack([trial.y, received, trial.treated]), trial.block, w).T
    moved = w @ (z * d)
    spread = w @ z**2
    df = len(y) - int(trial.block.max()) - 2
    if abs(moved) < 1e-9 * spread or df < 1:
        return Estimate(n=len(y))
    effect = w @ (z * y) / moved
    residuals = y - effect * d
    if robust:
        leverage = w / np.bincount(trial.block, w)[trial.block] + w * z**2 / spread
        error = _hc2_error(w * z * residuals / moved, leverage)
    else:
        error = np.sqrt(w @ residuals**2 / df * spread) / abs(moved)
    return Estimate(float(effect), float(error), df, len(y))


def comparison_mean(trial: Trial, effect: float) -> float:
    """The main regression's prediction for the comparison arm, averaged equally over blocks."""
    untreated = trial.weight * (trial.y - effect * trial.treated)
    return float(np.mean(np.bincount(trial.block, untreated) / np.bincount(trial.block, trial.weight)))
