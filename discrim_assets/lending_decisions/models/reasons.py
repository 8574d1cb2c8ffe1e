"""The reasons that lenders gave for their denials, by group."""

import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.privacy.small_cells import blanked, small_cells
from discrim_assets.platform.runtime.database import Database, identifier

NONE_GIVEN = "(none given)"
RARER = "(rarer reasons)"
_MOST_REASONS = 25


def denial_reasons(applications: Applications, options: LendingOptions) -> pd.DataFrame:
    """How many of each group's denials cite each reason. A denial may cite several, and each counts once.

    Rare reasons are pooled, since free text can describe a person.
    """
    cited = ", ".join(map(identifier, applications.columns_of("reason")))
    with Database(applications=applications.rows) as database:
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
