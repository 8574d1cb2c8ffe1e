"""What is known before any fit: counts by month, and what the data can support."""

from dataclasses import dataclass

import pandas as pd

from discrim_assets.platform.database import BulkTable, Database
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import match_label
from discrim_assets.platform.results import DataCheck
from discrim_assets.speeding_penalties.data import timeline
from discrim_assets.speeding_penalties.data.sample import ALL, Sample, by_group, distinct_dates
from discrim_assets.speeding_penalties.models.fits import (
    TOO_FEW_MONTHS,
    TOO_FEW_PERIODS,
    choose_design,
    obstacle,
)
from discrim_assets.speeding_penalties.models.refits import Analysis
from discrim_assets.speeding_penalties.models.uncertainty import FEWEST_SPARE_PERIODS
from discrim_assets.speeding_penalties.study import SpeedingOptions

_KEYS = ["month", "is_after", "group"]


@dataclass(frozen=True)
class Monthly:
    """By `month`, `is_after` and `group`: `exposure` and `events`, and the `count` of each `kind` of event.

    `partial` names the first and last month where the dates cover only part of it.
    """

    totals: pd.DataFrame
    kinds: pd.DataFrame
    partial: tuple[pd.Timestamp, ...] = ()


def count_by_month(sample: Sample, tickets: BulkTable | None) -> Monthly:
    parts = [] if sample.is_drivers else list(sample.outcomes[1:] or sample.outcomes)
    events = list(dict.fromkeys(f"events:{name}" for name in (ALL, *parts)))
    rows = sample.rows.frame(["date", "group", "exposure", *events])
    dates = distinct_dates(rows)
    rows["month"] = rows["date"].to_numpy().astype("datetime64[M]").astype("datetime64[us]")
    rows["is_after"] = rows["date"] >= pd.Timestamp(sample.window.policy_date)
    sums = rows.drop(columns="date").groupby(_KEYS, dropna=False).sum().reset_index()
    if tickets is None:
        kinds = pd.concat([sums[_KEYS].assign(kind=name, count=sums[f"events:{name}"]) for name in parts])
    else:
        with Database(tickets=tickets, cells=sample.rows) as database:
            database.run("speeding_penalties/monthly_tickets.sql", policy_date=sample.window.policy_date)
            kinds = database.frame("from monthly_tickets")
    step, first, last = timeline.spacing(dates), dates[0], dates[-1]
    is_cut = {first: first.day > step, last: last.days_in_month - last.day >= step}
    partial = tuple(day.replace(day=1) for day, cut in is_cut.items() if cut and step < 28)
    totals = sums[[*_KEYS, "exposure"]].assign(events=sums[f"events:{ALL}"])
    return Monthly(totals, kinds.reset_index(drop=True), partial)


def chosen_stacks(sample: Sample, monthly: Monthly, options: SpeedingOptions) -> list[list[str]]:
    """The kinds of event in Figures 1 and 2: by default the paper's, or the event columns in pairs."""
    kinds = list(monthly.kinds["kind"].unique())
    if options.stacks is None:
        return [["5", "10"], ["7", "14"]] if sample.is_drivers else [kinds[:2], kinds[2:4]]
    stacks = [[match_label(kind, kinds, "[options] stacks") for kind in stack] for stack in options.stacks]
    return [list(dict.fromkeys(stack)) for stack in [*stacks, []][:2]]


def before_and_after(sample: Sample, monthly: Monthly) -> pd.DataFrame:
    rows = []
    for group, own in by_group(monthly.totals, sample.groups):
        for is_after, side in own.groupby("is_after"):
            events, exposure = side["events"].sum(), side["exposure"].sum()
            shown = round(exposure) if exposure == round(exposure) else exposure
            rows.append((group or "All", "After" if is_after else "Before", shown, events, events / exposure))
    table = pd.DataFrame(rows, columns=["group", "period", "exposure", "events", "rate"])
    return table.assign(rate=table["rate"] * sample.scale).rename(
        columns={"rate": f"events per {sample.scale:,}"}
    )


def check_data(analysis: Analysis, monthly: Monthly, options: SpeedingOptions) -> DataCheck:
    sample = analysis.sample
    chosen_stacks(sample, monthly, options)
    obstacles, too_short = {}, None
    for group, rows in by_group(analysis.cells, sample.groups):
        design = choose_design(rows, analysis.model, (ALL,), analysis.inference.errors)
        obstacles[group] = obstacle(design, design.events[ALL], analysis.model)
        if obstacles[group]:
            continue
        if design.spare_periods < FEWEST_SPARE_PERIODS:
            too_short = TOO_FEW_PERIODS
        elif design.splits_months and analysis.inference.errors != "date":
            too_short = too_short or TOO_FEW_MONTHS
    if all(obstacles.values()):
        reasons = " ".join(dict.fromkeys(filter(None, obstacles.values())))
        raise InputError(f"{reasons} Check [columns], and [options] policy_date and seasonality.")
    dates = distinct_dates(analysis.cells)
    before = dates[dates < pd.Timestamp(sample.window.policy_date)]
    placebo = None if len(before) > 1 else "There is only one date before the policy."
    if "month" in sample.seasonality and before.to_period("M").nunique() == before.month.nunique():
        placebo = "With month controls, it needs more than a year before the policy."
    supports = {
        "The change at the policy date": None,
        "Errors that allow for shocks over time": too_short,
        "A placebo date": placebo,
        "Effects month by month": None
        if timeline.spacing(dates) <= 31
        else "The rows cover more than a month.",
        "Effects by age and point balance": None if sample.is_drivers else 'They need the layout "saaq".',
    }
    warnings = (*sample.warnings, *(f"{group}: {reason}" for group, reason in obstacles.items() if reason))
    return DataCheck(sample.attrition, before_and_after(sample, monthly), warnings, supports, sample.notes)
