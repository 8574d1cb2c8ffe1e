"""A file in a standard format needs no editing. Every template of every method is tested by being there."""

import itertools
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from discrim_assets.platform.commands.init import init_study
from discrim_assets.platform.starting.drafting import as_text, marks
from discrim_assets.platform.starting.formats import fill_in, format_files, load_format, recognise
from tests.processes import ROOT
from tests.studies import build_study

every_template = pytest.mark.parametrize("file", format_files(), ids=lambda file: file.stem)


def made_up(template, rows=600):
    random = np.random.default_rng(1)
    return pd.DataFrame(
        {name: random.choice(column.values, rows) for name, column in template.columns.items()}
    )


def initialised(folder, method, data):
    """The text that init writes, and the study built from it up to the data check."""
    folder.mkdir(exist_ok=True)
    if isinstance(data, pd.DataFrame):
        data.to_csv(folder / "rows.csv", index=False)
        data = folder / "rows.csv"
    init_study(method, data, folder / "study.toml", [])
    text = (folder / "study.toml").read_text(encoding="utf-8")
    return text, build_study(folder, text, "data_check")


@every_template
def test_a_template_is_recognised_and_documented(file):
    template = load_format(file)
    assert template.method == file.parents[1].name
    assert recognise(list(template.columns))[0].name == template.name
    assert template.name in (ROOT / "docs/formats.md").read_text(encoding="utf-8")


@every_template
@pytest.mark.slow
def test_a_template_reads_its_format_however_the_header_is_spelled(file, tmp_path):
    template = load_format(file)
    rows = made_up(template)
    text, built = initialised(tmp_path / "usual", template.method, rows)
    check = built.load("data_check")
    assert "TODO" not in text
    assert "format" not in tomllib.loads(text)
    assert [warning for warning in check.warnings if "never occurs" in warning or "unused" in warning] == []

    needed = [name for name, column in template.columns.items() if not column.optional]
    _, bare = initialised(tmp_path / "bare", template.method, rows[needed])
    assert len(bare.load("data_check").groups) == len(check.groups)

    others = {name: set(column.also) - set(template.columns) for name, column in template.columns.items()}
    spellings = {name: max(others[name], default=name) for name in template.columns}
    marks = itertools.cycle("-.")  # R turns either into a dot
    respelled = rows.rename(columns=lambda name: re.sub("[ _-]", next(marks), spellings[name].swapcase()))
    _, other = initialised(tmp_path / "respelled", template.method, respelled)
    pd.testing.assert_frame_equal(other.load("data_check").groups, check.groups)


@pytest.mark.slow
def test_lenders_too_small_for_any_comparison_but_that_of_areas(tmp_path):
    file = next(file for file in format_files() if file.stem == "hmda_before_2018")
    text, _ = initialised(tmp_path, "lending_decisions", made_up(load_format(file), 400))
    rows = build_study(tmp_path, text, "estimates").estimates
    assert "peer_gap" not in set(rows["estimand"])
    assert rows.query("estimand == 'area_share_gap'")["lender"].nunique() == 4


TEMPLATE = '''method = "police_stops"
[data]
layout = "stops"
missing = ["?"]
[derive]
late = """
hour(clock) > 20
"""
[columns]
# CHECK group: it may
# be another.
group = "race"
time = "clock"
hit = "late"
[format]
name = "Made up"
[format.columns]
race = { values = ["W"], also = ["Person's race"] }
clock = { values = ["10:00"], optional = true }
'''


def test_filling_in_a_template(tmp_path):
    (tmp_path / "made_up.toml").write_text(TEMPLATE)
    template = load_format(tmp_path / "made_up.toml")
    assert template.locate(["clock"]) is None
    lines = fill_in(template, ["Person's race"], {"path": "a.csv", "missing": ["-"]})
    assert marks(lines) == ["CHECK group: it may be another."]
    assert tomllib.loads(as_text(lines)) == {
        "method": "police_stops",
        "data": {"path": "a.csv", "missing": ["-"], "layout": "stops"},
        "derive": {"race": '"Person\'s race"'},
        "columns": {"group": "race"},
    }


PUBLISHED = {
    "ct_groton_2013_14": {"White": [4770, 69, 40], "Black": [848, 29, 16], "Hispanic": [488, 11, 5]},
    "nypd_stop_and_frisk_2016": {
        "White": [1270, 659, 72],
        "Black": [6498, 4336, 310],
        "Hispanic": [3626, 2356, 202],
    },
}


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.slow
def test_real_files_give_their_counts_from_init_alone(shared_data, tmp_path, name):
    _, built = initialised(tmp_path, "police_stops", shared_data / f"police_stops/{name}.csv.gz")
    counts = built.load("data_check").groups.set_index("group")[["stops", "searches", "hits"]]
    assert {group: counts.loc[group].tolist() for group in PUBLISHED[name]} == PUBLISHED[name]
    if name.startswith("nypd"):
        dates = built.load("clean/sample").rows.frame(["date"])["date"]
        written = pd.read_csv(shared_data / f"police_stops/{name}.csv.gz", dtype=str).query("race != 'U'")
        assert (dates.dt.month == 1).sum() == written["datestop"].str.fullmatch(r"1\d{6}").sum()


def test_another_methods_format_is_pointed_out(tmp_path, capsys):
    template = load_format(format_files()[-1])
    made_up(template, 50).to_csv(tmp_path / "rows.csv", index=False)
    init_study("housing_audit", tmp_path / "rows.csv", tmp_path / "study.toml", [])
    assert f"`discrim init {template.method}`" in capsys.readouterr().out
