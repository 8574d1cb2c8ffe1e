import json

import dagster as dg
import duckdb
import pytest

from discrim_assets.platform.orchestration.definitions import build_definitions

SUBSAMPLES = "[options]\nfew = 3\n[subsamples]\nx = \"town = 'x'\""


def materialize(workshop, selection, partition):
    definitions = build_definitions(workshop.project)
    resources = definitions.resources
    return dg.materialize(
        definitions.assets,
        selection=selection.split(","),
        partition_key=partition,
        resources=resources,
        raise_on_error=False,
    )


def metadata_of(result):
    return {
        event.asset_key.to_user_string().removeprefix("toy/"): event.materialization.metadata
        for event in result.get_asset_materialization_events()
    }


@pytest.mark.slow
def test_a_plain_dagster_run_builds_the_headline_into_the_same_home(workshop):
    workshop.write(rest=SUBSAMPLES)
    assert materialize(workshop, "*toy/estimates", "towns").success
    assert workshop.build(target="estimates") == []
    with duckdb.connect(workshop.home.catalog, read_only=True) as catalog:
        assert catalog.sql("select estimate from estimates").fetchall() == [(2.5,), (8,)]
    fit = build_definitions(workshop.project).load_asset_value(["toy", "fit"], partition_key="towns")
    assert fit.means["mean"].tolist() == [2.5, 8]


@pytest.mark.slow
def test_a_caveat_fails_the_check_of_its_own_partition(workshop):
    workshop.write(rest=SUBSAMPLES)
    whole = materialize(workshop, "*toy/estimates", "towns").get_asset_check_evaluations()
    thin = materialize(
        workshop, "toy/subsamples/rows,toy/subsamples/fit", "towns/x"
    ).get_asset_check_evaluations()
    assert [check.passed for check in whole] == [True, True]
    assert [(check.passed, check.description) for check in thin] == [(False, "A group has very few rows.")]


@pytest.mark.slow
def test_metadata_show_exhibits_and_never_a_persons_row(workshop):
    workshop.write(rows="name,group,value\nQuillfeather,a,1\nB,a,424242\nC,b,2\nD,b,3\n")
    metadata = metadata_of(materialize(workshop, "*toy/exhibits/figure_1,*toy/exhibits/table_1", "towns"))
    assert metadata["clean/sample"]["dagster/row_count"].value == 4
    assert metadata["exhibits/figure_1"]["figure"].value.startswith("![figure](data:image/png;base64,")
    assert metadata["exhibits/table_1"]["table"].records[1].data["Mean"] == "2.50"
    del metadata["exhibits/figure_1"]["figure"]
    assert "Quillfeather" not in repr(metadata)
    assert "424242" not in repr(metadata)


def test_a_step_never_reads_a_raw_file_that_changed_since_it_was_recorded(workshop):
    workshop.write()
    workshop.build(target="estimates")
    workshop.write(rows="group,value\na,100\nb,200\n")
    result = materialize(workshop, "toy/raw/table", "towns")
    assert (
        "towns.csv has changed"
        in result.failure_data_for_node("toy__raw__table").user_failure_data.description
    )


def test_a_broken_study_file_leaves_the_others_in_the_graph(workshop):
    workshop.write("good", SUBSAMPLES + "\n[schedule]\ncron = '0 6 * * 1'\ntimezone = 'America/New_York'")
    workshop.write("bad", "[options]\ncolour = 1")
    definitions = build_definitions(workshop.project)
    dg.Definitions.validate_loadable(definitions)
    graph = definitions.resolve_asset_graph()
    assert graph.get(dg.AssetKey(["toy", "estimates"])).partitions_def.get_partition_keys() == ["good"]
    assert graph.get(dg.AssetKey(["toy", "subsamples", "fit"])).partitions_def.get_partition_keys() == [
        "good/x"
    ]
    assert definitions.resolve_schedule_def("refresh_good").execution_timezone == "America/New_York"
    assert "colour" in json.dumps(
        graph.get(dg.AssetKey(["all_studies", "index"])).metadata["broken_study_files"]
    )
    with pytest.raises(dg.Failure, match="colour is not a known key"):
        definitions.resolve_job_def("build_study").execute_in_process(partition_key="bad")


def test_a_study_has_partitions_only_on_the_assets_of_its_plan(workshop):
    workshop.write("plain")
    workshop.write("sliced", SUBSAMPLES)
    graph = build_definitions(workshop.project).resolve_asset_graph()

    def partitions(path):
        return graph.get(dg.AssetKey.from_user_string(f"toy/{path}")).partitions_def.get_partition_keys()

    assert partitions("fit") == ["plain", "sliced"]
    assert partitions("exhibits/table_2") == ["sliced"]
    assert partitions("raw/simulation") == []
    table = graph.get(dg.AssetKey(["toy", "exhibits", "table_2"]))
    assert dg.AssetKey(["toy", "subsamples", "fit"]) in table.parent_keys
