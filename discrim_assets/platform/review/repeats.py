"""An identifier that repeats, as where a file has a row for each charge of a stop."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.review.model import Stop
from discrim_assets.platform.review.subject import Subject, is_named_like_an_id, mentions
from discrim_assets.platform.review.unused import are_totals
from discrim_assets.platform.runtime.database import identifier

_RECORDS = ("record", "stop", "case", "docket", "incident", "encounter", "search", "application", "report")
_MOST_CANDIDATES = 10
_FEWEST_REPEATS = 10
_MOST_ROWS_A_RECORD = 5  # on average; more is an officer or a place
_AGREEING = 0.95
_TELLING_SHARE = 0.1  # of the rows, as for exact copies


@dataclass(frozen=True)
class Repeats:
    """Of the identifiers that occur more than once, `agreeing` is the share whose rows are alike."""

    rows: int
    identifiers: int
    agreeing: float

    @property
    def extra_rows(self) -> int:
        return self.rows - self.identifiers

    @property
    def are_records(self) -> bool:
        is_common = self.extra_rows >= _FEWEST_REPEATS
        return (
            is_common and self.rows <= _MOST_ROWS_A_RECORD * self.identifiers and self.agreeing >= _AGREEING
        )


def is_named_like_a_record(column: str) -> bool:
    """As "Stop ID" is. A person or a borrower may well have several records."""
    return mentions(column, _RECORDS)


def repeated_records(subject: Subject, spoken_for: Iterable[str]) -> Iterator[str]:
    """An unused identifier whose rows agree on the group, and on the date and time if there are any."""
    roles = [column.role for column in subject.typing.columns]
    is_settled = subject.is_tallied or subject.options.record or subject.options.copies == "keep"
    if is_settled or are_totals(roles) or not subject.column_of("group"):
        return
    used = {name for column in subject.typing.columns for name in subject.inputs_of(column)}
    used |= {*subject.formulas, *subject.behind(spoken_for)}
    candidates = [
        name for name in subject.typing.source.columns if is_named_like_an_id(name) and name not in used
    ]
    moments = [name for name, kind in subject.typed_types.items() if pa.types.is_temporal(kind)]
    for name in candidates[:_MOST_CANDIDATES]:
        repeats = _repeats(subject, name, ["group", *moments])
        if repeats.are_records:
            text = (
                f'Column "{name}" is not used, but {repeats.extra_rows:,} rows '
                f"({percent(repeats.extra_rows / repeats.rows)}) repeat an earlier row's value of it, and "
                "each now counts as a record. If rows that share it are one record, set "
                f'[data] record = "{name}". If they are not, list it in [data] unused.'
            )
            is_sure = bool(moments) or is_named_like_a_record(name)
            yield Stop(text) if is_sure and repeats.extra_rows >= _TELLING_SHARE * repeats.rows else text
            return


def _repeats(subject: Subject, name: str, alike: Sequence[str]) -> Repeats:
    facts = f"hash({', '.join(f'typed.{identifier(column)}' for column in alike)})"
    rows = (
        f"select {subject.text(name)} as value, {facts} as facts from written join typed using ({SOURCE_ROW})"
    )
    each = (
        "select count(*) as size, arg_min(facts, facts) = arg_max(facts, facts) as agrees "
        f"from ({rows}) where value <> '' group by value"
    )
    query = (
        "select coalesce(sum(size), 0), count(*), coalesce(avg(agrees::integer) filter (size > 1), 0) "
        f"from ({each})"
    )
    return Repeats(*subject.rows(query)[0])
