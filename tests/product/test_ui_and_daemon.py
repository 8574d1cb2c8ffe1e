"""`discrim ui` for real: the web server in headless Chromium, and the daemon's schedule and sensor."""

import json
import re
import subprocess
import sys

import pytest
import requests
from playwright.sync_api import TimeoutError as NotShown
from playwright.sync_api import sync_playwright

from discrim_assets.platform.building.status import asset_states, summarise
from discrim_assets.platform.project import Project
from discrim_assets.platform.storage.home import Home
from tests.processes import environment, free_port, is_listening, program, running, wait_until
from tests.studies import build_study

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("ui")]

COUNTS = "unit,group,stops,searches\neast,a,1000,50\neast,b,1000,80\nwest,a,1000,20\nwest,b,1000,40\n"
STUDY = """method = "police_stops"
[data]
layout = "counts"
origin = "simulated"
path = "{}.csv"
[options]
units_are = "institutions"
checks = []
"""
PATIENCE = (10_000, 20_000, 40_000, 120_000)  # milliseconds, by attempt; only keeps a test from hanging


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ui")
    project = Project(Home(folder / "home"))
    extras = {
        "scheduled": "[schedule]\ncron = '* * * * *'",
        "launched": "[subsamples]\neast = \"unit = 'east'\"\nwest = \"unit = 'west'\"",
    }
    for name in ("watched", "untouched", "edited", "scheduled", "launched"):
        (folder / f"{name}.csv").write_text(COUNTS)
        (folder / f"{name}.toml").write_text(STUDY.format(name) + extras.get(name, ""))
        project.home.remember(folder / f"{name}.toml")
    for name in ("watched", "untouched"):
        build_study(folder, STUDY.format(name), name=name)
    command = [sys.executable, "-m", "discrim_assets", "run", "edited"]
    subprocess.run(command, env=environment(project.home.root), check=True)
    (project.home.studies / "broken.toml").write_text("method = ")
    return project


@pytest.fixture(scope="module")
def address(project):
    port, root = free_port(), project.home.root
    with running(
        [sys.executable, "-m", "discrim_assets", "ui", "--port", port],
        root.parent / "ui.txt",
        env=environment(root),
    ):
        wait_until(lambda: is_listening(port), "the web server")
        yield f"http://127.0.0.1:{port}"


@pytest.fixture
def page(address):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program("chromium"))
        page = browser.new_page(viewport={"width": 1400, "height": 900}, base_url=address)
        page.route(lambda url: not url.startswith(address), lambda route: route.abort())
        yield page
        browser.close()


def see(locator):
    locator.first.wait_for()


def visit(page, path, steps):
    """A page that is still loading may redraw a control and lose what was typed, so start it again."""
    for patience in PATIENCE:
        page.set_default_timeout(patience)
        try:
            page.goto(path)
            steps(page)
        except NotShown:
            if patience == PATIENCE[-1]:
                raise
        else:
            page.set_default_timeout(PATIENCE[-1])
            return


def see_the_groups(page):
    for group in ("bail_decisions", "raw", "clean", "fits", "subsamples", "exhibits"):
        see(page.get_by_text(group, exact=True))


def choose_the_study(page):
    page.get_by_placeholder("Partition").click()
    page.get_by_role("menuitem", name="launched").click()
    see(page.get_by_text(re.compile("partition: ?launched")))


def open_the_figure(page):
    page.get_by_text("Show Markdown").first.click()
    see(page.locator("img[src^='data:image/png']"))


def add_west_to_the_selection(page):
    page.get_by_role("button", name="Materialize").first.click()
    page.get_by_role("button", name="Confirm").click()  # an input outside this study's plan was never built
    page.get_by_role("dialog").get_by_role("img", name="expand_more").click()
    page.get_by_placeholder("Filter partitions").fill("launched/west")
    page.get_by_role("menuitem", name="launched/west").click()
    page.get_by_text("Partition selection").click()
    see(page.get_by_role("dialog").get_by_role("button", name=re.compile("Launch.*backfill")))


def wait_for_report(project, name, text=""):
    report = project.home.report(name)
    wait_until(lambda: report.exists() and text in report.read_text(), f"the report of {name}", 400)
    wait_until(lambda: summarise(project, name).state == "fresh", f"all of {name} to be fresh")


def test_a_user_builds_a_study_and_reads_its_results_in_the_browser(project, page):
    visit(page, "/asset-groups?expanded=global%40global%3Apolice_stops", see_the_groups)

    visit(page, "/locations/discrim_assets.definitions/jobs/build_study/playground", choose_the_study)
    page.get_by_role("button", name="Launch Run").click()
    page.wait_for_url(re.compile("/runs/"))
    wait_for_report(project, "launched")
    visit(page, page.url, lambda page: see(page.get_by_text("Success", exact=True)))

    exhibit = "/assets/police_stops/exhibits/{}?view=partitions&partition=launched"
    visit(page, exhibit.format("table_1"), lambda page: see(page.get_by_text("2,000")))
    visit(page, exhibit.format("figure_3"), open_the_figure)
    visit(
        page, "/assets/police_stops/estimates?view=checks", lambda page: see(page.get_by_text("no_caveats"))
    )

    refits = [
        project.home.store / f"launched/{name}/subsamples/fit/manifest.json" for name in ("east", "west")
    ]
    built = max(refit.stat().st_mtime_ns for refit in refits)
    east = "/assets/police_stops/subsamples/fit?view=partitions&partition=launched%2Feast"
    visit(page, east, add_west_to_the_selection)
    page.get_by_role("dialog").get_by_role("button", name=re.compile("Launch.*backfill")).click()
    wait_until(lambda: all(refit.stat().st_mtime_ns > built for refit in refits), "the backfill", 400)


def test_the_sensor_rebuilds_only_the_study_whose_file_changed(project, address):
    def stamps():
        return {file: file.stat().st_mtime_ns for file in (project.home.store / "untouched").rglob("*")}

    before = stamps()
    (project.home.root.parent / "watched.csv").write_text(COUNTS.replace("1000,80", "1000,180"))
    wait_for_report(project, "watched", "11.0% for b drivers")
    assert stamps() == before
    assert "6.0% for b drivers" in project.home.report("untouched").read_text()


def test_the_daemon_and_the_status_agree_after_each_kind_of_edit(project, address):
    session = requests.Session()
    session.trust_env = False  # no proxy
    file = project.study_files()["edited"]
    paths = ("raw/files", "clean/counts", "estimates", "exhibits/table_1", "report")

    def stale_in_dagster(path):
        key = json.dumps(["police_stops", *path.split("/")])
        asked = f"{{assetNodeOrError(assetKey: {{path: {key}}}) "
        asked += '{... on AssetNode {staleStatus(partition: "edited")}}}'
        answer = session.post(f"{address}/graphql", json={"query": asked}, timeout=120).json()
        return answer["data"]["assetNodeOrError"].get("staleStatus") != "FRESH"

    def agree_on(*stale):
        states = asset_states(project, project.study("edited")).set_index("asset")["state"]
        ours = [path for path in paths if states[f"police_stops/{path}"] != "fresh"]
        return ours == list(stale) == list(filter(stale_in_dagster, paths))

    wait_until(agree_on, "the built study to show as fresh")
    file.write_text(f'title = "Edited"\n{file.read_text()}')
    wait_until(lambda: agree_on("report"), "the new title to show")
    file.write_text(file.read_text() + 'reference_group = "b"\n')
    wait_until(lambda: agree_on(*paths[1:]), "the new option to show")
    file.with_suffix(".csv").write_text(COUNTS.replace("1000,80", "1000,180"))
    wait_until(agree_on, "the new data to be built", 400)


def test_a_schedule_builds_its_study(project, address):
    wait_for_report(project, "scheduled")
    assert not project.home.report("police_stops_demo").exists()
