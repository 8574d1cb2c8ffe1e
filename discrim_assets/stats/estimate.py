"""An estimate with its 95% interval."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from discrim_assets.stats.intervals import Z_95, newcombe_limits, wilson_limits

Tail = Literal["two", "lower"]
MEASURES = ("estimate", "std_error", "lower", "upper")
_NO_VARIATION = 1e-12


@dataclass(frozen=True)
class Estimate:
    """Whatever is unknown is NaN. `df` belongs to a t interval; other intervals have none, and no p-value."""

    estimate: float = np.nan
    std_error: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    df: float = np.nan
    n: int = 0

    @classmethod
    def student(cls, estimate: float, std_error: float, df: float = np.inf, n: int = 0) -> "Estimate":
        """With a t interval. A standard error of zero gives none: it only means that nothing varied."""
        margin = special.stdtrit(df, 0.975) * _usable(std_error, df)
        lower = float(estimate - margin)
        upper = float(estimate + margin)
        return cls(float(estimate), float(std_error), lower, upper, float(df), n)

    @classmethod
    def from_draws(cls, values: np.ndarray) -> "Estimate":
        """The first value is the sample's own. The interval needs most of the resamples to be defined."""
        draws = values[1:][np.isfinite(values[1:])]
        if not np.isfinite(values[0]):
            return cls()
        if len(draws) < max(2, 0.9 * (len(values) - 1)):
            return cls(float(values[0]))
        # The default rule pulls both limits inward, so that 50 resamples would cover only 91%.
        lower, upper = np.quantile(draws, [0.025, 0.975], method="weibull")
        return cls(float(values[0]), float(draws.std(ddof=1)), float(lower), float(upper))

    @classmethod
    def share(cls, count: float, total: float) -> "Estimate":
        """With Wilson's interval."""
        share = count / total
        return cls(share, np.sqrt(share * (1 - share) / total), *wilson_limits(share, total))

    @classmethod
    def paired_change(cls, gained: int, lost: int, total: int) -> "Estimate":
        """In a share of the same rows, with Bonett and Price's interval: open even if none moved."""
        change = (gained - lost) / total
        up = (gained + 1) / (total + 2)
        down = (lost + 1) / (total + 2)
        error = np.sqrt((up + down - (up - down) ** 2) / (total + 2))
        lower = np.clip(up - down - Z_95 * error, -1, change)
        upper = np.clip(up - down + Z_95 * error, change, 1)
        return cls(change, error, float(lower), float(upper))

    def minus(self, other: "Estimate") -> "Estimate":
        """The difference from an independent estimate: Welch's for two t intervals, otherwise Newcombe's."""
        gap = self.estimate - other.estimate
        error = np.hypot(self.std_error, other.std_error)
        n = self.n + other.n
        if not (self.df > 0 and other.df > 0):
            lower, upper = newcombe_limits(self, other)
            return Estimate(gap, error, lower, upper, n=n)
        unsteadiness = self.std_error**4 / self.df + other.std_error**4 / other.df
        if not error > 0:
            return Estimate(gap, error, n=n)
        return Estimate.student(gap, error, error**4 / unsteadiness if unsteadiness > 0 else np.inf, n)

    def exponentiated(self) -> "Estimate":
        """A ratio from its logarithm, with the delta method's standard error."""
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp([self.estimate, self.lower, self.upper]).tolist()
        return Estimate(ratio, ratio * self.std_error, lower, upper, n=self.n)

    @property
    def sign(self) -> int:
        """Zero unless the interval excludes zero."""
        return int(self.lower > 0) - int(self.upper < 0)

    @property
    def usable_error(self) -> float:
        """The standard error, where it can support a t test."""
        return _usable(self.std_error, self.df)

    def p_value(self, tail: Tail = "two") -> float:
        """Of the t test against zero."""
        t = self.estimate / self.usable_error
        return float(special.stdtr(self.df, t) if tail == "lower" else 2 * special.stdtr(self.df, -abs(t)))

    def measures(self) -> dict[str, float]:
        """The four columns that it fills in a table of estimates."""
        return {name: getattr(self, name) for name in MEASURES}


NO_ESTIMATE = Estimate()


def widest(*estimates: Estimate) -> Estimate:
    """One estimate, with an interval that takes in every calculation's. One without an interval adds nothing.

    Clustered errors can come out too small by luck, above all where events are rare.
    """
    broadest = max(estimates, key=lambda one: np.nan_to_num(one.upper - one.lower, nan=-1))
    lower = float(np.fmin.reduce([one.lower for one in estimates]))
    upper = float(np.fmax.reduce([one.upper for one in estimates]))
    std_error = float(np.fmax.reduce([one.std_error for one in estimates]))
    return Estimate(estimates[0].estimate, std_error, lower, upper, broadest.df, estimates[0].n)


def _usable(std_error: float, df: float) -> float:
    return std_error if std_error > _NO_VARIATION and df > 0 else np.nan
