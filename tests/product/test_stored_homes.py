"""What a released version stored opens, whole, in this one."""

import itertools
import json
import shutil
import stat
import tarfile
from pathlib import Path

import pytest

from discrim_assets import load_results
from discrim_assets.platform.storage.home import STORAGE_FORMAT, Home
from discrim_assets.platform.storage.store import Store
from tests.product.stored_homes.make import contents_of, leaves

pytestmark = pytest.mark.filterwarnings("ignore:These results are STALE", "ignore:These are the last stored")

HOMES = Path(__file__).with_name("stored_homes")


def unpack(name, folder):
    with tarfile.open(HOMES / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    return Home(folder / "home")


def lost(expected, found):
    return [place for place, leaf in expected.items() if found.get(place) != leaf]


@pytest.mark.slow
@pytest.mark.parametrize("archive", sorted(HOMES.glob("release_*")), ids=lambda file: file.name)
def test_a_released_home_opens_whole_before_and_after_its_migration(discrim, tmp_path, archive):
    home = unpack(archive.name.removesuffix(".tar.xz"), tmp_path)
    expected = json.loads((tmp_path / "expected.json").read_text())
    assert len(Store(home).studies()) == 6 and any("/draws/" in place for place in expected)
    assert lost(expected, contents_of(home.root)) == []

    assert "storage format 2" in discrim("add", "north_carolina").stderr
    assert lost(expected, contents_of(home.root)) == []
    assert home.marker()["storage_format"] == STORAGE_FORMAT
    assert stat.S_IMODE(home.root.stat().st_mode) == 0o700
    assert not any(b'"discrim_assets.' in file.read_bytes() for file in home.root.rglob("*.json"))


@pytest.mark.slow
def test_a_home_of_version_0_1_opens_and_builds_on(discrim, tmp_path):
    home = unpack("format_1", tmp_path)
    expected = json.loads((home.root / "expected.json").read_text())

    assert json.loads(discrim("results", "kept", "--format", "json").stdout) == expected
    queried = json.loads(discrim("sql", "select count(*) as n from estimates", "--format", "json").stdout)
    assert queried == [{"n": len(expected)}]
    stored = {(found.manifest.key, found.manifest.subsample): found for found in Store(home).contents("kept")}
    assert len(stored) == len(list(home.store.rglob("manifest.json")))
    assert [found.damage() for found in stored.values()] == [None] * len(stored)
    assert stored["police_stops/posterior/fast_nc", "all"].draws()["threshold"].shape == (2, 25, 15)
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


def values_in(home):
    store = Store(home)
    stored = [one for study in store.studies() for one in store.contents(study)]
    return leaves(
        {one.folder.relative_to(home.root): one.load() for one in stored if not one.manifest.referred}
    )


def test_every_methods_fits_from_version_0_1_come_through_the_migration(tmp_path):
    """The archive holds the smaller partitions of that version's five simulated demonstrations."""
    home = unpack("format_1_methods", tmp_path)
    store = Store(home)
    before = values_in(home)
    store.prepare()
    assert values_in(home) == before
    assert len(store.studies()) == 5
    for study in store.studies():
        assert "model" in {stored.manifest.kind for stored in store.contents(study)}
        results = load_results(study, home.root)
        assert results.findings[0].text and results.estimates["estimate"].notna().any()


class Killed(BaseException):
    pass


@pytest.mark.slow
def test_a_migration_that_is_killed_at_any_point_loses_nothing(tmp_path, monkeypatch):
    original = unpack("format_1_methods", tmp_path / "original")
    expected = values_in(original)
    home = Home(tmp_path / "home")

    def dying(operation, allowed):
        def run(*arguments, **options):
            if next(allowed, None) is None:
                raise Killed
            return operation(*arguments, **options)

        return run

    # Every one of the first steps, which cover each kind, and then ever fewer.
    for last in itertools.chain(range(20), (20 * 2**power for power in itertools.count())):
        shutil.rmtree(home.root, ignore_errors=True)
        shutil.copytree(original.root, home.root)
        allowed = iter(range(last))
        with monkeypatch.context() as patch:
            for name in ("replace", "unlink"):
                patch.setattr(Path, name, dying(getattr(Path, name), allowed))
            try:
                Store(home).prepare()
                break
            except Killed:
                pass
        assert values_in(home) == expected
        Store(home).prepare()
        assert values_in(home) == expected
        assert not any(home.root.rglob("value.json"))
    assert last > 100
