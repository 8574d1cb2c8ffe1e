"""Exhibits that any audit can have, given the columns they need."""

import pandas as pd

from discrim_assets.housing_audit.assets import assets
from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.exhibits import adjusted as lasso
from discrim_assets.housing_audit.exhibits import baseline, comparisons, fieldwork, figures
from discrim_assets.housing_audit.exhibits import effects as tables
from discrim_assets.housing_audit.exhibits.common import nth_outcome
from discrim_assets.housing_audit.exhibits.design import (
    cluster_figure,
    cluster_table,
    crossed_table,
    group_balance_table,
)
from discrim_assets.housing_audit.exhibits.testers import components_table, tester_figure
from discrim_assets.housing_audit.models.adjustment import Adjusted
from discrim_assets.housing_audit.models.clusters import ClusterGaps
from discrim_assets.housing_audit.models.levels import Levels
from discrim_assets.housing_audit.models.panels import ModeFits, Panels
from discrim_assets.housing_audit.models.refits import DesignFits
from discrim_assets.housing_audit.models.testers import TesterFits
from discrim_assets.housing_audit.study import (
    ARMS,
    COVARIATES,
    CROSSED,
    DATES,
    RECEIVED,
    SECOND_OUTCOME,
    TRAITS,
    AuditOptions,
    is_one_sided,
)
from discrim_assets.platform.exhibits import Figure, Table
from discrim_assets.platform.studies.study import Study


@assets.exhibit("figure_1a")
def figure_1a(study: Study[AuditOptions], audit: Audit, panels: dict[str, Panels]) -> Figure:
    """Levels, gaps and effects for the first outcome.

    A positive gap favours the first-named group, and a negative effect moves the gap against it.
    """
    return figures.quadrants(panels, audit, nth_outcome(audit, 0), study.options.mode)


@assets.exhibit("figure_1b", needs=[SECOND_OUTCOME])
def figure_1b(study: Study[AuditOptions], audit: Audit, panels: dict[str, Panels]) -> Figure:
    """Levels, gaps and effects for the second outcome."""
    return figures.quadrants(panels, audit, nth_outcome(audit, 1), study.options.mode)


@assets.exhibit("figure_2")
def figure_2(study: Study[AuditOptions], audit: Audit, posterior: pd.DataFrame) -> Figure:
    """Posterior of each treatment's effect on the reference group's advantage.

    The prior is flat, so the shaded share restates a one-sided p-value and adds no evidence to it.
    """
    return figures.posterior_figure(posterior, audit, study.options.mode)


@assets.exhibit("equal_treatment", section="beyond")
def equal_treatment(audit: Audit, levels: Levels, exact: pd.DataFrame) -> Table:
    """Net gaps, with exact tests of equal treatment.

    The exact test is unweighted and conditions on each case's number of responses: McNemar's for pairs,
    Fisher's without matching. Holm's correction covers the baseline gaps. A case that favoured one group may
    have done so by chance; only the excess over the other direction is evidence.
    """
    return baseline.equal_treatment_table(levels, exact, audit)


@assets.exhibit("odds_ratios", section="beyond")
def odds_ratio_table(audit: Audit, odds_ratios: pd.DataFrame) -> Table:
    """Odds of a response relative to the reference group in the same case.

    A conditional logit on untreated cases. Only those that answered some contacts and not others inform it.
    An odds ratio is not a ratio of rates, and is usually further from one.
    """
    return baseline.odds_ratio_table(odds_ratios, audit)


@assets.exhibit("cluster_gaps", section="beyond")
def cluster_gaps(audit: Audit, clusters: ClusterGaps) -> Table:
    """Each firm's or landlord's gap.

    Rank by the shrunk gap, which pulls a noisy estimate toward the average. One is singled out when its q
    value is under 0.05, so that at most 5% of those singled out are expected to be mistakes. The others are
    not cleared. Those with under 10 cases, or under 30 contacts from either group, are not listed.
    """
    return cluster_table(clusters.units, audit)


@assets.exhibit("cluster_spread", section="beyond")
def cluster_spread(audit: Audit, clusters: ClusterGaps) -> Figure:
    """How the gap differs between firms or landlords.

    Their own gaps scatter more than their true ones do, because each holds noise.
    """
    return cluster_figure(clusters.units, audit)


@assets.exhibit("crossed_traits", section="beyond", needs=[CROSSED])
def crossed_traits(audit: Audit, design: DesignFits) -> Table:
    """Each crossed trait's own gap, and how the gap between groups changes with it."""
    return crossed_table(design.crossed, audit)


@assets.exhibit("group_balance", section="diagnostics", needs=[TRAITS])
def group_balance(design: DesignFits) -> Table:
    """Whether the groups' contacts are alike in the covariates.

    A small Holm p means that they differ by more than chance, so that the raw gap may be due to that trait.
    """
    return group_balance_table(design.balance)


@assets.exhibit("estimators", section="beyond")
def estimators(alternatives: pd.DataFrame) -> Table:
    """Each effect by every estimator, with its standard error.

    The first two columns are the main estimator. The last adjusts for covariates chosen in advance, each with
    its own slope in each arm, and appears only with at least five cases per covariate in each arm.
    """
    return tables.estimators_table(alternatives)


@assets.exhibit("multiple_tests", section="beyond")
def multiple_tests(effects: pd.DataFrame, permutations: pd.DataFrame) -> Table:
    """Two-sided tests of each effect: by reassignment within blocks, and corrected for their number."""
    return tables.multiple_tests_table(effects, permutations)


@assets.exhibit("modes", section="beyond", inherit_caveats=False)
def modes(audit: Audit, mode_fits: dict[str, ModeFits], adjusted: Adjusted | None) -> Table:
    """The paper's procedures beside the corrected ones, on these data.

    The corrected mode uses robust errors, the stated tail for every test, and every block that holds both
    arms. The lasso's candidates and rule differ too; run the other mode to see its covariate sets.
    """
    return comparisons.modes_table(mode_fits, audit, adjusted)


@assets.exhibit("figure_a2", section="appendix", needs=[DATES])
def figure_a2(audit: Audit) -> Figure:
    """Cases over time."""
    return fieldwork.cases_over_time(audit)


@assets.exhibit("figure_a4a", section="appendix")
def figure_a4a(study: Study[AuditOptions], audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on the first outcome.

    Each is net of the tester's group. A tester far from zero was treated unlike the rest of that group.
    """
    return tester_figure(testers, audit, nth_outcome(audit, 0), study.options.mode)


@assets.exhibit("figure_a4b", section="appendix", needs=[SECOND_OUTCOME])
def figure_a4b(study: Study[AuditOptions], audit: Audit, testers: TesterFits) -> Figure:
    """Tester effects on the second outcome."""
    return tester_figure(testers, audit, nth_outcome(audit, 1), study.options.mode)


@assets.exhibit("table_a1", section="appendix", needs=[ARMS])
def table_a1(audit: Audit) -> Table:
    """Cases by block and arm, each also as a share of all cases."""
    return fieldwork.blocks_table(audit)


@assets.exhibit("table_a6", section="appendix")
def table_a6(study: Study[AuditOptions], audit: Audit, unweighted_gaps: pd.DataFrame) -> Table:
    """Unweighted differences between the groups."""
    return baseline.baseline_table(unweighted_gaps, audit, study.options.mode)


@assets.exhibit("table_a7", section="appendix")
def table_a7(study: Study[AuditOptions], audit: Audit, effects: pd.DataFrame) -> Table:
    """Intent-to-treat effects on each gap: the main estimator.

    Weighted least squares on the contrast's two arms, with block effects. A case's weight is one over the
    probability of its arm, given that it is in one of the two.
    """
    mode = study.options.mode
    shown = tables.with_rounded_intervals(effects) if mode == "published" and audit.is_nyc else effects
    return tables.effect_table(shown, mode, is_one_sided(study))


@assets.exhibit("table_a8", section="appendix")
def table_a8(study: Study[AuditOptions], audit: Audit, unweighted_contrasts: pd.DataFrame) -> Table:
    """The first outcome by group and arm, without weights or blocks.

    Brackets hold p-values. Where assignment probabilities differ by block, these contrasts may be biased.
    """
    return baseline.unweighted_table(unweighted_contrasts, audit, nth_outcome(audit, 0), is_one_sided(study))


@assets.exhibit("table_a9", section="appendix", needs=[SECOND_OUTCOME])
def table_a9(study: Study[AuditOptions], audit: Audit, unweighted_contrasts: pd.DataFrame) -> Table:
    """The second outcome by group and arm, without weights or blocks.

    Brackets hold p-values. Where assignment probabilities differ by block, these contrasts may be biased.
    """
    return baseline.unweighted_table(unweighted_contrasts, audit, nth_outcome(audit, 1), is_one_sided(study))


@assets.exhibit("table_a10", section="appendix")
def table_a10(study: Study[AuditOptions], alternatives: pd.DataFrame) -> Table:
    """Intent-to-treat effects from one regression on all arms.

    The column Tail gives the test that each row uses.
    """
    rows = alternatives[alternatives["model"] == "three_arm"]
    return tables.effect_table(rows, study.options.mode, is_one_sided(study))


@assets.exhibit("table_a11", section="appendix")
def table_a11(study: Study[AuditOptions], predicted: pd.DataFrame) -> Table:
    """The gap that the main regression predicts in each arm, averaged equally over blocks."""
    return tables.predicted_means_table(predicted, study.options.mode)


@assets.exhibit("table_a13", section="appendix", needs=[ARMS, RECEIVED])
def table_a13(audit: Audit) -> Table:
    """The treatment received, by the arm assigned."""
    return fieldwork.delivery_table(audit)


@assets.exhibit("table_a14", section="appendix")
def table_a14(study: Study[AuditOptions], compliers: pd.DataFrame) -> Table:
    """Effects among the cases that take up a treatment when assigned it.

    They assume that assignment matters only through what is received. Where some cases got another
    treatment, the upper bound counts them as untreated and the lower bound as treated; the bounds hold if
    that treatment's effect lies between nothing and the assigned one's.
    """
    return tables.complier_table(compliers, study.options.mode)


@assets.exhibit("table_a15", section="appendix")
def table_a15(study: Study[AuditOptions], effects: pd.DataFrame, adjusted: Adjusted) -> Table:
    """Intent-to-treat effects adjusted for the covariates that the lasso chose."""
    return lasso.adjusted_table(adjusted, effects, study.options.mode)


@assets.exhibit("table_a20", section="appendix", needs=[ARMS, COVARIATES])
def table_a20(audit: Audit) -> Table:
    """Balance: each covariate's mean and standard deviation by arm."""
    return fieldwork.balance_table(audit)


@assets.exhibit("variance_components", section="diagnostics")
def variance_components(testers: TesterFits) -> Table:
    """How much of each outcome's variance lies between testers.

    With few testers and a large share here, a plain gap may reflect those individuals and not their groups.
    Only the gaps whose model is clustered or adjusted allow for that.
    """
    return components_table(testers)


@assets.exhibit("randomisation_check", section="diagnostics")
def randomisation_check(randomisation: pd.DataFrame) -> Table:
    """Whether covariates predict the arm.

    A multinomial logit is fitted to the real assignment and to reassignments within blocks. A small corrected
    p-value means that the arms differ more than randomisation explains.
    """
    return fieldwork.randomisation_table(randomisation)


@assets.exhibit("selected_covariates", section="diagnostics")
def selected_covariates(study: Study[AuditOptions], selection: pd.DataFrame) -> Table:
    """The covariates that the lasso chose in each arm.

    The F tests follow selection, so their p-values are far too small to be read as evidence.
    """
    return lasso.selection_table(selection, study.options.mode)


@assets.exhibit("bootstrap_1", section="diagnostics")
def bootstrap_1(audit: Audit, adjusted: Adjusted) -> Figure:
    """Bootstrap draws for the first contrast.

    The black line is the estimate, and the coloured bars are 95% intervals.
    """
    return lasso.bootstrap_figure(adjusted, audit, 0)


@assets.exhibit("bootstrap_2", section="diagnostics")
def bootstrap_2(audit: Audit, adjusted: Adjusted) -> Figure:
    """Bootstrap draws for the second contrast."""
    return lasso.bootstrap_figure(adjusted, audit, 1)


@assets.exhibit("bootstrap_3", section="diagnostics")
def bootstrap_3(audit: Audit, adjusted: Adjusted) -> Figure:
    """Bootstrap draws for the remaining contrasts."""
    return lasso.bootstrap_figure(adjusted, audit, 2)
