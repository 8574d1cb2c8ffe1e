"""Where the IO managers keep the outputs of a user's own Dagster assets."""

import re
import shutil
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_assets.platform.conclusions.caveats import with_caveats_as_text
from discrim_assets.platform.errors import Unusable
from discrim_assets.platform.storage.catalog import OWN_SCHEMA, table_file
from discrim_assets.platform.storage.codec import Writer
from discrim_assets.platform.storage.decoding import Reader
from discrim_assets.platform.storage.files import write_atomically
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.storage.ownership import WORK_NAME
from discrim_assets.platform.storage.store import Store, read_tree

_POINTER = "current"


@dataclass(frozen=True)
class OwnAssets:
    """Each write goes to a new folder, and a pointer then moves to it, so a kill leaves no half value."""

    home: Home

    def _place(self, key: Sequence[str], partition: str | None) -> Path:
        part = "whole" if partition is None else f"partition={quote(partition, safe='')}"
        return self.home.root / "assets" / quote("/".join(key), safe="") / part

    def write(self, key: Sequence[str], partition: str | None, value: Any, is_queryable: bool) -> Path:
        """Store a value, and return its folder. A queryable table also gets a view in the catalog."""
        Store(self.home).prepare()
        place = self._place(key, partition)
        folder = place / uuid.uuid4().hex
        with self.home.working_folder() as work:
            (work / "value").mkdir()
            Writer(work / "value", work, self.home.root).write(value)
            has_view = is_queryable and isinstance(value, pd.DataFrame | pa.Table)
            if has_view:
                pq.write_table(_for_the_catalog(value, partition), work / "view.parquet")
            view = f"{OWN_SCHEMA}.{'_'.join(key).replace('.', '_')}"
            share = self.home.root / table_file(view, "/".join(key), "", partition or "")
            with self.home.lock("store"):
                self.home.claim(place.parent)
                place.mkdir(exist_ok=True)
                (work / "value").rename(folder)
                write_atomically(place / _POINTER, folder.name)
                if has_view:
                    share.parent.mkdir(parents=True, exist_ok=True)
                    (work / "view.parquet").replace(share)
                else:
                    share.unlink(missing_ok=True)
                for earlier in set(place.glob("*/")) - {folder}:
                    if re.fullmatch(WORK_NAME, earlier.name) and self.home.holds(earlier):
                        shutil.rmtree(earlier, ignore_errors=True)
        return folder

    def read(self, key: Sequence[str], partition: str | None, expected: Any = Any) -> Any:
        """The stored value, with its dataclasses as `expected` declares them."""
        place = self._place(key, partition)
        if not (place / _POINTER).exists():
            which = "" if partition is None else f" for {partition}"
            raise Unusable(f"{'/'.join(key)} has not been materialized{which}.")
        with self.home.lock("store"):
            folder = place / (place / _POINTER).read_text(encoding="utf-8")
            return Reader(folder, self.home.root).read(read_tree(folder), expected)


def _for_the_catalog(value: pd.DataFrame | pa.Table, partition: str | None) -> pa.Table:
    if isinstance(value, pd.DataFrame):
        has_named_index = any(name is not None for name in value.index.names)
        frame = with_caveats_as_text(value).reset_index(drop=not has_named_index).rename(columns=str)
        value = pa.Table.from_pandas(frame, preserve_index=False)
    if partition is None or "partition" in value.column_names:
        return value
    return value.add_column(0, "partition", pa.array([partition] * len(value), pa.string()))
