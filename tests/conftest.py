import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from discrim_assets.platform.exhibits import render
from discrim_assets.platform.runtime.programs import cache_folder
from discrim_assets.platform.stan.cmdstan_engine import installed_cmdstan
from tests.figures import faults_of

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(os.environ.get("DISCRIM_SHARED_DATA", Path(__file__).resolve().parents[2] / "shared/data"))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data, which is not distributed with the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real data are absent: put them in ../shared/data, or set DISCRIM_SHARED_DATA")
    return SHARED_DATA


@pytest.fixture
def case(shared_data, tmp_path):
    """Copies one of the small inputs that go wrong, which lie beside the real data, to the test's folder."""

    def copy(name):
        shutil.copytree(
            shared_data.parent / "cases" / name, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile
        )
        for folder, _, _ in os.walk(tmp_path):
            Path(folder).chmod(0o700)
        return tmp_path

    return copy


@pytest.fixture(scope="module")
def authors(shared_data, request, tmp_path_factory):
    """The simulated files that the authors' programs were run on, with their output in `expected`."""
    folder = tmp_path_factory.mktemp("authors")
    shutil.copytree(
        shared_data / "authors_programs" / request.path.parent.name,
        folder,
        dirs_exist_ok=True,
        copy_function=shutil.copyfile,
    )
    for inner, _, _ in os.walk(folder):
        Path(inner).chmod(0o700)
    return folder


@pytest.fixture
def cmdstan(monkeypatch):
    """The CmdStan that `.ci/run` installs, as if its environment were active, or else the machine's own."""
    prefix = cache_folder() / "cmdstan-for-tests"
    if prefix.is_dir():
        monkeypatch.setenv("CMDSTAN", str(prefix / "bin/cmdstan"))
        monkeypatch.setenv("CXX", str(next(prefix.glob("bin/*-c++"))))
        monkeypatch.setenv("PATH", str(prefix / "bin"), prepend=os.pathsep)
    if not installed_cmdstan():
        pytest.skip("no whole CmdStan is installed: see .ci/run")


@pytest.fixture(scope="session")
def figure_faults():
    """Of every figure that any test draws in this process."""
    faults = []
    save = render._save_figure

    def inspect_and_save(figure, exhibit, folder):
        faults.extend(faults_of(figure, exhibit))
        save(figure, exhibit, folder)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(render, "_save_figure", inspect_and_save)
        yield faults


@pytest.fixture(autouse=True)
def _figures_are_labelled(figure_faults):
    yield
    faults, figure_faults[:] = list(dict.fromkeys(figure_faults)), []
    assert not faults, "\n".join(faults)


@pytest.fixture(autouse=True)
def _sigterm_is_as_it_was():
    """Dagster gives it SIGINT's handler, which a background job ignores, as would every later child."""
    handler = signal.getsignal(signal.SIGTERM)
    yield
    signal.signal(signal.SIGTERM, handler)


def pytest_configure(config):
    """Parallel workers already fill the cores, and idle BLAS or OpenMP threads would spin against them."""
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")


def pytest_collection_modifyitems(items):
    """Long tests start first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.get_closest_marker("slow") is None)
