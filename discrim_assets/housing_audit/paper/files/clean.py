"""From the study's three files to cleaned tables and an audit."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.arms import assignment_chances, chance_caveats, choose_arms
from discrim_assets.housing_audit.data.audit import Audit, Fieldwork
from discrim_assets.housing_audit.paper.files import columns as nyc
from discrim_assets.housing_audit.paper.files.indices import net_index, tester_index
from discrim_assets.housing_audit.study import AuditOptions
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.groups import choose_groups
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.errors import InputError, NotApplicable
from discrim_assets.platform.reading import (
    ReadOptions,
    Records,
    Role,
    Source,
    SourceTable,
    matching_rows,
    select_roles,
)
from discrim_assets.platform.runtime.database import BulkTable, Database

AFTER_TREATMENT = Caveat(
    "after_treatment",
    "The index exists only where both testers were met, which the message could itself change.",
)
REBUILT_INDEX = Caveat(
    "rebuilt_index",
    "The files lack the authors' net index, so it is rebuilt by a formula that they did not confirm.",
)
_ARM_CODES = ("0", "1", "2")


@dataclass(frozen=True)
class Cleaned:
    """A file's rows under its own column names. An optional column that it lacks is all null."""

    rows: BulkTable
    attrition: Attrition
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


def read_columns(source: SourceTable, roles: Sequence[Role], options: ReadOptions) -> Records:
    """Those of a file's columns that the layout uses."""
    for role in roles:
        if role.required and source.find_column(role.name, role.name) is None:
            raise InputError(
                f'{source.name} has no column "{role.name}" ({role.description}), which the layout nyc_files '
                'needs. For data with other columns, use layout = "contacts".'
            )
    return select_roles(source, roles, {}, options, by_name=True)


def read_cases(source: SourceTable, options: ReadOptions) -> Records:
    """The case file's columns, with a dummy for each of its testers."""
    dummies = nyc.optional_numbers(*filter(nyc.TESTER_DUMMY.fullmatch, source.columns))
    return read_columns(source, (*nyc.CASE_ROLES, *dummies), options)


def _with_every_column(records: Records, roles: Sequence[Role]) -> tuple[pd.DataFrame, Cleaned]:
    source = records.source
    rows = records.rows.frame()
    types = {"number": "float64", "date": "datetime64[s]"}
    absent = {
        role.name: pd.Series(index=rows.index, dtype=types.get(role.kind, "str"))
        for role in roles
        if role.name not in rows
    }
    attrition = replace(records.attrition, label=f"Rows of {source.name}")
    rows = pd.concat([rows, pd.DataFrame(absent, index=rows.index)], axis=1)
    return rows, Cleaned(records.rows, attrition, records.warnings, source.notes)


def _refuse(source: Source, rows: pd.DataFrame, column: str, is_bad: pd.Series, rule: str) -> None:
    if is_bad.any():
        first = rows[is_bad].iloc[0]
        raise InputError(
            f'{source.name}, column "{column}": {source.locate(int(first["source_row"]))} holds '
            f'"{first[column]}", but {rule}. Correct the value, or download the file again.'
        )


def _require_among(source: Source, rows: pd.DataFrame, column: str, allowed: Sequence, rule: str) -> None:
    _refuse(source, rows, column, rows[column].notna() & ~rows[column].isin(allowed), rule)


def clean_cases(records: Records, options: ReadOptions, where: str | None) -> Cleaned:
    """The case file, with arms, regimes and the landlord's race by name."""
    source = records.source
    rows, read = _with_every_column(records, nyc.CASE_ROLES)
    for column in ("TA", "TD"):
        _require_among(
            source, rows, column, _ARM_CODES, "an arm is 0 (control), 1 (monitoring) or 2 (punitive)"
        )
    _require_among(source, rows, "block", range(1, 18), "blocks run from 1 to 17")
    for column in nyc.per_tester("meet", *nyc.ITEMS):
        _require_among(source, rows, column, (0, 1), "it must be 0 or 1")
    _refuse(source, rows, "cid", rows["cid"].duplicated(), "an earlier row has that case")
    with Database(typed=rows) as db:
        db.run("housing_audit/nyc_listings.sql")
        db.run("housing_audit/nyc_cases.sql")
        cases = db.bulk("from cases order by source_row")
    if where is None:
        return replace(read, rows=cases)
    kept = matching_rows(cases, where, options)
    if not len(kept):
        raise InputError(f"No case of {source.name} meets [data] filter = {where}. Loosen it.")
    attrition = read.attrition.drop(f"Outside the filter {where}", len(cases) - len(kept))
    note = (
        "[data] filter narrows the experiment's cases. Figures from the audit file describe that whole file."
    )
    return replace(read, rows=kept, attrition=attrition, notes=(*read.notes, note))


def clean_listings(records: Records) -> Cleaned:
    """The audit file, with unknown rents and sizes as nulls."""
    rows, read = _with_every_column(records, nyc.AUDIT_ROLES)
    with Database(typed=rows) as db:
        db.run("housing_audit/nyc_listings.sql")
        return replace(read, rows=db.bulk("from listings order by source_row"))


def clean_visits(records: Records) -> Cleaned:
    """The tester file, with each appointment's weekday."""
    source = records.source
    rows, read = _with_every_column(records, nyc.VISIT_ROLES)
    _require_among(source, rows, "ttype", list(nyc.SUFFIXES.values()), "a tester's type is A, B or C")
    with Database(typed=rows) as db:
        db.run("housing_audit/nyc_visits.sql")
        visits = db.frame("from visits order by source_row").rename(columns=nyc.OUTCOMES)
    notes = read.notes
    if unread := int((visits["weekday"].isna() & visits["sfa_B4_apptdate"].notna()).sum()):
        notes = (
            *notes,
            f"{source.name}: {unread:,} appointment dates are not month/day/year and count as missing.",
        )
    return replace(read, rows=BulkTable.from_frame(visits), notes=notes)


def _contacts(wide: pd.DataFrame, groups: Sequence[str]) -> pd.DataFrame:
    """Three rows to a case."""
    parts = []
    for group in groups:
        suffix = nyc.SUFFIXES[group]
        own = wide.filter(regex=f"_{suffix}$").astype(float).rename(columns=lambda name: name[:-2])
        dummies = wide.filter(regex=rf"^tid[._]{suffix}\d+$").fillna(0)
        if not dummies.empty:
            own["tester"] = dummies.idxmax(axis=1).str[4:].where(dummies.sum(axis=1) == 1)
        parts.append(own.assign(case=wide.index, group=group, source_row=wide.index))
    return pd.concat(parts, ignore_index=True).rename(columns=nyc.OUTCOMES).dropna(axis=1, how="all")


def _covariates(wide: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, tuple[str, str]]]:
    def dummy(column: str, value: object) -> pd.Series:
        return (wide[column] == value).astype(float).where(wide[column].notna())

    columns = {"frame": dummy("frame", nyc.LIKELY), "team_gender": dummy("team_gender", "female")}
    columns["partnered"] = dummy("partnered", 2)
    columns |= {f"regime{regime}": dummy("regime", regime) for regime in nyc.REGIME_CHANCES}
    columns |= {f"boro.{code}": dummy("boro", code) for code in nyc.BOROUGHS}
    columns |= {
        name: wide[name] for name in (*nyc.CASE_COVARIATES, *filter(nyc.TESTER_DUMMY.fullmatch, wide.columns))
    }
    owners: dict[str, tuple[str, str]] = {}
    for code, pair in nyc.PAIRS.items():
        first, second = (nyc.SUFFIXES[group] for group in pair)
        own = {
            f"n{stem}_{code}": wide[f"{stem}_{first}"] - wide[f"{stem}_{second}"]
            for stem in nyc.PHONE_MEASURES
        }
        own |= {name: wide[name] for name in nyc.pair_columns(code)}
        columns |= own
        owners |= dict.fromkeys(own, pair)
    return pd.DataFrame(columns).astype(float).dropna(axis=1, how="all"), owners


def _with_indices(audit: Audit, wide: pd.DataFrame) -> Audit:
    items = audit.measures.filter(list(nyc.ITEMS.values()))
    is_control = audit.cases["arm"] == audit.control
    nets = {}
    caveats: tuple[Caveat, ...] = (AFTER_TREATMENT,)
    for code, pair in nyc.PAIRS.items():
        if wide[f"index.{code}"].notna().any():
            nets["index", *pair] = wide[f"index.{code}"]
        elif not items.empty and set(pair) <= set(audit.groups.all):
            net_items = pd.DataFrame({item: audit.net(str(item), pair) for item in items}, index=wide.index)
            nets["index", *pair] = net_index(net_items, is_control)
            caveats = (AFTER_TREATMENT, REBUILT_INDEX)
    if not items.empty:
        by_tester = tester_index(items, audit.contacts["case"].map(is_control))
        audit = replace(audit, measures=audit.measures.assign(**{"tester index": by_tester}))
    if not all(any(set(pair) == set(key[1:]) for key in nets) for pair in audit.pairs):
        return audit
    return replace(audit, nets=nets, outcomes=(*audit.outcomes, "index"), outcome_caveats={"index": caveats})


def _fieldwork() -> Fieldwork:
    strata = product(nyc.REGIME_CHANCES, [*nyc.BOROUGHS.values(), "likely to discriminate"])
    names = [
        (str(block), f"{block}: regime {regime}, {name}") for block, (regime, name) in enumerate(strata, 1)
    ]
    return Fieldwork(
        block_names=tuple(names),
        phases=tuple((f"Regime {regime}", start) for regime, (start, _) in nyc.REGIME_DATES.items()),
        pauses=(("Pause for Hurricane Sandy", *nyc.HURRICANE_PAUSE),),
        covariate_note="frame is 1 for ads picked as likely to discriminate, and team_gender is 1 for women.",
    )


def audit_from_cases(cleaned: Cleaned, options: AuditOptions) -> Audit:
    """The New York experiment as an audit, with the design's assignment probabilities."""
    wide = cleaned.rows.frame().set_index("source_row").rename_axis("case")
    # The three groups are the same size, and the study's reference is White.
    groups = replace(choose_groups({"White": 2, "Black": 1, "Hispanic": 1}, options), notes=())
    arms = choose_arms(nyc.ARMS, options, "The case file")
    if arms[0] != nyc.ARMS[0]:
        raise InputError(
            '[options] control_arm: in the layout nyc_files the untreated arm is "control". Remove it.'
        )
    cases = (
        wide[["arm", "received", "casedate"]].rename(columns={"casedate": "date"}).dropna(axis=1, how="all")
    )
    cases["block"] = wide["block"].astype(int).astype("str")
    by_design = {
        str(b): dict(zip(nyc.ARMS, nyc.REGIME_CHANCES[(b + 5) // 6], strict=True)) for b in range(1, 18)
    }
    chances = assignment_chances(cases, arms, options.assignment_probabilities or by_design)
    contacts = _contacts(wide, groups.all)
    if lacking := [name for name in ("callback", "offer") if name not in contacts]:
        raise InputError(f"The case file records no {listed(lacking)} for any tester. Download it again.")
    covariates, owners = _covariates(wide)
    keys = [name for name in ("case", "group", "source_row", "tester") if name in contacts]
    audit = Audit(
        contacts=contacts[keys],
        measures=contacts.drop(columns=keys),
        traits=contacts[[]],
        cases=cases,
        chances=chances,
        covariates=covariates,
        groups=groups,
        arms=arms,
        outcomes=("callback", "offer"),
        attrition=cleaned.attrition,
        owners=owners,
        notes=cleaned.notes,
        secondary_outcomes=("meeting",) if "meeting" in contacts else (),
        planned_covariates=tuple(filter(nyc.PLANNED_COVARIATES.fullmatch, covariates.columns)),
        covariate_origins={"partnered": 1.0},
        fieldwork=_fieldwork(),
    )
    caveats = [Caveat("reading", text) for text in cleaned.warnings]
    caveats += chance_caveats(cases, chances)
    if differing := int(np.sum(np.abs(wide["ipw"] / audit.arm_weights - 1) > 0.01)):
        text = (
            f"The column ipw differs from the design's weights in {differing:,} cases; the design's are used."
        )
        caveats.append(Caveat("other_weights", text))
    return _with_indices(replace(audit, general_caveats=tuple(caveats)), wide)


def with_other_files(check: DataCheck, others: Mapping[str, Cleaned | NotApplicable]) -> DataCheck:
    """`others` holds the audit and tester files, by what they support."""
    read = [one for one in others.values() if isinstance(one, Cleaned)]
    obstacles = {name: str(one) if isinstance(one, NotApplicable) else None for name, one in others.items()}
    return replace(
        check,
        attrition=(*check.attrition, *(one.attrition for one in read)),
        warnings=(*check.warnings, *(warning for one in read for warning in one.warnings)),
        supports={**check.supports, **obstacles},
        notes=(*check.notes, *(note for one in read for note in one.notes)),
    )
