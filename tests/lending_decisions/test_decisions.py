"""Against a real lender's counts, statsmodels and fairlearn; and bad input."""

import numpy as np
import pandas as pd
import pytest

from discrim_assets import InputError, analyze
from discrim_assets.platform.commands.init import init_study
from tests.studies import build_study

RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"g": RNG.choice(["A", "A", "B"], 900), "x": RNG.normal(size=900)})
ROWS = ROWS.assign(no=RNG.random(900) < 0.3, bad=RNG.random(900) < 0.3)


def fit(frame, roles, **options):
    rows = analyze("lending_decisions", frame, {"group": "g", "denied": "no", **roles}, **options).estimates
    return rows.set_index(["estimand", "model", "group"])


@pytest.mark.slow
def test_the_lenders_file_from_init_alone(shared_data, tmp_path):
    data = shared_data / "lending_decisions/hmda_2024_one_lender.csv.gz"
    init_study("lending_decisions", data, tmp_path / "study.toml", [])
    text = (tmp_path / "study.toml").read_text()
    build_study(tmp_path, text, "data_check")
    built = build_study(tmp_path, text, "fits/groupings")
    counts = built.load("data_check").groups.set_index("group")[["applications", "denials"]]
    assert counts.sum().tolist() == [1239, 379]
    found = counts.loc[["White", "Black", "Asian", "Hispanic"]].to_numpy().tolist()
    assert found == [[257, 64], [64, 18], [82, 26], [191, 74]]
    ratio = built.load("fits/groupings").query("estimand == 'denial_odds_ratio'").set_index("group")
    found = ratio.loc["Hispanic or Latino", ["estimate", "lower", "upper"]].tolist()
    assert found == pytest.approx([1.729, 1.211, 2.470], abs=5e-4)


def test_boston_equals_statsmodels(shared_data):
    from statsmodels.formula.api import logit

    loans = pd.read_csv(shared_data / "mortgage_credit/boston_hmda.csv")
    loans = loans.assign(g=loans["afam"].map({"yes": "B", "no": "A"}), no=(loans["deny"] == "yes") * 1)
    rows = fit(loans, {"controls": ["pirat", "lvrat", "phist"]}, curves=False)["estimate"]
    peer = logit("no ~ g + phist + pirat + lvrat", loans).fit(disp=0)
    assert rows["denial_odds_ratio", "adjusted", "B"] == pytest.approx(np.exp(peer.params["g[T.B]"]))
    assert rows["denial_gap", "adjusted", "B"] == pytest.approx(-peer.get_margeff(dummy=True).margeff[0])


def test_error_rates_equal_fairlearn():
    from fairlearn import metrics

    rows = fit(ROWS, {"outcome": "bad"})["estimate"]
    for name in ("false_positive_rate", "false_negative_rate"):
        for group, own in ROWS.groupby("g"):
            assert rows[name, "raw", group] == pytest.approx(getattr(metrics, name)(own["bad"], own["no"]))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"x": ROWS["g"]}, "cannot be told apart"),
        ({"x": ROWS["no"]}, "predicted perfectly"),
        ({"x": ROWS["x"].abs() * np.where(ROWS["g"] == "A", 1, -1)}, "give the group away"),
    ],
)
def test_a_gap_that_cannot_be_estimated_says_why(changes, message):
    gap = fit(ROWS.assign(**changes), {"controls": ["x"]}).loc["denial_gap", "adjusted", "B"]
    assert gap["verdict"] == "withheld"
    assert message in gap["caveat"]


def test_a_group_that_was_never_denied_still_gets_its_verdict():
    gap = fit(ROWS.assign(no=ROWS["no"] & (ROWS["g"] == "A")), {"controls": ["x"]}).loc[
        "denial_gap", "adjusted", "B"
    ]
    assert gap["verdict"] == "positive" and gap["lower"] < 0.3 < gap["upper"]


def test_a_fifth_small_lender_changes_next_to_nothing():
    rows = ROWS.assign(bank=np.arange(900) % 4)
    fifth = rows.head(8).assign(bank=4)
    before, after = (
        fit(frame, {"controls": ["x"], "lender": "bank"}).loc["denial_gap", "adjusted", "B"]
        for frame in (rows, pd.concat([rows, fifth]))
    )
    assert after["std_error"] == pytest.approx(before["std_error"], rel=0.03)


@pytest.mark.parametrize(
    ("roles", "message"), [({"controls": ["no"]}, "Remove it"), ({"price": "x"}, "only for denied")]
)
def test_roles_that_cannot_be_meant_are_refused(roles, message):
    with pytest.raises(InputError, match=message):
        fit(ROWS.assign(x=ROWS["x"].where(ROWS["no"])), roles)


def test_debt_classes_bring_the_lenders_odds_ratio_to_about_one_and_a_half(shared_data):
    loans = pd.read_csv(shared_data / "lending_decisions/hmda_2024_one_lender.csv.gz", dtype="str")
    loans = loans[loans["action_taken"].isin(list("123")) & loans["derived_ethnicity"].str.contains("Hisp")]
    debt = loans["debt_to_income_ratio"].str.extract(r"(\d+)")[0].astype(float)  # a band's first figure
    classes = pd.cut(debt, [0, 35, 42, 49, 100], labels=list("abcd")).cat.add_categories("e").fillna("e")
    frame = pd.DataFrame({"g": loans["derived_ethnicity"], "no": loans["action_taken"] == "3", "x": classes})
    ratio = fit(frame, {"controls": ["x"]}).loc["denial_odds_ratio", "adjusted", "Hispanic or Latino"]
    assert ratio["estimate"] == pytest.approx(1.5, abs=0.05)
    assert ratio["lower"] < 1


def test_a_groups_few_prices_are_hidden():
    frame = ROWS.assign(x=ROWS["x"].where(ROWS["g"] == "A"))
    frame.loc[frame.query("g == 'B' and not no").index[:3], "x"] = [1.0, 2.0, 4.0]
    rows = fit(frame, {"price": "x"})
    assert np.isnan(rows["estimate"]["mean_price", "raw", "B"])
    assert np.isnan(rows["estimate"]["price_gap", "raw", "B"])
    assert rows["verdict"]["price_gap", "raw", "B"] == "withheld"
    assert np.isfinite(rows["estimate"]["mean_price", "raw", "A"])


@pytest.mark.slow
def test_no_officers_name_reaches_the_report_or_an_exhibit(tmp_path):
    ROWS.assign(who=[f"Plantedname {number % 3}" for number in range(900)]).to_csv(tmp_path / "rows.csv")
    text = """
    method = "lending_decisions"
    data = { layout = "applications", path = "rows.csv" }
    columns = { group = "g", denied = "no", lender = "who" }
    options = { lender_is_person = true }
    """
    built = build_study(tmp_path, text)
    assert "Officer 1" in built.report
    shared = {"tables", "reports", "exhibits"}
    files = [file for file in (tmp_path / "home").rglob("*") if file.is_file() and shared & set(file.parts)]
    assert files and not [file for file in files if b"Plantedname" in file.read_bytes()]


def test_a_no_break_space_does_not_make_a_second_lender():
    rows = pd.DataFrame({"group": ["A", "B"] * 50, "denied": [True, True, False, False, False] * 20})
    rows["lender"] = ["North\u00a0Bank", *["North Bank"] * 99]
    results = analyze("lending_decisions", rows, {role: role for role in rows})
    assert set(results.estimates.query("estimand == 'denial_gap'")["model"]) == {"raw"}
