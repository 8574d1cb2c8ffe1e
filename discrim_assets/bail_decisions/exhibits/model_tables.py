"""The hierarchical model's fits and counterfactuals, and the regressions across judges."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.exhibits.impact_tables import direction
from discrim_assets.bail_decisions.exhibits.layout import ERRORS, Cell, cell, grid_table
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.hierarchical.bayes import BayesFit, disagreement
from discrim_assets.bail_decisions.models.hierarchical.distance import ModelFit, free_parameters
from discrim_assets.bail_decisions.models.hierarchical.model import CORRELATIONS, OWNED_PARAMETERS
from discrim_assets.bail_decisions.models.hierarchical.policy import Policies
from discrim_assets.bail_decisions.study import BailStudy, Words, sentence
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table

_SUMMARIES = (
    *("Mean risk", "Mean marginal risk (its gap is bias)", "Mean signal quality"),
    *("Standard deviation of marginal risk", "Standard deviation of signal quality"),
    "Covariance of signal quality and marginal risk",
)
_PARAMETERS = {
    "mu": "Mean risk (μ)",
    "alpha": "Log signal quality, intercept (α)",
    "gamma": "Mean threshold (γ)",
    "delta": "Spread of thresholds (δ)",
    "psi": "Spread of log signal quality (ψ)",
    "beta": "Log signal quality, slope in the threshold (β)",
    "threshold_correlation": "Correlation of thresholds",
    "quality_correlation": "Correlation of signal quality",
}
UNDETERMINED = "A parameter without a standard error is not determined by the moments, so ignore its value."
_SCENARIOS = {
    "baseline": "Baseline",
    "no_bias": "No bias",
    "equal_quality": "Equal signal quality",
    "both": "Both",
}


@exhibit("table_4", inherit_caveats=False)
def summary_table(
    study: BailStudy, fit: Fit, monotone: ModelFit, baseline: ModelFit, bayes: BayesFit | None
) -> Table:
    """Bias and signal quality in the hierarchical model.

    Marginal risk is that of the person who only just gets the favourable decision; a gap in it is bias.
    Signal quality is how precisely risk is seen. The monotone model gives all decision-makers the same signal
    quality. Both take signals to be normal.
    """
    caveats = (*disagreement(baseline, bayes), *fit.caveats, *monotone.caveats, *baseline.caveats)
    cells = []
    for model in (monotone, baseline):
        values, errors = model.summaries()
        panel = f"{model.variant.title()} model"
        for row, label in enumerate(_SUMMARIES[: 4 if model.variant == "monotone" else None]):
            columns = enumerate([*map(study.options.labels.members, model.groups), "Gap"])
            cells += [cell(panel, label, column, values[row, at], errors[row, at]) for at, column in columns]
        cells.append(cell(panel, "Mean disparate impact", "Gap", values[-1, 2], errors[-1, 2]))
    return grid_table(cells, [f"{ERRORS} A gap is the first column less the second."], caveats)


def _parameter_cells(
    column: str, values: np.ndarray, errors: np.ndarray, variant: str, groups: Sequence[str], words: Words
) -> Iterator[Cell]:
    for at in np.flatnonzero(free_parameters(variant)).tolist():
        name, owner = OWNED_PARAMETERS[at]
        panel = "Between the groups" if owner is None else sentence(words.members(groups[owner]))
        largest_error = 1 if name in CORRELATIONS else np.inf
        error = errors[at] if 0 < errors[at] < largest_error else np.nan
        yield cell(panel, _PARAMETERS[name], column, values[at], error)


def fit_cells(column: str, fit: ModelFit, words: Words) -> Iterator[Cell]:
    return _parameter_cells(
        column, fit.model.values, np.sqrt(np.diag(fit.covariance)), fit.variant, fit.groups, words
    )


@exhibit("stan_comparison", section="appendix")
def stan_table(study: BailStudy, baseline: ModelFit, bayes: BayesFit) -> Table:
    """The baseline model by minimum distance and in Stan.

    Minimum distance matches twelve moments. Stan uses the whole likelihood, but takes decision-makers'
    estimation errors as independent. A wide disagreement suggests that the model does not fit.
    """
    words = study.options.labels
    cells = list(fit_cells("Minimum distance", baseline, words))
    cells += _parameter_cells(
        "Stan", bayes.parameters.mean(axis=0), bayes.parameters.std(axis=0), "baseline", bayes.groups, words
    )
    found = {
        "Minimum distance": baseline.summaries(),
        "Stan": (bayes.summaries.mean(axis=0), bayes.summaries.std(axis=0)),
    }
    for label, row in (("Bias", 1), ("Gap in signal quality", 2), ("Disparate impact", -1)):
        cells += [
            cell(f"Means across {words.judges}", label, column, values[row, 2], errors[row, 2])
            for column, (values, errors) in found.items()
        ]
    return grid_table(
        cells,
        [
            UNDETERMINED,
            "Parentheses hold standard errors, and for Stan posterior standard deviations. "
            f"{direction(bayes.groups, words)}",
        ],
        disagreement(baseline, bayes),
    )


@exhibit("sampler", section="diagnostics")
def sampler_table(bayes: BayesFit) -> Table:
    """Convergence of the Stan fit.

    R-hat should be at most 1.01, and both effective sample sizes at least 400.
    """
    found = bayes.diagnostics
    note = f"{found.chains} chains of {found.draws:,} draws, of which {found.divergences} diverged. "
    note += "[1] is the reference group."
    return Table(
        found.table.drop(columns="variable"),
        {"r_hat": ".3f", "ess_bulk": ",d", "ess_tail": ",d"},
        notes=(note,),
    )


@exhibit("table_5")
def decomposition_table(study: BailStudy, decomposition: pd.DataFrame, baseline: ModelFit) -> Table:
    """Where the disparate impact comes from.

    One group is given the other's marginal risk (no bias), signal quality, or both. What is left under both
    comes from the difference in mean risk. These follow from the baseline model's point estimates.
    """
    groups = baseline.groups
    words = study.options.labels
    rows = {"impact": "Disparate impact", "bias": "Bias"}
    for name, label in (
        ("release", f"{words.release} rate"),
        ("marginal_risk", "Marginal risk"),
        ("signal_quality", "Signal quality"),
    ):
        rows |= {
            f"{name}_{side}": f"{label}, {group}"
            for side, group in zip(("reference", "other"), groups, strict=True)
        }
    cells = [
        cell(
            f"Changing how {words.members(groups[one['changed']])} are treated",
            label,
            _SCENARIOS[one["scenario"]],
            one[name],
        )
        for one in decomposition.to_dict("records")
        for name, label in rows.items()
    ]
    return grid_table(cells, [f"Entries are means across {words.judges}. {direction(groups, words)}"])


def policy_table(found: Policies, groups: Sequence[str], words: Words) -> Table:
    measures = {"impact": "disparate impact", "gap": f"{words.release} gap", "bias": "bias"}
    panels = {
        "all": f"All {words.judges}",
        "top_fifth": f"The fifth of {words.judges} with the largest target",
    }
    cells = []
    for treated, policy, measure, mean, spread in found.results.to_numpy():
        target, _, action = policy.partition("_")
        column = f"Target {measures[target]}, {action} leniency" if action else "Baseline"
        cells.append(cell(panels[treated], measures[measure], column, mean, spread))
    how = (
        "the model is refitted in each" if found.is_refitted else "the model's parameters are taken as known"
    )
    notes = [
        f"Means across {words.judges}, with standard deviations in brackets. {direction(groups, words)}",
        f"From {found.runs:,} simulated systems; {how}.",
    ]
    return grid_table(cells, notes, brackets="[]")


@exhibit("table_6")
def table_6(
    study: BailStudy, fast_policies: Policies, refitted_policies: Policies | None, baseline: ModelFit
) -> Table:
    """Policy simulations.

    Each targeted decision-maker closes their estimated disparity, by raising leniency to the disfavoured
    group or lowering it to the favoured one. Entries are the true disparities that remain.
    """
    return policy_table(refitted_policies or fast_policies, baseline.groups, study.options.labels)


@exhibit("fast_policies", section="appendix")
def fast_policy_table(study: BailStudy, fast_policies: Policies, baseline: ModelFit) -> Table:
    """Policy simulations without refitting the model.

    The difference from Table 6 is the cost of having to estimate the model.
    """
    return policy_table(fast_policies, baseline.groups, study.options.labels)
