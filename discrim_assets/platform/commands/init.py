"""`discrim init`."""

import glob
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from discrim_assets.platform.commands.check import try_reading
from discrim_assets.platform.commands.output import paragraph, say
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.raw import files_under
from discrim_assets.platform.reading import ReadOptions, SourceTable, read_table
from discrim_assets.platform.reading.reuse import reading_once
from discrim_assets.platform.review.rows import missing_header
from discrim_assets.platform.starting.drafting import Comment, as_text, draft, marks
from discrim_assets.platform.starting.formats import fill_in, headers_of_width, recognise
from discrim_assets.platform.starting.plan import Plan
from discrim_assets.platform.starting.planning import plan_study
from discrim_assets.platform.starting.sampling import sampled
from discrim_assets.platform.studies.loading import parse_study, validate
from discrim_assets.platform.studies.method import Method, Methods
from discrim_assets.platform.studies.settings import DataTable


def init_study(method_name: str, file: Path, output: Path | None, settings: Sequence[str]) -> None:
    """Write a first study file for `file`, try it, and say what the user has to look at."""
    method = Methods()[method_name]
    file = file.expanduser()
    name = re.sub(r"[^\w-]+", "_", file.resolve().name.split(".")[0])[:80].strip("_-") or "study"
    target = (output or Path(name)).with_suffix(".toml")
    paths = files_under(glob.escape(str(file)) if file.exists() else str(file))
    if not paths:
        raise InputError(f"There is no file at {file}.")
    if os.path.lexists(target):
        raise InputError(f"{target} already exists. Delete it, or choose another name with --output.")
    data = {"path": _as_written(file, target)} | dict(map(_setting, settings))
    with reading_once():
        lines, basis, is_sampled = _first_draft(method, file, paths, data)
        target.parent.mkdir(parents=True, exist_ok=True)
        is_complete = not any(mark.startswith("TODO") for mark in marks(lines))
        check = _try(as_text(lines), target) if is_complete and not is_sampled else None
    if isinstance(check, str):
        lines = [Comment(f"TODO {check}"), "", *lines]
    with target.open("x", encoding="utf-8") as written:
        written.write(as_text(lines))
    say(f"Wrote {target}, {basis}")
    _summarise(lines, check.warnings if isinstance(check, DataCheck) else ())
    if is_sampled:
        say("\nThe data are large, so only a sample was read, and they have not been checked.")
    say(f"\nThen: discrim check {target}, and discrim run {target}")


def _as_written(file: Path, target: Path) -> str:
    """Relative when the data lie near the study file, so that the two can move together."""
    absolute = Path(os.path.normpath(file.absolute()))
    folder = target.resolve().parent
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


def _first_draft(
    method: Method, file: Path, paths: Sequence[Path], data: Mapping[str, Any]
) -> tuple[list[str], str, bool]:
    """The study file's lines, words for what they rest on, and whether that is only a sample."""
    table = validate(DataTable, {"layout": ""} | dict(data), "data")
    if table.layout and table.layout not in method.layouts:
        hint = did_you_mean(table.layout, method.layouts)
        raise InputError(f'{method.name} has no layout "{table.layout}". {hint}')
    fixed = [name for name, layout in method.layouts.items() if not layout.roles and not layout.signature]
    is_archive = file.name.lower().endswith((".tar", ".tar.gz", ".tgz"))
    may_be_fixed = bool(fixed) and not table.layout
    if table.layout in fixed or (may_be_fixed and (is_archive or (file.is_dir() and not _are_alike(paths)))):
        plan = Plan(table.layout or fixed[0])
        return draft(method, data, plan), f"with the layout {plan.layout}.", False
    source, is_sampled = _read(paths, table.read_options)
    for header in headers_of_width(method.name, len(source.columns)):
        if not table.column_names and not recognise(source.columns) and missing_header(source):
            return _first_draft(method, file, paths, {**data, "column_names": list(header)})
    return *_draft_for(method, source, table, data), is_sampled


def _are_alike(paths: Sequence[Path]) -> bool:
    """Whether a folder's files are pieces of one table, and not the several tables of a paper's layout."""
    try:
        source, _ = _read(list(dict.fromkeys([paths[0], paths[-1]])), ReadOptions())
    except InputError:
        return False
    return bool(recognise(source.columns)) or (len(source.columns) > 1 and not source.absent_from)


def _draft_for(
    method: Method, source: SourceTable, table: DataTable, data: Mapping[str, Any]
) -> tuple[list[str], str]:
    formats = recognise(source.columns)
    for template in formats:
        if template.method == method.name and table.layout in ("", template.layout):
            return fill_in(template, source.columns, data), f"for the standard format: {template.name}."
    plan = plan_study(method, source, table.read_options, table.layout)
    notices = [
        f"CHECK method: this file is in a standard format ({one.name}), for which "
        f"`discrim init {one.method}` writes a complete study file."
        for one in formats
        if one.method != method.name
    ]
    if not table.column_names and (doubt := missing_header(source)):
        notices.append(
            f"TODO {doubt} To have the roles guessed, run init again with --data 'column_names=[...]'."
        )
    return [*map(Comment, notices), *draft(method, data, plan)], f"with the layout {plan.layout}."


def _read(paths: Sequence[Path], options: ReadOptions) -> tuple[SourceTable, bool]:
    """The table, and whether it is only a sample."""
    try:
        samples = sampled(paths, options)
        source = read_table(samples or paths, options)
    except InputError as error:
        hint = " To give a key of [data] now, add --data KEY=VALUE." if "[data]" in str(error) else ""
        raise InputError(f"{error}{hint}") from None
    if not len(source.rows):
        raise InputError(f"{source.name} has column names but no rows. Export it again.")
    return source, samples is not None


def _try(text: str, target: Path) -> DataCheck | str:
    """The draft's data check, or the first problem that stops it."""
    try:
        study = parse_study(tomllib.loads(text), target.stem, target.resolve().parent, Methods())
    except InputError as error:
        return str(error)
    check = try_reading(study)
    return check if isinstance(check, DataCheck) else check[0].message.splitlines()[-1]


def _summarise(lines: Sequence[str], warnings: Sequence[str]) -> None:
    for role, given in tomllib.loads(as_text(lines)).get("columns", {}).items():
        say(paragraph(f"{role} = {given if isinstance(given, str) else ', '.join(given)}"))
    say("\nOpen it and look at the marked lines:" if marks(lines) else "\nNothing in it is a guess.")
    for mark in marks(lines):
        say(paragraph(mark, "  - "))
    if warnings:
        say("\nRead that way, the data raise these warnings:")
    for warning in warnings:
        say(paragraph(warning, "  - "))
