"""The plain estimators, against brute force, statsmodels and a known truth."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy.special import expit

from discrim_assets.lending_decisions.data.controls import code_controls
from discrim_assets.lending_decisions.data.outcomes import DENIALS
from discrim_assets.lending_decisions.estimands import NEEDED, PRESENT
from discrim_assets.lending_decisions.models.adjusted import fit_gaps
from discrim_assets.lending_decisions.models.lenders import compare_lenders
from discrim_assets.lending_decisions.models.matching import nearest_files
from discrim_assets.lending_decisions.models.peers import choose_peers, peer_ranges, relative_volumes
from discrim_assets.lending_decisions.models.rows import as_frame, row
from discrim_assets.lending_decisions.models.sensitivity import sensitivity_rows
from discrim_assets.lending_decisions.study import LendingOptions


def labels(is_minority):
    return pd.Categorical.from_codes(is_minority.astype(int), ["A", "B"])


def test_the_sensitivity_figures_equal_those_from_statsmodels():
    rng = np.random.default_rng(0)
    debt, noise = rng.normal(size=(2, 3000))
    is_minority = rng.random(3000) < expit(debt - 1)
    price = 0.5 * debt + 0.3 * is_minority + rng.normal(size=3000)
    frame = pd.DataFrame({"group": labels(is_minority), "price": price})
    coded = code_controls(
        frame.assign(**{"controls:noise": noise, "controls:debt": debt}), "price", "A", False
    )
    gap = fit_gaps(coded, coded.controls)["B"].difference
    found = sensitivity_rows(coded, as_frame([row("price_gap", "adjusted", "B", gap)]), 0).set_index("model")

    data = pd.DataFrame({"b": is_minority * 1.0, "price": price, "debt": debt, "noise": noise})
    of_price = smf.ols("price ~ b + debt + noise", data).fit()
    of_group = smf.ols("b ~ debt + noise", data).fit()

    def bias(share_of_price, share_of_group):
        """Cinelli and Hazlett's bias from an omitted factor with these partial R²."""
        factor = np.sqrt(share_of_price * share_of_group / (1 - share_of_group))
        return factor * of_price.bse["b"] * np.sqrt(of_price.df_resid)

    def partial_r2(fit):
        return fit.tvalues["debt"] ** 2 / (fit.tvalues["debt"] ** 2 + fit.df_resid)

    needed, lower = found.loc[NEEDED, ["estimate", "lower"]]
    assert bias(needed, needed) == pytest.approx(of_price.params["b"], rel=1e-3)
    assert bias(lower, lower) == pytest.approx(-gap.upper, rel=1e-3)
    present, control = found.loc[PRESENT, ["estimate", "control"]]
    assert control == "debt"
    assert bias(present, present) == pytest.approx(bias(partial_r2(of_price), partial_r2(of_group)), rel=5e-3)


def test_a_lenders_small_cell_is_hidden_with_another():
    sizes = {"first": 3, "second": 40, "third": 60}
    lender = np.repeat(list(sizes), [100 + size for size in sizes.values()])
    is_minority = np.concatenate([np.arange(100 + size) < size for size in sizes.values()])
    denied = np.arange(len(lender)) % 3 == 0
    frame = pd.DataFrame({"group": labels(is_minority), "denied": denied, "lender": pd.Categorical(lender)})
    volumes = frame.assign(market=pd.Categorical(["one"] * len(frame))).groupby(["lender", "market"]).size()
    lacks = pd.DataFrame(index=list(sizes))
    coded = code_controls(frame, "denied", "A")
    table = compare_lenders(
        coded, DENIALS, volumes.reset_index(name="volume"), lacks, None, LendingOptions()
    ).table
    assert table["n"].isna().tolist() == [True, True, False]
    assert table["estimate"].isna().tolist() == [True, False, False]
    assert table["raw_gap"].isna().all()


def test_peers_have_half_to_twice_the_volume_in_the_lenders_own_markets():
    cells = [("a", "x", 100), ("b", "x", 200), ("b", "y", 900), ("c", "x", 49), ("d", "y", 100)]
    markets = pd.DataFrame(cells, columns=["lender", "market", "volume"])
    markets = markets.astype({"lender": "category", "market": "category"})
    is_peer = choose_peers(relative_volumes(markets, list("abcd")), (0.5, 2))
    # Only the first has one by the rule. The others get the nearest that share a market.
    assert ["".join(np.array(list("abcd"))[row]) for row in is_peer] == ["b", "acd", "ab", "b"]


def test_peers_within_each_market_equal_those_of_the_general_rule():
    rng = np.random.default_rng(0)
    markets = np.repeat(np.arange(30), rng.integers(1, 8, 30))
    volumes = rng.lognormal(6, 2, len(markets)).astype(int) + 1
    volumes = volumes[np.lexsort((volumes, markets))]
    relative = (markets[:, None] == markets) * volumes / volumes[:, None] * ~np.eye(len(markets), dtype=bool)
    starts, ends = peer_ranges(markets, volumes, (0.5, 2))
    for cell, is_peer in enumerate(choose_peers(relative, (0.5, 2))):
        assert set(range(starts[cell], ends[cell])) - {cell} == set(np.flatnonzero(is_peer))


def test_matches_are_the_nearest_by_brute_force_and_give_up_a_label_only_if_they_must():
    rng = np.random.default_rng(0)
    controls = pd.DataFrame({"kind": rng.choice(["p", "q"], 200), "x": rng.random(200), "y": rng.random(200)})
    controls.loc[0, "kind"] = "alone"
    is_denied = np.arange(200) < 20
    pairs = nearest_files(controls, is_denied, ~is_denied)
    ranks = controls[["x", "y"]].rank(pct=True)
    for denied, own in pairs.groupby("denied"):
        is_alike = (controls["kind"] == controls["kind"][denied]) | (denied == 0)
        squares = ((ranks - ranks.loc[denied]) ** 2).sum(axis=1)[is_alike & ~is_denied]
        assert own["distance"].to_numpy() ** 2 == pytest.approx(squares.nsmallest(3).to_numpy())
        assert own["match"].isin(squares.index).all() and set(own["unmatched"]) == {int(denied == 0)}
    assert pairs["denied"].nunique() == 20
