"""The data check: what is known before any fit, and which analyses the data can support."""

import pandas as pd

from discrim_assets.lending_decisions.data.applications import NOT_RECORDED, Applications
from discrim_assets.lending_decisions.data.checks import Doubts, unrecorded_controls
from discrim_assets.lending_decisions.data.outcomes import can_adjust, main_outcomes
from discrim_assets.lending_decisions.estimands import DENIED, PRICE, PROGRAMME, WITHDRAWN
from discrim_assets.lending_decisions.results.words import held_equal_in_words
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.caveats import gather_caveats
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


def with_own_headings(counts: pd.DataFrame, options: LendingOptions) -> pd.DataFrame:
    """`group_counts` in the study's words."""
    if options.labels is None:
        return counts
    return counts.rename(columns={"prices": "with a price", "denial_rate": "denial rate"}).rename(
        columns=options.in_own_words
    )


def _supports(applications: Applications, doubts: Doubts, options: LendingOptions) -> dict[str, str | None]:
    """A study that is not about loans hears only of the analyses that its data support."""

    def needs(role: str) -> str | None:
        return None if applications.has(role) else f"This needs [columns] {role}."

    is_one = applications.lenders <= 1
    of_several = needs("lender") or (
        "The file has one lender." if is_one and not applications.focus else None
    )
    of_focus = None if applications.focus else "This needs [options] focus_lender."
    has_prices = applications.sizes("prices").sum()
    obstacles = {
        "Denial rates and gaps": needs(DENIED),
        "Price gaps": needs(PRICE) or (None if has_prices else "No approvals in these groups have a price."),
        "Adjustment for controls": needs("controls"),
        "Gaps by lender": of_several,
        "Minority areas": needs("minority_area") or of_several,
        "Steering": needs(PROGRAMME) or (None if is_one else of_focus),
        "Withdrawals": needs(WITHDRAWN) or (None if is_one else of_focus),
        "Matched files": needs(DENIED) or needs("controls") or of_focus,
        "Reasons for denial": needs("reason"),
        "Error rates": needs("outcome") or next(iter(doubts.outcomes), None),
    }
    if options.labels:
        return {options.say(name): None for name, obstacle in obstacles.items() if obstacle is None}
    return obstacles


def check_applications(applications: Applications, doubts: Doubts, options: LendingOptions) -> DataCheck:
    """Rows kept and dropped, counts by group, and every doubt about them."""
    say = options.say
    totals = applications.cells.sum(numeric_only=True)
    outcomes = main_outcomes(applications)
    notes = list(applications.groups.notes)
    if applications.has(DENIED):
        notes.append(
            say(
                "Of {all:,} decisions, {some:,} are denials.",
                all=totals["applications"],
                some=totals["denials"],
            )
        )
    if can_adjust(applications, outcomes[0]):
        held_equal = held_equal_in_words(applications, outcomes[0], options)
        notes.append(say("Adjusted gaps compare applications that are alike in {held}.", held=held_equal))
    if totals["denied_prices"]:
        notes.append(
            say(
                "{count:,} denied applications have a price, which is not used.",
                count=totals["denied_prices"],
            )
        )
    unrecorded = gather_caveats(unrecorded_controls(applications, outcomes[0], options))
    caveats = (
        *doubts.controls,
        *unrecorded,
        *doubts.lenders,
        *doubts.groups,
        *doubts.prices,
        *doubts.outcomes,
    )
    return DataCheck(
        attrition=(applications.attrition,),
        groups=with_own_headings(group_counts(applications, options), options),
        warnings=(*applications.warnings, *caveats),
        supports=_supports(applications, doubts, options),
        notes=tuple(notes),
    )
