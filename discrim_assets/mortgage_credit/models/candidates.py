"""Models that might be less discriminatory. Each scores a loan from its features alone.

The loans have three parts. Those of TRAIN fit the candidates, and those of CALIBRATE choose among them. Those
of TEST are kept for judging the choice, so nothing here reads their outcomes or their groups.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import (
    CALIBRATE,
    FEWEST_OUTCOMES,
    TEST,
    TRAIN,
    Feature,
    dealt_whole,
    fewest_shown,
    identity_of,
    split_loans,
    strata_of,
)
from discrim_assets.mortgage_credit.models.approvals import Approvals
from discrim_assets.mortgage_credit.models.drivers import split_gaps
from discrim_assets.mortgage_credit.models.influence import Measure, Panel, placements
from discrim_assets.mortgage_credit.models.logits import fit_logit_model
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.split_noise import deal_folds
from discrim_assets.mortgage_credit.models.terms import linear_terms, nonlinear_terms
from discrim_assets.mortgage_credit.models.trees import fit_boosted_trees
from discrim_assets.mortgage_credit.study import MortgageOptions, SplitSettings
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import InputError, NotApplicable, did_you_mean
from discrim_assets.platform.runtime.progress import progress

SIMPLER = "Another kind of model"
FEWER = "Fewer features"
PENALISED = "Trained against the gap"
PENALTIES = (0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)  # in log odds
_MOST_DROPPED_SINGLY = 6
_MOST_DROPPED_TOGETHER = 3
_RIDGE = 0.02  # as a share of the information that the training loans hold on a standardised amount


@dataclass(frozen=True)
class Learner:
    """A logit, unless it has a `depth` of boosted trees."""

    name: str
    words: str
    has_bands: bool = False
    is_shrunk: bool = False
    depth: int = 0

    def scores(
        self,
        loans: pd.DataFrame,
        features: Sequence[Feature],
        options: MortgageOptions,
        offset: np.ndarray | None = None,
    ) -> np.ndarray:
        """Every loan's risk. `offset` is added to the training loans' log odds, and to no score."""
        training = loans[loans["part"] == TRAIN]
        if self.has_bands:
            terms = nonlinear_terms(features, training, options.min_level, options.bins)
        else:
            terms = linear_terms(features, training, options.min_level)
        if self.depth:
            settings = options.boosting.model_copy(update={"depth": self.depth})
            trees = fit_boosted_trees(terms, training, settings, 1.0, options.seed, offset)
            return trees.predict(loans).astype(np.float32)
        ridge = _RIDGE * len(training) * training["outcome"].to_numpy().var() if self.is_shrunk else 0.0
        logit = fit_logit_model(terms, training, 0.0 if offset is None else offset, ridge)
        return logit.predict(loans).astype(np.float32)


LEARNERS = (  # the simplest first
    Learner("plain_logit", "a logit"),
    Learner("shrunk_logit", "a logit with shrunken weights", is_shrunk=True),
    Learner("banded_logit", "a logit on bands", has_bands=True),
    Learner("shrunk_banded_logit", "a logit on bands with shrunken weights", has_bands=True, is_shrunk=True),
    Learner("trees_of_depth_2", "boosted trees of depth 2", depth=2),
    Learner("trees_of_depth_4", "boosted trees of depth 4", depth=4),
)


@dataclass(frozen=True)
class Candidates:
    """`table` has each `candidate`, its `family` and its `description`. `risks` cover all the loans.

    They are meant to approve `group` and the reference more equally than `incumbent` does, when each
    approves the share `approval_rate` of the loans.
    """

    incumbent: str
    group: str
    approval_rate: float
    part: np.ndarray
    table: pd.DataFrame
    risks: dict[str, np.ndarray]


def parity(panel: Panel, approvals: Approvals, reference: str, group: str) -> Measure:
    """The lower of two groups' approval rates over the higher."""
    lower, higher = sorted((approvals.share(panel, one) for one in (group, reference)), key=lambda x: x.value)
    return lower.over(higher)


def incumbent_of(scores: Sequence[str], fitted: Sequence[str], new: str | None, named: str | None) -> str:
    """The one that the study names, or else the lender's new score, its only one, or the `new` model."""
    if named is None:
        return scores[:2][-1] if scores else new or fitted[0]
    if named not in (*scores, *fitted):
        hint = did_you_mean(named, [*scores, *fitted])
        raise InputError(
            f'[options] alternatives_to: "{named}" is neither a score nor a fitted model. {hint}'
        )
    return named


def _three_parts(loans: pd.DataFrame, seed: int) -> np.ndarray:
    """The study's own split. Where that sets no loans aside to choose on, half of its test loans serve."""
    part = loans["part"].to_numpy()
    if not (part == TRAIN).any():
        part = split_loans(loans, SplitSettings(), seed)
    elif not (part == CALIBRATE).any():
        deal = partial(deal_folds, folds=2, rng=np.random.default_rng([seed, 11]))
        half = dealt_whole(loans, 3 * strata_of(loans) + part, deal)
        part = np.where((part == TEST) & (half == 0), CALIBRATE, part).astype(np.int8)
    counts = np.bincount(2 * part + loans["outcome"].to_numpy(), minlength=6)
    if counts.min() < FEWEST_OUTCOMES:
        raise NotApplicable(
            f"It needs {FEWEST_OUTCOMES} loans with each outcome to fit on, as many to choose on, and as "
            "many to judge on."
        )
    return part


def _least_equal_group(panel: Panel, approvals: Approvals, groups: Groups) -> str:
    """By the upper limit of its parity, so that a small group is not picked for its noise."""
    limits = {
        group: parity(panel, approvals, groups.reference, group).estimate().upper
        for group in groups.others
        if panel.members(group).sum() >= fewest_shown(groups)
    }
    limits = {group: limit for group, limit in limits.items() if np.isfinite(limit)}
    if not limits:
        raise NotApplicable("No group has enough loans, and approvals, to compare.")
    return min(limits, key=limits.__getitem__)


def _shortfalls(known: pd.DataFrame, approved: np.ndarray, reference: str, group: str) -> np.ndarray:
    """For each training loan, how far its group's approval rate falls short, in units of the gap to mend."""
    rates = pd.Series(approved, known.index).groupby(known["group"], observed=True).mean()
    gap = abs(rates[reference] - rates[group]) or 1.0
    shortfalls = ((approved.mean() - rates) / gap).clip(-1, 1)
    return shortfalls.reindex(known.loc[known["part"] == TRAIN, "group"]).to_numpy()


def _simplest_good_learner(loans: pd.DataFrame, risks: dict[str, np.ndarray]) -> Learner:
    """The first whose AUC, on the choosing loans, is within a standard error of the best."""
    chooses = (loans["part"] == CALIBRATE).to_numpy()
    panel = Panel(identity_of(loans)[chooses])
    areas = {one: panel.area(placements(panel.outcome, risks[one.name][chooses])) for one in LEARNERS}
    best = max(areas.values(), key=lambda area: area.value)
    shortfalls = {learner: best.minus(area) for learner, area in areas.items()}
    return next(learner for learner, short in shortfalls.items() if short.value**2 <= short.variance)


def _sets_to_drop(parts: pd.DataFrame) -> Iterator[tuple[str, ...]]:
    """The features that widen the gap most, singly and then together. `parts` is from `split_gaps`."""
    widening = parts.dropna(subset="feature").set_index("feature")["difference"]
    widening *= np.sign(parts["difference"].sum())
    ranked = list(widening[widening > 0].sort_values(ascending=False).index)
    yield from ((name,) for name in ranked[:_MOST_DROPPED_SINGLY])
    yield from (tuple(ranked[:count]) for count in range(2, min(_MOST_DROPPED_TOGETHER, len(ranked)) + 1))


def fit_candidates(
    loans: pd.DataFrame, features: Sequence[Feature], predictions: Predictions, options: MortgageOptions
) -> Candidates:
    """Every kind of learner; then the simplest good one again, on fewer features and against the gap."""
    fitted = [name for name in predictions.risks if name not in predictions.scores]
    new = predictions.pair[1] if predictions.pairs else None
    incumbent = incumbent_of(predictions.scores, fitted, new, options.alternatives_to)
    groups = predictions.groups
    part = _three_parts(loans, options.seed)
    loans = loans.assign(part=part)
    known = loans[part != TEST]
    approvals = predictions.rules[incumbent].apply(predictions.risks[incumbent][part != TEST])
    group = _least_equal_group(Panel(known), approvals, groups)
    rows = []
    risks = {}

    def add(name: str, family: str, description: str, risk: np.ndarray) -> None:
        progress.info("Fitted %s", description)
        rows.append((name, family, description))
        risks[name] = risk

    for learner in LEARNERS:
        add(learner.name, SIMPLER, learner.words, learner.scores(loans, features, options))
    best = _simplest_good_learner(loans, risks)

    pair = replace(groups, others=(group,))
    parts = split_gaps(known, features, {incumbent: approvals.chance}, pair, options.min_level)
    for names in _sets_to_drop(parts):
        if kept := [feature for feature in features if feature.name not in names]:
            words = f"{best.words} without " + listed(f'"{name}"' for name in names)
            add(f"without_{'_and_'.join(names)}", FEWER, words, best.scores(loans, kept, options))

    # A group that starts with higher log odds makes any weight that raises them further cost likelihood.
    shortfalls = _shortfalls(known, approvals.chance, groups.reference, group)
    for penalty in PENALTIES:
        words = f"{best.words} trained with a penalty of {penalty:g} on the gap"
        add(
            f"penalty_{penalty:g}",
            PENALISED,
            words,
            best.scores(loans, features, options, penalty * shortfalls),
        )
    table = pd.DataFrame(rows, columns=["candidate", "family", "description"])
    return Candidates(incumbent, group, float(approvals.chance.mean()), part, table, risks)
