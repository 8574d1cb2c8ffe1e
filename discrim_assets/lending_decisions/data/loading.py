"""Loads the rows that have one outcome, a column at a time."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_assets.lending_decisions.data.applications import NOT_RECORDED, Applications
from discrim_assets.lending_decisions.data.outcomes import Outcome, lacking_controls
from discrim_assets.lending_decisions.estimands import DENIED, PRICE, PROGRAMME, WITHDRAWN
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.stats.threads import each_on_rows


def load_column(rows: BulkTable, name: str) -> pd.Series:
    """Labels come as codes, since millions of strings would not fit in memory, and yes or no as 1 or 0."""
    kind = rows.schema.field(name).type
    is_text = kind in (pa.string(), pa.large_string())
    with pq.ParquetFile(rows.path, read_dictionary=[name] if is_text else None) as file:
        stored = file.read(columns=[name]).column(0)
    column = (stored.cast(pa.float32()) if kind == pa.bool_() else stored).to_pandas()
    del stored
    pa.default_memory_pool().release_unused()
    return column.cat.reorder_categories(sorted(column.cat.categories)) if is_text else column


def load_labels(rows: BulkTable, name: str) -> pd.Categorical:
    """A column of lenders or markets, in which a blank is a label too. Without the column, all are blank."""
    if name not in rows.columns:
        return pd.Categorical.from_codes(np.zeros(len(rows), np.int8), pd.Index([NOT_RECORDED]))
    labels = load_column(rows, name)
    if labels.hasnans:
        labels = labels.cat.set_categories(labels.cat.categories.union([NOT_RECORDED])).fillna(NOT_RECORDED)
    return labels.array


def load_decisions(rows: BulkTable) -> np.ndarray:
    """1 for a denial, 0 for an approval, and NaN where there was no decision."""
    denied = (
        load_column(rows, DENIED).to_numpy() if DENIED in rows.columns else np.zeros(len(rows), np.float32)
    )
    return (
        np.where(load_column(rows, WITHDRAWN) == 1, np.nan, denied) if WITHDRAWN in rows.columns else denied
    )


def _outcome_values(rows: BulkTable, outcome: Outcome) -> np.ndarray:
    """NaN where a row does not have it."""
    decisions = load_decisions(rows)
    if outcome.kind == DENIED:
        return decisions
    values = load_column(rows, outcome.column)
    if outcome.kind == PRICE:
        return np.where(decisions == 0, values, np.nan)
    if outcome.kind == PROGRAMME:
        is_counted = values.isin([outcome.name, outcome.usual]) & ~np.isnan(decisions)
        return np.where(is_counted, values == outcome.name, np.nan)
    return np.where((values == 1) | ~np.isnan(decisions), values == 1, np.nan)


def find_rows(applications: Applications, outcome: Outcome, needed: Sequence[str] = ()) -> pd.DataFrame:
    """`group` and the outcome, under its kind, of the compared groups' rows. The index is their position.

    A row must have the `needed` controls, unless its lender never records them.
    """
    rows = applications.rows
    groups = load_column(rows, applications.by)
    values = _outcome_values(rows, outcome)
    is_used = groups.isin(applications.groups.all).to_numpy() & ~np.isnan(values)
    if needed:
        lenders = load_labels(rows, "lender")
        lacks = lacking_controls(applications, outcome).reindex(lenders.categories, fill_value=False)
        for name in needed:
            is_used &= load_column(rows, name).notna().to_numpy() | lacks[name].to_numpy()[lenders.codes]
    used = np.flatnonzero(is_used)
    values = values[used] if outcome.kind == PRICE else values[used] == 1
    return pd.DataFrame({"group": groups.array[used], outcome.kind: values}, index=used, copy=False)


def with_columns(applications: Applications, found: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Rows from `find_rows`, with these columns too.

    With `lender`, each lender's rows lie together, which makes every sum by lender quicker.
    """
    rows = applications.rows
    loaded = {}
    if "lender" in columns:
        lenders = load_labels(rows, "lender")[found.index.to_numpy()]
        order = np.argsort(lenders.codes, kind="stable")
        found = found.iloc[order]
        loaded["lender"] = lenders[order]
    used = found.index.to_numpy()
    others = [name for name in columns if name not in loaded]
    taken = each_on_rows(lambda name: load_column(rows, name).array.take(used), others, len(rows))
    loaded |= dict(zip(others, taken, strict=True))
    return pd.DataFrame({**{name: found[name].array for name in found}, **loaded}, copy=False)
