"""What the product concludes from an estimate. Every method's verdicts are given here, by one rule."""

from collections.abc import Sequence
from typing import Final, Literal

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat, caveats_by_row, with_caveats, withholds
from discrim_assets.stats.multiple_testing import adjust_p_values

Verdict = Literal["positive", "negative", "unclear", "withheld"]
POSITIVE: Final = "positive"
NEGATIVE: Final = "negative"
UNCLEAR: Final = "unclear"
WITHHELD: Final = "withheld"
VERDICTS = (POSITIVE, NEGATIVE, UNCLEAR, WITHHELD)
SIGNS = {POSITIVE: 1, NEGATIVE: -1, UNCLEAR: 0, WITHHELD: 0}
FALSE_VERDICT_RATE = 0.05

NO_INTERVAL = Caveat("no_interval", "The data give no interval for this estimate.", withholds=True)
MANY_COMPARISONS = "many_comparisons"


def with_verdicts(
    rows: pd.DataFrame,
    is_headline: pd.Series | Sequence[bool],
    question: Sequence[str] = ("estimand",),
    p_values: pd.Series | None = None,
) -> pd.DataFrame:
    """Give each headline row a verdict, and every other row null.

    A sign needs a 95% interval that leaves out zero, and a two-sided p-value that survives Holm's
    correction for all the headline rows that agree in the columns `question`. A missing p-value is read
    from the interval as if that were normal, so give `p_values` where the tails are heavier, or where a
    further test must also reject.
    """
    headline = pd.Series(is_headline, index=rows.index).to_numpy(bool)
    given = np.full(len(rows), np.nan) if p_values is None else p_values.to_numpy(float, na_value=np.nan)
    rows = rows.reset_index(drop=True)
    is_withheld = np.array([withholds(own) for own in caveats_by_row(rows)], dtype=bool)
    lacks_interval = rows[["lower", "upper"]].isna().any(axis=1).to_numpy()
    rows = with_caveats(rows, NO_INTERVAL, where=headline & lacks_interval & ~is_withheld)
    is_tested = headline & ~is_withheld & ~lacks_interval

    p_value = np.where(np.isnan(given), _p_values_from_intervals(rows), given)
    sign = _interval_signs(rows) * (p_value < FALSE_VERDICT_RATE)
    for _, tested in rows[is_tested].groupby(list(question), dropna=False):
        is_by_chance = np.zeros(len(rows), dtype=bool)
        is_by_chance[tested.index] = adjust_p_values(p_value[tested.index], "holm") >= FALSE_VERDICT_RATE
        rows = with_caveats(rows, _many_comparisons(len(tested)), where=is_by_chance & (sign != 0))
        sign[is_by_chance] = 0
    verdict = np.select([~is_tested, sign > 0, sign < 0], [WITHHELD, POSITIVE, NEGATIVE], UNCLEAR)
    return rows.assign(verdict=pd.Series(verdict, dtype="str").where(headline))


def _interval_signs(rows: pd.DataFrame) -> np.ndarray:
    """1 or -1 where the interval, and any estimate, lie on that side of zero. Otherwise 0."""
    estimate, lower, upper = (rows[name].to_numpy(float) for name in ("estimate", "lower", "upper"))
    return np.select([(lower > 0) & ~(estimate <= 0), (upper < 0) & ~(estimate >= 0)], [1, -1], 0)


def _p_values_from_intervals(rows: pd.DataFrame) -> np.ndarray:
    """The distance from the estimate to the limit on zero's side stands for 1.96 standard errors."""
    from scipy.special import ndtr, ndtri

    estimate, lower, upper = (rows[name].to_numpy(float) for name in ("estimate", "lower", "upper"))
    centre = np.where(np.isnan(estimate), (lower + upper) / 2, estimate)
    margin = np.where(centre > 0, centre - lower, upper - centre)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = ndtri(1 - FALSE_VERDICT_RATE / 2) * np.abs(centre / margin)
    return np.nan_to_num(2 * ndtr(-z), nan=1)


def _many_comparisons(count: int) -> Caveat:
    return Caveat(
        MANY_COMPARISONS,
        f"The interval leaves out zero, but among the {count} comparisons made that could be chance.",
    )


def headline_rows(estimates: pd.DataFrame, estimand: str) -> list[pd.Series]:
    """An estimand's rows that have a verdict, the largest sample first."""
    rows = estimates[(estimates["estimand"] == estimand) & estimates["verdict"].notna()]
    return [row for _, row in rows.sort_values("n", ascending=False, kind="stable").iterrows()]
