"""The Parquet and DuckDB IO managers. Both keep Parquet as the truth; the catalog is only views of it.

They serve the methods' assets, whose results come with a manifest, and any asset of a user's own.
"""

import dataclasses
import warnings
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from typing import Any, ClassVar

import dagster as dg
import pandas as pd
import pyarrow as pa

from discrim_assets.platform.building.freshness import Freshness, stale_message
from discrim_assets.platform.building.plan import steps_of
from discrim_assets.platform.conclusions.caveats import with_caveats_as_text
from discrim_assets.platform.errors import NotApplicable, Unusable
from discrim_assets.platform.exhibits.model import Exhibit
from discrim_assets.platform.orchestration.metadata import describe, describe_value
from discrim_assets.platform.orchestration.partitions import split_key
from discrim_assets.platform.project import Project
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.platform.storage.catalog import refresh_catalog
from discrim_assets.platform.storage.home import Home
from discrim_assets.platform.storage.own_assets import OwnAssets
from discrim_assets.platform.storage.store import Staged
from discrim_assets.platform.studies.method import Methods


class ParquetIOManager(dg.ConfigurableIOManager):
    """Posteriors, fitted models and bulk tables: frames, Arrow tables, arrays and dataclasses of those."""

    home: str
    methods: dict[str, str] | None = None  # by default, those that are installed
    is_queryable: ClassVar[bool] = False

    @property
    def project(self) -> Project:
        return Project(Home(Path(self.home)), Methods(self.methods) if self.methods else Methods())

    def handle_output(self, context: dg.OutputContext, obj: Any) -> None:
        project = self.project
        if isinstance(obj, Staged):
            project.store.commit(obj)
            stored = project.store.require(obj.manifest.key, obj.manifest.study, obj.manifest.subsample)
            context.add_output_metadata(describe(stored))
        elif obj is not None:
            partition = context.asset_partition_key if context.has_asset_partitions else None
            folder = OwnAssets(project.home).write(context.asset_key.path, partition, obj, self.is_queryable)
            context.add_output_metadata(describe_value(obj, folder))

    def load_input(self, context: dg.InputContext) -> Any:
        """One partition gives its value. Several give a dictionary, or a table if the annotation asks."""
        project = self.project
        key = context.asset_key
        partitions: list[Any] = sorted(context.asset_partition_keys) if context.has_asset_partitions else []
        wanted = context.dagster_type.typing_type
        values: dict[Any, Any]
        if _is_ours(project, key):
            values = _load_ours(project, key, partitions, is_for_a_step=context.upstream_output is not None)
        else:
            own = OwnAssets(project.home)
            kind = _own_type(context)
            values = {part: own.read(key.path, part, kind) for part in partitions or [None]}
        if wanted in (pd.DataFrame, pa.Table):
            return _as_one_table(values, wanted, is_labelled=len(partitions) > 1)
        return values if len(partitions) > 1 else next(iter(values.values()))


class DuckDBIOManager(ParquetIOManager):
    """Tables that people query. Keeps `catalog.duckdb` current."""

    refresh_on_write: bool = True  # `discrim run` refreshes once per study instead
    is_queryable: ClassVar[bool] = True

    def handle_output(self, context: dg.OutputContext, obj: Any) -> None:
        super().handle_output(context, obj)
        if self.refresh_on_write:
            refresh_catalog(self.project.home)


def io_managers(project: Project, refresh_on_write: bool = True) -> dict[str, Any]:
    settings: dict[str, Any] = {"home": str(project.home.root), "methods": dict(project.methods.modules)}
    return {
        "parquet": ParquetIOManager(**settings),
        "duckdb": DuckDBIOManager(**settings, refresh_on_write=refresh_on_write),
    }


def _own_type(context: dg.InputContext) -> Any:
    """What a user's asset is annotated to return, or else the input to take."""
    upstream = context.upstream_output
    with suppress(dg.DagsterInvariantViolationError):  # outside a run, an output has no type
        if upstream is not None and upstream.dagster_type.typing_type is not Any:
            return upstream.dagster_type.typing_type
    wanted = context.dagster_type.typing_type
    return wanted if dataclasses.is_dataclass(wanted) else Any


def _is_ours(project: Project, key: dg.AssetKey) -> bool:
    method, *path = key.path
    return method in project.methods.modules and "/".join(path) in steps_of(project.methods[method])


def _load_ours(
    project: Project, key: dg.AssetKey, partitions: list[str], is_for_a_step: bool
) -> dict[str, Any]:
    """Among several partitions, those of studies that have never been built are left out."""
    method, *path = key.path
    step = steps_of(project.methods[method])["/".join(path)]
    built = [part for part in partitions if project.store.find(step.key, *split_key(part))]
    values = {}
    for partition in built or partitions[:1]:
        name, subsample = split_key(partition)
        stored = project.store.require(step.key, name, subsample)
        if reason := Freshness(project, project.study(name)).reason(step, subsample):
            message = stale_message(step, name, subsample, reason)
            if is_for_a_step:
                raise Unusable(message)
            warnings.warn(message, stacklevel=2)
        try:
            value = stored.load(step.returns)
        except Unusable:  # if only its type has changed, its tables can still be read
            value = stored.load()
        values[partition] = with_caveats_as_text(value) if isinstance(value, pd.DataFrame) else value
    return values


def _as_one_table(values: Mapping[Any, Any], wanted: type, is_labelled: bool) -> pd.DataFrame | pa.Table:
    applicable = {part: value for part, value in values.items() if not isinstance(value, NotApplicable)}
    if not applicable:
        raise Unusable(f"There is no table to load. {next(iter(values.values()), '')}")
    if not is_labelled and isinstance(only := next(iter(applicable.values())), wanted):
        return only
    frames = {part: _frame_of(value) for part, value in applicable.items()}
    if is_labelled:
        frame = pd.concat([own.assign(partition=part) for part, own in frames.items()], ignore_index=True)
    else:
        (frame,) = frames.values()
    return frame if wanted is pd.DataFrame else pa.Table.from_pandas(frame)


def _frame_of(value: Any) -> pd.DataFrame:
    """The value's own rows, or those of the longest table that it holds."""
    if isinstance(value, pd.DataFrame):
        return with_caveats_as_text(value)
    if isinstance(value, pa.Table):
        return value.to_pandas()
    if isinstance(value, BulkTable):
        return value.frame()
    if isinstance(value, Exhibit):
        return value.data
    if tables := _tables_in(value):
        return _frame_of(max(tables, key=len))
    raise TypeError(f"A {type(value).__name__} holds no table. Leave out the input's annotation to load it.")


def _tables_in(value: Any) -> list[Any]:
    if isinstance(value, pd.DataFrame | pa.Table | BulkTable):
        return [value]
    parts = (
        vars(value).values() if dataclasses.is_dataclass(value) or isinstance(value, SimpleNamespace) else ()
    )
    return [table for part in parts for table in _tables_in(part)]
