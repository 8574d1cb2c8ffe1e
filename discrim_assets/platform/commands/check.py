"""`discrim check`."""

import tempfile
from dataclasses import replace
from pathlib import Path

from discrim_assets.platform.building.batch import launch_directly
from discrim_assets.platform.building.build import Builder
from discrim_assets.platform.building.failures import Failure
from discrim_assets.platform.commands.meter import showing_activity
from discrim_assets.platform.commands.output import aligned, paragraph, report_failures, say
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.project import Project
from discrim_assets.platform.report.data_tables import data_tables
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE


def try_reading(study: Study) -> DataCheck | list[Failure]:
    """Works in a throwaway home, so that checking an edit never disturbs stored results.

    What it finds is only printed, so it quotes the rare values that a report would hide.
    """
    study = replace(study, read_options=study.read_options.model_copy(update={"smallest_cell": 1}))
    with tempfile.TemporaryDirectory(prefix="discrim-") as folder:
        project = Project(Home(Path(folder).resolve()))
        if (
            failures := Builder(project, launch_directly, needs_catalog=False)
            .build(study, "data_check")
            .failures
        ):
            return failures
        return project.store.require(f"{study.method}/data_check", study.name, WHOLE_SAMPLE).load()


def check_study(name: str) -> int:
    study = Project().study(name)
    with showing_activity():
        check = try_reading(study)
    if not isinstance(check, DataCheck):
        return report_failures(check)
    say(f"{study.name}: {study.method}, layout {study.layout}, {study.origin} data")
    for heading, frames in data_tables(check).items():
        say(f"\n{heading}")
        say("\n\n".join(map(aligned, frames)))
    supports = [
        f"{name}: {f'no. {obstacle}' if obstacle else 'yes'}" for name, obstacle in check.supports.items()
    ]
    sections = {
        "Notes": check.notes,
        "Warnings": check.warnings or ["None."],
        "What the data can support": supports,
    }
    for heading, lines in sections.items():
        if lines:
            say("\n".join([f"\n{heading}", *(paragraph(line, "  - ") for line in lines)]))
    return 0
