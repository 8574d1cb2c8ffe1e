"""The policy date, the window around it, and the calendar controls that the dates can support."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import InputError
from discrim_assets.speeding_penalties.study import (
    PERIOD_ZERO,
    QUEBEC_POLICY_DATE,
    Season,
    SpeedingOptions,
    period_number,
)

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
    return f"{day.day} {day:%B %Y}" if period_number(day) is None else shown(day)


def shown(day: date) -> str:
    """A date as a message gives it."""
    number = period_number(day)
    return f"{day:%Y-%m-%d}" if number is None else f"period {number}"


def on_axis(dates: pd.Series) -> pd.Series:
    """Dates as a table or figure gives them, which for numbered periods is as numbers."""
    is_numbered = dates.notna().any() and period_number(dates.min()) is not None
    return (dates.dt.year - PERIOD_ZERO).astype("Int64" if dates.hasnans else int) if is_numbered else dates


def ticket_window(options: SpeedingOptions) -> Window:
    if options.policy_end:
        raise InputError('[options] policy_end applies only to the layout "counts". Use window instead.')
    for name in ("anticipation", "absent_dates", "effect_lasts"):
        if getattr(options, name):
            raise InputError(f'[options] {name} applies only to the layout "counts". Remove it.')
    check_estimator(options, has_comparison=False)
    policy = options.policy_date or QUEBEC_POLICY_DATE
    first, last = options.window or (add_years(policy, -2), add_years(policy, 2) - DAY)
    return checked_window(first, policy, last)


def check_estimator(options: SpeedingOptions, has_comparison: bool) -> None:
    """Refuse an estimator that belongs to the other design."""
    is_for_series = options.estimator in ("trend", "level")
    if options.estimator is None or is_for_series != has_comparison:
        return
    choice = f'[options] estimator = "{options.estimator}"'
    if has_comparison:
        raise InputError(f'{choice} is for one series. Choose "imputation", "synthetic" or "two_way".')
    raise InputError(
        f"{choice} needs a date on which one unit has the policy and another has not. Name them with "
        '[columns] unit, or choose "trend" or "level".'
    )


def checked_window(first: date, policy: date, last: date) -> Window:
    if not first < policy <= last:
        raise InputError(
            f"The policy date, {shown(policy)}, needs data before it and from it onwards, but the dates run "
            f"from {shown(first)} to {shown(last)}. Check [options] policy_date and window, and any filter."
        )
    return Window(first, policy, last)


def spacing(dates: pd.DatetimeIndex) -> float:
    """The usual number of days between distinct, sorted dates."""
    return float(np.median(np.diff(dates) / np.timedelta64(1, "D"))) if len(dates) > 1 else 1.0


def period_name(dates: pd.DatetimeIndex) -> str:
    """What one row covers, in a word."""
    longest = {"day": 3, "week": 8, "period": 27, "month": 31, "quarter": 92}
    step = spacing(dates)
    if 360 < step < 370 and period_number(dates[0]) is None:
        return "year"
    return (
        "period"
        if 31 < step < 89
        else next((name for name, days in longest.items() if step <= days), "period")
    )


def period_bounds(dates: pd.DatetimeIndex) -> tuple[pd.DatetimeIndex, pd.DatetimeIndex]:
    """Each row's first and last day. Irregular dates are taken as the waves of a survey, a day each."""
    step = spacing(dates)
    gaps = np.diff(dates) / np.timedelta64(1, "D")
    if len(dates) < 3 or period_number(dates[0]) is not None or np.mean(abs(gaps - step) <= step / 9) < 0.75:
        return dates, dates
    months = round(step / 30.44)
    if step < 28 or (months == 1 and gaps.max() == 28):
        return dates, dates + pd.Timedelta(days=round(step) - 1)
    if months == 1 or dates.is_month_end.all():
        lasts = dates + pd.offsets.MonthEnd(0)
        return lasts + DAY - pd.DateOffset(months=months), lasts
    return dates, dates + pd.DateOffset(months=months) - DAY


def supported_seasonality(dates: pd.DatetimeIndex, is_after: np.ndarray) -> tuple[Season, ...]:
    """Month controls compare a month with itself, so enough must occur both with the policy and without."""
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
