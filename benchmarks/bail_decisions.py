"""Bail decisions at the paper's size: speed beside pyfixest, and growth."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

from benchmarks.harness import Measurement, isolated, timed
from discrim_assets.bail_decisions.data.cases import CORE
from discrim_assets.bail_decisions.data.rates import as_joint
from discrim_assets.bail_decisions.models.fit import fit_rates
from discrim_assets.bail_decisions.models.hierarchical.bayes import sample_model
from discrim_assets.bail_decisions.models.hierarchical.distance import fit_model
from discrim_assets.bail_decisions.models.hierarchical.policy import simulate_policies
from discrim_assets.bail_decisions.models.judge_rates import estimate_rates
from discrim_assets.bail_decisions.models.ranges import lenient_rows
from discrim_assets.bail_decisions.simulate.courts import GROUPS, general_cases, simulate_courts
from discrim_assets.bail_decisions.study import BailOptions, Dials
from discrim_assets.platform.stan import SamplerSettings


def _dials(quick: bool) -> Dials:
    return Dials(cases=30_000, judges=30) if quick else Dials()


def _write(dials: Dials, path: Path) -> None:
    general_cases(simulate_courts(dials, 1))[list(CORE[1:])].to_parquet(path)


def _ours(path: Path) -> tuple[float, np.ndarray]:
    cases = pd.read_parquet(path)
    run = timed(estimate_rates, cases, GROUPS)
    release = run.value.release.ravel()
    return run.cpu_seconds, release[1:] - release[0]


def _for_the_peer(path: Path) -> pd.DataFrame:
    cases = pd.read_parquet(path)
    return cases.assign(
        unit=10_000 * (cases["group"] != GROUPS[0]) + cases["judge"], y=cases["released"] * 1.0
    )


def _peer(path: Path) -> tuple[float, np.ndarray]:
    """Explicit indicators are the only way to get the covariance of the judges' rates from pyfixest."""
    import pyfixest

    cases = _for_the_peer(path)
    run = timed(lambda: pyfixest.feols("y ~ C(unit) | cell", cases, vcov={"CRV1": "person"}, lean=True))
    return run.cpu_seconds, run.value.coef().to_numpy()


def _peer_absorbing(path: Path) -> float:
    """Its quickest route to the rates, after a warm-up, which gives no standard errors."""
    import pyfixest

    cases = _for_the_peer(path)
    cases["noise"] = np.random.default_rng(1).random(len(cases))  # `fixef` needs a regressor
    runs = [
        timed(lambda: pyfixest.feols("y ~ noise | unit + cell", cases, vcov="iid").fixef()) for _ in range(2)
    ]
    return min(run.cpu_seconds for run in runs)


def rates_alone(quick: bool) -> Iterator[Measurement]:
    with TemporaryDirectory() as folder:
        _write(_dials(quick), path := Path(folder) / "cases.parquet")
        ours = isolated(_ours, path).value[0]
        peer = isolated(_peer_absorbing, path).value
    note = "ours fits both regressions with their covariance; the peer one, without errors"
    yield Measurement("first step, the peer absorbing judges", ours, "CPU s", peer, "pyfixest", note=note)


def first_step(quick: bool) -> Iterator[Measurement]:
    with TemporaryDirectory() as folder:
        _write(_dials(quick), path := Path(folder) / "cases.parquet")
        ours = isolated(_ours, path)
        peer = isolated(_peer, path)
    difference = np.abs(ours.value[1] - peer.value[1]).max()
    note = f"ours fits both regressions, the peer one; they differ by {difference:.0e}"
    yield Measurement(
        "first step", ours.value[0], "CPU s", peer.value[0], "pyfixest", target="50x", note=note
    )
    yield Measurement(
        "first step, peak memory", ours.peak_gb or 0, "GB", peer.peak_gb, "pyfixest", target="under 1 GB"
    )


def _in_the_same_cells(path: Path, copies: int) -> pd.DataFrame:
    """Each copy has its own people, who link its cases differently."""
    cases = pd.read_parquet(path)
    rng = np.random.default_rng(1)
    people = [rng.permutation(cases["person"]) + copy * len(cases) for copy in range(copies)]
    return pd.concat([cases.assign(person=person) for person in people], ignore_index=True)


def _growth(name: str, small: Path, large: Path) -> Measurement:
    before = isolated(_ours, small)
    after = isolated(_ours, large)
    note = f"{before.value[0]:.2f} to {after.value[0]:.2f} CPU s; {after.peak_gb:.2f} GB"
    ratio = after.value[0] / before.value[0]
    return Measurement(f"first step, ten times the {name}", ratio, "x", target="about 10", note=note)


def growth(quick: bool) -> Iterator[Measurement]:
    dials = _dials(quick)
    with TemporaryDirectory() as folder:
        base, small, large = (Path(folder) / f"{name}.parquet" for name in ("base", "small", "large"))
        _write(dials, base)
        _in_the_same_cells(base, 1).to_parquet(small)
        _in_the_same_cells(base, 10).to_parquet(large)
        yield _growth("cases", small, large)
        _write(Dials(cases=10 * dials.cases, judges=dials.judges), large)
        yield _growth("cases and cells", base, large)


def _headline(path: Path) -> float:
    cases = pd.read_parquet(path)
    return timed(lambda: fit_rates(estimate_rates(cases, GROUPS), BailOptions())).cpu_seconds


def _write_bench(judges: int, cells: int, path: Path) -> None:
    """A hundred cases for each judge, any of whom may sit in any cell."""
    rng = np.random.default_rng(1)
    count = 100 * judges
    cases = pd.DataFrame({"judge": rng.integers(judges, size=count), "group": rng.choice(GROUPS, count)})
    cases = cases.assign(cell=rng.integers(cells, size=count), person=np.arange(count))
    is_risky = rng.random(count) < 0.35
    cases["released"] = is_risky + rng.standard_normal(count) < rng.normal(1, 0.3, judges)[cases["judge"]]
    cases["misconduct"] = np.where(cases["released"], is_risky, np.nan)
    cases.to_parquet(path)


def many_judges(quick: bool) -> Iterator[Measurement]:
    judges = 25 if quick else 250
    with TemporaryDirectory() as folder:
        small, large = (Path(folder) / f"{name}.parquet" for name in ("small", "large"))
        _write_bench(judges, 120, small)
        before = isolated(_headline, small)
        for name, cells in (("judges and cases", 120), ("judges, cases and cells", 1200)):
            _write_bench(10 * judges, cells, large)
            after = isolated(_headline, large)
            note = f"{before.value:.2f} to {after.value:.2f} CPU s; {after.peak_gb:.2f} GB"
            ratio = after.value / before.value
            yield Measurement(
                f"rates and fit, ten times the {name}", ratio, "x", target="about 10", note=note
            )


def headline_interval(quick: bool) -> Iterator[Measurement]:
    rates = estimate_rates(general_cases(simulate_courts(_dials(quick), 1)), GROUPS)
    rng = np.random.default_rng(1)
    run = timed(
        lambda: list(lenient_rows(rates.joint, GROUPS, as_joint(rates.values + rates.noise(rng, 500))))
    )
    yield Measurement("the lenient judges' interval, 500 draws", run.cpu_seconds, "CPU s", target="under 2 s")


def later_steps(quick: bool) -> Iterator[Measurement]:
    cases = general_cases(simulate_courts(_dials(quick), 1))
    runs = 10 if quick else 250
    table = timed(lambda: fit_rates(estimate_rates(cases, GROUPS), BailOptions()))
    yield Measurement("Table 3 from the cases, 500 draws", table.cpu_seconds, "CPU s", target="60 s")
    rates = estimate_rates(cases, GROUPS)
    fit = timed(fit_model, rates, "baseline", 500, 1)
    yield Measurement("baseline model, 500 sets", fit.cpu_seconds, "CPU s")
    for name, sets in (("fast", None), ("refitted", 500)):
        policies = timed(simulate_policies, fit.value.model, rates, runs, 1, sets)
        yield Measurement(f"policies, {name}, {runs} runs", policies.cpu_seconds, "CPU s")
    stan = timed(sample_model, rates, fit.value.model, SamplerSettings(seed=1, warmup=500, draws=4 * runs))
    found = stan.value.diagnostics
    note = f"R-hat {found.max_r_hat:.3f}, smallest effective sample size {found.min_ess_bulk:.0f}"
    yield Measurement("baseline model in Stan", stan.cpu_seconds, "CPU s", note=note)


def run(quick: bool) -> Iterator[Measurement]:
    for part in (rates_alone, first_step, growth, many_judges, headline_interval, later_steps):
        yield from part(quick)
