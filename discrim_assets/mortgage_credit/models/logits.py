"""Logits on coded features: by plain maximum likelihood wherever that exists."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import expit

from discrim_assets.mortgage_credit.models.matrix import design_matrix
from discrim_assets.mortgage_credit.models.terms import EVENTS_PER_COEFFICIENT, Terms
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.logit import LogitFit, fit_logit
from discrim_assets.stats.threads import one_thread

PRIOR_SD = 2.5  # in log odds, for a coefficient that would otherwise be infinite
NOTABLE_SEPARATION = 10  # loans predicted perfectly; fewer are an accident of sparse cells


@dataclass(frozen=True)
class LogitModel:
    """`coefficients` has a row per column of `terms`; amounts are per standard deviation."""

    terms: Terms
    coefficients: pd.DataFrame
    events_per_coefficient: float
    separated: tuple[str, ...] = ()

    def predict(self, loans: pd.DataFrame) -> np.ndarray:
        with one_thread():
            return expit(design_matrix(self.terms, loans).times(self.coefficients["coefficient"].to_numpy()))

    def caveats(self, title: str) -> tuple[Caveat, ...]:
        found = []
        if self.events_per_coefficient < EVENTS_PER_COEFFICIENT / 2:
            found.append(
                Caveat(
                    "overfitted",
                    f"The {title} has only {self.events_per_coefficient:.1f} training outcomes per "
                    "coefficient, so it overfits and is easy to beat.",
                )
            )
        if self.separated:
            found.append(
                Caveat(
                    "separation",
                    f"In the {title}, some training outcomes are predicted perfectly (separation) by "
                    f"{listed(self.separated, 3)}; a weak prior keeps the fit finite.",
                )
            )
        return tuple(found)


@dataclass(frozen=True)
class LogitsByGroup:
    """A logit for each group large enough to have one. The rest share `pooled`, which has group dummies."""

    own: dict[str, LogitModel]
    pooled: LogitModel

    def predict(self, loans: pd.DataFrame) -> np.ndarray:
        risk = self.pooled.predict(loans)
        for group, model in self.own.items():
            if (rows := (loans["group"] == group).to_numpy()).any():
                risk[rows] = model.predict(loans[rows])
        return risk


def fit_logit_model(
    terms: Terms, loans: pd.DataFrame, offset: np.ndarray | float = 0.0, ridge: float = 0.0
) -> LogitModel:
    """A coefficient that would be infinite gets a weak prior. Should that not be enough, all of them do.

    `offset` is added to the log odds in training only. `ridge` shrinks every coefficient but the constant.
    """
    design = design_matrix(terms, loans)
    outcome = loans["outcome"].to_numpy(np.float64)
    names = np.array(terms.names)
    events = design.cross(outcome)
    others = design.cross(1 - outcome)
    has_prior = (np.arange(len(names)) > len(terms.amounts)) & (np.minimum(events, others) == 0)
    shrinkage = ridge * (np.arange(len(names)) > 0)

    def fitted(has_prior: np.ndarray) -> LogitFit:
        return fit_logit(design, outcome, offset=offset, penalty=has_prior / PRIOR_SD**2 + shrinkage)

    fit = fitted(has_prior)
    separated: tuple[str, ...] = ()
    if fit.separated:
        culprits = [column for column in fit.separated if column]
        if fit.separated_rows >= NOTABLE_SEPARATION:
            separated = tuple(dict.fromkeys(str(names[column]).partition(": ")[0] for column in culprits))
        has_prior[culprits] = True
        fit = fitted(has_prior)
    if fit.separated or not fit.converged:
        separated = separated or ("the features",)
        has_prior = np.arange(len(names)) > 0
        fit = fitted(has_prior)
    if not fit.converged:
        raise NotApplicable(
            "A logit did not converge, even with a weak prior. Look for extreme feature values."
        )
    treatment = np.where(has_prior, "weak prior", "").astype(object)
    treatment[list(fit.dropped)] = "collinear, dropped"
    table = pd.DataFrame(
        {"term": names, "coefficient": fit.coefficients, "std_error": fit.std_errors, "treatment": treatment}
    )
    per_coefficient = min(events[0], others[0]) / (len(names) - len(fit.dropped))
    return LogitModel(terms, table, float(per_coefficient), separated)
