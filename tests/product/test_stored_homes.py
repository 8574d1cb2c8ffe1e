"""What a released version stored opens, whole, in this one."""

import dataclasses
import json
import tarfile
from pathlib import Path

import pytest

from discrim_assets import load_results
from discrim_assets.platform.database import BulkTable
from discrim_assets.platform.home import STORAGE_FORMAT, Home
from discrim_assets.platform.storage.codec import read_value
from discrim_assets.platform.storage.store import Store

HOMES = Path(__file__).with_name("stored_homes")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:These results are STALE")
@pytest.mark.parametrize("version", range(1, STORAGE_FORMAT + 1))
def test_a_stored_home_opens_and_builds_on(discrim, tmp_path, version):
    with tarfile.open(HOMES / f"format_{version}.tar.xz") as archive:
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


def classes_in(node):
    """How many dataclass instances a stored value's JSON describes."""
    if isinstance(node, dict):
        return ("class" in node) + sum(map(classes_in, node.values()))
    return sum(map(classes_in, node)) if isinstance(node, list) else 0


def instances_in(value):
    if dataclasses.is_dataclass(value) and not isinstance(value, BulkTable):
        return 1 + sum(instances_in(getattr(value, field.name)) for field in dataclasses.fields(value))
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list | tuple) else ()
    return sum(map(instances_in, parts))


@pytest.mark.filterwarnings("ignore:These results are STALE")
def test_every_methods_fits_from_version_0_1_open_as_their_classes(tmp_path):
    """The archive holds the smaller partitions of that version's five simulated demonstrations."""
    with tarfile.open(HOMES / "format_1_methods.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    store = Store(Home(tmp_path / "home"))
    assert len(store.studies()) == 5
    for study in store.studies():
        contents = list(store.contents(study))
        assert "model" in {stored.manifest.kind for stored in contents}
        for stored in contents:
            described = json.loads((stored.folder / "value.json").read_text())
            assert instances_in(stored.load()) >= classes_in(described), stored.manifest.key
        results = load_results(study, store.home.root)
        assert results.findings[0].text and results.estimates["estimate"].notna().any()
    fit = store.require("bail_decisions/fit", "bail_decisions_demo", "all").load()
    assert fit.is_supported and 0 < fit.risk()[0] < fit.risk()[1] < 1


def test_every_class_that_version_0_1_stored_keeps_every_field(tmp_path):
    lost = []
    for name, fields in json.loads((HOMES / "format_1_classes.json").read_text()).items():
        (tmp_path / "value.json").write_text(json.dumps({"class": name, "fields": {f: f for f in fields}}))
        value = read_value(tmp_path, tmp_path)
        kept = list(vars(value).values()) if dataclasses.is_dataclass(value) else []
        lost += [f"{name}.{field}" for field in fields if field not in kept]
    assert lost == []
