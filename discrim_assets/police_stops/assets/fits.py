"""Tests, posteriors, refits and estimates."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from discrim_assets.platform import needs
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.privacy.names import labels_by_key
from discrim_assets.platform.privacy.own_words import with_labels
from discrim_assets.platform.reading import Records
from discrim_assets.platform.studies.selection import Selection, select_subsample
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample
from discrim_assets.police_stops.assets import assets
from discrim_assets.police_stops.data.checks import Counts
from discrim_assets.police_stops.data.sample import NO_STOPS, Sample
from discrim_assets.police_stops.data.threshold_cells import ThresholdCells
from discrim_assets.police_stops.models import refits, summaries
from discrim_assets.police_stops.models.breakdowns import Breakdowns, break_down
from discrim_assets.police_stops.models.change import Change, change_among_like_stops, change_in_counts
from discrim_assets.police_stops.models.choices import Choices
from discrim_assets.police_stops.models.darkness import (
    darkness_in_units,
    evening_stops,
    veil_of_darkness,
    why_no_darkness_test,
)
from discrim_assets.police_stops.models.held_out import HeldOut, predict_held_out
from discrim_assets.police_stops.models.like_searches import among_like_stops
from discrim_assets.police_stops.models.like_stops import Stops
from discrim_assets.police_stops.models.officers import Officers, beside_their_peers, within_officer_gaps
from discrim_assets.police_stops.models.outcomes import Outcomes, compare_outcomes
from discrim_assets.police_stops.models.rate_tests import RateTests, search_tests
from discrim_assets.police_stops.models.reasons import Reasons, compare_reasons
from discrim_assets.police_stops.models.refits import Baseline, Refit, fit_model
from discrim_assets.police_stops.models.residents import Residents, stops_per_resident
from discrim_assets.police_stops.models.summaries import Aggregates, Summary
from discrim_assets.police_stops.paper.choices import choices_of
from discrim_assets.police_stops.results.estimates import (
    Analyses,
    estimate_rows,
    further_darkness_rows,
    refit_rows,
)
from discrim_assets.police_stops.results.findings import write_findings
from discrim_assets.police_stops.results.words import words_for
from discrim_assets.police_stops.study import (
    BREAKDOWNS,
    DARKNESS,
    OFFICERS,
    OUTCOMES,
    PERIODS,
    REASONS,
    RESIDENTS,
    THRESHOLDS,
    Check,
    PoliceOptions,
    chosen_checks,
)
from discrim_assets.police_stops.threshold import VARIANT_NAMES, ThresholdFit

_PUBLISHED = needs.need(lambda study: not choices_of(study).keeps_unsearched_cells, "The mode is corrected.")
_REFITS = needs.need(refits.has_checks, "No model check is among [options] checks.")


def _is_chosen(check: Check) -> needs.Need:
    return needs.need(
        lambda study: check in chosen_checks(study), f'"{check}" is not among [options] checks.'
    )


@assets.table("rate_tests")
def tests(study: Study[PoliceOptions], sample: Sample, counts: Counts, choices: Choices) -> RateTests:
    """The benchmark, outcome and robust outcome tests, overall and for each unit."""
    is_withheld = bool(counts.caveats)
    found = search_tests(sample, counts.cells, counts.chosen, counts.reference, is_withheld, counts.residents)
    if study.layout == "counts" or not choices.compares_like_stops:
        return found
    return among_like_stops(found, Stops.of(sample, study.options.seed))


@assets.model("searched_cells", needs=[_PUBLISHED])
def searched_cells(sample: Sample, counts: Counts) -> RateTests:
    """The same tests on the cells that have a search, from which the paper makes its Table 1."""
    cells = counts.cells[counts.cells["searches"] > 0]
    if not cells["group"].eq(counts.reference).any():
        raise NotApplicable("No stop of the reference group led to a search.")
    return search_tests(sample, cells, None, counts.reference, bool(counts.caveats))


def _posterior(model: str) -> Callable[..., ThresholdFit]:
    def fit(study: Study[PoliceOptions], threshold_cells: ThresholdCells) -> ThresholdFit:
        return fit_model(threshold_cells, model, study.options, is_refit=False)

    fit.__name__ = model
    fit.__doc__ = f"The posterior of the threshold model {model}, with its diagnostics."
    return fit


def _is_wanted(model: str) -> needs.Need:
    def is_wanted(study: Study[PoliceOptions]) -> bool:
        return model in study.options.models or (
            model == study.options.check_model and refits.has_checks(study)
        )

    return needs.need(is_wanted, f"{model} is not among [options] models.")


for _model in VARIANT_NAMES:
    assets.posterior(f"posterior/{_model}", needs=[*THRESHOLDS, _is_wanted(_model)])(_posterior(_model))


@assets.table("thresholds", needs=[*THRESHOLDS])
def thresholds(
    study: Study[PoliceOptions],
    counts: Counts,
    threshold_cells: ThresholdCells,
    name_key: pd.DataFrame | None,
    beta_paper: ThresholdFit | None,
    beta_tight: ThresholdFit | None,
    fast_free: ThresholdFit | None,
    fast_nc: ThresholdFit | None,
    fast_frisk: ThresholdFit | None,
    fast_national: ThresholdFit | None,
    fast_2020: ThresholdFit | None,
) -> Summary:
    """Thresholds by unit and overall, risk distributions and diagnostics, for every fitted model."""
    if threshold_cells.obstacle:
        raise NotApplicable(threshold_cells.obstacle)
    posteriors = (beta_paper, beta_tight, fast_free, fast_nc, fast_frisk, fast_national, fast_2020)
    fits = [fit for fit in posteriors if fit and fit.variant in study.options.models]
    focus = with_labels(study.options.focus_unit, labels_by_key(name_key))
    return summaries.summarise(fits, focus, sorted(set(counts.cells["group"])))


@assets.bulk("clean/evening_stops", needs=[DARKNESS])
def evening(study: Study[PoliceOptions], sample: Sample, counts: Counts) -> pd.DataFrame:
    """The stops at clock times that are light on some days of the year and dark on others."""
    settings = study.options.darkness
    if not sample.has_stops:
        raise NotApplicable(NO_STOPS)
    if obstacle := why_no_darkness_test(settings, counts.has_times, counts.has_positions):
        raise NotApplicable(obstacle)
    assert settings is not None
    return evening_stops(sample.rows, settings)


@assets.table("veil_of_darkness")
def darkness(evening: pd.DataFrame, counts: Counts) -> pd.DataFrame:
    """The change after dark in the log odds that a stopped driver is of each group."""
    return veil_of_darkness(evening, counts.reference)


@assets.table("darkness_in_units")
def dark_units(evening: pd.DataFrame, counts: Counts) -> pd.DataFrame:
    """The veil-of-darkness test in each unit, with the false discovery rate held at 5%."""
    return darkness_in_units(evening, counts.reference)


@assets.table("outcomes", needs=[OUTCOMES])
def outcomes(study: Study[PoliceOptions], sample: Sample) -> Outcomes:
    """What follows a stop: each outcome's rates, and its gaps within units, raw and adjusted."""
    if not sample.outcomes:
        raise NotApplicable("[columns] outcomes names nothing that may follow a stop, such as an arrest.")
    return compare_outcomes(Stops.of(sample, study.options.seed), sample.outcomes)


@assets.table("reasons", needs=[REASONS])
def reasons(study: Study[PoliceOptions], sample: Sample) -> Reasons:
    """Why each group is stopped, among like stops, and what follows each reason."""
    return compare_reasons(Stops.of(sample, study.options.seed), study.options)


@assets.model("within_officers", needs=[OFFICERS])
def within_officers(study: Study[PoliceOptions], sample: Sample) -> pd.DataFrame:
    """The gaps in searches and outcomes within each officer's own stops."""
    return within_officer_gaps(Stops.of(sample, study.options.seed), sample)


@assets.table("officers", needs=[OFFICERS])
def officers(study: Study[PoliceOptions], sample: Sample) -> Officers:
    """Whom each officer stops and searches, beside other officers at the same places and times."""
    return beside_their_peers(Stops.of(sample, study.options.seed), sample)


@assets.model("change", needs=[PERIODS])
def change(study: Study[PoliceOptions], sample: Sample) -> Change:
    """The gaps after a reform against those before, or the latest year's against the last."""
    if study.layout == "counts":
        return change_in_counts(sample)
    return change_among_like_stops(Stops.of(sample, study.options.seed), sample, study.options.change_date)


@assets.table("residents", needs=[RESIDENTS])
def residents(counts: Counts) -> Residents:
    """Stops per resident, with their gaps and ratios."""
    assert counts.residents is not None
    return stops_per_resident(counts.residents, counts.reference)


@assets.table("breakdowns", needs=[BREAKDOWNS])
def breakdowns(study: Study[PoliceOptions], sample: Sample, counts: Counts) -> Breakdowns:
    """Rates and gaps by year, by the reason for the stop and by the basis of the search."""
    return break_down(sample, counts.reference, study.options)


@assets.estimates()
def estimates(
    study: Study[PoliceOptions],
    counts: Counts,
    tests: RateTests | None,
    thresholds: Summary | None,
    darkness: pd.DataFrame | None,
    dark_units: pd.DataFrame | None,
    outcomes: Outcomes | None,
    residents: Residents | None,
    reasons: Reasons | None,
    within_officers: pd.DataFrame | None,
    officers: Officers | None,
    change: Change | None,
) -> pd.DataFrame:
    """Rates, thresholds and the gaps in each, and the effect of darkness, with their verdicts."""
    found = Analyses(
        tests,
        thresholds.overall if thresholds else None,
        darkness,
        dark_units,
        outcomes,
        residents,
        reasons,
        within_officers,
        officers,
        change,
    )
    return estimate_rows(found, counts.caveats, study.options)


@assets.estimates("darkness_estimates")
def darkness_estimates(counts: Counts, darkness: pd.DataFrame) -> pd.DataFrame:
    """The veil-of-darkness coefficients of the model that the headline does not draw on."""
    return further_darkness_rows(darkness, counts.caveats)


@assets.findings()
def findings(
    study: Study[PoliceOptions],
    sample: Sample,
    counts: Counts,
    threshold_cells: ThresholdCells,
    tests: RateTests | None,
    thresholds: Summary | NotApplicable,
    darkness: pd.DataFrame | NotApplicable,
    outcomes: Outcomes | None,
    reasons: Reasons | None,
    officers: Officers | None,
    change: Change | None,
    estimates: pd.DataFrame,
) -> tuple[Finding, ...]:
    """Each test's result in plain sentences."""
    options = study.options
    overall = thresholds.overall if isinstance(thresholds, Summary) else None
    declined = {"threshold": thresholds, "veil-of-darkness": darkness if options.darkness else None}
    return write_findings(
        estimates,
        Analyses(tests, overall, outcomes=outcomes, reasons=reasons, officers=officers, change=change),
        words_for(sample, study),
        counts.caveats,
        {test: str(why) for test, why in declined.items() if isinstance(why, NotApplicable)},
        threshold_cells.notes,
        is_default_reference=options.reference_group is None,
    )


@assets.model("other_mode", needs=[*THRESHOLDS, _is_chosen("modes")])
def other_mode(study: Study[PoliceOptions], threshold_cells: ThresholdCells) -> Aggregates:
    """The same models in the other mode, which differ in keeping cells without a search."""
    options = study.options
    if (threshold_cells.fitted()["searches"] > 0).sum() == len(threshold_cells.cells):
        raise NotApplicable("Every cell has a search, so the two modes give the same thresholds.")
    other = replace(threshold_cells, keeps_unsearched=not threshold_cells.keeps_unsearched)
    fits = [fit_model(other, model, options) for model in options.models]
    return summaries.aggregates(fits, keeps_draws=True)


@assets.model("held_out", needs=[*THRESHOLDS, _is_chosen("held_out")])
def held_out(study: Study[PoliceOptions], threshold_cells: ThresholdCells, counts: Counts) -> HeldOut:
    """Each model refitted without some cells, and how well it predicts them."""
    options = study.options
    refits.require_verdicts_to_check(counts, options)
    cells = threshold_cells.fitted()
    return predict_held_out(cells, threshold_cells.reference, options.models, options)


@assets.model("check_baseline", needs=[_REFITS])
def baseline(
    study: Study[PoliceOptions],
    threshold_cells: ThresholdCells,
    beta_paper: ThresholdFit | None,
    beta_tight: ThresholdFit | None,
    fast_free: ThresholdFit | None,
    fast_nc: ThresholdFit | None,
    fast_frisk: ThresholdFit | None,
    fast_national: ThresholdFit | None,
    fast_2020: ThresholdFit | None,
) -> Baseline:
    """The check model's thresholds in the whole sample, and counts simulated from it with noise in them."""
    model = study.options.refitted_model()
    for fit in (beta_paper, beta_tight, fast_free, fast_nc, fast_frisk, fast_national, fast_2020):
        if fit and fit.variant == model:
            return refits.baseline_of(fit, study.options.seed)
    raise NotApplicable(threshold_cells.obstacle or f"The check model, {model}, could not be fitted.")


@assets.bulk("subsamples/rows", needs=[needs.FILTER])
def chosen(
    study: Study[PoliceOptions], subsample: Subsample, sample: Sample, records: Records | None
) -> Selection:
    """The stops that one of the study's own filters keeps."""
    return select_subsample(subsample, sample.rows, records, study.read_options, size="sum(stops)")


@assets.model("subsamples/fit")
def refit(
    study: Study[PoliceOptions],
    subsample: Subsample,
    sample: Sample,
    chosen: Selection | None,
    threshold_cells: ThresholdCells,
    baseline: Baseline | None,
    counts: Counts,
    choices: Choices,
) -> Refit:
    """The tests again, in one subsample or variant."""
    part = replace(sample, rows=chosen.rows) if chosen else sample
    found = refits.refit(study.options, subsample, part, threshold_cells, baseline, counts)
    if found.rates and chosen and study.layout != "counts" and choices.compares_like_stops:
        return replace(found, rates=among_like_stops(found.rates, Stops.of(part, study.options.seed)))
    return found


@assets.estimates("subsamples/estimates")
def subsample_estimates(
    study: Study[PoliceOptions], subsample: Subsample, refit: Refit, counts: Counts
) -> pd.DataFrame:
    """The estimates of one subsample or variant."""
    return refit_rows(refit, counts.caveats, study.options)
