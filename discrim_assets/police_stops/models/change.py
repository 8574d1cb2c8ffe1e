"""Whether a gap changed: after a reform, or from one year to the next."""

import datetime
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, gather_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.police_stops.data.sample import Sample, count_cells
from discrim_assets.police_stops.models.like_stops import Stops, happenings, outcome_named
from discrim_assets.police_stops.models.rate_gaps import SEARCHES, compare_rates
from discrim_assets.stats.estimate import Estimate

_NO_TWO_YEARS = (
    "The records do not cover the same months in two years running. A reform has [options] change_date."
)
_LAST_STOP = 0.999  # of the dates, so that a mistyped year does not pass for the latest


@dataclass(frozen=True)
class Change:
    """`gaps` has a row for each outcome, group and `period`, with both sides' rates and the `fewest` stops.

    `changes` has the later gap minus the earlier. The outcome is null for searches.
    """

    reference: str
    earlier: str
    later: str
    is_reform: bool
    gaps: pd.DataFrame
    changes: pd.DataFrame


def _periods(days: pd.Series, change_date: datetime.date | None) -> dict[str, pd.Series]:
    """Each period's name, and which stops lie in it. Years are compared over the months that both cover."""
    dates = pd.to_datetime(days, unit="D")
    if change_date:
        first = pd.Timestamp(change_date)
        day = f"{first.day} {first:%B %Y}"
        return {f"before {day}": dates < first, f"from {day}": dates >= first}
    months = 12 * dates.dt.year + dates.dt.month - 1
    last = months.quantile(_LAST_STOP, interpolation="higher")
    covered = set(months.dropna().unique())
    later = sorted(month for month in covered if last - 12 < month <= last and month - 12 in covered)
    if not later:
        raise NotApplicable(_NO_TWO_YEARS)
    earlier = [month - 12 for month in later]
    return {_span(own): months.isin(own) for own in (earlier, later)}


def _span(months: list[float]) -> str:
    first, last = (
        datetime.date(int(month // 12), int(month % 12) + 1, 1) for month in (months[0], months[-1])
    )
    if len(months) == 12 and first.month == 1:
        return f"in {first.year}"
    return f"in {first:%B %Y}" if first == last else f"from {first:%B %Y} to {last:%B %Y}"


def _sides(rates: pd.Series, sizes: pd.Series, group: str, reference: str) -> dict[str, Any]:
    return {
        "rate": rates[group],
        "reference_rate": rates[reference],
        "fewest": sizes[[group, reference]].min(),
    }


def change_among_like_stops(stops: Stops, sample: Sample, change_date: datetime.date | None) -> Change:
    """Each period's gaps are made as the headlines are."""
    if "date" not in stops.frame:
        raise NotApplicable("These data do not record the day of any stop.")
    periods = _periods(stops.frame["date"], change_date)
    rows = []
    for period, is_within in periods.items():
        own = stops.where(is_within)
        for happened in happenings(sample):
            for group in own.groups(happened):
                by_group = own.frame.groupby("group")[happened]
                gap = own.compare(happened, group, own.circumstances(happened)).gap()
                sides = _sides(by_group.mean(), by_group.count(), group, stops.reference)
                rows.append(gap | sides | {"period": period, "outcome": outcome_named(happened)})
    return _changed(pd.DataFrame(rows), list(periods), stops.reference, change_date is not None)


def change_in_counts(sample: Sample) -> Change:
    """For counts by period, if the periods are years."""
    cells = count_cells(sample.rows, {"by": "year"}).dropna(subset="level")
    years = pd.to_numeric(cells["level"].where(cells["level"].str.fullmatch(r"(19|20)\d\d")))
    if years.isna().any() or not (years == years.max() - 1).any() or not sample.has_searches:
        raise NotApplicable(
            "This needs counts of searches in two years running, with the year as the period."
        )
    reference = sample.groups.reference
    periods = {f"in {year}": cells[years == year] for year in (years.max() - 1, years.max())}
    rows = []
    for period, own in periods.items():
        found = compare_rates(own, reference, SEARCHES)
        rates = found.rates.set_index("group")
        for gap in (
            found.gaps.query("is_headline")
            .drop(columns=["ending", "measure", "is_headline"])
            .to_dict("records")
        ):
            sides = _sides(rates["estimate"], rates["n"], gap["group"], reference)
            rows.append({**gap, **sides, "period": period, "outcome": None})
    return _changed(pd.DataFrame(rows), list(periods), reference, is_reform=False)


def _changed(gaps: pd.DataFrame, periods: list[str], reference: str, is_reform: bool) -> Change:
    if gaps.empty:
        raise NotApplicable("This needs a record of searches, or of what followed each stop.")
    gaps = gaps.astype({"outcome": "str"})
    by_question = gaps.groupby(["outcome", "group"], dropna=False, sort=False)
    gaps = gaps[by_question["period"].transform("size") == 2]
    rows = []
    for (outcome, group), both in gaps.groupby(["outcome", "group"], dropna=False, sort=False):
        earlier, later = both.to_dict("records")
        error = np.hypot(earlier["std_error"], later["std_error"])
        change = Estimate.student(later["estimate"] - earlier["estimate"], error)
        labels = {"outcome": outcome, "group": group, CAVEATS: gather_caveats(*both[CAVEATS])}
        rows.append({**change.measures(), "n": both["n"].sum(), "fewest": both["fewest"].min(), **labels})
    if not rows:
        raise NotApplicable("No group was stopped beside the reference group in both periods.")
    return Change(
        reference, periods[0], periods[1], is_reform, gaps, pd.DataFrame(rows).astype({"outcome": "str"})
    )
