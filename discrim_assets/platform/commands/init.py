"""`discrim init`."""

import glob
import os
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from discrim_assets.platform.commands.check import try_reading
from discrim_assets.platform.commands.output import paragraph, say
from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.raw import files_under
from discrim_assets.platform.reading import read_table
from discrim_assets.platform.results import DataCheck
from discrim_assets.platform.starting.drafting import Comment, as_text, draft, marks
from discrim_assets.platform.starting.guessing import Guess, Guesser, best_layout
from discrim_assets.platform.studies.loading import parse_study, validate
from discrim_assets.platform.studies.method import Method, Methods
from discrim_assets.platform.studies.settings import DataTable


def init_study(method_name: str, file: Path, output: Path | None, settings: Sequence[str]) -> None:
    method, file = Methods()[method_name], file.expanduser()
    paths = files_under(glob.escape(str(file)) if file.exists() else str(file))
    if not paths:
        raise InputError(f"There is no file at {file}.")
    name = re.sub(r"[^\w-]+", "_", file.resolve().name.split(".")[0])[:80].strip("_-") or "study"
    target = (output or Path(name)).with_suffix(".toml")
    if target.exists():
        raise InputError(f"{target} already exists. Delete it, or choose another name with --output.")
    data = {"layout": None, "path": _as_written(file, target)} | dict(map(_setting, settings))
    table = validate(DataTable, data | {"layout": data["layout"] or ""}, "data")
    data["layout"], guesses, groups = _guess(method, file, paths, table)
    lines = draft(method, data, guesses, groups)
    target.parent.mkdir(parents=True, exist_ok=True)
    is_complete = not any(mark.startswith("TODO") for mark in marks(lines))
    if is_complete and (problem := _first_problem(as_text(lines), target)):
        lines = [Comment(f"TODO {problem}"), "", *lines]
    target.write_text(as_text(lines), encoding="utf-8")

    say(f"Wrote {target}, with the layout {data['layout']}.")
    for guess in guesses:
        if guess.state != "open":
            say(paragraph(f"{guess.role.name} = {', '.join(guess.columns)}"))
    say("\nOpen it and look at the marked lines:" if marks(lines) else "\nNothing in it is a guess.")
    for mark in marks(lines):
        say(paragraph(mark, "  - "))
    say(f"\nThen: discrim check {target}, and discrim run {target}")


def _as_written(file: Path, target: Path) -> str:
    """Relative when the data lie near the study file, so that the two can move together."""
    absolute, folder = Path(os.path.normpath(file.absolute())), target.resolve().parent
    near = absolute.is_relative_to(folder.parent) and folder.parent != folder.parent.parent
    return Path(os.path.relpath(absolute, folder) if near else absolute).as_posix()


def _setting(text: str) -> tuple[str, Any]:
    key, has_value, value = text.partition("=")
    if not has_value:
        raise InputError(f'--data takes KEY=VALUE, such as sheet=2, not "{text}".')
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except tomllib.TOMLDecodeError:
        return key.strip(), value


def _guess(
    method: Method, file: Path, paths: Sequence[Path], table: DataTable
) -> tuple[str, list[Guess], pd.Series | None]:
    fixed = [name for name, layout in method.layouts.items() if not layout.roles and not layout.signature]
    is_bundle = file.is_dir() or file.name.lower().endswith((".tar", ".tar.gz", ".tgz"))
    if table.layout in fixed or (not table.layout and is_bundle and fixed):
        return table.layout or fixed[0], [], None
    if table.layout and table.layout not in method.layouts:
        raise InputError(
            f'{method.name} has no layout "{table.layout}". {did_you_mean(table.layout, method.layouts)}'
        )
    try:
        source = read_table(paths, table.read_options)
    except InputError as error:
        hint = " To give a key of [data] now, add --data KEY=VALUE." if "[data]" in str(error) else ""
        raise InputError(f"{error}{hint}") from None
    name = table.layout or best_layout(method, source.columns)
    guesser = Guesser(source, table.read_options)
    guesses = guesser.roles(method.layouts[name].roles)
    group = next((g for g in guesses if g.role.name == "group" and g.state != "open"), None)
    labels = guesser.values(group.role, group.columns[0], whole=True) if group else None
    # A layout with a signature finds its own columns.
    return (
        name,
        [] if method.layouts[name].signature else guesses,
        labels if isinstance(labels, pd.Series) else None,
    )


def _first_problem(text: str, target: Path) -> str | None:
    try:
        study = parse_study(tomllib.loads(text), target.stem, target.resolve().parent, Methods())
    except InputError as error:
        return str(error)
    check = try_reading(study)
    return None if isinstance(check, DataCheck) else check[0].message.splitlines()[-1]
