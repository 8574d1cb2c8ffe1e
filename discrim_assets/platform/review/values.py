"""Which values became what, with counts."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import pyarrow as pa

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.reading.categories import FLAG_WORDS
from discrim_assets.platform.reading.columns import HIDDEN, MISSING_LABELS, MISSING_VALUES
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.labels import label_key, tidy
from discrim_assets.platform.reading.records import RoleColumn
from discrim_assets.platform.reading.text_sql import is_numeric
from discrim_assets.platform.review.model import ValuesRead
from discrim_assets.platform.review.subject import Subject
from discrim_assets.platform.runtime.database import identifier

_MOST_SPELLINGS = 60  # more than this may be names or free text, which a report must not hold
_MOST_LABELS = 12
_MOST_IN_A_LINE = 6
_LONGEST_VALUE = 60
_BLANK = "(blank)"
_RARE_VALUES = "(rare values)"
_RARE_LABELS = "(rare labels)"
_PLAIN_ANSWERS = FLAG_WORDS.keys() | MISSING_VALUES  # these say nothing of a person


class Translation(NamedTuple):
    """One combination of written values, and the typed value that it became."""

    written: tuple[str, ...]
    became: Any
    records: int


def translations(subject: Subject, column: RoleColumn) -> list[Translation] | None:
    """Commonest first, or None where values may not or cannot be listed."""
    inputs = subject.inputs_of(column)
    if not inputs or subject.is_identifying(column):
        return None
    if column.role.kind in ("count", "number", "date", "time"):
        return None
    spellings = ", ".join(f"written.{identifier(name)}" for name in inputs)
    texts = ", ".join(subject.text(name) for name in inputs)
    # Equal values are typed alike, so one row of each is looked up and the large tables are never joined.
    found = subject.rows(
        f"select [{texts}], min({SOURCE_ROW}), count(*) from written "
        f"group by {spellings} limit {_MOST_SPELLINGS + 1}"
    )
    if len(found) > _MOST_SPELLINGS:
        return None
    firsts = ", ".join(str(first) for _, first, _ in found)
    lookup = f"select {SOURCE_ROW}, {identifier(column.output)} from typed where {SOURCE_ROW} in ({firsts})"
    became = dict(subject.rows(lookup))
    records: Counter[tuple[tuple[str, ...], Any]] = Counter()
    for written, first, count in found:
        records[tuple(map(tidy, written)), became[first]] += count
    merged = [Translation(*key, count) for key, count in records.items()]
    return sorted(merged, key=lambda one: (-one.records, one.written))


def values_read(subject: Subject, column: RoleColumn, known: list[Translation] | None) -> list[ValuesRead]:
    """A line for each value of a role that has few, or else a summary."""
    if known is None or _is_amount(subject, column, known):
        lines = list(_summary(subject, column))
    else:
        lines = list(_listing(_shortened(_without_rare(subject, known), subject.inputs_of(column))))
    inputs = " + ".join(subject.inputs_of(column) or column.sources)
    return [ValuesRead(column.role.name, inputs, *line) for line in lines]


def _is_amount(subject: Subject, column: RoleColumn, known: Sequence[Translation]) -> bool:
    return is_numeric(subject.typed_types[column.output]) and not {one.became for one in known} <= {
        0,
        1,
        None,
    }


def _without_rare(subject: Subject, known: Sequence[Translation]) -> list[Translation]:
    """Spellings that few records hold are pooled, and so are the labels that few became."""
    totals: Counter[Any] = Counter()
    for one in known:
        totals[one.became] += one.records
    common = []
    rare: Counter[Any] = Counter()
    for one in known:
        is_plain = all(label_key(text) in _PLAIN_ANSWERS for text in one.written)
        if is_plain or not subject.is_rare(one.records):
            common.append(one)
        else:
            is_rare_label = isinstance(one.became, str) and subject.is_rare(totals[one.became])
            rare[_RARE_LABELS if is_rare_label else one.became] += one.records
    return [*common, *(Translation((_RARE_VALUES,), became, records) for became, records in rare.items())]


def _shortened(known: Sequence[Translation], inputs: Sequence[str]) -> Sequence[Translation]:
    """Among many columns that mostly hold one value, such as N, only the exceptions are spelled out."""
    usual = known[0].written[0]
    if len(inputs) < 2 or known[0].written != (usual,) * len(inputs):
        return known

    def exceptions(one: Translation) -> str:
        if one.written == (_RARE_VALUES,):
            return _RARE_VALUES
        pairs = zip(inputs, one.written, strict=True)
        unusual = [f"{name} = {text or _BLANK}" for name, text in pairs if text != usual]
        return ", ".join(unusual) or f"{usual or _BLANK} in all"

    return [one._replace(written=(exceptions(one),)) for one in known]


def _listing(known: Sequence[Translation]) -> Iterator[tuple[str, str, int]]:
    by_result = defaultdict(list)
    for one in known:
        by_result[one.became].append(one)
    lines = []
    untouched = []
    for became, merged in by_result.items():
        records = sum(one.records for one in merged)
        line = (_spellings(merged), _shown(became), records)
        is_untouched = [one.written for one in merged] == [(became,)]
        if is_untouched and len(by_result) > _MOST_LABELS:
            untouched.append(records)
        else:
            lines.append(line)
    if untouched:
        yield f"{len(untouched):,} different values", "labels, as written", sum(untouched)
    yield from sorted(lines, key=lambda line: (line[1] == "missing", -line[2], line[1]))


def _spellings(merged: Sequence[Translation]) -> str:
    if len(merged) == 1:
        return _written(merged[0])
    shown = [f"{_written(one)} ({one.records:,})" for one in merged[:_MOST_IN_A_LINE]]
    if rest := merged[_MOST_IN_A_LINE:]:
        shown.append(f"{len(rest)} more ({sum(one.records for one in rest):,})")
    return "; ".join(shown)


def _written(one: Translation) -> str:
    return " + ".join(text[:_LONGEST_VALUE] or _BLANK for text in one.written)


def _shown(value: Any) -> str:
    if value is None:
        return "missing"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
    return str(value)[:_LONGEST_VALUE]


def _summary(subject: Subject, column: RoleColumn) -> Iterator[tuple[str, str, int]]:
    value = identifier(column.output)
    kind = subject.typed_types[column.output]
    has_range = not subject.is_identifying(column) and (is_numeric(kind) or pa.types.is_temporal(kind))
    measures = (
        f"min({value}), max({value})" if has_range else f"count(distinct {value}), count_if({value} is null)"
    )
    query = (
        f"select {measures}, count(*) filter ({value} is not null), "
        f"count(*) filter ({value} is null) from typed"
    )
    first, second, present, missing = subject.rows(query)[0]
    if present and has_range and is_numeric(kind) and subject.options.smallest_cell > 1:
        yield "", _inner_range(subject, value, present), present
    elif present and has_range:
        what = "amounts" if is_numeric(kind) else "times" if pa.types.is_time(kind) else "dates"
        yield "", f"{what} from {_shown(first)} to {_shown(second)}", present
    elif present and pa.types.is_boolean(kind):
        answers = f"select {value}, count(*) from typed where {value} is not null group by 1"
        for answer, records in subject.rows(f"{answers} order by 2 desc, 1"):
            yield "not listed", _shown(answer), records
    elif present:
        yield f"{first:,} different value{'s' * (first > 1)}, not listed", "labels", present
    if missing:
        yield _missing_spellings(subject, column), "missing", missing


def _inner_range(subject: Subject, value: str, present: int) -> str:
    """The range that enough records reach at each end, since the smallest or largest is one person's."""
    enough = subject.options.smallest_cell
    if present < 2 * enough:
        return "amounts"
    ends = f"min({value}, {enough})[-1], max({value}, {enough})[-1], min({value}), max({value})"
    low, high, lowest, highest = subject.rows(f"select {ends} from typed")[0]
    extremes = "" if (low, high) == (lowest, highest) else ", and a few beyond"
    return f"amounts from {_shown(low)} to {_shown(high)}{extremes}"


def _missing_spellings(subject: Subject, column: RoleColumn) -> str:
    inputs = subject.inputs_of(column)
    is_as_written = len(inputs) == 1 and inputs[0] in column.sources  # a formula can blank any value
    if not is_as_written or subject.is_identifying(column):
        return "not listed"
    lacking = f"select {SOURCE_ROW} from typed where {identifier(column.output)} is null"
    found = subject.rows(
        f"select {subject.text(inputs[0], 'source')}, count(*) from source where {SOURCE_ROW} in ({lacking}) "
        f"group by 1 order by 2 desc, 1 limit {_MOST_IN_A_LINE + 1}"
    )
    shown = [_quotable(subject, text, rows) or _BLANK for text, rows in found[:_MOST_IN_A_LINE]]
    return "; ".join([*dict.fromkeys(shown), *["more"] * (len(found) > _MOST_IN_A_LINE)])


def _quotable(subject: Subject, text: str, records: int) -> str:
    is_hidden = subject.is_rare(records) and label_key(text) not in _PLAIN_ANSWERS
    return HIDDEN if is_hidden else text[:_LONGEST_VALUE]


def swept_into_no(subject: Subject, column: RoleColumn, targets: set[str]) -> Iterator[str]:
    """Warn when several different values became no only because a recode does not list them."""
    kind = subject.typed_types[column.output]
    if targets != {"yes"} or subject.is_identifying(column):
        return
    if not (is_numeric(kind) or pa.types.is_boolean(kind)):
        return
    noes = f"select {SOURCE_ROW} from typed where not {identifier(column.output)}::boolean"
    for name in column.sources:
        found = subject.rows(
            f"select {subject.text(name, 'source')}, count(*) from source "
            f"where {SOURCE_ROW} in ({noes}) group by 1 order by 2 desc, 1 limit 1000"
        )
        answers = [(text, rows) for text, rows in found if label_key(text) not in MISSING_LABELS]
        meanings = {FLAG_WORDS.get(label_key(text), label_key(text)) for text, _ in answers}
        if len(meanings) > 1:
            counted = (f'"{_quotable(subject, text, rows)}" ({rows:,} rows)' for text, rows in answers)
            yield (
                f'Column "{name}": [recode.{column.role.name}] turns several different values into no: '
                f"{listed(counted, _MOST_IN_A_LINE)}. If each means no, list them under no = [...]. If one "
                "is no answer at all, leave its rows out with [data] filter."
            )
