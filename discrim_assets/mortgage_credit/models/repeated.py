"""The headline comparison, with both models refitted on many splits of the loans."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import CALIBRATE, TEST, TRAIN, Sample, strata_of
from discrim_assets.mortgage_credit.estimands import ESTIMANDS
from discrim_assets.mortgage_credit.models import split_noise
from discrim_assets.mortgage_credit.models.fitting import Recipe, fit_model
from discrim_assets.mortgage_credit.models.moves import moves_in_value
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.trees import TreeModel
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.runtime.progress import progress

FITS_BY_SIZE = ((4_000_000, 3), (1_000_000, 6), (0, 12))  # from this many loans up, this many fits
MOST_FOLDS = 10
_MOVES = {"winner": -1, "loser": 1, "unchanged": 0}

Key = tuple[str, str, str | None]  # an estimand, a model and a group
Measures = dict[Key, tuple[float, float]]  # each value, and its variance with the models held fixed


@dataclass(frozen=True)
class RepeatedFits:
    """`table` has `estimand`, `model`, `group`, `n`, an estimate's measures, and `p_value`."""

    pair: tuple[str, str]
    table: pd.DataFrame
    fits: int
    is_cross_fitted: bool  # or else the study fixes its test loans


def fits_wanted(loans: int, options: MortgageOptions) -> int:
    """How often to refit the pair of models."""
    return options.split_repeats or next(fits for fewest, fits in FITS_BY_SIZE if loans >= fewest)


def measure_pair(
    tested: pd.DataFrame, risks: Sequence[np.ndarray], pair: tuple[str, str], groups: Groups
) -> Measures:
    """Accuracy, and who wins and loses, on one set of test loans."""
    outcome = tested["outcome"].to_numpy(bool)
    old, new = (split_noise.placements(outcome, risk) for risk in risks)
    challenger = pair[1]
    found: Measures = {
        ("auc", pair[0], None): split_noise.area_and_variance(*old),
        ("auc", challenger, None): split_noise.area_and_variance(*new),
        ("auc_gain", challenger, None): split_noise.area_and_variance(new[0] - old[0], new[1] - old[1]),
    }
    moves = moves_in_value(*risks)
    members = {group: (tested["group"] == group).to_numpy() for group in groups.all}
    by_group = {group: moves[is_member] for group, is_member in members.items()}
    for name, move in _MOVES.items():
        shares = {group: _share(own == move) for group, own in (*by_group.items(), (None, moves))}
        found |= {(f"{name}_share", challenger, group): share for group, share in shares.items()}
        reference, reference_variance = shares[groups.reference]
        for group in groups.others if move else ():
            share, variance = shares[group]
            found[f"{name}_gap", challenger, group] = (reference - share, reference_variance + variance)
    return found


def _share(is_so: np.ndarray) -> tuple[float, float]:
    """One imagined loan of each kind keeps a share of 0 or 1 from looking exact."""
    if not len(is_so):
        return np.nan, np.nan
    padded = (is_so.sum() + 1) / (len(is_so) + 2)
    return float(is_so.mean()), float(padded * (1 - padded) / len(is_so))


def fit_and_measure(
    loans: pd.DataFrame, recipes: Sequence[Recipe], groups: Groups, options: MortgageOptions, seed: int
) -> Measures:
    """Fits the baseline and the challenger on the split in `loans`, and keeps only their measures."""
    is_test = loans["part"].to_numpy() == TEST
    risks = []
    for recipe in recipes:
        fit = fit_model(recipe, loans, options, seed=seed)
        risks.append(fit.risk[is_test])
        for file in fit.model.files if isinstance(fit.model, TreeModel) else ():
            file.unlink()
    pair = (recipes[0].kind, recipes[1].kind)
    return measure_pair(loans.loc[is_test, ["outcome", "group"]], risks, pair, groups)


def _cross_fitting_splits(
    loans: pd.DataFrame, folds: int, rounds: int, calibrating: float, rng: np.random.Generator
) -> Iterator[pd.DataFrame]:
    strata = strata_of(loans)
    for _ in range(rounds):
        fold = split_noise.deal_folds(strata, folds, rng)
        for tested in range(folds):
            is_used = fold != tested
            part = np.full(len(loans), TEST, dtype=np.int8)
            calibrates = split_noise.draw_share(strata[is_used], calibrating, rng)
            part[is_used] = np.where(calibrates, CALIBRATE, TRAIN)
            yield loans.assign(part=part)


def _halved_splits(loans: pd.DataFrame, pairs: int, rng: np.random.Generator) -> Iterator[pd.DataFrame]:
    part = loans["part"].to_numpy()
    strata = 3 * strata_of(loans) + part
    for _ in range(pairs):
        half = split_noise.deal_folds(strata, 2, rng)
        yield from (loans[(half == side) | (part == TEST)] for side in (0, 1))


def cross_fitting_plan(options: MortgageOptions) -> tuple[int, float]:
    """The number of folds, and the share of the loans outside the test fold that calibrates."""
    split = options.split
    return int(np.clip(round(1 / split.test), 2, MOST_FOLDS)), split.calibrate / (1 - split.test)


def repeat_comparison(
    sample: Sample, predictions: Predictions, options: MortgageOptions, kept: np.ndarray | None = None
) -> RepeatedFits:
    """Cross-fits the leading pair of models, or halves the training loans if the study fixes its split.

    `kept` marks the loans of a subsample, to which `predictions` then belong.
    """
    pair = predictions.pair
    if pair[0] in predictions.scores:
        raise NotApplicable("Existing scores are compared as they stand, so nothing is refitted.")
    loans = sample.load_inputs() if kept is None else sample.load_inputs()[kept]
    recipes = [Recipe.of(kind, sample.loans) for kind in pair]
    wanted = fits_wanted(len(loans), options)
    rng = np.random.default_rng([options.seed, 10])
    folds, calibrating = cross_fitting_plan(options)
    is_cross_fitted = not sample.has("split") and options.split.by == "random"
    if is_cross_fitted:
        splits = _cross_fitting_splits(loans, folds, math.ceil(wanted / folds), calibrating, rng)
    else:
        splits = _halved_splits(loans, math.ceil(wanted / 2), rng)
    measured = []
    for number, split in enumerate(splits, 1):
        progress.info("Fitting both models on split %d", number)
        measured.append(fit_and_measure(split, recipes, sample.groups, options, int(rng.integers(2**30))))
    draws = {key: np.array([one[key] for one in measured]) for key in measured[0]}

    counted = predictions.loans if is_cross_fitted else predictions.loans[predictions.is_test]
    if is_cross_fitted:
        training_share = (1 - 1 / folds) * (1 - calibrating)
        found = {
            key: split_noise.over_folds(own[:, 0], own[:, 1], folds, training_share)
            for key, own in draws.items()
        }
    else:
        risks = [predictions.risks[name][predictions.is_test] for name in pair]
        main = measure_pair(counted, risks, pair, sample.groups)
        found = {key: split_noise.over_halves(*main[key], own[:, 0]) for key, own in draws.items()}
    sizes = counted["group"].value_counts()
    table = pd.DataFrame(
        {"estimand": estimand, "model": model, "group": group}
        | {"n": len(counted) if group is None else int(sizes.get(group, 0))}
        | value.measures()
        | {"p_value": value.p_value()}
        for (estimand, model, group), value in found.items()
    )
    lowest, highest = np.transpose([ESTIMANDS[name].limits for name in table["estimand"]])
    for limit in ("lower", "upper"):
        table[limit] = table[limit].clip(lowest, highest)
    return RepeatedFits(pair, table, len(measured), is_cross_fitted)
