import csv
import hashlib
import html
import re

import pandas as pd
import pytest

from discrim_assets.platform.conclusions.results import complete_estimates
from discrim_assets.platform.exhibits.model import format_value

HOSTILE = ["=cmd|' /C calc'!A0", r"<script>alert(1)</script> $\frac{$ 50% a_b & \input{x}"]


@pytest.mark.slow
def test_a_users_text_stays_text_everywhere(workshop):
    rows = pd.DataFrame({"group": HOSTILE * 2, "value": [1, -2, 3, -4]})
    workshop.write(rows=rows.to_csv(index=False))
    assert workshop.discrim("run").returncode == 0
    exhibits = workshop.home.store / "towns/all/exhibits"
    for page in (workshop.home.report("towns"), workshop.home.index, exhibits / "table_1/table.html"):
        assert "<script>alert" not in page.read_text()
        assert "&lt;script&gt;alert" in page.read_text()
    latex = (exhibits / "table_1/table.tex").read_text()
    assert r"\$\textbackslash{}frac\{\$ 50\% a\_b \& \textbackslash{}input\{x\}" in latex
    for text in (
        (exhibits / "figure_1/data.csv").read_text(),
        workshop.discrim("results", "towns", "--format", "csv").stdout,
    ):
        cells = [cell for row in csv.reader(text.splitlines()) for cell in row]
        assert f"'{HOSTILE[0]}" in cells
        assert "-3.0" in cells
    assert set(workshop.estimates()["group"]) == set(HOSTILE)


def test_a_caveat_appears_wherever_its_numbers_do(workshop):
    workshop.write(rest="[options]\nfew = 5")
    workshop.build()
    caveat, exhibits = "A group has very few rows.", workshop.home.store / "towns/all/exhibits"
    assert (workshop.estimates()["caveat"] == caveat).all()
    for name in ("table_1/data.csv", "table_1/table.tex", "table_1/table.html", "figure_1/data.csv"):
        assert caveat in (exhibits / name).read_text()
    report = workshop.home.report("towns").read_text()
    assert all(caveat in figure for figure in re.findall(r"<figure.*?</figure>", report, re.DOTALL))


def test_the_report_is_self_contained_ordered_and_gives_its_provenance(workshop):
    published = "[[published]]\nestimand = 'mean'\ngroup = 'B'\nvalue = 8.125\nsource = 'The almanac'"
    workshop.write(rest=published)
    workshop.build()
    report = workshop.home.report("towns").read_text()
    assert re.findall(r'<h2 id="(\w+)"', report) == [
        "findings",
        "data",
        "estimates",
        "analyst",
        "replication",
        "provenance",
    ]
    assert not re.search(r'(src|href)="(?!#|data:|\.\./index)', report)
    assert hashlib.sha256((workshop.folder / "towns.csv").read_bytes()).hexdigest() in report
    assert re.search(r"8\.125</td><td[^>]*>8\b.*The almanac", report)
    assert "The study has no subsamples." in report
    assert str(workshop.folder) not in report
    assert (workshop.home.store / "towns/all/exhibits/figure_1/figure.pdf").read_bytes().startswith(b"%PDF")


def test_simulated_data_are_labelled_and_shown_beside_the_truth(workshop):
    workshop.home.prepare()
    (workshop.home.studies / "made_up.toml").write_text(
        'method="toy"\n[data]\nlayout="rows"\n[simulation]\ngap=0.75'
    )
    workshop.build("made_up")
    report = workshop.home.report("made_up").read_text()
    assert "These data are simulated" in report
    assert "0.7500" in report
    assert set(workshop.estimates("made_up")["origin"]) == {"simulated"}
    assert "Simulated data" in (workshop.home.store / "made_up/all/exhibits/table_1/table.tex").read_text()


@pytest.mark.parametrize(
    ("value", "spec", "text"),
    [
        (-0.0001, ".2f", "0.00"),
        (0.155, ".1%", "15.5%"),
        (1234567.0, ",d", "1,234,567"),
        (2012, None, "2012"),
        (float("nan"), ".2f", ""),
    ],
)
def test_numbers_are_formatted_for_reading(value, spec, text):
    assert format_value(value, spec) == text


@pytest.mark.parametrize(
    ("rows", "problem"),
    [
        ([{"estimate": 1, "lower": 2, "upper": 0}], "upside down"),
        ([{"estimate": float("nan")}], "no caveat"),
        ([{"estimate": 1, "p_value": 0.1}, {"estimate": 2, "p_value": 0.2}], "twice"),
    ],
)
def test_estimates_that_cannot_be_right_are_not_stored(rows, problem):
    with pytest.raises(ValueError, match=problem):
        complete_estimates(
            pd.DataFrame(rows).assign(estimand="e", model="m"), "s", "all", "observed", "corrected"
        )


@pytest.mark.slow
def test_an_absent_label_in_a_subsample_filter_is_a_caveat_on_its_results_alone(workshop):
    towns = ("Ames", "Boone")
    rows = "group,value,town\n" + "".join(f"{g},{n},{t}\n" for g in "ab" for t in towns for n in range(3))
    filters = {"typo": "town <> 'Boone 2'", "right": "town <> 'Boone'", "empty": "town = 'Boone 2'"}
    workshop.write(rest="[subsamples]\n" + "".join(f'{k} = "{v}"\n' for k, v in filters.items()), rows=rows)
    workshop.build()
    warning = 'Column "town": "Boone 2", named in the filter, never occurs. Did you mean "Boone"?'
    caveats = workshop.estimates().fillna({"caveat": ""}).groupby("subsample")["caveat"].agg(set)
    assert caveats.to_dict() == {"all": {""}, "right": {""}, "typo": {warning}}
    report = html.unescape(workshop.home.report("towns").read_text(encoding="utf-8"))
    assert f"In typo: {warning}" in report
    assert f"meets the filter town = 'Boone 2'. {warning}" in report
