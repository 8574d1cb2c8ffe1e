"""Each judge's rates by group, with their covariance: what every later estimator starts from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.covariance import Covariance
from discrim_assets.platform.errors import InputError

RATE_NAMES = ("release_reference", "release_other", "misconduct_reference", "misconduct_other")
_FEW_CASES = 30
MAX_JUDGES = 2500  # with more cells than judges, the first step factors a matrix of 200 MB here


class _Rates:
    """Estimates by judge. `cases` is (group, judge), and `covariance` that of `values.ravel()`."""

    values: np.ndarray
    covariance: Covariance
    cases: np.ndarray

    @property
    def shares(self) -> np.ndarray:
        """Each group's share of cases."""
        return self.cases.sum(axis=1) / self.cases.sum()

    @property
    def caseload(self) -> np.ndarray:
        """Each judge's share of cases."""
        return self.cases.sum(axis=0) / self.cases.sum()

    def noise(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """(count, rates, J) draws of the estimation error."""
        return self.covariance.noise(rng, count).reshape(count, *self.values.shape)


@dataclass(frozen=True)
class JointRates(_Rates):
    """Shares of each judge's cases, which exist even for a judge who released no one of a group.

    `values` is (4, J): the shares of both groups who were released, then the shares who were released and
    known to have offended. Two more rows hold the shares who were released with an unknown outcome, if any
    were. Without an outcome it is (2, J). `covariance` covers at least the release rates.
    """

    values: np.ndarray
    covariance: Covariance
    cases: np.ndarray
    networks: np.ndarray

    @property
    def has_unknown_outcomes(self) -> bool:
        return len(self.values) == 6

    def outcomes_of(self, values: np.ndarray) -> np.ndarray:
        """(..., outcome, group): the whole system's shares released without misconduct, and with it."""
        system = values @ self.caseload
        return np.stack([system[..., :2] - system[..., 2:4], system[..., 2:4]], axis=-2)

    def missed_variance(self) -> np.ndarray:
        """What a robust variance leaves out of a mean of few cases: about one part in their number."""
        cases = np.tile(self.cases, (len(self.values) // 2, 1))
        typical = np.average(self.values, axis=1, weights=cases, keepdims=True).clip(0, 1)
        return np.where(cases < _FEW_CASES, typical * (1 - typical) / np.maximum(cases, 1) ** 2, 0)


def as_joint(values: np.ndarray) -> np.ndarray:
    """From release and misconduct rates (..., 4, J) to the shares of `JointRates`."""
    release = values[..., :2, :]
    return (
        np.concatenate([release, release * values[..., 2:, :]], axis=-2) if values.shape[-2] == 4 else values
    )


@dataclass(frozen=True)
class JudgeRates(_Rates):
    """Wherever an axis has two groups, the reference group is first.

    `values` is (4, J) in the order of `RATE_NAMES`, or (2, J) without an outcome, and `covariance` is that of
    `values.ravel()`. `cases` is (2, J). `risk_bounds` is (group, lower and upper): mean risk if none, or all,
    of the people whose outcome is unseen would have offended. `networks` is each judge's set of judges who
    are linked by shared cells.

    A judge needs a released case of each group to have misconduct rates. Leaving out those who have none
    selects on the decision, as leaving out unknown outcomes may on the outcome. In either case `all_judges`
    holds everyone's shares, for the estimates that need no curve.
    """

    judges: tuple[str, ...]
    groups: tuple[str, str]
    values: np.ndarray
    covariance: Covariance
    cases: np.ndarray
    risk_bounds: np.ndarray | None
    networks: np.ndarray
    all_judges: JointRates | None = None

    @property
    def joint(self) -> JointRates:
        """Every judge's shares of cases."""
        size = 2 * len(self.judges)
        return self.all_judges or JointRates(
            as_joint(self.values), self.covariance.part(0, size), self.cases, self.networks
        )

    @property
    def has_outcome(self) -> bool:
        return len(self.values) == 4

    @property
    def release(self) -> np.ndarray:
        return self.values[:2]

    @property
    def misconduct(self) -> np.ndarray:
        return self.values[2:]

    @cached_property
    def variances(self) -> np.ndarray:
        return self.covariance.variances.reshape(self.values.shape)

    @cached_property
    def blocks(self) -> np.ndarray:
        """(J, 4, 4): the covariance of each judge's own rates."""
        return self.covariance.blocks(len(self.judges))

    @property
    def risk_limits(self) -> np.ndarray:
        """`risk_bounds`, or 0 and 1 where there are none."""
        return np.array([[0.0, 1], [0, 1]]) if self.risk_bounds is None else self.risk_bounds

    def frame(self) -> pd.DataFrame:
        columns = {"judge": self.judges, "cases_reference": self.cases[0], "cases_other": self.cases[1]}
        for name, value, variance in zip(RATE_NAMES, self.values, self.variances, strict=False):
            columns |= {name: value, f"{name}_se": np.sqrt(variance)}
        return pd.DataFrame(columns)


def number_judges(labels: pd.Series) -> tuple[np.ndarray, tuple[str, ...]]:
    """A code for each row, and the judges in order: judge 2 comes before judge 10."""
    codes, found = pd.factorize(labels)
    if len(found) > MAX_JUDGES:
        raise InputError(
            f'[columns] judge has {len(found):,} values, such as "{found[0]}", and at most {MAX_JUDGES:,} '
            "can be fitted. Check the column, raise [options.sample] min_judge_cases, or set a [data] filter."
        )
    names = [str(label) for label in found]
    order = sorted(
        range(len(names)), key=lambda at: (not names[at].isdigit(), names[at].zfill(30), names[at])
    )
    return np.argsort(order)[codes], tuple(names[at] for at in order)
