"""The columns that may name people, and a study's own filters and formulas with those names taken out."""

from collections.abc import Iterable, Iterator, Mapping
from types import MappingProxyType

from discrim_assets.platform.reading.columns import HIDDEN
from discrim_assets.platform.reading.filters import (
    Node,
    children,
    column_references,
    expression_sql,
    literal_kind,
    literal_text,
    nodes,
    parse_filter,
)
from discrim_assets.platform.reading.labels import as_words, label_key
from discrim_assets.platform.reading.settings import ReadOptions


def with_relatives(columns: Iterable[str], derive: Mapping[str, str]) -> tuple[str, ...]:
    """The columns, those that `[derive]` makes them from, and all that it makes from any of these."""
    inputs = {
        as_words(name): set(map(as_words, column_references(parse_filter(text))))
        for name, text in derive.items()
    }
    found = set(map(as_words, columns))
    for name in reversed(inputs):
        found |= inputs[name] if name in found else set()
    for name in inputs:
        found |= {name} if inputs[name] & found else set()
    return tuple(sorted(found))


def constants(node: Node) -> Iterator[Node]:
    return filter(literal_kind, nodes(node))


def names_in(text: str, options: ReadOptions) -> list[str]:
    """The values that an expression holds against a private column."""
    return (
        [literal_text(one) for one in _beside_private(parse_filter(text), options)] if options.private else []
    )


def without_names(
    text: str,
    options: ReadOptions,
    labels: Mapping[str, str] = MappingProxyType({}),
    makes_names: bool = False,
) -> str:
    """An expression as a report may show it. `labels` has each name's neutral label, by its `label_key`.

    Any value in a formula that `makes_names` may be one.
    """
    if not (makes_names or names_in(text, options)):
        return text
    expression = parse_filter(text)
    for constant in list(constants(expression) if makes_names else _beside_private(expression, options)):
        label = labels.get(label_key(literal_text(constant)), HIDDEN)
        constant["literal"] = {"kind": "STRING", "text": label}
    return expression_sql(expression)


def _beside_private(node: Node, options: ReadOptions) -> Iterator[Node]:
    """The constants of each comparison or function that reads a private column.

    The parts of `and`, `or`, `not` and `case` stand apart, so a threshold on another column stays legible.
    """
    if node["class"] in ("CONJUNCTION", "CASE") or node["type"] == "OPERATOR_NOT":
        for child in children(node):
            yield from _beside_private(child, options)
    elif any(map(options.is_private, column_references(node))):
        yield from (one for one in constants(node) if literal_text(one))
