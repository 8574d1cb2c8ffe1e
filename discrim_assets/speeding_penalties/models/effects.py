"""Marginal effects of the logit, and sums of coefficients, each with its gradient for the delta method."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from discrim_assets.speeding_penalties.models.matrix import Design
from discrim_assets.speeding_penalties.models.terms import AGE, EVENT_MONTH, EXACT_BALANCE, POLICY, Term

Effect = tuple[float, np.ndarray]


@dataclass(frozen=True)
class Switch:
    """The terms that a marginal effect sets, with the cause on and off."""

    on: Mapping[str, float]
    off: Mapping[str, float]


def switches(terms: Sequence[Term], is_loose: bool) -> Iterator[tuple[Term, Switch]]:
    """For the policy, age bands, policy × age and the months after the policy. `Choices` explains loose."""
    held = int(is_loose)
    of_policy = [term for term in terms if term == POLICY or term.role == "by_policy"]
    months = [] if is_loose else [term for term in terms if term.is_of(EVENT_MONTH)]
    without_policy: dict[str, float] = dict.fromkeys([*of_policy, *months], 0)
    for term in terms:
        if term == POLICY:
            yield term, Switch({term: 1}, {term: 0})
        elif term.is_of(AGE):
            yield term, Switch(without_policy | {term: 1}, without_policy | {term: 0})
        elif term.is_of(AGE, "by_policy") or term.is_month_after:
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


def _is_by_age(terms: Sequence[Term]) -> bool:
    return any(term.is_of(AGE, "by_policy") for term in terms)


def average_effect(design: Design, coefficients: np.ndarray, term: Term, switch: Switch) -> Effect:
    """The mean over the trials that the term concerns."""
    matrix = design.distinct_matrix
    rows: np.ndarray | slice = slice(None)
    if term != POLICY:
        rows = design.distinct_column(term.as_role("plain")) == 1
    elif _is_by_age(design.terms):
        rows = matrix[:, [other.is_of(AGE) for other in design.terms]].sum(axis=1) == 0
    elif any(other.is_of(EVENT_MONTH) for other in design.terms):
        rows = design.distinct_column(POLICY) == 1
    return mean_difference(matrix[rows], design.distinct_trials[rows], design.terms, coefficients, switch)


def representative_effect(
    terms: Sequence[Term], coefficients: np.ndarray, term: Term, switch: Switch, driver: Mapping[str, str]
) -> Effect:
    """The effect for one driver, given as a level of each factor. A term about an age band sets the age."""
    ones = {Term("intercept"), *(Term(factor, level) for factor, level in driver.items())}
    if term.factor == AGE or (term == POLICY and _is_by_age(terms)):
        ones = {one for one in ones if one.factor != AGE} | {term.as_role("plain")}
    row = np.array([[name in ones for name in terms]], dtype=float)
    return mean_difference(row, np.ones(1), terms, coefficients, switch)


def policy_sums(
    terms: Sequence[Term], levels: Mapping[str, Sequence[str]], driver: Mapping[str, str]
) -> dict[Term, np.ndarray]:
    """The whole policy effect in each month after it, or at each balance for the representative age."""
    sums = {term.as_role("whole"): [POLICY, term] for term in terms if term.is_month_after}
    is_by_balance = any(term.is_of(EXACT_BALANCE, "by_policy") for term in terms)
    if is_by_balance and (driver[AGE] in levels[AGE] or not _is_by_age(terms)):
        by_age = Term(AGE, driver[AGE], "by_policy")
        for level in levels[EXACT_BALANCE]:
            by_balance = Term(EXACT_BALANCE, level, "by_policy")
            sums[by_balance.as_role("whole")] = [POLICY, by_balance, by_age]
    return {name: np.isin(terms, parts).astype(float) for name, parts in sums.items()}
