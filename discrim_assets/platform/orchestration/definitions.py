"""The whole graph, for the Dagster UI, daemon and command line."""

import logging

import dagster as dg

from discrim_assets.platform.orchestration.assets import method_assets
from discrim_assets.platform.orchestration.automation import (
    build_study_job,
    raw_files_sensor,
    refresh_schedules,
)
from discrim_assets.platform.orchestration.index import index_asset
from discrim_assets.platform.orchestration.io_managers import io_managers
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
        assets=[*assets, index_asset(project, broken)],
        jobs=[job],
        schedules=refresh_schedules(project, studies, job),
        sensors=[raw_files_sensor(project, studies, job)],
        resources=io_managers(project),
        executor=dg.in_process_executor,
    )
