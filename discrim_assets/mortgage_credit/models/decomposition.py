"""How much of the challenger's gain is flexibility, and how much could be triangulation of the group.

Giving the baseline the group outright bounds what a blind model could gain by inferring it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.estimands import BY_GROUP, WITH_GROUP, title
from discrim_assets.mortgage_credit.models.choices import Choices
from discrim_assets.mortgage_credit.models.fitting import Fitted
from discrim_assets.mortgage_credit.models.metrics import METRICS, Scorecard, score_models
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate

ORDERINGS = {"group_first": "Group first", "technology_first": "Technology first"}
STEPS = {"group": "Group", "group_interactions": "Group interactions", "technology": "Technology"}
NO_SKILL = Caveat(
    "no_skill",
    "The decomposition is meaningless: even with the group, the challenger does no better than chance.",
)
NO_GAIN = Caveat(
    "no_gain", "The decomposition is meaningless in this metric: there is no clear gain to decompose."
)


@dataclass(frozen=True)
class Decomposition:
    """`scorecard` holds every model with and without the group, on the same resamples."""

    scorecard: Scorecard
    baseline: str
    challenger: str
    model_caveats: dict[str, tuple[Caveat, ...]]  # the caveats of each model that sees the group
    notes: tuple[str, ...] = ()
    caveats: tuple[Caveat, ...] = ()

    def total(self, metric: str) -> np.ndarray:
        return self.scorecard.gain_draws(self.baseline, WITH_GROUP[self.challenger], metric)

    @property
    def gains_blind(self) -> bool:
        return self.scorecard.gain(self.baseline, self.challenger, "auc").sign > 0

    def why_meaningless(self, metric: str) -> Caveat | None:
        """A constant beats an overfitted logit on squared error, so a gain alone is not enough."""
        best = WITH_GROUP[self.challenger]
        needed = "r2" if metric in ("brier", "r2") else None
        if not self.scorecard.beats_chance(best) or (needed and self.scorecard.level(best, needed).sign < 1):
            return NO_SKILL
        return None if Estimate.from_draws(self.total(metric)).sign > 0 else NO_GAIN

    def share(self, gain: np.ndarray, metric: str) -> Estimate:
        if self.why_meaningless(metric):
            return NO_ESTIMATE
        with np.errstate(divide="ignore", invalid="ignore"):
            return Estimate.from_draws(gain / self.total(metric))

    def steps(self, ordering: str, metric: str) -> dict[str, np.ndarray]:
        base = self.baseline
        last = WITH_GROUP[self.challenger]
        if ordering == "group_first":
            names = list(STEPS)
            path = [base, WITH_GROUP[base], BY_GROUP[base], last]
        else:
            names = ["technology", "group"]
            path = [base, self.challenger, last]
        return {
            name: self.scorecard.gain_draws(*ends, metric)
            for name, ends in zip(names, pairwise(path), strict=True)
        }

    def triangulation(self, metric: str, choices: Choices) -> np.ndarray:
        """What the group adds to the baseline. Separate fits can overfit, so the better one counts."""
        steps = self.steps("group_first", metric)
        interactions = steps["group_interactions"]
        return steps["group"] + (
            interactions if choices.trusts_fits_by_group else np.maximum(interactions, 0)
        )

    def table(self) -> pd.DataFrame:
        rows = []
        for ordering in ORDERINGS:
            for metric in METRICS:
                for step, gain in self.steps(ordering, metric).items():
                    place = {"ordering": ordering, "metric": metric, "step": step, "gain": gain[0]}
                    rows.append(
                        place
                        | self.share(gain, metric).measures()
                        | {CAVEATS: gather_caveats(self.why_meaningless(metric))}
                    )
        return pd.DataFrame(rows)


def decompose(predictions: Predictions, aware: Sequence[Fitted], options: MortgageOptions) -> Decomposition:
    """`aware` are the fits that see the group."""
    is_test = predictions.is_test
    risks = {
        name: risk[is_test] for name, risk in predictions.risks.items() if name not in predictions.scores
    }
    risks |= {fit.name: fit.risk[is_test] for fit in aware}
    panel = predictions.test_panel
    scorecard = score_models(panel.outcome, risks, options.bootstrap_draws, options.seed, loan=panel.loan)
    baseline, challenger = predictions.pair
    notes = tuple(dict.fromkeys(note for fit in aware for note in fit.notes))
    own = {fit.name: (*predictions.caveats, *fit.caveats) for fit in aware}
    found = Decomposition(scorecard, baseline, challenger, own, notes)
    caveats = [*predictions.caveats_of(baseline, challenger), *scorecard.caveats]
    if all(map(found.why_meaningless, METRICS)):
        caveats.append(
            Caveat(
                "no_gain",
                f"There is no gain to decompose: even with the group, the {title(challenger)} does not "
                f"clearly beat both chance and the {title(baseline)}. Shares would be meaningless and are "
                "withheld.",
            )
        )
    elif not found.gains_blind:
        caveats.append(
            Caveat(
                "no_blind_gain",
                f"Blind to the group, the {title(challenger)} is not shown to beat the {title(baseline)} in "
                "AUC. The shares split a gain that it makes when told the group, and do not show that it "
                "infers it.",
            )
        )
    return replace(found, caveats=tuple(caveats))
