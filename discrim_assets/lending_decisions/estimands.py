"""What the method estimates, and what a reader calls its models."""

from typing import NamedTuple

from discrim_assets.platform.conclusions.estimands import Estimands

ESTIMANDS = Estimands()
ESTIMANDS.declare("denial_rate", "Denial rate", "level", "share")
ESTIMANDS.declare("denial_gap", "Gap in denial rates", "gap", "points", role="denied")
ESTIMANDS.declare("denial_odds_ratio", "Odds ratio of denial", "ratio", "ratio")
ESTIMANDS.declare("adverse_impact_ratio", "Adverse impact ratio", "ratio", "ratio")
ESTIMANDS.declare("mean_price", "Mean price", "level", "amount")
ESTIMANDS.declare("price_gap", "Gap in prices", "gap", "amount", role="price")
ESTIMANDS.declare("false_positive_rate", "Denied despite a good outcome", "level", "share")
ESTIMANDS.declare("false_positive_gap", "Gap in denials despite a good outcome", "gap", "points")
ESTIMANDS.declare("false_negative_rate", "Approved despite a bad outcome", "level", "share")
ESTIMANDS.declare("false_negative_gap", "Gap in approvals despite a bad outcome", "gap", "points")
ESTIMANDS.declare("denial_robustness", "Strength that would explain the denial gap", "contrast", "share")
ESTIMANDS.declare("price_robustness", "Strength that would explain the price gap", "contrast", "share")
ESTIMANDS.declare("unrecorded_share", "Share without a recorded group", "level", "share")


class OverLenders(NamedTuple):
    """The lenders judged on one outcome, those harder and easier on the group, and their gaps' spread."""

    judged: str
    harder: str
    easier: str
    spread: str


def _over_lenders(name: str, label: str) -> str:
    return ESTIMANDS.declare(name, label, "contrast", "size").name


LENDER_ESTIMANDS = {
    "denied": OverLenders(
        _over_lenders("lenders_judged_on_denials", "Lenders judged on denials"),
        _over_lenders("lenders_denying_more", "Lenders that deny the group more"),
        _over_lenders("lenders_denying_less", "Lenders that deny the group less"),
        _over_lenders("lender_denial_spread", "Spread of lenders' denial gaps"),
    ),
    "price": OverLenders(
        _over_lenders("lenders_judged_on_prices", "Lenders judged on prices"),
        _over_lenders("lenders_charging_more", "Lenders that charge the group more"),
        _over_lenders("lenders_charging_less", "Lenders that charge the group less"),
        _over_lenders("lender_price_spread", "Spread of lenders' price gaps"),
    ),
}

RAW = "raw"
ADJUSTED = "adjusted"
BY_LENDER = "by_lender"
NEEDED = "omitted_factor"
PRESENT = "strongest_control"
MODEL_NAMES = {
    RAW: "Raw",
    ADJUSTED: "Adjusted",
    BY_LENDER: "Each lender on its own",
    NEEDED: "An omitted factor",
    PRESENT: "The strongest control",
}
