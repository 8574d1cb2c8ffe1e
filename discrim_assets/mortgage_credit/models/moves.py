"""Whether each loan's risk falls, rises or stays when one model or score replaces another."""

import numpy as np
import pandas as pd

MOST_GRADES = 30
SMALLEST_MOVE = 0.005  # of the ranking; less is only other loans passing by
_ROUNDING = 1e-9


def moves_in_value(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """-1 where risk falls, 1 where it rises, and 0 where it differs by rounding at most."""
    return np.where(np.isclose(after, before, rtol=_ROUNDING, atol=0), 0, np.sign(after - before))


def are_the_same_grades(before: np.ndarray, after: np.ndarray) -> bool:
    """Whether two scores use the same few values, so that a loan's two grades can be compared directly."""
    grades = np.unique(before)
    return len(grades) <= MOST_GRADES and np.array_equal(grades, np.unique(after))


def moves_in_rank(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """As `moves_in_value`, for scores on different scales.

    Tied loans share a stretch of the ranking. A loan moves only if it changes order with another, and the
    middle of each of its two stretches lies clear of the other stretch.
    """
    return _falls(-before, -after).astype(int) - _falls(before, after)


def rank_alike(before: np.ndarray, after: np.ndarray, group: pd.Series) -> bool:
    """Whether, in every group, the average loan's place in the ranking shifts by less than a move."""
    old, new = (np.add(*_stretches(score)) / (2 * len(score)) for score in (before, after))
    shifts = pd.Series(np.abs(new - old)).groupby(group.reset_index(drop=True), observed=True).mean()
    return bool((shifts < SMALLEST_MOVE).all())


def _falls(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    old_start, old_end = _stretches(before)
    new_start, new_end = _stretches(after)
    margin = max(SMALLEST_MOVE * len(before), 1)
    leaves_old = (new_start + new_end) / 2 < old_start - margin
    clears_new = (old_start + old_end) / 2 > new_end + margin
    riskiest_so_far = np.maximum.accumulate(np.append(-np.inf, after[np.argsort(before)]))
    passes_another = riskiest_so_far[old_start] > after
    return leaves_old & clears_new & passes_another


def _stretches(score: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each loan, how many are safer, and how many are no riskier."""
    _, position, counts = np.unique(score, return_inverse=True, return_counts=True)
    ends = np.cumsum(counts)
    return (ends - counts)[position], ends[position]
