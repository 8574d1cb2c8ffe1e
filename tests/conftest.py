import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

SHARED_DATA = Path(os.environ.get("DISCRIM_SHARED_DATA", Path(__file__).resolve().parents[2] / "shared/data"))


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real data, which is not distributed with the project."""
    if not SHARED_DATA.is_dir():
        pytest.skip("the real data are absent: put them in ../shared/data, or set DISCRIM_SHARED_DATA")
    return SHARED_DATA


def pytest_configure(config):
    """Parallel workers already fill the cores, and idle BLAS or OpenMP threads would spin against them."""
    if config.getoption("numprocesses", None):
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")


def pytest_collection_modifyitems(items):
    """Long tests start first, so that no worker is left with one at the end."""
    items.sort(key=lambda item: item.get_closest_marker("slow") is None)
