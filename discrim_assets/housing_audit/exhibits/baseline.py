"""Unweighted comparisons of the groups, and the tests of equal treatment."""

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.common import (
    labelled,
    table,
)
from discrim_assets.housing_audit.models.levels import Levels
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.caveats import CAVEATS
from discrim_assets.platform.exhibits import Table


@exhibit("equal_treatment", section="beyond")
def equal_treatment_table(audit: Audit, levels: Levels, exact: pd.DataFrame) -> Table:
    """Net gaps, with exact tests of equal treatment.

    The exact test is unweighted and conditions on each case's number of responses: McNemar's for pairs,
    Fisher's without matching. Holm's correction covers the baseline gaps. A case that favoured one group may
    have done so by chance; only the excess over the other direction is evidence.
    """
    keys = ["outcome", "arm", "first", "group"]
    gaps = levels.gaps.astype({"arm": "str"})[
        [*keys, "estimate", "lower", "upper", "p_value", "p_holm", CAVEATS]
    ]
    rows = labelled(exact.astype({"arm": "str"}).merge(gaps, on=keys))
    tallies = [name for name in ("first_favoured", "second_favoured", "treated_alike") if name in rows]
    columns = [*(["arm"] if audit.arms else []), "pair", "cases", *tallies, "estimate", "interval"]
    headings = {"estimate": "Net gap", "p_value": "T test p", "p_holm": "Holm p", "p_exact": "Exact p"}
    formats = dict.fromkeys(tallies, ",d")
    return table(rows, [*columns, "p_value", "p_holm", "p_exact"], "outcome", headings, formats)


@exhibit("odds_ratios", section="beyond")
def odds_ratio_table(audit: Audit, odds_ratios: pd.DataFrame) -> Table:
    """Odds of a response relative to the reference group in the same case.

    A conditional logit on untreated cases. Only those that answered some contacts and not others inform it.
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
        caption=f"Odds of a response relative to {audit.groups.reference} contacts in the same case.",
    )
