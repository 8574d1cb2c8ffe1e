"""What the fitted models imply: estimates, decompositions, the equilibrium, subsamples and findings."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.assets import assets
from discrim_assets.mortgage_credit.data.sample import Sample
from discrim_assets.mortgage_credit.data.selection import Market, among, will_fit
from discrim_assets.mortgage_credit.models.candidates import Candidates, fit_candidates
from discrim_assets.mortgage_credit.models.choices import Choices
from discrim_assets.mortgage_credit.models.decomposition import Decomposition, decompose
from discrim_assets.mortgage_credit.models.drivers import gaps_by_feature
from discrim_assets.mortgage_credit.models.fairness import Fairness, assess_groups
from discrim_assets.mortgage_credit.models.fitting import Fitted
from discrim_assets.mortgage_credit.models.market import Offers, Outcomes, make_offers, summarise_offers
from discrim_assets.mortgage_credit.models.metrics import Scorecard
from discrim_assets.mortgage_credit.models.predictions import (
    Predictions,
    comparison_caveats,
    evaluate,
    existing_scores,
    gather,
    lenders_cutoffs,
)
from discrim_assets.mortgage_credit.models.pricing import (
    CurvePrices,
    ResidualSpreads,
    price_by_curve,
    residual_spreads,
)
from discrim_assets.mortgage_credit.models.refits import (
    GroupPrediction,
    Refits,
    refit_bootstrap,
    score_group_models,
)
from discrim_assets.mortgage_credit.models.repeated import RepeatedFits, repeat_comparison
from discrim_assets.mortgage_credit.models.screening import Screening
from discrim_assets.mortgage_credit.models.search import Search, run_search, score_sheet
from discrim_assets.mortgage_credit.models.support import (
    decline,
    why_no_equilibrium,
    why_no_rate,
)
from discrim_assets.mortgage_credit.paper.choices import CHOICES, choices_of, other_mode
from discrim_assets.mortgage_credit.results import estimates as rows
from discrim_assets.mortgage_credit.results import findings as sentences
from discrim_assets.mortgage_credit.results.variants import Variant, compare_in_subsample
from discrim_assets.mortgage_credit.study import (
    COMPARISON,
    FEATURES,
    PAPER_LAYOUTS,
    RATES,
    SEARCH,
    MortgageStudy,
)
from discrim_assets.platform import needs
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.reading import Records
from discrim_assets.platform.studies.selection import Selection, select_subsample
from discrim_assets.platform.studies.subsample import Subsample

_MANY_SPLITS = needs.need(
    lambda study: not choices_of(study).rests_on_one_split,
    "As in the paper, published mode rests on one split.",
)
_REFIT_DRAWS = needs.need(
    lambda study: study.options.refit_draws > 1,
    "Set [options] refit_draws, such as to the paper's 100, to refit on resampled loans.",
)


@assets.bulk("predictions")
def predictions(
    study: MortgageStudy,
    sample: Sample,
    screening: Screening,
    logit: Fitted | NotApplicable,
    nonlinear_logit: Fitted | NotApplicable,
    random_forest: Fitted | NotApplicable,
    boosted_trees: Fitted | NotApplicable,
) -> Predictions:
    """Each loan's risk under every blind model and existing score."""
    made = {
        "logit": logit,
        "nonlinear_logit": nonlinear_logit,
        "random_forest": random_forest,
        "boosted_trees": boosted_trees,
    }
    fits = []
    for kind in study.options.models if will_fit(sample.loans, study.options) else ():
        if isinstance(fit := made[kind], NotApplicable):
            raise InputError(f"{fit} Otherwise leave {kind} out of [options] models.")
        fits.append(fit)
    scores, ranks_only = existing_scores(sample, study.options.higher_is_safer)
    gathered = gather(sample.load(), sample.groups, fits, scores, ranks_only, screening.group_leaks)
    return gathered.approving(lenders_cutoffs(sample, study.options), study.options.approval_rate)


@assets.model("scorecard")
def scorecard(study: MortgageStudy, predictions: Predictions) -> Scorecard:
    """Accuracy on the test loans, and on each resample of them."""
    return evaluate(predictions, study.options)


@assets.model("repeated_fits", needs=[*COMPARISON, _MANY_SPLITS])
def repeated(study: MortgageStudy, sample: Sample, predictions: Predictions) -> RepeatedFits:
    """Accuracy, winners and approvals when the baseline and the challenger are refitted on many splits."""
    return repeat_comparison(sample, predictions, study.options)


@assets.bulk("alternatives/candidates", needs=[SEARCH, FEATURES])
def candidates(study: MortgageStudy, sample: Sample, predictions: Predictions) -> Candidates:
    """Each loan's risk under models that might be fairer: simpler, on fewer features, or penalised."""
    return fit_candidates(sample.load_inputs(), sample.loans.features, predictions, study.options)


@assets.table("alternatives/search")
def search(study: MortgageStudy, candidates: Candidates, predictions: Predictions) -> Search:
    """One row per candidate: its accuracy and adverse impact ratio, on loans that did not choose it."""
    return run_search(candidates, predictions, study.options)


@assets.bulk("private/alternative_scores")
def alternative_scores(sample: Sample, candidates: Candidates) -> pd.DataFrame:
    """One row per loan, with its risk under every candidate.

    It is about people, so it is in no report. `discrim export alternative_scores` writes it out.
    """
    identifiers = sample.loans.rows.frame([name for name in ("source_row", "loan") if sample.has(name)])
    return score_sheet(candidates, identifiers)


@assets.estimates()
def estimates(
    study: MortgageStudy,
    predictions: Predictions,
    scorecard: Scorecard,
    repeated: RepeatedFits | None,
    search: Search | None,
    choices: Choices,
) -> pd.DataFrame:
    """The headline: each model's accuracy and adverse impact, and who gains or loses by the change."""
    return rows.comparison_rows(predictions, scorecard, study.options, repeated, choices, search)


@assets.model("decomposition/gains")
def decomposition(
    study: MortgageStudy,
    predictions: Predictions,
    logit_with_group: Fitted | None,
    baseline_with_group: Fitted,
    challenger_with_group: Fitted,
    logit_by_group: Fitted | None,
    baseline_by_group: Fitted,
) -> Decomposition:
    """Accuracy with and without the group, which splits the gain into flexibility and triangulation."""
    aware = (logit_with_group, baseline_with_group, challenger_with_group, logit_by_group, baseline_by_group)
    return decompose(predictions, [fit for fit in aware if fit], study.options)


@assets.estimates("decomposition/estimates")
def decomposition_estimates(choices: Choices, decomposition: Decomposition) -> pd.DataFrame:
    """The shares of the gain due to flexibility and to triangulation."""
    return rows.decomposition_rows(decomposition, choices)


@assets.model("group_prediction/scorecard")
def group_prediction(
    study: MortgageStudy,
    sample: Sample,
    logit_for_group: Fitted | None,
    baseline_for_group: Fitted,
    challenger_for_group: Fitted,
) -> GroupPrediction:
    """How well the features reveal minority status."""
    fits = [fit for fit in (logit_for_group, baseline_for_group, challenger_for_group) if fit]
    return score_group_models(sample, fits, study.options)


@assets.estimates("group_prediction/estimates")
def group_prediction_estimates(group_prediction: GroupPrediction) -> pd.DataFrame:
    """Each model's accuracy at predicting minority status."""
    return rows.group_prediction_rows(group_prediction.scorecard, group_prediction.model_caveats)


@assets.table("fairness/by_group")
def fairness(study: MortgageStudy, predictions: Predictions) -> Fairness:
    """AUC, calibration and adverse impact ratios, by model and group."""
    return assess_groups(predictions, study.options)


@assets.estimates("fairness/estimates")
def fairness_estimates(study: MortgageStudy, fairness: Fairness, predictions: Predictions) -> pd.DataFrame:
    """AUC, calibration gaps and adverse impact ratios, by model and group."""
    decline("Every group has too few test loans." if fairness.auc.empty else None)
    found = rows.fairness_rows(fairness, predictions)
    return rows.without_small_groups(found, study.options, predictions.groups.reference)


@assets.table("fairness/by_feature", needs=[FEATURES])
def drivers(study: MortgageStudy, sample: Sample, predictions: Predictions) -> pd.DataFrame:
    """One row per model, group and feature: its part of the group's approval rate less the reference's."""
    return gaps_by_feature(sample, predictions, study.options)


@assets.model("refit_bootstrap", needs=[*COMPARISON, _REFIT_DRAWS])
def refits(study: MortgageStudy, sample: Sample, predictions: Predictions) -> Refits:
    """Gains and winner shares when both models are refitted on resampled training loans."""
    return refit_bootstrap(sample, predictions.pair, study.options)


@assets.model("equilibrium/offers")
def offers(
    study: MortgageStudy,
    sample: Sample,
    market: Market,
    predictions: Predictions,
    scorecard: Scorecard,
    baseline_with_rate: Fitted,
    challenger_with_rate: Fitted,
    baseline_with_both: Fitted,
    challenger_with_both: Fitted,
    choices: Choices,
) -> Offers:
    """Each borrower's break-even spread, or rejection, under each model."""
    decline(why_no_equilibrium(sample, study.options))
    fits = (baseline_with_rate, challenger_with_rate, baseline_with_both, challenger_with_both)
    made = make_offers(sample, market, fits, study.options, choices)
    caveats = (*made.caveats, *comparison_caveats(predictions, scorecard, predictions.pair))
    caveats += () if choices.rests_on_one_split else (rows.ONE_SPLIT,)
    return replace(made, caveats=tuple(dict.fromkeys(caveats)))


@assets.model("equilibrium/outcomes")
def outcomes(study: MortgageStudy, offers: Offers) -> Outcomes:
    """Acceptance and spreads by group, and on each resample of the borrowers."""
    options = study.options
    return summarise_offers(offers, options.bootstrap_draws, options.seed, options.smallest_cell)


@assets.model("equilibrium/other_mode")
def other_outcomes(
    study: MortgageStudy,
    sample: Sample,
    market: Market,
    outcomes: Outcomes,
    baseline_with_rate: Fitted,
    challenger_with_rate: Fitted,
) -> Outcomes:
    """The study's equilibrium again, for the borrowers whom the other mode prices."""
    options = study.options
    fits = (baseline_with_rate, challenger_with_rate)
    offers = make_offers(sample, market, fits, options, CHOICES[other_mode(options)])
    return summarise_offers(offers, 0, options.seed, options.smallest_cell)


@assets.estimates("equilibrium/estimates")
def equilibrium_estimates(study: MortgageStudy, sample: Sample, outcomes: Outcomes) -> pd.DataFrame:
    """Acceptance, spreads and their disparity in equilibrium, with the changes and their decomposition."""
    reference = sample.groups.reference
    return rows.without_small_groups(rows.equilibrium_rows(outcomes, reference), study.options, reference)


@assets.table("pricing/residuals", needs=[FEATURES, RATES])
def residuals(study: MortgageStudy, sample: Sample, market: Market) -> ResidualSpreads:
    """The part of observed spreads that the features leave unexplained."""
    decline(why_no_rate(sample))
    return residual_spreads(sample, market, study.options.min_level)


@assets.table("pricing/curve", needs=[RATES])
def curve(sample: Sample, predictions: Predictions, market: Market, choices: Choices) -> CurvePrices:
    """The spreads that today's pricing curve would give each model's risks."""
    decline(why_no_rate(sample))
    return price_by_curve(sample, predictions, market, choices)


@assets.table("pricing/other_mode", needs=[RATES])
def other_curve(
    study: MortgageStudy, sample: Sample, predictions: Predictions, market: Market
) -> CurvePrices:
    """The pricing curve again, as the other mode applies it."""
    decline(why_no_rate(sample))
    return price_by_curve(sample, predictions, market, CHOICES[other_mode(study.options)])


@assets.findings()
def findings(
    study: MortgageStudy,
    sample: Sample,
    predictions: Predictions,
    estimates: pd.DataFrame,
    repeated: RepeatedFits | None,
    decomposition: Decomposition | None,
    outcomes: Outcomes | NotApplicable,
    drivers: pd.DataFrame | None,
    search: Search | NotApplicable,
    choices: Choices,
) -> tuple[Finding, ...]:
    """The results in sentences."""
    return sentences.write_findings(
        predictions,
        estimates,
        repeated,
        decomposition,
        outcomes,
        drivers,
        search,
        study.options,
        sample.loans.is_decision,
        choices,
    )


@assets.bulk("subsamples/rows", needs=[needs.FILTER])
def chosen(study: MortgageStudy, subsample: Subsample, sample: Sample, records: Records | None) -> Selection:
    """The loans that a subsample's filter keeps."""
    own_columns = None if study.layout in PAPER_LAYOUTS else records
    return select_subsample(subsample, sample.loans.rows, own_columns, study.read_options)


@assets.model("subsamples/comparison")
def variant(
    study: MortgageStudy,
    subsample: Subsample,
    sample: Sample,
    chosen: Selection | None,
    screening: Screening,
    predictions: Predictions,
    interaction_logit: Fitted | NotApplicable,
    baseline_with_rate: Fitted | NotApplicable,
    challenger_with_rate: Fitted | NotApplicable,
    repeated: RepeatedFits | None,
    choices: Choices,
) -> Variant:
    """The comparison in one subsample or variant, refitted where its loans or features differ."""
    kept = among(sample, chosen.rows) if chosen else np.ones(len(sample.part), dtype=bool)
    swapped = {
        "baseline": [],
        "with_rate": [baseline_with_rate, challenger_with_rate],
        "interaction_logit": [interaction_logit],
    }
    return compare_in_subsample(
        subsample, sample, predictions, kept, screening, swapped, study.options, choices, repeated
    )


@assets.estimates("subsamples/estimates")
def subsample_estimates(subsample: Subsample, variant: Variant) -> pd.DataFrame:
    """The headline in one subsample."""
    return variant.estimates
