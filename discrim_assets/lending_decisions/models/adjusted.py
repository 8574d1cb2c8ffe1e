"""Gaps between like applicants: a logit for denials, and least squares for prices."""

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
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate
from discrim_assets.stats.gaps import Gap, group_gaps

MOST_ROWS_FOR_STEPS = 150_000
_FEWEST_EXPECTED = 5
_THIN_LENDERS = Caveat(
    "thin_lenders", "The lenders average under ten applications each, which would inflate an odds ratio."
)


def fit_gaps(coded: Coded, controls: Sequence[str], within_lenders: bool = True) -> dict[str, Gap]:
    """Each group's gap with these controls. There are none if the reference or all others lack rows."""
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
            cluster=coded.cluster,
            model="logit" if coded.outcome == DENIED and (terms or absorb) else "linear",
        )
    except NotApplicable:
        return {}
    return {group: replace(gap, culprits=coded.behind(gap.culprits)) for group, gap in gaps.items()}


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
    elif gap.problem == "one_cluster" and coded.cluster:
        text = "The comparison rests on a single lender. Its own gap is in the table of lenders."
    elif gap.culprits and "lender" not in gap.culprits:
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


def _gap_rows(coded: Coded, groups: Sequence[str], model: str, fewest: int) -> Iterator[Row]:
    gaps = fit_gaps(coded, coded.controls) if model == ADJUSTED else fit_gaps(coded, (), within_lenders=False)
    sizes = coded.frame["group"].value_counts()
    for group in groups:
        gap = gaps.get(group, Gap())
        too_few = _too_few(coded, sizes, group, fewest)
        # A handful of rows is often predicted perfectly, and then no control is to blame.
        is_explained = too_few is not None and gap.problem == "separation"
        caveats = (None if is_explained else _problem(gaps.get(group), coded, group), too_few)
        n = int(sizes.get(group, 0) + sizes.get(coded.reference, 0))
        yield row(
            GAPS[coded.outcome], model, group, replace(gap.difference, n=n), *caveats, p_value=gap.p_value
        )
        if coded.outcome == DENIED:
            is_thin = np.isnan(gap.odds_ratio.estimate) and not any(caveats)
            ratio = replace(gap.odds_ratio, n=n)
            yield row("denial_odds_ratio", model, group, ratio, *caveats, _THIN_LENDERS if is_thin else None)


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


def regression_rows(applications: Applications, coded: Coded, fewest: int) -> pd.DataFrame:
    """The adjusted gaps, where there is anything to adjust for; for prices, the means and raw gaps too."""
    groups = applications.groups
    rows: list[Row] = []
    if coded.outcome == PRICE:
        rows += _mean_prices(coded, groups.all)
        rows += _gap_rows(coded, groups.others, RAW, fewest)
    if applications.can_adjust:
        rows += _gap_rows(coded, groups.others, ADJUSTED, fewest)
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
