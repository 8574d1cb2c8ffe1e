"""Point balances and the join into events and non-events, without a row per driver and day."""

import math
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.groups import choose_groups
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import matching_rows
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.data import timeline
from discrim_assets.speeding_penalties.data.sample import (
    ALL,
    HIGHEST_BALANCE,
    OLDEST,
    Sample,
    band_label,
    band_labels,
)
from discrim_assets.speeding_penalties.paper.files.licences import Licences
from discrim_assets.speeding_penalties.paper.files.tickets import Register, bounded_database
from discrim_assets.speeding_penalties.study import SpeedingOptions

# Bit i of `outcomes` is OUTCOMES[i]. After the policy a doubled ticket keeps its old outcome.
OUTCOMES = (ALL, "1", "2", "3", "4", "5", "7", "9+")
_POINTS = {
    "1": (1,),
    "2": (2,),
    "3": (3,),
    "4": (4,),
    "5": (5,),
    "7": (7,),
    "9+": (9, 12, 15, 18, 21, 24, 30, 36),
}
_DOUBLED = {"3": 6, "5": 10, "7": 14}
_BALANCES = range(HIGHEST_BALANCE + 1)
TICKETS_PER_SLICE = 1_000_000  # drivers are independent, so slices bound the memory and keep the time linear


@dataclass(frozen=True)
class Balances:
    """Daily counts by `date`, `sex`, `band`, `past_active` and `balance`.

    `tracked` counts drivers, `events` observations with a ticket, and `tickets` the tickets by their points.
    """

    mode: Mode
    tracked: BulkTable
    events: BulkTable
    tickets: BulkTable


@dataclass(frozen=True)
class DriverDays:
    """`rows` holds events and non-events; `audit` adds them up by sex and block, beside the licensed days."""

    mode: Mode
    rows: BulkTable
    audit: pd.DataFrame
    caveats: tuple[Caveat, ...] = ()


def _outcome_bits(is_after: bool) -> list[int]:
    """By points, from 1."""
    bits = [1] * max(_POINTS["9+"])
    for outcome, values in _POINTS.items():
        for points in (*values, *([_DOUBLED[outcome]] if is_after and outcome in _DOUBLED else [])):
            bits[points - 1] |= 1 << OUTCOMES.index(outcome)
    return bits


def _stored_edges(options: SpeedingOptions) -> list[int]:
    """Exact while any model tells balances apart, then 11-20, 21-30 and 31 or more."""
    return sorted({*range(1, max(10, options.balance_bands[-1]) + 1), 11, 21, 31})


def point_balances(
    tickets: BulkTable, options: SpeedingOptions, mode: Mode, per_slice: int = TICKETS_PER_SLICE
) -> Balances:
    window = timeline.ticket_window(options)
    flag_start = timeline.add_years(window.first_day, -options.high_points.years)
    variables: dict[str, Any] = {
        **vars(window),
        "since": flag_start if mode == "corrected" else date.min,
        "expiry": options.expiry_days,
        "high_balance": options.high_points.balance,
        "edges": [0, *options.age_bands],
        "band_of_age": (np.searchsorted(options.age_bands, range(OLDEST + 1), side="right") + 1).tolist(),
        "stored_balance": [max(e for e in (0, *_stored_edges(options)) if e <= n) for n in _BALANCES],
        "bits_before": _outcome_bits(False),
        "bits_after": _outcome_bits(True),
        "slices": max(1, math.ceil(len(tickets) / per_slice)),
    }
    with bounded_database(tickets=tickets) as database:
        database.run("speeding_penalties/start_counts.sql", **variables)
        for number in range(variables["slices"]):
            database.run("speeding_penalties/running_balances.sql", slice=number)
            if mode == "corrected":
                database.run("speeding_penalties/corrected_spells.sql")
            else:
                database.run("speeding_penalties/published_spells.sql")
        database.run("speeding_penalties/daily_counts.sql")
        tracked, events, counts = (
            database.bulk(f"from {name} order by all") for name in ("tracked", "events", "ticket_counts")
        )
        return Balances(mode, tracked, events, counts)


def join_driver_days(balances: Balances, licences: Licences, options: SpeedingOptions) -> DriverDays:
    with bounded_database(
        tracked=balances.tracked, events=balances.events, licences=licences.days
    ) as database:
        database.run(
            "speeding_penalties/join_driver_days.sql",
            is_published=balances.mode == "published",
            age_labels=band_labels(options.age_bands, OLDEST),
            balance_labels=[band_label(n, _stored_edges(options), HIGHEST_BALANCE) for n in _BALANCES],
        )
        short = database.frame("from remainders where remainder < 0 order by date, sex, band")
        rows = database.bulk("from driver_days order by all")
        audit = database.frame("from audit order by sex desc")
    caveats: tuple[Caveat, ...] = ()
    if len(short):
        example = short.iloc[0]
        excess = -short["remainder"].sum()
        if not options.tolerate.negative_remainder:
            band = band_labels(options.age_bands, OLDEST)[example["band"] - 1]
            raise InputError(
                f"The licence counts leave a negative remainder: on {example['date']:%Y-%m-%d} the tickets "
                f"show {example['licensed'] - example['remainder']:,} {example['sex'].lower()} drivers aged "
                f"{band}, but only {example['licensed']:,} hold a licence (cells like it: {len(short):,}; "
                f"excess driver-days: {excess:,}). Some may be unlicensed or visiting. Check the licence "
                "file, merge bands with [options] age_bands, or set [options.tolerate] negative_remainder = "
                "true to count only the known drivers there."
            )
        caveats = (
            Caveat(
                "too_few_licences",
                f"Known drivers outnumber licences in {len(short):,} cells of date, sex and age, by "
                f"{excess:,} driver-days in all. Those cells hold the known drivers only.",
            ),
        )
    if balances.mode == "published":
        inflation = audit["observations"].sum() / audit["licensed_days"].sum() - 1
        caveats += (
            Caveat(
                "days_counted_twice",
                f"Published mode counts some days twice: N exceeds the licensed days by {inflation:.0%}.",
            ),
        )
    return DriverDays(balances.mode, rows, audit, caveats)


def daily_cells(days: DriverDays) -> BulkTable:
    with Database(driver_days=days.rows) as database:
        database.run("speeding_penalties/daily_cells.sql")
        return database.bulk("from daily_cells order by all")


def driver_sample(
    study: Study[SpeedingOptions], days: DriverDays, drivers: Register, tickets: Register, licences: Licences
) -> Sample:
    options = study.options
    window = timeline.ticket_window(options)
    timeline.check_placebo_date(window, options.placebo_date)
    rows = daily_cells(days)
    attrition = Attrition(len(rows), label="Daily cells built")
    if study.filter:
        kept = matching_rows(rows, study.filter, study.read_options)
        attrition = attrition.drop(f"Outside the filter {study.filter}", len(rows) - len(kept))
        rows = kept
    with Database(cells=rows) as database:
        sizes = database.frame("select sex, sum(exposure) as size from cells group by sex")
        groups = choose_groups(dict(sizes.to_numpy().tolist()), options, at_least=1)
        if len(groups.all) < len(sizes):
            kept = database.bulk("from cells where sex = ?", groups.reference)
            attrition = attrition.drop("Not in [options] groups", len(rows) - len(kept))
            rows = kept
        dates = pd.DatetimeIndex(database.frame("select distinct date from cells order by date")["date"])
    window = timeline.checked_window(dates[0].date(), window.policy_date, dates[-1].date())
    seasonality = options.seasonality
    if seasonality is None:
        seasonality = timeline.supported_seasonality(dates, dates >= pd.Timestamp(window.policy_date))
    own = (*days.caveats, *timeline.season_caveats(dates, seasonality))
    inputs: tuple[Register | Licences, ...] = (tickets, drivers, licences)
    return Sample(
        rows=rows,
        window=window,
        seasonality=tuple(dict.fromkeys(seasonality)),
        groups=groups.all,
        outcomes=OUTCOMES,
        is_drivers=True,
        scale=100_000,
        attrition=(*(one.attrition for one in inputs), attrition),
        notes=(*(note for one in inputs for note in one.notes), *groups.notes),
        warnings=(*(warning for one in inputs for warning in one.warnings), *own),
        caveats=(*tickets.caveats, *own),
    )
