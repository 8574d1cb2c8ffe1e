"""The hierarchical model's fits and counterfactuals, and the regressions across judges."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.exhibits.impact_tables import direction
from discrim_assets.bail_decisions.exhibits.layout import ERRORS, Cell, cell, grid_table, regression_table
from discrim_assets.bail_decisions.models.benchmarks import Regressions
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.hierarchical.bayes import BayesFit, disagreement
from discrim_assets.bail_decisions.models.hierarchical.distance import ModelFit, free_parameters
from discrim_assets.bail_decisions.models.hierarchical.model import PARAMETERS
from discrim_assets.bail_decisions.models.hierarchical.policy import Policies
from discrim_assets.bail_decisions.models.hierarchical.posteriors import HalfModel
from discrim_assets.bail_decisions.study import HALVES, Words, sentence
from discrim_assets.platform.errors import NotApplicable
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
_UNDETERMINED = "A parameter without a standard error is not determined by the moments, so ignore its value."
_SCENARIOS = {
    "baseline": "Baseline",
    "no_bias": "No bias",
    "equal_quality": "Equal signal quality",
    "both": "Both",
}


def summary_table(fits: Sequence[ModelFit], words: Words, caveats: Sequence[str] = ()) -> Table:
    cells = []
    for fit in fits:
        values, errors = fit.summaries()
        panel = f"{fit.variant.title()} model"
        for row, label in enumerate(_SUMMARIES[: 4 if fit.variant == "monotone" else None]):
            columns = enumerate([*map(words.members, fit.groups), "Gap"])
            cells += [cell(panel, label, column, values[row, at], errors[row, at]) for at, column in columns]
        cells.append(cell(panel, "Mean disparate impact", "Gap", values[-1, 2], errors[-1, 2]))
    return grid_table(cells, [f"{ERRORS} A gap is the first column less the second."], caveats)


def _parameter_cells(
    column: str, values: np.ndarray, errors: np.ndarray, variant: str, groups: Sequence[str], words: Words
) -> Iterator[Cell]:
    for at in np.flatnonzero(free_parameters(variant)).tolist():
        panel = (
            "Between the groups"
            if PARAMETERS[at].endswith("correlation")
            else sentence(words.members(groups[at % 2]))
        )
        is_determined = 0 < errors[at] < (1 if PARAMETERS[at].endswith("correlation") else np.inf)
        yield cell(
            panel, _PARAMETERS[PARAMETERS[at]], column, values[at], errors[at] if is_determined else np.nan
        )


def _fit_cells(column: str, fit: ModelFit, words: Words) -> Iterator[Cell]:
    return _parameter_cells(
        column, fit.model.values, np.sqrt(np.diag(fit.covariance)), fit.variant, fit.groups, words
    )


def parameter_table(fits: Mapping[str, ModelFit], words: Words, caveats: Sequence[str] = ()) -> Table:
    cells = [one for column, fit in fits.items() for one in _fit_cells(column, fit, words)]
    cells += [
        cell("Fit", "Squared distance from the moments", column, fit.distance) for column, fit in fits.items()
    ]
    return grid_table(cells, [ERRORS, _UNDETERMINED], caveats)


def halves_table(halves: Mapping[str, HalfModel], fit: Fit, words: Words) -> Table:
    if set(halves) != set(HALVES):
        raise NotApplicable("This needs dates, and both halves of the cases must support extrapolation.")
    caveats = [f"{label}: {caveat}" for name, label in HALVES.items() for caveat in halves[name].caveats]
    return parameter_table(
        {label: halves[name].fit for name, label in HALVES.items()}, words, [*fit.caveats, *caveats]
    )


def stan_table(baseline: ModelFit, bayes: BayesFit, words: Words) -> Table:
    cells = list(_fit_cells("Minimum distance", baseline, words))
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
            _UNDETERMINED,
            "Parentheses hold standard errors, and for Stan posterior standard deviations. "
            f"{direction(bayes.groups, words)}",
        ],
        disagreement(baseline, bayes),
    )


def sampler_table(bayes: BayesFit) -> Table:
    found = bayes.diagnostics
    note = f"{found.chains} chains of {found.draws:,} draws, of which {found.divergences} diverged. "
    note += "[1] is the reference group."
    return Table(
        found.table.drop(columns="variable"),
        {"r_hat": ".3f", "ess_bulk": ",d", "ess_tail": ",d"},
        notes=(note,),
    )


def decomposition_table(found: pd.DataFrame, groups: Sequence[str], words: Words) -> Table:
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
        for one in found.to_dict("records")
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
