"""When and where a table of counts says that the policy was in force."""

from datetime import date

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Source
from discrim_assets.speeding_penalties.data import timeline
from discrim_assets.speeding_penalties.data.sample import distinct_dates
from discrim_assets.speeding_penalties.study import (
    PERIOD_NUMBERS,
    PERIOD_ZERO,
    SpeedingOptions,
    period_number,
)


def with_dates(rows: pd.DataFrame, options: SpeedingOptions, source: Source) -> pd.DataFrame:
    """With numbered periods as the dates that stand for them. The options must count in the same way."""
    is_numbered = pd.api.types.is_numeric_dtype(rows["date"])
    given = {"policy_date": options.policy_date, "policy_end": options.policy_end}
    given["window"] = options.window[0] if options.window else None
    for key, day in given.items():
        if day and is_numbered and period_number(day) is None:
            raise InputError(
                f"[options] {key} is a date, but {source.name} numbers its periods. Give a period's number; "
                'or, if the numbers are parts of a date, list them: [columns] date = ["year", "month"].'
            )
        if day and not is_numbered and period_number(day) is not None:
            raise InputError(f"[options] {key} is a number, but {source.name} has dates. Write 2008-04-01.")
    if not is_numbered:
        return rows
    if "adopted" in rows and rows["date"].min() < 0 and (rows["adopted"] == 0).any():
        raise InputError(
            "[columns] adopted reads 0 as never, but here period 0 could be a start. Use a yes/no column "
            'instead, [columns] policy = "...", or number the periods from 1.'
        )
    if "adopted" in rows:
        rows = rows.assign(adopted=rows["adopted"].mask(rows["adopted"] == 0))
    dates = {}
    for name in {"date", "adopted"} & set(rows):
        years = np.ceil(rows[name].clip(PERIOD_NUMBERS[0], PERIOD_NUMBERS[-1] + 1)) + PERIOD_ZERO - 1970
        dates[name] = years.to_numpy(float).astype("datetime64[Y]").astype("datetime64[us]")
    return rows.assign(**dates)


def _places(rows: pd.DataFrame) -> pd.Series:
    """A number for each unit within each group."""
    return rows.groupby([name for name in ("group", "unit") if name in rows], dropna=False).ngroup()


def with_adoption(rows: pd.DataFrame, source: Source) -> pd.DataFrame:
    """With `adopted` in all of a unit's rows, if any has it."""
    if "adopted" not in rows:
        return rows
    places = _places(rows)
    first = rows["adopted"].groupby(places).transform("min")
    is_other = rows["adopted"] > first
    if "unit" not in rows:
        is_other |= rows["adopted"].isna() & first.notna() & (rows["date"] >= first)
    if is_other.any():
        advice = "A policy that returns needs a yes/no column, [columns] policy"
        advice = advice if "unit" in rows else 'Name the area: [columns] unit = "..."'
        raise InputError(
            f"{source.name}: {source.locate(rows['source_row'][is_other].iloc[0])} and another row disagree "
            f"on when the policy was adopted. {advice}."
        )
    return rows.assign(adopted=first)


def unsettled_rows(rows: pd.DataFrame, is_on: pd.Series, options: SpeedingOptions) -> dict[str, pd.Series]:
    """The rows that are neither under the policy nor free of it, by the rule that leaves them out."""
    dates = distinct_dates(rows)
    firsts, lasts = timeline.period_bounds(dates)
    period = dates.searchsorted(rows["date"])
    places = _places(rows)
    starts = pd.Series(pd.NaT, index=rows.index, dtype=rows["date"].dtype)
    is_concerned = rows["policy"].astype(bool) if "policy" in rows else pd.Series(True, index=rows.index)
    if "adopted" in rows:
        starts = rows["adopted"]
        is_concerned = starts.notna()
    elif options.policy_date:
        starts = starts.mask(is_concerned, pd.Timestamp(options.policy_date))

    def is_split_by(days: pd.Series) -> pd.Series:
        # A week may be dated by its last day, so a change on the day after a row's date splits nothing.
        return (firsts[period] < days) & (days <= lasts[period]) & (days - timeline.DAY != rows["date"])

    is_split = is_split_by(starts)
    if options.policy_end and pd.Timestamp(options.policy_end) not in dates:
        lifted = pd.Series(pd.Timestamp(options.policy_end + timeline.DAY), index=rows.index)
        is_split |= is_split_by(lifted) & is_concerned
    found = {"Periods in which the policy began or ended": is_split}
    if options.anticipation:
        order = np.argsort(period, kind="stable")
        begun = pd.Series(period, index=rows.index).where(is_on | is_split).iloc[order]
        next_on = begun.groupby(places).bfill().reindex(rows.index)
        beyond = np.ceil((starts - dates[-1]).dt.days / timeline.spacing(dates) - 0.05)
        next_on = next_on.fillna(len(dates) - 1 + beyond.where(beyond > 0))  # it begins after the last date
        is_near = next_on - period <= options.anticipation
        found["Within [options] anticipation"] = is_near & ~is_on & ~is_split
    return found


def policy_by_row(rows: pd.DataFrame, options: SpeedingOptions, source: Source) -> pd.Series:
    """Whether each row is under the policy: by its own columns, within any dates that the options give."""
    is_on = rows["policy"].astype(bool) if "policy" in rows else pd.Series(True, index=rows.index)
    if "adopted" in rows:
        is_on = rows["date"] >= rows["adopted"]
    if options.policy_date:
        is_on &= rows["date"] >= pd.Timestamp(options.policy_date)
    if options.policy_end:
        is_on &= rows["date"] <= pd.Timestamp(options.policy_end)
    if "policy" not in rows and "adopted" not in rows:
        return is_on
    if not is_on.any():
        raise InputError(
            "No row is under the policy. Check [columns] policy or adopted, and [options] policy_date and "
            "policy_end."
        )
    keys = [name for name in ("date", "group", "unit") if name in rows]
    repeats = rows[keys].assign(policy=is_on)[rows.duplicated(keys, keep=False)].drop_duplicates()
    if len(mixed := repeats[repeats.duplicated(keys)]):
        advice = "Give each part its own unit" if "unit" in rows else 'Name the area: [columns] unit = "..."'
        raise InputError(
            f"{source.name}: {source.locate(rows.at[mixed.index[0], 'source_row'])} and another row of the "
            f"same date disagree on whether the policy was in force. {advice}."
        )
    if "unit" in rows and not rows["unit"][is_on].isin(rows["unit"][~is_on].unique()).any():
        raise InputError(
            "No unit is seen both without the policy and with it. If [columns] policy only marks the treated "
            "units, add the first day: [options] policy_date = 2008-04-01."
        )
    return is_on


def has_comparison(rows: pd.DataFrame, is_on: pd.Series) -> bool:
    """Whether, on some date, one unit has the policy and another has not."""
    return "unit" in rows and bool(rows["date"][is_on].isin(rows["date"][~is_on].unique()).any())


def policy_start(rows: pd.DataFrame, is_on: pd.Series, options: SpeedingOptions, is_compared: bool) -> date:
    """The first date on which the policy began anywhere. A unit or group that always had it sets none."""
    if options.policy_date and not is_compared:
        return options.policy_date
    places = rows["unit" if is_compared else "group"]
    first_without = rows["date"].mask(is_on).groupby(places, dropna=False).transform("min")
    has_begun = is_on & (rows["date"] > first_without)
    if has_begun.any():
        return rows["date"][has_begun].min().date()
    is_lifted = ~is_on & is_on.groupby(places, dropna=False).transform("any")
    if is_lifted.any():  # it was there from the first date, so the change is its end
        return rows["date"][is_lifted].min().date()
    return options.policy_date or rows["date"][is_on].min().date()
