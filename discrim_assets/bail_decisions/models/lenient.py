"""The most lenient judges, whose cases leave the least unknown about each group's risk."""

from dataclasses import dataclass

import numpy as np

from discrim_assets.bail_decisions.data.rates import JointRates
from discrim_assets.bail_decisions.models.two_way import indicators
from discrim_assets.stats.shrinkage import shrink

_LENIENT_SHARE = 0.2  # of a group's cases


@dataclass(frozen=True)
class Lenient:
    """Shares of one group's cases, by bootstrap copy.

    `offended` is that of the lenient judges, and `all_offended` that of every judge. Each is (completions,
    copies): a completion is one extreme way to fill in the released people's unknown outcomes.
    """

    released: np.ndarray
    offended: np.ndarray
    all_released: np.ndarray
    all_offended: np.ndarray


def lenient_shares(rates: JointRates, copies: np.ndarray, group: int) -> Lenient:
    """`copies` are `rates.values` and then its bootstrap copies."""
    release, *outcomes = np.moveaxis(copies[:, group::2], 1, 0)
    posterior = _posterior_release(release, rates.cases[group], rates.networks)
    weights = _lenient_weights(posterior[0], rates, group)
    released = np.clip(posterior @ weights, 0.01, 1)

    def among_lenient(outcome: np.ndarray) -> np.ndarray:
        """The releases that were luck take their share of the outcome with them."""
        rate = np.clip(outcome[0] @ rates.caseload / (release[0] @ rates.caseload), 0, 1)
        return (outcome - rate * (release - posterior)) @ weights

    offended = [among_lenient(outcomes[0])]
    all_offended = [outcomes[0] @ rates.caseload]
    if rates.has_unknown_outcomes:
        unknown = outcomes[1]
        own = unknown @ (rates.caseload * (weights > 0))
        others = unknown @ rates.caseload - own
        offended = 2 * offended + 2 * [offended[0] + among_lenient(unknown)]
        all_offended = [all_offended[0] + more for more in (0, others, own, own + others)]
    return Lenient(released, np.clip(offended, 0, released), release @ rates.caseload, np.array(all_offended))


def _network_means(values: np.ndarray, cases: np.ndarray, networks: np.ndarray) -> np.ndarray:
    """(copies, judges): for each judge, the mean over the judges with whom they can be compared."""
    shares = cases / np.bincount(networks, cases)[networks]
    return (values @ indicators(networks, networks.max() + 1, shares))[:, networks]


def _posterior_release(release: np.ndarray, cases: np.ndarray, networks: np.ndarray) -> np.ndarray:
    """Rates shrunk toward their network's, since the most lenient estimates are partly luck.

    Variances follow the caseload, because a lucky rate of 100% has a tiny one of its own.
    """
    means = _network_means(release, cases, networks)
    leniency = release - means
    variances = np.mean(release[1:].var(axis=0) * cases) / cases
    shrunk = shrink(leniency[0], variances)
    return means + shrunk.means + shrunk.sds / np.sqrt(variances) * (leniency - leniency[0])


def _lenient_weights(release: np.ndarray, rates: JointRates, group: int) -> np.ndarray:
    """Weights on the most lenient judges of each network, who stand for all of its cases.

    Judges who cannot be told apart all count, or none.
    """
    weights = np.zeros(len(release))
    for network in np.unique(rates.networks):
        judges = np.flatnonzero(rates.networks == network)
        judges = judges[np.argsort(-release[judges], kind="stable")]
        cases = rates.cases[group, judges]
        last = judges[np.searchsorted(np.cumsum(cases), _LENIENT_SHARE * cases.sum())]
        lenient_cases = cases * (release[judges] >= release[last] - 1e-9)
        weights[judges] = rates.caseload[judges].sum() * lenient_cases / lenient_cases.sum()
    return weights
