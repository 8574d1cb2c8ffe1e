"""How a gap moves as the controls are added one by one."""

from functools import partial

import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.controls import Coded, in_proportion, load_coded
from discrim_assets.lending_decisions.data.outcomes import Outcome, can_adjust, main_outcomes
from discrim_assets.lending_decisions.estimands import GAPS
from discrim_assets.lending_decisions.models.adjusted import fit_gaps, too_few
from discrim_assets.lending_decisions.models.rows import rows_about, stacked
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, UNCLEAR
from discrim_assets.stats.estimate import MEASURES

_MOST_ROWS = 150_000


def _added_one_by_one(coded: Coded, options: LendingOptions) -> pd.DataFrame:
    steps = [("nothing", 0, False), *([(options.say("lender"), 0, True)] if coded.absorb else [])]
    steps += [(name, count, True) for count, name in enumerate(coded.controls, start=1)]
    sizes = coded.frame["group"].value_counts()
    smaller = sizes.clip(upper=sizes.get(coded.reference, 0))
    shown = [
        group
        for group, size in smaller.items()
        if size >= options.smallest_cell and not too_few(coded, size, options)
    ]
    rows = [
        {"step": step, "added": added, "group": group, **gap.difference.measures()}
        for step, (added, count, within_lenders) in enumerate(steps)
        for group, gap in fit_gaps(coded, coded.controls[:count], within_lenders).items()
        if group in shown
    ]
    return pd.DataFrame(rows).assign(n=len(coded.frame), is_sampled=coded.is_sampled)


def _with_last_step(steps: pd.DataFrame, outcome: Outcome, estimates: pd.DataFrame) -> pd.DataFrame:
    """The headline, in which the controls also act together."""
    rows = rows_about(estimates, outcome.name)
    rows = rows[
        (rows["estimand"] == GAPS[outcome.kind]) & rows["verdict"].isin([POSITIVE, NEGATIVE, UNCLEAR])
    ]
    last = rows.loc[rows["group"].isin(steps["group"]), ["group", *MEASURES]]
    last = last.assign(step=steps["step"].max() + 1, added="their combinations")
    return stacked(steps, last.assign(n=steps["n"].max(), is_sampled=False))


def gaps_by_step(
    applications: Applications, estimates: pd.DataFrame, options: LendingOptions
) -> pd.DataFrame:
    """For denials and each price: nothing held equal, then the lender, then each control in turn."""
    most = partial(in_proportion, total=_MOST_ROWS)
    parts = []
    for outcome in main_outcomes(applications):
        if can_adjust(applications, outcome):
            coded = load_coded(applications, outcome, options.curves, most=most, seed=options.seed)
            steps = _added_one_by_one(coded, options)
            if coded.curves and coded.controls and len(steps):
                steps = _with_last_step(steps, outcome, estimates)
            parts.append(steps.assign(outcome=outcome.kind, price=outcome.name))
    return stacked(*parts)
