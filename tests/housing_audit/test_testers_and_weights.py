"""What testers could explain, names that only signal a trait, and sampling weights."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from benchmarks.calibration.housing_audit import analyze_in_memory, crossed_audit, shortcut, weighted_audit
from discrim_assets import InputError, analyze
from tests.housing_audit.audits import EXPERIMENT, contacts, contacts_study


def rotating_testers(rates_a, rates_b, cases=900):
    """Every pair of testers meets equally often."""
    case = np.repeat(np.arange(cases), 2)
    is_b = np.tile([False, True], cases)
    count = len(rates_a)
    tester = np.where(is_b, count + case // count % count, case % count)
    outcome = np.random.default_rng(0).random(2 * cases) < np.array([*rates_a, *rates_b])[tester]
    group = np.where(is_b, "B", "A")
    return pd.DataFrame({"case": case, "group": group, "tester": tester.astype(str), "outcome": outcome})


def test_an_unclear_gap_says_how_far_testers_would_have_to_differ_and_how_many_would_settle_it():
    frame = rotating_testers([0.4, 0.5, 0.6], [0.3, 0.4, 0.5])
    rows = analyze_in_memory(frame).estimates.set_index("estimand")
    nets = frame.pivot_table("outcome", "case", "group").eval("A - B")
    gap = rows.loc["net_gap"]
    assert (gap["model"], gap["verdict"]) == ("clustered", "unclear")
    error_at_breakdown = np.sqrt(nets.sem() ** 2 + 2 / 3 * rows.loc["tester_breakdown", "estimate"] ** 2)
    # The jackknife's degrees of freedom are cautious: here, over 100.
    assert 1.96 < nets.mean() / error_at_breakdown < stats.t.ppf(0.975, 100)

    def power(testers):
        """Of a t test on the testers' own rates."""
        shift = gap["estimate"] / (gap["std_error"] * np.sqrt(3 / testers))
        return stats.nct.sf(stats.t.ppf(0.975, 2 * testers - 2), 2 * testers - 2, shift)

    needed = rows.loc["testers_needed", "estimate"]
    assert power(needed - 2) < 0.8 < power(needed + 1)


def test_a_gap_that_is_unclear_anyway_has_no_breakdown_point():
    rows = analyze_in_memory(rotating_testers([0.4] * 3, [0.4] * 3)).estimates
    assert not {"tester_breakdown", "testers_needed"} & set(rows["estimand"])


def test_names_count_by_the_spread_that_they_show():
    def headline(rates_a, rates_b, are_names):
        rows = analyze_in_memory(rotating_testers(rates_a, rates_b), are_names=are_names).estimates
        return rows.query("estimand == 'net_gap' and verdict.notna()").iloc[0]["verdict"]

    assert headline([0.48, 0.52], [0.38, 0.42], are_names=False) == "unclear"
    assert headline([0.48, 0.52], [0.38, 0.42], are_names=True) == "positive"
    assert headline([0.4, 0.6], [0.3, 0.5], are_names=True) == "unclear"
    assert headline([0.5], [0.4], are_names=False) == "withheld"
    assert headline([0.5], [0.4], are_names=True) == "positive"


def test_four_names_keep_the_law_firms_verdicts(shared_data):
    """Rivera and Tilcsik: higher-class men get 16.25% of interviews, and the interaction is 17.5 points."""
    rows = pd.read_csv(shared_data / "housing_audit/rivera_tilcsik_resumes.csv")
    rows = rows.assign(outcome=rows["outcome"] == "interview", name=rows["class"] + rows["gender"])
    columns = {"group": "class", "outcome": "outcome", "crossed": ["gender"], "tester": "name"}
    results = analyze("housing_audit", rows, columns, reference_group="high", testers_are="names")
    men = results.estimates.query("level == 'male'").set_index("estimand")
    assert men.query("group == 'high'")["estimate"].item() == pytest.approx(0.1625)
    found = men.loc[["gap_at_level", "interaction"]]
    assert found["estimate"].tolist() == pytest.approx([0.15, 0.175], abs=5e-4)
    assert set(found["verdict"]) == {"positive"}
    assert results.headline.query("estimand == 'net_gap'")["verdict"].item() == "positive"
    said = " ".join(finding.text for finding in results.findings)
    assert all(figure in said for figure in ("−15.0", "2.5", "−17.5"))


def test_weighted_rates_gaps_and_effects_equal_weighted_regressions(tmp_path):
    rows = contacts(400).assign(block="all")
    rows["w"] = np.where(rows["size"] > 0, 300, 100)
    built = contacts_study(tmp_path, rows, f'{EXPERIMENT}weight = "w"')
    cases = rows.pivot_table("outcome", ["case", "arm", "w"], "group").reset_index()
    cases["net"] = cases["a"] - cases["b"]
    control = cases[cases["arm"] == "control"]
    rate = built.estimate("response_rate", group="b")
    assert rate["estimate"] == pytest.approx(np.average(control["b"], weights=control["w"]))
    peer = sm.WLS(control["net"], np.ones(len(control)), control["w"]).fit(cov_type="HC1")
    gap = built.estimate("net_gap")
    assert [gap["estimate"], gap["std_error"]] == pytest.approx([peer.params.item(), peer.bse.item()])
    treated = (cases["arm"] == "letter") * 1.0
    peer = sm.WLS(cases["net"], sm.add_constant(treated), cases["w"]).fit(cov_type="HC2")
    effect = built.estimate("itt")
    assert [effect["estimate"], effect["std_error"]] == pytest.approx([peer.params["arm"], peer.bse["arm"]])


@pytest.mark.parametrize(("weights", "message"), [([1, 2], "differs within a case"), ([0, 0], "above zero")])
def test_bad_weights_are_refused(tmp_path, weights, message):
    with pytest.raises(InputError, match=message):
        contacts_study(tmp_path, contacts(60).assign(w=weights * 60), 'case = "case"\nweight = "w"')


@pytest.mark.slow
@pytest.mark.parametrize("draw", [crossed_audit, weighted_audit])
def test_the_calibrations_shortcut_is_what_analyze_gives(draw):
    trial = draw(np.random.default_rng(0))
    whole, quick = analyze("housing_audit", trial.data, **trial.arguments), shortcut(trial, 1)
    limits = [one.estimates.query("verdict.notna()")[["lower", "upper"]].to_numpy() for one in (whole, quick)]
    assert limits[0] == pytest.approx(limits[1], nan_ok=True)
