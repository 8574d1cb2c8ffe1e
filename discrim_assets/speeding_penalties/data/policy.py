"""When and where a table of counts says that the policy was in force."""

from datetime import date

import pandas as pd

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Source
from discrim_assets.speeding_penalties.study import SpeedingOptions


def policy_by_row(rows: pd.DataFrame, options: SpeedingOptions, source: Source) -> pd.Series:
    """Whether each row is under the policy: its `policy` column, within any dates that the options give."""
    is_on = rows["policy"].astype(bool) if "policy" in rows else pd.Series(True, index=rows.index)
    if options.policy_date:
        is_on &= rows["date"] >= pd.Timestamp(options.policy_date)
    if options.policy_end:
        is_on &= rows["date"] <= pd.Timestamp(options.policy_end)
    if "policy" not in rows:
        return is_on
    if not is_on.any():
        raise InputError(
            "No row is under the policy. Check [columns] policy, and [options] policy_date and policy_end."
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
    return options.policy_date or rows["date"][is_on].min().date()
