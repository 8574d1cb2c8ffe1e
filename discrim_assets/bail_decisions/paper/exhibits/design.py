"""The appendix's checks of the sample and the design."""

import pandas as pd

from discrim_assets.bail_decisions.data.cases import Cases
from discrim_assets.bail_decisions.exhibits.layout import cell, grid_table, regression_table
from discrim_assets.bail_decisions.exhibits.sample import DETAILS, clustering_note, mean_cells
from discrim_assets.bail_decisions.models.benchmarks import Regressions
from discrim_assets.bail_decisions.study import DCJS, BailStudy, sentence
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table


@exhibit("table_a2", section="appendix", needs=[DCJS])
def sample_comparison(study: BailStudy, cases: Cases, sample: Cases) -> Table:
    """The full data and the estimation sample."""
    words = study.options.labels
    full, kept = (one.frame(*one.controls, *DETAILS) for one in (cases, sample))
    cells = (
        mean_cells(full[full["exclusion"] != 1], cases, words, ", full"),
        mean_cells(kept, sample, words, ", sample"),
    )
    notes = [
        "The full data are all felony and misdemeanor cases. One that ends at arraignment counts as released."
    ]
    return grid_table([one for pair in zip(*cells, strict=True) for one in pair], notes)


@exhibit("table_a1", section="appendix", needs=[DCJS])
def attrition_table(study: BailStudy, attrition: Regressions) -> Table:
    """Leniency and cases that end at arraignment.

    Leniency is regressed on leaving the sample, within cells. Near zero, dropping those cases does not undo
    random assignment.
    """
    summaries = {"mean": ("Share that ended at arraignment", ".3f"), "cases": ("Cases", ",d")}
    return regression_table(attrition, summaries, [clustering_note(study.options.labels)], ".5f")


@exhibit("table_a19", section="appendix")
def monotonicity_table(study: BailStudy, monotonicity: pd.DataFrame) -> Table:
    """Tests of monotonicity.

    A small p-value means that decision-makers differ in skill and not only in leniency. The estimates of
    disparate impact allow for that; the monotone model does not.
    """
    words = study.options.labels
    if monotonicity.empty:
        raise NotApplicable(f"There are too few {words.judges} with different rates to test monotonicity.")
    rows = {
        "statistic": ("Chi-squared statistic", ".1f"),
        "df": ("Degrees of freedom", "d"),
        "p": ("P-value", ".3f"),
    }
    return grid_table(
        [
            cell(
                sentence(words.members(test["group"])), label, f"{test['knots']} knots", test[name], spec=spec
            )
            for test in monotonicity.to_dict("records")
            for name, (label, spec) in rows.items()
        ]
    )
