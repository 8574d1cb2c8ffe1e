import pandas as pd

from discrim_assets.platform.database import BulkTable, Database


def test_a_frame_can_be_registered_after_a_value_is_read():
    with Database(first=pd.DataFrame({"n": range(5)})) as database:
        assert database.value("select count(*) from first") == 5
        database.register("second", pd.DataFrame({"n": [7]}))
        assert database.value("select n from second") == 7
        assert database.value("select n from second where n = 8") is None


def test_a_long_list_of_choices_keeps_the_rows_in_order():
    rows = BulkTable.from_frame(pd.DataFrame({"number": range(1_200_000)}))
    with Database(rows=rows) as db:
        stored = db.bulk("select number, (number % 10)::varchar as digit from rows")
    with Database(stored=stored) as db:
        marked = db.bulk("select number, digit in ('0', '1', '2', '3', '4', '5', '6', '7') from stored")
    assert marked.frame(["number"])["number"].is_monotonic_increasing
