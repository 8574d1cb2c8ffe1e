"""The paper's exhibits under its own numbers, then those that go beyond it."""

import pandas as pd

from discrim_assets.mortgage_credit.assets import assets
from discrim_assets.mortgage_credit.data.sample import Sample
from discrim_assets.mortgage_credit.data.selection import Market, minority_groups, plotted_groups
from discrim_assets.mortgage_credit.exhibits import accuracy, description, groups, prices, surfaces, winners
from discrim_assets.mortgage_credit.models.decomposition import Decomposition
from discrim_assets.mortgage_credit.models.fairness import Fairness
from discrim_assets.mortgage_credit.models.fitting import Fitted
from discrim_assets.mortgage_credit.models.market import Offers, Outcomes
from discrim_assets.mortgage_credit.models.metrics import Scorecard
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.pricing import CurvePrices, ResidualSpreads
from discrim_assets.mortgage_credit.models.refits import GroupPrediction, Refits
from discrim_assets.mortgage_credit.models.screening import Screening, key_features
from discrim_assets.mortgage_credit.models.support import decline
from discrim_assets.mortgage_credit.results.variants import Variant
from discrim_assets.mortgage_credit.study import (
    COMPARISON,
    FEATURES,
    PAPER,
    PAPER_LAYOUTS,
    UNTABULATED,
    Dials,
    MortgageStudy,
    model,
    other_mode,
)
from discrim_assets.platform import needs
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, Table
from discrim_assets.platform.phrases import listed
from discrim_assets.platform.raw import Simulation, simulation_dials

_COLUMNS = needs.some_subsample(
    lambda own: own.kind not in UNTABULATED, "The study has no subsample to compare."
)
_OUT_OF_TIME = needs.some_subsample(
    lambda own: own.kind == "out_of_time",
    "This needs two fitted models, [columns] period, a random main split and [options] robustness.",
)
_MARKET = needs.need(
    lambda study: study.layout in PAPER_LAYOUTS or study.options.market_filter,
    "The market is the whole sample, which Table 1 describes.",
)


@assets.exhibit("table_1", "Table 1")
def table_1(sample: Sample) -> Table:
    """The loans, by group."""
    return description.descriptive_table(sample)


@assets.exhibit("figure_3", "Figure 3")
def figure_3(predictions: Predictions, scorecard: Scorecard) -> Figure:
    """ROC and precision–recall curves on the test loans.

    Higher is better. The dotted lines are chance.
    """
    return accuracy.curve_figure(predictions, scorecard)


@assets.exhibit("table_3", "Table 3")
def table_3(scorecard: Scorecard, decomposition: Decomposition | None) -> Table:
    """Accuracy on the test loans.

    A lower Brier score is better; for the rest, higher is. The models see the same loans, so their
    differences are known more precisely than these intervals suggest: see Figure IA.6.
    """
    cards = dict.fromkeys(scorecard.models, scorecard)
    if decomposition is None:
        return accuracy.metric_table(cards, 100)
    cards |= dict.fromkeys(decomposition.scorecard.models, decomposition.scorecard)
    return accuracy.metric_table(cards, 100, decomposition.notes)


@assets.exhibit("table_4", "Table 4")
def table_4(group_prediction: GroupPrediction) -> Table:
    """How well the features predict the group.

    An AUC well above 0.5 means that a model blind to the group can partly infer it.
    """
    card = group_prediction.scorecard
    note = f"The outcome is belonging to: {listed(group_prediction.minorities)}."
    return accuracy.metric_table(dict.fromkeys(card.models, card), 10, (note,))


@assets.exhibit("figure_4", "Figure 4", needs=[*COMPARISON])
def figure_4(
    study: MortgageStudy,
    sample: Sample,
    screening: Screening,
    predictions: Predictions,
    logit: Fitted | None,
    nonlinear_logit: Fitted | None,
    random_forest: Fitted | None,
    boosted_trees: Fitted | None,
) -> Figure:
    """Predicted risk over two features, and where two groups' borrowers are.

    Lines join equal predicted risk, and are the same for both groups. Shading is each group's density.
    """
    fits = [
        fit
        for fit in (logit, nonlinear_logit, random_forest, boosted_trees)
        if fit and fit.name in predictions.pair
    ]
    named = study.options.key_features or (("fico", "income") if sample.loans.is_paper else None)
    minorities = minority_groups(sample, study.options.minority_groups)
    return surfaces.surface_figure(sample, fits, key_features(sample, screening, named)[::-1], minorities)


@assets.exhibit("figure_5", "Figure 5")
def figure_5(study: MortgageStudy, sample: Sample, predictions: Predictions, scorecard: Scorecard) -> Figure:
    """Change in predicted risk, by group.

    Borrowers left of zero are winners. Fitted models are shown for one split of the loans, and another
    split can move the curves.
    """
    return winners.change_figure(
        predictions, scorecard, predictions.pair, plotted_groups(sample), study.options.mode
    )


@assets.exhibit("table_5", "Table 5", inherit_caveats=False, needs=[_COLUMNS])
def table_5(study: MortgageStudy, sample: Sample, variant: dict[str, Variant | NotApplicable]) -> Table:
    """The comparison across samples and specifications.

    Each column is one split of the loans, so columns differ by the noise of fitting too. The estimates table
    has each column under its subsample's name.
    """
    ordered = {name: variant[name] for name, own in study.subsamples.items() if own.kind not in UNTABULATED}
    return winners.robustness_table(ordered, plotted_groups(sample))


@assets.exhibit("table_6", "Table 6")
def table_6(decomposition: Decomposition) -> Table:
    """Where the gain in accuracy comes from.

    With the group first, its two steps cap what triangulation could give, and technology is flexibility. Each
    ordering's shares add to 100, and any may be negative.
    """
    return winners.decomposition_table(decomposition)


@assets.exhibit("table_7", "Table 7")
def table_7(predictions: Predictions, outcomes: Outcomes) -> Table:
    """Acceptance and rates in equilibrium.

    Both models see the spread but not the group. Spreads are among accepted borrowers, whose mix changes with
    the model. Sampling noise alone makes a cross-group SD positive.
    """
    return prices.equilibrium_table(outcomes, predictions.pair)


@assets.exhibit("figure_ia2", "Figure IA.2", "appendix")
def figure_ia2(predictions: Predictions, random_forest: Fitted | None) -> Figure:
    """Calibration on the test loans.

    A calibrated model lies on the diagonal.
    """
    return accuracy.calibration_figure(predictions, random_forest)


@assets.exhibit("table_ia2", "Table IA.2", "appendix", needs=[_MARKET])
def table_ia2(sample: Sample, market: Market) -> Table:
    """The loans of the equilibrium's market, by group."""
    decline("The market is the whole sample, which Table 1 describes." if market.includes.all() else None)
    return description.descriptive_table(sample, market.includes)


@assets.exhibit("table_ia3", "Table IA.3", "appendix")
def table_ia3(residuals: ResidualSpreads) -> Table:
    """Variation in spreads that the features leave unexplained, in points.

    A smaller residual leaves less room for information that the lender had and the data lack.
    """
    return prices.residual_table(residuals)


@assets.exhibit("table_ia4", "Table IA.4", "appendix")
def table_ia4(outcomes: Outcomes) -> Table:
    """Where the equilibrium's changes come from.

    The total runs from the baseline without the group to the challenger with it. A share marked n/a is
    meaningless, because the total is not clearly different from zero.
    """
    return prices.equilibrium_decomposition_table(outcomes)


@assets.exhibit("figure_ia3", "Figure IA.3", "appendix", needs=[*COMPARISON, model("boosted_trees")])
def figure_ia3(
    study: MortgageStudy, sample: Sample, predictions: Predictions, scorecard: Scorecard
) -> Figure:
    """Change in predicted risk under boosted trees, by group.

    Borrowers left of zero are winners.
    """
    pairs = [pair for pair in predictions.pairs[1:] if pair[1] == "boosted_trees"]
    decline(None if pairs else "Boosted trees are not fitted as a second challenger.")
    return winners.change_figure(predictions, scorecard, pairs[0], plotted_groups(sample), study.options.mode)


@assets.exhibit("figure_ia4", "Figure IA.4", "appendix")
def figure_ia4(residuals: ResidualSpreads) -> Figure:
    """The distribution of spreads that the features leave unexplained."""
    return prices.residual_figure(residuals)


@assets.exhibit("figure_ia5", "Figure IA.5", "appendix")
def figure_ia5(sample: Sample, predictions: Predictions, offers: Offers) -> Figure:
    """Change in equilibrium rates, by group.

    Only borrowers accepted under both models are shown. Those left of zero pay less.
    """
    return prices.spread_change_figure(offers, predictions.pair, plotted_groups(sample))


@assets.exhibit("table_ia5", "Table IA.5", "appendix")
def table_ia5(study: MortgageStudy, curve: CurvePrices) -> Table:
    """Spreads in points if today's pricing curve were applied to each model's risks.

    The curve is fitted to observed spreads and the baseline's risks. It needs no model of lenders.
    """
    return prices.curve_table(curve, study.options.mode)


@assets.exhibit("figure_ia6", "Figure IA.6", "appendix")
def figure_ia6(predictions: Predictions, scorecard: Scorecard) -> Figure:
    """Bootstrap gains of the challenger.

    Test loans are resampled with the models held fixed. Right of the dotted line, the challenger is better.
    """
    return accuracy.bootstrap_figure(scorecard, predictions.pair)


@assets.exhibit("winners", section="beyond")
def winners_by_group(predictions: Predictions, estimates: pd.DataFrame) -> Table:
    """Winners, losers and the unchanged, by group.

    A winner's predicted risk falls and a loser's rises.
    """
    return winners.winners_table(predictions, estimates)


@assets.exhibit("accuracy_by_group", section="beyond")
def accuracy_by_group(fairness: Fairness) -> Table:
    """Accuracy and calibration within each group.

    Where the observed rate is below the predicted, the model overstates that group's risk.
    """
    return groups.group_table(fairness)


@assets.exhibit("roc_by_group", section="beyond")
def roc_by_group(sample: Sample, predictions: Predictions) -> Figure:
    """ROC curves within each group."""
    return groups.roc_figure(predictions, plotted_groups(sample))


@assets.exhibit("calibration_by_group", section="beyond")
def calibration_by_group(sample: Sample, predictions: Predictions) -> Figure:
    """Calibration within each group.

    Below the diagonal, the model overstates that group's risk.
    """
    return groups.group_calibration_figure(predictions, plotted_groups(sample))


@assets.exhibit("adverse_impact", section="beyond")
def adverse_impact(sample: Sample, predictions: Predictions, fairness: Fairness) -> Figure:
    """Adverse impact ratios across approval rates.

    Each model approves the test loans that it finds safest. Bands are 95% intervals. Four-fifths is a rule of
    thumb, and the ratio takes no account of differences in risk or of applicants who are not in the data.
    """
    return groups.adverse_impact_figure(fairness, predictions, plotted_groups(sample))


@assets.exhibit("out_of_time", section="beyond", inherit_caveats=False, needs=[_OUT_OF_TIME])
def out_of_time(
    study: MortgageStudy, estimates: pd.DataFrame, variant: dict[str, Variant | NotApplicable]
) -> Table:
    """The comparison when models are tested on later loans than they were trained on.

    Recent loans have had less time to go bad unless the outcome has a fixed horizon.
    """
    if isinstance(later := variant["out_of_time"], NotApplicable):
        raise later
    return winners.out_of_time_table(estimates, later)


@assets.exhibit("refit_bootstrap", section="diagnostics")
def refit_spread(refits: Refits) -> Table:
    """How results vary when both models are refitted on resampled training loans.

    Intervals from one split hold the models fixed, and so leave this variation out. Repeated loans make a
    refit somewhat less accurate than the original.
    """
    return winners.refit_table(refits)


@assets.exhibit("brier_decomposition", section="diagnostics")
def brier_decomposition(predictions: Predictions, random_forest: Fitted | None) -> Table:
    """The Brier score as reliability, less resolution, plus uncertainty.

    Low reliability and high resolution are good. Classes of a few loans inflate both, so without millions of
    test loans read the second panel.
    """
    return accuracy.brier_table(predictions, random_forest)


@assets.exhibit("coefficients", section="diagnostics", needs=[FEATURES])
def coefficients(logit: Fitted | None, nonlinear_logit: Fitted | None) -> Table:
    """The baseline logit's coefficients."""
    if (fit := nonlinear_logit or logit) is None:
        raise NotApplicable("No logit is fitted.")
    return description.coefficient_table(fit)


@assets.exhibit("modes", section="diagnostics")
def modes(
    study: MortgageStudy,
    predictions: Predictions,
    decomposition: Decomposition | None,
    curve: CurvePrices | None,
    outcomes: Outcomes | None,
    other_outcomes: Outcomes | None,
) -> Table:
    """Results as corrected, and as the paper computes them."""
    solved = {study.options.mode: outcomes, other_mode(study.options): other_outcomes}
    markets = {mode: market for mode, market in solved.items() if market}
    return prices.modes_table(predictions, decomposition, curve, markets)


@assets.exhibit("published", section="diagnostics", needs=[PAPER])
def published(decomposition: Decomposition) -> Table:
    """The authors' results on their proprietary loans, beside this study's.

    The source is make_tables_draft_01142020.do in the replication package. Their test default rate is 0.74%.
    The two columns are comparable only if this study reads those same loans.
    """
    return description.published_table(decomposition.scorecard)


@assets.exhibit("truth", section="diagnostics")
def truth(
    study: MortgageStudy, simulation: Simulation, scorecard: Scorecard, baseline_with_rate: Fitted | None
) -> Table:
    """What the simulator set, beside what the models find.

    Hidden risk inflates the fitted effect of the spread, and interactions that a logit omits deflate it.
    """
    dials = simulation_dials(study, Dials)
    settings = {name: getattr(dials, name) for name in ("flexibility", "triangulation", "pricing_bias")}
    return description.truth_table(
        simulation.truth, settings, scorecard, [baseline_with_rate] if baseline_with_rate else []
    )
