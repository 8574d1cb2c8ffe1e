"""Rates by group, with nothing held equal: denials, and errors against a later outcome."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import logit

from discrim_assets.lending_decisions.data.applications import (
    FEWEST_CLUSTERS,
    NOT_RECORDED,
    Applications,
    count_cells,
    own_name,
)
from discrim_assets.lending_decisions.estimands import RAW
from discrim_assets.lending_decisions.models.rows import Row, as_frame, row
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.groups import MAX_GROUPS, Groups
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate, widest
from discrim_assets.stats.gaps import Gap, group_gaps
from discrim_assets.stats.intervals import newcombe_limits

NO_ROWS = Caveat("no_rows", "The group or the reference has no such applications.", withholds=True)
EMPTY_CELL = Caveat(
    "empty_cell", "The group or the reference was always approved or always denied, so there is no ratio."
)
ONE_LENDER = Caveat(
    "one_lender",
    "The comparison rests on one lender, so the interval does not allow for how lenders differ.",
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
    """The share of `total` that is `events`. Among several lenders, an interval is the wider of the one for
    independent applications and the one from leaving out each lender in turn.
    """

    def __init__(self, cells: pd.DataFrame, groups: Groups, events: str, total: str) -> None:
        cells = cells[cells["group"].isin(groups.all) & (cells[total] > 0)]
        lenders, labels = pd.factorize(cells["lender"])
        self.place = {group: place for place, group in enumerate(groups.all)}
        places = cells["group"].map(self.place).to_numpy(int)
        self.events = np.zeros((len(labels), len(self.place)))
        self.totals = np.zeros_like(self.events)
        self.events[lenders, places] = cells[events]
        self.totals[lenders, places] = cells[total]
        self.reference = groups.reference

    def rate(self, group: str) -> Estimate:
        """With Wilson's interval, widened for lenders."""
        events, total = self._counts(group)
        if not total:
            return NO_ESTIMATE
        plain = replace(Estimate.share(events, total), n=total)
        lenders = int(np.count_nonzero(self.totals[:, self.place[group]]))
        if lenders < FEWEST_CLUSTERS:
            return plain
        clustered = Estimate.student(plain.estimate, self._jackknife(group, lambda own, _: own), lenders - 1)
        wider = widest(plain, clustered)
        return replace(wider, lower=max(wider.lower, 0), upper=min(wider.upper, 1))

    def compare(self, group: str) -> Comparison:
        """Newcombe's interval and Fisher's test for the gap, Woolf's interval for the odds ratio."""
        events, total = self._counts(group)
        reference_events, reference_total = self._counts(self.reference)
        if not total or not reference_total:
            return Comparison(caveat=NO_ROWS)
        table = np.array([[events, total - events], [reference_events, reference_total - reference_events]])
        n = total + reference_total
        gap = Estimate.share(reference_events, reference_total).minus(Estimate.share(events, total))
        p_value = _p_value(table, gap)
        log_odds = _log_odds_ratio(table)
        log_complement = _log_complement_ratio(table)
        caveat = None
        if (clustered := self._clustered_gap(group)) and clustered.problem:
            caveat = ONE_LENDER if clustered.problem == "one_cluster" else None
        elif clustered:
            df = clustered.difference.df
            gap = widest(gap, clustered.difference)
            p_value = max(p_value, clustered.p_value)
            error = self._jackknife(group, lambda own, reference: logit(own) - logit(reference))
            log_odds = widest(log_odds, Estimate.student(log_odds.estimate, error, df))
            error = self._jackknife(group, lambda own, reference: np.log1p(-own) - np.log1p(-reference))
            log_complement = widest(log_complement, Estimate.student(log_complement.estimate, error, df))
        ratios = [replace(one.exponentiated(), n=n) for one in (log_odds, log_complement)]
        return Comparison(replace(gap, n=n), p_value, ratios[0], ratios[1], caveat)

    def _counts(self, group: str) -> tuple[int, int]:
        place = self.place[group]
        return int(self.events[:, place].sum()), int(self.totals[:, place].sum())

    def _pair(self, group: str) -> tuple[np.ndarray, np.ndarray]:
        """(lenders, 2): the events and totals of the group and the reference, at lenders that have either."""
        pair = [self.place[group], 0]
        is_present = self.totals[:, pair].any(axis=1)
        return self.events[is_present][:, pair], self.totals[is_present][:, pair]

    def _clustered_gap(self, group: str) -> Gap | None:
        events, totals = self._pair(group)
        if len(events) < FEWEST_CLUSTERS:
            return None
        counts = np.stack([totals - events, events])
        event, lender, side = np.indices(counts.shape).reshape(3, -1)
        sides = np.array(["group", "reference"])[side]
        cells = pd.DataFrame({"event": event, "lender": lender, "side": sides, "count": counts.ravel()})
        return group_gaps(cells, "event", "side", "reference", cluster="lender", count="count")["group"]

    def _jackknife(self, group: str, statistic: Callable[[np.ndarray, np.ndarray], np.ndarray]) -> float:
        events, totals = self._pair(group)
        with np.errstate(divide="ignore", invalid="ignore"):
            values = statistic(*((events.sum(axis=0) - events) / (totals.sum(axis=0) - totals)).T)
            return float(np.sqrt((len(values) - 1) * values.var()))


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
