"""Figures that carry each loan's influence on them, so that their differences and ratios have variances."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import loan_of
from discrim_assets.stats.estimate import Estimate


@dataclass(frozen=True)
class Measure:
    """To first order, the error of `value` is the sum of `influence`, which has an entry for each loan.

    `padding` is the variance of one imagined loan, which keeps a figure that never varied from looking exact.
    """

    value: float
    influence: np.ndarray
    padding: float = 0.0

    @property
    def variance(self) -> float:
        """Without the padding."""
        return float(np.einsum("i,i", self.influence, self.influence))  # no BLAS, so no threads

    def estimate(self) -> Estimate:
        """With a normal interval."""
        return Estimate.student(self.value, np.sqrt(self.variance + self.padding))

    def minus(self, other: "Measure") -> "Measure":
        """Both must be measured on the same loans."""
        influence = self.influence - other.influence
        return Measure(self.value - other.value, influence, self.padding + other.padding)

    def over(self, other: "Measure") -> "Measure":
        """Unknown unless `other` is above zero."""
        if not other.value > 0:
            return Measure(np.nan, np.full(len(self.influence), np.nan))
        ratio = self.value / other.value
        influence = (self.influence - ratio * other.influence) / other.value
        return Measure(ratio, influence, (self.padding + ratio**2 * other.padding) / other.value**2)


class Panel:
    """The rows that figures are measured on. Chance acted on loans, so the rows of one count together."""

    def __init__(self, rows: pd.DataFrame) -> None:
        """`rows` has `outcome` and `group`, and `loan` if loans repeat."""
        self.outcome = rows["outcome"].to_numpy(bool)
        self._group = rows["group"].astype("category").cat
        self._codes = self._group.codes.to_numpy()
        self.loan = loan_of(rows)

    @cached_property
    def everyone(self) -> np.ndarray:
        """Marks every row."""
        return np.full(len(self.outcome), True)

    def members(self, group: str | None) -> np.ndarray:
        """Marks a group's rows, or for None all of them."""
        if group is None:
            return self.everyone
        categories = self._group.categories
        return self._codes == categories.get_loc(group) if group in categories else ~self.everyone

    def by_loan(self, values: np.ndarray) -> np.ndarray:
        """Each loan's sum over its rows."""
        return values if self.loan is None else np.bincount(self.loan, values)

    def mean(self, values: np.ndarray, is_member: np.ndarray) -> Measure:
        """Over the marked rows."""
        rows = int(is_member.sum())
        if not rows:
            return Measure(np.nan, self.by_loan(np.full(len(values), np.nan)))
        loans = rows if self.loan is None else np.count_nonzero(self.by_loan(is_member))
        mean = np.mean(values[is_member], dtype=np.float64)
        unbiasing = np.sqrt(loans / max(loans - 1, 1))
        influence = np.where(is_member, values - mean, 0.0) * (unbiasing / rows)
        return Measure(float(mean), self.by_loan(influence), 1 / loans**2)

    def design_effect(self, values: np.ndarray, is_member: np.ndarray) -> float:
        """How many times more variable their mean is than if every row were a loan of its own."""
        if self.loan is None:
            return 1.0
        mean = self.mean(values, is_member)
        rows = is_member.sum()
        if_independent = np.var(values[is_member]) / rows + 1 / rows**2
        return max((mean.variance + mean.padding) / if_independent, 1.0)

    def share(self, is_so: np.ndarray, is_member: np.ndarray) -> Estimate:
        """With Wilson's interval, on the number of independent rows that the marked ones are worth."""
        effect = self.design_effect(is_so, is_member)
        return Estimate.share(is_so[is_member].sum() / effect, is_member.sum() / effect)

    def area(self, placed: np.ndarray) -> Measure:
        """The AUC, from each row's `placements`, with DeLong's variance."""
        events = self.mean(placed, self.outcome)
        others = self.mean(placed, ~self.outcome)
        return Measure(events.value, events.influence + others.influence)


def placements(outcome: np.ndarray, risk: np.ndarray) -> np.ndarray:
    """For each loan, the share of the loans with the other outcome that it is ranked rightly against."""
    position = np.unique(risk, return_inverse=True)[1]

    def share_below(is_counted: np.ndarray) -> np.ndarray:
        tied = np.bincount(position, is_counted)
        return ((np.cumsum(tied) - tied / 2) / max(tied.sum(), 1))[position]

    return np.where(outcome, share_below(~outcome), 1 - share_below(outcome))
