import pytest

from discrim_assets.housing_audit.paper.files.simulator import write_files
from discrim_assets.housing_audit.study import Dials
from tests.housing_audit.audits import nyc_audit


@pytest.fixture(scope="session")
def nyc_paths(tmp_path_factory):
    """The simulated case, audit and tester files."""
    return write_files(Dials(), 1, tmp_path_factory.mktemp("nyc"))


@pytest.fixture(scope="session")
def audit(nyc_paths):
    return nyc_audit(nyc_paths[0])
