"""What Dagster's own commands load in tests: the toy method alone."""

from discrim_assets.platform.orchestration.definitions import build_definitions
from discrim_assets.platform.project import Project
from discrim_assets.platform.studies.method import Methods
from tests.platform.toy_cli import TOY

defs = build_definitions(Project(methods=Methods(TOY)))
