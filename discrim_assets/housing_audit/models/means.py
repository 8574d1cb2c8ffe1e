"""An estimate with its t distribution, weighted means, and corrections for several tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from discrim_assets.stats.intervals import wilson_limits

Tail = Literal["two", "lower"]
_NO_VARIATION = 1e-12


@dataclass(frozen=True)
class Estimate:
    """A standard error of zero gives no interval and no test: it only means that nothing varied."""

    value: float = np.nan
    std_error: float = np.nan
    df: float = np.nan
    n: int = 0

    @property
    def usable_error(self) -> float:
        return self.std_error if self.std_error > _NO_VARIATION and self.df > 0 else np.nan

    def p_value(self, tail: Tail = "two") -> float:
        t = self.value / self.usable_error
        return float(special.stdtr(self.df, t) if tail == "lower" else 2 * special.stdtr(self.df, -abs(t)))

    def row(self, tail: Tail = "two") -> dict[str, float | str]:
        margin = float(special.stdtrit(self.df, 0.975)) * self.usable_error
        return {
            "estimate": self.value,
            "std_error": self.usable_error,
            "lower": self.value - margin,
            "upper": self.value + margin,
            "t": self.value / self.usable_error,
            "df": float(self.df),
            "p_value": self.p_value(tail),
            "tail": tail,
            "p_two_sided": self.p_value(),
            "n": self.n,
        }


def difference(sides: Sequence[Estimate]) -> Estimate:
    """The only estimate, or the first less an independent second, with Welch's degrees of freedom."""
    if len(sides) == 1:
        return sides[0]
    first, second = sides
    variance = first.std_error**2 + second.std_error**2
    spread = sum(side.std_error**4 / side.df if side.df > 0 else np.nan for side in sides)
    df = variance**2 / spread if spread > 0 else np.nan
    return Estimate(first.value - second.value, float(np.sqrt(variance)), df, first.n + second.n)


def mean(values: np.ndarray, weights: np.ndarray | None = None) -> Estimate:
    """Of the known values, with a sandwich error. Equal weights give the usual s/√n."""
    known = ~np.isnan(values)
    y = values[known]
    n = int(known.sum())
    if n < 2:
        return Estimate(float(y[0]), n=1) if n else Estimate()
    share = np.full(n, 1 / n) if weights is None else weights[known] / weights[known].sum()
    centre = float(np.average(y, weights=share))
    return Estimate(centre, float(np.sqrt(n / (n - 1) * np.sum((share * (y - centre)) ** 2))), n - 1, n)


def effective_count(weights: np.ndarray) -> float:
    """How many equal cases would estimate a variance as steadily as cases with these weights."""
    squares = (weights / weights.max()) ** 2 if len(weights) else np.zeros(1)
    return round(float(squares.sum() ** 2 / max(squares @ squares, 1)), 6)


def frequency_variance(values: np.ndarray, weights: np.ndarray) -> float:
    """The variance if each weight counted repeats of its row."""
    if weights.sum() <= 1 or len(values) < 2:
        return np.nan
    return float(weights @ (values - np.average(values, weights=weights)) ** 2 / (weights.sum() - 1))


def published_mean(values: np.ndarray, weights: np.ndarray, rescale: bool) -> Estimate:
    """The paper's error of a weighted mean, which ignores the variance that unequal weights add."""
    known = ~np.isnan(values)
    y = values[known]
    w = weights[known]
    if len(y) < 2:
        return mean(y)
    variance = frequency_variance(y, w / w.mean() if rescale else w)
    return Estimate(float(np.average(y, weights=w)), float(np.sqrt(variance / len(y))), len(y) - 1, len(y))


def wilson_interval(rate: Estimate) -> tuple[float, float]:
    """At the sample size that the rate's standard error implies, so it allows for weights and clusters."""
    p = min(max(rate.value, 0.0), 1.0)
    error = rate.usable_error
    n = rate.n if np.isnan(error) else p * (1 - p) / error**2
    return wilson_limits(p, n)


def adjusted_p_values(p_values: np.ndarray) -> dict[str, np.ndarray]:
    """Bonferroni's, Holm's, and Benjamini and Hochberg's. Missing values do not count as tests."""
    count = int((~np.isnan(p_values)).sum())
    order = np.argsort(p_values, kind="stable")[:count]
    ranked = p_values[order]
    rank = np.arange(1, count + 1)
    ordered = {
        "p_bonferroni": count * ranked,
        "p_holm": np.maximum.accumulate((count + 1 - rank) * ranked),
        "p_false_discovery": np.minimum.accumulate((count / rank * ranked)[::-1])[::-1],
    }
    adjusted = {name: np.full(len(p_values), np.nan) for name in ordered}
    for name, values in ordered.items():
        adjusted[name][order] = np.minimum(values, 1)
    return adjusted
