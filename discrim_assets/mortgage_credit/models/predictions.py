"""Every model's and score's risk side by side, and who gains when one replaces another."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import TEST, Sample, fewest_shown, identity_of
from discrim_assets.mortgage_credit.estimands import plain_names
from discrim_assets.mortgage_credit.models.approvals import Rule, cutoffs_of
from discrim_assets.mortgage_credit.models.choices import RECOMMENDED, Choices
from discrim_assets.mortgage_credit.models.fitting import Fitted, compared_pair
from discrim_assets.mortgage_credit.models.influence import Panel
from discrim_assets.mortgage_credit.models.metrics import Scorecard, auc, score_models
from discrim_assets.mortgage_credit.models.moves import (
    are_the_same_grades,
    moves_in_rank,
    moves_in_value,
    rank_alike,
)
from discrim_assets.mortgage_credit.study import DEFAULT_APPROVAL_RATE, MortgageOptions
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.platform.errors import InputError, NotApplicable, did_you_mean

SAME_RANKING = "same_ranking"


@dataclass(frozen=True)
class Predictions:
    """`loans` has `outcome`, `group`, `part` and any `loan`. A pair is a baseline and its challenger."""

    loans: pd.DataFrame
    groups: Groups
    risks: dict[str, np.ndarray]
    pairs: tuple[tuple[str, str], ...]
    model_caveats: dict[str, tuple[Caveat, ...]]
    scores: tuple[str, ...] = ()  # the user's own
    ranks_only: tuple[str, ...] = ()  # scores that are not probabilities
    caveats: tuple[Caveat, ...] = ()
    cutoffs: dict[str, float] = field(default_factory=dict)  # the highest risk that a model approves
    approval_rate: float = DEFAULT_APPROVAL_RATE  # for a model without a cut-off

    @property
    def is_test(self) -> np.ndarray:
        return self.loans["part"].to_numpy() == TEST

    @property
    def test_outcome(self) -> np.ndarray:
        return self.loans["outcome"].to_numpy(bool)[self.is_test]

    @property
    def pair(self) -> tuple[str, str]:
        if not self.pairs:
            raise NotApplicable("A comparison needs two models or two scores.")
        return self.pairs[0]

    @property
    def test_risks(self) -> dict[str, np.ndarray]:
        is_test = self.is_test
        return {name: risk[is_test] for name, risk in self.risks.items()}

    @property
    def test_panel(self) -> Panel:
        return Panel(self.loans[self.is_test])

    @property
    def rules(self) -> dict[str, Rule]:
        """Whom each model approves."""
        return {name: Rule(self.approval_rate, self.cutoffs.get(name)) for name in self.risks}

    def approving(self, cutoffs: dict[str, float], approval_rate: float | None) -> "Predictions":
        """With the lender's rule. A model without a cut-off approves as many as the first that has one."""
        is_test = self.is_test
        own = {name: cutoff for name, cutoff in cutoffs.items() if name in self.risks}
        shares = [
            round(float(np.mean(self.risks[name][is_test] <= cutoff)), 4) for name, cutoff in own.items()
        ]
        rate = shares[0] if shares else approval_rate or DEFAULT_APPROVAL_RATE
        return replace(self, cutoffs=own, approval_rate=rate)

    def rank_alike(self, pair: tuple[str, str]) -> bool:
        """Whether the two put the test loans in all but the same order."""
        is_test = self.is_test
        before, after = (self.risks[name][is_test] for name in pair)
        return rank_alike(before, after, self.loans["group"][is_test])

    def caveats_of(self, *models: str) -> tuple[Caveat, ...]:
        own = [caveat for model in models for caveat in self.model_caveats.get(model, ())]
        return (*(self.caveats if set(models) - set(self.scores) else ()), *own)


def _as_risk(name: str, values: np.ndarray, outcome: np.ndarray, is_safer: bool) -> tuple[np.ndarray, bool]:
    """The score with high meaning risky, and whether it is a probability."""
    is_probability = bool(values.min() >= 0 and values.max() <= 1)
    risk = values if not is_safer else 1 - values if is_probability else -values
    events = int(outcome.sum())
    others = int((~outcome).sum())
    if (area := auc(outcome, risk)) < 0.5 - 3.5 * np.sqrt((len(outcome) + 1) / (12 * events * others)):
        fix = f'If a high score is a good one, set [options] higher_is_safer = ["{name}"]'
        fix = "Remove it from [options] higher_is_safer" if is_safer else fix
        raise InputError(
            f'Score "{name}" ranks loans backwards (AUC {area:.2f}), which would swap winners and losers. '
            f"{fix}, or check the outcome."
        )
    return risk, is_probability


def existing_scores(
    sample: Sample, higher_is_safer: Sequence[str]
) -> tuple[dict[str, np.ndarray], tuple[str, ...]]:
    """The user's scores as risks, and which of them are only ranks."""
    names = sample.loans.scores
    for name in higher_is_safer:
        if name not in names:
            raise InputError(
                f'[options] higher_is_safer: "{name}" is not in [columns] scores. {did_you_mean(name, names)}'
            )
    loans = sample.load(f"scores:{name}" for name in names)
    outcome = loans["outcome"].to_numpy(bool)
    read = {
        name: _as_risk(name, loans[f"scores:{name}"].to_numpy(), outcome, name in higher_is_safer)
        for name in names
    }
    return {name: risk for name, (risk, _) in read.items()}, tuple(
        name for name in names if not read[name][1]
    )


def lenders_cutoffs(sample: Sample, options: MortgageOptions) -> dict[str, float]:
    """By score and fitted model. A score that runs backwards is refused, as is a cut-off beyond its range."""
    scores, ranks_only = existing_scores(sample, options.higher_is_safer)
    return cutoffs_of(scores, ranks_only, options.models if sample.loans.features else (), options)


def gather(
    loans: pd.DataFrame,
    groups: Groups,
    fits: Sequence[Fitted],
    scores: dict[str, np.ndarray],
    ranks_only: tuple[str, ...],
    caveats: tuple[Caveat, ...],
) -> Predictions:
    names = [fit.name for fit in fits]
    pairs = []
    if pair := compared_pair([fit.kind for fit in fits]):
        baseline = [fit.kind for fit in fits].index(pair[0])
        pairs = [(names[baseline], name) for name in names[baseline + 1 :]]
    own = list(scores)
    return Predictions(
        identity_of(loans).reset_index(drop=True),
        groups,
        {fit.name: fit.risk for fit in fits} | scores,
        (*pairs, *((own[0], name) for name in own[1:])),
        {fit.name: fit.caveats for fit in fits},
        tuple(own),
        ranks_only,
        caveats if fits else (),
    )


def evaluate(predictions: Predictions, options: MortgageOptions) -> Scorecard:
    panel = predictions.test_panel
    risks = predictions.test_risks
    return score_models(
        panel.outcome, risks, options.bootstrap_draws, options.seed, predictions.ranks_only, panel.loan
    )


def comparison_caveats(
    predictions: Predictions, scorecard: Scorecard, pair: tuple[str, str]
) -> tuple[Caveat, ...]:
    """Without a gain in accuracy, a change in predicted risk is a reshuffle, not better information."""
    has_skill = any(map(scorecard.beats_chance, pair))
    return caveats_given_accuracy(predictions, pair, has_skill, scorecard.gain(*pair, "auc").sign > 0)


def caveats_given_accuracy(
    predictions: Predictions, pair: tuple[str, str], has_skill: bool, has_gain: bool
) -> tuple[Caveat, ...]:
    """The caveats on a pair's winners, once it is known whether either predicts and the second is better."""
    caveats = predictions.caveats_of(*pair)
    old, new = plain_names(pair)
    if predictions.rank_alike(pair):
        text = (
            "The two rank borrowers alike, so nobody gains on anybody else. This matters only where the "
            "predicted risk itself sets a price, or meets a fixed cut-off."
        )
        return (Caveat(SAME_RANKING, text), *caveats)
    if not has_skill:
        text = "Neither model predicts better than chance, so differences between them are noise."
        return (*caveats, Caveat("no_skill", text))
    if not has_gain:
        text = (
            f"The {new} is not shown to be more accurate than the {old}, so its winners and losers do not "
            "reflect better prediction."
        )
        return (*caveats, Caveat("no_gain", text))
    return caveats


@dataclass(frozen=True)
class Changes:
    """Risk before and after, for the loans that count. Scores that are not probabilities are percentiles."""

    loans: pd.DataFrame
    before: np.ndarray
    after: np.ndarray
    is_winner: np.ndarray
    by_rank: bool
    is_loser: np.ndarray

    @property
    def group(self) -> pd.Series:
        return self.loans["group"]


def changes(predictions: Predictions, pair: tuple[str, str], choices: Choices = RECOMMENDED) -> Changes:
    """How each counted loan's risk moves from the first model to the second."""
    counts_all = choices.counts_training_loans and pair[0] not in predictions.scores
    rows = np.full(len(predictions.loans), True) if counts_all else predictions.is_test
    before, after = (predictions.risks[name][rows] for name in pair)
    by_rank = bool(set(pair) & set(predictions.ranks_only))
    if by_rank and not are_the_same_grades(before, after):
        moves = moves_in_rank(before, after)
    else:
        moves = np.sign(after - before) if counts_all else moves_in_value(before, after)
    if by_rank:
        before, after = (pd.Series(values).rank(pct=True).to_numpy() for values in (before, after))
        after = np.where(moves == 0, before, after)
    is_winner = (moves < 0) & ((after > 0) | (not counts_all))
    return Changes(
        predictions.loans[rows].reset_index(drop=True), before, after, is_winner, by_rank, moves > 0
    )


def winner_shares(changed: Changes, groups: Groups) -> dict[str | None, float]:
    """For each group with enough loans to show, then for everyone, whose group is None."""
    panel = Panel(changed.loans)
    members = {group: panel.members(group) for group in (*groups.all, None)}
    return {
        group: float(changed.is_winner[is_member].mean())
        for group, is_member in members.items()
        if is_member.sum() >= fewest_shown(groups)
    }
