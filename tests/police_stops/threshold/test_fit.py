from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks.calibration.designs import trial_of
from benchmarks.calibration.police_stops import DESIGNS
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.stan import SamplerOptions
from discrim_assets.platform.stan.sampling import assemble
from discrim_assets.police_stops.threshold import (
    SIGNALS,
    GroupTruth,
    aggregate_thresholds,
    cell_thresholds,
    fit_threshold,
    predictive_check,
    simulate_counts,
    threshold_gaps,
    why_not_identified,
)
from discrim_assets.police_stops.threshold import chains as chains_module
from discrim_assets.police_stops.threshold import fit as fit_module
from discrim_assets.police_stops.threshold.signals import NormalSignal

BRIEF = SamplerOptions(chains=2, warmup=100, draws=20)
SHORT = SamplerOptions(chains=2, warmup=150, draws=400)


def percentages(fit):
    return 100 * aggregate_thresholds(fit).set_index("group").loc[["White", "Black", "Hispanic"]]


@pytest.mark.slow
def test_the_fast_model_on_the_papers_counts(departments):
    fit = fit_threshold(departments, "fast_nc", "White", sampler=SHORT)
    published = [[23.0, 22.2, 23.8], [20.6, 19.7, 21.5], [13.7, 13.0, 14.4]]
    np.testing.assert_allclose(percentages(fit)[["estimate", "lower", "upper"]], published, atol=0.3)
    check = predictive_check(fit)
    assert 100 * check.search_rmse == pytest.approx(0.09, abs=0.01)
    assert 100 * check.hit_rmse_by_searches == pytest.approx(2.8, abs=0.1)


@pytest.mark.slow
@pytest.mark.parametrize(("state", "published"), [("CT", [27.1, 18.9, 20.1]), ("RI", [28.1, 25.4, 21.5])])
def test_published_state_thresholds(patrols, state, published):
    counts = patrols[patrols.state == state]
    fit = fit_threshold(counts, "beta_tight", "White")
    np.testing.assert_allclose(percentages(fit).estimate, published, atol=1)
    cells = cell_thresholds(fit).merge(counts, on=["unit", "group"], validate="1:1")
    assert (cells.threshold - cells.inferred_threshold).abs().mean() < 0.005
    assert fit.likelihood_error < 1e-6
    assert fit.caveats == ()


@pytest.mark.slow
def test_free_risks_recover_a_gap_that_differing_spreads_would_hide():
    groups = {
        "A": GroupTruth(0.2, 0.04, 0.9),
        "B": GroupTruth(0.14, 0.04, 1.5),
        "C": GroupTruth(0.2, 0.03, 1.2),
    }
    simulated = simulate_counts(
        groups, seed=0, units=80, family="normal_by_threshold", shape_sd=0.15, cut_sd=0.1
    )
    gaps = threshold_gaps(fit_threshold(simulated.counts, "fast_free", "A", sampler=SHORT)).set_index("group")
    for group, gap in gaps.iterrows():
        assert gap.lower < simulated.thresholds["A"] - simulated.thresholds[group] < gap.upper
    assert gaps.lower["B"] > 0


def test_fast_frisk_reproduces_the_search_rates(patrols):
    """Its cuts have no group means, which suits these data badly: convergence is not asserted."""
    fit = fit_threshold(patrols[patrols.state == "CT"], "fast_frisk", "White", sampler=SHORT)
    assert predictive_check(fit).search_rmse < 0.001
    assert fit.likelihood_error < 1e-6


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["fast_national", "fast_2020"])
def test_variants_with_geographies_converge_on_two_states(patrols, variant):
    fit = fit_threshold(patrols[patrols.state.isin(["CT", "RI"])], variant, "White")
    assert set(fit.cells.geography) == {"CT", "RI"}
    assert fit.caveats == ()
    assert predictive_check(fit).search_rmse < 0.001


@pytest.mark.slow
@pytest.mark.xdist_group("cmdstan")
@pytest.mark.parametrize("model", ["beta_paper", "fast_free"])
def test_cmdstan_gives_the_embedded_engines_thresholds(simulated, cmdstan, model):
    fits = {
        engine: fit_threshold(
            simulated.counts, model, "North", sampler=SamplerOptions(engine=engine, chains=2)
        )
        for engine in ("stanli", "cmdstanpy")
    }
    ours, theirs = (aggregate_thresholds(fit) for fit in fits.values())
    assert not np.array_equal(*(fit.draws["threshold"] for fit in fits.values()))
    # With 400 effective draws each, two means differ by 0.07 of a posterior deviation, and two limits by 0.2.
    deviation = (ours["upper"] - ours["lower"]) / 3.92
    for column, allowed in (("estimate", 0.25), ("lower", 0.7), ("upper", 0.7)):
        assert ((ours[column] - theirs[column]).abs() < allowed * deviation).all(), column


def test_known_thresholds_are_recovered(simulated):
    fit = fit_threshold(
        simulated.counts, "beta_tight", "North", sampler=SHORT.model_copy(update={"engine": "stanli"})
    )
    for row in aggregate_thresholds(fit).itertuples():
        assert row.lower < simulated.thresholds[row.group] < row.upper < row.lower + 0.08
    gaps = threshold_gaps(fit).set_index("group")
    assert gaps.lower["East"] > 0
    for group, gap in gaps.iterrows():
        assert gap.lower < simulated.thresholds["North"] - simulated.thresholds[group] < gap.upper
    cells = cell_thresholds(fit).merge(simulated.truth, on=["unit", "group"], suffixes=("", "_true"))
    assert cells.threshold_true.between(cells.threshold_lower, cells.threshold_upper).mean() > 0.85


@pytest.mark.slow
def test_infra_marginality_misleads_the_outcome_test_and_not_the_threshold_test():
    # B faces a lower bar than A, but B's risk is more spread out, so B's searches succeed more often.
    groups = {"A": GroupTruth(0.16, 0.04, 14), "B": GroupTruth(0.11, 0.03, 3), "C": GroupTruth(0.16, 0.03, 7)}
    simulated = simulate_counts(groups, seed=0, units=30, stops_per_unit=100_000, shape_sd=0.5, cut_sd=0.15)
    totals = simulated.counts.groupby("group")[["searches", "hits"]].sum()
    hit_rate = totals.hits / totals.searches
    assert hit_rate["B"] > hit_rate["A"] + 0.02
    fit = fit_threshold(simulated.counts, "beta_paper", "A", sampler=SHORT)
    gap = threshold_gaps(fit).set_index("group").loc["B"]
    assert 0 < gap.lower < simulated.thresholds["A"] - simulated.thresholds["B"] < gap.upper


@pytest.mark.slow
def test_row_order_does_not_matter_and_the_seed_does(ragged_counts):
    def draws(counts, seed):
        return fit_threshold(counts, "beta_paper", "North", seed, BRIEF).draws["threshold"].tobytes()

    shuffled = ragged_counts.sample(frac=1, random_state=1).astype({"group": "category", "stops": float})
    assert draws(ragged_counts, 1) == draws(shuffled, 1) != draws(ragged_counts, 2)


def test_a_short_run_says_in_plain_words_that_it_has_not_converged(ragged_counts):
    fit = fit_threshold(ragged_counts, "fast_nc", "North", sampler=BRIEF)
    assert fit.settings.draws == 20
    assert any("too few independent draws" in caveat for caveat in fit.caveats)
    assert {"the overall threshold of East", "the threshold of West in Unit 09"} < set(
        fit.diagnostics.table.quantity
    )


@pytest.mark.slow
def test_a_run_that_falls_short_keeps_its_draws_and_goes_on(ragged_counts, monkeypatch):
    monkeypatch.setattr(fit_module, "DEFAULTS", replace(fit_module.DEFAULTS, draws=150))
    short, continued = (
        fit_threshold(ragged_counts, "fast_nc", "North", sampler=SamplerOptions(chains=2, draws=draws))
        for draws in (150, None)
    )
    assert not short.has_converged and continued.has_converged
    assert 150 < continued.settings.draws == continued.draws["phi"].shape[1] < 2000
    np.testing.assert_array_equal(continued.draws["threshold"][:, :150], short.draws["threshold"])
    assert 130 <= continued.thinned().draws["phi"].shape[1] <= 300


@pytest.mark.parametrize(("is_check", "steps"), [(False, 6000), (True, 2500)])
def test_a_run_stops_when_its_steps_are_used_up(ragged_counts, monkeypatch, is_check, steps):
    monkeypatch.setattr(fit_module, "BRIEF", replace(fit_module.BRIEF, draws=40))
    monkeypatch.setattr(chains_module, "_MOST_STEPS", 6000)
    monkeypatch.setattr(chains_module, "_MOST_CELL_STEPS", 0)
    monkeypatch.setattr(chains_module, "_STEPS_OF_A_CHECK", 2500)
    monkeypatch.setattr(chains_module, "_shortfall", lambda diagnostics: 1.5)
    monkeypatch.setattr(chains_module, "has_code", lambda caveats, *codes: True)
    runs = planting_divergences(monkeypatch, ())
    sampler = SamplerOptions(chains=2)
    fit_threshold(ragged_counts, "fast_nc", "North", 0, sampler, is_brief=True, is_check=is_check)
    assert sum(run["n_leapfrog__"].sum() for run in runs) == pytest.approx(steps, rel=0.15)


def planting_divergences(monkeypatch, counts):
    """Each call of the sampler gets the next count. The list returned gathers their statistics."""
    runs = []
    sample = chains_module.sample

    def diverging(program, *arguments, diagnosed, **named):
        found = sample(program, *arguments, diagnosed=diagnosed, **named)
        flags = np.zeros_like(found.statistics["divergent__"])
        flags[0, ::-1][: counts[len(runs)] if len(runs) < len(counts) else 0] = 1
        runs.append(found.statistics)
        arrays = found.draws | found.statistics | {"divergent__": flags}
        return assemble(program, found.settings, arrays, diagnosed)

    monkeypatch.setattr(chains_module, "sample", diverging)
    return runs


@pytest.mark.slow
@pytest.mark.parametrize(("planted", "is_converged"), [((4, 0), True), ((4, 60), False)])
def test_a_run_that_diverges_goes_on_with_shorter_steps_and_forgets_none(
    ragged_counts, monkeypatch, planted, is_converged
):
    runs = planting_divergences(monkeypatch, planted)
    sampler = SamplerOptions(chains=2, engine="stanli")
    fit = fit_threshold(ragged_counts, "fast_nc", "North", sampler=sampler, is_brief=True)
    assert fit.has_converged == is_converged
    assert fit.diagnostics.divergences == sum(planted)
    assert fit.diagnostics.draws == sum(run["lp__"].shape[1] for run in runs)
    assert is_converged or len(runs) == 2
    assert np.median(runs[1]["stepsize__"]) == pytest.approx(2 / 3 * np.median(runs[0]["stepsize__"]))


@pytest.mark.slow
@pytest.mark.parametrize(("design", "run"), [(0, 1), (4, 18)])
def test_the_papers_model_hardly_diverges_where_ten_units_leave_the_shapes_loose(design, run):
    """Narrow polynomials, or shape effects that are free to move together, trap a chain on these counts."""
    counts = trial_of(DESIGNS[design], run).data
    fit = fit_threshold(counts, "beta_paper", "White", run + 1, SamplerOptions(chains=2, draws=600))
    assert fit.diagnostics.divergences < 0.01 * 2 * 600


@pytest.mark.slow
def test_a_brief_fit_converges_to_the_same_posterior_with_fewer_draws(ragged_counts):
    brief, full = (fit_threshold(ragged_counts, "fast_nc", "North", is_brief=it) for it in (True, False))
    assert brief.has_converged and brief.settings.draws < full.settings.draws
    ours, theirs = (threshold_gaps(fit) for fit in (brief, full))
    assert (abs(ours.estimate - theirs.estimate) < 0.2 * theirs.std_error).all()  # four Monte Carlo errors


def test_rates_that_disagree_with_scipy_raise_a_caveat(ragged_counts, monkeypatch):
    class Off(NormalSignal):
        def found(self, phi, shape, cut):
            return super().found(phi, shape, cut) * (1 + 1e-5)

    monkeypatch.setitem(SIGNALS, "normal", Off())
    assert (
        "independent calculation"
        in fit_threshold(ragged_counts, "fast_nc", "North", sampler=BRIEF).caveats[-1]
    )


@pytest.mark.slow
@pytest.mark.parametrize("variant", ["beta_paper", "beta_tight", "fast_free", "fast_nc"])
@pytest.mark.parametrize("truth", [GroupTruth(0.8, 0.3, 2), GroupTruth(0.007, 0.006, 100)])
def test_rates_far_from_the_priors_still_fit(variant, truth):
    counts = simulate_counts(dict.fromkeys("ABC", truth), seed=1, units=6, stops_per_unit=3000).counts
    fit = fit_threshold(counts, variant, "A", sampler=BRIEF)
    assert fit.likelihood_error < 1e-6
    assert predictive_check(fit).search_rmse < 0.02


def table(units, groups):
    keys = pd.MultiIndex.from_product([range(units), list(groups)], names=["unit", "group"])
    return keys.to_frame(index=False).assign(stops=100, searches=10, hits=3)


@pytest.mark.parametrize(
    ("counts", "reason"),
    [
        (table(0, "ABC"), "these data have 0"),
        (table(50, "A"), "at least three groups"),
        (table(50, "AB"), "at least three groups"),
        (table(4, "ABC"), "at least 5 units"),
        (table(9, "ABC").assign(hits=0), "found contraband"),
        (table(9, "ABC").assign(hits=10), "found contraband"),
        (table(9, "ABC").query("unit % 3 != index % 3"), "these data have 0"),
        (table(9, "ABCD").query("group != 'D' or unit == 0"), 'group "D"'),
        (table(6, "ABCDEF").query("(index - unit) % 6 < 3"), "more unknowns"),
    ],
)
def test_a_design_that_cannot_be_identified_gets_a_reason(counts, reason):
    assert reason in why_not_identified(counts)
    with pytest.raises(NotApplicable, match=reason):
        fit_threshold(counts, "fast_nc", "A")


def test_the_smallest_identified_design_passes():
    assert why_not_identified(table(5, "ABC")) is None


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda c: c.drop(columns="hits"), 'column "hits"'),
        (lambda c: c.assign(hits=11), "more hits than searches, such as: unit = 0, group = A"),
        (lambda c: c.assign(searches=101), "more searches than stops"),
        (lambda c: c.assign(hits=-1), "not a whole number"),
        (lambda c: c.assign(hits=np.nan), "not a whole number"),
        (lambda c: c.assign(stops=100.5), "not a whole number"),
        (lambda c: c.assign(stops=2**31), "not a whole number"),
        (lambda c: c.assign(unit=None), "lack a label"),
        (lambda c: pd.concat([c, c[:1]]), "repeat an earlier"),
        (lambda c: c.replace({"group": {"A": "a"}}), 'Did you mean "a"'),
    ],
)
def test_bad_counts_are_named(change, message):
    with pytest.raises(InputError, match=message):
        fit_threshold(change(table(6, "ABC")), "fast_nc", "A")


@pytest.mark.parametrize(
    ("variant", "scale", "message"),
    [("beta_papers", 1, '"beta_paper"'), ("fast_nc", 2, "Only fast_2020"), ("fast_2020", 0, "positive")],
)
def test_bad_variants_are_named(variant, scale, message):
    with pytest.raises(InputError, match=message):
        fit_threshold(table(6, "ABC"), variant, "A", prior_scale=scale)
