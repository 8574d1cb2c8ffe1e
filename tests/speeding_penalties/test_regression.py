"""The fits on counts, against published digits and against statsmodels on one row per trial."""

from datetime import date

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.special import expit

from discrim_assets.speeding_penalties.models import effects, fits
from discrim_assets.speeding_penalties.models.fits import Inference, fit_model
from discrim_assets.speeding_penalties.models.matrix import Model, build_design
from discrim_assets.speeding_penalties.models.regression import linear_probability, logit

POLICY_DATE = date(2008, 4, 1)
INDEPENDENT = Inference("independent")


def terms_of(rows, model, inference=INDEPENDENT):
    return fit_model(rows, model, inference).joined.set_index(["model", "term"])


def random_cells(seed, dates, most=25):
    rng = np.random.default_rng(seed)
    rows = pd.MultiIndex.from_product([dates, ["a", "b", "c"]], names=["date", "age"]).to_frame(index=False)
    rows["amount"] = rng.normal(size=len(rows)).round(1)
    rows["exposure"] = rng.integers(5, most, len(rows))
    rows["events:all"] = rng.binomial(rows["exposure"], rng.uniform(0.2, 0.6, len(rows)))
    return rows


def expanded(rows):
    trials = rows.loc[rows.index.repeat(rows["exposure"])]
    y = (trials.groupby(level=0).cumcount() < trials["events:all"]).to_numpy(dtype=float)
    x = pd.DataFrame({"intercept": 1, "policy": trials["date"] >= "2008-04-01", "amount": trials["amount"]})
    x = x.assign(**{f"age[{level}]": trials["age"] == level for level in "bc"})
    return y, x.astype(float).reset_index(drop=True), trials.reset_index(drop=True)


def test_the_four_cell_case_to_every_digit():
    dates = pd.to_datetime(["2008-03-31"] * 2 + ["2008-04-01"] * 2)
    counts = {"exposure": [1000, 200, 1100, 300], "events:all": [30, 20, 22, 21]}
    rows = pd.DataFrame({"date": dates, "age": ["0", "1", "0", "1"], **counts})
    found = terms_of(rows, Model(POLICY_DATE, controls=("age",))).round(8)
    assert list(found.loc["lpm", "estimate"]) == [0.03195266, -0.01372781, 0.05828402]
    assert list(found.loc["lpm", "std_error"]) == [0.00549836, 0.00736589, 0.01276353]
    assert list(found.loc["logit", "estimate"]) == [-3.48092377, -0.40441893, 1.29145797]
    assert list(found.loc["logit", "std_error"]) == [0.16780887, 0.21430553, 0.21622722]
    assert found.loc[("logit", "policy"), "ame"] == -0.01385464

    # The worked effect of the second regressor averages over every row, unlike an age band's.
    design = build_design(rows, Model(POLICY_DATE, controls=("age",)), ["all"], "date")
    coefficients = logit(design, design.events["all"]).coefficients
    switch = effects.Switch({"age[1]": 1}, {"age[1]": 0})
    effect, _ = effects.mean_difference(design.matrix, design.trials, design.terms, coefficients, switch)
    assert round(effect, 8) == 0.05929869


@given(st.integers(0, 10_000), st.sampled_from(["month", "date"]))
@pytest.mark.slow
def test_counts_equal_expanded_rows(seed, period):
    rows = random_cells(seed, pd.date_range("2008-03-27", periods=10))
    y, x, _ = expanded(rows)
    model = Model(POLICY_DATE, controls=("amount", "age"))
    design = build_design(rows, model, ["all"], period)
    line, found = linear_probability(design, design.events["all"]), terms_of(rows, model)

    plain, robust = sm.OLS(y, x).fit(), sm.OLS(y, x).fit(cov_type="HC0", use_t=True)
    assert design.terms == tuple(x)
    assert line.residual_df == plain.df_resid
    assert_allclose(line.bread * line.residual_variance, plain.cov_params(), rtol=1e-8, atol=1e-14)
    assert_allclose(
        [line.r_squared, line.adjusted_r_squared], [plain.rsquared, plain.rsquared_adj], atol=1e-12
    )
    peer_logit = sm.Logit(y, x).fit(disp=False, tol=1e-12)
    for link, peer in (("lpm", robust), ("logit", peer_logit)):
        theirs = np.column_stack([peer.params, peer.bse, peer.pvalues, peer.conf_int()])
        ours = found.loc[link, ["estimate", "std_error", "p_value", "lower", "upper"]]
        assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)
    margins = peer_logit.get_margeff(dummy=True)
    policy = found.loc[("logit", "policy")]
    assert_allclose(
        [policy["ame"], policy["ame_std_error"]], [margins.margeff[0], margins.margeff_se[0]], rtol=1e-5
    )


@pytest.mark.parametrize(("errors", "period"), [("date", "D"), ("month", "M")])
def test_clustered_errors_equal_statsmodels(errors, period):
    rows = random_cells(3, pd.date_range("2007-10-01", "2008-09-30", freq="5D"))
    y, x, trials = expanded(rows)
    clusters = pd.factorize(trials["date"].dt.to_period(period))[0]
    found = terms_of(rows, Model(POLICY_DATE, controls=("amount", "age")), Inference(errors))
    count, settings = clusters.max() + 1, {"groups": clusters, "use_correction": False}
    for link, peer in (("lpm", sm.OLS(y, x)), ("logit", sm.GLM(y, x, sm.families.Binomial()))):
        theirs = peer.fit(cov_type="cluster", cov_kwds=settings).bse * np.sqrt(count / (count - 2))
        assert_allclose(found.loc[link, "std_error"], theirs, rtol=1e-5)
        assert set(found.loc[link, "degrees_of_freedom"]) == {count - 2}


@pytest.mark.parametrize("is_loose", [False, True])
@pytest.mark.parametrize("changes", [{"interacted": ("age",)}, {"lags": 2}])
def test_marginal_effects_and_their_errors_against_brute_force(changes, is_loose):
    rows = random_cells(5, pd.date_range("2008-01-01", "2008-07-31", freq="7D"))
    model = Model(POLICY_DATE, controls=("age",), **changes)
    found = terms_of(rows, model, Inference("independent", is_loose, {"age": "b"})).loc["logit"]
    y, x, trials = expanded(rows)
    x = x.drop(columns="amount")
    if model.lags:
        extra = {f"event_month[{n}]": trials["date"].dt.month == 3 + n for n in (1, 2)}
    else:
        extra = {f"policy:age[{level}]": x["policy"] * x[f"age[{level}]"] for level in "bc"}
    x = x.assign(**extra).astype(float)
    peer, term = sm.Logit(y, x).fit(disp=False), list(extra)[1]
    held = float(is_loose)
    concerned = x[x[term.removeprefix("policy:")] == 1].assign(policy=1.0)
    zeros = dict.fromkeys(extra, 0.0)
    switched_off = {} if is_loose and model.lags else zeros  # the authors leave the months' effects on
    band, first = x[x["age[c]"] == 1].assign(policy=0.0, **switched_off), x[x["policy"] == 1]
    if not model.lags:
        first = x[trials["age"] == "a"]
    driver = x.head(1).assign(
        **zeros, **{"policy": 1.0, "age[b]": float(model.lags > 0), "age[c]": float(not model.lags)}
    )
    cases = {
        (term, "ame"): (concerned.assign(**{term: held + 1}), concerned.assign(**{term: held})),
        (term, "mer"): (driver.assign(**{term: held + 1}), driver.assign(**{term: held})),
        ("age[c]", "ame"): (band, band.assign(**{"age[c]": 0.0})),
        ("policy", "ame"): (first.assign(policy=1.0), first.assign(policy=0.0)),
    }
    for (name, kind), (on, off) in cases.items():

        def effect(beta, on=on, off=off):
            return np.mean(expit(on @ beta) - expit(off @ beta))

        steps = np.eye(len(peer.params)) * 1e-6
        slope = np.array([(effect(peer.params + step) - effect(peer.params - step)) / 2e-6 for step in steps])
        expected = [effect(peer.params), np.sqrt(slope @ peer.cov_params() @ slope)]
        assert_allclose(found.loc[name, [kind, f"{kind}_std_error"]].astype(float), expected, rtol=1e-5)


def test_a_baseline_without_events_is_detected_and_the_policy_effect_stands():
    rows = random_cells(1, pd.date_range("2008-03-01", periods=60))
    rows.loc[rows["age"] == "a", "events:all"] = 0
    model = Model(POLICY_DATE, controls=("age",))
    found = terms_of(rows, model, Inference("cautious", driver={"age": "b"})).loc["logit"]
    without = terms_of(rows[rows["age"] != "a"], model, Inference("cautious", driver={"age": "b"})).loc[
        "logit"
    ]
    assert found.loc[["intercept", "age[b]", "age[c]"], "estimate"].isna().all()
    assert fits.SEPARATED in found.loc["policy", "caveats"]
    columns = ["estimate", "std_error", "mer", "mer_std_error"]
    assert_allclose(*(table.loc["policy", columns].astype(float) for table in (found, without)), rtol=1e-4)

    moved = terms_of(
        rows, Model(POLICY_DATE, controls=("age",), baselines={"age": "b"}), Inference(driver={"age": "a"})
    )
    assert list(moved.loc["logit", "estimate"].isna()) == [False, False, True, False]
    assert np.isnan(moved.loc[("logit", "policy"), "mer"])


def test_a_tiny_category_with_a_very_high_rate_converges():
    counts = {"exposure": [10**7, 5 * 10**6, 3] * 2, "events:all": [5000, 9000, 1, 4500, 8100, 1]}
    dates = pd.to_datetime(["2008-03-31"] * 3 + ["2008-04-01"] * 3)
    rows = pd.DataFrame({"date": dates, "age": list("abcabc"), **counts})
    found = terms_of(rows, Model(POLICY_DATE, controls=("age",)))
    assert found.loc[("logit", "policy"), "estimate"] == pytest.approx(np.log(0.9), abs=1e-3)


def test_no_events_after_the_policy_withholds_only_the_logit():
    rows = random_cells(1, pd.date_range("2008-03-01", periods=60))
    rows.loc[rows["date"] >= "2008-04-01", "events:all"] = 0
    policy = fit_model(rows, Model(POLICY_DATE), Inference()).policy.set_index("model")
    assert policy.loc["lpm", "upper"] < 0
    assert policy.loc["logit", ["estimate", "lower", "ame"]].isna().all()
    assert fits.POLICY_SEPARATED in policy.loc["logit", "caveats"]


def test_a_policy_that_the_months_explain_is_not_estimated():
    rows = random_cells(1, pd.date_range("2008-02-01", "2008-05-31"))
    result = fit_model(rows, Model(POLICY_DATE, ("month",)), Inference())
    assert result.coefficients["estimate"].isna().all()
    assert result.caveats == (fits.CONFOUNDED,)


def test_months_keep_their_effects_when_none_is_left_to_share_the_policy_term():
    rows = random_cells(2, pd.date_range("2007-04-01", "2008-05-31", freq="3D"))
    found = terms_of(rows, Model(POLICY_DATE, lags=12)).loc["lpm", "estimate"]
    rates = rows.groupby(rows["date"].dt.month.where(rows["date"] >= "2008-04-01", 0))
    rates = rates["events:all"].sum() / rates["exposure"].sum()
    assert np.isnan(found["policy"])
    assert_allclose(found[["effect:event_month[1]", "effect:event_month[2]"]], rates[[4, 5]] - rates[0])


def coverage(errors, correlation, shock, term="policy", lags=0, draws=200):
    """How often the logit's interval holds the true effect, in four years of monthly counts."""
    rng, dates, hits = np.random.default_rng(7), pd.date_range("2006-04-01", periods=48, freq="MS"), 0
    root = np.linalg.cholesky(correlation ** np.abs(np.subtract.outer(range(48), range(48))))
    for _ in range(draws):
        index = (
            -7
            - 0.1 * (dates >= "2008-04-01")
            + 0.2 * np.cos(dates.month)
            + shock * root @ rng.normal(size=48)
        )
        rows = pd.DataFrame(
            {"date": dates, "exposure": 10**7, "events:all": rng.binomial(10**7, expit(index))}
        )
        terms = fit_model(rows, Model(POLICY_DATE, ("month",), lags=lags), Inference(errors), links=["logit"])
        row = terms.coefficients.set_index("term").loc[term]
        hits += row["lower"] <= -0.1 <= row["upper"]
    return hits / draws


@pytest.mark.slow
@pytest.mark.parametrize(("correlation", "shock"), [(0.0, 0.0), (0.0, 0.08), (0.6, 0.08)])
def test_cautious_intervals_cover_the_truth(correlation, shock):
    assert 0.91 <= coverage("cautious", correlation, shock) < 1  # 200 draws: 95% ± 3


@pytest.mark.slow
def test_independent_errors_fail_under_shocks_and_month_clusters_under_lasting_ones():
    assert coverage("independent", 0.0, 0.08, draws=60) < 0.4
    assert coverage("month", 0.6, 0.08, draws=100) < 0.8


@pytest.mark.slow
def test_a_month_with_its_own_dummy_is_not_called_certain():
    assert coverage("month", 0.0, 0.08, "effect:event_month[3]", lags=12) >= 0.91


def false_alarms(last_day, errors="cautious", draws=40):
    """Daily counts with no policy effect, whose months move together: the share found clear, and caveats."""
    rng, dates, found = np.random.default_rng(0), pd.date_range("2008-02-01", last_day), []
    for _ in range(draws):
        events = rng.poisson(50 * np.exp(0.1 * rng.normal(size=13)[dates.month]))
        rows = pd.DataFrame({"date": dates, "exposure": 10**6, "events:all": events})
        found.append(fit_model(rows, Model(POLICY_DATE), Inference(errors), links=["logit"]).policy)
    found = pd.concat(found)
    return (found["p_value"] < 0.05).mean(), found["caveats"]


@pytest.mark.slow
def test_shocks_to_whole_months_are_allowed_for_or_flagged():
    assert false_alarms("2008-07-31")[0] <= 0.1
    for last_day, errors, caveat in (
        ("2008-05-31", "cautious", fits.TOO_FEW_MONTHS),
        ("2008-12-31", "date", fits.CLUSTERED_BY_DATE),
    ):
        share, caveats = false_alarms(last_day, errors, 15)
        assert share > 0.2
        assert all(caveat in own for own in caveats)
