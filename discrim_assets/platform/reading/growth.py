"""Stops a formula whose text grows without bound, as a chain of replacements can, before memory runs out."""

from discrim_assets.platform.reading import limits
from discrim_assets.platform.reading.filters import Node, nodes
from discrim_assets.platform.runtime.database import Database

# The list lets `text` be computed once, though it is read twice.
_WITHIN = (
    "within(text, factor) as list_transform([text::varchar], lambda own: "
    f"if(strlen(own) * factor > {limits.MAX_DERIVED_BYTES}, "
    f"error('it could make a text of more than {limits.MAX_DERIVED_BYTES:,} bytes, the limit'), own))[1]"
)
_MACROS = {
    "replace": "(text, old, new) as replace(within(text, strlen(new) / greatest(strlen(old), 1)), old, new)",
    "regexp_replace": (
        "(text, old, new) as regexp_replace(within(text, 1), old, new), "
        "(text, old, new, flags) as regexp_replace(within(text, strlen(new)), old, new, flags)"
    ),
}


def bound_growth(expression: Node, db: Database) -> None:
    """Have each replacement check, before it runs, how long its result could be."""
    db.connection.execute(f"create macro if not exists {_WITHIN}")
    for call in nodes(expression):
        if (name := call.get("function_name", "").lower()) in _MACROS:
            db.connection.execute(f"create macro if not exists bounded_{name}{_MACROS[name]}")
            call.update(function_name=f"bounded_{name}", qualified_name={"path": [f"bounded_{name}"]})


def bounded_sql(expression: Node, text: str) -> str:
    """A formula's text result, checked if it joins texts, which can double with each line."""
    is_joined = any(
        one.get("function_name", "").lower() in ("||", "concat", "concat_ws") for one in nodes(expression)
    )
    return f"within({text}, 1)" if is_joined else text
