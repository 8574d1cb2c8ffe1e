import numpy as np
import pandas as pd
import pytest

from discrim_assets.mortgage_credit.models.decomposition import Decomposition
from discrim_assets.mortgage_credit.models.metrics import Scorecard
from discrim_assets.mortgage_credit.paper.exhibits.yardsticks import published_table
from discrim_assets.platform.errors import NotApplicable
from tests.studies import build_study

BOSTON = """
method = "mortgage_credit"
[data]
layout = "loans"
path = '{path}'
categories = ["chist", "mhist"]
[columns]
outcome = "deny"
group = "afam"
features = ["pirat", "hirat", "lvrat", "chist", "mhist", "phist", "unemp", "selfemp", "insurance",
            "condomin", "single", "hschool"]
[options]
refit_draws = 2
split_repeats = 3
forest.trees = 10
boosting.trees = 10
bootstrap_draws = 50
"""
BONDORA = """
method = "mortgage_credit"
[data]
layout = "loans"
path = '{path}'
filter = "period >= 38 and period < 44"  # later loans have had little time to default
categories = ["term_months", "n_liabilities"]
[columns]
outcome = "default"
group = "sex"
rate = "interest_rate"
period = "period"
features = ["age", "amount", "term_months", "log_income", "log_liabilities", "debt_to_income", "new_customer",
            "n_previous_loans", "n_liabilities", "rating", "verification", "education", "employment_length",
            "home_code", "purpose"]
[options]
bootstrap_draws = 100
refit_draws = 0
split_repeats = 3
forest.trees = 10
forest.min_leaf = 40
boosting.trees = 20
[options.equilibrium]
loss_given_default = 0.3
lifetime_multiplier = 1
funding_spread = 18
lowest_spread = -18
highest_spread = 22
borrowers = 500
"""


@pytest.mark.slow
def test_boston_runs_and_says_why_there_is_no_equilibrium(shared_data, tmp_path):
    text = BOSTON.format(path=shared_data / "mortgage_credit" / "boston_hmda.csv")
    built = build_study(tmp_path, text, "findings")
    rates = built.estimates.query("estimand == 'outcome_rate' and subsample == 'all'").dropna(subset="group")
    assert sorted(rates["estimate"]) == pytest.approx([189 / 2041, 96 / 339])
    assert built.estimate("auc", model="logit")["lower"] > 0.7
    assert "too large" in built.estimate("auc", model="random_forest")["caveat"]
    assert "[columns] rate" in str(built.load("exhibits/table_7"))
    assert "[columns] rate" in built.load("findings")[-1].text


@pytest.mark.slow
def test_bondora_runs_to_a_full_report(shared_data, tmp_path):
    built = build_study(tmp_path, BONDORA.format(path=shared_data / "mortgage_credit" / "bondora_loans.csv"))
    for exhibit in (
        "table_3",
        "table_4",
        "figure_4",
        "table_5",
        "table_6",
        "table_7",
        "table_ia5",
        "out_of_time",
        "modes",
    ):
        assert not isinstance(built.load(f"exhibits/{exhibit}"), NotApplicable), exhibit
    for model in ("logit", "nonlinear_logit", "random_forest", "boosted_trees"):
        assert built.estimate("auc", model=model)["lower"] > 0.6
    assert (
        0.5
        < built.estimate("acceptance_rate", model="nonlinear_logit_with_rate", group="female")["estimate"]
        <= 1
    )


@pytest.mark.slow
def test_a_shuffled_outcome_is_at_chance_and_its_decomposition_meaningless(shared_data, tmp_path):
    loans = pd.read_csv(shared_data / "mortgage_credit" / "bondora_loans.csv")
    loans.assign(default=np.random.default_rng(0).permutation(loans["default"])).to_csv(
        tmp_path / "shuffled.csv", index=False
    )
    text = BONDORA.format(path="shuffled.csv")
    build_study(tmp_path, text, "estimates")
    built = build_study(tmp_path, text, "decomposition/estimates")
    estimates = built.estimates
    assert estimates.query("estimand == 'auc'")["estimate"].between(0.47, 0.53).all()
    shares = estimates[estimates["estimand"].isin(["gain_share", "flexibility_share", "triangulation_share"])]
    assert (
        len(shares) == 28
        and shares["estimate"].isna().all()
        and shares["caveat"].str.contains("meaningless").all()
    )
    assert "chance" in built.estimate("winner_share", model="random_forest", group="female")["caveat"]


def test_figures_shown_as_the_authors_are_those_in_their_scripts(shared_data):
    typed = pd.read_csv(shared_data / "mortgage_credit" / "published_final_performance_from_code.csv")
    typed = typed[typed["source"].str.startswith("authors code")].set_index(
        ["model", "race_inputs", "metric"]
    )["value"]
    models = {
        "Nonlinear logit": ("Nonlinear Logit", "none"),
        "Nonlinear logit, fitted by group": ("Nonlinear Logit", "separate fit per group"),
        "Logit, fitted by group": ("Logit", "separate fit per group"),
    }
    metrics = {"auc": "roc_auc", "average_precision": "precision_recall_area", "brier": "brier"}
    shown = published_table(Decomposition(Scorecard((), np.empty((1, 0, 4)), 0, 0.5), "", "", {})).data
    assert len(shown) == 9
    for row in shown.itertuples():
        source = typed[(*models[row.model], metrics[row.metric])]
        assert row.authors == round(source, 6 if row.metric == "brier" else 4)
