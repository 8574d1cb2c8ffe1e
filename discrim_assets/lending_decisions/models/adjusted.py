"""Gaps between like applicants."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.controls import Coded
from discrim_assets.lending_decisions.estimands import DENIED, PRICE
from discrim_assets.lending_decisions.models.rates import NO_ROWS
from discrim_assets.lending_decisions.models.rows import Row, row
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.caveats import Caveat, gather_caveats
from discrim_assets.platform.conclusions.overlap import overlap_caveat
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.privacy.small_cells import small_cell_note
from discrim_assets.stats.conditional_logit import conditional_odds_ratios
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate
from discrim_assets.stats.gap_sample import gap_sample
from discrim_assets.stats.gaps import Gap, group_gaps
from discrim_assets.stats.held_equal import HeldEqual, held_equal

_FEWEST_EXPECTED = 5
_NO_RATIO = Caveat(
    "no_ratio", "A logit gives no odds ratio here, since some decisions are predicted perfectly."
)


def fit_gaps(coded: Coded, controls: Sequence[str], within_lenders: bool = True) -> dict[str, Gap]:
    """Each group's gap, with these controls added up. There are none if one side lacks rows."""
    absorb = coded.absorb if within_lenders else []
    terms = coded.terms_of(controls)
    try:
        gaps = group_gaps(
            coded.frame,
            coded.outcome,
            "group",
            coded.reference,
            controls=terms,
            absorb=absorb,
            model="logit" if coded.outcome != PRICE and not coded.curves and (terms or absorb) else "linear",
        )
    except NotApplicable:
        return {}
    return {group: replace(gap, culprits=coded.behind(gap.culprits)) for group, gap in gaps.items()}


@dataclass(frozen=True)
class Compared:
    """One group and the reference. `alike` is None with straight lines, or where one of them has no rows."""

    coded: Coded
    group: str
    alike: HeldEqual | None

    @classmethod
    def of(cls, coded: Coded, group: str, seed: int) -> "Compared":
        """With every control held equal in any shape, unless the study asks for straight lines."""
        pair = (coded.reference, group)
        if not coded.curves or not coded.sizes.reindex(pair, fill_value=0).all():
            return cls(coded, group, None)
        alike = held_equal(
            coded.frame, coded.outcome, "group", pair, coded.columns, unit=coded.unit, seed=seed
        )
        return cls(coded, group, alike)

    @property
    def frame(self) -> pd.DataFrame:
        """The rows of the regression."""
        return self.alike.frame if self.alike else self.coded.frame

    def among(self, is_kept: np.ndarray) -> "Compared":
        """In some of the rows of `frame`, with the predictions that all of them gave."""
        frame = self.frame[is_kept]
        coded = replace(self.coded, frame=frame, sizes=frame["group"].value_counts())
        return Compared(coded, self.group, replace(self.alike, frame=frame) if self.alike else None)

    def gap(self) -> Gap | None:
        """None if one side lacks rows."""
        coded = self.coded
        if not self.smaller:
            return None
        if self.alike is None:
            return fit_gaps(coded, coded.controls).get(self.group)
        gap = self.alike.gap()
        if coded.outcome != PRICE and gap.problem == "no_variation":
            logit = self.alike.gap(model="logit")
            gap = logit if logit.problem == "separation" else gap
        return replace(gap, culprits=coded.behind(gap.culprits))

    def odds_ratio(self, gap: Gap) -> Estimate:
        """Among several lenders it is the conditional logit's, which small ones do not inflate."""
        coded = self.coded
        if gap.problem or not (self.alike or coded.unit):
            return gap.odds_ratio
        if self.alike and not coded.unit:
            return self.alike.gap(model="logit").odds_ratio
        terms = self.alike.regressors if self.alike else list(coded.terms)
        sample = gap_sample(
            self.frame, DENIED, "group", coded.reference, terms, coded.absorb, None, None, "logit"
        )
        return conditional_odds_ratios(sample)[self.group]

    @property
    def sizes(self) -> pd.Series:
        return self.coded.sizes.reindex([self.coded.reference, self.group], fill_value=0)

    @property
    def smaller(self) -> int:
        return int(self.sizes.min())


def _problem(gap: Gap | None, compared: Compared, options: LendingOptions) -> Caveat | None:
    if gap is None:
        return NO_ROWS
    if gap.problem is None:
        return None
    coded = compared.coded
    text = str(gap.explanation)
    if gap.problem == "no_variation" and coded.outcome == DENIED:
        for label in (compared.group, coded.reference):
            denied = coded.frame.loc[coded.frame["group"] == label, DENIED]
            if denied.nunique() == 1:
                text = options.say(
                    "{count} {label} applicants were denied, so a logit cannot estimate the adjusted gap. "
                    "The raw gap stands.",
                    count="All" if denied.any() else "No",
                    label=label,
                )
    elif gap.problem == "no_overlap" or (gap.culprits and "lender" not in gap.culprits):
        text += " Remove what records the group or the decision from [columns] controls."
    return Caveat(gap.problem, text, withholds=True)


def too_few(coded: Coded, smaller: int, options: LendingOptions) -> Caveat | None:
    """The rule never looks at the gap: it uses the smaller group's size, and the rate of all groups."""
    needs = "{fewest} borrowers in each group"
    is_enough = smaller >= options.fewest
    if coded.outcome != PRICE:
        rate = coded.frame[coded.outcome].mean()
        needs = "{fewest} applications in each group, and enough to expect five of each outcome"
        is_enough &= smaller * min(rate, 1 - rate) >= _FEWEST_EXPECTED
    if is_enough or not smaller:
        return None
    text = options.say(f"There are too few to judge: a verdict needs {needs}.", fewest=options.fewest)
    return Caveat("too_few", text, withholds=True)


def gap_rows(
    compared: Compared,
    found: Gap | None,
    estimand: str,
    model: str,
    options: LendingOptions,
    with_ratio: bool = False,
) -> Iterator[Row]:
    """The gap that was found, with what must be said of it, and perhaps its odds ratio."""
    gap = found or Gap()
    few = too_few(compared.coded, compared.smaller, options)
    # A handful of rows is often predicted perfectly, and then no control is to blame.
    is_explained = few is not None and gap.problem == "separation"
    overlap = overlap_caveat(compared.alike) if compared.alike and not gap.problem else None
    caveats = gather_caveats(None if is_explained else _problem(found, compared, options), few, overlap)
    n = int(compared.sizes.sum())
    if 0 < compared.smaller < options.smallest_cell:
        gap, found, n = Gap(), None, 0
        caveats += (Caveat("small_cell", small_cell_note(options), withholds=True),)
    yield row(estimand, model, compared.group, replace(gap.difference, n=n), *caveats, p_value=gap.p_value)
    if with_ratio:
        ratio = compared.odds_ratio(gap) if found else NO_ESTIMATE
        reason = _NO_RATIO if np.isnan(ratio.estimate) and not caveats else None
        yield row("denial_odds_ratio", model, compared.group, replace(ratio, n=n), *caveats, reason)
