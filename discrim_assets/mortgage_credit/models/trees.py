"""The random forest and boosted trees, kept in LightGBM's text format whichever library grew them.

Each call into a library runs on one thread. Work is shared out by batches of trees and blocks of loans, so
results do not depend on the number of cores and no thread spins while it waits.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logit

from discrim_assets.mortgage_credit.models.terms import Terms
from discrim_assets.mortgage_credit.study import BoostingSettings, ForestSettings
from discrim_assets.platform.runtime.scratch import scratch_folder
from discrim_assets.stats.threads import in_parallel

_BATCH_TREES = 25
_BLOCK_ROWS = 20_000
_COMMON = {"num_threads": 1, "verbosity": -1, "deterministic": True, "force_row_wise": True}


def _dummy_levels(terms: Terms) -> list[range]:
    """A tree cannot form a base level from the others in one split, so it gets a dummy too."""
    return [range(len(factor.levels) == 2, len(factor.levels)) for factor in terms.factors]


def tree_inputs(terms: Terms, loans: pd.DataFrame) -> np.ndarray:
    levels = _dummy_levels(terms)
    inputs = np.zeros((len(loans), max(1, len(terms.amounts) + sum(map(len, levels)))), dtype=np.float32)
    for column, amount in enumerate(terms.amounts):
        inputs[:, column] = amount.for_trees(loans)
    first = len(terms.amounts)
    for factor, own in zip(terms.factors, levels, strict=True):
        codes = factor.codes(loans) - own.start
        rows = np.flatnonzero(codes >= 0)
        inputs[rows, first + codes[rows]] = 1
        first += len(own)
    return inputs


@dataclass(frozen=True)
class TreeModel:
    """The raw score is `offset` plus the weighted predictions of `files`. `knots` calibrate it, if given."""

    terms: Terms
    files: tuple[Path, ...]
    weights: tuple[float, ...]
    offset: float = 0.0
    knots: np.ndarray | None = None  # two rows: raw scores, and the probabilities they stand for

    @cached_property
    def _boosters(self) -> list[Any]:
        import lightgbm

        return [lightgbm.Booster(model_str=file.read_text("utf-8")) for file in self.files]

    def raw_score(self, loans: pd.DataFrame) -> np.ndarray:
        weighted = list(zip(self.weights, self._boosters, strict=True))
        blocks = [loans.iloc[start : start + _BLOCK_ROWS] for start in range(0, len(loans), _BLOCK_ROWS)]

        def score(block: pd.DataFrame) -> np.ndarray:
            inputs = tree_inputs(self.terms, block)
            return np.sum(
                [weight * trees.predict(inputs, num_threads=1) for weight, trees in weighted], axis=0
            )

        return np.clip(self.offset + np.concatenate(in_parallel(score, blocks)), 0, 1)

    def calibrate(self, raw_score: np.ndarray) -> np.ndarray:
        return raw_score if self.knots is None else np.interp(raw_score, self.knots[0], self.knots[1])

    def predict(self, loans: pd.DataFrame) -> np.ndarray:
        return self.calibrate(self.raw_score(loans))


def isotonic_knots(score: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """The ends of each step of the non-decreasing least-squares fit."""
    from scipy.optimize import isotonic_regression

    distinct, position, counts = np.unique(score, return_inverse=True, return_counts=True)
    fit = isotonic_regression(np.bincount(position, outcome) / counts, weights=counts)
    ends = np.unique([*fit.blocks[:-1], *(fit.blocks[1:] - 1)])
    return np.array([distinct[ends], fit.x[ends]])


def calibrated(model: TreeModel, loans: pd.DataFrame) -> TreeModel:
    return replace(model, knots=isotonic_knots(model.raw_score(loans), loans["outcome"].to_numpy(np.float64)))


def _save(folder: Path, number: int, text: str) -> Path:
    file = folder / f"trees_{number:03}.txt"
    file.write_text(text, encoding="utf-8")
    return file


def fit_forest(terms: Terms, loans: pd.DataFrame, settings: ForestSettings, seed: int) -> TreeModel:
    """Deep trees on all the loans, differing only in the inputs tried at each split. Not yet calibrated."""
    inputs = tree_inputs(terms, loans)
    outcome = loans["outcome"].to_numpy(np.float64)
    width = inputs.shape[1]
    tried = max(
        1, int(math.sqrt(width) if settings.feature_share is None else settings.feature_share * width)
    )
    sizes = [min(_BATCH_TREES, settings.trees - start) for start in range(0, settings.trees, _BATCH_TREES)]
    seeds = np.random.default_rng([seed, 2]).integers(2**30, size=len(sizes)).tolist()
    grower = _lightgbm_grower if settings.engine == "lightgbm" else _scikit_learn_grower
    grow, offset = grower(inputs, outcome, tried, settings.min_leaf)
    del inputs
    folder = scratch_folder()
    files = in_parallel(lambda n: _save(folder, n, grow(sizes[n], seeds[n])), range(len(sizes)))
    return TreeModel(terms, tuple(files), tuple(size / settings.trees for size in sizes), offset)


Grower = tuple[Callable[[int, int], str], float]  # trees and a seed to a model's text; the score's offset


def _lightgbm_grower(inputs: np.ndarray, outcome: np.ndarray, tried: int, min_leaf: int) -> Grower:
    import lightgbm

    parameters = _COMMON | {
        "boosting": "rf",
        "objective": "regression",  # squared error on a 0/1 outcome ranks splits as Gini impurity does
        "boost_from_average": False,
        "feature_fraction": 1 - 1e-9,  # forest mode insists on a fraction below 1; this one keeps every input
        "feature_fraction_bynode": tried / inputs.shape[1],
        "min_data_in_leaf": min_leaf,
        "min_gain_to_split": 1e-9,
        "num_leaves": int(np.clip(len(outcome) // min_leaf, 2, 131_072)),
        "histogram_pool_size": 512,
        "is_enable_sparse": False,
        "feature_pre_filter": False,
        "data_random_seed": 1,
    }
    # A tree that finds no split predicts zero, so the outcome is centred.
    data = lightgbm.Dataset(inputs, outcome - outcome.mean(), params=parameters).construct()

    def grow(trees: int, seed: int) -> str:
        booster = lightgbm.Booster(parameters | {"feature_fraction_seed": seed}, data)
        for _ in range(trees):
            booster.update()
        return booster.model_to_string()

    return grow, float(outcome.mean())


def _scikit_learn_grower(inputs: np.ndarray, outcome: np.ndarray, tried: int, min_leaf: int) -> Grower:
    from sklearn.ensemble import RandomForestClassifier

    def grow(trees: int, seed: int) -> str:
        forest = RandomForestClassifier(
            trees, min_samples_leaf=min_leaf, max_features=tried, bootstrap=False, random_state=seed
        )
        return forest_text(forest.fit(inputs, outcome))

    return grow, 0.0


def forest_text(forest: Any) -> str:
    """A fitted scikit-learn forest in LightGBM's text format; scikit-learn itself only offers pickles."""
    width = forest.n_features_in_
    lines = [
        *("tree", "version=v4", "num_class=1", "num_tree_per_iteration=1", "label_index=0"),
        *(f"max_feature_idx={width - 1}", "objective=regression", "average_output"),
        "feature_names=" + " ".join(f"Column_{column}" for column in range(width)),
        "feature_infos=" + " ".join(["none"] * width),
    ]
    for number, tree in enumerate(estimator.tree_ for estimator in forest.estimators_):
        is_leaf = tree.children_left < 0
        # LightGBM numbers splits from 0 up, and leaves from -1 down.
        index = np.where(is_leaf, -np.cumsum(is_leaf), np.cumsum(~is_leaf) - 1)
        fields = {
            "split_feature": tree.feature[~is_leaf],
            "threshold": tree.threshold[~is_leaf],
            "decision_type": np.full((~is_leaf).sum(), 2),
            "left_child": index[tree.children_left[~is_leaf]],
            "right_child": index[tree.children_right[~is_leaf]],
            "leaf_value": tree.value[is_leaf, 0, 1] / tree.value[is_leaf, 0].sum(axis=1),
        }
        lines += ["", f"Tree={number}", f"num_leaves={is_leaf.sum()}", "num_cat=0"]
        lines += [f"{name}={' '.join(map(repr, values.tolist()))}" for name, values in fields.items()]
        lines += ["shrinkage=1", ""]
    return "\n".join([*lines, "", "end of trees", ""])


def fit_boosted_trees(
    terms: Terms,
    loans: pd.DataFrame,
    settings: BoostingSettings,
    share: float,
    seed: int,
    offset: np.ndarray | None = None,
) -> TreeModel:
    """Logistic loss with XGBoost's default penalties, on a `share` of the loans drawn within each outcome.

    `offset` is added to the log odds in training only.
    """
    import lightgbm

    rng = np.random.default_rng([seed, 3])
    outcome = loans["outcome"].to_numpy(bool)
    drawn = [
        rng.permutation(rows)[: math.ceil(share * len(rows))]
        for rows in map(np.flatnonzero, (outcome, ~outcome))
    ]
    kept = np.sort(np.concatenate(drawn))
    loans = loans.iloc[kept]
    parameters = _COMMON | {
        "objective": "binary",
        "learning_rate": settings.learning_rate,
        "max_depth": settings.depth,
        "num_leaves": 2**settings.depth,
        "lambda_l2": 1.0,
        "min_sum_hessian_in_leaf": 1.0,
        "feature_pre_filter": False,
        "seed": seed,
    }
    data = lightgbm.Dataset(
        tree_inputs(terms, loans), loans["outcome"].to_numpy(np.float64), params=parameters
    )
    start = float(logit(outcome.mean()))
    if offset is not None:  # LightGBM then neither starts from the mean nor keeps its starting point
        data.set_init_score(start + offset[kept])
    booster = lightgbm.train(parameters, data, settings.trees)
    if offset is not None:
        _shift_first_tree(booster, start)
    return TreeModel(terms, (_save(scratch_folder(), 0, booster.model_to_string()),), (1.0,))


def _shift_first_tree(booster: Any, log_odds: float) -> None:
    for leaf in range(booster.dump_model(num_iteration=1)["tree_info"][0]["num_leaves"]):
        booster.set_leaf_output(0, leaf, booster.get_leaf_output(0, leaf) + log_odds)
