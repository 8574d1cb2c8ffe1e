"""Screens the features for leaks of the outcome or the group, and ranks them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import FEWEST_OUTCOMES, TEST, TRAIN, Feature, Sample
from discrim_assets.mortgage_credit.models import leaks
from discrim_assets.mortgage_credit.models.terms import MOST_BINS, bin_cut, label_cut
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.platform.errors import InputError, did_you_mean

_SCREENED_LOANS = 200_000
_COPIED_SHARE = 0.8  # of look-alikes that agree on the rarer outcome, beyond which they are copies


@dataclass(frozen=True)
class Screening:
    """How well each feature predicts the outcome and the group by itself, on training loans."""

    features: pd.DataFrame
    outcome_leaks: tuple[Caveat, ...] = ()
    group_leaks: tuple[Caveat, ...] = ()
    repeats: tuple[Caveat, ...] = ()
    rules: tuple[str, ...] = ()  # notes on features that decide a denial, as a lender's rule does

    @property
    def leaks(self) -> tuple[Caveat, ...]:
        return (*self.repeats, *self.outcome_leaks, *self.group_leaks)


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
    outcome_leaks: dict[str, str] = {}
    group_leaks: dict[str, str] = {}
    rules = []
    features = sample.loans.features
    is_decision = sample.loans.is_decision
    for feature in features:
        cut = (
            label_cut(feature.column, loans, 2) if feature.is_label else bin_cut(feature, loans, MOST_BINS, 2)
        )
        classes = cut.classes(loans)
        is_blank = loans[feature.column].isna().to_numpy()
        for_outcome = leaks.held_out_auc(classes, outcome)
        for_group = pd.Series([leaks.held_out_auc(classes, member) for member in members.values()]).max()
        rows.append((feature.name, "label" if feature.is_label else "amount", for_outcome, for_group))
        if reason := leaks.by_absence(is_blank, outcome):
            outcome_leaks[feature.name] = reason
        elif reason := leaks.by_value(cut, classes, outcome, for_outcome):
            if is_decision and leaks.could_be_a_rule(cut, for_outcome):
                rules.append(f'"{feature.name}" ({reason})')
            else:
                outcome_leaks[feature.name] = reason
        if reason := leaks.of_group(cut, classes, members, for_group):
            group_leaks[feature.name] = reason

    def described(found: dict[str, str], targets: Sequence[np.ndarray]) -> list[str]:
        rest = [feature for feature in features if feature.name not in found]
        return [*(f'"{name}" ({why})' for name, why in found.items()), *leaks.together(rest, loans, targets)]

    # A lender's rules, taken together, may decide every application.
    of_outcome = described(outcome_leaks, [] if is_decision else [outcome])
    of_group = described(group_leaks, list(members.values())[len(members) == 2 :])
    outcome_leak = Caveat(
        "outcome_leak",
        f"A feature may leak the outcome: {'; '.join(of_outcome)}. If it was not known when the loan was "
        "made, remove it: it distorts every result.",
    )
    group_leak = Caveat(
        "group_leak",
        f"A feature all but reveals the group: {'; '.join(of_group)}. The models are not blind to it.",
    )
    rule = f"These look like the lender's own rules, and are kept: {'; '.join(rules)}."
    return Screening(
        pd.DataFrame(rows, columns=["feature", "kind", "outcome_auc", "group_auc"]),
        (outcome_leak,) if of_outcome else (),
        (group_leak,) if of_group else (),
        repeats,
        (rule,) if rules else (),
    )


def key_features(sample: Sample, screening: Screening, named: tuple[str, ...] | None) -> tuple[Feature, ...]:
    """Up to two amounts: those named, the layout's usual two, or the most predictive."""
    amounts = {feature.name: feature for feature in sample.loans.features if not feature.is_label}
    if named is not None:
        for name in named:
            if name not in amounts:
                raise InputError(
                    f'[options] key_features: "{name}" is not a numeric feature. '
                    f"{did_you_mean(name, amounts)}"
                )
        return tuple(amounts[name] for name in named)
    if usual := sample.loans.conventions.key_features:
        return tuple(amounts[name] for name in usual)
    loans = sample.load(feature.column for feature in amounts.values())
    ranked = screening.features.sort_values("outcome_auc", ascending=False, kind="stable")["feature"]
    varied = [
        amounts[name] for name in ranked if name in amounts and loans[amounts[name].column].nunique() > 2
    ]
    return tuple(varied[:2])
