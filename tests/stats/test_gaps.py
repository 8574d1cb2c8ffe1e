import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import expit

from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.stats import jackknife, threads
from discrim_assets.stats.gaps import group_gaps

FORMULA = "~ C(group) + income + C(kind) + C(site)"
ADJUSTED = {"controls": ["income", "kind"], "absorb": ["site"]}


def people(seed=0, n=500):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "group": rng.choice(["a", "b", "c"], n, p=[0.5, 0.3, 0.2]),
            "kind": rng.choice(["x", "y", "z"], n),
            "site": rng.integers(8, size=n),
            "firm": rng.choice(7, n, p=[0.4, 0.2, 0.1, 0.1, 0.1, 0.05, 0.05]),
            "count": rng.integers(1, 4, n),
        }
    )
    frame["income"] = 5e4 + 1e4 * (rng.normal(size=n) - (frame["group"] == "b"))
    index = (frame["income"] - 5e4) / 2e4 + 0.6 * (frame["group"] == "b") + frame["site"] / 8 - 0.7
    return frame.assign(amount=index + rng.normal(size=n), yes=(rng.random(n) < expit(index)).astype(float))


def numbers(estimate):
    return [estimate.estimate, estimate.std_error, estimate.df]


def refitted(frame, clusters):
    """The estimator by its definition: a refit without each cluster, on every dummy, with n × n matrices."""
    model = smf.ols("amount" + FORMULA, frame)
    x, y, column = model.exog, model.endog, model.exog_names.index("C(group)[T.b]")
    whole = np.linalg.pinv(x)[column]
    changes = []
    for cluster in np.unique(clusters):
        without = np.zeros(len(y))
        without[clusters != cluster] = np.linalg.pinv(x[clusters != cluster])[column]
        changes.append(without - whole)
    changes = np.array(changes)
    extremes = [np.eye(len(y))]
    if len(changes) < len(y):  # each cluster has its own gap
        extremes.append(whole[:, None] * (clusters[:, None] == np.unique(clusters)))
    bias = min(np.sum((changes @ errors) ** 2) / np.sum((whole @ errors) ** 2) for errors in extremes)
    spreads = [changes @ errors @ errors.T @ changes.T for errors in extremes]
    df = min(np.trace(spread) ** 2 / np.sum(spread**2) for spread in spreads)
    return [-whole @ y, np.sqrt(np.sum((changes @ y) ** 2) / bias), df]


@pytest.mark.parametrize("cluster", ["firm", "site", "desk", None])
def test_errors_equal_refits_however_clusters_cut_across_the_effects(cluster):
    frame = people(n=90)
    frame["desk"] = frame["site"] * 2 + frame["firm"] % 2
    gap = group_gaps(frame, "amount", "group", "a", cluster=cluster, **ADJUSTED)["b"]
    clusters = frame[cluster].to_numpy() if cluster else np.arange(len(frame))
    assert_allclose(numbers(gap.difference), refitted(frame, clusters), rtol=1e-7)


def test_the_shortcuts_for_many_clusters_change_little(monkeypatch):
    frame = people(n=400)
    monkeypatch.setattr(jackknife, "_MOST_CLUSTERS", 50)
    gap = group_gaps(frame, "amount", "group", "a", **ADJUSTED)["b"]
    exact = refitted(frame, np.arange(len(frame)))
    assert_allclose(numbers(gap.difference)[:2], exact[:2], rtol=0.005)
    assert gap.difference.df == pytest.approx(exact[2], rel=0.1)


def test_two_testers_a_group_give_the_t_test_on_their_means():
    frame = pd.DataFrame({"tester": np.repeat(range(4), 25), "y": np.random.default_rng(0).normal(size=100)})
    frame["group"] = np.where(frame["tester"] < 2, "a", "b")
    means = frame.groupby("tester")["y"].mean()
    gap = group_gaps(frame, "y", "group", "a", cluster="tester")["b"]
    assert gap.p_value == pytest.approx(stats.ttest_ind(means[:2], means[2:]).pvalue)


def test_the_logit_equals_statsmodels():
    frame = people(n=4000).query("group != 'c'")
    peer = smf.logit("yes" + FORMULA, frame).fit(disp=0, cov_type="HC0")
    margins = peer.get_margeff(dummy=True).summary_frame().loc["C(group)[T.b]"]
    gap = group_gaps(frame, "yes", "group", "a", model="logit", **ADJUSTED)["b"]
    assert gap.difference.estimate == pytest.approx(-margins.iloc[0], rel=1e-7)
    assert gap.odds_ratio.estimate == pytest.approx(np.exp(peer.params["C(group)[T.b]"]), rel=1e-7)
    # Ours has a small-sample correction, of the order of columns over rows.
    assert gap.difference.std_error == pytest.approx(margins.iloc[1], rel=0.01)
    log_error = gap.odds_ratio.std_error / gap.odds_ratio.estimate
    assert log_error == pytest.approx(peer.bse["C(group)[T.b]"], rel=0.01)


def test_marginal_effects_of_several_groups_move_every_row_to_each_group():
    frame = people()
    peer = smf.logit("yes" + FORMULA, frame).fit(disp=0)
    chances = {group: peer.predict(frame.assign(group=group)).mean() for group in "abc"}
    for group, gap in group_gaps(frame, "yes", "group", "a", model="logit", **ADJUSTED).items():
        assert gap.difference.estimate == pytest.approx(chances["a"] - chances[group], rel=1e-7)


@pytest.mark.parametrize("cluster", ["firm", None])
@pytest.mark.parametrize(("outcome", "model"), [("amount", "linear"), ("yes", "logit")])
def test_counts_equal_repeated_rows_in_any_order(outcome, model, cluster):
    frame = people(n=300)
    repeated = frame.loc[frame.index.repeat(frame["count"])].sample(frac=1, random_state=0)
    settings = {"model": model, "cluster": cluster, **ADJUSTED}
    counted = group_gaps(frame, outcome, "group", "a", count="count", **settings)["c"]
    expanded = group_gaps(repeated, outcome, "group", "a", **settings)["c"]
    assert_allclose(numbers(counted.difference), numbers(expanded.difference), rtol=1e-6)
    assert counted.difference.n == len(repeated)


@pytest.mark.parametrize("cluster", ["site", "firm"])
@pytest.mark.parametrize(("outcome", "model"), [("amount", "linear"), ("yes", "logit")])
def test_rows_in_runs_and_blocks_give_what_mixed_rows_give(monkeypatch, outcome, model, cluster):
    frame = people(n=5000)
    settings = {"cluster": cluster, "count": "count", "model": model, **ADJUSTED}
    mixed = group_gaps(frame, outcome, "group", "a", **settings)
    monkeypatch.setattr(threads, "_BLOCK_ROWS", 700)
    in_runs = group_gaps(frame.sort_values(cluster, ascending=False), outcome, "group", "a", **settings)
    for group in "bc":
        assert_allclose(numbers(in_runs[group].difference), numbers(mixed[group].difference), rtol=1e-8)


def test_blanks_and_a_second_absorbed_effect_become_dummies():
    frame = people()
    frame.loc[:40, "income"] = np.nan
    frame.loc[30:70, "kind"] = None
    frame.loc[100:110, "amount"] = np.nan
    gap = group_gaps(frame, "amount", "group", "a", controls=["income", "kind"], absorb=["firm", "site"])["b"]
    filled = frame.assign(blank=frame["income"].isna()).fillna({"income": 0, "kind": "blank"})
    peer = smf.ols(f"amount {FORMULA} + blank + C(firm)", filled).fit()
    assert gap.difference.estimate == pytest.approx(-peer.params["C(group)[T.b]"])
    assert gap.difference.n == peer.nobs


@pytest.mark.parametrize(("outcome", "model"), [("amount", "linear"), ("yes", "logit")])
@pytest.mark.parametrize(
    ("proxy", "role", "lost"),
    [
        (lambda frame: frame["group"] == "b", "controls", "b"),
        (lambda frame: 3.0 * (frame["group"] == "a"), "controls", "bc"),
        (lambda frame: frame["group"] + frame["kind"], "controls", "bc"),
        (lambda frame: frame["site"].where(frame["group"] != "c", 99), "absorb", "c"),
    ],
)
def test_a_control_that_stands_for_the_group_is_named(outcome, model, proxy, role, lost):
    settings = {"controls": ["income", "twice"], "absorb": []}
    settings[role].append("proxy")
    frame = people().assign(proxy=proxy, twice=lambda frame: 2 * frame["income"])
    for group, gap in group_gaps(frame, outcome, "group", "a", model=model, **settings).items():
        if group in lost:
            assert (gap.problem, gap.culprits) == ("collinear", ("proxy",))
            assert np.isnan(gap.difference.estimate) and '"proxy"' in gap.explanation
        else:
            assert gap.problem is None and gap.p_value > 0


@pytest.mark.parametrize("kind", [bool, float])
def test_a_control_that_is_the_decision_is_named(kind):
    frame = people().assign(copy=lambda frame: frame["yes"].astype(kind))
    gap = group_gaps(frame, "yes", "group", "a", controls=["income", "copy"], model="logit")["b"]
    assert (gap.problem, gap.culprits) == ("separation", ("copy",))


@pytest.mark.parametrize("kind", [bool, float])
def test_rows_that_are_predicted_perfectly_add_no_gap(kind):
    frame = people().assign(barred=(np.arange(500) < 100).astype(kind))
    frame.loc[:99, "yes"] = 0
    whole = group_gaps(frame, "yes", "group", "a", controls=["income", "barred"], model="logit")["b"]
    rest = group_gaps(frame[100:], "yes", "group", "a", controls=["income"], model="logit")["b"]
    assert whole.odds_ratio.estimate == pytest.approx(rest.odds_ratio.estimate)
    assert whole.difference.estimate == pytest.approx(0.8 * rest.difference.estimate)


def test_what_cannot_be_tested_says_why():
    frame = people()
    frame.loc[frame["group"] == "c", ["yes", "firm"]] = [0, 99]
    logit = group_gaps(frame, "yes", "group", "a", model="logit")
    assert [gap.problem for gap in logit.values()] == [None, "no_variation"]
    lone = group_gaps(frame, "amount", "group", "a", cluster="firm")
    assert [gap.problem for gap in lone.values()] == [None, "one_cluster"]
    means = frame.groupby("group")["amount"].mean()
    assert lone["c"].difference.estimate == pytest.approx(means["a"] - means["c"])
    assert np.isnan([lone["c"].difference.lower, lone["c"].p_value]).all()
    assert group_gaps(frame.assign(amount=0.1), "amount", "group", "a")["b"].problem == "no_variation"
    assert (
        group_gaps(frame.assign(firm=1), "amount", "group", "a", cluster="firm")["b"].problem == "one_cluster"
    )


def test_pairs_get_a_marginal_effect_but_no_inflated_odds_ratio():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"pair": np.repeat(range(300), 2), "group": ["a", "b"] * 300})
    frame["yes"] = rng.random(600) < np.where(frame["group"] == "a", 0.5, 0.3)
    logit = group_gaps(frame, "yes", "group", "a", absorb=["pair"], model="logit")["b"]
    linear = group_gaps(frame, "yes", "group", "a", absorb=["pair"])["b"]
    assert logit.difference.estimate == pytest.approx(linear.difference.estimate)
    assert np.isnan(logit.odds_ratio.estimate)


TOO_MANY_LABELS = {"kind": np.arange(1200).astype(str), "sort": (np.arange(1200) % 3).astype(str)}


@pytest.mark.parametrize(
    ("change", "settings", "error", "message"),
    [
        ({"income": np.inf}, {"controls": ["income"]}, InputError, "infinite"),
        ({"firm": np.nan}, {"cluster": "firm"}, InputError, "blank in 1,200 rows"),
        ({"count": -1}, {"count": "count"}, InputError, "negative"),
        ({"count": 0.5}, {"count": "count"}, InputError, "whole"),
        (TOO_MANY_LABELS, {"controls": ["kind", "sort"]}, InputError, '"kind" has 1,200 different'),
        ({}, {"model": "logit"}, InputError, "yes/no"),
        ({"group": "b"}, {}, NotApplicable, "No row of the reference"),
        ({"group": "a"}, {}, NotApplicable, "Only the reference"),
    ],
)
def test_bad_input_is_refused(change, settings, error, message):
    with pytest.raises(error, match=message):
        group_gaps(people(n=1200).assign(**change), "amount", "group", "a", **settings)


@pytest.mark.parametrize("model", ["linear", "logit"])
@pytest.mark.parametrize("seed", range(15))
def test_a_tiny_sample_gives_a_test_or_a_reason(seed, model):
    frame = people(seed, n=6 + seed % 15 * 3)
    frame.loc[:1, "group"] = ["a", "b"]
    settings = {"controls": ["income", "kind"][: seed % 3], "absorb": ["site"][: seed % 2]}
    cluster = "firm" if seed % 4 > 1 else None
    for gap in group_gaps(frame, "yes", "group", "a", model=model, cluster=cluster, **settings).values():
        has_interval = gap.difference.lower < gap.difference.upper
        assert (gap.problem is None) == (0 <= gap.p_value <= 1) == has_interval
