"""Treated units against the others: every model that a panel allows, and the doubts on the headline."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat, gather_caveats, withholds
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.speeding_penalties.models import (
    breakdown,
    differences,
    event_study,
    fits,
    panel_errors,
    two_way,
)
from discrim_assets.speeding_penalties.models.fixed_effects import divide
from discrim_assets.speeding_penalties.models.panel import Panel, PanelFit
from discrim_assets.speeding_penalties.models.panel_building import Built
from discrim_assets.speeding_penalties.models.panel_errors import Contrast
from discrim_assets.speeding_penalties.models.plan import (
    EFFECT,
    FEWEST_EVENTS,
    IMPUTATION,
    NO_EVENTS,
    SAME_RECORD,
    SYNTHETIC,
    TEXTBOOK,
    TWO_WAY,
    Found,
    Plan,
    Row,
    path_of,
)
from discrim_assets.speeding_penalties.models.same_record import Records, standing
from discrim_assets.speeding_penalties.models.synthetic import Synthetic
from discrim_assets.stats.wandering import Effect

NO_COMPARISON = Caveat(
    "no_comparison",
    "No treated unit has both rows without the policy and an untreated unit to be compared with.",
    withholds=True,
)
FEW_UNITS = Caveat(
    "few_units",
    "The policy was set in too few places, or too few went without it, to cluster the errors. The interval "
    "comes from how much the gap moves at other times, or in places that never had the policy.",
)
UNEVEN_UNITS = Caveat(
    "few_units",
    "A few large units carry most of the weight, so the errors are not simply clustered. The interval comes "
    "from how much the gap moves at other times, or in places that never had the policy.",
)
TOO_FEW_UNITS = Caveat(
    "too_few_units", "There are too few places and dates to tell this change from chance.", withholds=True
)
ONLY_SAMPLING = Caveat(
    "only_sampling",
    "This interval allows for sampling alone. It assumes that nothing else moved one group against the "
    "other, which so few places and dates cannot check.",
)
TRENDS_DIFFERED = Caveat(
    "trends_differed", "Treated and comparison units were already moving apart without the policy."
)
TREND_EXPLAINS = Caveat(
    "trend_explains",
    "The gap between treated and comparison units had a trend without the policy that could explain "
    "this change.",
    withholds=True,
)
TOO_FEW_DATES = Caveat(
    "trends_untested", "Too few dates come before the policy to test whether the units were moving together."
)
TREND_WITHOUT_ERROR = Caveat(
    "trends_untested",
    "Whether the units were moving together before the policy is not tested: with so few places to compare, "
    "the earlier dates cannot tell a trend from chance.",
)
CHOSEN_FOR_RECORD = Caveat(
    "chosen_for_record",
    "The treated units had unusual records before the policy, and such units tend to move back towards the "
    "rest by themselves. The interval also covers a comparison with units that had the same record.",
)
TWO_WAY_MISLEADS = Caveat(
    "two_way_misleads",
    "The comparison with untreated periods alone does not bear this out. Two-way fixed effects can mislead "
    "where units begin at different dates, or have seasons of their own.",
    withholds=True,
)


@dataclass(frozen=True)
class _Imputed:
    """A panel, the fit to its untreated cells, and the treated cells' mean departure from that."""

    panel: Panel
    fit: PanelFit

    @cached_property
    def contrast(self) -> Contrast:
        return differences.mean_effect(self.panel, self.fit)

    @cached_property
    def is_clustered(self) -> bool:
        return panel_errors.can_cluster(self.panel, self.contrast)

    def earlier_trend(self) -> tuple[Effect | None, "_Imputed"]:
        """The gap's trend without the policy, and the fit that it comes from.

        Seasons fitted to under two years take up most of a trend, and would hide it. So it is measured
        without them, unless the months that do recur contradict that.
        """
        seasonal = differences.earlier_trend(self.panel, self.fit, self.contrast)
        if not (self.panel.years_seen == 1).any():
            return seasonal, self
        panel = replace(self.panel, season_years=2)
        other = _Imputed(panel, differences.untreated_fit(panel))
        plain = differences.earlier_trend(panel, other.fit, other.contrast)
        if plain is None or (seasonal and abs(plain.estimate - seasonal.estimate) > seasonal.margin):
            return seasonal, self
        return plain, other


@dataclass(frozen=True)
class _Model:
    """`years` is how many years' worth of a difference in trends would pass for an effect."""

    effect: Effect
    years: float
    caveats: tuple[Caveat, ...] = ()


def compare_units(built: Built, plan: Plan, is_whole: bool = True) -> Found:
    """The headline is the study's choice; or else synthetic for a few treated places, and imputation."""
    panel = built.panel
    reason = _obstacle(panel)
    if reason is None:
        imputed = _Imputed(panel, differences.untreated_fit(panel))
        reason = fits.CONFOUNDED if differences.is_confounded(panel, imputed.fit) else None
    if reason:
        return _nothing(plan.estimator or IMPUTATION, reason)

    is_few = not panel_errors.are_many(panel.by_cluster(imputed.contrast.shares))
    synthetic = None
    try:
        if is_whole or is_few or plan.estimator == SYNTHETIC:
            synthetic = Synthetic(panel, imputed.fit, imputed.contrast)
    except NotApplicable as obstacle:
        if plan.estimator == SYNTHETIC:
            text = f"No synthetic comparison can be made, because {obstacle}. Remove [options] estimator."
            return _nothing(SYNTHETIC, Caveat("no_synthetic", text, withholds=True))
    chosen = plan.estimator or (SYNTHETIC if synthetic and is_few else IMPUTATION)

    trend, checked = imputed.earlier_trend()
    models = {IMPUTATION: _by_imputation(imputed, trend)}
    if is_whole or chosen == TWO_WAY:
        models[TWO_WAY] = _by_two_way(imputed, trend, models[IMPUTATION].effect, chosen == TWO_WAY)
    if synthetic:
        models[SYNTHETIC] = _by_synthetic(synthetic, trend)
    shared = _shared_caveats(imputed, trend, built)
    rows = {
        name: Row(EFFECT, name, one.effect, gather_caveats(one.caveats, shared))
        for name, one in models.items()
    }
    rows[chosen], checks = _checked_for_chance(imputed, rows[chosen])
    checks += [Row("earlier_trend_gap", IMPUTATION, trend)] if trend else []

    headline = rows[chosen]
    own = synthetic if chosen == SYNTHETIC else None
    steps = _event_study(imputed, checked, own, chosen, plan.reach)
    if headline.effect.p_value < 0.05 and not withholds(headline.caveats):
        checks += _breakdowns(panel, headline, models[chosen].years, steps)
    shown, without = (own.panel, own.without) if own else (panel, _without(imputed, headline))
    path = _treated_path(shown, without)
    facts = _facts(panel, without, shown)
    if synthetic and is_whole and (rank := synthetic.rank()):
        checks.append(Row("placebo_rank", SYNTHETIC, Effect(rank[0], p_value=rank[0] / rank[1])))
        facts["ranked"] = rank[1]
    kept = [row for row in (*rows.values(), *checks) if row is headline or np.isfinite(row.effect.estimate)]
    by_cell = [built.columns[place] for place in imputed.fit.solver.kept if place < len(built.columns)]
    held = tuple(name for name in plan.controls if name in (*built.held, *by_cell))
    weights = synthetic.weights() if synthetic and plan.reach else None
    return Found(kept, chosen, path, facts, held, steps, weights)


def _nothing(model: str, reason: Caveat) -> Found:
    return Found([Row(EFFECT, model, Effect(), (reason,))], model)


def _obstacle(panel: Panel) -> Caveat | None:
    """Why no effect can be estimated, if none can."""
    if panel.is_count and not panel.totals.any():
        return fits.CONSTANT
    if not panel.is_treated.any():
        return NO_COMPARISON
    earlier = panel.is_untreated & panel.treated_units[:, None]
    if panel.is_count and not (panel.totals[panel.is_treated].any() and panel.totals[earlier].any()):
        return NO_EVENTS
    return None


def _by_imputation(imputed: _Imputed, trend: Effect | None) -> _Model:
    effect = panel_errors.judge(imputed.panel, imputed.contrast, imputed.is_clustered)
    return _against_trend(imputed, imputed.contrast, effect, trend)


def _by_two_way(imputed: _Imputed, trend: Effect | None, sound: Effect, is_headline: bool) -> _Model:
    """Its usual errors need many clusters. As the headline, it gets the wider of those and ours."""
    panel = imputed.panel
    contrast = two_way.policy_coefficient(panel)
    if contrast is None:
        return _Model(Effect(), np.nan, (fits.CONFOUNDED,))
    usual = two_way.usual_errors(panel, contrast) if imputed.is_clustered else Effect(contrast.estimate)
    if not is_headline:
        return _Model(usual, np.nan)
    effect = usual.or_wider(panel_errors.judge(panel, contrast, imputed.is_clustered))
    effect = replace(effect, std_error=usual.std_error) if imputed.is_clustered else effect
    model = _against_trend(imputed, contrast, effect, trend)
    is_borne_out = sound.p_value < 0.05 and sound.estimate * effect.estimate > 0
    if effect.p_value < 0.05 and not is_borne_out and abs(effect.estimate - sound.estimate) > sound.std_error:
        return replace(model, caveats=(*model.caveats, TWO_WAY_MISLEADS))
    return model


def _against_trend(imputed: _Imputed, contrast: Contrast, effect: Effect, trend: Effect | None) -> _Model:
    years = differences.years_of_drift(imputed.panel, contrast)
    if np.isnan(effect.lower) and not imputed.is_clustered:
        return _Model(effect, years, (TOO_FEW_UNITS,))
    if trend is None:
        return _Model(effect, years)
    drift = trend.estimate * years
    if trend.p_value < 0.05:
        is_explained = _is_explained(effect, drift, trend.margin * years)
    else:  # the test can miss a trend large enough to be the whole effect, and clustering ignores that
        is_explained = imputed.is_clustered and effect.p_value < 0.05 and drift / effect.estimate > 1
    return _Model(effect, years, (TREND_EXPLAINS,) if is_explained else ())


def _by_synthetic(synthetic: Synthetic, trend: Effect | None) -> _Model:
    panel = synthetic.panel
    contrast = synthetic.contrast(panel.is_treated)
    effect = panel_errors.with_adjustment(panel, contrast, synthetic.effect(contrast))
    years = differences.years_of_drift(panel, contrast)
    if trend is None or not trend.p_value < 0.05:
        return _Model(effect, years)
    is_explained = _is_explained(effect, synthetic.earlier_drift(contrast), trend.margin * years)
    return _Model(effect, years, (TREND_EXPLAINS,) if is_explained else ())


def _is_explained(effect: Effect, drift: float, drift_margin: float) -> bool:
    """Whether a clear effect would not stay clear once the earlier trend, carried on, is taken from it."""
    left = np.sign(effect.estimate) * (effect.estimate - drift)
    return bool(effect.p_value < 0.05 and left < np.hypot(effect.margin, drift_margin))


def _shared_caveats(imputed: _Imputed, trend: Effect | None, built: Built) -> tuple[Caveat, ...]:
    panel = imputed.panel
    on_trends = None
    if trend is None:
        on_trends = TOO_FEW_DATES
    elif np.isnan(trend.p_value):
        on_trends = TREND_WITHOUT_ERROR
    elif trend.p_value < 0.05:
        on_trends = TRENDS_DIFFERED
    on_errors = None
    if not imputed.is_clustered:
        even = 1.0 * (imputed.contrast.shares > 0)
        alike = replace(imputed.contrast, weights=1.0 * (panel.exposure > 0), shares=even)
        is_uneven = not panel.has_clusters and panel_errors.can_cluster(panel, alike)
        on_errors = UNEVEN_UNITS if is_uneven else FEW_UNITS
    is_rare = panel.is_count and panel.totals[panel.is_treated].sum() < FEWEST_EVENTS
    return gather_caveats(
        _left_out(panel), built.caveats, on_errors, fits.FEW_EVENTS if is_rare else None, on_trends
    )


def _checked_for_chance(imputed: _Imputed, headline: Row) -> tuple[Row, list[Row]]:
    """The headline, widened if it may be a return to the mean; or without an interval, the textbook's."""
    effect = headline.effect
    if np.isnan(effect.lower):
        plain = panel_errors.textbook(imputed.panel, imputed.contrast)
        headline = replace(
            headline, caveats=tuple(one for one in headline.caveats if one.code != FEW_UNITS.code)
        )
        return headline, [Row(EFFECT, TEXTBOOK, plain, (ONLY_SAMPLING,))] if plain.margin > 0 else []
    if standing(imputed.panel) * effect.estimate >= 0:
        return headline, []
    alike = Records(imputed.panel, imputed.fit, imputed.contrast).effect()
    if np.isnan(alike.lower):
        return headline, []
    # Only a smaller effect is in doubt, so only the limit that is nearer to zero moves.
    if effect.estimate > 0:
        effect = replace(effect, lower=min(effect.lower, alike.lower))
    else:
        effect = replace(effect, upper=max(effect.upper, alike.upper))
    p_value = alike.p_value if alike.estimate * effect.estimate > 0 else 1.0
    effect = replace(effect, p_value=max(effect.p_value, p_value))
    caveats = (*headline.caveats, CHOSEN_FOR_RECORD) if effect != headline.effect else headline.caveats
    return replace(headline, effect=effect, caveats=caveats), [Row(EFFECT, SAME_RECORD, alike)]


def _event_study(
    imputed: _Imputed, checked: _Imputed, synthetic: Synthetic | None, model: str, reach: int
) -> pd.DataFrame | None:
    if not reach:
        return None
    clock = event_study.Clock(synthetic.panel if synthetic else imputed.panel, reach)
    if synthetic:
        points = list(event_study.synthetic_points(synthetic, clock))
    elif model == TWO_WAY:
        points = list(event_study.two_way_points(imputed.panel, clock))
    else:
        points = [
            *event_study.imputed_leads(checked.panel, checked.fit, checked.contrast, clock),
            *event_study.imputed_lags(imputed.panel, imputed.fit, imputed.contrast, clock),
        ]
    return event_study.step_table(points, clock).assign(model=model) if points else None


def _breakdowns(panel: Panel, headline: Row, years: float, steps: pd.DataFrame | None) -> list[Row]:
    if panel.is_lifted.any():  # a steady drift says little of a policy that comes and goes
        return []
    found = {"breakdown_trend": breakdown.steady_drift(headline.effect, years)}
    if steps is not None:
        found["breakdown_magnitude"] = breakdown.relative_magnitude(steps, headline.effect)
    return [Row(estimand, headline.model, Effect(value)) for estimand, value in found.items()]


def _left_out(panel: Panel) -> Caveat | None:
    has_rows = panel.has_policy & (panel.totals.any(axis=1, keepdims=True) if panel.is_count else True)
    lost = int((has_rows & ~panel.is_treated).sum())
    if not lost:
        return None
    reasons = {
        "the unit is never seen without the policy": has_rows
        & ~panel.is_untreated.any(axis=1, keepdims=True),
        "no untreated unit remains at that date": has_rows & ~panel.is_untreated.any(axis=0),
    }
    given = [reason for reason, cells in reasons.items() if cells.any()]
    if (has_rows & ~panel.is_treated & ~np.logical_or(*reasons.values())).any():
        given.append("the policy covered only part of the period, or no untreated unit is comparable")
    return Caveat(
        "left_out",
        f"{lost:,} of {has_rows.sum():,} unit-periods under the policy are left out: {', or '.join(given)}.",
    )


def _without(imputed: _Imputed, headline: Row) -> np.ndarray:
    """The untreated fit, moved under the policy by as much as the headline differs from imputation."""
    panel = imputed.panel
    without = divide(imputed.fit.expected, panel.exposure)
    if headline.model == IMPUTATION:
        return without
    shift = (imputed.contrast.estimate - headline.effect.estimate) * panel.is_treated
    return without * np.exp(shift) if panel.is_count else without + shift


def _treated_path(panel: Panel, without: np.ndarray) -> dict[str, np.ndarray]:
    """The treated units taken together."""
    units = panel.treated_units
    exposure = panel.exposure[units] * (panel.is_treated | panel.is_untreated)[units]
    by_period = exposure.sum(axis=0)
    is_seen = by_period > 0
    means = (
        np.einsum("ut,ut->t", exposure, values[units])[is_seen] / by_period[is_seen]
        for values in (panel.values, without, panel.is_treated)
    )
    return path_of(panel.dates[is_seen], *means)


def _facts(panel: Panel, without: np.ndarray, own: Panel) -> dict[str, float]:
    """`own` is the panel that `without` belongs to."""
    exposure = own.exposure * own.is_treated
    return {
        "observed": np.vdot(exposure, own.values) / exposure.sum(),
        "without": np.vdot(exposure, without) / exposure.sum(),
        "treated": panel.treated_units.sum(),
        "comparisons": panel.comparison_units.sum(),
        "starts": len(np.unique(panel.starts[panel.treated_units])),
        "clusters": panel.clusters.max() + 1 if panel.has_clusters else 0,
        "is_seasonal": panel.seasonal_units.any(),
        "is_lifted": panel.is_lifted.any(),
    }
