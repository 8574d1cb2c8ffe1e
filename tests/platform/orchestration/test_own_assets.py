"""A user's own assets beside ours, through the two IO managers."""

import re
from types import SimpleNamespace

import dagster as dg
import duckdb
import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from discrim_assets.platform.errors import Unusable
from discrim_assets.platform.orchestration.definitions import build_definitions
from discrim_assets.platform.storage.catalog import query
from tests.platform.toy import Fit
from tests.processes import ROOT

FRAME = pd.DataFrame({"a": [1, 2], "b": ["x", None]})


def run(workshop, *assets, **arguments):
    ours = build_definitions(workshop.project)
    return dg.materialize([*ours.assets, *assets], selection=assets, resources=ours.resources, **arguments)


@pytest.mark.slow
@pytest.mark.parametrize("manager", ["parquet", "duckdb"])
@pytest.mark.parametrize("partition", [None, "2024/a b"])
def test_frames_arrow_tables_and_values_come_back_as_they_went(workshop, manager, partition):
    values = {"frame": FRAME, "arrow": pa.Table.from_pandas(FRAME), "fit": Fit(FRAME, ()), "array": np.eye(2)}
    partitions = dg.StaticPartitionsDefinition([partition]) if partition else None
    loaded = {}

    def stored(name):
        return dg.asset(lambda: values[name], name=name, io_manager_key=manager, partitions_def=partitions)

    @dg.asset(io_manager_key=manager, partitions_def=partitions)
    def reader(frame, arrow, fit, array):
        loaded.update(frame=frame, arrow=arrow, fit=fit, array=array)

    run(workshop, *map(stored, values), reader, partition_key=partition)
    assert loaded["frame"].equals(FRAME) and loaded["fit"].means.equals(FRAME)
    assert loaded["arrow"].equals(values["arrow"]) and (loaded["array"] == np.eye(2)).all()
    views = set(query(workshop.home, "show all tables").query("schema == 'own'")["name"])
    assert views == ({"frame", "arrow"} if manager == "duckdb" else set())


def test_a_later_output_replaces_its_own_partition_alone(workshop):
    sizes = {"x": 1, "y": 2}

    @dg.asset(io_manager_key="duckdb", partitions_def=dg.StaticPartitionsDefinition(["x", "y"]))
    def rows(context) -> pd.DataFrame:
        return pd.DataFrame({"n": range(sizes[context.partition_key])})

    for partition, size in (("x", 1), ("y", 2), ("x", 3)):
        sizes[partition] = size
        run(workshop, rows, partition_key=partition)
    with duckdb.connect(workshop.home.catalog, read_only=True) as catalog:
        counts = catalog.sql("select partition, count(*) from own.rows group by 1 order by 1").fetchall()
    assert counts == [("x", 3), ("y", 2)]


def test_an_own_asset_reads_a_cleaned_table_and_never_a_stale_one(workshop):
    workshop.write()
    workshop.build(target="estimates")

    @dg.asset(io_manager_key="duckdb", ins={"rows": dg.AssetIn(["toy", "clean", "sample"])})
    def total(rows: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame({"total": [rows["value"].sum()]})

    run(workshop, total)
    assert query(workshop.home, "from own.total")["total"].tolist() == [42]
    workshop.write(rows="group,value\na,100\nb,200\n")
    with pytest.raises(Unusable, match="not up to date"):
        run(workshop, total)


@pytest.mark.slow
def test_the_manuals_example_reads_every_built_studys_estimates(workshop, monkeypatch):
    for name in ("towns", "cities", "unbuilt"):
        workshop.write(name)
    for name in ("towns", "cities"):
        workshop.build(name, "estimates")
    page = (ROOT / "docs/operations.md").read_text(encoding="utf-8")
    example = re.search(r"```python\n(.*?)```", page, re.DOTALL)[1]
    assert len([line for line in example.splitlines() if line]) <= 10
    example = example.replace("from discrim_assets import definitions\n", "")
    scope = {"definitions": SimpleNamespace(defs=build_definitions(workshop.project))}
    exec(example.replace("police_stops", "toy"), scope)
    assert sum(isinstance(value, dg.Definitions) for value in scope.values()) == 1  # as Dagster requires
    job = scope["defs"].resolve_implicit_global_asset_job_def()
    assert job.execute_in_process(asset_selection=[dg.AssetKey("verdict_counts")]).success
    assert query(
        workshop.home, "select study, size from own.verdict_counts order by 1"
    ).to_numpy().tolist() == [
        ["cities", 2],
        ["towns", 2],
    ]
