"""Guesses which column plays each role, from the names and the values together."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.reading import Role
from discrim_assets.platform.reading.labels import label_key
from discrim_assets.platform.review.subject import is_named_like_an_id, mentions, words_of
from discrim_assets.platform.starting.judging import FEW_LABELS, answers_in, are_numbers, judge
from discrim_assets.platform.starting.names import USUAL, name_score
from discrim_assets.platform.starting.plan import Guess
from discrim_assets.platform.starting.trial import Trial

_MOST_TRIED = 40  # columns for one role
_MOST_NAMED = 20
_LONG_NAME = 5  # among this many words, one that is the role's says little
_USUAL_REFERENCES = ("white", "white non-hispanic", "non-hispanic white", "white drivers", "w", "male", "m")
_FITS = ("good", "doubtful", "recode", "wrong")
_RACE_STEMS = ("race", "ethnic", "hisp", "latin", "black", "white", "asian", "afam", "minority")


def usual_reference(labels: Sequence[str]) -> str | None:
    """The label that studies usually compare the others with, if one is present."""
    by_key = {label_key(label): label for label in labels}
    return next((by_key[usual] for usual in _USUAL_REFERENCES if usual in by_key), None)


def guess_roles(trial: Trial, roles: Sequence[Role], reserved: Sequence[str] = ()) -> list[Guess]:
    """Usual names claim their columns first, then required roles. `reserved` columns get no role."""
    free = [column for column in trial.source.columns if column not in reserved]
    guesses: dict[str, Guess] = {}

    def settle(guess: Guess) -> None:
        guesses[guess.role.name] = guess
        if guess.is_used:
            free[:] = [column for column in free if column not in guess.columns]

    def urgency(role: Role) -> tuple[bool, bool, float]:
        best = max((name_score(role, column) for column in free), default=0)
        return best < USUAL, not role.required, -best

    for role in sorted((role for role in roles if not role.takes_the_rest), key=urgency):
        settle(_by_name(trial, role, free))
    for role in roles:
        group = guesses.get("group")
        group_column = group.columns[0] if group and group.is_used else None
        if role.takes_the_rest:
            continue
        if role.clues.joins_groups:
            settle(_sets_of_groups(trial, guesses[role.name], free, group_column))
        elif role.required and not guesses[role.name].is_used:
            settle(_by_values(trial, guesses[role.name], free))
    for role in roles:
        if role.takes_the_rest:
            settle(_the_rest(trial, role, free, guesses.get("group")))
    return [guesses[role.name] for role in roles]


def _by_name(trial: Trial, role: Role, free: Sequence[str]) -> Guess:
    named = [column for column in free if name_score(role, column)]
    named = sorted(named, key=lambda column: -name_score(role, column))[:_MOST_TRIED]
    judged = {column: judge(trial, role, column) for column in named}
    usual = [column for column in named if name_score(role, column) >= USUAL]
    # A resemblance in the name counts only if the column also varies.
    usable = [
        column
        for column in named
        if judged[column].fit != "wrong"
        and (column in usual or trial.texts[column].nunique(dropna=False) > 1)
    ]
    refusals = [judged[column].reason for column in usual if judged[column].fit == "wrong"]
    if not role.required and not any(trial.texts[column].notna().any() for column in usual):
        refusals = []  # an empty column is nothing to check
    if not usable:
        return Guess(role, "open", remark=" ".join(refusals))
    usable.sort(key=lambda column: (column not in usual, _FITS.index(judged[column].fit)))
    best = usable[0]
    chosen = [column for column in usable if (column in usual) == (best in usual)] if role.many else [best]
    others = [column for column in usable if column not in chosen]
    remarks = [
        "" if best in usual else f"Only the name suggests {listed(chosen, _MOST_NAMED)}.",
        *(judged[column].reason for column in chosen),
        "Keep those that apply." if len(chosen) > 1 else "",
        f"Other candidates: {listed(others, _MOST_NAMED)}." if others else "",
        *refusals,
    ]
    remark = " ".join(filter(None, remarks))
    needs_recode = judged[best].fit == "recode"
    to_recode = answers_in(trial, best) if needs_recode else ()
    is_faint = best not in usual and len(words_of(best)) >= _LONG_NAME
    if is_faint or (not role.required and best not in usual):
        return Guess(role, "open", tuple(chosen), remark)
    return Guess(role, "check" if remark else "sure", tuple(chosen), remark, to_recode)


def _by_values(trial: Trial, guess: Guess, free: Sequence[str]) -> Guess:
    """For a required role that no name points to."""
    role = guess.role
    most = FEW_LABELS if role.kind == "flag" or role.name == "group" else len(trial.texts)
    varied = [column for column in free if 2 <= trial.texts[column].nunique() <= most]
    if role.kind == "label":  # words before codes
        varied.sort(key=lambda column: are_numbers(trial.texts[column]))
    candidates = [column for column in varied[:_MOST_TRIED] if judge(trial, role, column).fit == "good"]
    if role.name == "group":
        likely = [column for column in candidates if usual_reference(list(trial.spellings(column)))]
        if likely:
            others = [column for column in candidates if column != likely[0]]
            remark = f" Other candidates: {listed(others, _MOST_NAMED)}." if others else ""
            return Guess(role, "check", (likely[0],), f"Only the values suggest this.{remark}")
    remark = f"Columns of the right kind: {listed(candidates, _MOST_NAMED)}."
    remark = remark if candidates else "No column is of the right kind."
    return replace(guess, remark=f"{guess.remark} {remark}".strip())


def _sets_of_groups(trial: Trial, guess: Guess, free: Sequence[str], group: str | None) -> Guess:
    """A matched design's column has many values, and most of them hold rows from several groups."""
    role = guess.role
    unfound = (
        f"{guess.remark} No column was found whose values each cover several groups; check that none does."
    )
    if group is None:
        return guess if guess.is_used else replace(guess, remark=unfound.strip())
    rows = len(trial.source.rows)
    named = list(guess.columns) if guess.is_used else []
    varied = [column for column in free if trial.texts[column].nunique() >= min(10, rows / 20)]
    varied.sort(key=lambda column: not is_named_like_an_id(column))
    mixing = {column: trial.mixing(column, group) for column in [*named, *varied[:_MOST_TRIED]]}
    # Any coarse column mixes the groups by chance, so without an identifier's name the sets must be small.
    candidates = [
        column
        for column, (sets, mixed) in mixing.items()
        if mixed >= 0.5
        and (column in named or is_named_like_an_id(column) or (mixed > 0.9 and sets >= rows / 10))
    ]
    candidates.sort(
        key=lambda column: (column not in named, not is_named_like_an_id(column), -mixing[column][0])
    )
    if not candidates:
        if named:
            return replace(guess, state="check", remark=f"Few values of {named[0]} cover several groups.")
        return replace(guess, remark=unfound.strip())
    best = candidates[0]
    others = f"Other candidates: {listed(candidates[1:], _MOST_NAMED)}." if candidates[1:] else ""
    if best in named:
        remark = guess.remark or others
        return replace(guess, state="check" if remark else "sure", remark=remark)
    sets, mixed = mixing[best]
    evidence = f"Only the values suggest {best}: {mixed:.0%} of its {sets:,} values cover several groups."
    judged = judge(trial, role, best)
    remark = " ".join(filter(None, [evidence, judged.reason, others]))
    return Guess(role, "open" if judged.fit == "wrong" else "check", (best,), remark)


def _the_rest(trial: Trial, role: Role, free: Sequence[str], group: Guess | None) -> Guess:
    reasons = {column: _why_left_out(trial, role, column, group) for column in free}
    remarks = [
        "All the other columns. Remove any that is not known in advance, or that gives away the group."
    ]
    for reason in dict.fromkeys(filter(None, reasons.values())):
        remarks.append(f"Left out, {reason}: {listed((c for c in free if reasons[c] == reason), 100)}.")
    return Guess(role, "check", tuple(column for column in free if not reasons[column]), " ".join(remarks))


def _why_left_out(trial: Trial, role: Role, column: str, group: Guess | None) -> str | None:
    texts = trial.texts[column].dropna()
    if texts.nunique() < 2:
        return "being constant"
    if group and group.is_used and _gives_away(trial, column, group):
        return "giving away a group"
    is_numeric = are_numbers(texts)
    is_fractional = is_numeric and bool((pd.to_numeric(texts) % 1 != 0).any())
    if "id" in words_of(column) or (texts.is_unique and not is_fractional):
        return "looking like identifiers"
    if not is_numeric and isinstance(trial.read(role, column), str):
        return "mixing numbers with text (to use one as labels, list it in [data] categories too)"
    return None


def _gives_away(trial: Trial, column: str, group: Guess) -> bool:
    """By its name, or because one of its common values occurs in a single minority only."""
    if mentions(column, _RACE_STEMS):
        return True
    if trial.texts[column].nunique() > FEW_LABELS:
        return False
    table = pd.crosstab(trial.texts[column], trial.texts[group.columns[0]])
    if table.shape[1] < 2:
        return False
    minorities = table.drop(columns=table.sum().idxmax())
    is_common = table.sum(axis=1) >= 30
    return bool((is_common & minorities.eq(table.sum(axis=1), axis=0).any(axis=1)).any())
