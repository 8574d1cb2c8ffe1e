"""The headline's models for every group, at the real date and at false ones, as tidy tables."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats, with_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.speeding_penalties.data.sample import ALL, by_group
from discrim_assets.speeding_penalties.models import headline, interrupted, refits
from discrim_assets.speeding_penalties.models.fits import KEYS, Fits
from discrim_assets.speeding_penalties.models.headline import find_effect
from discrim_assets.speeding_penalties.models.plan import LEVEL, TREND, Plan
from discrim_assets.speeding_penalties.models.refits import NO_FALSE_DATES, Analysis, false_dates
from discrim_assets.speeding_penalties.models.terms import POLICY
from discrim_assets.speeding_penalties.study import SpeedingOptions
from discrim_assets.stats.threads import one_thread

_MOST_UNITS_HELD = 200


@dataclass(frozen=True)
class Impacts:
    """`effects` has a row per estimate, and `paths` one per group and period. `is_chosen` marks the effect
    by each group's best model, and `is_headline` says whether those rows, not the logit's, get the verdicts.
    With comparison units, `steps` is the event study and `weights` are the synthetic comparison's.
    """

    effects: pd.DataFrame
    paths: pd.DataFrame
    is_headline: bool
    caveats: tuple[Caveat, ...] = ()
    steps: pd.DataFrame | None = None
    weights: pd.DataFrame | None = None


def plan_for(analysis: Analysis, options: SpeedingOptions) -> Plan:
    """What the headline's models hold equal."""
    sample = analysis.sample
    controls = analysis.model.controls
    cells = analysis.cells
    if "unit" in cells and not sample.has_comparison and cells["unit"].nunique() <= _MOST_UNITS_HELD:
        controls = (*controls, "unit")
    has_trend = analysis.choices.has_trend if options.wants_trend is None else options.wants_trend
    plan = Plan(
        sample.window.policy_date,
        controls,
        sample.seasonality,
        is_count=sample.measure != "amount",
        has_trend=has_trend,
        has_comparison=sample.has_comparison,
        effect_lasts=options.effect_lasts,
        estimator=options.estimator,
    )
    return plan if options.seasonality is None else replace(plan, own_seasons=options.seasonality)


def is_logit_headline(analysis: Analysis, options: SpeedingOptions) -> bool:
    """Whether the logit gives the verdicts, in place of the models that allow for a trend."""
    is_chosen = options.trend or options.estimator
    return not (analysis.choices.has_trend or is_chosen or analysis.sample.beyond_paper)


def fit_impacts(
    analysis: Analysis,
    options: SpeedingOptions,
    outcomes: Sequence[str] = (ALL,),
    is_whole: bool = True,
    reach: int = 0,
) -> Impacts:
    """Each group and outcome on its own. Unless `is_whole`, only the headline's model is fitted."""
    plan = replace(plan_for(analysis, options), reach=reach)
    is_drivers = analysis.sample.is_drivers
    effects: list[dict[str, Any]] = []
    paths = []
    steps = []
    weights = []
    for group, rows in by_group(analysis.cells, analysis.sample.groups):
        for outcome in outcomes:
            with one_thread():
                found = find_effect(rows, plan, outcome, is_whole)
                every = list(found.rows)
                if is_whole and is_drivers:
                    plain = find_effect(rows, replace(plan, controls=("age",)), outcome, False).headline
                    every.append(replace(plain, estimand="policy_effect_without_balance"))
            held = json.dumps([name.removeprefix("controls:") for name in found.held if name != "unit"])
            size = rows["exposure"].sum() if is_drivers else len(rows)
            labels = {"group": group, "outcome": outcome, "n": size, "held": held}
            labels |= {name: float(value) for name, value in found.facts.items()}
            effects += [
                {"estimand": row.estimand, "model": row.model, **labels, **asdict(row.effect)}
                | {"is_chosen": row is found.headline, CAVEATS: row.caveats}
                for row in every
            ]
            if found.path and outcome == ALL:
                paths.append(pd.DataFrame({"group": group, **found.path}))
            steps += [] if found.steps is None else [found.steps.assign(group=group)]
            weights += [] if found.weights is None else [found.weights.assign(group=group)]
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
        _stacked(steps),
        _stacked(weights),
    )


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame | None:
    return pd.concat(frames, ignore_index=True).astype({"group": "str"}) if frames else None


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
    model = TREND if plan.has_trend else LEVEL

    def tried() -> Iterator[dict[str, Any]]:
        for group, rows in by_group(analysis.cells, analysis.sample.groups):
            series = headline.series_of(rows, plan)[0]
            days = false_dates(pd.DatetimeIndex(series.dates[series.is_earlier]))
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
