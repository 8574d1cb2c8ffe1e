"""Guesses a layout and its roles from a file's column names and values."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import islice
from typing import Literal

import pandas as pd

from discrim_assets.platform.database import Database
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.phrases import listed
from discrim_assets.platform.reading import ReadOptions, Role, SourceTable, select_roles
from discrim_assets.platform.studies.method import Layout, Method

_SAMPLE_ROWS = 5000
_MOST_CANDIDATES = 6
_FEW_LABELS = 12
_USUAL_REFERENCES = ("white", "white non-hispanic", "non-hispanic white", "white drivers", "w", "male", "m")
_SURE = 0.9


@dataclass(frozen=True)
class Guess:
    """`sure` and `check` go into the study file as they are; `open` is left for the user to fill in."""

    role: Role
    state: Literal["sure", "check", "open"]
    columns: tuple[str, ...]
    remark: str = ""


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def name_score(role: Role, column: str) -> float:
    """1 for the role's own name, nearly that for a usual name, about half for a resemblance."""
    words, best = _words(column), 0.0
    for position, usual in enumerate(map(_words, (role.name, *role.aliases))):
        preference = position / 1000
        if "".join(usual) == "".join(words):
            best = max(best, 1 - preference)
        elif set(usual) <= set(words):
            best = max(best, 0.5 + 0.2 * len(usual) / len(words) - preference)
        elif SequenceMatcher(None, "".join(usual), "".join(words)).ratio() > 0.82:
            best = max(best, 0.5 - preference)
    return best


def _fit_of(layout: Layout, columns: Sequence[str]) -> tuple[float, ...]:
    if layout.signature:
        present = {column.casefold() for column in columns}
        is_marked = all(present & set(wanted.casefold().split("|")) for wanted in layout.signature)
        return (2,) if is_marked else (-1,)
    scores = {role: max((name_score(role, column) for column in columns), default=0) for role in layout.roles}
    required = [score for role, score in scores.items() if role.required]
    return (round(sum(required) / len(required), 1), sum(scores.values())) if required else (-1,)


def best_layout(method: Method, columns: Sequence[str]) -> str:
    return max(method.layouts, key=lambda name: _fit_of(method.layouts[name], columns))


class Guesser:
    """Tries columns in roles with the real reader, on a sample of the rows."""

    def __init__(self, source: SourceTable, options: ReadOptions) -> None:
        # A totals row or a suppressed count is the user's to settle, and says nothing of a column's role.
        self._whole = source
        self._options = options.model_copy(update={"totals_rows": "drop", "suppressed": "drop"})
        with Database(source=source.rows) as database:
            every = max(1, len(source.rows) // _SAMPLE_ROWS)
            rows = database.bulk(f"from source where hash(source_row) % {every} = 0 order by source_row")
        self._sample = replace(
            source, rows=rows, attrition=replace(source.attrition, rows_read=len(rows), dropped=())
        )
        self._distinct = rows.frame(source.columns).astype("str").nunique()

    def values(self, role: Role, column: str, whole: bool = False) -> pd.Series | str:
        """The column read in that role, or why it cannot be."""
        single = replace(role, many=False, required=True, missing="keep")
        try:
            records = select_roles(
                self._whole if whole else self._sample, [single], {role.name: column}, self._options
            )
        except InputError as error:
            return str(error)
        return records.rows.frame([role.name])[role.name].dropna()

    def roles(self, roles: Sequence[Role]) -> list[Guess]:
        """Usual names claim their columns first, then required roles."""
        free, guesses = list(self._whole.columns), {}
        pairs = [(name_score(role, c), role, c) for role in roles if not role.takes_the_rest for c in free]
        for score, role, column in sorted(
            pairs, key=lambda pair: (pair[0] < _SURE, not pair[1].required, -pair[0])
        ):
            if score and role not in guesses and column in free:
                rivals = [c for c in free if c != column and name_score(role, c) >= min(score, _SURE)]
                if guess := self._by_name(role, column, score >= _SURE, rivals):
                    guesses[role] = guess
                    free = [c for c in free if guess.state == "open" or c not in guess.columns]
        for role in sorted(roles, key=lambda role: role.takes_the_rest):
            if role not in guesses:
                guesses[role] = self._by_values(role, free)
                free = [c for c in free if c not in guesses[role].columns]
        return [guesses[role] for role in roles]

    def _by_name(self, role: Role, column: str, is_usual: bool, rivals: Sequence[str]) -> Guess | None:
        values = self.values(role, column)
        unsure: Literal["check", "open"] = "check" if role.required else "open"
        if isinstance(values, str):
            return Guess(role, "check", (column,), values) if is_usual else None
        rivals = [rival for rival in rivals if not isinstance(self.values(role, rival), str)]
        columns = (column, *rivals) if role.many else (column,)
        if not is_usual:
            remark = f"Only the name suggests {listed(columns)}."
            return Guess(role, unsure, columns, remark) if values.nunique() > 1 else None
        if rivals:
            remark = "Keep those that apply." if role.many else f"It could also be {' or '.join(rivals)}."
            return Guess(role, "check", columns, remark)
        return Guess(role, "sure" if len(values) else "open", columns)

    def _by_values(self, role: Role, free: Sequence[str]) -> Guess:
        if not role.required and not role.takes_the_rest:
            return Guess(role, "open", ())
        if role.takes_the_rest:
            usable = tuple(column for column in free if self._suits(role, column))
            left_out = [column for column in free if column not in usable]
            remark = (
                "All the other columns. Remove any that is not known in advance, or that gives away the "
                "group."
            )
            return Guess(
                role, "check", usable, f"{remark} Left out: {', '.join(left_out)}." if left_out else remark
            )
        candidates = list(islice(self._candidates(role, free), _MOST_CANDIDATES))
        if role.name == "group":
            for column in candidates:
                if usual_reference(self.values(role, column)):
                    return Guess(role, "check", (column,), "Only the values suggest this.")
        remark = (
            f"Columns of the right kind: {', '.join(candidates)}."
            if candidates
            else "No column is of the right kind."
        )
        return Guess(role, "open", (), remark)

    def _candidates(self, role: Role, free: Sequence[str]) -> Iterator[str]:
        most = _FEW_LABELS if role.kind == "flag" or role.name == "group" else len(self._sample.rows)
        plausible = [column for column in free if 2 <= self._distinct[column] <= most]
        if role.kind == "label":  # words before codes
            text = (
                self._sample.rows.frame(plausible)
                .astype("str")
                .apply(lambda v: v.str.contains(r"[^\W\d]").any())
            )
            plausible.sort(key=lambda column: not text[column])
        return (column for column in plausible[:200] if not isinstance(self.values(role, column), str))

    def _suits(self, role: Role, column: str) -> bool:
        values = self.values(role, column)
        if isinstance(values, str) or values.nunique() < 2:
            return False
        is_identifier = values.is_unique and (values.dtype.kind != "f" or (values % 1 == 0).all())
        return not is_identifier and "id" not in _words(column)


def usual_reference(labels: pd.Series | str) -> str | None:
    by_folded = (
        {} if isinstance(labels, str) else {str(label).casefold(): str(label) for label in labels.unique()}
    )
    return next((by_folded[usual] for usual in _USUAL_REFERENCES if usual in by_folded), None)
