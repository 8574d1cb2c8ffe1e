"""The controls as a regression takes them.

A straight line leaves a curve's remainder in the gap, and groups that differ in a control then seem to be
treated differently. So an amount enters as a line that bends, and amounts enter in pairs too.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from discrim_assets.lending_decisions.data.applications import (
    DENIED,
    FEWEST_CLUSTERS,
    Applications,
    load_rows,
    own_name,
)
from discrim_assets.stats.threads import each_on_rows, row_blocks

MOST_ROWS_FOR_BENDS = 300_000  # each bend is a column of numbers, where a set of classes is one small code
_MORE_IF_UNCLUSTERED = 5  # such intervals are narrow enough for the classes' roughness to show
_CLASSES = 20
_MOST_BENDS = 6
_EVENTS_PER_TERM = 10
_MOST_PAIRED = 6
_MOST_PAIRED_IF_LARGE = 4
_SCORE_STEPS = 63
_FENCE = 3.0  # times the range of the middle 98%: beyond it lie typing errors, which would decide a fit


@dataclass(frozen=True)
class Coded:
    """One outcome's rows. `terms` gives each column of the regression the controls that it is made from."""

    frame: pd.DataFrame
    outcome: str
    reference: str
    controls: tuple[str, ...]
    terms: dict[str, tuple[str, ...]]
    lenders: int
    is_sampled: bool = False

    @property
    def absorb(self) -> list[str]:
        return ["lender"] if self.lenders > 1 else []

    @property
    def cluster(self) -> str | None:
        return "lender" if self.lenders >= FEWEST_CLUSTERS else None

    def terms_of(self, controls: Sequence[str]) -> list[str]:
        """The columns that need no other controls than these."""
        return [term for term, sources in self.terms.items() if set(sources) <= set(controls)]

    def behind(self, terms: Sequence[str]) -> tuple[str, ...]:
        """The user's names for columns of the regression."""
        sources = (self.terms.get(term.removesuffix(" (blank)"), (term,)) for term in terms)
        return tuple(dict.fromkeys(name for names in sources for name in names))


def random_rows(frame: pd.DataFrame, most: int, seed: int, among: np.ndarray | None = None) -> pd.DataFrame:
    """All the rows, or those `among` marks; if they are more than `most`, that many drawn at random."""
    rows = np.arange(len(frame)) if among is None else np.flatnonzero(among)
    if len(rows) > most:
        rows = np.sort(np.random.default_rng(seed).choice(rows, most, replace=False))
    return frame.iloc[rows]


def load_coded(
    applications: Applications, outcome: str, curves: bool, most: int | None = None, seed: int = 0
) -> Coded:
    """Load the rows that have this outcome, or `most` of them at random, and code their controls."""
    controls = applications.columns_of("controls")
    lender = ["lender"] if applications.lenders > 1 else []
    frame = load_rows(applications, outcome, [*controls, *lender])
    drawn = None if most is None or len(frame) <= most else random_rows(frame, most, seed)
    return code_controls(frame, outcome, applications.groups.reference, curves, drawn)


def code_controls(
    whole: pd.DataFrame, outcome: str, reference: str, curves: bool = True, drawn: pd.DataFrame | None = None
) -> Coded:
    """`whole` has `group`, the outcome, a column `controls:<name>` for each control, and perhaps `lender`.

    Given rows `drawn` from it, only those are coded, with the kinds of term that the whole would get.
    """
    frame = whole if drawn is None else drawn.reset_index(drop=True)
    controls = [name for name in frame if name.startswith("controls:")]
    columns = dict(frame.items())
    terms: dict[str, tuple[str, ...]] = {name: (own_name(name),) for name in controls}
    amounts = [name for name in controls if curves and _is_amount(frame[name])]
    events = min(whole[outcome].sum(), (~whole[outcome]).sum()) if outcome == DENIED else len(whole) // 2
    affordable = int(events) // _EVENTS_PER_TERM
    lenders = whole["lender"].nunique() if "lender" in whole else 1
    is_large = len(whole) > MOST_ROWS_FOR_BENDS * (1 if lenders >= FEWEST_CLUSTERS else _MORE_IF_UNCLUSTERED)

    def curve_of(name: str) -> tuple[np.ndarray, Mapping[str, np.ndarray | pd.Categorical]]:
        values = frame[name].to_numpy(float)
        known = _spaced(values)
        values = _fenced(values, known)
        if is_large:
            return values.astype(np.float32), _classes(values, known)
        return values, _bends(values, known, int(np.clip(affordable // len(amounts) - 2, 2, _MOST_BENDS)))

    for name, (line, added) in zip(amounts, each_on_rows(curve_of, amounts, len(frame)), strict=True):
        columns[name] = line
        for label, column in added.items():
            columns[f"{label} of {name}"] = column
            terms[f"{label} of {name}"] = terms[name]
    paired = amounts[: _MOST_PAIRED_IF_LARGE if is_large else _MOST_PAIRED]
    pairs = list(combinations(paired, 2))
    if 0 < len(pairs) <= affordable // 2:
        scored = each_on_rows(
            _rough_score if is_large else _score, [frame[name] for name in paired], len(frame)
        )
        scores = dict(zip(paired, scored, strict=True))
        for first, second in pairs:
            columns[f"pair {first} × {second}"] = scores[first] * scores[second]
            terms[f"pair {first} × {second}"] = (*terms[first], *terms[second])
    names = tuple(map(own_name, controls))
    return Coded(
        pd.DataFrame(columns, copy=False), outcome, reference, names, terms, lenders, drawn is not None
    )


def _is_amount(column: pd.Series) -> bool:
    """Whether it is a number with more than two values."""
    if not pd.api.types.is_numeric_dtype(column) or pd.api.types.is_bool_dtype(column):
        return False
    return bool(((column > column.min()) & (column < column.max())).any())


def _spaced(values: np.ndarray) -> np.ndarray:
    """Enough of the known values, in order, to place quantiles. The order of the rows has no say in them."""
    known = values[~np.isnan(values)]
    known.sort()
    return known[:: math.ceil(len(known) / MOST_ROWS_FOR_BENDS)].copy()


def _fenced(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    low, high = np.quantile(known, [0.01, 0.99])
    margin = _FENCE * (high - low)
    return np.clip(values, low - margin, high + margin) if margin > 0 else values


def _cuts(known: np.ndarray, count: int, reach: float) -> np.ndarray:
    """Quantiles at even steps of a normal score, so that the tails, where risk changes fast, get enough."""
    return np.unique(np.quantile(known, ndtr(np.linspace(-reach, reach, count)), method="lower"))


def _bends(values: np.ndarray, known: np.ndarray, count: int) -> dict[str, np.ndarray]:
    """A linear spline. Each column is zero on the side of its knot that holds most rows, and for a blank."""
    knots = _cuts(known, count, reach=min(0.35 * count, 1.75))
    knots = knots[(knots > np.nanmin(values)) & (knots < np.nanmax(values))]
    sides = np.where(knots < np.median(known), -1, 1)
    return {
        f"bend {number}": np.fmax(side * (values - knot), 0)
        for number, (knot, side) in enumerate(zip(knots, sides, strict=True), start=1)
    }


def _classes(values: np.ndarray, known: np.ndarray) -> dict[str, pd.Categorical]:
    """A blank joins the first class; the line's own flag for blanks sets it apart."""
    cuts = _cuts(known, _CLASSES - 1, reach=2.6)
    codes = np.zeros(len(values), np.int8)
    for cut in cuts:
        codes += values > cut
    return {"class": pd.Categorical.from_codes(codes, pd.RangeIndex(len(cuts) + 1))}


def _score(column: pd.Series) -> np.ndarray:
    """The normal score of each value's rank, and zero for a blank."""
    return np.nan_to_num(ndtri(column.rank().to_numpy() / (column.count() + 1)))


def _rough_score(column: pd.Series) -> np.ndarray:
    """`_score` between a few quantiles, which is much quicker than ranking millions of rows."""
    values = column.to_numpy(float)
    known = _spaced(values)
    knots = np.unique(np.quantile(known, ndtr(np.linspace(-3.5, 3.5, _SCORE_STEPS)), method="lower"))
    ranks = (np.searchsorted(known, knots, "left") + np.searchsorted(known, knots, "right") + 1) / 2
    at_knots = ndtri(ranks / (len(known) + 1))
    scores = np.empty(len(values), np.float32)
    for rows in row_blocks(len(values)):
        scores[rows] = np.nan_to_num(np.interp(values[rows], knots, at_knots))
    return scores
