"""Nobody is named, and no one record can be read, in anything that is meant for sharing."""

import json
import re
import subprocess
import sys

import pandas as pd
import pytest

from discrim_assets import load_results
from discrim_assets.platform.commands.forget import forget_study
from discrim_assets.platform.studies.method import Methods
from tests.processes import environment
from tests.product.marked import EXTREME, NAME, RARE, UNUSED, write_marked_studies

pytestmark = pytest.mark.slow

_EXTREME = f"{EXTREME // 1000},?{EXTREME % 1000}(?![0-9])"


def text_of(file):
    if file.suffix == ".parquet":
        return pd.read_parquet(file).to_csv()
    return file.read_bytes().decode("latin-1")


def files_with(pattern, files):
    """Images are searched too, though only their metadata could match."""
    marked = re.compile(pattern, re.IGNORECASE)
    return [str(file) for file in files if file.is_file() and marked.search(text_of(file))]


def shared_files(home):
    """All but the study files, and the parts of `store/` that later steps read."""
    exhibits = [file for file in home.glob("store/*/all/exhibits/*/*") if file.name != "manifest.json"]
    return [*home.glob("*.html"), *home.glob("reports/*"), *home.glob("tables/*/*"), *exhibits]


@pytest.fixture(scope="module")
def marked(tmp_path_factory):
    folder = tmp_path_factory.mktemp("marked")
    files = write_marked_studies(folder)

    def discrim(*arguments):
        command = [sys.executable, "-m", "discrim_assets", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, env=environment(folder / "home"))
        assert done.returncode == 0, done.stderr
        return done.stdout

    discrim("run", "--jobs", "1", *files.values())
    return folder / "home", files, discrim


@pytest.mark.xdist_group("marked")
def test_no_marked_value_is_shared_and_none_outlives_forget(marked, monkeypatch):
    home, files, discrim = marked
    methods = Methods()
    layouts = {
        (name, key) for name in methods.modules for key, one in methods[name].layouts.items() if one.roles
    }
    assert set(files) == layouts
    everything = list(home.rglob("*"))
    assert files_with(UNUSED, everything) == []
    assert files_with(NAME, home.glob("store/*/all/clean/name_key/*.parquet"))  # so the search can find it

    assert files_with(f"{NAME}|{RARE}|(?<![0-9.]){_EXTREME}", shared_files(home)) == []
    # Dagster's partition keys are the subsamples' names as the user wrote them.
    assert files_with(f"(?<!not_){NAME}|{RARE}", home.glob("dagster/**/*")) == []

    monkeypatch.setenv("DISCRIM_HOME", str(home))
    for file in files.values():
        forget_study(file.stem)
    studies = "|".join(file.stem for file in files.values())
    remaining = [file for file in home.rglob("*") if file.parent.name != "locks"]
    assert files_with(f"{NAME}|{RARE}|({studies})(?!_)", remaining) == []
    assert json.loads(discrim("sql", "from estimates", "--format", "json")) == []


def report_of(discrim, folder, name):
    discrim("run", f"{name}.toml")
    return (folder / f"home/reports/{name}.html").read_text(encoding="utf-8")


def test_a_lender_has_a_neutral_label_until_the_study_says_what_it_is(case, discrim):
    folder = case("lending_decisions/officers-named-by-default")
    officers = set(pd.read_csv(folder / "loans.csv")["loan_officer"])
    report = report_of(discrim, folder, "loans")
    assert not any(name in report for name in officers) and "units_are" in report
    hidden = load_results("loans", folder / "home").estimates

    with (folder / "loans.toml").open("a") as study:
        study.write('units_are = "institutions"\n')
    report = report_of(discrim, folder, "loans")
    assert all(name in report for name in officers)
    shown = load_results("loans", folder / "home").estimates
    assert sorted(hidden["estimate"].dropna()) == pytest.approx(sorted(shown["estimate"].dropna()))


def test_filters_complements_and_extremes_give_nobody_away(case, discrim):
    folder = case("platform/names-and-one-record-shown")
    rows = pd.read_csv(folder / "loans.csv")
    report_of(discrim, folder, "loans")
    largest = rows["income"].max()
    marks = f"Sutton|Kowalski|Samoan|(?<![0-9.]){largest // 1000},?{largest % 1000:03}(?![0-9])"
    pages = [file for file in shared_files(folder / "home") if file.suffix not in (".png", ".pdf")]
    shown = {
        file: re.sub(r"<svg.*?</svg>|base64,[^\"]*", "", text_of(file), flags=re.DOTALL) for file in pages
    }
    assert [file for file, text in shown.items() if re.search(marks, text, re.IGNORECASE)] == []
    subsamples = set(load_results("loans", folder / "home").estimates["subsample"])
    assert "under_90" not in subsamples


def test_an_officer_is_hidden_as_a_further_grouping_and_so_is_a_rare_reason(case, discrim):
    folder = case("platform/officer-and-rare-reason-shown")
    assert "Collateral" in report_of(discrim, folder, "loans")
    assert files_with("Person-[0-9]|in hospital", shared_files(folder / "home")) == []


def test_a_tester_is_hidden_as_a_covariate(case, discrim):
    folder = case("platform/pairs-tester-named")
    report_of(discrim, folder, "pairs")
    assert len(load_results("pairs", folder / "home").exhibits["group_balance"]) > 1
    assert files_with("Person-[WB]", shared_files(folder / "home")) == []
