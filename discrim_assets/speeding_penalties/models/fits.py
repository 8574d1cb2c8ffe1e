"""One model fitted to one group's rows, for several outcomes, as tidy tables."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.speeding_penalties.data.sample import ALL
from discrim_assets.speeding_penalties.models import effects
from discrim_assets.speeding_penalties.models.matrix import Design, Model, build_design
from discrim_assets.speeding_penalties.models.regression import Link, Regression, linear_probability, logit
from discrim_assets.speeding_penalties.models.terms import POLICY, Term, term_columns
from discrim_assets.speeding_penalties.models.uncertainty import (
    FEWEST_SPARE_PERIODS,
    Uncertainty,
    assess,
    independent_errors,
)
from discrim_assets.speeding_penalties.study import Errors
from discrim_assets.stats.threads import one_thread

LINKS: tuple[Link, ...] = ("lpm", "logit")
KEYS = ["sample", "specification", "group", "outcome", "model"]
_MEASURES = (
    *("estimate", "std_error", "lower", "upper", "p_value", "independent_std_error"),
    *("ame", "ame_std_error", "mer", "mer_std_error"),
)
_SUMMARIES = (
    *(
        "n",
        "events",
        "terms",
        "residual_df",
        "r_squared",
        "adjusted_r_squared",
        "errors",
        "period",
        "periods",
    ),
    *("degrees_of_freedom", "critical_value", "dispersion", "autocorrelation", "separated_terms", "caveats"),
)
_FEW_EVENTS = 20
_LARGE_DISPERSION = 1.5

ONE_SIDED = Caveat(
    "one_sided",
    "There is no exposure on one side of the policy date, so no change can be estimated.",
    withholds=True,
)
CONSTANT = Caveat("constant", "The outcome never varies, so no change can be estimated.", withholds=True)
CONFOUNDED = Caveat(
    "confounded",
    "The policy cannot be told apart from the calendar or other controls. Remove one, or widen the window.",
    withholds=True,
)
NOT_CONVERGED = Caveat(
    "not_converged", "The logit did not converge, so its estimates are withheld.", withholds=True
)
POLICY_SEPARATED = Caveat(
    "policy_separated",
    "The logit's policy effect is infinite, because some cells have no events or only events.",
    withholds=True,
)
SEPARATED = Caveat(
    "separated",
    "Some of the logit's other coefficients are infinite, because a category has no events or only events. "
    "They are withheld; those shown stand.",
)
FEW_EVENTS = Caveat(
    "few_events",
    f"There are fewer than {_FEW_EVENTS} events on one side of the date, so intervals are rough.",
)
TOO_FEW_PERIODS = Caveat(
    "few_periods",
    "There are too few dates to measure how much counts vary over time. The errors assume independent "
    "trials, and may be far too small.",
    withholds=True,
)
TOO_FEW_MONTHS = Caveat(
    "few_months",
    "There are too few months to measure how much the rate moves from month to month. The errors leave that "
    "out, and may be far too small.",
    withholds=True,
)
CLUSTERED_BY_DATE = Caveat(
    "clustered_by_date",
    "Errors clustered by date leave out how much the rate moves from month to month, and may be far too "
    "small.",
)
IGNORED_DISPERSION = Caveat(
    "ignored_dispersion",
    "Counts vary over time far more than independent trials would. These errors ignore that, so they are "
    "too small.",
)
PARTLY_ALLOWED = Caveat(
    "partly_allowed",
    "Counts vary over time far more than independent trials would. These errors miss shocks that outlast "
    "one cluster.",
)
ALLOWED_DISPERSION = Caveat(
    "allowed_dispersion",
    "Counts vary over time far more than independent trials would. The intervals are widened for that, but "
    "not for a lasting trend.",
)


@dataclass(frozen=True)
class Fits:
    """`summaries` has a row per fit and `coefficients` a row per term; both start with `KEYS`.

    Figures are unscaled. A term named `effect:...` is the policy's coefficient plus that term's.
    """

    coefficients: pd.DataFrame
    summaries: pd.DataFrame
    caveats: tuple[Caveat, ...] = ()

    @classmethod
    def of(cls, coefficients: pd.DataFrame, summaries: pd.DataFrame) -> Self:
        caveats = gather_caveats(*summaries[CAVEATS])
        return cls(coefficients.reset_index(drop=True), summaries.reset_index(drop=True), caveats)

    @classmethod
    def gather(cls, parts: Iterable["Fits"]) -> Self:
        every = list(parts)
        return cls.of(
            *(pd.concat([getattr(p, name) for p in every]) for name in ("coefficients", "summaries"))
        )

    def where(self, **labels: str | Sequence[str]) -> Self:
        def chosen(frame: pd.DataFrame) -> pd.DataFrame:
            for key, label in labels.items():
                frame = frame[frame[key].isin([label] if isinstance(label, str) else label)]
            return frame

        return self.of(chosen(self.coefficients), chosen(self.summaries))

    @property
    def joined(self) -> pd.DataFrame:
        return self.coefficients.merge(self.summaries, on=KEYS)

    @property
    def policy(self) -> pd.DataFrame:
        joined = self.joined
        return joined[joined["term"] == POLICY].reset_index(drop=True)


@dataclass(frozen=True)
class Inference:
    errors: Errors = "cautious"
    switches_loosely: bool = False
    driver: Mapping[str, str] = field(default_factory=dict)  # the representative one: a level of each factor


def choose_design(rows: pd.DataFrame, model: Model, outcomes: Sequence[str], errors: Errors) -> Design:
    """Periods are months, unless dates were asked for or the months are too few."""
    design = build_design(rows, model, outcomes, "date" if errors == "date" else "month")
    if errors in ("cautious", "independent") and design.spare_periods < FEWEST_SPARE_PERIODS:
        daily = build_design(rows, model, outcomes, "date")
        return daily if daily.spare_periods > design.spare_periods else design
    return design


def obstacle(design: Design, events: np.ndarray, model: Model) -> Caveat | None:
    if np.ptp(design.distinct_column(POLICY)) == 0:
        return ONE_SIDED
    if not 0 < events.sum() < design.trials.sum():
        return CONSTANT
    is_plain = not (model.lags or model.interacted)
    if is_plain and not design.can_estimate(np.isin([design.terms], POLICY).astype(float))[0]:
        return CONFOUNDED
    return None


def fit_model(
    rows: pd.DataFrame,
    model: Model,
    inference: Inference,
    outcomes: Sequence[str] = (ALL,),
    links: Sequence[Link] = LINKS,
    **labels: str | None,
) -> Fits:
    """`rows` has `date`, `exposure`, `events:<outcome>` and the controls. `labels` fill the first `KEYS`."""
    parts = []
    summaries = []
    with one_thread():
        design = choose_design(rows, model, outcomes, inference.errors)
        for outcome in outcomes:
            for link in links:
                columns, summary = _fit_one(design, design.events[outcome], model, link, inference)
                parts.append(columns)
                summaries.append(dict.fromkeys(KEYS) | labels | {"outcome": outcome, "model": link} | summary)
    table = pd.DataFrame(summaries, columns=[*KEYS, *_SUMMARIES])
    table = table.astype(dict.fromkeys([*KEYS, "errors", "period"], "str"))
    sizes = [len(part["term"]) for part in parts]
    measures = {
        name: np.concatenate([part.get(name, np.full(len(part["term"]), np.nan)) for part in parts])
        for name in ("term", "factor", "level", "role", *_MEASURES)
    }
    keys = table[KEYS].take(np.repeat(np.arange(len(parts)), sizes)).reset_index(drop=True)
    return Fits.of(pd.concat([keys, pd.DataFrame(measures)], axis=1), table)


def _fit_one(
    design: Design, events: np.ndarray, model: Model, link: Link, inference: Inference
) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    summary: dict[str, Any] = {"n": design.trials.sum(), "events": events.sum()}
    if reason := obstacle(design, events, model):
        return term_columns([POLICY]), summary | {CAVEATS: (reason,)}
    fit = linear_probability(design, events) if link == "lpm" else logit(design, events)
    if not fit.converged:
        return term_columns([POLICY]), summary | {CAVEATS: (NOT_CONVERGED,)}
    uncertainty = assess(design, events, fit, inference.errors)

    sums = effects.policy_sums(design.terms, design.levels, inference.driver)
    contrasts = np.vstack([np.eye(len(design.terms)), *sums.values()])
    is_usable = design.can_estimate(contrasts) & ~contrasts[:, list(fit.separated)].any(axis=1)
    estimates = contrasts @ fit.coefficients
    errors = uncertainty.std_errors(contrasts)
    columns = {
        "estimate": estimates,
        "std_error": errors,
        "lower": estimates - uncertainty.critical_value * errors,
        "upper": estimates + uncertainty.critical_value * errors,
        "p_value": uncertainty.p_values(estimates, errors),
        "independent_std_error": independent_errors(fit).std_errors(contrasts),
    }
    if link == "logit":
        columns |= _marginal_effects(design, fit, uncertainty, inference, is_usable)
    columns = {name: np.where(is_usable, values, np.nan) for name, values in columns.items()}
    summary |= {
        "terms": len(design.kept),
        "period": design.period,
        "periods": len(design.starts),
        "separated_terms": len(fit.separated),
        CAVEATS: tuple(_caveats(design, events, fit, uncertainty)),
    }
    summary |= {name: getattr(fit, name) for name in ("residual_df", "r_squared", "adjusted_r_squared")}
    for name in ("errors", "degrees_of_freedom", "critical_value", "dispersion", "autocorrelation"):
        summary[name] = getattr(uncertainty, name)
    return term_columns([*design.terms, *sums]) | columns, summary


def _marginal_effects(
    design: Design, fit: Regression, uncertainty: Uncertainty, inference: Inference, is_usable: np.ndarray
) -> dict[str, np.ndarray]:
    columns = {name: np.full(len(is_usable), np.nan) for name in _MEASURES[-4:]}
    driver = inference.driver
    has_driver = bool(driver) and all(driver.get(name) in levels for name, levels in design.levels.items())
    # A driver in a category without events has a fitted chance of zero, which says nothing of the policy.
    has_driver = has_driver and not _is_separated(design, fit, driver)
    for term, switch in effects.switches(design.terms, inference.switches_loosely):
        place = design.terms.index(term)
        if not is_usable[place]:
            continue
        found = {"ame": effects.average_effect(design, fit.coefficients, term, switch)}
        if has_driver:
            found["mer"] = effects.representative_effect(design.terms, fit.coefficients, term, switch, driver)
        for name, (effect, gradient) in found.items():
            columns[name][place] = effect
            columns[f"{name}_std_error"][place] = uncertainty.std_errors(gradient[None])[0]
    return columns


def _is_separated(design: Design, fit: Regression, driver: Mapping[str, str]) -> bool:
    if not fit.separated:
        return False
    row = np.isin(design.terms, ["intercept", *(Term(*pair) for pair in driver.items())])
    runaway = np.isin(np.arange(len(row)), fit.separated) & row
    # Infinite coefficients can cancel, as the intercept and the driver's age do when the baseline is empty.
    return bool(runaway.any() and row @ fit.independent @ row > 1e3)


def _caveats(design: Design, events: np.ndarray, fit: Regression, uncertainty: Uncertainty) -> list[Caveat]:
    after = events @ design.column(POLICY)
    is_dispersed = uncertainty.dispersion > _LARGE_DISPERSION and uncertainty.dispersion_p_value < 0.01
    is_infinite = design.terms.index(POLICY) in fit.separated
    misses_months = design.splits_months and not np.isnan(uncertainty.dispersion)
    by_errors = {"independent": IGNORED_DISPERSION, "cautious": ALLOWED_DISPERSION}
    applies = {
        POLICY_SEPARATED: is_infinite,
        SEPARATED: bool(fit.separated) and not is_infinite,
        FEW_EVENTS: min(after, events.sum() - after) < _FEW_EVENTS,
        TOO_FEW_PERIODS: np.isnan(uncertainty.dispersion),
        # Dates can look calm while whole months move together, so no dispersion by date clears this.
        CLUSTERED_BY_DATE if uncertainty.errors == "date" else TOO_FEW_MONTHS: misses_months,
        by_errors.get(uncertainty.errors, PARTLY_ALLOWED): is_dispersed,
    }
    return [caveat for caveat, is_true in applies.items() if is_true]
