"""`discrim run`."""

import threading
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pandas as pd

from discrim_assets.platform.building.batch import Failure
from discrim_assets.platform.building.build import Builder
from discrim_assets.platform.commands.output import (
    aligned,
    paragraph,
    progress_line,
    report_failures,
    say,
    warn,
)
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.orchestration.workers import (
    cluster_workers,
    launch,
    launch_on_worker,
    local_workers,
    tell_dagster,
    update_index,
)
from discrim_assets.platform.project import Project
from discrim_assets.platform.report.comparisons import estimates_display
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE

_printing = threading.Lock()


def run_studies(
    names: Sequence[str], headline: bool, jobs: int, scheduler: str | None, project: Project | None = None
) -> int:
    project = project or Project()
    if scheduler and jobs > 1:
        raise InputError("--jobs is for this machine and --scheduler for a cluster. Give one of them.")
    studies = {}
    failures = []
    for name in names or project.study_files():
        try:
            study = project.study(name, remember=True)
            studies[study.name] = study
        except InputError as error:
            failures.append(Failure("", str(error), is_bad_input=True))
    try:
        if studies:
            failures += _build_all(project, list(studies.values()), headline, jobs, scheduler)
            update_index(project)
    except KeyboardInterrupt:
        warn("Stopped. Finished results are kept, and the next run continues from them.")
        return 130
    if len(studies) > 1 and not headline:
        say(f"\nAll reports: {project.home.index}")
    return report_failures(failures)


def _build_all(
    project: Project, studies: Sequence[Study], headline: bool, jobs: int, scheduler: str | None
) -> list[Failure]:
    with ExitStack() as stack:
        if not scheduler and jobs == 1:
            stack.enter_context(progress_line())
            builder = Builder(project, launch, afterwards=tell_dagster)
            return [failure for study in studies for failure in _build(builder, study, headline)]
        # Entered first so that it closes last: its threads end once the workers have.
        drivers = stack.enter_context(ThreadPoolExecutor(len(studies)))
        workers = cluster_workers(scheduler, project.home) if scheduler else local_workers(jobs)
        builder = Builder(project, launch_on_worker, stack.enter_context(workers), afterwards=tell_dagster)
        outcomes = drivers.map(lambda study: _build(builder, study, headline), studies)
        return [failure for failures in outcomes for failure in failures]


def _build(builder: Builder, study: Study, headline: bool) -> list[Failure]:
    project = builder.project
    try:
        outcome = builder.build(
            study, "estimates" if headline else None, lambda _: _print_findings(project, study)
        )
    except InputError:
        raise
    except Exception as error:  # one study's trouble must not stop the others
        return [Failure.of(study.name, error)]
    if not outcome.failures:
        if headline:
            _print_headline(project, study)
        work = f"built {outcome.built} assets" if outcome.built else "up to date, nothing rebuilt"
        say(f"{study.name}: {work}." + ("" if headline else f" Report: {project.home.report(study.name)}"))
    return outcome.failures


def _load(project: Project, study: Study, path: str) -> object:
    value = project.store.require(f"{study.method}/{path}", study.name, WHOLE_SAMPLE).load()
    if isinstance(value, NotApplicable):
        say(f"{study.name}: {value}")
    return value


def _heading(study: Study) -> str:
    return f"\n{study.name} ({'SIMULATED' if study.origin == 'simulated' else 'observed'} data)"


def _print_findings(project: Project, study: Study) -> None:
    findings = _load(project, study, "findings")
    lines = [_heading(study)]
    said: list[str] = []
    for finding in findings if isinstance(findings, tuple | list) else ():
        lines.append(paragraph(finding.text, "  - "))
        new = [caveat for caveat in finding.caveats if caveat not in said]
        lines += [paragraph(f"Caveat: {caveat}", "    ") for caveat in new]
        if len(new) < len(finding.caveats):
            lines.append("    A caveat above applies here too.")
        said += new
    check = project.store.find(f"{study.method}/data_check", study.name, WHOLE_SAMPLE)
    unsaid = [text for text in (check.manifest.caveats if check else ()) if text not in " ".join(said)]
    with _printing:
        say("\n".join([*lines, *(paragraph(f"Warning: {text}", "  ! ") for text in unsaid)]))


def _print_headline(project: Project, study: Study) -> None:
    estimates = _load(project, study, "estimates")
    if isinstance(estimates, pd.DataFrame):
        leading = estimates[estimates["estimand"].isin(project.methods[study.method].headline)]
        shown, caveats = estimates_display(leading)
        notes = [paragraph(caveat, f"[{number}] ") for number, caveat in enumerate(caveats, 1)]
        with _printing:
            say("\n".join([_heading(study), aligned(shown), *notes]))
