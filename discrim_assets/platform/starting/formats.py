"""Standard formats: templates in a method's `formats` folder, recognised by a file's header."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from discrim_assets.platform.reading.labels import as_words
from discrim_assets.platform.runtime.database import identifier
from discrim_assets.platform.runtime.programs import PACKAGE
from discrim_assets.platform.starting.drafting import Comment, toml_value
from discrim_assets.platform.studies.loading import validate
from discrim_assets.platform.studies.settings import Labels, Settings

_FORMAT_TABLE = re.compile(r"^\[format\]", re.MULTILINE)
_DERIVE = "\n[derive]\n"
_KEY = re.compile(r"""("[^"]+"|[\w-]+) *=""")


class FormatColumn(Settings):
    """A column of a format. `values` are typical ones, from which the tests make up a file."""

    values: Labels
    also: Labels = ()  # other spellings of its name
    optional: bool = False
    absent: str | None = None  # the formula that stands in for an optional column that the file lacks


class FormatTable(Settings):
    """A template's `[format]` table, which stands last and is left out of the study file."""

    name: str
    columns: dict[str, FormatColumn]
    extends: str | None = None  # a template beside this one, whose missing columns this one's [derive] makes
    header: Labels = ()  # every column in order, for a format that also comes without its header


@dataclass(frozen=True)
class Format:
    """`study` is the text of a study file that lacks only its `path`."""

    method: str
    layout: str
    name: str
    columns: Mapping[str, FormatColumn]
    study: str
    header: tuple[str, ...] = ()
    lacks: tuple[str, ...] = ()  # columns that mark a file as in the format that this one extends

    def locate(self, header: Sequence[str]) -> dict[str, str] | None:
        """The file's own name for each column that it has, or None if it lacks one that is needed."""
        by_letters = {_letters(name): name for name in reversed(header)}
        if any(_letters(name) in by_letters for name in self.lacks):
            return None
        found = {}
        for name, column in self.columns.items():
            spellings = [_letters(spelling) for spelling in (name, *column.also)]
            if present := [by_letters[spelling] for spelling in spellings if spelling in by_letters]:
                found[name] = name if name in header else present[0]
            elif not column.optional:
                return None
        return found


def _letters(name: str) -> str:
    return re.sub(r"[\W_]+", "", name.casefold())


def load_format(file: Path) -> Format:
    """Read a template."""
    text = file.read_text(encoding="utf-8")
    document = tomllib.loads(text)
    table = validate(FormatTable, document["format"], "format")
    study = _FORMAT_TABLE.split(text)[0].rstrip()
    if table.extends:
        base = load_format(file.with_stem(table.extends))
        made = tuple(document["derive"])
        heading, _, formulas = study.partition(_DERIVE)
        inherited = base.study[base.study.index("\nmethod =") + 1 :]
        study = heading + inherited.replace(_DERIVE, f"{_DERIVE}{formulas}\n\n", 1)
        columns = {name: column for name, column in base.columns.items() if name not in made} | table.columns
        return Format(base.method, base.layout, table.name, columns, study, table.header, made)
    return Format(
        document["method"], document["data"]["layout"], table.name, table.columns, study, table.header
    )


def format_files() -> list[Path]:
    """The templates of every method."""
    return sorted(PACKAGE.glob("*/formats/*.toml"))


def recognise(header: Sequence[str]) -> list[Format]:
    """The formats that a header is in, the one that explains most columns first."""
    matches = [(one, one.locate(header)) for one in map(load_format, format_files())]
    return [one for one, found in sorted(matches, key=lambda match: -len(match[1] or ())) if found]


def headers_of_width(method: str, width: int) -> list[tuple[str, ...]]:
    """The column names that a file without a header may have."""
    return [
        one.header
        for one in map(load_format, format_files())
        if (one.method, len(one.header)) == (method, width)
    ]


def fill_in(template: Format, header: Sequence[str], data: Mapping[str, Any]) -> list[str]:
    """The study file's lines for one file. `data` adds keys to `[data]`, or replaces them."""
    found = template.locate(header) or {}
    lacked = {name: column.absent for name, column in template.columns.items() if name not in found}
    absent = [name for name, stand_in in lacked.items() if stand_in is None]
    # A column spelled another way is derived under the template's name, so no other line has to change.
    respelled = {name: identifier(own) for name, own in found.items() if as_words(own) != as_words(name)}
    respelled |= {name: stand_in for name, stand_in in lacked.items() if stand_in is not None}
    additions = {
        "[data]": [f"{key} = {toml_value(value)}" for key, value in data.items()],
        "[derive]": [f"{toml_value(name)} = {toml_value(own)}" for name, own in respelled.items()],
    }
    lines: list[str] = []
    table = ""
    for entry in _entries(template.study):
        key = match[1].strip('"') if (match := _KEY.match(entry)) else None
        if table == "[data]" and key in data:
            continue
        if key and (lacking := [name for name in absent if _names(entry.partition("=")[2], name)]):
            lines.append(Comment(f"Left out, because the file has no {lacking[0]}:"))
            lines += [f"# {line}" for line in entry.splitlines()]
            absent += [key] if table == "[derive]" else []
            continue
        lines.append(entry)
        if entry.startswith("["):
            table = entry.partition("#")[0].strip()
            lines += additions.pop(table, [])
    if additions.get("[derive]"):
        lines += ["", "[derive]", *additions["[derive]"]]
    return lines


def _names(value: str, column: str) -> bool:
    return bool(re.search(rf"(?<![\w'-]){re.escape(column)}(?![\w'-])", value))


def _entries(text: str) -> Iterator[str]:
    """Lines, except that a value is whole however many it spans, and so is a marked comment."""
    pending: list[str] = []
    lines = text.splitlines()
    for line, following in zip(lines, [*lines[1:], ""], strict=True):
        pending.append(line)
        if pending[0].startswith(("# CHECK ", "# TODO ")):
            if following.startswith("#") and not _KEY.match(following[1:].strip()):
                continue
            yield Comment(" ".join(part[1:].strip() for part in pending))
        elif _is_whole("\n".join(pending)):
            yield "\n".join(pending)
        else:
            continue
        pending = []


def _is_whole(entry: str) -> bool:
    try:
        tomllib.loads(entry)
    except tomllib.TOMLDecodeError:
        return False
    return True
