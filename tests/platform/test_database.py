import pandas as pd

from discrim_assets.platform.database import Database


def test_a_frame_can_be_registered_after_a_value_is_read():
    with Database(first=pd.DataFrame({"n": range(5)})) as database:
        assert database.value("select count(*) from first") == 5
        database.register("second", pd.DataFrame({"n": [7]}))
        assert database.value("select n from second") == 7
        assert database.value("select n from second where n = 8") is None
