"""An interval for disparate impact that does not rest on the shape of an extrapolated curve.

The most lenient judges release a share t of a group, and a share L is released and offends. If those whom
they detain have the risk r, the group's mean risk is L + (1 − t)r. With nothing assumed, each group's r is
anything from 0 to 1. Judges who are blind to the group leave the same odds ratio of misconduct between the
groups among the detained as among the released, by Bayes' rule. The band lets the two differ by a factor.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, logit

from discrim_assets.bail_decisions.data.rates import JointRates
from discrim_assets.bail_decisions.models.impact import impact_over
from discrim_assets.bail_decisions.models.lenient import Lenient, lenient_shares
from discrim_assets.stats.intervals import Z_95

LENIENT = "lenient_judges"
LENIENT_BOUNDS = "lenient_judges_bounds"  # without the assumption
ODDS_FACTOR = 3
LARGEST_FACTOR = 1000  # the search for a breakdown point stops here
_RISKS = np.linspace(0, 1, 17)  # of the detained; the ends are not enough, since impact is not monotone
_EDGE = 1e-4  # a risk stays this far inside (0, 1), where odds are defined
_BISECTIONS = 10


@dataclass(frozen=True)
class Range:
    """The least and greatest values that the estimates allow, and a 95% interval around them."""

    least: float
    greatest: float
    lower: float
    upper: float

    @classmethod
    def spanning(cls, values: np.ndarray, lowest: float) -> Self:
        """`values` is (..., copies, points), with the estimate first. Each point has its own error."""
        estimates = values[..., 0, :]
        margins = Z_95 * values[..., 1:, :].std(axis=-2, ddof=1)
        lower = max((estimates - margins).min(), lowest)
        return cls(estimates.min(), estimates.max(), lower, min((estimates + margins).max(), 1))

    def within(self, wider: "Range") -> "Range":
        """An assumption cannot widen an interval, though the noise in estimating it could."""
        lower = min(max(self.lower, wider.lower), self.least)
        return Range(self.least, self.greatest, lower, max(min(self.upper, wider.upper), self.greatest))

    @property
    def has_sign(self) -> bool:
        return self.lower > 0 or self.upper < 0


@dataclass(frozen=True)
class Band:
    """Both groups' shares of cases. Arrays are (completions, copies, ..., group), with the estimate first."""

    released: np.ndarray  # by the lenient judges
    offended: np.ndarray
    system: np.ndarray  # by outcome: the shares that all judges released without misconduct, and with it
    shares: np.ndarray

    @classmethod
    def of(cls, rates: JointRates, draws: np.ndarray) -> Self:
        """`draws` are bootstrap copies of `rates.values`."""
        copies = np.concatenate([rates.values[None], draws])
        groups = [lenient_shares(rates, copies, group) for group in (0, 1)]
        completions = len(groups[0].offended)
        pairings = np.indices((completions, completions)).reshape(2, -1)
        paired: list[tuple[Lenient, np.ndarray]] = list(zip(groups, pairings, strict=True))
        offended = np.stack([group.offended[own] for group, own in paired], axis=-1)
        all_offended = np.stack([group.all_offended[own] for group, own in paired], axis=-1)
        all_released = np.stack([group.all_released for group in groups], axis=-1)
        released = np.stack([group.released for group in groups], axis=-1)
        system = np.stack([all_released - all_offended, all_offended], axis=-2)
        return cls(released[None], offended, system, rates.shares)

    def risk(self, group: int) -> Range:
        """One group's mean risk. The band ties the groups together, and limits neither alone."""
        ends = self._mean_risks(np.array([[0.0, 0], [1, 1]]))
        return Range.spanning(ends[..., group], 0)

    def bounds(self) -> Range:
        """The impact, whatever the detained would have done."""
        grid = np.meshgrid(_RISKS[::2], _RISKS[::2])
        return self._impact(np.stack(grid, axis=-1).reshape(-1, 2))

    def impact(self, factor: float) -> Range:
        """The impact, if the odds ratio among the detained is within `factor` of that among the released."""
        odds = logit(np.clip(self.offended / self.released, _EDGE, 1 - _EDGE))
        seen = odds[..., 1] - odds[..., 0]
        log_ratios = np.repeat(seen[..., None] + np.log(factor) * np.array([-1, 0, 1]), len(_RISKS), axis=-1)
        fixed = np.broadcast_to(np.tile(_RISKS, 3), log_ratios.shape)
        # Each group's risk is fixed in turn, so that it does not matter which is the reference.
        from_reference = np.stack([fixed, expit(logit(fixed) + log_ratios)], axis=-1)
        from_other = np.stack([expit(logit(fixed) - log_ratios), fixed], axis=-1)
        return self._impact(np.concatenate([from_reference, from_other], axis=-2))

    def breakdown(self) -> float:
        """The smallest factor at which the interval takes in zero. It is infinite if the bounds do not."""
        if self.bounds().has_sign:
            return np.inf
        if not self.impact(1).has_sign:
            return 1.0
        holds, fails = (
            (ODDS_FACTOR, LARGEST_FACTOR) if self.impact(ODDS_FACTOR).has_sign else (1, ODDS_FACTOR)
        )
        for _ in range(_BISECTIONS):
            middle = np.sqrt(holds * fails)
            holds, fails = (middle, fails) if self.impact(middle).has_sign else (holds, middle)
        return float(fails)

    def _mean_risks(self, detained: np.ndarray) -> np.ndarray:
        """(completions, copies, points, group), from the risks of the detained at each point."""
        return self.offended[..., None, :] + (1 - self.released[..., None, :]) * detained

    def _impact(self, detained: np.ndarray) -> Range:
        risks = np.clip(self._mean_risks(detained), _EDGE, 1 - _EDGE)
        return Range.spanning(impact_over(risks, self.system, self.shares), -1)
