"""Screens the features for leaks of the outcome or the group, and ranks them."""

import json
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import TEST, TRAIN, Feature, Sample, one_row_each
from discrim_assets.mortgage_credit.data.selection import will_fit
from discrim_assets.mortgage_credit.models import leaks
from discrim_assets.mortgage_credit.models.terms import MOST_BINS, bin_cut, label_cut
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError, did_you_mean

_SCREENED_LOANS = 200_000

Leaks = dict[tuple[str, ...], str]  # the names of one feature or of several, and why they are suspected


@dataclass(frozen=True)
class Screening:
    """How well each feature predicts the outcome and the group by itself, on training loans."""

    features: pd.DataFrame
    group_leaks: tuple[Caveat, ...] = ()
    rules: tuple[str, ...] = ()  # notes on features that all but decide the outcome, and are kept


def _described(found: Leaks) -> str:
    def quoted(names: tuple[str, ...]) -> str:
        return listed([f'"{name}"' for name in names], len(names))

    return "; ".join(f"{quoted(names)} ({why})" for names, why in found.items())


def _jointly(
    found: Leaks, features: Sequence[Feature], loans: pd.DataFrame, targets: list[np.ndarray]
) -> Leaks:
    """With those of the other features that give a target away together."""
    rest = [feature for feature in features if (feature.name,) not in found]
    return found | leaks.together(rest, loans, targets)


def _refuse_leaks(found: Leaks, features: Sequence[Feature], known_beforehand: Sequence[str]) -> None:
    """A model that has seen the outcome makes every result wrong, and only the study can say if it has."""
    names = [feature.name for feature in features]
    for name in set(known_beforehand) - set(names):
        raise InputError(
            f'[options] known_beforehand: "{name}" is not a feature. {did_you_mean(name, names)}'
        )
    unsettled = {own: why for own, why in found.items() if not set(own) <= set(known_beforehand)}
    if unsettled:
        suspects = json.dumps([name for own in unsettled for name in own], ensure_ascii=False)
        raise InputError(
            f"A feature may leak the outcome: {_described(unsettled)}. Remove from [columns] features "
            "whatever was recorded after the loan was made. If the lender did know it beforehand, add it to "
            f"[options] known_beforehand = {suspects}."
        )


def _screened_loans(sample: Sample) -> pd.DataFrame:
    """Training loans in a random order, with a row for each, since trees would memorise copies."""
    loans = sample.load_inputs()
    is_training = sample.part == TRAIN if (sample.part == TRAIN).any() else sample.part == TEST
    rows = np.flatnonzero(is_training & one_row_each(loans))
    return loans.iloc[np.random.default_rng(0).permutation(rows)[:_SCREENED_LOANS]]


def screen_features(sample: Sample, options: MortgageOptions) -> Screening:
    """Stops at a feature that may leak the outcome, if any model is to be fitted on it."""
    loans = _screened_loans(sample)
    outcome = loans["outcome"].to_numpy(bool)
    members = {group: (loans["group"] == group).to_numpy() for group in sample.groups.all}
    rows = []
    of_outcome: Leaks = {}
    of_group: Leaks = {}
    rules: Leaks = {}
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
            of_outcome[feature.name,] = reason
        elif reason := leaks.by_value(cut, classes, outcome, for_outcome):
            is_rule = is_decision and leaks.could_be_a_rule(cut, for_outcome)
            (rules if is_rule else of_outcome)[feature.name,] = reason
        if reason := leaks.of_group(cut, classes, members, for_group):
            of_group[feature.name,] = reason

    notes = [f"These look like the lender's own rules, and are kept: {_described(rules)}."] if rules else []
    if will_fit(sample.loans, options) or options.alternatives:
        # A lender's rules, taken together, may decide every application.
        of_outcome = _jointly(of_outcome, features, loans, [] if is_decision else [outcome])
        _refuse_leaks(of_outcome, features, options.known_beforehand)
        if of_outcome:
            notes.append(f"The study says that these were known beforehand: {_described(of_outcome)}.")
    of_group = _jointly(of_group, features, loans, list(members.values())[len(members) == 2 :])
    revealed = f"A feature all but reveals the group: {_described(of_group)}. The models are not blind to it."
    return Screening(
        pd.DataFrame(rows, columns=["feature", "kind", "outcome_auc", "group_auc"]),
        (Caveat("group_leak", revealed),) if of_group else (),
        tuple(notes),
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
