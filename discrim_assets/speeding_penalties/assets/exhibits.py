"""The exhibits. Their docstrings are the captions."""

from dataclasses import replace
from typing import TypeVar

import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, Table
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.assets import assets
from discrim_assets.speeding_penalties.data.driver_days import DriverDays
from discrim_assets.speeding_penalties.data.monthly import Monthly, chosen_stacks
from discrim_assets.speeding_penalties.data.sample import ALL, OLDEST, Sample, band_label
from discrim_assets.speeding_penalties.exhibits import audits, counts, curves, regressions
from discrim_assets.speeding_penalties.exhibits.impacts import (
    models_compared,
    since_adoption,
    with_and_without,
)
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.models.impacts import Impacts
from discrim_assets.speeding_penalties.study import PAPERS_MODELS, SAAQ, SpeedingOptions

Made = TypeVar("Made", Table, Figure)


def _built_in(study: Study[SpeedingOptions], refit: dict[str, Fits], kind: str | None = None) -> Fits:
    kinds = {
        name: subsample.kind for name, subsample in study.subsamples.items() if subsample.kind != "filter"
    }
    parts = [refit[name] for name, own in kinds.items() if name in refit and kind in (None, own)]
    if not parts:
        raise NotApplicable("These models could not be fitted; the list of subsamples says why.")
    return Fits.gather(parts)


def _caveated(exhibit: Made, fits: Fits, sample: Sample) -> Made:
    """An exhibit takes the caveats of the data and of the fits it shows, not of every subsample."""
    return replace(exhibit, caveats=(*exhibit.caveats, *fits.caveats, *sample.caveats))


def _regression_table(fits: Fits, sample: Sample, by_outcome: bool = False) -> Table:
    table = regressions.coefficient_table(fits.joined, sample.scale, by_outcome)
    return _caveated(replace(table, notes=(*table.notes, *regressions.notes(fits, sample))), fits, sample)


@assets.exhibit("counterfactual")
def counterfactual(sample: Sample, impacts: Impacts) -> Figure:
    """What happened, beside what would have been expected without the policy.

    The gap between the lines after the policy begins is its estimated effect. This figure is not the paper's.
    """
    return with_and_without(impacts, sample)


@assets.exhibit("table_1", needs=[SAAQ])
def table_1(study: Study[SpeedingOptions]) -> Table:
    """Quebec's penalties for excessive speeding from 1 April 2008, by the number of the offence."""
    return counts.penalties(study.options.mode)


@assets.exhibit("table_2")
def table_2(sample: Sample, monthly: Monthly) -> Table:
    """Events by kind and group, before and after the policy."""
    return counts.events_by_kind(monthly.kinds, sample.groups, sample.is_drivers)


@assets.exhibit("table_3", inherit_caveats=False, needs=[PAPERS_MODELS])
def table_3(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Table:
    """The change at the policy date, for all events."""
    return _regression_table(_built_in(study, refit, "main").where(outcome=ALL), sample)


@assets.exhibit("table_4", inherit_caveats=False, needs=[PAPERS_MODELS])
def table_4(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Table:
    """The change at the policy date, by kind of event."""
    if len(sample.outcomes) == 1:
        raise NotApplicable("[columns] events names only one column.")
    return _regression_table(_built_in(study, refit, "main").where(specification="plain"), sample, True)


@assets.exhibit("table_5", needs=[SAAQ], inherit_caveats=False)
def table_5(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Table:
    """The change at the policy date among high-point drivers, by the ticket's points."""
    return _regression_table(_built_in(study, refit, "high_points"), sample, True)


@assets.exhibit("table_6", inherit_caveats=False, needs=[PAPERS_MODELS])
def table_6(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Table:
    """Placebo: the change at a false policy date, using only the time before the real one.

    A clear change here means that the rate also moves without the policy.
    """
    return _regression_table(_built_in(study, refit, "placebo"), sample)


@assets.exhibit("table_7", inherit_caveats=False, needs=[PAPERS_MODELS])
def table_7(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Table:
    """Event study: the change month by month.

    The policy row is the change after the months listed. Each month's row is its departure from that.
    """
    fits, notes = regressions.with_whole_months(_built_in(study, refit, "events"))
    table = _regression_table(fits, sample)
    return replace(table, notes=(*notes, *table.notes))


@assets.exhibit("figure_1")
def figure_1(study: Study[SpeedingOptions], sample: Sample, monthly: Monthly) -> Figure:
    """Monthly events of the first kinds, relative to the mean for the calendar month.

    Groups are pooled. These are counts, not rates: they do not allow for exposure.
    """
    return counts.stacked_months(monthly, chosen_stacks(sample, monthly, study.options)[0], sample)


@assets.exhibit("figure_2")
def figure_2(study: Study[SpeedingOptions], sample: Sample, monthly: Monthly) -> Figure:
    """Monthly events of the second kinds, relative to the mean for the calendar month.

    Groups are pooled. These are counts, not rates: they do not allow for exposure.
    """
    return counts.stacked_months(monthly, chosen_stacks(sample, monthly, study.options)[1], sample)


@assets.exhibit("figure_3", needs=[SAAQ], inherit_caveats=False)
def figure_3(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Figure:
    """The change at the policy date by point balance, from the linear model, with 95% intervals.

    The policy raises balances too, so drivers at one balance are not alike before and after.
    """
    fits = _built_in(study, refit, "points")
    band = band_label(study.options.representative.age, study.options.age_bands, OLDEST)
    return _caveated(curves.by_balance(fits.coefficients, sample, band), fits, sample)


@assets.exhibit("figure_4", inherit_caveats=False, needs=[PAPERS_MODELS])
def figure_4(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Figure:
    """The change in each month after the policy, from the linear model, with 95% intervals.

    The months after those with an effect of their own share one estimate.
    """
    fits = _built_in(study, refit, "events").where(model="lpm")
    return _caveated(curves.by_month(fits.coefficients, sample, study.options.mode), fits, sample)


@assets.exhibit("models", section="beyond")
def models(sample: Sample, impacts: Impacts) -> Table:
    """The change under the policy, by each model that the data allow."""
    return models_compared(impacts, sample)


@assets.exhibit("rates", section="beyond")
def rates(sample: Sample, monthly: Monthly) -> Figure:
    """The rate of events over time, without any adjustment.

    A slope before the policy date warns that the rate was already changing.
    """
    return counts.rates_over_time(monthly, sample)


@assets.exhibit("standard_errors", section="beyond", inherit_caveats=False)
def standard_errors(sample: Sample, error_fits: Fits) -> Table:
    """The change at the policy date under each kind of standard error.

    Dispersion is the variance of the periods' totals around the model, over what independent trials would
    give. Well above 1, the paper's independent errors are too small.
    """
    return replace(audits.errors_compared(error_fits, sample), caveats=sample.caveats)


@assets.exhibit("specifications", section="beyond")
def specifications(sample: Sample, fit: Fits, variants: Fits) -> Table:
    """The change at the policy date under other controls.

    A result that a straight-line trend removes may be that trend rather than the policy.
    """
    return audits.specifications_compared(Fits.gather([fit, variants]), sample)


@assets.exhibit("leads", section="beyond")
def leads(sample: Sample, lead_fits: Fits | NotApplicable, adoption_steps: pd.DataFrame | None) -> Figure:
    """The change in log odds in each month around the policy, with 95% intervals.

    The grey points come before the policy, and should lie near zero.
    """
    if adoption_steps is not None:
        return since_adoption(adoption_steps, sample)
    if isinstance(lead_fits, NotApplicable):
        raise lead_fits
    return curves.with_leads(lead_fits.coefficients, sample)


@assets.exhibit("placebo_sweep", section="beyond", inherit_caveats=False)
def placebo_sweep(sample: Sample, fit: Fits | None, impacts: Impacts, sweep: Fits) -> Figure:
    """The headline's change at false policy dates, beside the real one, with 95% intervals.

    False dates use only the time before the policy. They share their data, so they are not separate tests.
    """
    chosen = impacts.effects[impacts.effects["is_chosen"]]
    real = fit.where(model="logit").policy if fit and not impacts.is_headline else chosen
    return _caveated(curves.false_dates(sweep, real, sample), sweep, sample)


@assets.exhibit("denominators", section="diagnostics", inherit_caveats=False)
def denominators(driver_days: DriverDays, other_days: DriverDays | None) -> Table:
    """How each mode counts driver-days, before any filter.

    Published mode counts drivers whose points have lapsed twice, as tracked and among the rest, and counts a
    ticket's day as a non-event too. Corrected mode counts each licensed day once.
    """
    return audits.denominators([days for days in (driver_days, other_days) if days])


@assets.exhibit("modes", section="diagnostics", inherit_caveats=False)
def modes(study: Study[SpeedingOptions], sample: Sample, fit: Fits, other_fit: Fits) -> Table:
    """The change at the policy date in both modes.

    Unless [options] errors is set, published mode assumes independent trials. With ticket records, the modes
    also count driver-days and ages differently.
    """
    pair = (fit, other_fit) if study.options.mode == "corrected" else (other_fit, fit)
    return _caveated(audits.modes_compared(*pair, sample), fit, sample)


@assets.exhibit("fit_summaries", section="diagnostics", inherit_caveats=False, needs=[PAPERS_MODELS])
def fit_summaries(study: Study[SpeedingOptions], refit: dict[str, Fits]) -> Table:
    """Every fit behind the numbered tables and figures.

    A separated term is a logit coefficient that is infinite, because its category has no events.
    """
    return audits.fit_summaries(_built_in(study, refit))
