"""Reviews a reading: what the values became, and every doubt about it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from fnmatch import fnmatchcase

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import ReadOptions, Role
from discrim_assets.platform.reading.filters import parse_filter
from discrim_assets.platform.reading.labels import as_words
from discrim_assets.platform.reading.records import Typing
from discrim_assets.platform.reading.source import SourceTable
from discrim_assets.platform.review.amounts import doubtful_amounts
from discrim_assets.platform.review.filtered_blanks import filtered_blanks
from discrim_assets.platform.review.losses import count_blanks, uneven_losses
from discrim_assets.platform.review.model import Review, Stop, ValuesRead
from discrim_assets.platform.review.repeats import repeated_records
from discrim_assets.platform.review.rows import copied_rows, crowded_dates, missing_header
from discrim_assets.platform.review.subject import MOST_COLUMNS, Subject, columns_in, mentions
from discrim_assets.platform.review.unused import overlooked_columns
from discrim_assets.platform.review.values import swept_into_no, translations, values_read
from discrim_assets.platform.runtime.database import Database
from discrim_assets.platform.studies.study import Study

_IMPUTED = ("imput", "bisg", "bifsg", "predicted", "inferred", "proxy", "guessed")


def review_reading(
    typing: Typing, source: SourceTable, roles: Sequence[Role], study: Study, options: ReadOptions
) -> Review:
    """Look over the columns that a study has just typed, and over those that it left out.

    `source` is the table as it was read. A doubt that must be settled first raises `InputError`.
    """
    values: list[ValuesRead] = []
    warnings: list[str] = []
    with Database() as database:
        subject = Subject(typing, options, database)
        if header_doubt := missing_header(typing.source):
            warnings.append(header_doubt)
        for column in subject.columns:
            values += values_read(subject, column, translations(subject, column))
            targets = {target.strip().lower() for target in study.recode.get(column.role.name, {})}
            warnings += swept_into_no(subject, column, targets)
            warnings += doubtful_amounts(subject, column)
        warnings += overlooked_columns(subject, roles, _spoken_for(typing.source, study))
        if typing.members is not None:  # the rest is about records
            subject = Subject(replace(typing, rows=typing.records), options, database)
        warnings += repeated_records(subject, _spoken_for(typing.source, study))
        warnings += copied_rows(subject)
        warnings += crowded_dates(subject)
        if stops := [warning for warning in warnings if isinstance(warning, Stop)]:
            raise InputError(" ".join(dict.fromkeys(stops)))
        blanks = tuple(count_blanks(subject, filtered_blanks(subject, source, study, options)))
        group = subject.column_of("group")
        is_imputed = group is not None and any(mentions(name, _IMPUTED) for name in subject.inputs_of(group))
        losses = list(uneven_losses(subject, study.options.groups))
    warnings += [loss.text for loss, _ in losses]
    if unreviewed := typing.columns[MOST_COLUMNS:]:
        warnings.append(
            f"Only the first {MOST_COLUMNS} columns were reviewed, and {len(unreviewed):,} were not."
        )
    on_gaps = tuple(loss for loss, bears_on_gaps in losses if bears_on_gaps)
    return Review(tuple(values), tuple(dict.fromkeys(warnings)), on_gaps, (), blanks, is_imputed)


def _spoken_for(source: SourceTable, study: Study) -> Iterator[str]:
    """The columns that the study has thought of without giving them a role."""
    if study.filter:
        yield from columns_in(parse_filter(study.filter), source)
    for name in study.read_options.record:
        yield source.require_column(name, "[data] record")
    for name in study.read_options.unused:
        if "*" in name and name not in source.columns:
            yield from (column for column in source.columns if fnmatchcase(as_words(column), as_words(name)))
        else:
            yield source.require_column(name, "[data] unused")
