"""Imports point one way."""

import ast
import importlib

import pytest

from discrim_assets.platform.assets import Assets
from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.runtime.programs import PACKAGE
from discrim_assets.platform.studies.method import Methods

METHODS = set(Methods().modules)
ROOMS = {"data", "models", "results", "exhibits", "assets"}
# A method's modules may import from their own place in this order, or from an earlier one.
ORDER = [
    *("threshold", "estimands", "study", "data", "models", "results", "exhibits", "simulate", "paper"),
    *("assets", "method", "commands"),
]


def imports_under(folder):
    for file in sorted((PACKAGE / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((file, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{file} has a relative import, which this test cannot follow"
                yield from ((file, f"{node.module}.{alias.name}") for alias in node.names)


def test_all_five_methods_are_found():
    assert {
        "police_stops",
        "bail_decisions",
        "mortgage_credit",
        "housing_audit",
        "speeding_penalties",
    } <= METHODS


@pytest.mark.parametrize("folder", ["platform", "stats", *sorted(METHODS)])
def test_a_folder_imports_only_what_lies_below_it(folder):
    allowed = {folder, "platform", "stats"}
    ours = [(file, name) for file, name in imports_under(folder) if name.startswith("discrim_assets.")]
    assert [(file.name, name) for file, name in ours if name.split(".")[1] not in allowed] == []


@pytest.mark.parametrize("method", sorted(METHODS))
def test_data_flows_down_a_methods_rooms(method):
    def place(file):
        return ORDER.index(file.relative_to(PACKAGE / method).parts[0].removesuffix(".py"))

    own = [
        (file, name) for file, name in imports_under(method) if name.startswith(f"discrim_assets.{method}.")
    ]
    assert [(file.name, name) for file, name in own if ORDER.index(name.split(".")[2]) > place(file)] == []


def test_an_asset_module_cannot_be_left_out_of_the_registry(tmp_path, monkeypatch):
    (tmp_path / "forgetful").mkdir()
    for module in ("__init__", "listed", "forgotten"):
        (tmp_path / "forgetful" / f"{module}.py").touch()
    monkeypatch.syspath_prepend(tmp_path)
    importlib.import_module("forgetful")
    with pytest.raises(TypeError, match="lacks \\['forgotten'\\]"):
        Assets("forgetful", Estimands()).declare_from("forgetful", ["listed"])


@pytest.mark.parametrize("folder", ["platform", "stats"])
def test_shared_code_never_names_a_method(folder):
    texts = {file.name: file.read_text(encoding="utf-8") for file in (PACKAGE / folder).rglob("*.py")}
    texts.pop("format_1.py", None)  # that format named the methods' classes
    assert [(name, method) for name, text in texts.items() for method in METHODS if method in text] == []


def test_statistics_take_nothing_from_the_platform():
    assert [name for _, name in imports_under("stats") if name.startswith("discrim_assets.platform")] == []


def test_the_command_line_names_no_method():
    text = (PACKAGE / "cli.py").read_text(encoding="utf-8")
    assert [method for method in METHODS if method in text] == []


def test_the_platform_has_few_loose_files():
    assert len([file for file in (PACKAGE / "platform").glob("*.py") if file.stem != "__init__"]) <= 8


@pytest.mark.parametrize("method", sorted(METHODS))
def test_estimators_know_nothing_of_modes_or_of_the_papers_files(method):
    def words(file):
        for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
            if not isinstance(node, ast.keyword):  # NumPy has its own `mode`
                yield from (getattr(node, part, None) for part in ("id", "attr", "arg", "value"))

    forbidden = {"mode", "Mode", "is_paper", "as_published", "published", "corrected"}
    files = [
        file for room in ("data", "models", "results") for file in (PACKAGE / method / room).glob("*.py")
    ]
    assert files
    assert [(file.name, word) for file in files for word in words(file) if word in forbidden] == []


@pytest.mark.slow
def test_only_orchestration_imports_dagster():
    folders = {file.parent.name for file, name in imports_under(".") if name.startswith("dagster")}
    assert folders == {"orchestration"}


@pytest.mark.slow
def test_nothing_imports_pickle():
    assert [
        file.name for file, name in imports_under(".") if name.split(".")[0] in ("pickle", "joblib", "dill")
    ] == []


@pytest.mark.parametrize("method", sorted(METHODS))
def test_every_method_has_the_same_rooms_and_assets(method):
    folder = PACKAGE / method
    assert {file.stem for file in folder.glob("*.py")} - {"commands"} == {
        "__init__",
        "estimands",
        "study",
        "method",
    }
    assert {file.parent.name for file in folder.glob("*/__init__.py")} - {
        "threshold",
        "paper",
        "simulate",
    } == ROOMS
    assert {"data_check", "estimates", "findings"} <= {file.stem for file in folder.glob("results/*.py")}
    paths = {step.path for step in Methods()[method].assets}
    assert {
        "raw/simulation",
        "raw/files",
        "data_check",
        "estimates",
        "findings",
        "subsamples/estimates",
    } <= paths
