import os
import shutil
import sys
from collections import defaultdict
from dataclasses import replace

import pytest

from discrim_assets.platform.building import batch
from discrim_assets.platform.building.code_version import definitions_behind
from discrim_assets.platform.building.plan import steps_of
from discrim_assets.platform.building.staging import stage
from discrim_assets.platform.building.status import stored_results, summarise
from discrim_assets.platform.building.versions import makers_of
from discrim_assets.platform.orchestration.workers import launch
from discrim_assets.platform.storage.catalog import query
from discrim_assets.platform.storage.home import Home

SUBSAMPLES = "[subsamples]\nx = \"town = 'x'\"\ny = \"town = 'y'\"\n"


@pytest.mark.slow
def test_a_second_build_computes_nothing(workshop):
    workshop.write(rest=SUBSAMPLES)
    assert len(workshop.build()) == 17
    assert workshop.build() == []
    assert workshop.means() == [2.5, 8]


@pytest.mark.slow
def test_an_option_rebuilds_only_the_steps_that_read_it(workshop):
    workshop.write(rest=SUBSAMPLES)
    workshop.build()
    workshop.write(rest=f"[options]\ndigits = 4\n{SUBSAMPLES}")
    assert workshop.build() == ["exhibits/table_1", "report"]


@pytest.mark.slow
def test_a_changed_subsample_refits_only_itself(workshop):
    workshop.write(rest=SUBSAMPLES)
    workshop.build()
    workshop.write(rest=SUBSAMPLES.replace("town = 'y'", "value > 1"))
    assert workshop.build() == [
        *("raw/table", "clean/sample", "x: subsamples/rows"),  # the filters are applied as the file is read
        *("y: subsamples/rows", "y: subsamples/fit", "y: subsamples/estimates"),
        *("exhibits/table_2", "report"),
    ]


@pytest.mark.slow
def test_a_removed_subsample_leaves_the_results_and_the_catalog(workshop):
    workshop.write(rest=SUBSAMPLES)
    workshop.build()
    workshop.write(rest="[subsamples]\nx = \"town = 'x'\"")
    workshop.build()
    assert set(workshop.estimates()["subsample"]) == {"all", "x"}
    assert set(query(workshop.home, "from estimates")["subsample"]) == {"all", "x"}


@pytest.mark.slow
def test_a_raw_edit_that_changes_no_value_stops_at_the_reader_in_dagster(workshop):
    workshop.write()
    workshop.build(target="estimates", launch=launch)
    data = workshop.folder / "towns.csv"
    data.write_bytes(data.read_bytes().replace(b"\n", b"\r\n"))
    assert workshop.build(target="estimates", launch=launch) == ["raw/files", "raw/table"]


def test_an_edit_that_keeps_size_and_date_is_noticed(workshop):
    workshop.write()
    workshop.build(target="estimates")
    data = workshop.folder / "towns.csv"
    before = data.stat()
    data.write_text(data.read_text().replace("a,1,", "a,5,"))
    os.utime(data, ns=(before.st_atime_ns, before.st_mtime_ns))
    assert workshop.states()["estimates", "all"] == "stale"
    workshop.build(target="estimates")
    assert workshop.means() == [3.5, 8]


def test_touching_a_raw_file_rebuilds_nothing(workshop):
    workshop.write()
    workshop.build(target="estimates")
    (workshop.folder / "towns.csv").touch()
    assert workshop.build(target="estimates") == []


def test_a_new_file_matching_the_pattern_is_read(workshop):
    workshop.write(path="towns*.csv")
    workshop.build(target="estimates")
    (workshop.folder / "towns2.csv").write_text("town,value,group\nz,15,a\n")
    workshop.build(target="estimates")
    assert workshop.means() == [5, 8]


@pytest.mark.slow
def test_a_fresh_headline_is_not_mixed_with_stale_subsamples(workshop):
    workshop.write(rest=SUBSAMPLES)
    workshop.build()
    with (workshop.folder / "towns.csv").open("a") as data:
        data.write("a,15,x\n")
    workshop.build(target="estimates")
    assert workshop.estimates()["subsample"].tolist() == ["all", "all"]


def test_a_moved_home_stays_fresh_and_queryable(workshop):
    workshop.write()
    workshop.build()
    moved = replace(workshop.project, home=Home(workshop.folder / "else [where]"))
    shutil.copytree(workshop.home.root, moved.home.root, copy_function=shutil.copyfile)
    shutil.rmtree(workshop.home.root)
    assert summarise(moved, "towns").state == "fresh"
    assert query(moved.home, "select sum(estimate) as total from estimates")["total"][0] == 10.5


def test_all_the_code_that_makes_a_result_is_in_its_code_version(workshop, monkeypatch):
    """Each function of ours that runs while a result is staged is one that its version covers."""
    called = defaultdict(set)

    def traced(task, *others):
        def note(frame, event, _):
            module = frame.f_globals.get("__name__", "")
            if (
                event == "call"
                and module.startswith("discrim_assets.")
                and frame.f_code.co_name != "<module>"
            ):
                called[task.step].add((module, frame.f_code.co_qualname.partition(".")[0]))

        sys.setprofile(note)
        try:
            return stage(task, *others)
        finally:
            sys.setprofile(None)

    monkeypatch.setattr(batch, "stage", traced)
    workshop.write(rest=SUBSAMPLES)
    workshop.build()
    assert {step.kind for step in called} >= {"raw", "bulk", "check", "estimates", "exhibit", "report"}
    for step, symbols in called.items():
        named = {symbol for symbol in symbols if symbol[1].isidentifier() and symbol[1] != "__create_fn__"}
        assert named - set(definitions_behind(*makers_of(step))) == set(), step.path


def test_a_change_of_style_leaves_the_fits_fresh(workshop):
    steps = steps_of(workshop.project.methods["toy"])
    style = ("discrim_assets.platform.exhibits.style", "figure_style")
    assert style in definitions_behind(*makers_of(steps["exhibits/figure_1"]))
    assert style not in definitions_behind(*makers_of(steps["fit"]))


def test_an_unreadable_manifest_is_reported_and_mended(workshop):
    workshop.write()
    workshop.build()
    os.truncate(workshop.home.store / "towns/all/exhibits/table_1/manifest.json", 50)
    assert workshop.states()["exhibits/table_1", "all"] == "stale"
    assert "table_1" in stored_results(workshop.project, "towns")[1][-1]
    assert "exhibits/table_1" in workshop.build()
    assert summarise(workshop.project, "towns").state == "fresh"
