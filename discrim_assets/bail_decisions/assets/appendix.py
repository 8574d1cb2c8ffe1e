"""The paper's appendix. An exhibit that gathers subsamples takes only the caveats of those it shows."""

import pandas as pd

from discrim_assets.bail_decisions.assets import assets
from discrim_assets.bail_decisions.assets.data import BailStudy
from discrim_assets.bail_decisions.data.cases import Cases
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.exhibits import figures, impact_tables, model_tables
from discrim_assets.bail_decisions.exhibits import sample as sample_tables
from discrim_assets.bail_decisions.exhibits.impact_tables import by_build, by_model, impact_table, one_build
from discrim_assets.bail_decisions.models.benchmarks import Regressions
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.hierarchical.distance import ModelFit
from discrim_assets.bail_decisions.models.hierarchical.posteriors import HalfModel
from discrim_assets.bail_decisions.models.judge_regressions import Line
from discrim_assets.bail_decisions.models.mean_risk import LOCAL_LINEAR
from discrim_assets.bail_decisions.models.refits import Refit
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.bail_decisions.study import AN_OUTCOME, DCJS, OUTCOMES, SUBGROUPS, TIME_BUILDS, build
from discrim_assets.platform.exhibits import Figure, Table

Refits = dict[str, Refit]


def _build_table(
    study: BailStudy, refits: Refits, name: str, needs: str, design_caveats: DesignCaveats
) -> Table:
    return impact_table(
        by_model(one_build(refits, name, needs).fit), study.options.labels, caveats=design_caveats.all
    )


@assets.exhibit(
    "figure_a1",
    section="appendix",
    inherit_caveats=False,
    needs=[build("predicted", "controls and an outcome")],
)
def figure_a1(study: BailStudy, refit: Refits, design_caveats: DesignCaveats) -> Figure:
    """A placebo: extrapolating predicted risk, whose mean is known.

    The outcome is replaced by its prediction from the controls, which exists for everyone. A sound
    extrapolation ends near the diamond.
    """
    found = one_build(refit, "predicted", "controls, an outcome")
    return figures.extrapolations(found.fit, study.options, "", (*found.caveats, *design_caveats.all))


@assets.exhibit(
    "figure_a2", section="appendix", inherit_caveats=False, needs=[AN_OUTCOME, build("controls", "controls")]
)
def figure_a2(study: BailStudy, refit: Refits, design_caveats: DesignCaveats) -> Figure:
    """Figure 2, with the rates adjusted for the controls."""
    found = one_build(refit, "controls", "controls")
    return figures.extrapolations(found.fit, study.options, "", (*found.caveats, *design_caveats.all))


@assets.exhibit("figure_a3", section="appendix")
def figure_a3(study: BailStudy, fit: Fit, rates: JudgeRates, baseline: ModelFit) -> Figure:
    """Disparate impact across judges, at the hierarchical model's mean risks."""
    return figures.model_densities(fit, rates, baseline, study.options.labels)


@assets.exhibit("figure_a4", section="appendix")
def figure_a4(study: BailStudy, fit: Fit, impact_on_gap: Line) -> Figure:
    """Each decision-maker's posterior disparate impact against their posterior gap."""
    return figures.impact_against_gap(fit, impact_on_gap, study.options.labels)


@assets.exhibit("table_a1", section="appendix", needs=[DCJS])
def table_a1(study: BailStudy, attrition: Regressions) -> Table:
    """Leniency and cases that end at arraignment.

    Leniency is regressed on leaving the sample, within cells. Near zero, dropping those cases does not undo
    random assignment.
    """
    return sample_tables.attrition_table(attrition, study.options.labels)


@assets.exhibit("table_a2", section="appendix", needs=[DCJS])
def table_a2(study: BailStudy, cases: Cases, sample: Cases) -> Table:
    """The full data and the estimation sample."""
    return sample_tables.sample_comparison(cases, sample, study.options.labels)


@assets.exhibit("table_a3", section="appendix")
def table_a3(study: BailStudy, balance: Regressions) -> Table:
    """A test of random assignment.

    Leniency is regressed on what was known of the case, within cells. A small joint p-value is evidence
    against random assignment; a large one does not prove it.
    """
    return sample_tables.balance_table(balance, study.options.labels)


@assets.exhibit("table_a4", section="appendix")
def table_a4(study: BailStudy, first_stage: Regressions) -> Table:
    """Release and the judge's leniency.

    Leniency comes from other people's cases. A coefficient near one means that it carries over in full.
    """
    return sample_tables.first_stage_table(first_stage, study.options.labels)


@assets.exhibit("table_a5", section="appendix")
def table_a5(study: BailStudy) -> Table:
    """How rescaling works: an invented example with a gap and no disparate impact.

    People who would behave alike are treated alike, but the groups differ in risk.
    """
    return impact_tables.illustration(study.options.labels)


@assets.exhibit("table_a6", section="appendix", needs=[AN_OUTCOME])
def table_a6(study: BailStudy, rates: JudgeRates, fit: Fit) -> Table:
    """The same rescaling on these data, at the local linear mean risks."""
    return impact_tables.system_rescaling(rates, fit, study.options.labels)


@assets.exhibit("table_a7", section="appendix")
def table_a7(study: BailStudy, shrunk: Fit, design_caveats: DesignCaveats) -> Table:
    """Table 3, with decision rates shrunk towards their mean first."""
    return impact_table(by_model(shrunk), study.options.labels, caveats=design_caveats.all)


@assets.exhibit(
    "table_a8", section="appendix", inherit_caveats=False, needs=[AN_OUTCOME, build("controls", "controls")]
)
def table_a8(study: BailStudy, refit: Refits, design_caveats: DesignCaveats) -> Table:
    """Table 3, with the rates adjusted for the controls.

    This leaves out any disparity that works through the controls.
    """
    return _build_table(study, refit, "controls", "controls", design_caveats)


@assets.exhibit("table_a9", section="appendix", inherit_caveats=False)
def table_a9(study: BailStudy, impact_by_trait: Regressions, fit: Fit) -> Table:
    """Disparate impact and judges' characteristics.

    Where there are dates, columns 6 and 7 explain the later half of each caseload by the earlier half.
    """
    caveats = (*fit.caveats, *fit.impact_caveats)
    return model_tables.judge_table(impact_by_trait, fit, study.options.labels, "Disparate impact", caveats)


@assets.exhibit("table_a10", section="appendix", needs=[DCJS], inherit_caveats=False)
def table_a10(study: BailStudy, refit: Refits, design_caveats: DesignCaveats) -> Table:
    """Local linear estimates by criminal history and charge."""
    return impact_table(
        by_build(refit, SUBGROUPS, "the subgroups build"), study.options.labels, caveats=design_caveats.all
    )


@assets.exhibit("table_a11", section="appendix")
def table_a11(study: BailStudy, rate_bounds: pd.DataFrame, fit: Fit) -> Table:
    """Bounds that start from a high rate of favourable decisions.

    The local linear fit is read at each rate, and everyone beyond it is taken to have the good outcome, or
    the bad. These are free of assumptions only where many decision-makers are that lenient.
    """
    return impact_tables.bounds_table(rate_bounds, fit, study.options.labels)


@assets.exhibit("table_a12", section="appendix", needs=[AN_OUTCOME])
def table_a12(study: BailStudy, fit: Fit) -> Table:
    """Disparate impact among people who would, and would not, have the bad outcome."""
    return impact_table(by_model(fit), study.options.labels, impact_tables.BY_OUTCOME)


@assets.exhibit(
    "table_a13", section="appendix", inherit_caveats=False, needs=[AN_OUTCOME, build("sites", "sites")]
)
def table_a13(study: BailStudy, refit: Refits, design_caveats: DesignCaveats) -> Table:
    """Table 3, estimated in each site and averaged by case share."""
    return _build_table(study, refit, "by_site", "sites", design_caveats)


@assets.exhibit(
    "table_a14", section="appendix", inherit_caveats=False, needs=[build("time", "an outcome and dates")]
)
def table_a14(study: BailStudy, refit: Refits, design_caveats: DesignCaveats) -> Table:
    """Local linear estimates by site, with each decision-maker's rates allowed to change over time."""
    columns = by_build(
        refit,
        {name: label for name, (*_, label) in TIME_BUILDS.items()},
        "an outcome and dates in several years",
    )
    return impact_table(columns, study.options.labels, impact_tables.USUAL[:2], design_caveats.all)


@assets.exhibit("table_a15", section="appendix", needs=[DCJS], inherit_caveats=False)
def table_a15(study: BailStudy, fit: Fit, refit: Refits, design_caveats: DesignCaveats) -> Table:
    """Local linear estimates for each kind of misconduct."""
    columns = {"Any misconduct": (fit, LOCAL_LINEAR), **by_build(refit, OUTCOMES, "the outcomes build")}
    return impact_table(columns, study.options.labels, caveats=design_caveats.all)


@assets.exhibit("table_a16", section="appendix", needs=[DCJS], inherit_caveats=False)
def table_a16(study: BailStudy, refit: Refits, design_caveats: DesignCaveats) -> Table:
    """Table 3, for release on recognizance against any other decision."""
    return _build_table(study, refit, "recognizance", "the recognizance build", design_caveats)


@assets.exhibit("table_a17", section="appendix", needs=[DCJS], inherit_caveats=False)
def table_a17(study: BailStudy, refit: Refits, design_caveats: DesignCaveats) -> Table:
    """Table 3, for non-Hispanic white against Black or Hispanic defendants."""
    return _build_table(study, refit, "hispanic", "the hispanic build", design_caveats)


@assets.exhibit("table_a18", section="appendix")
def table_a18(study: BailStudy, monotone: ModelFit, baseline: ModelFit, full: ModelFit) -> Table:
    """The hierarchical model's parameters."""
    return model_tables.parameter_table(
        {fit.variant: fit for fit in (monotone, baseline, full)}, study.options.labels
    )


@assets.exhibit("table_a19", section="appendix")
def table_a19(study: BailStudy, monotonicity: pd.DataFrame) -> Table:
    """Tests of monotonicity.

    A small p-value means that decision-makers differ in skill and not only in leniency. The estimates of
    disparate impact allow for that; the monotone model does not.
    """
    return sample_tables.monotonicity_table(monotonicity, study.options.labels)


@assets.exhibit("table_a20", section="appendix", inherit_caveats=False)
def table_a20(study: BailStudy, model_impact_by_trait: Regressions, fit: Fit, baseline: ModelFit) -> Table:
    """The hierarchical model's disparate impact and judges' characteristics.

    Where there are dates, columns 6 and 7 explain the later half of each caseload by the earlier half.
    """
    caveats = (*fit.caveats, *baseline.caveats)
    subject = "The model's disparate impact"
    return model_tables.judge_table(model_impact_by_trait, fit, study.options.labels, subject, caveats)


@assets.exhibit("table_a21", section="appendix")
def table_a21(study: BailStudy, bias_by_trait: Regressions, fit: Fit) -> Table:
    """Bias and judges' characteristics.

    In columns 6 and 7 both sides come from the same estimated rates, so part of their link is mechanical.
    """
    return model_tables.judge_table(bias_by_trait, fit, study.options.labels, "Bias")


@assets.exhibit("table_a22", section="appendix")
def table_a22(study: BailStudy, quality_by_trait: Regressions, fit: Fit) -> Table:
    """The gap in signal quality and judges' characteristics.

    In columns 6 and 7 both sides come from the same estimated rates, so part of their link is mechanical.
    """
    return model_tables.judge_table(quality_by_trait, fit, study.options.labels, "The gap in signal quality")


@assets.exhibit(
    "model_halves", section="appendix", inherit_caveats=False, needs=[build("halves", "an outcome and dates")]
)
def model_halves(study: BailStudy, half_model: dict[str, HalfModel], fit: Fit) -> Table:
    """The baseline model in the earlier and the later half of each caseload."""
    return model_tables.halves_table(half_model, fit, study.options.labels)
