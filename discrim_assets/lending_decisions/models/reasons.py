"""The reasons that lenders gave for their denials, by group."""

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications, open_applications
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.privacy.small_cells import blanked, small_cells
from discrim_assets.platform.runtime.database import identifier

NONE_GIVEN = "(none given)"
RARER = "(rarer reasons)"
_MOST_REASONS = 25
_CREDIT = ("credit history", "credit score", "credit report")


def unseen_reasons(options: LendingOptions) -> tuple[str, ...]:
    """The words that mark a reason as resting on what the records lack."""
    return _CREDIT if options.unseen_reasons is None else options.unseen_reasons


def cites_unseen(reasons: pd.DataFrame, options: LendingOptions) -> np.ndarray:
    """For each row, whether any of these categorical columns holds such a reason."""
    marks = [mark.casefold() for mark in unseen_reasons(options)]
    is_cited = np.zeros(len(reasons), bool)
    for _, column in reasons.items():
        labels = [one for one in column.cat.categories if any(mark in one.casefold() for mark in marks)]
        is_cited |= column.isin(labels).to_numpy()
    return is_cited


def denial_reasons(applications: Applications, options: LendingOptions) -> pd.DataFrame:
    """How many of each group's denials cite each reason. A denial may cite several, and each counts once.

    Rare reasons are pooled, since free text can describe a person.
    """
    cited = ", ".join(map(identifier, applications.columns_of("reason")))
    with open_applications(applications.rows) as database:
        database.connection.execute(
            f'create view denials as select "group", source_row, list_value({cited}) as reasons '
            "from applications where denied"
        )
        database.run(
            "lending_decisions/reasons.sql",
            groups=list(applications.groups.all),
            none_given=NONE_GIVEN,
            rarer=RARER,
            fewest=options.smallest_cell,
            most=_MOST_REASONS,
        )
        counts = database.frame("from reasons order by all").astype({"group": "str", "reason": "str"})
    counts["share"] = counts["denials"] / counts["group"].map(applications.sizes("denials"))
    return blanked(counts, small_cells(counts["denials"], options, [counts["group"]]), ["denials", "share"])
