"""The page that links every report, with its headline findings and caveats."""

from urllib.parse import quote

from discrim_assets.platform.building.status import summarise
from discrim_assets.platform.home import write_atomically
from discrim_assets.platform.project import Project
from discrim_assets.platform.report.templates import render_page


def write_index(project: Project) -> list[str]:
    """Returns the studies that have no current report."""
    home = project.home
    entries = []
    for name in dict.fromkeys([*project.study_files(), *project.store.studies()]):
        whole = {
            s.manifest.kind: s
            for s in project.store.contents(name)
            if s.manifest.kind in ("findings", "report")
        }
        whole = {kind: stored for kind, stored in whole.items() if not stored.damage()}
        findings = whole["findings"].load() if "findings" in whole else ()
        entries.append(
            {
                "name": name,
                "link": quote(home.report(name).relative_to(home.root).as_posix())
                if "report" in whole
                else None,
                "settings": whole["report"].manifest.settings if "report" in whole else {},
                "summary": summarise(project, name) if whole else None,
                "findings": findings if "report" in whole and not isinstance(findings, Exception) else (),
            }
        )
    page = render_page("index.html", studies=entries)
    if not home.index.exists() or home.index.read_bytes() != page.encode():
        write_atomically(home.index, page)
    return [str(entry["name"]) for entry in entries if not entry["link"]]
