"""The one reader: any ordinary data file in, typed columns out.

The names that need DuckDB or pandas load on first use, so reading a study file stays quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from discrim_assets.platform.reading.archives import unpack
from discrim_assets.platform.reading.download import download
from discrim_assets.platform.reading.labels import match_label
from discrim_assets.platform.reading.roles import Clues, Naming, Role
from discrim_assets.platform.reading.settings import ReadOptions

if TYPE_CHECKING:
    from discrim_assets.platform.reading.filters import check_filter
    from discrim_assets.platform.reading.records import Records, select_roles
    from discrim_assets.platform.reading.row_selection import matching_rows
    from discrim_assets.platform.reading.source import Source, SourceTable
    from discrim_assets.platform.reading.tables import read_table

__all__ = [
    "Clues",
    "Naming",
    "ReadOptions",
    "Records",
    "Role",
    "Source",
    "SourceTable",
    "check_filter",
    "download",
    "match_label",
    "matching_rows",
    "read_table",
    "select_roles",
    "unpack",
]

_LAZY = {
    "check_filter": "filters",
    "matching_rows": "row_selection",
    "Records": "records",
    "select_roles": "records",
    "Source": "source",
    "SourceTable": "source",
    "read_table": "tables",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_LAZY[name]}"), name)
