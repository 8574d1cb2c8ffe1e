"""What the product concludes from an estimate. Every method's verdicts are given here, by one rule."""

from collections.abc import Sequence
from typing import Final, Literal

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat, caveats_by_row, with_caveats, withholds

Verdict = Literal["positive", "negative", "unclear", "withheld"]
POSITIVE: Final = "positive"
NEGATIVE: Final = "negative"
UNCLEAR: Final = "unclear"
WITHHELD: Final = "withheld"
VERDICTS = (POSITIVE, NEGATIVE, UNCLEAR, WITHHELD)
SIGNS = {POSITIVE: 1, NEGATIVE: -1, UNCLEAR: 0, WITHHELD: 0}
FALSE_VERDICT_RATE = 0.05
QUESTION = "headline_of"  # a working column: the question that a row answers, or null

NO_INTERVAL = Caveat("no_interval", "The data give no interval for this estimate.", withholds=True)
MANY_COMPARISONS = "many_comparisons"


def as_headlines(
    rows: pd.DataFrame, is_headline: pd.Series | Sequence[bool], question: Sequence[str] = ("estimand",)
) -> pd.DataFrame:
    """Mark the rows that are to have verdicts. Those that agree in the columns `question` are one family.

    Give a row a two-sided `p_value` where its tails are heavier than normal, or a further test must reject.
    """
    headline = pd.Series(is_headline, index=rows.index).to_numpy(bool)
    family = rows.groupby(list(question), dropna=False, sort=False).ngroup().to_numpy(float)
    return rows.assign(**{QUESTION: np.where(headline, family, np.nan)})


def with_verdicts(rows: pd.DataFrame, subsamples: int = 1) -> pd.DataFrame:
    """Give each marked row a verdict, a p-value, and an interval that leaves out zero only if it has a sign.

    A question's rows share the chance of a false verdict by Holm's rule, after `subsamples` have shared it
    equally. Each interval is widened to its own row's share.
    """
    rows = rows.reset_index(drop=True)
    working = rows.reindex(columns=[QUESTION, "p_value", "estimate", "lower", "upper"])
    family, given, estimate, lower, upper = working.to_numpy(float, na_value=np.nan).T
    is_headline = ~np.isnan(family)
    is_open = is_headline & ~np.array([withholds(own) for own in caveats_by_row(rows)], dtype=bool)
    is_tested = is_open & ~np.isnan(upper - lower)
    rows = with_caveats(rows, NO_INTERVAL, where=is_open & ~is_tested)

    centre = np.where(np.isnan(estimate), (lower + upper) / 2, estimate)
    p_value = _p_values(given, centre, lower, upper)
    is_clear_alone = (p_value < FALSE_VERDICT_RATE) & (centre * lower > 0) & (centre * upper > 0)
    level = np.full(len(rows), FALSE_VERDICT_RATE)
    for number in np.unique(family[is_tested]):
        own = is_tested & (family == number)
        level[own] = holm_levels(p_value[own], FALSE_VERDICT_RATE / subsamples)
        is_by_chance = own & is_clear_alone & (p_value >= level)
        if is_by_chance.any():  # there may be thousands of families, and this visits every row
            rows = with_caveats(rows, _many_comparisons(subsamples * own.sum()), where=is_by_chance)

    has_sign = is_tested & is_clear_alone & (p_value < level)
    stretch = _critical(level) / _critical(FALSE_VERDICT_RATE) - 1
    lower = lower - np.where(stretch > 0, stretch * np.maximum(centre - lower, 0), 0)
    upper = upper + np.where(stretch > 0, stretch * np.maximum(upper - centre, 0), 0)
    # Where a further test does not reject zero, zero remains possible.
    is_unclear = is_tested & ~has_sign
    verdict = np.select([is_unclear, ~is_tested, centre > 0], [UNCLEAR, WITHHELD, POSITIVE], NEGATIVE)
    return rows.drop(columns=QUESTION, errors="ignore").assign(
        lower=np.where(is_unclear, np.minimum(lower, 0), lower),
        upper=np.where(is_unclear, np.maximum(upper, 0), upper),
        p_value=np.select([is_tested, is_headline], [p_value, np.nan], given),
        verdict=pd.Series(verdict, dtype="str").where(is_headline),
    )


def holm_levels(p_values: np.ndarray, rate: float) -> np.ndarray:
    """The level at which Holm's rule tests each. After the first that fails, it stays as it was."""
    order = np.argsort(p_values, kind="stable")
    steps = rate / np.arange(len(order), 0, -1)
    passed = np.cumprod(p_values[order] < steps).sum()
    levels = np.empty(len(order))
    levels[order] = steps[np.minimum(np.arange(len(order)), passed)]
    return levels


def _critical(level: np.ndarray | float) -> np.ndarray:
    from scipy.special import ndtri

    return -ndtri(level / 2)


def _p_values(given: np.ndarray, centre: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Those given, unless the interval, read as a normal one, speaks against a sign that they would give."""
    from scipy.special import ndtr

    reach = np.where(centre > 0, centre - lower, upper - centre)
    with np.errstate(divide="ignore", invalid="ignore"):
        implied = np.nan_to_num(2 * ndtr(-_critical(FALSE_VERDICT_RATE) * np.abs(centre / reach)), nan=1)
    return np.where(given >= FALSE_VERDICT_RATE, given, np.fmax(given, implied))


def _many_comparisons(count: int) -> Caveat:
    return Caveat(
        MANY_COMPARISONS,
        f"By itself this would be clear, but among the {count} comparisons made it could be chance. The "
        "interval allows for that.",
    )


def headline_rows(estimates: pd.DataFrame, estimand: str) -> list[pd.Series]:
    """An estimand's rows that have a verdict, the largest sample first."""
    rows = estimates[(estimates["estimand"] == estimand) & estimates["verdict"].notna()]
    return [row for _, row in rows.sort_values("n", ascending=False, kind="stable").iterrows()]
