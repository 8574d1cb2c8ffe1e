import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr
from scipy.stats import hypergeom
from statsmodels.stats.contingency_tables import StratifiedTable

from discrim_assets.stats.stratified import like_strata, predicted, stratified_gaps

COLUMNS = ["events", "trials", "their_events", "their_trials"]


def compared(*strata):
    return stratified_gaps(pd.DataFrame(strata, columns=COLUMNS).assign(key=0), ["key"]).iloc[0]


@pytest.mark.parametrize("table", [(6, 20, 30, 1000), (0, 100, 60, 1000), (4, 500, 16, 500), (90, 100, 2, 9)])
def test_one_table_has_about_fishers_tail_even_when_events_are_rare(table):
    events, trials, their_events, their_trials = table
    exact = hypergeom(trials + their_trials, events + their_events, trials)
    tail = min(exact.cdf(events), exact.sf(events - 1))
    assert tail / 1.5 < ndtr(-abs(compared(table)["z"])) < 3 * tail


def test_large_strata_give_mantel_and_haenszels_statistic():
    strata = [(300, 1000, 560, 2000), (90, 700, 30, 300), (800, 1500, 740, 1500)]
    peer = StratifiedTable([[[a, n - a], [b, m - b]] for a, n, b, m in strata]).test_null_odds(
        correction=True
    )
    found = compared(*strata)
    assert found["z"] == pytest.approx(-np.sqrt(peer.statistic), rel=0.005)
    weights = [n * m / (n + m) for _, n, _, m in strata]
    assert found["gap"] == pytest.approx(
        np.average([b / m - a / n for a, n, b, m in strata], weights=weights)
    )


def test_strata_of_predictions_remove_a_confounder():
    rng = np.random.default_rng(0)
    rows = pd.DataFrame({"hour": rng.integers(0, 24, 8000), "unit": rng.integers(0, 2, 8000)})
    is_late = rows["hour"] > 17
    is_own = rng.random(8000) < 0.2 + 0.5 * is_late
    events = (rng.random(8000) < 0.1 + 0.4 * is_late).astype(float)

    def score(strata):
        sides = [events.where(side).groupby(strata).agg(["sum", "count"]) for side in (is_own, ~is_own)]
        return compared(*pd.concat(sides, axis=1).to_numpy())["z"]

    (chances,) = predicted(rows, [events.to_numpy()], ["hour"], "unit", seed=0)
    assert score(rows["unit"]) < -10 and abs(score(like_strata(chances, rows[["unit"]]))) < 2
