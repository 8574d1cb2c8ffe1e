"""The policy's effect in one group, by every model that its rows allow, and which of them is the headline."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat, gather_caveats
from discrim_assets.speeding_penalties.data.sample import ALL
from discrim_assets.speeding_penalties.models import fits, interrupted
from discrim_assets.speeding_penalties.models.comparison import compare_units
from discrim_assets.speeding_penalties.models.controls import varies_within
from discrim_assets.speeding_penalties.models.panel_building import build_panel
from discrim_assets.speeding_penalties.models.plan import (
    EFFECT,
    FEWEST_EVENTS,
    LEVEL,
    NO_EVENTS,
    TREND,
    Found,
    Plan,
    Row,
    path_of,
)
from discrim_assets.speeding_penalties.models.series import BEFORE, ENDED, IN_FORCE, Series, build_series
from discrim_assets.speeding_penalties.models.uncertainty import FEWEST_SPARE_PERIODS
from discrim_assets.stats.wandering import Effect

_MEANS = ("observed", "without")

TREND_CONFOUNDED = Caveat(
    "confounded",
    "The policy cannot be told apart from a trend, the calendar and the other controls. Add more dates, or "
    "set [options] trend = false if the level would otherwise have stayed as it was.",
    withholds=True,
)
TOO_SHORT = Caveat(
    "few_periods", "The series is too short to tell a change from its ordinary ups and downs.", withholds=True
)
MAY_LAST = Caveat(
    "effect_may_last",
    "The level did not return to its earlier course when the policy ended. If the effect outlasted it, "
    "this understates it, and [options] effect_lasts = true compares with the time before it alone.",
)
NO_TREND = Caveat("no_trend", "No trend is allowed for, so a slow rise or fall would pass for an effect.")


def find_effect(rows: pd.DataFrame, plan: Plan, outcome: str = ALL, is_whole: bool = True) -> Found:
    """Unless `is_whole`, only the headline is sure to be fitted."""
    if plan.has_comparison:
        return compare_units(build_panel(rows, plan, outcome), plan, is_whole)
    found = _in_series(*series_of(rows, plan, outcome), plan, is_whole)
    return replace(found, held=_held_in_series(rows, plan.controls)) if is_whole else found


def _held_in_series(rows: pd.DataFrame, controls: tuple[str, ...]) -> tuple[str, ...]:
    """The controls that vary, and that the units' own effects do not absorb."""
    units = pd.factorize(rows["unit"])[0] if "unit" in controls else np.zeros(len(rows), dtype=int)
    codes = {name: pd.factorize(rows[name])[0][:, None] for name in controls}
    return tuple(name for name in controls if varies_within(codes[name], units).any())


def series_of(rows: pd.DataFrame, plan: Plan, outcome: str = ALL) -> tuple[Series, Caveat | None]:
    """By month or longer. Too few months give the series by date, and a caveat that withholds a verdict."""
    is_on = rows["policy"] if "policy" in rows else rows["date"] >= pd.Timestamp(plan.policy_date)
    arguments = (rows, is_on.to_numpy(bool), [outcome], plan.controls, plan.seasonality, plan.is_count)
    series = build_series(*arguments, plan.effect_lasts)[outcome]
    if len(series.dates) - interrupted.background(series, plan.has_trend).shape[1] > FEWEST_SPARE_PERIODS:
        return series, None
    daily = build_series(*arguments, plan.effect_lasts, by_date=True)[outcome]
    return (daily, fits.TOO_FEW_MONTHS) if len(daily.dates) > len(series.dates) else (series, TOO_SHORT)


def _in_series(series: Series, too_short: Caveat | None, plan: Plan, is_whole: bool) -> Found:
    chosen = TREND if plan.has_trend else LEVEL
    models = (TREND, LEVEL) if is_whole else (chosen,)
    if reason := _series_obstacle(series):
        return Found([Row(EFFECT, model, Effect(), (reason,)) for model in models], chosen)
    sides = [series.totals[series.phase == phase].sum() for phase in (BEFORE, IN_FORCE)]
    shared = gather_caveats(
        too_short, fits.FEW_EVENTS if plan.is_count and min(sides) < FEWEST_EVENTS else None
    )
    rows = []
    path = {}
    for model in models:
        change = interrupted.policy_change(series, model == TREND)
        caveats = gather_caveats(shared, NO_TREND if model == LEVEL else None)
        if np.isnan(change.effect.estimate):
            caveats = (TREND_CONFOUNDED if model == TREND else fits.CONFOUNDED,)
        rows.append(Row(EFFECT, model, change.effect, caveats))
        if model == chosen:
            observed = series.totals / series.exposure
            path = path_of(series.dates, observed, change.without, 1.0 * (series.phase == IN_FORCE))
    if is_whole:
        further = {("policy_slope_effect", TREND): interrupted.slope_change(series)}
        if (ended := _with_end(series)) is not None:
            further["effect_after_end", chosen] = interrupted.lasting_change(ended, plan.has_trend)
        rows += [Row(*key, one, shared) for key, one in further.items() if not np.isnan(one.estimate)]
        after = further.get(("effect_after_end", chosen), Effect())
        if after.p_value < 0.05 and not plan.effect_lasts:
            rows = [
                replace(row, caveats=(*row.caveats, MAY_LAST)) if row.estimand == EFFECT else row
                for row in rows
            ]
    under = series.phase == IN_FORCE
    means = {name: np.average(path[name][under], weights=series.exposure[under]) for name in _MEANS}
    return Found(rows, chosen, path, {**means, "spells": series.spells})


def _with_end(series: Series) -> Series | None:
    """The series with the time after the policy marked, if it has such a time and a time before."""
    is_after = (series.phase != IN_FORCE) & ~series.is_earlier
    is_apart = (series.phase == ENDED).any() or (series.spells == 1 and series.is_earlier.any())
    if not (is_after.any() and is_apart):
        return None
    return replace(series, phase=np.where(is_after, ENDED, series.phase))


def _series_obstacle(series: Series) -> Caveat | None:
    sides = [series.phase == phase for phase in (BEFORE, IN_FORCE)]
    if not all(side.any() for side in sides):
        return fits.ONE_SIDED
    if not series.totals.any() or (not series.is_count and np.ptp(series.totals / series.exposure) == 0):
        return fits.CONSTANT
    return NO_EVENTS if series.is_count and not all(series.totals[side].any() for side in sides) else None
