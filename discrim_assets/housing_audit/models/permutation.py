"""Tests that reassign arms within blocks: of each effect, and of the randomisation itself."""

from contextlib import suppress

import numpy as np
import pandas as pd
from scipy import linalg, special

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.covariates import filled
from discrim_assets.housing_audit.models.effects import comparisons, labels, trial_of
from discrim_assets.housing_audit.models.estimators import Trial
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.stats.threads import one_thread

_CELLS = 1 << 21  # of reassignments held at once
_MOST_BLOCK_DUMMIES = 100


def effects_under(trial: Trial, treated_sums: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The main estimate and its HC2 variance, for each assignment's treated Σy and Σy² (2, draws, blocks).

    Reassigning within blocks leaves each cell's size, weight and leverage as they were.
    """
    shared = (trial.cell_sizes > 0).all(axis=0)
    sizes = trial.cell_sizes[:, None, shared]
    mass = trial.cell_sums(trial.weight)[:, None, shared]
    sums, squares = (
        np.stack([trial.cell_sums(trial.y**power).sum(axis=0) - treated, treated])[..., shared]
        for power, treated in zip((1, 2), treated_sums, strict=True)
    )
    means = sums / sizes
    weight = mass / sizes
    other_share = mass[::-1] / mass.sum(axis=0)
    precision = (mass[0] * other_share[0])[0]
    effect = (means[1] - means[0]) @ precision / precision.sum()
    misfit = (means[1] - means[0] - effect[:, None]) * other_share
    residual_squares = np.maximum(squares - sums * means, 0) + sizes * misfit**2
    free = np.maximum(1 - weight / mass.sum(axis=0) - weight * other_share**2 / precision.sum(), 1e-10)
    return effect, ((weight * other_share) ** 2 * residual_squares / free).sum(
        axis=(0, 2)
    ) / precision.sum() ** 2


def _treated_sums(trial: Trial, draws: int, rng: np.random.Generator) -> np.ndarray:
    """The real assignment first, then the random ones."""
    sums = np.empty((2, draws + 1, trial.cell_sizes.shape[1]))
    powers = np.stack([trial.y, trial.y**2])
    sums[:, 0] = [trial.cell_sums(power)[1] for power in powers]
    for block, rows in pd.Series(trial.block).groupby(trial.block).indices.items():
        assigned = rng.permuted(np.tile(trial.treated[rows].astype(float), (draws, 1)), axis=1)
        sums[:, 1:, block] = powers[:, rows] @ assigned.T
    return sums


def permutation_p_value(sides: list[Trial], draws: int, rng: np.random.Generator) -> float:
    """Two-sided, of the studentised effect, so it is exact for no effect and near it for none on average."""
    if min(trial.smaller_arm for trial in sides) < 2:
        return np.nan
    step = max(1, _CELLS // max(len(trial.y) for trial in sides))
    as_large = 0
    for start in range(0, draws, step):
        fits = [effects_under(trial, _treated_sums(trial, min(step, draws - start), rng)) for trial in sides]
        effect = fits[0][0] - (fits[1][0] if len(fits) > 1 else 0)
        size = np.abs(effect) / np.sqrt(np.maximum(sum(variance for _, variance in fits), 1e-14))
        as_large += int(np.sum(size[1:] >= size[0] * (1 - 1e-9) - 1e-7))
    return (as_large + 1) / (draws + 1)


def permutation_tests(audit: Audit, draws: int, seed: int) -> pd.DataFrame:
    audit.require_arms()
    rows = []
    with one_thread():
        for place, (contrast, pair, outcome) in enumerate(comparisons(audit)):
            sides = [trial_of(audit, y, contrast) for y in audit.sides(outcome, pair)]
            p_value = permutation_p_value(sides, draws, np.random.default_rng([seed, 1, place]))
            rows.append({**labels(contrast, pair, outcome), "p_permutation": p_value, "draws": draws})
    return pd.DataFrame(rows)


def multinomial_log_likelihood(x: np.ndarray, arm: np.ndarray, weight: np.ndarray, ridge: float) -> float:
    """At the maximum of a weighted multinomial logit, with a ridge that keeps rare dummies finite."""
    others = int(arm.max())
    width = x.shape[1]
    chosen = arm[:, None] == np.arange(others + 1)

    def evaluate(beta: np.ndarray) -> tuple[float, float, np.ndarray]:
        logs = special.log_softmax(np.column_stack([np.zeros(len(x)), x @ beta.T]), axis=1)
        likelihood = float(weight @ logs[chosen])
        return likelihood - ridge * float(np.sum(beta**2)) / 2, likelihood, np.exp(logs[:, 1:])

    beta = np.zeros((others, width))
    objective, likelihood, fitted = evaluate(beta)
    for _ in range(100 if others else 0):
        score = ((chosen[:, 1:] - fitted) * weight[:, None]).T @ x - ridge * beta
        information = ridge * np.eye(others * width)
        cells = information.reshape(others, width, others, width)
        for a, b in zip(*np.triu_indices(others), strict=True):  # Cholesky reads only the upper triangle
            cells[a, :, b] += (x.T * (weight * fitted[:, a] * ((a == b) - fitted[:, b]))) @ x
        step = linalg.cho_solve(linalg.cho_factor(information), score.ravel()).reshape(beta.shape)
        if np.sum(score * step) < 1e-7:
            break
        while (trial := evaluate(beta + step))[0] < objective - 1e-9 * (1 + abs(objective)):
            step /= 2
        beta = beta + step
        objective, likelihood, fitted = trial
    return likelihood


def randomisation_check(audit: Audit, mode: Mode, draws: int, seed: int) -> dict[str, float | str]:
    """Whether covariates predict the real assignment better than they predict random ones.

    The published check drops incomplete cases, holds the weights fixed and counts the worse fits.
    """
    audit.require_arms()
    is_published = mode == "published"
    known = audit.covariates.dropna(axis=1, how="all")
    used = known.notna().all(axis=1).to_numpy() | (not is_published)
    covariates = filled(known[used])
    block = audit.blocks[used]
    arm = audit.arm_codes[used]
    if covariates.empty:
        raise NotApplicable("This needs covariates that vary between cases, named by [columns] covariates.")
    levels = np.unique(block)
    dummies = block[:, None] == levels[1 : len(levels) if len(levels) <= _MOST_BLOCK_DUMMIES else 1]
    x = np.column_stack([np.ones(len(arm)), dummies, (covariates - covariates.mean()) / covariates.std()])
    chances = audit.chances.to_numpy()[used]
    order = np.argsort(block, kind="stable")

    def fit(assigned: np.ndarray) -> float:
        weight = 1 / chances[np.arange(len(arm)), arm if is_published else assigned]
        return multinomial_log_likelihood(x, assigned, weight, ridge=1e-3 if is_published else 1.0)

    rng = np.random.default_rng([seed, 2])
    shuffled = arm.copy()
    fits = np.empty(draws)
    with one_thread():
        real = fit(arm)
        for draw in range(draws):
            shuffled[order] = arm[np.lexsort((rng.random(len(arm)), block))]
            fits[draw] = fit(shuffled)
    p_value = np.mean(fits <= real) if is_published else (np.sum(fits >= real - 1e-6) + 1) / (draws + 1)
    sizes = {"cases": len(arm), "regressors": x.shape[1] - 1, "reassignments": draws}
    return {"mode": mode, **sizes, "log_likelihood": real, "p_value": float(p_value)}


def randomisation_checks(audit: Audit, draws: int, seed: int) -> pd.DataFrame:
    """The corrected check, and for the New York files the published one where any case is complete."""
    checks = [randomisation_check(audit, "corrected", draws, seed)]
    if audit.is_nyc:
        with suppress(NotApplicable):
            checks.append(randomisation_check(audit, "published", draws, seed))
    return pd.DataFrame(checks)
