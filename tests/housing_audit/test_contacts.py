"""The general layout: designs, file forms, bad input and odd data."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats

from discrim_assets.housing_audit.models.caveats import INCOMPLETE, UNPAIRED
from discrim_assets.platform.errors import InputError, NotApplicable
from tests.forms import FORMS, write_form
from tests.housing_audit.audits import EXPERIMENT, MATCHED, contacts, contacts_study
from tests.studies import build_study

ROWS = contacts()


def nets(rows):
    wide = rows.pivot_table("outcome", ["case", "arm", "block"], "group").astype(float).reset_index()
    return wide.assign(net=wide["a"] - wide["b"], z=(wide["arm"] == "letter") * 1)


def test_design_probabilities_by_block_give_the_weights(tmp_path):
    chances = {"x": 0.4, "y": 0.5, "z": 0.6}
    tables = ", ".join(f"{block} = {{letter = {p}, control = {1 - p}}}" for block, p in chances.items())
    built = contacts_study(tmp_path, ROWS, options=f"assignment_probabilities = {{{tables}}}")
    cases = nets(ROWS)
    weight = 1 / np.where(cases["z"], cases["block"].map(chances), 1 - cases["block"].map(chances))
    peer = smf.wls("net ~ z + block", cases, weights=weight).fit(cov_type="HC2")
    row = built.estimate("itt", model="wls", group="b")
    assert_allclose((row["estimate"], row["std_error"]), (peer.params["z"], peer.bse["z"]))
    baseline = np.average(cases["net"], weights=weight * (1 - cases["z"]))
    assert built.estimate("net_gap", model="paired", group="b")["estimate"] == pytest.approx(baseline)


@pytest.mark.slow
def test_unmatched_contacts_are_compared_unpaired(tmp_path):
    built = contacts_study(tmp_path / "plain", ROWS, "", target=None)
    a, b = (ROWS["outcome"][ROWS["group"] == group] * 1.0 for group in "ab")
    row = built.estimate("net_gap", model="unpaired")
    assert_allclose(
        (row["lower"], row["upper"]), stats.ttest_ind(a, b, equal_var=False).confidence_interval()
    )
    assert row["caveat"] == UNPAIRED
    assert isinstance(built.load("fits/odds_ratios"), NotApplicable)

    row = contacts_study(tmp_path / "arms", ROWS, 'arm = "arm"').estimate("itt")
    rows = ROWS.assign(y=ROWS["outcome"] * 1, a=(ROWS["group"] == "a") * 1, z=(ROWS["arm"] == "letter") * 1)
    peer = smf.ols("y ~ a * z", rows).fit(cov_type="HC2")
    assert_allclose((row["estimate"], row["std_error"]), (peer.params["a:z"], peer.bse["a:z"]))


def test_unbalanced_cases_are_compared_within_the_case(tmp_path):
    rng = np.random.default_rng(1)
    rows = pd.DataFrame({"case": rng.integers(0, 90, 400), "group": rng.choice(["a", "b"], 400)})
    rows["outcome"] = (rng.random(400) < rows["case"] / 90) * 1
    built = contacts_study(tmp_path, rows, MATCHED, 'reference_group = "b"')
    row = built.estimate("net_gap")
    assert row["estimate"] == pytest.approx(
        smf.ols("outcome ~ group + C(case)", rows).fit().params["group[T.b]"]
    )
    assert row["caveat"] == INCOMPLETE


@pytest.mark.slow
def test_filters_and_subsamples_read_the_users_columns(tmp_path):
    rest = '[subsamples]\nlarge = "size > 0"\nnone = "size > 99"\none_group = "\\"group\\" = \'a\'"'
    built = contacts_study(tmp_path, ROWS, MATCHED, target=None, data="filter = \"block <> 'x'\"", rest=rest)
    expected = nets(ROWS.query("block != 'x' and size > 0"))["net"].mean()
    assert built.estimate("net_gap", "large")["estimate"] == pytest.approx(expected)
    assert set(built.estimates["subsample"]) == {"all", "large"}


@pytest.mark.slow
def test_a_block_with_one_arm_is_named_and_adds_nothing(tmp_path):
    extra = contacts(60, seed=5).assign(case=lambda rows: rows["case"] + 1000, block="lonely", arm="letter")
    built = contacts_study(tmp_path / "with", pd.concat([ROWS, extra]))
    without = contacts_study(tmp_path / "without", ROWS).estimate("itt")
    assert_allclose(*(list(row[["estimate", "std_error"]]) for row in (built.estimate("itt"), without)))
    assert "blocks that lack one of the arms" in built.estimate("itt")["caveat"]
    check = contacts_study(tmp_path / "with", pd.concat([ROWS, extra]), target="data_check").load(
        "data_check"
    )
    assert "Blocks that lack an arm: lonely" in check.warnings[0]


@pytest.mark.parametrize(("yes", "no"), [("yes", "no"), ("letter", "none")])
def test_receipt_gives_the_wald_ratio(yes, no, tmp_path):
    rows = ROWS.assign(got=np.where((ROWS["arm"] == "letter") & (ROWS["size"] > -0.5), yes, no))
    rows["got"] = rows["got"].where(rows["arm"] == "letter")
    built = contacts_study(
        tmp_path, rows, MATCHED + 'arm = "arm"\nreceived = "got"', target="further/estimates"
    )
    by_arm = nets(rows).groupby("arm")["net"].mean()
    expected = (by_arm["letter"] - by_arm["control"]) / (rows["got"][rows["arm"] == "letter"] == yes).mean()
    assert built.load("further/estimates").query("estimand == 'cace'")["estimate"].item() == pytest.approx(
        expected
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("for_a", "for_b", "verdict", "words"),
    [
        (9, 0, "positive", "an exact test of equal treatment gives p = 0.004"),
        (4, 0, "withheld", "Too few cases differ to show a gap"),
        (9, 2, "unclear", "borderline: an exact test does not reject equal treatment (p = 0.065)"),
        (2, 15, "negative", " 52.0 percentage points"),
    ],
)
def test_a_small_audits_finding_follows_the_exact_test(for_a, for_b, verdict, words, tmp_path):
    answers = [(1, 0)] * for_a + [(0, 1)] * for_b + [(1, 1)] * 8
    rows = [(case, *contact) for case, pair in enumerate(answers) for contact in zip("ab", pair, strict=True)]
    built = contacts_study(
        tmp_path, pd.DataFrame(rows, columns=["case", "group", "outcome"]), MATCHED, target="findings"
    )
    (finding,) = built.load("findings")
    assert words in finding.text
    assert built.estimate("net_gap")["verdict"] == finding.answers[0].verdict == verdict


def changed(column, value):
    rows = ROWS.copy()
    rows.loc[rows["case"] == 4 if column == "both" else 9, "arm" if column == "both" else column] = value
    return rows


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rows", "columns", "options", "message"),
    [
        (changed("both", "leter"), EXPERIMENT, 'arms = ["control", "letter"]', 'unknown arm "leter"'),
        (
            changed("both", "leter"),
            EXPERIMENT,
            "assignment_probabilities = {control = 0.5, letter = 0.5}",
            'no probability for the arm "leter"',
        ),
        (
            changed("arm", "visit"),
            EXPERIMENT,
            "",
            'column "arm" differs within a case: case "4" has both .*"visit"',
        ),
        (changed("block", "w"), EXPERIMENT, "", 'column "block" differs within a case'),
        (ROWS.replace({"control": "plain"}), EXPERIMENT, "", "not clear which is untreated"),
        (ROWS, EXPERIMENT, 'control_arm = "contrl"', 'Did you mean "control"'),
        (ROWS, EXPERIMENT, "assignment_probabilities = {control = 0.5, letter = 0.2}", "add up to 0.7"),
        (ROWS, EXPERIMENT, "assignment_probabilities = {control = 1, letter = 0}", "no chance"),
        (
            ROWS,
            EXPERIMENT,
            "assignment_probabilities.x = {control = 0.5, letter = 0.5}",
            'no table for block "y"',
        ),
        (ROWS, MATCHED, 'control_arm = "control"', "needs arms"),
        (ROWS.assign(got="fax"), EXPERIMENT + 'received = "got"', "", '"fax", which is not one of the arms'),
        (ROWS, MATCHED + 'covariates = ["outcome"]', "", "has another role"),
        (ROWS, MATCHED + 'other_outcomes = ["block"]', "", "must be a number or yes/no"),
    ],
)
def test_bad_input_is_explained(rows, columns, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        contacts_study(tmp_path, rows, columns, options, target="data_check")


EVERYTHING = EXPERIMENT + 'covariates = ["size", "order"]\ntester = "order"\nreceived = "arm"\n'
ODD = {
    "awkward labels": contacts(90, groups=('<b>"a",', "$b$", "first"), arms=("control", "$5, <i>", "panel")),
    "nobody answers": ROWS.assign(outcome=False),
    "one group always wins": ROWS.assign(outcome=ROWS["group"] == "a"),
    "two cases": ROWS[:4].assign(arm=["control"] * 2 + ["letter"] * 2, block="x"),
    "one tiny group": pd.concat([ROWS, ROWS[:1].assign(group="c")]),
    "arms never share a block": ROWS.assign(block=ROWS["arm"]),
    "matched pairs of cases": ROWS.assign(
        block=ROWS["case"] // 2, arm=np.where(ROWS["case"] % 2, "letter", "control")
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", ODD)
def test_odd_data_give_a_report_that_claims_no_more_than_it_knows(name, tmp_path):
    built = contacts_study(tmp_path, ODD[name], EVERYTHING, "smallest_cell = 1", target=None)
    rows = built.estimates
    assert rows["caveat"][rows["lower"].isna()].notna().all()
    assert not (rows["lower"] == rows["upper"]).any()
    assert not any("nan" in finding.text for finding in built.load("findings"))
    assert '<b>"a"' not in built.report


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_every_file_form(form, tmp_path):
    rows = ROWS[:80].rename(columns={"case": "ad", "group": "race"})
    saved = write_form(rows, form, tmp_path)
    keys = "".join(f'{key} = "{value}"\n' for key, value in saved.options.items())
    text = f'method = "housing_audit"\n[data]\nlayout = "contacts"\npath = "{saved.pattern}"\n{keys}'
    text += '[columns]\ncase = "ad"\ngroup = "race"\narm = "arm"\ncovariates = ["size"]'
    audit = build_study(tmp_path, text, "clean/audit").load("clean/audit")
    assert_allclose(audit.net("outcome", audit.pairs[0]), nets(ROWS[:80])["net"])
    assert list(audit.arm_codes) == list(nets(ROWS[:80])["z"])
    assert_allclose(audit.covariates["size"], rows["size"][::2])


@pytest.mark.slow
def test_verdicts_are_on_the_baseline_gaps_and_the_effects_against_control_in_every_subsample(tmp_path):
    rows = contacts(1500, groups=("a", "b", "c"), arms=("control", "letter", "visit"))
    subsample = '[subsamples]\nlarge = "size > 0"'
    built = contacts_study(tmp_path, rows, options='reference_group = "a"', target="findings", rest=subsample)
    built = contacts_study(
        tmp_path, rows, options='reference_group = "a"', target="subsamples/estimates", rest=subsample
    )
    judged = built.estimates.dropna(subset="verdict").fillna({"contrast": ""})
    verdicts = judged.set_index(["subsample", "estimand", "group", "contrast"])["verdict"]
    assert verdicts["all"].to_dict() == {
        ("net_gap", "b", ""): "positive",
        ("net_gap", "c", ""): "unclear",
        ("itt", "b", "letter vs control"): "negative",
        ("itt", "c", "letter vs control"): "unclear",
        ("itt", "b", "visit vs control"): "negative",
        ("itt", "c", "visit vs control"): "unclear",
    }
    assert set(verdicts["large"].index) == set(verdicts["all"].index)
    answers = [answer.verdict for finding in built.load("findings") for answer in finding.answers]
    assert answers == verdicts["all"].tolist()
