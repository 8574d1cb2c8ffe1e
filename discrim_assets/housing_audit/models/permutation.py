"""Randomisation inference: each effect's p-value from reassigning arms within blocks."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.comparisons import comparisons, labels, trial_of
from discrim_assets.housing_audit.models.trial import Trial
from discrim_assets.stats.threads import one_thread

_MOST_CELLS = 1 << 21  # of reassignments × cases held at once


def _by_arm(trial: Trial, values: np.ndarray, treated_totals: np.ndarray) -> np.ndarray:
    """(arms, assignments, blocks): totals of `values`. The comparison arm has what the treated arm lacks."""
    block_totals = trial.cell_sums(values).sum(axis=0)
    return np.stack([block_totals - treated_totals, treated_totals])


def effects_under(trial: Trial, treated_sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The main estimate and its HC2 variance, for each assignment's treated Σy and Σy² (2, draws, blocks).

    A cell is one arm of one block. Reassigning within blocks leaves each cell's size, weight and leverage as
    they were, so the regression follows from those two sums. Arrays are (arms, assignments, blocks).
    """
    has_both_arms = (trial.cell_sizes > 0).all(axis=0)
    cell_sizes = trial.cell_sizes[:, None, has_both_arms]
    cell_weights = trial.cell_sums(trial.weight)[:, None, has_both_arms]
    sums = _by_arm(trial, trial.y, treated_sums[0])[..., has_both_arms]
    sums_of_squares = _by_arm(trial, trial.y**2, treated_sums[1])[..., has_both_arms]

    # The effect averages the blocks' differences in means, each by its weighted variance of treatment.
    means = sums / cell_sizes
    block_effects = means[1] - means[0]
    block_weights = cell_weights.sum(axis=0)
    treatment_variances = (cell_weights[0] * cell_weights[1] / block_weights)[0]
    treatment_variance = treatment_variances.sum()
    effects = block_effects @ treatment_variances / treatment_variance

    # Less its block's mean, treatment is as far from zero as the other arm's share of the block's weight.
    centred_treatment = cell_weights[::-1] / block_weights
    mean_residuals = (block_effects - effects[:, None]) * centred_treatment
    squared_residuals = np.maximum(sums_of_squares - sums * means, 0) + cell_sizes * mean_residuals**2
    case_weights = cell_weights / cell_sizes
    leverage = case_weights / block_weights + case_weights * centred_treatment**2 / treatment_variance
    meat = (case_weights * centred_treatment) ** 2 * squared_residuals / np.maximum(1 - leverage, 1e-10)
    return effects, meat.sum(axis=(0, 2)) / treatment_variance**2


def _treated_sums(trial: Trial, draws: int, rng: np.random.Generator) -> np.ndarray:
    """The treated arm's Σy and Σy² by block: under the real assignment first, then under random ones."""
    sums = np.empty((2, draws + 1, trial.cell_sizes.shape[1]))
    powers = np.stack([trial.y, trial.y**2])
    sums[:, 0] = [trial.cell_sums(power)[1] for power in powers]
    for block, rows in pd.Series(trial.block).groupby(trial.block).indices.items():
        assigned = rng.permuted(np.tile(trial.treated[rows].astype(float), (draws, 1)), axis=1)
        sums[:, 1:, block] = powers[:, rows] @ assigned.T
    return sums


def _absolute_t_statistics(sides: list[Trial], draws: int, rng: np.random.Generator) -> np.ndarray:
    """The real assignment's first. Unpaired, the second group's effect is taken from the first's."""
    effects, variances = effects_under(sides[0], _treated_sums(sides[0], draws, rng))
    for second in sides[1:]:
        second_effects, second_variances = effects_under(second, _treated_sums(second, draws, rng))
        effects = effects - second_effects
        variances = variances + second_variances
    return np.abs(effects) / np.sqrt(np.maximum(variances, 1e-14))


def permutation_p_value(sides: list[Trial], draws: int, rng: np.random.Generator) -> float:
    """Two-sided, of the studentised effect, so it is exact for no effect and near it for none on average."""
    if min(trial.smaller_arm for trial in sides) < 2:
        return np.nan
    batch = max(1, _MOST_CELLS // max(len(trial.y) for trial in sides))
    as_extreme = 0
    for start in range(0, draws, batch):
        statistics = _absolute_t_statistics(sides, min(batch, draws - start), rng)
        observed = statistics[0] * (1 - 1e-9) - 1e-7  # so that rounding cannot break a tie
        as_extreme += int(np.sum(statistics[1:] >= observed))
    return (as_extreme + 1) / (draws + 1)


def permutation_tests(audit: Audit, draws: int, seed: int) -> pd.DataFrame:
    """A row for each contrast, pair and outcome, with p_permutation. Sampling weights play no part."""
    audit.require_arms()
    audit = replace(audit, cases=audit.cases.drop(columns="weight", errors="ignore"))
    rows = []
    with one_thread():
        for place, (contrast, pair, outcome) in enumerate(comparisons(audit)):
            sides = [trial_of(audit, y, contrast) for y in audit.sides(outcome, pair)]
            p_value = permutation_p_value(sides, draws, np.random.default_rng([seed, 1, place]))
            rows.append({**labels(contrast, pair, outcome), "p_permutation": p_value, "draws": draws})
    return pd.DataFrame(rows)
