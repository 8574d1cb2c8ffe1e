"""Today's names for the classes and fields that earlier releases stored.

A folder of the package that moves or renames a stored class says so in its `renames.toml`. Names there
leave out the package's own:

    [classes]
    "my_method.fit:Fit" = "my_method.models.fit:Fit"

    [fields."my_method.models.fit:Fit"]
    doubts = "caveats"
"""

import tomllib
from functools import cache
from typing import Any

from discrim_assets.platform.programs import PACKAGE

_PREFIX = f"{PACKAGE.name}."


@cache
def renames(table: str) -> dict[str, Any]:
    """The table `classes` or `fields`, gathered from every folder."""
    gathered: dict[str, Any] = {}
    for file in sorted(PACKAGE.glob("*/renames.toml")):
        gathered |= tomllib.loads(file.read_text(encoding="utf-8")).get(table, {})
    return gathered


def current_names(stored_class: str, fields: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """A stored value's class, as `module:Class`, and its fields, under the names they have now."""
    if not stored_class.startswith(_PREFIX):
        return stored_class, fields
    name = stored_class.removeprefix(_PREFIX)
    name = renames("classes").get(name, name)
    new_fields = renames("fields").get(name, {})
    return _PREFIX + name, {new_fields.get(field, field): value for field, value in fields.items()}
