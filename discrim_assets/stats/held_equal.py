"""The gap between two groups, holding the controls equal in whatever shape they act.

The outcome and the group are each predicted from the controls, out of fold. Both predictions then join the
additive terms in one regression, so its bias is the product of their errors. This is the partially linear
model of Chernozhukov and others (2018), and it averages the gap where the groups overlap.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import logit

from discrim_assets.stats.absorbed import absorbed_least_squares
from discrim_assets.stats.additive import additive_terms
from discrim_assets.stats.cross_fitting import FOLDS, Predictions, Predictors, out_of_fold
from discrim_assets.stats.errors import NotApplicable
from discrim_assets.stats.gap_sample import Model, gap_sample
from discrim_assets.stats.gaps import Gap, group_gaps
from discrim_assets.stats.threads import one_thread

MOST_ROWS_OF_A_GROUP = 200_000  # the predictions' errors do not shrink with rows that they never saw
_NO_OVERLAP = 0.02
_SUREST = 0.01  # of a predicted chance, on its way to log odds
_TREES = ("trees of the outcome", "trees of the group")


@dataclass(frozen=True)
class HeldEqual:
    """Two groups' rows, ready for a regression on `terms`, which gives each column the control behind it.

    `overlap` is the share of the variation in who belongs to which group that the controls leave. It is 1
    where they say nothing of the group, and 0 where they give it away.
    """

    frame: pd.DataFrame
    outcome: str
    group: str
    pair: tuple[str, str]
    unit: str | None
    terms: dict[str, str]
    overlap: float = 1.0
    count: str | None = None

    @property
    def regressors(self) -> list[str]:
        """The additive terms, and the trees' predictions."""
        return [*self.terms, *(name for name in _TREES if name in self.frame)]

    def gap(self, cluster: str | None = None, model: Model = "linear") -> Gap:
        """A verdict belongs to the linear gap. The logit serves to give an odds ratio."""
        reference, other = self.pair
        gap = group_gaps(
            self.frame,
            self.outcome,
            self.group,
            reference,
            controls=self.regressors,
            absorb=[self.unit] if self.unit else [],
            cluster=cluster,
            count=self.count,
            model=model,
        )[other]
        if self.overlap < _NO_OVERLAP and gap.problem != "collinear":
            return Gap(problem="no_overlap")
        named = (self.terms.get(term.removesuffix(" (blank)"), term) for term in gap.culprits)
        return replace(gap, culprits=tuple(name for name in dict.fromkeys(named) if name not in _TREES))


def log_odds(chances: np.ndarray) -> np.ndarray:
    """Of predicted chances, which may stray beyond zero and one."""
    return logit(np.clip(chances, _SUREST, 1 - _SUREST))


def held_equal(
    frame: pd.DataFrame,
    outcome: str,
    group: str,
    pair: tuple[str, str],
    controls: Sequence[str],
    *,
    unit: str | None = None,
    count: str | None = None,
    seed: int = 0,
    deals: int | None = None,
) -> HeldEqual:
    """`pair` is the reference and the group. The other arguments name columns, as for `group_gaps`.

    `unit` may have any number of levels, and the controls may act differently in each.
    """
    if not controls:
        return HeldEqual(frame[frame[group].isin(pair)], outcome, group, pair, unit, {}, count=count)
    rows = _observations(frame, outcome, group, pair, count)
    # An order of the values' own, so that the file's order has no say in the folds.
    order = pd.util.hash_pandas_object(rows[[outcome, group, *controls]], index=False)
    rows = rows.iloc[np.argsort(order.to_numpy(), kind="stable")].reset_index(drop=True)
    coded = additive_terms(rows, controls)
    terms = {term: name for name, columns in coded.items() for term in columns}
    ready = rows.assign(**{term: coded[name][term] for term, name in terms.items()})
    if len(rows) < 2 * FOLDS:
        return HeldEqual(ready, outcome, group, pair, unit, terms)

    is_member = (rows[group] == pair[1]).to_numpy(float)
    found = _predictions(
        ready, outcome, group, pair[0], list(terms), controls, unit, [is_member], seed, deals
    )
    overlap = float(np.mean((is_member - found.additive[1] - found.trees[1]) ** 2) / is_member.var())
    # Only the trees' part joins. Beside the additive terms, the rest would betray each row's own outcome.
    ready = ready.assign(**dict(zip(_TREES, found.trees, strict=True)))
    return HeldEqual(ready, outcome, group, pair, unit, terms, min(overlap, 1.0))


def expected_outcome(
    frame: pd.DataFrame,
    outcome: str,
    group: str,
    reference: str,
    terms: Sequence[str],
    controls: Sequence[str],
    unit: str | None,
    seed: int,
) -> np.ndarray:
    """Each row's outcome as the controls predict it for the reference group, with any number of groups."""
    found = _predictions(frame, outcome, group, reference, terms, controls, unit, [], seed, None)
    return found.additive[0] + found.trees[0]


def _predictions(
    frame: pd.DataFrame,
    outcome: str,
    group: str,
    reference: str,
    terms: Sequence[str],
    controls: Sequence[str],
    unit: str | None,
    further: Sequence[np.ndarray],
    seed: int,
    deals: int | None,
) -> Predictions:
    """The outcome's, without the groups' own effects, and then those of any `further` targets."""
    absorb = [unit] if unit else []
    sample = gap_sample(frame, outcome, group, reference, terms, absorb, None, None, "linear")
    with one_thread():
        fit = absorbed_least_squares(sample.design, sample.levels, sample.outcome, sample.counts)
        effects = np.append(0, fit.coefficients[sample.column_of(1) :])
        target = sample.outcome - effects[sample.group_codes]
        del fit
        predictors = Predictors.of(sample.blind_design(), sample.levels, frame[[*controls, *absorb]])
        return out_of_fold(predictors, [target, *further], seed, deals)


def _observations(
    frame: pd.DataFrame, outcome: str, group: str, pair: tuple[str, str], count: str | None
) -> pd.DataFrame:
    """A row for each observation of the two groups, or for a random `MOST_ROWS_OF_A_GROUP` of a group's."""
    rng = np.random.default_rng(0)
    is_known = frame[outcome].notna().to_numpy()
    chosen = []
    for label in pair:
        rows = np.flatnonzero((frame[group] == label).to_numpy(bool, na_value=False) & is_known)
        ends = (
            np.arange(1, len(rows) + 1) if count is None else frame[count].to_numpy(np.int64)[rows].cumsum()
        )
        total = int(ends[-1]) if len(rows) else 0
        if not total:
            raise NotApplicable(f'No row of the group "{label}" has this outcome recorded.')
        drawn = np.sort(rng.choice(total, min(total, MOST_ROWS_OF_A_GROUP), replace=False))
        chosen.append(rows[np.searchsorted(ends, drawn, side="right")])
    return frame.iloc[np.concatenate(chosen)]
