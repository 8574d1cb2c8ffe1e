"""Each lender's own adjusted gaps, with shrinkage and control of false discoveries."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import DENIED, NOT_RECORDED
from discrim_assets.lending_decisions.data.controls import Coded
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, UNCLEAR, WITHHELD
from discrim_assets.platform.privacy.small_cells import blanked, small_cells
from discrim_assets.stats.held_equal import expected_outcome, log_odds
from discrim_assets.stats.unit_gaps import unit_gaps

_REASONS = {
    "too_small": "Too few applications",
    "collinear": "The controls stand for the group",
    "separation": "The controls predict every decision",
    "no_variation": "Too little variation",
    "one_cluster": "Rests on one loan",
    "not_converged": "The fit did not converge",
}


@dataclass(frozen=True)
class LenderGaps:
    """`table` has a row for each lender and group, and `summary` one for each group, as in `UnitGaps`."""

    outcome: str
    table: pd.DataFrame
    summary: pd.DataFrame


def fit_lenders(coded: Coded, options: LendingOptions) -> LenderGaps:
    """Each lender is fitted on its own rows. Applications without a lender are no lender's."""
    frame = coded.frame
    terms = list(coded.terms)
    if coded.curves and coded.controls:
        # What all lenders show of how the controls act together, which a small one could not learn alone.
        expected = expected_outcome(
            frame, coded.outcome, "group", coded.reference, terms, coded.columns, coded.unit, options.seed
        )
        frame = frame.assign(expected=log_odds(expected) if coded.outcome == DENIED else expected)
        terms.append("expected")
    if NOT_RECORDED in frame["lender"].cat.categories:
        frame = frame[frame["lender"] != NOT_RECORDED]
    found = unit_gaps(
        frame,
        coded.outcome,
        "group",
        coded.reference,
        "lender",
        controls=terms,
        model="logit" if coded.outcome == DENIED else "linear",
        fewest=max(options.fewest, options.smallest_cell),
    )
    units = found.units
    signs = units["sign"].to_numpy(float, na_value=np.nan)
    table = units.assign(
        lender=units["unit"].astype("str"),
        verdict=np.select([signs > 0, signs < 0, signs == 0], [POSITIVE, NEGATIVE, UNCLEAR], WITHHELD),
        reason=units["problem"].map(_REASONS).astype("str"),
    )
    table = blanked(table, small_cells(table["n"], options, [table["group"]]), ["n"])
    references = table.drop_duplicates("lender").set_index("lender")["reference_n"]
    is_hidden = small_cells(references, options, [pd.Series(0, index=references.index)])
    table = blanked(table, table["lender"].map(is_hidden), ["reference_n"])
    columns = ["lender", "group", "verdict", "n", "reference_n", "estimate", "std_error", "lower", "upper"]
    columns += ["shrunk", "shrunk_sd", "odds_ratio", "p_value", "q_value", "reason"]
    table = table[columns].sort_values(["lender", "group"], ignore_index=True)
    return LenderGaps(coded.outcome, table, found.summary)
