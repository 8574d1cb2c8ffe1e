"""Whether the subjective index goes missing at random."""

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, pair_label
from discrim_assets.housing_audit.exhibits.common import p_text, table
from discrim_assets.housing_audit.exhibits.effects import ERRORS
from discrim_assets.housing_audit.models.missingness import missing_indices
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.studies.settings import Mode


def missing_by_arm_table(rows: pd.DataFrame, mode: Mode) -> Table:
    """Whether the arm changes how often the index is missing."""
    columns = ["contrast", "estimate", "std_error", "t", "p_value", "f", "p_of_f"]
    return table(rows, columns, "pair", {"f": "F", "p_of_f": "F test p"}, notes=[ERRORS[mode]])


def missing_correlations_table(audit: Audit) -> Table:
    """How a missing index correlates with the net outcomes."""
    flags = pd.DataFrame(missing_indices(audit))
    nets = {
        f"{o}, {pair_label(*pair)}": audit.net(o, pair) for o in ("callback", "offer") for pair in audit.pairs
    }
    matrix = pd.concat([pd.DataFrame(nets), flags], axis=1).corr().loc[list(nets), flags.columns]
    return table(matrix.add_prefix("Index missing, ").rename_axis("net_outcome").reset_index())


def missing_by_group_table(rows: pd.DataFrame, mode: Mode) -> Table:
    """Whether the items are missing more often for some testers' groups."""
    note = ERRORS[mode] if mode == "published" else "Standard errors are clustered by case."
    test = rows.iloc[0]
    notes = [
        note,
        f"All groups alike: F = {test['f']:.3f} (p {p_text(test['p_of_f'])}), on {test['n']:,} rows.",
    ]
    return table(rows.drop(columns="n"), ["term", "estimate", "std_error", "t", "p_value"], notes=notes)
