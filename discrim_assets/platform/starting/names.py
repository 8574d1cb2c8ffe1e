"""What a column's name alone says of its role, and a header of its layout."""

from collections.abc import Sequence
from functools import lru_cache

from discrim_assets.platform.reading import Role
from discrim_assets.platform.review.subject import words_of
from discrim_assets.platform.studies.method import Layout, Method

USUAL = 0.9  # the score of a name that the role lists
_FILLERS = {
    "is",
    "was",
    "has",
    "the",
    "of",
    "flag",
    "flg",
    "ind",
    "indicator",
    "yn",
    "code",
    "cd",
    "desc",
    "txt",
}
_FILLERS |= {"description", "name", "id", "value", "num", "n", "number", "total", "rate"}
_ENDINGS = ("ation", "ing", "ed", "es", "al", "e", "s")


def _stem(word: str) -> str:
    ending = next((one for one in _ENDINGS if word.endswith(one) and len(word) - len(one) >= 3), "")
    return word.removesuffix(ending)


def _stems(name: str) -> list[str]:
    words = words_of(name)
    return [_stem(word) for word in words if word not in _FILLERS] or words


@lru_cache(maxsize=100_000)
def name_score(role: Role, column: str) -> float:
    """1 for the role's own name, nearly that for a usual name, and less as the likeness gets fainter."""
    letters = "".join(words_of(column))
    stems = _stems(column)
    best = 0.0
    for position, usual in enumerate((role.name, *role.aliases, *role.clues.kin)):
        is_kin = position > len(role.aliases)
        wanted = _stems(usual)
        if "".join(words_of(usual)) == letters and not is_kin:
            score = 1.0
        elif wanted == stems:
            score = 0.8
        elif set(wanted) <= set(stems):
            score = 0.4 + 0.4 * len(wanted) / len(stems)
        elif len(joined := "".join(wanted)) > 3 and any(
            one.startswith(joined) or one.endswith(joined) for one in stems
        ):
            score = 0.4
        else:
            continue
        best = max(best, score * (0.85 if is_kin else 1) - position / 1000)
    return best


def name_against(role: Role, column: str, roles: Sequence[Role]) -> float:
    """A name counts for less if it also speaks of another role, as in "officer race" and "age group"."""
    own = name_score(role, column)
    if own >= USUAL:
        return own
    stems = _stems(column)
    others = [other for other in roles if other is not role and _stem(other.name) in stems]
    is_anothers = any(other.naming and not other.clues.lies_within_groups for other in others)
    is_generic = role.name == "group" and _stem(role.name) in stems
    return own - 0.8 if is_anothers and not role.naming else own / 4 if is_generic else own


def layout_fit(layout: Layout, columns: Sequence[str]) -> tuple[float, ...]:
    """Higher for a better fit. A layout with a signature either beats all others or is ruled out."""
    if layout.signature:
        present = {column.casefold() for column in columns}
        is_marked = all(present & set(wanted.casefold().split("|")) for wanted in layout.signature)
        return (2,) if is_marked else (-1,)
    scores = {role: max((name_score(role, column) for column in columns), default=0) for role in layout.roles}
    required = [score for role, score in scores.items() if role.required]
    return (round(sum(required) / len(required), 1), sum(scores.values())) if required else (-1,)


def best_layout(method: Method, columns: Sequence[str]) -> str:
    """The layout whose roles these names fit best."""
    return max(method.layouts, key=lambda name: layout_fit(method.layouts[name], columns))
