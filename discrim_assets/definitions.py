"""What `workspace.yaml` and `dagster asset materialize -m discrim_assets.definitions` load."""

from discrim_assets.platform.runtime.startup import without_collecting_garbage

with without_collecting_garbage():
    from discrim_assets.platform.orchestration.definitions import build_definitions
    from discrim_assets.platform.project import Project

    defs = build_definitions(Project())
