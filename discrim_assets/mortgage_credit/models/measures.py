"""What a pair of models does to each test loan, and the figures that compare them."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from discrim_assets.mortgage_credit.models.approvals import Approvals, Rule
from discrim_assets.mortgage_credit.models.influence import Measure, Panel, placements
from discrim_assets.mortgage_credit.models.moves import moves_in_value
from discrim_assets.platform.conclusions.groups import Groups

Key = tuple[str, str, str | None]  # an estimand, a model and a group


class Marks(NamedTuple):
    """An array for each fact about the rows. A mean over several fits means the same, as a chance."""

    wins: np.ndarray
    loses: np.ndarray
    placed_before: np.ndarray
    placed_after: np.ndarray
    approved_before: np.ndarray
    marginal_before: np.ndarray
    approved_after: np.ndarray
    marginal_after: np.ndarray


def marks_of(outcome: np.ndarray, risks: Sequence[np.ndarray], rules: Sequence[Rule]) -> np.ndarray:
    """The `Marks` of one fit of the baseline and the challenger, stacked."""
    moves = moves_in_value(*risks)
    placed = [placements(outcome, risk) for risk in risks]
    before, after = (rule.apply(risk) for rule, risk in zip(rules, risks, strict=True))
    approved = [before.chance, before.is_marginal, after.chance, after.is_marginal]
    return np.array([moves < 0, moves > 0, *placed, *approved], dtype=np.float32)


def impact_measures(
    panel: Panel, approvals: dict[str, Approvals], pairs: Sequence[tuple[str, str]], groups: Groups
) -> Iterator[tuple[Key, Measure]]:
    """Each group's approval rate and ratio under each model, and how each challenger changes the ratio."""
    references = {model: own.share(panel, groups.reference) for model, own in approvals.items()}
    for model, share in references.items():
        yield ("approval_share", model, groups.reference), share
    for group in groups.others:
        ratios = {}
        for model, own in approvals.items():
            share = own.share(panel, group)
            ratios[model] = share.over(references[model])
            yield ("approval_share", model, group), share
            yield ("adverse_impact_ratio", model, group), ratios[model]
        for baseline, challenger in pairs:
            yield ("adverse_impact_change", challenger, group), ratios[challenger].minus(ratios[baseline])


def _move_measures(panel: Panel, marks: Marks, model: str, groups: Groups) -> Iterator[tuple[Key, Measure]]:
    chances = {"winner": marks.wins, "loser": marks.loses, "unchanged": 1 - marks.wins - marks.loses}
    for move, chance in chances.items():
        reference = panel.mean(chance, panel.members(groups.reference))
        yield (f"{move}_share", model, groups.reference), reference
        for group in (*groups.others, None):
            share = panel.mean(chance, panel.members(group))
            yield (f"{move}_share", model, group), share
            if group is not None and move != "unchanged":
                yield (f"{move}_gap", model, group), reference.minus(share)


def _measures(
    panel: Panel, marks: Marks, pair: tuple[str, str], groups: Groups
) -> Iterator[tuple[Key, Measure]]:
    baseline, challenger = pair
    before = panel.area(marks.placed_before)
    after = panel.area(marks.placed_after)
    yield ("auc", baseline, None), before
    yield ("auc", challenger, None), after
    yield ("auc_gain", challenger, None), after.minus(before)
    yield from _move_measures(panel, marks, challenger, groups)
    approvals = {
        baseline: Approvals(marks.approved_before, marks.marginal_before),
        challenger: Approvals(marks.approved_after, marks.marginal_after),
    }
    yield from impact_measures(panel, approvals, [pair], groups)


def measure_pair(
    panel: Panel, marks: np.ndarray, pair: tuple[str, str], groups: Groups
) -> dict[Key, tuple[float, float, float]]:
    """Each figure's value, its variance with the models held fixed, and its padding."""
    return {
        key: (measure.value, measure.variance, measure.padding)
        for key, measure in _measures(panel, Marks(*marks), pair, groups)
    }
