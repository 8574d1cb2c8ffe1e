"""The general layout: any features, and optionally a rate, LTV, period, split and existing scores."""

import re
from dataclasses import replace

import pandas as pd
import pyarrow as pa

from discrim_assets.mortgage_credit.data.sample import PARTS, TELLING_ABSENCE, Cleaned, Feature
from discrim_assets.mortgage_credit.study import LOAN_ROLES, MARKET_FILTER, MODEL_KINDS, MortgageStudy
from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.raw import column_label
from discrim_assets.platform.reading import Records, Source, SourceTable, select_roles
from discrim_assets.platform.records import read_roles
from discrim_assets.platform.review.subject import words_of
from discrim_assets.platform.runtime.database import Database, identifier
from discrim_assets.stats.estimate import Estimate

_QUARTER = re.compile(r"(?P<year>\d{4})[-_ /]?q(?P<q>[1-4])|q(?P<q2>[1-4])[-_ /]?(?P<year2>\d{4})", re.I)
_MONTH = re.compile(r"(\d{4})[-/m](0?[1-9]|1[0-2])", re.I)
_DECISION = re.compile(r"deny|denied|denial|declin|reject|refus|action.?taken|approv|accepted|granted", re.I)
_GOOD_WORDS = {
    "approved",
    "approve",
    "approval",
    "accepted",
    "granted",
    "repaid",
    "paid",
    "good",
    "performing",
}
_NEGATIONS = {"not", "no", "non", "never", "bad", "late"}
_LOANS_PER_PERIOD = 10


def _is_text(records: Records, column: str) -> bool:
    kind = records.rows.schema.field(column).type
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


def _years(label: str) -> float | None:
    if found := _QUARTER.fullmatch(label):
        return int(found["year"] or found["year2"]) + (int(found["q"] or found["q2"]) - 1) / 4
    if found := _MONTH.fullmatch(label):
        return int(found[1]) + (int(found[2]) - 1) / 12
    return None


def read_loans(study: MortgageStudy, source: SourceTable) -> Records:
    """The columns that the study uses. A period is read as a date where it is one."""
    market = {MARKET_FILTER: study.options.market_filter} if study.options.market_filter else {}
    records = read_roles(study, source, LOAN_ROLES, filters=market)
    if _may_be_dates(study, records):
        as_dates = [replace(role, kind="date") if role.name == "period" else role for role in LOAN_ROLES]
        try:
            records = read_roles(study, source, as_dates, filters=market)
        except InputError:
            labels = _period_places(records)
            if not labels or any(re.search(r"\d+[-/.]\d+[-/.]\d+", label) for label in labels):
                raise
    return replace(records, warnings=(*records.warnings, *_unscored_warnings(study, source, records)))


def _may_be_dates(study: MortgageStudy, records: Records) -> bool:
    if not records.has("period"):
        return False
    if _is_text(records, "period"):
        return None in _period_places(records).values()
    periods = records.rows.frame(["period"])["period"].dropna()
    return bool(
        len(periods) and (study.read_options.date_format or periods.between(19000101, 21001231).all())
    )


def _period_places(records: Records) -> dict[str, float | None]:
    """Where periods are text, each one's place in time if all of them have one."""
    if not (records.has("period") and _is_text(records, "period")):
        return {}
    places = {label: _years(label) for label in records.rows.frame(["period"])["period"].dropna().unique()}
    return dict.fromkeys(places) if None in places.values() else places


def _features(records: Records) -> tuple[Feature, ...]:
    features = []
    for column in records.columns_of("features"):
        name = column.partition(":")[2]
        (own,) = records.sources[column]
        other_roles = [role for role, sources in records.sources.items() if own in sources]
        for role in ("outcome", "group"):
            if role in other_roles:
                raise InputError(
                    f'[columns] features lists "{name}", which is the {role}. The main models must not see '
                    "it; remove it from the list."
                )
        is_rate = "rate" in other_roles
        is_period = "period" in other_roles
        features.append(
            Feature(column, name, _is_text(records, column), is_rate=is_rate, is_period=is_period)
        )
    return tuple(features)


def _check_split(db: Database, study: MortgageStudy, source: Source) -> None:
    query = "select arg_min(split, source_row), min(source_row) from typed where lower(split) not in ?"
    value, row = db.frame(query, list(PARTS)).iloc[0]
    if pd.notna(value):
        raise InputError(
            f'{source.name}, column "{column_label(study, "split")}": "{value}" '
            f"({source.locate(int(row))}) is not train, calibrate or test. "
            f'Rename it with [recode.split], such as test = ["{value}"].'
        )


def _is_decision(db: Database, study: MortgageStudy, records: Records) -> bool:
    """Whether the outcome is a denial: by the study's word for it, by its column, or by having no rate."""
    if study.options.outcome_name:
        return bool(_DECISION.search(study.options.outcome_name))
    if any(map(_DECISION.search, records.sources["outcome"])):
        return True
    if not records.has("rate"):
        return False
    blank = "avg((rate is null)::int)"
    excess = db.value(f"select {blank} filter (outcome) - {blank} filter (not outcome) from typed")
    sign = -1 if study.options.outcome_is == "good" else 1
    return excess is not None and sign * excess > TELLING_ABSENCE


def _require_direction(db: Database, study: MortgageStudy, records: Records) -> None:
    """An outcome that marks the good event would turn winners into losers, and approve the riskiest."""
    if study.options.outcome_is:
        return
    column = column_label(study, "outcome")
    words = set(words_of(" ".join(records.sources["outcome"])))
    if (rate := db.value("select avg(outcome::int) from typed") or 0) > 0.5:
        sign = f"is yes for {percent(rate)} of the loans"
    elif words & _GOOD_WORDS and not words & _NEGATIONS and "outcome" not in study.recode:
        sign = "is named like a good event"
    else:
        return
    raise InputError(
        f'The outcome "{column}" {sign}, so it may be turned round. If a yes is good, as for a loan that is '
        'repaid or approved, set [options] outcome_is = "good". If it is bad, as for a default or a denial, '
        'set outcome_is = "bad".'
    )


def _unscored_warnings(study: MortgageStudy, source: SourceTable, records: Records) -> list[str]:
    """Dropping loans without a score selects on the outcome, if those loans end differently."""
    if not records.has("scores") or records.attrition.remaining == records.attrition.rows_read:
        return []
    roles = [replace(role, missing="keep") if role.name == "scores" else role for role in LOAN_ROLES]
    columns = {role: study.columns[role] for role in ("outcome", "group", "scores") if role in study.columns}
    recode = {role: labels for role, labels in study.recode.items() if role in ("outcome", "group")}
    everyone = select_roles(source, roles, columns, study.read_options, recode, study.filter)
    scores = everyone.columns_of("scores")
    loans = everyone.rows.frame(["outcome", *scores])
    loans["outcome"] ^= study.options.outcome_is == "good"
    is_unscored = loans[scores].isna().any(axis=1)
    if not is_unscored.any() or is_unscored.all():
        return []
    dropped, kept = (
        Estimate.share(int(loans["outcome"][rows].sum()), int(rows.sum()))
        for rows in (is_unscored, ~is_unscored)
    )
    if not dropped.minus(kept).sign or is_unscored.sum() < study.options.smallest_cell:
        return []
    return [
        f"{is_unscored.sum():,} loans lack a score and are left out. {percent(dropped.estimate)} of them "
        f"have the outcome, against {percent(kept.estimate)} of the rest, so the scores are compared on a "
        "selected sample."
    ]


def clean_loans(study: MortgageStudy, records: Records) -> Cleaned:
    source = records.source
    places = _period_places(records)
    features = _features(records)
    scores = tuple(column.partition(":")[2] for column in records.columns_of("scores"))
    if not features and not scores:
        raise InputError(
            '[columns] needs features = ["...", "..."] to fit models on, or scores = ["old", "new"] to '
            "compare."
        )
    if features and (clash := set(scores) & set(MODEL_KINDS)):
        raise InputError(
            f'[columns] scores: "{min(clash)}" is also a fitted model\'s name. Rename the column.'
        )
    notes = list(source.notes)
    warnings = list(records.warnings)
    computed = {"rate_period": "0"}
    ordered = None not in places.values()
    times = pa.array(list(places.values()) if ordered else [None] * len(places), pa.float64())
    place_table = pa.table({"label": pa.array(list(places), pa.string()), "place": times})
    with Database(typed=records.rows, places=place_table) as db:
        if records.has("period") and (undated := db.value("select count(*) - count(period) from typed")):
            warnings.append(
                f"{undated:,} loans have no period. They have no spread, and a split by time never tests "
                "them, though they may be recent."
            )
        _require_direction(db, study, records)
        is_decision = _is_decision(db, study, records)
        if study.options.outcome_is == "good":
            computed["outcome"] = "not outcome"
            notes.append("The outcome marks the good event, so it is turned round: a no is the bad outcome.")
        if records.has("split"):
            _check_split(db, study, source)
            computed["split"] = "lower(split)"
        for role, test in (("rate", "quantile_cont(rate, 0.95) <= 0.5"), ("ltv", "median(ltv) <= 2")):
            if records.has(role) and db.value(f"select {test} from typed"):
                computed[role] = f"100 * {role}"
                notes.append(f'Column "{study.columns[role]}" is read as a fraction, so 0.05 is 5%.')
        if places:
            computed["period"] = "(select place from places where label = typed.period)"
            computed["rate_period"] = "typed.period"
            if not ordered:
                warnings.append(f'Periods such as "{min(places)}" have no order, so no test is out of time.')
        elif records.has("period"):
            is_date = pa.types.is_temporal(records.rows.schema.field("period").type)
            quarter = "year(typed.period) + (quarter(typed.period) - 1) / 4"
            computed["period"] = computed["rate_period"] = quarter if is_date else "typed.period"
            notes += ["Dates are grouped into calendar quarters."] if is_date else []
        kept = [identifier(name) for name in records.rows.columns if name not in computed]
        selected = ", ".join([*kept, *(f"{sql} as {name}" for name, sql in computed.items())])
        db.connection.execute(f"create view scaled as select {selected} from typed")
        if not records.has("rate"):
            rows = db.bulk("select * exclude (rate_period) from scaled order by source_row")
        else:
            if db.value("select count(*) / count(distinct rate_period) from scaled") < _LOANS_PER_PERIOD:
                warnings.append(
                    f"Periods average under {_LOANS_PER_PERIOD} loans, so each loan's own rate sets much of "
                    "its base rate and spreads are understated. Use coarser periods."
                )
            db.run("mortgage_credit/spreads.sql")
            rows = db.bulk("from with_spreads order by source_row")
            notes += (
                [] if records.has("period") else ["Without a period, spreads are from the overall mean rate."]
            )
    return Cleaned(
        rows, features, records.attrition, scores, tuple(warnings), tuple(notes), is_decision=is_decision
    )
