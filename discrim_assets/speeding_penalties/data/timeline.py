"""The policy date, the window around it, and the calendar controls that the dates can support."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import InputError
from discrim_assets.speeding_penalties.study import QUEBEC_POLICY_DATE, Season, SpeedingOptions

DAY = timedelta(days=1)


@dataclass(frozen=True)
class Window:
    """Both ends are included."""

    first_day: date
    policy_date: date
    last_day: date


def add_years(day: date, years: int) -> date:
    return (pd.Timestamp(day) + pd.DateOffset(years=years)).date()


def in_words(day: date) -> str:
    return f"{day.day} {day:%B %Y}"


def ticket_window(options: SpeedingOptions) -> Window:
    if options.policy_end:
        raise InputError('[options] policy_end applies only to the layout "counts". Use window instead.')
    policy = options.policy_date or QUEBEC_POLICY_DATE
    first, last = options.window or (add_years(policy, -2), add_years(policy, 2) - DAY)
    return checked_window(first, policy, last)


def checked_window(first: date, policy: date, last: date) -> Window:
    if not first < policy <= last:
        raise InputError(
            f"The policy date, {policy}, needs data before it and from it onwards, but the dates run from "
            f"{first} to {last}. Check [options] policy_date and window, and any filter."
        )
    return Window(first, policy, last)


def spacing(dates: pd.DatetimeIndex) -> float:
    """The usual number of days between distinct, sorted dates."""
    return float(np.median(np.diff(dates) / np.timedelta64(1, "D"))) if len(dates) > 1 else 1.0


def period_name(dates: pd.DatetimeIndex) -> str:
    """What one row covers, in a word."""
    longest = {"day": 3, "week": 8, "period": 27, "month": 31, "quarter": 92}
    step = spacing(dates)
    if 360 < step < 370:
        return "year"
    return (
        "period"
        if 31 < step < 89
        else next((name for name, days in longest.items() if step <= days), "period")
    )


def supported_seasonality(dates: pd.DatetimeIndex, policy: date) -> tuple[Season, ...]:
    """Month controls compare a month with itself, so enough of them must occur on both sides."""
    is_after = dates >= pd.Timestamp(policy)
    shared = set(dates[is_after].month) & set(dates[~is_after].month)
    months = dates.month.nunique()
    step = spacing(dates)
    repeats = len(shared) >= min(3, months) or (bool(shared) and (dates[-1] - dates[0]).days > 700)
    supported: dict[Season, bool] = {
        "month": months > 1 and step < 300 and repeats,
        "weekday": step < 7 and len(dates) >= 14,
    }
    return tuple(season for season, is_supported in supported.items() if is_supported)


def season_caveats(dates: pd.DatetimeIndex, seasonality: tuple[Season, ...]) -> tuple[Caveat, ...]:
    if "month" in seasonality or spacing(dates) >= 300 or dates.month.nunique() == 1:
        return ()
    return (
        Caveat("season", "The calendar month is not held constant, so the season may explain the change."),
    )


def placebo_window(window: Window, chosen: date | None, dates: pd.DatetimeIndex) -> Window:
    """The time before the policy, split at a date when nothing changed."""
    before = dates[dates < pd.Timestamp(window.policy_date)]
    if len(before) < 2:
        raise InputError("A placebo needs at least two dates before the policy.")
    if chosen is None:
        has_two_years = window.first_day <= add_years(window.policy_date, -2)
        chosen = add_years(window.policy_date, -1) if has_two_years else before[len(before) // 2].date()
    return Window(window.first_day, chosen, window.policy_date - DAY)


def check_placebo_date(window: Window, chosen: date | None) -> None:
    if chosen is not None and not window.first_day < chosen < window.policy_date:
        raise InputError(
            f"[options] placebo_date = {chosen} must lie after the first day, {window.first_day}, and before "
            f"the policy date, {window.policy_date}."
        )
