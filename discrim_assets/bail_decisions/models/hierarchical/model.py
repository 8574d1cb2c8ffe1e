"""The model of a decision, and how judges vary.

A judge sees a person's misconduct potential (0 or 1) plus normal noise of standard deviation 1/τ, and
releases when that signal is at most κ. Across judges κ ~ N(γ, δ²) and ln τ = α + βκ + ψε, for each group,
with κ and ε each correlated between the groups. Groups lie along the second-to-last axis and judges along the
last.
"""

from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Self

import numpy as np
from scipy.special import expit, logit, ndtr

from discrim_assets.bail_decisions.models.impact import GAP

GROUP_PARAMETERS = ("mu", "alpha", "gamma", "delta", "psi", "beta")
CORRELATIONS = ("threshold_correlation", "quality_correlation")
# Each parameter, with the place of the group that it belongs to. A correlation belongs to neither.
OWNED_PARAMETERS = (*product(GROUP_PARAMETERS, (0, 1)), *product(CORRELATIONS, [None]))
PARAMETERS = tuple(name for name, _ in OWNED_PARAMETERS)


@dataclass(frozen=True)
class Judges:
    """`risk` is (..., 2, 1); `threshold` (κ) and `quality` (τ) are (..., 2, J)."""

    risk: np.ndarray
    threshold: np.ndarray
    quality: np.ndarray

    @property
    def released(self) -> tuple[np.ndarray, np.ndarray]:
        """The release rates of people without misconduct potential, and with it."""
        cut = self.quality * self.threshold
        return ndtr(cut), ndtr(cut - self.quality)

    @property
    def rates(self) -> tuple[np.ndarray, np.ndarray]:
        """The release rate, and the misconduct rate of the released."""
        without, with_ = self.released
        offending = self.risk * with_
        release = (1 - self.risk) * without + offending
        return release, offending / np.maximum(release, 1e-300)

    @property
    def marginal_log_odds(self) -> np.ndarray:
        return logit(self.risk) + self.quality**2 * (self.threshold - 0.5)

    @property
    def marginal_risk(self) -> np.ndarray:
        """π: the risk of the person whom the judge only just releases."""
        return expit(self.marginal_log_odds)

    @property
    def bias(self) -> np.ndarray:
        return GAP @ self.marginal_risk

    @property
    def gap(self) -> np.ndarray:
        return GAP @ self.rates[0]

    def impact(self, shares: np.ndarray) -> np.ndarray:
        without, with_ = self.released
        overall = shares @ self.risk
        return (1 - overall) * (GAP @ without) + overall * (GAP @ with_)

    def equalised(self, changed: int, bias: bool, quality: bool) -> Self:
        """Give one group the other's marginal risk, signal quality or both.

        The threshold follows from them.
        """
        log_odds = self.marginal_log_odds
        new_quality = self.quality.copy()
        for values, is_copied in ((log_odds, bias), (new_quality, quality)):
            if is_copied:
                values[..., changed, :] = values[..., 1 - changed, :]
        return type(self)(self.risk, 0.5 + (log_odds - logit(self.risk)) / new_quality**2, new_quality)


@dataclass(frozen=True)
class Hyperparameters:
    """`values` follows `PARAMETERS`, the reference group first in each pair."""

    values: np.ndarray

    @classmethod
    def of(cls, **named: float | tuple[float, float] | np.ndarray) -> Self:
        """Those left out are zero."""
        pairs = [np.broadcast_to(named.get(name, 0.0), 2) for name in GROUP_PARAMETERS]
        return cls(np.concatenate([*pairs, np.array([named.get(name, 0.0) for name in CORRELATIONS])]))

    def __getitem__(self, name: str) -> np.ndarray:
        return self.values[np.array(PARAMETERS) == name]

    @property
    def risk(self) -> np.ndarray:
        return self["mu"][:, None]

    @property
    def prior(self) -> tuple[np.ndarray, np.ndarray]:
        """The mean (4, 1) and a root (4, 4) of the covariance of both thresholds and both log qualities."""
        first, second = (np.array([[1, 0], [c, np.sqrt(1 - c**2)]]) for c in self.values[-2:])
        root = np.zeros((4, 4))
        root[:2, :2] = self["delta"][:, None] * first
        root[2:, :2] = self["beta"][:, None] * root[:2, :2]
        root[2:, 2:] = self["psi"][:, None] * second
        return np.concatenate([self["gamma"], self["alpha"] + self["beta"] * self["gamma"]])[:, None], root

    def judges(self, normals: np.ndarray) -> Judges:
        """The judges that standard normals (..., 4, J) stand for."""
        mean, root = self.prior
        latent = mean + root @ normals
        return Judges(self.risk, latent[..., :2, :], np.exp(np.clip(latent[..., 2:, :], -15, 15)))


# The paper's baseline fit (its Table A18). It omits the correlations; these match the spreads in its Table 6.
PUBLISHED = Hyperparameters.of(
    mu=(0.391, 0.441),
    alpha=(0.316, -0.044),
    gamma=(1.055, 1.072),
    delta=(0.109, 0.194),
    psi=(0.140, 0.166),
    threshold_correlation=0.96,
    quality_correlation=0.07,
)


@cache
def quadrature(points: int = 11) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (4, points⁴) and weights that average over the population of judges, free of simulation error."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(points)
    index = np.indices([points] * 4).reshape(4, -1)
    return nodes[index], (weights / weights.sum())[index].prod(axis=0)


SUMMARIES = (
    *("mean_risk", "marginal_risk", "signal_quality"),
    *("marginal_risk_sd", "signal_quality_sd", "quality_risk_covariance"),
)


def summarise(model: Hyperparameters, shares: np.ndarray, points: int = 11) -> np.ndarray:
    """(summary, 3): each of `SUMMARIES` for both groups and their gap; then a row whose gap is the impact."""
    nodes, weights = quadrature(points)
    judges = model.judges(nodes)
    pair = np.stack([judges.marginal_risk, judges.quality])
    means = pair @ weights
    centred = pair - means[..., None]
    table = np.vstack([model["mu"], means, np.sqrt(centred**2 @ weights), centred.prod(axis=0) @ weights])
    return np.vstack([np.column_stack([table, table @ GAP]), [0, 0, judges.impact(shares) @ weights]])


def expected_curve(model: Hyperparameters, bins: int = 100) -> list[np.ndarray]:
    """For each group, (2, points): release rates and the mean misconduct rate of judges with that rate."""
    first, second = (grid.ravel() for grid in np.meshgrid(np.linspace(-12, 12, 2401), np.linspace(-6, 6, 61)))
    weights = np.exp(-(first**2 + second**2) / 2)
    curves = []
    for mu, alpha, gamma, delta, psi, beta in model.values[:-2].reshape(-1, 2).T:
        threshold = gamma + delta * first
        quality = np.exp(np.clip(alpha + beta * threshold + psi * second, -15, 15))
        rates = Judges(np.array(mu), threshold, quality).rates
        place = np.minimum((rates[0] * bins).astype(int), bins - 1)
        total = np.bincount(place, weights)
        means = np.array([np.bincount(place, weights * rate)[total > 0] / total[total > 0] for rate in rates])
        curves.append(np.column_stack([means, [1, mu]]))
    return curves
