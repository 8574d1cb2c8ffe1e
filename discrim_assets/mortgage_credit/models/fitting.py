"""One way to fit any model, with or without the group and the rate, and to score loans with it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import (
    CALIBRATE,
    FEWEST_OUTCOMES,
    GROUP,
    NO_CONVENTIONS,
    SPREAD,
    TEST,
    TRAIN,
    Cleaned,
    Conventions,
    Feature,
    dealt_whole,
)
from discrim_assets.mortgage_credit.estimands import BY_GROUP, LOGITS, title
from discrim_assets.mortgage_credit.models.logits import LogitModel, LogitsByGroup, fit_logit_model
from discrim_assets.mortgage_credit.models.terms import Cut, Terms, linear_terms, nonlinear_terms, with_cells
from discrim_assets.mortgage_credit.models.trees import TreeModel, calibrated, fit_boosted_trees, fit_forest
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import NotApplicable

FEWEST_LEAVES = 30
EVENTS_FOR_OWN_LOGIT = 2  # per coefficient


def compared_pair(models: Sequence[str]) -> tuple[str, str] | None:
    """The baseline is the richest logit, and the challenger the first tree model."""
    if len(models) < 2:
        return None
    logits = [model for model in models[:-1] if model in LOGITS]
    baseline = logits[-1] if logits else models[0]
    return baseline, models[list(models).index(baseline) + 1]


@dataclass(frozen=True)
class Recipe:
    """What to fit."""

    kind: str
    features: tuple[Feature, ...]
    conventions: Conventions = NO_CONVENTIONS
    with_group: bool = False
    with_rate: bool = False
    by_group: bool = False
    cells: tuple[Feature, ...] = ()  # the pair that an interaction logit crosses

    @classmethod
    def of(cls, kind: str, loans: Cleaned, with_group: bool = False, with_rate: bool = False) -> "Recipe":
        return cls(kind, loans.features, loans.conventions, with_group, with_rate)

    @property
    def name(self) -> str:
        """The model's name in the estimates table."""
        if self.by_group:
            return BY_GROUP[self.kind]
        added = "_and_".join(["rate"] * self.with_rate + ["group"] * self.with_group)
        return f"{self.kind}_with_{added}" if added else self.kind

    @property
    def inputs(self) -> list[Feature]:
        """The spread replaces a rate among the features, so that lenders can vary it alone."""
        own = [feature for feature in self.features if not (self.with_rate and feature.is_rate)]
        return [*own, *[SPREAD] * self.with_rate, *[GROUP] * self.with_group]


@dataclass(frozen=True)
class Fitted:
    """A model and its predicted risk for each loan of the sample, missing where it was not asked for."""

    name: str
    kind: str
    model: LogitModel | LogitsByGroup | TreeModel
    risk: np.ndarray
    uncalibrated: np.ndarray | None = None  # a forest's raw score on the test loans
    notes: tuple[str, ...] = ()
    caveats: tuple[Caveat, ...] = ()


def leaf_caveat(training_loans: int, min_leaf: int) -> tuple[Caveat, ...]:
    if (leaves := training_loans // min_leaf) >= FEWEST_LEAVES:
        return ()
    return (
        Caveat(
            "large_leaves",
            f"The decision trees are coarse. Leaves of {min_leaf:,} loans are too large for "
            f"{training_loans:,} training loans: a tree can sort them into at most {max(leaves, 1)} classes. "
            "Lower [options.forest] min_leaf.",
        ),
    )


def _logit_terms(
    recipe: Recipe, inputs: Sequence[Feature], training: pd.DataFrame, options: MortgageOptions
) -> Terms:
    if recipe.kind == "logit":
        return linear_terms(inputs, training, options.min_level)
    terms = nonlinear_terms(inputs, training, options.min_level, options.bins)
    if recipe.kind == "nonlinear_logit":
        return terms
    by = [Cut(column, labels=(labels,)) for column, labels in recipe.conventions.interacted.items()]
    return with_cells(terms, recipe.cells, by, training, options.min_level)


def _fit_by_group(
    recipe: Recipe, training: pd.DataFrame, options: MortgageOptions
) -> tuple[LogitsByGroup, tuple[str, ...]]:
    pooled = fit_logit_model(_logit_terms(recipe, [*recipe.inputs, GROUP], training, options), training)
    own = {}
    shared = []
    for group, loans in training.groupby("group", observed=True):
        terms = _logit_terms(recipe, recipe.inputs, loans, options)
        events = int(loans["outcome"].sum())
        if min(events, len(loans) - events) >= max(EVENTS_FOR_OWN_LOGIT * len(terms.names), FEWEST_OUTCOMES):
            own[str(group)] = fit_logit_model(terms, loans)
        else:
            shared.append(group)
    note = (
        f"Too few outcomes for a logit of their own, so scored by the one with group dummies: "
        f"{listed(shared)}."
    )
    return LogitsByGroup(own, pooled), (note,) if shared else ()


def _fit_forest(
    recipe: Recipe, training: pd.DataFrame, calibration: pd.DataFrame, options: MortgageOptions, seed: int
) -> tuple[TreeModel, tuple[str, ...], tuple[Caveat, ...]]:
    notes: tuple[str, ...] = ()
    if calibration.empty:
        rng = np.random.default_rng([seed, 4])
        held_out = dealt_whole(training, np.zeros(len(training)), lambda each: rng.random(len(each)) < 0.3)
        calibration = training[held_out]
        training = training[~held_out]
        notes = (
            "No loans are set aside for calibration, so the forest uses 30% of its training loans for it.",
        )
    if training["outcome"].nunique() < 2:
        raise NotApplicable("The forest's training loans all have the same outcome.")
    terms = linear_terms(recipe.inputs, training, options.min_level)
    forest = fit_forest(terms, training, options.forest, seed)
    caveats = leaf_caveat(len(training), options.forest.min_leaf)
    if calibration["outcome"].value_counts().reindex([False, True], fill_value=0).min() < FEWEST_OUTCOMES:
        return (
            forest,
            notes,
            (
                *caveats,
                Caveat(
                    "uncalibrated",
                    "The calibration loans have too few outcomes, so the forest is uncalibrated.",
                ),
            ),
        )
    return calibrated(forest, calibration), notes, caveats


def fit_model(
    recipe: Recipe,
    loans: pd.DataFrame,
    options: MortgageOptions,
    score_all: bool = False,
    seed: int | None = None,
) -> Fitted:
    """Fits on the training loans, and scores the test loans or all. `loans` has `outcome` and `part`."""
    part = loans["part"].to_numpy()
    training = loans[part == TRAIN]
    model: LogitModel | LogitsByGroup | TreeModel
    notes: tuple[str, ...] = ()
    caveats: tuple[Caveat, ...] = ()
    if recipe.kind == "random_forest":
        seed = options.seed if seed is None else seed
        model, notes, caveats = _fit_forest(recipe, training, loans[part == CALIBRATE], options, seed)
    elif recipe.kind == "boosted_trees":
        share = options.boosting.sample_share or recipe.conventions.boosting_share
        terms = linear_terms(recipe.inputs, training, options.min_level)
        model = fit_boosted_trees(
            terms, training, options.boosting, share, options.seed if seed is None else seed
        )
    elif recipe.by_group:
        model, notes = _fit_by_group(recipe, training, options)
    else:
        model = fit_logit_model(_logit_terms(recipe, recipe.inputs, training, options), training)
        caveats = model.caveats(
            title(recipe.kind) + " with group" * recipe.with_group + " with rate" * recipe.with_rate
        )
    del training

    is_scored = np.full(len(part), True) if score_all else part == TEST
    scored = loans if score_all else loans[is_scored]
    risk = np.full(len(part), np.nan)
    uncalibrated = None
    if isinstance(model, TreeModel):
        raw = model.raw_score(scored)
        risk[is_scored] = model.calibrate(raw)
        uncalibrated = None if model.knots is None else raw[part[is_scored] == TEST]
    else:
        risk[is_scored] = model.predict(scored)
    return Fitted(recipe.name, recipe.kind, model, risk, uncalibrated, notes, caveats)
