"""How strongly a column's values, and its place among the others, speak for a role.

A score of 1 is as much as a usual name gives. None rules the column out.
"""

from collections.abc import Mapping, Sequence
from functools import cache

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.groups import MAX_GROUPS
from discrim_assets.platform.reading import Role
from discrim_assets.platform.review.subject import is_named_like_an_id, words_of
from discrim_assets.platform.review.unused import are_totals
from discrim_assets.platform.starting import structure
from discrim_assets.platform.starting.judging import FEW_LABELS
from discrim_assets.platform.starting.profiles import Profile, is_race_word
from discrim_assets.platform.starting.units import are_institutions

Taken = Mapping[str, str]  # the column of each role that has one so far

_MOST_COMPARED = 150  # columns, where every pair of them is looked at
_SHORT_NAME = 3  # among more words, one for a place says little
_PARTS_OF_DATES = {"month", "quarter", "qtr", "week", "day"}  # these complete a key too
_POSSIBLE = 0.1
_SUGGESTIVE = 0.6
_TELLING = 1.1
_DECISIVE = 1.4


class Evidence:
    """For one layout's roles, on one file."""

    def __init__(self, profiles: Mapping[str, Profile], roles: Sequence[Role]) -> None:
        self._profiles = profiles
        self._roles = roles
        self._are_totals = are_totals(roles)
        varied = [column for column, profile in profiles.items() if profile.distinct > 1]
        self._compared = varied[:_MOST_COMPARED]
        self._counts = [
            one for one in self._compared if profiles[one].is_count and not is_named_like_an_id(one)
        ]
        self._follows = cache(self._find_follows)
        self._group = cache(self._find_group)
        self._parts = cache(self._find_parts)

    def score(self, role: Role, column: str, taken: Taken) -> float | None:
        """The more roles are `taken`, the more there is to go by."""
        profile = self._profiles[column]
        if not profile.distinct:
            return None
        if role.name == "group":
            return self._group(column)
        match role.kind:
            case "flag":
                return self._flag(role, column, taken)
            case "count":
                return self._count(role, column, taken)
            case "number":
                return self._number(role, column, taken)
            case "date" | "time":
                return self._moment(role, profile)
            case "auto":
                return 0
            case _:
                return self._label(role, column, taken)

    def _find_group(self, column: str) -> float | None:
        profile = self._profiles[column]
        if not profile.is_label or profile.distinct > MAX_GROUPS:
            return None
        if profile.races > 0.3:
            return 1.6 * profile.races - 0.3 * self._belongs_to_staff(profile)
        if profile.is_flag and all(map(is_race_word, words_of(column)[-1:] or [""])):
            return _SUGGESTIVE + 0.1
        if self._is_spelt_out_by_flags(column):
            return _DECISIVE
        return _SUGGESTIVE if profile.is_sex and not self._has_role("sex") else 0

    def _belongs_to_staff(self, profile: Profile) -> bool:
        """An officer's own race is the same in all of that officer's rows."""
        staff = [one for one in map(self._profiles.get, self._compared) if one and one.rows_a_value >= 2]
        return any(
            one.distinct >= 5 * profile.distinct and not structure.mixed_share(one, profile) for one in staff
        )

    def _is_spelt_out_by_flags(self, column: str) -> bool:
        """Whether these are codes, and yes/no columns named for races say what they mean."""
        profile = self._profiles[column]
        named = [self._profiles[one] for one in self._compared if any(map(is_race_word, words_of(one)))]
        mirrors = [one for one in named if one.is_flag and not structure.mixed_share(profile, one)]
        return 2 < profile.distinct <= FEW_LABELS and len(mirrors) >= 2

    def _has_role(self, name: str) -> bool:
        return any(role.name == name for role in self._roles)

    def _flag(self, role: Role, column: str, taken: Taken) -> float | None:
        profile = self._profiles[column]
        if not profile.is_flag:  # it may be recoded, if its name speaks for it
            return 0 if profile.is_label and profile.distinct <= FEW_LABELS else None
        if role.clues.switches_on:
            return self._policy(profile, taken)
        if role.many and role.required:  # a column for each group
            return _TELLING if any(map(is_race_word, words_of(column))) else _POSSIBLE
        sets = next(
            (taken[one.name] for one in self._roles if one.clues.joins_groups and one.name in taken), None
        )
        if sets and role.required:  # one employer tends to answer alike, though not always
            return 2 * _POSSIBLE + 0.5 * (
                0.1 < structure.likeness_within(self._profiles[sets], profile) < 0.95
            )
        return 2 * _POSSIBLE + max(
            self._as_sequel(role, column, taken), self._as_decision(role, column, taken)
        )

    def _as_sequel(self, role: Role, column: str, taken: Taken) -> float:
        """For a role that has a value only after a decision. Of several, names tell all but the first."""
        decision = role.seen_when.removeprefix("not ")
        first = next(one for one in self._roles if (one.seen_when, one.kind) == (role.seen_when, role.kind))
        if role is not first or decision not in taken or not self._profiles[taken[decision]].is_flag:
            return 0
        return 0.9 * self._follows(column, taken[decision], decision == role.seen_when)

    def _as_decision(self, role: Role, column: str, taken: Taken) -> float:
        best = 0.0
        for sequel in (one for one in self._roles if one.seen_when.removeprefix("not ") == role.name):
            after_yes = sequel.seen_when == role.name
            if sequel.name in taken:
                best = max(best, _TELLING * self._follows(taken[sequel.name], column, after_yes))
            elif sequel.kind in ("flag", "number") and column in self._compared:
                fits = [
                    one for one in self._compared if self._profiles[one].is_flag == (sequel.kind == "flag")
                ]
                best = max(best, 0.5 * any(self._follows(one, column, after_yes) for one in fits))
        return best

    def _find_follows(self, later: str, decision: str, after_yes: bool) -> bool:
        made = self._profiles[decision]
        return later != decision and structure.follows(self._profiles[later], made.says_yes == after_yes)

    def _policy(self, profile: Profile, taken: Taken) -> float:
        """It switches on and stays on. In a panel, one that some units never have beats a mere "after"."""
        if "date" not in taken:
            return _POSSIBLE
        date = self._profiles[taken["date"]]
        order = date.numbers if date.is_number else self._days(date)
        on, off, never = structure.switching(profile, order, self._profiles.get(taken.get("unit", "")))
        if not on:
            return -1
        return (_TELLING if not off else _POSSIBLE) + 0.5 * bool(never)

    @staticmethod
    def _days(date: Profile) -> np.ndarray:
        days = pd.to_datetime(pd.Series(date.values), errors="coerce", format="mixed", utc=True)
        return np.append(days.rank().to_numpy(), np.nan)[date.codes]

    def _count(self, role: Role, column: str, taken: Taken) -> float | None:
        """A layout lists its counts from the whole to the part, as stops, searches and finds."""
        if column not in self._counts:
            return 0 if self._profiles[column].is_number and not self._profiles[column].is_year else None
        wholes, parts = self._parts(column)
        if role.many:
            return self._changes_over_time(column, taken) * (_SUGGESTIVE + _POSSIBLE * (not parts))
        position = [one.name for one in self._roles if one.kind == "count"].index(role.name)
        is_total = self._rows_are_cells()
        return (_TELLING if is_total else 0.3) if wholes == position and wholes + parts else _POSSIBLE

    def _find_parts(self, column: str) -> tuple[int, int]:
        """How many counts this one is a part of, and how many are parts of it."""
        own = self._profiles[column]
        others = [self._profiles[one] for one in self._counts[:30] if one != column]
        wholes = sum(structure.is_part_of(own, other) for other in others)
        return wholes, sum(structure.is_part_of(other, own) for other in others)

    def _rows_are_cells(self) -> bool:
        """Whether no label tells rows apart by itself, while a few do together, as in a table of totals."""
        labels = [one for name, one in self._profiles.items() if name not in self._counts and one.is_label]
        return 0 < len(labels) <= 5 and structure.are_key(
            [one for one in labels if not one.is_serial] or labels
        )

    def _number(self, role: Role, column: str, taken: Taken) -> float | None:
        profile = self._profiles[column]
        if not profile.is_number:
            return -0.5 if profile.is_label else None  # bands, perhaps
        if profile.is_flag or profile.is_serial or profile.is_year:
            return -0.5
        if role.clues.in_place_of:  # a series' result, where that is not a count
            return _SUGGESTIVE * (not profile.is_whole and self._changes_over_time(column, taken))
        return _POSSIBLE + self._as_sequel(role, column, taken)

    def _changes_over_time(self, column: str, taken: Taken) -> bool:
        """As a result does, and a unit's size or the year that it adopted a policy does not."""
        unit = self._profiles.get(taken.get("unit", ""))
        return unit is None or structure.mixed_share(unit, self._profiles[column]) > 0.5

    def _moment(self, role: Role, profile: Profile) -> float | None:
        is_first = role is next(one for one in self._roles if one.kind == role.kind)
        if profile.is_time if role.kind == "time" else profile.is_date:
            return 1.0 if is_first and profile.distinct > 1 else 0
        if role.kind == "date" and is_first and role.required:
            return 0.9 if profile.is_year else 0 if profile.is_whole else None
        return 0 if profile.is_whole or profile.is_date else None

    def _label(self, role: Role, column: str, taken: Taken) -> float | None:
        profile = self._profiles[column]
        if not (profile.is_label or profile.is_date):
            return None
        if role.name == "sex":
            return 1.2 if profile.is_sex else 0
        if role.clues.joins_groups:
            return self._sets_of_groups(column, taken)
        if role.seen_when:
            return _SUGGESTIVE * self._as_sequel(role, column, taken)
        is_unit = role is next((one for one in self._roles if one.name == "unit" or one.naming), None)
        if not is_unit or role.clues.lies_within_groups:
            return 0
        if set(words_of(column)) & _PARTS_OF_DATES:
            return -0.5
        if profile.is_flag or profile.is_sex or profile.is_date or profile.races > 0.3 or profile.is_year:
            return -0.5
        return self._unit(role, column, taken)

    def _unit(self, role: Role, column: str, taken: Taken) -> float:
        """The judge, lender or place: it completes a table's key, or else has many rows of its own."""
        profile = self._profiles[column]
        may_be_place = role.name == "unit" or bool(role.naming and role.naming.unit_noun)
        may_be_place &= len(words_of(column)) <= _SHORT_NAME
        is_place = (
            may_be_place
            and not role.required
            and are_institutions(column, dict.fromkeys(profile.values[:50], 1))
        )
        is_code = is_named_like_an_id(column) or not profile.is_number
        if self._are_totals:
            others = [self._profiles[taken[name]] for name in ("date", "group", "period") if name in taken]
            is_needed = bool(others) and not structure.are_key(others) and profile.rows_a_value > 1
            is_regular = np.median(profile.sizes) == profile.sizes.max() or is_code or is_place
            return (
                _DECISIVE * (is_needed and is_regular and structure.are_key([*others, profile]))
                + 0.3 * is_place
            )
        if profile.rows_a_value < 2 and len(profile.codes) > 50:
            return -0.5
        is_shared = profile.distinct > 1 and profile.rows_a_value >= 10
        return is_shared * (0.2 + 0.2 * is_code + 0.03 * np.log(profile.distinct) + _SUGGESTIVE * is_place)

    def _sets_of_groups(self, column: str, taken: Taken) -> float:
        """A matched design's column has many values, and most of them hold rows from several groups."""
        profile = self._profiles[column]
        if "group" not in taken or column not in self._compared:
            return 0
        mixed = structure.mixed_share(profile, self._profiles[taken["group"]])
        # Any coarse column mixes the groups by chance, so without an identifier's name sets must be small.
        are_small = mixed > 0.9 and profile.rows_a_value <= 10
        is_named = mixed >= 0.5 and is_named_like_an_id(column) and profile.distinct >= 10
        return 1 + 0.2 * are_small + 0.5 / profile.rows_a_value if are_small or is_named else 0
