import subprocess
import sys

import pytest

from tests.processes import environment


@pytest.fixture
def discrim(tmp_path):
    """The real command, in an empty folder with its own home."""

    def run(*arguments, status=0):
        command = [sys.executable, "-m", "discrim_assets", *map(str, arguments)]
        done = subprocess.run(
            command, capture_output=True, text=True, cwd=tmp_path, env=environment(tmp_path / "home")
        )
        assert done.returncode == status, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run
