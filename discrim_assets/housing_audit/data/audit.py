"""An audit as every estimator sees it, whichever layout it came in."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import combinations
from typing import Self

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.platform.errors import NotApplicable

Pair = tuple[str, str]  # a gap is the first group less the second
Contrast = tuple[str, str]  # an effect is the first arm less the second

_MOST_FOR_EVERY_COMPARISON = 4  # with more groups or arms, only those with the reference or the control
_LEAST_OVERLAP = 0.2  # of the rarer group's cases that must hold the other group too, for pairing

NO_CASE_COLUMN = (
    "No [columns] case is named, so the groups are compared unpaired. If several contacts went to one "
    "landlord, listing or employer, name its column."
)


@dataclass(frozen=True)
class Fieldwork:
    """What a layout knows of how an experiment was run, for its exhibits. Dates are in ISO form."""

    block_names: tuple[tuple[str, str], ...] = ()
    phases: tuple[tuple[str, str], ...] = ()  # a name and its first day
    pauses: tuple[tuple[str, str, str], ...] = ()  # a name, and its first and last days
    covariate_note: str = ""


@dataclass(frozen=True)
class Audit:
    """Contacts within cases. In an unmatched design each contact is its own case.

    `contacts` has case, group and source_row, and where known tester (a label that may be shown)
    and each `crossed:<trait>`. `measures` and `traits` follow it row by row with the outcomes
    and the numeric covariates. `cases` is indexed by case and has block, and where known arm, received,
    cluster, weight and date. `chances` and `covariates` follow it with each arm's probability and the case's
    covariates; `owners` names those that belong to one pair. `nets` holds the outcomes that
    exist only as a gap, by (outcome, first, second).
    """

    contacts: pd.DataFrame
    measures: pd.DataFrame
    traits: pd.DataFrame
    cases: pd.DataFrame
    chances: pd.DataFrame
    covariates: pd.DataFrame
    groups: Groups
    arms: tuple[str, ...]  # the control first; none without an experiment
    outcomes: tuple[str, ...]
    attrition: Attrition
    owners: dict[str, Pair] = field(default_factory=dict)
    nets: dict[tuple[str, str, str], pd.Series] = field(default_factory=dict)
    outcome_caveats: dict[str, tuple[Caveat, ...]] = field(default_factory=dict)
    general_caveats: tuple[Caveat, ...] = ()  # they concern every estimate
    notes: tuple[str, ...] = ()
    secondary_outcomes: tuple[str, ...] = ()  # measures whose effects are estimated, and not judged
    planned_covariates: tuple[str, ...] | None = None  # for the fit that does no selection; by default all
    covariate_origins: dict[str, float] = field(default_factory=dict)  # of dummies that were not coded from 0
    fieldwork: Fieldwork = Fieldwork()
    testers_are_names: bool = False  # chosen to signal a group, and not sampled from it

    def __post_init__(self) -> None:
        # Parquet keeps the rows of a frame without columns only if its index is written out.
        for name in ("traits", "chances", "covariates"):
            if (frame := getattr(self, name)).columns.empty:
                object.__setattr__(self, name, pd.DataFrame(index=pd.Index(frame.index.to_numpy())))

    @property
    def pairs(self) -> list[Pair]:
        """The pairs of groups that are compared."""
        every = list(combinations(self.groups.all, 2))
        return every if len(self.groups.all) <= _MOST_FOR_EVERY_COMPARISON else self.reference_pairs

    @property
    def reference_pairs(self) -> list[Pair]:
        """The reference group with each other group."""
        return [(self.groups.reference, group) for group in self.groups.others]

    @property
    def control(self) -> str | None:
        """The untreated arm, if there are arms."""
        return self.arms[0] if self.arms else None

    @property
    def contrasts(self) -> list[Contrast]:
        """The pairs of arms that are compared, those against control first."""
        every = [(later, earlier) for earlier, later in combinations(self.arms, 2)]
        return every if len(self.arms) <= _MOST_FOR_EVERY_COMPARISON else every[: len(self.arms) - 1]

    @property
    def has_clusters(self) -> bool:
        """Whether the cases belong to several known firms or landlords."""
        return "cluster" in self.cases and self.cases["cluster"].nunique() > 1

    @property
    def samples_testers(self) -> bool:
        """Whether several known people made the contacts."""
        return (
            not self.testers_are_names and "tester" in self.contacts and self.contacts["tester"].nunique() > 1
        )

    @property
    def is_weighted(self) -> bool:
        """Whether the cases have sampling weights that differ."""
        return "weight" in self.cases and self.cases["weight"].nunique() > 1

    @property
    def crossed(self) -> dict[str, str]:
        """Each crossed trait's name, by its column of `contacts`."""
        columns = [str(name) for name in self.contacts if str(name).startswith("crossed:")]
        return {column: column.partition(":")[2] for column in columns}

    def require_arms(self) -> None:
        """Decline an analysis that needs an experiment."""
        if not self.arms:
            raise NotApplicable("This needs randomised arms, named by [columns] arm.")

    @cached_property
    def blocks(self) -> np.ndarray:
        """Codes in the blocks' natural order."""
        numbers = pd.to_numeric(self.cases["block"], errors="coerce")
        is_numbered = numbers.notna().all() and numbers.nunique() == self.cases["block"].nunique()
        return pd.factorize(numbers if is_numbered else self.cases["block"], sort=True)[0]

    @cached_property
    def arm_codes(self) -> np.ndarray:
        """Each case's position in `arms`."""
        return pd.Index(self.arms).get_indexer(self.cases["arm"])

    def in_arm(self, arm: str | None) -> np.ndarray:
        """`None` stands for every case."""
        return np.ones(len(self.cases), bool) if arm is None else self.arm_codes == self.arms.index(arm)

    @cached_property
    def sampling_weights(self) -> np.ndarray:
        """Each case's, scaled to average one."""
        weights = self.cases["weight"].to_numpy(float) if self.is_weighted else np.ones(len(self.cases))
        return weights / weights.mean()

    @cached_property
    def arm_weights(self) -> np.ndarray:
        """The sampling weight, over the probability of the case's own arm."""
        return self.sampling_weights / self.chances.to_numpy()[np.arange(len(self.cases)), self.arm_codes]

    def weights_in(self, arm: str | None) -> np.ndarray:
        """What makes one arm's cases stand for the market. Missing outside the arm."""
        return np.where(self.in_arm(arm), self.sampling_weights if arm is None else self.arm_weights, np.nan)

    def treated_chance(self, contrast: Contrast) -> np.ndarray:
        """The probability of the contrast's first arm, given either of its two."""
        return (self.chances[contrast[0]] / self.chances[list(contrast)].sum(axis=1)).to_numpy()

    def contrast_weights(self, contrast: Contrast) -> np.ndarray:
        """As `arm_weights`, with the probability given either of the two arms. Missing in other arms."""
        either = self.chances[list(contrast)].sum(axis=1).to_numpy()
        return np.where(
            self.in_arm(contrast[0]) | self.in_arm(contrast[1]), either * self.arm_weights, np.nan
        )

    @cached_property
    def _cells(self) -> np.ndarray:
        case = self.cases.index.get_indexer(pd.Index(self.contacts["case"]))
        return pd.Index(self.groups.all).get_indexer(self.contacts["group"]) * len(self.cases) + case

    def _sum(self, group: str, values: np.ndarray) -> np.ndarray:
        count = len(self.groups.all)
        totals = np.bincount(self._cells, values, count * len(self.cases))
        return totals.reshape(count, -1)[self.groups.all.index(group)]

    def counts(self, group: str, outcome: str | None = None) -> np.ndarray:
        """The group's contacts in each case, or those with the outcome recorded."""
        if outcome is None or outcome not in self.measures:
            return self._sum(group, np.ones(len(self.contacts)))
        return self._sum(group, self.measures[outcome].notna().to_numpy(float))

    def case_means(self, values: pd.Series, group: str) -> np.ndarray:
        """A value of each contact, averaged over the group's contacts in each case."""
        known = self._sum(group, values.notna().to_numpy(float))
        return self._sum(group, values.fillna(0).to_numpy(float)) / np.where(known > 0, known, np.nan)

    def values(self, outcome: str, group: str) -> np.ndarray:
        """The group's mean outcome in each case."""
        return self.case_means(self.measures[outcome], group)

    def net(self, outcome: str, pair: Pair) -> np.ndarray:
        """The first group's outcome less the second's, in each case."""
        first, second = pair
        if outcome in self.measures:
            return self.values(outcome, first) - self.values(outcome, second)
        if (outcome, first, second) in self.nets:
            return self.nets[outcome, first, second].reindex(self.cases.index).to_numpy(float)
        return -self.nets[outcome, second, first].reindex(self.cases.index).to_numpy(float)

    def is_paired(self, pair: Pair) -> bool:
        """Whether enough cases hold both groups to compare them within cases."""
        first, second = (self.counts(group) > 0 for group in pair)
        return bool((first & second).sum() >= max(1, _LEAST_OVERLAP * min(first.sum(), second.sum())))

    def sides(self, outcome: str, pair: Pair) -> list[np.ndarray]:
        """What to analyse by case: the net outcome, or without pairing each group's own, to be subtracted."""
        if self.is_paired(pair):
            return [self.net(outcome, pair)]
        return [self.values(outcome, group) for group in pair]

    def is_binary(self, outcome: str) -> bool:
        """Whether the outcome is yes/no for each contact."""
        return outcome in self.measures and bool(self.measures[outcome].dropna().isin((0, 1)).all())

    def covariates_of(self, pair: Pair) -> pd.DataFrame:
        """The cases' covariates, without those that belong to another pair."""
        return self.covariates[
            [c for c in self.covariates if set(self.owners.get(str(c), pair)) == set(pair)]
        ]

    def restrict(self, source_rows: pd.Series) -> Self:
        """Some of the contacts. Groups, arms and assignment probabilities stay those of the whole sample."""
        kept = self.contacts["source_row"].isin(source_rows).to_numpy()
        if not kept.any():
            raise NotApplicable("No contact of the sample is in this subsample.")
        return self.keeping(kept)

    def keeping(self, kept: np.ndarray) -> Self:
        """The contacts that a mask marks, and their cases."""
        cases = self.cases.index.isin(self.contacts["case"][kept])
        return replace(
            self,
            contacts=self.contacts[kept],
            measures=self.measures[kept],
            traits=self.traits[kept],
            cases=self.cases[cases],
            chances=self.chances[cases],
            covariates=self.covariates[cases],
        )


def pair_label(first: str, second: str) -> str:
    """Such as "White − Black"."""
    return f"{first} − {second}"


def contrast_label(treated: str, comparison: str) -> str:
    """Such as "punitive vs control"."""
    return f"{treated} vs {comparison}"
