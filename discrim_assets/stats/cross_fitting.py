"""Predictions from the controls, each made by models that never saw its row.

A model is a ridge regression on the additive terms and the unit, plus boosted trees on what that leaves.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from discrim_assets.stats.absorbed import Within
from discrim_assets.stats.additive import is_number
from discrim_assets.stats.coded_design import CodedDesign
from discrim_assets.stats.threads import in_parallel, row_blocks

FOLDS = 3
_MOST_DEALS = 5
_ROWS_IN_ALL_DEALS = 60_000  # the deal matters less as a sample grows
_MOST_TRAINING_ROWS = 300_000
_PRIOR_ROWS = 5  # each coefficient is pulled towards zero as if by this many rows
_MOST_TREES = 300
TREES = {
    "objective": "regression",
    "num_leaves": 8,
    "learning_rate": 0.15,
    "early_stopping_round": 10,
    "max_bin": 127,
    "bin_construct_sample_cnt": 50_000,
    "num_threads": 1,
    "deterministic": True,
    "force_col_wise": True,
    "verbosity": -1,
}


@dataclass(frozen=True)
class Predictors:
    """`design` and `units` serve the regression. `columns` serve the trees, with labels as their codes."""

    design: CodedDesign
    units: np.ndarray
    columns: tuple[np.ndarray, ...]
    labelled: tuple[int, ...]

    @classmethod
    def of(cls, design: CodedDesign, units: np.ndarray, controls: pd.DataFrame) -> "Predictors":
        """`controls` are the columns behind `design` and `units`, as they stand."""
        own = [column for _, column in controls.items()]
        columns = (
            column.to_numpy(float, na_value=np.nan) if is_number(column) else _codes(column) for column in own
        )
        labelled = tuple(place for place, column in enumerate(own) if not is_number(column))
        return cls(design, units, tuple(columns), labelled)

    def for_trees(self, rows: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """With the regressions' own predictions last, so that a tree can bend them."""
        return np.column_stack([*(column[rows] for column in self.columns), *indices])


class Predictions(NamedTuple):
    """Each is (targets, rows), and their sum is the prediction."""

    additive: np.ndarray
    trees: np.ndarray


def _codes(column: pd.Series) -> np.ndarray:
    return pd.factorize(column, use_na_sentinel=False)[0].astype(np.int32)


def deals_for(rows: int) -> int:
    """How often to deal the rows into folds."""
    return int(np.clip(_ROWS_IN_ALL_DEALS // rows, 1, _MOST_DEALS))


def out_of_fold(
    predictors: Predictors, targets: Sequence[np.ndarray], seed: int, deals: int | None = None
) -> Predictions:
    """Each target's prediction, averaged over several deals of the rows into folds."""
    rng = np.random.default_rng(seed)
    stacked = np.array(targets, dtype=float)
    rows = stacked.shape[1]
    deals = deals or deals_for(rows)
    splits = []
    for _ in range(deals):
        folds = np.array_split(rng.permutation(rows), FOLDS)
        for place, held_out in enumerate(folds):
            training = rng.permutation(np.concatenate(folds[:place] + folds[place + 1 :]))
            splits.append((training[:_MOST_TRAINING_ROWS].copy(), np.sort(held_out)))

    total = np.zeros((2, *stacked.shape))
    predictions = in_parallel(lambda split: _predict(predictors, stacked, *split), splits)
    for (_, held_out), predicted in zip(splits, predictions, strict=True):
        total[..., held_out] += predicted
    return Predictions(*(total / deals))


def _predict(
    predictors: Predictors, targets: np.ndarray, training: np.ndarray, held_out: np.ndarray
) -> np.ndarray:
    """`training` is in random order, and its last fifth says when to stop adding trees."""
    import lightgbm

    known = targets[:, training]
    slopes, effects = _ridge(predictors, known, training)

    def indices(rows: np.ndarray) -> np.ndarray:
        design = predictors.design.take(rows)
        return np.array([design.times(own) for own in slopes]) + effects[:, predictors.units[rows]]

    fitted = indices(training)
    inputs = predictors.for_trees(training, fitted)
    cut = len(training) * 4 // 5
    # Binning the columns takes about as long as growing the trees, so the targets share it.
    growing = lightgbm.Dataset(inputs[:cut], categorical_feature=list(predictors.labelled), params=TREES)
    stopping = growing.create_valid(inputs[cut:])
    boosters = []
    for left in known - fitted:
        scale = left.std() or 1.0  # the trees' settings suit a target of about one
        growing.set_label(left[:cut] / scale)
        stopping.set_label(left[cut:] / scale)
        boosters.append((scale, lightgbm.train(TREES, growing, _MOST_TREES, [stopping])))

    predicted = np.empty((2, len(targets), len(held_out)))
    for block in row_blocks(len(held_out)):
        index = indices(held_out[block])
        inputs = predictors.for_trees(held_out[block], index)
        predicted[0, :, block] = index
        predicted[1, :, block] = [
            scale * np.asarray(one.predict(inputs, num_threads=1)) for scale, one in boosters
        ]
    return predicted


def _ridge(predictors: Predictors, targets: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each target, the slopes within units, and every unit's effect."""
    design = predictors.design.take(rows)
    units = predictors.units[rows]
    count = predictors.units.max() + 1
    within = Within(design, units, np.ones(len(rows)))
    information = within.gram + _PRIOR_ROWS * np.eye(design.width)
    slopes = []
    effects = []
    for target in targets:
        own = np.linalg.solve(information, design.cross(target) - np.bincount(units, target) @ within.means)
        left = target - design.times(own)
        sums = np.bincount(units, left - left.mean(), count)
        slopes.append(own)
        effects.append(left.mean() + sums / (np.bincount(units, minlength=count) + _PRIOR_ROWS))
    return np.array(slopes), np.array(effects)
