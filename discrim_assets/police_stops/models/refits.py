"""The threshold test again: on a subset, with placebo groups, under noise, or with other priors."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample
from discrim_assets.police_stops.data.checks import Counts, count_and_inspect
from discrim_assets.police_stops.data.sample import Sample, count_cells
from discrim_assets.police_stops.data.threshold_cells import ThresholdCells, cells_of_sample
from discrim_assets.police_stops.models.darkness import evening_stops, veil_of_darkness, why_no_darkness_test
from discrim_assets.police_stops.models.like_stops import Stops
from discrim_assets.police_stops.models.outcomes import Outcomes, compare_outcomes
from discrim_assets.police_stops.models.rate_tests import RateTests, search_tests
from discrim_assets.police_stops.models.summaries import Aggregates, aggregates
from discrim_assets.police_stops.study import NOISE_LEVELS, PoliceOptions
from discrim_assets.police_stops.threshold import ThresholdFit, counts_with_threshold_noise, fit_threshold
from discrim_assets.police_stops.threshold.cells import unit_columns


@dataclass(frozen=True)
class Baseline:
    """The check model on the whole sample, and counts simulated from it at each level of noise."""

    thresholds: Aggregates
    noisy_cells: dict[float, pd.DataFrame]


@dataclass(frozen=True)
class Refit:
    """A subset too thin for thresholds still has rates; a variant of the model has none of its own.

    `left_out` names the main fit's groups that this one lacks; `declined` says why a model was not fitted.
    Only a user's own subsample has `darkness` and `outcomes`.
    """

    kind: str
    label: str
    settings: dict[str, object]
    rates: RateTests | None
    thresholds: Aggregates | None
    caveats: tuple[Caveat, ...] = ()
    left_out: tuple[str, ...] = ()
    declined: dict[str, str] = field(default_factory=dict)
    darkness: pd.DataFrame | None = None
    outcomes: Outcomes | None = None


def fit_model(
    cells: ThresholdCells,
    model: str,
    options: PoliceOptions,
    prior_scale: float = 1.0,
    is_refit: bool = True,
    has_verdict: bool = False,
) -> ThresholdFit:
    """One model, by default with only the draws that its diagnostics need."""
    return fit_threshold(
        cells.fitted(),
        model,
        cells.reference,
        options.seed,
        options.sampler,
        prior_scale=prior_scale,
        is_brief=options.brief_fits or is_refit,
        is_check=is_refit and not has_verdict,
    )


def has_checks(study: Study[PoliceOptions]) -> bool:
    """Whether any subsample refits the check model."""
    return any(subsample.kind not in ("filter", "variants") for subsample in study.subsamples.values())


def require_verdicts_to_check(counts: Counts, options: PoliceOptions) -> None:
    """Where a fault in the records withholds the verdicts, only the checks that the study names are run."""
    if counts.caveats and options.checks is None:
        raise NotApplicable(
            "The records have a fault that withholds the verdicts, so there is none to check. To run a check "
            "anyway, list it in [options] checks."
        )


def baseline_of(fit: ThresholdFit, seed: int) -> Baseline:
    """What the checks need of the check model's fit to the whole sample."""
    noisy = {
        level: counts_with_threshold_noise(fit, level, seed + step) for step, level in enumerate(NOISE_LEVELS)
    }
    return Baseline(aggregates([fit]), noisy)


def refit(
    options: PoliceOptions,
    subsample: Subsample,
    part: Sample,
    whole: ThresholdCells,
    baseline: Baseline | None,
    counts: Counts,
) -> Refit:
    """The tests in one subsample, or the threshold test under one variant. `part` has its filter's rows."""
    settings = subsample.settings
    found = Refit(subsample.kind, subsample.description, dict(settings), None, None)
    cells = whole
    is_check = subsample.kind != "filter"
    if is_check:
        if whole.obstacle:
            raise NotApplicable(whole.obstacle)
        require_verdicts_to_check(counts, options)
    if subsample.kind == "all_searches" and counts.chosen is None:
        raise NotApplicable("The main fit already counts every search.")
    if subsample.kind == "noise" and baseline:
        cells = ThresholdCells(baseline.noisy_cells[settings["sd"]], whole.reference, None)
    elif subsample.kind != "variants":
        rates, cells = _recounted(part, subsample, whole, options, bool(counts.caveats))
        found = replace(found, rates=rates)
        if subsample.kind == "filter":
            found = _with_stop_tests(found, part, counts, options)
    cells = replace(cells, keeps_unsearched=whole.keeps_unsearched)
    models = (
        options.models if subsample.kind == "filter" else [settings.get("model") or options.refitted_model()]
    )
    scale = settings.get("prior_scale", 1.0)
    try:
        fits = [
            fit_model(cells, model, options, prior_scale=scale, has_verdict=not is_check) for model in models
        ]
    except NotApplicable as reason:
        if subsample.kind != "filter" or not (found.rates or found.outcomes or found.darkness is not None):
            raise
        declined = {} if whole.obstacle else dict.fromkeys(models, f"Not fitted in this subsample. {reason}")
        return replace(found, declined=declined)
    thresholds = aggregates(fits, keeps_draws=True)
    main_groups = set() if subsample.kind == "placebo" else set(whole.cells["group"])
    left_out = tuple(sorted(main_groups - set(cells.cells["group"])))
    return replace(found, thresholds=thresholds, caveats=thresholds.caveats, left_out=left_out)


def _recounted(
    part: Sample, subsample: Subsample, whole: ThresholdCells, options: PoliceOptions, is_withheld: bool
) -> tuple[RateTests | None, ThresholdCells]:
    """The rate tests of a subsample's rows, and its cells for the threshold test."""
    settings = subsample.settings

    def in_main_units(cells: pd.DataFrame) -> pd.DataFrame:
        """A check keeps the units of the main fit, so that only the subset differs."""
        if subsample.kind == "filter":
            return cells
        return cells.merge(whole.cells[unit_columns(whole.cells)].drop_duplicates())

    tested = in_main_units(count_cells(part.rows, settings))
    reference = _reference(tested, subsample, whole.reference)
    every = tested
    chosen = None
    if "discretionary" in part.roles and subsample.kind != "all_searches":
        every = in_main_units(count_cells(part.rows, {**settings, "all_searches": True}))
        chosen = tested
    rates = None
    with suppress(NotApplicable):
        rates = search_tests(part, every, chosen, reference, is_withheld)
    if subsample.kind != "placebo" and not whole.obstacle:  # never a group that the main fit lacks
        tested = tested[tested["group"].isin(whole.cells["group"])]
    return rates, cells_of_sample(part, tested, reference, options.max_units)


def _with_stop_tests(found: Refit, part: Sample, counts: Counts, options: PoliceOptions) -> Refit:
    """With those of the tests of darkness and of outcomes that the subsample's stops allow."""
    if part.outcomes:
        with suppress(NotApplicable):
            found = replace(found, outcomes=compare_outcomes(Stops.of(part, options.seed), part.outcomes))
    settings = options.darkness
    if settings and part.has_stops:
        recording = count_and_inspect(replace(part, roles=()))
        with suppress(NotApplicable):
            if not why_no_darkness_test(settings, recording.has_times, recording.has_positions):
                evening = evening_stops(part.rows, settings)
                found = replace(found, darkness=veil_of_darkness(evening, counts.reference))
    return found


def _reference(counts: pd.DataFrame, subsample: Subsample, reference: str) -> str:
    if counts.empty:
        raise NotApplicable("No stop is recorded as belonging to this subsample.")
    if subsample.kind == "probable_cause" and not counts["searches"].sum():
        raise NotApplicable('No search has its basis recorded as "probable cause".')
    if subsample.kind == "placebo":
        return str(counts.groupby("group")["stops"].sum().idxmax())
    if not counts.loc[counts["group"] == reference, "stops"].sum():
        raise NotApplicable(f'This subsample has no stop of the reference group, "{reference}".')
    return reference
