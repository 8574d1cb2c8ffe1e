"""What the method estimates, and what a reader calls its models."""

from typing import NamedTuple

from discrim_assets.platform.conclusions.estimands import AMONG_PEERS, BOTH_SHARES, Estimands

_SHARES = f"Overall, {BOTH_SHARES} {{verb}}"
_MEANS = (
    "Overall, the mean {figure} was {value} for {group} {people} and {reference_value} for {reference} "
    "{people}"
)

ESTIMANDS = Estimands()
ESTIMANDS.declare("denial_rate", "Denial rate", "level", "share", says=_SHARES)
ESTIMANDS.declare(
    "denial_gap",
    "Gap in denial rates",
    "gap",
    "points",
    "denied",
    opposite_role="approved",
    level="denial_rate",
)
ESTIMANDS.declare("denial_odds_ratio", "Odds ratio of denial", "ratio", "ratio")
ESTIMANDS.declare("denial_rate_ratio", "Ratio of denial rates", "ratio", "ratio")
ESTIMANDS.declare("adverse_impact_ratio", "Adverse impact ratio", "ratio", "ratio")
ESTIMANDS.declare("four_fifths_ratio", "Share approved, over the highest", "level", "ratio")
ESTIMANDS.declare("mean_price", "Mean price", "level", "amount", says=_MEANS)
ESTIMANDS.declare("price_gap", "Gap in prices", "gap", "amount", role="price", level="mean_price")
ESTIMANDS.declare("log_price_gap", "Gap in the logarithm of prices", "gap", "log_ratio")
ESTIMANDS.declare("explained_price_gap", "Explained part of the gap in prices", "gap", "amount")
ESTIMANDS.declare("mean_amount", "Mean amount", "level", "amount")
ESTIMANDS.declare("yearly_cost_gap", "Gap in dollars a year", "gap", "amount")
ESTIMANDS.declare("withdrawal_rate", "Share withdrawn or incomplete", "level", "share", says=_SHARES)
ESTIMANDS.declare(
    "withdrawal_gap", "Gap in the share withdrawn or incomplete", "gap", "points", level="withdrawal_rate"
)
ESTIMANDS.declare("programme_share", "Share in the programme", "level", "share", says=_SHARES)
ESTIMANDS.declare(
    "steering_gap", "Gap in the share in the programme", "gap", "points", level="programme_share"
)
ESTIMANDS.declare("peer_gap", "A lender's gap, less its peers'", "gap", "amount", never_clears=AMONG_PEERS)
ESTIMANDS.declare(
    "area_share_gap", "Gap in the share in minority areas", "gap", "points", never_clears=AMONG_PEERS
)
ESTIMANDS.declare("false_positive_rate", "Denied despite a good outcome", "level", "share", says=_SHARES)
ESTIMANDS.declare(
    "false_positive_gap",
    "Gap in denials despite a good outcome",
    "gap",
    "points",
    level="false_positive_rate",
)
ESTIMANDS.declare("false_negative_rate", "Approved despite a bad outcome", "level", "share", says=_SHARES)
ESTIMANDS.declare(
    "false_negative_gap",
    "Gap in approvals despite a bad outcome",
    "gap",
    "points",
    level="false_negative_rate",
)
ESTIMANDS.declare("denial_robustness", "Strength that would explain the denial gap", "contrast", "share")
ESTIMANDS.declare("price_robustness", "Strength that would explain the price gap", "contrast", "share")
ESTIMANDS.declare("unrecorded_share", "Share without a recorded group", "level", "share")

# The kinds of outcome, each named for its role, with each group's own figure and its gap.
DENIED = "denied"
PRICE = "price"
WITHDRAWN = "withdrawn"
PROGRAMME = "programme"
LEVELS = {
    DENIED: "denial_rate",
    PRICE: "mean_price",
    WITHDRAWN: "withdrawal_rate",
    PROGRAMME: "programme_share",
}
GAPS = {DENIED: "denial_gap", PRICE: "price_gap", WITHDRAWN: "withdrawal_gap", PROGRAMME: "steering_gap"}
ROBUSTNESS = {DENIED: "denial_robustness", PRICE: "price_robustness"}


class OverLenders(NamedTuple):
    """The lenders judged on one outcome, those flagged in each direction, and their gaps' spread."""

    judged: str
    harder: str
    easier: str
    spread: str


def _over_lenders(name: str, label: str) -> str:
    return ESTIMANDS.declare(name, label, "contrast", "size").name


LENDER_ESTIMANDS = {
    DENIED: OverLenders(
        _over_lenders("lenders_judged_on_denials", "Lenders judged on denials"),
        _over_lenders("lenders_denying_more", "Lenders flagged for more denials"),
        _over_lenders("lenders_denying_less", "Lenders flagged for fewer denials"),
        _over_lenders("lender_denial_spread", "Spread of denial gaps over lenders"),
    ),
    PRICE: OverLenders(
        _over_lenders("lenders_judged_on_prices", "Lenders judged on prices"),
        _over_lenders("lenders_charging_more", "Lenders flagged for higher prices"),
        _over_lenders("lenders_charging_less", "Lenders flagged for lower prices"),
        _over_lenders("lender_price_spread", "Spread of price gaps over lenders"),
    ),
}

RAW = "raw"
ADJUSTED = "adjusted"
WITHOUT_BLANK_CONTROLS = "without_blank_controls"
WITHOUT_UNSEEN_REASONS = "without_unseen_reasons"
BY_LENDER = "by_lender"
PEERS = "peers"
NEEDED = "omitted_factor"
PRESENT = "strongest_control"
MODEL_NAMES = {
    RAW: "Raw",
    ADJUSTED: "Adjusted",
    WITHOUT_BLANK_CONTROLS: "Adjusted, without the controls whose blanks follow the decision",
    WITHOUT_UNSEEN_REASONS: "Adjusted, without the denials for what the records lack",
    BY_LENDER: "Each lender on its own",
    PEERS: "Beside peers",
    NEEDED: "An omitted factor",
    PRESENT: "The strongest control",
}
