"""What the choice of mode changes."""

from collections.abc import Iterator

import pandas as pd

from discrim_assets.mortgage_credit.estimands import DISPARITIES
from discrim_assets.mortgage_credit.exhibits.cells import group_label
from discrim_assets.mortgage_credit.models.choices import Choices
from discrim_assets.mortgage_credit.models.decomposition import Decomposition
from discrim_assets.mortgage_credit.models.market import MEASURES, Outcomes
from discrim_assets.mortgage_credit.models.predictions import Predictions, changes, winner_shares
from discrim_assets.mortgage_credit.models.pricing import CurvePrices
from discrim_assets.mortgage_credit.paper.choices import CHOICES, other_mode
from discrim_assets.mortgage_credit.study import MortgageStudy
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table

_WINNERS = "Winner share (published: training loans count, and a risk of zero is no win)"
_TRIANGULATION = "Triangulation share (published: fits by group count even if they do worse)"
_EQUILIBRIUM = "Change in equilibrium (published: training loans are priced too)"
_CURVE = "Challenger's mean spread on the pricing curve (published: all loans, no upper bound, no logarithm)"


def _results(
    choices: Choices,
    predictions: Predictions,
    decomposition: Decomposition | None,
    outcomes: Outcomes | None,
    curve: CurvePrices | None,
) -> Iterator[tuple[str, str, float]]:
    """Each result's panel, label and value."""
    winners = winner_shares(changes(predictions, predictions.pair, choices), predictions.groups)
    for group, winning in winners.items():
        yield _WINNERS, group_label(group), winning
    if decomposition:
        share = decomposition.share(decomposition.triangulation("auc", choices), "auc")
        yield _TRIANGULATION, "ROC AUC", share.estimate
    if outcomes:
        for measure, label in (MEASURES | DISPARITIES).items():
            yield _EQUILIBRIUM, label, outcomes.change(measure)[0]
    if curve:
        for row in curve.prices[curve.prices["model"] == predictions.pair[1]].to_dict("records"):
            yield _CURVE, group_label(row["group"]), row["mean_spread"]


@exhibit("modes", section="diagnostics")
def modes_table(
    study: MortgageStudy,
    predictions: Predictions,
    decomposition: Decomposition | None,
    curve: CurvePrices | None,
    other_curve: CurvePrices | None,
    outcomes: Outcomes | None,
    other_outcomes: Outcomes | None,
) -> Table:
    """Results as corrected, and as the paper computes them."""
    if predictions.pair[0] in predictions.scores:
        raise NotApplicable("The modes do not differ when existing scores are compared.")
    priced = {study.options.mode: (outcomes, curve), other_mode(study.options): (other_outcomes, other_curve)}
    rows: dict[tuple[str, str], dict[str, object]] = {}
    for mode, choices in CHOICES.items():
        for panel, quantity, value in _results(choices, predictions, decomposition, *priced[mode]):
            rows.setdefault((panel, quantity), {"panel": panel, "quantity": quantity})[mode] = value
    order = [_WINNERS, _TRIANGULATION, _EQUILIBRIUM, _CURVE]
    data = pd.DataFrame(list(rows.values()), columns=["panel", "quantity", *CHOICES])
    data = data.sort_values("panel", key=lambda panels: panels.map(order.index), kind="stable")
    return Table(data, dict.fromkeys(CHOICES, ".4f"))
