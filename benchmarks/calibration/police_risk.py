"""Counts of searches from risk that belongs to neither of the threshold models' families."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd
from scipy import special

_QUANTILES = (np.arange(4000) + 0.5) / 4000
THRESHOLD = 0.15
REFERENCE = "White"
SHARES = {"White": 0.5, "Black": 0.3, "Hispanic": 0.2}
Shape = Literal["logit-normal", "heavy-tailed", "two-humped"]
_STANDARD = {  # each shape's standard scores, and the usual centre and spread of its log odds
    "logit-normal": (special.ndtri(_QUANTILES), -3.5, 1.1),
    "heavy-tailed": (special.stdtrit(3, _QUANTILES), -3.3, 0.7),
    # One stop in ten is of another kind, whose risk is three standard deviations higher.
    "two-humped": (special.ndtri(_QUANTILES) + 3 * (np.arange(len(_QUANTILES)) % 10 == 5), -4.2, 0.8),
}


@dataclass(frozen=True)
class Risk:
    """The log odds of carrying contraband."""

    centre: float
    spread: float
    shape: Shape = "logit-normal"

    def quantiles(self, shift: float = 0.0, stretch: float = 1.0) -> np.ndarray:
        """The chance of contraband for evenly spaced shares of a unit's stops."""
        return special.expit(self.centre + shift + stretch * self.spread * _STANDARD[self.shape][0])


def varied_risks(rng: np.random.Generator, shape: Shape) -> dict[str, Risk]:
    """Groups that differ in mean and in spread, by other amounts in every run."""
    _, centre, spread = _STANDARD[shape]
    return {
        group: Risk(centre + rng.normal(0, 0.3), spread * rng.lognormal(0, 0.2), shape) for group in SHARES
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
