import importlib
import sys
import uuid

import pytest

from discrim_assets.platform.building import code_version as versions
from discrim_assets.platform.building.version_cache import VersionCache

FILES = {
    "__init__.py": "",
    "steps.py": """
from typing import TYPE_CHECKING
from PKG import drawing
from PKG.maths import mean
from . import lazy
def fit(): return mean()
def figure(): return drawing.bars()
def table(): return drawing.grid()
def clean(): return "m/clean.sql"
def sample():
    from .sampling import PROGRAM
    return PROGRAM
def late(): return lazy.value()
def variant(kind): return f"m/by_{kind}.sql"
""",
    "maths.py": "SCALE = 1\ndef mean(): return SCALE\ndef unused(): return 2\n",
    "drawing.py": "def bars(): return 3\ndef grid(): return 4\n",
    "sampling.py": "PROGRAM = 'model.stan'\n",
    "lazy.py": "from typing import TYPE_CHECKING\nif TYPE_CHECKING:\n    from PKG.hidden import value\n",
    "hidden.py": "def value(): return 5\n",
    "m/clean.sql": "select 6",
    "m/by_day.sql": "select 7",
    "model.stan": "#include parts/shared.stan\nmodel {}",
    "parts/shared.stan": "// 8",
}
STEPS = ("fit", "figure", "table", "clean", "sample", "late", "variant")


@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("maths.py", "SCALE = 1", "SCALE = 9", {"fit"}),
        ("maths.py", "return 2", "return 9", set()),
        ("maths.py", "SCALE = 1", "SCALE = 1\nprint('set up')", {"fit"}),
        ("drawing.py", "return 3", "return 9", {"figure"}),
        ("steps.py", "drawing.grid()", "drawing.grid() + 1", {"table"}),
        ("steps.py", "import mean", "import unused as mean", {"fit"}),
        ("hidden.py", "5", "9", {"late"}),
        ("m/clean.sql", "6", "9", {"clean"}),
        ("m/by_day.sql", "7", "9", {"variant"}),
        ("parts/shared.stan", "8", "9", {"sample"}),
    ],
)
def test_an_edit_changes_exactly_the_versions_that_reach_it(tmp_path, monkeypatch, file, old, new, changed):
    package = tmp_path / f"pkg_{uuid.uuid4().hex}"
    for name, text in FILES.items():
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(text.replace("PKG", package.name))
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(versions, "_PROGRAM_FOLDERS", {".sql": package, ".stan": package})
    steps = importlib.import_module(f"{package.name}.steps")

    def current():
        versions._definition.cache_clear()
        versions._find_module.cache_clear()
        return {name: versions.code_version(getattr(steps, name)) for name in STEPS}

    before = current()
    (package / file).write_text((package / file).read_text().replace(old, new))
    assert {name for name, version in current().items() if version != before[name]} == changed


def test_steps_from_one_factory_differ_by_their_arguments():
    def factory(outcome):
        return lambda: outcome

    assert versions.code_version(factory("a")) == versions.code_version(factory("a"))
    assert versions.code_version(factory("a")) != versions.code_version(factory("b"))


def test_a_remembered_version_lasts_only_while_the_source_is_the_same(tmp_path):
    source = tmp_path / "source"
    source.mkdir()
    (source / "a.py").write_text("x = 1")

    def version(worked_out, edit=None):
        cache = VersionCache((source,), tmp_path / "cache")
        found = cache.version("step", lambda: worked_out)
        if edit:
            (source / "a.py").write_text(edit)
        cache.save()
        return found

    assert [version("first"), version("again")] == ["first", "first"]
    (source / "a.py").write_text("x = 2")
    assert version("edited meanwhile", edit="x = 3") == "edited meanwhile"
    (source / "a.py").write_text("x = 2")
    assert version("second") == "second"
    for file in (tmp_path / "cache").iterdir():
        file.write_text("[damaged")
    assert version("third") == "third"
