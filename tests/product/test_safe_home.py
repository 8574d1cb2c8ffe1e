"""The product deletes or overwrites only what it made, keeps its home private, and forgets when asked."""

import json
import os
import signal
import stat
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest

from discrim_assets import load_results
from tests.processes import environment, running, wait_until
from tests.product.test_privacy import files_with

pytestmark = pytest.mark.slow

COMMAND = [sys.executable, "-m", "discrim_assets"]
_HEX = "0123456789abcdef" * 2
# Beside our own names, with our own names, and in our own folders.
PLANTED = (
    *("notes.txt", "work/chapter1/draft.txt", f"work/{_HEX}/draft.txt", "work/todo.lock"),
    *("store/photos/cat.jpg", "store/photos/all/manifest.json", "tables/mine/list.parquet"),
    *("tables/estimates/mine.csv", "reports/annual.html", "assets/logo.png", "locks/keys.txt"),
    *("catalog.json", "dagster/notes.txt", "downloads/mine.zip"),
)


def plant(folder, names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(f"the user's own {name}")
    return [folder / name for name in names]


def state_of(files):
    return {file: file.exists() and (file.read_bytes(), stat.S_IMODE(file.stat().st_mode)) for file in files}


def with_many_rows(file, times):
    header, _, rows = file.read_text().partition("\n")
    file.write_text(f"{header}\n{rows * times}")
    study = file.with_suffix(".toml")
    study.write_text(study.read_text().replace("[data]", '[data]\ncopies = "keep"'))


def test_a_folder_of_other_files_is_refused_as_a_home(case, discrim):
    folder = case("platform/home-deletes-work")
    mine = plant(
        folder / "home", ["work/chapter1/draft.txt", "index.html", "home.json", "store/photos/a.jpg"]
    )
    before = state_of(mine)
    assert "DISCRIM_HOME" in discrim("run", "--headline", "loans.toml", status=2).stderr
    discrim("forget", "photos", status=2)
    assert state_of(file for file in (folder / "home").rglob("*") if file.is_file()) == before


@pytest.mark.parametrize("release", [None, "format_1"], ids=["new home", "released home"])
def test_every_command_leaves_the_users_files_as_they_were(case, discrim, release):
    folder = case("platform/home-deletes-work")
    home = folder / "home"
    if release:
        with tarfile.open(Path(__file__).with_name("stored_homes") / f"{release}.tar.xz") as archive:
            archive.extractall(folder, filter="data")
    else:
        discrim("run", "--headline", "loans.toml")
    inside = [*PLANTED, "index.html", "reports/loans.html"]
    inside += [] if release else ["store/loans/all/estimates/my_notes.txt"]
    around = ["audit_power.png", "outside/draft.txt", "outside/all/estimates/data.parquet", "sheet.csv"]
    mine = [*plant(home, inside), *plant(folder, around), folder / "loans.csv", folder / "loans.toml"]
    for link in (f"work/{_HEX[::-1]}", "store/linked", "dagster/damaged-1"):
        (home / link).symlink_to(folder / "outside")
    (home / f"work/{_HEX[::-1]}.lock").touch()
    before = state_of(mine)

    plan = ("plan", "housing_audit", "--base-rate", "0.3", "--gap", "0.2", "--cases", "40")
    commands = [("run", "loans.toml"), ("check", "loans"), ("status",), ("results", "loans"), plan]
    commands += [("sql", "from estimates"), ("add", "north_carolina"), ("forget", "loans")]
    for command in commands:
        discrim(*command)
    refused = [("init", "lending_decisions", "loans.csv"), (*plan, "--sheet", "sheet.csv")]
    for command in [*refused, ("forget", "photos"), ("forget", "linked"), ("forget", "../outside")]:
        discrim(*command, status=2)
    assert state_of(mine) == before
    assert "discrim_assets" in (home / "index.discrim.html").read_text()


def test_a_new_home_is_private_and_keeps_no_unused_column(case, discrim):
    folder = case("platform/home-readable-by-all")
    home = folder / "home"
    discrim("run", "--headline", "loans.toml")
    assert stat.S_IMODE(home.stat().st_mode) == 0o700
    assert "*" in (home / ".gitignore").read_text().split()
    assert files_with("Person0000", home.rglob("*")) == []

    home.chmod(0o750)
    discrim("run", "--headline", "loans.toml")
    assert stat.S_IMODE(home.stat().st_mode) == 0o750


def test_forget_clears_history_abandoned_work_and_results_with_damaged_manifests(case, discrim):
    folder = case("platform/forget-leaves-records")
    home = folder / "home"
    assert "Jane Zelda" in discrim("run", "slip.toml", status=2).stderr
    assert files_with("Jane Zelda", home.rglob("*")) == []
    discrim("run", "loans.toml")
    assert files_with("Quillfeather", home.glob("dagster/**/*"))

    with_many_rows(folder / "loans.csv", 1000)
    with running([*COMMAND, "run", "loans"], folder / "log", env=environment(home)) as process:
        wait_until(lambda: any(home.glob("work/*/**/*.parquet")), "the records to be read")
        process.kill()
    for asset in ("report", "estimates"):
        os.truncate(home / f"store/loans/all/{asset}/manifest.json", 100)

    discrim("forget", "slip")
    discrim("forget", "loans")
    assert files_with("Quillfeather|Thornquist", home.rglob("*")) == []
    assert not any(home.rglob("*.parquet")) and not any(home.glob("reports/*"))
    assert json.loads(discrim("sql", "from estimates", "--format", "json").stdout) == []


@pytest.mark.parametrize("command", ["check", "run"])
def test_a_terminated_command_leaves_no_working_copy_of_the_records(case, command):
    folder = case("platform/forget-leaves-records")
    with_many_rows(folder / "loans.csv", 1000)
    scratch = folder / "scratch"
    scratch.mkdir()

    def working_copies():
        return [file for top in (scratch, folder / "home/work") for file in top.rglob("*.parquet")]

    env = environment(folder / "home", TMPDIR=str(scratch))
    with running([*COMMAND, command, folder / "loans.toml"], folder / "log", env=env) as process:
        wait_until(working_copies, "the records to be read")
        process.send_signal(signal.SIGTERM)
        assert process.wait(120) in (130, 143)
    assert working_copies() == []
    assert "Traceback" not in (folder / "log").read_text()


def test_a_pattern_never_matches_the_home(case, discrim):
    folder = case("platform/pattern-matches-home")
    rows = sum(len(pd.read_csv(file)) for file in folder.glob("20*/loans.csv"))
    discrim("run", "loans.toml")
    assert any((folder / "home").rglob("*.csv"))
    assert "nothing rebuilt" in discrim("run", "loans.toml").stdout
    assert load_results("loans", folder / "home").attrition["remaining"].iloc[0] == rows

    (folder / "2024/loans.csv").write_bytes((folder / "2023/loans.csv").read_bytes())
    message = discrim("run", "loans.toml", status=2).stderr
    assert "2023/loans.csv" in message and "2024/loans.csv" in message
