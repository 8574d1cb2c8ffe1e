"""Gaps between like applicants."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import DENIED, PRICE, Applications
from discrim_assets.lending_decisions.data.controls import Coded
from discrim_assets.lending_decisions.estimands import ADJUSTED, RAW
from discrim_assets.lending_decisions.models.rates import NO_ROWS
from discrim_assets.lending_decisions.models.rows import GAPS, Row, as_frame, row
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.overlap import overlap_caveat
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, UNCLEAR
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.estimate import MEASURES, NO_ESTIMATE, Estimate
from discrim_assets.stats.gaps import Gap, group_gaps
from discrim_assets.stats.held_equal import held_equal

MOST_ROWS_FOR_STEPS = 150_000
_FEWEST_EXPECTED = 5
_NO_RATIO = Caveat(
    "no_ratio",
    "A logit gives no sound odds ratio here: some decisions are predicted perfectly, or the lenders average "
    "under ten applications each.",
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
            model="logit" if coded.outcome == DENIED and not coded.curves and (terms or absorb) else "linear",
        )
    except NotApplicable:
        return {}
    return {group: replace(gap, culprits=coded.behind(gap.culprits)) for group, gap in gaps.items()}


def adjusted_gap(coded: Coded, group: str, seed: int) -> tuple[Gap | None, Caveat | None]:
    """With every control held equal in any shape, and what must be said of the groups' overlap."""
    pair = (coded.reference, group)
    try:
        alike = held_equal(
            coded.frame, coded.outcome, "group", pair, coded.columns, unit=coded.unit, seed=seed
        )
        gap = alike.gap()
    except NotApplicable:
        return None, None
    if coded.outcome == DENIED and gap.problem in (None, "no_variation"):
        logit = alike.gap(model="logit")
        is_cause = gap.problem and logit.problem == "separation"
        gap = logit if is_cause else replace(gap, odds_ratio=logit.odds_ratio)
    return replace(gap, culprits=coded.behind(gap.culprits)), None if gap.problem else overlap_caveat(alike)


def _problem(gap: Gap | None, coded: Coded, group: str) -> Caveat | None:
    if gap is None:
        return NO_ROWS
    if gap.problem is None:
        return None
    text = str(gap.explanation)
    if gap.problem == "no_variation" and coded.outcome == DENIED:
        for label in (group, coded.reference):
            denied = coded.frame.loc[coded.frame["group"] == label, DENIED]
            if denied.nunique() == 1:
                text = (
                    f"{'Every' if denied.any() else 'No'} {label} applicant was denied, so a logit cannot "
                    "estimate the adjusted gap. The raw gap stands."
                )
    elif gap.problem == "no_overlap" or (gap.culprits and "lender" not in gap.culprits):
        text += " Remove what records the group or the decision from [columns] controls."
    return Caveat(gap.problem, text, withholds=True)


def _too_few(coded: Coded, sizes: pd.Series, group: str, fewest: int) -> Caveat | None:
    """The rule never looks at the gap: it uses the sizes, and the denial rate of all groups together."""
    smaller = min(sizes.get(group, 0), sizes.get(coded.reference, 0))
    needs = f"{fewest} loans with a price in each group"
    is_enough = smaller >= fewest
    if coded.outcome == DENIED:
        rate = coded.frame[DENIED].mean()
        needs = f"{fewest} applications in each group, and enough to expect five denials and five approvals"
        is_enough &= smaller * min(rate, 1 - rate) >= _FEWEST_EXPECTED
    if is_enough or not smaller:
        return None
    return Caveat("too_few", f"There are too few to judge: a verdict needs {needs}.", withholds=True)


def _gaps(
    coded: Coded, groups: Sequence[str], model: str, seed: int
) -> dict[str, tuple[Gap | None, Caveat | None]]:
    if model == ADJUSTED and coded.curves:
        return {group: adjusted_gap(coded, group, seed) for group in groups}
    gaps = fit_gaps(coded, coded.controls) if model == ADJUSTED else fit_gaps(coded, (), within_lenders=False)
    return {group: (gaps.get(group), None) for group in groups}


def _gap_rows(coded: Coded, groups: Sequence[str], model: str, fewest: int, seed: int) -> Iterator[Row]:
    sizes = coded.frame["group"].value_counts()
    for group, (found, overlap) in _gaps(coded, groups, model, seed).items():
        gap = found or Gap()
        too_few = _too_few(coded, sizes, group, fewest)
        # A handful of rows is often predicted perfectly, and then no control is to blame.
        is_explained = too_few is not None and gap.problem == "separation"
        caveats = (None if is_explained else _problem(found, coded, group), too_few, overlap)
        n = int(sizes.get(group, 0) + sizes.get(coded.reference, 0))
        yield row(
            GAPS[coded.outcome], model, group, replace(gap.difference, n=n), *caveats, p_value=gap.p_value
        )
        if coded.outcome == DENIED:
            lacks_reason = np.isnan(gap.odds_ratio.estimate) and not any(caveats)
            ratio = replace(gap.odds_ratio, n=n)
            yield row("denial_odds_ratio", model, group, ratio, *caveats, _NO_RATIO if lacks_reason else None)


def _mean_prices(coded: Coded, groups: Sequence[str]) -> Iterator[Row]:
    """These describe the file, so they have no interval; the raw gaps have."""
    prices = coded.frame.groupby("group", observed=True)[PRICE].agg(["mean", "size"])
    for group in groups:
        if group in prices.index:
            yield row(
                "mean_price", RAW, group, Estimate(prices.at[group, "mean"], n=prices.at[group, "size"])
            )
        else:
            yield row("mean_price", RAW, group, NO_ESTIMATE, NO_ROWS)


def regression_rows(applications: Applications, coded: Coded, fewest: int, seed: int) -> pd.DataFrame:
    """The adjusted gaps, where there is anything to adjust for; for prices, the means and raw gaps too."""
    groups = applications.groups
    rows: list[Row] = []
    if coded.outcome == PRICE:
        rows += _mean_prices(coded, groups.all)
        rows += _gap_rows(coded, groups.others, RAW, fewest, seed)
    if applications.can_adjust:
        rows += _gap_rows(coded, groups.others, ADJUSTED, fewest, seed)
    return as_frame(rows)


def gaps_by_step(coded: Coded, fewest: int) -> pd.DataFrame:
    """The gap with nothing held equal, then the lender, then each control in the study's order."""
    frame = coded.frame
    steps = [("nothing", 0, False), *([("lender", 0, True)] if coded.absorb else [])]
    steps += [(name, count, True) for count, name in enumerate(coded.controls, start=1)]
    sizes = frame["group"].value_counts()
    rows = [
        {"step": step, "added": added, "group": group, **gap.difference.measures()}
        for step, (added, count, within_lenders) in enumerate(steps)
        for group, gap in fit_gaps(coded, coded.controls[:count], within_lenders).items()
        if _too_few(coded, sizes, group, fewest) is None
    ]
    return pd.DataFrame(rows).assign(outcome=coded.outcome, n=len(frame), is_sampled=coded.is_sampled)


def with_last_step(steps: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """The steps of `gaps_by_step`, and then the headline, in which the controls also act together."""
    outcome = steps["outcome"].iloc[0]
    is_headline = (estimates["estimand"] == GAPS[outcome]) & estimates["verdict"].isin(
        [POSITIVE, NEGATIVE, UNCLEAR]
    )
    last = estimates.loc[is_headline & estimates["group"].isin(steps["group"]), ["group", *MEASURES]]
    last = last.assign(step=steps["step"].max() + 1, added="their combinations", outcome=outcome)
    return pd.concat([steps, last.assign(n=steps["n"].max(), is_sampled=False)], ignore_index=True)
