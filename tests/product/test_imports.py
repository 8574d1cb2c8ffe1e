"""Imports point one way."""

import ast

import pytest

from discrim_assets.platform.programs import PACKAGE
from discrim_assets.platform.studies.method import Methods

METHODS = set(Methods().modules)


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
    allowed = {folder, "platform", *(["stats"] if folder in METHODS else [])}
    ours = [(file, name) for file, name in imports_under(folder) if name.startswith("discrim_assets.")]
    assert [(file.name, name) for file, name in ours if name.split(".")[1] not in allowed] == []


@pytest.mark.parametrize("folder", ["platform", "stats"])
def test_shared_code_never_names_a_method(folder):
    texts = {file.name: file.read_text(encoding="utf-8") for file in (PACKAGE / folder).rglob("*.py")}
    assert [(name, method) for name, text in texts.items() for method in METHODS if method in text] == []


def test_only_orchestration_imports_dagster():
    folders = {file.parent.name for file, name in imports_under(".") if name.startswith("dagster")}
    assert folders == {"orchestration"}


def test_nothing_imports_pickle():
    assert [
        file.name for file, name in imports_under(".") if name.split(".")[0] in ("pickle", "joblib", "dill")
    ] == []


@pytest.mark.parametrize("method", sorted(METHODS))
def test_every_method_has_the_same_rooms_and_assets(method):
    rooms = {"study", "simulate", "checks", "estimates", "findings", "method", "demo", "assets", "exhibits"}
    assert rooms <= {path.stem for path in (PACKAGE / method).iterdir()}
    paths = {step.path for step in Methods()[method].assets}
    assert {
        "raw/simulation",
        "raw/files",
        "data_check",
        "estimates",
        "findings",
        "subsamples/estimates",
    } <= paths
