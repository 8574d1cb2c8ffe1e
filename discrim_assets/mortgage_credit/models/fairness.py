"""Beyond the paper: accuracy and calibration within each group, and adverse impact at any approval rate."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import FEWEST_OUTCOMES, fewest_shown
from discrim_assets.mortgage_credit.models.approvals import Rule, ratio_estimate
from discrim_assets.mortgage_credit.models.influence import Measure, Panel
from discrim_assets.mortgage_credit.models.measures import impact_measures
from discrim_assets.mortgage_credit.models.metrics import score_models
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.stats.estimate import MEASURES, NO_ESTIMATE, Estimate

APPROVAL_RATES = tuple(percent / 100 for percent in range(5, 100, 5))
_COLUMNS = ["model", "group", "n", *MEASURES]


@dataclass(frozen=True)
class Fairness:
    """On test loans. `calibration` is the observed rate less the mean predicted risk.

    `adverse_impact` and `impact_change` have a row for each `approval_rate`. `standardised` is the reference
    group's mean risk less the group's, in standard deviations.
    """

    auc: pd.DataFrame
    calibration: pd.DataFrame
    adverse_impact: pd.DataFrame
    impact_change: pd.DataFrame = field(default_factory=pd.DataFrame)
    standardised: pd.DataFrame = field(default_factory=pd.DataFrame)


def _impact_estimate(estimand: str, measure: Measure) -> Estimate:
    if estimand == "adverse_impact_ratio":
        return ratio_estimate(measure)
    if estimand == "adverse_impact_change":
        return measure.estimate()
    share = measure.estimate()
    return Estimate(share.estimate, share.std_error, *np.clip([share.lower, share.upper], 0, 1))


def adverse_impact(predictions: Predictions, rules: Mapping[str, Rule]) -> pd.DataFrame:
    """Each group's approval rate and ratio under each model, and each challenger's change in the ratio."""
    panel = predictions.test_panel
    approvals = {model: rules[model].apply(risk) for model, risk in predictions.test_risks.items()}
    sizes = {group: int(panel.members(group).sum()) for group in predictions.groups.all}
    baselines = {challenger: baseline for baseline, challenger in predictions.pairs}
    measures = impact_measures(panel, approvals, predictions.pairs, predictions.groups)
    return pd.DataFrame(
        {"estimand": estimand, "model": model, "group": group, "n": sizes[str(group)]}
        | {"baseline": baselines[model] if estimand == "adverse_impact_change" else None}
        | _impact_estimate(estimand, measure).measures()
        for (estimand, model, group), measure in measures
    )


def _curves(predictions: Predictions, shown: list[str]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The ratios and their changes at every approval rate, for the groups that may be `shown`."""
    curves = pd.concat(
        adverse_impact(predictions, dict.fromkeys(predictions.risks, Rule(rate))).assign(approval_rate=rate)
        for rate in APPROVAL_RATES
    )
    curves = curves[curves["group"].isin(shown) & (predictions.groups.reference in shown)]
    columns = ["model", "group", "approval_rate", "n", *MEASURES]
    ratios = curves.loc[curves["estimand"] == "adverse_impact_ratio", columns]
    changes = curves.loc[curves["estimand"] == "adverse_impact_change", ["baseline", *columns]]
    return ratios.reset_index(drop=True), changes.reset_index(drop=True)


def standardised_gap(panel: Panel, risk: np.ndarray, reference: str, group: str) -> Estimate:
    """The reference group's mean less the group's, over their pooled standard deviation."""
    members = [panel.members(reference), panel.members(group)]
    first, second = (panel.mean(risk, is_member) for is_member in members)
    deviations = risk - np.where(members[0], first.value, second.value)
    variance = panel.mean(deviations**2, members[0] | members[1])
    if not variance.value > 0:
        return NO_ESTIMATE
    deviation = np.sqrt(variance.value)
    gap = first.minus(second)
    # Padding is for shares, and a score may be in any units.
    spread = Measure(deviation, variance.influence / (2 * deviation))
    return Measure(gap.value, gap.influence).over(spread).estimate()


def _calibration_gap(panel: Panel, risk: np.ndarray, is_member: np.ndarray) -> Estimate:
    """Takes the larger of the observed and predicted variances, so that no defaults is not certainty."""
    error = panel.mean(panel.outcome - risk, is_member)
    predicted = np.mean((risk * (1 - risk))[is_member]) / is_member.sum()
    return Estimate.student(error.value, np.sqrt(max(error.variance, predicted)))


def _areas(predictions: Predictions, group: str, options: MortgageOptions) -> dict[str, Estimate]:
    rows = predictions.is_test & (predictions.loans["group"] == group).to_numpy()
    panel = Panel(predictions.loans[rows])
    own = {name: risk[rows] for name, risk in predictions.risks.items()}
    if min(panel.outcome.sum(), (~panel.outcome).sum()) < FEWEST_OUTCOMES:
        return dict.fromkeys(own, NO_ESTIMATE)
    card = score_models(panel.outcome, own, options.bootstrap_draws, options.seed, own, panel.loan)
    return {model: card.level(model, "auc") for model in own}


def assess_groups(predictions: Predictions, options: MortgageOptions) -> Fairness:
    """Every model and score, in each group with enough test loans to show."""
    panel = predictions.test_panel
    risks = predictions.test_risks
    groups = predictions.groups
    shown = [group for group in groups.all if panel.members(group).sum() >= fewest_shown(groups)]
    areas = []
    gaps = []
    standardised = []
    for group in shown:
        is_member = panel.members(group)
        for model, area in _areas(predictions, group, options).items():
            risk = risks[model]
            place = {"model": model, "group": group, "n": int(is_member.sum())}
            areas.append(place | area.measures())
            if model not in predictions.ranks_only:
                rates = {"observed": panel.outcome[is_member].mean(), "predicted": risk[is_member].mean()}
                gaps.append(place | rates | _calibration_gap(panel, risk, is_member).measures())
            if group != groups.reference and groups.reference in shown:
                standardised.append(place | standardised_gap(panel, risk, groups.reference, group).measures())
    return Fairness(
        pd.DataFrame(areas, columns=_COLUMNS),
        pd.DataFrame(gaps, columns=[*_COLUMNS, "observed", "predicted"]),
        *_curves(predictions, shown),
        pd.DataFrame(standardised, columns=_COLUMNS),
    )
