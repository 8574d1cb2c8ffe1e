"""Rows that a filter leaves out only because their outcome is blank. They are losses like any other."""

from collections import Counter
from contextlib import suppress
from dataclasses import replace
from functools import cache

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, SourceTable, select_roles
from discrim_assets.platform.reading.columns import MISSING_VALUES
from discrim_assets.platform.reading.filters import parse_filter
from discrim_assets.platform.reading.headers import SOURCE_ROW
from discrim_assets.platform.reading.records import RoleColumn
from discrim_assets.platform.reading.text_sql import is_among
from discrim_assets.platform.review.losses import is_outcome
from discrim_assets.platform.review.subject import Subject, columns_in
from discrim_assets.platform.runtime.database import identifier
from discrim_assets.platform.studies.study import Study


def filtered_blanks(
    subject: Subject, source: SourceTable, study: Study, options: ReadOptions
) -> Counter[tuple[str, str]]:
    """By typed column and group: the rows that the filter would keep if their blank were filled in."""
    counts: Counter[tuple[str, str]] = Counter()
    if not study.filter or subject.column_of("group") is None:
        return counts
    tested = subject.behind(columns_in(parse_filter(study.filter), subject.typing.source))
    filled_in = cache(lambda name: _filled_blanks(subject, source, name, options))
    for column in filter(is_outcome, subject.columns):
        for name in set(subject.inputs_of(column)) & set(tested):
            filled = filled_in(name)
            with suppress(InputError):  # as when no such row passes
                for group, rows in _groups_kept(subject, filled, column, study, options).items():
                    counts[column.output, group] += rows
    return counts


def _filled_blanks(subject: Subject, source: SourceTable, name: str, options: ReadOptions) -> SourceTable:
    """The rows left out that are blank in this column, with its commonest kept value in the blank's place."""
    column = identifier(name)
    spellings = sorted({*MISSING_VALUES, *(text.lower() for text in options.missing)})
    is_blank = is_among(f"lower({subject.text(name, 'source')})", spellings)
    # Asked of the distinct values, which is far quicker than asking it of the rows.
    distinct = f"select {column}, count(*) from source group by 1"
    if not subject.rows(f"from ({distinct}) source where {is_blank} limit 1"):
        is_blank = "false"
    usual = f"(select {column} from written group by 1 order by count({column}) desc, 1 limit 1)"
    rows = subject.database.bulk(
        f"select * replace ({usual} as {column}) from source anti join typed using ({SOURCE_ROW}) "
        f"where {is_blank} order by {SOURCE_ROW}"
    )
    return replace(source, rows=rows, attrition=replace(source.attrition, rows_read=len(rows), dropped=()))


def _groups_kept(
    subject: Subject, source: SourceTable, column: RoleColumn, study: Study, options: ReadOptions
) -> dict[str, int]:
    decision = column.role.seen_when.removeprefix("not ")
    used = [one for one in subject.typing.columns if one.role.name in ("group", decision)]
    columns = {one.role.name: one.sources for one in used}
    recode = {role: table for role, table in study.recode.items() if role in columns}
    options = options.model_copy(update={"copies": None})
    records = select_roles(source, [one.role for one in used], columns, options, recode, study.filter)
    subject.database.register("filled", records.rows)
    return dict(
        subject.rows(f'select "group", count(*) from filled where {subject.seen(column.role)} group by 1')
    )
