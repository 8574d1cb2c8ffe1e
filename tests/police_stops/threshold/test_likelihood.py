"""The Stan program against scipy: its rates, and its posterior after the change of coordinates."""

from itertools import product

import numpy as np
import pytest
from scipy import integrate, special, stats

from discrim_assets.platform.runtime.programs import STAN_FOLDER
from discrim_assets.platform.stan.density import LogDensity
from discrim_assets.platform.stan.engine import read_program
from discrim_assets.platform.stan.stanli_engine import build_model
from discrim_assets.police_stops.threshold import SIGNALS, VARIANT_NAMES
from discrim_assets.police_stops.threshold.cells import prepare_cells
from discrim_assets.police_stops.threshold.coordinates import coordinates_at_mode
from discrim_assets.police_stops.threshold.stan_data import model_data
from discrim_assets.police_stops.threshold.variants import variant_named


def rates_model(call, size, depth):
    """The gradient in `pick` is the rates, as the sampler's own compiled graph computes them."""
    source = f"""functions {{ {read_program(STAN_FOLDER / "threshold_rates.stanfunctions")} }}
    data {{ int N; int depth; }}
    parameters {{ vector[2 * N] pick; vector[N] risk; vector[N] shape; vector[N] cut; }}
    model {{ target += dot_product(pick, {call}); }}"""
    return build_model(source, {"N": size, "depth": depth})


def stan_rates(call, phi, shape, cut, depth=1):
    point = np.concatenate([np.zeros(2 * len(phi)), special.logit(phi), np.log(shape), cut])
    return np.split(rates_model(call, len(phi), depth).log_prob_grad(point)[1][: 2 * len(phi)], 2)


@pytest.mark.parametrize("depth", [3, 8, 20])
def test_beta_rates_match_scipy_on_a_wide_grid(depth):
    thresholds = [1e-12, 1e-6, 1e-3, 0.01, 0.03, 0.07, 0.15, 0.3, 0.5, 0.7, 0.9, 0.99]
    grid = product([1e-4, 1e-3, 0.01, 0.03, 0.1, 0.35, 0.7, 0.95], np.geomspace(0.01, 2000, 14), thresholds)
    scattered = np.exp(np.random.default_rng(depth).uniform([-7, -3, -5], [-0.05, 7, -0.01], (2000, 3)))
    phi, total, t = np.vstack([list(grid), scattered]).T
    a, b = phi * total, (1 - phi) * total
    search = special.betaincc(a, b, t)
    kept = search > 1e-12
    hit = phi[kept] * special.betaincc(a + 1, b, t)[kept] / search[kept]
    ours = stan_rates(
        "beta_rates(risk, shape, cut, depth)", phi[kept], total[kept], special.logit(t[kept]), depth
    )
    assert kept.sum() > 1000
    np.testing.assert_allclose(ours, [search[kept], hit], rtol=1e-6)


def test_beta_gradient_matches_differences_on_both_paths():
    model = rates_model("beta_rates(risk, shape, cut, depth)", 2, 5)
    point = np.array([1, 1, 1, 1, -3.5, -0.5, 1, 3, -2, 0.5])  # the second cell needs the built-in function
    moves = 1e-5 * np.eye(len(point))
    slopes = [(model.log_prob_grad(point + d)[0] - model.log_prob_grad(point - d)[0]) / 2e-5 for d in moves]
    np.testing.assert_allclose(model.log_prob_grad(point)[1], slopes, rtol=1e-5)


def test_normal_rates_match_scipy_on_a_wide_grid():
    phi, delta, cut = np.array(list(product([1e-4, 0.03, 0.5, 0.95], [0.05, 1, 4], [-5, 0, 2, 6, 12]))).T
    found = phi * stats.norm.sf(cut, delta)
    search = found + (1 - phi) * stats.norm.sf(cut)
    ours = stan_rates("normal_rates(risk, shape, cut)", phi, delta, cut)
    np.testing.assert_allclose(ours, [search, found / search], rtol=1e-10)


@pytest.mark.parametrize(
    ("family", "threshold", "phi", "shape", "expected"),
    [
        ("beta", 0.3, 0.352, 28.98, (0.711524, 0.393103)),
        ("beta", 0.254, 0.3385, 6.19, (0.638999, 0.440107)),
        ("normal", 0.252242, 0.07, 1, (0.032263, 0.344224)),
        ("normal_by_threshold", 0.252242, 0.07, 1, (0.032263, 0.344224)),
    ],
)
def test_a_signal_is_consistent_with_its_own_density(family, threshold, phi, shape, expected):
    signal = SIGNALS[family]
    cut = signal.cut(phi, shape, threshold)
    search, hit = signal.rates(phi, shape, cut)
    assert (search, hit) == pytest.approx(expected, abs=1e-6)
    assert signal.threshold(phi, shape, cut) == pytest.approx(threshold)
    assert signal.quantile(phi, shape, search) == pytest.approx(cut, abs=1e-6)
    assert integrate.quad(lambda p: signal.density(phi, shape, p), threshold, 1)[0] == pytest.approx(search)
    assert integrate.quad(lambda p: p * signal.density(phi, shape, p), 0, 1)[0] == pytest.approx(phi)


def values_at(model, point):
    """Every variable at a point, from a transition too short to leave it."""
    fit = model.sample(
        chains=1,
        warmup=0,
        samples=1,
        inits=point,
        adapt_engaged=False,
        step_size=1e-200,
        max_depth=1,
        refresh=0,
    )
    return {name: fit[name][0] for name in fit.variables}


def published_log_density(name, k, cells, values):
    """Each variant as its authors state it, from the free parameters alone. Also returns those."""
    group, unit = (
        cells.groupby("group").ngroup().to_numpy(),
        cells.groupby("unit", sort=False).ngroup().to_numpy(),
    )
    place = cells.groupby("geography").ngroup().to_numpy()
    pinned = unit[cells.sort_values(["geography", "unit"]).index[0]] if name == "fast_2020" else 0
    cut, sds, tau = values["cut"], values["sds"], values["cut_mean"]
    normal = lambda x, mean, sd: stats.norm.logpdf(x, mean, sd).sum()  # noqa: E731
    total, sums = 0.0, []
    for which, kind in enumerate(("risk", "shape")):
        coefficient, effect = values[f"{kind}_coefficient"], values[f"{kind}_effect"]
        free, offset = np.delete(effect, pinned), np.where(unit == pinned, 0, effect[unit])
        if name == "beta_paper":
            by_group, mean, free = coefficient + effect[0], -effect[0], free - effect[0]
            total += normal(by_group, 0, 2) + normal(mean, 0, 2) + normal(free, mean, sds[3 + which])
            sums.append(by_group[group] + np.append(0, free)[unit])
        elif name == "fast_free":
            total += normal(coefficient, *[(-3, 2), (0, 0.5)][which]) + normal(effect, 0, sds[1 + which])
            sums.append(coefficient[group] + effect[unit])
        elif name == "beta_tight":
            mean, sd = [(-3.5, 0.25), (2, 0.5)][which]
            total += normal(coefficient, mean, sd) + normal(effect, 0, sd)
            sums.append(coefficient[group] + offset)
        elif name in ("fast_nc", "fast_frisk"):
            mean, by_group = coefficient[0], coefficient[0] + coefficient[1:]
            total += normal(mean, 0, 1) + normal(by_group, mean, 0.1 if name == "fast_nc" else 1)
            total += normal(effect, 0, 0.1)
            sums.append(by_group[group] + offset)
        elif name == "fast_national":
            total += normal(coefficient[:3], [-4, 0][which], 0.5) + normal(coefficient[3:], 0, 0.5)
            total += normal(effect, 0, 0.1)
            sums.append(coefficient[group] + coefficient[3 + place] + effect[unit])
        else:
            total += (
                normal(coefficient[0], 0, k)
                + normal(coefficient[1:], 0, 0.1 * k)
                + normal(effect, 0, 0.1 * k)
            )
            sums.append(coefficient[0] + np.append(0, coefficient[1:])[3 * place + group] + offset)
    tau_prior, scale = {
        "beta_paper": ((0, 2), 2),
        "beta_tight": ((-2, 1), 0.25),
        "fast_free": ((-1.5, 1.5), [1, 1, 0.5]),
        "fast_nc": ((0, 1), 1),
        "fast_frisk": (None, 1),
        "fast_national": (None, 2),
        "fast_2020": ((0, k), k),
    }[name]
    total += normal(sds, 0, scale) + (normal(tau, *tau_prior) if tau_prior else 0)
    total += normal(cut, tau[group] if tau_prior else 0, sds[group] if "beta" in name else sds[0])
    phi, shape = special.expit(sums[0]), np.exp(sums[1])
    if "beta" in name:
        a, b, t = phi * shape, (1 - phi) * shape, special.expit(cut)
        search, found = stats.beta.sf(t, a, b), phi * stats.beta.sf(t, a + 1, b)
    else:
        if name == "fast_free":  # the signal at which the log odds of contraband reach the cut
            cut = (cut - special.logit(phi) + shape**2 / 2) / shape
        found = phi * stats.norm.sf(cut, shape)
        search = found + (1 - phi) * stats.norm.sf(cut)
    total += stats.binom.logpmf(cells.searches, cells.stops, search).sum()
    return total + stats.binom.logpmf(cells.hits, cells.searches, found / search).sum()


def free_parameters(values, has_cut_means):
    names = ["risk_coefficient", "shape_coefficient", "sds", "risk_effect", "shape_effect", "cut"]
    return np.concatenate([values[name] for name in names + ["cut_mean"] * has_cut_means])


def program_for(name, counts, k=1.0):
    cells, variant = prepare_cells(counts), variant_named(name, k)
    data = coordinates_at_mode(model_data(cells, variant), variant.family)
    return cells, data, build_model(read_program(STAN_FOLDER / "threshold.stan"), data)


def log_jacobian(model, point, has_cut_means):
    columns = [
        free_parameters(values_at(model, point + move), has_cut_means)
        - free_parameters(values_at(model, point - move), has_cut_means)
        for move in 1e-5 * np.eye(len(point))
    ]
    return np.linalg.slogdet(np.array(columns) / 2e-5)[1]


@pytest.mark.parametrize("name", VARIANT_NAMES)
def test_the_coordinates_leave_the_posterior_unchanged(name, ragged_counts):
    counts = ragged_counts[ragged_counts.unit >= "Unit 05"]
    counts = counts.assign(geography=np.where(counts.unit < "Unit 08", "Upland", "Coast"))
    k = 1.5 if name == "fast_2020" else 1.0
    cells, data, model = program_for(name, counts, k)
    differences = []
    for point in np.random.default_rng(0).normal(0, 1.3, (3, model.n_unconstrained)):
        published = published_log_density(name, k, cells, values_at(model, point))
        differences.append(
            model.log_prob_grad(point)[0] - published - log_jacobian(model, point, data["T"] > 0)
        )
    assert np.ptp(differences) < 1e-4  # a constant, up to the rates' tolerance times thousands of searches


def test_the_textbook_program_has_the_same_posterior(ragged_counts):
    cells, data, model = program_for("beta_tight", ragged_counts.assign(geography="Coast"))
    textbook = LogDensity("threshold_textbook.stan", data)
    group, differences = data["group"] - 1, []
    for point in np.random.default_rng(0).normal(size=(3, model.n_unconstrained)):
        v = values_at(model, point)
        standardised = (v["cut"] - v["cut_mean"][group]) / v["sds"][group]
        effects = [v["risk_effect"][1:], v["shape_effect"][1:], standardised]
        theirs = np.concatenate(
            [v["risk_coefficient"], v["shape_coefficient"], v["cut_mean"], np.log(v["sds"]), *effects]
        )
        their_jacobian = np.log(v["sds"]).sum() + np.log(v["sds"][group]).sum()
        unused = stats.norm.logpdf([v["risk_effect"][0], v["shape_effect"][0]], 0, [0.25, 0.5]).sum()
        published = published_log_density("beta_tight", 1, cells, v)
        differences.append(textbook(theirs)[0] - their_jacobian + unused - published)
    assert np.ptp(differences) < 1e-6


def test_a_cell_without_searches_allows_a_threshold_close_to_one(ragged_counts):
    cells = prepare_cells(ragged_counts)
    cells.loc[cells.index[-1], ["stops", "searches", "hits"]] = [3, 0, 0]
    density = LogDensity(
        "threshold.stan", coordinates_at_mode(model_data(cells, variant_named("beta_paper")), "beta")
    )
    last_cut = np.eye(density.size)[-1]
    assert np.isfinite([density(raw * last_cut)[0] for raw in range(0, 350, 5)]).all()
