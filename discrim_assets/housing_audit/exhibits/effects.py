"""Tables of the arms' effects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import special

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.common import IN_POINTS, as_read, caveats_of, labelled, table
from discrim_assets.housing_audit.exhibits.headline import judged_effects
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.comparisons import KEYS
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value

ERRORS = {"hc2": "Standard errors are robust (HC2).", "classical": "Standard errors are classical."}
_ESTIMATORS = {
    "wls": "Main estimator",
    "clustered": "Main estimator",
    "wls_classical": "Classical errors",
    "wls_hc2": "HC2 errors",
    "three_arm": "All arms in one fit",
    "blocked": "Blocked difference",
    "interacted": "Arm-interacted covariates",
}


def with_rounded_intervals(effects: pd.DataFrame, decimals: int | None) -> pd.DataFrame:
    """With intervals built from figures that were rounded first, if `decimals` is given."""
    if decimals is None:
        return effects
    estimate = effects["estimate"].round(decimals)
    margin = special.stdtrit(effects["df"], 0.975) * effects["std_error"].round(decimals)
    return effects.assign(lower=estimate - margin, upper=estimate + margin)


def effect_table(effects: pd.DataFrame, choices: Choices) -> Table:
    """Effects with their tests, in a panel for each contrast."""
    columns = ["pair", "outcome", "estimate", "std_error", "t", "p_value", "tail", "interval", "n"]
    return table(
        labelled(effects), columns, "contrast", notes=[ERRORS[choices.errors], *tail_notes(choices.one_sided)]
    )


@exhibit("table_a14", section="appendix")
def complier_table(compliers: pd.DataFrame, choices: Choices) -> Table:
    """Effects among the cases that take up a treatment when assigned it.

    They assume that assignment matters only through what is received. Where some cases got another
    treatment, the upper bound counts them as untreated and the lower bound as treated; the bounds hold if
    that treatment's effect lies between nothing and the assigned one's.
    """
    rows = labelled(compliers)
    bounds = {"none": "", "upper": ": upper bound on the size", "lower": ": lower bound on the size"}
    rows["panel"] = rows["contrast"] + rows["bound"].map(bounds)
    rows = rows.iloc[np.argsort(pd.factorize(rows["panel"])[0], kind="stable")]
    headings = {"itt": "Intent to treat", "delivery": "Effect on receipt", "estimate": "Complier effect"}
    columns = ["pair", "outcome", "itt", "delivery", "estimate", "std_error", "interval", "p_value", "tail"]
    return table(rows, columns, "panel", headings, notes=[ERRORS[choices.errors]])


@exhibit("estimators", section="beyond", inherit_caveats=False)
def estimators_table(
    audit: Audit, effects: pd.DataFrame, alternatives: pd.DataFrame, estimates: pd.DataFrame
) -> Table:
    """Each treatment's effect on the gap by every estimator, with its standard error.

    Look for whether they agree with the main estimator, which gives the verdict. The last adjusts for
    covariates chosen in advance, and appears only with at least five cases per covariate in each arm.
    """
    main = judged_effects(labelled(effects), estimates, audit)
    stored = pd.concat([main, labelled(alternatives)], ignore_index=True).dropna(subset="estimate")
    if stored.empty:
        raise NotApplicable("No block holds two arms.")
    rows = as_read(stored, audit)
    cells = [
        format_value(estimate, ".2f") + ("" if np.isnan(error) else f" ({error:.2f})")
        for estimate, error in zip(rows["estimate"], rows["std_error"], strict=True)
    ]
    keys = ["contrast", "pair", "outcome"]
    wide = rows.assign(cell=cells).pivot_table("cell", keys, "model", aggfunc="first", sort=False)
    shown = wide.rename(columns=_ESTIMATORS).reset_index().rename(columns={"contrast": "panel"})
    return Table(stored, display=shown, notes=(IN_POINTS,), caveats=caveats_of(rows))


@exhibit("multiple_tests", section="beyond")
def multiple_tests_table(audit: Audit, effects: pd.DataFrame, permutations: pd.DataFrame) -> Table:
    """Two-sided tests of each effect: by reassignment within blocks, and corrected for their number.

    The corrections here count every comparison of groups and arms, so they are stricter than the verdicts'.
    """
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
    return table(
        rows, ["pair", "outcome", "estimate", *headings], "contrast", headings, notes=[note], turned_for=audit
    )


def tail_notes(one_sided: bool) -> Sequence[str]:
    """Which tests are one-sided."""
    if not one_sided:
        return ["Tests are two-sided."]
    return [
        "A treatment against control, on the reference group's gaps, is tested in the lower tail. "
        "Other tests, and all intervals, are two-sided."
    ]
