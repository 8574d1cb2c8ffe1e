"""The shapes that the tables share."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.models.benchmarks import Regressions
from discrim_assets.bail_decisions.study import sentence
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value

CELL = ("panel", "row", "column", "value", "std_error", "format")
Cell = tuple[str, str, str, float, float, str]
ERRORS = "Standard errors are in parentheses."


def cell(panel: str, row: str, column: str, value: float, error: float = np.nan, spec: str = ".3f") -> Cell:
    return panel, sentence(row), sentence(column), value, error, spec


def grid_table(
    cells: Sequence[Cell],
    notes: Sequence[str] = (),
    caveats: Sequence[str] = (),
    caption: str = "",
    brackets: str = "()",
) -> Table:
    """Long data, shown with a row per `row` and a column per `column`, in the order of first mention."""
    data = pd.DataFrame(cells, columns=list(CELL)).astype({"value": float, "std_error": float})
    panels: dict[str, dict[str, dict[str, str]]] = {}
    for panel, row, column, value, error, spec in cells:
        text = format_value(value, spec) or "–"
        if np.isfinite(error) and np.isfinite(value):
            text += f" {brackets[0]}{format_value(error, spec)}{brackets[1]}"
        panels.setdefault(panel, {}).setdefault(row, {})[column] = text
    rows = [
        {"panel": panel, " ": row, **texts} for panel, found in panels.items() for row, texts in found.items()
    ]
    display = pd.DataFrame(rows, columns=["panel", " ", *dict.fromkeys(data["column"])]).fillna("")
    if not data["panel"].any():
        display = display.drop(columns="panel")
    data = data.drop(columns="format").rename(columns={} if brackets == "()" else {"std_error": "sd"})
    return Table(
        data,
        display=display,
        notes=tuple(notes),
        caveats=tuple(dict.fromkeys(caveats)),
        caption=sentence(caption),
    )


def regression_table(
    found: Regressions,
    summaries: Mapping[str, tuple[str, str]],
    notes: Sequence[str],
    spec: str = ".3f",
    caption: str = "",
    caveats: Sequence[str] = (),
) -> Table:
    """`summaries` maps each column of `found.columns` that is shown to its label and format."""
    cells = [
        cell("", term, column, value, error, spec)
        for term, column, value, error in found.terms[["term", "column", "estimate", "std_error"]].to_numpy()
    ]
    cells += [
        cell("", label, column, value, spec=shown)
        for name, (label, shown) in summaries.items()
        for column, value in zip(found.columns["column"], found.columns[name], strict=True)
    ]
    return grid_table(cells, notes, caveats, caption)
