"""How strong an omitted factor would have to be to explain a gap: Cinelli and Hazlett's robustness value.

A factor's strength is the share that it explains of what the controls leave unexplained, both in the outcome
and in who belongs to the group. The algebra is that of least squares, so for denials it is approximate.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.controls import Coded, in_proportion, random_rows
from discrim_assets.lending_decisions.estimands import ADJUSTED, GAPS, NEEDED, PRESENT, ROBUSTNESS
from discrim_assets.lending_decisions.models.rows import Row, as_frame, row
from discrim_assets.platform.conclusions.caveats import CAVEATS, withholds
from discrim_assets.stats.absorbed import Within
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.gap_sample import gap_sample

_MOST_ROWS = 100_000  # only variances come from these rows; the gap is the whole sample's


def equal_strength(bias_factor: float) -> float:
    """The share r for which r / sqrt(1 - r) is this: equally strong ties to the group and the outcome."""
    return float((np.sqrt(bias_factor**4 + 4 * bias_factor**2) - bias_factor**2) / 2)


@dataclass(frozen=True)
class _Unexplained:
    """Residual variances: of the group's dummy given the controls, and of the outcome given both."""

    group: float
    outcome: float


class _Moments:
    """The cross-products of the controls, one group's dummy and the outcome, within lenders."""

    def __init__(self, coded: Coded, frame: pd.DataFrame) -> None:
        sample = gap_sample(
            frame,
            coded.outcome,
            "group",
            coded.reference,
            list(coded.terms),
            coded.absorb,
            None,
            None,
            "linear",
        )
        within = Within(sample.design, sample.levels, sample.counts)
        means = np.bincount(sample.levels, sample.outcome) * within.inverse_totals
        outcome = sample.outcome - means[sample.levels]
        cross = sample.design.cross(outcome)
        self.gram = np.block([[within.gram, cross[:, None]], [cross, outcome @ outcome]])
        self.floors = 1e-9 * within.squares
        self.sources = [coded.behind([term]) for term in sample.terms]
        self.df = len(outcome) - len(within.totals)

    def unexplained(self, without: str | None = None) -> _Unexplained:
        used = np.array([at for at, names in enumerate(self.sources) if without not in names], dtype=int)
        used = used[independent_columns(self.gram[np.ix_(used, used)], self.floors[used])]
        cross = self.gram[used, -2:]
        left = self.gram[-2:, -2:] - cross.T @ np.linalg.solve(self.gram[np.ix_(used, used)], cross)
        df = max(self.df - len(used), 2)
        return _Unexplained(left[0, 0] / df, (left[1, 1] - left[0, 1] ** 2 / left[0, 0]) / (df - 1))


def _strength(full: _Unexplained, without: _Unexplained) -> float:
    """A control's two partial R², as the one equal strength that could cause the same bias."""
    of_group = max(1 - full.group / without.group, 0)
    of_outcome = max(1 - full.outcome / without.outcome, 0)
    return equal_strength(np.sqrt(of_outcome * of_group / (1 - of_group)))


def _rows(coded: Coded, gap: pd.Series, controls: Sequence[str], seed: int) -> Iterator[Row]:
    pair = coded.sizes[[coded.reference, gap["group"]]]
    frame = random_rows(coded.frame, in_proportion(pair, _MOST_ROWS), seed)
    if frame["group"].nunique() < 2:
        return
    moments = _Moments(coded, frame)
    with np.errstate(divide="ignore", invalid="ignore"):
        full = moments.unexplained()
    if not (full.group > 0 and full.outcome > 0):
        return
    scale = np.sqrt(full.group / full.outcome)
    nearest = max(gap["lower"], -gap["upper"], 0)
    farthest = max(-gap["lower"], gap["upper"])
    needed, lower, upper = (
        equal_strength(scale * size) for size in (abs(gap["estimate"]), nearest, farthest)
    )
    estimand = ROBUSTNESS[coded.outcome]
    yield row(estimand, NEEDED, gap["group"], Estimate(needed, lower=lower, upper=upper, n=gap["n"]))
    strengths = {name: _strength(full, moments.unexplained(name)) for name in controls}
    if strengths:
        strongest = max(strengths, key=strengths.__getitem__)
        found = Estimate(strengths[strongest], n=gap["n"])
        yield row(estimand, PRESENT, gap["group"], found) | {"control": strongest}


def sensitivity_rows(coded: Coded, gaps: pd.DataFrame, seed: int) -> pd.DataFrame:
    """For each adjusted gap that can have a verdict: the strength needed, and the strongest control's."""
    adjusted = gaps[(gaps["estimand"] == GAPS[coded.outcome]) & (gaps["model"] == ADJUSTED)]
    return as_frame(
        found
        for _, gap in adjusted.iterrows()
        if not withholds(gap[CAVEATS])
        for found in _rows(coded, gap, coded.controls, seed)
    )
