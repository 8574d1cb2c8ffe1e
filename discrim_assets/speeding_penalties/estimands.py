"""What a study of a policy estimates. A change is one group's own, on the scale of its model."""

from discrim_assets.platform.conclusions.estimands import Estimand, Estimands, Kind

ESTIMANDS = Estimands(
    doubts_on_clearing=(
        "trends_differed",
        "trends_untested",
        "trend_explains",
        "no_trend",
        "chosen_for_record",
        "effect_may_last",
    )
)
_declare = ESTIMANDS.declare
CHANGES: list[str] = []  # for events each is the logarithm of a ratio, except in the paper's linear model


def _change(name: str, label: str, kind: Kind = "level") -> Estimand:
    CHANGES.append(name)
    return _declare(name, label, kind, "amount")


_change("policy_effect", "Change under the policy")
_change("policy_effect_with_trend", "Change, with a straight-line trend")
_change("policy_effect_without_balance", "Change, without holding points constant")
_change("policy_slope_effect", "Change in the trend, per year")
_change("effect_after_end", "Change that remained after the policy")
_declare("average_marginal_effect", "Average change in the chance", "level", "amount")
_declare("representative_marginal_effect", "Change in a representative driver's chance", "level", "amount")
_change("policy_effect_at_baseline_age", "Change at the baseline age")
_change("policy_by_age", "Further change in an age band")
_change("later_policy_effect", "Change after the months listed")
_change("policy_effect_in_month", "Change in one month")
_change("policy_effect_at_balance", "Change at a point balance")
_change("policy_effect_at_balance_and_age", "Change at a point balance and age")
_change("policy_effect_gap", "Gap between two groups' changes", "gap")
_change("earlier_trend_gap", "Gap in trends before the policy, per year", "contrast")
IN_PERIOD = _change("policy_effect_in_period", "Gap by time since the policy began").name
_change("breakdown_trend", "Gap in trends that would undo the verdict, per year")
FACTORS = (
    _declare(
        "breakdown_magnitude", "The same, as a multiple of the largest earlier move", "level", "size"
    ).name,
    _declare("placebo_rank", "The treated unit's rank among placebos", "level", "size").name,
)
PLACEBOS = (
    _change("placebo_effect", "Change at a false date").name,
    _change("placebo_effect_at_baseline_age", "The same at the baseline age").name,
    _change("placebo_by_age", "Further change at a false date in an age band").name,
)

MODEL_NAMES = {
    "trend": "With a trend",
    "level": "Without a trend",
    "imputation": "Difference in differences",
    "two_way": "Two-way fixed effects",
    "synthetic": "Synthetic comparison",
    "same_record": "Against units with the same record",
    "textbook": "Allowing for sampling alone",
    "lpm": "The paper's linear model",
    "logit": "The paper's logit",
}
