"""`discrim forget`."""

from discrim_assets.platform.building.index import write_index
from discrim_assets.platform.commands.output import say
from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.project import Project
from discrim_assets.platform.storage.catalog import refresh_catalog


def forget_study(name: str) -> None:
    project = Project()
    home = project.home
    known = [*project.study_files(), *project.store.studies()]
    if name not in known:
        raise InputError(f'There is no study called "{name}". {did_you_mean(name, known)}')
    home.prepare()
    with home.lock(f"study-{name}"):
        project.store.delete_study(name)
        (home.studies / f"{name}.path").unlink(missing_ok=True)
    refresh_catalog(home)
    write_index(project)
    say(f"Deleted the results of {name}.")
    if (file := home.studies / f"{name}.toml").exists():
        say(f"It stays a study until you move or delete {file}.")
