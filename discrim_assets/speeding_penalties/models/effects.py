"""Marginal effects of the logit, and sums of coefficients, each with its gradient for the delta method."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from discrim_assets.platform.studies.settings import Mode
from discrim_assets.speeding_penalties.models.matrix import POLICY, Design, level_term

Effect = tuple[float, np.ndarray]

_AGE = "age["
_POLICY_BY_AGE = f"{POLICY}:age["
_EVENT = "event_month["


@dataclass(frozen=True)
class Switch:
    """The terms that a marginal effect sets, with the cause on and off."""

    on: Mapping[str, float]
    off: Mapping[str, float]


def switches(terms: Sequence[str], mode: Mode) -> Iterator[tuple[str, Switch]]:
    """For the policy, age bands, policy × age and the months after the policy.

    The paper adds an interaction to a prediction that already holds it, and so moves from once to twice.
    """
    held = int(mode == "published")
    without_policy = {term: 0 for term in terms if term.startswith((POLICY, _EVENT))}
    for term in terms:
        if term == POLICY:
            yield term, Switch({term: 1}, {term: 0})
        elif term.startswith(_AGE):
            yield term, Switch(without_policy | {term: 1}, without_policy | {term: 0})
        elif term.startswith((_POLICY_BY_AGE, _EVENT)) and not term.startswith(f"{_EVENT}-"):
            yield term, Switch({POLICY: 1, term: held + 1}, {POLICY: 1, term: held})


def mean_difference(
    matrix: np.ndarray, weights: np.ndarray, terms: Sequence[str], coefficients: np.ndarray, switch: Switch
) -> Effect:
    places = [terms.index(term) for term in switch.on]
    others = coefficients.copy()
    others[places] = 0
    index = matrix @ others
    shares = weights / weights.sum()
    effect = 0.0
    gradient = np.zeros(len(terms))
    for sign, setting in ((1, switch.on), (-1, switch.off)):
        values = np.array([setting[terms[place]] for place in places], dtype=float)
        probabilities = expit(index + values @ coefficients[places])
        slopes = shares * probabilities * (1 - probabilities)
        side = slopes @ matrix
        side[places] = values * slopes.sum()
        effect = effect + sign * float(shares @ probabilities)
        gradient = gradient + sign * side
    return effect, gradient


def average_effect(design: Design, coefficients: np.ndarray, term: str, switch: Switch) -> Effect:
    """The mean over the trials that the term concerns."""
    matrix = design.distinct_matrix
    rows: np.ndarray | slice = slice(None)
    if term != POLICY:
        rows = design.distinct_column(term.removeprefix(f"{POLICY}:")) == 1
    elif any(name.startswith(_POLICY_BY_AGE) for name in design.terms):
        rows = matrix[:, [name.startswith(_AGE) for name in design.terms]].sum(axis=1) == 0
    elif any(name.startswith(_EVENT) for name in design.terms):
        rows = design.distinct_column(POLICY) == 1
    return mean_difference(matrix[rows], design.distinct_trials[rows], design.terms, coefficients, switch)


def representative_effect(
    terms: Sequence[str], coefficients: np.ndarray, term: str, switch: Switch, driver: Mapping[str, str]
) -> Effect:
    """The effect for one driver, given as a level of each factor. A term about an age band sets the age."""
    is_by_age = any(name.startswith(_POLICY_BY_AGE) for name in terms)
    ones = {"intercept", *(level_term(factor, level) for factor, level in driver.items())}
    if term.startswith((_AGE, _POLICY_BY_AGE)) or (term == POLICY and is_by_age):
        ones = {name for name in ones if not name.startswith(_AGE)} | {term.removeprefix(f"{POLICY}:")}
    row = np.array([[name in ones for name in terms]], dtype=float)
    return mean_difference(row, np.ones(1), terms, coefficients, switch)


def policy_sums(
    terms: Sequence[str], levels: Mapping[str, Sequence[str]], driver: Mapping[str, str]
) -> dict[str, np.ndarray]:
    """The whole policy effect in each month after it, or at each balance for the representative age."""
    sums = {
        f"effect:{term}": [POLICY, term] for term in terms if term.startswith(_EVENT) and "[-" not in term
    }
    if any(term.startswith(f"{POLICY}:exact_balance[") for term in terms):
        by_age = f"{POLICY}:{level_term('age', driver['age'])}"
        if driver["age"] in levels["age"] or not any(term.startswith(_POLICY_BY_AGE) for term in terms):
            for level in levels["exact_balance"]:
                term = level_term("exact_balance", level)
                sums[f"effect:{term}"] = [POLICY, f"{POLICY}:{term}", by_age]
    return {name: np.isin(terms, parts).astype(float) for name, parts in sums.items()}
