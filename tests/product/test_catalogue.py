"""`discrim add`.

The data are put in place first, or served from loopback, so no real address is requested.
"""

import hashlib
import json
import re
import shutil
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pandas as pd
import pytest

from discrim_assets.platform.commands.add import add_study
from discrim_assets.platform.project import Project
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.storage.store import Store
from discrim_assets.platform.studies.loading import load_study
from discrim_assets.platform.studies.method import Methods
from discrim_assets.police_stops.threshold import ThresholdFit, cell_thresholds
from tests.processes import free_port
from tests.studies import build_study

CATALOGUE = Methods().catalogue()
COUNTS = b"unit,group,stops,searches\neast,a,1000,50\neast,b,1000,80\n"


def original(shared_data, study):
    files = shared_data.glob("originals/*")
    return next(
        (file for file in files if hashlib.sha256(file.read_bytes()).hexdigest() == study.sha256), None
    )


@pytest.mark.parametrize("name", CATALOGUE)
def test_every_entry_is_a_credited_study_with_an_address(name):
    study = load_study(CATALOGUE[name], Methods())
    assert all((study.title, study.credit, study.licence, study.url))
    assert study.paths[0].startswith("../downloads/")


@pytest.mark.slow
def test_north_carolina_gives_the_papers_thresholds(discrim, shared_data, tmp_path):
    place = re.search("put that file at (.*)", discrim("add", "north_carolina").stdout)[1]
    shutil.copy(shared_data / "originals/north_carolina.RData", place)
    study = tmp_path / "home/studies/north_carolina.toml"
    study.write_text(study.read_text().replace('checks = ["noise", "variants", "held_out"]', "checks = []"))
    assert "Black drivers were searched on less evidence" in discrim("run", "north_carolina").stdout
    rows = pd.DataFrame(json.loads(discrim("results", "north_carolina", "--format", "json").stdout))
    thresholds = rows.query("estimand == 'threshold'").set_index(["model", "group"])["estimate"]
    assert thresholds["beta_paper"].tolist() == pytest.approx([0.155, 0.066, 0.065], abs=0.015)
    assert thresholds["fast_nc"].tolist() == pytest.approx([0.230, 0.206, 0.137], abs=0.003)
    qualified = rows.dropna(subset="caveat")
    assert set(qualified["estimand"]) == {"threshold_gap"} and "all_models" not in set(qualified["model"])
    assert qualified["caveat"].str.startswith("Another model disagrees").all()
    sampler = json.loads(discrim("sql", "from police_stops.exhibits_sampler", "--format", "json").stdout)[0]
    assert sampler["largest_r_hat"] <= 1.01
    assert min(sampler["smallest_bulk_ess"], sampler["smallest_tail_ess"]) >= 400
    fit = (
        Store(Home(tmp_path / "home"))
        .require("police_stops/posterior/beta_paper", "north_carolina", "all")
        .load(ThresholdFit)
    )
    assert fit.likelihood_error < 1e-6
    raleigh = cell_thresholds(fit).query("unit == 'Raleigh Police Department'").set_index("group")
    assert raleigh.threshold[["White", "Black"]].tolist() == pytest.approx([0.088, 0.065], abs=0.005)
    assert "Beside the published figures" in (tmp_path / "home/reports/north_carolina.html").read_text()
    assert "left as it is" in discrim("add", "north_carolina").stdout
    assert "checks = []" in study.read_text()


@pytest.mark.slow
def test_a_place_is_filled_in_and_a_wrong_name_gets_a_suggestion(discrim):
    assert "yg821jf8611_ct_hartford_2020_04_01.csv.zip" in discrim("add", "open_policing_ct_hartford").stdout
    assert 'Did you mean "north_carolina"' in discrim("add", "north_carolna", status=2).stderr
    assert "no public study" in discrim("add", "open_policing_ct_../../x", status=2).stderr


def downloading(url):
    checksum = hashlib.sha256(COUNTS).hexdigest()
    start = 'method = "police_stops"\n[data]\nlayout = "counts"\npath = "got/counts.csv"'
    return f'{start}\nurl = "{url}"\nsha256 = "{checksum}"'


def test_the_raw_asset_downloads_its_file(tmp_path):
    (tmp_path / "served.csv").write_bytes(COUNTS)
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            built = build_study(
                tmp_path, downloading(f"http://127.0.0.1:{server.server_port}/served.csv"), "estimates"
            )
        finally:
            server.shutdown()
    assert built.estimate("search_rate", group="b")["estimate"] == 0.08


@pytest.mark.slow
def test_offline_the_message_gives_the_address_and_the_place(discrim, tmp_path):
    url = f"http://127.0.0.1:{free_port()}/counts.csv"
    (tmp_path / "far.toml").write_text(downloading(url))
    message = discrim("check", "far.toml", status=2).stderr
    assert url in message
    assert str(tmp_path / "got/counts.csv") in message


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("rental_inquiries", "further/estimates"),
        ("resume_callbacks", "estimates"),
        ("boston_mortgages", "data_check"),
    ],
)
def test_an_entry_reads_its_original_file_and_meets_its_published_figures(
    shared_data, tmp_path, name, target
):
    study = load_study(CATALOGUE[name], Methods())
    (tmp_path / "downloads").mkdir()
    shutil.copy(original(shared_data, study), tmp_path / "downloads" / Path(study.paths[0]).name)
    text = CATALOGUE[name].read_text(encoding="utf-8")
    built = build_study(tmp_path / "studies", text, "data_check")
    assert built.load("data_check").attrition[0].remaining > 2000
    for step in dict.fromkeys(["estimates", target]) if study.published else ():
        build_study(tmp_path / "studies", text, step)
    for figure in study.published:
        assert built.estimate(figure.estimand, group=figure.group)["estimate"] == pytest.approx(
            figure.value, abs=5e-5
        )


@pytest.mark.parametrize(
    ("place", "release", "unit"),
    [
        ("il_chicago", "wb225bk3255/wb225bk3255_il_chicago_2023_01_26", None),
        ("nc_winston-salem", "yg821jf8611/yg821jf8611_nc_winston-salem_2020_04_01", None),
        ("nj_statewide", "yg821jf8611/yg821jf8611_nj_statewide_2020_04_01", "department_id"),
    ],
)
def test_an_open_policing_place_gets_its_latest_release_and_its_unit(
    tmp_path, monkeypatch, place, release, unit
):
    monkeypatch.setenv("DISCRIM_HOME", str(tmp_path))
    add_study(f"open_policing_{place}")
    study = Project().study(f"open_policing_{place}")
    assert study.url.endswith(f"{release}.csv.zip") and study.url.endswith(study.paths[0].split("/")[-1])
    assert study.columns.get("unit") == unit
