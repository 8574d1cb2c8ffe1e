import pandas as pd

from discrim_assets.mortgage_credit.results.findings import move_findings
from discrim_assets.platform.conclusions.verdicts import as_headlines, with_verdicts

FOREST = "random_forest_refitted"


def finding(gaps_by_model):
    rows = []
    for model, gaps in gaps_by_model.items():
        rows += [("winner_share", model, None, 0.58), ("winner_share", model, "A", 0.6)]
        rows += [("winner_share", model, group, 0.6 - gap) for group, gap in gaps.items()]
        rows += [("winner_gap", model, group, gap) for group, gap in gaps.items()]
    rows = pd.DataFrame(rows, columns=["estimand", "model", "group", "estimate"])
    rows = rows.assign(baseline="logit", n=500, lower=rows["estimate"] - 0.05, upper=rows["estimate"] + 0.05)
    rows = rows.assign(std_error=0.025)
    estimates = with_verdicts(
        as_headlines(rows, (rows["estimand"] == "winner_gap") & (rows["model"] == FOREST))
    )
    (found,) = move_findings(estimates, "A", "predicted risk", None)
    return found


def test_a_clear_and_stable_gap_is_stated_plainly():
    found = finding({FOREST: {"B": 0.1}, "boosted_trees": {"B": 0.08}})
    assert "50.0%, a clear difference of -10.0" in found.text
    assert "less often" in found.answers[0].sentence
    assert "50.0% of B borrowers and 60.0% of A borrowers" in found.answers[0].figures
    assert not found.caveats


def test_an_unclear_gap_claims_nothing():
    found = finding({FOREST: {"B": 0.02}, "boosted_trees": {"B": -0.1}})
    assert found.answers[0].sentence.endswith("do not rule it out.")
    assert "unsettled" in found.text


def test_a_gap_that_another_model_reverses_says_so():
    (rival,) = finding({FOREST: {"B": 0.1}, "boosted_trees": {"B": -0.12}}).caveats
    assert "B borrowers is +12.0" in rival


def test_every_group_is_answered_and_clear_gaps_are_named_wherever_they_sort():
    found = finding({FOREST: dict.fromkeys("BCDEFGH", 0.0) | dict.fromkeys("IJKL", 0.3)})
    assert [one.subject for one in found.answers] == list("BCDEFGHIJKL")
    assert "For I borrowers" in found.text
    assert found.text.endswith("clear for L too.")
