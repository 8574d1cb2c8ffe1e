"""What the Dagster UI shows of a stored result. Rows are previewed only for aggregate tables."""

import base64
import os
from pathlib import Path
from typing import Any

import dagster as dg
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_assets.platform.conclusions.caveats import CAVEATS
from discrim_assets.platform.exhibits.model import Exhibit, Table, displayed
from discrim_assets.platform.storage.decoding import read_frame
from discrim_assets.platform.storage.store import Stored

_PREVIEW_ROWS = 40


def describe(stored: Stored) -> dict[str, Any]:
    manifest = stored.manifest
    if manifest.not_applicable is not None:
        return {"not_applicable": manifest.not_applicable}
    place = stored.page or stored.folder
    metadata: dict[str, Any] = {"path": dg.MetadataValue.path(place), "seconds": manifest.seconds}
    if manifest.caveats:
        metadata["caveats"] = " ".join(manifest.caveats)
    if hashes := _raw_files(stored):
        metadata["sha256"] = hashes
    if manifest.kind == "exhibit":
        return _exhibit(stored.load(), stored.folder) | metadata
    if manifest.kind == "findings":
        return {
            f"finding_{i}": " ".join([f.text, *f.caveats]) for i, f in enumerate(stored.load(), 1)
        } | metadata
    files = [stored.home.root / name for name in manifest.files if name.endswith(".parquet")]
    tables = {file: pq.read_metadata(file) for file in files if file.parent == stored.folder}
    tables = {file: facts for file, facts in tables.items() if facts.schema.names != ["value"]}  # not arrays
    if tables:
        largest = max(tables, key=lambda file: tables[file].num_rows)
        columns = [dg.TableColumn(field.name, str(field.type)) for field in pq.read_schema(largest)]
        metadata["dagster/row_count"] = tables[largest].num_rows
        metadata["dagster/column_schema"] = dg.TableSchema(columns=columns[:200])
        if manifest.kind in ("estimates", "check"):
            rows = _first_rows(largest).drop(columns=["study", "subsample"], errors="ignore")
            metadata["preview"] = _preview(displayed(Table(rows)))
    # The store keeps a table's small cells for later steps, and the catalog's copy does not.
    shared = [file for file in files if file.is_relative_to(stored.home.tables)]
    if manifest.kind == "table" and shared:
        rows = _first_rows(max(shared, key=lambda file: pq.read_metadata(file).num_rows))
        metadata["preview"] = _preview(displayed(Table(rows.drop(columns=["study", "subsample", "origin"]))))
    for file in tables:
        if file.stem.endswith("diagnostics"):
            metadata[file.stem] = _preview(displayed(Table(_first_rows(file))))
    return metadata


def _raw_files(stored: Stored) -> dict[str, str]:
    """Each raw file's hash, under its path from the folder that they all share."""
    manifest = stored.manifest
    simulated = {
        n: r
        for n, r in manifest.files.items()
        if (stored.home.root / n).is_relative_to(stored.folder / "files")
    }
    records = {stored.home.root / name: record for name, record in (manifest.referred | simulated).items()}
    if not records:
        return {}
    try:
        shared = Path(os.path.commonpath([file.parent for file in records]))
    except ValueError:  # they are on different drives
        return {str(file): record.sha256 for file, record in records.items()}
    return {file.relative_to(shared).as_posix(): record.sha256 for file, record in records.items()}


def describe_value(value: Any, folder: Path) -> dict[str, Any]:
    """For a user's own asset. Its rows may be about people, so they are not previewed."""
    metadata: dict[str, Any] = {"path": dg.MetadataValue.path(folder)}
    if isinstance(value, pd.DataFrame | pa.Table):
        metadata["dagster/row_count"] = len(value)
    return metadata


def _first_rows(file: Path) -> pd.DataFrame:
    """The file holds caveats only by number, and their text is elsewhere in the metadata."""
    return read_frame(file).head(_PREVIEW_ROWS).drop(columns=CAVEATS, errors="ignore")


def _exhibit(exhibit: Exhibit, folder: Path) -> dict[str, Any]:
    metadata: dict[str, Any] = {"caption": exhibit.heading, "origin": exhibit.origin}
    if exhibit.display is not None:
        return metadata | {"table": _preview(exhibit.display), "dagster/row_count": len(exhibit.data)}
    encoded = base64.b64encode((folder / "figure.png").read_bytes()).decode()
    return metadata | {"figure": dg.MetadataValue.md(f"![figure](data:image/png;base64,{encoded})")}


def _preview(display: pd.DataFrame) -> dg.TableMetadataValue:
    names = [str(name) or " " for name in display]
    rows = display.head(_PREVIEW_ROWS).to_numpy().tolist()
    records = [dg.TableRecord(dict(zip(names, row, strict=True))) for row in rows]
    return dg.MetadataValue.table(
        records, dg.TableSchema([dg.TableColumn(name) for name in dict.fromkeys(names)])
    )
