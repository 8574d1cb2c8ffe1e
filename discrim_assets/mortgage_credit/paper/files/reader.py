"""The paper's two layouts, cleaned to the same columns."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from discrim_assets.mortgage_credit.data.sample import Cleaned
from discrim_assets.mortgage_credit.paper.files import columns as fixed
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import (
    ReadOptions,
    Records,
    Role,
    SourceTable,
    matching_rows,
    select_roles,
)
from discrim_assets.platform.reading.roles import Kind, Missing
from discrim_assets.platform.runtime.database import Database, identifier, literal

MEMORY_LIMIT = "4GB"  # DuckDB spills to disk beyond it

RULES = (
    "No McDash static record",
    "Closed outside 2009 to 2013",
    "Not a unique match",
    "No report at six months of age",
    "Not conventional",
    "Not fixed rate",
    "LTV outside 20 to 100",
    "Not a first lien",
    "Occupancy unknown",
    "Not single family or condominium",
    "Term not 10, 15, 20 or 30 years",
    "Income missing or above $500,000",
    "Amount missing or above $1 million",
    "Interest rate missing",
    "Spread beyond 1.5 points",
    "Race code missing or not 1 to 7",
)


def _roles(kind: Kind, *names: str, missing: Missing = "keep", required: bool = True) -> tuple[Role, ...]:
    return tuple(Role(name, kind, "a column of this layout", required, missing=missing) for name in names)


MATCH_COUNTS = ("hmda_num_mcd_cand", "mcd_num_hmda_cand")
_ID = _roles("id", "hmda_id", missing="error")
HMDA_ROLES = (
    *_ID,
    *_roles("number", "applicant_race_1", "applicant_ethnicity", "applicant_income", "coapplicant_sex"),
    *_roles("number", "lien_status", "occupancy", "property_type", "loan_purpose"),
)
STATIC_ROLES = (
    *_ID,
    *_roles("date", "close_qtr"),
    *_roles("number", "term_nmon", "orig_amt", "fico_orig", "ltv_ratio", "seasoning_nmon"),
    *_roles("label", "prop_type", "prop_state", "occupancy_type", "mort_type", "loan_type_mcdash"),
    *_roles("label", "int_type", "prod_type", "document_type", "jumbo_flg"),
    *_roles("number", *MATCH_COUNTS, required=False),
)
DYNAMIC_ROLES = (
    *_ID,
    *_roles("number", "as_of_mon_id", missing="error"),
    *_roles("number", "cur_int_rate"),
    *_roles("label", "investor_type", "mba_stat"),
)

_FAMILIES = {"group": (fixed.GROUP_DUMMIES, fixed.REFERENCE), **fixed.FAMILIES}
ANALYSIS_ROLES = (
    *_roles("flag", "Default", missing="drop"),
    *_roles("label", "IsTestData", "IsCalibrateData", missing="error"),
    *_roles("number", "applicant_income", "ltv_ratio_fill", "fico_orig_fill", "orig_amt", "log_orig_amt"),
    *_roles("number", "sato", "cur_int_rate"),
    *_roles("flag", "income_miss", "fico_orig_miss", missing="error"),
    *_roles("flag", *(name for dummies, _ in _FAMILIES.values() for name in dummies), missing="error"),
)


def read_fixed(source: SourceTable, roles: Sequence[Role], options: ReadOptions) -> Records:
    """Only the listed columns are read, so leftover predictions in a file can never become features."""
    for role in roles:
        if role.required and source.find_column(role.name, "this layout") is None:
            raise InputError(
                f'{source.name} has no column "{role.name}", which this layout needs. Add it, or use '
                '[data] layout = "loans" with your own columns.'
            )
    return select_roles(source, roles, {}, options, by_name=True)


def clean_raw_pull(hmda: Records, static: Records, dynamic: Records) -> Cleaned:
    applicants, terms, months = hmda.source, static.source, dynamic.source
    notes = tuple(dict.fromkeys((*applicants.notes, *terms.notes, *months.notes)))
    absent = "".join(f", 1 as {name}" for name in MATCH_COUNTS if not static.has(name))
    with Database(hmda=hmda.rows, static_file=static.rows, dynamic=dynamic.rows) as db:
        db.connection.execute(f"set memory_limit = '{MEMORY_LIMIT}'")
        db.connection.execute(f"create view static as select *{absent} from static_file")
        for table, source in (("hmda", applicants), ("static", terms)):
            if repeated := db.value(
                f"select min(hmda_id) from (select hmda_id from {table} group by 1 having count(*) > 1)"
            ):
                raise InputError(
                    f'{source.name}, column "hmda_id": {repeated} appears more than once. '
                    "This table needs one row per loan; remove the repeats."
                )
        db.run("mortgage_credit/histories.sql")
        if db.value("select quantile_cont(cur_int_rate, 0.95) <= 0.5 from histories"):
            db.connection.execute("update histories set cur_int_rate = round(100 * cur_int_rate, 8)")
            notes += ('Column "cur_int_rate" is read as a fraction, so 0.05 is 5%.',)
        db.run("mortgage_credit/raw_pull.sql")
        counts = dict(db.connection.execute("select broken, count(*) from judged group by 1").fetchall())
        rows = db.bulk("select * exclude (broken) from judged where broken is null order by source_row")
    attrition = replace(hmda.attrition, label="HMDA loans read")
    for number, rule in enumerate(RULES, 1):
        attrition = attrition.drop(rule, counts[number]) if number in counts else attrition
    if not len(rows):
        raise InputError(
            f"No loan survives cleaning ({_reasons(attrition)}). Check the files' codes and hmda_id."
        )
    warnings = (*hmda.warnings, *static.warnings, *dynamic.warnings)
    return Cleaned(
        rows, fixed.FEATURES, attrition, warnings=warnings, notes=notes, conventions=fixed.CONVENTIONS
    )


def _reasons(attrition: Attrition) -> str:
    return "; ".join(f"{rule}: {count:,}" for rule, count in attrition.dropped)


def _fold(dummies: Mapping[str, str], otherwise: str) -> str:
    cases = " ".join(f"when {identifier(name)} then {literal(label)}" for name, label in dummies.items())
    return f"case {cases} else {literal(otherwise)} end"


def clean_analysis_file(records: Records) -> Cleaned:
    source = records.source
    problems = {
        f"{flag} not in ('both', 'left_only')": f'column "{flag}" is not both or left_only'
        for flag in ("IsTestData", "IsCalibrateData")
    }
    problems["IsTestData = 'both' and IsCalibrateData = 'both'"] = (
        "IsTestData and IsCalibrateData both say both"
    )
    for dummies, _ in _FAMILIES.values():
        total = " + ".join(f"{identifier(name)}::int" for name in dummies)
        problems[f"{total} > 1"] = f'more than one dummy is set in the family of "{next(iter(dummies))}"'
    with Database(typed=records.rows) as db:
        for condition, problem in problems.items():
            if row := db.value(f"select min(source_row) from typed where {condition}"):
                raise InputError(
                    f"{source.name}, {source.locate(row)}: {problem}. Mend the file, or read it with "
                    '[data] layout = "loans", which takes any columns as features.'
                )
        folded = ", ".join(f"{_fold(*family)} as {identifier(name)}" for name, family in _FAMILIES.items())
        db.connection.execute(f"create view folded as select *, {folded} from typed")
        db.run("mortgage_credit/analysis_file.sql")
        rows = db.bulk("from loans")
    return Cleaned(
        rows,
        fixed.FEATURES,
        records.attrition,
        (),
        records.warnings,
        source.notes,
        conventions=fixed.CONVENTIONS,
    )


def apply_filter(loans: Cleaned, condition: str | None, options: ReadOptions) -> Cleaned:
    """In these layouts `[data] filter` reads the cleaned columns, after spreads have been computed."""
    if not condition:
        return loans
    try:
        rows = matching_rows(loans.rows, condition, options)
    except InputError as error:
        raise InputError(f"[data] filter: {error}") from None
    attrition = loans.attrition.drop(f"Outside the filter {condition}", len(loans.rows) - len(rows))
    return replace(loans, rows=rows, attrition=attrition)
