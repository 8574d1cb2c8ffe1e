"""`discrim forget`."""

import re
import shutil
import sqlite3
from pathlib import Path

from discrim_assets.platform.building.build import alone_with, study_lock
from discrim_assets.platform.building.index import write_index
from discrim_assets.platform.commands.output import say
from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.project import Project
from discrim_assets.platform.storage.catalog import delete_tables, refresh_catalog, study_tables
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.studies.loading import check_name


def forget_study(name: str) -> None:
    """Everything is found by the study's name, so that damaged manifests hide nothing."""
    project = Project()
    home = project.home
    known = [*project.study_files(), *project.store.studies()]
    unknown = InputError(f'There is no study called "{name}". {did_you_mean(name, known)}')
    if name not in known and not (home.marker() and _is_a_name(name)):
        raise unknown
    project.store.prepare()
    with alone_with(project, name):
        is_in_history = _forget_history(project, name)
        if not (name in known or is_in_history or _pages(home, name) or study_tables(home, name)):
            raise unknown
        project.store.delete_study(name)
        delete_tables(home, name)
        for file in filter(home.holds, [*_pages(home, name), home.studies / f"{name}.path"]):
            file.unlink(missing_ok=True)
        home.remove_abandoned_work()
        for folder in home.dagster.glob("damaged-*/"):  # no one study's part can be taken out of these
            if re.fullmatch(r"damaged-\d+", folder.name) and home.holds(folder):
                shutil.rmtree(folder, ignore_errors=True)
    Path(study_lock(project, name).lock_file).unlink(missing_ok=True)
    refresh_catalog(home)
    write_index(project)
    say(f"Deleted the results of {name}.")
    _say_what_stays(project, name)


def _is_a_name(name: str) -> bool:
    try:
        check_name(name, "a study")
    except InputError:
        return False
    return True


def _pages(home: Home, name: str) -> list[Path]:
    pages = [home.root / "reports" / f"{name}{ending}" for ending in (".html", ".discrim.html")]
    return list(filter(home.made_page, pages))


def _forget_history(project: Project, name: str) -> bool:
    from sqlalchemy.exc import DatabaseError

    from discrim_assets.platform.orchestration.forgetting import forget_history
    from discrim_assets.platform.orchestration.instance import is_damaged, set_history_aside

    try:
        return forget_history(project.home, name, project.methods.modules)
    except (DatabaseError, sqlite3.DatabaseError) as error:
        if not is_damaged(error, project.home):
            raise
        set_history_aside(project.home)
        return False


def _say_what_stays(project: Project, name: str) -> None:
    home = project.home
    if (file := home.studies / f"{name}.toml").exists():
        say(f"It stays a study until you move or delete {file}.")
    for path in [*_pages(home, name), *study_tables(home, name)]:
        say(f"{path} stays, because a link leads to it from the home.")
    if name in project.store.studies():
        say(f"{home.store / name} stays, because it is a link, or holds files of yours.")
    if any(home.root.glob("assets/*/")):
        say(f"Your own assets' outputs stay in {home.root / 'assets'}, and may draw on the study.")
