"""Reviews a reading: what the values became, and every doubt about it."""

from collections.abc import Iterator

from discrim_assets.platform.reading import ReadOptions
from discrim_assets.platform.reading.filters import parse_filter
from discrim_assets.platform.reading.records import Typing
from discrim_assets.platform.reading.source import SourceTable
from discrim_assets.platform.review.amounts import doubtful_amounts
from discrim_assets.platform.review.losses import uneven_losses
from discrim_assets.platform.review.model import Review, ValuesRead
from discrim_assets.platform.review.rows import copied_rows, crowded_dates, missing_header
from discrim_assets.platform.review.subject import MOST_COLUMNS, Subject, columns_in
from discrim_assets.platform.review.unused import overlooked_columns
from discrim_assets.platform.review.values import swept_into_no, translations, values_read
from discrim_assets.platform.runtime.database import Database
from discrim_assets.platform.studies.study import Study


def review_reading(typing: Typing, study: Study, options: ReadOptions) -> Review:
    """Look over the columns that a study has just typed, and over those that it left out."""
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
        warnings += overlooked_columns(subject, _spoken_for(typing.source, study))
        warnings += copied_rows(subject)
        warnings += crowded_dates(subject)
        losses = list(uneven_losses(subject, study.options.groups))
    warnings += [loss.text for loss, _ in losses]
    if unreviewed := typing.columns[MOST_COLUMNS:]:
        warnings.append(
            f"Only the first {MOST_COLUMNS} columns were reviewed, and {len(unreviewed):,} were not."
        )
    on_gaps = tuple(loss for loss, bears_on_gaps in losses if bears_on_gaps)
    return Review(tuple(values), tuple(dict.fromkeys(warnings)), on_gaps)


def _spoken_for(source: SourceTable, study: Study) -> Iterator[str]:
    """The columns that the study has thought of without giving them a role."""
    if study.filter:
        yield from columns_in(parse_filter(study.filter), source)
    for name in study.read_options.unused:
        yield source.require_column(name, "[data] unused")
