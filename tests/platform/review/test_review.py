"""Each doubt about a reading is raised where it is due, and not on honest files."""

from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Clues, ReadOptions, Role, read_table
from discrim_assets.platform.reading.roles import Naming
from discrim_assets.platform.records import read_roles
from discrim_assets.platform.review.gaps import with_losses
from discrim_assets.platform.review.model import UnevenLoss, collecting_review
from discrim_assets.platform.review.rows import is_beyond_coincidence
from discrim_assets.platform.studies.settings import Options
from discrim_assets.platform.studies.study import Study

SIZE = 2000
OPTIONAL = {"required": False, "missing": "keep"}
ROLES = (
    Role("group", "label", "The group"),
    Role("searched", "flag", "The decision"),
    Role("hit", "flag", "The outcome", **OPTIONAL, seen_when="searched", clues=Clues(kin=("weapon",))),
    Role("judge", "label", "Who decided", **OPTIONAL, naming=Naming("Judge")),
    Role("person", "id", "Whom it concerned", **OPTIONAL),
    Role("date", "date", "The day", **OPTIONAL),
    Role("rate", "number", "The price", **OPTIONAL, clues=Clues(typical=(0, 60))),
    Role("features", "auto", "What was known", **OPTIONAL, many=True),
)


@pytest.fixture
def random():
    return np.random.default_rng(1)


@pytest.fixture
def rows(random):
    return pd.DataFrame(
        {
            "group": random.choice(["White", "Black"], SIZE, p=[0.7, 0.3]),
            "searched": random.choice(["Y", "N"], SIZE, p=[0.3, 0.7]),
        }
    )


@pytest.fixture
def review(tmp_path):
    def read(frame, columns=None, header=True, groups=None, **settings):
        frame.to_csv(tmp_path / "rows.csv", index=False, header=header)
        study = Study("s", "m", "l", Options(groups=groups), folder=Path(), columns=columns or {}, **settings)
        with collecting_review() as collected:
            read_roles(study, read_table([tmp_path / "rows.csv"], study.read_options), ROLES)
        return collected.review

    return read


def doubts(review, *arguments):
    """The warnings, or the one that stopped the study; and whether one did."""
    try:
        return review(*arguments).warnings, False
    except InputError as error:
        return (str(error),), True


def only(warnings):
    assert len(warnings) == 1, warnings
    return warnings[0]


def test_every_value_is_listed_with_what_it_became(review):
    rows = pd.DataFrame({"group": ["W", "W", "P", "Q", "Q", "", "W"], "searched": list("YNNNYYx")})
    result = review(rows, recode={"group": {"Hispanic": ("P", "Q")}}, filter="searched <> 'x'")
    assert [(one.role, one.written, one.became, one.records) for one in result.values] == [
        ("group", "Q (2); P (1)", "Hispanic", 3),
        ("group", "W", "W", 2),
        ("group", "(blank)", "missing", 1),
        ("searched", "N", "no", 3),
        ("searched", "Y", "yes", 3),
    ]


def test_every_columns_lines_add_up_to_the_rows(review, rows, random):
    rows["rate"] = np.where(random.random(SIZE) < 0.1, "NA", random.uniform(2, 9, SIZE).round(2))
    rows["town"] = random.choice([f"town {number}" for number in range(30)], SIZE)
    rows["street"] = random.choice([f"street {number}" for number in range(300)], SIZE)
    values = pd.DataFrame(review(rows, {"rate": "rate", "features": ("town", "street")}).values)
    assert set(values.groupby("column")["records"].sum()) == {SIZE}
    assert values.query("became == 'missing'")["written"].tolist() == ["NA"]


def test_people_are_never_named(review, rows, random):
    rows["judge"] = random.choice(["Judge Ames", "Judge Bell"], SIZE)
    rows["person"] = random.choice([70001, 70002], SIZE)
    shown = repr(
        review(
            rows,
            {"judge": "judge", "person": "person", "features": ("judge",)},
            read_options=ReadOptions(private=("judge",)),
        )
    )
    assert "2 different values, not listed" in shown
    assert not any(name in shown for name in ("Ames", "Bell", "70001", "70,001"))


def test_a_derived_role_is_shown_by_its_inputs_unless_they_name_people(review, rows, random):
    rows["name"] = random.choice([f"Person {number}" for number in range(100)], SIZE)
    rows["result"] = random.choice(["a", "b", "c"], SIZE)
    derive = {
        "who": "case when name like '%1' then 'A' when name like '%2' then 'B' end",
        "up": "upper(result)",
    }
    columns = {"group": "who", "searched": "up"}
    result = review(
        rows, columns, read_options=ReadOptions(derive=derive), recode={"searched": {"yes": ("A",)}}
    )
    assert "Person" not in repr(result)
    assert [(one.column, one.written) for one in result.values if one.became == "yes"] == [("result", "a")]
    assert "several different values into no" in only(result.warnings)


def test_values_swept_into_no_are_named_unless_they_are_listed(review, rows, random):
    rows["searched"] = random.choice(["Released", "Held", "Dismissed"], SIZE)
    warning = only(review(rows, recode={"searched": {"yes": ("Released",)}}).warnings)
    assert f'"Dismissed" ({(rows["searched"] == "Dismissed").sum()} rows)' in warning
    assert (
        review(rows, recode={"searched": {"yes": ("Released",), "no": ("Held", "Dismissed")}}).warnings == ()
    )
    assert review(rows, recode={"searched": {"yes": ("Released", "Held")}}).warnings == ()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "values", "expected"),
    [
        ("n", [1, 2, 30], '[data] count = "n"'),
        ("RecordCount", [1], None),
        ("count", ["murder", "theft"], None),
        ("SubjectEthnicityCode", ["H", "N"], "in ('H')"),
        ("ethnicity", ["Hispanic or Latino", "Not Hispanic or Latino"], "in ('Hispanic or Latino')"),
        ("hispanic", [0, 1], "in ('1')"),
        ("ethnicity", ["Non-Hispanic", "Unknown"], None),
        ("weapon_found", ["Y", "N"], '"weapon_found" ('),
        ("weapon_found", ["N"], None),
        ("weapon_kind", ["Y", "knife"], None),
    ],
)
def test_an_unused_column_is_judged_by_its_name_and_its_values(review, rows, random, name, values, expected):
    rows["hit"] = "N"
    rows[name] = random.choice(values, SIZE)
    warnings, _ = doubts(review, rows, {"hit": "hit"})
    assert expected in only(warnings) if expected else warnings == ()
    assert review(rows, {"hit": "hit"}, read_options=ReadOptions(unused=(name,))).warnings == ()


def test_a_column_dismissed_must_exist(review, rows):
    with pytest.raises(InputError, match=r"no column \"n\" \(\[data\] unused\)"):
        review(rows, read_options=ReadOptions(unused=("n",)))


def test_rows_dropped_from_one_group_are_a_loss(review, rows, random):
    is_lost = (rows["group"] == "Black") & (random.random(SIZE) < 0.3)
    result = review(rows.assign(searched=rows["searched"].mask(is_lost)))
    assert only(result.losses).group == "Black"
    assert f"{is_lost.sum()} of its {(rows['group'] == 'Black').sum()}" in only(result.warnings)


def test_groups_that_share_a_loss_share_one_warning(review, rows):
    rows.loc[:199, "group"] = "Asian"
    rows.loc[(rows["group"] != "White") & (rows.index % 2 == 0), "searched"] = None
    result = review(rows)
    assert [loss.group for loss in result.losses] == ["Asian", "Black"]
    assert "against 0.0% of the others" in only(result.warnings)


def test_a_loss_in_a_group_that_is_not_compared_is_no_loss(review, rows):
    rows.loc[:199, ["group", "searched"]] = ["Other", None]
    assert only(review(rows).losses).group == "Other"
    assert review(rows, groups=("white", "black")).losses == ()


def test_a_value_that_only_some_decisions_have_is_not_missing_from_the_rest(review, rows, random):
    is_searched = random.random(SIZE) < np.where(rows["group"] == "Black", 0.7, 0.2)
    rows["searched"] = is_searched
    rows["hit"] = np.where(is_searched | (random.random(SIZE) < 0.3), "N", "")
    rows["rate"] = np.where(is_searched, np.nan, random.uniform(2, 9, SIZE))
    assert review(rows, {"hit": "hit", "rate": "rate"}).warnings == ()
    rows.loc[(rows["group"] == "Black") & (random.random(SIZE) < 0.3), "hit"] = ""
    assert only(review(rows, {"hit": "hit", "rate": "rate"}).losses).group == "Black"


@pytest.mark.parametrize(("lacking", "affected"), [("Black", [2]), ("White", [2, 3])])
def test_a_loss_bears_on_its_groups_gaps_and_the_references_on_all(lacking, affected):
    estimates = pd.DataFrame(
        {"estimand": ["rate", "rate", "itt", "itt"], "group": ["White", "Black", "Black", "Asian"]}
    )
    estimands = Estimands()
    estimands.declare("rate", "Rate", "level", "share")
    estimands.declare("itt", "Effect on the gap", "contrast", "points")
    caveats = with_losses(estimates, [UnevenLoss(lacking, "Lost.")], estimands)["caveats"]
    assert [row for row, own in enumerate(caveats) if own] == affected


@pytest.mark.slow
@pytest.mark.parametrize("levels", [2, 30, 300, 3000, 100_000])
def test_copies_are_told_from_coincidences(review, rows, random, levels):
    rows["place"] = random.integers(levels, size=SIZE)
    assert review(rows).warnings == ()
    if levels >= 3000:
        for copied in (pd.concat([rows, rows[:600]]), pd.concat([rows] * 3)):
            with pytest.raises(InputError, match="exact copies"):
                review(copied)
            assert review(copied, read_options=ReadOptions(copies="keep")).warnings == ()


@pytest.mark.parametrize("kinds", [20, 100, 550, 3000])
def test_coarse_records_are_hardly_ever_taken_for_copies(random, kinds):
    def is_alarming(times):
        frequencies = Counter(times[times > 0].tolist())
        return is_beyond_coincidence(frequencies, times.sum(), times.sum() - frequencies.total())

    files = [random.multinomial(12_000, random.dirichlet([spread] * kinds)) for spread in [0.5, 3, 1000] * 50]
    assert not any(map(is_alarming, files))
    assert kinds < 550 or all(is_alarming(2 * times) for times in files)


def test_a_default_date_is_noticed(review, rows, random):
    rows["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(random.integers(365, size=SIZE), "D")
    assert review(rows, {"date": "date"}).warnings == ()
    rows.loc[:199, "date"] = pd.Timestamp("2019-01-01")
    assert "2019-01-01 holds 200 rows (10.0%)" in only(review(rows, {"date": "date"}).warnings)


AMOUNTS = {
    "codes": ("x", lambda r: r.choice([1, 2, 4, 31, 32], SIZE), "look like codes"),
    "named codes": ("loan_type", lambda r: r.integers(4, size=SIZE), "look like codes"),
    "exempt": ("x", lambda r: np.r_[r.normal(70, 10, SIZE - 9), [1111] * 9], "1111 (9 rows)"),
    "inside the range": ("x", lambda r: np.r_[r.integers(50_000, size=SIZE - 90), [9999] * 90], "9999 (9"),
    "negative": ("x", lambda r: np.r_[r.integers(18, 80, SIZE - 9), [-9] * 9], "-9 (9 rows)"),
    "extreme": ("x", lambda r: np.r_[r.normal(70, 10, SIZE - 1), 7e5], "one value, 700,000"),
    "counts": ("x", lambda r: r.poisson(1.5, SIZE), None),
    "terms": ("x", lambda r: r.choice([12, 24, 36, 60], SIZE), None),
    "children": ("dependants", lambda r: r.integers(1, 6, SIZE), None),
    "incomes": ("x", lambda r: r.lognormal(5, 1.2, SIZE).round(), None),
    "percentages": ("x", lambda r: r.integers(101, size=SIZE), None),
    "signed": ("x", lambda r: r.integers(-10, 10, SIZE), None),
}


@pytest.mark.parametrize(("name", "draw", "expected"), AMOUNTS.values(), ids=AMOUNTS)
def test_amounts_that_may_not_be_amounts(review, rows, random, name, draw, expected):
    rows[name] = draw(random)
    warnings, is_stopped = doubts(review, rows, {"features": (name,)})
    assert is_stopped == (draw is AMOUNTS["exempt"][1])  # only there is the evidence strong
    assert expected in only(warnings) if expected else warnings == ()


def test_a_first_row_of_data_is_noticed(review, rows, random):
    rows["score"] = random.integers(300, 850, SIZE)
    with pytest.raises(InputError, match="column_names"):
        review(rows, header=False)
    named_by_values = {"group": rows["group"][0], "searched": rows["searched"][0]}
    assert "looks like data" in only(review(rows, named_by_values, header=False).warnings)


def test_years_are_names(review, rows, random):
    for year in range(2015, 2020):
        rows[str(year)] = random.integers(3000, size=SIZE)
    assert review(rows).warnings == ()
