"""The choices that a study's fits are made with, where its options leave them open."""

from dataclasses import dataclass

from discrim_assets.speeding_penalties.study import Errors


@dataclass(frozen=True)
class Choices:
    """The defaults are the ones that the method recommends."""

    errors: Errors = "cautious"
    has_trend: bool = True  # without one, the logit gives the verdict wherever it applies
    # In marginal effects: an interaction is added to a prediction that already holds it, and so moves from
    # once to twice; and the months after the policy keep their effects while the policy is switched off.
    switches_loosely: bool = False
    chooses_high_points_by_outcome: bool = False


RECOMMENDED = Choices()
