"""The two families of risk distributions, computed with scipy and independently of the Stan program.

Every method takes arrays that broadcast. `phi` is the mean risk. `shape` is λ, the beta's total count, or
δ, the distance between the normal signals. A `cut` is a threshold on the scale where its prior is normal.
"""

from abc import ABC, abstractmethod
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

Family = Literal["beta", "normal", "normal_by_threshold"]
Array = np.ndarray
_BISECTIONS = 26


class Signal(ABC):
    """How risk is distributed among a cell's stopped drivers."""

    @abstractmethod
    def threshold(self, phi: Array, shape: Array, cut: Array) -> Array: ...

    @abstractmethod
    def cut(self, phi: Array, shape: Array, threshold: Array) -> Array: ...

    @abstractmethod
    def searched(self, phi: Array, shape: Array, cut: Array) -> Array:
        """The share of drivers above the cut."""

    @abstractmethod
    def found(self, phi: Array, shape: Array, cut: Array) -> Array:
        """The share of drivers who are above the cut and carry contraband."""

    @abstractmethod
    def density(self, phi: Array, shape: Array, risk: Array) -> Array: ...

    @abstractmethod
    def quantile(self, phi: Array, shape: Array, search_rate: Array) -> Array:
        """The cut that gives this search rate."""

    def rates(self, phi: Array, shape: Array, cut: Array) -> tuple[Array, Array]:
        """The search rate and the hit rate."""
        searched = self.searched(phi, shape, cut)
        return searched, self.found(phi, shape, cut) / searched

    def mass_above(self, phi: Array, shape: Array, level: ArrayLike) -> Array:
        """The share of drivers whose risk is above `level`."""
        return self.searched(phi, shape, self.cut(phi, shape, np.clip(level, 0, 1)))


def _beta_upper_tail(a: Array, b: Array, cut: Array) -> Array:
    a, b, cut = np.broadcast_arrays(a, b, cut)
    tail = np.asarray(special.betainc(b, a, special.expit(-cut)))
    # betaincc is several times slower, and needed only where 1 - t has lost t's digits.
    tiny = cut < -10
    tail[tiny] = special.betaincc(a[tiny], b[tiny], special.expit(cut[tiny]))
    return tail


class BetaSignal(Signal):
    """Risk is Beta(φλ, (1 − φ)λ) (Simoiu, Corbett-Davies and Goel 2017)."""

    def threshold(self, phi: Array, shape: Array, cut: Array) -> Array:
        return special.expit(cut)

    def cut(self, phi: Array, shape: Array, threshold: Array) -> Array:
        return special.logit(threshold)

    def searched(self, phi: Array, shape: Array, cut: Array) -> Array:
        return _beta_upper_tail(phi * shape, (1 - phi) * shape, cut)

    def found(self, phi: Array, shape: Array, cut: Array) -> Array:
        return phi * _beta_upper_tail(phi * shape + 1, (1 - phi) * shape, cut)

    def density(self, phi: Array, shape: Array, risk: Array) -> Array:
        a = phi * shape
        b = (1 - phi) * shape
        return np.exp(special.xlogy(a - 1, risk) + special.xlog1py(b - 1, -risk) - special.betaln(a, b))

    def quantile(self, phi: Array, shape: Array, search_rate: Array) -> Array:
        threshold = special.betainccinv(phi * shape, (1 - phi) * shape, search_rate)
        return special.logit(np.clip(threshold, 1e-200, 1 - 1e-15))


class NormalSignal(Signal):
    """Carriers signal N(δ, 1) and others N(0, 1) (Pierson, Corbett-Davies and Goel 2018)."""

    def threshold(self, phi: Array, shape: Array, cut: Array) -> Array:
        return special.expit(special.logit(phi) + shape * cut - shape**2 / 2)

    def cut(self, phi: Array, shape: Array, threshold: Array) -> Array:
        return (special.logit(threshold) - special.logit(phi)) / shape + shape / 2

    def searched(self, phi: Array, shape: Array, cut: Array) -> Array:
        return self.found(phi, shape, cut) + (1 - phi) * special.ndtr(-cut)

    def found(self, phi: Array, shape: Array, cut: Array) -> Array:
        return phi * special.ndtr(shape - cut)

    def density(self, phi: Array, shape: Array, risk: Array) -> Array:
        inside = (risk > 0) & (risk < 1)
        risk = np.where(inside, risk, 0.5)
        cut = self.cut(phi, shape, risk)
        signal = phi * np.exp(-((cut - shape) ** 2) / 2) + (1 - phi) * np.exp(-(cut**2) / 2)
        return inside * signal / (np.sqrt(2 * np.pi) * shape * risk * (1 - risk))

    def quantile(self, phi: Array, shape: Array, search_rate: Array) -> Array:
        low = -special.ndtri(search_rate)  # the mixture's quantile lies between those of its parts
        width = shape
        for _ in range(_BISECTIONS):
            width = width / 2
            low = low + width * (self.searched(phi, shape, low + width) > search_rate)
        return low + width / 2


class NormalByThreshold(Signal):
    """The same risks, with the cut on the threshold's logit, so that a prior is about thresholds."""

    _normal = NormalSignal()

    def _on_signal(self, phi: Array, shape: Array, cut: Array) -> Array:
        return (cut - special.logit(phi)) / shape + shape / 2

    def threshold(self, phi: Array, shape: Array, cut: Array) -> Array:
        return special.expit(cut)

    def cut(self, phi: Array, shape: Array, threshold: Array) -> Array:
        return special.logit(threshold)

    def searched(self, phi: Array, shape: Array, cut: Array) -> Array:
        return self._normal.searched(phi, shape, self._on_signal(phi, shape, cut))

    def found(self, phi: Array, shape: Array, cut: Array) -> Array:
        return self._normal.found(phi, shape, self._on_signal(phi, shape, cut))

    def density(self, phi: Array, shape: Array, risk: Array) -> Array:
        return self._normal.density(phi, shape, risk)

    def quantile(self, phi: Array, shape: Array, search_rate: Array) -> Array:
        return special.logit(phi) + shape * self._normal.quantile(phi, shape, search_rate) - shape**2 / 2


SIGNALS: dict[Family, Signal] = {  # in the order that the Stan program numbers them
    "beta": BetaSignal(),
    "normal": NormalSignal(),
    "normal_by_threshold": NormalByThreshold(),
}
