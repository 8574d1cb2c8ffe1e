"""The data check: what is known before any fit, and which analyses the data can support."""

import pandas as pd

from discrim_assets.lending_decisions.data.applications import DENIED, NOT_RECORDED, PRICE, Applications
from discrim_assets.lending_decisions.data.checks import Doubts
from discrim_assets.lending_decisions.models.refits import why_not, why_not_by_lender
from discrim_assets.lending_decisions.results.estimates import controls_in_words
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.privacy.small_cells import blanked


def group_counts(applications: Applications, options: LendingOptions) -> pd.DataFrame:
    """Applications, denials and prices by group, and for those without a group unless they are very few."""
    counts = ["applications", *(["denials"] if applications.has(DENIED) else [])]
    counts += ["prices"] if applications.has(PRICE) else []
    table = pd.DataFrame({count: applications.sizes(count) for count in counts})
    unrecorded = applications.cells.loc[applications.cells["group"].isna(), counts].sum()
    if unrecorded["applications"] >= options.smallest_cell:
        table.loc[NOT_RECORDED] = unrecorded
    if "prices" in table:
        table = blanked(table, table["prices"].between(1, options.smallest_cell - 1), ["prices"])
    return table.rename_axis("group").reset_index()


def check_applications(applications: Applications, doubts: Doubts, options: LendingOptions) -> DataCheck:
    """Rows kept and dropped, counts by group, and every doubt about them."""

    def needs(role: str) -> str | None:
        return None if applications.has(role) else f"This needs [columns] {role}."

    totals = applications.cells.sum(numeric_only=True)
    notes = list(applications.groups.notes)
    if applications.has(DENIED):
        notes.append(f"Of {totals['applications']:,} decisions, {totals['denials']:,} are denials.")
    if applications.can_adjust:
        notes.append(
            f"Adjusted gaps compare applications that are alike in {controls_in_words(applications)}."
        )
    if totals["denied_prices"]:
        notes.append(f"{totals['denied_prices']:,} denied applications have a price, which is not used.")
    return DataCheck(
        attrition=(applications.attrition,),
        groups=group_counts(applications, options),
        warnings=(*applications.warnings, *doubts.controls, *doubts.groups, *doubts.prices, *doubts.outcomes),
        supports={
            "Denial rates and gaps": why_not(applications, DENIED),
            "Price gaps": why_not(applications, PRICE),
            "Adjustment for controls": needs("controls"),
            "Gaps by lender": why_not_by_lender(applications),
            "Reasons for denial": needs("reason"),
            "Error rates": needs("outcome") or next(iter(doubts.outcomes), None),
        },
        notes=tuple(notes),
    )
