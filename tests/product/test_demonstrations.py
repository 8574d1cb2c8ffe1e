"""Each demonstration, whole: from its simulator to its report."""

import re
import subprocess
import sys
from collections import Counter

import pytest

from discrim_assets import load_results
from discrim_assets.platform.building.batch import launch_directly
from discrim_assets.platform.building.build import Builder
from discrim_assets.platform.building.status import asset_states, summarise
from discrim_assets.platform.conclusions.verdicts import SIGNS
from discrim_assets.platform.project import Project
from discrim_assets.platform.report.summary import topics_of
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.studies.method import Methods
from tests.figures import turned_the_wrong_way
from tests.processes import environment

pytestmark = pytest.mark.slow


def build_everything(home, method):
    project = Project(Home(home))
    study = project.study(f"{method}_demo")
    assert Builder(project, launch_directly).build(study).failures == []
    states = asset_states(project, study)
    exhibits = states[states["asset"].str.contains("/exhibits/")]
    assert exhibits[exhibits["state"] != "fresh"].to_numpy().tolist() == []
    assert summarise(project, study.name).state == "fresh"
    results = load_results(study.name, home)
    assert set(results.estimates["origin"]) == {"simulated"}
    assert set(project.methods[method].headline) <= set(
        results.estimates.query("subsample == 'all'")["estimand"]
    )
    assert set(study.subsamples) == set(results.estimates["subsample"]) - {"all"}
    assert "Beside the simulator's truth" in results.report.read_text(encoding="utf-8")
    assert results.findings
    opening = results.report.read_text(encoding="utf-8").partition("<body>")[2].partition("<svg")[0]
    assert len(re.sub("<[^>]*>", " ", opening).split()) <= 250
    rows = results.estimates
    headline = project.store.require(f"{method}/estimates", study.name, "all").load()
    assert rows.query("subsample == 'all'")["verdict"].count() == headline["verdict"].count() > 0
    answered = Counter(found.verdict for finding in results.findings for found in finding.answers)
    is_overall = headline.reindex(columns=["lender"])["lender"].isna()  # only some lenders get a sentence
    assert (
        Counter(headline.loc[is_overall, "verdict"].dropna())
        <= answered
        <= Counter(headline["verdict"].dropna())
    )
    assert turned_the_wrong_way(results) == []
    assert results.warnings == ()
    first = topics_of(results.findings)[0]
    assert any(SIGNS[one.answer.verdict] for one in first.answers)
    assert all(one.answer.figures for one in first.answers if SIGNS[one.answer.verdict])
    return results


@pytest.mark.parametrize("method", [name for name in Methods().modules if name != "police_stops"])
def test_a_demonstration_builds_every_exhibit(tmp_path, method):
    build_everything(tmp_path, method)


def test_the_police_demonstration_from_one_dagster_command_to_its_placebos(tmp_path):
    # Fewer chains and years, since it has some forty fits. A study in the home replaces the demonstration.
    demonstration = Methods().demonstrations()["police_stops_demo"].read_text()
    demonstration = demonstration.replace(
        "[options]\n", "[options]\nbrief_fits = true\nyears = [2009, 2010]\n"
    )
    (tmp_path / "home/studies").mkdir(parents=True)
    (tmp_path / "home/studies/police_stops_demo.toml").write_text(
        f"{demonstration}\n[options.sampler]\nchains = 2\n"
    )
    command = "asset materialize -m discrim_assets.definitions --select *police_stops/estimates"
    arguments = [sys.executable, "-m", "dagster", *command.split(), "--partition", "police_stops_demo"]
    done = subprocess.run(
        arguments, capture_output=True, text=True, cwd=tmp_path, env=environment(tmp_path / "home")
    )
    assert done.returncode == 0, done.stderr
    headline = tmp_path / "home/store/police_stops_demo/all/estimates/manifest.json"
    built = headline.stat().st_mtime_ns

    estimates = build_everything(tmp_path / "home", "police_stops").estimates
    assert headline.stat().st_mtime_ns == built
    truth = (
        Project(Home(tmp_path / "home"))
        .store.require("police_stops/raw/simulation", "police_stops_demo", "all")
        .load()
        .truth
    )
    main = estimates.query("subsample == 'all' and model == 'beta_paper'").merge(truth)
    assert len(main) >= 5
    assert ((main["estimate"] - main["truth"]).abs() < 3 * main["std_error"]).all()
    placebos = estimates[
        estimates["subsample"].str.startswith("placebo") & (estimates["estimand"] == "threshold_gap")
    ]
    placebos = placebos[placebos["model"] == "fast_free"]
    assert len(placebos) == 6 + 3
    assert (placebos["estimate"].abs() < 3 * placebos["std_error"]).all()
