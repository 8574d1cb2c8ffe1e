"""Accuracy on test loans, and its bootstrap. Loans are ranked once; each resample only reweights them."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.stats.estimate import Estimate

METRICS = ("auc", "average_precision", "brier", "r2")
METRIC_TITLES = {
    "auc": "ROC AUC",
    "average_precision": "Average precision",
    "brier": "Brier score",
    "r2": "R²",
}
_OUTCOMES_FOR_BOOTSTRAP = 50  # with 12 to 40, simulated 95% intervals for the AUC covered about 91%


def resamples(rows: int, draws: int, seed: int, loan: np.ndarray | None = None) -> Iterator[np.ndarray]:
    """How often each row is drawn: first once each, then in each resample. A `loan` is drawn whole."""
    if loan is not None:
        yield from (counts[loan] for counts in resamples(loan.max() + 1, draws, seed))
        return
    yield np.ones(rows)
    rng = np.random.default_rng([seed, 5])
    for _ in range(draws):
        yield np.bincount(rng.integers(rows, size=rows, dtype=np.int32), minlength=rows).astype(np.float64)


class _Ranking:
    """The scores of loans with the outcome are the thresholds; any other loan ties or lies between."""

    def __init__(self, outcome: np.ndarray, score: np.ndarray) -> None:
        thresholds = np.unique(score[outcome])
        self.count = len(thresholds)
        below = np.searchsorted(thresholds, score)
        self.slots = np.where(
            outcome, 2 * self.count + 1 + below, below + np.searchsorted(thresholds, score, "right")
        )

    def areas(self, weights: np.ndarray) -> tuple[float, float]:
        """ROC AUC and average precision."""
        totals = np.bincount(self.slots, weights, 3 * self.count + 1)
        others = totals[: 2 * self.count + 1]
        events = totals[2 * self.count + 1 :]
        if not (events.any() and others.any()):
            return np.nan, np.nan
        below = np.cumsum(others)[:-1:2]
        auc = np.sum(events * (below + others[1::2] / 2)) / (events.sum() * others.sum())
        caught = np.cumsum(events[::-1])[::-1]
        precision = caught / np.maximum(caught + others.sum() - below, 1)
        return float(auc), float(np.sum(events * precision) / events.sum())


def auc(outcome: np.ndarray, score: np.ndarray) -> float:
    return _Ranking(outcome, score).areas(np.ones(len(score)))[0]


def few_outcomes_caveat(events: int, loans: int) -> tuple[Caveat, ...]:
    if min(events, loans - events) >= _OUTCOMES_FOR_BOOTSTRAP:
        return ()
    return (
        Caveat(
            "few_outcomes",
            f"Under {_OUTCOMES_FOR_BOOTSTRAP} test loans have the rarer outcome, so intervals for accuracy "
            "are somewhat too narrow.",
        ),
    )


@dataclass(frozen=True)
class Scorecard:
    """`values` is (1 + resamples, models, METRICS). Every model sees the same resampled loans."""

    models: tuple[str, ...]
    values: np.ndarray
    loans: int
    outcome_rate: float

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        return few_outcomes_caveat(round(self.outcome_rate * self.loans), self.loans)

    def draws(self, model: str, metric: str) -> np.ndarray:
        return self.values[:, self.models.index(model), METRICS.index(metric)]

    def level(self, model: str, metric: str) -> Estimate:
        return Estimate.from_draws(self.draws(model, metric))

    def gain_draws(self, before: str, after: str, metric: str) -> np.ndarray:
        """Positive when `after` is better. A gain in R² keeps the original outcome rate, as in the paper."""
        if metric in ("auc", "average_precision"):
            return self.draws(after, metric) - self.draws(before, metric)
        fall = self.draws(before, "brier") - self.draws(after, "brier")
        return fall if metric == "brier" else fall / (self.outcome_rate * (1 - self.outcome_rate))

    def gain(self, before: str, after: str, metric: str) -> Estimate:
        return Estimate.from_draws(self.gain_draws(before, after, metric))

    def beats_chance(self, model: str) -> bool:
        return self.level(model, "auc").lower > 0.5


def score_models(
    outcome: np.ndarray,
    risks: Mapping[str, np.ndarray],
    draws: int,
    seed: int,
    ranks_only: Collection[str] = (),
    loan: np.ndarray | None = None,
) -> Scorecard:
    """Scores in `ranks_only` are not probabilities, so they have no Brier score or R²."""
    outcome = outcome.astype(bool)
    rankings = [_Ranking(outcome, risk) for risk in risks.values()]
    errors = [None if name in ranks_only else (outcome - risk) ** 2 for name, risk in risks.items()]
    events = np.flatnonzero(outcome)
    values = np.full((1 + draws, len(risks), len(METRICS)), np.nan)
    for row, weights in zip(values, resamples(len(outcome), draws, seed, loan), strict=True):
        drawn = len(outcome) if loan is None else weights.sum()
        rate = weights[events].sum() / drawn
        for cells, ranking, error in zip(row, rankings, errors, strict=True):
            cells[:2] = ranking.areas(weights)
            if error is not None:
                cells[2] = np.einsum("i,i", weights, error) / drawn  # no BLAS, so no threads
                cells[3] = 1 - cells[2] / (rate * (1 - rate)) if 0 < rate < 1 else np.nan
    return Scorecard(tuple(risks), values, len(outcome), float(outcome.mean()))


def brier_parts(outcome: np.ndarray, classes: np.ndarray, risk: np.ndarray) -> dict[str, float]:
    """Murphy's decomposition. It adds up to the Brier score when risk is the same throughout each class."""
    _, position, counts = np.unique(classes, return_inverse=True, return_counts=True)
    observed = (np.bincount(position, outcome) / counts)[position]
    predicted = (np.bincount(position, risk) / counts)[position]
    return {
        "reliability": float(np.mean((predicted - observed) ** 2)),
        "resolution": float(np.mean((observed - outcome.mean()) ** 2)),
        "uncertainty": float(outcome.mean() * (1 - outcome.mean())),
    }


def quantile_classes(risk: np.ndarray, count: int) -> np.ndarray:
    """About equally full classes that never part equal values."""
    return np.searchsorted(np.unique(np.quantile(risk, np.arange(1, count) / count)), risk)
