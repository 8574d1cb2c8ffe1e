"""A bad value in an optional column costs that value, and advice never makes an answer missing."""

import pandas as pd
import pytest

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, Role, read_table, select_roles


@pytest.fixture
def read(tmp_path):
    def typed(kind, values, required=False, **keys):
        pd.DataFrame({"row": range(len(values)), "x": values}).to_csv(tmp_path / "rows.csv", index=False)
        role = Role("x", kind, "A column", required=required, missing="keep")
        return select_roles(read_table([tmp_path / "rows.csv"]), [role], {"x": "x"}, ReadOptions(**keys))

    return typed


GOOD_AND_BAD = [
    ("number", "34", "**"),
    ("number", "34", "3r"),
    ("auto", "34", "3r"),
    ("date", "2020-01-31", "2020-02-31"),
    ("time", "21:30", "25:61"),
    ("time", "2130", "2a30"),
]


@pytest.mark.parametrize(("kind", "good", "bad"), GOOD_AND_BAD)
def test_a_rare_bad_value_is_missing_and_its_row_stays(read, kind, good, bad):
    records = read(kind, [good] * 98 + [bad] * 2)
    assert records.rows.frame()["x"].isna().tolist() == [False] * 98 + [True] * 2
    assert f'2 value(s) cannot be read, such as "{bad}" in data row 99' in records.warnings[0]


@pytest.mark.parametrize(("kind", "good", "bad"), GOOD_AND_BAD)
def test_many_bad_values_stop_the_reading_and_so_does_one_that_is_needed(read, kind, good, bad):
    with pytest.raises(InputError, match="data row"):
        read(kind, [good] * 90 + [bad] * 10)
    with pytest.raises(InputError, match="data row"):
        read(kind, [good] * 99 + [bad], required=True)


def test_a_suppressed_figure_in_an_optional_column_keeps_its_row(read):
    records = read("number", ["34"] * 80 + ["**"] * 20, suppressed="drop")
    assert len(records.rows) == 100
    assert records.rows.frame()["x"].count() == 80


@pytest.mark.parametrize("band", ["5-24", ">74", "<20", "100+", "6_to_10"])
def test_a_rare_band_is_not_passed_over(read, band):
    with pytest.raises(InputError, match="categories"):
        read("auto", ["3"] * 99 + [band])


def test_a_rare_answer_in_a_yes_no_column_is_not_passed_over(read):
    with pytest.raises(InputError, match="recode"):
        read("flag", ["N"] * 99 + ["Weapon"])


@pytest.mark.parametrize(("common", "is_offered"), [("No Arrest", False), ("Declined to answer", True)])
def test_only_a_non_answer_is_offered_as_missing(read, common, is_offered):
    with pytest.raises(InputError) as error:
        read("flag", ["Y"] * 50 + [common] * 50)
    assert ("missing = [" in str(error.value)) == is_offered
