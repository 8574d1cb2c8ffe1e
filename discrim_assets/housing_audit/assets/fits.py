"""Fits, estimates and findings."""

import pandas as pd

from discrim_assets.housing_audit.assets import assets
from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.adjustment import Adjusted, adjust_all, select_all
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.clusters import ClusterGaps, fit_cluster_gaps
from discrim_assets.housing_audit.models.compliers import fit_compliers
from discrim_assets.housing_audit.models.exact import exact_tests
from discrim_assets.housing_audit.models.intent_to_treat import fit_effects
from discrim_assets.housing_audit.models.levels import Levels, fit_levels
from discrim_assets.housing_audit.models.odds_ratios import fit_odds_ratios
from discrim_assets.housing_audit.models.panels import Panels, fit_panels
from discrim_assets.housing_audit.models.permutation import permutation_tests
from discrim_assets.housing_audit.models.refits import DesignFits, Refit, fit_design, odds_ratios_if_any
from discrim_assets.housing_audit.models.testers import TesterFits, fit_testers
from discrim_assets.housing_audit.paper.choices import choices_of, follows_errata
from discrim_assets.housing_audit.paper.files.clean import Cleaned
from discrim_assets.housing_audit.paper.models.randomisation import randomisation_checks
from discrim_assets.housing_audit.paper.models.testers import fit_nyc_testers
from discrim_assets.housing_audit.results import estimates as rows
from discrim_assets.housing_audit.results.findings import audit_findings
from discrim_assets.housing_audit.results.wording import Wording
from discrim_assets.housing_audit.study import (
    ARMS,
    CLUSTERS,
    COVARIATES,
    FURTHER_ESTIMATORS,
    MATCHING,
    NYC_FILES,
    RECEIVED,
    TESTERS,
    AuditOptions,
)
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.reading import Records
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.platform.studies.selection import Selection, select_subsample
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample


@assets.model("choices")
def choices(study: Study[AuditOptions]) -> Choices:
    """The statistical choices of the study's mode."""
    return choices_of(study)


@assets.table("fits/levels")
def levels(audit: Audit, choices: Choices) -> Levels:
    """Each group's rate, and each pair's gap, by outcome and arm."""
    return fit_levels(audit, choices)


@assets.table("fits/effects", needs=[ARMS])
def effects(audit: Audit, choices: Choices) -> pd.DataFrame:
    """The main estimate of each arm's effect on each gap: weighted least squares within blocks."""
    return fit_effects(audit, choices)


@assets.table("fits/exact_tests")
def exact(audit: Audit) -> pd.DataFrame:
    """Cases that favoured each group, and exact tests of equal treatment."""
    return exact_tests(audit)


@assets.table("fits/odds_ratios", needs=[MATCHING])
def odds_ratios(audit: Audit) -> pd.DataFrame:
    """Each group's odds of a response relative to the reference group's, by conditional logit."""
    return fit_odds_ratios(audit)


@assets.model("fits/design")
def design(audit: Audit, choices: Choices) -> DesignFits:
    """Gaps and effects that allow for covariates, clusters and testers; balance; and crossed traits."""
    return fit_design(audit, choices)


@assets.model("fits/clusters", needs=[CLUSTERS])
def clusters(audit: Audit) -> ClusterGaps:
    """Each firm's or landlord's own gap, shrunk and tested, and the spread of their true gaps."""
    return fit_cluster_gaps(audit)


@assets.estimates()
def estimates(
    study: Study[AuditOptions],
    audit: Audit,
    levels: Levels,
    exact: pd.DataFrame,
    effects: pd.DataFrame | None,
    design: DesignFits,
    odds_ratios: pd.DataFrame | None,
    clusters: ClusterGaps | None,
    choices: Choices,
) -> pd.DataFrame:
    """The headline: response rates, net gaps, odds ratios and intent-to-treat effects."""
    hiding = study.options if choices.hides_small_cells else None
    return rows.headline_rows(audit, levels, exact, effects, design, odds_ratios, clusters, hiding, choices)


@assets.findings()
def findings(
    study: Study[AuditOptions],
    audit: Audit,
    estimates: pd.DataFrame,
    exact: pd.DataFrame,
    clusters: ClusterGaps | None,
) -> tuple[Finding, ...]:
    """The headline in sentences."""
    return audit_findings(Wording(audit, study.options.labels.people), estimates, exact, clusters)


@assets.model("fits/panels")
def panels(audit: Audit, choices: Choices) -> dict[str, Panels]:
    """The levels, changes and effects that Figure 1 draws."""
    return fit_panels(audit, choices)


@assets.table("fits/alternatives", needs=[ARMS])
def alternatives(audit: Audit, choices: Choices) -> pd.DataFrame:
    """Each effect by the other estimators, such as all arms at once, blocked and arm-interacted."""
    return fit_effects(audit, choices, choices.alternatives)


@assets.table("fits/compliers", needs=[ARMS, RECEIVED])
def compliers(audit: Audit, choices: Choices) -> pd.DataFrame:
    """The effect of receiving each treatment, by two-stage least squares."""
    return fit_compliers(audit, choices)


@assets.estimates("further/estimates", needs=[FURTHER_ESTIMATORS])
def further_estimates(
    audit: Audit, alternatives: pd.DataFrame | None, compliers: pd.DataFrame | None, choices: Choices
) -> pd.DataFrame:
    """Complier effects, and gaps and effects by other estimators."""
    return rows.further_rows(audit, choices, alternatives, compliers)


@assets.table("fits/permutation_tests", needs=[ARMS])
def permutations(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """Each effect's p-value from reassigning arms within blocks."""
    return permutation_tests(audit, study.options.permutations.effects, study.options.seed)


@assets.table("fits/randomisation_check", needs=[ARMS, COVARIATES])
def randomisation(study: Study[AuditOptions], audit: Audit) -> pd.DataFrame:
    """Whether covariates predict the real assignment better than random ones."""
    return randomisation_checks(
        audit, study.options.permutations.balance, study.options.seed, study.layout == NYC_FILES
    )


@assets.model("fits/testers", needs=[TESTERS])
def testers(
    study: Study[AuditOptions], audit: Audit, cases: Cleaned | None, visits: Cleaned | NotApplicable
) -> TesterFits:
    """Mixed models with a random intercept for each tester."""
    if cases is None:
        return fit_testers(audit, study.options.smallest_cell)
    if isinstance(visits, NotApplicable):
        raise visits
    return fit_nyc_testers(audit, cases.rows.frame(), visits.rows.frame(), follows_errata(study))


@assets.model("adjustment/selection", needs=[ARMS, MATCHING, COVARIATES])
def selection(study: Study[AuditOptions], audit: Audit, choices: Choices) -> pd.DataFrame:
    """The covariates that the repeated cross-validated lasso keeps for each arm, pair and outcome."""
    options = study.options
    return select_all(audit, choices, options.adjustment.repeats, options.seed)


@assets.model("adjustment/bootstrap")
def adjusted(study: Study[AuditOptions], audit: Audit, selection: pd.DataFrame, choices: Choices) -> Adjusted:
    """The covariate-adjusted effects, with every bootstrap draw and its variance."""
    options = study.options
    return adjust_all(audit, selection, choices, options.adjustment.draws, options.seed)


@assets.estimates("adjustment/estimates")
def adjusted_estimates(audit: Audit, adjusted: Adjusted) -> pd.DataFrame:
    """The covariate-adjusted effects."""
    return rows.adjusted_rows(audit, adjusted)


@assets.bulk("subsamples/rows")
def chosen(
    study: Study[AuditOptions],
    subsample: Subsample,
    audit: Audit,
    records: Records | None,
    cases: Cleaned | None,
) -> Selection:
    """The contacts, or the New York study's cases, in one subsample."""
    if cases is None:
        return select_subsample(subsample, BulkTable.from_frame(audit.contacts), records, study.read_options)
    if subsample.filter is not None:
        return select_subsample(subsample, cases.rows, None, study.read_options, size=None)
    rows = cases.rows.frame(["source_row", subsample.settings["column"]])
    return Selection(
        BulkTable.from_frame(rows[rows[subsample.settings["column"]] == subsample.settings["value"]])
    )


@assets.model("subsamples/fit")
def refit(subsample: Subsample, audit: Audit, chosen: Selection, choices: Choices) -> Refit:
    """Rates, gaps and main effects in one subsample."""
    part = audit.restrict(chosen.rows.frame(["source_row"])["source_row"])
    levels = fit_levels(part, choices)
    effects = fit_effects(part, choices) if part.arms else None
    design = fit_design(part, choices, every_arm=False)
    return Refit(levels, effects, exact_tests(part), design, odds_ratios_if_any(part))


@assets.estimates("subsamples/estimates")
def subsample_estimates(
    study: Study[AuditOptions], subsample: Subsample, audit: Audit, refit: Refit, choices: Choices
) -> pd.DataFrame:
    """The headline in one subsample."""
    return rows.headline_rows(
        audit,
        refit.levels,
        refit.exact,
        refit.effects,
        refit.design,
        refit.odds_ratios,
        options=study.options if choices.hides_small_cells else None,
        choices=choices,
    )
