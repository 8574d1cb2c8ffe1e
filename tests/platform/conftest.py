import io
import subprocess
import sys
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import pytest

from discrim_assets.cli import main
from discrim_assets.platform.building.batch import launch_directly
from discrim_assets.platform.building.build import Builder
from discrim_assets.platform.building.status import asset_states, estimates_among, stored_results
from discrim_assets.platform.project import Project
from discrim_assets.platform.runtime.progress import showing_progress
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.studies.method import Methods
from tests.platform.toy_cli import TOY, only_toy
from tests.processes import environment, running, wait_until

ROWS = "group,value,town\na,1,x\na,2,x\na,3,y\na,4,y\nb,5,x\nb,7,x\nb,9,y\nb,11,y\n"


@dataclass
class Workshop:
    """A folder with toy studies and a home."""

    folder: Path

    @property
    def project(self):
        return Project(Home(self.folder / "home"), Methods(TOY))

    @property
    def home(self):
        return self.project.home

    def write(self, name="towns", rest="", rows=ROWS, path=None):
        if rows is not None:
            (self.folder / f"{name}.csv").write_text(rows)
        file = self.folder / f"{name}.toml"
        file.write_text(f'method = "toy"\n[data]\nlayout = "rows"\npath = "{path or name + ".csv"}"\n{rest}')
        self.home.remember(file)
        return file

    def build(self, name="towns", target=None, launch=launch_directly):
        """The steps that were computed."""
        said = []
        with showing_progress(said.append):
            outcome = Builder(self.project, launch).build(self.project.study(name), target)
        assert not outcome.failures, outcome.failures
        return [line.removeprefix(f"{name}: ").removeprefix(f"{name}/") for line in said]

    def estimates(self, name="towns"):
        return estimates_among(stored_results(self.project, name)[0])

    def means(self, name="towns"):
        return self.estimates(name).query("subsample == 'all'")["estimate"].tolist()

    def states(self, name="towns"):
        table = asset_states(self.project, self.project.study(name))
        return {(row.asset.removeprefix("toy/"), row.subsample): row.state for row in table.itertuples()}

    def discrim(self, *arguments):
        output, errors = io.StringIO(), io.StringIO()
        with pytest.MonkeyPatch.context() as patch, redirect_stdout(output), redirect_stderr(errors):
            patch.setattr(sys, "argv", ["discrim", *map(str, arguments)])
            patch.setattr(Methods, "__init__", only_toy)
            patch.setenv("DISCRIM_HOME", str(self.home.root))
            patch.chdir(self.folder)
            with pytest.raises(SystemExit) as stop:
                main()
        return subprocess.CompletedProcess(
            arguments, stop.value.code or 0, output.getvalue(), errors.getvalue()
        )

    def start(self, *arguments, log="log.txt"):
        command = [sys.executable, "-m", "tests.platform.toy_cli", *arguments]
        env = environment(self.home.root, TOY_TROUBLE=str(self.folder))
        return running(command, self.folder / log, env=env, cwd=self.folder)

    def trouble(self, place, kind):
        (self.folder / place).write_text(kind)
        return self.folder / place

    def reached(self, place):
        """The process that is hanging there."""
        mark = self.folder / f"{place}.reached"
        return int(wait_until(lambda: mark.exists() and mark.read_text(), place))


@pytest.fixture
def workshop(tmp_path, monkeypatch):
    monkeypatch.setenv("TOY_TROUBLE", str(tmp_path))
    return Workshop(tmp_path)
