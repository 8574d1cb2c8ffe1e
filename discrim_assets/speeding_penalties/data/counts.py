"""The general layout: a user's table of events and exposure by date."""

from datetime import date

import numpy as np
import pandas as pd

from discrim_assets.platform.attrition import Attrition
from discrim_assets.platform.caveats import Caveat
from discrim_assets.platform.database import BulkTable
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.groups import choose_groups
from discrim_assets.platform.phrases import listed
from discrim_assets.platform.raw import read_roles
from discrim_assets.platform.reading import SourceTable
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.data import timeline
from discrim_assets.speeding_penalties.data.sample import ALL, Sample, distinct_dates
from discrim_assets.speeding_penalties.study import COUNT_ROLES, TICKET_OPTIONS, SpeedingOptions

_SURE_ZEROS = 5  # with this many expected, finding none has a chance under 1%


def clean_counts(study: Study[SpeedingOptions], source: SourceTable) -> Sample:
    options = study.options
    policy = _checked_policy_date(options, "group" in study.columns)
    records = read_roles(study, source, COUNT_ROLES)
    rows = records.rows.frame()
    attrition = records.attrition
    parts = records.columns_of("events")
    if options.window:
        is_inside = rows["date"].between(*map(pd.Timestamp, options.window))
        rows, attrition = _keep(rows, is_inside, "Outside [options] window", attrition)
    total = rows[parts].sum(axis=1)
    _check_counts(rows, total, study, source)
    if len(parts) == 1:
        rows = rows.drop(columns=parts)
    rows = rows.rename(columns={f"events:{ALL}": f"events:{ALL} (column)"})
    rows.insert(2, f"events:{ALL}", total)
    rows, attrition = _keep(rows, rows["exposure"] > 0, "No exposure", attrition)

    groups: tuple[str | None, ...] = (None,)
    notes = list(source.notes)
    if records.has("group"):
        chosen = choose_groups(rows.groupby("group")["exposure"].sum().to_dict(), options, at_least=1)
        rows, attrition = _keep(rows, rows["group"].isin(chosen.all), "Not in [options] groups", attrition)
        groups = chosen.all
        notes = [*notes, *chosen.notes]
    else:
        rows["group"] = pd.Series(None, index=rows.index, dtype="str")

    dates = distinct_dates(rows)
    window = timeline.checked_window(dates[0].date(), policy, dates[-1].date())
    timeline.check_placebo_date(window, options.placebo_date)
    seasonality = options.seasonality
    if seasonality is None:
        seasonality = timeline.supported_seasonality(dates, policy)
        notes.append(
            f"Calendar controls: {listed(seasonality) or 'none'}. [options] seasonality changes them."
        )
    elif "weekday" in seasonality and timeline.spacing(dates) > 27:
        raise InputError(
            f'[options] seasonality has "weekday", but the rows of {source.name} are months or longer, such '
            f'as {dates[0]:%Y-%m-%d}. Remove "weekday".'
        )
    caveats = (
        *timeline.season_caveats(dates, seasonality),
        *_straddling_caveats(dates, policy),
        *_missing_zeros(rows),
    )
    rate = rows[f"events:{ALL}"].sum() / rows["exposure"].sum()
    return Sample(
        rows=BulkTable.from_frame(rows),
        window=window,
        seasonality=tuple(dict.fromkeys(seasonality)),
        groups=groups,
        outcomes=tuple(name.removeprefix("events:") for name in rows if name.startswith("events:")),
        is_drivers=False,
        scale=100_000 if rate < 0.01 else 100,
        attrition=(attrition,),
        notes=tuple(notes),
        warnings=(*records.warnings, *_row_warnings(rows, dates, records.columns_of("controls")), *caveats),
        caveats=caveats,
    )


def _checked_policy_date(options: SpeedingOptions, has_groups: bool) -> date:
    for name in TICKET_OPTIONS:
        if getattr(options, name) != SpeedingOptions.model_fields[name].default:
            raise InputError(f'[options] {name} applies only to the layout "saaq". Remove it.')
    if not has_groups and (options.groups is not None or options.reference_group is not None):
        raise InputError('[options] groups and reference_group need a group: add [columns] group = "...".')
    if options.policy_date is None:
        raise InputError(
            "[options] policy_date is missing. Give the policy's first day: policy_date = 2008-04-01."
        )
    return options.policy_date


def _keep(
    rows: pd.DataFrame, is_kept: pd.Series, rule: str, attrition: Attrition
) -> tuple[pd.DataFrame, Attrition]:
    if not is_kept.any():
        raise InputError(f"No row is left after the rule: {rule}. Check [columns] and [options].")
    return (rows, attrition) if is_kept.all() else (rows[is_kept], attrition.drop(rule, (~is_kept).sum()))


def _check_counts(rows: pd.DataFrame, total: pd.Series, study: Study, source: SourceTable) -> None:
    column = f'{source.name}, column "{study.columns.get("exposure", "exposure")}"'
    if len(negative := rows[rows["exposure"] < 0]):
        row = negative.iloc[0]
        raise InputError(
            f"{column}: {source.locate(row['source_row'])} has a negative exposure, {row['exposure']:,.10g}. "
            "Correct it, or list the value under [data] missing."
        )
    if len(excess := rows[total > rows["exposure"]]):
        row = excess.iloc[0]
        raise InputError(
            f"{column}: {source.locate(row['source_row'])} has more events ({total[excess.index[0]]:,}) than "
            f"exposure ({row['exposure']:,.10g}); rows like it: {len(excess):,}. Check that [columns] events "
            "and exposure are not swapped, and give exposure in units that hold at most one event, such as "
            "person-days rather than thousands of people."
        )


def _straddling_caveats(dates: pd.DatetimeIndex, policy: date) -> tuple[Caveat, ...]:
    edges = pd.DatetimeIndex([policy, policy - timeline.DAY])  # a period may be dated by its last day
    previous = dates[dates < edges[0]][-1]
    if len(dates) < 3 or edges.isin(dates).any() or (edges[0] - previous).days >= timeline.spacing(dates):
        return ()
    return (
        Caveat(
            "straddling_period",
            f"The policy began inside the period dated {previous:%Y-%m-%d}, which counts as before it. "
            "Leave that period out with [data] filter.",
        ),
    )


def _missing_zeros(rows: pd.DataFrame) -> tuple[Caveat, ...]:
    """A table made by counting events has no row where there were none, and so loses that exposure."""
    events = rows[f"events:{ALL}"]
    ones, twos = (int((events == count).sum()) for count in (1, 2))
    # Poisson counts have ones² / (2 × twos) zeros, and mixtures of them more (Chao 1984).
    if (events == 0).any() or ones * (ones - 1) / (2 * (twos + 1)) < _SURE_ZEROS:
        return ()
    return (
        Caveat(
            "missing_zeros",
            f"{ones:,} rows have one event and none has zero. If rows without an event were left out, the "
            "rates are too high and the change is understated. Add them, with their exposure.",
        ),
    )


def _row_warnings(rows: pd.DataFrame, dates: pd.DatetimeIndex, controls: list[str]) -> list[str]:
    warnings = []
    if repeated := int(rows.duplicated(["date", "group", *controls]).sum()):
        warnings.append(
            f"{repeated:,} rows repeat the date, group and controls of another, and are added to it, "
            "exposure included. If each states the same exposure, it is counted more than once."
        )
    gaps = np.flatnonzero(np.diff(dates) / np.timedelta64(1, "D") > 1.5 * timeline.spacing(dates))
    if len(gaps):
        warnings.append(
            f"The dates have {len(gaps):,} gap(s), the first after {dates[gaps[0]]:%Y-%m-%d}. If periods "
            "without an event were left out, add them with zero events, or the rates are too high."
        )
    return warnings
