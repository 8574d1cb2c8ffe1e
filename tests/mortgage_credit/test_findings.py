import pandas as pd

from discrim_assets.mortgage_credit.models.refits import Refits
from discrim_assets.mortgage_credit.results.findings import winner_findings
from discrim_assets.platform.verdicts import with_verdicts


def judged(rows):
    return with_verdicts(rows, (rows["estimand"] == "winner_gap") & (rows["model"] == "random_forest"))


def finding(forest_gap, boosted_gap, refitted_gaps):
    rows = [
        {"estimand": estimand, "model": model, "group": group, "estimate": value}
        for model, gap in (("random_forest", forest_gap), ("boosted_trees", boosted_gap))
        for estimand, group, value in (
            ("winner_share", "A", 0.6),
            ("winner_share", "B", 0.6 - gap),
            ("winner_gap", "B", gap),
        )
    ]
    estimates = pd.DataFrame(rows).assign(baseline="logit", n=500, std_error=0.025)
    estimates = estimates.assign(lower=estimates["estimate"] - 0.05, upper=estimates["estimate"] + 0.05)
    refits = Refits(pd.DataFrame({"quantity": "winner_gap", "group": "B", "value": refitted_gaps}))
    return winner_findings(judged(estimates), ("logit", "random_forest"), "A", refits)[0]


def test_a_clear_and_stable_gap_is_stated_plainly():
    found = finding(0.1, 0.08, [0.1, 0.12])
    assert '60.0% of borrowers in group "A" and 50.0% in group "B"' in found.text
    assert found.text.endswith('Group "B" gains less often than group "A".') and not found.caveats


def test_an_unclear_gap_claims_nothing():
    assert finding(0.02, -0.1, [0.1, -0.1]).text.endswith("do not rule it out.")


def test_a_gap_that_refits_or_another_model_reverse_says_so():
    refitted, rival = finding(0.1, -0.12, [0.1, -0.01, 0.2]).caveats
    assert "1 of 3 refits" in refitted and "boosted-tree model the gap is -12.0" in rival


def test_clear_gaps_of_groups_beyond_the_largest_are_named():
    gaps = dict.fromkeys("BCDEFGH", 0.0) | {"I": 0.3}
    rows = [("winner_share", "A", 0.6), *(("winner_share", g, 0.6 - gap) for g, gap in gaps.items())]
    rows += [("winner_gap", group, gap) for group, gap in gaps.items()]
    estimates = pd.DataFrame(rows, columns=["estimand", "group", "estimate"])
    estimates = estimates.assign(model="random_forest", baseline="logit", n=500, std_error=0.025)
    estimates = estimates.assign(lower=estimates["estimate"] - 0.05, upper=estimates["estimate"] + 0.05)
    last = winner_findings(judged(estimates), ("logit", "random_forest"), "A", None)[-1].text
    assert "2 more of the groups" in last and last.endswith('for: "I".')
