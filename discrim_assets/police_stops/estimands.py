"""What a police study estimates. In records of searches alone, a rate of searches is per resident."""

from discrim_assets.platform.conclusions.estimands import AMONG_PEERS, Estimands

ESTIMANDS = Estimands()
ESTIMANDS.declare("search_rate", "Search rate", "level", "share")
ESTIMANDS.declare("search_rate_gap", "Gap in search rates", "gap", "points", role="searched")
ESTIMANDS.declare("search_ratio_per_stop", "Ratio of search rates", "ratio", "ratio")
ESTIMANDS.declare("search_rate_ratio", "Ratio of searches per resident", "ratio", "ratio")
ESTIMANDS.declare("hit_rate", "Hit rate", "level", "share")
ESTIMANDS.declare(
    "hit_rate_gap",
    "Gap in hit rates",
    "gap",
    "points",
    role="hit",
    never_clears="Hit rates can be equal under unequal thresholds.",
)
ESTIMANDS.declare("threshold", "Evidence needed for a search", "level", "share")
ESTIMANDS.declare("threshold_gap", "Gap in the evidence needed for a search", "gap", "points")
ESTIMANDS.declare(
    "darkness_effect",
    "Change after dark, in log odds",
    "contrast",
    "log_ratio",
    never_clears="Street lighting shrinks the change after dark.",
)
ESTIMANDS.declare("outcome_rate", "Share of stops with the outcome", "level", "share")
ESTIMANDS.declare("outcome_gap", "Gap in what follows a stop", "gap", "points", role="outcomes")
ESTIMANDS.declare("reason_share", "Share of stops made for the reason", "level", "share")
ESTIMANDS.declare("reason_gap", "Gap in the reason for a stop", "gap", "points")
ESTIMANDS.declare("within_officer_gap", "Gap within each officer's stops", "gap", "points", role="outcomes")
ESTIMANDS.declare("between_officer_gap", "Gap that comes of who meets which officer", "gap", "points")
ESTIMANDS.declare(
    "officer_share_gap", "Whom an officer stops, beside peers", "gap", "points", never_clears=AMONG_PEERS
)
ESTIMANDS.declare(
    "officer_search_gap", "Whom an officer searches, beside peers", "gap", "points", never_clears=AMONG_PEERS
)
ESTIMANDS.declare("gap_in_period", "Gap in one period", "gap", "points")
ESTIMANDS.declare("gap_change", "Change in the gap", "gap", "points")
ESTIMANDS.declare("stop_rate", "Stops per resident", "level", "size")
ESTIMANDS.declare("stop_rate_gap", "Gap in stops per resident", "gap", "amount")
ESTIMANDS.declare("stop_rate_ratio", "Ratio of stops per resident", "ratio", "ratio")
ESTIMANDS.declare("units_with_lower_bar", "Units with more searches and fewer finds", "contrast", "size")
ESTIMANDS.declare("units_with_higher_bar", "Units with fewer searches and more finds", "contrast", "size")
ESTIMANDS.declare(
    "units_with_fewer_after_dark", "Units that stop fewer of the group after dark", "contrast", "size"
)
ESTIMANDS.declare(
    "units_with_more_after_dark", "Units that stop more of the group after dark", "contrast", "size"
)
