"""The tables of a data check, for the report and for `discrim check`."""

from collections.abc import Sequence

import pandas as pd

from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.exhibits.model import Table, displayed
from discrim_assets.platform.review.model import ValuesRead


def data_tables(check: DataCheck) -> dict[str, list[pd.DataFrame]]:
    counts = {"dropped": ",d", "remaining": ",d"}
    sizes = dict.fromkeys(check.groups.select_dtypes("integer"), ",d")
    tables = {
        "Rows kept and dropped": [displayed(Table(one.frame(), counts)) for one in check.attrition],
        "The sample by group": [displayed(Table(check.groups, sizes))],
    }
    if check.values:
        tables["How the values were read"] = [_values_table(check.values)]
    return tables


def _values_table(values: Sequence[ValuesRead]) -> pd.DataFrame:
    """A role and its column are named once, above their values."""
    table = pd.DataFrame(
        [(one.role, one.column, f"{one.records:,}", one.became, one.written) for one in values],
        columns=["Role", "Column", "Records", "Read as", "Written as"],
    )
    table.loc[table.duplicated(["Role", "Column"]), ["Role", "Column"]] = ""
    return table
