"""Searches that their recorded basis marks as not chosen by the officer."""

import re
from dataclasses import replace

from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.reading import Records
from discrim_assets.platform.runtime.database import Database

_REQUIRED = re.compile(r"\b(arrest|inventory|impound\w*|warrant)\b")
_DENIED = re.compile(r"\b(no|non|not|without|pre|before)( an?)? (arrest|inventory|warrant)\b")


def is_required(basis: str) -> bool:
    """Whether any of a search's grounds is an arrest, an inventory or a warrant."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|[\W_]+", " ", basis).casefold()
    return bool(_REQUIRED.search(_DENIED.sub("", spaced)))


def with_discretion(
    records: Records, smallest_cell: int, also_required: str | None = None
) -> tuple[Records, tuple[str, ...]]:
    """The records with `discretionary` read from the basis, unless they have it, and a note if so."""
    if records.has("discretionary") or not records.has("basis"):
        return records, ()
    searches = "searched" if records.has("searched") else "true"
    with Database(records=records.rows) as database:
        bases = database.frame(f"select basis, count(*) as n from records where {searches} group by 1")
        counts = bases.dropna().set_index("basis")["n"].sort_index()
        required = counts[[is_required(one) or one.casefold() == also_required for one in counts.index]]
        if not 0 < required.sum() < bases["n"].sum():  # one basis for all says nothing of discretion
            return records, ()
        database.register("required", required.reset_index())
        is_chosen = "coalesce(basis not in (select basis from required), true)"
        rows = database.bulk(f"select *, {is_chosen} as discretionary from records order by source_row")
    named = listed(f'"{one}"' for one in required.index[required >= smallest_cell])
    note = (
        f"{required.sum():,} searches count as not chosen by the officer, for their basis"
        f"{f' ({named})' if named else ''}. [columns] discretionary changes that."
    )
    return replace(records, rows=rows), (note,)
