"""Doubts that the product can see are acted on, and a study with a margin can clear."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration.police_stops import keen_nights
from discrim_assets import InputError, analyze
from tests.studies import build_file, build_study

COLUMNS = {"group": "race", "denied": "declined"}


def headlines(estimates):
    return estimates[estimates["verdict"].notna()]


def edited(file, old, new, target="estimates"):
    return build_study(file.parent, file.read_text().replace(old, new), target)


def tally(*rows):
    return pd.DataFrame(rows, columns=["race", "declined", "n"])


def lending(frame, columns=COLUMNS, **options):
    return analyze("lending_decisions", frame, columns, count="n", reference_group="White", **options)


def test_a_file_exported_twice_stops_until_the_study_says_what_to_do(case):
    file = case("platform/copies-give-a-verdict") / "loans.toml"
    with pytest.raises(InputError, match=r'600 rows.*copies = "drop"'):
        build_file(file, "estimates")
    dropped, kept = (
        headlines(edited(file, "[data]", f'[data]\ncopies = "{choice}"').estimates).iloc[0]
        for choice in ("drop", "keep")
    )
    assert (dropped["n"], dropped["verdict"], kept["n"]) == (600, "unclear", 1200)


def test_an_unused_tally_stops_until_it_is_named(case):
    file = case("platform/unused-tally-runs") / "loans.toml"
    with pytest.raises(InputError, match='count = "count"'):
        build_file(file, "estimates")
    counted = edited(file, "[data]", '[data]\ncount = "count"')
    assert headlines(counted.estimates)["estimate"].item() == pytest.approx(-0.3)
    assert headlines(edited(file, "[data]", '[data]\nunused = ["count"]').estimates)["estimate"].item() == 0


def test_an_unused_tester_column_stops_an_audit():
    rows = pd.DataFrame({"ad": np.arange(400) // 2, "group": ["A", "B"] * 200, "tester": list("wxyz") * 100})
    rows["called"] = np.random.default_rng(0).random(400) < 0.3
    columns = {"case": "ad", "group": "group", "outcome": "called"}
    with pytest.raises(InputError, match='tester = "tester"'):
        analyze("housing_audit", rows, columns)
    assert len(headlines(analyze("housing_audit", rows, columns, unused=["tester"]).estimates)) == 1


def test_a_misspelt_label_in_a_filter_stops_and_an_absent_one_does_not():
    rows = tally(("White", 0, 90), ("White", 1, 10), ("Black", 0, 80), ("Black", 1, 20), ("Unknown", 1, 50))
    with pytest.raises(InputError, match='Did you mean "Unknown"'):
        lending(rows, filter="race <> 'Unkown'")
    assert len(headlines(lending(rows, filter="race not in ('Unknown', 'Refused')").estimates)) == 1


UNEVEN = tally(
    ("White", 0, 1500), ("White", 1, 500), ("Black", 0, 450), ("Black", 1, 250), ("Black", None, 300)
)


@pytest.mark.parametrize("condition", [None, "declined is not null", "declined in (0, 1) and race <> 'x'"])
def test_one_groups_extra_blanks_widen_the_interval_whatever_the_filter(condition):
    row = headlines(lending(UNEVEN, filter=condition).estimates).iloc[0]
    assert row["estimate"] == pytest.approx(0.25 - 250 / 700)
    assert row["verdict"] == "unclear"
    # The blanks could put the rate anywhere from 25% to 55%, and chance adds about 4 points.
    assert (row["lower"], row["upper"]) == pytest.approx((0.25 - 0.55 - 0.04, 0.25 - 0.25 + 0.04), abs=0.025)


def test_groups_that_lose_rows_alike_cost_no_width():
    even = pd.concat([UNEVEN, tally(("White", None, 857))])
    with_blanks, without = (headlines(lending(rows).estimates).iloc[0] for rows in (even, even.dropna()))
    assert list(with_blanks[["lower", "upper"]]) == list(without[["lower", "upper"]])


def test_the_case_of_uneven_loss_has_no_sign(case):
    built = build_file(case("platform/uneven-loss-keeps-verdict") / "loans.toml", "estimates")
    assert headlines(built.estimates)["verdict"].item() == "unclear"


@pytest.mark.slow
def test_ten_fair_subsamples_are_all_unclear(case):
    built = build_file(case("platform/subsamples-uncorrected") / "loans.toml", "subsamples/estimates")
    rows = pd.concat(built.load("subsamples/estimates", name) for name in built.study.subsamples)
    assert list(headlines(rows)["verdict"]) == ["unclear"] * 10


def test_a_rule_that_differs_by_programme_is_no_gap(case):
    built = build_file(case("lending_decisions/programme-prices") / "programme_prices.toml", "estimates")
    row = headlines(built.estimates).iloc[0]
    assert row["verdict"] == "unclear"
    assert row["estimate"] == pytest.approx(0.003, abs=0.005)  # least squares that is told the form


def test_the_appeals_have_one_answer(case):
    built = build_file(case("lending_decisions/unclear-beside-clear-interval") / "appeals.toml", "estimates")
    row = headlines(built.estimates).iloc[0]
    assert abs(row["estimate"]) == pytest.approx(0.141, abs=0.5 * row["std_error"])  # a plain logit's
    assert row["verdict"] != "unclear" and row["lower"] * row["upper"] > 0 and row["p_value"] < 0.05


def test_a_gap_in_rates_stays_within_one():
    rows = pd.DataFrame({"ad": np.arange(24) // 2, "group": ["A", "B"] * 12, "tester": list("wxyz") * 6})
    rows["called"] = rows["tester"].isin(["w", "z"]) ^ (rows.index == 0)
    columns = {"case": "ad", "group": "group", "outcome": "called", "tester": "tester"}
    row = headlines(analyze("housing_audit", rows, columns).estimates).iloc[0]
    assert (row["lower"], row["upper"]) == (-1, 1)


FAIR = tally(("White", 0, 17_000), ("White", 1, 3000), ("Black", 0, 8500), ("Black", 1, 1500))
MARGIN = {"denial_gap": 0.03}


def test_a_margin_clears_only_a_headline_whose_interval_lies_inside_it():
    results = lending(FAIR, margin=MARGIN)
    assert list(results.estimates["within"].dropna()) == [True]
    assert results.findings[0].answers[0].within is True
    assert list(lending(FAIR, margin={"denial_gap": 0.005}).estimates["within"].dropna()) == [False]
    assert lending(FAIR).estimates["within"].isna().all()


def test_a_gap_can_be_both_clear_and_small():
    row = headlines(lending(FAIR.assign(n=[17_000, 3000, 8380, 1620]), margin=MARGIN).estimates).iloc[0]
    assert (row["verdict"], row["within"]) == ("negative", True)


@pytest.mark.parametrize(
    ("frame", "columns"),
    [
        (pd.concat([FAIR, tally((None, 1, 400))]), COLUMNS),
        (pd.concat([FAIR, tally(("White", None, 800), ("Black", None, 400))]), COLUMNS),
        (FAIR.rename(columns={"race": "bisg_race"}), COLUMNS | {"group": "bisg_race"}),
    ],
    ids=["denials without a group", "blank decisions", "imputed groups"],
)
def test_what_could_hide_a_gap_clears_nobody(frame, columns):
    row = headlines(lending(frame, columns, margin=MARGIN).estimates).iloc[0]
    assert row["lower"] > -0.03 and row["upper"] < 0.03
    assert not row["within"]


def test_search_rates_can_clear_a_department_and_hit_rates_cannot():
    cells = pd.DataFrame(
        {"unit": "a", "group": ["W", "B"], "stops": 10**6, "searches": 10**5, "hits": 30_000}
    )
    margin = {"hit_rate_gap": 0.03, "search_rate_gap": 0.03}
    rows = analyze("police_stops", cells, {name: name for name in cells}, margin=margin).estimates
    assert list(rows["within"].dropna()) == [True, False]


@pytest.mark.parametrize(
    "margin", [{"denial_gaps": 0.02}, {"denial_rate": 0.02}, {"denial_gap": 2}, {"denial_gap": 0}]
)
def test_a_margin_that_cannot_be_meant_is_refused(margin):
    with pytest.raises(InputError, match="margin"):
        lending(FAIR, margin=margin)


def test_searches_are_compared_among_stops_at_like_times():
    rows = keen_nights(np.random.default_rng(0)).data
    gaps = analyze("police_stops", rows, {name: name for name in rows}).estimates
    gaps = gaps[gaps["estimand"] == "search_rate_gap"].set_index("model")
    assert gaps.loc["benchmark", "upper"] < 0
    assert gaps["verdict"].dropna().to_dict() == {"benchmark_like_stops": "unclear"}


def test_unrecorded_finds_withhold_only_the_verdicts_on_finds():
    rows = keen_nights(np.random.default_rng(0)).data.drop(columns=["date", "time"])
    rows["hit"] = pd.Series(np.resize(["yes", "no", None], len(rows))).where(rows["searched"])
    found = headlines(analyze("police_stops", rows, {name: name for name in rows}).estimates)
    verdicts = found.set_index("estimand")["verdict"].to_dict()
    assert verdicts == {"search_rate_gap": "negative", "hit_rate_gap": "withheld"}
