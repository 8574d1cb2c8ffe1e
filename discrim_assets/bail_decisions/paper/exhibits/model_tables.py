"""The hierarchical model's parameters, and the regressions across judges."""

from collections.abc import Mapping, Sequence

from discrim_assets.bail_decisions.exhibits.impact_tables import direction
from discrim_assets.bail_decisions.exhibits.layout import ERRORS, cell, grid_table, regression_table
from discrim_assets.bail_decisions.exhibits.model_tables import UNDETERMINED, fit_cells
from discrim_assets.bail_decisions.models.benchmarks import Regressions
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.hierarchical.distance import ModelFit
from discrim_assets.bail_decisions.models.hierarchical.posteriors import HalfModel
from discrim_assets.bail_decisions.study import HALVES, BailStudy, Words, build
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table


def parameter_table(fits: Mapping[str, ModelFit], words: Words, caveats: Sequence[str] = ()) -> Table:
    cells = [one for column, fit in fits.items() for one in fit_cells(column, fit, words)]
    cells += [
        cell("Fit", "Squared distance from the moments", column, fit.distance) for column, fit in fits.items()
    ]
    return grid_table(cells, [ERRORS, UNDETERMINED], caveats)


@exhibit(
    "model_halves", section="appendix", inherit_caveats=False, needs=[build("halves", "an outcome and dates")]
)
def halves_table(study: BailStudy, half_model: dict[str, HalfModel], fit: Fit) -> Table:
    """The baseline model in the earlier and the later half of each caseload."""
    if set(half_model) != set(HALVES):
        raise NotApplicable("This needs dates, and both halves of the cases must support extrapolation.")
    caveats = [f"{label}: {caveat}" for name, label in HALVES.items() for caveat in half_model[name].caveats]
    return parameter_table(
        {label: half_model[name].fit for name, label in HALVES.items()},
        study.options.labels,
        [*fit.caveats, *caveats],
    )


def judge_table(
    found: Regressions, fit: Fit, words: Words, subject: str, caveats: Sequence[str] = ()
) -> Table:
    summaries = {"mean": ("Mean", ".3f"), "r_squared": ("R²", ".3f"), "judges": (words.judges, ",d")}
    notes = [
        "Weights are inverse variances. Robust standard errors, in parentheses, hold mean risk and any "
        f"model's parameters fixed. {direction(fit.groups, words)}"
    ]
    return regression_table(
        found, summaries, notes, caption=f"{subject} and {words.judges}' characteristics.", caveats=caveats
    )


@exhibit("table_a9", section="appendix", inherit_caveats=False)
def table_a9(study: BailStudy, impact_by_trait: Regressions, fit: Fit) -> Table:
    """Disparate impact and judges' characteristics.

    Where there are dates, columns 6 and 7 explain the later half of each caseload by the earlier half.
    """
    caveats = (*fit.caveats, *fit.impact_caveats)
    return judge_table(impact_by_trait, fit, study.options.labels, "Disparate impact", caveats)


@exhibit("table_a18", section="appendix")
def table_a18(study: BailStudy, monotone: ModelFit, baseline: ModelFit, full: ModelFit) -> Table:
    """The hierarchical model's parameters."""
    return parameter_table({fit.variant: fit for fit in (monotone, baseline, full)}, study.options.labels)


@exhibit("table_a20", section="appendix", inherit_caveats=False)
def table_a20(study: BailStudy, model_impact_by_trait: Regressions, fit: Fit, baseline: ModelFit) -> Table:
    """The hierarchical model's disparate impact and judges' characteristics.

    Where there are dates, columns 6 and 7 explain the later half of each caseload by the earlier half.
    """
    caveats = (*fit.caveats, *baseline.caveats)
    subject = "The model's disparate impact"
    return judge_table(model_impact_by_trait, fit, study.options.labels, subject, caveats)


@exhibit("table_a21", section="appendix")
def table_a21(study: BailStudy, bias_by_trait: Regressions, fit: Fit) -> Table:
    """Bias and judges' characteristics.

    In columns 6 and 7 both sides come from the same estimated rates, so part of their link is mechanical.
    """
    return judge_table(bias_by_trait, fit, study.options.labels, "Bias")


@exhibit("table_a22", section="appendix")
def table_a22(study: BailStudy, quality_by_trait: Regressions, fit: Fit) -> Table:
    """The gap in signal quality and judges' characteristics.

    In columns 6 and 7 both sides come from the same estimated rates, so part of their link is mechanical.
    """
    return judge_table(quality_by_trait, fit, study.options.labels, "The gap in signal quality")
