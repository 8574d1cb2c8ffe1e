"""A study's report: the answer, findings, the user's own analysis, the data, and last the replication."""

import base64
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import pandas as pd

from discrim_assets.platform.assets import Input, Step
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits.model import origin_label
from discrim_assets.platform.exhibits.tables import labelled, to_csv, with_true_minus
from discrim_assets.platform.report.comparisons import beside_published, beside_truth
from discrim_assets.platform.report.contents import Contents, Placed, Wording, gather, is_in_report
from discrim_assets.platform.report.data_tables import data_tables
from discrim_assets.platform.report.estimate_tables import DIRECTION, Noted
from discrim_assets.platform.report.picture import as_png, draw_topics
from discrim_assets.platform.report.summary import Topic, has_advice, topics_of
from discrim_assets.platform.report.templates import render_page
from discrim_assets.platform.storage.store import Stored
from discrim_assets.platform.studies.method import Method
from discrim_assets.platform.studies.study import Study


def report_step(method: Method) -> Step:
    wording = Wording.of(method)
    sources = {step.path: step for step in method.assets if is_in_report(step)}

    def report(study: Study, **inputs: Stored | NotApplicable | dict[str, Stored | NotApplicable]) -> str:
        parts = [
            (sources[path], one)
            for path, found in inputs.items()
            for one in (found.values() if isinstance(found, dict) else [found])
        ]
        return render_report(gather(study, wording, parts))

    inputs = tuple(Input(name, step, "handle") for name, step in sources.items())
    description = "The study's self-contained HTML report, written to `reports/` in the home."
    return Step(method.name, "report", "report", report, description, inputs, frozenset({"study"}))


def source_line(title: str, origin: str) -> str:
    """What goes with anything that is copied out of a report."""
    warning = ", which describe no real person or institution" if origin == "simulated" else ""
    return f"{origin_label(origin)}{warning}. From: {title.rstrip('.')}."


def render_report(contents: Contents) -> str:
    """One self-contained page."""
    study = contents.study
    reword = study.options.in_own_words
    names = contents.wording.reader(study).names
    topics = topics_of(contents.findings)
    source = source_line(study.title or study.name, study.origin)
    picture = as_png(draw_topics(topics[:1], source, study.origin == "simulated")) if topics else None
    caveats = [str(caveat) for finding in contents.findings for caveat in finding.caveats]
    glossary = pd.DataFrame(zip(names.values(), names, strict=True), columns=["Name here", "Identifier"])
    is_papers_data = study.layout in contents.wording.fixed_layouts or bool(study.published)
    return render_page(
        "report.html",
        study=study,
        method_title=reword(contents.wording.title),
        paper=contents.wording.paper,
        date=datetime.now(UTC).date().isoformat(),
        topics=topics,
        picture=_encoded(picture),
        quotation=_quotation(topics[0], source) if topics else "",
        other_findings=[finding for finding in contents.findings if not finding.answers],
        advice=list(dict.fromkeys(filter(has_advice, [*caveats, *contents.check.warnings]))),
        check=contents.check,
        data_tables=data_tables(contents.check),
        tables=dict(_estimate_tables(contents)),
        direction=DIRECTION,
        subsamples=contents.subsamples,
        sections=_sections(contents, names),
        is_replication_open=is_papers_data,
        declined={reword(reason): list(map(reword, labels)) for reason, labels in contents.declined.items()},
        provenance={**contents.provenance, "Names in the data files": glossary},
    )


def _quotation(topic: Topic, source: str) -> str:
    return "\n".join([topic.question.asks, " ".join(topic.sentences), f"Caveat: {topic.caveat}", source])


def _encoded(content: bytes | None) -> str | None:
    return None if content is None else base64.b64encode(content).decode()


def _download(
    study: Study, name: str, table: pd.DataFrame, origin: str, caveats: Sequence[str]
) -> dict[str, Any]:
    """The mark at the start tells a spreadsheet that the text is UTF-8."""
    content = to_csv(labelled(table, origin, caveats)).encode("utf-8-sig")
    return {"file": f"{study.name}_{name}.csv", "content": _encoded(content)}


def _estimate_tables(contents: Contents) -> Iterator[tuple[str, dict[str, Any]]]:
    study = contents.study
    reader = contents.wording.reader(study)
    leading = contents.wording.leading(contents.estimates)
    own = {name: one.shown_as or name for name, one in study.subsamples.items() if one.kind == "filter"}
    filtered = leading[leading["subsample"].isin(own)].replace({"subsample": own})
    tables: dict[str, Noted | None] = {"estimates": reader.table(leading[leading["subsample"] == "all"])}
    if not filtered.empty:
        tables["subsamples"] = reader.table(filtered)
    if contents.truth is not None:
        tables["truth"] = beside_truth(contents.estimates, contents.truth, reader)
    if study.origin == "observed":
        tables["published"] = beside_published(contents.estimates, study.published, reader)
    for name, noted in tables.items():
        if noted is not None:
            table = with_true_minus(noted.table.rename(columns=study.options.in_own_words))
            notes = [f"[{number}] {caveat}" for number, caveat in enumerate(noted.caveats, 1)]
            download = _download(study, name, table, study.origin, [DIRECTION, *notes])
            yield name, {"table": table, "caveats": noted.caveats, "download": download}


def _sections(contents: Contents, names: Mapping[str, str]) -> dict[str, list[dict[str, Any]]]:
    sections: dict[str, list[dict[str, Any]]] = {
        "analysis": [],
        "diagnostics": [],
        "paper": [],
        "appendix": [],
    }
    for placed in sorted(contents.exhibits, key=lambda placed: placed.section != "main"):
        if contents.wording.replicates and placed.is_of_the_paper:
            section = "paper" if placed.section == "main" else "appendix"
        else:
            section = "analysis" if placed.section in ("main", "beyond") else "diagnostics"
        is_technical = section in ("diagnostics", "appendix")  # these keep the identifiers
        sections[section].append(_exhibit(contents.study, placed, {} if is_technical else names))
    return sections


def _exhibit(study: Study, placed: Placed, names: Mapping[str, str]) -> dict[str, Any]:
    exhibit = placed.exhibit
    if exhibit.display is None:
        table = exhibit.data if exhibit.as_drawn is None else exhibit.as_drawn
    else:
        table = with_true_minus(_renamed(exhibit.display, names))
        exhibit = replace(exhibit, display=table)
    download = _download(study, placed.name, table, exhibit.origin, exhibit.caveats)
    return {"name": placed.name, "exhibit": exhibit, "image": _encoded(placed.image), "download": download}


def _renamed(display: pd.DataFrame, names: Mapping[str, str]) -> pd.DataFrame:
    """With a reader's name for each cell or heading that is one of the method's identifiers."""
    headings = {
        identifier.replace("_", " ").capitalize(): name
        for identifier, name in names.items()
        if "_" in identifier
    }
    return display.map(lambda cell: names.get(cell, cell) if "_" in cell else cell).rename(columns=headings)
