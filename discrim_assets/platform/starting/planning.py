"""From a file in no standard format to a layout and its roles."""

from collections.abc import Sequence

import pandas as pd

from discrim_assets.platform.reading import ReadOptions, Role, SourceTable
from discrim_assets.platform.review.repeats import Repeats, is_named_like_a_record
from discrim_assets.platform.review.subject import is_named_like_an_id
from discrim_assets.platform.review.unused import are_totals, is_named_like_a_tally
from discrim_assets.platform.starting.combining import combine
from discrim_assets.platform.starting.guessing import guess_roles
from discrim_assets.platform.starting.names import layout_fit
from discrim_assets.platform.starting.plan import Guess, Plan
from discrim_assets.platform.starting.trial import Trial
from discrim_assets.platform.starting.units import are_institutions
from discrim_assets.platform.studies.method import Method


def plan_study(method: Method, source: SourceTable, options: ReadOptions, layout: str | None) -> Plan:
    """Without `layout`, the one that explains the file best."""
    trial = Trial(source, options)
    marked = [name for name, one in method.layouts.items() if layout_fit(one, source.columns) == (2,)]
    if chosen := layout or next(iter(marked), None):
        own = method.layouts[chosen]
        return _plan(trial, chosen, own.roles, bool(own.signature) and chosen in marked)
    general: dict[tuple[Role, ...], str] = {}
    for name, one in method.layouts.items():
        general.setdefault(one.roles, name)
    return max((_plan(trial, name, roles, False) for roles, name in general.items() if roles), key=_support)


def _support(plan: Plan) -> float:
    """The scores of its roles, less one for each required role that has no column."""
    return sum(guess.score if guess.is_used else -1.0 * guess.role.required for guess in plan.guesses)


def _plan(trial: Trial, layout: str, roles: Sequence[Role], finds_its_columns: bool) -> Plan:
    if finds_its_columns:
        guesses = guess_roles(trial, [role for role in roles if role.name == "group"])
        return Plan(layout, group_labels=_group_labels(trial, guesses, guesses))
    tallies = () if are_totals(roles) else _tallies(trial)
    separate = guess_roles(trial, roles, reserved=tallies[:1])
    guesses = combine(trial, separate)
    units = [one.columns[0] for one in guesses if one.is_used and _is_shown_unit(one.role)]
    doubtful = [column for column in units if not are_institutions(column, trial.spellings(column))]
    groups = _group_labels(trial, separate, guesses)
    record = "" if tallies or are_totals(roles) else _record(trial, separate)
    has_institutions = bool(units) and not doubtful
    return Plan(layout, tuple(guesses), tallies, groups, next(iter(doubtful), ""), has_institutions, record)


def _record(trial: Trial, guesses: Sequence[Guess]) -> str:
    """An identifier that repeats, in rows that agree on the group, the date and the time."""
    used = [guess for guess in guesses if guess.is_used and guess.columns]
    facts = [one.columns[0] for one in used if one.role.name == "group" or one.role.kind in ("date", "time")]
    taken = {column for guess in used for column in guess.columns}
    for column in filter(is_named_like_an_id, trial.source.columns):
        if column in taken or not (len(facts) > 1 or (facts and is_named_like_a_record(column))):
            continue
        by_value = trial.texts[facts].fillna("").groupby(trial.texts[column])
        agrees = by_value.nunique().eq(1).all(axis="columns")[by_value.size() > 1]
        if Repeats(by_value.size().sum(), by_value.ngroups, agrees.mean()).are_records:
            return column
    return ""


def _is_shown_unit(role: Role) -> bool:
    return bool(role.naming and role.naming.unit_noun and role.naming.is_replaced)


def _tallies(trial: Trial) -> tuple[str, ...]:
    """A few bad cells do not rule a column out, since the reader then stops and names them."""
    found = []
    for column in filter(is_named_like_a_tally, trial.source.columns):
        digits = trial.texts[column].dropna().str.normalize("NFKC").str.replace(r"[,\s'$]", "", regex=True)
        numbers = pd.to_numeric(digits, errors="coerce")
        counts = numbers[(numbers >= 0) & (numbers % 1 == 0)]
        numbers_the_rows = (counts == counts.index).all()
        if len(counts) > len(digits) / 2 and counts.max() > 1 and not numbers_the_rows:
            found.append(column)
    return tuple(found)


def _group_labels(trial: Trial, separate: Sequence[Guess], combined: Sequence[Guess]) -> tuple[str, ...]:
    for race, group in zip(separate, combined, strict=True):
        if race.role.name == "group" and race.is_used:
            labels = trial.read(race.role, race.columns[0], whole=True)
            if isinstance(labels, pd.Series):
                return (*labels.value_counts().index, *(["Hispanic"] if group.rule else []))
    return ()
