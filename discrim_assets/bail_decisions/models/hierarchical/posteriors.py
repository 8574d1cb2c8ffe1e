"""Each judge's posterior mode, given their own rates and the fitted population of judges.

The search is over the four standard normals behind a judge, which keeps it well posed when a spread is near
zero.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models.fit import impact_columns
from discrim_assets.bail_decisions.models.hierarchical.distance import ModelFit
from discrim_assets.bail_decisions.models.hierarchical.model import Hyperparameters, Judges
from discrim_assets.bail_decisions.models.impact import GAP
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.stats.threads import one_thread


@dataclass(frozen=True)
class Modes:
    """`normals` is (4, J), `precision` (J, 4, 4), and `misfit` (J) minus twice the log posterior there."""

    normals: np.ndarray
    precision: np.ndarray
    misfit: np.ndarray

    @property
    def log_evidence(self) -> np.ndarray:
        """Each judge's log marginal likelihood by Laplace's method, up to a constant."""
        return -(self.misfit + np.linalg.slogdet(self.precision)[1]) / 2


def whitening(rates: JudgeRates) -> np.ndarray:
    """(J, 4, 4) lower triangles that turn each judge's estimation error into standard normals."""
    blocks = rates.blocks
    return np.linalg.inv(np.linalg.cholesky(blocks + 1e-6 * blocks * np.eye(4)))


def _slopes(judges: Judges) -> np.ndarray:
    """(J, rate, latent): how the four rates move with the thresholds and the log qualities."""
    risk = judges.risk
    quality = judges.quality
    release, misconduct = judges.rates
    cut = quality * judges.threshold
    without, with_ = (np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi) for x in (cut, cut - quality))
    slopes = np.zeros((cut.shape[1], 4, 4))
    groups = np.arange(2)
    for offset, (first, second) in ((0, (quality, quality)), (2, (cut, cut - quality))):
        offending = risk * with_ * second
        released = (1 - risk) * without * first + offending
        slopes[:, groups, offset + groups] = released.T
        slopes[:, 2 + groups, offset + groups] = (
            (offending - misconduct * released) / np.maximum(release, 1e-12)
        ).T
    return slopes


def posterior_modes(
    model: Hyperparameters,
    values: np.ndarray,
    whiten: np.ndarray,
    start: np.ndarray | None = None,
    tolerance: float = 1e-5,
) -> Modes:
    """Gauss–Newton for all judges at once. A judge whose step does not help takes a shorter one."""

    def evaluate(normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        errors = whiten @ (values - np.vstack(model.judges(normals).rates)).T[..., None]
        return errors, (errors**2).sum(axis=(1, 2)) + (normals**2).sum(axis=0)

    normals = np.zeros_like(values) if start is None else start
    root = model.prior[1]
    length = np.ones(values.shape[1])
    errors, misfit = evaluate(normals)
    for _ in range(60):
        slopes = (whiten @ _slopes(model.judges(normals)) @ root).swapaxes(1, 2)
        precision = slopes @ slopes.swapaxes(1, 2) + np.eye(4)
        step = length * np.linalg.solve(precision, slopes @ errors - normals.T[..., None])[..., 0].T
        if np.abs(step).max() < tolerance:
            break
        new_errors, new_misfit = evaluate(normals + step)
        helps = new_misfit <= misfit + 1e-12
        normals = normals + helps * step
        misfit = np.where(helps, new_misfit, misfit)
        errors = np.where(helps[:, None, None], new_errors, errors)
        length = np.where(helps, np.minimum(1, 2 * length), length / 4)
    return Modes(normals, precision, misfit)


def judge_posteriors(fit: ModelFit, rates: JudgeRates) -> pd.DataFrame:
    """A row per judge. The `_sd` columns hold the population's parameters fixed."""
    with one_thread():
        modes = posterior_modes(fit.model, rates.values, whitening(rates))
    judges = fit.model.judges(modes.normals)
    covariance = np.linalg.inv(modes.precision)
    nearby = fit.model.judges(modes.normals + 1e-6 * np.eye(4)[..., None])
    columns: dict[str, np.ndarray] = {"judge": np.array(rates.judges)}
    for name, values in (
        ("threshold", judges.threshold),
        ("signal_quality", judges.quality),
        ("marginal_risk", judges.marginal_risk),
    ):
        columns |= {f"{name}_reference": values[0], f"{name}_other": values[1]}
    measures: dict[str, Callable[[Judges], np.ndarray]] = {
        "impact": lambda bench: bench.impact(fit.shares),
        "gap": lambda bench: bench.gap,
        "bias": lambda bench: bench.bias,
        "quality_gap": lambda bench: GAP @ bench.quality,
    }
    for name, measure in measures.items():
        slopes = (measure(nearby) - measure(judges)) / 1e-6
        columns |= {
            name: measure(judges),
            f"{name}_sd": np.sqrt(np.einsum("aj,jab,bj->j", slopes, covariance, slopes)),
        }
    return pd.DataFrame(columns)


@dataclass(frozen=True)
class HalfModel:
    """The model in one half of the cases. `unshrunk` is each judge's impact at the model's mean risks."""

    fit: ModelFit
    posteriors: pd.DataFrame
    unshrunk: pd.DataFrame
    caveats: tuple[Caveat, ...]


def fit_half(fit: ModelFit, rates: JudgeRates) -> HalfModel:
    unshrunk = pd.DataFrame({"judge": rates.judges, **impact_columns(rates, fit.model["mu"])})
    return HalfModel(
        fit, judge_posteriors(fit, rates), unshrunk[["judge", "impact", "impact_se"]], fit.caveats
    )
