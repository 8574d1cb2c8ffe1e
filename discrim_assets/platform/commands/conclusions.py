"""What `discrim run` prints of a study's results."""

from typing import Literal

import pandas as pd

from discrim_assets.platform.commands.output import aligned, paragraph
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.project import Project
from discrim_assets.platform.report.contents import Wording
from discrim_assets.platform.report.estimate_tables import DIRECTION
from discrim_assets.platform.report.summary import Topic, topics_of
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE

Length = Literal["answer", "verdicts", "full"]

_MOST_WARNINGS = 3


def _load(project: Project, study: Study, path: str) -> object:
    return project.store.require(f"{study.method}/{path}", study.name, WHOLE_SAMPLE).load()


def _heading(study: Study) -> str:
    return f"\n{study.name} ({'SIMULATED' if study.origin == 'simulated' else 'observed'} data)"


def conclusions(project: Project, study: Study, length: Length) -> str:
    """The main answer, every verdict or every finding, and then the warnings about the data."""
    in_full = length == "full"
    findings = _load(project, study, "findings")
    if isinstance(findings, NotApplicable):
        return f"{study.name}: {findings}"
    assert isinstance(findings, tuple | list)
    topics = topics_of(findings)[: 1 if length == "answer" else None]
    lines = _verdict_lines(topics) if topics and not in_full else _finding_lines(list(findings))
    return "\n".join([_heading(study), *lines, *_warning_lines(project, study, lines, in_full)])


def _warning_lines(project: Project, study: Study, lines: list[str], in_full: bool) -> list[str]:
    """The data check's warnings, less those that `lines` already give."""
    check = project.store.find(f"{study.method}/data_check", study.name, WHOLE_SAMPLE)
    said = " ".join(" ".join(lines).split())
    warnings = [text for text in (check.manifest.caveats if check else ()) if text not in said]
    shown = [
        paragraph(f"Warning: {text}", "  ! ") for text in warnings[: None if in_full else _MOST_WARNINGS]
    ]
    more = len(warnings) - len(shown)
    return [*shown, f"  ! The report has {more} more."] if more else shown


def _verdict_lines(topics: list[Topic]) -> list[str]:
    main, *others = topics
    lines = [
        paragraph(main.question.asks),
        paragraph(" ".join(main.sentences), "  - "),
        paragraph(f"Caveat: {main.caveat}", "    "),
    ]
    for topic in others:
        verdicts = [f"{one.answer.subject}: {one.label}" for one in topic.leading]
        if more := len(topic.answers) - len(verdicts):
            verdicts.append(f"{more} more")
        lines.append(paragraph(f"{topic.question.asks} {'; '.join(verdicts)}."))
    return lines


def _finding_lines(findings: list[Finding]) -> list[str]:
    lines = []
    said: list[str] = []
    for finding in findings:
        lines.append(paragraph(finding.text, "  - "))
        new = [caveat for caveat in finding.caveats if caveat not in said]
        lines += [paragraph(f"Caveat: {caveat}", "    ") for caveat in new]
        if len(new) < len(finding.caveats):
            lines.append("    A caveat above applies here too.")
        said += new
    return lines


def headline_table(project: Project, study: Study) -> str:
    """The main estimates, and every one that has a verdict."""
    estimates = _load(project, study, "estimates")
    if not isinstance(estimates, pd.DataFrame):
        return f"{study.name}: {estimates}"
    wording = Wording.of(project.methods[study.method])
    shown, caveats = wording.reader(study).table(wording.leading(estimates))
    notes = [paragraph(caveat, f"[{number}] ") for number, caveat in enumerate(caveats, 1)]
    return "\n".join(
        [
            _heading(study),
            aligned(shown.rename(columns=study.options.in_own_words)),
            DIRECTION,
            *notes,
            *_warning_lines(project, study, notes, True),
        ]
    )
