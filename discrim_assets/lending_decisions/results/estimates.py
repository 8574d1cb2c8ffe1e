"""The estimates table: which rows are the headline, their caveats, and their verdicts."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import (
    Applications,
    own_name,
)
from discrim_assets.lending_decisions.data.checks import Doubts
from discrim_assets.lending_decisions.estimands import ADJUSTED, BY_LENDER, ESTIMANDS, LENDER_ESTIMANDS, RAW
from discrim_assets.lending_decisions.models.lenders import LenderGaps
from discrim_assets.lending_decisions.models.refits import stacked
from discrim_assets.lending_decisions.models.rows import GAPS, Row, as_frame, row
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.caveats import Caveat, with_caveats
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.conclusions.verdicts import as_headlines
from discrim_assets.platform.privacy.small_cells import blanked, without_small_estimates
from discrim_assets.stats.estimate import MEASURES, Estimate

_COUNTED_BY = {
    "applications": ("denial_rate", "denial_gap", "denial_odds_ratio", "adverse_impact_ratio"),
    "prices": ("mean_price", "price_gap"),
    "good": ("false_positive_rate", "false_positive_gap"),
    "bad": ("false_negative_rate", "false_negative_gap"),
}
_ERRORS = (*_COUNTED_BY["good"], *_COUNTED_BY["bad"])
_NO_CONTROLS = Caveat(
    "no_controls",
    "Nothing about the applicants is held equal, so the gap may reflect their finances and not their group.",
)


def controls_in_words(applications: Applications) -> str:
    """Such as "lender, income and purpose"."""
    controls = [own_name(name).replace("_", " ") for name in applications.columns_of("controls")]
    return listed([*(["lender"] if applications.lenders > 1 else []), *controls], most=12)


def unseen_caveat(options: LendingOptions) -> Caveat:
    """What every adjusted result must say."""
    if options.unseen:
        text = f"The records have no {options.unseen}, which lenders weigh and which could explain a gap."
    else:
        text = (
            "Whatever the lender saw and the controls lack, such as a credit score if none is among them, "
            "could explain a gap."
        )
    return Caveat("unseen", text)


def _lender_rows(lenders: LenderGaps) -> Iterator[Row]:
    judged, harder, easier, spread = LENDER_ESTIMANDS[lenders.outcome]
    for one in lenders.summary.to_dict("records"):
        for estimand, count in ((judged, one["units"]), (harder, one["negative"]), (easier, one["positive"])):
            yield row(estimand, BY_LENDER, one["group"], Estimate(count, n=one["units"]))
        if np.isfinite(one["spread"]):
            found = Estimate(one["spread"], np.nan, one["spread_lower"], one["spread_upper"], n=one["units"])
            yield row(spread, BY_LENDER, one["group"], found)


def _unrecorded_share(applications: Applications) -> Row:
    counts = applications.cells["applications"]
    share = counts[applications.cells["group"].isna()].sum() / counts.sum()
    return row("unrecorded_share", RAW, None, Estimate(share, n=counts.sum()))


def _is_small(rows: pd.DataFrame, applications: Applications, options: LendingOptions) -> pd.Series:
    """A row goes if its group is small, and a comparison also if the reference is."""
    reference = applications.groups.reference
    is_hidden = pd.Series(False, index=rows.index)
    for count, estimands in _COUNTED_BY.items():
        sizes = applications.sizes(count)
        small = sizes.index[sizes.between(1, options.smallest_cell - 1)]
        is_hidden |= rows["estimand"].isin(estimands) & rows["group"].isin(small)
        if reference in small:
            is_hidden |= rows["estimand"].isin(estimands[1:])
    return is_hidden


def _with_doubts(
    rows: pd.DataFrame, applications: Applications, doubts: Doubts, options: LendingOptions
) -> pd.DataFrame:
    estimand = rows["estimand"]
    is_adjusted = rows["model"] == ADJUSTED
    is_gap = estimand.isin(GAPS.values())
    is_error = estimand.isin(_ERRORS)
    rows = with_caveats(
        rows, doubts.controls, where=is_adjusted & estimand.isin(["denial_gap", "denial_odds_ratio"])
    )
    if not applications.has("controls"):
        rows = with_caveats(rows, _NO_CONTROLS, where=is_gap)
    rows = with_caveats(rows, unseen_caveat(options), where=is_adjusted)
    rows = with_caveats(rows, doubts.prices, where=estimand == "price_gap")
    if doubts.outcomes:
        rows = with_caveats(blanked(rows, is_error, MEASURES), doubts.outcomes, where=is_error)
    return with_caveats(rows, doubts.groups, where=estimand.isin(ESTIMANDS.names(kind="gap")))


def estimate_rows(
    applications: Applications,
    doubts: Doubts,
    fits: pd.DataFrame,
    lenders: Sequence[LenderGaps],
    options: LendingOptions,
) -> pd.DataFrame:
    """The headline gap is the adjusted one wherever there is a control, or more than one lender."""
    summaries = [found for one in lenders for found in _lender_rows(one)]
    rows = stacked(fits, as_frame([*summaries, _unrecorded_share(applications)]))
    if doubts.controls:
        rows = rows[rows["estimand"] != "denial_robustness"].reset_index(drop=True)
    rows = without_small_estimates(rows, _is_small(rows, applications, options), options)
    rows = _with_doubts(rows, applications, doubts, options)
    model = ADJUSTED if applications.can_adjust else RAW
    is_headline = rows["estimand"].isin(GAPS.values()) & (rows["model"] == model)
    is_headline |= rows["estimand"].isin(["false_positive_gap", "false_negative_gap"])
    return as_headlines(rows, is_headline)
