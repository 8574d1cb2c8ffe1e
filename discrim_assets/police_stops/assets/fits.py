"""Tests, posteriors, refits and estimates."""

from collections.abc import Callable

import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.reading import SourceTable
from discrim_assets.platform.results import Finding
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample
from discrim_assets.police_stops.assets import assets
from discrim_assets.police_stops.data.checks import Counts
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.data.threshold_cells import ThresholdCells
from discrim_assets.police_stops.models import refits, summaries
from discrim_assets.police_stops.models.darkness import evening_stops, veil_of_darkness, why_no_darkness_test
from discrim_assets.police_stops.models.rate_tests import RateTests, rate_tests
from discrim_assets.police_stops.models.refits import Baseline, Refit, fit_model
from discrim_assets.police_stops.models.summaries import Aggregates, Summary
from discrim_assets.police_stops.results.estimates import darkness_rows, estimate_rows, refit_rows
from discrim_assets.police_stops.results.findings import write_findings
from discrim_assets.police_stops.study import PoliceOptions
from discrim_assets.police_stops.threshold import VARIANT_NAMES, ThresholdFit


@assets.table("rate_tests")
def tests(counts: Counts) -> RateTests:
    """The benchmark, outcome and robust outcome tests, overall and for each unit."""
    return rate_tests(counts.cells, counts.reference, is_withheld=bool(counts.caveats))


def _posterior(model: str) -> Callable[..., ThresholdFit]:
    def fit(study: Study[PoliceOptions], threshold_cells: ThresholdCells) -> ThresholdFit:
        if model not in study.options.models:
            raise NotApplicable(f"{model} is not among [options] models.")
        return fit_model(threshold_cells, model, study.options)

    fit.__name__ = model
    fit.__doc__ = f"The posterior of the threshold model {model}, with its diagnostics."
    return fit


for _model in VARIANT_NAMES:
    assets.model(f"posterior/{_model}")(_posterior(_model))


@assets.table("thresholds")
def thresholds(
    study: Study[PoliceOptions],
    threshold_cells: ThresholdCells,
    beta_paper: ThresholdFit | None,
    beta_tight: ThresholdFit | None,
    fast_nc: ThresholdFit | None,
    fast_frisk: ThresholdFit | None,
    fast_national: ThresholdFit | None,
    fast_2020: ThresholdFit | None,
) -> Summary:
    """Thresholds by unit and overall, risk distributions and diagnostics, for every fitted model."""
    if threshold_cells.obstacle:
        raise NotApplicable(threshold_cells.obstacle)
    fits = [fit for fit in (beta_paper, beta_tight, fast_nc, fast_frisk, fast_national, fast_2020) if fit]
    return summaries.summarise(fits, study.options.focus_unit)


@assets.table("veil_of_darkness")
def darkness(study: Study[PoliceOptions], sample: Sample, counts: Counts) -> pd.DataFrame:
    """The change after dark in the log odds that a stopped driver is of each group."""
    settings = study.options.darkness
    if obstacle := why_no_darkness_test(settings, counts.has_times, counts.has_positions):
        raise NotApplicable(obstacle)
    assert settings is not None
    return veil_of_darkness(evening_stops(sample.rows, settings), counts.reference)


@assets.estimates()
def estimates(
    counts: Counts, tests: RateTests, thresholds: Summary | None, darkness: pd.DataFrame | None
) -> pd.DataFrame:
    """Search and hit rates, thresholds, the gap in each, and the effect of darkness."""
    after_dark = [] if darkness is None else [darkness_rows(darkness, is_headline=True)]
    return estimate_rows(tests, thresholds.overall if thresholds else None, counts.caveats, *after_dark)


@assets.estimates("darkness_estimates")
def darkness_estimates(counts: Counts, darkness: pd.DataFrame) -> pd.DataFrame:
    """The veil-of-darkness coefficients of the models that check the headline's."""
    return estimate_rows(None, None, counts.caveats, darkness_rows(darkness, is_headline=False))


@assets.findings()
def findings(
    study: Study[PoliceOptions],
    counts: Counts,
    threshold_cells: ThresholdCells,
    tests: RateTests,
    thresholds: Summary | NotApplicable,
    estimates: pd.DataFrame,
) -> tuple[Finding, ...]:
    """Each test's result in plain sentences."""
    overall = thresholds.overall if isinstance(thresholds, Summary) else thresholds
    is_default = study.options.reference_group is None
    return write_findings(tests, overall, estimates, counts.caveats, threshold_cells.notes, is_default)


@assets.model("other_mode")
def other_mode(study: Study[PoliceOptions], threshold_cells: ThresholdCells) -> Aggregates:
    """The same models in the other mode, which differ in keeping cells without a search."""
    options = study.options
    if len(threshold_cells.for_mode("published")) == len(threshold_cells.cells):
        raise NotApplicable("Every cell has a search, so the two modes give the same thresholds.")
    mode: Mode = "published" if options.mode == "corrected" else "corrected"
    return summaries.aggregates(
        [fit_model(threshold_cells, model, options, mode) for model in options.models]
    )


@assets.model("check_baseline")
def baseline(
    study: Study[PoliceOptions],
    threshold_cells: ThresholdCells,
    beta_paper: ThresholdFit | None,
    beta_tight: ThresholdFit | None,
    fast_nc: ThresholdFit | None,
) -> Baseline:
    """The check model on the whole sample, and counts simulated from it under noisy thresholds."""
    if not any(subsample.kind not in ("filter", "variants") for subsample in study.subsamples.values()):
        raise NotApplicable("No model check is among [options] checks.")
    model = refits.check_model(study.options)
    fitted = {fit.variant: fit for fit in (beta_paper, beta_tight, fast_nc) if fit}
    return refits.baseline_of(
        fitted.get(model) or fit_model(threshold_cells, model, study.options), study.options.seed
    )


@assets.model("subsamples/fit")
def refit(
    study: Study[PoliceOptions],
    subsample: Subsample,
    sample: Sample,
    source: SourceTable | None,
    threshold_cells: ThresholdCells,
    baseline: Baseline | None,
    counts: Counts,
) -> Refit:
    """The tests again, in one subsample or variant."""
    return refits.refit(study, subsample, sample, source, threshold_cells, baseline, bool(counts.caveats))


@assets.estimates("subsamples/estimates")
def subsample_estimates(subsample: Subsample, refit: Refit, counts: Counts) -> pd.DataFrame:
    """The estimates of one subsample or variant."""
    return refit_rows(refit, counts.caveats)
