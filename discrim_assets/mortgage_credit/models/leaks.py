"""The ways in which features give away the outcome or the group. Each test returns its reason in words."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import TELLING_ABSENCE, Feature
from discrim_assets.mortgage_credit.models.metrics import auc
from discrim_assets.mortgage_credit.models.terms import Cut
from discrim_assets.platform.conclusions.phrases import percent

LEAKING_AUC = 0.92
JOINTLY_LEAKING_AUC = 0.95  # sound features reach further together than alone
_FEWEST = 20
_NEARLY_ALL = 0.97
_JOINTLY_SCREENED = 10_000
_FEWEST_STEPS = 4  # of an amount on which a lender could set a cut-off
_SMALL_TREES = {
    "objective": "binary",
    "learning_rate": 0.3,
    "num_leaves": 12,
    "lambda_l2": 1.0,
    "max_bin": 63,
    "feature_pre_filter": False,
    "num_threads": 1,
    "verbosity": -1,
    "deterministic": True,
    "force_row_wise": True,
}


def _has_enough(target: np.ndarray) -> bool:
    return min(target.sum(), (~target).sum()) >= _FEWEST


def held_out_auc(classes: np.ndarray, target: np.ndarray) -> float:
    """Each half of the loans is scored by the rate of its class in the other half."""
    if not _has_enough(target):
        return np.nan
    score = np.empty(len(target))
    is_odd = np.arange(len(target)) % 2 == 1
    size = classes.max() + 1
    for half in (is_odd, ~is_odd):
        events = np.bincount(classes[half], target[half], size)
        rows = np.bincount(classes[half], minlength=size)
        score[~half] = ((events + target.mean()) / (rows + 1))[classes[~half]]
    return auc(target, score)


def _telling_class(classes: np.ndarray, target: np.ndarray, least_share: float) -> int | None:
    """A class that holds `least_share` of an uncommon target's loans, and almost no others."""
    rows = np.bincount(classes)
    events = np.bincount(classes, target)
    is_telling = (rows >= _FEWEST) & (events >= _NEARLY_ALL * rows) & (events >= least_share * target.sum())
    return int(is_telling.argmax()) if is_telling.any() and target.mean() < 0.5 else None


def by_absence(is_blank: np.ndarray, outcome: np.ndarray) -> str | None:
    """A field that is filled in, or emptied, once the outcome is known."""
    if not _has_enough(outcome):
        return None
    with_outcome = is_blank[outcome].mean()
    without = is_blank[~outcome].mean()
    is_telling = _telling_class(is_blank.astype(int), outcome, 0.05) is not None
    if not is_telling and abs(with_outcome - without) <= TELLING_ABSENCE:
        return None
    return f"blank for {percent(with_outcome, 0)} of loans with the outcome and {percent(without, 0)} without"


def by_value(cut: Cut, classes: np.ndarray, outcome: np.ndarray, area: float) -> str | None:
    """A feature that predicts too well, or has a class whose loans nearly all have the outcome."""
    if area > LEAKING_AUC:
        return f"AUC {area:.2f} by itself"
    if (telling := _telling_class(classes, outcome, 0.05)) is not None:
        return f"nearly every loan has the outcome where it is {cut.names[telling]}"
    return None


def could_be_a_rule(cut: Cut, area: float) -> bool:
    """A lender may refuse one class, or cut an amount off. A label that tells every decision records it."""
    return not area > LEAKING_AUC or len(cut.edges) >= _FEWEST_STEPS


def of_group(cut: Cut, classes: np.ndarray, members: Mapping[str, np.ndarray], area: float) -> str | None:
    """A feature that predicts a group too well, or marks out part of one, as one of several dummies does."""
    if area > LEAKING_AUC:
        return f"AUC {area:.2f} by itself"
    for group, is_member in members.items():
        if (telling := _telling_class(classes, is_member, 0.2)) is not None:
            return f'nearly every loan is in group "{group}" where it is {cut.names[telling]}'
    return None


def together(
    features: Sequence[Feature], loans: pd.DataFrame, targets: Sequence[np.ndarray]
) -> dict[tuple[str, ...], str]:
    """The names of features that give a target away jointly. Small trees learn on half the shuffled loans."""
    if len(features) < 2 or not targets:
        return {}
    import lightgbm

    loans = loans.iloc[:_JOINTLY_SCREENED]
    columns = [loans[f.column].cat.codes if f.is_label else loans[f.column] for f in features]
    inputs = np.column_stack([column.to_numpy(np.float32) for column in columns])
    labels = [place for place, feature in enumerate(features) if feature.is_label]
    half = len(loans) // 2
    data = lightgbm.Dataset(
        inputs[:half], params=_SMALL_TREES, categorical_feature=labels, free_raw_data=False
    )
    found = {}
    for target in targets:
        learned = target[:half]
        tested = target[half : len(loans)]
        if not (_has_enough(learned) and _has_enough(tested)):
            continue
        trees = lightgbm.train(_SMALL_TREES, data.set_label(learned.astype(float)), 30)
        area = auc(tested, np.asarray(trees.predict(inputs[half:], num_threads=1)))
        if area > JOINTLY_LEAKING_AUC:
            gains = trees.feature_importance("gain")
            names = [f.name for f, gain in zip(features, gains, strict=True) if gain >= gains.max() / 10]
            found[tuple(names)] = f"AUC {area:.2f} with the other features"
    return found
