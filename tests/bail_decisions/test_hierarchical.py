from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from discrim_assets.bail_decisions.data.covariance import Covariance
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models.hierarchical import bayes
from discrim_assets.bail_decisions.models.hierarchical.distance import (
    ModelFit,
    Moments,
    fit_model,
    free_parameters,
)
from discrim_assets.bail_decisions.models.hierarchical.model import (
    PARAMETERS,
    PUBLISHED,
    Hyperparameters,
    expected_curve,
    summarise,
)
from discrim_assets.bail_decisions.models.hierarchical.policy import _refits, decompose, simulate_policies
from discrim_assets.bail_decisions.models.hierarchical.posteriors import (
    judge_posteriors,
    posterior_modes,
    whitening,
)
from discrim_assets.platform.stan import SamplerSettings
from discrim_assets.platform.stan.density import LogDensity

SHARES = np.array([284_598, 310_588]) / 595_186


def bench(model=PUBLISHED, judges=268, error=0.012, seed=0):
    """True judges, and their rates as estimated with errors that are correlated within a judge."""
    rng = np.random.default_rng(seed)
    truth = model.judges(rng.standard_normal((4, judges)))
    covariance = np.kron(0.8 * np.eye(4) + 0.2, np.diag((error * rng.uniform(0.6, 1.6, judges)) ** 2))
    cases = np.outer(SHARES, np.full(judges, 2000))
    rates = JudgeRates(
        tuple(map(str, range(judges))),
        ("w", "b"),
        np.vstack(truth.rates),
        Covariance.of_matrix(covariance),
        cases,
        None,
        np.zeros(judges, int),
    )
    return truth, replace(rates, values=rates.values + rates.noise(rng, 1)[0])


def test_rates_and_marginal_risk_match_simulated_decisions():
    rng, judge = np.random.default_rng(0), PUBLISHED.judges(np.ones((4, 1)))
    potential = rng.random(2_000_000) < judge.risk[0]
    signal = potential + rng.normal(size=len(potential)) / judge.quality[0]
    released, is_marginal = signal <= judge.threshold[0], np.abs(signal - judge.threshold[0]) < 0.05
    assert_allclose(np.array(judge.rates)[:, 0, 0], [released.mean(), potential[released].mean()], atol=0.001)
    assert judge.marginal_risk[0, 0] == pytest.approx(potential[is_marginal].mean(), abs=0.005)


def test_table_4_from_the_published_hyperparameters(published_table):
    expected = published_table("4")[""].unstack(sort=False)[
        ["baseline_white", "baseline_black", "baseline_difference"]
    ]
    rows = [
        "mean risk",
        "mean marginal outcome",
        "mean signal quality",
        "sd marginal outcome",
        "sd signal quality",
    ]
    assert_allclose(
        summarise(PUBLISHED, SHARES)[:6],
        expected.loc[[*rows, "covariance of quality and marginal outcome"]],
        atol=0.002,
    )


def test_table_5_from_the_published_hyperparameters(published_table):
    found, expected = decompose(PUBLISHED, SHARES).set_index(["changed", "scenario"]), published_table("5")
    assert len(expected) == 56
    for (panel, row, column), value in expected.items():
        name = (
            row.replace("disparate ", "")
            .replace("outcome", "risk")
            .replace("white", "reference")
            .replace("black", "other")
        )
        assert found.loc[(int(panel == "A"), column), name.replace(" ", "_")] == pytest.approx(
            value, abs=0.002
        )


@pytest.mark.slow
@pytest.mark.parametrize("refit_sets", [None, 100], ids=["fast", "refitted"])
def test_table_6_from_the_published_hyperparameters(published_rates, published_table, refit_sets):
    found = simulate_policies(PUBLISHED, published_rates, 250, 1, refit_sets).results.set_index(
        ["treated", "policy", "measure"]
    )
    expected = published_table("6")
    assert len(expected) == 27
    for (panel, row, column), value in expected.items():
        place = "all" if panel == "A" else "top_fifth", column, row.split()[-1]
        assert found.loc[place, "mean"] == pytest.approx(value, abs=0.003), place


def test_policies_do_not_depend_on_which_group_is_the_reference():
    _, rates = bench(judges=100)
    swapped = Hyperparameters(
        np.concatenate([PUBLISHED.values[:-2].reshape(-1, 2)[:, ::-1].ravel(), PUBLISHED.values[-2:]])
    )
    usual = simulate_policies(PUBLISHED, rates, 60, 1).results
    mirrored = simulate_policies(swapped, replace(rates, cases=rates.cases[::-1]), 60, 1).results
    assert_allclose(usual["mean"], -mirrored["mean"], atol=0.005)


@pytest.mark.parametrize("variant", ["monotone", "baseline", "full"])
def test_minimum_distance_recovers_each_variant(variant):
    values = PUBLISHED.values * free_parameters(variant)
    if variant == "full":
        values[np.array(PARAMETERS) == "beta"] = (-0.376, 0.2)
    fit = fit_model(bench(Hyperparameters(values))[1], variant, sets=100, seed=1)
    errors = np.sqrt(np.diag(fit.covariance))
    assert fit.distance < 0.5
    assert (np.abs(fit.model.values - values) <= 3 * errors).all()
    assert (errors[:2] < 0.05).all()


@pytest.mark.slow
def test_errors_match_the_spread_of_refits_and_quick_refits_match_the_solver():
    _, rates = bench(judges=150)
    fit, moments = fit_model(rates, "baseline", sets=100, seed=1), Moments(rates, "baseline", 100, 1)
    rng = np.random.default_rng(5)
    observed = np.concatenate(
        fit.model.judges(rng.standard_normal((100, 4, 150))).rates, axis=1
    ) + rates.noise(rng, 100)
    refits = np.array([model.values for model in _refits(fit.model, moments, observed)])
    assert_allclose(refits.std(axis=0)[:10], np.sqrt(np.diag(fit.covariance))[:10], rtol=0.3)
    direct = fit_model(replace(rates, values=observed[0]), "baseline", sets=100, seed=1)
    assert_allclose(refits[0, :10], direct.model.values[:10], atol=0.003)


@pytest.mark.slow
def test_a_model_that_cannot_fit_says_so():
    _, rates = bench(judges=100)
    falling = np.vstack([rates.release, 0.9 - 0.8 * rates.release])
    assert "do not rely on it" in " ".join(
        fit_model(replace(rates, values=falling), "baseline", 50, 1).caveats
    )


@pytest.mark.slow
def test_the_real_judges(published_rates):
    fit = fit_model(published_rates, "baseline", sets=200, seed=1)
    assert_allclose(fit.model["mu"], [0.40, 0.45], atol=0.01)
    assert_allclose(fit.model["psi"], [0.19, 0.19], atol=0.02)
    assert "quality correlation ended at a limit" in fit.caveats[0]


def test_posterior_modes_equal_a_general_optimiser():
    _, rates = bench(judges=5)
    mean, root = PUBLISHED.prior
    modes = posterior_modes(PUBLISHED, rates.values, whitening(rates))
    for judge, block in enumerate(rates.blocks):

        def misfit(latent, judge=judge, block=block):
            fitted = np.vstack(PUBLISHED.judges(np.linalg.solve(root, latent[:, None] - mean)).rates)[:, 0]
            prior = stats.multivariate_normal.logpdf(latent, mean[:, 0], root @ root.T)
            return -prior - stats.multivariate_normal.logpdf(rates.values[:, judge], fitted, block)

        assert_allclose(
            (mean + root @ modes.normals)[:, judge], optimize.minimize(misfit, mean[:, 0]).x, atol=1e-4
        )


def test_posterior_intervals_cover_the_true_judges():
    truth, rates = bench(judges=400)
    fit = replace(fit_model(rates, "baseline", 30, 1), model=PUBLISHED)
    found = judge_posteriors(fit, rates)
    for name, true in (("impact", truth.impact(SHARES)), ("bias", truth.bias)):
        assert (np.abs(found[name] - true) < 1.96 * found[f"{name}_sd"]).mean() == pytest.approx(
            0.95, abs=0.035
        )


def test_without_spread_in_quality_the_curve_is_one_judges():
    model = Hyperparameters.of(mu=0.4, alpha=0.2, gamma=1.3, delta=1.0)
    release, misconduct = model.judges(np.vstack([np.linspace(-2, 2, 9)] * 4)).rates
    assert_allclose(np.interp(release[0], *expected_curve(model)[0]), misconduct[0], atol=0.001)


def test_the_stan_program_is_the_stated_posterior():
    """Its coordinates are undone here with dense algebra, and the density is written out with scipy."""
    _, rates = bench(judges=6)
    data = bayes.program_data(rates, PUBLISHED)

    def expected(point):
        free = data["centre"] + data["spread"] @ point[:12]
        model, total = bayes.constrain(free), stats.norm.logpdf(free, bayes.PRIOR_MEAN, bayes.PRIOR_SD).sum()
        mean, root = model.prior
        scale = np.concatenate([np.exp(model["alpha"]), [1, 1]])[:, None]
        mean, root = scale * (mean - np.vstack([model.risk, [[0], [0]]])), scale * root
        prior = np.linalg.inv(root @ root.T)
        for judge, offset in enumerate(point[12:].reshape(4, -1).T):
            lower = np.zeros((4, 4))
            lower[np.tril_indices(4)] = data["information"][:, judge]
            precision = lower + np.tril(lower, -1).T + prior
            factor, pull = (
                np.linalg.cholesky(precision),
                data["pull"][:, judge] @ [1, *model["mu"], *model["alpha"]],
            )
            latent = np.linalg.solve(precision, pull + prior @ mean[:, 0]) + np.linalg.solve(factor.T, offset)
            fitted = np.vstack(model.judges(np.linalg.solve(root, latent[:, None] - mean)).rates)[:, 0]
            total += (
                stats.multivariate_normal.logpdf(latent, mean[:, 0], root @ root.T)
                - np.log(np.diag(factor)).sum()
            )
            total += stats.multivariate_normal.logpdf(rates.values[:, judge], fitted, rates.blocks[judge])
        return total

    density = LogDensity(bayes.PROGRAM, data)
    points = np.random.default_rng(0).normal(0, 0.5, (4, density.size))
    assert_allclose(
        np.diff([density(point)[0] for point in points]),
        np.diff([expected(point) for point in points]),
        atol=1e-3,
    )


def test_stan_recovers_the_model():
    _, rates = bench(judges=100)
    fit = bayes.sample_model(
        rates, PUBLISHED, SamplerSettings(chains=2, warmup=150, draws=300, engine="stanli")
    )
    assert fit.diagnostics.max_r_hat < 1.05
    assert (np.abs(fit.parameters.mean(axis=0) - PUBLISHED.values) <= 3 * fit.parameters.std(axis=0)).all()
    impact = fit.results().set_index("estimand").loc["disparate_impact"]
    assert impact["lower"] < 0.047 < impact["upper"] < impact["lower"] + 0.03


@pytest.mark.slow
@pytest.mark.xdist_group("cmdstan")
def test_cmdstan_gives_the_embedded_engines_posterior(cmdstan):
    _, rates = bench(judges=60)
    ours, theirs = (
        bayes.sample_model(rates, PUBLISHED, SamplerSettings(chains=2, warmup=200, draws=600, engine=engine))
        for engine in ("stanli", "cmdstanpy")
    )
    assert not np.array_equal(ours.parameters, theirs.parameters)
    deviation = ours.parameters.std(axis=0)
    # With 200 effective draws each, two means differ by 0.1 of a posterior deviation.
    assert (np.abs(ours.parameters.mean(axis=0) - theirs.parameters.mean(axis=0)) <= 0.35 * deviation).all()
    assert_allclose(theirs.parameters.std(axis=0), deviation, rtol=0.25)


@pytest.mark.parametrize(("bias", "count"), [(0.06, 0), (0.02, 1)])
def test_fits_that_disagree_on_bias_get_a_caveat(bias, count):
    """The published model's bias is 0.074."""
    baseline = ModelFit("baseline", ("a", "b"), np.array([0.5, 0.5]), 1, PUBLISHED, np.zeros((14, 14)), 0, ())
    summaries = np.zeros((2, 7, 3))
    summaries[:, 1, 2] = bias - 0.02, bias + 0.02
    assert len(bayes.disagreement(baseline, SimpleNamespace(summaries=summaries))) == count
