"""`discrim results`, `discrim status` and `discrim sql`."""

import pandas as pd

from discrim_assets.platform.building.status import asset_states, estimates_among, stored_results, summarise
from discrim_assets.platform.commands.output import aligned, paragraph, print_rows, say, warn
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.project import Project
from discrim_assets.platform.report.estimate_tables import STORED_DIRECTION, as_stored
from discrim_assets.platform.storage.catalog import query


def print_results(study: str, form: str) -> None:
    project = Project()
    name = project.stored_name(study)
    stored, warnings = stored_results(project, name)
    estimates = estimates_among(stored)
    for warning in warnings:
        warn(f"Warning: {warning}")
    if form != "table":
        print_rows(estimates, form)
        return
    shown, caveats = as_stored(estimates)
    say(f"{name}: {listed(estimates['origin'].unique())} data, {listed(estimates['mode'].unique())} mode")
    say(aligned(shown))
    say(STORED_DIRECTION)
    for number, caveat in enumerate(caveats, 1):
        say(paragraph(caveat, f"[{number}] "))


def print_status(study: str | None, form: str) -> None:
    project = Project()
    if study is not None:
        loaded = project.study(study)
        if loaded.name in project.study_files():  # its results must not pass for those of another file
            project.stored_name(study)
        print_rows(asset_states(project, loaded), form)
        return
    summaries = {name: summarise(project, name) for name in project.study_files()}
    rows = [(name, summary.state, summary.detail) for name, summary in summaries.items()]
    print_rows(pd.DataFrame(rows, columns=["study", "state", "detail"]), form)


def print_query(sql: str, form: str) -> None:
    project = Project()
    project.home.check_format()
    rows = query(project.home, sql)
    for name in project.store.studies():
        if summarise(project, name).state in ("stale", "broken"):
            warn(f"Warning: the rows of {name} may be stale. To bring them up to date: discrim run {name}")
    print_rows(rows, form)
