import pytest

from discrim_assets.platform.reading import ReadOptions, Role, read_table, select_roles


@pytest.fixture
def read(tmp_path):
    """Read text or bytes as a file."""

    def read(content, name="data.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table([tmp_path / name], ReadOptions(**options))

    return read


@pytest.fixture(scope="session")
def typed():
    """Type a list of cells as one role, giving the values and the records."""
    import pandas as pd
    import pyarrow.parquet as pq

    from discrim_assets.platform.conclusions.attrition import Attrition
    from discrim_assets.platform.reading import SourceTable
    from discrim_assets.platform.runtime.database import BulkTable

    def typed(kind, cells, recode=None, policy="keep", delimiter=",", beside=None, **options):
        frame = pd.DataFrame({"x": cells, **(beside or {}), "source_row": range(1, len(cells) + 1)})
        source = SourceTable(
            name="data.csv",
            rows=BulkTable.from_frame(frame),
            attrition=Attrition(len(cells)),
            delimiters=(delimiter,),
        )
        role = Role("x", kind, "a column", missing=policy)
        records = select_roles(source, [role], {}, ReadOptions(**options), {"x": recode} if recode else {})
        return pq.read_table(records.rows.path)["x"].to_pylist(), records

    return typed
