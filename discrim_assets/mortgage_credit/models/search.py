"""Chooses a less discriminatory alternative on some loans, and judges that one choice on others."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtr

from discrim_assets.mortgage_credit.data.sample import CALIBRATE, TEST, fewest_shown
from discrim_assets.mortgage_credit.models.approvals import Rule
from discrim_assets.mortgage_credit.models.candidates import Candidates, parity
from discrim_assets.mortgage_credit.models.influence import Measure, Panel, placements
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.intervals import Z_95

INCUMBENT = "The model under review"
_SURE_ENOUGH = 0.95  # of passing on the judging loans, for a candidate to compete on fairness alone


@dataclass(frozen=True)
class Standing:
    """One model on one part of the loans. `ratios` are the adverse impact ratios, by group.

    `dilution` is how fast parity rises with the share of loans that are scored at random instead.
    """

    area: Measure
    parity: Measure
    ratios: dict[str, Measure]
    dilution: float

    @classmethod
    def of(cls, panel: Panel, risk: np.ndarray, rule: Rule, groups: Groups, group: str) -> "Standing":
        """`group` is the one whose parity with the reference is to rise."""
        approvals = rule.apply(risk)
        reference = approvals.share(panel, groups.reference)
        shown = [one for one in groups.others if panel.members(one).sum() >= fewest_shown(groups)]
        equality = parity(panel, approvals, groups.reference, group)
        higher = max(reference.value, approvals.share(panel, group).value)
        return cls(
            panel.area(placements(panel.outcome, risk)),
            equality,
            {one: approvals.share(panel, one).over(reference) for one in shown},
            (1 - equality.value) * rule.rate / higher if higher else np.nan,
        )


@dataclass(frozen=True)
class Contest:
    """A candidate against the incumbent: the parity that it gains, and the AUC that it gives up.

    Any model comes nearer to parity if it is blunted. `by_noise` is what the incumbent would gain by giving
    random scores to just enough loans to spend the tolerance, so a gain must beat that to count.
    """

    gain: Estimate
    cost: Estimate
    by_noise: float
    tolerance: float
    harmed: tuple[str, ...]  # other groups whose ratio clearly falls, and ends under 1

    @classmethod
    def between(cls, old: Standing, new: Standing, group: str, tolerance: float) -> "Contest":
        """Both must stand on the same loans."""
        by_noise = old.dilution * tolerance / max(old.area.value - 0.5, tolerance)
        harmed = tuple(
            other
            for other, ratio in new.ratios.items()
            if other != group
            and ratio.value < 1
            and ratio.minus(old.ratios[other]).estimate().upper < -by_noise
        )
        gain = new.parity.minus(old.parity).estimate()
        return cls(gain, old.area.minus(new.area).estimate(), by_noise, tolerance, harmed)

    @property
    def is_fairer(self) -> bool:
        """Clearly, and by more than noise would make it."""
        return self.gain.lower > self.by_noise

    @property
    def is_as_accurate(self) -> bool:
        """Clearly, to within the tolerance."""
        return bool(self._room[1] > Z_95)

    @property
    def _room(self) -> np.ndarray:
        """By how many standard errors it meets each of the two conditions."""
        room = np.array([self.gain.estimate - self.by_noise, self.tolerance - self.cost.estimate])
        errors = np.maximum([self.gain.std_error, self.cost.std_error], np.finfo(float).eps)
        return np.where(np.isnan(room / errors), -np.inf, room / errors)

    @property
    def p_value(self) -> float:
        """Of the claim that it meets both, which is as weak as the weaker. It is doubled, as if two-sided."""
        return 1.0 if self.harmed else min(float(2 * ndtr(-self._room.min())), 1.0)

    def chance_of_passing(self, relative_size: float) -> float:
        """On new loans, `relative_size` times as many as these."""
        new_error = 1 / np.sqrt(relative_size)
        return (
            0.0
            if self.harmed
            else float(ndtr((self._room - Z_95 * new_error) / np.hypot(1, new_error)).prod())
        )


@dataclass(frozen=True)
class Search:
    """`frontier` has the incumbent and then each candidate, on the judging loans. `contest` is `chosen`'s."""

    incumbent: str
    group: str
    approval_rate: float
    chosen: str
    frontier: pd.DataFrame
    contest: Contest
    judged_loans: int
    judged_in_group: int


def _choose(contests: dict[str, Contest], relative_size: float) -> str:
    """The fairest of those that are all but sure to pass, or else the likeliest to."""
    chances = {name: contest.chance_of_passing(relative_size) for name, contest in contests.items()}
    if sure := [name for name, chance in chances.items() if chance >= _SURE_ENOUGH]:
        return max(sure, key=lambda name: contests[name].gain.estimate)
    return max(chances, key=chances.__getitem__)


def _compare(
    candidates: Candidates, predictions: Predictions, rows: np.ndarray, options: MortgageOptions
) -> tuple[pd.DataFrame, dict[str, Contest]]:
    """On the marked loans: a table of the incumbent and the candidates, and each one's contest."""
    panel = Panel(predictions.loans[rows])
    groups, group = predictions.groups, candidates.group
    if min(panel.members(one).sum() for one in (groups.reference, group)) < fewest_shown(groups):
        raise NotApplicable("Too few of the groups' loans are left to choose and to judge on.")
    rule = Rule(candidates.approval_rate)

    def figures(standing: Standing) -> dict[str, float]:
        ratio = standing.ratios[group].value
        return {"auc": standing.area.value, "ratio": ratio, "parity": standing.parity.value}

    old = Standing.of(panel, predictions.risks[candidates.incumbent][rows], rule, groups, group)
    table = [{"candidate": candidates.incumbent, "family": INCUMBENT, **figures(old)}]
    contests = {}
    for row in candidates.table.to_dict("records"):
        new = Standing.of(panel, candidates.risks[row["candidate"]][rows], rule, groups, group)
        table.append(row | figures(new))
        contests[row["candidate"]] = Contest.between(old, new, group, options.accuracy_tolerance)
    return pd.DataFrame(table), contests


def run_search(candidates: Candidates, predictions: Predictions, options: MortgageOptions) -> Search:
    """Only the chosen candidate is tested, so trying many cannot flatter the search."""
    chooses = candidates.part == CALIBRATE
    judges = candidates.part == TEST
    chosen = _choose(_compare(candidates, predictions, chooses, options)[1], judges.sum() / chooses.sum())
    frontier, contests = _compare(candidates, predictions, judges, options)
    return Search(
        candidates.incumbent,
        candidates.group,
        candidates.approval_rate,
        chosen,
        frontier.assign(is_chosen=(frontier["candidate"] == chosen) & (frontier["family"] != INCUMBENT)),
        contests[chosen],
        int(judges.sum()),
        int((predictions.loans["group"][judges] == candidates.group).sum()),
    )


def score_sheet(candidates: Candidates, identifiers: pd.DataFrame) -> pd.DataFrame:
    """Each row's `identifiers`, what the search used it for, and its risk under every candidate."""
    uses = pd.Categorical.from_codes(candidates.part, pd.Index(["fitting", "choosing", "judging"]))
    return identifiers.assign(used_for=uses, **candidates.risks)
