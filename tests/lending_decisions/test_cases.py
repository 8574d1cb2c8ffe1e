"""Small files that once gave a wrong answer, each with the right one."""

import pandas as pd
import pytest

from discrim_assets import InputError
from tests.studies import build_file, build_study


@pytest.fixture
def built(case):
    def build(name, target="estimates", old="", new=""):
        folder = case(f"lending_decisions/{name}")
        return build_study(folder, min(folder.glob("*.toml")).read_text().replace(old, new), target)

    return build


def measures(row):
    return row[["estimate", "lower", "upper"]].tolist()


@pytest.mark.slow
def test_a_fifth_lender_with_eight_applications_moves_no_verdict(case):
    folder = case("lending_decisions/fifth-lender")
    four, five = (build_file(folder / f"{name}.toml", "estimates") for name in ("four", "five"))
    for group in ("Black", "Hispanic"):
        before, after = (one.estimate("denial_gap", model="adjusted", group=group) for one in (four, five))
        assert before["verdict"] == after["verdict"] == "negative"
        assert measures(after) == pytest.approx(measures(before), abs=before["std_error"] / 2)


def test_fair_lenders_that_share_an_unseen_score_are_not_flagged(built):
    study = built("fair-lenders-flagged")
    assert study.estimates.query("estimand == 'peer_gap'")["verdict"].tolist() == ["unclear"] * 6
    rest = study.estimate("denial_gap", model="without_unseen_reasons")
    assert measures(rest) == pytest.approx([0.005, -0.013, 0.023], abs=0.003)  # the logit's


def test_a_control_that_is_never_recorded_is_not_said_to_be_held_equal(built):
    study = built("hmda-exempt-lender", "findings")
    assert "debt to income" in study.estimate("denial_gap", model="adjusted")["caveat"]
    assert "debt" not in study.load("findings")[0].text


@pytest.mark.slow
def test_a_control_that_is_blank_only_for_denials_gives_both_gaps(built):
    study = built("blank-only-when-denied")
    logits = {"adjusted": (-0.122, -0.079), "without_blank_controls": (-0.133, -0.097)}
    for model, gaps in logits.items():
        for group, gap in zip(("Black", "Hispanic"), gaps, strict=True):
            row = study.estimate("denial_gap", model=model, group=group)
            assert row["estimate"] == pytest.approx(gap, abs=0.75 * row["std_error"])
            assert pd.notna(row["verdict"]) == (model == "adjusted")


def test_the_four_fifths_screen_divides_by_the_highest_rate(built):
    row = built("four-fifths-wrong-base").estimate("four_fifths_ratio")
    assert row["group"] == "F" and measures(row) == pytest.approx([0.69, 0.53, 0.90], abs=0.005)


def test_small_groups_get_their_four_fifths_ratios(built):
    text = built("four-fifths-small-groups", "findings").load("findings")[1].text
    assert f"{9 / 27 / (41 / 68):.2f}" in text and f"{6 / 23 / (41 / 68):.2f}" in text


def test_a_rare_harm_gets_the_ratio_of_its_rates(built):
    study = built("rare-harm-passes-four-fifths", "findings")
    assert study.estimate("denial_rate_ratio")["estimate"] == pytest.approx(0.084 / 0.0311)
    assert "could not have failed" in study.load("findings")[1].text


def test_small_units_get_the_conditional_odds_ratio_and_exact_tests(built):
    from scipy.stats import fisher_exact

    study = built("odds-ratio-small-units", old="[options]", new='[options]\nunits_are = "institutions"')
    ratio = study.estimate("denial_odds_ratio", model="adjusted")
    assert measures(ratio) == pytest.approx([3.23, 2.82, 3.71], abs=0.01)
    panel = study.load("fits/lender_denials").table.dropna(subset="exact_p_value").iloc[0]
    rows = pd.read_csv(study.study.folder / "panels.csv").query("panel == @panel.lender")
    assert panel["exact_p_value"] == pytest.approx(
        fisher_exact(pd.crosstab(rows["race"], rows["struck"])).pvalue
    )


def test_a_column_of_approvals_stops_as_denials_and_is_right_as_approvals(built):
    with pytest.raises(InputError, match='approved = "approved"'):
        built("approved-as-denied")
    study = built("approved-as-denied", old="denied =", new="approved =")
    assert study.estimate("denial_gap", group="Black")["estimate"] == pytest.approx(-0.1516, abs=1e-4)


@pytest.mark.parametrize(
    ("option", "reference", "gap"),
    [("", "Male", -0.097), ('references = { sex = "joint" }', "Joint", -0.071)],
)
def test_women_are_compared_with_men_unless_the_study_says_otherwise(built, option, reference, gap):
    study = built("sex-compared-with-joint", "fits/groupings", "[options]", f"[options]\n{option}")
    row = study.load("fits/groupings").query("estimand == 'denial_gap' and group == 'Female'").iloc[0]
    assert (row["reference"], row["estimate"]) == (reference, pytest.approx(gap, abs=1e-3))


def test_a_lender_that_records_no_group_has_a_row_and_a_warning(built):
    named = '[options]\nunits_are = "institutions"'
    study = built("lender-without-race-vanishes", "exhibits/table_5", "[options]", named)
    shares = study.load("exhibits/table_5").data.groupby("lender")["unrecorded_share"].first()
    assert shares.to_dict() == {"A": 0, "B": 0, "C": 0, "D": 1}
    assert "D (100%)" in study.load("clean/doubts").lenders[0]


@pytest.mark.slow
def test_every_group_that_is_drawn_is_in_the_key(built):
    from discrim_assets.lending_decisions.exhibits.figures import step_figure

    study = built("legend-drops-underscore-label", "fits/steps")
    drawn = step_figure(study.study, study.load("clean/applications"), study.load("fits/steps")).figure
    assert {text.get_text() for text in drawn.legends[0].get_texts()} == {"Black", "_Other"}
