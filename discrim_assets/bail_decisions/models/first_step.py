"""Release and misconduct rates for each judge and group, at the system's average cell.

Each is a regression on judge × group indicators and mean-centred cell indicators. Cells are absorbed through
sparse counts, so nothing of size cases × judges is ever formed. The covariance is formed here too,
because it joins two regressions and each person's influence on every judge would not fit in memory.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from discrim_assets.bail_decisions.data.links import linked_networks
from discrim_assets.bail_decisions.data.rates import JointRates, JudgeRates, number_judges

# Further regressors for the given rows of the sample. They must be centred, or constant across judges.
Regressors = Callable[[np.ndarray], sparse.csr_array]

_VARIANCE_FLOOR = 0.25  # of the variance of a simple mean


@dataclass(frozen=True)
class _Regression:
    """The error of `levels` is `loading @ absorb.T @ scores.T` summed over people."""

    levels: np.ndarray
    scores: sparse.csr_array  # (people, regressors + cells)
    absorb: sparse.csr_array  # (regressors + cells, regressors + networks)
    loading: np.ndarray  # (units, regressors + networks)
    networks: np.ndarray

    def covariance_with(self, other: "_Regression") -> np.ndarray:
        meat = self.absorb.T @ ((self.scores.T @ other.scores) @ other.absorb)
        return self.loading @ meat.toarray() @ other.loading.T


def indicators(codes: np.ndarray, count: int, values: np.ndarray | None = None) -> sparse.csr_array:
    """A row per code, holding one (or its value) in that column."""
    entries = np.ones(len(codes)) if values is None else values
    starts = np.arange(len(codes) + 1, dtype=np.int32)
    return sparse.csr_array((entries, codes.astype(np.int32), starts), shape=(len(codes), count))


def _inverse(within: np.ndarray, lengths: np.ndarray, members: np.ndarray) -> np.ndarray:
    """A generalised inverse of the within-cell cross-products, whose unit effects average zero by network.

    Among further regressors that are collinear it takes the shortest solution. So a time trend that all
    judges share stays with the cell effects, where it would otherwise shift their levels arbitrarily.
    """
    units = len(members)
    counts = members * lengths[:units, None]
    base = linalg.inv(within[:units, :units] + (counts / counts.sum(axis=0)) @ counts.T)
    if len(within) == units:
        return base
    through = base @ within[:units, units:]
    scale = 1 / np.sqrt(np.where(lengths[units:] > 0, lengths[units:], np.inf))
    left = (within[units:, units:] - within[units:, :units] @ through) * np.outer(scale, scale)
    rest = linalg.pinvh(left, atol=1e-9, rtol=0) * np.outer(scale, scale)
    return np.block([[base + through @ rest @ through.T, -through @ rest], [-rest @ through.T, rest]])


def _regress(
    outcome: np.ndarray,
    unit: np.ndarray,
    cell: np.ndarray,
    person: np.ndarray,
    shape: tuple[int, int],
    extra: sparse.csr_array | None,
) -> _Regression:
    units, people = shape
    cell = pd.factorize(cell)[0]
    cell_sizes = np.bincount(cell)
    cells = indicators(cell, len(cell_sizes))
    design = indicators(unit, units)
    if extra is not None:
        design = sparse.hstack([design, extra], format="csr")
    sums = (cells.T @ design).tocsr()
    means = sparse.diags_array(1 / cell_sizes) @ sums
    products = (design.T @ design).toarray()

    networks = linked_networks(unit, cell, units)
    members = np.eye(networks.max() + 1)[networks]
    network = networks[unit]
    network_sizes = np.bincount(network)
    inverse = _inverse(products - (sums.T @ means).toarray(), np.diag(products), members)
    centred = outcome - (np.bincount(cell, outcome) / cell_sizes)[cell]
    effects = inverse @ (design.T @ centred)
    residuals = centred - design @ effects + (means @ effects)[cell]

    cell_network = np.empty(len(cell_sizes), dtype=int)
    cell_network[cell] = network
    to_mean = indicators(cell_network, len(network_sizes), 1 / network_sizes[cell_network])
    by_person = indicators(person, people, residuals).T.tocsr()
    return _Regression(
        levels=effects[:units] + (np.bincount(network, outcome) / network_sizes)[networks],
        scores=by_person @ sparse.hstack([design, cells], format="csr"),
        absorb=sparse.block_array(
            [[sparse.eye_array(design.shape[1]), None], [-means, to_mean]], format="csr"
        ),
        loading=np.hstack([inverse[:units], members]),
        networks=networks,
    )


def _variance_floor(outcome: np.ndarray, unit: np.ndarray, judges: int) -> np.ndarray:
    """A judge whose cases all ended alike has a variance near zero, and would take all the weight."""
    spread = [outcome[unit // judges == group].var() or outcome.var() for group in (0, 1)]
    return _VARIANCE_FLOOR * np.repeat(spread, judges) / np.bincount(unit)


@dataclass(frozen=True)
class _Coded:
    """Cases as integer codes. A unit is one judge's cases of one group, with the reference group's first."""

    judges: tuple[str, ...]
    unit: np.ndarray
    cell: np.ndarray
    person: np.ndarray
    order: np.ndarray

    @classmethod
    def of(cls, cases: pd.DataFrame, reference: str) -> Self:
        judge, judges = number_judges(cases["judge"])
        unit = (cases["group"] != reference).to_numpy() * len(judges) + judge
        cell = cases["cell"].to_numpy()
        person = cases["person"].to_numpy(copy=True)
        # Rows and people in order of cell keep the sparse products in cache, however many cases there are.
        order = np.argsort(cell, kind="stable")
        person[order] = pd.factorize(person[order])[0]
        return cls(judges, unit, cell, person, order)

    def regress(self, outcomes: Sequence[np.ndarray], extra: Regressors | None) -> JointRates:
        """One or two outcomes, each on the cases where it is not NaN, with their joint covariance."""
        judges = len(self.judges)
        shape = (2 * judges, int(self.person.max()) + 1)
        fits = []
        floors = []
        for outcome in outcomes:
            rows = self.order[~np.isnan(outcome[self.order])]
            codes = (self.unit[rows], self.cell[rows], self.person[rows])
            fits.append(_regress(outcome[rows], *codes, shape, extra(rows) if extra else None))
            floors.append(_variance_floor(outcome[rows], self.unit[rows], judges))
        covariance = fits[0].covariance_with(fits[0])
        if len(fits) == 2:
            cross = fits[0].covariance_with(fits[1])
            covariance = np.block([[covariance, cross], [cross.T, fits[1].covariance_with(fits[1])]])
        np.fill_diagonal(covariance, np.maximum(np.diag(covariance), np.concatenate(floors)))
        values = np.concatenate([fit.levels for fit in fits]).reshape(-1, judges)
        return JointRates(
            values, covariance, np.bincount(self.unit).reshape(2, -1), fits[-1].networks[:judges]
        )


def _seen_misconduct(cases: pd.DataFrame) -> np.ndarray:
    """NaN unless the person was released and their outcome is known."""
    return np.where(
        cases["released"].to_numpy(bool), cases["misconduct"].to_numpy(float, na_value=np.nan), np.nan
    )


def risk_bounds(cases: pd.DataFrame, reference: str) -> np.ndarray:
    """(group, lower and upper): mean risk if none, or all, of those whose outcome is unseen would offend."""
    group = (cases["group"] != reference).to_numpy().astype(int)
    seen = _seen_misconduct(cases)
    offended, behaved = (np.bincount(group, np.nan_to_num(y)) / np.bincount(group) for y in (seen, 1 - seen))
    return np.column_stack([offended, np.maximum(offended, 1 - behaved)])


def first_step(cases: pd.DataFrame, groups: tuple[str, str], extra: Regressors | None = None) -> JudgeRates:
    """`cases` has judge, group, cell, person (integer codes), released and perhaps misconduct.

    Every judge needs a case of each group, and with an outcome a released one. Errors are clustered by
    person. They cannot be clustered by judge, because residuals sum to zero within each judge and group.
    """
    coded = _Coded.of(cases, groups[0])
    has_outcome = "misconduct" in cases
    released = cases["released"].to_numpy(dtype=float)
    found = coded.regress([released, _seen_misconduct(cases)] if has_outcome else [released], extra)
    bounds = risk_bounds(cases, groups[0]) if has_outcome else None
    return JudgeRates(
        coded.judges, groups, found.values, found.covariance, found.cases, bounds, found.networks
    )


def joint_first_step(cases: pd.DataFrame, reference: str, extra: Regressors | None = None) -> JointRates:
    """Both regressions on every case. The known outcomes stand for their group's unknown ones."""
    group = (cases["group"] != reference).to_numpy().astype(int)
    released = cases["released"].to_numpy(dtype=float)
    seen = _seen_misconduct(cases)
    share_known = np.bincount(group, ~np.isnan(seen)) / np.bincount(group, released)
    return _Coded.of(cases, reference).regress([released, np.nan_to_num(seen) / share_known[group]], extra)
