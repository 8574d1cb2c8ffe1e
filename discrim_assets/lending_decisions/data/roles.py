"""Reads either layout as one row per application with a column `denied`, and refuses roles that clash."""

from collections.abc import Iterator
from dataclasses import replace

from discrim_assets.lending_decisions.estimands import DENIED, PRICE, WITHDRAWN
from discrim_assets.lending_decisions.study import COUNTS, LAYOUTS, LendingStudy
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.raw import named_columns
from discrim_assets.platform.reading import Records, Role, SourceTable, match_label
from discrim_assets.platform.reading.categories import FLAG_WORDS
from discrim_assets.platform.reading.labels import label_key
from discrim_assets.platform.reading.limits import MAX_TALLIED_RECORDS
from discrim_assets.platform.records import read_roles
from discrim_assets.platform.review.controls import require_room_for_controls
from discrim_assets.platform.review.subject import mentions, words_of
from discrim_assets.platform.runtime.database import Database

APPROVED = "approved"
_OPPOSITE = {DENIED: APPROVED, APPROVED: DENIED}
_STEMS = {
    DENIED: ("deny", "deni", "reject", "declin", "refus", "fail"),
    APPROVED: ("approv", "accept", "hire", "admit", "grant", "originat", "promot", "passed", "funded"),
}
_NEGATIONS = {"not", "no", "non", "never"}


def own_name(column: str) -> str:
    """The user's name for a column such as `controls:income`."""
    return column.partition(":")[2]


def read_applications(study: LendingStudy, source: SourceTable) -> Records:
    """The study's columns, typed by role."""
    decisions = [role for role in _OPPOSITE if study.columns.get(role)]
    if len(decisions) > 1:
        raise InputError("[columns] has both denied and approved. Keep one.")
    for role in decisions:
        _check_direction(study, role)
    labels = study.options.labels
    nouns = {"lender": labels.lender.capitalize()} if labels else None
    records = read_roles(study, source, list(_roles(study)), nouns=nouns)
    _check_roles(records, decisions)
    _check_keys(study)
    require_room_for_controls(records)
    if study.layout == COUNTS:
        return _written_out(records, decisions[0])
    if not records.has(APPROVED):
        return records
    with Database(records=records.rows) as database:
        rows = database.bulk("select * exclude (approved), not approved as denied from records")
    return replace(records, rows=rows, sources=records.sources | {DENIED: records.sources[APPROVED]})


def _roles(study: LendingStudy) -> Iterator[Role]:
    """The layout's, as this study's other columns shape them."""
    by_approval = {"denied": "not approved", "not denied": "approved"} if study.columns.get(APPROVED) else {}
    for role in LAYOUTS[study.layout].roles:
        own = replace(role, seen_when=by_approval.get(role.seen_when, role.seen_when))
        if role.name in _OPPOSITE and study.columns.get(WITHDRAWN):
            own = replace(own, missing="keep", seen_when="not withdrawn")
        if role.name in _OPPOSITE and role.kind == "flag" and study.options.focus_lender:
            own = replace(own, missing="keep")  # so that the examined lender's own blanks can be counted
        if role.name == PRICE:
            own = replace(own, many=len(named_columns(study, PRICE)) > 1)
        yield own


def _check_direction(study: LendingStudy, role: str) -> None:
    """Stop if the column is named for the other decision, and nothing in the study turns it round."""
    recode = study.recode.get(role, {})
    if any(
        FLAG_WORDS.get(label_key(old)) != FLAG_WORDS.get(label_key(new))
        for new in recode
        for old in recode[new]
    ):
        return
    opposite = _OPPOSITE[role]
    labels = study.options.labels
    meant = words_of(getattr(labels, role, None) or "")
    for name in named_columns(study, role):
        said = [one for one, stems in _STEMS.items() if mentions(name, stems)]
        if _NEGATIONS & set(words_of(name)):
            said = [_OPPOSITE[one] for one in said]
        if said == [opposite] and not (meant and mentions(name, meant[:1]) and meant[0] not in _NEGATIONS):
            raise InputError(
                f'[columns] {role} = "{name}" seems turned round, which would reverse every finding. If yes '
                f'in that column means {opposite}, write {opposite} = "{name}" instead. If it does mean '
                f"{role}, give the column another name with [derive]."
            )


def _check_roles(records: Records, decisions: list[str]) -> None:
    if not decisions and not records.has(PRICE):
        raise InputError(
            'There is nothing to compare. Name the decision with [columns] denied = "..." or '
            'approved = "...", the price with price = "...", or both.'
        )
    for role in ("reason", "outcome", WITHDRAWN):
        if records.has(role) and not decisions:
            raise InputError(f"[columns] {role} needs the decision too. Add [columns] denied.")
    objections = {
        "group": "so the controls would explain away any gap",
        **dict.fromkeys((*_OPPOSITE, WITHDRAWN), "so the controls would predict every decision"),
        PRICE: "which is set with the decision or after it",
        "outcome": "which the lender could not know",
    }
    for control in records.columns_of("controls"):
        for role, objection in objections.items():
            if any(records.sources[control] == records.sources[own] for own in records.columns_of(role)):
                raise InputError(
                    f'[columns] controls lists "{own_name(control)}". That is also [columns] {role}, '
                    f"{objection}. Remove it from controls."
                )


def _check_keys(study: LendingStudy) -> None:
    options = study.options
    units = options.price_unit if isinstance(options.price_unit, dict) else {}
    for key, names, role in (("references", options.references, "also_by"), ("price_unit", units, PRICE)):
        for name in names:
            if name not in named_columns(study, role):
                raise InputError(
                    f'[options] {key} has "{name}", which [columns] {role} lacks. Correct or remove it.'
                )


def focus_label(records: Records, wanted: str, present: list[str]) -> str:
    """The lender that `focus_lender` names, by its neutral label if it has one."""
    key = "[options] focus_lender"
    if not records.has("lender"):
        raise InputError(f"{key} needs to know each row's lender. Add [columns] lender.")
    names = records.names[records.names["role"] == "lender"]
    labels = {label: label for label in present} | dict(zip(names["name"], names["label"], strict=True))
    return labels[match_label(wanted, list(labels), key)]


def _written_out(records: Records, role: str) -> Records:
    """A row for each person that a table of events out of totals counts."""
    with Database(counts=records.rows) as database:
        if row := database.value(f"select min(source_row) from counts where {role} > total"):
            raise InputError(
                f"{records.source.name}: in {records.source.locate(row)}, [columns] {role} is more than "
                "[columns] total. Check that both are counts of the same people."
            )
        people = int(database.value("select sum(total) from counts"))
        if not 0 < people <= MAX_TALLIED_RECORDS:
            raise InputError(
                f"[columns] total adds up to {people:,}, and must lie between 1 and {MAX_TALLIED_RECORDS:,}. "
                "Check that it is the right column."
            )
        is_denied = "person < denied" if role == DENIED else "person >= approved"
        rows = database.bulk(
            f"select * exclude (total, person, {role}), {is_denied} as denied "
            "from (select *, unnest(range(total::bigint)) as person from counts)"
        )
    # The rows that were dropped cannot be counted as people, since their figures are what they lack.
    dropped = [f"{rule}: {count:,} row(s) left out." for rule, count in records.attrition.dropped if count]
    return replace(
        records,
        rows=rows,
        attrition=Attrition(people, (), "People counted"),
        warnings=(*records.warnings, *dropped),
        sources=records.sources | {DENIED: records.sources[role]},
    )
