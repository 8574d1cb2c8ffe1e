"""What a police study estimates. A rate of searches may be per resident, and so can pass one."""

from discrim_assets.platform.conclusions.estimands import Estimands

ESTIMANDS = Estimands(doubts_on_clearing=("one_model", "independent_stops"))
ESTIMANDS.declare("search_rate", "Search rate", "level", "size")
ESTIMANDS.declare("search_rate_gap", "Gap in search rates", "gap", "amount", role="searched")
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
ESTIMANDS.declare("stop_rate", "Stops per resident", "level", "size")
ESTIMANDS.declare("stop_rate_gap", "Gap in stops per resident", "gap", "amount")
ESTIMANDS.declare("stop_rate_ratio", "Ratio of stops per resident", "ratio", "ratio")
ESTIMANDS.declare("units_with_lower_bar", "Units with a lower bar for the group", "contrast", "size")
ESTIMANDS.declare("units_with_higher_bar", "Units with a higher bar for the group", "contrast", "size")
ESTIMANDS.declare(
    "units_with_fewer_after_dark", "Units that stop fewer of the group after dark", "contrast", "size"
)
ESTIMANDS.declare(
    "units_with_more_after_dark", "Units that stop more of the group after dark", "contrast", "size"
)
