"""What the findings and warnings may claim, and what odd records must not break."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from discrim_assets import InputError
from discrim_assets.platform.conclusions.caveats import Caveat, has_code, with_caveats
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.platform.conclusions.verdicts import with_verdicts
from discrim_assets.police_stops.data.threshold_cells import choose_cells, require_focus_unit
from discrim_assets.police_stops.exhibits.rates import every_unit, rates_against_reference, robust_outcome
from discrim_assets.police_stops.models.darkness import evening_stops
from discrim_assets.police_stops.models.rate_tests import rate_tests
from discrim_assets.police_stops.models.summaries import Aggregates, aggregates
from discrim_assets.police_stops.results.estimates import Analyses, estimate_rows
from discrim_assets.police_stops.results.findings import write_findings
from discrim_assets.police_stops.results.sentences import difference
from discrim_assets.police_stops.results.words import Words
from discrim_assets.police_stops.study import Darkness, PoliceOptions
from tests.studies import build_study

pytestmark = pytest.mark.xdist_group("police_conclusions")

CELLS = pd.DataFrame(
    [
        (u, g, 5000, s, h, 0)
        for u in "abcdef"
        for g, s, h in (("W", 200, 100), ("B", 500, 100), ("H", 200, 100))
    ],
    columns=["unit", "group", "stops", "searches", "hits", "unknown_outcomes"],
)
DARKNESS = pd.DataFrame({"model": ["darkness", "darkness_checked"]}).assign(
    group="B", estimate=-0.3, lower=-0.4, upper=-0.2
)
OPTIONS = PoliceOptions()
PLACES = '[options]\nunits_are = "institutions"'
WORDS = Words("W")
STUDY = SimpleNamespace(options=OPTIONS, benchmark=None)
SAMPLE = SimpleNamespace(groups=Groups("W", ("B", "H")), roles=(), has_stops=True)
ACCUSATIONS = ("less evidence", "lower bar", "suggests bias")


def judged(*arguments):
    return with_verdicts(estimate_rows(*arguments))


def thresholds(*lower_limits):
    rows = [
        row
        for model, lower in zip(("beta_paper", "fast_free"), lower_limits, strict=False)
        for row in (
            ("threshold", model, "W", 0.2, 0.1, 0.3),
            ("threshold", model, "B", 0.1, 0.05, 0.2),
            ("threshold_gap", model, "B", 0.1, lower, 0.2),
        )
    ]
    estimates = pd.DataFrame(rows, columns=["estimand", "model", "group", "estimate", "lower", "upper"])
    return Aggregates(
        with_caveats(estimates.assign(n=1)), estimates[["model"]].drop_duplicates().assign(units=6), ()
    )


def words(tests, thresholds, darkness, caveats, **more):
    found = Analyses(tests, thresholds, darkness)
    findings = write_findings(judged(found, caveats, OPTIONS), found, WORDS, caveats, **more)
    return " ".join(finding.text for finding in findings)


def build(folder, frame, target, rest="", layout="stops"):
    frame.to_csv(folder / "data.csv", index=False)
    columns = "".join(f'{name} = "{name}"\n' for name in frame if layout != "open_policing")
    text = f'method = "police_stops"\n[data]\nlayout = "{layout}"\npath = "data.csv"\n[columns]\n{columns}'
    return build_study(folder, text + rest, target)


def test_a_grave_fault_in_the_records_stops_every_accusation():
    sound = words(rate_tests(CELLS, "W"), thresholds(0.05, 0.05), DARKNESS, ())
    assert all(phrase in sound for phrase in ACCUSATIONS)
    assert "difference from W drivers was +6.0 points" in sound and "B drivers in 6 of 6 units" in sound

    tests = rate_tests(CELLS, "W", is_withheld=True)
    doubtful = words(tests, thresholds(0.05, 0.05), DARKNESS, (Caveat("fault", "A fault.", withholds=True),))
    rows = judged(Analyses(tests), [Caveat("fault", "A fault.", withholds=True)], OPTIONS)
    tables = robust_outcome(STUDY, SAMPLE, SimpleNamespace(caveats=()), tests, rows).display.to_csv()
    tables += every_unit(STUDY, SAMPLE, tests, None).data.to_csv()
    assert not any(phrase in doubtful + tables.replace("_", " ") for phrase in ACCUSATIONS)
    assert "robust_outcome" not in set(rows["model"])


@pytest.mark.parametrize(
    ("lower_limits", "verdict"), [((0.05, 0.02), "positive"), ((0.05, -0.05), "unclear")]
)
def test_the_threshold_verdict_spans_the_models_and_their_rows_say_when_they_disagree(lower_limits, verdict):
    gaps = judged(Analyses(None, thresholds(*lower_limits)), (), OPTIONS).query("estimand == 'threshold_gap'")
    *singles, span = gaps.to_dict("records")
    assert (span["verdict"], span["lower"]) == (verdict, min(lower_limits))
    assert {has_code(row["caveats"], "models_disagree") for row in singles} == {verdict == "unclear"}


def test_one_model_has_no_verdict_and_confirms_no_lower_bar():
    rows = judged(Analyses(None, thresholds(0.05)), (), OPTIONS)
    assert set(rows["model"]) == {"beta_paper"} and rows["verdict"].isna().all()
    text = words(rate_tests(CELLS, "W"), thresholds(0.05), None, ())
    assert "10.0% for B drivers" in text and not any(phrase in text for phrase in ACCUSATIONS)


def test_findings_name_a_default_reference_partial_agreement_and_a_missing_hit_rate():
    unknown = CELLS.assign(hits=CELLS["hits"] * (CELLS["group"] != "H"))
    unknown["unknown_outcomes"] = CELLS["searches"] * (CELLS["group"] == "H")
    tests = rate_tests(unknown, "W")
    text = words(tests, thresholds(0.05, -0.05), None, (), is_default_reference=True)
    assert "only because they are the largest" in text
    assert "The models disagree about the gap for B drivers" in text and "less evidence" not in text
    assert "with less success" in text and "lower bar" not in text
    assert "cannot compare H drivers" in text
    assert "largest" not in words(tests, None, None, ())
    assert choose_cells(unknown, "W", 100).obstacle.startswith("The threshold test leaves out H")


def test_a_focus_unit_is_checked_before_any_fit(tmp_path):
    with pytest.raises(InputError, match="focus_unit"):
        build(tmp_path, CELLS.iloc[:, :5], "data_check", '[options]\nfocus_unit = "zz"', "counts")
    cells = CELLS.assign(stops=np.where(CELLS["unit"] == "f", 900, 5000))
    chosen = choose_cells(cells, "W", max_units=5)
    require_focus_unit("A", cells, chosen)
    with pytest.raises(InputError, match="max_units"):
        require_focus_unit("f", cells, chosen)


@pytest.mark.slow
def test_unlike_comparisons_and_declined_subsamples_say_so(tmp_path):
    rare = CELLS.query("group == 'B' and unit in ('a', 'b')").assign(group="A")
    rest = """
        [options]
        models = ["fast_nc"]
        checks = []
        reference_group = "W"
        sampler = {chains = 2, warmup = 50, draws = 50}
        [subsamples]
        one = "unit = 'a'"
        fewer = "\\"group\\" <> 'A'"
    """
    built = build(tmp_path, pd.concat([CELLS, rare]).iloc[:, :5], "subsamples/estimates", rest, "counts")
    declined = built.load("subsamples/estimates", "one").set_index("estimand").loc["threshold"]
    assert np.isnan(declined["estimate"]) and "at least 5 units" in declined["caveat"]
    fewer = built.load("subsamples/estimates", "fewer").set_index("estimand").loc["threshold"]
    assert fewer["caveat"].str.contains("Fitted without A").all()
    (kept,) = built.load("subsamples/fit", "fewer").thresholds.posteriors
    assert kept.draws["threshold"].shape == (2, 50, 18)
    fit = built.load("posterior/fast_nc")
    caveats = aggregates([replace(fit, caveats=())]).of("threshold_gap").set_index("group")["caveats"]
    assert list(caveats[caveats.map(bool)].index) == ["A"] and "Only 2 of 6 units" in caveats["A"][0]


def test_warnings_need_more_than_luck_and_see_each_group(tmp_path):
    cells = CELLS.iloc[:, :5].astype({"hits": "Int64"})
    small = [("luck", "W", 200, 53, 20), ("fault", "W", 200, 120, 20), ("a", "A", 900, 40, None)]
    cells = pd.concat([cells, pd.DataFrame(small, columns=cells.columns).astype({"hits": "Int64"})])
    counts = build(tmp_path, cells, "clean/counts", PLACES, layout="counts").load("clean/counts")
    assert "high in fault (60.0%)." in " ".join(counts.warnings)
    assert counts.caveats == ("For A, 100.0% of searches have no recorded outcome.",)


def test_missing_months_tell_namesakes_apart_and_forgive_a_month_barely_covered(tmp_path):
    months = {"X": ["01", "02", "03"], "Y": ["01", "03"]}
    rows = [(place, f"2015-{month}-15") for place in months for month in months[place]] * 100
    stops = pd.DataFrame([*rows, ("X", "2015-04-01")], columns=["geography", "date"])
    stops = stops.assign(unit="Lee", group=np.resize(list("WB"), len(stops)), searched=False)
    counts = build(tmp_path, stops, "clean/counts", PLACES).load("clean/counts")
    assert counts.warnings == ("Whole months are missing for Lee, Y (1).",)


def test_open_policing_counts_unknown_race_and_survives_bad_positions(tmp_path):
    stops = pd.DataFrame(
        {
            "subject_race": ["white", "black", "white", "unknown"] * 30,
            "district": np.repeat(list("abc"), 40),
            "search_conducted": True,
            "search_basis": ["Consent,Probable Cause", "probable cause", "no probable cause", None] * 30,
            "date": ["2015-01-15"] * 60 + ["2015-06-15"] * 60,
            "time": "19:00",
            "lat": np.repeat([35.8, 0, 3500], 40),
            "lng": np.repeat([-78.6, 0, -78.6], 40),
        }
    )
    built = build(tmp_path, stops, "clean/counts", layout="open_policing")
    assert "30 rows (25.0%) do not record the person's group" in " ".join(built.load("clean/counts").caveats)
    rows = built.load("clean/sample").rows
    assert rows.frame()["is_probable_cause"].sum() == 60
    assert evening_stops(rows, Darkness(timezone="America/New_York"))["stops"].sum() == 90


def test_a_tiny_cell_does_not_set_the_scale_of_figure_3():
    tiny = pd.DataFrame([("a", "A", 1, 1, 1, 0)], columns=CELLS.columns)
    drawn = rates_against_reference(
        STUDY, SAMPLE, rate_tests(pd.concat([CELLS, tiny], ignore_index=True), "W")
    )
    assert drawn.figure.axes[0].get_ylim()[1] < 0.12
    assert "A" in set(drawn.data["group"]) and "30 stops" in drawn.notes[0]
    assert drawn.data.query("group == 'A'")[["stops", "search_rate", "hit_rate"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("gap", "words"), [(-0.01, "+1 point ("), (0.01, "-1 point ("), (0.02, "-2 points (")]
)
def test_one_point_is_singular(gap, words):
    assert difference(SimpleNamespace(estimate=gap, lower=gap - 0.1, upper=gap + 0.1)).startswith(words)
