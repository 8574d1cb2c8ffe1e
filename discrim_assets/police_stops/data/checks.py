"""What looks wrong in the records, before anything is fitted."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import listed, percent
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.runtime.database import Database
from discrim_assets.platform.studies.settings import Options
from discrim_assets.police_stops.data.residents import beside_benchmark, odd_populations, with_residents
from discrim_assets.police_stops.data.sample import COUNTS, Sample, count_cells, unit_names, wilson
from discrim_assets.police_stops.data.small_cells import without_small_counts
from discrim_assets.police_stops.study import Setting

# North Carolina's departments search 1% to 12% of most groups; New York frisked about two stops in three.
_HIGH_SEARCH_RATE = {"traffic": 0.25, "street": 0.9}
_ENOUGH_STOPS = 200
_WORRYING_SHARE = 0.05
_MISSING = {  # the attrition rules that drop a row for what it does not record
    ("unrecorded_searches", "whether there was a search"): ("Missing searched", "Missing searches"),
    ("unrecorded", "the person's group"): (
        "Missing group",
        "No driver, or no race or ethnicity",
    ),
}


@dataclass(frozen=True)
class Counts:
    """`caveats` are the warnings grave enough to follow the numbers that rest on them.

    `cells` counts every search. `chosen` counts only those that officers chose, where the records say.
    `residents` has the tested cells with their `population`, and the cells in which nobody was stopped.
    """

    cells: pd.DataFrame
    reference: str
    has_positions: bool
    has_times: bool
    has_officers: bool
    years: tuple[int, ...]
    warnings: tuple[str, ...]
    caveats: tuple[Caveat, ...]
    chosen: pd.DataFrame | None = None
    residents: pd.DataFrame | None = None

    @property
    def tested(self) -> pd.DataFrame:
        """The cells that verdicts on searches rest on."""
        return self.cells if self.chosen is None else self.chosen

    def shareable(self, options: Options) -> Self:
        tables = {"cells": self.cells, "chosen": self.chosen, "residents": self.residents}
        shown: dict[str, Any] = {
            name: without_small_counts(cells, options) for name, cells in tables.items() if cells is not None
        }
        return replace(self, **shown)


def _per_resident(
    cells: pd.DataFrame, sample: Sample, people: pd.DataFrame | None, is_benchmark: bool
) -> pd.DataFrame | None:
    if not is_benchmark and "population" not in sample.roles:
        return None
    own = cells if is_benchmark else with_residents(cells, sample.rows)
    if people is None:
        return own
    if not is_benchmark:  # a tally's rows add only the cells that have no stop
        recorded = own.rename(columns={"population": "size"}).dropna(subset="size")
        people = pd.concat([recorded, people]).drop_duplicates(["unit", "group"])
    return beside_benchmark(cells, people)


def count_and_inspect(
    sample: Sample,
    setting: Setting = "traffic",
    change_date: datetime.date | None = None,
    people: pd.DataFrame | None = None,
    is_benchmark: bool = False,
) -> Counts:
    """The sample's cells, and what looks wrong in them. `people` has [unit], group and size."""
    cells = count_cells(sample.rows, {"all_searches": True})
    chosen = count_cells(sample.rows) if "discretionary" in sample.roles else None
    residents = _per_resident(cells if chosen is None else chosen, sample, people, is_benchmark)
    has_search_rate = sample.has_stops and sample.has_searches
    with Database(sample=sample.rows) as database:
        database.run("police_stops/recording.sql", change_date=change_date)
        recording = database.frame("from recording")
    recording["unit"] = unit_names(recording.astype({"geography": "str", "unit": "str"})).fillna("")
    dated = recording.dropna(subset="month")
    if change_date and dated["is_after_change"].nunique() < 2:
        raise InputError(f"[options] change_date needs dated stops before {change_date} and after it.")
    by_year = dated.groupby([dated["month"].dt.year, "is_after_change"])[["stops", "searches"]].sum()
    missing = list(_missing_flags(sample, cells))
    caveats = [
        *(_odd_search_rates(by_year, cells, setting) if has_search_rate else ()),
        *(Caveat(code, text, withholds=True) for code, text, share in missing if share > _WORRYING_SHARE),
    ]
    warnings = [
        *caveats,
        *(text for _, text, _ in missing),
        *(_odd_units(cells, setting) if has_search_rate else ()),
        *(() if residents is None else odd_populations(residents)),
        *_missing_months(dated),
        *_odd_values(recording, cells),
        *sample.warnings,
    ]
    return Counts(
        cells,
        sample.groups.reference,
        has_positions=bool(recording["located"].sum()),
        has_times=bool(dated["timed"].sum()),
        has_officers=bool(recording["with_officer"].sum()),
        years=tuple(map(int, by_year.index.unique("month"))),
        warnings=tuple(dict.fromkeys(warnings)),
        caveats=tuple(caveats),
        chosen=chosen,
        residents=residents,
    )


def _clearly_high(totals: pd.DataFrame, setting: Setting, fewest_stops: int = _ENOUGH_STOPS) -> pd.Series:
    """The search rates that are too high to be the luck of a small sample."""
    limit = _HIGH_SEARCH_RATE[setting]
    high = totals[(totals["stops"] >= fewest_stops) & (totals["searches"] > limit * totals["stops"])]
    if high.empty:  # the usual case, where importing the interval's library would take most of a check's time
        return pd.Series(dtype=float)
    rates = wilson(high["searches"], high["stops"])
    return rates.loc[rates["lower"] > limit, "estimate"]


def _odd_search_rates(by_year: pd.DataFrame, cells: pd.DataFrame, setting: Setting) -> Iterator[Caveat]:
    """`by_year` tells the stops after a declared change from those before, and no jump spans the two."""
    years = by_year[by_year["stops"] >= _ENOUGH_STOPS]
    rate = years["searches"] / years["stops"]
    variance = (years["searches"] + 1) / years["stops"] ** 2
    jumps = [
        f"from {percent(rate[a])} in {a[0]} to {percent(rate[b])} in {b[0]}"
        for a, b in pairwise(years.index)
        if a[1] == b[1]
        and max(rate[a], rate[b]) > 2 * min(rate[a], rate[b])
        and abs(rate[a] - rate[b]) > 4 * np.sqrt(variance[a] + variance[b])
    ]
    if jumps:
        yield (
            Caveat(
                "search_rate_jumps",
                f"The search rate jumps {listed(jumps)}, which suggests a change in recording. If it was a "
                "reform, give its first day as [options] change_date.",
                withholds=True,
            )
        )
    overall = cells[["stops", "searches"]].agg(["sum"])
    high = [f"{percent(value)} overall" for value in _clearly_high(overall, setting, fewest_stops=1)]
    whole_years = by_year.groupby("month").sum()
    high += [f"{percent(value)} in {year}" for year, value in _clearly_high(whole_years, setting).items()]
    if high:
        remedy = {
            "traffic": 'If these are stops of people on foot, set [options] setting = "street".',
            "street": 'If only searches are recorded, set [data] layout = "searches".',
        }
        yield (
            Caveat(
                "high_search_rate",
                f"The search rate is implausibly high for {setting} stops ({listed(high)}). Check what "
                f"counts as a search. {remedy[setting]}",
                withholds=True,
            )
        )


def _odd_units(cells: pd.DataFrame, setting: Setting) -> Iterator[str]:
    units = cells.groupby(unit_names(cells))[["stops", "searches"]].sum()
    high = [f"{unit} ({percent(value)})" for unit, value in _clearly_high(units, setting).items()]
    if high and cells["searches"].sum() / cells["stops"].sum() <= _HIGH_SEARCH_RATE[setting]:
        yield f"The search rate is implausibly high in {listed(high)}. Check what counts as a search there."


def _missing_flags(sample: Sample, cells: pd.DataFrame) -> Iterator[tuple[str, str, float]]:
    """Each warning, with its code and the share of the data that it concerns."""
    attrition = sample.attrition[0]
    for (code, what), rules in _MISSING.items():
        if count := sum(rows for rule, rows in attrition.dropped if rule in rules):
            share = count / (attrition.remaining + count)
            yield code, f"{count:,} rows ({percent(share)}) do not record {what}, and are left out.", share
    unknown = int(cells["unknown_outcomes"].sum())
    searches = int(cells["searches"].sum())
    if 0 < unknown < searches:
        yield (
            "unrecorded_finds",
            f"{unknown:,} searches ({percent(unknown / searches)}) have no recorded outcome. They count as "
            "searches, and are left out of hit rates.",
            unknown / searches,
        )
        groups = cells.groupby("group")[["unknown_outcomes", "searches"]].sum()
        shares = wilson(groups["unknown_outcomes"], groups["searches"])
        if unknown / searches <= _WORRYING_SHARE:  # few in all can still be most of a small group's
            for group, share in shares.loc[shares["lower"] > _WORRYING_SHARE, "estimate"].items():
                yield (
                    "unrecorded_finds",
                    f"For {group}, {percent(share)} of searches have no recorded outcome.",
                    share,
                )


def _missing_months(dated: pd.DataFrame) -> Iterator[str]:
    if dated.empty:
        return
    months = pd.date_range(dated["month"].min(), dated["month"].max(), freq="MS")
    stops = dated.pivot_table("stops", "month", "unit", "sum").reindex(months).fillna(0)
    is_empty = stops.sum(axis=1) == 0
    if is_empty.any():
        yield f"There are no stops at all in {listed(months[is_empty].strftime('%Y-%m'))}."
    stops = stops[~is_empty].drop(columns="", errors="ignore")
    # A small unit can have a quiet month, and so can any unit in a month that the data barely cover.
    expected = np.outer(stops.sum(axis=1), stops.sum()) / max(stops.to_numpy().sum(), 1)
    gaps = ((stops == 0) & (expected >= 15)).sum()
    if (gaps := gaps[gaps > 0].sort_values(ascending=False, kind="stable")).any():
        yield (
            "Whole months are missing for "
            f"{listed((f'{unit} ({count})' for unit, count in gaps.items()), 5)}."
        )


def _odd_values(recording: pd.DataFrame, cells: pd.DataFrame) -> Iterator[str]:
    total = recording.drop(columns=["geography", "unit", "month", "is_after_change"]).sum()
    # Even if officers rounded every time to a quarter of an hour, midnight would get only one in 96.
    if total["at_midnight"] >= 10 and total["at_midnight"] > total["timed"] / 96:
        yield (
            f"{total['at_midnight']:,} stops ({percent(total['at_midnight'] / total['timed'])}) are timed "
            "at exactly midnight, which is probably a placeholder. Analyses by time of day leave them out."
        )
    if total["impossible_ages"]:
        yield f"{total['impossible_ages']:,} people have an impossible age. Refits by age leave them out."
    if without_unit := int(cells.loc[cells["unit"].isna(), "stops"].sum()):
        yield f"{without_unit:,} stops have no unit. They count in the overall rates, and in nothing by unit."


def group_totals(cells: pd.DataFrame, order: Sequence[str]) -> pd.DataFrame:
    totals = cells.groupby("group")[COUNTS].sum()
    return totals.reindex([group for group in order if group in totals.index]).reset_index()
