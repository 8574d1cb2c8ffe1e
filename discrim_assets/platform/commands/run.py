"""`discrim run`."""

import webbrowser
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass

from discrim_assets.platform.building.build import Builder, Outcome
from discrim_assets.platform.building.failures import Failure
from discrim_assets.platform.building.workload import default_jobs, pending_work
from discrim_assets.platform.commands.conclusions import Length, conclusions, headline_table
from discrim_assets.platform.commands.meter import showing_meter
from discrim_assets.platform.commands.output import report_failures, say, warn
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.orchestration.workers import (
    cluster_workers,
    launch,
    local_workers,
    tell_dagster,
    update_index,
    worker_launcher,
)
from discrim_assets.platform.project import Project
from discrim_assets.platform.runtime.progress import showing_progress
from discrim_assets.platform.studies.study import Study


@dataclass(frozen=True)
class RunOptions:
    """Without `jobs`, the machine and the work decide how many partitions are built at once."""

    headline: bool = False
    jobs: int | None = None
    scheduler: str | None = None
    verbose: bool = False
    open_report: bool = False

    @property
    def target(self) -> tuple[str, ...] | None:
        """A headline comes with the data check's warnings."""
        return ("estimates", "data_check") if self.headline else None


def run_studies(names: Sequence[str], options: RunOptions) -> int:
    """Build, print the conclusions, and return the exit status."""
    project = Project()
    if options.scheduler and (options.jobs or 1) > 1:
        raise InputError("--jobs is for this machine and --scheduler for a cluster. Give one of them.")
    if options.headline and options.open_report:
        raise InputError("--headline stops before the report, so there is none to --open. Give one of them.")
    with showing_progress(warn, only_notices=True):
        project.store.prepare()
    studies = {}
    failures = []
    for name in names or project.study_files():
        try:
            study = project.study(name, remember=True)
            studies[study.name] = study
        except InputError as error:
            failures.append(Failure("", str(error), is_bad_input=True))
    if not studies:
        return report_failures(failures)
    try:
        outcomes = _build_all(project, list(studies.values()), options)
        update_index(project)
    except KeyboardInterrupt:
        warn("Stopped. Finished results are kept, and the next run continues from them.")
        return 130
    finally:
        project.home.remove_abandoned_work()  # of any worker that was stopped
    for study, outcome in zip(studies.values(), outcomes, strict=True):
        failures += outcome.failures
        if not outcome.failures:
            _conclude(project, study, outcome, options, is_alone=len(studies) == 1)
    page = project.home.index if len(studies) > 1 else project.home.report(next(iter(studies)))
    if len(studies) > 1 and not options.headline:
        say(f"\nAll reports: {page}")
    if options.open_report and not failures and not webbrowser.open(page.as_uri()):
        warn(f"No browser could be started. Open {page} yourself.")
    return report_failures(failures)


def _build_all(project: Project, studies: Sequence[Study], options: RunOptions) -> list[Outcome]:
    work = {study.name: pending_work(project, study, options.target) for study in studies}
    jobs = options.jobs or default_jobs(studies, work)
    seconds = {one.manifest: one.seconds for own in work.values() for one in own}
    with ExitStack() as stack:
        stack.enter_context(showing_meter(seconds, options.verbose))
        if not options.scheduler and jobs == 1:
            builder = Builder(project, launch, afterwards=tell_dagster)
            return [_build(builder, study, options) for study in studies]
        # Entered first so that it closes last: its threads end once the workers have.
        drivers = stack.enter_context(ThreadPoolExecutor(len(studies)))
        workers = (
            cluster_workers(options.scheduler, project.home) if options.scheduler else local_workers(jobs)
        )
        executor = stack.enter_context(workers)
        builder = Builder(project, worker_launcher(options.verbose), executor, afterwards=tell_dagster)
        return list(drivers.map(lambda study: _build(builder, study, options), studies))


def _build(builder: Builder, study: Study, options: RunOptions) -> Outcome:
    try:
        return builder.build(study, options.target)
    except InputError:
        raise
    except Exception as error:  # one study's trouble must not stop the others
        return Outcome(failures=[Failure.of(study.name, error, builder.project.home.root, study.name)])


def _conclude(project: Project, study: Study, outcome: Outcome, options: RunOptions, is_alone: bool) -> None:
    length: Length = "full" if options.verbose else "verdicts" if is_alone else "answer"
    say(headline_table(project, study) if options.headline else conclusions(project, study, length))
    work = f"built {outcome.built} assets" if outcome.built else "up to date, nothing rebuilt"
    report = "" if options.headline else f" Report: {project.home.report(study.name)}"
    say(f"{study.name}: {work}.{report}")
