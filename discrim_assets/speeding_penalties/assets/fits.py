"""Regressions, estimates and findings."""

import pandas as pd

from discrim_assets.platform import needs
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.reading import Records
from discrim_assets.platform.studies.selection import Selection, select_subsample
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample
from discrim_assets.speeding_penalties.assets import assets
from discrim_assets.speeding_penalties.data.sample import Sample
from discrim_assets.speeding_penalties.models import refits
from discrim_assets.speeding_penalties.models.choices import Choices
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.models.impacts import (
    Impacts,
    fit_impacts,
    placebo_sweep,
    subsample_impacts,
)
from discrim_assets.speeding_penalties.models.refits import prepare
from discrim_assets.speeding_penalties.paper.choices import choices_of
from discrim_assets.speeding_penalties.paper.files.driver_days import (
    DriverDays,
    driver_sample,
    join_driver_days,
    point_balances,
)
from discrim_assets.speeding_penalties.paper.files.licences import Licences
from discrim_assets.speeding_penalties.paper.files.tickets import Register
from discrim_assets.speeding_penalties.paper.models import every_error, fit_variants, paper_fits
from discrim_assets.speeding_penalties.results.estimates import estimate_rows, main_rows, term_rows
from discrim_assets.speeding_penalties.results.findings import write_findings
from discrim_assets.speeding_penalties.study import PAPERS_MODELS, UNITS, SpeedingOptions

_OWN_IMPACTS = needs.subsample(
    lambda own: own.kind in ("filter", "main", "high_points"), "This subsample has only the paper's models."
)


def _other_mode(options: SpeedingOptions) -> Mode:
    return "published" if options.mode == "corrected" else "corrected"


@assets.table("fits/main", needs=[PAPERS_MODELS])
def fit(study: Study[SpeedingOptions], sample: Sample, choices: Choices) -> Fits:
    """The linear probability model and the logit for each group: one row per fit, and one per term."""
    return refits.main_fit(prepare(sample, study.options, choices))


@assets.table("fits/impacts")
def impacts(study: Study[SpeedingOptions], sample: Sample, choices: Choices) -> Impacts:
    """The effect with and without a trend, or against comparison units, and the series without the policy."""
    options = study.options
    return fit_impacts(prepare(sample, options, choices), options, reach=options.event_months)


@assets.estimates()
def estimates(sample: Sample, fit: Fits | None, impacts: Impacts) -> pd.DataFrame:
    """The change under the policy in each group, by the headline's models and the paper's."""
    return estimate_rows(main_rows(fit, sample) if fit else None, impacts, sample)


@assets.table("fits/variants", needs=[PAPERS_MODELS])
def variants(study: Study[SpeedingOptions], sample: Sample, choices: Choices) -> Fits:
    """The main models with a trend, and without the point balance."""
    return fit_variants(prepare(sample, study.options, choices))


@assets.estimates("variant_estimates")
def variant_estimates(sample: Sample, variants: Fits) -> pd.DataFrame:
    """The change at the policy date with a trend, and without the point balance."""
    return estimate_rows(term_rows(variants), None, sample)


@assets.table("fits/placebo_sweep")
def sweep(study: Study[SpeedingOptions], sample: Sample, choices: Choices) -> Fits:
    """The headline's model at each of a run of false policy dates."""
    return placebo_sweep(prepare(sample, study.options, choices), study.options)


@assets.table("fits/errors", needs=[PAPERS_MODELS])
def error_fits(study: Study[SpeedingOptions], sample: Sample, choices: Choices) -> Fits:
    """The main models under each kind of standard error."""
    return every_error(prepare(sample, study.options, choices))


@assets.findings()
def findings(
    sample: Sample, estimates: pd.DataFrame, impacts: Impacts, fit: Fits | None, sweep: Fits | None
) -> tuple[Finding, ...]:
    """Each group's change, and how well it stands up, in plain sentences."""
    return write_findings(sample, estimates, impacts, fit, sweep)


@assets.table("fits/leads", needs=[PAPERS_MODELS])
def lead_fits(study: Study[SpeedingOptions], sample: Sample, choices: Choices) -> Fits:
    """The event study with effects for the months before the policy too."""
    return refits.with_leads(prepare(sample, study.options, choices), study.options.event_months)


@assets.table("fits/event_study", needs=[UNITS])
def adoption_steps(impacts: Impacts) -> pd.DataFrame:
    """The headline's model by the number of periods since each unit began, with the covariances."""
    if impacts.steps is None:
        raise NotApplicable("No effect could be estimated against comparison units.")
    return impacts.steps


@assets.bulk("other_mode/driver_days")
def other_days(study: Study[SpeedingOptions], tickets: Register, licences: Licences) -> DriverDays:
    """Events and non-events as the other mode counts them."""
    mode = _other_mode(study.options)
    try:
        return join_driver_days(point_balances(tickets.rows, study.options, mode), licences, study.options)
    except InputError as error:
        raise NotApplicable(f"In {mode} mode: {error}") from None


@assets.model("other_mode/fit", needs=[PAPERS_MODELS])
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
        return refits.main_fit(prepare(sample, study.options, choices_of(study, _other_mode(study.options))))
    except InputError as error:
        raise NotApplicable(str(error)) from None


@assets.bulk("subsamples/rows", needs=[needs.FILTER])
def chosen(
    study: Study[SpeedingOptions], subsample: Subsample, sample: Sample, records: Records | None
) -> Selection:
    """The rows that one of the study's own filters keeps."""
    return select_subsample(subsample, sample.rows, records, study.read_options, size=None)


@assets.table("subsamples/fit")
def refit(
    study: Study[SpeedingOptions],
    subsample: Subsample,
    sample: Sample,
    chosen: Selection | None,
    choices: Choices,
) -> Fits:
    """One of the paper's sets of models, or the main models on the rows that a filter keeps."""
    analysis = prepare(sample, study.options, choices, chosen.rows if chosen else sample.rows)
    if subsample.kind == "filter":
        return refits.main_fit(analysis)
    return paper_fits(refits.of_subsample(analysis, subsample), subsample.kind, study.options)


@assets.table("subsamples/impacts", needs=[_OWN_IMPACTS])
def own_impacts(
    study: Study[SpeedingOptions],
    subsample: Subsample,
    sample: Sample,
    chosen: Selection | None,
    choices: Choices,
) -> Impacts:
    """The headline's model in one subsample."""
    analysis = prepare(sample, study.options, choices, chosen.rows if chosen else sample.rows)
    return subsample_impacts(refits.of_subsample(analysis, subsample), subsample.kind, study.options)


@assets.estimates("subsamples/estimates")
def subsample_estimates(
    subsample: Subsample, sample: Sample, refit: Fits | NotApplicable, own_impacts: Impacts | None
) -> pd.DataFrame:
    """The estimates of one subsample."""
    is_filter = subsample.kind == "filter"
    if not isinstance(refit, NotApplicable):
        paper = main_rows(refit, sample) if is_filter else term_rows(refit)
    elif sample.beyond_paper and own_impacts:
        paper = None
    else:
        raise refit
    return estimate_rows(paper, own_impacts, sample, () if is_filter else ("outcome", "level"))
