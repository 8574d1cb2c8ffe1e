"""The Parquet and DuckDB IO managers. Both keep Parquet as the truth; the catalog is only views of it."""

from pathlib import Path
from typing import Any

import dagster as dg

from discrim_assets.platform.home import Home
from discrim_assets.platform.orchestration.metadata import describe
from discrim_assets.platform.orchestration.partitions import split_key
from discrim_assets.platform.storage.catalog import refresh_catalog
from discrim_assets.platform.storage.store import Staged, Store, Stored

LAZY = "discrim/lazy"  # input metadata: hand over `Stored` handles by subsample, and load nothing yet


class ParquetIOManager(dg.ConfigurableIOManager):
    """Posteriors, fitted models and bulk tables."""

    home: str

    @property
    def store(self) -> Store:
        return Store(Home(Path(self.home)))

    def handle_output(self, context: dg.OutputContext, obj: Staged | Stored) -> None:
        if isinstance(obj, Staged):
            self.store.commit(obj)
        stored = self.store.require(obj.manifest.key, obj.manifest.study, obj.manifest.subsample)
        context.add_output_metadata(describe(stored))

    def load_input(self, context: dg.InputContext) -> Any:
        key = context.asset_key.to_user_string()
        found = {
            part: self.store.require(key, *split_key(part)) for part in sorted(context.asset_partition_keys)
        }
        if (context.definition_metadata or {}).get(LAZY):
            return {stored.manifest.subsample: stored for stored in found.values()}
        values = {part: stored.load() for part, stored in found.items()}
        return next(iter(values.values())) if len(values) == 1 else values


class DuckDBIOManager(ParquetIOManager):
    """Tables that people query. Keeps `catalog.duckdb` current."""

    refresh_on_write: bool = True  # `discrim run` refreshes once per study instead

    def handle_output(self, context: dg.OutputContext, obj: Staged | Stored) -> None:
        super().handle_output(context, obj)
        if self.refresh_on_write:
            refresh_catalog(self.store.home)
