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
from discrim_assets.speeding_penalties.study import Season, Weekday
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.newton import solve_information

Period = Literal["month", "date"]

POLICY = "policy"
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
    """Cells in time order. `matrix` is (cells, terms); a period's cells start at its entry in `starts`."""

    matrix: np.ndarray
    terms: tuple[str, ...]
    trials: np.ndarray
    events: Mapping[str, np.ndarray]
    starts: np.ndarray
    period: Period = "date"
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # each factor's, baseline first
    splits_months: bool = False  # whether the periods are dates, several to a month

    def column(self, term: str) -> np.ndarray:
        return self.matrix[:, self.terms.index(term)]

    def weighted_gram(self, weights: np.ndarray) -> np.ndarray:
        scaled = self.matrix * np.sqrt(weights)[:, None]
        return scaled.T @ scaled

    def period_sums(self, weights: np.ndarray) -> np.ndarray:
        """Σ weight · x within each period."""
        cells = len(weights)
        return sparse.csr_array((weights, np.arange(cells), np.append(self.starts, cells))) @ self.matrix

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
        dropped = np.setdiff1d(np.arange(len(self.terms)), self.kept)
        implied = contrasts @ self.inverse_gram @ self.gram[:, dropped]
        return np.isclose(implied, contrasts[:, dropped], atol=1e-6).all(axis=1)

    @cached_property
    def period_terms(self) -> np.ndarray:
        """Independent terms that never vary within a period. Each uses up one period's information."""
        is_changed = self.matrix[1:] != self.matrix[:-1]
        is_changed[self.starts[1:] - 1] = False
        constant = np.flatnonzero(~is_changed.any(axis=0))
        return constant[independent_columns(self.gram[np.ix_(constant, constant)])]

    @property
    def spare_periods(self) -> int:
        return len(self.starts) - len(self.period_terms)


def level_term(factor: str, level: object) -> str:
    return f"{factor}[{level}]"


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
        amounts[level_term("event_month", month)] = since == month

    matrix, terms, levels = _matrix(amounts, factors, model)

    def totals(column: str) -> np.ndarray:
        return np.bincount(cell_of_row, rows[column].to_numpy(dtype=float))

    events = {outcome: totals(f"events:{outcome}") for outcome in outcomes}
    starts = np.flatnonzero(np.diff(periods[day], prepend=-1))
    splits_months = period == "date" and len(days) > len(np.unique(months))
    return Design(matrix, terms, totals("exposure"), events, starts, period, levels, splits_months)


def _matrix(
    amounts: Mapping[str, np.ndarray],
    factors: Mapping[str, tuple[np.ndarray, Sequence[object]]],
    model: Model,
) -> tuple[np.ndarray, tuple[str, ...], dict[str, tuple[str, ...]]]:
    terms = list(amounts)
    levels = {}
    dummies = []
    for name, (codes, labels) in factors.items():
        present = sorted(np.unique(codes), key=lambda code: str(labels[code]) != model.baselines.get(name))
        levels[name] = tuple(str(labels[code]) for code in present)
        for prefix in ("", f"{POLICY}:") if name in model.interacted else ("",):
            places = np.full(len(labels), -1)
            places[present[1:]] = len(terms) + np.arange(len(present) - 1)
            terms += [prefix + level_term(name, level) for level in levels[name][1:]]
            dummies.append(np.where(amounts[POLICY], places[codes], -1) if prefix else places[codes])
    cells = len(amounts[POLICY])
    if len(terms) > _MOST_TERMS or cells * len(terms) > _MOST_ENTRIES:
        widest = max(levels, key=lambda name: len(levels[name]), default="")
        raise InputError(
            f"The model has {len(terms):,} terms on {cells:,} cells, which is too many; "
            f'"{widest.removeprefix("controls:")}" has {len(levels.get(widest, ())):,} levels. '
            "Merge levels, or take it out of [columns] controls."
        )
    matrix = np.zeros((cells, len(terms)))
    matrix[:, : len(amounts)] = np.column_stack(list(amounts.values()))
    for places in dummies:
        chosen = np.flatnonzero(places >= 0)
        matrix[chosen, places[chosen]] = 1
    return matrix, tuple(terms), levels
