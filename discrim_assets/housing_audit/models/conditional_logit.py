"""Odds ratios from the logit conditional on each case's number of responses."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import linalg, special

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.covariates import filled
from discrim_assets.housing_audit.models.gaps import FEW, FEW_DIFFERENCES
from discrim_assets.housing_audit.models.inference import effective_count
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.results import join_caveats
from discrim_assets.stats.collinearity import independent_columns
from discrim_assets.stats.intervals import Z_95
from discrim_assets.stats.least_squares import demean
from discrim_assets.stats.threads import one_thread

_CELLS = 1 << 21  # of second moments held at once
_LARGEST_CASE = 200
_RUNAWAY_ERROR = 50  # of a log odds ratio: the likelihood has no maximum in that direction
NO_ODDS_RATIO = (
    "The cases that treated contacts differently all went one way, or are too few to estimate this."
)


def _batches(y: np.ndarray, case: np.ndarray, width: int) -> Iterator[tuple[np.ndarray, int]]:
    """The rows (cases, size) of cases that share a size and a number of responses."""
    order = np.argsort(case, kind="stable")
    sizes = np.bincount(case)
    successes = np.bincount(case, y)
    starts = np.cumsum(sizes) - sizes
    for size, count in np.unique(np.column_stack([sizes, successes]).astype(int), axis=0):
        rows = order[starts[(sizes == size) & (successes == count)][:, None] + np.arange(size)]
        step = max(1, _CELLS // ((count + 1) * width**2))
        yield from ((rows[at : at + step], int(count)) for at in range(0, len(rows), step))


def _moments(x: np.ndarray, scores: np.ndarray, count: int) -> tuple[float, np.ndarray, np.ndarray]:
    """Summed over cases: the log normaliser, and the mean and covariance of Σx over sets of `count` rows.

    Rows join one at a time. A set of k either leaves the new row out, or adds it to a set of k − 1.
    """
    cases, size, width = x.shape
    log_total = np.full((cases, count + 1), -1e30)
    log_total[:, 0] = 0
    centre = np.zeros((cases, count + 1, width))
    spread = np.zeros((cases, count + 1, width, width))
    for row in range(size):
        joined = log_total[:, :-1] + scores[:, row, None]
        share = special.expit(joined - log_total[:, 1:])[..., None]
        move = centre[:, :-1] + x[:, row, None] - centre[:, 1:]
        between = (share * (1 - share) * move)[..., None] * move[..., None, :]
        spread[:, 1:] += share[..., None] * (spread[:, :-1] - spread[:, 1:]) + between
        centre[:, 1:] += share * move
        log_total[:, 1:] = np.logaddexp(log_total[:, 1:], joined)
    return float(log_total[:, -1].sum()), centre[:, -1].sum(axis=0), spread[:, -1].sum(axis=0)


def conditional_logit(design: np.ndarray, y: np.ndarray, case: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients and standard errors, missing for a column that earlier ones or the cases explain.

    Every case must have both a success and a failure.
    """
    case = np.unique(case, return_inverse=True)[1]
    within = demean(design, case)
    kept = independent_columns(within.T @ within)
    coefficients, errors = np.full((2, design.shape[1]), np.nan)
    if not len(kept):
        return coefficients, errors
    scale = within[:, kept].std(axis=0)
    x = within[:, kept] / scale
    batches = list(_batches(y, case, len(kept)))

    def evaluate(beta: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        scores = x @ beta
        parts = [_moments(x[rows], scores[rows], count) for rows, count in batches]
        log_total, centre, spread = (sum(part) for part in zip(*parts, strict=True))
        return y @ scores - log_total, y @ x - centre, spread + 1e-10 * np.eye(len(kept))

    beta = np.zeros(len(kept))
    likelihood, score, information = evaluate(beta)
    for _ in range(100):
        step = linalg.solve(information, score, assume_a="sym")
        if score @ step < 1e-11:
            coefficients[kept] = beta / scale
            errors[kept] = np.sqrt(np.diag(linalg.inv(information))) / scale
            break
        while (trial := evaluate(beta + step))[0] < likelihood - 1e-9 * (1 + abs(likelihood)):
            step /= 2
        beta = beta + step
        likelihood, score, information = trial
    return coefficients, errors


def _ratios(audit: Audit, outcome: str) -> Iterator[dict]:
    contacts = audit.contacts
    y = audit.measures[outcome]
    y = y.where(contacts["case"].isin(audit.cases.index[audit.in_arm(audit.control)]))
    share = y.groupby(contacts["case"]).transform("mean")
    used = y.notna() & (share > 0) & (share < 1)
    if not used.any():
        return
    case = contacts["case"][used]
    group = contacts["group"][used].to_numpy()
    traits = filled(audit.traits[used]).to_numpy(float)
    dummies = group[:, None] == np.array(audit.groups.others, dtype=object)
    designs: list[tuple[tuple[str | None, ...], np.ndarray]] = [(audit.groups.others, dummies)]
    if len(audit.groups.others) > 1:
        designs.append(((None,), dummies.any(axis=1, keepdims=True)))
    for names, columns in designs:
        # Groups come last, so that a covariate which stands in for one leaves it without an estimate.
        design = np.column_stack([traits, columns]).astype(float)
        fitted = conditional_logit(design, y[used].to_numpy(), case.to_numpy())
        log_odds, errors = (values[-len(names) :] for values in fitted)
        lacks_base = any(
            np.isnan(value) and has.any() for value, has in zip(log_odds, columns.T, strict=True)
        )
        for name, value, error, column in zip(names, log_odds, errors, columns.T, strict=True):
            cases = case[column].nunique()
            contacts_by_case = case[case.isin(case[column])].value_counts().to_numpy()
            thin = FEW_DIFFERENCES if effective_count(contacts_by_case) < FEW else None
            if lacks_base or not error < _RUNAWAY_ERROR:
                value = np.nan
                error = np.nan
                thin = NO_ODDS_RATIO
            ratio, lower, upper = np.exp(value + Z_95 * error * np.array([0, -1, 1]))
            yield {
                **{"outcome": outcome, "arm": audit.control, "group": name},
                **{"estimate": ratio, "std_error": ratio * error, "lower": lower, "upper": upper},
                **{"p_value": 2 * special.ndtr(-abs(value / error)), "n": cases},
                "caveat": join_caveats(thin, audit.warnings),
            }


def odds_ratios(audit: Audit) -> pd.DataFrame:
    """Each group's odds over the reference's, among untreated cases. A null group pools the others."""
    if not any(map(audit.is_paired, audit.reference_pairs)):
        raise NotApplicable("This needs cases that were contacted by more than one group.")
    if audit.contacts["case"].value_counts().max() > _LARGEST_CASE:
        raise NotApplicable(f"The conditional logit takes cases of up to {_LARGEST_CASE} contacts.")
    with one_thread():
        rows = [row for outcome in filter(audit.is_binary, audit.outcomes) for row in _ratios(audit, outcome)]
    if not rows:
        raise NotApplicable("No untreated case answered some of its contacts and not others.")
    return pd.DataFrame(rows)
