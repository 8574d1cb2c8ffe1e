"""Columns that the study leaves out although they seem to change the meaning of those it uses."""

import json
import re
from collections.abc import Iterable, Iterator

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.reading import Role
from discrim_assets.platform.reading.categories import FLAG_WORDS
from discrim_assets.platform.reading.columns import MISSING_VALUES
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.labels import label_key
from discrim_assets.platform.reading.text_sql import is_among
from discrim_assets.platform.review.subject import Subject, mentions, words_of
from discrim_assets.platform.runtime.database import identifier, literal

_TALLY = re.compile(
    r"n|cnt|freq|frequency|tally|fweight|total|(?:(?:record|row|stop|case) )?counts?"
    r"|(?:n|num|number|count|total)(?: of)? (?:rows|records|obs|stops|people|persons|applications|loans)"
)
_ETHNICITY_STEMS = ("ethnic", "hisp", "latin")
_HISPANIC = re.compile(
    r"h|his|hisp|(?!.*\b(?:non|not|no)[- ]?(?:of )?(?:hisp|latin)).*(?:hispanic|latin[oax]).*"
)
_RACES = {"white", "black", "w", "b", "caucasian", "african american", "black or african american"}
_MOST_CANDIDATES = 20
_DISMISS = "If it does not belong in the study, list it in [data] unused."


def is_named_like_a_tally(name: str) -> bool:
    return bool(_TALLY.fullmatch(" ".join(words_of(name))))


def are_totals(roles: Iterable[Role]) -> bool:
    """Whether a layout's rows are counts or rates already, and so cannot be tallied."""
    return any(role.kind == "count" or (role.kind == "number" and role.required) for role in roles)


def is_named_like_an_ethnicity(name: str) -> bool:
    return mentions(name, _ETHNICITY_STEMS)


def hispanic_values(name: str, values: Iterable[str]) -> list[str]:
    """The values of an ethnicity column that mean Hispanic."""
    is_yes_no = mentions(name, ("hisp", "latin"))
    return sorted(
        value
        for value in values
        if _HISPANIC.fullmatch(label_key(value)) or (is_yes_no and FLAG_WORDS.get(label_key(value)))
    )


def are_races_without_hispanic(labels: Iterable[str]) -> bool:
    keys = set(map(label_key, labels))
    return bool(keys & _RACES) and not any(key == "h" or re.search("hisp|latin", key) for key in keys)


def overlooked_columns(subject: Subject, spoken_for: Iterable[str]) -> Iterator[str]:
    """`spoken_for` names the columns that the study uses outside its roles, or dismisses."""
    used = {name for column in subject.typing.columns for name in subject.inputs_of(column)}
    used |= {*subject.formulas, *subject.behind(spoken_for)}
    unused = [name for name in subject.typing.source.columns if name not in used]
    yield from _tallies(subject, unused)
    yield from _ethnicities(subject, unused)
    yield from _second_answers(subject, unused)


def _tallies(subject: Subject, unused: list[str]) -> Iterator[str]:
    if subject.is_tallied or are_totals(column.role for column in subject.typing.columns):
        return
    for name in list(filter(is_named_like_a_tally, unused))[:_MOST_CANDIDATES]:
        number = f"try_cast(replace({subject.text(name)}, ',', '') as double)"
        is_count = f"{number} between 0 and 1e15 and {number} % 1 = 0"
        query = (
            f"select count(*), count_if({is_count}), sum({number}) filter ({is_count}), "
            f"count(distinct {number}), max({number}) from written"
        )
        rows, counts, total, distinct, largest = subject.rows(query)[0]
        numbers_the_rows = distinct == rows == largest
        if (counts or 0) > rows / 2 and total > counts and not numbers_the_rows:
            yield (
                f'Column "{name}" is not used, but looks like a tally: it adds up to {total:,.0f} over '
                f"{rows:,} rows, and each row now counts once. If a row stands for that many, set "
                f'[data] count = "{name}". {_DISMISS}'
            )


def _commonest(subject: Subject, name: str) -> dict[str, int]:
    return dict(
        subject.rows(
            f"select {subject.text(name)}, count(*) from written group by 1 order by 2 desc, 1 limit 50"
        )
    )


def _ethnicities(subject: Subject, unused: list[str]) -> Iterator[str]:
    group = subject.column_of("group")
    candidates = list(filter(is_named_like_an_ethnicity, unused))[:_MOST_CANDIDATES]
    if group is None or not candidates:
        return
    labels = subject.rows('select distinct "group" from typed where "group" is not null limit 1000')
    if not are_races_without_hispanic(label for (label,) in labels):
        return
    if any(map(is_named_like_an_ethnicity, subject.inputs_of(group))):
        return
    for name in candidates:
        counts = _commonest(subject, name)
        if hispanic := hispanic_values(name, counts):
            rule = json.dumps(hispanic_rule(name, hispanic, group.sources[0]), ensure_ascii=False)
            yield (
                f'Column "{name}" is not used, but marks {sum(map(counts.__getitem__, hispanic)):,} rows as '
                "Hispanic. They now count under their race, which can hide a gap. To give them a group, "
                f'set [derive] who = {rule} and [columns] group = "who". {_DISMISS}'
            )
            return


def hispanic_rule(ethnicity: str, hispanic: Iterable[str], race: str) -> str:
    """A `[derive]` expression that gives Hispanic people of any race a group."""
    values = ", ".join(map(literal, hispanic))
    return f"case when {_bare(ethnicity)} in ({values}) then 'Hispanic' else {_bare(race)} end"


def _bare(name: str) -> str:
    """Quoted, unless it is plainly no word of SQL."""
    is_plain = name.isascii() and name.isidentifier() and mentions(name, ("race", *_ETHNICITY_STEMS))
    return name if is_plain else identifier(name)


def _second_answers(subject: Subject, unused: list[str]) -> Iterator[str]:
    """A yes/no column named like a role, which says yes in rows where the role says no."""
    yeses = [word for word, answer in FLAG_WORDS.items() if answer]
    for column in subject.columns:
        role = column.role
        if role.kind != "flag":
            continue
        noes = (
            f"select {SOURCE_ROW} from typed where not {identifier(column.output)} and {subject.seen(role)}"
        )
        found = {}
        for name in [name for name in unused if mentions(name, role.clues.kin)][:_MOST_CANDIDATES]:
            if not set(map(label_key, _commonest(subject, name))) <= FLAG_WORDS.keys() | MISSING_VALUES:
                continue
            says_yes = is_among(f"lower({subject.text(name)})", yeses)
            query = f"select count(*) from written where {says_yes} and {SOURCE_ROW} in ({noes})"
            if rows := subject.database.value(query):
                found[name] = rows
        if found:
            names = listed(f'"{name}" ({rows:,} rows)' for name, rows in found.items())
            yield (
                f"{role.name} is no in rows where an unused column says yes: {names}. If that should count "
                f"too, give [columns] {role.name} a list of columns; it is then yes if any is. {_DISMISS}"
            )
