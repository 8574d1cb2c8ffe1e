"""The power of a planned audit, from simulated audits put through the headline's tests.

Every case gets one contact from each group, and testers rotate so that all meet equally often. An audit then
comes down to counts by pair of testers, so thousands are analysed at once.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from pydantic import Field, model_validator
from scipy import special

from discrim_assets.housing_audit.models.caveats import FEW
from discrim_assets.platform.conclusions.verdicts import FALSE_VERDICT_RATE
from discrim_assets.platform.studies.settings import Settings
from discrim_assets.stats.gaps import group_gaps

RUNS = 2000
_SMALLEST_ARM = 20
_LARGEST_ARM = 20_000


class Plan(Settings):
    """What an audit hopes to find, and with whom."""

    base_rate: float = Field(gt=0, lt=1)
    gap: float = Field(gt=0, lt=1)
    groups: tuple[str, ...] = Field(("A", "B"), min_length=2, max_length=20)
    testers: int | None = Field(None, ge=2, le=40)
    tester_sd: float = Field(0.02, ge=0, le=0.25)
    correlation: float = Field(0, ge=0, lt=1)
    arms: tuple[str, ...] = Field((), max_length=20)
    effect: float | None = Field(None, gt=0, lt=1)
    power: float = Field(0.8, ge=0.5, le=0.99)
    cases: int | None = Field(None, ge=_SMALLEST_ARM, le=200_000)
    blocks: int = Field(1, ge=1)
    seed: int = Field(1, ge=0)

    @model_validator(mode="after")
    def _is_possible(self) -> Self:
        if self.gap >= self.base_rate:
            raise ValueError("--gap must be smaller than --base-rate; both are fractions, such as 0.05")
        if len(self.arms) == 1 or (self.effect and not self.arms):
            raise ValueError("--arms needs the control and a treatment, such as control,letter")
        for labels in (self.groups, self.arms):
            if len({label.casefold() for label in labels} - {""}) < len(labels):
                raise ValueError("--groups and --arms need names that differ and are not blank")
        if self.rates(is_treated=True)[1] >= 1:
            raise ValueError("--effect would raise the group's rate to 100% or more")
        rates = np.array([*self.rates(), *self.rates(is_treated=True)])
        if self.testers and self.tester_sd**2 >= (rates * (1 - rates)).min():
            raise ValueError("--tester-sd is too large for these rates")
        if self.cases and self.cases < _SMALLEST_ARM * self.arm_count:
            raise ValueError(f"--cases must allow {_SMALLEST_ARM} for each arm")
        return self

    @property
    def arm_count(self) -> int:
        """One where there is no experiment."""
        return max(len(self.arms), 1)

    def rates(self, is_treated: bool = False) -> tuple[float, float]:
        """The reference group's and the other's. By default a treatment closes the whole gap."""
        closed = (self.effect or self.gap) if is_treated else 0
        return self.base_rate, self.base_rate - self.gap + closed


@dataclass(frozen=True)
class Tallies:
    """For each pair of testers: who they are, their cases, and by run the cases that favoured each."""

    first: np.ndarray
    second: np.ndarray
    cases: np.ndarray
    first_favoured: np.ndarray
    second_favoured: np.ndarray

    def mean_and_variance(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each run's paired gap."""
        cases = self.cases.sum()
        gap = (self.first_favoured - self.second_favoured).sum(axis=1) / cases
        differing = (self.first_favoured + self.second_favoured).sum(axis=1) / cases
        return gap, (differing - gap**2) / (cases - 1)


def rotation(cases: int, testers: int) -> tuple[np.ndarray, np.ndarray]:
    """The reference group's tester in each case, and any other group's."""
    case = np.arange(cases)
    return case % testers, (case + case // testers) % testers


def _tester_rates(plan: Plan, rate: float, runs: int, rng: np.random.Generator) -> np.ndarray:
    if not (plan.testers and plan.tester_sd):
        return np.full((runs, plan.testers or 1), rate)
    steadiness = rate * (1 - rate) / plan.tester_sd**2 - 1
    return rng.beta(rate * steadiness, (1 - rate) * steadiness, (runs, plan.testers))


def draw_tallies(
    plan: Plan, cases: int, runs: int, rng: np.random.Generator, is_treated: bool = False
) -> Tallies:
    """One arm of many audits, each with testers of its own."""
    teams, sizes = np.unique(rotation(cases, plan.testers or 1), axis=1, return_counts=True)
    first, second = (
        _tester_rates(plan, rate, runs, rng)[:, testers]
        for rate, testers in zip(plan.rates(is_treated), teams, strict=True)
    )
    together = plan.correlation * np.sqrt(first * (1 - first) * second * (1 - second))
    both = np.minimum(first * second + together, np.minimum(first, second))
    first_favoured = rng.binomial(sizes, first - both)
    rest = np.minimum((second - both) / np.maximum(1 - first + both, 1e-12), 1)
    return Tallies(teams[0], teams[1], sizes, first_favoured, rng.binomial(sizes - first_favoured, rest))


def _t_test(estimate: np.ndarray, variance: np.ndarray, df: float) -> np.ndarray:
    t = np.abs(estimate) / np.sqrt(np.where(variance > 1e-24, variance, np.inf))
    return 2 * special.stdtr(df, -t)


def _leave_out_squares(tallies: Tallies, net: np.ndarray) -> np.ndarray:
    """The summed squares of the gap's changes, as each tester's cases are left out in turn."""
    testers = np.arange(max(tallies.first.max(), tallies.second.max()) + 1)
    served = np.hstack([tallies.first[:, None] == testers, tallies.second[:, None] == testers]).astype(float)
    total = net.sum(axis=1, keepdims=True)
    without = (total - net @ served) / (tallies.cases.sum() - tallies.cases @ served)
    return ((without - total / tallies.cases.sum()) ** 2).sum(axis=1)


def _tester_p_values(tallies: Tallies) -> np.ndarray:
    """The jackknife's bias and degrees of freedom depend only on who met whom, so one real fit gives both."""
    team = np.repeat(np.arange(len(tallies.cases)), tallies.cases)
    values = np.random.default_rng(0).normal(size=len(team))
    contacts = pd.DataFrame(
        {
            "y": np.append(values, 0 * values),
            "side": np.repeat(["first", "second"], len(team)),
            "case": np.tile(np.arange(len(team)), 2),
            "tester": np.append(tallies.first[team], -1 - tallies.second[team]),
        }
    )
    fit = group_gaps(contacts, "y", "side", "first", absorb=["case"], cluster="tester")["second"].difference
    scale = fit.std_error**2 / _leave_out_squares(tallies, np.bincount(team, values)[None])
    squares = _leave_out_squares(tallies, tallies.first_favoured - tallies.second_favoured)
    return _t_test(tallies.mean_and_variance()[0], scale * squares, fit.df)


def gap_p_values(tallies: Tallies, has_testers: bool) -> np.ndarray:
    """What the headline's verdict rests on: the largest of the paired, exact and testers' p-values."""
    ahead = tallies.first_favoured.sum(axis=1)
    behind = tallies.second_favoured.sum(axis=1)
    exact = np.minimum(2 * special.bdtr(np.minimum(ahead, behind), np.maximum(ahead + behind, 1), 0.5), 1)
    p_values = np.maximum(exact, _t_test(*tallies.mean_and_variance(), tallies.cases.sum() - 1))
    if not has_testers:
        return p_values
    return np.where(ahead + behind < FEW, 1, np.maximum(p_values, _tester_p_values(tallies)))


def gap_power(plan: Plan, cases_per_arm: int, runs: int = RUNS) -> float:
    """How often one group's gap is found in the untreated arm, when no other group has one."""
    tallies = draw_tallies(plan, cases_per_arm, runs, np.random.default_rng([plan.seed, cases_per_arm]))
    is_found = gap_p_values(tallies, bool(plan.testers)) * (len(plan.groups) - 1) < FALSE_VERDICT_RATE
    return float(np.mean(is_found & (tallies.mean_and_variance()[0] > 0)))


def effect_power(plan: Plan, cases_per_arm: int, runs: int = RUNS) -> float:
    """How often one treatment's effect on one gap is found. Testers serve in every arm, and so drop out."""
    rng = np.random.default_rng([plan.seed, cases_per_arm, 1])
    alike = plan.model_copy(update={"testers": None})
    arms = [draw_tallies(alike, cases_per_arm, runs, rng, is_treated) for is_treated in (False, True)]
    (control, control_variance), (treated, treated_variance) = (arm.mean_and_variance() for arm in arms)
    differing = sum((arm.first_favoured + arm.second_favoured).sum(axis=1) for arm in arms)
    p_values = _t_test(treated - control, control_variance + treated_variance, 2 * cases_per_arm - 2)
    is_found = p_values * (len(plan.groups) - 1) * (len(plan.arms) - 1) < FALSE_VERDICT_RATE
    return float(np.mean(is_found & (treated < control) & (differing >= FEW)))


def power_curves(plan: Plan) -> pd.DataFrame:
    """The power to find the "gap", and any "effect", by `cases`: doubling, then closing in on the target."""
    rows = []
    for question, power_at in {"gap": gap_power, **({"effect": effect_power} if plan.arms else {})}.items():
        powers: dict[int, float] = {}
        size = _SMALLEST_ARM
        while max(powers, default=0) < _LARGEST_ARM and max(powers.values(), default=0) < max(
            plan.power, 0.95
        ):
            powers[size] = power_at(plan, size)
            size = min(2 * size, _LARGEST_ARM)
        enough = min((size for size, power in powers.items() if power >= plan.power), default=0)
        short = max((size for size in powers if size < enough), default=enough)
        while enough - short > max(1, 0.02 * enough):
            size = (short + enough) // 2
            powers[size] = power_at(plan, size)
            short, enough = (short, size) if powers[size] >= plan.power else (size, enough)
        if plan.cases and (size := plan.cases // plan.arm_count) not in powers:
            powers[size] = power_at(plan, size)
        rows += [(question, size * plan.arm_count, powers[size]) for size in sorted(powers)]
    return pd.DataFrame(rows, columns=["question", "cases", "power"])


def cases_needed(curves: pd.DataFrame, power: float) -> dict[str, int | None]:
    """For each question, the fewest cases tried that reach this power, if any did."""
    enough = curves[curves["power"] >= power].groupby("question")["cases"].min().to_dict()
    return {question: enough.get(question) for question in curves["question"].unique()}
