"""Rates by group, with nothing held equal: denials, and errors against a later outcome."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.estimands import RAW
from discrim_assets.lending_decisions.models.rows import Row, as_frame, row
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate
from discrim_assets.stats.intervals import newcombe_limits

NO_ROWS = Caveat("no_rows", "The group or the reference has no such records.", withholds=True)
EMPTY_CELL = Caveat("empty_cell", "One of the two groups always had the same decision, so there is no ratio.")
ERROR_RATES = {"false_positive": ("good_denied", "good"), "false_negative": ("bad_approved", "bad")}
_MOST_FOR_EXACT_TEST = 1000  # in the smallest of the four cells
_LEAST_SHARE_OF_A_BASE = 0.02  # a smaller group often has the highest rate by chance


@dataclass(frozen=True)
class Comparison:
    """`gap` is the reference's rate less the group's. Each ratio is the group's over the reference's."""

    gap: Estimate = NO_ESTIMATE
    p_value: float = np.nan
    odds_ratio: Estimate = NO_ESTIMATE
    rate_ratio: Estimate = NO_ESTIMATE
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

    def compare(self, group: str, reference: str | None = None) -> Comparison:
        """Newcombe's interval and Fisher's test for the gap, Woolf's interval for the odds ratio."""
        events, total = self._counts(group)
        reference_events, reference_total = self._counts(reference or self.reference)
        if not total or not reference_total:
            return Comparison(caveat=NO_ROWS)
        table = np.array([[events, total - events], [reference_events, reference_total - reference_events]])
        n = total + reference_total
        gap = Estimate.share(reference_events, reference_total).minus(Estimate.share(events, total))
        odds_ratio = replace(_log_odds_ratio(table).exponentiated(), n=n)
        ratio, complement_ratio = (replace(_rate_ratio(own), n=n) for own in (table, table[:, ::-1]))
        return Comparison(replace(gap, n=n), _p_value(table, gap), odds_ratio, ratio, complement_ratio)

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


def _rate_ratio(table: np.ndarray) -> Estimate:
    """Wilson's intervals combined on the log scale, which keeps a width where a rate is one."""
    if not table[1, 0]:
        return NO_ESTIMATE
    shares = [Estimate.share(events, events + others) for events, others in table]
    if not table[0, 0]:  # a group in which nobody is hired is the plainest case of all
        return Estimate(0.0, lower=0.0, upper=shares[0].upper / shares[1].estimate)
    own, reference = (
        Estimate(np.log(one.estimate), one.std_error / one.estimate, np.log(one.lower), np.log(one.upper))
        for one in shares
    )
    error = np.hypot(own.std_error, reference.std_error)
    return Estimate(
        own.estimate - reference.estimate, error, *newcombe_limits(own, reference)
    ).exponentiated()


def rate_rows(rates: Rates, groups: Groups, level: str, gap: str) -> Iterator[Row]:
    """Each group's rate and raw gap, under these two estimands."""
    for group in groups.all:
        rate = rates.rate(group)
        yield row(level, RAW, group, rate, None if rate.n else NO_ROWS)
    for group in groups.others:
        found = rates.compare(group)
        yield row(gap, RAW, group, found.gap, found.caveat, p_value=found.p_value)


def _ratio_row(estimand: str, group: str, ratio: Estimate, found: Comparison) -> Row:
    return row(
        estimand, RAW, group, ratio, found.caveat or (EMPTY_CELL if np.isnan(ratio.estimate) else None)
    )


def _ratio_rows(rates: Rates, groups: Groups) -> Iterator[Row]:
    for group in groups.others:
        found = rates.compare(group)
        yield _ratio_row("denial_odds_ratio", group, found.odds_ratio, found)
        yield _ratio_row("denial_rate_ratio", group, found.rate_ratio, found)
        yield _ratio_row("adverse_impact_ratio", group, found.complement_ratio, found)


def highest_group(rates: pd.Series, sizes: pd.Series) -> str:
    """Given denial rates, the base of the four-fifths screen: the group that is approved most often."""
    is_base = sizes >= min(_LEAST_SHARE_OF_A_BASE * sizes.sum(), sizes.max())
    return str(rates[is_base].idxmin())


def _screen_rows(rates: Rates, groups: Groups) -> Iterator[Row]:
    counts = rates.counts[rates.counts["applications"] >= groups.smallest_cell]
    if len(counts) < 2:
        return
    base = highest_group(counts["denials"] / counts["applications"], counts["applications"])
    for group in counts.index.drop(base):
        found = rates.compare(group, base)
        yield _ratio_row("four_fifths_ratio", group, found.complement_ratio, found)


def denial_rates(cells: pd.DataFrame, groups: Groups) -> pd.DataFrame:
    """Each group's denial rate, and its raw gap and ratios."""
    rates = Rates(cells, groups, "denials", "applications")
    gaps = rate_rows(rates, groups, "denial_rate", "denial_gap")
    return as_frame([*gaps, *_ratio_rows(rates, groups), *_screen_rows(rates, groups)])


def error_rates(cells: pd.DataFrame, groups: Groups) -> pd.DataFrame:
    """A false positive is a denial of someone whose outcome was good; a false negative is the reverse."""
    return as_frame(
        found
        for name, counts in ERROR_RATES.items()
        for found in rate_rows(Rates(cells, groups, *counts), groups, f"{name}_rate", f"{name}_gap")
    )
