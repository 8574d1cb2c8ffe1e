"""What a method asks of a user's file."""

from dataclasses import dataclass
from typing import Literal, get_args

from discrim_assets.platform.errors import InputError

Kind = Literal["label", "id", "flag", "count", "number", "date", "time", "auto"]
Missing = Literal["drop", "keep", "error"]

_COMBINABLE = ("label", "id", "flag", "date")


@dataclass(frozen=True)
class Clues:
    """How `init` and `check` tell, from its values, whether a column suits a role.

    `kin` starts the words in the names of further yes/no columns that may record the same fact, and
    `sure_kin` those that surely do. A role that `lies_within_groups`, as testers do, must not be left unused.
    `typical` bounds a number's median. A role that `joins_groups` marks sets of rows from several groups.
    One that `switches_on` does so at some date. `init` seeks one that `is_main` as it does a required one.
    """

    kin: tuple[str, ...] = ()
    typical: tuple[float, float] | None = None
    joins_groups: bool = False
    sure_kin: tuple[str, ...] = ()
    lies_within_groups: bool = False
    switches_on: bool = False
    is_main: bool = False
    in_place_of: str = ""  # a role that the study then does without

    def is_plausible(self, median: float) -> bool:
        return self.typical is None or self.typical[0] <= median <= self.typical[1]


@dataclass(frozen=True)
class Naming:
    """For a role whose values may name people. They become labels such as "Officer 07", from `noun`.

    Where they may as well be institutions, `unit_noun` serves until the study says which they are.
    A method that labels the role's own column itself, or never shows it, does not have it `replaced`.
    """

    noun: str
    unit_noun: str = ""
    is_replaced: bool = True


@dataclass(frozen=True)
class Role:
    """One part that a user's column plays in a method.

    `many` roles keep each of a list of columns; other roles combine a list into one value.
    `missing` says what happens to a row without the value:
    it is dropped and counted, kept with a null, or refused. `aliases` are usual column names, and
    `discrim init` offers every column that has no other role to one that `takes_the_rest`.
    `seen_when` names the yes/no role without which there is no value: "searched", or "not denied".
    Exhibits name every label of a role that `is_listed`, so its rare ones are replaced as they are read.
    `blanks` are further spellings of no value, in lower case, that hold for this role alone.
    """

    name: str
    kind: Kind
    description: str
    required: bool = True
    many: bool = False
    missing: Missing = "drop"
    aliases: tuple[str, ...] = ()
    takes_the_rest: bool = False
    seen_when: str = ""
    clues: Clues = Clues()
    naming: Naming | None = None
    is_listed: bool = False
    blanks: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for value, allowed in ((self.kind, get_args(Kind)), (self.missing, get_args(Missing))):
            if value not in allowed:
                raise ValueError(f"Role {self.name}: {value!r} is not one of {', '.join(allowed)}.")

    def check_column_count(self, count: int) -> None:
        """Labels and identifiers can be crossed, yes/no columns joined by "or", and dates built of parts."""
        key = f"[columns] {self.name}"
        if self.many or count <= 1:
            return
        if self.kind not in _COMBINABLE:
            raise InputError(
                f'{key} takes one column, not a list: write {self.name} = "column". '
                "[derive] can make one column from several."
            )
        if self.kind == "date" and count > 3:
            raise InputError(f"{key} takes one column, or the year, the month and optionally the day.")
