"""`discrim add`: the catalogue of public studies."""

import os
import re
import tomllib
from pathlib import Path

from discrim_assets.platform.commands.output import paragraph, say
from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.project import Project
from discrim_assets.platform.storage.files import write_atomically

_PLACEHOLDER = "PLACE"  # in an entry's name and text: one entry stands for a family of files


def list_catalogue() -> None:
    for name, file in Project().methods.catalogue().items():
        entry = tomllib.loads(file.read_text(encoding="utf-8"))
        say(f"{name} ({entry['method']})")
        say(paragraph(f"{entry['title']}. {entry['data']['credit']} Licence: {entry['data']['licence']}"))
    say(f"\nAdd one with: discrim add NAME. For {_PLACEHOLDER}, write one such as ct_hartford or nc_raleigh.")


def _for_place(text: str, entry: Path, place: str) -> str:
    """An entry's `.places` file lists edits to its text, each for some of the places."""
    file = entry.with_suffix(".places")
    for edit in tomllib.loads(file.read_text(encoding="utf-8"))["edit"] if file.exists() else ():
        if place in edit["places"]:
            for old, new in edit["replace"].items():
                text = text.replace(old, new)
    return text.replace(_PLACEHOLDER, place)


def _entry(project: Project, name: str) -> str:
    catalogue = project.methods.catalogue()
    for pattern, file in catalogue.items():
        if match := re.fullmatch(pattern.replace(_PLACEHOLDER, "([a-z]{2}_[a-z_-]+)"), name):
            text = file.read_text(encoding="utf-8")
            return _for_place(text, file, match[1]) if match.groups() else text
    raise InputError(
        f'There is no public study called "{name}". {did_you_mean(name, catalogue)} To list them: discrim add'
    )


def add_study(name: str) -> None:
    project = Project()
    text = _entry(project, name)
    known = project.study_files().get(name)
    file = project.home.studies / f"{name}.toml"
    if known is not None and known != file:
        raise InputError(
            f'The home already has a study called "{name}", from {known}. First: discrim forget {name}'
        )
    project.store.prepare()
    (project.home.root / "downloads").mkdir(exist_ok=True)
    if known is None:
        write_atomically(file, text)
    study = project.study(name)
    say(f"{'Added' if known is None else 'Already added, and left as it is:'} {file}")
    say(paragraph(f"{study.credit} Licence: {study.licence}"))
    if study.url:
        say(f"Running it downloads {study.url}")
        say(f"Without a connection, put that file at {Path(os.path.normpath(study.folder / study.paths[0]))}")
    say(f"Next: discrim run {name}")
