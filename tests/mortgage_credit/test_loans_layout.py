import json
from contextlib import nullcontext

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

from discrim_assets.mortgage_credit.data.sample import TEST
from discrim_assets.platform.errors import InputError, NotApplicable
from tests.forms import FORMS, write_form
from tests.mortgage_credit.loans import build, loan_book, study_text
from tests.studies import build_study

LOANS = loan_book()
SCORES = {"features": None, "columns": 'scores = ["old", "new"]'}


def warnings_of(folder, loans, **parts):
    return " ".join(build(folder, loans, "data_check", **parts).load("data_check").warnings)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_file_form_gives_the_same_loans(form, tmp_path):
    loans = LOANS[:300].drop(columns=["old", "new"])
    saved = write_form(loans, form, tmp_path)
    data = "\n".join(
        f"{key} = {json.dumps(value)}" for key, value in {"path": saved.pattern, **saved.options}.items()
    )
    built = build_study(tmp_path, study_text('rate = "apr"\nperiod = "made"', data=data), "clean/loans")
    rows = built.load("clean/loans").rows.frame()
    for ours, theirs in {"outcome": "bad", "group": "race", "features:region": "region"}.items():
        assert list(rows[ours]) == list(loans[theirs])
    spread = loans["apr"] - loans.groupby(loans["made"].dt.to_period("Q"))["apr"].transform("mean")
    np.testing.assert_allclose(
        rows[["features:debt", "spread"]], np.column_stack([loans["debt"], spread]), atol=1e-9
    )


@pytest.mark.slow
def test_existing_scores_are_compared_on_every_row_without_fitting(tmp_path):
    built = build(tmp_path, LOANS, None, **SCORES, more="[subsamples]\nnorth = \"region = 'north'\"")
    assert isinstance(built.load("models/logit"), NotApplicable)
    assert built.estimate("auc", model="new")["estimate"] == pytest.approx(
        roc_auc_score(LOANS["bad"], LOANS["new"])
    )
    wins = (LOANS["new"] < LOANS["old"]).groupby(LOANS["race"]).mean()
    assert built.estimate("winner_share", model="new", group="B")["estimate"] == pytest.approx(wins["B"])
    assert built.estimate("winner_gap", model="new", group="B")["estimate"] == pytest.approx(
        wins["A"] - wins["B"]
    )
    assert built.estimate("auc", "north", model="old")["n"] == (LOANS["region"] == "north").sum()
    approved = (LOANS["old"].rank() <= 0.8 * len(LOANS)).groupby(LOANS["race"]).mean()
    ratio = built.estimate("adverse_impact_ratio", model="old", group="B", approval_rate="80%")
    assert ratio["estimate"] == pytest.approx(
        approved["B"] / approved["A"], abs=0.01
    )  # ties are split differently


@pytest.mark.slow
def test_a_credit_score_needs_its_direction_and_is_compared_by_rank(tmp_path):
    columns = {"features": None, "columns": 'scores = ["score", "new"]'}
    with pytest.raises(InputError, match=r'backwards.*higher_is_safer = \["score"\]'):
        build(tmp_path, LOANS, **columns)
    built = build(tmp_path, LOANS, **columns, options='higher_is_safer = "score"')
    wins = LOANS["new"].rank() - 0.5 < (-LOANS["score"]).rank(method="min") - 1 - 0.005 * len(LOANS)
    assert built.estimate("winner_share", model="new", group=None)["estimate"] == pytest.approx(wins.mean())
    assert built.estimates.query("estimand == 'brier' and model == 'score'").empty


@pytest.mark.slow
def test_the_modes_count_different_loans(tmp_path):
    for mode in ("corrected", "published"):
        built = build(tmp_path, LOANS, options=f'mode = "{mode}"')
        predictions = built.load("predictions")
        old, new = (predictions.risks[name] for name in ("nonlinear_logit", "random_forest"))
        wins = (new < old)[predictions.is_test] if mode == "corrected" else (new < old) & (new > 0)
        row = built.estimate("winner_share", model="random_forest", group=None)
        assert (row["estimate"], row["n"]) == (pytest.approx(wins.mean()), len(wins))


@pytest.mark.slow
def test_the_files_own_split_is_followed(tmp_path):
    loans = LOANS.assign(part=np.where(np.arange(len(LOANS)) % 3, "Train", "TEST"))
    built = build(tmp_path, loans, columns='split = "part"')
    assert list(built.load("clean/sample").part == TEST) == list(loans["part"] == "TEST")
    assert "30% of its training loans" in built.load("models/random_forest").notes[0]


@pytest.mark.parametrize(
    "spell", [lambda d: d, lambda d: "Q" + d.dt.quarter.astype(str) + " " + d.dt.year.astype(str)]
)
def test_a_split_by_time_tests_on_the_latest_quarters(tmp_path, spell):
    parts = {"columns": 'period = "made"\nrate = "apr"', "options": 'split.by = "time"'}
    is_test = (
        build(tmp_path, LOANS.assign(made=spell(LOANS["made"])), "clean/sample", **parts)
        .load("clean/sample")
        .part
        == TEST
    )
    assert LOANS["made"][is_test].min() > LOANS["made"][~is_test].max()
    assert 0.2 < is_test.mean() < 0.4


def test_rates_and_ltv_may_be_fractions(tmp_path):
    built = build(
        tmp_path, LOANS.assign(apr=LOANS["apr"] / 100), "clean/loans", columns='rate = "apr"\nltv = "debt"'
    )
    np.testing.assert_allclose(
        built.load("clean/loans").rows.frame(["rate", "ltv"]), LOANS[["apr", "debt"]] * [1, 100]
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loans", "parts", "message"),
    [
        (LOANS.assign(bad=np.arange(1500) % 3), {}, r'"bad".*"2".*recode\.outcome'),
        (LOANS.assign(bad=False), {}, "0 loans with the outcome"),
        (LOANS[:30], {}, "at least 10 of each"),
        (LOANS.assign(race="A"), {}, "needs 2 groups"),
        (LOANS, {"features": '["score", "RACE"]'}, "which is the group"),
        (LOANS, {"features": '["score", "bad"]'}, "which is the outcome"),
        (LOANS, {"features": None}, "needs features"),
        (LOANS.assign(part="dev"), {"columns": 'split = "part"'}, '"dev".*not train, calibrate or test'),
        (LOANS, {"options": 'split.by = "time"'}, "two periods"),
        (LOANS, {"options": 'key_features = ["score", "region"]'}, "not a numeric feature"),
        (LOANS, {"options": 'minority_groups = ["D"]'}, "minority_groups"),
        (LOANS, {"options": "models = []"}, "models is empty"),
        (
            LOANS.assign(debt=LOANS["debt"] * (LOANS["bad"] & (LOANS["debt"] > 0.6)) // 0.5),
            {},
            "leak the outcome",
        ),
        (LOANS, {"options": 'known_beforehand = "dept"'}, 'not a feature.*"debt"'),
        (LOANS, {"options": "approval_rate = 0.5\ncutoff = 0.1"}, "not both"),
        (LOANS, {"options": "cutoff = 660"}, "outside the range"),
        (LOANS, {"options": "cutoff = {forest = 0.1}"}, "neither a score nor"),
        (LOANS, {"options": 'alternatives = true\nalternatives_to = "old"'}, "neither a score nor"),
        (LOANS, SCORES | {"options": "alternatives = true"}, "needs .columns. features"),
    ],
)
def test_bad_input_is_refused_before_any_fit(tmp_path, loans, parts, message):
    with pytest.raises(InputError, match=message):
        build(tmp_path, loans, "data_check", **parts)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("loans", "warning"),
    [
        (LOANS.assign(region=LOANS["race"].str.lower()), 'reveals the group: "region"'),
        (LOANS.assign(bad=LOANS["bad"] & (LOANS["race"] != "C")), "No loan has the outcome in: C"),
        (LOANS.assign(region=[f"id{row}" for row in range(1500)]), "like an identifier"),
        (LOANS.assign(debt=1), "does not vary"),
        (LOANS[:500], "Leaves of 10 loans are too large"),
    ],
)
def test_doubtful_data_get_a_warning(tmp_path, loans, warning):
    assert warning in warnings_of(tmp_path, loans)


def test_sound_data_get_no_warning(tmp_path):
    assert warnings_of(tmp_path, loan_book(4000)) == ""


@pytest.mark.slow
def test_a_leak_stops_the_run_until_the_study_says_that_it_was_known(tmp_path):
    loans = LOANS.assign(debt=LOANS["debt"] + 2 * LOANS["bad"])
    with pytest.raises(InputError, match=r'leak the outcome: "debt".*known_beforehand = \["debt"\]'):
        build(tmp_path, loans, options='models = "logit"')
    built = build(tmp_path, loans, options='models = "logit"\nknown_beforehand = "debt"')
    assert built.estimate("auc")["estimate"] == 1


@pytest.mark.slow
def test_an_outcome_that_seems_turned_round_stops_the_run_until_the_study_says_what_it_means(tmp_path):
    loans = LOANS.assign(bad=~LOANS["bad"])
    with pytest.raises(InputError, match="turned round"):
        build(tmp_path, loans, **SCORES)
    built = build(tmp_path, loans, **SCORES, options='outcome_is = "good"')
    assert built.estimate("auc", model="new")["estimate"] == pytest.approx(
        roc_auc_score(LOANS["bad"], LOANS["new"])
    )
    kept = build(tmp_path, loans, "clean/loans", options='outcome_is = "bad"').load("clean/loans")
    assert list(kept.rows.frame()["outcome"]) == list(loans["bad"])


@pytest.mark.parametrize(("name", "stops"), [("isApproved", True), ("not.fully.paid", False)])
def test_a_rare_outcome_named_like_a_good_event_stops_too(tmp_path, name, stops):
    LOANS.rename(columns={"bad": name}).to_csv(tmp_path / "loans.csv", index=False)
    with pytest.raises(InputError, match="turned round") if stops else nullcontext():
        build_study(tmp_path, study_text().replace('"bad"', f'"{name}"'), "clean/loans")


@pytest.mark.slow
def test_awkward_data_still_give_a_report(tmp_path):
    names = {"A": '_a, "b"', "B": "$5 <b>", "C": "none bad"}
    loans = LOANS.assign(
        bad=LOANS["bad"] & (LOANS["race"] != "C"), race=LOANS["race"].map(names), flat=1, empty=np.nan
    )
    loans.loc[:1, "race"] = "tiny"
    loans.loc[::7, ["score", "apr", "region", "made"]] = np.nan
    market = (
        "equilibrium = {loss_given_default = 0.3, lifetime_multiplier = 1, highest_spread = 20, "
        "funding_spread = 0.4}\nalternatives = true"
    )
    features = '["score", "debt", "region", "flat", "empty", "apr"]'
    more = "[subsamples]\nthin = 'debt < 0.02'"
    built = build(
        tmp_path,
        loans,
        None,
        columns='rate = "apr"\nperiod = "made"',
        options=market,
        features=features,
        more=more,
    )
    assert "$5 &lt;b&gt;" in built.report and "$5 <b>" not in built.report
    assert pd.isna(built.estimate("group_auc", model="logit", group="none bad")["estimate"])
    assert "tiny" not in set(built.estimates["group"])
    assert built.estimate("acceptance_rate", model="random_forest_with_rate", group=None)["estimate"] > 0.5
    assert "at least 10 of each" in str(built.load("subsamples/estimates", "thin"))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("features", "models", "target"),
    [
        ('["region"]', '["logit", "nonlinear_logit"]', "findings"),
        ('["flat"]', '["random_forest", "boosted_trees"]', None),
        ('["score"]', '"logit"', None),
    ],
)
def test_minimal_studies_give_their_findings(tmp_path, features, models, target):
    built = build(
        tmp_path,
        LOANS.assign(flat=1),
        target,
        features=features,
        options=f"models = {models}\nalternatives = true\nrobustness = false",
        columns='rate = "apr"',
    )
    assert any("its AUC" in one.text or "an AUC" in one.text for one in built.load("findings"))
