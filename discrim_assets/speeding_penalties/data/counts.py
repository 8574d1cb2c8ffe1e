"""The general layout: a user's table of events and exposure by date."""

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.groups import choose_groups
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records, Source
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.data import policy as policies
from discrim_assets.speeding_penalties.data import timeline
from discrim_assets.speeding_penalties.data.absent import missing_zeros, settle_absent_dates
from discrim_assets.speeding_penalties.data.clusters import with_units
from discrim_assets.speeding_penalties.data.sample import ALL, Measure, Sample, distinct_dates
from discrim_assets.speeding_penalties.study import TICKET_OPTIONS, Season, SpeedingOptions, period_number


def clean_counts(study: Study[SpeedingOptions], records: Records) -> Sample:
    """Settle what is measured and where the policy applies, and note what looks wrong."""
    options = study.options
    source = records.source
    _check_settings(study)
    rows = with_units(policies.with_dates(records.rows.frame(), options, source), source)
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

    rows = policies.with_adoption(rows, source)
    caveats = [warning for warning in records.warnings if isinstance(warning, Caveat)]
    repeats = _repeats(rows, controls, measure)
    if measure != "amount":
        rows, on_absent = settle_absent_dates(rows, options.absent_dates)
        notes += on_absent
        caveats += () if options.absent_dates == "missing" else missing_zeros(rows)
    period = timeline.period_name(distinct_dates(rows))
    is_on = policies.policy_by_row(rows, options, source)
    for rule, is_unsettled in policies.unsettled_rows(rows, is_on, options).items():
        rows, attrition = _keep(rows, ~is_unsettled.loc[rows.index], rule, attrition)
    is_on = is_on.loc[rows.index]

    dates = distinct_dates(rows)
    is_numbered = period_number(dates[0]) is not None
    is_compared = policies.has_comparison(rows, is_on)
    timeline.check_estimator(options, is_compared)
    policy = policies.policy_start(rows, is_on, options, is_compared)
    window = timeline.checked_window(dates[0].date(), policy, dates[-1].date())
    timeline.check_placebo_date(window, options.placebo_date)
    is_one_step = not is_compared and is_on.equals(rows["date"] >= pd.Timestamp(policy))
    rows = rows.drop(columns=["policy", "adopted"], errors="ignore")
    rows = rows if is_one_step else rows.assign(policy=is_on)
    if is_numbered:
        notes.append("The dates are read as numbered periods, which have no seasons.")
    if "unit" in rows and not is_compared:
        notes.append("No unit is without the policy while another has it, so the units form one series.")
    elif len(groups) > 1 and not is_compared:
        notes.append(
            "Every group is taken to have had the policy. To use one as a comparison area, give [columns] "
            "unit and policy in place of group."
        )
    seasonality: tuple[Season, ...] = ()  # with comparisons, an effect for each period holds shared seasons
    if not is_compared:
        is_always = is_on.groupby(rows["group"], dropna=False).transform("all")
        seasonality = _seasonality(options, dates, dates.isin(rows["date"][is_on & ~is_always]), source)
        caveats += timeline.season_caveats(dates, seasonality)
    if not is_compared and options.seasonality is None:
        notes.append(
            f"Calendar controls: {listed(seasonality) or 'none'}. [options] seasonality changes them."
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
        warnings=tuple(dict.fromkeys([*records.warnings, *excess, *repeats, *caveats])),
        caveats=tuple(caveats),
        measure=measure,
        outcome_name=records.sources["outcome"][0] if measure == "amount" else "",
        has_comparison=is_compared,
        period=period,
        is_coarse=timeline.spacing(dates) > 31,
        beyond_paper=_beyond_paper(measure, is_one_step, bool(excess), is_numbered),
    )


def _check_settings(study: Study[SpeedingOptions]) -> None:
    options = study.options
    roles = study.columns
    for name in TICKET_OPTIONS:
        if getattr(options, name) != SpeedingOptions.model_fields[name].default:
            raise InputError(f'[options] {name} applies only to the layout "saaq". Remove it.')
    if "group" not in roles and (options.groups is not None or options.reference_group is not None):
        raise InputError('[options] groups and reference_group need a group: add [columns] group = "...".')
    if options.absent_dates and "outcome" in roles:
        raise InputError("[options] absent_dates applies to events, and not to an outcome. Remove it.")
    if options.policy_date and "adopted" in roles:
        raise InputError("[columns] adopted gives each unit's own start. Remove [options] policy_date.")
    if options.policy_date is None and "policy" not in roles and "adopted" not in roles:
        raise InputError(
            "[options] policy_date is missing. Give the policy's first day, policy_date = 2008-04-01, or a "
            'yes/no column, [columns] policy = "...".'
        )
    if options.policy_date and options.policy_end and options.policy_end < options.policy_date:
        raise InputError("[options] policy_end comes before policy_date. It is the policy's last day.")


def _seasonality(
    options: SpeedingOptions, dates: pd.DatetimeIndex, is_on: np.ndarray, source: Source
) -> tuple[Season, ...]:
    if options.seasonality is None:
        return timeline.supported_seasonality(dates, is_on)
    if "weekday" in options.seasonality and timeline.spacing(dates) > 27:
        raise InputError(
            f'[options] seasonality has "weekday", but the rows of {source.name} are months or longer, such '
            f'as {timeline.shown(dates[0])}. Remove "weekday".'
        )
    return options.seasonality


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


def _beyond_paper(measure: Measure, is_one_step: bool, has_excess: bool, is_numbered: bool) -> str:
    if is_numbered:
        return "The paper's models need dates, and these periods are numbered."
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
    lost = ~is_kept & ~rows["source_row"].duplicated()  # an added zero copies one of the file's rows
    return (rows, attrition) if is_kept.all() else (rows[is_kept], attrition.drop(rule, lost.sum()))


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


def _repeats(rows: pd.DataFrame, controls: list[str], measure: Measure) -> list[str]:
    keys = [name for name in ("date", "group", "unit") if name in rows]
    repeated = int(rows.duplicated([*keys, *controls]).sum())
    is_about_people = measure == "amount" and 2 * rows.duplicated(keys).sum() > len(rows)
    if not repeated or is_about_people:
        return []
    treatment = {
        "rate": "added to it, exposure included. If each states the same exposure, it is counted more "
        "than once",
        "count": "added to it",
        "amount": "averaged with it",
    }
    return [
        f"{repeated:,} rows repeat the {', '.join(keys)} and controls of another, and are "
        f"{treatment[measure]}."
    ]
