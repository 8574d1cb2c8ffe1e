"""The headline's models for every group, at the real date and at false ones, as tidy tables."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats, with_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.speeding_penalties.data.sample import ALL, by_group
from discrim_assets.speeding_penalties.models import differences, headline, interrupted, refits
from discrim_assets.speeding_penalties.models.fits import KEYS, Fits
from discrim_assets.speeding_penalties.models.headline import Plan, find_effect
from discrim_assets.speeding_penalties.models.panel import build_panel
from discrim_assets.speeding_penalties.models.refits import NO_FALSE_DATES, Analysis, false_dates
from discrim_assets.speeding_penalties.models.series import BEFORE
from discrim_assets.speeding_penalties.models.terms import POLICY
from discrim_assets.speeding_penalties.study import SpeedingOptions
from discrim_assets.stats.threads import one_thread

_MOST_UNITS_HELD = 200


@dataclass(frozen=True)
class Impacts:
    """`effects` has a row per estimate, and `paths` one per group and period. `is_chosen` marks the effect
    by each group's best model, and `is_headline` says whether those rows, not the logit's, get the verdicts.
    """

    effects: pd.DataFrame
    paths: pd.DataFrame
    is_headline: bool
    caveats: tuple[Caveat, ...] = ()


def plan_for(analysis: Analysis, options: SpeedingOptions) -> Plan:
    """What the headline's models hold equal."""
    sample = analysis.sample
    controls = analysis.model.controls
    cells = analysis.cells
    if "unit" in cells and not sample.has_comparison and cells["unit"].nunique() <= _MOST_UNITS_HELD:
        controls = (*controls, "unit")
    has_trend = analysis.choices.has_trend if options.trend is None else options.trend
    is_count = sample.measure != "amount"
    return Plan(
        sample.window.policy_date, controls, sample.seasonality, is_count, has_trend, sample.has_comparison
    )


def is_logit_headline(analysis: Analysis, options: SpeedingOptions) -> bool:
    """Whether the logit gives the verdicts, in place of the models that allow for a trend."""
    return not (analysis.choices.has_trend or options.trend or analysis.sample.beyond_paper)


def fit_impacts(
    analysis: Analysis, options: SpeedingOptions, outcomes: Sequence[str] = (ALL,), is_whole: bool = True
) -> Impacts:
    """Each group and outcome on its own. Unless `is_whole`, only the headline's model is fitted."""
    plan = plan_for(analysis, options)
    effects: list[dict[str, Any]] = []
    paths = []
    for group, rows in by_group(analysis.cells, analysis.sample.groups):
        for outcome in outcomes:
            with one_thread():
                found = find_effect(rows, plan, outcome, is_whole)
                every = list(found.rows)
                if is_whole and analysis.sample.is_drivers:
                    plain = find_effect(rows, replace(plan, controls=("age",)), outcome, False).headline
                    every.append(replace(plain, estimand="policy_effect_without_balance"))
            labels = {"group": group, "outcome": outcome, "n": rows["exposure"].sum(), **found.counts}
            effects += [
                {"estimand": row.estimand, "model": row.model, **labels, **asdict(row.effect)}
                | {"is_chosen": row is found.headline, CAVEATS: row.caveats}
                for row in every
            ]
            if found.path and outcome == ALL:
                paths.append(pd.DataFrame({"group": group, **found.path}))
    if not effects:
        raise NotApplicable("The sample has no such rows.")
    table = pd.DataFrame(effects).astype({"group": "str"})
    path = (
        pd.concat(paths, ignore_index=True) if paths else pd.DataFrame(columns=["group", "date", "without"])
    )
    return Impacts(
        table,
        path.astype({"group": "str", "date": "datetime64[us]"}),
        not is_logit_headline(analysis, options),
        gather_caveats(*table.loc[table["is_chosen"], CAVEATS]),
    )


def subsample_impacts(analysis: Analysis, kind: str, options: SpeedingOptions) -> Impacts:
    """Every model for a filter's rows, or the headline's for each outcome of the paper's Tables 4 and 5."""
    if kind == "filter":
        return fit_impacts(analysis, options)
    if is_logit_headline(analysis, options):
        raise NotApplicable("Published mode has only the paper's models here.")
    found = fit_impacts(analysis, options, analysis.sample.outcomes, is_whole=False)
    caveat = refits.high_point_caveat(analysis) if kind == "high_points" else None
    return replace(found, effects=with_caveats(found.effects, caveat))


def placebo_sweep(analysis: Analysis, options: SpeedingOptions) -> Fits:
    """The headline's model at false policy dates, on the periods before the real one."""
    if is_logit_headline(analysis, options):
        return refits.placebo_sweep(analysis)
    plan = plan_for(analysis, options)
    if plan.has_comparison:
        raise NotApplicable(
            "With comparison units, the test of earlier trends takes the place of false dates."
        )
    model = headline.TREND if plan.has_trend else headline.LEVEL

    def tried() -> Iterator[dict[str, Any]]:
        for group, rows in by_group(analysis.cells, analysis.sample.groups):
            series = headline.series_of(rows, plan)[0]
            days = false_dates(pd.DatetimeIndex(series.dates[series.phase == BEFORE]))
            if not len(days):
                continue
            with one_thread():
                effects = interrupted.false_changes(series, list(days.to_numpy()), plan.has_trend)
            for day, effect in zip(days, effects, strict=True):
                if not np.isnan(effect.lower):
                    keys = dict(zip(KEYS, ("sweep", f"{day:%Y-%m-%d}", group, ALL, model), strict=True))
                    yield keys | {"term": POLICY, **asdict(effect), "date": day, CAVEATS: ()}

    table = pd.DataFrame(tried())
    if table.empty:
        raise NotApplicable(NO_FALSE_DATES)
    table = table.astype({"group": "str", "date": "datetime64[us]"})
    return Fits.of(table.drop(columns=["date", CAVEATS]), table[[*KEYS, "date", CAVEATS]])


def event_study(analysis: Analysis, options: SpeedingOptions) -> pd.DataFrame:
    """The effect in treated units by the number of periods since each began."""
    plan = plan_for(analysis, options)
    if not plan.has_comparison:
        raise NotApplicable("It needs comparison units: [columns] unit and policy.")
    steps = []
    for group, rows in by_group(analysis.cells, analysis.sample.groups):
        panel = build_panel(rows, plan.controls, plan.is_count)
        if headline.panel_obstacle(panel):
            continue
        with one_thread():
            fit = differences.untreated_fit(panel)
            if differences.is_confounded(panel, fit):
                continue
            for step, units, effect in differences.event_study(panel, fit, options.event_months):
                steps.append({"group": group, "period": step, "units": units, **asdict(effect)})
    if not steps:
        raise NotApplicable("No effect could be estimated.")
    return pd.DataFrame(steps).astype({"group": "str"})
