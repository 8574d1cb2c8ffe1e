"""Columns that the study leaves out although they seem to change the meaning of those it uses."""

import json
import re
from collections.abc import Iterable, Iterator

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.reading import Role
from discrim_assets.platform.reading.categories import FLAG_WORDS
from discrim_assets.platform.reading.columns import MISSING_VALUES
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.labels import fold, label_key
from discrim_assets.platform.reading.text_sql import is_among
from discrim_assets.platform.review.model import Stop
from discrim_assets.platform.review.subject import MOST_COLUMNS, Subject, mentions, words_of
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
_TELLING_SHARE = 0.02  # of the rows, or of the yeses, that an unused column would change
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


def overlooked_columns(subject: Subject, roles: Iterable[Role], spoken_for: Iterable[str]) -> Iterator[str]:
    """`spoken_for` names the columns that the study uses outside its roles, or dismisses."""
    used = {name for column in subject.typing.columns for name in subject.inputs_of(column)}
    used |= {*subject.formulas, *subject.behind(spoken_for)}
    unused = [name for name in subject.typing.source.columns if name not in used]
    yield from _tallies(subject, unused)
    yield from _ethnicities(subject, unused)
    yield from _second_answers(subject, unused)
    for role in roles:
        if role.clues.lies_within_groups and subject.column_of(role.name) is None:
            yield from _within_groups(subject, role, unused)


def _within_groups(subject: Subject, role: Role, unused: list[str]) -> Iterator[str]:
    """A column with the role's own name, each of whose values has many rows, all of one group."""
    if subject.column_of("group") is None:
        return
    for name in [name for name in unused if fold(name) in map(fold, (role.name, *role.aliases))]:
        joined = f"written join typed using ({SOURCE_ROW})"
        named = f'select {subject.text(name)} as value, typed."group" from {joined}'
        values, pairs, groups, rows = subject.rows(
            'select count(distinct value), count(distinct (value, "group")), count(distinct "group"), '
            f"""count(*) from ({named}) where value <> '' and "group" is not null"""
        )[0]
        if groups <= values == pairs <= rows / 2:
            yield Stop(
                f'Column "{name}" is not used, but names the {role.name} of each row. A gap could come from '
                f'those {values:,} individuals alone. Set [columns] {role.name} = "{name}". {_DISMISS}'
            )


def _is_cross_table(subject: Subject, tally: str, rows: int) -> bool:
    """Whether the other columns are labels whose combinations occur once each, as a tally's do."""
    others = [
        identifier(name) for name in subject.typing.source.rows.columns if name not in (tally, SOURCE_ROW)
    ]
    each = ", ".join(f"count(distinct {name})" for name in others[:MOST_COLUMNS])
    combinations, *values = subject.rows(
        f"select count(distinct hash({', '.join(others)})), {each} from written"
    )[0]
    return bool(combinations >= 0.9 * rows and max(values) <= rows / 2)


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
            text = (
                f'Column "{name}" is not used, but looks like a tally: it adds up to {total:,.0f} over '
                f"{rows:,} rows, and each row now counts once. If a row stands for that many, set "
                f'[data] count = "{name}". {_DISMISS}'
            )
            yield Stop(text) if _is_cross_table(subject, name, rows) else text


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
            marked = sum(counts[value] for value in hispanic)
            text = (
                f'Column "{name}" is not used, but marks {marked:,} rows as '
                "Hispanic. They now count under their race, which can hide a gap. To give them a group, "
                f'set [derive] who = {rule} and [columns] group = "who". {_DISMISS}'
            )
            is_telling = marked >= _TELLING_SHARE * sum(counts.values()) and not subject.is_rare(marked)
            yield Stop(text) if is_telling else text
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
            text = (
                f"{role.name} is no in rows where an unused column says yes: {names}. If that should count "
                f"too, give [columns] {role.name} a list of columns; it is then yes if any is. {_DISMISS}"
            )
            counted = subject.database.value(f"select count(*) from typed where {identifier(column.output)}")
            most = max(rows * mentions(name, role.clues.sure_kin) for name, rows in found.items())
            is_telling = most >= _TELLING_SHARE * counted and not subject.is_rare(most)
            yield Stop(text) if most and is_telling else text
