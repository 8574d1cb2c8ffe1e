"""From a study's files to the records that a home may keep: typed, reviewed, and naming nobody."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.privacy.names import with_neutral_labels
from discrim_assets.platform.raw import RawFiles
from discrim_assets.platform.reading import ReadOptions, Records, Role, SourceTable, read_table, select_roles
from discrim_assets.platform.reading.filters import literal_text, parse_filter
from discrim_assets.platform.reading.joining import Join
from discrim_assets.platform.reading.merging import records_with
from discrim_assets.platform.reading.private_columns import constants
from discrim_assets.platform.reading.records import Matches, Typing
from discrim_assets.platform.review.model import Review, record_review
from discrim_assets.platform.review.reviewing import review_reading
from discrim_assets.platform.review.rows import missing_header
from discrim_assets.platform.review.unused import are_totals
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.platform.studies.selection import place_of, try_filter
from discrim_assets.platform.studies.study import Study


def read_files(study: Study, files: RawFiles, is_tallied: bool = True) -> SourceTable:
    """The study's own table, with the columns of any that it joins. Untallied, each row stands once."""
    joins = [
        Join(name, read_other(study, files, f"join.{name}"), join.keys) for name, join in study.joins.items()
    ]
    options = study.read_options if is_tallied else study.read_options.model_copy(update={"count": None})
    return read_table(files.paths, options, joins)


def read_other(study: Study, files: RawFiles, name: str) -> SourceTable:
    """One of `Study.other_tables`."""
    try:
        return read_table(files.others[name], study.read_options.for_table(study.other_tables()[name]))
    except InputError as error:
        raise InputError(str(error).replace("[data]", f"[{name}]")) from None


def read_roles(
    study: Study,
    source: SourceTable,
    roles: Sequence[Role],
    *,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    options: ReadOptions | None = None,
    filters: Mapping[str, str] | None = None,
    nouns: Mapping[str, str] | None = None,
) -> Records:
    """Type the study's columns by role, after its `[derive]`, `[data] filter` and recoding.

    The review of the reading reaches the data check and the estimates by itself. A layout that finds its own
    columns passes `columns` and `options` in place of the study's. The other columns are not kept, so the
    subsamples' filters are applied now, with any further `filters`, given by their places in the study file.
    `nouns` replaces a role's word in neutral labels.
    """
    options = options or study.read_options
    if are_totals(roles):  # such a row is nobody's own record
        options = options.model_copy(update={"smallest_cell": 1})
    reviews: list[tuple[Review, BulkTable | None]] = []

    def review(typing: Typing) -> None:
        reviews.append((review_reading(typing, source, roles, study, options), typing.members))

    try:
        records = select_roles(
            source, roles, columns or study.columns, options, study.recode, study.filter, observe=review
        )
    except InputError as error:
        if "column_names" not in str(error) and (doubt := missing_header(source)):
            raise InputError(f"{error} {doubt}") from None
        raise
    words = {**_nouns(study, roles), **(nouns or {})}
    records = with_neutral_labels(records, roles, words, options, _literals(study))
    reviewed, members = reviews[0]
    record_review(replace(reviewed, notes=_notes_on_labels(study, roles, records)))
    own = {place_of(one): one.filter for one in study.subsamples.values() if one.filter is not None}
    matches = {place: try_filter(source, text, options) for place, text in {**own, **(filters or {})}.items()}
    return replace(records, matches={place: _by_record(one, members) for place, one in matches.items()})


def _by_record(matches: Matches, members: BulkTable | None) -> Matches:
    if matches.rows is None or members is None:
        return matches
    return replace(matches, rows=records_with(matches.rows, members))


def _nouns(study: Study, roles: Sequence[Role]) -> dict[str, str]:
    are_people = study.options.units_are == "people"
    return {
        role.name: role.naming.noun if are_people else role.naming.unit_noun or role.naming.noun
        for role in roles
        if role.naming
    }


def _literals(study: Study) -> set[str]:
    formulas = map(parse_filter, study.read_options.derive.values())
    written = {literal_text(constant) for formula in formulas for constant in constants(formula)}
    return written | {target for table in study.recode.values() for target in table}


def _notes_on_labels(study: Study, roles: Sequence[Role], records: Records) -> tuple[str, ...]:
    """How to lift the neutral labels."""
    notes = []
    for role in roles:
        is_shown = role.naming and (role.naming.is_replaced or role.required)
        if role.naming and is_shown and role.name in set(records.names["role"]):
            if role.naming.unit_noun and study.options.units_are is None:
                notes.append(
                    study.options.in_own_words(
                        f"Each {role.name} has a neutral label, since it may be a person."
                    )
                    + " If they are places or "
                    'institutions, [options] units_are = "institutions" shows their names.'
                )
            else:
                notes.append("People have neutral labels. [options] show_names = true shows their names.")
    return tuple(dict.fromkeys(notes))
