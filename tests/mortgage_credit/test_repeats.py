"""Rows that are one loan: finding them, and counting them once."""

import numpy as np
import pandas as pd
import pytest

from discrim_assets.mortgage_credit.data.repeats import loan_numbers
from discrim_assets.mortgage_credit.data.sample import TEST, Cleaned, Feature, split_loans
from discrim_assets.mortgage_credit.study import SplitSettings
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.runtime.database import Database
from tests.mortgage_credit.loans import build, loan_book

LOANS = loan_book().rename(columns={"bad": "outcome", "race": "group"})


def numbers_of(loans):
    with Database(loans=loans) as db:
        rows = db.bulk("from loans")
    return loan_numbers(Cleaned(rows, (Feature("score", "score"), Feature("debt", "debt")), Attrition(0)))


@pytest.mark.parametrize("digits", [-2, -1, 0])
def test_loans_that_merely_look_alike_are_not_copies(digits):
    assert numbers_of(LOANS.assign(score=LOANS["score"].round(digits), debt=LOANS["debt"].round(1))) is None


def test_a_rule_on_coarse_features_makes_no_copies():
    coarse = LOANS.assign(score=LOANS["score"].round(-1), debt=LOANS["debt"].round(1))
    assert numbers_of(coarse.assign(outcome=coarse["score"] < 660)) is None


def test_copies_and_identifiers_both_join_rows_and_a_blank_joins_none():
    loans = LOANS[:300].assign(loan=[None] * 100 + [f"L{row // 2}" for row in range(200)])
    numbers = numbers_of(pd.concat([loans, loans.assign(loan=None)]))
    assert list(numbers) == 2 * [*range(100), *(100 + np.arange(200) // 2)]


def test_a_split_by_time_goes_by_a_loans_first_period():
    loans = LOANS.assign(loan=np.arange(1500) // 3, period=np.arange(1500) // 150 + np.arange(1500) % 3)
    part = split_loans(loans.astype({"group": "category"}), SplitSettings(), 1, by_time=True)
    assert list(part == TEST) == list(loans["loan"] >= 350)


@pytest.mark.slow
def test_copying_every_loan_narrows_no_interval(tmp_path):
    loans = loan_book(1000)
    parts = {"features": None, "columns": 'scores = ["old", "new"]', "target": "fairness/estimates"}
    copies = pd.concat([loans.assign(month=month) for month in range(4)])
    found = []
    for name, rows in (("once", loans), ("copied", copies)):
        build(tmp_path / name, rows, **parts | {"target": "estimates"})
        found.append(build(tmp_path / name, rows, **parts).estimates.query("group == 'B' or group.isna()"))
    once, copied = found
    np.testing.assert_allclose(copied["estimate"], once["estimate"], rtol=0.01, atol=1e-9)
    ratios = (copied["std_error"] / once["std_error"]).dropna()
    assert (
        len(ratios) > 50 and ratios.between(0.75, 1.3).all() and ratios.median() == pytest.approx(1, abs=0.05)
    )
