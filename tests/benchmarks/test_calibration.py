"""The calibration benchmark counts what it says it counts, and every design runs."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration import calibrated_methods, designs_of
from benchmarks.calibration.designs import HEADLINE, Design, Trial, run_trial
from benchmarks.calibration.pages import write_scores
from benchmarks.calibration.scoring import Score, score

COLUMNS = ["run", "truth", "verdict", "lower", "upper"]


def test_rates_equal_a_count_by_hand():
    rows = [
        (0, 0.0, "positive", 0.1, 0.3),  # false, and misses
        (0, 0.5, "positive", 0.2, 0.6),
        (1, 0.0, "unclear", -0.1, 0.1),
        (1, 0.5, "unclear", -0.1, 0.7),
        (2, 0.0, "unclear", -0.1, 0.1),
        (2, 0.5, "negative", -0.4, -0.2),  # the wrong sign is false too
        (3, 0.0, "unclear", -0.1, 0.1),
        (3, 0.5, "withheld", np.nan, np.nan),
    ]
    trials = pd.DataFrame(rows, columns=COLUMNS).assign(estimand="gap", model=HEADLINE)
    (found,) = score(Design("by hand", None, 4), trials)
    assert (found.runs, found.false_verdicts.value, found.power.value) == (4, 0.5, 0.25)
    assert (found.coverage.value, found.withheld) == (0.75, 0.125)
    assert found.false_verdicts.error == pytest.approx(np.sqrt(0.25 / 8))


def test_a_page_keeps_its_notes_and_the_other_designs_rows(tmp_path):
    page = tmp_path / "method.md"
    first, second, gone = (Design(name, None, 1) for name in ("first", "second", "gone"))
    for name in ("second", "gone", "first"):
        write_scores(page, [first, second, gone], [Score(name, "gap", 10, None)])
    page.write_text(page.read_text(encoding="utf-8") + "\nA note.\n\nAnother.\n", encoding="utf-8")
    write_scores(page, [first, second], [Score("first", "gap", 20, None)])
    *_, table, note, another = page.read_text(encoding="utf-8").split("\n\n")
    assert [line.split(" | ")[0:3:2] for line in table.splitlines()[2:]] == [
        ["| first", "20"],
        ["| second", "10"],
    ]
    assert (note, another) == ("A note.", "Another.\n")


def searches(rng, stops=4000):
    counts = pd.DataFrame({"unit": "Town", "group": ["A", "B", "C"], "stops": stops})
    counts["searches"] = rng.binomial(stops, [0.05, 0.05, 0.12])
    arguments = {"layout": "counts", "reference_group": "A"}
    return Trial(counts, arguments, {"search_rate_gap": {"B": 0.0, "C": -0.07}, "threshold_gap": 0.0})


@pytest.mark.slow
def test_a_trial_is_seeded_and_an_unanswered_question_counts_as_withheld():
    design = Design("searches", searches, 1, events={"any finding": lambda results: bool(results.findings)})
    first = run_trial("police_stops", design, 0)
    pd.testing.assert_frame_equal(first, run_trial("police_stops", design, 0))
    gap, threshold, event = score(design, first)
    assert (gap.power.value, gap.withheld, threshold.withheld) == (1, 0, 1)
    assert event.false_verdicts.value == 1


def test_a_refusal_counts_as_withheld():
    design = Design("no stops", lambda rng: searches(rng, stops=0), 1)
    with pytest.warns(UserWarning, match="was refused"):
        assert set(run_trial("police_stops", design, 0)["verdict"]) == {"withheld"}


@pytest.mark.slow
@pytest.mark.parametrize("method", calibrated_methods())
def test_every_design_has_its_own_name_and_draws_the_same_data_from_a_seed(method, monkeypatch):
    monkeypatch.setattr("benchmarks.calibration.mortgage_credit.TRUTH_FITS", 1)  # no truth is judged here
    designs = designs_of(method)
    assert len({design.name for design in designs}) == len(designs)
    for design in designs:
        first, second = (design.draw(np.random.default_rng(0)) for _ in range(2))
        assert (first.truth or design.events) and first.data.equals(second.data), design.name
