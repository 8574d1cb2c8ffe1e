"""Derived results against direct calculations, cell by cell or stop by stop."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

from discrim_assets.platform.errors import InputError
from discrim_assets.police_stops.threshold import (
    SIGNALS,
    GroupTruth,
    aggregate_draws,
    aggregate_thresholds,
    cell_thresholds,
    counts_with_threshold_noise,
    extra_searches,
    predictive_check,
    risk_densities,
    risk_mass_above,
    simulate_counts,
    threshold_gaps,
)
from discrim_assets.police_stops.threshold.cells import aggregation_weights, prepare_cells
from discrim_assets.police_stops.threshold.simulation import noisy_rates


def row_of(fit, unit, group):
    return fit.cells.index[(fit.cells.unit == unit) & (fit.cells.group == group)].item()


def test_aggregates_weight_each_unit_by_its_stops_of_all_groups(ragged_fit):
    fit, sizes = ragged_fit, ragged_fit.cells.groupby("unit").stops.sum()
    direct = {
        group: np.average(fit.pooled("threshold")[:, cells.index], axis=1, weights=sizes[cells.unit])
        for group, cells in fit.cells.groupby("group")
    }
    table = aggregate_thresholds(fit)
    assert list(table.group) == ["North", "East", "West"]
    np.testing.assert_allclose(table.estimate, [direct[group].mean() for group in table.group])
    gap = threshold_gaps(fit).set_index("group").loc["East"]
    np.testing.assert_allclose(
        [gap.lower, gap.upper], np.quantile(direct["North"] - direct["East"], [0.025, 0.975])
    )
    complete = aggregate_draws(fit, complete_units=True)
    np.testing.assert_allclose(complete["North"], direct["North"])
    assert not np.allclose(complete["East"], direct["East"])


def test_geographies_can_count_equally_and_share_unit_names():
    counts = pd.DataFrame({"state": list("XXY"), "unit": list("aba"), "stops": [30, 10, 500]})
    cells = prepare_cells(counts.assign(group="G", searches=1, hits=0))
    assert list(cells.geography + cells.unit) == ["Ya", "Xa", "Xb"]
    assert list(aggregation_weights(cells, "geographies_equally")["G"]) == [0.5, 0.375, 0.125]


def test_a_cells_gap_needs_the_reference_group_in_its_unit(ragged_fit):
    fit, cells = ragged_fit, cell_thresholds(ragged_fit)
    assert (cells.gap.isna() == ((cells.group == "North") | (cells.unit == "Unit 10"))).all()
    north, east = (row_of(fit, "Unit 03", group) for group in ("North", "East"))
    gaps = fit.pooled("threshold")[:, north] - fit.pooled("threshold")[:, east]
    assert cells.gap_lower[east] == pytest.approx(np.quantile(gaps, 0.025))


def test_the_predictive_check_skips_the_hit_rate_of_a_cell_without_searches(ragged_fit):
    check = predictive_check(ragged_fit)
    assert list(check.cells.index[check.cells.hit_error.isna()]) == [row_of(ragged_fit, "Unit 09", "West")]
    cells = check.cells.dropna()
    errors = cells.hits / cells.searches - ragged_fit.pooled("hit_rate").mean(axis=0)[cells.index]
    assert check.hit_rmse == pytest.approx(np.sqrt((cells.stops * errors**2).sum() / cells.stops.sum()))


def test_extra_searches_match_a_loop_over_units(ragged_fit):
    fit, extra = ragged_fit, 0
    for cell in fit.cells.query("group == 'East' and unit != 'Unit 10'").itertuples():
        level = fit.pooled("threshold")[:, row_of(fit, cell.unit, "North")]
        phi, shape = fit.pooled("phi")[:, cell.Index], fit.pooled("shape")[:, cell.Index]
        if fit.family == "beta":
            rate = stats.beta.sf(level, phi * shape, (1 - phi) * shape)
        else:
            cut = np.log(level / (1 - level) * (1 - phi) / phi) / shape + shape / 2
            rate = phi * stats.norm.sf(cut, shape) + (1 - phi) * stats.norm.sf(cut)
        extra += cell.searches - cell.stops * rate
    row = extra_searches(fit).set_index("group").loc["East"]
    np.testing.assert_allclose(
        [row.estimate, row.lower, row.upper], [extra.mean(), *np.quantile(extra, [0.025, 0.975])]
    )
    assert row.counterfactual_search_rate == pytest.approx(row.search_rate * (1 - row.share))


@pytest.mark.parametrize("unit", [None, "Unit 02"])
def test_mass_above_a_level_is_the_area_under_the_density(ragged_fit, unit):
    one_point = {name: values[:1, :1].repeat(2, axis=1) for name, values in ragged_fit.draws.items()}
    fit = replace(ragged_fit, draws=one_point)
    densities = risk_densities(fit, np.linspace(0.2, 1 - 1e-9, 4000), unit=unit)
    areas = {group: np.trapezoid(rows.density, rows.risk) for group, rows in densities.groupby("group")}
    for row in risk_mass_above(fit, 0.2, unit=unit).itertuples():
        assert (row.estimate, row.ratio) == pytest.approx(
            (areas[row.group], areas[row.group] / areas["North"]), rel=1e-3
        )


def test_risk_questions_check_their_arguments(ragged_fit):
    assert risk_mass_above(ragged_fit, 0.2, unit="Unit 10").ratio.isna().all()
    with pytest.raises(InputError, match='Did you mean "Unit 02"'):
        risk_densities(ragged_fit, unit="unit 02")
    with pytest.raises(InputError, match="fraction"):
        risk_mass_above(ragged_fit, 20)
    with pytest.raises(InputError, match="fraction"):
        counts_with_threshold_noise(ragged_fit, 5, seed=0)


@pytest.mark.parametrize("noise_sd", [0, 0.01, 0.05])
@pytest.mark.parametrize(("family", "shape"), [("beta", 2.0), ("normal", 1.2)])
def test_noisy_rates_match_a_simulation_of_every_stop(family, shape, noise_sd):
    rng, stops, phi, threshold = np.random.default_rng(0), 1_000_000, 0.03, 0.06
    if family == "beta":
        risk = rng.beta(phi * shape, (1 - phi) * shape, stops)
    else:
        signal = rng.normal(shape * (rng.random(stops) < phi))
        risk = special.expit(special.logit(phi) + shape * signal - shape**2 / 2)
    is_searched = risk > threshold + rng.normal(0, noise_sd, stops)
    search, hit = noisy_rates(SIGNALS[family], *np.array([[phi], [shape], [threshold]]), noise_sd)
    assert is_searched.mean() == pytest.approx(search[0], abs=4 * is_searched.std() / np.sqrt(stops))
    assert risk[is_searched].mean() == pytest.approx(hit[0], abs=4 * stats.sem(risk[is_searched]))


def test_noise_adds_searches_and_keeps_the_cells(ragged_fit):
    quiet, noisy = (counts_with_threshold_noise(ragged_fit, sd, seed=1) for sd in (0, 0.05))
    pd.testing.assert_frame_equal(noisy, counts_with_threshold_noise(ragged_fit, 0.05, seed=1))
    pd.testing.assert_frame_equal(
        noisy[["unit", "group", "stops"]], ragged_fit.cells[["unit", "group", "stops"]]
    )
    assert quiet.searches.sum() == pytest.approx(ragged_fit.cells.searches.sum(), rel=0.03)
    assert noisy.searches.sum() > 1.1 * quiet.searches.sum()


@pytest.mark.parametrize(("family", "shape"), [("beta", 4), ("normal", 1)])
def test_the_simulator_without_spread_gives_the_stated_truth(family, shape):
    groups = {"B": GroupTruth(0.1, 0.04, shape), "A": GroupTruth(0.2, 0.04, shape, share=3)}
    simulated = simulate_counts(groups, seed=0, family=family, risk_sd=0, shape_sd=0, cut_sd=0)
    assert simulated.thresholds == pytest.approx({"A": 0.2, "B": 0.1})
    totals = simulated.counts.groupby("group")[["stops", "searches"]].sum()
    expected = SIGNALS[family].mass_above(0.04, shape, np.array([0.2, 0.1]))
    np.testing.assert_allclose(totals.searches / totals.stops, expected, rtol=0.04)
