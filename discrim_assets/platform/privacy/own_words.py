"""A study file's own words as results may repeat them, without the people whom they name."""

import re
from collections.abc import Mapping
from typing import Any

from discrim_assets.platform.reading import ReadOptions
from discrim_assets.platform.reading.labels import label_key
from discrim_assets.platform.reading.private_columns import names_in


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", label_key(text)))


def gives_a_name_away(title: str, condition: str, options: ReadOptions) -> bool:
    """Whether a subsample is called after someone whom its filter names."""
    words = {word for name in names_in(condition, options) for word in _words(name)}
    return any(word in (label_key(title) if len(word) > 2 else _words(title)) for word in words)


def with_labels(value: Any, labels: Mapping[str, str]) -> Any:
    """A setting, as JSON, with its label in place of each text that is a person's name."""
    if isinstance(value, dict):
        return {with_labels(key, labels): with_labels(item, labels) for key, item in value.items()}
    if isinstance(value, list):
        return [with_labels(item, labels) for item in value]
    if not isinstance(value, str):
        return value
    name, comma, place = value.rpartition(", ")  # as in a unit with its state
    if label_key(value) not in labels and label_key(name) in labels:
        return f"{labels[label_key(name)]}{comma}{place}"
    return labels.get(label_key(value), value)


def with_names(message: str, names: Mapping[str, str]) -> str:
    """For the terminal: each neutral label in a message, followed by the name that it stands for."""
    if not names:
        return message
    labels = "|".join(map(re.escape, names))
    return re.sub(rf'\b({labels})\b"?', lambda found: f"{found[0]} ({names[found[1]]})", message)
