"""Tables A6, A8 and A9: comparisons without weights or blocks."""

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits.common import nth_outcome, p_text, table, within_block_notes
from discrim_assets.housing_audit.exhibits.effects import tail_notes
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.paper.choices import follows_errata
from discrim_assets.housing_audit.study import SECOND_OUTCOME, AuditOptions
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.platform.studies.study import Study

MEAN_HEADINGS = {"mean_first": "First group", "mean_second": "Second group"}


@exhibit("table_a6", section="appendix")
def baseline_table(study: Study[AuditOptions], audit: Audit, unweighted_gaps: pd.DataFrame) -> Table:
    """Unweighted differences between the groups."""
    note = (
        "Each case weighs the same. Tests are two-sided: paired t where cases hold both groups, else Welch's."
    )
    if follows_errata(study):
        note = (
            "As published: each mean is over the group's own cases, and outside the control panel the "
            "subjective items get Welch's test."
        )
    return table(
        unweighted_gaps,
        panel="sample",
        headings=MEAN_HEADINGS,
        notes=[note, *within_block_notes(audit)],
    )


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


@exhibit("table_a8", section="appendix")
def table_a8(audit: Audit, unweighted_contrasts: pd.DataFrame, choices: Choices) -> Table:
    """The first outcome by group and arm, without weights or blocks.

    Brackets hold p-values. Where assignment probabilities differ by block, these contrasts may be biased.
    """
    return unweighted_table(unweighted_contrasts, audit, nth_outcome(audit, 0), choices.one_sided)


@exhibit("table_a9", section="appendix", needs=[SECOND_OUTCOME])
def table_a9(audit: Audit, unweighted_contrasts: pd.DataFrame, choices: Choices) -> Table:
    """The second outcome by group and arm, without weights or blocks.

    Brackets hold p-values. Where assignment probabilities differ by block, these contrasts may be biased.
    """
    return unweighted_table(unweighted_contrasts, audit, nth_outcome(audit, 1), choices.one_sided)
