"""Hiring, pay and tables of totals, in the study's own words."""

import re

import numpy as np
import pandas as pd
import pytest

from discrim_assets import InputError, analyze
from discrim_assets.lending_decisions.study import LendingOptions
from tests.processes import ROOT
from tests.studies import build_study

LENDING = r"(?i)\b(loans?|credit|borrowers?|applicants?|lenders?|denials?|denied|prices?|approv\w+)\b"


def staff():
    """Women are paid 8% less at the same grade, and have lower grades."""
    rng = np.random.default_rng(0)
    is_woman = rng.random(1500) < 0.5
    rows = pd.DataFrame({"sex": np.where(is_woman, "Female", "Male"), "years": rng.integers(0, 30, 1500)})
    rows["grade"] = rng.integers(1, 6, 1500) + ~is_woman
    rows["office"] = rng.choice(["North", "South", "East", "West"], 1500)
    logs = 10.5 + 0.1 * rows["grade"] + 0.01 * rows["years"] + np.log(0.92) * is_woman
    return rows.assign(
        salary=np.exp(rng.normal(logs, 0.1)).round(), hired=rng.random(1500) < 0.3 - 0.1 * is_woman
    )


def test_pay_has_a_gap_in_per_cent_and_its_two_parts():
    from statsmodels.formula.api import ols

    rows = staff()
    columns = {"group": "sex", "price": "salary", "controls": ["grade", "years"]}
    found = analyze("lending_decisions", rows, columns, reference_group="Male", curves=False).estimates
    found = found[found["group"] == "Female"].set_index(["estimand", "model"])["estimate"]
    assert found["log_price_gap", "adjusted"] == pytest.approx(
        ols("np.log(salary) ~ sex + grade + years", rows).fit().params["sex[T.Male]"]
    )
    slopes = ols("salary ~ sex + grade + years", rows).fit().params[["grade", "years"]]
    means = rows.groupby("sex")[["grade", "years"]].mean()
    oaxaca = (means.loc["Male"] - means.loc["Female"]) @ slopes
    assert found["explained_price_gap", "adjusted"] == pytest.approx(oaxaca)


@pytest.mark.slow
@pytest.mark.parametrize("file", ["candidates.csv", "staff.csv"])
def test_the_manuals_examples_leave_no_word_of_lending(tmp_path, file):
    page = (ROOT / "docs/methods/lending_decisions.md").read_text(encoding="utf-8")
    (text,) = [block for block in re.findall(r"```toml\n(.*?)```", page, re.DOTALL) if file in block]
    staff().to_csv(tmp_path / file, index=False)
    report = build_study(tmp_path, text).report
    body = report[report.index("<header>") : report.index('<h2 id="provenance">')]
    # This table names each role by its key in the study file.
    body = re.sub(r"(?s)How the values were read</h3>.*?</table>", "", body)
    assert re.findall(LENDING, re.sub(r"<[^>]*>", " ", body)) == []


def test_labels_leave_the_users_own_text_and_the_keys_alone():
    options = LendingOptions(labels={"lender": "employer", "denial": "rejection"})
    said = options.say("A lender's denials need [columns] lender: {lender}.", lender="Lender price")
    assert said == "An employer's rejections need [columns] lender: Lender price."


@pytest.mark.parametrize("role", ["denied", "approved"])
def test_a_table_of_totals_gives_what_its_rows_give(role):
    rows = staff().assign(denied=lambda rows: ~rows["hired"], approved=lambda rows: rows["hired"])
    table = rows.groupby(["sex", "office"])[role].agg(total="size", events="sum").reset_index()
    shared = {"group": "sex", "lender": "office"}
    from_rows = analyze("lending_decisions", rows, shared | {"denied": "denied"}).estimates
    from_table = analyze("lending_decisions", table, shared | {"total": "total", role: "events"}).estimates
    for name in ("estimate", "std_error"):
        ours, theirs = (one[one["lender"].isna()][name].to_numpy() for one in (from_table, from_rows))
        assert ours == pytest.approx(theirs, nan_ok=True)


def test_more_events_than_people_are_refused():
    table = pd.DataFrame({"group": ["A", "B"], "total": [50, 40], "denied": [10, 41]})
    with pytest.raises(InputError, match="data row 2"):
        analyze("lending_decisions", table, {name: name for name in table})


def test_blank_approvals_widen_a_gap_as_blank_denials_do():
    cells = [("A", 0, 1500), ("A", 1, 500), ("B", 0, 450), ("B", 1, 250), ("B", None, 300)]
    rows = pd.DataFrame(cells, columns=["group", "denied", "n"]).assign(
        approved=lambda rows: 1 - rows["denied"]
    )
    one, other = (
        analyze("lending_decisions", rows, {"group": "group", role: role}, count="n").estimates.dropna(
            subset="verdict"
        )
        for role in ("denied", "approved")
    )
    assert other[["lower", "upper"]].to_numpy() == pytest.approx(one[["lower", "upper"]].to_numpy())


@pytest.mark.parametrize(
    ("role", "name", "extra", "stops"),
    [
        ("denied", "was_hired", {}, True),
        ("approved", "notApproved", {}, True),
        ("denied", "approved", {"recode": {"denied": {"yes": ["true"], "no": ["false"]}}}, True),
        ("denied", "approved", {"recode": {"denied": {"yes": ["false"], "no": ["true"]}}}, False),
        ("denied", "not_hired", {}, False),
        ("denied", "admitted", {"labels": {"denied": "admitted to prison"}}, False),
    ],
)
def test_a_column_that_seems_turned_round_stops_the_run(role, name, extra, stops):
    rows = staff().rename(columns={"hired": name})
    if stops:
        with pytest.raises(InputError, match="turned round"):
            analyze("lending_decisions", rows, {"group": "sex", role: name}, **extra)
    else:
        rates = analyze("lending_decisions", rows, {"group": "sex", role: name}, **extra).estimates
        assert (rates["estimate"].iloc[0] > 0.5) == ("recode" in extra)


def test_a_price_without_values_is_withheld_beside_one_that_has_them():
    rows = staff().assign(bonus=np.nan)
    columns = {"group": "sex", "price": ["salary", "bonus"], "controls": ["grade"], "lender": "office"}
    found = analyze("lending_decisions", rows, columns, reference_group="Male", curves=False).estimates
    verdicts = (
        found[found["estimand"] == "price_gap"].dropna(subset="verdict").set_index("outcome")["verdict"]
    )
    assert verdicts.to_dict() == {"salary": "positive", "bonus": "withheld"}
