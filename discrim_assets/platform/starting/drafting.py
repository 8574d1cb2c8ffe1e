"""The text of a first study file. CHECK marks a guess, and TODO what the user must supply."""

import json
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd
from pydantic_core import to_jsonable_python

from discrim_assets.platform.phrases import listed
from discrim_assets.platform.starting.guessing import Guess, usual_reference
from discrim_assets.platform.studies.method import Method

_WIDTH = 100


def toml_value(value: Any) -> str:
    return json.dumps(to_jsonable_python(value), ensure_ascii=False).replace("\x7f", "\\u007f")


class Comment(str):
    """A line of prose, wrapped when the file is written."""


def marks(lines: Sequence[str]) -> list[str]:
    return [line for line in lines if isinstance(line, Comment) and line.startswith(("TODO ", "CHECK "))]


def as_text(lines: Sequence[str]) -> str:
    def wrapped(prose: str) -> str:
        printable = "".join(char if char.isprintable() else " " for char in prose)
        return textwrap.fill(
            printable, _WIDTH, initial_indent="# ", subsequent_indent="# ", break_long_words=False
        )

    return "".join(f"{wrapped(line) if isinstance(line, Comment) else line}\n" for line in lines)


def _role_lines(guess: Guess) -> Iterator[str]:
    role = guess.role
    is_doubtful = guess.state == "check" or (guess.state == "open" and bool(guess.remark))
    mark = "TODO " if guess.state == "open" and role.required else "CHECK " if is_doubtful else ""
    optional = "" if role.required else " (optional)"
    yield Comment(f"{mark}{role.name}{optional}: {role.description.rstrip('.')}. {guess.remark}")
    is_list = role.many and len(guess.columns) != 1
    value = toml_value(guess.columns if is_list else next(iter(guess.columns), ""))
    yield f"{'# ' if guess.state == 'open' else ''}{role.name} = {value}"


def _reference_lines(groups: pd.Series | None) -> Iterator[str]:
    if groups is None or groups.empty:
        yield Comment(
            "CHECK reference_group: the group that the others are compared with; by default the largest."
        )
        yield '# reference_group = ""'
        return
    sizes = groups.value_counts()
    present = listed((f"{label} ({count:,})" for label, count in sizes.items()), 12)
    yield Comment(f"CHECK reference_group: the group that the others are compared with. Rows: {present}.")
    yield f"reference_group = {toml_value(usual_reference(groups) or str(sizes.index[0]))}"


def _option_lines(method: Method) -> Iterator[str]:
    for name, field in method.options.model_fields.items():
        default = (
            None if field.is_required() else to_jsonable_python(field.get_default(call_default_factory=True))
        )
        if name == "reference_group" or isinstance(default, dict):  # whole tables are in the method's page
            continue
        yield Comment(f"{'TODO ' if field.is_required() else ''}{name}: {field.description or ''}")
        if default is not None or field.is_required():
            yield f"# {name} = {'' if default is None else toml_value(default)}".rstrip()


def draft(
    method: Method, data: Mapping[str, Any], guesses: Sequence[Guess], groups: pd.Series | None
) -> list[str]:
    layouts = "; ".join(
        f"{name}: {layout.description.rstrip('.')}" for name, layout in method.layouts.items()
    )
    is_ungrouped = any(
        guess.role.name == "group" and not guess.role.required and guess.state == "open" for guess in guesses
    )
    columns = [line for guess in guesses for line in _role_lines(guess)]
    return [
        Comment(
            f"{method.title}. Every key is explained in docs/study_file.md and docs/methods/{method.name}.md."
        ),
        f"method = {toml_value(method.name)}",
        "",
        "[data]",
        Comment(f"The layouts are {layouts}."),
        *(f"{key} = {toml_value(value)}" for key, value in data.items()),
        *(["", "[columns]", *columns] if columns else []),
        "",
        "# To merge or rename labels, or to say which values of a yes/no role mean yes:",
        "# [recode.group]",
        '# "New label" = ["old label", "another"]',
        "",
        "[options]",
        *(() if is_ungrouped else _reference_lines(groups)),
        *_option_lines(method),
        "",
        "# To refit on some of the rows:",
        "# [subsamples]",
        '# recent = "year >= 2020"',
    ]
