"""Six tests of unequal treatment and policy effects, as Dagster assets.

The names here are the whole Python interface. They load on first use, so that the command line starts fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from discrim_assets.platform.errors import InputError

if TYPE_CHECKING:
    from discrim_assets.platform.standalone import Results, analyze, load_results

__all__ = ["InputError", "Results", "analyze", "load_results"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.platform.standalone"), name)
