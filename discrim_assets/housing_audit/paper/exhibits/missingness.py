"""Whether the subjective index goes missing at random."""

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, pair_label
from discrim_assets.housing_audit.exhibits.common import p_text, table
from discrim_assets.housing_audit.exhibits.effects import ERRORS
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.paper.models.missingness import missing_indices
from discrim_assets.housing_audit.study import NYC, AuditOptions
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.studies.study import Study


@exhibit("table_a16", section="appendix", needs=[NYC])
def missing_by_arm_table(missing_by_arm: pd.DataFrame, choices: Choices) -> Table:
    """Effect of each arm on whether the net index is missing.

    The F test is of the whole model, blocks included, with classical errors.
    """
    columns = ["contrast", "estimate", "std_error", "t", "p_value", "f", "p_of_f"]
    return table(
        missing_by_arm, columns, "pair", {"f": "F", "p_of_f": "F test p"}, notes=[ERRORS[choices.errors]]
    )


@exhibit("table_a17", section="appendix", needs=[NYC])
def missing_correlations_table(audit: Audit) -> Table:
    """Correlations between a missing net index and the net outcomes."""
    flags = pd.DataFrame(missing_indices(audit))
    nets = {
        f"{o}, {pair_label(*pair)}": audit.net(o, pair) for o in ("callback", "offer") for pair in audit.pairs
    }
    matrix = pd.concat([pd.DataFrame(nets), flags], axis=1).corr().loc[list(nets), flags.columns]
    return table(matrix.add_prefix("Index missing, ").rename_axis("net_outcome").reset_index())


@exhibit("table_a18", section="appendix", needs=[NYC])
def missing_by_group_table(study: Study[AuditOptions], missing_by_group: pd.DataFrame) -> Table:
    """Whether a tester's subjective items are missing, by the tester's race."""
    note = (
        ERRORS["classical"] if study.options.mode == "published" else "Standard errors are clustered by case."
    )
    test = missing_by_group.iloc[0]
    notes = [
        note,
        f"All groups alike: F = {test['f']:.3f} (p {p_text(test['p_of_f'])}), on {test['n']:,} rows.",
    ]
    return table(
        missing_by_group.drop(columns="n"), ["term", "estimate", "std_error", "t", "p_value"], notes=notes
    )
