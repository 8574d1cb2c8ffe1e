"""From one row per contact to an audit."""

from dataclasses import replace

import pandas as pd

from discrim_assets.housing_audit.data.arms import (
    assignment_chances,
    chance_caveats,
    choose_arms,
    received_arms,
)
from discrim_assets.housing_audit.data.audit import NO_CASE_COLUMN, Audit, pair_label
from discrim_assets.housing_audit.data.covariates import as_numbers
from discrim_assets.housing_audit.data.pairs import OUTCOME
from discrim_assets.housing_audit.study import PAIRS, AuditOptions
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.groups import Groups, choose_groups
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.privacy.names import labels_by_key
from discrim_assets.platform.privacy.own_words import with_labels
from discrim_assets.platform.raw import column_label, named_columns
from discrim_assets.platform.reading import Records, Source
from discrim_assets.platform.runtime.database import Database
from discrim_assets.platform.studies.study import Study

_MOST_GROUPS = 50
_MOST_CROSSED_LEVELS = 10
_ARM_OPTIONS = ("control_arm", "arms", "assignment_probabilities")


def _place(study: Study, source: Source, role: str) -> str:
    return f'{source.name}, column "{column_label(study, role)}"'


def _groups(sizes: dict[str, float], options: AuditOptions, place: str) -> Groups:
    groups = choose_groups(sizes, options, counts_records=True)
    if len(groups.all) > _MOST_GROUPS:
        raise InputError(
            f"{place} has {len(groups.all):,} labels, such as {listed(groups.all, 4)}. Check "
            "[columns] group, "
            "or merge them with [recode.group]."
        )
    if groups.notes and any(sizes[group] == sizes[groups.reference] for group in groups.others):
        note = f'The reference group is "{groups.reference}", the first of the largest.'
        return replace(groups, notes=(f"{note} [options] reference_group changes it.",))
    return groups


def _require_one_value_per_case(db: Database, study: Study, source: Source) -> None:
    conflicts = db.frame("from conflicts")
    if len(conflicts):
        first = conflicts.iloc[0]
        role = first["role"]
        count = int((conflicts["role"] == first["role"]).sum())
        raise InputError(
            f'{_place(study, source, role)} differs within a case: case "{first["label"]}" has both '
            f'"{first["one"]}" and "{first["other"]}" (see {source.locate(int(first["source_row"]))}; '
            f"cases affected: {count:,}). The {role} belongs to the whole case. Correct those rows, or check "
            "that [columns] case names each case uniquely."
        )


def _measures(rows: pd.DataFrame, records: Records, study: Study, source: Source) -> pd.DataFrame:
    first = OUTCOME if study.layout == PAIRS else column_label(study, "outcome", " or ")
    measures = {first: rows["outcome"].astype(float)}
    for column in records.columns_of("other_outcomes"):
        name = column.partition(":")[2]
        values = rows[column]
        if name in measures:
            raise InputError(
                f'[columns] other_outcomes repeats the outcome "{name}". Remove it from the list.'
            )
        if not pd.api.types.is_numeric_dtype(values) and values.notna().any():
            raise InputError(
                f'{source.name}, column "{name}": an outcome must be a number or yes/no, not '
                f'"{values.dropna().iloc[0]}". Map its labels with [recode.other_outcomes].'
            )
        measures[name] = values.astype(float)
    return pd.DataFrame(measures)


def _selected_outcomes(measures: pd.DataFrame) -> dict[str, tuple[Caveat, ...]]:
    """Further outcomes that exist mostly after one result of the first, as a rent does after a reply."""
    first, *others = measures
    caveat = Caveat(
        "selected_on_outcome",
        f'Whether this outcome was recorded depends on "{first}", so its gap compares only the contacts that '
        "got that far, who may differ between the groups.",
    )
    recorded = measures[others].notna().groupby(measures[first]).mean()
    return {str(name): (caveat,) for name in others if recorded[name].min() < recorded[name].max() / 2}


def _require_few_levels(rows: pd.DataFrame, records: Records) -> None:
    for column in records.columns_of("crossed"):
        if (count := rows[column].nunique()) > _MOST_CROSSED_LEVELS:
            raise InputError(
                f'[columns] crossed: "{column.partition(":")[2]}" has {count:,} different values, and a '
                f"crossed trait may have {_MOST_CROSSED_LEVELS}. Merge them, or list it under covariates."
            )


def _require_positive_weights(rows: pd.DataFrame, study: Study, source: Source) -> None:
    if len(wrong := rows[rows["weight"] <= 0]):
        raise InputError(
            f"{_place(study, source, 'weight')}: {source.locate(int(wrong['source_row'].iloc[0]))} has "
            f"{wrong['weight'].iloc[0]:g}, and a sampling weight must be above zero. Correct it, or leave "
            "such rows out with [data] filter."
        )


def _with_covariates(audit: Audit) -> Audit:
    """A trait that varies within cases becomes each pair's difference in it. Any other is the case's own."""
    by_case = audit.traits.groupby(audit.contacts["case"])
    means = by_case.mean()
    pairs = list(filter(audit.is_paired, audit.pairs))
    columns = {}
    owners = {}
    for name, trait in audit.traits.items():
        if not pairs or by_case[name].nunique().max() <= 1:
            columns[str(name)] = means[name].to_numpy()
            continue
        for pair in pairs:
            label = f"{name} ({pair_label(*pair)})"
            columns[label] = audit.case_means(trait, pair[0]) - audit.case_means(trait, pair[1])
            owners[label] = pair
    return replace(audit, covariates=pd.DataFrame(columns, index=audit.cases.index), owners=owners)


def _with_arms(audit: Audit, study: Study[AuditOptions], records: Records) -> Audit:
    source = records.source
    cases = audit.cases
    options = study.options
    if "arm" not in cases:
        needing = [f"[options] {key}" for key in _ARM_OPTIONS if getattr(options, key) is not None]
        if needing := needing + (["[columns] received"] if "received" in cases else []):
            raise InputError(f"{needing[0]} needs arms. Name their column with [columns] arm, or remove it.")
        return audit
    arms = choose_arms(list(cases["arm"].unique()), options, _place(study, source, "arm"))
    if len(arms) == 1:
        return replace(
            audit,
            notes=(*audit.notes, f'Every case is in the arm "{arms[0]}": there is no effect to estimate.'),
        )
    if "received" in cases:
        cases = cases.assign(received=received_arms(cases, arms, _place(study, source, "received")))
    given = options.assignment_probabilities
    if given and any(map(study.read_options.is_private, named_columns(study, "block"))):
        given = with_labels(given, labels_by_key(records.names))
    chances = assignment_chances(cases, arms, given)
    notes = [*audit.notes, f'The control arm is "{arms[0]}". Baseline rates and gaps are those of its cases.']
    if options.assignment_probabilities is None:
        notes.append("Assignment probabilities are taken to be the arms' shares within each block.")
    caveats = (*audit.general_caveats, *chance_caveats(cases, chances))
    return replace(
        audit, cases=cases, arms=arms, chances=chances, notes=tuple(notes), general_caveats=caveats
    )


def _without_small_cells(audit: Audit) -> Audit:
    """An outcome that few of a group's contacts in an arm record is set aside before any total holds it."""
    smallest = audit.groups.smallest_cell
    cells = [
        audit.contacts["group"],
        *([audit.contacts["case"].map(audit.cases["arm"])] if audit.arms else []),
    ]
    is_small = audit.measures.notna() & (audit.measures.groupby(cells).transform("count") < smallest)
    if not is_small.any(axis=None):
        return audit
    groups = sorted(audit.contacts.loc[is_small.any(axis=1), "group"].unique())
    note = (
        f"Outcomes recorded for fewer than {smallest} of a group's contacts{' in an arm' * bool(audit.arms)} "
        f"are left out, to protect the people concerned. That affects {listed(groups)}. "
        "[options] smallest_cell changes it."
    )
    return replace(audit, measures=audit.measures.mask(is_small), notes=(*audit.notes, note))


def audit_from_contacts(records: Records, study: Study[AuditOptions]) -> Audit:
    """The audit in a file with one row per contact."""
    source = records.source
    with Database(records=records.rows) as db:
        sizes = dict(db.connection.execute('select "group", count(*) from records group by 1').fetchall())
        groups = _groups(sizes, study.options, _place(study, source, "group"))
        db.run("housing_audit/contacts.sql", groups=list(groups.all))
        _require_one_value_per_case(db, study, source)
        rows = db.frame('from contacts order by source_row, "group"')
        cases = db.frame('from cases order by "case"').set_index("case")
    attrition = records.attrition
    if left_out := attrition.remaining - rows["source_row"].nunique():
        is_chosen = study.options.groups is not None
        rule = "Outside [options] groups" if is_chosen else "In a group too small to show"
        attrition = attrition.drop(rule, left_out)
    _require_few_levels(rows, records)
    _require_positive_weights(rows, study, source)
    measures = _measures(rows, records, study, source)
    traits = rows[records.columns_of("covariates")].rename(columns=lambda name: name.partition(":")[2])
    roles = filter(records.has, ("group", "outcome", "arm", "received"))
    taken = [*measures, *(name for role in roles for name in named_columns(study, role))]
    for role in ("crossed", "covariates"):
        names = [column.partition(":")[2] for column in records.columns_of(role)]
        if misused := [name for name in names if name in taken]:
            raise InputError(
                f'[columns] {role} lists "{misused[0]}", which has another role. Remove it there.'
            )
        taken += names
    known = [*rows.columns.intersection(["tester"]), *records.columns_of("crossed")]
    unmatched = () if records.has("case") else (NO_CASE_COLUMN,)
    audit = Audit(
        contacts=rows[["case", "group", "source_row", *known]],
        measures=measures,
        traits=as_numbers(traits),
        cases=cases[["block", *filter(records.has, ("arm", "received", "cluster", "weight", "date"))]],
        chances=cases[[]],
        covariates=cases[[]],
        groups=groups,
        arms=(),
        outcomes=tuple(measures.columns),
        attrition=attrition,
        outcome_caveats=_selected_outcomes(measures),
        general_caveats=tuple(Caveat("reading", text) for text in records.warnings),
        notes=(*source.notes, *groups.notes, *unmatched),
        testers_are_names=study.options.testers_are == "names",
    )
    return _with_covariates(_without_small_cells(_with_arms(audit, study, records)))
