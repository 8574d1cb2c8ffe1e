"""The one rule for verdicts, and caveats as values."""

import copy

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from statsmodels.stats.multitest import multipletests

from discrim_assets.platform.conclusions.answers import Question, answer, lead
from discrim_assets.platform.conclusions.caveats import (
    Caveat,
    gather_caveats,
    has_code,
    with_caveats,
    with_caveats_as_text,
)
from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.conclusions.results import complete_estimates
from discrim_assets.platform.conclusions.verdicts import (
    MANY_COMPARISONS,
    as_headlines,
    headline_rows,
    with_verdicts,
)
from discrim_assets.platform.storage.codec import Writer
from discrim_assets.platform.storage.decoding import Reader
from discrim_assets.platform.storage.store import read_tree

MILD = Caveat("mild", "Read with care. It has two sentences.")
GRAVE = Caveat("grave", "The records are faulty.", withholds=True)


def gaps(z_scores, estimand="gap"):
    z = np.array(z_scores, dtype=float)
    groups = [f"g{number}" for number in range(len(z))]
    limits = {"estimate": z, "lower": z - 1.959964, "upper": z + 1.959964}
    return pd.DataFrame({"estimand": estimand, "model": "m", "group": groups, **limits, "n": 100})


def judged(rows, subsamples=1, **arguments):
    return with_verdicts(as_headlines(rows, [True] * len(rows), **arguments), subsamples)


def completed(rows):
    return complete_estimates(rows, "s", "all", "simulated", "corrected")


@pytest.mark.parametrize(
    ("z", "verdict"), [(1.97, "positive"), (-1.97, "negative"), (1.95, "unclear"), (np.nan, "withheld")]
)
def test_one_comparison_follows_its_interval(z, verdict):
    assert list(completed(judged(gaps([z])))["verdict"]) == [verdict]


def test_a_verdict_allows_for_the_comparisons_in_its_own_question_alone():
    rows = judged(pd.concat([gaps([2.1, 0, 0, 5]), gaps([2.1], "other")]))
    assert list(rows["verdict"]) == ["unclear", "unclear", "unclear", "positive", "positive"]
    assert [has_code(own, MANY_COMPARISONS) for own in rows["caveats"]] == [True, *[False] * 4]


@pytest.mark.slow
def test_with_six_null_gaps_any_is_declared_in_one_run_of_twenty():
    runs = 600
    rows = gaps(np.random.default_rng(1).standard_normal(6 * runs)).assign(run=np.repeat(range(runs), 6))
    by_run = judged(rows, question=["run"]).groupby("run")["verdict"]
    assert by_run.agg(lambda verdicts: (verdicts != "unclear").any()).mean() == pytest.approx(0.05, abs=0.02)


def test_a_further_test_can_keep_a_verdict_unclear_but_cannot_overrule_the_interval():
    rows = judged(gaps([4, 1, 4]).assign(p_value=[0.2, 0.0001, np.nan]))
    assert list(rows["verdict"]) == ["unclear", "unclear", "positive"]
    assert (rows["lower"][0], rows["p_value"][0]) == (0, 0.2)


@given(st.lists(st.floats(-5, 5), min_size=1, max_size=7), st.integers(1, 10))
def test_verdicts_are_holms_and_each_interval_agrees(z_scores, subsamples):
    rows = completed(judged(gaps(z_scores), subsamples))
    p_values = 2 * norm.sf(np.abs(z_scores))
    is_signed = rows["verdict"] != "unclear"
    assert list(is_signed) == list(multipletests(p_values, 0.05 / subsamples, "holm")[0])
    assert list(is_signed) == list((rows["lower"] > 0) | (rows["upper"] < 0))
    assert list(rows["p_value"]) == pytest.approx(p_values, rel=1e-5)


def test_an_interval_is_drawn_at_its_own_level():
    rows = judged(gaps([5, 2.1, 0, 0]))
    levels = 0.05 / np.array([4, 3, 3, 3])
    assert list(rows["upper"] - rows["estimate"]) == pytest.approx(norm.isf(levels / 2))


def test_only_headline_rows_have_verdicts_and_a_grave_caveat_withholds():
    rows = with_caveats(with_caveats(gaps([5, 5, 5]), MILD), GRAVE, where=[False, True, True])
    table = completed(with_verdicts(as_headlines(rows, [True, True, False])))
    assert list(table["verdict"].fillna("null")) == ["positive", "withheld", "null"]
    assert list(table["caveat"]) == [MILD.text, *[f"{MILD} {GRAVE}"] * 2]
    assert "caveats" not in with_caveats_as_text(table)


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        (gaps([3]).assign(verdict="guilty"), "unknown verdict"),
        (gaps([3]).assign(verdict="negative"), "called negative"),
        (gaps([-3]).assign(verdict="positive"), "called positive"),
        (gaps([3]).assign(verdict="unclear"), "at odds"),
        (gaps([1]).assign(verdict="positive"), "at odds"),
        (gaps([3]).assign(verdict="withheld"), "no caveat saying why"),
        (with_caveats(gaps([3]), GRAVE).assign(verdict="positive"), "a caveat withholds"),
        (pd.concat([gaps([3]), gaps([3]).assign(model="n")]).assign(verdict="positive"), "second headline"),
    ],
)
def test_a_table_with_an_impossible_verdict_is_refused(rows, problem):
    with pytest.raises(ValueError, match=problem):
        completed(rows)


def test_a_caveat_reads_as_text_and_the_graver_of_two_alike_is_kept():
    assert MILD == "Read with care. It has two sentences."
    assert copy.deepcopy(GRAVE).withholds
    (kept,) = gather_caveats(MILD, None, np.nan, [MILD.withholding(), MILD])
    assert kept.withholds
    with pytest.raises(TypeError, match="needs a code"):
        gather_caveats("Only prose.")


def test_caveats_are_stored_as_values_alone_and_in_frames(tmp_path):
    rows = with_caveats(gaps([1, 2]), MILD, GRAVE, where=[True, False])
    Writer(tmp_path, tmp_path, tmp_path).write((GRAVE, rows, with_caveats(gaps([1]))))
    alone, frame, without = Reader(tmp_path, tmp_path).read(read_tree(tmp_path))
    assert repr(alone) == repr(GRAVE)
    assert repr(list(frame["caveats"])) == repr([(MILD, GRAVE), ()])
    assert list(without["caveats"]) == [()]


def test_a_sentence_follows_the_verdict_and_not_the_estimate():
    estimands = Estimands()
    estimands.declare("gap", "Gap in pay", "gap", "amount")
    question = Question("Pay", "Is a group paid less?", "less", "more", "It does not show why.")
    rows = with_caveats(gaps([5, -5, 1, 5]), GRAVE, where=[False, False, False, True])
    words = {"positive": "they earn less", "negative": "they earn more", "whether": "their pay differs"}
    found = headline_rows(completed(judged(rows)), "gap")
    assert [answer(estimands, question, row, "them", **words).sentence for row in found] == [
        "They earn less.",
        "They earn more.",
        "The data do not show whether their pay differs, and do not rule it out.",
        "No conclusion can be drawn on whether their pay differs; see the caveat.",
    ]
    turned = lead(rows.iloc[1], "reference", "group")
    assert (turned.ahead, turned.size, round(turned.lower, 2)) == ("group", 5, 3.04)
