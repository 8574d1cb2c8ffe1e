"""The page that links every report, with a card of each study's main verdict."""

from typing import Any
from urllib.parse import quote

from discrim_assets.platform.building.status import summarise
from discrim_assets.platform.project import Project
from discrim_assets.platform.report.summary import topics_of
from discrim_assets.platform.report.templates import render_page
from discrim_assets.platform.storage.files import write_atomically
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE


def write_index(project: Project) -> list[str]:
    """Returns the studies that have no current report."""
    home = project.home
    entries = [
        _card(project, name) for name in dict.fromkeys([*project.study_files(), *project.store.studies()])
    ]
    page = render_page("index.html", studies=entries)
    if not home.index.exists() or home.index.read_bytes() != page.encode():
        write_atomically(home.index, page)
    return [str(entry["name"]) for entry in entries if not entry["link"]]


def _card(project: Project, name: str) -> dict[str, Any]:
    home = project.home
    found = [project.store.at(name, WHOLE_SAMPLE, path) for path in ("report", "findings", "data_check")]
    report, stored_findings, check = (stored if stored and not stored.damage() else None for stored in found)
    if report is None or report.page is None:
        return {"name": name, "link": None}
    findings = stored_findings.load() if stored_findings else ()
    findings = () if isinstance(findings, Exception) else findings
    return {
        "name": name,
        "link": quote(report.page.relative_to(home.root).as_posix()),
        "settings": report.manifest.settings,
        "date": report.manifest.built_at[:10],
        "summary": summarise(project, name),
        "findings": findings,
        "warnings": check.manifest.caveats if check else [],
        "topics": topics_of(findings),
    }
