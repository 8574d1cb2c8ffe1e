"""Screens the features for leaks of the outcome or the group, and ranks them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import FEWEST_OUTCOMES, TEST, TRAIN, Feature, Sample
from discrim_assets.mortgage_credit.models.metrics import auc
from discrim_assets.mortgage_credit.models.terms import MOST_BINS, Cut, bin_cut, label_cut
from discrim_assets.platform.caveats import Caveat
from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.platform.phrases import listed, percent

LEAKING_AUC = 0.92
_SCREENED_LOANS = 200_000
_FEWEST = 20
_COPIED_SHARE = 0.8  # of look-alikes that agree on the rarer outcome, beyond which they are copies


@dataclass(frozen=True)
class Screening:
    """How well each feature predicts the outcome and the group by itself, on training loans."""

    features: pd.DataFrame
    outcome_leaks: tuple[Caveat, ...] = ()
    group_leaks: tuple[Caveat, ...] = ()
    repeats: tuple[Caveat, ...] = ()

    @property
    def leaks(self) -> tuple[Caveat, ...]:
        return (*self.repeats, *self.outcome_leaks, *self.group_leaks)


def _held_out_auc(classes: np.ndarray, target: np.ndarray) -> float:
    """Each half of the loans is scored by the rate of its class in the other half."""
    if min(target.sum(), (~target).sum()) < _FEWEST:
        return np.nan
    score = np.empty(len(target))
    is_odd = np.arange(len(target)) % 2 == 1
    size = classes.max() + 1
    for half in (is_odd, ~is_odd):
        events = np.bincount(classes[half], target[half], size)
        rows = np.bincount(classes[half], minlength=size)
        score[~half] = ((events + target.mean()) / (rows + 1))[classes[~half]]
    return auc(target, score)


def _giveaway(cut: Cut, classes: np.ndarray, outcome: np.ndarray) -> str | None:
    """A class whose loans nearly all go bad, as with a field that is filled in after default."""
    rows = np.bincount(classes)
    events = np.bincount(classes, outcome)
    is_telling = (rows >= _FEWEST) & (events >= 0.97 * rows) & (events >= 0.05 * outcome.sum())
    return cut.names[int(is_telling.argmax())] if is_telling.any() and outcome.mean() < 0.5 else None


def _repeated_loans(loans: pd.DataFrame, features: Sequence[Feature]) -> tuple[Caveat, ...]:
    """Test loans that copy a training loan. Loans that merely look alike seldom share the rarer outcome."""
    outcome = loans["outcome"].to_numpy(bool)
    part = loans["part"].to_numpy()
    is_rarer = outcome == (outcome.mean() <= 0.5)
    if not features or not (part == TRAIN).any():
        return ()
    keys = pd.util.hash_pandas_object(loans[[feature.column for feature in features]], index=False)
    tested = keys[is_rarer & (part == TEST)]
    is_twin = (part == TRAIN) & keys.isin(tested).to_numpy()
    agreement = tested.map(pd.Series(is_rarer[is_twin]).groupby(keys[is_twin].to_numpy()).mean()).dropna()
    copied = agreement == 1
    is_common = tested[copied.index[copied]].nunique() >= max(FEWEST_OUTCOMES, 0.02 * tested.nunique())
    if not is_common or copied.mean() < _COPIED_SHARE:
        return ()
    return (
        Caveat(
            "repeated_loans",
            f"Loans seem to repeat: {percent(copied.sum() / len(tested), 0)} of the test loans with the "
            "rarer outcome have a training loan with the same features and outcome. Trees memorise them, "
            "which inflates their accuracy. Keep one row per loan, or give a [columns] split that keeps each "
            "on one side.",
        ),
    )


def screen_features(sample: Sample) -> Screening:
    loans = sample.load_inputs()
    repeats = _repeated_loans(loans, sample.loans.features)
    training = np.flatnonzero(sample.part == TRAIN) if (sample.part == TRAIN).any() else np.arange(len(loans))
    loans = loans.iloc[np.random.default_rng(0).permutation(training)[:_SCREENED_LOANS]]
    outcome = loans["outcome"].to_numpy(bool)
    members = {group: (loans["group"] == group).to_numpy() for group in sample.groups.all}
    rows = []
    outcome_leaks = []
    group_leaks = []
    for feature in sample.loans.features:
        cut = (
            label_cut(feature.column, loans, 2) if feature.is_label else bin_cut(feature, loans, MOST_BINS, 2)
        )
        classes = cut.classes(loans)
        for_outcome = _held_out_auc(classes, outcome)
        for_group = pd.Series([_held_out_auc(classes, member) for member in members.values()]).max()
        rows.append((feature.name, "label" if feature.is_label else "amount", for_outcome, for_group))
        if for_outcome > LEAKING_AUC:
            outcome_leaks.append(f'"{feature.name}" (AUC {for_outcome:.2f} by itself)')
        elif telling := _giveaway(cut, classes, outcome):
            outcome_leaks.append(
                f'"{feature.name}" (nearly every loan has the outcome where it is {telling})'
            )
        if for_group > LEAKING_AUC:
            group_leaks.append(f'"{feature.name}" (AUC {for_group:.2f} by itself)')
    outcome_leak = Caveat(
        "outcome_leak",
        f"A feature may leak the outcome: {listed(outcome_leaks, 3)}. If it was not known when the loan was "
        "made, remove it: it distorts every result.",
    )
    group_leak = Caveat(
        "group_leak",
        f"A feature all but reveals the group: {listed(group_leaks, 3)}. The models are not blind to it.",
    )
    return Screening(
        pd.DataFrame(rows, columns=["feature", "kind", "outcome_auc", "group_auc"]),
        (outcome_leak,) if outcome_leaks else (),
        (group_leak,) if group_leaks else (),
        repeats,
    )


def key_features(sample: Sample, screening: Screening, named: tuple[str, ...] | None) -> tuple[Feature, ...]:
    """Up to two amounts: those named, the paper's FICO and LTV, or the most predictive."""
    amounts = {feature.name: feature for feature in sample.loans.features if not feature.is_label}
    if named is not None:
        for name in named:
            if name not in amounts:
                raise InputError(
                    f'[options] key_features: "{name}" is not a numeric feature. '
                    f"{did_you_mean(name, amounts)}"
                )
        return tuple(amounts[name] for name in named)
    if sample.loans.is_paper:
        return amounts["fico"], amounts["ltv"]
    loans = sample.load(feature.column for feature in amounts.values())
    ranked = screening.features.sort_values("outcome_auc", ascending=False, kind="stable")["feature"]
    varied = [
        amounts[name] for name in ranked if name in amounts and loans[amounts[name].column].nunique() > 2
    ]
    return tuple(varied[:2])
