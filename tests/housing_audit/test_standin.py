"""The paper's tables from a stand-in that was tuned to them. This tests the code, and reproduces nothing."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from discrim_assets.housing_audit.data.audit import contrast_label, pair_label
from discrim_assets.housing_audit.paper.files.columns import OUTCOMES, PAIRS
from tests.housing_audit.audits import nyc_text
from tests.studies import build_study

pytestmark = pytest.mark.xdist_group("housing_standin")

ROUNDING = 0.000501
CONTRASTS = {"mc": ("monitoring", "control"), "pc": ("punitive", "control"), "pm": ("punitive", "monitoring")}
WORDS = {code: contrast_label(*arms) for code, arms in CONTRASTS.items()}
WORDS |= {code: pair_label(*pair) for code, pair in PAIRS.items()} | OUTCOMES
WORDS |= {race: race.title() for race in ("white", "black", "hispanic")}


@pytest.fixture(scope="module")
def built(shared_data, tmp_path_factory):
    path = shared_data / "housing_audit" / "synthetic_standin_cases.csv"
    text = nyc_text(f"'{path}'", 'origin = "simulated"', 'mode = "published"')
    return build_study(tmp_path_factory.mktemp("standin"), text)


@pytest.fixture(scope="module")
def published(shared_data):
    return lambda name: pd.read_csv(shared_data / "housing_audit" / f"published_{name}.csv").replace(WORDS)


def beside(built, exhibit, theirs, keys, rows):
    both = built.load(f"exhibits/{exhibit}").data.merge(
        theirs.add_suffix("_paper"), left_on=keys, right_on=[f"{key}_paper" for key in keys]
    )
    assert len(both) == rows
    return both


@pytest.mark.slow
def test_counts_are_exact(built, published):
    blocks = published("a01_blocks")[["n_control", "n_monitoring", "n_punitive"]]
    assert list(built.load("exhibits/table_a1").data["n"]) == list(blocks.to_numpy().ravel())
    delivery = beside(built, "table_a13", published("a13_compliance"), ["assigned", "received"], 9)
    assert list(delivery["n"]) == list(delivery["n_paper"])
    assert_allclose(delivery["share"], delivery["share_paper"], atol=0.005)
    assert list(built.load("exhibits/appendix_e16").data["n"]) == list(
        published("e16_callbacks_by_offers")["cases"]
    )


def test_table_a6(built, published):
    samples = {"control": "Control cases", "experiment": "All cases"}
    theirs = published("a06_baseline")
    theirs["sample"] = [samples.get(name, "Treated cases") for name in theirs["sample"]]
    both = beside(built, "table_a6", theirs, ["sample", "pair", "measure"], 18)
    ours = both[["mean_first", "mean_second", "difference", "p_value", "n"]]
    assert_allclose(
        ours,
        both[["mean_first_paper", "mean_second_paper", "diff_paper", "p_paper", "n_paper"]],
        atol=ROUNDING,
    )


def test_table_a8(built, published):
    both = beside(built, "table_a8", published("a08_callbacks_unweighted"), ["row", "column"], 36)
    assert_allclose(both[["value", "p_value"]], both[["value_paper", "p_paper"]], atol=ROUNDING)


@pytest.mark.parametrize(
    ("exhibit", "name", "estimate_gap", "p_gap"),
    [("table_a7", "a07_itt", 0.003, 0.025), ("table_a10", "a10_itt_three_arm", 0.001, 0.01)],
)
def test_effects(built, published, exhibit, name, estimate_gap, p_gap):
    both = beside(built, exhibit, published(name), ["contrast", "pair", "outcome"], 18)
    assert_allclose(both["estimate"], both["estimate_paper"], atol=estimate_gap)
    assert_allclose(both["std_error"], both["se_paper"], atol=0.001)
    assert_allclose(both["p_value"], both["p_paper"], atol=p_gap)
    assert list(both["tail"]) == list(both["p_tail_paper"])


def test_degrees_of_freedom(built):
    assert sorted(set(built.load("fits/effects")["df"])) == [356, 435, 461]
    blocked = built.load("fits/alternatives").query("model == 'blocked' and treated == 'punitive'")
    assert set(blocked.query("comparison == 'control'")["df"]) == {446}


def test_table_a14(built, published):
    theirs = published("a14_cace").replace({"full": "none"})
    both = beside(built, "table_a14", theirs, ["contrast", "bound", "pair", "outcome"], 18)
    assert_allclose(both["delivery"], both["itt_d_paper"], atol=ROUNDING)
    assert_allclose(both["estimate"], both["cace_paper"], atol=0.003)
    assert_allclose(both["p_value"], both["p_lower_tail_paper"], atol=0.025)


def test_figure_2(built, published):
    both = beside(built, "figure_2", published("figure2_posteriors"), ["contrast", "pair", "outcome"], 8)
    assert_allclose(100 * both["below_zero"], both["pct_below_zero_paper"], atol=4)


def test_both_kinds_of_weight(built):
    audit = built.load("clean/audit")
    assert [audit.arm_weights[audit.in_arm(arm)].sum() for arm in audit.arms] == pytest.approx(
        [656, 604, 684]
    )
    is_uneven = audit.cases["block"].astype(int).between(7, 12).to_numpy()
    in_regime_2 = {"mc": [1.5, 3, np.nan], "pc": [1.5, np.nan, 3], "pm": [np.nan, 2, 2]}
    for code, by_arm in in_regime_2.items():
        uneven = np.array(by_arm)[audit.arm_codes]
        assert_allclose(audit.contrast_weights(CONTRASTS[code]), np.where(is_uneven, uneven, 2 + 0 * uneven))
    assert_allclose(audit.arm_weights, np.where(is_uneven, np.array([2, 4, 4])[audit.arm_codes], 3))


def test_report_sets_the_published_figures_beside_ours(built, published):
    ours = built.load("exhibits/published_comparison")
    theirs = published("a07_itt")
    both = beside(built, "published_comparison", theirs, ["contrast", "pair", "outcome"], 8)
    assert_allclose(both[["published", "published_error"]], both[["estimate_paper", "se_paper"]])
    assert ours.data["difference"].abs().max() < 0.013
    assert "beside those that the paper published" in built.report
    assert "These data are simulated" in built.report
    assert "This needs the file dat_c_as.csv" in built.report
