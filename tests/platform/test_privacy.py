import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from discrim_assets import InputError
from discrim_assets.platform.conclusions.groups import choose_groups
from discrim_assets.platform.conclusions.verdicts import as_headlines, with_verdicts
from discrim_assets.platform.privacy.names import neutral_labels
from discrim_assets.platform.privacy.small_cells import (
    blanked,
    small_cells,
    without_small_estimates,
)
from discrim_assets.platform.studies.settings import Options

NAMES = [f"Person {letter}" for letter in "ABCDEFGHIJKL"]


def test_neutral_labels_are_repeatable_and_follow_neither_the_alphabet_nor_the_roster():
    labels = neutral_labels(NAMES, "Judge", b"one file")
    assert labels == neutral_labels(NAMES[::-1] * 2, "Judge", b"one file")
    assert sorted(labels) == NAMES and list(labels.values())[:2] == ["Judge 01", "Judge 02"]
    assert list(labels) != NAMES
    assert labels != neutral_labels(NAMES, "Judge", b"another file")


@given(st.lists(st.integers(0, 12), min_size=12, max_size=12))
def test_no_total_gives_away_a_hidden_cell(counts):
    cells = pd.DataFrame({"unit": np.repeat(list("abcd"), 3), "group": list("xyz") * 4, "size": counts})
    cells["is_hidden"] = small_cells(cells["size"], Options(), [cells["unit"], cells["group"]])
    assert cells.query("0 < size < 5")["is_hidden"].all()
    for margin in ("unit", "group"):
        for _, own in cells.query("size > 0").groupby(margin):
            hidden = own.query("is_hidden")["size"]
            assert hidden.empty or own["is_hidden"].all() or (len(hidden) > 1 and hidden.sum() >= 5)
    assert not small_cells(cells["size"], Options(smallest_cell=1), [cells["unit"]]).any()


def test_a_hidden_estimate_has_no_number_and_no_verdict():
    rows = pd.DataFrame({"estimand": "gap", "estimate": 0.5, "lower": 0.4, "upper": 0.6, "n": [3, 30]})
    rows = with_verdicts(as_headlines(without_small_estimates(rows, rows["n"] < 5, Options()), [True, True]))
    assert list(rows["verdict"]) == ["withheld", "positive"]
    assert rows.loc[0, ["estimate", "lower", "upper", "n"]].isna().all()
    assert blanked(rows, pd.Series([False, False]), ["n"]) is rows


def test_a_tiny_group_is_left_out_unless_the_study_lowers_the_limit():
    sizes = {"A": 50, "B": 40, "C": 1}
    groups = choose_groups(sizes, Options(), counts_records=True)
    assert groups.all == ("A", "B") and "smallest_cell" in " ".join(groups.notes)
    assert choose_groups(sizes, Options(smallest_cell=1), counts_records=True).all == ("A", "B", "C")
    with pytest.raises(InputError, match="smallest_cell"):
        choose_groups({"A": 50, "C": 1}, Options(), counts_records=True)
