"""The policy's effect in one group, by every model that its rows allow, and which of them is the headline."""

from dataclasses import dataclass, field
from datetime import date
from typing import Final

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat, gather_caveats
from discrim_assets.speeding_penalties.data.sample import ALL
from discrim_assets.speeding_penalties.models import differences, fits, interrupted, panel_errors
from discrim_assets.speeding_penalties.models.panel import Panel, build_panel, divide
from discrim_assets.speeding_penalties.models.series import BEFORE, ENDED, IN_FORCE, Series, build_series
from discrim_assets.speeding_penalties.models.synthetic import synthetic_comparison
from discrim_assets.speeding_penalties.models.uncertainty import FEWEST_SPARE_PERIODS
from discrim_assets.stats.wandering import Effect

EFFECT: Final = "policy_effect"
TREND: Final = "trend"
LEVEL: Final = "level"
IMPUTATION: Final = "imputation"
TWO_WAY: Final = "two_way"
SYNTHETIC: Final = "synthetic"
_FEW_EVENTS = 20

NO_EVENTS = Caveat(
    "one_sided_events",
    "There are no events on one side of the policy, so no ratio can be estimated.",
    withholds=True,
)
TREND_CONFOUNDED = Caveat(
    "confounded",
    "The policy cannot be told apart from a trend, the calendar and the other controls. Add more dates, or "
    "set [options] trend = false if the level would otherwise have stayed as it was.",
    withholds=True,
)
TOO_SHORT = Caveat(
    "few_periods", "The series is too short to tell a change from its ordinary ups and downs.", withholds=True
)
NO_TREND = Caveat("no_trend", "No trend is allowed for, so a slow rise or fall would pass for an effect.")
NO_COMPARISON = Caveat(
    "no_comparison",
    "No treated unit has both earlier rows and an untreated unit to be compared with.",
    withholds=True,
)
FEW_UNITS = Caveat(
    "few_units",
    "There are too few treated or comparison units to cluster errors by unit. The interval comes from how "
    "much the gap between them moves at other times, or in units that never had the policy.",
)
TOO_FEW_UNITS = Caveat(
    "too_few_units", "There are too few units and dates to tell this change from chance.", withholds=True
)
TRENDS_DIFFERED = Caveat(
    "trends_differed", "Treated and comparison units were already moving apart before the policy."
)
TREND_EXPLAINS = Caveat(
    "trend_explains",
    "The gap between treated and comparison units had a trend before the policy that could explain "
    "this change.",
    withholds=True,
)
TRENDS_UNTESTED = Caveat(
    "trends_untested", "Too few dates come before the policy to test whether the units were moving together."
)


@dataclass(frozen=True)
class Plan:
    """How to fit. Rows without a `policy` column are under the policy from `policy_date`."""

    policy_date: date
    controls: tuple[str, ...] = ()
    seasonality: tuple[str, ...] = ()
    is_count: bool = True
    has_trend: bool = True
    has_comparison: bool = False


@dataclass(frozen=True)
class Row:
    """One estimate of one group."""

    estimand: str
    model: str
    effect: Effect
    caveats: tuple[Caveat, ...] = ()


@dataclass(frozen=True)
class Found:
    """`model` names the headline. `path` has each period's `observed` figure, and that `without` a policy."""

    rows: list[Row]
    model: str
    path: dict[str, np.ndarray] = field(default_factory=dict)
    counts: dict[str, int] = field(default_factory=dict)

    @property
    def headline(self) -> Row:
        """The row that gets the verdict."""
        return next(row for row in self.rows if (row.estimand, row.model) == (EFFECT, self.model))


def find_effect(rows: pd.DataFrame, plan: Plan, outcome: str = ALL, is_whole: bool = True) -> Found:
    """Unless `is_whole`, a single series gets only its headline."""
    if plan.has_comparison:
        return _in_panel(build_panel(rows, plan.controls, plan.is_count, outcome))
    return _in_series(*series_of(rows, plan, outcome), plan, is_whole)


def series_of(rows: pd.DataFrame, plan: Plan, outcome: str = ALL) -> tuple[Series, Caveat | None]:
    """By month or longer. Too few months give the series by date, and a caveat that withholds a verdict."""
    is_on = rows["policy"] if "policy" in rows else rows["date"] >= pd.Timestamp(plan.policy_date)
    arguments = (rows, is_on.to_numpy(bool), [outcome], plan.controls, plan.seasonality, plan.is_count)
    series = build_series(*arguments)[outcome]
    if len(series.dates) - interrupted.background(series, plan.has_trend).shape[1] > FEWEST_SPARE_PERIODS:
        return series, None
    daily = build_series(*arguments, by_date=True)[outcome]
    return (daily, fits.TOO_FEW_MONTHS) if len(daily.dates) > len(series.dates) else (series, TOO_SHORT)


def _in_series(series: Series, too_short: Caveat | None, plan: Plan, is_whole: bool) -> Found:
    chosen = TREND if plan.has_trend else LEVEL
    models = (TREND, LEVEL) if is_whole else (chosen,)
    if reason := _series_obstacle(series):
        return Found([Row(EFFECT, model, Effect(), (reason,)) for model in models], chosen)
    sides = [series.totals[series.phase == phase].sum() for phase in (BEFORE, IN_FORCE)]
    shared = gather_caveats(
        too_short, fits.FEW_EVENTS if plan.is_count and min(sides) < _FEW_EVENTS else None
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
            path = _path(series.dates, observed, change.without, 1.0 * (series.phase == IN_FORCE))
    if is_whole:
        further = {("policy_slope_effect", TREND): interrupted.slope_change(series)}
        if (series.phase == ENDED).any():
            further["effect_after_end", chosen] = interrupted.lasting_change(series, plan.has_trend)
        rows += [Row(*key, one, shared) for key, one in further.items() if not np.isnan(one.estimate)]
    return Found(rows, chosen, path)


def _series_obstacle(series: Series) -> Caveat | None:
    sides = [series.phase == phase for phase in (BEFORE, IN_FORCE)]
    if not all(side.any() for side in sides):
        return fits.ONE_SIDED
    if not series.totals.any() or (not series.is_count and np.ptp(series.totals / series.exposure) == 0):
        return fits.CONSTANT
    return NO_EVENTS if series.is_count and not all(series.totals[side].any() for side in sides) else None


def _path(
    dates: np.ndarray, observed: np.ndarray, without: np.ndarray, share: np.ndarray
) -> dict[str, np.ndarray]:
    return {"date": dates, "observed": observed, "without": without, "share_treated": share}


def panel_obstacle(panel: Panel) -> Caveat | None:
    """Why no effect can be estimated, if none can."""
    if panel.is_count and not panel.totals.any():
        return fits.CONSTANT
    if not panel.is_treated.any():
        return NO_COMPARISON
    earlier = panel.is_untreated & panel.treated_units[:, None]
    if panel.is_count and not (panel.totals[panel.is_treated].any() and panel.totals[earlier].any()):
        return NO_EVENTS
    return None


def _in_panel(panel: Panel) -> Found:
    if reason := panel_obstacle(panel):
        return Found([Row(EFFECT, IMPUTATION, Effect(), (reason,))], IMPUTATION)
    fit = differences.untreated_fit(panel)
    if differences.is_confounded(panel, fit):
        return Found([Row(EFFECT, IMPUTATION, Effect(), (fits.CONFOUNDED,))], IMPUTATION)
    contrast = differences.mean_effect(panel, fit, panel.is_treated)
    is_clustered = panel_errors.can_cluster(panel, contrast)
    effect = panel_errors.judge(panel, contrast)
    trend, years = differences.earlier_trend(panel, fit, contrast)
    has_differed = trend.p_value < 0.05
    shared = gather_caveats(
        _left_out(panel),
        None if is_clustered else FEW_UNITS,
        fits.FEW_EVENTS if panel.is_count and panel.totals[panel.is_treated].sum() < _FEW_EVENTS else None,
        TRENDS_DIFFERED if has_differed else TRENDS_UNTESTED if np.isnan(trend.p_value) else None,
    )
    drift = trend.estimate * years
    if has_differed:
        is_explained = _is_explained(effect, drift, trend.margin * years)
    else:  # the test can miss a trend large enough to be the whole effect, and clustering ignores that
        is_explained = is_clustered and effect.p_value < 0.05 and drift / effect.estimate > 1
    own = gather_caveats(
        TOO_FEW_UNITS if np.isnan(effect.lower) and not is_clustered else None,
        TREND_EXPLAINS if is_explained else None,
        shared,
    )
    rows = [
        Row(EFFECT, IMPUTATION, effect, own),
        Row(EFFECT, TWO_WAY, differences.two_way(panel, is_clustered), shared),
        Row("earlier_trend_gap", IMPUTATION, trend),
    ]
    chosen = IMPUTATION
    without = divide(fit.expected, panel.exposure)
    if has_differed and (synthetic := synthetic_comparison(panel, fit, contrast)):
        is_explained = _is_explained(
            synthetic.effect, synthetic.slope * synthetic.years, trend.margin * synthetic.years
        )
        caveats = gather_caveats(TREND_EXPLAINS if is_explained else None, shared)
        rows.append(Row(EFFECT, SYNTHETIC, synthetic.effect, caveats))
        chosen = SYNTHETIC
        without = synthetic.without
    counts = {"treated": panel.treated_units.sum(), "comparisons": panel.comparison_units.sum()}
    rows = [row for row in rows if not np.isnan(row.effect.estimate)]
    return Found(rows, chosen, _treated_path(panel, without), counts | {"starts": len(panel.cohorts)})


def _is_explained(effect: Effect, drift: float, drift_margin: float) -> bool:
    """Whether a clear effect would not stay clear once the earlier trend, carried on, is taken from it."""
    left = np.sign(effect.estimate) * (effect.estimate - drift)
    return bool(effect.p_value < 0.05 and left < np.hypot(effect.margin, drift_margin))


def _left_out(panel: Panel) -> Caveat | None:
    has_rows = panel.has_policy & (panel.totals.any(axis=1, keepdims=True) if panel.is_count else True)
    lost = int((has_rows & ~panel.is_treated).sum())
    if not lost:
        return None
    return Caveat(
        "left_out",
        f"{lost:,} of {has_rows.sum():,} unit-periods under the policy are left out: the unit has no earlier "
        "rows, no untreated unit remains at that date, or the policy covered only part of the period.",
    )


def _treated_path(panel: Panel, without: np.ndarray) -> dict[str, np.ndarray]:
    """The treated units taken together."""
    exposure = panel.exposure * (panel.treated_units[:, None] & (panel.is_treated | panel.is_untreated))
    by_period = exposure.sum(axis=0)
    is_seen = by_period > 0
    means = (
        np.einsum("ut,ut->t", exposure, np.nan_to_num(values))[is_seen] / by_period[is_seen]
        for values in (panel.values, without, 1.0 * panel.is_treated)
    )
    return _path(panel.dates[is_seen], *means)
