"""The cross-fitted gap, against DoubleML and known truths."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.held_equal import CONTROLS, ours, peers, simulated
from discrim_assets.platform.conclusions.overlap import overlap_caveat
from discrim_assets.stats import held_equal as module
from discrim_assets.stats.gaps import group_gaps
from discrim_assets.stats.held_equal import held_equal

PAIR = ("A", "B")


def gap_of(frame, controls=CONTROLS, **more):
    return held_equal(frame, "y", "group", PAIR, controls, **more).gap().difference


@pytest.mark.slow
def test_it_agrees_with_doubleml():
    frame = simulated(20_000)
    own, peer = ours(frame), peers(frame)
    assert own.estimate == pytest.approx(peer.estimate, abs=0.5 * peer.std_error)
    assert own.std_error == pytest.approx(peer.std_error, rel=0.03)


def test_it_finds_the_truth_where_added_terms_do_not():
    alike = held_equal(simulated(15_000), "y", "group", PAIR, CONTROLS)
    found = alike.gap().difference
    added = group_gaps(alike.frame, "y", "group", "A", controls=list(alike.terms))["B"].difference
    assert found.lower < -0.2 < found.upper
    assert added.upper < -0.3


def test_neither_the_seed_nor_the_order_of_the_rows_matters():
    frame = simulated(3000)
    found = [gap_of(frame, seed=seed) for seed in range(4)]
    assert np.std([one.estimate for one in found]) < 0.15 * found[0].std_error
    assert gap_of(frame[::-1]).estimate == pytest.approx(found[0].estimate, abs=1e-12)


@pytest.mark.slow
def test_two_hundred_rows_are_enough_for_honest_intervals():
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        x = rng.normal(size=(200, 5))
        is_member = x[:, 0] + rng.logistic(size=200) > 0
        frame = pd.DataFrame(x, columns=CONTROLS).assign(group=np.where(is_member, "B", "A"))
        found = gap_of(frame.assign(y=x[:, 0] + rng.normal(size=200)))
        covered.append(found.lower < 0 < found.upper)
    assert np.mean(covered) >= 0.9  # 0.95, less two standard errors


def test_a_tally_counts_as_its_rows_do():
    rows = simulated(3000).round().assign(y=lambda frame: (frame["y"] > 1) * 1.0)
    tally = rows.groupby(["y", "group", "x0", "x1"], as_index=False).size()
    expected = gap_of(rows, ["x0", "x1"]).measures()
    assert gap_of(tally, ["x0", "x1"], count="size").measures() == pytest.approx(expected)


def test_a_large_group_is_sampled_and_a_small_one_kept_whole(monkeypatch):
    monkeypatch.setattr(module, "MOST_ROWS_OF_A_GROUP", 1200)
    frame = simulated(3000)
    kept = held_equal(frame, "y", "group", PAIR, CONTROLS).frame["group"].value_counts()
    assert kept.to_dict() == {"A": 1200, "B": frame["d"].sum()}


def test_clusters_widen_the_interval_when_their_gaps_differ():
    frame = simulated(4000).assign(cluster=np.arange(4000) % 20)
    frame["y"] += frame["d"] * np.random.default_rng(0).normal(size=20)[frame["cluster"]]
    alike = held_equal(frame, "y", "group", PAIR, CONTROLS)
    assert alike.gap("cluster").difference.std_error > 3 * alike.gap().difference.std_error


@pytest.mark.parametrize(
    ("apart", "is_doubted", "problem"), [(1, False, None), (4, True, None), (12, True, "no_overlap")]
)
def test_it_says_when_the_groups_hardly_overlap(apart, is_doubted, problem):
    frame = simulated(3000)
    alike = held_equal(frame.assign(x0=frame["x0"] + apart * frame["d"]), "y", "group", PAIR, CONTROLS)
    assert bool(overlap_caveat(alike)) == is_doubted
    assert alike.gap().problem == problem
