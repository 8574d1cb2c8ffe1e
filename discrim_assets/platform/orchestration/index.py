"""The asset `all_studies/index`."""

from collections.abc import Mapping

import dagster as dg

from discrim_assets.platform.building.index import write_index
from discrim_assets.platform.project import Project

INDEX_KEY = dg.AssetKey(["all_studies", "index"])


def index_materialization(project: Project) -> dg.AssetMaterialization:
    """Write the index, and describe it."""
    project.store.prepare()
    absent = write_index(project)
    return dg.AssetMaterialization(
        INDEX_KEY,
        metadata={"path": dg.MetadataValue.path(project.home.index), "studies_without_a_report": len(absent)},
    )


def index_asset(project: Project, broken: Mapping[str, str]) -> dg.AssetsDefinition:
    @dg.asset(
        key=INDEX_KEY,
        group_name="all_studies",
        deps=[dg.AssetKey([method, "report"]) for method in project.methods.modules],
        metadata={"broken_study_files": dict(broken)} if broken else None,
    )
    def index() -> dg.MaterializeResult:
        """A page that links every report, with its verdicts."""
        return dg.MaterializeResult(metadata=index_materialization(project).metadata)

    return index
