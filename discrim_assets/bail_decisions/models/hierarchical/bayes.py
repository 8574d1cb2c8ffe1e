"""The baseline model in Stan: the likelihood of the judges' posteriors, with priors on the population."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models.hierarchical.distance import ModelFit
from discrim_assets.bail_decisions.models.hierarchical.model import (
    SUMMARIES,
    Hyperparameters,
    Judges,
    summarise,
)
from discrim_assets.bail_decisions.models.hierarchical.posteriors import Modes, posterior_modes, whitening
from discrim_assets.bail_decisions.models.rows import results_frame
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat
from discrim_assets.platform.stan import Diagnostics, SamplerSettings, sample
from discrim_assets.stats.intervals import Z_95
from discrim_assets.stats.threads import one_thread

PROGRAM = "bail_hierarchy.stan"
KEPT = ("mu", "alpha", "gamma", "delta", "psi", "correlation")
# The program's priors. Here they only place its coordinates.
PRIOR_MEAN = np.array([0, 0, 0, 0, 0, 0, -1.5, -1.5, -2, -2, 0, 0])
PRIOR_SD = np.array([2, 2, 1, 1, 2, 2, 1, 1, 1, 1, 1, 1])


@dataclass(frozen=True)
class BayesFit:
    """`parameters` is (draws, `PARAMETERS`), and `summaries` holds `summarise` for each draw."""

    groups: tuple[str, str]
    cases: int
    parameters: np.ndarray
    summaries: np.ndarray
    diagnostics: Diagnostics
    caveats: tuple[Caveat, ...]

    def results(self) -> pd.DataFrame:
        wanted = [(name, at, SUMMARIES.index(name), at) for name in SUMMARIES[:3] for at in (0, 1)]
        rows = []
        for estimand, group, *place in [*wanted, ("bias", 1, 1, 2), ("disparate_impact", 1, -1, 2)]:
            draws = self.summaries[:, place[0], place[1]]
            lower, upper = np.quantile(draws, [0.025, 0.975])
            row = {"estimand": estimand, "model": "hierarchical_stan", "group": self.groups[group]}
            row |= {"estimate": draws.mean(), "std_error": draws.std(), "lower": lower, "upper": upper}
            rows.append({**row, CAVEATS: self.caveats})
        return results_frame(rows, self.cases)


def disagreement(baseline: ModelFit, bayes: BayesFit | None) -> tuple[Caveat, ...]:
    """Two fits of one model to the same data should lie within the wider one's interval of each other."""
    if bayes is None:
        return ()
    values, errors = baseline.summaries()
    draws = bayes.summaries[:, 1, 2]
    if abs(values[1, 2] - draws.mean()) <= Z_95 * max(errors[1, 2], draws.std()):
        return ()
    return (
        Caveat(
            "fits_disagree",
            f"The baseline model's bias is {values[1, 2]:.3f} by minimum distance and {draws.mean():.3f} in "
            "Stan. That is further apart than their errors allow, so the split of disparate impact into bias "
            "and statistical discrimination is not firm.",
        ),
    )


def constrain(free: np.ndarray) -> Hyperparameters:
    """The program holds thresholds as leniency, (κ − μ)·exp(α), which straightens the posterior."""
    risk = expit(free[:2])
    alpha = free[2:4]
    unit = np.exp(-free[2:4])
    spreads = [np.exp(free[6:8]) * unit, np.exp(free[8:10])]
    return Hyperparameters(
        np.concatenate([risk, alpha, risk + free[4:6] * unit, *spreads, [0, 0], np.tanh(free[10:])])
    )


def _unconstrain(model: Hyperparameters) -> np.ndarray:
    risk = model["mu"]
    quality = np.exp(model["alpha"])
    spreads = np.log(np.maximum(np.concatenate([model["delta"] * quality, model["psi"]]), 0.03))
    correlations = np.arctanh(np.clip(model.values[-2:], -0.8, 0.8))
    return np.concatenate(
        [logit(risk), model["alpha"], (model["gamma"] - risk) * quality, spreads, correlations]
    )


def _rates(point: np.ndarray) -> np.ndarray:
    """(4, J) rates, from (8, J) pairs of leniency, log quality, μ and α."""
    leniency, log_quality, risk, alpha = point.reshape(4, 2, -1)
    return np.vstack(Judges(risk, risk + leniency * np.exp(-alpha), np.exp(log_quality)).rates)


def _peak(
    rates: JudgeRates, whiten: np.ndarray, start: Hyperparameters
) -> tuple[np.ndarray, np.ndarray, Modes]:
    """The mode and covariance of the population's posterior by Laplace's method, and the judges there."""
    small = 1e-3

    def evaluate(free: np.ndarray, near: Modes | None = None) -> tuple[Modes, float]:
        modes = posterior_modes(constrain(free), rates.values, whiten, near.normals if near else None, 1e-6)
        return modes, modes.log_evidence.sum() - (((free - PRIOR_MEAN) / PRIOR_SD) ** 2).sum() / 2

    centre = _unconstrain(start)
    modes, height = evaluate(centre)
    for _ in range(15):  # the judges' scores give both the gradient and the curvature
        moved = [evaluate(centre + step, modes)[0] for step in small * np.eye(12)]
        scores = np.array([one.log_evidence - modes.log_evidence for one in moved]) / small
        covariance = np.linalg.inv(scores @ scores.T + np.diag(1 / PRIOR_SD**2))
        step = covariance @ (scores.sum(axis=1) - (centre - PRIOR_MEAN) / PRIOR_SD**2)
        tries = [centre + length * step / max(1, np.abs(step).max()) for length in (1, 0.5, 0.2)]
        best = max(((*evaluate(free, modes), free) for free in tries), key=lambda found: found[1])
        if best[1] < height + 0.02:
            break
        modes, height, centre = best
    return centre, covariance, modes


def program_data(rates: JudgeRates, start: Hyperparameters) -> dict[str, Any]:
    whiten = whitening(rates)
    triangle = np.tril_indices(4)
    centre, covariance, modes = _peak(rates, whiten, start)
    model = constrain(centre)
    judges = model.judges(modes.normals)
    alpha = model["alpha"][:, None]
    leniency = (judges.threshold - judges.risk) * np.exp(alpha)
    point = np.vstack(np.broadcast_arrays(leniency, np.log(judges.quality), judges.risk, alpha))
    every_slope = (
        np.array([_rates(point + step) - _rates(point) for step in 1e-6 * np.eye(8)[..., None]]).T / 1e-6
    )
    slopes = every_slope[..., :4]
    by_population = every_slope[..., 4:]
    constant = (rates.values - _rates(point)).T[..., None] + every_slope @ point.T[..., None]
    weighted = (whiten @ slopes).swapaxes(1, 2) @ whiten
    return {
        "J": len(rates.judges),
        "estimates": rates.values,
        "whiten": whiten[:, *triangle].T,
        "centre": centre,
        "spread": np.linalg.cholesky(covariance),
        "information": (weighted @ slopes)[:, *triangle].T,
        "pull": (weighted @ np.concatenate([constant, -by_population], axis=2)).swapaxes(0, 1),
    }


def sample_model(rates: JudgeRates, start: Hyperparameters, settings: SamplerSettings) -> BayesFit:
    with one_thread():
        data = program_data(rates, start)

    def inits(rng: np.random.Generator) -> dict[str, np.ndarray]:
        sizes = {"population": 12} | dict.fromkeys(("e1", "e2", "e3", "e4"), len(rates.judges))
        return {name: rng.uniform(-1, 1, size) for name, size in sizes.items()}

    posterior = sample(PROGRAM, data, settings=settings, inits=inits, keep=KEPT, label="hierarchical model")
    parameters = np.insert(np.hstack([posterior.pooled(name) for name in KEPT]), [10, 10], 0, axis=1)
    with one_thread():
        summaries = np.array(
            [summarise(Hyperparameters(draw), rates.shares, points=5) for draw in parameters]
        )
    cases = round(float(rates.cases.sum()))
    return BayesFit(rates.groups, cases, parameters, summaries, posterior.diagnostics, posterior.caveats)
