"""Guesses which column plays each role, from the values, the file's structure and the names."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import pandas as pd

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.reading import Role
from discrim_assets.platform.reading.labels import label_key
from discrim_assets.platform.review.subject import mentions, words_of
from discrim_assets.platform.starting.evidence import Evidence, Taken
from discrim_assets.platform.starting.judging import FEW_LABELS, answers_in, are_numbers, judge
from discrim_assets.platform.starting.names import USUAL, name_against, name_score
from discrim_assets.platform.starting.plan import Guess
from discrim_assets.platform.starting.trial import Trial

_MOST_NAMED = 20
_ENOUGH = 0.55  # for a role that the study needs; an optional one takes as much as a usual name gives
_CLOSE = 0.5  # a rival within this of the best is named
_USUAL_REFERENCES = ("white", "white non-hispanic", "non-hispanic white", "white drivers", "w", "male", "m")
_RACE_STEMS = ("race", "ethnic", "hisp", "latin", "black", "white", "asian", "afam", "minority")


def usual_reference(labels: Sequence[str]) -> str | None:
    """The label that studies usually compare the others with, if one is present."""
    by_key = {label_key(label): label for label in labels}
    return next((by_key[usual] for usual in _USUAL_REFERENCES if usual in by_key), None)


def guess_roles(trial: Trial, roles: Sequence[Role], reserved: Sequence[str] = ()) -> list[Guess]:
    """The best-supported pair of a role and a column is settled first, and informs the next."""
    guesser = _Guesser(trial, roles, reserved)
    while pair := guesser.best_pair():
        guesser.settle(*pair)
    guesses = dict(guesser.guesses)
    for role in (role for role in roles if role.name not in guesses):
        if role.takes_the_rest:
            guesses[role.name] = _the_rest(trial, role, guesser.free, guesses.get("group"))
        elif guesser.is_replaced(role):
            guesses[role.name] = Guess(replace(role, required=False), "open")
        else:
            guesses[role.name] = guesser.left_open(role)
    return [guesses[role.name] for role in roles]


class _Guesser:
    def __init__(self, trial: Trial, roles: Sequence[Role], reserved: Sequence[str]) -> None:
        self.trial = trial
        self.roles = roles
        self.free = [column for column in trial.source.columns if column not in reserved]
        self.guesses: dict[str, Guess] = {}
        self._evidence = Evidence(trial.profiles, roles)
        self._refusals: dict[str, dict[str, str]] = {role.name: {} for role in roles}

    @property
    def _taken(self) -> Taken:
        return {name: guess.columns[0] for name, guess in self.guesses.items()}

    def scores(self, role: Role) -> dict[str, float]:
        """For each free column that could fill the role, the best first."""
        taken = self._taken
        scores = {}
        for column in (column for column in self.free if column not in self._refusals[role.name]):
            if (values := self._evidence.score(role, column, taken)) is not None:
                name = name_against(role, column, self.roles)
                varies = (
                    self.trial.profiles[column].distinct > 1
                    or not self.trial.profiles[column].is_filled.all()
                )
                scores[column] = values + name if varies or name >= USUAL else 0
        return dict(sorted(scores.items(), key=lambda pair: -pair[1]))

    def is_replaced(self, role: Role) -> bool:
        """Whether the role that stands in for this one, or for which it stands in, has a column."""
        taken = [guess.role for guess in self.guesses.values()]
        return any(role.name == one.clues.in_place_of or one.name == role.clues.in_place_of for one in taken)

    def best_pair(self) -> tuple[Role, dict[str, float]] | None:
        """A role, and its candidates. An optional list, such as the controls, takes what the others leave."""
        open_roles = [
            role for role in self.roles if role.name not in self.guesses and not role.takes_the_rest
        ]
        open_roles = [role for role in open_roles if not self.is_replaced(role)]
        pairs = [(role, scores) for role in open_roles if _is_enough(role, scores := self.scores(role))]

        def priority(pair: tuple[Role, dict[str, float]]) -> tuple[bool, float]:
            role, scores = pair
            return _is_needed(role) or not role.many, max(scores.values()) + 0.05 * _is_needed(role)

        return max(pairs, key=priority, default=None)

    def settle(self, role: Role, scores: dict[str, float]) -> None:
        """Give the role its best column, unless the real reader refuses that one."""
        best = next(iter(scores))
        judged = judge(self.trial, role, best)
        if judged.fit == "wrong":
            self._refusals[role.name][best] = judged.reason
            return
        is_usual = name_score(role, best) >= USUAL
        alike = [column for column in scores if role.many and _are_alike(role, column, best, scores)]
        chosen = [column for column in alike if judge(self.trial, role, column).fit != "wrong"] or [best]
        floor = max(_ENOUGH / 2, scores[best] - _CLOSE)
        named = [column for column in scores if name_score(role, column) and scores[column] >= _ENOUGH]
        close = [column for column in scores if scores[column] >= floor]
        rivals = [column for column in dict.fromkeys([*close, *named]) if column not in chosen]
        is_by_name = scores[best] <= name_score(role, best) + _ENOUGH / 2
        grounds = "the name suggests" if is_by_name else "the values suggest"
        is_odd_group = role.name == "group" and is_by_name and role.required
        remarks = [
            "" if is_usual and not is_odd_group else f"Only {grounds} {listed(chosen)}.",
            judged.reason,
            "Keep those that apply." if len(chosen) > 1 else "",
            f"Other candidates: {listed(rivals, _MOST_NAMED)}." if rivals else "",
            *self._refused(role),
        ]
        remark = " ".join(filter(None, remarks))
        to_recode = answers_in(self.trial, best) if judged.fit == "recode" else ()
        state: Literal["check", "sure"] = "check" if remark else "sure"
        self.guesses[role.name] = Guess(role, state, tuple(chosen), remark, to_recode, score=scores[best])
        self.free = [column for column in self.free if column not in chosen]

    def _refused(self, role: Role) -> list[str]:
        """Why a column with a usual name was passed over."""
        refusals = self._refusals[role.name]
        named = [column for column in self.free if name_score(role, column) >= USUAL]
        unfit = [one for one in named if self.trial.profiles[one].distinct and one not in self.scores(role)]
        return [refusals.get(column) or judge(self.trial, role, column).reason for column in unfit]

    def left_open(self, role: Role) -> Guess:
        """With the candidates for a needed role, and for an optional one any that its name suggests."""
        scores = self.scores(role)
        remarks = self._refused(role)
        named = [column for column in scores if name_score(role, column) and scores[column] >= _ENOUGH]
        if _is_needed(role):
            fitting = [column for column in scores if scores[column] >= 0]
            kinds = f"Columns of the right kind: {listed(fitting, _MOST_NAMED)}."
            remarks.append(kinds if fitting else "No column is of the right kind.")
        elif named:
            remarks.append(f"Only the name suggests {listed(named, _MOST_NAMED)}.")
        elif role.clues.joins_groups:
            remarks.append(
                "No column was found whose values each cover several groups; check that none does."
            )
        return Guess(role, "open", tuple(named[:1]), " ".join(filter(None, remarks)))


def _is_needed(role: Role) -> bool:
    return role.required or role.clues.is_main


def _is_enough(role: Role, scores: dict[str, float]) -> bool:
    """A required role also takes the only column that could fill it."""
    possible = [score for score in scores.values() if score > 0]
    if role.required and not role.many and len(possible) == 1:
        return True
    return bool(possible) and possible[0] >= (_ENOUGH if _is_needed(role) else USUAL)


def _are_alike(role: Role, column: str, best: str, scores: dict[str, float]) -> bool:
    """Whether a role of many columns has as good a reason to take this one as its best."""
    named, best_named = name_score(role, column), name_score(role, best)
    if best_named >= USUAL:
        return named >= USUAL
    return column == best or (scores[column] >= scores[best] - 0.05 and (named > 0 or role.kind == "flag"))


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
