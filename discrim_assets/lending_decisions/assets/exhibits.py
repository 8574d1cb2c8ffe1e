"""Tables and figures."""

import pandas as pd

from discrim_assets.lending_decisions.assets import assets
from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.exhibits import figures, tables
from discrim_assets.lending_decisions.models.lenders import LenderGaps
from discrim_assets.lending_decisions.study import (
    ADJUSTMENT,
    DECISIONS,
    LATER_OUTCOMES,
    PRICES,
    LendingOptions,
)
from discrim_assets.platform.exhibits import Figure, Table
from discrim_assets.platform.studies.study import Study

LendingStudy = Study[LendingOptions]


@assets.exhibit("table_1", inherit_caveats=False)
def table_1(study: LendingStudy, applications: Applications) -> Table:
    """Applications by group, and how many have no recorded group."""
    return tables.sample_table(applications, study.options)


@assets.exhibit("table_2", inherit_caveats=False, needs=[DECISIONS])
def table_2(applications: Applications, estimates: pd.DataFrame) -> Table:
    """Denials by group.

    The adverse impact ratio is the group's approval rate over the reference group's. An odds ratio above one
    means that the group is denied more often.
    """
    return tables.denial_table(applications, estimates)


@assets.exhibit("table_3", inherit_caveats=False, needs=[PRICES])
def table_3(applications: Applications, estimates: pd.DataFrame) -> Table:
    """Prices of approved loans, by group."""
    return tables.price_table(applications, estimates)


@assets.exhibit("figure_1", inherit_caveats=False)
def figure_1(study: LendingStudy, applications: Applications, steps: pd.DataFrame) -> Figure:
    """How the gaps move as more is held equal.

    Each row adds one control to those above it. Lines are 95% intervals. To the right of zero, the group is
    denied more often or pays more.
    """
    return figures.step_figure(applications, steps, study.options)


@assets.exhibit("table_4", inherit_caveats=False, needs=[ADJUSTMENT])
def table_4(estimates: pd.DataFrame) -> Table:
    """How strong an omitted factor would have to be to explain each gap.

    Strength is the share that a factor explains of what the controls leave unexplained, both in the outcome
    and in who belongs to the group. The last columns put the strongest control on the same scale.
    """
    return tables.sensitivity_table(estimates)


@assets.exhibit("figure_2", inherit_caveats=False)
def figure_2(study: LendingStudy, applications: Applications, lender_denials: LenderGaps) -> Figure:
    """Each lender's adjusted gap in denials.

    A filled point is a flagged lender. Small lenders, lower down, scatter more by chance alone.
    """
    return figures.lender_figure(applications, lender_denials, study.options)


@assets.exhibit("table_5", inherit_caveats=False)
def table_5(study: LendingStudy, applications: Applications, lender_denials: LenderGaps) -> Table:
    """Denials by lender.

    Rank lenders by the shrunken gap, which pulls a noisy figure toward the other lenders'. A lender is
    flagged when its q-value is below 0.05, so that on average at most one flag in twenty is chance.
    """
    return tables.lender_table(applications, lender_denials, study.options)


@assets.exhibit("table_6", inherit_caveats=False)
def table_6(study: LendingStudy, applications: Applications, lender_prices: LenderGaps) -> Table:
    """Prices by lender.

    Rank lenders by the shrunken gap. A lender is flagged when its q-value is below 0.05.
    """
    return tables.lender_table(applications, lender_prices, study.options)


@assets.exhibit("table_7", inherit_caveats=False)
def table_7(study: LendingStudy, applications: Applications, reasons: pd.DataFrame) -> Table:
    """The reasons given for denials, as a share of each group's denials.

    A denial may cite several. These are the lenders' own statements; where credit history is common, the
    lack of a credit score matters more.
    """
    return tables.reason_table(applications, reasons, study.options)


@assets.exhibit("table_8", inherit_caveats=False, needs=[LATER_OUTCOMES])
def table_8(applications: Applications, estimates: pd.DataFrame) -> Table:
    """Errors against the later outcome.

    A false positive is a denial of someone whose outcome was good. A false negative is an approval of someone
    whose outcome was bad.
    """
    return tables.error_table(applications, estimates)


@assets.exhibit("table_9", inherit_caveats=False)
def table_9(groupings: pd.DataFrame) -> Table:
    """Denials by further groupings, with nothing held equal."""
    return tables.grouping_table(groupings)


@assets.exhibit("table_a1", section="appendix", inherit_caveats=False)
def table_a1(study: LendingStudy, applications: Applications, steps: pd.DataFrame) -> Table:
    """The gaps as each control is added."""
    return tables.step_table(applications, steps, study.options)
