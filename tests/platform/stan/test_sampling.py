import logging
import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import pydantic
import pytest

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.runtime.programs import STAN_FOLDER
from discrim_assets.platform.runtime.progress import showing_progress
from discrim_assets.platform.stan import (
    SamplerOptions,
    SamplerSettings,
    choose_engine,
    cmdstan_engine,
    sample,
)
from discrim_assets.platform.stan.engine import Progress, Request, read_program
from discrim_assets.platform.stan.sampling import assemble

PROPHET = Path(find_spec("prophet").origin).parent / "stan_model"
SETTINGS = SamplerSettings(seed=3, warmup=300, draws=1000, engine="stanli")
COUNTS = {"hits": 30, "trials": 100}


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    (folder / "counts.stanfunctions").write_text("int hits; int trials;")
    (folder / "coin.stan").write_text(
        """data {
          #include counts.stanfunctions
        }
        parameters { real<lower=0, upper=1> rate; }
        model { hits ~ binomial(trials, rate); }
        generated quantities { matrix[2, 3] grid = [[1, 2, 3], [4, 5, 6]] * rate; }"""
    )
    return str(folder / "coin.stan")


def prophet_data(days=40):
    rng = np.random.default_rng(0)
    t, x = np.linspace(0, 1, days), rng.normal(size=(days, 2))
    y = 0.5 * t + x @ [0.3, -0.2] + rng.normal(0, 0.1, days)
    data = {"T": days, "K": 2, "t": t, "cap": 0 * t, "y": y, "S": 1, "t_change": [0.5], "X": x}
    data |= {"sigmas": [1, 1], "tau": 1.0, "trend_indicator": 0, "s_a": [1, 1], "s_m": [0, 0]}
    return {name: np.asarray(value).tolist() for name, value in data.items()}


def test_draws_match_the_conjugate_posterior(program):
    posterior = sample(program, COUNTS, settings=SETTINGS)
    rate = posterior.pooled("rate")
    assert rate.mean() == pytest.approx(31 / 102, abs=0.005)
    assert rate.std() == pytest.approx(np.sqrt(31 * 71 / 102**2 / 103), rel=0.08)
    np.testing.assert_allclose(posterior.pooled("grid"), rate[:, None, None] * [[1, 2, 3], [4, 5, 6]])
    assert posterior.caveats == ()


def test_draws_depend_on_the_seed_and_not_on_the_cores(program, monkeypatch):
    def draws(seed):
        settings = replace(SETTINGS, seed=seed)
        posterior = sample(program, COUNTS, settings=settings, inits=lambda rng: {"rate": rng.uniform()})
        return posterior.draws["rate"].tobytes()

    parallel = draws(2**40)
    monkeypatch.setattr(Request, "parallel_chains", 1)
    assert draws(2**40) == parallel != draws(1)


def test_progress_is_logged_and_nothing_is_printed(program, caplog, capfd):
    with caplog.at_level(logging.INFO, "discrim_assets.progress"), ThreadPoolExecutor() as pool:
        list(pool.map(lambda label: sample(program, COUNTS, settings=SETTINGS, label=label), "ab"))
    assert sorted(caplog.messages) == sorted(
        f"{label}: sampling, {share}% done" for label in "ab" for share in (25, 50, 75, 100)
    )
    assert capfd.readouterr().out == ""


def test_a_short_run_carries_a_caveat_and_only_what_was_kept(program):
    posterior = sample(program, COUNTS, settings=replace(SETTINGS, draws=20), keep=["rate"])
    assert list(posterior.draws) == ["rate"]
    assert any("too few independent draws" in caveat for caveat in posterior.caveats)
    with pytest.raises(InputError, match='Did you mean "rate"'):
        sample(program, COUNTS, settings=SETTINGS, keep=["rates"])


@pytest.mark.slow
def test_sampling_works_in_a_daemonic_process(program):
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        remote = pool.apply(sample, (program, COUNTS), {"settings": SETTINGS})
        pool.close()  # the worker may have inherited an ignored SIGTERM, which is what would end it otherwise
        pool.join()
    np.testing.assert_array_equal(
        remote.draws["rate"], sample(program, COUNTS, settings=SETTINGS).draws["rate"]
    )


def test_options_replace_only_what_they_name():
    assert SamplerOptions(draws=50).over(SETTINGS) == replace(SETTINGS, draws=50)
    for bad in ({"iterations": 5}, {"chains": 0}, {"target_accept": 1}, {"engine": "pymc"}, {"chains": True}):
        with pytest.raises(pydantic.ValidationError):
            SamplerOptions(**bad)


def test_only_a_cmdstan_that_can_compile_is_chosen(tmp_path, monkeypatch):
    monkeypatch.setenv("CMDSTAN", str(next(PROPHET.glob("cmdstan-*"))))
    assert choose_engine() == "stanli"
    with pytest.raises(InputError, match="install_cmdstan"):
        choose_engine("cmdstanpy")
    for name in ("src/cmdstan/main.cpp", "bin/stanc"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).touch()
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    assert (choose_engine(), choose_engine("stanli")) == ("cmdstanpy", "stanli")


@pytest.mark.slow
def test_both_engines_give_the_same_posterior_in_the_same_format(caplog):
    settings, data, keep = replace(SETTINGS, draws=500), prophet_data(), ["sigma_obs", "beta"]
    start = {"k": 0.0, "m": 0.0, "delta": [0.1], "sigma_obs": 1.0, "beta": np.zeros(2)}
    request = Request("", "prophet", data, settings, [start] * 4, keep, inverse_metric=np.ones(6))
    with caplog.at_level(logging.INFO, "discrim_assets.progress"):
        arrays = cmdstan_engine.run(request, Progress("prophet", settings), PROPHET / "prophet_model.bin")
    assert caplog.messages[-1] == "prophet: sampling, 100% done"
    theirs = assemble("prophet.stan", settings, arrays)
    ours = sample(str(PROPHET / "prophet.stan"), data, settings=settings, keep=keep, inits=[start] * 4)
    for field in ("draws", "statistics"):
        shapes = [{k: v.shape for k, v in getattr(fit, field).items()} for fit in (ours, theirs)]
        assert shapes[0] == shapes[1]
    for name in keep:
        np.testing.assert_allclose(ours.pooled(name).mean(0), theirs.pooled(name).mean(0), atol=0.003)
    assert theirs.diagnostics.max_r_hat < 1.02
    assert (np.ptp(theirs.statistics["stepsize__"], axis=1) == 0).all()  # a row is one chain


@pytest.mark.slow
def test_a_cmdstan_failure_shows_its_output():
    request = Request("", "prophet", {"T": 1}, SETTINGS, None, None)
    with pytest.raises(RuntimeError, match="variable does not exist"):
        cmdstan_engine.run(request, lambda *_: None, PROPHET / "prophet_model.bin")


@pytest.mark.parametrize("path", sorted(STAN_FOLDER.glob("*.stan")), ids=lambda path: path.name)
def test_the_official_compiler_accepts_every_program(path, tmp_path):
    (tmp_path / path.name).write_text(read_program(path), "utf-8")
    stanc = next(PROPHET.glob("cmdstan-*/bin/stanc*"))
    result = subprocess.run([stanc, tmp_path / path.name], capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stderr


ENDLESS = """
import signal, sys
from pathlib import Path
from discrim_assets.platform.stan import SamplerSettings, cmdstan_engine, stanli_engine
from discrim_assets.platform.stan.engine import Request
folder = Path({folder!r})
signal.signal(signal.SIGINT, signal.default_int_handler)
signal.signal(signal.SIGTERM, signal.default_int_handler)
source = (folder / "prophet.stan").read_text()
request = Request(source, "prophet", {data}, SamplerSettings(warmup=10**8), None, None)
report = lambda *_: print("sampling", flush=True)
if {engine!r} == "stanli":
    stanli_engine.run(request, report)
else:
    cmdstan_engine.run(request, report, folder / "prophet_model.bin")
"""


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
@pytest.mark.parametrize(
    ("engine", "stop"),
    [("stanli", "SIGINT"), ("stanli", "SIGTERM"), ("cmdstanpy", "SIGINT"), ("cmdstanpy", "SIGKILL")],
)
def test_no_sampler_outlives_its_parent(engine, stop, tmp_path):
    script = ENDLESS.format(folder=str(PROPHET), data=prophet_data(), engine=engine)
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, env=environment) as parent:
        family = [psutil.Process(parent.pid)]
        try:
            assert parent.stdout.readline() == b"sampling\n"
            family += family[0].children(recursive=True)
            assert len(family) >= (3 if engine == "cmdstanpy" else 1)
            parent.send_signal(getattr(signal, stop))
            deadline = time.monotonic() + 30
            while any(map(is_running, family)) and time.monotonic() < deadline:
                time.sleep(0.05)
            assert not any(map(is_running, family))
        finally:
            for process in filter(is_running, family):
                process.kill()


def test_an_old_cmdstan_is_passed_over_and_asking_for_it_says_why(tmp_path, monkeypatch):
    for name in ("src/cmdstan/main.cpp", "bin/stanc"):
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).touch()
    monkeypatch.setenv("CMDSTAN", str(tmp_path))
    monkeypatch.setattr(cmdstan_engine, "version", lambda _: "2.0.0")
    (tmp_path / "makefile").write_text("CMDSTAN_VERSION := 2.35.0\n")
    assert choose_engine() == "stanli"
    with pytest.raises(InputError, match=r"version 2\.35.*needs 2\.37"):
        choose_engine("cmdstanpy")
    monkeypatch.setattr(cmdstan_engine, "version", lambda _: "1.3.2")
    assert choose_engine() == "cmdstanpy"


@pytest.mark.slow
def test_a_cmdstan_that_cannot_build_gives_way_once_and_says_so(program, cmdstan, tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("CXX", "false")  # a compiler that always fails
    said = []
    with showing_progress(said.append, only_notices=True):
        fits = [sample(program, COUNTS, settings=replace(SETTINGS, engine="auto")) for _ in range(2)]
    assert [fit.settings.engine for fit in fits] == ["stanli", "stanli"]
    assert fits[0].pooled("rate").mean() == pytest.approx(31 / 102, abs=0.005)
    assert ["compiling" in said[0], "embedded" in said[1], len(said)] == [True, True, 2]
    with pytest.raises(cmdstan_engine.CannotBuild, match="activate"):
        sample(program, COUNTS, settings=replace(SETTINGS, engine="cmdstanpy"))
