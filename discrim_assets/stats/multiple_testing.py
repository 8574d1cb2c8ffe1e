"""P-values that allow for the number of tests in a family."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

Correction = Literal["bonferroni", "holm", "false_discovery"]
_STATSMODELS_NAMES = {"bonferroni": "bonferroni", "false_discovery": "fdr_bh"}


def adjust_p_values(p_values: ArrayLike, correction: Correction) -> np.ndarray:
    """`false_discovery` is Benjamini and Hochberg's. A missing value stays missing and is no test."""
    adjusted = np.array(p_values, dtype=float)
    is_test = ~np.isnan(adjusted)
    if correction == "holm":
        adjusted[is_test] = _holm(adjusted[is_test])
    elif is_test.any():
        from statsmodels.stats.multitest import multipletests

        adjusted[is_test] = multipletests(adjusted[is_test], method=_STATSMODELS_NAMES[correction])[1]
    return adjusted


def _holm(p_values: np.ndarray) -> np.ndarray:
    """statsmodels' version runs the garbage collector, which takes 70 ms a call: more than most fits here."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(p_values), 0, -1))
    return np.minimum(adjusted, 1)
