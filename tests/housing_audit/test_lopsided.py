"""Designs in which a handful of cases decide the standard error, and blocks that lack a group."""

import numpy as np
import pandas as pd
import pytest

from discrim_assets.housing_audit.data.arms import received_arms
from discrim_assets.housing_audit.exhibits.fieldwork import delivery_table
from discrim_assets.housing_audit.models.caveats import FEW_DIFFERENCES, HEAVY_CASES, LONE_GROUPS
from discrim_assets.housing_audit.models.means import effective_count
from discrim_assets.housing_audit.paper.exhibits.unweighted import baseline_table
from discrim_assets.housing_audit.paper.models.unweighted import baseline_rows
from tests.housing_audit.audits import MATCHED, contacts, contacts_study


def pairs(for_a, for_b, alike, name="", **columns):
    answers = [(1, 0)] * for_a + [(0, 1)] * for_b + [(0, 0)] * alike
    rows = [(f"{name}{n}", *one) for n, pair in enumerate(answers) for one in zip("ab", pair, strict=True)]
    return pd.DataFrame(rows, columns=["case", "group", "outcome"]).assign(**columns)


def unmatched(group, answered, sent, **columns):
    return pd.DataFrame({"group": group, "outcome": np.arange(sent) < answered, **columns})


def test_the_effective_count():
    assert effective_count(np.full(10, 0.1)) == 10
    assert effective_count(np.array([2.0, 1, 1])) == 36 / 18
    assert effective_count(np.empty(0)) == 0


def test_one_landlord_with_most_contacts_is_not_many_cases(tmp_path):
    rows = pd.concat([pairs(15, 15, 30), pairs(70, 10, 20).assign(case="large")])
    for target in ("estimates", "further/estimates", "findings"):
        built = contacts_study(tmp_path, rows, MATCHED, target=target)
    assert built.estimate("net_gap")["caveat"] == FEW_DIFFERENCES
    assert built.estimate("odds_ratio")["caveat"] == FEW_DIFFERENCES
    assert built.estimate("response_rate", group="a")["caveat"] == HEAVY_CASES
    assert built.estimate("net_gap")["verdict"] == "withheld"
    assert "Do not rely on an interval" in built.load("findings")[0].text
    equal = built.estimate("case_net_gap")
    assert equal["estimate"] == pytest.approx(0.6 / 61) and pd.isna(equal["caveat"])


def test_a_small_arm_in_which_no_case_differs_shows_no_effect(tmp_path):
    rows = pd.concat([pairs(42, 6, 552, arm="control"), pairs(0, 0, 25, "t", arm="letter")])
    built = contacts_study(tmp_path, rows, MATCHED + 'arm = "arm"', target="findings")
    assert built.estimate("itt")["verdict"] == "withheld"
    assert "No conclusion can be drawn" in built.load("findings")[1].text


def test_a_large_arm_in_which_no_case_differs_does(tmp_path):
    rows = pd.concat([pairs(42, 6, 252, arm="control"), pairs(0, 0, 300, "t", arm="letter")])
    built = contacts_study(tmp_path, rows, MATCHED + 'arm = "arm"', target="findings")
    assert built.estimate("itt")["verdict"] == "negative"
    assert " 12.0 percentage points (95%" in built.load("findings")[1].text


def test_a_small_unmatched_group_without_answers_gets_a_caveat(tmp_path):
    rows = pd.concat([unmatched("a", 80, 1000), unmatched("b", 0, 30)])
    assert FEW_DIFFERENCES in contacts_study(tmp_path, rows, "").estimate("net_gap")["caveat"]


def test_an_unmatched_gap_says_that_it_is_within_blocks(tmp_path):
    cells = [("a", 60, 100, "x"), ("b", 40, 100, "x"), ("a", 0, 200, "y")]
    rows = pd.concat(unmatched(*cell, block=block) for *cell, block in cells)
    built = contacts_study(tmp_path, rows, 'block = "block"', target="findings")
    audit = built.load("clean/audit")
    assert (
        "ignores blocks" in baseline_table(built.study, audit, baseline_rows(audit, audit.outcomes)).notes[-1]
    )
    (finding,) = built.load("findings")
    assert all(figure in finding.text for figure in ("40.0% of b", "20.0% of a", "−20.0 percentage points"))
    assert LONE_GROUPS in finding.caveats[0]


def test_receipt_of_zero_or_one_among_three_numbered_arms_is_yes_or_no():
    cases = pd.DataFrame({"arm": list("01122"), "received": list("01010")})
    assert list(received_arms(cases, list("012"), "")) == list("01020")
    cases["received"] = list("01012")
    assert list(received_arms(cases, list("012"), "")) == list("01012")


def test_the_delivery_table_counts_unknown_receipts(tmp_path):
    rows = contacts().assign(got=lambda rows: rows["arm"].where(rows["size"] > 0))
    built = contacts_study(tmp_path, rows, MATCHED + 'arm = "arm"\nreceived = "got"', target="clean/audit")
    totals = delivery_table(built.load("clean/audit")).data.groupby("assigned")["n"].sum()
    assert totals.to_dict() == (rows["arm"].value_counts() // 2).to_dict()


def test_an_exact_test_on_few_cases_allows_for_the_gaps_that_are_withheld(tmp_path):
    rows = pairs(6, 0, 40).assign(second=False)  # p = 0.031, and there are two outcomes
    built = contacts_study(tmp_path, rows, MATCHED + 'other_outcomes = ["second"]')
    assert built.estimate("net_gap", outcome="outcome")["verdict"] == "withheld"
