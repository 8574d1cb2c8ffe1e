"""Dated rows collapsed to the distinct cells of one model, and that model's matrix."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from typing import Literal, get_args

import numpy as np
import pandas as pd
from scipy import sparse

from discrim_assets.platform.errors import InputError
from discrim_assets.speeding_penalties.models.terms import POLICY, Role, Term
from discrim_assets.speeding_penalties.study import Season, Weekday
from discrim_assets.stats.coded_design import Category, CodedDesign
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.newton import solve_information

Period = Literal["month", "date"]

_MOST_TERMS = 2000
_MOST_ENTRIES = 150_000_000


@dataclass(frozen=True)
class Model:
    """An intercept and the policy, plus these. A control is an amount if numeric, or else a factor.

    A factor's baseline is its level in `baselines`, or the first that occurs.
    """

    policy_date: date
    seasonality: tuple[Season, ...] = ()
    controls: tuple[str, ...] = ()
    interacted: tuple[str, ...] = ()  # the factors whose levels each get a policy effect
    baselines: Mapping[str, str] = field(default_factory=dict)
    lags: int = 0
    leads: int = 0
    has_trend: bool = False


@dataclass(frozen=True)
class Design:
    """Cells in time order; a period's cells start at its entry in `starts`.

    Cells of different periods can have the same terms. `distinct` holds each such row of the matrix once, and
    `rows` says which is each cell's.
    """

    distinct: CodedDesign
    rows: np.ndarray
    terms: tuple[Term, ...]
    trials: np.ndarray
    events: Mapping[str, np.ndarray]
    starts: np.ndarray
    period: Period = "date"
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # each factor's, baseline first
    splits_months: bool = False  # whether the periods are dates, several to a month

    @cached_property
    def distinct_matrix(self) -> np.ndarray:
        return np.ascontiguousarray(self.distinct.transposed().T)

    @cached_property
    def distinct_trials(self) -> np.ndarray:
        return self.by_row(self.trials)

    @property
    def matrix(self) -> np.ndarray:
        """(cells, terms)"""
        return self.distinct_matrix[self.rows]

    def by_row(self, values: np.ndarray) -> np.ndarray:
        """The cells' values, added up for each distinct row."""
        return np.bincount(self.rows, values)

    def column(self, term: str) -> np.ndarray:
        return self.distinct_column(term)[self.rows]

    def distinct_column(self, term: str) -> np.ndarray:
        return self.distinct_matrix[:, self.terms.index(term)]

    def weighted_gram(self, weights: np.ndarray) -> np.ndarray:
        return self.distinct.gram(self.by_row(weights))

    def period_sums(self, weights: np.ndarray) -> np.ndarray:
        """Σ weight · x within each period."""
        return (
            sparse.csr_array((weights, self.rows, np.append(self.starts, len(weights))))
            @ self.distinct_matrix
        )

    @cached_property
    def gram(self) -> np.ndarray:
        return self.weighted_gram(self.trials)

    @cached_property
    def kept(self) -> np.ndarray:
        return independent_columns(self.gram)

    def inverse(self, gram: np.ndarray) -> np.ndarray:
        """Zero for the terms that earlier ones explain."""
        block = np.ix_(self.kept, self.kept)
        inverse = np.zeros_like(gram)
        inverse[block] = solve_information(gram[block], np.eye(len(self.kept)))
        return inverse

    @cached_property
    def inverse_gram(self) -> np.ndarray:
        return self.inverse(self.gram)

    def can_estimate(self, contrasts: np.ndarray) -> np.ndarray:
        """Whether each row has one value, however the collinear terms share their effect."""
        if len(self.kept) == len(self.terms):
            return np.ones(len(contrasts), dtype=bool)
        dropped = np.setdiff1d(np.arange(len(self.terms)), self.kept)
        implied = contrasts @ self.inverse_gram @ self.gram[:, dropped]
        return np.isclose(implied, contrasts[:, dropped], atol=1e-6).all(axis=1)

    @cached_property
    def period_terms(self) -> np.ndarray:
        """Independent terms that never vary within a period. Each uses up one period's information."""
        matrix = self.matrix
        is_changed = matrix[1:] != matrix[:-1]
        is_changed[self.starts[1:] - 1] = False
        constant = np.flatnonzero(~is_changed.any(axis=0))
        return constant[independent_columns(self.gram[np.ix_(constant, constant)])]

    @property
    def spare_periods(self) -> int:
        return len(self.starts) - len(self.period_terms)


def months_since(dates: np.ndarray, policy_date: date) -> np.ndarray:
    """1 from the policy date to its month's end, and −1 for the month before; never 0."""
    months = (dates.astype("datetime64[M]") - np.datetime64(policy_date, "M")).astype(np.int64)
    return np.where(dates >= np.datetime64(policy_date), months + 1, np.minimum(months, -1))


def build_design(rows: pd.DataFrame, model: Model, outcomes: Sequence[str], period: Period) -> Design:
    """Rows that share a period and every regressor are added up, which loses nothing."""
    day_codes, days = pd.factorize(rows["date"].to_numpy(), sort=True)
    days = days.astype("datetime64[D]")
    months = days.astype("datetime64[M]").astype(np.int64)
    is_after = days >= np.datetime64(model.policy_date)
    periods = np.unique(2 * months + is_after if period == "month" else days, return_inverse=True)[1]
    weekdays = (days.astype(np.int64) + 4) % 7  # 1 January 1970 was a Thursday
    time_key = 7 * periods + (weekdays if "weekday" in model.seasonality else 0)

    key = time_key[day_codes]
    controls = {}
    for name in model.controls:
        codes, values = controls[name] = pd.factorize(rows[name], sort=True)
        if key.max() > 2**62 // len(values):
            key = pd.factorize(key, sort=True)[0]
        key = key * len(values) + codes
    cell_of_row, distinct = pd.factorize(key, sort=True)
    example = np.empty(len(distinct), dtype=np.intp)
    example[cell_of_row] = np.arange(len(rows))
    day = day_codes[example]

    amounts = {"intercept": np.ones(len(day)), POLICY: is_after[day]}
    factors: dict[str, tuple[np.ndarray, Sequence[object]]] = {}
    for name, (codes, values) in controls.items():
        if pd.api.types.is_numeric_dtype(rows[name]):
            amounts[name] = values.to_numpy(dtype=float)[codes[example]]
        else:
            factors[name] = codes[example], list(values)
    if "month" in model.seasonality:
        factors["month"] = months[day] % 12, range(1, 13)
    if "weekday" in model.seasonality:
        factors["weekday"] = weekdays[day], get_args(Weekday)
    if model.has_trend:
        years = months / 12 if period == "month" else days.astype(np.int64) / 365.25
        amounts["trend"] = (years - years.mean())[day]
    since = months_since(days, model.policy_date)[day]
    for month in np.unique(since[(since >= -model.leads) & (since <= model.lags)]):
        amounts[Term("event_month", month)] = since == month

    design, terms, levels = _coded(amounts, factors, model)
    row_of_cell, examples = _distinct([*amounts.values(), *(codes for codes, _ in factors.values())])

    def totals(column: str) -> np.ndarray:
        return np.bincount(cell_of_row, rows[column].to_numpy(dtype=float))

    events = {outcome: totals(f"events:{outcome}") for outcome in outcomes}
    starts = np.flatnonzero(np.diff(periods[day], prepend=-1))
    splits_months = period == "date" and len(days) > len(np.unique(months))
    trials = totals("exposure")
    return Design(
        design.take(examples), row_of_cell, terms, trials, events, starts, period, levels, splits_months
    )


def _distinct(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """A code for each combination of the columns' values, and a position at which each occurs."""
    codes = np.zeros(len(columns[0]), dtype=np.intp)
    for column in columns:
        own, values = pd.factorize(column)
        if len(values) > 1:
            codes = pd.factorize(codes * len(values) + own)[0]
    examples = np.empty(codes.max() + 1, dtype=np.intp)
    examples[codes] = np.arange(len(codes))
    return codes, examples


def _coded(
    amounts: Mapping[str, np.ndarray],
    factors: Mapping[str, tuple[np.ndarray, Sequence[object]]],
    model: Model,
) -> tuple[CodedDesign, tuple[Term, ...], dict[str, tuple[str, ...]]]:
    terms = [name if isinstance(name, Term) else Term(name) for name in amounts]
    levels = {}
    categories = []
    for name, (codes, labels) in factors.items():
        present = sorted(np.unique(codes), key=lambda code: str(labels[code]) != model.baselines.get(name))
        levels[name] = tuple(str(labels[code]) for code in present)
        ranks = np.zeros(len(labels), dtype=np.intp)
        ranks[present] = np.arange(len(present))
        roles: tuple[Role, ...] = ("plain", "by_policy") if name in model.interacted else ("plain",)
        for role in roles:
            terms += [Term(name, level, role) for level in levels[name][1:]]
            categories.append(
                Category(ranks[codes] * (amounts[POLICY] if role == "by_policy" else 1), len(present))
            )
    cells = len(amounts[POLICY])
    if len(terms) > _MOST_TERMS or cells * len(terms) > _MOST_ENTRIES:
        widest = max(levels, key=lambda name: len(levels[name]), default="")
        raise InputError(
            f"The model has {len(terms):,} terms on {cells:,} cells, which is too many; "
            f'"{widest.removeprefix("controls:")}" has {len(levels.get(widest, ())):,} levels. '
            "Merge levels, or take it out of [columns] controls."
        )
    return CodedDesign.of(np.array(list(amounts.values()), dtype=float), categories), tuple(terms), levels
