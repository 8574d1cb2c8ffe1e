"""Unweighted comparisons of the groups, and the tests of equal treatment."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.common import (
    labelled,
    p_text,
    table,
    within_block_notes,
)
from discrim_assets.housing_audit.models.levels import Levels
from discrim_assets.platform.caveats import CAVEATS
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.platform.studies.settings import Mode

MEAN_HEADINGS = {"mean_first": "First group", "mean_second": "Second group"}


def baseline_table(rows: pd.DataFrame, audit: Audit, mode: Mode) -> Table:
    """Table A6: unweighted gaps."""
    note = (
        "Each case weighs the same. Tests are two-sided: paired t where cases hold both groups, else Welch's."
    )
    if mode == "published" and audit.is_nyc:
        note = (
            "As published: each mean is over the group's own cases, and outside the control panel the "
            "subjective items get Welch's test."
        )
    return table(
        rows,
        panel="sample",
        headings=MEAN_HEADINGS,
        notes=[note, *within_block_notes(audit)],
    )


def tail_notes(one_sided: bool) -> Sequence[str]:
    """Which tests are one-sided."""
    if not one_sided:
        return ["Tests are two-sided."]
    return [
        "A treatment against control, on the reference group's gaps, is tested in the lower tail. "
        "Other tests, and all intervals, are two-sided."
    ]


def unweighted_table(contrasts: pd.DataFrame, audit: Audit, outcome: str, one_sided: bool) -> Table:
    """Tables A8 and A9: an outcome by group and arm."""
    data = contrasts[contrasts["outcome"] == outcome].drop(columns="outcome").reset_index(drop=True)
    text = [
        format_value(value, ".3f") + ("" if np.isnan(p_value) else f" ({p_text(p_value)})")
        for value, p_value in zip(data["value"], data["p_value"], strict=True)
    ]
    width = len(audit.arms) + len(audit.contrasts)
    shown = pd.DataFrame(np.reshape(text, (-1, width)), columns=[f"{c} " for c in data["column"][:width]])
    shown.insert(0, "Group or gap", list(data["row"][::width]))
    caption = f'"{outcome}" by group and arm, without weights or blocks.'
    return Table(data, display=shown, notes=tuple(tail_notes(one_sided)), caption=caption)


def equal_treatment_table(levels: Levels, exact: pd.DataFrame, audit: Audit) -> Table:
    """Gaps beside the cases that favoured each group, and the exact tests."""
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


def odds_ratio_table(ratios: pd.DataFrame, audit: Audit) -> Table:
    """The conditional logit's odds ratios."""
    rows = ratios.assign(group=ratios["group"].fillna("All other groups together"))
    held = f"Covariates held fixed: {audit.traits.shape[1]} columns." if audit.traits.shape[1] else ""
    return table(
        rows,
        ["outcome", "group", "estimate", "interval", "p_value", "n"],
        headings={"estimate": "Odds ratio", "n": "Informative cases"},
        formats={"estimate": ".4f"},
        notes=[held],
        caption=f"Odds of a response relative to {audit.groups.reference} contacts in the same case.",
    )
