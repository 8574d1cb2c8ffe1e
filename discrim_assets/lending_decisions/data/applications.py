"""The sample of applications. It stays on disk, and each fit loads only the columns that it needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.groups import Groups, choose_groups
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records
from discrim_assets.platform.runtime.database import BulkTable, Database, identifier
from discrim_assets.stats.threads import each_on_rows

DENIED = "denied"
PRICE = "price"
NOT_RECORDED = "(not recorded)"


@dataclass(frozen=True)
class Applications:
    """`rows` also holds the applications outside `groups`, so that those without a group can be counted.

    `cells` counts them by group and lender: `applications`, `denials` and `prices`, and for a later outcome
    `good`, `good_denied`, `bad` and `bad_approved`.
    """

    rows: BulkTable
    groups: Groups
    cells: pd.DataFrame
    attrition: Attrition
    warnings: tuple[str, ...] = ()

    def has(self, role: str) -> bool:
        """Whether the study gave this role a column."""
        return bool(self.columns_of(role))

    def columns_of(self, role: str) -> list[str]:
        """The role's own column, or each `<role>:<name>`."""
        return [name for name in self.rows.columns if name.partition(":")[0] == role]

    @property
    def compared(self) -> pd.DataFrame:
        """The cells of the groups that are compared."""
        return self.cells[self.cells["group"].isin(self.groups.all)]

    @property
    def lenders(self) -> int:
        return int(self.compared["lender"].nunique())

    @property
    def can_adjust(self) -> bool:
        """Whether there is anything to hold equal: a control, or the lender."""
        return self.has("controls") or self.lenders > 1

    def sizes(self, count: str) -> pd.Series:
        """One of the counts in `cells`, for each compared group."""
        return self.cells.groupby("group")[count].sum().reindex(list(self.groups.all), fill_value=0)

    def restricted(self, rows: BulkTable) -> "Applications":
        """The same groups, in some of the rows."""
        return replace(self, rows=rows, cells=count_cells(rows))


def own_name(column: str) -> str:
    """The user's name for a column such as `controls:income`."""
    return column.partition(":")[2]


def count_cells(rows: BulkTable, by: str = "group") -> pd.DataFrame:
    """The counts of `Applications.cells`, with the column `by` as the group."""
    absent = {"lender": "null::varchar", DENIED: "false", PRICE: "null::double", "outcome": "null::boolean"}
    added = "".join(f", {value} as {name}" for name, value in absent.items() if name not in rows.columns)
    with Database(typed=rows) as database:
        database.connection.execute(
            f"create view applications as select *, {identifier(by)} as counted_group{added} from typed"
        )
        database.run("lending_decisions/cells.sql", not_recorded=NOT_RECORDED)
        return database.frame("from cells order by all").astype({"group": "str", "lender": "str"})


def prepare_applications(records: Records, options: LendingOptions) -> Applications:
    """Choose the groups, and refuse a study that cannot mean what it says."""
    _check_roles(records)
    cells = count_cells(records.rows)
    sizes = cells.groupby("group")["applications"].sum()
    groups = choose_groups(sizes.to_dict(), options, counts_records=True)
    attrition = records.attrition
    if unrecorded := attrition.remaining - sizes.sum():
        attrition = attrition.drop("Group not recorded", unrecorded)
    if others := sizes.drop(list(groups.all)).sum():
        attrition = attrition.drop("In a group that is not compared", others)
    applications = Applications(records.rows, groups, cells, attrition, records.warnings)
    _check_outcomes(applications, records)
    return applications


def _check_roles(records: Records) -> None:
    if not records.has(DENIED) and not records.has(PRICE):
        raise InputError(
            'There is nothing to compare. Name the decision with [columns] denied = "...", the price with '
            'price = "...", or both. If your column says who was approved, [recode.denied] turns it round.'
        )
    for role in ("reason", "outcome", "also_by"):
        if records.has(role) and not records.has(DENIED):
            raise InputError(f"[columns] {role} needs the decision too. Add [columns] denied.")
    objections = {
        "group": "so the controls would explain away any gap",
        DENIED: "so the controls would predict every decision",
        PRICE: "which is set with the decision or after it",
        "outcome": "which the lender could not know",
    }
    for control in records.columns_of("controls"):
        for role, objection in objections.items():
            if records.sources[control] == records.sources.get(role):
                raise InputError(
                    f'[columns] controls lists "{own_name(control)}". That is also [columns] {role}, '
                    f"{objection}. Remove it from controls."
                )


def _check_outcomes(applications: Applications, records: Records) -> None:
    totals = applications.cells[["applications", "denials", "prices", "denied_prices"]].sum()
    if records.has(PRICE) and totals["denied_prices"] and not totals["prices"]:
        raise InputError(
            f'[columns] price: "{records.sources[PRICE][0]}" has values only for denied applications, and '
            "prices are compared among approved loans. Check that yes in [columns] denied means a denial; "
            "[recode.denied] turns it round."
        )
    has_prices = bool(applications.sizes("prices").sum())
    if not records.has(DENIED) and not has_prices:
        raise InputError(f'[columns] price: "{records.sources[PRICE][0]}" has no value in these groups.')
    if not has_prices and totals["denials"] in (0, totals["applications"]):
        raise InputError(
            f"[columns] denied: {'every' if totals['denials'] else 'no'} application was denied, so there is "
            "nothing to compare. Check the column, [recode.denied] and any filter."
        )


def _column(rows: BulkTable, name: str) -> pd.Series:
    """Labels come as codes, since millions of strings would not fit in memory."""
    is_text = rows.schema.field(name).type in (pa.string(), pa.large_string())
    with pq.ParquetFile(rows.path, read_dictionary=[name] if is_text else None) as file:
        column = file.read(columns=[name]).column(0).to_pandas()
    pa.default_memory_pool().release_unused()
    return column.cat.reorder_categories(sorted(column.cat.categories)) if is_text else column


def _lenders(rows: BulkTable) -> pd.Categorical:
    lenders = _column(rows, "lender")
    if lenders.hasnans:
        lenders = lenders.cat.set_categories(lenders.cat.categories.union([NOT_RECORDED]))
        lenders = lenders.fillna(NOT_RECORDED)
    return lenders.array


def load_rows(applications: Applications, outcome: str, columns: Sequence[str]) -> pd.DataFrame:
    """`group`, `outcome` and these columns, for the compared groups. A price counts only if approved.

    With `lender`, each lender's rows lie together, which makes every sum by lender quicker.
    """
    rows = applications.rows
    groups = _column(rows, "group")
    values = _column(rows, outcome)
    is_used = groups.isin(applications.groups.all) & values.notna()
    if outcome == PRICE and applications.has(DENIED):
        is_used &= ~_column(rows, DENIED)
    used = np.flatnonzero(is_used)
    loaded = {}
    if "lender" in columns:
        lenders = _lenders(rows)
        used = used[np.argsort(lenders.codes[used], kind="stable")]
        loaded["lender"] = lenders[used]
    others = [name for name in columns if name not in loaded]
    found = each_on_rows(lambda name: _column(rows, name).array.take(used), others, len(rows))
    loaded |= dict(zip(others, found, strict=True))
    return pd.DataFrame({"group": groups.array[used], outcome: values.to_numpy()[used], **loaded}, copy=False)
