import pandas as pd

from discrim_assets.platform.runtime.database import BulkTable, Database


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


def test_a_database_inherits_nothing_from_the_one_before():
    with Database() as db:
        threads = db.value("select current_setting('threads')")
    for setting in ("variable kept = 1", f"threads = {threads + 1}", "TimeZone = 'Asia/Tokyo'"):
        with Database(frame=pd.DataFrame({"n": [1]})) as db:
            db.connection.execute(f"create table old as from frame; create macro one() as 1; set {setting}")
        with Database() as db:
            assert db.frame("show all tables").empty
            assert db.value("select getvariable('kept')") is None
            assert db.value("select current_setting('threads')") == threads
            assert db.value("select current_setting('TimeZone')") == "UTC"
            db.connection.execute("create macro one() as 2")


def test_a_file_that_was_replaced_is_read_anew(tmp_path):
    path = tmp_path / "rows.parquet"
    for number in range(3):
        pd.DataFrame({"n": [number]}).to_parquet(path)
        with Database(rows=BulkTable(path)) as db:
            assert db.value("select max(n) from rows") == number
