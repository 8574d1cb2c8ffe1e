"""What a bail study estimates."""

from discrim_assets.platform.conclusions.estimands import BOTH_SHARES, Estimands

_RATES = f"Leaving risk aside, {BOTH_SHARES} were {{released}} by the same {{judges}}"

ESTIMANDS = Estimands(doubts_on_clearing=("unbalanced",))
_declare = ESTIMANDS.declare

# These need no record of what followed a decision.
_declare("release_gap", "Gap in favourable decisions", "gap", "points", role="released", level="release_rate")
_declare("release_rate", "Rate of favourable decisions", "level", "share", says=_RATES)
_declare("judge_gap_mean", "Mean of the decision-makers' gaps", "gap", "points")
_GAP_SD = _declare("judge_gap_sd", "Spread of the decision-makers' gaps", "contrast", "share")
_GAP_SHARE = _declare("judge_gap_share_positive", "Share with a positive gap", "contrast", "share")
OF_DECISIONS = tuple(ESTIMANDS)

_declare("mean_risk", "Mean risk", "level", "share")
_declare("known_mean_risk", "Known mean of the predicted risk", "level", "share")
_declare("disparate_impact", "Disparate impact", "gap", "points", level="release_rate")
BREAKDOWN = _declare(
    "impact_breakdown", "Factor at which the impact becomes unclear", "contrast", "ratio"
).name
_declare("impact_without_misconduct", "Impact among those who would do no wrong", "gap", "points")
_declare("impact_with_misconduct", "Impact among those who would", "gap", "points")
_IMPACT_MEAN = _declare("judge_impact_mean", "Mean of the decision-makers' impacts", "gap", "points")
_IMPACT_SD = _declare("judge_impact_sd", "Spread of the decision-makers' impacts", "contrast", "share")
_IMPACT_SHARE = _declare("judge_impact_share_positive", "Share with a positive impact", "contrast", "share")

_declare("marginal_risk", "Risk of the borderline case", "level", "amount")
_declare("signal_quality", "Signal quality", "level", "amount")
_declare("bias", "Gap in the risk of the borderline case", "gap", "amount")

SPREADS = (_GAP_SD.name, _IMPACT_SD.name)
SHARES_POSITIVE = (_GAP_SHARE.name, _IMPACT_SHARE.name)
ACROSS_JUDGES = (_IMPACT_MEAN.name, _IMPACT_SD.name, _IMPACT_SHARE.name)
