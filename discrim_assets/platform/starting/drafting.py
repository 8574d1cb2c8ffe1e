"""The text of a first study file. CHECK marks a guess, and TODO what the user must supply."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import tomlkit
from pydantic_core import to_jsonable_python

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.starting.guessing import usual_reference
from discrim_assets.platform.starting.plan import Guess, Plan
from discrim_assets.platform.studies.method import Method

_WIDTH = 100


def toml_value(value: Any) -> str:
    return tomlkit.item(to_jsonable_python(value)).as_string()


class Comment(str):
    """A line of prose, wrapped when the file is written."""


def marks(lines: Sequence[str]) -> list[str]:
    """The comments that the user has to look at, those that block the study first."""
    marked = [line for line in lines if isinstance(line, Comment) and line.startswith(("TODO ", "CHECK "))]
    return sorted(marked, key=lambda mark: mark.startswith("CHECK "))


def as_text(lines: Sequence[str]) -> str:
    return "".join(f"{_wrapped(line) if isinstance(line, Comment) else line}\n" for line in lines)


def _wrapped(prose: str) -> str:
    printable = "".join(char if char.isprintable() else " " for char in prose)
    return textwrap.fill(
        printable, _WIDTH, initial_indent="# ", subsequent_indent="# ", break_long_words=False
    )


def draft(method: Method, data: Mapping[str, Any], plan: Plan) -> list[str]:
    """The lines of a study file that follows the plan. `data` holds the keys of `[data]`."""
    layouts = "; ".join(
        f"{name}: {layout.description.rstrip('.')}" for name, layout in method.layouts.items()
    )
    columns = [line for guess in plan.guesses for line in _role_lines(guess)]
    return [
        Comment(
            f"{method.title}. Every key is explained in docs/study_file.md and docs/methods/{method.name}.md."
        ),
        f"method = {toml_value(method.name)}",
        "",
        "[data]",
        Comment(f"The layouts are {layouts}."),
        *(f"{key} = {toml_value(value)}" for key, value in {"layout": plan.layout, **data}.items()),
        *(() if "count" in data else _tally_lines(plan.tallies)),
        *(() if {"count", "record"} & data.keys() else _record_lines(plan.record)),
        *_derive_lines(plan.guesses),
        *(["", "[columns]", *columns] if columns else []),
        *(line for guess in plan.guesses if guess.to_recode for line in _recode_lines(guess)),
        "",
        "# To merge or rename labels, or to say which values of a yes/no role mean yes:",
        "# [recode.group]",
        '# "New label" = ["old label", "another"]',
        "",
        "[options]",
        *_reference_lines(plan),
        *_unit_lines(plan),
        *_option_lines(method, plan),
        "",
        "# To refit on some of the rows:",
        "# [subsamples]",
        '# recent = "year >= 2020"',
    ]


def _tally_lines(tallies: Sequence[str]) -> Iterator[str]:
    if tallies:
        others = f" Other candidates: {listed(tallies[1:])}." if tallies[1:] else ""
        yield Comment(
            f"CHECK count: {tallies[0]} looks like a tally, so each row stands for that many records. "
            f"If a row is one record, remove this line.{others}"
        )
        yield f"count = {toml_value(tallies[0])}"


def _record_lines(record: str) -> Iterator[str]:
    if record:
        yield Comment(
            f"CHECK record: {record} repeats in rows that are otherwise alike, so they count as one record. "
            "If each row is a record, list the column under unused instead."
        )
        yield f"record = {toml_value(record)}"


def _derive_lines(guesses: Sequence[Guess]) -> list[str]:
    rules = [f"{guess.columns[0]} = {toml_value(guess.rule)}" for guess in guesses if guess.rule]
    return ["", "[derive]", *rules] if rules else []


def _role_lines(guess: Guess) -> Iterator[str]:
    role = guess.role
    if role.required and not guess.is_used:
        mark = "TODO "
    else:
        mark = "CHECK " if guess.state == "check" or guess.remark else ""
    optional = "" if role.required else " (optional)" if guess.is_used else " (optional, left out)"
    yield Comment(f"{mark}{role.name}{optional}: {role.description.rstrip('.')}. {guess.remark}")
    is_list = len(guess.columns) > 1 or (role.many and not guess.columns)
    value = toml_value(guess.columns if is_list else next(iter(guess.columns), ""))
    yield f"{'' if guess.is_used else '# '}{role.name} = {value}"


def _recode_lines(guess: Guess) -> Iterator[str]:
    yield ""
    yield Comment(
        f"TODO [recode.{guess.role.name}]: move each value of {guess.columns[0]} that means yes into the "
        "yes list. Leave out rows whose value is neither yes nor no with [data] filter."
    )
    yield f"# [recode.{guess.role.name}]"
    yield "# yes = []"
    yield f"# no = {toml_value(guess.to_recode)}"


def _reference_lines(plan: Plan) -> Iterator[str]:
    group = next((guess for guess in plan.guesses if guess.role.name == "group"), None)
    if group and not group.role.required and not group.is_used:
        return
    meaning = "CHECK reference_group: the group that the others are compared with"
    if plan.group_labels:
        yield Comment(f"{meaning}. The groups are {listed(plan.group_labels, 12)}.")
        yield f"reference_group = {toml_value(usual_reference(plan.group_labels) or plan.group_labels[0])}"
    else:
        yield Comment(f"{meaning}; by default the largest.")
        yield '# reference_group = ""'


def _unit_lines(plan: Plan) -> Iterator[str]:
    if plan.has_institutions:
        yield Comment('units_are: these are shown by name. If they are people, write "people".')
        yield 'units_are = "institutions"'
    elif plan.doubtful_units:
        yield Comment(
            f"CHECK units_are: does {plan.doubtful_units} hold places or institutions? If so, remove the # "
            "below to show their names. Until then they get neutral labels, as people do."
        )
        yield '# units_are = "institutions"'


def _option_lines(method: Method, plan: Plan) -> Iterator[str]:
    written = ["reference_group", *(["units_are"] if plan.has_institutions or plan.doubtful_units else [])]
    for name, field in method.options.model_fields.items():
        default = (
            None if field.is_required() else to_jsonable_python(field.get_default(call_default_factory=True))
        )
        if name in written or isinstance(default, dict):  # whole tables are in the method's page
            continue
        yield Comment(f"{'TODO ' if field.is_required() else ''}{name}: {field.description or ''}")
        if default is not None or field.is_required():
            yield f"# {name} = {'' if default is None else toml_value(default)}".rstrip()
