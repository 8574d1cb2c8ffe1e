"""Covariate adjustment: select for each arm and outcome, then estimate and bootstrap each contrast."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, dataclass
from itertools import product
from typing import TypeVar

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Contrast, Pair
from discrim_assets.housing_audit.data.covariates import filled
from discrim_assets.housing_audit.models.bootstrap import (
    AdjustedTrial,
    adjusted_effects,
    bootstrap,
    bootstrap_summary,
)
from discrim_assets.housing_audit.models.caveats import effect_caveats
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.comparisons import comparisons, labels, trial_of
from discrim_assets.housing_audit.models.lasso import FEWEST_CASES, select_covariates
from discrim_assets.housing_audit.models.t_tests import t_test_columns
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.runtime.progress import progress
from discrim_assets.stats.cores import usable_cores
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.threads import one_thread

Result = TypeVar("Result")
_MOST_BLOCKS = 100
IGNORES_SELECTION = Caveat(
    "ignores_selection",
    "The adjusted intervals take the chosen covariates as given, so they may be too narrow.",
)


@dataclass(frozen=True)
class Adjusted:
    """A row per effect, and its bootstrap draws (effects, draws) with their programmed variances."""

    effects: pd.DataFrame
    draws: np.ndarray
    variances: np.ndarray
    caveats: tuple[Caveat, ...] = (IGNORES_SELECTION,)


def _on_threads(work: Callable[[int], Result], count: int, threads: int | None, what: str) -> list[Result]:
    """Each task seeds itself and sums in one order, so the number of threads changes nothing."""
    results = []
    with one_thread(), ThreadPoolExecutor(threads or min(usable_cores(), 4)) as pool:
        for result in pool.map(work, range(count)):
            results.append(result)
            if len(results) % 9 == 0:
                progress.info("%s: %d of %d", what, len(results), count)
    return results


def candidates(audit: Audit, pair: Pair, choices: Choices) -> pd.DataFrame:
    """The covariates that the lasso may choose from, with gaps filled."""
    covariates = audit.covariates_of(pair)
    barred = [name for name, own in choices.barred_covariates if set(own) == set(pair)]
    covariates = filled(covariates.drop(columns=barred, errors="ignore"))
    origins = {name: origin for name, origin in audit.covariate_origins.items() if name in covariates}
    return covariates.assign(**{name: covariates[name] + origin for name, origin in origins.items()})


def select_all(
    audit: Audit, choices: Choices, repeats: int, seed: int, threads: int | None = None
) -> pd.DataFrame:
    """One row per arm, pair and outcome, with the chosen covariates' names in `covariates`."""
    audit.require_arms()
    offered = {pair: candidates(audit, pair, choices) for pair in filter(audit.is_paired, audit.pairs)}
    if not offered:
        raise NotApplicable("This needs cases that were contacted by more than one group.")
    if all(frame.empty for frame in offered.values()):
        raise NotApplicable("This needs covariates that vary between cases, named by [columns] covariates.")
    if audit.is_weighted:
        raise NotApplicable("The lasso's adjustment takes no sampling weights.")
    if audit.blocks.max() >= _MOST_BLOCKS:
        raise NotApplicable(f"A regression within each arm cannot carry more than {_MOST_BLOCKS} blocks.")
    models = list(product(audit.arms, offered, audit.outcomes))
    names = {pair: list(frame.columns) for pair, frame in offered.items()}
    arrays = {pair: frame.to_numpy(float) for pair, frame in offered.items()}
    outcomes = [
        np.where(audit.in_arm(arm), audit.net(outcome, pair), np.nan) for arm, pair, outcome in models
    ]
    weights = audit.arm_weights

    def select(place: int) -> dict:
        arm, pair, outcome = models[place]
        y = outcomes[place]
        used = ~np.isnan(y)
        rng = np.random.default_rng([seed, 3, place])
        found = asdict(
            select_covariates(arrays[pair][used], y[used], weights[used], repeats, choices.lasso_rule, rng)
        )
        chosen = [names[pair][column] for column in found.pop("columns")]
        model = {"arm": arm, "first": pair[0], "group": pair[1], "outcome": outcome, "n": int(used.sum())}
        return {**model, "candidates": len(names[pair]), "covariates": chosen, **found, "repeats": repeats}

    return pd.DataFrame(_on_threads(select, len(models), threads, "Lasso selection"))


def adjusted_trial(
    audit: Audit, contrast: Contrast, y: np.ndarray, chosen: Sequence[pd.DataFrame], choices: Choices
) -> AdjustedTrial:
    """`chosen` holds the comparison arm's covariates and then the treated arm's."""
    trial = trial_of(audit, y, contrast)
    blocks = np.unique(audit.blocks)
    if choices.adjusts_in_shared_blocks:  # an arm's prediction for a block that it lacks is arbitrary
        shared = np.isin(np.arange(len(y)), trial.rows[trial.in_shared_block])
        trial = trial_of(audit, np.where(shared, y, np.nan), contrast)
        # A resample can lose a small block from one arm. The largest block is the best stand-in for it.
        blocks, sizes = np.unique(audit.blocks[trial.rows], return_counts=True)
        blocks = blocks[np.argsort(-sizes, kind="stable")]
    dummies = audit.blocks[trial.rows, None] == blocks[1:]
    first, second = (np.column_stack([frame.to_numpy(float)[trial.rows], dummies]) for frame in chosen)
    return AdjustedTrial(trial, (first, second), audit.treated_chance(contrast)[trial.rows])


def adjusted_trials(
    audit: Audit, selected: pd.DataFrame, choices: Choices
) -> list[tuple[dict, AdjustedTrial]]:
    """The effects whose arms have enough cases for their regressors, each with its labels."""
    sets = selected.set_index(["arm", "first", "group", "outcome"])["covariates"].to_dict()
    offered = {pair: candidates(audit, pair, choices) for pair in filter(audit.is_paired, audit.pairs)}
    found = []
    for contrast, pair, outcome in comparisons(audit):
        if pair not in offered:
            continue
        chosen = [offered[pair][list(sets[arm, *pair, outcome])] for arm in reversed(contrast)]
        problem = adjusted_trial(audit, contrast, audit.net(outcome, pair), chosen, choices)
        sizes = np.bincount(problem.trial.treated, minlength=2)
        if all(n >= max(FEWEST_CASES, x.shape[1] + 3) for n, x in zip(sizes, problem.designs, strict=True)):
            caveats = effect_caveats(audit, contrast, pair, outcome)[CAVEATS]
            found.append(({**labels(contrast, pair, outcome), CAVEATS: caveats}, problem))
    return found


def adjust_all(
    audit: Audit, selected: pd.DataFrame, choices: Choices, draws: int, seed: int, threads: int | None = None
) -> Adjusted:
    """Each adjusted effect, with both its sandwich error and its bootstrap."""
    problems = adjusted_trials(audit, selected, choices)
    if not problems:
        raise NotApplicable("No contrast has enough cases in both arms for a regression within each.")

    def estimate(place: int) -> tuple[dict, np.ndarray, np.ndarray]:
        names, problem = problems[place]
        n = len(problem.trial.y)
        (effect,), (variance,) = adjusted_effects(problem, np.ones((1, n)))
        effects, variances = bootstrap(problem, draws, np.random.default_rng([seed, 4, place]))
        summary = bootstrap_summary(effect, effects, np.sqrt(variances))
        sandwich = float(np.sqrt(variance))
        error = sandwich if choices.adjusted_error == "sandwich" else summary["bootstrap_error"]
        found = Estimate.student(effect, error, n - sum(x.shape[1] for x in problem.designs) - 3, n)
        return {**names, **t_test_columns(found), "sandwich_error": sandwich, **summary}, effects, variances

    rows, effects, variances = zip(*_on_threads(estimate, len(problems), threads, "Bootstrap"), strict=True)
    return Adjusted(pd.DataFrame(rows), np.array(effects), np.array(variances))
