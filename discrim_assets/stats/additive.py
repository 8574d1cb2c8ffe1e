"""Controls as a regression takes them: each amount as a line with steps, and each label as it is."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from discrim_assets.stats.threads import each_on_rows

MOST_CLASSES = 12
_ROWS_PER_CLASS = 50  # so that the classes cost at most 2% of the degrees of freedom
_VALUES_FOR_QUANTILES = 300_000
_FENCE = 3.0  # times the range of the middle 98%: beyond it lie typing errors, which would decide a line

Columns = dict[str, np.ndarray | pd.Categorical | pd.Series]


def additive_terms(frame: pd.DataFrame, controls: Sequence[str]) -> dict[str, Columns]:
    """Each control's columns, by their names. Its line, or its labels, keep the control's own name."""
    amounts = [name for name in controls if is_amount(frame[name])]
    classes = min(len(frame) // (_ROWS_PER_CLASS * max(len(amounts), 1)), MOST_CLASSES)

    def terms_of(name: str) -> Columns:
        if name not in amounts:
            return {name: frame[name]}
        values = frame[name].to_numpy(float, na_value=np.nan)
        known = _spaced(values)
        return {name: _fenced(values, known), f"class of {name}": _classes(values, known, classes)}

    return dict(zip(controls, each_on_rows(terms_of, controls, len(frame)), strict=True))


def is_number(column: pd.Series) -> bool:
    """Whether its values have an order and a distance, unlike labels."""
    return pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column)


def is_amount(column: pd.Series) -> bool:
    """Whether it is a number with more than two values."""
    return is_number(column) and bool(((column > column.min()) & (column < column.max())).any())


def _spaced(values: np.ndarray) -> np.ndarray:
    """Enough of the known values, in order, to place quantiles. The order of the rows has no say in them."""
    known = np.sort(values[~np.isnan(values)])
    return known[:: math.ceil(len(known) / _VALUES_FOR_QUANTILES)].copy()


def _fenced(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    low, high = np.quantile(known, [0.01, 0.99])
    margin = _FENCE * (high - low)
    return np.clip(values, low - margin, high + margin) if margin > 0 else values


def _classes(values: np.ndarray, known: np.ndarray, count: int) -> pd.Categorical:
    """About equally full. A blank joins the first; the line's own flag for blanks sets it apart."""
    cuts = np.unique(np.quantile(known, np.arange(1, count) / count, method="lower")) if count > 1 else ()
    codes = np.zeros(len(values), np.int8)
    for cut in cuts:
        codes += values > cut
    return pd.Categorical.from_codes(codes, pd.RangeIndex(len(cuts) + 1))
