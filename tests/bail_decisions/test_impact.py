from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from discrim_assets.bail_decisions.data.covariance import Covariance
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.exhibits.figures import impact_densities
from discrim_assets.bail_decisions.models.choices import RECOMMENDED
from discrim_assets.bail_decisions.models.draws import SHARE_CAVEAT
from discrim_assets.bail_decisions.models.extrapolation import SHAPE_CAVEAT
from discrim_assets.bail_decisions.models.fit import NOT_ESTABLISHED, fit_rates
from discrim_assets.bail_decisions.models.hierarchical.model import PUBLISHED
from discrim_assets.bail_decisions.models.impact import (
    impact_bounds,
    impact_variances,
    joint_rates,
    judge_impacts,
    rescaling,
)
from discrim_assets.bail_decisions.models.judge_rates import estimate_rates
from discrim_assets.bail_decisions.models.mean_risk import Curve, rule_of_thumb
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.bail_decisions.paper import choices as paper
from discrim_assets.bail_decisions.paper.models.monotonicity import monotonicity_tests
from discrim_assets.bail_decisions.paper.models.sensitivity import high_rate_bounds, with_shrunk_release
from discrim_assets.bail_decisions.results.estimates import table_rows
from discrim_assets.bail_decisions.results.findings import write_findings
from discrim_assets.bail_decisions.simulate.courts import GROUPS, general_cases, simulate_courts
from discrim_assets.bail_decisions.study import BailOptions, Dials, Words
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.verdicts import with_verdicts
from discrim_assets.stats.intervals import Z_95
from discrim_assets.stats.shrinkage import posterior_density, shrink

OPTIONS = BailOptions()
FRACTION = st.floats(0.05, 0.95)


def findings_of(fit, *caveats):
    return write_findings(fit, with_verdicts(table_rows(fit, DesignCaveats(caveats, ()))), Words())


def made_up_rates(values, errors):
    judges = values.shape[1]
    covariance = Covariance.independent(np.broadcast_to(errors, values.shape) ** 2)
    bounds = np.array([[0.0, 1], [0, 1]])
    return JudgeRates(
        tuple(map(str, range(judges))),
        GROUPS,
        values,
        covariance,
        np.ones((2, judges)),
        bounds,
        np.zeros(judges, int),
    )


def test_the_papers_illustration_has_a_gap_and_no_impact():
    values = np.array([[0.65], [0.35], [5 / 65], [15 / 35]])
    assert judge_impacts(values, np.array([0.25, 0.75]), np.array([0.5, 0.5])) == pytest.approx(0, abs=1e-15)


def test_the_papers_rescaling_of_new_york():
    people, released = (
        np.array([[186_250, 175_120], [98_348, 135_468]]),
        np.array([[159_296, 145_528], [58_425, 70_952]]),
    )
    sizes = people.sum(axis=0)
    values = np.concatenate([released.sum(axis=0) / sizes, released[1] / released.sum(axis=0)])[:, None]
    risk, shares = people[1] / sizes, sizes / sizes.sum()
    assert judge_impacts(values, risk, shares) == pytest.approx(0.04235, abs=5e-6)
    assert_allclose(rescaling(risk, shares), [[0.928, 1.077], [1.137, 0.901]], atol=5e-4)


@given(st.lists(FRACTION, min_size=7, max_size=7))
def test_impact_is_the_gap_at_equal_potential_and_lies_within_its_bounds(numbers):
    (without, with_, risk), shares = np.reshape(numbers[:6], (3, 2)), np.array([numbers[6], 1 - numbers[6]])
    release = (1 - risk) * without + risk * with_
    values, overall = np.concatenate([release, risk * with_ / release])[:, None], risk @ shares
    truth = (1 - overall) * (without[0] - without[1]) + overall * (with_[0] - with_[1])
    assert judge_impacts(values, risk, shares) == pytest.approx(truth, abs=1e-12)
    bounds = np.column_stack([risk * with_, risk * with_ + 1 - release])
    lower, upper = impact_bounds(bounds, joint_rates(values)[..., 0], shares, 101)
    assert lower - 1e-4 <= truth <= upper + 1e-4


def test_a_judges_variance_matches_simulation():
    rng = np.random.default_rng(0)
    root, values = 0.01 * rng.normal(size=(4, 4)), np.array([[0.8], [0.7], [0.25], [0.35]])
    risk, shares = np.array([0.3, 0.5]), np.array([0.4, 0.6])
    spread = judge_impacts(values + root @ rng.normal(size=(4, 100_000)), risk, shares).var()
    assert impact_variances(values, (root @ root.T)[None], risk, shares) == pytest.approx(spread, rel=0.02)


@pytest.mark.parametrize("model", ["linear", "quadratic", "local_linear"])
def test_extrapolations_equal_weighted_regressions(model):
    rng = np.random.default_rng(0)
    release, misconduct, weights = rng.uniform(0.5, 0.95, (3, 40))
    kernel = np.exp(-((release - 1) ** 2) / (2 * 0.1**2)) if model == "local_linear" else 1
    design = np.vander(release - 1, 3 if model == "quadratic" else 2, increasing=True)
    expected = sm.WLS(misconduct, design, weights * kernel).fit().params[0]
    assert Curve(model, 0.1).at(1, release, misconduct, weights) == pytest.approx(expected)
    assert np.isnan(Curve(model).at(1, np.full(40, 0.7), misconduct, weights))


def test_shrinkage_recovers_the_spread_and_its_density_integrates_to_one():
    rng = np.random.default_rng(0)
    errors = rng.uniform(0.01, 0.08, 20_000)
    found = shrink(rng.normal(0.04, 0.03, 20_000) + rng.normal(0, errors), errors**2)
    assert (found.mean, found.sd) == pytest.approx((0.04, 0.03), abs=0.001)
    assert found.share_positive == pytest.approx(0.909, abs=0.01)
    grid = np.linspace(-0.2, 0.3, 300)
    assert np.trapezoid(
        posterior_density(grid, found.means[:50], found.sds[:50], 0.03), grid
    ) == pytest.approx(1)
    assert shrink(np.array([0.01, 0.02]), np.ones(2)).share_positive == 1


def test_the_real_judges_give_the_papers_linear_column(published_rates, published_table):
    """The local linear column is no check, because its bandwidth floor was chosen to match it."""
    fit = fit_rates(published_rates, OPTIONS)
    values, errors = (published_table("3", name).xs("linear", level="column") for name in ("value", "se"))
    assert_allclose(fit.risk("linear"), values["A"], atol=0.001)
    # Caseloads and variances are approximate in the file, so the rest are held to the paper's own errors.
    for estimand, place in {
        "disparate_impact": ("B", "Mean Across Cases"),
        "judge_impact_mean": ("C", "Mean Across Judges"),
        "judge_impact_sd": ("C", "Std. Dev. Across Judges"),
        "judge_impact_share_positive": ("C", "Fraction Positive"),
    }.items():
        assert abs(fit.row(estimand, "linear")["estimate"] - values[place]) < Z_95 * errors[place]
    assert fit.is_supported


def test_the_real_judges_give_the_papers_other_results(published_rates, published_table):
    """The file's errors and caseloads are approximate, which moves these in the third decimal."""
    fit, rates = fit_rates(published_rates, OPTIONS), published_rates
    gaps = [fit.row(f"judge_gap_{name}", "linear")["estimate"] for name in ("mean", "sd", "share_positive")]
    assert_allclose(gaps, [0.066, 0.040, 0.959], atol=0.002)
    assert_allclose(rule_of_thumb(rates.release, rates.misconduct, 1 / rates.variances[2:]), 0.05, atol=0.015)
    assert_allclose(
        with_shrunk_release(rates, OPTIONS, RECOMMENDED).risk("linear"), [0.342, 0.403], atol=0.005
    )
    bounds = high_rate_bounds(rates, OPTIONS, RECOMMENDED).query("estimand == 'disparate_impact'")
    assert_allclose(bounds["estimate"], published_table("A11")["B"], atol=0.004)


def simulated_fit(seed=1, **dials):
    courts = simulate_courts(Dials(**dials), seed)
    rates = estimate_rates(general_cases(courts), GROUPS)
    truth = courts.truth.set_index("estimand")["truth"]
    return courts, rates, fit_rates(rates, OPTIONS), truth


@pytest.mark.slow
@pytest.mark.parametrize(
    "dials", [{}, {"impact": -0.03, "white_risk": 0.3, "black_risk": 0.5}], ids=["usual", "opposite"]
)
def test_recovery_when_misconduct_is_linear(dials):
    courts, _, fit, truth = simulated_fit(design="linear", **dials)
    assert fit.row("release_gap", "linear")["lower"] > 0
    headline = fit.row("disparate_impact", "lenient_judges")
    assert headline["lower"] < truth["disparate_impact"] < headline["upper"]
    assert_allclose(fit.risk("linear"), courts.risk, atol=0.025)
    assert fit.row("disparate_impact", "linear")["estimate"] == pytest.approx(
        truth["disparate_impact"], abs=0.007
    )


@pytest.mark.slow
@pytest.mark.parametrize("dials", [{}, {"impact": 0.0}], ids=["usual", "none"])
def test_recovery_under_the_papers_model(dials):
    courts, rates, fit, truth = simulated_fit(**dials)
    impact = truth["disparate_impact"]
    assert judge_impacts(rates.values, courts.risk, rates.shares) @ rates.caseload == pytest.approx(
        impact, abs=0.004
    )
    assert fit.row("release_gap", "linear")["estimate"] == pytest.approx(truth["release_gap"], abs=0.004)
    for model in ("linear", "local_linear"):
        assert fit.row("disparate_impact", model)["estimate"] == pytest.approx(impact, abs=0.018)
        assert fit.row("judge_impact_sd", model)["estimate"] == pytest.approx(
            truth["judge_impact_sd"], abs=0.007
        )
    bounds = fit.row("disparate_impact", "bounds")
    assert bounds["lower"] < impact < bounds["upper"]
    text = " ".join(finding.text for finding in findings_of(fit))
    assert fit.row("release_gap", "linear")["lower"] > 0
    if impact == 0:
        assert findings_of(fit)[0].answers[0].verdict == "unclear"
        assert "disadvantage" not in text
    else:
        assert "disparate impact against Black" in text


def test_the_share_positive_is_withheld_when_the_mean_is_near_zero():
    rng = np.random.default_rng(0)
    release = np.tile(rng.uniform(0.6, 0.95, 100), (2, 1))
    rates = made_up_rates(np.vstack([release, 0.35 * release]) + rng.normal(0, 0.01, (4, 100)), 0.01)
    corrected, published = (
        fit_rates(rates, OPTIONS, choices).row("judge_impact_share_positive")
        for choices in (RECOMMENDED, paper.PUBLISHED)
    )
    assert np.isnan(corrected["estimate"])
    assert np.isfinite(published["estimate"])
    assert corrected["caveats"] == published["caveats"] == (SHAPE_CAVEAT, SHARE_CAVEAT)


@pytest.mark.slow
def test_corrected_errors_match_the_spread_across_benches_and_published_ones_do_not():
    rng, options, found = np.random.default_rng(0), BailOptions(bootstrap_draws=60), []
    for _ in range(100):
        release = rng.uniform(0.55, 0.9, (2, 40))
        values = np.vstack([release, 0.4 * release + rng.normal(0, 0.02, (2, 40))]) + rng.normal(
            0, 0.008, (4, 40)
        )
        fits = [
            fit_rates(made_up_rates(values, 0.008), options, choices, [Curve("linear")])
            for choices in (RECOMMENDED, paper.PUBLISHED)
        ]
        found.append(
            [fits[0].risk("linear")[0], *(fit.row("mean_risk", "linear", 0)["std_error"] for fit in fits)]
        )
    estimates, corrected, published = np.array(found).T
    assert corrected.mean() == pytest.approx(estimates.std(), rel=0.2)  # three standard errors of 100 runs
    assert published.mean() < 0.6 * estimates.std()


@pytest.mark.parametrize("order", [[0, 1, 2, 3], [1, 0, 3, 2]], ids=["as_is", "swapped"])
def test_an_impact_that_the_curves_shape_alone_produces_is_not_claimed(order):
    """Every judge treats the groups alike, but the groups' risks are far apart."""
    rng = np.random.default_rng(0)
    judges = PUBLISHED.judges(rng.standard_normal((4, 400)))
    alike = replace(
        judges,
        risk=np.array([[0.3], [0.5]]),
        threshold=judges.threshold[[1, 1]],
        quality=judges.quality[[1, 1]],
    )
    fit = fit_rates(
        made_up_rates((np.vstack(alike.rates) + rng.normal(0, 0.005, (4, 400)))[order], 0.005), OPTIONS
    )
    row = fit.row("disparate_impact")
    assert row["lower"] * row["upper"] > 0
    assert row["caveats"] == (SHAPE_CAVEAT,)
    findings = findings_of(fit)
    assert findings[0].answers[0].verdict == "unclear"
    assert "disadvantage" not in " ".join(finding.text for finding in findings)
    assert NOT_ESTABLISHED in fit.caveats
    assert np.isnan(fit.row("judge_impact_share_positive")["estimate"])
    figure = impact_densities(SimpleNamespace(options=OPTIONS), fit)
    assert SHAPE_CAVEAT in figure.caveats
    assert figure.data.query("series == 'Disparate impact'")["share_positive"].isna().all()


def test_a_caveat_about_the_design_stands_beside_the_accusing_sentence(published_rates):
    fit = fit_rates(published_rates, BailOptions(bootstrap_draws=50))
    assert "a disparate impact against black" in findings_of(fit)[0].answers[0].sentence
    doubt = Caveat("coarse_cells", "Cases may not reach judges at random.")
    assert findings_of(fit, doubt)[0].answers[0].caveats[0] == doubt


def test_an_impact_against_the_reference_group_names_that_group(published_rates):
    swapped = [1, 0, 3, 2]
    rates = made_up_rates(published_rates.values[swapped], np.sqrt(published_rates.variances[swapped]))
    found = findings_of(fit_rates(replace(rates, cases=published_rates.cases[::-1]), OPTIONS))[0].answers[0]
    assert found.verdict == "negative"
    assert "a disparate impact against White" in found.sentence


def test_an_impossible_mean_risk_is_refused():
    release = np.tile(np.linspace(0.5, 0.9, 30), (2, 1))
    rates = made_up_rates(np.vstack([release, release - 0.4]), 0.01)
    fit = fit_rates(replace(rates, risk_bounds=np.array([[0.2, 0.5], [0.2, 0.5]])), OPTIONS)
    assert np.isnan(fit.row("disparate_impact")["estimate"])
    assert "60.0%, outside the possible range" in fit.row("disparate_impact")["caveats"][-1]
    estimates = with_verdicts(table_rows(fit, DesignCaveats((), ())))
    assert "is set aside" in write_findings(fit, estimates, Words(), paper.PUBLISHED)[-1].text
    assert not any("paper" in finding.text for finding in findings_of(fit))


@pytest.mark.parametrize(("scatter", "rejections"), [(0, range(5)), (0.02, range(38, 41))])
def test_monotonicity_has_size_and_power(scatter, rejections):
    rng, p_values = np.random.default_rng(0), []
    for _ in range(20):
        release = rng.uniform(0.5, 0.9, (2, 80))
        values = np.vstack([release, 0.4 * release + rng.normal(0, scatter, (2, 80))]) + rng.normal(
            0, 0.015, (4, 80)
        )
        tests = monotonicity_tests(made_up_rates(values, 0.015)).query("knots == 5")
        assert list(tests["df"]) == [72, 72]
        p_values += list(tests["p"])
    assert (np.array(p_values) < 0.05).sum() in rejections
