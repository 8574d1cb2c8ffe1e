"""Unweighted comparisons of the groups, and the tests of equal treatment."""

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.common import (
    labelled,
    table,
)
from discrim_assets.housing_audit.exhibits.headline import SAME_AS_VERDICTS, judged_gaps
from discrim_assets.housing_audit.models.levels import Levels
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.caveats import CAVEATS
from discrim_assets.platform.exhibits import Table
from discrim_assets.stats.multiple_testing import adjust_p_values


@exhibit("equal_treatment", section="beyond", inherit_caveats=False)
def equal_treatment_table(
    audit: Audit, levels: Levels, exact: pd.DataFrame, estimates: pd.DataFrame
) -> Table:
    """Gaps, and how many landlords or employers favoured each group.

    One that favoured a group may have done so by chance; only the excess over the other direction is
    evidence. The exact test is McNemar's for pairs, and Fisher's without matching. It allows for no weights,
    testers or other traits.
    """
    keys = ["outcome", "arm", "first", "group"]
    gaps = judged_gaps(levels.gaps, estimates, audit)
    gaps = gaps[[*keys, "estimate", "lower", "upper", "p_value", "p_holm", CAVEATS]]
    is_tested = gaps["p_holm"].notna()
    gaps["p_holm"] = adjust_p_values(gaps["p_value"].where(is_tested), "holm")
    rows = labelled(exact.astype({"arm": "str"}).merge(gaps, on=keys))
    tallies = {
        "second_favoured": "Favoured the first-named",
        "first_favoured": "Favoured the other",
        "treated_alike": "Treated alike",
    }
    counted = [name for name in tallies if name in rows]
    columns = [*(["arm"] if audit.arms else []), "pair", "cases", *counted, "estimate", "interval", "p_exact"]
    headings = {**tallies, "cases": "Listings or jobs", "estimate": "Gap", "p_exact": "Exact p"}
    formats = dict.fromkeys(tallies, ",d")
    return table(rows, columns, "outcome", headings, formats, [SAME_AS_VERDICTS], turned_for=audit)


@exhibit("odds_ratios", section="beyond")
def odds_ratio_table(audit: Audit, odds_ratios: pd.DataFrame) -> Table:
    """Odds of a response relative to the reference group in the same case.

    A conditional logit on untreated cases. Only those that answered some approaches and not others inform it.
    An odds ratio is not a ratio of rates, and is usually further from one.
    """
    rows = odds_ratios.assign(group=odds_ratios["group"].fillna("All other groups together"))
    held = f"Covariates held fixed: {audit.traits.shape[1]} columns." if audit.traits.shape[1] else ""
    return table(
        rows,
        ["outcome", "group", "estimate", "interval", "p_value", "n"],
        headings={"estimate": "Odds ratio", "n": "Informative cases"},
        formats={"estimate": ".4f"},
        notes=[held],
        caption=f"Odds of a response relative to {audit.groups.reference}, at the same listing or job.",
    )
