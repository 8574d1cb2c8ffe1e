"""The sample of applications. It stays on disk, and each fit loads only the columns that it needs."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import pandas as pd

from discrim_assets.lending_decisions.data.roles import focus_label
from discrim_assets.lending_decisions.estimands import DENIED, PRICE, WITHDRAWN
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.groups import Groups, choose_groups
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records
from discrim_assets.platform.review.model import Blanks
from discrim_assets.platform.runtime.database import BulkTable, Database, identifier, literal

NOT_RECORDED = "(not recorded)"


@dataclass(frozen=True)
class Applications:
    """`rows` also holds the applications outside `groups`, and any that were never decided.

    `cells` counts them by group and lender: `received`, `withdrawals`, `applications` (those decided),
    `denials` and `prices`, and for a later outcome `good`, `good_denied`, `bad` and `bad_approved`. `filled`
    counts them by `lender`, `denied` and `withdrawn`: all `rows`, and those that have each control.
    """

    rows: BulkTable
    groups: Groups
    cells: pd.DataFrame
    filled: pd.DataFrame
    attrition: Attrition
    sources: dict[str, tuple[str, ...]]
    warnings: tuple[str, ...] = ()
    focus: str | None = None  # the examined lender, whose rows these are
    by: str = "group"  # the column that holds `groups`

    def has(self, role: str) -> bool:
        """Whether the study gave this role a column."""
        return bool(self.columns_of(role))

    def columns_of(self, role: str) -> list[str]:
        """The role's own column, or each `<role>:<name>`."""
        return _columns_of(self.rows, role)

    @property
    def compared(self) -> pd.DataFrame:
        """The cells of the groups that are compared."""
        return self.cells[self.cells["group"].isin(self.groups.all)]

    @property
    def lenders(self) -> int:
        """How many decided on these groups' applications."""
        return int(self.compared.loc[self.compared["applications"] > 0, "lender"].nunique())

    def sizes(self, count: str) -> pd.Series:
        """One of the counts in `cells`, for each compared group."""
        return self.cells.groupby("group")[count].sum().reindex(list(self.groups.all), fill_value=0)

    def restricted(self, rows: BulkTable) -> "Applications":
        """The same groups, in some of the rows."""
        return replace(self, rows=rows, cells=count_cells(rows), filled=_count_filled(rows))


def _columns_of(rows: BulkTable, role: str) -> list[str]:
    return [name for name in rows.columns if name.partition(":")[0] == role]


def open_applications(rows: BulkTable) -> Database:
    """With the view `applications`, which has every column that the counts need, given or not."""
    absent = {"lender": "null::varchar", DENIED: "false", WITHDRAWN: "false", "outcome": "null::boolean"}
    added = "".join(f", {value} as {name}" for name, value in absent.items() if name not in rows.columns)
    prices = ", ".join([*map(identifier, _columns_of(rows, PRICE)), "null::double"])
    reasons = ", ".join([*map(identifier, _columns_of(rows, "reason")), "null"])
    database = Database(typed=rows)
    database.connection.execute(
        f"create view applications as select * replace (coalesce(lender, {literal(NOT_RECORDED)}) as lender, "
        f"if(withdrawn, null, denied) as denied), coalesce({prices}) as any_price, "
        f"coalesce({reasons}) is not null as has_reason from (select *{added} from typed)"
    )
    return database


def count_cells(rows: BulkTable, by: str = "group") -> pd.DataFrame:
    """The counts of `Applications.cells`, with the column `by` as the group."""
    with open_applications(rows) as database:
        database.connection.execute(
            f"create view counted as select *, {identifier(by)} as counted_group from applications"
        )
        database.run("lending_decisions/cells.sql")
        return database.frame("from cells order by all").astype({"group": "str", "lender": "str"})


def _count_filled(rows: BulkTable) -> pd.DataFrame:
    counts = "".join(f", count({name}) as {name}" for name in map(identifier, _columns_of(rows, "controls")))
    query = f"select lender, denied, withdrawn, count(*) as rows{counts} from applications group by all"
    with open_applications(rows) as database:
        filled = database.frame(f"{query} order by all")
    return filled.astype({"lender": "str", DENIED: "boolean", WITHDRAWN: "boolean"})


def prepare_applications(records: Records, options: LendingOptions) -> Applications:
    """Keep the examined lender's, if there is one; choose the groups; and refuse what cannot be meant."""
    rows = records.rows
    attrition = records.attrition
    cells = count_cells(rows)
    focus = None
    if options.focus_lender is not None:
        focus = focus_label(records, options.focus_lender, list(cells["lender"].unique()))
        with Database(records=rows) as database:
            rows = database.bulk("from records where lender = ?", focus)
        cells = cells[cells["lender"] == focus].reset_index(drop=True)
        rule = options.say("At other lenders, which serve only for comparison")
        attrition = attrition.drop(rule, attrition.remaining - len(rows))
    sizes = cells.groupby("group")["applications"].sum()
    groups = choose_groups(sizes[sizes > 0].to_dict(), options, counts_records=True)
    totals = cells.sum(numeric_only=True)
    left_out = {
        "Withdrawn or incomplete": totals["withdrawals"],
        "Without a decision": totals["received"] - totals["withdrawals"] - totals["applications"],
        "Group not recorded": totals["applications"] - sizes.sum(),
        "In a group that is not compared": sizes.drop(list(groups.all)).sum(),
    }
    for rule, count in left_out.items():
        attrition = attrition.drop(rule, count) if count else attrition
    applications = Applications(
        rows, groups, cells, _count_filled(rows), attrition, records.sources, records.warnings, focus
    )
    _check_outcomes(applications)
    return applications


def whole_market(applications: Applications, records: Records) -> Applications:
    """Every lender's applications, in the groups of the examined one."""
    return applications.restricted(records.rows)


def own_blanks(applications: Applications) -> Iterator[Blanks]:
    """How many of each group's decisions and prices are unknown, for the verdicts to allow for."""
    seen = {DENIED: "not withdrawn"} | dict.fromkeys(applications.columns_of(PRICE), "not denied")
    with open_applications(applications.rows) as database:
        for column, condition in seen.items():
            value = f"{identifier(column)}::double"
            found = database.connection.execute(
                f'select "group", count({value}), count(*) - count({value}), round(avg({value}), 8), '
                f"round(stddev_pop({value}), 8) from applications where {condition} group by 1 order by 1"
            ).fetchall()
            for group, known, lost, mean, sd in found:
                if known and (group is None or group in applications.groups.all):
                    yield Blanks(column, group, known, lost, mean, None if column == DENIED else sd)


def _check_outcomes(applications: Applications) -> None:
    totals = applications.cells.sum(numeric_only=True)
    prices = " and ".join(f'"{applications.sources[name][0]}"' for name in applications.columns_of(PRICE))
    remedy = "The decision seems turned round: check which of [columns] denied and approved it is."
    if totals["denied_prices"] and not totals["prices"]:
        raise InputError(f"[columns] price: {prices} has values only for denied applications. {remedy}")
    if totals["approvals_with_reasons"] and not totals["denials_with_reasons"]:
        raise InputError(f"[columns] reason has values only for approved applications. {remedy}")
    has_prices = bool(applications.sizes("prices").sum())
    if not applications.has(DENIED) and not has_prices:
        raise InputError(f"[columns] price: {prices} has no value in these groups.")
    if not has_prices and totals["denials"] in (0, totals["applications"]):
        raise InputError(
            f"[columns] denied: {'every' if totals['denials'] else 'no'} application was denied, so there is "
            "nothing to compare. Check the column, [recode.denied] and any filter."
        )
