"""The paper's main exhibits, and those that go beyond it."""

import pandas as pd

from discrim_assets.bail_decisions.assets import assets
from discrim_assets.bail_decisions.assets.data import BailStudy
from discrim_assets.bail_decisions.data.cases import Cases
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.exhibits import figures, impact_tables, model_tables
from discrim_assets.bail_decisions.exhibits import sample as sample_tables
from discrim_assets.bail_decisions.exhibits.intervals import impact_intervals_figure
from discrim_assets.bail_decisions.exhibits.quoted import text_numbers
from discrim_assets.bail_decisions.models.benchmarks import Regressions
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.hierarchical.bayes import BayesFit, disagreement
from discrim_assets.bail_decisions.models.hierarchical.distance import ModelFit
from discrim_assets.bail_decisions.models.hierarchical.policy import Policies
from discrim_assets.bail_decisions.models.judge_regressions import Line
from discrim_assets.bail_decisions.models.refits import Refit
from discrim_assets.bail_decisions.models.sensitivity import chosen_bandwidths
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.bail_decisions.study import AN_OUTCOME
from discrim_assets.platform.exhibits import Figure, Table


@assets.exhibit("impact_intervals", inherit_caveats=False, needs=[AN_OUTCOME])
def impact_intervals(study: BailStudy, fit: Fit, estimates: pd.DataFrame) -> Figure:
    """Disparate impact under weaker and stronger assumptions, with 95% intervals.

    The filled bar carries the verdict. An extrapolation also assumes the shape of its curve.
    """
    return impact_intervals_figure(estimates, fit, study.options.labels)


@assets.exhibit("table_1")
def table_1(study: BailStudy, sample: Cases) -> Table:
    """The sample: means by group."""
    return sample_tables.descriptive_table(sample, study.options.labels)


@assets.exhibit("table_2")
def table_2(study: BailStudy, benchmark: Regressions) -> Table:
    """The release gap, by regression.

    The first row is the reference group's advantage. It is not a measure of discrimination: it leaves out
    risk that the data do not record, and controls can absorb unequal treatment.
    """
    return sample_tables.benchmark_table(benchmark, study.options.labels)


@assets.exhibit("figure_1", inherit_caveats=False)
def figure_1(study: BailStudy, fit: Fit, design_caveats: DesignCaveats, refit: dict[str, Refit]) -> Figure:
    """Release gaps across judges.

    The distribution is shown with estimation error taken out.
    """
    return figures.gap_densities(fit, refit.get("controls"), study.options.labels, design_caveats.general)


@assets.exhibit("figure_2", needs=[AN_OUTCOME])
def figure_2(study: BailStudy, fit: Fit) -> Figure:
    """Judges' release and misconduct rates.

    Each dot is one decision-maker, sized by caseload. Where a curve meets the line at 100% is the estimate of
    mean risk. The further that lies from the dots, the more it rests on the curve's shape.
    """
    words = study.options.labels
    return figures.extrapolations(
        fit, study.options, f"{words.judges}' {words.release} and {words.misconduct} rates."
    )


@assets.exhibit("table_3", needs=[AN_OUTCOME])
def table_3(study: BailStudy, fit: Fit) -> Table:
    """Mean risk and disparate impact.

    Disparate impact is the gap in favourable decisions between people who would behave alike after one.
    These are the paper's extrapolations, on which no verdict rests.
    """
    return impact_tables.main_table(fit, study.options.labels)


@assets.exhibit("figure_3", needs=[AN_OUTCOME])
def figure_3(study: BailStudy, fit: Fit) -> Figure:
    """Release gaps and disparate impact across judges.

    The distance between the two distributions is the part of the gap that differences in risk explain.
    """
    return figures.impact_densities(fit, study.options.labels)


@assets.exhibit("figure_4", needs=[AN_OUTCOME])
def figure_4(study: BailStudy, rates: JudgeRates, fit: Fit) -> Figure:
    """Disparate impact at every pair of mean risks that the data allow.

    The edges assume that none, or all, of the people whose outcome is unseen would have had the bad outcome.
    """
    return figures.impact_contours(rates, fit, study.options.labels)


@assets.exhibit("figure_5", inherit_caveats=False)
def figure_5(study: BailStudy, baseline: ModelFit) -> Figure:
    """How the hierarchical model's parameters shape the curve.

    An illustration, not an estimate. Unless varied, μ = 0.4, α = 0.2, β = 0, γ = 1.3, δ = 1, and ψ is 0 in
    the top row and 0.1 in the bottom row.
    """
    return figures.model_illustration(study.options.labels)


@assets.exhibit("table_4", inherit_caveats=False)
def table_4(
    study: BailStudy, fit: Fit, monotone: ModelFit, baseline: ModelFit, bayes: BayesFit | None
) -> Table:
    """Bias and signal quality in the hierarchical model.

    Marginal risk is that of the person who only just gets the favourable decision; a gap in it is bias.
    Signal quality is how precisely risk is seen. The monotone model gives all decision-makers the same signal
    quality. Both take signals to be normal.
    """
    caveats = (*disagreement(baseline, bayes), *fit.caveats, *monotone.caveats, *baseline.caveats)
    return model_tables.summary_table([monotone, baseline], study.options.labels, caveats)


@assets.exhibit("figure_6")
def figure_6(study: BailStudy, fit: Fit, monotone: ModelFit, baseline: ModelFit) -> Figure:
    """The hierarchical model's curves through the estimated rates.

    Each curve ends at the model's mean risk.
    """
    return figures.model_curves(fit, [monotone, baseline], study.options.labels)


@assets.exhibit("table_5")
def table_5(study: BailStudy, decomposition: pd.DataFrame, baseline: ModelFit) -> Table:
    """Where the disparate impact comes from.

    One group is given the other's marginal risk (no bias), signal quality, or both. What is left under both
    comes from the difference in mean risk. These follow from the baseline model's point estimates.
    """
    return model_tables.decomposition_table(decomposition, baseline.groups, study.options.labels)


@assets.exhibit("table_6")
def table_6(
    study: BailStudy, fast_policies: Policies, refitted_policies: Policies | None, baseline: ModelFit
) -> Table:
    """Policy simulations.

    Each targeted decision-maker closes their estimated disparity, by raising leniency to the disfavoured
    group or lowering it to the favoured one. Entries are the true disparities that remain.
    """
    return model_tables.policy_table(
        refitted_policies or fast_policies, baseline.groups, study.options.labels
    )


@assets.exhibit("quoted_numbers")
def quoted_numbers(
    study: BailStudy,
    fit: Fit,
    sample: Cases | None,
    rates: JudgeRates,
    posteriors: pd.DataFrame | None,
    impact_on_gap: Line | None,
) -> Table:
    """Numbers that the paper quotes in its text."""
    return text_numbers(fit, sample, rates, posteriors, impact_on_gap, study.options.labels)


@assets.exhibit("support", section="beyond", inherit_caveats=False)
def support(fit: Fit) -> Table:
    """Whether these data can support extrapolation.

    The paper's estimate is quoted, and its hierarchical model fitted, only when every condition is met.
    """
    return sample_tables.support_table(fit)


@assets.exhibit("bandwidth_sensitivity", section="beyond")
def bandwidth_sensitivity(study: BailStudy, bandwidths: pd.DataFrame, rates: JudgeRates, fit: Fit) -> Figure:
    """The local linear estimates at other bandwidths, with 95% intervals.

    A narrow bandwidth uses only the most lenient decision-makers, and a wide one approaches the linear fit. A
    point is missing where mean risk fell outside its bounds.
    """
    return figures.bandwidth_figure(
        bandwidths, chosen_bandwidths(rates, study.options), fit, study.options.labels
    )


@assets.exhibit("modes", section="beyond")
def modes(study: BailStudy, fit: Fit, other_mode: Fit) -> Table:
    """The corrected and the published modes.

    The estimates are the same. The corrected errors also allow for decision-makers' true scatter about the
    fitted curve, and for the bias that noise in their rates causes. The corrected mode withholds the share
    positive when the mean is indistinguishable from zero.
    """
    return impact_tables.modes_table(fit, other_mode, study.options.mode, study.options.labels)


@assets.exhibit("stan_comparison", section="beyond")
def stan_comparison(study: BailStudy, baseline: ModelFit, bayes: BayesFit) -> Table:
    """The baseline model by minimum distance and in Stan.

    Minimum distance matches twelve moments. Stan uses the whole likelihood, but takes decision-makers'
    estimation errors as independent. A wide disagreement suggests that the model does not fit.
    """
    return model_tables.stan_table(baseline, bayes, study.options.labels)


@assets.exhibit("fast_policies", section="beyond")
def fast_policy_table(study: BailStudy, fast_policies: Policies, baseline: ModelFit) -> Table:
    """Policy simulations without refitting the model.

    The difference from Table 6 is the cost of having to estimate the model.
    """
    return model_tables.policy_table(fast_policies, baseline.groups, study.options.labels)


@assets.exhibit("sampler", section="diagnostics")
def sampler(bayes: BayesFit) -> Table:
    """Convergence of the Stan fit.

    R-hat should be at most 1.01, and both effective sample sizes at least 400.
    """
    return model_tables.sampler_table(bayes)
