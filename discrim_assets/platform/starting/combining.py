"""Roles that a file spreads over several columns: race and ethnicity, several finds, a date's parts."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.review.subject import mentions, words_of
from discrim_assets.platform.review.unused import (
    are_races_without_hispanic,
    hispanic_rule,
    hispanic_values,
    is_named_like_an_ethnicity,
)
from discrim_assets.platform.starting.judging import are_numbers, judge
from discrim_assets.platform.starting.plan import Guess
from discrim_assets.platform.starting.trial import Trial

_DATE_PARTS = {
    "year": (("year", "yr"), 1800, 2200),
    "month": (("month", "mon"), 1, 12),
    "day": (("day",), 1, 31),
}
_QUARTERS = ("quarter", "qtr")
_MOST_KIN = 20


def combine(trial: Trial, guesses: Sequence[Guess]) -> list[Guess]:
    """The guesses, with further columns joined to those roles that they complete."""
    by_role = {guess.role.name: guess for guess in guesses}
    taken = {
        column
        for guess in guesses
        if guess.is_used and not guess.role.takes_the_rest
        for column in guess.columns
    }
    combined = []
    for guess in guesses:
        available = [
            column for column in trial.source.columns if column in guess.columns or column not in taken
        ]
        if guess.role.name == "group" and guess.is_used:
            guess = _with_ethnicity(trial, guess, available)
        elif guess.role.kind == "flag" and guess.role.clues.kin:
            guess = _with_kin(trial, guess, available, by_role.get(guess.role.seen_when))
        elif guess.role.kind == "date" and guess.role.name == "date":
            guess = _from_parts(trial, guess, available)
        taken.update(guess.columns if guess.is_used and not guess.role.takes_the_rest else ())
        combined.append(guess)
    return combined


def _with_ethnicity(trial: Trial, guess: Guess, available: Sequence[str]) -> Guess:
    race = guess.columns[0]
    if is_named_like_an_ethnicity(race) or not are_races_without_hispanic(trial.spellings(race)):
        return guess
    for column in filter(is_named_like_an_ethnicity, available):
        if hispanic := hispanic_values(column, trial.spellings(column)):
            name = "race_and_ethnicity"
            while trial.source.find_column(name, "[derive]"):
                name += "_2"
            remark = (
                f"{race} has no Hispanic label, and {column} marks Hispanic people of any race. [derive] "
                f"gives them a group of their own, since {race} alone would count them under other groups."
            )
            return Guess(
                guess.role,
                "check",
                (name,),
                remark,
                rule=hispanic_rule(column, hispanic, race),
                score=guess.score,
            )
    return guess


def _with_kin(trial: Trial, guess: Guess, available: Sequence[str], decision: Guess | None) -> Guess:
    """An outcome takes every column that records it. For a decision, the others are only named."""
    role = guess.role
    named = [column for column in available if mentions(column, role.clues.kin)][:_MOST_KIN]
    kin = [column for column in named if judge(trial, role, column).fit == "good"]
    own = guess.columns if guess.is_used else ()
    if not (further := [column for column in kin if column not in own]):
        return guess
    joined = [
        column for column in further if not guess.to_recode and _follows(trial, guess, column, decision)
    ]
    remarks = [guess.remark if guess.is_used or not joined else ""]
    if joined:
        is_list = len(own) + len(joined) > 1
        remarks.append(
            "It is yes if any of these is. Keep those that apply."
            if is_list
            else f"Only a word in its name suggests {joined[0]}."
        )
    if rest := [column for column in further if column not in joined and column not in guess.remark]:
        remarks.append(f"Also consider {listed(rest, _MOST_KIN)}; a list of columns is yes if any is.")
    remark = " ".join(filter(None, remarks))
    if not own and not joined:
        return replace(guess, remark=remark)
    return replace(guess, state="check", columns=(*own, *joined), remark=remark)


def _follows(trial: Trial, guess: Guess, column: str, decision: Guess | None) -> bool:
    """Whether the column says yes almost only after the decision, as an outcome does."""
    if decision is None or not decision.is_used:
        return False
    outcomes = trial.read(guess.role, column)
    decisions = trial.read(decision.role, decision.columns[0])
    if isinstance(outcomes, str):
        return False
    if isinstance(decisions, str):  # not recoded yet, so look for a value of it that no yes follows
        written = trial.texts[decision.columns[0]].fillna("")
        by_value = outcomes.eq(True).groupby(written).agg(["size", "sum"])
        return bool(((by_value["size"] >= 10) & (by_value["sum"] == 0)).any())
    after_yes = decisions.reindex(outcomes.index[outcomes.eq(True)]).eq(True)
    return after_yes.empty or bool(after_yes.mean() >= 0.8)


def _from_parts(trial: Trial, guess: Guess, available: Sequence[str]) -> Guess:
    parts = []
    for names, lowest, highest in _DATE_PARTS.values():
        named = [column for column in available if " ".join(words_of(column)) in names]
        fitting = [column for column in named if _lies_within(trial.texts[column].dropna(), lowest, highest)]
        if not fitting:
            break
        parts.append(fitting[0])
    quarters = [column for column in available if " ".join(words_of(column)) in _QUARTERS]
    parts += quarters[:1] if len(parts) == 1 else []
    has_whole_date = guess.is_used and guess.columns[0] not in parts
    if len(parts) < 2 or has_whole_date or (len(parts) == 2 and not guess.role.required):
        return guess
    remark = "The date is put together from these parts." + " Each row is dated the 1st." * (len(parts) == 2)
    return Guess(guess.role, "check", tuple(parts), remark, score=guess.score)


def _lies_within(texts: pd.Series, lowest: int, highest: int) -> bool:
    return (
        not texts.empty and are_numbers(texts) and bool(pd.to_numeric(texts).between(lowest, highest).all())
    )
