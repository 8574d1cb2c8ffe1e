"""Regressions, estimates and findings."""

import pandas as pd

from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.reading import SourceTable
from discrim_assets.platform.results import Finding
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample
from discrim_assets.speeding_penalties.assets import assets
from discrim_assets.speeding_penalties.data.driver_days import (
    DriverDays,
    driver_sample,
    join_driver_days,
    point_balances,
)
from discrim_assets.speeding_penalties.data.licences import Licences
from discrim_assets.speeding_penalties.data.sample import Sample
from discrim_assets.speeding_penalties.data.tickets import Register
from discrim_assets.speeding_penalties.models import refits
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.models.refits import prepare
from discrim_assets.speeding_penalties.results.estimates import main_rows, term_rows
from discrim_assets.speeding_penalties.results.findings import write_findings
from discrim_assets.speeding_penalties.study import SpeedingOptions


def _other_mode(options: SpeedingOptions) -> Mode:
    return "published" if options.mode == "corrected" else "corrected"


@assets.table("fits/main")
def fit(study: Study[SpeedingOptions], sample: Sample) -> Fits:
    """The linear probability model and the logit for each group: one row per fit, and one per term."""
    return refits.main_fit(prepare(sample, study.options))


@assets.estimates()
def estimates(sample: Sample, fit: Fits) -> pd.DataFrame:
    """The change at the policy date in each group, with marginal effects and gaps between groups."""
    return main_rows(fit, sample)


@assets.table("fits/variants")
def variants(study: Study[SpeedingOptions], sample: Sample) -> Fits:
    """The main models with a trend, and without the point balance."""
    return refits.variants(prepare(sample, study.options))


@assets.estimates("variant_estimates")
def variant_estimates(sample: Sample, variants: Fits) -> pd.DataFrame:
    """The change at the policy date with a trend, and without the point balance."""
    return term_rows(variants, sample, extra=())


@assets.table("fits/placebo_sweep")
def sweep(study: Study[SpeedingOptions], sample: Sample) -> Fits:
    """The logit at each of a run of false policy dates."""
    return refits.placebo_sweep(prepare(sample, study.options))


@assets.table("fits/errors")
def error_fits(study: Study[SpeedingOptions], sample: Sample) -> Fits:
    """The main models under each kind of standard error."""
    return refits.every_error(prepare(sample, study.options))


@assets.findings()
def findings(
    sample: Sample, estimates: pd.DataFrame, fit: Fits, variants: Fits, error_fits: Fits, sweep: Fits | None
) -> tuple[Finding, ...]:
    """Each group's change, and how well it stands up, in plain sentences."""
    return write_findings(sample, estimates, fit, variants, error_fits, sweep)


@assets.table("fits/leads")
def lead_fits(study: Study[SpeedingOptions], sample: Sample) -> Fits:
    """The event study with effects for the months before the policy too."""
    return refits.with_leads(prepare(sample, study.options), study.options.event_months)


@assets.bulk("other_mode/driver_days")
def other_days(study: Study[SpeedingOptions], tickets: Register, licences: Licences) -> DriverDays:
    """Events and non-events as the other mode counts them."""
    mode = _other_mode(study.options)
    try:
        return join_driver_days(point_balances(tickets.rows, study.options, mode), licences, study.options)
    except InputError as error:
        raise NotApplicable(f"In {mode} mode: {error}") from None


@assets.model("other_mode/fit")
def other_fit(
    study: Study[SpeedingOptions],
    sample: Sample,
    other_days: DriverDays | NotApplicable,
    drivers: Register | None,
    tickets: Register | None,
    licences: Licences | None,
) -> Fits:
    """The main models in the other mode."""
    try:
        if drivers and tickets and licences:
            if isinstance(other_days, NotApplicable):
                raise other_days
            sample = driver_sample(study, other_days, drivers, tickets, licences)
        return refits.main_fit(prepare(sample, study.options, mode=_other_mode(study.options)))
    except InputError as error:
        raise NotApplicable(str(error)) from None


@assets.table("subsamples/fit")
def refit(
    study: Study[SpeedingOptions], subsample: Subsample, sample: Sample, source: SourceTable | None
) -> Fits:
    """One of the paper's sets of models, or the main models on the rows that a filter keeps."""
    analysis = prepare(sample, study.options, subsample.select(sample.rows, source, study.read_options))
    if subsample.kind == "filter":
        return refits.main_fit(analysis)
    if group := subsample.settings.get("group"):
        if group not in sample.groups:
            raise NotApplicable(f"The sample has no {group.lower()} drivers.")
        analysis = analysis.on(analysis.cells["group"] == group)
    return refits.paper_fits(analysis, subsample.kind, study.options)


@assets.estimates("subsamples/estimates")
def subsample_estimates(subsample: Subsample, sample: Sample, refit: Fits) -> pd.DataFrame:
    """The estimates of one subsample."""
    return main_rows(refit, sample) if subsample.kind == "filter" else term_rows(refit, sample)
