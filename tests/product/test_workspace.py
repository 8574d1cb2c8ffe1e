import subprocess
import sys

import pytest

from tests.processes import ROOT, environment


@pytest.mark.slow
def test_the_workspace_loads_in_dagster_beside_a_broken_study(tmp_path):
    (tmp_path / "home/studies").mkdir(parents=True)
    (tmp_path / "home/studies/broken.toml").write_text("method = ")
    command = [sys.executable, "-m", "dagster", "definitions", "validate", "-w", ROOT / "workspace.yaml"]
    done = subprocess.run(
        command, capture_output=True, text=True, cwd=tmp_path, env=environment(tmp_path / "home")
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "broken.toml" in done.stdout + done.stderr
