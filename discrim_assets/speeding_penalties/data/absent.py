"""Dates that have no row. A table made by counting events has none where nothing happened."""

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import InputError
from discrim_assets.speeding_penalties.data.sample import ALL, distinct_dates
from discrim_assets.speeding_penalties.data.timeline import shown

_SURE_ZEROS = 5  # with this many expected, finding none has a chance under 1%
_MOST_CELLS = 20_000_000
_EVENTS = f"events:{ALL}"


def settle_absent_dates(rows: pd.DataFrame, choice: str | None) -> tuple[pd.DataFrame, list[str]]:
    """The rows, with zeros if the study says so, and notes. Asks where the counts make zeros plausible."""
    if choice == "missing":
        return rows, []
    places = [name for name in ("group", "unit") if name in rows and rows[name].notna().any()]
    is_plausible = choice == "zero" or _lacks_zeros(rows.groupby([*places, "date"])[_EVENTS].sum())
    calendar = _calendar(distinct_dates(rows))
    if not is_plausible:
        breaks = calendar.difference(rows["date"].unique())
        if not len(breaks):
            return rows, []
        return rows, [f"The dates have gaps, the first at {shown(breaks[0])}. They are taken as unobserved."]
    absent = _absent_cells(rows, places, calendar)
    if absent.empty:
        return rows, []
    if choice is None:
        raise InputError(
            f"{len(absent):,} dates{' of the units or groups' * bool(places)} have no row, the first being "
            f"{shown(absent['date'].min())}, and no row has zero events although many have one. If nothing "
            'happened on those dates, set [options] absent_dates = "zero". If they were not observed, set '
            'absent_dates = "missing".'
        )
    added = _zero_rows(rows, absent, places)
    notes = [f"{len(added):,} absent dates were added with no events, and the exposure of the row before."]
    if len(added) < len(absent):
        notes.append(f"{len(absent) - len(added):,} were not, as the policy changed among them.")
    return pd.concat([rows, added], ignore_index=True), notes


def missing_zeros(rows: pd.DataFrame) -> tuple[Caveat, ...]:
    """For a table with a row on every date, but none for the kinds of row that had no event."""
    is_own_row = (rows[_EVENTS] == 1).all()  # a row for each event
    if is_own_row or not _lacks_zeros(rows[_EVENTS]):
        return ()
    text = (
        f"{(rows[_EVENTS] == 1).sum():,} rows have one event and none has zero. If rows without an event "
        "were left out, the rates are too high and the change is understated. Add them, with their exposure."
    )
    return (Caveat("missing_zeros", text),)


def _lacks_zeros(events: pd.Series) -> bool:
    """Poisson counts have ones² / (2 × twos) zeros, and mixtures of them more (Chao 1984)."""
    ones, twos = (int((events == count).sum()) for count in (1, 2))
    return not (events == 0).any() and ones * (ones - 1) / (2 * (twos + 1)) >= _SURE_ZEROS


def _calendar(dates: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Every date of the coarsest regular run that holds these, less weekdays that a long run never has."""
    if len(dates) < 2:
        return dates
    if dates.is_month_end.all() or dates.day.nunique() == 1:
        months = (dates.year - dates.year[0]) * 12 + dates.month - dates.month[0]
        steps = range(0, months[-1] + 1, np.gcd.reduce(months))
        run = pd.DatetimeIndex([dates[0] + pd.DateOffset(months=step) for step in steps])
        return (run + pd.offsets.MonthEnd(0) if dates.is_month_end.all() else run).as_unit(dates.unit)
    days = (dates - dates[0]).days
    run = pd.date_range(dates[0], dates[-1], freq=f"{np.gcd.reduce(days)}D", unit=dates.unit)
    return run[run.day_of_week.isin(dates.day_of_week)] if len(dates) >= 50 else run


def _absent_cells(rows: pd.DataFrame, places: list[str], calendar: pd.DatetimeIndex) -> pd.DataFrame:
    every = pd.DataFrame({"date": calendar})
    if places:
        own = rows[places].drop_duplicates()
        if len(own) * len(every) > _MOST_CELLS:
            raise InputError(
                f"{len(own):,} units or groups over {len(every):,} dates are too many to fill with zeros. "
                'Add the events up by month, or set [options] absent_dates = "missing".'
            )
        every = own.merge(every, how="cross")
    found = every.merge(rows[list(every)].drop_duplicates(), how="left", indicator=True)
    return every[(found["_merge"] == "left_only").to_numpy()]


def _zero_rows(rows: pd.DataFrame, absent: pd.DataFrame, places: list[str]) -> pd.DataFrame:
    """Copies of each date's nearest earlier row, or else later one, without their events."""
    place = rows.groupby(places).ngroup() if places else np.zeros(len(rows))
    for name in (name for name in rows if name.startswith("controls:")):
        if (rows[name].groupby(place).nunique() > 1).any():
            raise InputError(
                f'[options] absent_dates = "zero" cannot tell what "{name.removeprefix("controls:")}" was on '
                "a date without a row. Add those rows to the file, or take it out of [columns] controls."
            )
    keys = [*places, "date"]
    cells = rows.assign(exposure=rows.groupby(keys)["exposure"].transform("sum")).drop_duplicates(keys)
    cells = cells.sort_values("date")
    absent = absent.sort_values("date")
    earlier, later = (
        pd.merge_asof(absent, cells, on="date", by=places or None, direction=side)
        for side in ("backward", "forward")
    )
    added = pd.concat([earlier[earlier["exposure"].notna()], later[earlier["exposure"].isna()]])
    if "policy" in rows:
        is_known = earlier["policy"].isna() | later["policy"].isna() | (earlier["policy"] == later["policy"])
        added = added[is_known[added.index]]
    zeros = {name: 0 for name in rows if name.startswith("events:")}
    return added.assign(**zeros).astype(rows.dtypes)
