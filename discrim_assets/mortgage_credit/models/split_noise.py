"""Intervals that hold the noise of splitting, fitting and calibrating, besides that of the test loans."""

import numpy as np

from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate


def deal_folds(strata: np.ndarray, folds: int, rng: np.random.Generator) -> np.ndarray:
    """Each row's fold, at random, with every stratum spread evenly over the folds."""
    order = _shuffled_by_stratum(strata, rng)
    fold = np.empty(len(strata), dtype=np.int8)
    fold[order] = np.resize(rng.permutation(folds), len(strata))
    return fold


def draw_share(strata: np.ndarray, share: float, rng: np.random.Generator) -> np.ndarray:
    """Marks that share of the rows of every stratum, at random."""
    order = _shuffled_by_stratum(strata, rng)
    is_drawn = np.empty(len(strata), dtype=bool)
    is_drawn[order] = np.diff(np.floor(share * np.arange(len(strata) + 1) + rng.random())) > 0
    return is_drawn


def _shuffled_by_stratum(strata: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    shuffled = rng.permutation(len(strata))
    return shuffled[np.argsort(strata[shuffled], kind="stable")]


def over_folds(values: np.ndarray, variances: np.ndarray, folds: int, training_share: float) -> Estimate:
    """The mean of a measure over rounds of cross-fitting. `variances` hold each fold's models fixed.

    What the folds' spread has beyond those variances is the noise of fitting. Folds share their loans, so
    averaging does not remove it: a fit that sees a share f of the loans shows only 1 - f of their influence
    as spread between folds, and the other f stays in the mean.
    """
    count = len(values)
    if not np.isfinite(values).all():
        return NO_ESTIMATE
    testing = variances.mean() / folds
    spread_from_testing = (folds - 1) * testing * count / (count - 1)
    spread_from_fitting = max(values.var(ddof=1) - spread_from_testing, 0)
    fitting = spread_from_fitting * (training_share / (1 - training_share) + 1 / count)
    return Estimate.student(values.mean(), np.sqrt(testing + fitting), count - 1)


def over_halves(value: float, variance: float, halves: np.ndarray) -> Estimate:
    """A measure on fixed test loans. `halves` holds it again for each pair of disjoint training halves.

    Two halves share no loan, so their difference shows all the noise of a fit. A fit on half the loans is
    up to twice as variable as one on all, which errs on the wide side.
    """
    first, second = halves.reshape(-1, 2).T
    fitting = np.mean((first - second) ** 2) / 2
    total = variance + fitting
    df = len(first) * (total / fitting) ** 2 if fitting > 0 else np.inf
    return Estimate.student(value, np.sqrt(total), df)


def placements(outcome: np.ndarray, risk: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """DeLong's: for loans with the outcome, then those without, the share of the others ranked rightly."""

    def share_below(own: np.ndarray, others: np.ndarray) -> np.ndarray:
        ordered = np.sort(others)
        return (np.searchsorted(ordered, own) + np.searchsorted(ordered, own, "right")) / (2 * len(others))

    return share_below(risk[outcome], risk[~outcome]), 1 - share_below(risk[~outcome], risk[outcome])


def area_and_variance(events: np.ndarray, others: np.ndarray) -> tuple[float, float]:
    """An AUC from its placements, or a gain in AUC from the differences between two models' placements."""
    return float(events.mean()), float(events.var(ddof=1) / len(events) + others.var(ddof=1) / len(others))
