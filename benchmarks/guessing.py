"""`discrim init` on unknown files: the main roles that it finds, and the errors that it marks.

Every study file among the shared cases gives a file and its true roles. `guessing.toml` lists real files.
Standard formats are not consulted, and each file is tried under three sets of column names.
"""

import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

from benchmarks.harness import SHARED_DATA, Measurement
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.raw import files_under
from discrim_assets.platform.reading import ReadOptions, SourceTable, read_table
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.review.subject import words_of
from discrim_assets.platform.runtime.database import Database, identifier
from discrim_assets.platform.starting.planning import plan_study
from discrim_assets.platform.studies.loading import load_study
from discrim_assets.platform.studies.method import Methods

_MAIN = {
    *("group", "unit", "searched", "hit", "stops", "searches", "hits", "judge", "released", "misconduct"),
    *("denied", "approved", "price", "lender", "outcome", "case", "date", "events", "policy"),
}
_NAMINGS: dict[str, Callable[[str, int], str]] = {
    "as they are": lambda name, _: name,
    "in another style": lambda name, at: (
        "".join(map(str.capitalize, ["rec", *words_of(name)]))
        if at % 2
        else " ".join([*words_of(name), "fld"]).upper()
    ),
    "replaced by v1, v2 and so on": lambda _, at: f"v{at}",
}


@dataclass(frozen=True)
class Known:
    """A file, and the columns that could rightly fill each of its main roles."""

    name: str
    method: str
    source: SourceTable
    roles: Mapping[str, set[str]]


def real_files() -> Iterator[Known]:
    for name, truth in tomllib.loads(Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")).items():
        method = truth.pop("method")
        source = read_table([SHARED_DATA / name])
        roles = {role: {source.require_column(one, role) for one in own} for role, own in truth.items()}
        yield Known(name, method, source, roles)


def cases() -> Iterator[Known]:
    """One study for each case that can be read. A role that it derives has no one right column."""
    for folder in sorted((SHARED_DATA.parent / "cases").glob("*/*/")):
        for file in sorted(folder.glob("*.toml"))[:1]:
            try:
                study = load_study(file, Methods())
                paths = [path for written in study.paths for path in files_under(str(folder / written))]
                source = read_table(paths, study.read_options.model_copy(update={"count": None}))
            except InputError:
                continue
            roles = {}
            for role in Methods()[study.method].layouts[study.layout].roles:
                given = study.columns.get(role.name, role.name if role.required else ())
                own = {
                    source.find_column(name, role.name) or ""
                    for name in ([given] if isinstance(given, str) else given)
                }
                if role.name in _MAIN and own and "" not in own:
                    roles[role.name] = own
            yield Known(f"{folder.parent.name}/{folder.name}", study.method, source, roles)


def outcomes(known: Known, naming: Callable[[str, int], str]) -> dict[str, str]:
    """For each main role: "right", "not found", "wrong and marked" or "wrong and unmarked"."""
    names = {name: naming(name, at) for at, name in enumerate(known.source.columns, 1)}
    columns = ", ".join(f"{identifier(old)} as {identifier(new)}" for old, new in names.items())
    with Database(source=known.source.rows) as database:
        rows = database.bulk(f"select {columns}, {SOURCE_ROW} from source")
    codes = {names[name]: own for name, own in known.source.value_codes.items()}
    source = replace(
        known.source, rows=rows, renamed={}, absent_from={}, value_codes=codes, stored_as_numbers={}
    )
    method = Methods()[known.method]
    general = {name: replace(layout, signature=()) for name, layout in method.layouts.items()}
    plan = plan_study(replace(method, layouts=general), source, ReadOptions(), None)
    guesses = {guess.role.name: guess for guess in plan.guesses if guess.is_used}
    found = {}
    for role, truth in known.roles.items():
        guess = guesses.get(role) or (guesses.get("approved") if role == "denied" else None)
        if guess is None:
            found[role] = "not found"
        elif {names[name] for name in truth} & {
            *guess.columns,
            *re.findall(r'else "?(.*?)"? end', guess.rule),
        }:
            found[role] = "right"
        else:
            found[role] = f"wrong and {'unmarked' if guess.state == 'sure' else 'marked'}"
    return found


def run(quick: bool) -> Iterator[Measurement]:
    if not SHARED_DATA.is_dir():
        return
    for source, files in (("Real files", real_files()), ("Cases", cases())):
        known = list(islice(files, 2 if quick else None))
        for label, naming in _NAMINGS.items():
            tally = Counter(outcome for one in known for outcome in outcomes(one, naming).values())
            note = f"{len(known)} files, {tally.total()} roles: " + ", ".join(
                f"{count} {name}" for name, count in tally.most_common()
            )
            share = 100 * tally["right"] / tally.total()
            yield Measurement(f"{source}, with names {label}", share, "% of main roles right", note=note)
