"""From a file in no standard format to a layout and its roles."""

from collections.abc import Sequence

import pandas as pd

from discrim_assets.platform.reading import ReadOptions, Role, SourceTable
from discrim_assets.platform.review.unused import are_totals, is_named_like_a_tally
from discrim_assets.platform.starting.combining import combine
from discrim_assets.platform.starting.guessing import guess_roles
from discrim_assets.platform.starting.names import layout_fit
from discrim_assets.platform.starting.plan import Guess, Plan
from discrim_assets.platform.starting.trial import Trial
from discrim_assets.platform.starting.units import are_institutions
from discrim_assets.platform.studies.method import Method


def plan_study(method: Method, source: SourceTable, options: ReadOptions, layout: str | None) -> Plan:
    """Without `layout`, the one whose required roles the names and the values bear out best."""
    trial = Trial(source, options)
    fits = {name: layout_fit(method.layouts[name], source.columns) for name in method.layouts}
    ranked = [layout] if layout else sorted(fits, key=fits.__getitem__, reverse=True)
    plans: list[Plan] = []
    for name in ranked:
        if plans and fits[name][0] <= 0:
            break
        plans.append(_plan(trial, name, method.layouts[name].roles, bool(method.layouts[name].signature)))
        if _share_settled(plans[-1]) == 1:
            break
    return max(plans, key=_share_settled)


def _share_settled(plan: Plan) -> float:
    required = [guess.is_used for guess in plan.guesses if guess.role.required]
    return sum(required) / len(required) if required else 1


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
    return Plan(
        layout, tuple(guesses), tallies, groups, next(iter(doubtful), ""), bool(units) and not doubtful
    )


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
