"""The manual's examples run, and its references are complete."""

import io
import re
import shlex
import shutil
import tomllib

import pandas as pd
import pytest
from mkdocs.commands.build import build
from mkdocs.config import load_config

from discrim_assets.platform.studies.loading import parse_study
from discrim_assets.platform.studies.method import Methods
from docs.write_reference import pages
from tests.processes import ROOT

DOCS = ROOT / "docs"


def blocks(page):
    return re.findall(
        r"^```(\w+)\n(.*?)^```", (DOCS / page).read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
    )


@pytest.mark.slow
def test_the_tutorial_goes_from_a_spreadsheet_to_a_report(discrim, tmp_path):
    shutil.copy(DOCS / "example/searches.csv", tmp_path)
    study = tmp_path / "searches.toml"
    printed = []
    for language, text in blocks("tutorial.md"):
        if language == "toml":
            table = f"\n{text.splitlines()[0]}\n"
            before = study.read_text()
            study.write_text(before.replace(table, f"\n{text}") if table in before else f"{before}\n{text}")
        elif language == "sh":
            printed += [discrim(*shlex.split(line)[1:]).stdout for line in text.splitlines()]
        else:
            assert text in printed[-1]
    assert "TODO [recode.searched]" in printed[0]
    assert "Threshold test: yes" in printed[1]
    rates = (
        pd.read_csv(io.StringIO(printed[-1]))
        .query("estimand == 'search_rate'")
        .set_index("group")["estimate"]
    )
    rows = pd.read_csv(tmp_path / "searches.csv", skiprows=2)
    groups = rows["Driver Race"].mask(rows["Driver Ethnicity"] == "Hispanic", "Hispanic")
    searches = rows["Count"].where(rows["Search Type"].notna(), 0)
    expected = searches.groupby(groups).sum() / rows["Count"].groupby(groups).sum()
    assert rates.to_dict() == pytest.approx(expected.to_dict())
    assert "These data are simulated" in (tmp_path / "home/reports/searches.html").read_text()


@pytest.mark.slow
def test_the_python_example_runs(capsys):
    exec(dict(blocks("python.md"))["python"], {})
    assert "5.4% for Black drivers" in capsys.readouterr().out


@pytest.mark.slow
def test_the_manual_builds_as_a_site(tmp_path):
    """It is strict: a broken link or a page that is left out fails it."""
    build(load_config(str(ROOT / "mkdocs.yml"), site_dir=str(tmp_path)))
    assert "Glossary" in (tmp_path / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("page", sorted((DOCS / "guides").glob("*.md")), ids=lambda page: page.stem)
def test_a_guides_study_files_are_valid(page):
    studies = [tomllib.loads(text) for language, text in blocks(page) if language == "toml"]
    for document in (document for document in studies if "method" in document):
        assert parse_study(document, "study", DOCS, Methods()).method == page.stem


def test_every_link_leads_somewhere():
    broken = []
    for page in [ROOT / "README.md", *DOCS.rglob("*.md")]:
        for path, anchor in re.findall(
            r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / path if path else page
            headings = (
                re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
                if anchor and target.exists()
                else []
            )
            anchors = [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append((page.name, path, anchor))
    assert broken == []


def test_the_reference_pages_are_those_of_the_declarations():
    """To mend this: python -m docs.write_reference"""
    assert [path.name for path, text in pages().items() if path.read_text(encoding="utf-8") != text] == []


def test_every_public_study_is_listed():
    text = (DOCS / "commands.md").read_text(encoding="utf-8")
    assert [
        name for name in Methods().catalogue() if f"`{name}`" not in text and "open_policing" not in name
    ] == []
