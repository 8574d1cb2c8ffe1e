"""`discrim export`: a table about people, written to a new file that only its owner can read."""

import os
from pathlib import Path

from discrim_assets.platform.building.freshness import Freshness
from discrim_assets.platform.building.plan import Plan
from discrim_assets.platform.commands.output import say
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.exhibits.tables import to_csv
from discrim_assets.platform.project import Project
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE


def export_table(name_or_path: str, key: str, output: Path) -> None:
    """`key` is the asset's. It must be fresh, since an old list could point at other people's rows."""
    project = Project()
    study = project.study(project.stored_name(name_or_path))
    method, _, path = key.partition("/")
    if study.method != method:
        raise InputError(f"{study.name} is a study of {study.method}, and this export is for {method}.")
    plan = Plan(project.methods[method], study)
    if obstacle := plan.obstacle(plan.steps[path], WHOLE_SAMPLE):
        raise InputError(obstacle)
    if any(reason for step, _, reason in Freshness(project, study).reasons() if step.key == key):
        raise InputError(f"{key} is missing or stale. Build it with: discrim run {name_or_path}")
    table = project.store.require(key, study.name, WHOLE_SAMPLE).load()
    if isinstance(table, NotApplicable):
        raise InputError(str(table))
    text = to_csv(table.assign(origin=study.origin))
    try:
        file = os.open(output, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"{output} exists. Remove it, or name another file with --output.") from None
    with os.fdopen(file, "wb") as stream:
        stream.write(text.encode("utf-8"))
    say(f"Wrote {len(table):,} rows to {output}. They are about people, so keep the file private.")
