"""P-values that allow for the number of tests in a family."""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

Correction = Literal["bonferroni", "holm", "false_discovery"]
_STATSMODELS_NAMES = {"bonferroni": "bonferroni", "holm": "holm", "false_discovery": "fdr_bh"}


def adjust_p_values(p_values: ArrayLike, correction: Correction) -> np.ndarray:
    """`false_discovery` is Benjamini and Hochberg's. A missing value stays missing and is no test."""
    from statsmodels.stats.multitest import multipletests

    adjusted = np.array(p_values, dtype=float)
    is_test = ~np.isnan(adjusted)
    if is_test.any():
        adjusted[is_test] = multipletests(adjusted[is_test], method=_STATSMODELS_NAMES[correction])[1]
    return adjusted
