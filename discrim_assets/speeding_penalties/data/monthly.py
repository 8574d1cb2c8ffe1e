"""Events and exposure counted by month."""

from dataclasses import dataclass

import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.reading import match_label
from discrim_assets.platform.runtime.database import BulkTable, Database
from discrim_assets.speeding_penalties.data import timeline
from discrim_assets.speeding_penalties.data.sample import ALL, Sample, distinct_dates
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
    """Events before and after one policy date, which amounts and policies that vary by row do not have."""
    if sample.measure == "amount" or "policy" in sample.rows.columns or sample.is_numbered:
        raise NotApplicable(sample.beyond_paper)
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
    step = timeline.spacing(dates)
    first = dates[0]
    last = dates[-1]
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
