"""The threshold test again: on a subset, with placebo groups, under noise, or with other priors."""

from dataclasses import dataclass, field

import pandas as pd

from discrim_assets.platform.caveats import Caveat
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.reading import SourceTable
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample
from discrim_assets.police_stops.data.sample import Sample, count_cells
from discrim_assets.police_stops.data.threshold_cells import ThresholdCells, choose_cells
from discrim_assets.police_stops.models.rate_tests import RateTests, rate_tests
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
    """

    kind: str
    label: str
    settings: dict[str, object]
    rates: RateTests | None
    thresholds: Aggregates | None
    caveats: tuple[Caveat, ...] = ()
    left_out: tuple[str, ...] = ()
    declined: dict[str, str] = field(default_factory=dict)


def fit_model(
    cells: ThresholdCells,
    model: str,
    options: PoliceOptions,
    mode: Mode | None = None,
    prior_scale: float = 1.0,
) -> ThresholdFit:
    counts = cells.for_mode(mode or options.mode)
    return fit_threshold(
        counts, model, cells.reference, options.seed, options.sampler, prior_scale=prior_scale
    )


def check_model(options: PoliceOptions) -> str:
    return options.check_model or options.models[0]


def baseline_of(fit: ThresholdFit, seed: int) -> Baseline:
    noisy = {
        level: counts_with_threshold_noise(fit, level, seed + step) for step, level in enumerate(NOISE_LEVELS)
    }
    return Baseline(aggregates([fit]), noisy)


def refit(
    study: Study[PoliceOptions],
    subsample: Subsample,
    sample: Sample,
    source: SourceTable | None,
    whole: ThresholdCells,
    baseline: Baseline | None,
    is_withheld: bool,
) -> Refit:
    options = study.options
    settings = subsample.settings
    rates = None
    cells = whole
    if subsample.kind != "filter" and whole.obstacle:
        raise NotApplicable(whole.obstacle)
    if subsample.kind == "noise" and baseline:
        cells = ThresholdCells(baseline.noisy_cells[settings["sd"]], whole.reference, None)
    elif subsample.kind != "variants":
        counts = count_cells(subsample.select(sample.rows, source, study.read_options), settings)
        if subsample.kind != "filter":  # the same units as the main fit, so that only the subset differs
            counts = counts.merge(whole.cells[unit_columns(whole.cells)].drop_duplicates())
        reference = _reference(counts, subsample, whole.reference)
        rates = rate_tests(counts, reference, is_withheld)
        if subsample.kind != "placebo" and not whole.obstacle:  # never a group that the main fit lacks
            counts = counts[counts["group"].isin(whole.cells["group"])]
        cells = choose_cells(counts, reference, options.max_units)
    models = options.models if subsample.kind == "filter" else [settings.get("model") or check_model(options)]
    described = (subsample.kind, subsample.description, dict(settings))
    scale = settings.get("prior_scale", 1.0)
    try:
        thresholds = aggregates([fit_model(cells, model, options, prior_scale=scale) for model in models])
    except NotApplicable as reason:
        if subsample.kind != "filter":
            raise
        declined = {} if whole.obstacle else dict.fromkeys(models, f"Not fitted in this subsample. {reason}")
        return Refit(*described, rates, None, declined=declined)
    main_groups = set() if subsample.kind == "placebo" else set(whole.cells["group"])
    left_out = tuple(sorted(main_groups - set(cells.cells["group"])))
    return Refit(*described, rates, thresholds, thresholds.caveats, left_out)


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
