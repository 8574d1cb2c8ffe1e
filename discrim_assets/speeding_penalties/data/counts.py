"""The general layout: a user's table of events and exposure by date."""

from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.groups import choose_groups
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records, Role, Source, SourceTable
from discrim_assets.platform.records import read_roles
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.data import timeline
from discrim_assets.speeding_penalties.data.policy import has_comparison, policy_by_row, policy_start
from discrim_assets.speeding_penalties.data.sample import ALL, Measure, Sample, distinct_dates
from discrim_assets.speeding_penalties.study import COUNT_ROLES, TICKET_OPTIONS, SpeedingOptions

_SURE_ZEROS = 5  # with this many expected, finding none has a chance under 1%


def read_counts(study: Study[SpeedingOptions], source: SourceTable) -> Records:
    """The columns that the study uses."""
    _check_roles(study)
    return read_roles(study, source, _roles(study, source))


def clean_counts(study: Study[SpeedingOptions], records: Records) -> Sample:
    """Settle what is measured and where the policy applies, and note what looks wrong."""
    options = study.options
    source = records.source
    _check_settings(study)
    rows = records.rows.frame()
    attrition = records.attrition
    controls = records.columns_of("controls")
    if options.window:
        is_inside = rows["date"].between(*map(pd.Timestamp, options.window))
        rows, attrition = _keep(rows, is_inside, "Outside [options] window", attrition)
    measure: Measure = "amount" if "outcome" in rows else "rate" if "exposure" in rows else "count"
    rows = _with_totals(rows, records.columns_of("events"), controls)
    _check_exposure(rows, measure, study, source)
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
    is_on = policy_by_row(rows, options, source)
    is_compared = has_comparison(rows, is_on)
    policy = policy_start(rows, is_on, options, is_compared)
    window = timeline.checked_window(dates[0].date(), policy, dates[-1].date())
    timeline.check_placebo_date(window, options.placebo_date)
    is_one_step = not is_compared and is_on.equals(rows["date"] >= pd.Timestamp(policy))
    rows = rows.drop(columns="policy", errors="ignore") if is_one_step else rows.assign(policy=is_on)
    if "unit" in rows and not is_compared:
        notes.append("No unit is without the policy while another has it, so the units form one series.")
    elif len(groups) > 1 and not is_compared:
        notes.append(
            "Every group is taken to have had the policy. To use one as a comparison area, give [columns] "
            "unit and policy in place of group."
        )
    seasonality = () if is_compared else options.seasonality  # an effect for each period holds the seasons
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
        *(() if is_compared else timeline.season_caveats(dates, seasonality)),
        *(_straddling_caveats(dates, options.policy_date) if options.policy_date else ()),
        *(() if measure == "amount" else _missing_zeros(rows)),
    )
    excess = _excess_events(rows, source) if measure == "rate" else []
    rate = rows[f"events:{ALL}"].sum() / rows["exposure"].sum()
    return Sample(
        rows=BulkTable.from_frame(rows),
        window=window,
        seasonality=tuple(dict.fromkeys(seasonality)),
        groups=groups,
        outcomes=tuple(name.removeprefix("events:") for name in rows if name.startswith("events:")),
        is_drivers=False,
        scale=1 if measure != "rate" or excess else 100_000 if rate < 0.01 else 100,
        attrition=(attrition,),
        notes=tuple(notes),
        warnings=(*records.warnings, *excess, *_row_warnings(rows, dates, controls, measure), *caveats),
        caveats=caveats,
        measure=measure,
        outcome_name=records.sources["outcome"][0] if measure == "amount" else "",
        has_comparison=is_compared,
        period=timeline.period_name(dates),
        is_coarse=timeline.spacing(dates) > 31,
        beyond_paper=_beyond_paper(measure, is_one_step, bool(excess)),
    )


def _check_settings(study: Study[SpeedingOptions]) -> None:
    options = study.options
    roles = study.columns
    for name in TICKET_OPTIONS:
        if getattr(options, name) != SpeedingOptions.model_fields[name].default:
            raise InputError(f'[options] {name} applies only to the layout "saaq". Remove it.')
    if "group" not in roles and (options.groups is not None or options.reference_group is not None):
        raise InputError('[options] groups and reference_group need a group: add [columns] group = "...".')
    if options.policy_date is None and "policy" not in roles:
        raise InputError(
            "[options] policy_date is missing. Give the policy's first day, policy_date = 2008-04-01, or a "
            'yes/no column, [columns] policy = "...".'
        )
    if options.policy_date and options.policy_end and options.policy_end < options.policy_date:
        raise InputError("[options] policy_end comes before policy_date. It is the policy's last day.")


def _check_roles(study: Study[SpeedingOptions]) -> None:
    roles = study.columns
    if "unit" in roles and "policy" not in roles:
        raise InputError('[columns] unit needs a yes/no column for where the policy applied: policy = "...".')
    if "outcome" in roles and "events" in roles:
        raise InputError("[columns] has both events and outcome. Keep events for counts, or else outcome.")


def _roles(study: Study, source: SourceTable) -> list[Role]:
    """A column called "exposure" is used for events without being named, as one called "events" is."""
    if "outcome" in study.columns:
        return [role for role in COUNT_ROLES if role.name != "events"]
    has_exposure = "exposure" not in study.columns and (
        "exposure" in study.read_options.derive or source.find_column("exposure", "[columns] exposure")
    )
    return [
        replace(role, required=True) if role.name == "exposure" and has_exposure else role
        for role in COUNT_ROLES
    ]


def _with_totals(rows: pd.DataFrame, parts: list[str], controls: list[str]) -> pd.DataFrame:
    """With `exposure` and `events:all`, whichever roles were given."""
    if "outcome" in rows:
        weights = rows.get("exposure", 1.0)
        return rows.assign(**{"exposure": weights, f"events:{ALL}": rows["outcome"] * weights})
    if "exposure" not in rows:  # rows that repeat one another share one period's worth
        keys = [name for name in ("date", "group", "unit", *controls) if name in rows]
        rows = rows.assign(exposure=1 / rows.groupby(keys, dropna=False)["date"].transform("size"))
    total = rows[parts].sum(axis=1)
    if len(parts) == 1:
        rows = rows.drop(columns=parts)
    rows = rows.rename(columns={f"events:{ALL}": f"events:{ALL} (column)"})
    rows.insert(2, f"events:{ALL}", total)
    return rows


def _beyond_paper(measure: Measure, is_one_step: bool, has_excess: bool) -> str:
    if measure != "rate" or has_excess:
        return "The paper's models need events, and an exposure whose every unit holds at most one."
    return (
        "" if is_one_step else "The paper's models need a policy that begins everywhere at once, and stays."
    )


def _keep(
    rows: pd.DataFrame, is_kept: pd.Series, rule: str, attrition: Attrition
) -> tuple[pd.DataFrame, Attrition]:
    if not is_kept.any():
        raise InputError(f"No row is left after the rule: {rule}. Check [columns] and [options].")
    return (rows, attrition) if is_kept.all() else (rows[is_kept], attrition.drop(rule, (~is_kept).sum()))


def _check_exposure(rows: pd.DataFrame, measure: Measure, study: Study, source: Source) -> None:
    column = f'{source.name}, column "{study.columns.get("exposure", "exposure")}"'
    if len(negative := rows[rows["exposure"] < 0]):
        row = negative.iloc[0]
        raise InputError(
            f"{column}: {source.locate(row['source_row'])} has a negative exposure, {row['exposure']:,.10g}. "
            "Correct it, or list the value under [data] missing."
        )
    if measure == "rate" and len(empty := rows[(rows["exposure"] == 0) & (rows[f"events:{ALL}"] > 0)]):
        raise InputError(
            f"{column}: {source.locate(empty['source_row'].iloc[0])} has events but no exposure. Correct it, "
            "or check that [columns] events and exposure are not swapped."
        )


def _excess_events(rows: pd.DataFrame, source: Source) -> list[str]:
    excess = rows[rows[f"events:{ALL}"] > rows["exposure"]]
    if excess.empty:
        return []
    return [
        f"{len(excess):,} row(s) have more events than exposure, the first being "
        f"{source.locate(excess['source_row'].iloc[0])}. That is no fault if exposure is in large units, "
        "such as thousands of people, though the paper's models are then left out. Otherwise check that "
        "[columns] events and exposure are not swapped."
    ]


def _straddling_caveats(dates: pd.DatetimeIndex, policy: date) -> tuple[Caveat, ...]:
    edges = pd.DatetimeIndex([policy, policy - timeline.DAY])  # a period may be dated by its last day
    previous = dates[dates < edges[0]].max()
    if len(dates) < 3 or pd.isna(previous):
        return ()
    if edges.isin(dates).any() or (edges[0] - previous).days >= timeline.spacing(dates):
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


def _row_warnings(
    rows: pd.DataFrame, dates: pd.DatetimeIndex, controls: list[str], measure: Measure
) -> list[str]:
    warnings = []
    keys = [name for name in ("date", "group", "unit") if name in rows]
    if repeated := int(rows.duplicated([*keys, *controls]).sum()):
        treatment = {
            "rate": "added to it, exposure included. If each states the same exposure, it is counted more "
            "than once",
            "count": "added to it",
            "amount": "averaged with it",
        }
        warnings.append(
            f"{repeated:,} rows repeat the {', '.join(keys)} and controls of another, and are "
            f"{treatment[measure]}."
        )
    gaps = np.flatnonzero(np.diff(dates) / np.timedelta64(1, "D") > 1.5 * timeline.spacing(dates))
    if len(gaps) and measure != "amount":
        warnings.append(
            f"The dates have {len(gaps):,} gap(s), the first after {dates[gaps[0]]:%Y-%m-%d}. If periods "
            "without an event were left out, add them with zero events, or the rates are too high."
        )
    return warnings
