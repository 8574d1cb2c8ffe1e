"""The paper's five sets of models, and their variants."""

from contextlib import suppress
from dataclasses import replace
from typing import get_args

from discrim_assets.platform.conclusions.caveats import with_caveats
from discrim_assets.platform.errors import InputError
from discrim_assets.speeding_penalties.data import timeline
from discrim_assets.speeding_penalties.data.sample import ALL, distinct_dates
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.models.refits import (
    Analysis,
    dated,
    estimable,
    high_point_caveat,
    require_months,
)
from discrim_assets.speeding_penalties.study import Errors, SpeedingOptions


def paper_fits(analysis: Analysis, kind: str, options: SpeedingOptions) -> Fits:
    """One of the paper's five sets of models."""
    sample = analysis.sample
    if kind == "high_points":
        fits = analysis.fit(kind, "plain", sample.outcomes)
        return Fits.of(fits.coefficients, with_caveats(fits.summaries, high_point_caveat(analysis)))
    if kind == "events":
        require_months(analysis)
        return estimable(analysis.changed(lags=options.event_months).fit(kind, "plain"))
    if kind == "points":
        exact = analysis.changed(controls=("age", "exact_balance"))
        interactions = {"plain": ("exact_balance",), "by_age": ("age", "exact_balance")}
        return Fits.gather(
            exact.changed(interacted=names).fit(kind, name, links=("lpm",))
            for name, names in interactions.items()
        )
    if kind == "placebo":
        window = timeline.placebo_window(sample.window, options.placebo_date, distinct_dates(analysis.cells))
        analysis = analysis.before_policy.changed(policy_date=window.policy_date)
    fits_by_age = [analysis.changed(interacted=("age",)).fit(kind, "by_age")] if sample.is_drivers else []
    plain = analysis.fit(kind, "plain", sample.outcomes if kind == "main" else (ALL,))
    both = Fits.gather([estimable(plain), *fits_by_age])
    return dated(both, analysis)


def fit_variants(analysis: Analysis) -> Fits:
    """The main model with a straight-line trend, and without the balance, which the policy itself moves."""
    fits = [analysis.changed(has_trend=True).fit("main", "with_trend")]
    if analysis.sample.is_drivers:
        fits.append(analysis.changed(controls=("age",)).fit("main", "without_balance"))
    return Fits.gather(fits)


def every_error(analysis: Analysis) -> Fits:
    """The main models under each kind of standard error."""
    fits = []
    for errors in reversed(get_args(Errors)):
        with suppress(InputError):  # a model that fits by month may be too large by date
            changed = replace(analysis, inference=replace(analysis.inference, errors=errors))
            fits.append(changed.fit("main", errors))
    return Fits.gather(fits)
