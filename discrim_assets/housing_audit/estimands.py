"""What an audit estimates. A gap or effect is in the outcome's own units, which need not be a share."""

from typing import NamedTuple

from discrim_assets.platform.conclusions.estimands import BOTH_SHARES, Estimand, Estimands, Kind, Scale

ESTIMANDS = Estimands(doubts_on_clearing=("unbalanced", "ignores_testers", "ignores_clusters"))


class ByArm(NamedTuple):
    """One quantity among the untreated cases, in a treated arm, and over all cases."""

    baseline: Estimand
    treated: Estimand
    pooled: Estimand


def _by_arm(name: str, label: str, kind: Kind, scale: Scale, **of_baseline: str) -> ByArm:
    return ByArm(
        ESTIMANDS.declare(name, label, kind, scale, **of_baseline),
        ESTIMANDS.declare(f"treated_{name}", f"{label}, in a treated arm", kind, scale),
        ESTIMANDS.declare(f"pooled_{name}", f"{label}, over all arms", kind, scale),
    )


RESPONSE_RATES = _by_arm(
    "response_rate", "Response rate", "level", "share", says=f"{{scope}}, {BOTH_SHARES} got {{result}}"
)
MEANS = _by_arm("mean", "Average", "level", "amount")
NET_GAPS = _by_arm("net_gap", "Gap in responses", "gap", "amount", role="outcome", level="response_rate")

_OF_A_PAIR = (
    *NET_GAPS,
    ESTIMANDS.declare("case_net_gap", "Gap with every case weighing the same", "gap", "amount"),
    ESTIMANDS.declare("itt", "Effect of assignment on the gap", "gap", "amount"),
    ESTIMANDS.declare("alternative_itt", "Effect of assignment, by another estimator", "gap", "amount"),
    ESTIMANDS.declare("secondary_itt", "Effect of assignment on a secondary outcome", "gap", "amount"),
    ESTIMANDS.declare("cace", "Effect of the treatment on those who take it up", "gap", "amount"),
)
# The name that each takes where neither group is the reference.
BETWEEN_OTHERS = {
    one.name: ESTIMANDS.declare(
        f"pair_{one.name}", f"{one.label}, for two other groups", one.kind, one.scale
    ).name
    for one in _OF_A_PAIR
}

ESTIMANDS.declare("odds_ratio", "Odds ratio", "ratio", "ratio")
ESTIMANDS.declare("gap_spread", "Spread of true gaps over firms or landlords", "contrast", "size")
TRAIT_GAP = ESTIMANDS.declare("trait_gap", "A crossed trait's own gap", "gap", "amount").name
INTERACTION = ESTIMANDS.declare("interaction", "Change in the gap with a crossed trait", "gap", "amount").name
GAP_AT_LEVEL = ESTIMANDS.declare("gap_at_level", "Gap at one level of a crossed trait", "gap", "amount").name
RATE_AT_LEVEL = ESTIMANDS.declare(
    "rate_at_level", "Response rate at one level of a crossed trait", "level", "share"
).name
TESTER_BREAKDOWN = ESTIMANDS.declare(
    "tester_breakdown", "Spread of testers that would explain the gap", "contrast", "size"
).name
TESTERS_NEEDED = ESTIMANDS.declare(
    "testers_needed", "Testers in each group that would settle it", "contrast", "size"
).name
