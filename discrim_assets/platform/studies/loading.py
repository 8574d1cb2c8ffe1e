"""From a TOML file to a checked `Study`, with errors that name the key and the fix."""

import re
import tomllib
import unicodedata
import zoneinfo
from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar, get_args

from cronsim import CronSim, CronSimError
from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.privacy.own_words import gives_a_name_away
from discrim_assets.platform.reading import ReadOptions, check_filter
from discrim_assets.platform.reading.filters import check_formulas
from discrim_assets.platform.reading.private_columns import with_relatives, without_names
from discrim_assets.platform.studies.method import Method, Methods
from discrim_assets.platform.studies.settings import Options, Origin, Schedule, StudyFile
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import WHOLE_SAMPLE, Subsample

Model = TypeVar("Model", bound=BaseModel)

MAX_SUBSAMPLES = 500

# Names become folders and Dagster partition keys.
_NAME = re.compile(r"\w([\w ()+-]|\.(?!\.)){0,99}(?<![ .])")
_LONGEST_FILE_NAME = 255  # bytes


def check_name(name: str, what: str) -> None:
    if len(name.encode()) > _LONGEST_FILE_NAME:
        raise InputError(
            f'"{name}" is too long for a folder, so it cannot be the name of {what}. Shorten it.'
        )
    # Accents and vowel signs are part of a letter, though a regular expression does not count them as such.
    letters = name[:1] + "".join(char for char in name[1:] if not unicodedata.category(char).startswith("M"))
    if not _NAME.fullmatch(letters):
        raise InputError(
            f'"{name}" cannot be the name of {what}. '
            "Use up to 100 letters, digits, spaces, single dots, hyphens, underscores, round brackets and +."
        )


def load_study(file: Path, methods: Methods, name: str | None = None) -> Study:
    try:
        return parse_study(_read_toml(file), name or file.stem, file.resolve().parent, methods)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None


def parse_study(document: Mapping[str, Any], name: str, folder: Path, methods: Methods) -> Study:
    check_name(name, "a study")
    declared = validate(StudyFile, document)
    method = methods[declared.method]
    data = declared.data
    if data.layout not in method.layouts:
        raise InputError(
            f'[data] layout: {method.name} has no layout "{data.layout}". '
            + did_you_mean(data.layout, method.layouts)
        )
    _check_roles(declared, method)
    _check_reshaping(declared, method)
    check_formulas(declared.derive)
    if data.filter is not None:
        _check_filter(data.filter, "[data] filter")
    if declared.schedule:
        _check_schedule(declared.schedule)
    simulation = declared.simulation
    options = validate(method.options, declared.options, "options")
    _check_margins(options, method)
    study = Study(
        name=name,
        method=method.name,
        layout=data.layout,
        options=options,
        origin=_origin(declared, method),
        title=declared.title,
        folder=folder,
        paths=data.path,
        joins=declared.join,
        benchmark=declared.benchmark,
        filter=data.filter,
        url=data.url,
        sha256=data.sha256,
        credit=data.credit,
        licence=data.licence,
        read_options=_read_options(declared, method, options),
        columns=_columns(declared, method),
        recode=declared.recode,
        simulation=None if simulation is None else validate(method.simulation, simulation, "simulation"),
        schedule=declared.schedule,
        published=declared.published,
    )
    return replace(study, subsamples=_subsamples(declared, method, study))


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(
            f"The study file cannot be read: {error.strerror}. If a study's file has moved, run it by its "
            "new path; `discrim forget` removes one that is gone."
        ) from None
    try:
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except UnicodeDecodeError:
        raise InputError("The study file is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"This is not valid TOML: {error}. Text needs quotes, and a path with backslashes single quotes."
        ) from None


def validate(model: type[Model], values: Mapping[str, Any], *table: str) -> Model:
    try:
        return model.model_validate(values)
    except ValidationError as error:
        problems = dict.fromkeys(_explain(problem, model, table) for problem in error.errors())
        raise InputError("\n".join(problems)) from None


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in get_args(annotation):
        yield from _models_in(argument)


def _explain(problem: ErrorDetails, model: type[BaseModel], table: tuple[str, ...]) -> str:
    # Pydantic adds list positions and the branches of a union to the location.
    inner = [part for part in problem["loc"] if isinstance(part, str) and not re.search(r"\[.*\]$", part)]
    *tables, key = [*table, *inner] or [""]
    place = f"[{'.'.join(tables)}] {key}" if tables else key
    for part in inner[:-1]:
        if part in model.model_fields:
            model = next(_models_in(model.model_fields[part].annotation), model)
    if problem["type"] == "extra_forbidden":
        return f"{place} is not a known key. {did_you_mean(key, model.model_fields)}"
    if problem["type"] == "missing":
        hint = model.model_fields[key].description if key in model.model_fields else None
        return f"{place} is missing. {hint or ''}".strip()
    message = problem["msg"].removeprefix("Value error, ").rstrip(".")
    if isinstance(problem["input"], dict):
        return f"{place}: {message}."
    return f"{place} = {problem['input']!r}: {message}."


def _check_roles(declared: StudyFile, method: Method) -> None:
    layout = declared.data.layout
    roles = {role.name: role for role in method.layouts[layout].roles}
    if declared.columns and not roles:
        raise InputError(f'[columns]: the layout "{layout}" has fixed columns. Remove the table.')
    for name, column in declared.columns.items():
        if name not in roles:
            raise InputError(
                f'[columns] {name} is not a role of layout "{layout}". {did_you_mean(name, roles)}'
            )
        if not isinstance(column, str):
            roles[name].check_column_count(len(column))
            if not column and not roles[name].many:
                raise InputError(f"[columns] {name} is empty. Name a column, or remove the line.")
    for name in declared.recode:
        if name not in roles:
            raise InputError(
                f'[recode.{name}] is not a role of layout "{layout}". {did_you_mean(name, roles)}'
            )


def _check_reshaping(declared: StudyFile, method: Method) -> None:
    """Derived columns, tallies and given names describe one table of the user's own design."""
    data = declared.data
    roles = method.layouts[data.layout].roles
    given = {
        "[derive]": declared.derive,
        "[join]": declared.join,
        "[data] count": data.count,
        "[data] record": data.record,
        "[data] file_column": data.file_column,
        "[data] column_names": data.column_names,
    }
    for key, value in given.items():
        if value and not roles:
            raise InputError(f'{key}: the layout "{data.layout}" has fixed columns. Remove it.')
    if data.count and data.record:
        raise InputError(
            "[data] count makes a row several records, and record makes several rows one. Keep one."
        )
    if declared.benchmark and not method.takes_benchmark:
        raise InputError(f"[benchmark]: {method.name} has no use for one. Remove the table.")
    if declared.simulation is not None and (declared.join or declared.benchmark):
        raise InputError("[simulation] makes the data up. Remove it, or [join] and [benchmark].")
    counted = [role.name for role in roles if role.kind == "count" and role.required]
    if data.count and counted:
        raise InputError(
            f'[data] count: the layout "{data.layout}" already holds counts. Remove the key, and name '
            f"the column in [columns] {counted[0]}."
        )


def _columns(declared: StudyFile, method: Method) -> dict[str, str | tuple[str, ...]]:
    """A list of one column is that column, for a role that has one value."""
    single = {role.name for role in method.layouts[declared.data.layout].roles if not role.many}
    return {
        role: given[0] if role in single and isinstance(given, tuple) and len(given) == 1 else given
        for role, given in declared.columns.items()
    }


def _read_options(declared: StudyFile, method: Method, options: Options) -> ReadOptions:
    expected = options.local_timezone()
    timezone = declared.data.timezone or expected
    # "UTC" says that times marked so are to be taken as written.
    if expected and timezone not in (expected, "UTC"):
        raise InputError(f'[data] timezone is "{timezone}", but [options] gives "{expected}". Use one zone.')
    added = {
        "derive": declared.derive,
        "timezone": timezone,
        "private": _private_columns(declared, method, options),
        "smallest_cell": options.smallest_cell,
    }
    return declared.data.read_options.model_copy(update=added)


def _private_columns(declared: StudyFile, method: Method, options: Options) -> tuple[str, ...]:
    """Those that may name people. A unit may be a person until the study says that it is not."""
    if options.show_names:
        return ()
    layout = method.layouts[declared.data.layout]
    named = {}
    for role in (role for role in layout.roles if role.naming):
        given = declared.columns.get(role.name, role.name if role.required else ())
        named[role] = [given] if isinstance(given, str) else list(given)
    are_institutions = options.units_are == "institutions"
    public = [role for role in named if are_institutions and role.naming and role.naming.unit_noun]
    institutions = {column for role in public for column in named.pop(role)}
    columns = list(layout.people)
    for role, own in named.items():
        is_crossed = len(own) > 1 and not role.many  # as an officer is known by a department and a badge
        columns += [column for column in own if not (is_crossed and column in institutions)]
    return with_relatives(columns, declared.derive)


def _origin(declared: StudyFile, method: Method) -> Origin:
    data = declared.data
    if declared.simulation is None:
        if not data.path:
            raise InputError('[data] path is missing. Name the data file: path = "records.csv".')
        if data.sha256 and not data.url:
            raise InputError("[data] sha256 checks a download. Add url, or remove it.")
        return data.origin or "observed"
    if data.path or data.url or data.origin == "observed":
        raise InputError("[simulation] makes the data up. Remove it, or path, url and origin from [data].")
    if data.layout not in method.simulated_layouts:
        raise InputError(f"[simulation] writes only these layouts: {', '.join(method.simulated_layouts)}.")
    return "simulated"


def _check_margins(options: Options, method: Method) -> None:
    estimands = method.assets.estimands
    signed = [name for name, one in estimands.items() if one.limits[0] < 0]
    for name in options.margin:
        if name not in signed:
            raise InputError(
                f'[options] margin: "{name}" is not a gap or an effect. {did_you_mean(name, signed)}'
            )
        if estimands[name].scale == "points" and options.margin[name] >= 1:
            raise InputError(f"[options] margin: {name} is a fraction, so 2 points is 0.02.")


def _check_filter(text: str, place: str) -> None:
    try:
        check_filter(text)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def _check_schedule(schedule: Schedule) -> None:
    try:
        zone = zoneinfo.ZoneInfo(schedule.timezone)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        hint = did_you_mean(schedule.timezone, sorted(zoneinfo.available_timezones()))
        raise InputError(f'[schedule] timezone = "{schedule.timezone}" is unknown. {hint}') from None
    try:
        if len(schedule.cron.split()) != 5:
            raise CronSimError("Wrong number of fields")
        next(CronSim(schedule.cron, datetime.now(zone)))
    except (CronSimError, StopIteration) as error:
        raise InputError(
            f'[schedule] cron = "{schedule.cron}": {str(error) or "Never due"}. '
            'For 06:00 daily, write "0 6 * * *".'
        ) from None


def _subsamples(declared: StudyFile, method: Method, study: Study) -> dict[str, Subsample]:
    subsamples = {subsample.name: subsample for subsample in method.subsamples(study)}
    if (count := len(subsamples) + len(declared.subsamples)) > MAX_SUBSAMPLES:
        raise InputError(
            f"[subsamples]: the study has {count:,}, and the limit is {MAX_SUBSAMPLES}. Split it in two."
        )
    for position, (name, condition) in enumerate(declared.subsamples.items(), 1):
        if name.casefold() in {taken.casefold() for taken in (WHOLE_SAMPLE, *subsamples)}:
            raise InputError(f'[subsamples] {name}: the name "{name}" is already in use. Choose another.')
        _check_filter(condition, f"[subsamples] {name}")
        description = f"Rows where {without_names(condition, study.read_options)}"
        shown_as = f"subsample_{position}" if gives_a_name_away(name, condition, study.read_options) else ""
        subsamples[name] = Subsample(name, description, filter=condition, shown_as=shown_as)
    for name in subsamples:
        check_name(name, "a subsample")
    return subsamples
