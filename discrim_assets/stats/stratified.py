"""Many small comparisons of a yes/no outcome at once, each within strata of like rows.

A regression for each of thousands of officers or districts would be slow, and its errors unsound where events
are few. Here one model predicts the outcome, rows with like predictions form strata (Hansen 2008), and each
comparison is Mantel and Haenszel's.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import xlogy

from discrim_assets.stats.additive import additive_terms
from discrim_assets.stats.cross_fitting import FOLDS, Predictors, out_of_fold
from discrim_assets.stats.gap_sample import gap_sample
from discrim_assets.stats.threads import one_thread

_MOST_CLASSES = 20
_ROWS_PER_CLASS = 50


def predicted(
    frame: pd.DataFrame, targets: Sequence[np.ndarray], controls: Sequence[str], unit: str, seed: int
) -> np.ndarray:
    """(targets, rows): each as the unit and the controls predict it, out of fold. Zero without controls."""
    if not controls or len(frame) < 2 * FOLDS:
        return np.zeros((len(targets), len(frame)))
    terms = {term: column for own in additive_terms(frame, controls).values() for term, column in own.items()}
    # Only the design is wanted, and that leaves out the outcome and the groups.
    halves = pd.Categorical.from_codes(np.arange(len(frame)) % 2, pd.Index(["even", "odd"]))
    coded = frame[[unit]].assign(**terms, any_outcome=0.0, any_group=halves)
    sample = gap_sample(coded, "any_outcome", "any_group", "even", list(terms), [unit], None, None, "linear")
    predictors = Predictors.of(sample.blind_design(), sample.levels, frame[[*controls, unit]])
    with one_thread():
        found = out_of_fold(predictors, targets, seed)
    return found.additive + found.trees


def like_strata(chances: np.ndarray, keys: pd.DataFrame) -> np.ndarray:
    """A code for each row. Rows that share their `keys` fall into equally full classes of their chances."""
    together = keys.groupby(list(keys), dropna=False, observed=True).ngroup().to_numpy()
    sizes = np.bincount(together)[together]
    ranks = pd.Series(chances).groupby(together).rank(method="min").to_numpy() - 1
    classes = np.clip(sizes // _ROWS_PER_CLASS, 1, _MOST_CLASSES)
    return together * _MOST_CLASSES + (ranks * classes // sizes).astype(int)


def stratified_gaps(strata: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """A row for each value of `by`, from its strata's events, trials, their_events and their_trials.

    `gap` is their rate minus one's own, and `rate` that of both sides together. `information` is the inverse
    variance of the log odds ratio. `z` has the gap's sign, and is zero where nothing could have varied.
    """
    both = strata[(strata["trials"] > 0) & (strata["their_trials"] > 0)]
    total = (both["trials"] + both["their_trials"]).astype(float)
    rate = (both["events"] + both["their_events"]) / total
    share = both["trials"] / total
    weight = total * share * (1 - share)
    variance = weight * rate * (1 - rate) * total / (total - 1)
    terms = {
        "weight": weight,
        "shortfall": both["trials"] * rate - both["events"],
        "information": variance,
        "rate": weight * rate,
        "informative_rate": variance * rate,
        "informative_share": variance * share,
    }
    sums = both[list(by)].assign(**terms).groupby(list(by)).sum()
    return pd.DataFrame(
        {
            "gap": sums["shortfall"] / sums["weight"],
            "rate": sums["rate"] / sums["weight"],
            "weight": sums["weight"],
            "information": sums["information"],
            "z": _signed_root(sums).fillna(0),
        }
    )


def _signed_root(sums: pd.DataFrame) -> pd.Series:
    """Of the likelihood ratio in one table with the strata's variance and skew, corrected for continuity.

    The usual chi-squared is far too bold in one tail when events are rare.
    """
    rate = sums["informative_rate"] / sums["information"]
    share = sums["informative_share"] / sums["information"]
    total = sums["information"] / (rate * (1 - rate) * share * (1 - share))
    sign = np.sign(sums["shortfall"])
    shortfall = sign * np.maximum(sums["shortfall"].abs() - 0.5, 0)
    deviance = 0
    for own_share, own_rate, direction in (
        (share, rate, -1),
        (share, 1 - rate, 1),
        (1 - share, rate, 1),
        (1 - share, 1 - rate, -1),
    ):
        expected = total * own_share * own_rate
        seen = np.maximum(expected + direction * shortfall, 0)
        deviance += 2 * (xlogy(seen, seen / expected) - seen + expected)
    return sign * np.sqrt(np.maximum(deviance, 0))
