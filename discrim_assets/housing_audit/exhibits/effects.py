"""Tables of the arms' effects."""

import numpy as np
import pandas as pd
from scipy import special

from discrim_assets.housing_audit.exhibits.baseline import tail_notes
from discrim_assets.housing_audit.exhibits.common import caveats_of, labelled, table
from discrim_assets.housing_audit.models.comparisons import KEYS
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.platform.studies.settings import Mode

ERRORS = {"corrected": "Standard errors are robust (HC2).", "published": "Standard errors are classical."}
_ESTIMATORS = {
    "wls_classical": "Classical errors",
    "wls_hc2": "HC2 errors",
    "three_arm": "All arms in one fit",
    "blocked": "Blocked difference",
    "interacted": "Arm-interacted covariates",
}


def with_rounded_intervals(effects: pd.DataFrame) -> pd.DataFrame:
    """The paper's Table A7 builds its intervals from figures already rounded to three decimals."""
    estimate = effects["estimate"].round(3)
    margin = special.stdtrit(effects["df"], 0.975) * effects["std_error"].round(3)
    return effects.assign(lower=estimate - margin, upper=estimate + margin)


def effect_table(effects: pd.DataFrame, mode: Mode, one_sided: bool) -> Table:
    """Effects with their tests, in a panel for each contrast."""
    columns = ["pair", "outcome", "estimate", "std_error", "t", "p_value", "tail", "interval", "n"]
    return table(labelled(effects), columns, "contrast", notes=[ERRORS[mode], *tail_notes(one_sided)])


def predicted_means_table(rows: pd.DataFrame, mode: Mode) -> Table:
    """Table A11: the gap that the main regression predicts in each arm."""
    columns = ["pair", "outcome", "mean_treated", "mean_comparison", "difference", "percent_difference"]
    note = "A percentage is shown only where the comparison arm's gap is clearly not zero."
    notes = [note] if mode == "corrected" else []
    return table(labelled(rows), columns, "contrast", formats={"percent_difference": ".1f"}, notes=notes)


def complier_table(compliers: pd.DataFrame, mode: Mode) -> Table:
    """Table A14: effects among compliers."""
    rows = labelled(compliers)
    bounds = {"none": "", "upper": ": upper bound on the size", "lower": ": lower bound on the size"}
    rows["panel"] = rows["contrast"] + rows["bound"].map(bounds)
    rows = rows.iloc[np.argsort(pd.factorize(rows["panel"])[0], kind="stable")]
    headings = {"itt": "Intent to treat", "delivery": "Effect on receipt", "estimate": "Complier effect"}
    columns = ["pair", "outcome", "itt", "delivery", "estimate", "std_error", "interval", "p_value", "tail"]
    return table(rows, columns, "panel", headings, notes=[ERRORS[mode]])


def estimators_table(alternatives: pd.DataFrame) -> Table:
    """Each effect by every estimator."""
    rows = labelled(alternatives.dropna(subset="estimate"))
    if rows.empty:
        raise NotApplicable("No block holds two arms.")
    cells = [
        format_value(estimate, ".3f") + ("" if np.isnan(error) else f" ({error:.3f})")
        for estimate, error in zip(rows["estimate"], rows["std_error"], strict=True)
    ]
    keys = ["contrast", "pair", "outcome"]
    wide = rows.assign(cell=cells).pivot_table("cell", keys, "model", aggfunc="first", sort=False)
    shown = wide.rename(columns=_ESTIMATORS).reset_index().rename(columns={"contrast": "panel"})
    return Table(rows, display=shown, caveats=caveats_of(rows))


def multiple_tests_table(effects: pd.DataFrame, permutations: pd.DataFrame) -> Table:
    """Each effect's p-value by reassignment, and corrected for the number of tests."""
    rows = labelled(effects.merge(permutations, on=KEYS))
    headings = {
        "p_two_sided": "T test p",
        "p_permutation": "Reassignment p",
        "p_bonferroni": "Bonferroni",
        "p_holm": "Holm",
        "p_false_discovery": "Benjamini–Hochberg",
    }
    note = (
        f"{rows['draws'].max():,} reassignments; the corrections are for {rows['p_two_sided'].count()} t "
        "tests."
    )
    return table(rows, ["pair", "outcome", "estimate", *headings], "contrast", headings, notes=[note])
