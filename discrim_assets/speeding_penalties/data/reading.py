"""The columns of a user's table of counts, typed by role."""

from dataclasses import replace

import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records, Role, SourceTable, select_roles
from discrim_assets.platform.records import read_roles
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.data.clusters import with_policy_level
from discrim_assets.speeding_penalties.study import COUNT_ROLES, PERIOD_NUMBERS, SpeedingOptions


def read_counts(study: Study[SpeedingOptions], source: SourceTable) -> Records:
    """The columns that the study uses. `date` and `adopted` hold numbers if the periods are numbered."""
    _check_roles(study)
    roles = _roles(study, source)
    try:
        records = read_roles(study, source, roles)
    except InputError:
        if not _are_periods_numbered(study, source):
            raise
        roles = [_as_numbers(role) if role.kind == "date" else role for role in roles]
        records = read_roles(study, source, roles)
    if "unit" not in study.columns:
        return records
    records = replace(records, warnings=(*records.warnings, *_units_without_policy(study, source, records)))
    return records if "cluster" in study.columns else with_policy_level(study, source, records)


def _check_roles(study: Study[SpeedingOptions]) -> None:
    roles = study.columns
    if "policy" in roles and "adopted" in roles:
        raise InputError("[columns] has both policy and adopted. Keep one.")
    for place in ("unit", "cluster"):
        if place in roles and "policy" not in roles and "adopted" not in roles:
            raise InputError(
                f'[columns] {place} needs a yes/no column for where the policy applied, policy = "...", or '
                'the date on which each began, adopted = "...".'
            )
    if "outcome" in roles and "events" in roles:
        raise InputError("[columns] has both events and outcome. Keep events for counts, or else outcome.")


def _roles(study: Study, source: SourceTable) -> list[Role]:
    """A column called "exposure" is used for events without being named, as one called "events" is.

    `adopted` is required once it is named, so that an unreadable date cannot pass for never.
    """
    required = {"adopted"} & set(study.columns)
    is_amount = "outcome" in study.columns
    is_open = not is_amount and "exposure" not in study.columns
    is_derived = "exposure" in study.read_options.derive
    if is_open and (is_derived or source.find_column("exposure", "[columns] exposure")):
        required.add("exposure")
    roles = [role for role in COUNT_ROLES if not (is_amount and role.name == "events")]
    return [replace(role, required=True) if role.name in required else role for role in roles]


def _as_numbers(role: Role) -> Role:
    """0 is kept, since it may be a period."""
    return replace(role, kind="number", blanks=tuple(set(role.blanks) - {"0"}))


def _typed(study: Study, source: SourceTable, *roles: Role) -> pd.DataFrame:
    """A second look at a few of the study's columns."""
    names = [role.name for role in roles]
    columns = {name: given for name, given in study.columns.items() if name in names}
    recode = {name: table for name, table in study.recode.items() if name in names}
    return select_roles(source, roles, columns, study.read_options, recode, study.filter).rows.frame()


def _are_periods_numbered(study: Study, source: SourceTable) -> bool:
    if study.read_options.date_format:
        return False
    try:
        numbers = _typed(study, source, Role("date", "number", ""))["date"]
    except InputError:
        return False
    return bool(numbers.isin(PERIOD_NUMBERS).all())


def _units_without_policy(study: Study, source: SourceTable, records: Records) -> list[Caveat]:
    """A formula such as `year >= first_year` is blank just where the policy never came."""
    if "policy" not in study.columns or not records.attrition.dropped:
        return []
    rows = _typed(study, source, Role("unit", "id", ""), Role("policy", "flag", "", missing="keep"))
    known = rows.groupby("unit")["policy"].count()
    if known.all():
        return []
    text = (
        f"{(known == 0).sum():,} of {len(known):,} units have no value for the policy in any row, and are "
        "left out. If they never had it, they are the best comparisons: name the column of starting dates "
        'as [columns] adopted = "...", where a blank means never, or fill the blanks with no.'
    )
    return [Caveat("units_without_policy", text)]
