"""What a column's name alone says of its role, and a header of its layout."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from functools import lru_cache

from discrim_assets.platform.reading import Role
from discrim_assets.platform.review.subject import words_of
from discrim_assets.platform.studies.method import Layout, Method

USUAL = 0.9  # the score of a name that the role lists


@lru_cache(maxsize=100_000)
def name_score(role: Role, column: str) -> float:
    """1 for the role's own name, nearly that for a usual name, about half for a resemblance."""
    words = words_of(column)
    best = 0.0
    for position, usual in enumerate(map(words_of, (role.name, *role.aliases))):
        preference = position / 1000
        if "".join(usual) == "".join(words):
            best = max(best, 1 - preference)
        elif set(usual) <= set(words):
            best = max(best, 0.5 + 0.2 * len(usual) / len(words) - preference)
        elif _are_alike("".join(usual), "".join(words)):
            best = max(best, 0.5 - preference)
    return best


def _are_alike(one: str, other: str) -> bool:
    matcher = SequenceMatcher(None, one, other)
    return matcher.quick_ratio() > 0.82 and matcher.ratio() > 0.82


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
