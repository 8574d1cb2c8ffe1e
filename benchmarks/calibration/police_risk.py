"""Counts of searches from risk that belongs to neither of the threshold models' families."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

_QUANTILES = (np.arange(4000) + 0.5) / 4000
THRESHOLD = 0.15
REFERENCE = "White"
SHARES = {"White": 0.5, "Black": 0.3, "Hispanic": 0.2}


@dataclass(frozen=True)
class Risk:
    """The log odds of carrying contraband: Student's t about `centre`, or normal without `tails`."""

    centre: float
    spread: float
    tails: float | None = None

    def quantiles(self, shift: float = 0.0, stretch: float = 1.0) -> np.ndarray:
        """The chance of contraband for evenly spaced shares of a unit's stops."""
        standard = special.stdtrit(self.tails, _QUANTILES) if self.tails else special.ndtri(_QUANTILES)
        return special.expit(self.centre + shift + stretch * self.spread * standard)


def varied_risks(rng: np.random.Generator, tails: float | None) -> dict[str, Risk]:
    """Groups that differ in mean and in spread, by other amounts in every run."""
    centre, spread = (-3.3, 0.7) if tails else (-3.5, 1.1)
    return {
        group: Risk(centre + rng.normal(0, 0.3), spread * rng.lognormal(0, 0.2), tails) for group in SHARES
    }


def search_counts(
    rng: np.random.Generator, risks: Mapping[str, Risk], gap: float, units: int = 10, stops: int = 20_000
) -> pd.DataFrame:
    """Each unit has its own risk and threshold. Every other group's is `gap` below the reference group's."""
    rows = []
    for unit in range(units):
        size = stops * rng.lognormal(0, 0.5)
        shift = rng.normal(0, 0.3)
        stretch = rng.lognormal(0, 0.1)
        threshold = THRESHOLD + rng.uniform(-0.03, 0.03)
        for group, risk in risks.items():
            chances = risk.quantiles(shift, stretch)
            above = chances[chances > threshold - gap * (group != REFERENCE)]
            stopped = 1 + rng.poisson(size * SHARES[group] * rng.lognormal(0, 0.3))
            searches = rng.binomial(stopped, len(above) / len(chances))
            hits = rng.binomial(searches, above.mean()) if searches else 0
            rows.append((f"Unit {unit}", group, stopped, searches, hits))
    return pd.DataFrame(rows, columns=["unit", "group", "stops", "searches", "hits"])
