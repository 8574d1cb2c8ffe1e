"""Published mode against what the authors' own programs print on the same simulated loans."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from discrim_assets.mortgage_credit.data.sample import TEST
from discrim_assets.mortgage_credit.models.metrics import score_models
from tests.studies import built_value

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("mortgage_authors")]
ASSETS = {
    "plain/logit": "logit",
    "plain/nonlinear_logit": "nonlinear_logit",
    "with_rate/nonlinear_logit": "with_rate/baseline",
    "with_group/logit": "with_group/logit",
    "with_group/nonlinear_logit": "with_group/baseline",
    "predicting_group/logit": "predicting_group/logit",
    "predicting_group/nonlinear_logit": "predicting_group/baseline",
}


@pytest.mark.parametrize("name", ASSETS)
def test_a_logit_predicts_and_scores_as_the_authors(authors, name):
    risk = built_value(authors / "loans.toml", f"models/{ASSETS[name]}").risk
    sample = built_value(authors / "loans.toml", "clean/sample")
    loans = sample.load()
    variant, model = name.split("/")
    # When predicting the group, one dummy has no finite estimate: their fit diverges, and ours has a prior.
    diverges = variant == "predicting_group"
    theirs = pd.read_csv(authors / "expected/test_predictions.csv.gz")
    assert_allclose(risk[theirs["v1"]], theirs[name], atol=0.0225 if diverges else 1e-8, rtol=0)

    outcome = loans["group"].isin(["Black", "White Hispanic"]) if diverges else loans["outcome"]
    is_test = sample.part == TEST
    card = score_models(outcome.to_numpy()[is_test], {model: risk[is_test]}, 0, 0)
    accuracy = pd.read_csv(authors / "expected/accuracy.csv", index_col=[0, 1]).loc[variant, model]
    ours = [card.draws(model, metric)[0] for metric in accuracy.index]
    assert_allclose(ours, accuracy, atol=4.5e-5 if diverges else 1e-8, rtol=0)


def test_the_equilibrium_equals_the_authors(authors):
    offers = built_value(authors / "loans.toml", "equilibrium/offers")
    theirs = pd.read_csv(authors / "expected/equilibrium_spreads.csv")
    baseline = next(iter(offers.spreads))
    assert_allclose(offers.spreads[baseline][theirs["v1"]], theirs["spread"], atol=1e-8, rtol=0)

    outcomes = built_value(authors / "loans.toml", "equilibrium/outcomes")
    table = pd.read_csv(authors / "expected/table_7_nonlinear_logit.csv", index_col=0)
    table["accepted_percent"] /= 100
    for group, row in table.drop("Cross-group SD").iterrows():
        measures = ("acceptance_rate", "mean_spread", "spread_sd")
        ours = [
            outcomes.draws(baseline, one, None if group == "Population" else group)[0] for one in measures
        ]
        assert_allclose(ours, row, atol=1e-8, rtol=0)
    ours = [outcomes.draws(baseline, f"{one}_cross_group_sd")[0] for one in ("acceptance", "spread")]
    assert_allclose(ours, table.loc["Cross-group SD"].dropna(), atol=1e-8, rtol=0)
