"""Published mode against what the authors' own programs print on the same simulated province."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.studies import build_file, built_value

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("speeding_authors")]
CELL = ["sex", "age_grp", "past_active", "curr_pts_grp"]
TERM = ["sample", "specification", "group", "outcome", "model", "term"]


def totals(rows, keys, column):
    sums = rows.astype(dict.fromkeys(keys, str)).groupby(keys)[column].sum()
    return sums[sums != 0].to_dict()


def test_licence_holders_equal_the_authors(authors):
    ours = built_value(authors / "province.toml", "clean/licence_days").days
    theirs = pd.read_csv(authors / "expected/licence_days.csv.gz")
    keys = ["date", "sex", "age_grp"]
    assert totals(ours, keys, "licensed") == totals(theirs, keys, "num")


def test_driver_days_equal_the_authors(authors):
    ours = built_value(authors / "province.toml", "clean/driver_days").rows.frame()
    theirs = pd.read_csv(authors / "expected/ticket_cells.csv.gz")
    keys = ["date", *CELL, "points"]
    assert totals(ours[ours["points"] > 0], keys, "num") == totals(theirs, keys, "num")

    quiet = ours[ours["points"] == 0].assign(month=lambda rows: rows["date"].astype(str).str[:7])
    theirs = pd.read_csv(authors / "expected/quiet_days_by_month.csv.gz")
    assert totals(quiet, ["month", *CELL], "num") == totals(theirs, ["month", *CELL], "days_each_driver_once")


def test_all_84_regressions_equal_the_authors(authors):
    built = build_file(authors / "province.toml", "subsamples/fit")
    ours = pd.concat(built.load("subsamples/fit", name).coefficients for name in built.study.subsamples)
    theirs = pd.read_csv(authors / "expected/estimates.csv", dtype={"outcome": str})
    assert theirs.groupby(TERM[:-1]).ngroups == 84
    theirs = theirs[~theirs["separated"]].set_index(TERM)  # we withhold terms with no finite estimate
    ours = ours.set_index(TERM).loc[theirs.index]
    is_linear = theirs.index.get_level_values("model") == "lpm"
    columns = ["estimate", "std_error"]
    assert_allclose(ours.loc[is_linear, columns], theirs.loc[is_linear, columns], atol=1e-10, rtol=0)
    assert_allclose(ours["p_value"], theirs["p_value"], atol=5e-4, rtol=0)

    ours, theirs = ours[~is_linear], theirs[~is_linear]
    assert_allclose((ours["estimate"] - theirs["estimate"]) / theirs["std_error"], 0, atol=1e-5)
    assert_allclose(ours["std_error"], theirs["std_error"], rtol=5e-4)
    for effect in ("ame", "mer"):
        known = theirs[effect].notna()
        assert_allclose(ours.loc[known, effect], theirs.loc[known, effect], rtol=1e-4)
