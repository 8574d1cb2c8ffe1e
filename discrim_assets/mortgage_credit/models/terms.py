"""How features become model columns. Every rule is learned on the training loans and then held fixed.

A bin with too few training loans merges with its neighbour. Such labels are pooled, and a label never seen
joins them; if the pool is itself too small, it counts as the commonest label. Missing is a label too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import Feature

MOST_LABELS = 100
MOST_BINS = 20
EVENTS_PER_COEFFICIENT = 10
FEWEST_IN_CELL = 10  # of each outcome, for a cell of the interaction logit


@dataclass(frozen=True)
class Cut:
    """Sorts a column's values into classes: bins closed on the left, or sets of labels.

    The last class is for a missing amount. For labels, the last two are for missing and for all others.
    """

    column: str
    edges: tuple[float, ...] = ()
    labels: tuple[tuple[str, ...], ...] | None = None

    @property
    def names(self) -> list[str]:
        if self.labels is not None:
            return [*(" or ".join(labels) for labels in self.labels), "(missing)", "(rare)"]
        lowest = f"below {self.edges[0]:g}" if self.edges else "present"
        return [lowest, *(f"from {edge:g}" for edge in self.edges), "(missing)"]

    def classes(self, loans: pd.DataFrame) -> np.ndarray:
        if self.labels is None:
            values = loans[self.column].to_numpy(np.float64)
            found = np.searchsorted(self.edges, values, side="right")
            found[np.isnan(values)] = len(self.edges) + 1
            return found
        known = {label: code for code, labels in enumerate(self.labels) for label in labels}
        column = loans[self.column].astype("category").cat
        lookup = [*(known.get(label, len(self.labels) + 1) for label in column.categories), len(self.labels)]
        return np.array(lookup, dtype=np.intp)[column.codes.to_numpy()]  # a missing label's code is -1


@dataclass(frozen=True)
class Factor:
    """A family of dummies. `lookup` gives each combination of classes its level; level 0 is the base."""

    name: str
    cuts: tuple[Cut, ...]
    lookup: tuple[int, ...]
    levels: tuple[str, ...]

    def codes(self, loans: pd.DataFrame) -> np.ndarray:
        return np.array(self.lookup, dtype=np.intp)[_combine(self.cuts, loans)]


@dataclass(frozen=True)
class Amount:
    """A column taken as it is. A logit sees it standardised, with a missing value at the mean."""

    name: str
    column: str
    mean: float
    scale: float
    lowest: float

    def standardised(self, loans: pd.DataFrame) -> np.ndarray:
        values = (loans[self.column].to_numpy(np.float64) - self.mean) / self.scale
        values[np.isnan(values)] = 0.0
        return values

    def for_trees(self, loans: pd.DataFrame) -> np.ndarray:
        """A missing value sorts below every other."""
        values = loans[self.column].to_numpy(np.float64)
        return np.where(np.isnan(values), self.lowest - self.scale, values)


@dataclass(frozen=True)
class Terms:
    amounts: tuple[Amount, ...]
    factors: tuple[Factor, ...]

    @property
    def names(self) -> list[str]:
        dummies = (f"{factor.name}: {level}" for factor in self.factors for level in factor.levels[1:])
        return ["constant", *(amount.name for amount in self.amounts), *dummies]


def _combine(cuts: Sequence[Cut], loans: pd.DataFrame) -> np.ndarray:
    combined = cuts[0].classes(loans)
    for cut in cuts[1:]:
        combined = combined * len(cut.names) + cut.classes(loans)
    return combined


def _factor(name: str, cut: Cut, loans: pd.DataFrame, fewest: int) -> Factor:
    """The commonest class is the base, and classes with too few loans join it."""
    counts = np.bincount(cut.classes(loans), minlength=len(cut.names))
    base = int(counts.argmax())
    kept = [base, *(int(code) for code in np.flatnonzero(counts >= fewest) if code != base)]
    lookup = np.zeros(len(counts), dtype=int)
    lookup[kept] = np.arange(len(kept))
    return Factor(name, (cut,), tuple(lookup.tolist()), tuple(cut.names[code] for code in kept))


def label_cut(column: str, loans: pd.DataFrame, fewest: int) -> Cut:
    counts = loans[column].value_counts().sort_index().sort_values(ascending=False, kind="stable")
    common = sorted(counts[counts >= fewest].index[:MOST_LABELS])
    return Cut(column, labels=tuple((str(label),) for label in common))


def edges_from_data(values: np.ndarray, bins: int) -> tuple[float, ...]:
    """Quantiles, with a bin of its own for any value that would fill one."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(distinct) <= bins:
        return tuple(distinct[1:].tolist())
    is_heap = counts >= counts.sum() / bins
    spread = np.cumsum(np.where(is_heap, 0, counts))
    parts = max(2, bins - int(is_heap.sum()))
    starts = np.searchsorted(spread, spread[-1] * np.arange(1, parts) / parts, side="right")
    starts = np.unique([*starts, *np.flatnonzero(is_heap), *(np.flatnonzero(is_heap) + 1)])
    return tuple(distinct[starts[(starts > 0) & (starts < len(distinct))]].tolist())


def bin_cut(feature: Feature, loans: pd.DataFrame, bins: int, fewest: int) -> Cut:
    values = loans[feature.column].to_numpy(np.float64)
    edges = edges_from_data(values, bins) if feature.edges is None else feature.edges
    counts = np.bincount(Cut(feature.column, edges).classes(loans), minlength=len(edges) + 2)[:-1]
    kept = []
    since = 0
    above = counts.sum()
    for edge, count in zip(edges, counts, strict=False):
        since = since + count
        above = above - count
        if min(since, above) >= fewest:
            kept.append(float(edge))
            since = 0
    return Cut(feature.column, tuple(kept))


def _amount(feature: Feature, loans: pd.DataFrame) -> list[Amount]:
    values = loans[feature.column].to_numpy(np.float64)
    values = values[~np.isnan(values)]
    if not len(values) or values.min() == values.max():
        return []
    return [
        Amount(feature.name, feature.column, float(values.mean()), float(values.std()), float(values.min()))
    ]


def _rarer_outcomes(loans: pd.DataFrame) -> int:
    events = int(loans["outcome"].sum())
    return min(events, len(loans) - events)


def _terms(amounts: Sequence[Amount], factors: Sequence[Factor]) -> Terms:
    return Terms(tuple(amounts), tuple(factor for factor in factors if len(factor.levels) > 1))


def linear_terms(features: Sequence[Feature], loans: pd.DataFrame, fewest: int) -> Terms:
    """Amounts as they are, with a flag where missing, and a dummy for each label."""
    amounts = []
    factors = []
    for feature in features:
        cut = label_cut(feature.column, loans, fewest) if feature.is_label else Cut(feature.column)
        factors.append(_factor(feature.name, cut, loans, fewest))
        amounts += [] if feature.is_label else _amount(feature, loans)
    return _terms(amounts, factors)


def nonlinear_terms(features: Sequence[Feature], loans: pd.DataFrame, fewest: int, bins: int | None) -> Terms:
    """Fixed bins replace an amount. Bins from the data are added to it, so that a few cost no accuracy."""
    binned = [f for f in features if not f.is_label and f.edges != ()]
    binned = [f for f in binned if f.edges is not None or loans[f.column].nunique() > 2]
    if bins is None:
        affordable = _rarer_outcomes(loans) // (EVENTS_PER_COEFFICIENT * max(len(binned), 1))
        bins = int(np.clip(affordable, 3, MOST_BINS))
    plain = linear_terms([feature for feature in features if feature not in binned], loans, fewest)
    amounts = list(plain.amounts)
    factors = list(plain.factors)
    for feature in binned:
        cut = bin_cut(feature, loans, bins, fewest)
        factors.append(_factor(feature.name, cut, loans, fewest))
        if feature.edges is None and loans[feature.column].nunique() > len(cut.edges) + 1:
            amounts += _amount(feature, loans)
        if feature.heap is not None and (loans[feature.column] == feature.heap).sum() >= fewest:
            exactly = Cut(feature.column, (feature.heap, float(np.nextafter(feature.heap, np.inf))))
            factors.append(
                Factor(feature.name, (exactly,), (0, 1, 0, 0), ("other", f"exactly {feature.heap:g}"))
            )
    return _terms(amounts, factors)


def with_cells(
    terms: Terms, pair: Sequence[Feature], by: Sequence[Cut], loans: pd.DataFrame, fewest: int
) -> Terms:
    """Adds a dummy for each cell of two features' bins, crossed with each cut in `by`.

    The features' own bins stay, so a cell with too few of either outcome falls back on them.
    """
    bins = int(np.clip(np.sqrt(_rarer_outcomes(loans) / (4 * EVENTS_PER_COEFFICIENT)), 2, 12))
    grid = tuple(bin_cut(feature, loans, bins, fewest) for feature in pair)
    factors = []
    for cuts in [(*grid, cut) for cut in by] or [grid]:
        shape = [len(cut.names) for cut in cuts]
        cells = _combine(cuts, loans)
        rows = np.bincount(cells, minlength=np.prod(shape))
        events = np.bincount(cells, loans["outcome"].to_numpy(), len(rows))
        kept = np.flatnonzero((rows >= fewest) & (np.minimum(events, rows - events) >= FEWEST_IN_CELL))
        lookup = np.zeros(len(rows), dtype=int)
        lookup[kept] = 1 + np.arange(len(kept))
        levels = [
            ", ".join(cut.names[code] for cut, code in zip(cuts, np.unravel_index(cell, shape), strict=True))
            for cell in kept
        ]
        name = " × ".join([*(feature.name for feature in pair), *(cut.column for cut in cuts[2:])])
        factors.append(Factor(name, cuts, tuple(lookup.tolist()), ("sparse cells", *levels)))
    return _terms(terms.amounts, [*terms.factors, *factors])
