"""What an exhibit's function returns, and what is stored of it."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    import matplotlib.figure

PANEL = "panel"
ILLUSTRATION = "illustration"


@dataclass(frozen=True)
class Table:
    """`data` holds the numbers unrounded; it is what the CSV file and the catalog get.

    People see `display` if given, or else `data`, with `formats` (such as ".3f", ".1%" or ",d") by column.
    A column named `panel` becomes heading rows, and lower-case column names become words.
    """

    data: pd.DataFrame
    formats: Mapping[str, str] = field(default_factory=dict)
    display: pd.DataFrame | None = None
    notes: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    caption: str = ""  # replaces the docstring's, when it needs the study's own labels


@dataclass(frozen=True)
class Figure:
    """A drawing from `new_figure`, with the aggregate numbers that it shows.

    Where it draws them in other units, or with a gap turned round, `as_drawn` is what a reader downloads.
    """

    figure: "matplotlib.figure.Figure"
    data: pd.DataFrame
    notes: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    caption: str = ""
    as_drawn: pd.DataFrame | None = None
    is_illustration: bool = False  # of an idea, with none of the study's data


@dataclass(frozen=True)
class Exhibit:
    """A stored table or figure. A figure has no `display`; its image files lie beside its data."""

    label: str
    caption: str
    origin: str
    data: pd.DataFrame
    display: pd.DataFrame | None
    notes: tuple[str, ...]
    caveats: tuple[str, ...]
    as_drawn: pd.DataFrame | None = None

    @property
    def heading(self) -> str:
        return f"{self.label}. {self.caption}" if self.label else self.caption

    @property
    def origin_label(self) -> str:
        return origin_label(self.origin)


def origin_label(origin: str) -> str:
    """`origin` is a study's, or else "illustration"."""
    return "Illustration" if origin == ILLUSTRATION else f"{origin.capitalize()} data"


def quoted_numbers(rows: Iterable[tuple[str, float | None, str]], notes: tuple[str, ...] = ()) -> Table:
    """A set of numbers from a paper's text, each given as its description, value and format."""
    data = pd.DataFrame(rows, columns=["quantity", "value", "format"]).astype({"value": "float64"})
    shown = [format_value(value, spec) for value, spec in zip(data["value"], data["format"], strict=True)]
    return Table(data[["quantity", "value"]], display=data[["quantity"]].assign(value=shown), notes=notes)


def format_value(value: object, spec: str | None = None) -> str:
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if isinstance(value, str):
        return value
    if pd.api.types.is_bool(value):
        return "yes" if value else "no"
    if isinstance(value, pd.Timestamp):
        return format(value, spec or "%Y-%m-%d")
    if not pd.api.types.is_number(value):
        return str(value)
    number = float(value)  # type: ignore[arg-type]
    if spec is None:
        is_whole = pd.api.types.is_integer(value)
        spec = (
            ",.0f"
            if abs(number) >= 10_000
            else ".0f"
            if is_whole
            else ".1f"
            if abs(number) >= 100
            else "#.3g"
        )
    text = format(number, f"{spec[:-1]}.0f" if spec.endswith("d") else spec)
    return text[1:] if text.startswith("-") and not text.strip("-0.%") else text


def displayed(table: Table) -> pd.DataFrame:
    frame = table.data if table.display is None else table.display
    columns = [
        pd.Series(
            [format_value(value, table.formats.get(name)) for value in values],
            name=_heading(name),
            dtype="str",
        )
        for name, values in frame.items()
    ]
    return pd.concat(columns, axis=1)


def _heading(name: object) -> str:
    text = str(name)
    if text == PANEL or text != text.lower() or text in ("n", "p", "t", "z", "df"):
        return text
    return text[:1].upper() + text[1:].replace("_", " ")
