"""What a released version stored opens, whole, in this one."""

import json
import tarfile
from pathlib import Path

import pytest

from discrim_assets import load_results
from discrim_assets.platform.home import STORAGE_FORMAT, Home
from discrim_assets.platform.storage.store import Store


@pytest.mark.filterwarnings("ignore:These results are STALE")
@pytest.mark.parametrize("version", range(1, STORAGE_FORMAT + 1))
def test_a_stored_home_opens_and_builds_on(discrim, tmp_path, version):
    with tarfile.open(Path(__file__).parent / f"stored_homes/format_{version}.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    home = Home(tmp_path / "home")
    expected = json.loads((home.root / "expected.json").read_text())

    assert json.loads(discrim("results", "kept", "--format", "json").stdout) == expected
    queried = json.loads(discrim("sql", "select count(*) as n from estimates", "--format", "json").stdout)
    assert queried == [{"n": len(expected)}]
    stored = {(found.manifest.key, found.manifest.subsample): found for found in Store(home).contents("kept")}
    assert len(stored) == len(list(home.store.rglob("manifest.json")))
    assert [found.damage() for found in stored.values()] == [None] * len(stored)
    assert stored["police_stops/posterior/fast_nc", "all"].load().draws["threshold"].shape == (2, 25, 15)
    results = load_results("kept", home.root)
    assert results.findings[0].caveats  # the short chains did not converge
    assert len(results.exhibits["table_2"]) == 3
    assert "These data are simulated" in results.report.read_text()

    discrim("run", "--headline", "kept")
    rates = [
        row
        for row in json.loads(discrim("results", "kept", "--format", "json").stdout)
        if row["estimand"] == "hit_rate"
    ]
    assert rates[0]["estimate"] == next(row["estimate"] for row in expected if row["estimand"] == "hit_rate")
