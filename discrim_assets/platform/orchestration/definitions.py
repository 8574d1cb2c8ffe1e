"""The whole graph, for the Dagster UI, daemon and command line."""

import logging
from collections.abc import Mapping

import dagster as dg

from discrim_assets.platform.building.index import write_index
from discrim_assets.platform.code_version import code_version
from discrim_assets.platform.orchestration.assets import io_managers, method_assets
from discrim_assets.platform.orchestration.automation import (
    build_study_job,
    raw_files_sensor,
    refresh_schedules,
)
from discrim_assets.platform.project import Project


def build_definitions(project: Project) -> dg.Definitions:
    studies, broken = project.studies()
    for error in broken.values():
        logging.getLogger(__name__).warning("Left out of the graph: %s", error)
    assets = [
        asset
        for method in project.methods.modules
        for asset in method_assets(project, method, [study for study in studies if study.method == method])
    ]
    names = [study.name for study in studies]
    job = build_study_job(project, [*names, *broken])  # launching a broken one shows what is wrong with it
    return dg.Definitions(
        assets=[*assets, _index_asset(project, broken)],
        jobs=[job],
        schedules=refresh_schedules(studies, job),
        sensors=[raw_files_sensor(project, names, job)],
        resources=io_managers(project),
        executor=dg.in_process_executor,
    )


def _index_asset(project: Project, broken: Mapping[str, str]) -> dg.AssetsDefinition:
    @dg.asset(
        key=["all_studies", "index"],
        group_name="all_studies",
        deps=[dg.AssetKey([method, "report"]) for method in project.methods.modules],
        code_version=code_version(write_index),
        metadata={"broken_study_files": dict(broken)} if broken else None,
    )
    def index() -> dg.MaterializeResult:
        """A page that links every report, with its findings and caveats."""
        project.home.prepare()
        absent = write_index(project)
        return dg.MaterializeResult(
            metadata={"path": dg.MetadataValue.path(project.home.index), "no_report": absent}
        )

    return index
