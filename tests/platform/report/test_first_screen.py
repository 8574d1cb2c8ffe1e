"""The report as a reader meets it: in a browser, at a desk's width and a phone's."""

import base64
import io
import re
import webbrowser
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright
from pypdf import PdfReader

from discrim_assets.platform.building.index import write_index
from discrim_assets.platform.commands.meter import Meter
from discrim_assets.platform.conclusions.answers import Answer, Question
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.report.chart import chart_of
from discrim_assets.platform.report.summary import topics_of
from tests.processes import program
from tests.studies import build_study

QUESTION = Question("Pay", "Is a group paid less?", "less", "more", "It does not show why.")
HOSTILE = "<img src=x onerror=window.hacked=1>"
STUDY = """method = "police_stops"
[data]
layout = "counts"
path = "counts.csv"
origin = "simulated"
[options]
units_are = "institutions"
reference_group = "White"
checks = []
"""
in_browser = pytest.mark.xdist_group("report_browser")


def gap(subject, verdict, lower, upper, n=100, caveats=()):
    numbers = ((lower + upper) / 2, lower, upper, n)
    return Answer(QUESTION, subject, verdict, f"{subject} is {verdict}.", *numbers, caveats, is_gap=True)


def topic(*answers):
    return topics_of([Finding("", answers=answers)])[0]


def test_clear_verdicts_lead_and_the_largest_groups_come_first():
    answers = [gap(f"g{size}", "unclear", -0.1, 0.1, size) for size in range(100, 112)]
    found = topic(*answers, gap("small", "positive", 0.02, 0.06, n=9))
    assert found.sentences == [
        "small is positive. The best estimate is 4.0 points lower, and the data allow 2.0 to 6.0.",
        "Of 12 other comparisons, none shows a clear difference.",
    ]
    assert [one.answer.subject for one in found.leading] == [*(f"g{n}" for n in range(111, 104, -1)), "small"]
    assert found.caveat == QUESTION.limit


def test_comparisons_without_an_answer_are_not_counted_as_showing_no_difference():
    withheld = [gap(name, "withheld", -0.1, 0.1) for name in "CDE"]
    unclear = [gap(name, "unclear", -0.1, 0.1) for name in "AB"]
    assert topic(*withheld, *unclear).sentences[1:] == [
        "One other comparison shows no clear difference.",
        "There is no answer for 3 more comparisons.",
    ]
    assert topic(*withheld[:2]).sentences == ["C is withheld.", "There is no answer for one more comparison."]


def test_an_unclear_gap_says_what_remains_possible_in_the_readers_direction():
    (shown,) = topic(gap("B", "unclear", -0.0123, 0.0456)).answers
    assert shown.sentence.endswith("Anything from 4.6 points lower to 1.2 points higher remains possible.")
    assert shown.numbers == "−1.7 (−4.6 to 1.2)"
    assert topic(gap("B", "unclear", -0.123, 0.456)).answers[0].numbers == "−17 (−46 to 12)"


@pytest.mark.parametrize(("lower", "words"), [(-0.001, "0.1 points higher"), (0, "no difference")])
def test_rounding_never_turns_a_limit_into_no_difference(lower, words):
    (shown,) = topic(gap("B", "unclear", lower, 0.16)).answers
    assert shown.sentence.endswith(f"Anything from 16 points lower to {words} remains possible.")


@pytest.mark.parametrize(
    ("scale", "lower", "upper", "labels"),
    [
        ("points", -0.07, -0.01, ["0", "+2", "+4", "+6"]),
        ("log_ratio", 0.1, 0.3, ["−20%", "−10%", "0%"]),
        ("log_ratio", -2.4, 0.8, ["−50%", "0%", "+100%", "+300%", "+900%"]),
    ],
)
def test_a_charts_scale_is_in_round_figures_and_where_its_bars_are(scale, lower, upper, labels):
    one = replace(gap("B", "unclear", lower, upper), question=replace(QUESTION, scale=scale))
    chart = chart_of(topic(one))
    assert [label for _, label in chart.ticks] == labels
    slope = (chart.bars[0].end - chart.bars[0].start) / (upper - lower)
    for position, label in chart.ticks:
        value = float(label.replace("−", "-").rstrip("%")) / 100
        expected = np.log1p(value) if scale == "log_ratio" else value
        assert position == pytest.approx(chart.zero + slope * expected, abs=0.05)


def test_advice_on_the_study_file_stays_off_the_first_screen():
    caveat = Caveat("few", "Few were searched, about 1.5 a day. Set [options] fewest = 3. It may be chance.")
    assert (
        topic(gap("B", "positive", 0.1, 0.2, caveats=(caveat,))).caveat
        == "Few were searched, about 1.5 a day. It may be chance."
    )


def test_a_withheld_number_is_not_drawn_and_its_reason_is_the_caveat():
    reasons = (Caveat("mild", "Mild."), Caveat("grave", "Grave.", withholds=True))
    found = topic(gap("B", "withheld", 0.1, 0.2, caveats=reasons))
    assert (found.caveat, found.answers[0].numbers, chart_of(found).bars[0].point) == ("Grave.", "", None)


def test_a_bar_lies_on_the_side_that_its_words_name():
    found = topic(gap("B", "positive", 0.1, 0.2))
    chart = chart_of(found)
    assert 0 < chart.bars[0].start < chart.bars[0].point < chart.bars[0].end < chart.zero < 100
    assert found.answers[0].label == found.answers[0].directions[0] == "less"


def test_the_meter_weighs_finished_steps_by_their_time(tmp_path):
    meter = Meter({tmp_path / "long": 3, tmp_path / "short": 1})
    assert (meter.share_done(), meter.time_left(0)) == (0, "estimating the time left")
    (tmp_path / "long").touch()
    assert meter.share_done() == 0.75 and meter.time_left(0.75).endswith("left")


@pytest.mark.slow
def test_a_run_prints_a_few_lines_unless_asked_and_can_open_the_report(workshop, monkeypatch):
    opened = []
    monkeypatch.setattr(webbrowser, "open", lambda address: opened.append(address) or True)
    quiet = workshop.discrim("run", "--open", workshop.write())
    assert len(quiet.stderr.splitlines()) == 1 and quiet.stdout.strip().endswith("towns.html")
    assert opened == [workshop.home.report("towns").as_uri()]
    assert "cities: clean/sample" in workshop.discrim("run", "--verbose", workshop.write("cities")).stderr


def test_a_figure_says_when_its_labels_cannot_be_drawn(workshop):
    workshop.write(rows="group,value\n𓀀,1\n𓀀,2\nb,3\nb,4\n")
    workshop.build(target="exhibits/figure_1")
    notes = workshop.project.store.require("toy/exhibits/figure_1", "towns", "all").load().notes
    assert "drawn as boxes" in notes[-1]


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    towns = [f"Town {number}" for number in range(20)]
    counts = pd.DataFrame({"unit": np.repeat(towns, 2), "group": ["White", HOSTILE] * 20})
    counts["stops"] = np.random.default_rng(0).integers(500, 12_000, 40)
    counts["searches"] = (counts["stops"] * np.tile([0.03, 0.06], 20)).astype(int)
    counts.to_csv(folder / "counts.csv", index=False)
    built = build_study(folder, STUDY)
    write_index(built.project)
    return built


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


def opened(browser, file, width=1280, **options):
    page = browser.new_page(viewport={"width": width, "height": 800}, **options)
    page.route(
        re.compile("^https?:"), lambda route: pytest.fail("A report must ask the network for nothing.")
    )
    page.goto(file.as_uri())
    return page


@pytest.mark.slow
@in_browser
@pytest.mark.parametrize("width", [1280, 360])
def test_pages_fit_their_width_and_are_accessible(built, browser, width):
    for file in (built.project.home.report("study"), built.project.home.index):
        page = opened(browser, file, width)
        page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
        assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.evaluate("window.hacked") is None and HOSTILE in page.locator(".chart").first.inner_text()
        violations = Axe().run(page).response["violations"]
        assert [one["id"] for one in violations if one["impact"] in ("serious", "critical")] == []


@pytest.mark.slow
@in_browser
def test_the_answer_comes_first_without_scripts_and_the_contents_stay_in_view(built, browser):
    page = opened(browser, built.project.home.report("study"), java_script_enabled=False)
    assert "searched more often" in page.locator(".answer").inner_text()
    assert page.locator("header .caveat").bounding_box()["y"] < 700
    page.locator("#provenance").scroll_into_view_if_needed()
    assert 0 <= page.locator("nav").bounding_box()["y"] < 100
    link = page.locator("#table_1 a[download]").get_attribute("href")
    assert set(pd.read_csv(io.BytesIO(base64.b64decode(link.partition("base64,")[2])))["origin"]) == {
        "simulated"
    }


@pytest.mark.slow
@in_browser
def test_a_table_of_units_can_be_searched_and_sorted(built, browser):
    page = opened(browser, built.project.home.report("study"))
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    units = page.locator("figure", has=page.locator(".sortable td", has_text="Town 17")).first
    column = units.locator("thead th").all_inner_texts().index("Stops") + 1
    for is_descending in (False, True):
        units.get_by_role("button", name=re.compile("^Stops")).click()
        stops = [
            int(text.replace(",", "")) for text in units.locator(f"td:nth-child({column})").all_inner_texts()
        ]
        assert len(stops) >= 20 and stops == sorted(stops, reverse=is_descending)
    units.get_by_role("searchbox").fill("town 17")
    assert {text[:7] for text in units.locator("tbody tr:visible").all_inner_texts()} == {"Town 17"}
    units.get_by_role("searchbox").fill(str(stops[0]))  # a figure is no name
    assert units.locator("tbody tr:visible").count() == 0
    assert str(stops[0]) in units.get_by_role("status").inner_text()


@pytest.mark.slow
@in_browser
def test_each_download_is_its_table(built, browser):
    page = opened(browser, built.project.home.report("study"), java_script_enabled=False)
    blocks = page.locator("figure:has(table), .estimates").all()
    assert len(blocks) >= 3
    for block in blocks:
        link = block.locator("a[download]")
        assert link.get_attribute("download").startswith("study_")
        content = base64.b64decode(link.get_attribute("href").partition("base64,")[2])
        saved = pd.read_csv(io.BytesIO(content), dtype=str, keep_default_na=False, encoding="utf-8-sig")
        saved = saved.drop(columns=["origin", "exhibit_caveats", "panel"], errors="ignore")
        rows = block.locator("tr:not(.panel)").evaluate_all(
            "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        )
        assert [[re.sub(r"^Unnamed: \d+$", "", name) for name in saved], *saved.to_numpy().tolist()] == rows


@pytest.mark.slow
@in_browser
def test_what_is_copied_keeps_its_caveat_and_origin(built, browser):
    page = opened(
        browser, built.project.home.report("study"), permissions=["clipboard-read", "clipboard-write"]
    )
    page.click("#copy-answer")
    copied = page.evaluate("navigator.clipboard.readText()")
    assert page.locator(".answer").inner_text() in copied
    assert page.locator("header .caveat").inner_text().removeprefix("Caveat.") in copied
    assert "Simulated data" in copied
    page.click("#copy-chart")
    page.wait_for_function("async () => (await navigator.clipboard.read())[0].types.includes('image/png')")
    assert "Simulated data" in page.locator("header .chart").inner_text()


@pytest.mark.slow
@in_browser
def test_the_summary_prints_alone_and_every_page_says_simulated(built, browser):
    page = opened(browser, built.project.home.report("study"))
    page.evaluate("window.print = () => {}")
    page.click("#print-summary")
    assert len(PdfReader(io.BytesIO(page.pdf())).pages) <= 2
    texts = [one.extract_text() for one in PdfReader(io.BytesIO(page.pdf())).pages]
    assert len(texts) > 4
    assert all("no real person or institution" in " ".join(text.split()) for text in texts)
    assert not re.search(r"(?m)(^[a-z]\n){3}", "\n".join(texts))  # a word broken into letters


@pytest.mark.slow
@in_browser
def test_on_a_phone_figures_enlarge_and_tables_keep_their_first_column(built, browser):
    page = opened(browser, built.project.home.report("study"), 360)
    page.evaluate("document.querySelectorAll('details').forEach(fold => fold.open = true)")
    figures = page.locator("figure:has(img)").all()
    assert figures
    for figure in figures:
        figure.get_by_label("Enlarge").check()
        assert figure.locator("img").evaluate("image => image.width == image.naturalWidth")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    wide = page.locator(".estimates .scroll").first
    before = wide.locator("td").first.bounding_box()["x"]
    assert wide.evaluate("box => (box.scrollLeft = 150, box.scrollLeft)") == 150
    assert wide.locator("td").first.bounding_box()["x"] == pytest.approx(before, abs=1)


@pytest.mark.slow
@in_browser
def test_a_report_leads_to_the_index_and_back(built, browser):
    page = opened(browser, built.project.home.report("study"))
    page.get_by_role("link", name="All studies").click()
    page.locator(".card h2 a").click()
    assert page.url == built.project.home.report("study").as_uri()


def test_a_remark_on_the_sampler_does_not_displace_the_limit_that_matters():
    found = topic(gap("B", "positive", 0.1, 0.2, caveats=(Caveat("few_divergences", "One draw diverged."),)))
    assert found.caveat == QUESTION.limit


def test_one_point_is_singular():
    assert "10 points lower to 1 point higher" in topic(gap("B", "unclear", -0.01, 0.1)).answers[0].sentence
