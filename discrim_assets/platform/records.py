"""From a study's files to the records that a home may keep: typed, reviewed, and naming nobody."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from discrim_assets.platform.errors import InputError
from discrim_assets.platform.privacy.names import with_neutral_labels
from discrim_assets.platform.reading import ReadOptions, Records, Role, SourceTable, select_roles
from discrim_assets.platform.reading.filters import parse_filter
from discrim_assets.platform.reading.private_columns import constant_text, constants
from discrim_assets.platform.reading.records import Typing
from discrim_assets.platform.review.model import Review, record_review
from discrim_assets.platform.review.reviewing import review_reading
from discrim_assets.platform.review.rows import missing_header
from discrim_assets.platform.review.unused import are_totals
from discrim_assets.platform.studies.selection import place_of, try_filter
from discrim_assets.platform.studies.study import Study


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
    reviews: list[Review] = []

    def review(typing: Typing) -> None:
        reviews.append(review_reading(typing, source, roles, study, options))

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
    record_review(replace(reviews[0], notes=_notes_on_labels(study, roles, records)))
    own = {place_of(one): one.filter for one in study.subsamples.values() if one.filter is not None}
    matches = {place: try_filter(source, text, options) for place, text in {**own, **(filters or {})}.items()}
    return replace(records, matches=matches)


def _nouns(study: Study, roles: Sequence[Role]) -> dict[str, str]:
    are_people = study.options.units_are == "people"
    return {
        role.name: role.naming.noun if are_people else role.naming.unit_noun or role.naming.noun
        for role in roles
        if role.naming
    }


def _literals(study: Study) -> set[str]:
    formulas = map(parse_filter, study.read_options.derive.values())
    written = {constant_text(constant) for formula in formulas for constant in constants(formula)}
    return written | {target for table in study.recode.values() for target in table}


def _notes_on_labels(study: Study, roles: Sequence[Role], records: Records) -> tuple[str, ...]:
    """How to lift the neutral labels."""
    notes = []
    for role in roles:
        is_shown = role.naming and (role.naming.is_replaced or role.required)
        if role.naming and is_shown and role.name in set(records.names["role"]):
            if role.naming.unit_noun and study.options.units_are is None:
                notes.append(
                    f"Each {role.name} has a neutral label, since it may be a person. If they are places or "
                    'institutions, [options] units_are = "institutions" shows their names.'
                )
            else:
                notes.append("People have neutral labels. [options] show_names = true shows their names.")
    return tuple(dict.fromkeys(notes))
