import io
import json
import subprocess
import sys

import pandas as pd
import pytest

from discrim_assets.platform.conclusions.results import ESTIMATE_COLUMNS
from discrim_assets.platform.storage.home import STORAGE_FORMAT
from tests.processes import environment


def imports_of(*command, home):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", *command],
        capture_output=True,
        text=True,
        env=environment(home),
    )
    assert done.returncode == 0, done.stderr
    return {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


def test_help_imports_neither_dagster_nor_pandas(tmp_path):
    imported = imports_of("discrim_assets", "--help", home=tmp_path)
    assert "typer" in imported
    assert not imported & {"dagster", "pandas"}


@pytest.mark.slow
def test_run_prints_findings_and_a_repeat_does_not_even_import_dagster(workshop):
    first = workshop.discrim("run", workshop.write())
    assert first.returncode == 0
    assert "The mean of b is 8.00." in first.stdout
    assert str(workshop.home.report("towns")) in first.stdout
    assert json.loads((workshop.home.root / "home.json").read_text()) == {"storage_format": STORAGE_FORMAT}
    imported = imports_of("tests.platform.toy_cli", "run", home=workshop.home.root)
    assert "pandas" in imported
    assert not imported & {"dagster", "matplotlib"}


@pytest.mark.slow
def test_headline_stops_at_the_estimates(workshop):
    result = workshop.discrim("run", "--headline", workshop.write())
    assert "5.5 to 10.5" in result.stdout
    assert workshop.states()["exhibits/table_1", "all"] == "missing"


def test_results_agree_in_every_format(workshop):
    workshop.write()
    workshop.build(target="estimates")
    rows = json.loads(workshop.discrim("results", "towns", "--format", "json").stdout)
    assert [list(row) for row in rows] == [list(ESTIMATE_COLUMNS)] * 2
    assert (rows[1]["estimate"], rows[1]["n"], rows[1]["caveat"], rows[1]["origin"]) == (
        8,
        4,
        None,
        "observed",
    )
    table = pd.read_csv(io.StringIO(workshop.discrim("results", "towns", "--format", "csv").stdout))
    assert table["lower"].tolist() == pytest.approx([row["lower"] for row in rows], rel=1e-15)
    assert "2.500" in workshop.discrim("results", "towns.toml").stdout
    queried = workshop.discrim("sql", "from estimates", "--format", "json")
    assert json.loads(queried.stdout) == rows


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"path": "town.csv"}, 'Did you mean "towns.csv"'),
        ({"rest": "[columns]\nvalue = 'valeu'"}, 'Did you mean "value"'),
        ({"rows": "group,value\na,1\nb,two\n"}, "two"),
        ({"rest": "[options]\nreference_group = 'c'"}, "reference_group"),
        ({"rest": "[options]\ncolour = 1"}, "colour is not a known key"),
        ({"rest": "[subsamples]\nx = 'tonw = 1'"}, 'Did you mean "town"'),
    ],
)
def test_bad_input_exits_2_and_leaves_the_results(workshop, change, message):
    workshop.write()
    workshop.build(target="estimates")
    before = workshop.discrim("results", "towns", "--format", "json").stdout
    result = workshop.discrim("run", workshop.write(**change))
    assert result.returncode == 2
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert workshop.discrim("results", "towns", "--format", "json").stdout == before


def test_stale_results_say_so_on_standard_error(workshop):
    workshop.write()
    workshop.build(target="estimates")
    workshop.write(rows="group,value\na,1\nb,2\n")
    assert "STALE" in workshop.discrim("results", "towns").stderr
    assert "stale" in workshop.discrim("sql", "from estimates").stderr
    assert "towns.csv has changed" in workshop.discrim("status").stdout


@pytest.mark.parametrize(
    "arguments", [("run", "twons"), ("results", "twons"), ("forget", "twons"), ("check", "twons")]
)
def test_a_misspelt_study_gets_a_suggestion(workshop, arguments):
    workshop.write()
    result = workshop.discrim(*arguments)
    assert result.returncode == 2
    assert 'Did you mean "towns"' in result.stderr


def test_an_empty_home_has_an_empty_estimates_view_and_bad_sql_exits_2(workshop):
    assert workshop.discrim("sql", "from estimates", "--format", "json").stdout.strip() == "[]"
    assert workshop.discrim("sql", "from nowhere").returncode == 2


def test_check_counts_rows_and_stores_nothing(workshop):
    workshop.write(rows="group,value\na,1\na,\nb,2\n")
    result = workshop.discrim("check", "towns")
    assert result.returncode == 0
    assert ["1", "2"] in [line.split()[-2:] for line in result.stdout.splitlines()]
    assert not workshop.home.store.exists()


def test_forget_removes_results_and_keeps_the_users_files(workshop):
    file = workshop.write()
    workshop.build()
    assert workshop.discrim("forget", "towns").returncode == 0
    assert file.exists()
    assert (workshop.folder / "towns.csv").exists()
    assert not [*workshop.home.root.rglob("*.parquet"), *workshop.home.root.glob("reports/*")]


def test_a_home_from_a_later_release_is_left_alone(workshop):
    workshop.write()
    (workshop.home.root / "home.json").write_text(json.dumps({"storage_format": STORAGE_FORMAT + 1}))
    result = workshop.discrim("run")
    assert result.returncode == 2
    assert "Upgrade" in result.stderr


@pytest.mark.slow
def test_jobs_give_the_same_estimates_as_one_process(workshop):
    rest = "[subsamples]\nx = \"town = 'x'\"\ny = \"town = 'y'\""
    workshop.write("serial", rest)
    workshop.write("parallel", rest)
    workshop.build("serial")
    with workshop.start("run", "parallel", "--jobs", "2") as process:
        assert process.wait(180) == 0
    serial, parallel = (workshop.estimates(name).drop(columns="study") for name in ("serial", "parallel"))
    pd.testing.assert_frame_equal(serial, parallel)
