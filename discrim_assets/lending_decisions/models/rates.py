"""Rates by group, with nothing held equal: denials, and errors against a later outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import (
    NOT_RECORDED,
    Applications,
    count_cells,
    own_name,
)
from discrim_assets.lending_decisions.estimands import RAW
from discrim_assets.lending_decisions.models.rows import Row, as_frame, row
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.groups import MAX_GROUPS, Groups
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate
from discrim_assets.stats.intervals import newcombe_limits

NO_ROWS = Caveat("no_rows", "The group or the reference has no such applications.", withholds=True)
EMPTY_CELL = Caveat(
    "empty_cell", "The group or the reference was always approved or always denied, so there is no ratio."
)
ERROR_RATES = {"false_positive": ("good_denied", "good"), "false_negative": ("bad_approved", "bad")}
_MOST_FOR_EXACT_TEST = 1000  # in the smallest of the four cells


@dataclass(frozen=True)
class Comparison:
    """`gap` is the reference's rate less the group's. Each ratio is the group's over the reference's."""

    gap: Estimate = NO_ESTIMATE
    p_value: float = np.nan
    odds_ratio: Estimate = NO_ESTIMATE
    complement_ratio: Estimate = NO_ESTIMATE  # of one less the rate: for denials, of approval rates
    caveat: Caveat | None = None


class Rates:
    """The share of `total` that is `events`. A file's lenders are no sample: only applications vary."""

    def __init__(self, cells: pd.DataFrame, groups: Groups, events: str, total: str) -> None:
        self.counts = cells.groupby("group")[[events, total]].sum().reindex(list(groups.all), fill_value=0)
        self.reference = groups.reference

    def rate(self, group: str) -> Estimate:
        """With Wilson's interval."""
        events, total = self._counts(group)
        return replace(Estimate.share(events, total), n=total) if total else NO_ESTIMATE

    def compare(self, group: str) -> Comparison:
        """Newcombe's interval and Fisher's test for the gap, Woolf's interval for the odds ratio."""
        events, total = self._counts(group)
        reference_events, reference_total = self._counts(self.reference)
        if not total or not reference_total:
            return Comparison(caveat=NO_ROWS)
        table = np.array([[events, total - events], [reference_events, reference_total - reference_events]])
        n = total + reference_total
        gap = Estimate.share(reference_events, reference_total).minus(Estimate.share(events, total))
        odds_ratio = replace(_log_odds_ratio(table).exponentiated(), n=n)
        complement_ratio = replace(_log_complement_ratio(table).exponentiated(), n=n)
        return Comparison(replace(gap, n=n), _p_value(table, gap), odds_ratio, complement_ratio)

    def _counts(self, group: str) -> tuple[int, int]:
        events, total = self.counts.loc[group].to_numpy()
        return int(events), int(total)


def _p_value(table: np.ndarray, gap: Estimate) -> float:
    from scipy.stats import fisher_exact

    if table.min() > _MOST_FOR_EXACT_TEST:
        return Estimate.student(gap.estimate, gap.std_error).p_value()
    return float(fisher_exact(table).pvalue)


def _log_odds_ratio(table: np.ndarray) -> Estimate:
    if not table.all():
        return NO_ESTIMATE
    log_odds = np.log(table[:, 0] / table[:, 1])
    return Estimate.student(log_odds[0] - log_odds[1], np.sqrt(np.sum(1 / table)))


def _log_complement_ratio(table: np.ndarray) -> Estimate:
    """Wilson's intervals combined on the log scale, which keeps a width where nobody was denied."""
    if not table[:, 1].all():
        return NO_ESTIMATE
    shares = [Estimate.share(others, events + others) for events, others in table]
    own, reference = (
        Estimate(np.log(one.estimate), one.std_error / one.estimate, np.log(one.lower), np.log(one.upper))
        for one in shares
    )
    error = np.hypot(own.std_error, reference.std_error)
    return Estimate(own.estimate - reference.estimate, error, *newcombe_limits(own, reference))


def _rate_rows(rates: Rates, groups: Groups, name: str) -> Iterator[Row]:
    for group in groups.all:
        rate = rates.rate(group)
        yield row(f"{name}_rate", RAW, group, rate, None if rate.n else NO_ROWS)
    for group in groups.others:
        found = rates.compare(group)
        yield row(f"{name}_gap", RAW, group, found.gap, found.caveat, p_value=found.p_value)
        if name == "denial":
            ratios = {"denial_odds_ratio": found.odds_ratio, "adverse_impact_ratio": found.complement_ratio}
            for estimand, ratio in ratios.items():
                is_undefined = np.isnan(ratio.estimate) and found.caveat is not NO_ROWS
                yield row(estimand, RAW, group, ratio, found.caveat, EMPTY_CELL if is_undefined else None)


def denial_rates(cells: pd.DataFrame, groups: Groups) -> pd.DataFrame:
    """Each group's denial rate, and its raw gap, odds ratio and adverse impact ratio."""
    return as_frame(_rate_rows(Rates(cells, groups, "denials", "applications"), groups, "denial"))


def error_rates(cells: pd.DataFrame, groups: Groups) -> pd.DataFrame:
    """A false positive is a denial of someone whose outcome was good; a false negative is the reverse."""
    return as_frame(
        found
        for name, (events, total) in ERROR_RATES.items()
        for found in _rate_rows(Rates(cells, groups, events, total), groups, name)
    )


def further_groupings(applications: Applications, smallest_cell: int) -> pd.DataFrame:
    """`denial_rates` for each column of `also_by`, against its largest label, on every application."""
    parts = []
    for column in applications.columns_of("also_by"):
        cells = count_cells(applications.rows, column)
        sizes = cells.groupby("group")["applications"].sum().nlargest(MAX_GROUPS)
        labels = list(sizes.index[sizes >= smallest_cell])
        if not labels:
            continue
        if cells.loc[cells["group"].isna(), "applications"].sum() >= smallest_cell:
            labels.append(NOT_RECORDED)
        groups = Groups(labels[0], tuple(dict.fromkeys(labels[1:])))
        rates = denial_rates(cells.fillna({"group": NOT_RECORDED}), groups)
        parts.append(rates.assign(grouping=own_name(column), reference=groups.reference))
    return pd.concat(parts, ignore_index=True) if parts else as_frame([])
