"""Intervals that hold the noise of splitting, fitting and calibrating, besides that of the test loans."""

import numpy as np

from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate

VALUE, VARIANCE, PADDING = range(3)  # the last axis of a figure's array


def deal_folds(strata: np.ndarray, folds: int, rng: np.random.Generator) -> np.ndarray:
    """Each row's fold, at random, with every stratum spread evenly over the folds."""
    shuffled = rng.permutation(len(strata))
    order = shuffled[np.argsort(strata[shuffled], kind="stable")]
    fold = np.empty(len(strata), dtype=np.int8)
    fold[order] = np.resize(rng.permutation(folds), len(strata))
    return fold


def over_folds(whole: np.ndarray, by_fold: np.ndarray, by_fit: np.ndarray, folds: int) -> Estimate:
    """A figure averaged over rounds of cross-fitting, in which each fold's calibration loans take turns.

    `whole` is the figure from each loan's mean over all its fits. `by_fold` has it for every fold of every
    round, from the means over that fold's fits, and `by_fit` is shaped (folds of all rounds, fits, 3).

    Which loans calibrate, and the seeds, average out within a fold. What the folds' spread has beyond the
    noise of their test loans comes from the loans that were used, and averaging does not remove that: a fold
    that uses a share u of them shows 1 - u of their influence as spread, and the other u stays in the mean.
    """
    if not (np.isfinite(whole).all() and np.isfinite(by_fit).all()):
        return NO_ESTIMATE
    count, turns, _ = by_fit.shape
    testing = whole[VARIANCE]
    within_fold = by_fold[:, VARIANCE].mean()
    spread_from_testing = (within_fold - testing) * count / (count - 1)
    spread_from_loans_used = max(by_fold[:, VALUE].var(ddof=1) - spread_from_testing, 0)
    used = 1 - 1 / folds
    fitting = spread_from_loans_used * (used / (1 - used) + 1 / count)
    if turns > 1:  # the spread may be zero by luck, yet the mean of finitely many fits keeps some noise
        turn_by_turn = by_fit[..., VALUE].var(axis=1, ddof=1).mean()
        from_testing = (by_fit[..., VARIANCE].mean() - within_fold) * turns / (turns - 1)
        fitting = max(fitting, (turn_by_turn - from_testing) / (count * turns))
    return Estimate.student(whole[VALUE], np.sqrt(testing + whole[PADDING] + fitting), count - 1)


def over_halves(whole: np.ndarray, halves: np.ndarray) -> Estimate:
    """A figure on fixed test loans. `halves` holds its value again for each pair of disjoint training halves.

    Two halves share no loan, so their difference shows all the noise of a fit. A fit on half the loans is
    up to twice as variable as one on all, which errs on the wide side.
    """
    first, second = halves.reshape(-1, 2).T
    fitting = np.mean((first - second) ** 2) / 2
    total = whole[VARIANCE] + whole[PADDING] + fitting
    df = len(first) * (total / fitting) ** 2 if fitting > 0 else np.inf
    return Estimate.student(whole[VALUE], np.sqrt(total), df)
