"""The headline comparison, with both models refitted on many splits of the loans."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import (
    CALIBRATE,
    TEST,
    TRAIN,
    Sample,
    dealt_whole,
    identity_of,
    strata_of,
)
from discrim_assets.mortgage_credit.estimands import ESTIMANDS
from discrim_assets.mortgage_credit.models import split_noise
from discrim_assets.mortgage_credit.models.approvals import Rule
from discrim_assets.mortgage_credit.models.fitting import Recipe, fit_model
from discrim_assets.mortgage_credit.models.influence import Panel
from discrim_assets.mortgage_credit.models.measures import Key, Marks, marks_of, measure_pair
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.trees import TreeModel
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.runtime.progress import progress
from discrim_assets.stats.estimate import Estimate

FITS_BY_SIZE = ((4_000_000, 3), (10_000, 18), (0, 36))  # from this many loans up, this many fits
MOST_FOLDS = 10
MOST_HALVES = 12  # fits on halves only measure the noise, and more of them would not lessen it


@dataclass(frozen=True)
class RepeatedFits:
    """`table` has `estimand`, `model`, `group`, `n`, an estimate's measures, and `p_value`."""

    pair: tuple[str, str]
    table: pd.DataFrame
    fits: int
    is_cross_fitted: bool  # or else the study fixes its test loans


@dataclass(frozen=True)
class Plan:
    """Each round deals the loans into `folds`. A fold's other loans are dealt into `slices`.

    The first `turns` of those slices each calibrate one fit. Without slices, no loan is set aside for that.
    """

    rounds: int
    folds: int
    slices: int
    turns: int

    @property
    def fits(self) -> int:
        """Of each model."""
        return self.rounds * self.folds * self.turns


def fits_wanted(loans: int, options: MortgageOptions) -> int:
    """How often to refit the pair of models."""
    return options.split_repeats or next(fits for fewest, fits in FITS_BY_SIZE if loans >= fewest)


def plan_for(loans: int, options: MortgageOptions) -> Plan:
    """As near to the study's shares as equal parts allow. Slices take turns if that many fits are wanted."""

    def parts(share: float) -> int:
        return int(np.clip(round(1 / share), 2, MOST_FOLDS))

    split = options.split
    wanted = fits_wanted(loans, options)
    folds = parts(split.test)
    slices = parts(split.calibrate / (1 - split.test)) if split.calibrate else 0
    turns = slices if 0 < folds * slices <= wanted else 1
    return Plan(math.ceil(wanted / (folds * turns)), folds, slices, turns)


@dataclass(frozen=True)
class Refitter:
    """Fits the baseline and the challenger again, on any split of the loans."""

    recipes: tuple[Recipe, Recipe]
    rules: tuple[Rule, Rule]
    groups: Groups
    options: MortgageOptions
    rng: np.random.Generator

    def marks(self, loans: pd.DataFrame) -> np.ndarray:
        """Those of the test loans. The trees are not kept."""
        is_test = loans["part"].to_numpy() == TEST
        seed = int(self.rng.integers(2**30))
        risks = []
        for recipe in self.recipes:
            fit = fit_model(recipe, loans, self.options, seed=seed)
            risks.append(fit.risk[is_test])
            for file in fit.model.files if isinstance(fit.model, TreeModel) else ():
                file.unlink()
        return marks_of(loans["outcome"].to_numpy(bool)[is_test], risks, self.rules)

    def measures(self, panel: Panel, marks: np.ndarray) -> dict[Key, tuple[float, float, float]]:
        """As `measure_pair` gives them."""
        baseline, challenger = self.recipes
        return measure_pair(panel, marks, (baseline.kind, challenger.kind), self.groups)

    def deal(self, loans: pd.DataFrame, strata: np.ndarray, parts: int) -> np.ndarray:
        """Into equal parts, with a loan's rows together."""
        return dealt_whole(loans, strata, partial(split_noise.deal_folds, folds=parts, rng=self.rng))


def _turns(others: pd.DataFrame, is_test: np.ndarray, plan: Plan, refitter: Refitter) -> Iterator[np.ndarray]:
    """Every loan's part in each fit of one fold. `others` are the loans outside it."""
    slices = refitter.deal(others, strata_of(others), plan.slices) if plan.slices else -np.ones(len(others))
    for turn in range(plan.turns):
        part = np.full(len(is_test), TEST, dtype=np.int8)
        part[~is_test] = np.where(slices == turn, CALIBRATE, TRAIN)
        yield part


def cross_fit(loans: pd.DataFrame, plan: Plan, refitter: Refitter) -> dict[Key, Estimate]:
    """Rotated calibration: every loan is tested once a round, by fits in which the others swap roles."""
    rows = identity_of(loans)
    totals = np.zeros((len(Marks._fields), len(rows)), dtype=np.float32)
    by_fold = []
    by_fit: list[dict[Key, tuple[float, float, float]]] = []
    for _ in range(plan.rounds):
        fold = refitter.deal(rows, strata_of(rows), plan.folds)
        for is_test in (fold == tested for tested in range(plan.folds)):
            panel = Panel(rows[is_test])
            own = np.zeros((len(totals), is_test.sum()), dtype=np.float32)
            for part in _turns(rows[~is_test], is_test, plan, refitter):
                progress.info("Fitting both models, %d of %d", len(by_fit) + 1, plan.fits)
                marks = refitter.marks(loans.assign(part=part))
                by_fit.append(refitter.measures(panel, marks))
                own += marks
            by_fold.append(refitter.measures(panel, own / plan.turns))
            totals[:, is_test] += own
    totals /= plan.rounds * plan.turns
    return {
        key: split_noise.over_folds(
            np.array(whole),
            np.array([one[key] for one in by_fold]),
            np.reshape([one[key] for one in by_fit], (len(by_fold), plan.turns, -1)),
            plan.folds,
        )
        for key, whole in refitter.measures(Panel(rows), totals).items()
    }


def halve(loans: pd.DataFrame, main: np.ndarray, pairs: int, refitter: Refitter) -> dict[Key, Estimate]:
    """For test loans that the study fixes. `main` holds their marks under the fits on all other loans."""
    part = loans["part"].to_numpy()
    panel = Panel(identity_of(loans)[part == TEST])
    by_half: list[dict[Key, tuple[float, float, float]]] = []
    for _ in range(pairs):
        half = refitter.deal(loans, 3 * strata_of(loans) + part, 2)
        for side in (0, 1):
            progress.info("Fitting both models, %d of %d", len(by_half) + 1, 2 * pairs)
            by_half.append(refitter.measures(panel, refitter.marks(loans[(half == side) | (part == TEST)])))
    return {
        key: split_noise.over_halves(
            np.array(whole), np.array([one[key][split_noise.VALUE] for one in by_half])
        )
        for key, whole in refitter.measures(panel, main).items()
    }


def _table(found: dict[Key, Estimate], counted: pd.DataFrame) -> pd.DataFrame:
    sizes = counted["group"].value_counts()
    table = pd.DataFrame(
        {"estimand": estimand, "model": model, "group": group}
        | {"n": len(counted) if group is None else int(sizes.get(group, 0))}
        | value.measures()
        | {"p_value": value.p_value()}
        for (estimand, model, group), value in found.items()
    )
    lowest, highest = np.transpose([ESTIMANDS[name].limits for name in table["estimand"]])
    for column in ("estimate", "lower", "upper"):
        table[column] = table[column].clip(lowest, highest)
    return table


def refit_pair(
    loans: pd.DataFrame,
    recipes: tuple[Recipe, Recipe],
    predictions: Predictions,
    options: MortgageOptions,
    is_cross_fitted: bool,
) -> RepeatedFits:
    """Cross-fits the leading pair of models, or halves the training loans if the test loans are fixed."""
    baseline, challenger = pair = predictions.pair
    rules = predictions.rules
    rng = np.random.default_rng([options.seed, 10])
    refitter = Refitter(recipes, (rules[baseline], rules[challenger]), predictions.groups, options, rng)
    if is_cross_fitted:
        plan = plan_for(len(loans), options)
        return RepeatedFits(pair, _table(cross_fit(loans, plan, refitter), loans), plan.fits, True)
    pairs = math.ceil((options.split_repeats or min(fits_wanted(len(loans), options), MOST_HALVES)) / 2)
    risks = [predictions.risks[name][predictions.is_test] for name in pair]
    found = halve(loans, marks_of(predictions.test_outcome, risks, refitter.rules), pairs, refitter)
    return RepeatedFits(pair, _table(found, predictions.loans[predictions.is_test]), 2 * pairs, False)


def repeat_comparison(
    sample: Sample, predictions: Predictions, options: MortgageOptions, kept: np.ndarray | None = None
) -> RepeatedFits:
    """`kept` marks the loans of a subsample, to which `predictions` then belong."""
    baseline, challenger = predictions.pair
    if baseline in predictions.scores:
        raise NotApplicable("Existing scores are compared as they stand, so nothing is refitted.")
    loans = sample.load_inputs() if kept is None else sample.load_inputs()[kept]
    recipes = (Recipe.of(baseline, sample.loans), Recipe.of(challenger, sample.loans))
    is_cross_fitted = not sample.has("split") and options.split.by == "random"
    return refit_pair(loans, recipes, predictions, options, is_cross_fitted)
