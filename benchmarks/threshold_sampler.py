"""The threshold test's sampler: speed beside the textbook program, published results, interval coverage."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from benchmarks.harness import SHARED_DATA, Measurement, timed
from discrim_assets.platform.stan import SamplerOptions, SamplerSettings, sample
from discrim_assets.police_stops.threshold import (
    GroupTruth,
    ThresholdFit,
    aggregate_thresholds,
    cell_thresholds,
    fit_threshold,
    simulate_counts,
    threshold_gaps,
)
from discrim_assets.police_stops.threshold.cells import aggregation_weights, prepare_cells
from discrim_assets.police_stops.threshold.stan_data import model_data
from discrim_assets.police_stops.threshold.variants import variant_named

FOLDER = SHARED_DATA / "police_stops"
COLUMNS = {
    "police_department": "unit",
    "location_variable": "unit",
    "driver_race": "group",
    "num_stops": "stops",
    "num_searches": "searches",
    "num_hits": "hits",
}
QUICK_STATE = "RI"
# Each variant is simulated from its own signal family, with a truth that its priors find plausible.
TRUTHS = {
    "beta_paper": (
        [
            GroupTruth(0.15, 0.016, 2.6, 0.55),
            GroupTruth(0.07, 0.018, 1.1, 0.35),
            GroupTruth(0.07, 0.01, 2.4, 0.1),
        ],
        {"units": 50, "stops_per_unit": 30_000, "risk_sd": 0.7, "shape_sd": 0.7, "cut_sd": 0.4},
    ),
    "beta_tight": (
        [GroupTruth(0.16, 0.03, 7, 0.55), GroupTruth(0.1, 0.035, 6, 0.35), GroupTruth(0.16, 0.025, 8, 0.1)],
        {"risk_sd": 0.25, "shape_sd": 0.5},
    ),
    "fast_nc": (
        [
            GroupTruth(0.22, 0.06, 0.9, 0.55),
            GroupTruth(0.17, 0.065, 0.95, 0.35),
            GroupTruth(0.22, 0.055, 1, 0.1),
        ],
        {"family": "normal", "risk_sd": 0.1, "shape_sd": 0.1, "cut_sd": 0.3},
    ),
}


def read_counts(name: str) -> pd.DataFrame:
    counts = pd.read_csv(FOLDER / name).rename(columns=COLUMNS)
    return counts.assign(group=counts["group"].str.removesuffix(" drivers"))


def health(fit: ThresholdFit) -> str:
    found = fit.diagnostics
    return (
        f"R-hat {found.max_r_hat:.3f}, smallest ESS {min(found.min_ess_bulk, found.min_ess_tail):.0f}, "
        f"{found.divergences} divergences, rates within {fit.likelihood_error:.0e} of scipy, "
        f"{len(fit.caveats)} caveats"
    )


def against_textbook(quick: bool) -> Iterator[Measurement]:
    """Same engine, data and target acceptance. All CPU time counts, our set-up and checks included.

    The textbook program is too slow for a full run, and a short chain understates its effective sample
    size. So it is also credited with an independent draw at every iteration, warm-up included.
    """
    state = QUICK_STATE if quick else "NC"
    cells = prepare_cells(read_counts("state_patrol_thresholds.csv").query("state == @state"))
    options = SamplerOptions(engine="stanli")
    data = model_data(cells, variant_named("beta_tight"))

    def published_start(rng: np.random.Generator) -> dict[str, np.ndarray]:
        groups = data["R"]
        units = data["D"] - 1
        return {
            "phi_group": rng.uniform(-3.75, -3.25, groups),
            "lambda_group": rng.uniform(1.5, 2.5, groups),
            "cut_mean": rng.uniform(-3, -1, groups),
            "cut_sd": rng.uniform(0.05, 0.25, groups),
            "phi_unit": rng.uniform(-0.25, 0.25, units),
            "lambda_unit": rng.uniform(-0.25, 0.25, units),
            "cut_raw": rng.uniform(-0.75, 0.75, data["N"]),
        }

    ours = timed(fit_threshold, cells, "beta_tight", "White", 0, options)
    settings = SamplerSettings(engine="stanli", chains=2, warmup=200, draws=400, target_accept=0.9)
    keep = ["threshold", "phi", "lambda"]
    theirs = timed(
        lambda: sample("threshold_textbook.stan", data, settings=settings, inits=published_start, keep=keep)
    )
    our_ess = ours.value.diagnostics.min_ess_bulk
    their_ess = theirs.value.diagnostics.min_ess_bulk
    apart = np.abs(
        ours.value.pooled("threshold").mean(axis=0) - theirs.value.pooled("threshold").mean(axis=0)
    )
    yield Measurement(
        f"beta_tight, {state} state patrol, smallest effective sample size",
        our_ess / ours.cpu_seconds,
        "per CPU second",
        their_ess / theirs.cpu_seconds,
        "textbook",
        higher_is_better=True,
        target="100x on NC",
        note=(
            f"ESS {our_ess:.0f} in {ours.cpu_seconds:.1f} s against {their_ess:.0f} in "
            f"{theirs.cpu_seconds:.0f} s; "
            f"cell thresholds differ by {100 * apart.mean():.2f} points on average"
        ),
    )
    yield Measurement(
        "the same, if every textbook iteration were an independent draw",
        our_ess / ours.cpu_seconds,
        "per CPU second",
        settings.chains * (settings.warmup + settings.draws) / theirs.cpu_seconds,
        "textbook",
        higher_is_better=True,
        note=(f"leapfrog steps per draw: textbook {theirs.value.statistics['n_leapfrog__'].mean():.0f}"),
    )


def departments(quick: bool) -> Iterator[Measurement]:
    counts = read_counts("nc_departments_2009_2014.csv")
    for variant in ["fast_nc"] if quick else ["fast_nc", "beta_paper"]:
        run = timed(fit_threshold, counts, variant, "White")
        thresholds = ", ".join(
            f"{row.group} {row.estimate:.1%} ({row.lower:.1%}, {row.upper:.1%})"
            for row in aggregate_thresholds(run.value).itertuples()
        )
        yield Measurement(
            f"{variant}, North Carolina departments",
            run.wall_seconds,
            "s",
            target="180 s" if variant == "beta_paper" else "",
            note=f"{run.cpu_seconds:.0f} CPU s; {thresholds}; {health(run.value)}",
        )


def states(quick: bool) -> Iterator[Measurement]:
    for state, counts in read_counts("state_patrol_thresholds.csv").groupby("state"):
        if quick and state != QUICK_STATE:
            continue
        run = timed(fit_threshold, counts, "beta_tight", "White")
        cells = cell_thresholds(run.value).merge(counts[["unit", "group", "inferred_threshold"]])
        errors = 100 * (cells["threshold"] - cells["inferred_threshold"])
        yield Measurement(
            f"beta_tight, {state}, largest error of an aggregate",
            aggregation_weights(cells).mul(errors, axis=0).sum().abs().max(),
            "points",
            target="1, and 0.5 for cells",
            note=f"{len(cells)} cells off by {errors.abs().mean():.2f}; "
            f"{run.cpu_seconds:.0f} CPU s; {health(run.value)}",
        )


def coverage(quick: bool) -> Iterator[Measurement]:
    options = SamplerOptions(chains=2, warmup=150, draws=400)
    for variant, (truths, spread) in TRUTHS.items():
        overall = []
        gaps = []
        cells = []
        for seed in range(1 if quick else 20):
            simulated = simulate_counts(dict(zip("ABC", truths, strict=True)), seed=seed, **spread)
            fit = fit_threshold(simulated.counts, variant, "A", seed, options)
            true = pd.Series(simulated.thresholds)
            overall.append(aggregate_thresholds(fit).assign(true=true.to_numpy()))
            gaps.append(threshold_gaps(fit).assign(true=true["A"] - true[["B", "C"]].to_numpy()))
            own = cell_thresholds(fit).merge(simulated.truth, on=["unit", "group"], suffixes=("", "_true"))
            own = own[["threshold", "threshold_lower", "threshold_upper", "threshold_true"]]
            cells.append(own.set_axis(["estimate", "lower", "upper", "true"], axis=1))
        for name, frames in (("aggregate thresholds", overall), ("gaps", gaps), ("cell thresholds", cells)):
            rows = pd.concat(frames, ignore_index=True)
            errors = 100 * (rows["estimate"] - rows["true"])
            yield Measurement(
                f"{variant}, simulated, 95% intervals that cover true {name}",
                100 * rows["true"].between(rows["lower"], rows["upper"]).mean(),
                "%",
                note=f"{len(rows)} intervals; bias {errors.mean():+.2f}, "
                f"mean error {errors.abs().mean():.2f} points",
            )


def run(quick: bool) -> Iterator[Measurement]:
    if FOLDER.is_dir():
        yield from against_textbook(quick)
        yield from departments(quick)
        yield from states(quick)
    yield from coverage(quick)
