"""The package works away from the checkout. Its dependencies are borrowed from this environment."""

import json
import shutil
import subprocess
import sys
import tomllib
import zipfile

import pandas as pd
import pytest

from discrim_assets.police_stops.threshold import GroupTruth, simulate_counts
from tests.processes import ROOT, environment

pytestmark = pytest.mark.xdist_group("installation")

STUDY = """method = "police_stops"
[data]
layout = "counts"
path = "counts.csv"
origin = "simulated"
[columns]
hits = "hits"
[options]
models = ["fast_nc"]
checks = []
"""


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    folder = tmp_path_factory.mktemp("clone")
    for name in ("discrim_assets", "sql", "stan"):
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = [
        "git",
        "-c",
        "user.name=test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for step in (["init"], ["add", "."], ["commit", "-m", "Copy the source"]):
        call(*git, *step, cwd=folder)
    return folder


@pytest.fixture(scope="module")
def wheel(clone, tmp_path_factory):
    folder = tmp_path_factory.mktemp("dist")
    call(sys.executable, "-m", "build", "--no-isolation", "--outdir", folder, clone)
    return next(folder.glob("*.whl"))


@pytest.mark.slow
def test_the_wheel_holds_every_source_file(clone, wheel):
    places = {"discrim_assets": "", "sql": "discrim_assets/_programs/", "stan": "discrim_assets/_programs/"}
    expected = {
        prefix + file.relative_to(clone).as_posix()
        for name, prefix in places.items()
        for file in (clone / name).rglob("*")
        if file.is_file()
    }
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info" not in name} == expected


@pytest.mark.slow
@pytest.mark.parametrize(("source", "flags"), [("wheel", []), ("git", ["--headline"])])
def test_an_installed_copy_runs_sql_stan_and_templates(clone, wheel, tmp_path, source, flags):
    site, target = tmp_path / "site", wheel if source == "wheel" else f"git+{clone.as_uri()}"
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--target", site]
    call(sys.executable, "-m", "pip", "install", *options, target)
    groups = {name: GroupTruth(threshold=0.2, phi=0.07, shape=1.0) for name in "abc"}
    simulate_counts(groups, seed=1, units=6, family="normal").counts.to_csv(
        tmp_path / "counts.csv", index=False
    )
    (tmp_path / "mine.toml").write_text(STUDY)
    away = {"cwd": tmp_path, "env": environment(tmp_path / "home", PYTHONPATH=str(site))}
    where = "from discrim_assets.platform.runtime.programs import STAN_FOLDER; print(STAN_FOLDER)"
    assert call(sys.executable, "-c", where, **away).startswith(str(site))
    call(sys.executable, site / "bin/discrim", "run", "mine.toml", *flags, **away)
    rows = pd.DataFrame(
        json.loads(call(sys.executable, site / "bin/discrim", "results", "mine", "--format", "json", **away))
    )
    assert (rows["estimand"] == "threshold").sum() == 3
    assert (tmp_path / "home" / ("index.html" if flags else "reports/mine.html")).stat().st_size > 1000


def test_the_command_and_the_citation_give_the_packages_version(discrim):
    declared = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert discrim("--version").stdout == f"discrim {declared}\n"
    assert f"\nversion: {declared}\n" in (ROOT / "CITATION.cff").read_text()
