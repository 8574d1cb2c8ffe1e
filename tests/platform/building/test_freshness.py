import os
import shutil
from dataclasses import replace

import pytest

from discrim_assets.platform.building.status import summarise
from discrim_assets.platform.home import Home
from discrim_assets.platform.orchestration.workers import launch
from discrim_assets.platform.storage.catalog import query

SUBSAMPLES = "[subsamples]\nx = \"town = 'x'\"\ny = \"town = 'y'\"\n"


@pytest.mark.slow
def test_a_second_build_computes_nothing(workshop):
    workshop.write(rest=SUBSAMPLES)
    assert len(workshop.build()) == 16
    assert workshop.build() == []
    assert workshop.means() == [2.5, 8]


@pytest.mark.slow
def test_an_option_rebuilds_only_the_steps_that_read_it(workshop):
    workshop.write(rest=SUBSAMPLES)
    workshop.build()
    workshop.write(rest=f"[options]\ndigits = 4\n{SUBSAMPLES}")
    assert workshop.build() == ["exhibits/table_1", "report"]


@pytest.mark.slow
def test_a_changed_subsample_rebuilds_only_itself(workshop):
    workshop.write(rest=SUBSAMPLES)
    workshop.build()
    workshop.write(rest=SUBSAMPLES.replace("town = 'y'", "value > 1"))
    assert workshop.build() == ["y: subsamples/fit", "y: subsamples/estimates", "exhibits/table_2", "report"]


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
