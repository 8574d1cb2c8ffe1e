"""The estimates table: which rows are the headline, their caveats, and their verdicts."""

from collections.abc import Sequence

import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.checks import Doubts, find_doubts, unrecorded_controls
from discrim_assets.lending_decisions.data.outcomes import Outcome, controls_for
from discrim_assets.lending_decisions.data.roles import own_name
from discrim_assets.lending_decisions.estimands import (
    ADJUSTED,
    DENIED,
    ESTIMANDS,
    GAPS,
    LEVELS,
    PRICE,
    RAW,
    WITHOUT_UNSEEN_REASONS,
)
from discrim_assets.lending_decisions.models.rows import Row, as_frame, row, rows_about, stacked
from discrim_assets.lending_decisions.results.words import unseen_caveat
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.caveats import Caveat, with_caveats
from discrim_assets.platform.conclusions.judging import judge
from discrim_assets.platform.conclusions.verdicts import as_headlines
from discrim_assets.platform.privacy.small_cells import blanked, without_small_estimates
from discrim_assets.stats.estimate import MEASURES, Estimate

_DENIAL_RATIOS = ("denial_odds_ratio", "denial_rate_ratio", "adverse_impact_ratio", "four_fifths_ratio")
_PRICE_SIZES = ("log_price_gap", "explained_price_gap", "yearly_cost_gap")
_ERRORS = {"false_positive_rate": "false_positive_gap", "false_negative_rate": "false_negative_gap"}
# Each group's own figure, and the comparisons that would give it away.
_COMPARISONS = {
    **{level: (gap,) for level, gap in _ERRORS.items()},
    **{LEVELS[kind]: (gap,) for kind, gap in GAPS.items()},
    LEVELS[DENIED]: (GAPS[DENIED], *_DENIAL_RATIOS),
    LEVELS[PRICE]: (GAPS[PRICE], *_PRICE_SIZES),
}


def _unrecorded_share(applications: Applications) -> Row:
    counts = applications.cells["applications"]
    share = counts[applications.cells["group"].isna()].sum() / counts.sum()
    return row("unrecorded_share", RAW, None, Estimate(share, n=counts.sum()))


def _without_small(rows: pd.DataFrame, reference: str, options: LendingOptions) -> pd.DataFrame:
    """A row goes if its group is small, and a comparison also if the reference is."""
    is_hidden = pd.Series(False, index=rows.index)
    small = rows[rows["estimand"].isin(_COMPARISONS) & rows["n"].between(1, options.smallest_cell - 1)]
    for level in (
        small.reindex(columns=["estimand", "group", "outcome"]).astype("str").fillna("").itertuples()
    ):
        own = rows_about(rows, str(level.outcome))
        is_comparison = own["estimand"].isin(_COMPARISONS[str(level.estimand)])
        is_own = (own["group"] == level.group) & (is_comparison | (own["estimand"] == level.estimand))
        is_hidden[own.index[is_own | (is_comparison & (level.group == reference))]] = True
    return without_small_estimates(rows, is_hidden, options)


def _with_controls_caveats(
    rows: pd.DataFrame, applications: Applications, outcome: Outcome, options: LendingOptions
) -> pd.DataFrame:
    is_own = rows.index.isin(rows_about(rows, outcome.name).index) & (rows["estimand"] == GAPS[outcome.kind])
    if not controls_for(applications, outcome).held:
        text = "Nothing about the applicants is held equal, so the gap may reflect more than their group."
        rows = with_caveats(rows, Caveat("no_controls", options.say(text)), where=is_own)
    return with_caveats(rows, unrecorded_controls(applications, outcome, options), where=is_own)


def _with_doubts(rows: pd.DataFrame, doubts: Doubts, options: LendingOptions) -> pd.DataFrame:
    estimand = rows["estimand"]
    is_adjusted = rows["model"] == ADJUSTED
    is_denials = is_adjusted & estimand.isin(["denial_gap", "denial_odds_ratio"])
    is_error = estimand.isin([*_ERRORS, *_ERRORS.values()])
    rows = with_caveats(rows, unseen_caveat(options), where=is_adjusted)
    rows = with_caveats(rows, doubts.controls, where=is_denials)
    rows = with_caveats(rows, doubts.prices, where=estimand == "price_gap")
    if doubts.outcomes:
        rows = with_caveats(blanked(rows, is_error, MEASURES), doubts.outcomes, where=is_error)
    return with_caveats(rows, doubts.groups, where=estimand.isin([*GAPS.values(), *_ERRORS.values()]))


def overall_rows(
    applications: Applications,
    outcomes: Sequence[Outcome],
    doubts: Doubts,
    fits: pd.DataFrame,
    options: LendingOptions,
) -> pd.DataFrame:
    """With their caveats. The headline, which has a `family`, is the adjusted gap wherever there is one."""
    rows = stacked(fits, as_frame([_unrecorded_share(applications)]))
    if any(caveat.withholds for caveat in doubts.controls):
        is_moot = (rows["estimand"] == "denial_robustness") | (rows["model"] == WITHOUT_UNSEEN_REASONS)
        rows = rows[~is_moot].reset_index(drop=True)
    rows = _without_small(rows, applications.groups.reference, options)
    family = rows["estimand"].where(rows["estimand"].isin(_ERRORS.values()))
    for outcome in outcomes:
        rows = _with_controls_caveats(rows, applications, outcome, options)
        own = rows_about(rows, outcome.name)
        own = own[own["estimand"] == GAPS[outcome.kind]]
        model = ADJUSTED if (own["model"] == ADJUSTED).any() else RAW
        family[own.index[own["model"] == model]] = outcome.column
    return _with_doubts(rows, doubts, options).assign(family=family)


def with_headlines(*parts: pd.DataFrame | None) -> pd.DataFrame:
    """Rows that have a `family` get verdicts, which allow for the others of that family."""
    rows = stacked(*parts)
    return as_headlines(rows, rows["family"].notna(), ["family"]).drop(columns="family")


def grouping_rows(
    regrouped: Applications, outcomes: Sequence[Outcome], fits: pd.DataFrame, options: LendingOptions
) -> pd.DataFrame:
    """With verdicts by the usual rule. They stay out of the estimates, since a group may share a label."""
    rows = with_headlines(overall_rows(regrouped, outcomes, find_doubts(regrouped, options), fits, options))
    rows = judge(rows, ESTIMANDS, margins=options.margin).dropna(subset="group")
    return rows.assign(grouping=own_name(regrouped.by), reference=regrouped.groups.reference)
