"""Published mode against what the authors' own programs print on the same simulated archive."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from discrim_assets.police_stops.data.sample import count_cells
from tests.studies import build_file, built_value

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("police_authors")]
COUNTS = ["stops", "searches", "hits"]


def compared(authors, name, key):
    theirs = pd.read_csv(authors / f"expected/{name}.csv").set_index(key)
    return built_value(authors / "stops.toml", f"exhibits/{name}").data.set_index(key), theirs


@pytest.mark.parametrize("name", ["table_1", "table_3"])
def test_a_table_equals_the_authors(authors, name):
    ours, theirs = compared(authors, name, "group")
    theirs = theirs.drop(columns=["searches", "hits"], errors="ignore")  # Table 1 shows them as rates
    assert_allclose(ours.loc[theirs.index, theirs.columns].astype(float), theirs, atol=1e-9)


def test_the_numbers_quoted_about_the_archive_equal_the_authors(authors):
    ours, theirs = compared(authors, "quoted_archive", "quantity")
    renamed = "Arrests with a search incident to them, of those plus unsearched arrests"
    theirs = theirs["value"].dropna().rename(lambda name: renamed if "incident to arrest" in name else name)
    assert_allclose(ours.loc[theirs.index, "value"], theirs, atol=1e-9)


def test_the_cells_of_every_subset_and_placebo_equal_the_authors(authors):
    built = build_file(authors / "stops.toml", "clean/threshold_cells")
    sample = built.load("clean/sample")
    expected = pd.read_csv(authors / "expected/cells.csv.gz")
    assert expected["subsample"].nunique() == 22
    for name, theirs in expected.groupby("subsample"):
        settings = {} if name == "all" else built.study.subsamples[name].settings
        ours = count_cells(sample.rows, settings)
        ours = ours[ours["searches"] > 0].set_index(["unit", "group"])[COUNTS]
        assert ours.to_dict("index") == theirs.set_index(["unit", "group"])[COUNTS].to_dict("index"), name


def test_a_search_counts_as_incident_to_arrest_only_if_there_was_one(case):
    file = case("police_stops/police-arrest-share") / "arrest_share.toml"
    quoted = built_value(file, "exhibits/quoted_archive").data
    assert quoted.loc[quoted["quantity"].str.contains("incident"), "value"].item() == pytest.approx(5 / 37)


def test_the_published_table_1_leaves_out_cells_without_a_search(case):
    file = case("police_stops/police-table-1-published") / "table_one.toml"
    table = built_value(file, "exhibits/table_1").data.set_index("group").loc[["Asian", "Hispanic"]]
    assert_allclose(table[["stops", "search_rate"]].astype(float), [[50, 2 / 50], [350, 16 / 350]])
