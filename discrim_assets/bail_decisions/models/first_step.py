"""Release and misconduct rates for each judge and group, at the system's average cell.

Each is a regression on judge × group indicators and mean-centred cell indicators. Cells are absorbed through
sparse counts, so nothing of size cases × judges is ever formed. The covariance is formed here too,
because it joins the regressions and each person's influence on every judge would not fit in memory.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy import linalg, sparse

from discrim_assets.bail_decisions.data.covariance import Covariance
from discrim_assets.bail_decisions.data.links import linked_networks
from discrim_assets.bail_decisions.data.rates import JointRates, JudgeRates, number_judges
from discrim_assets.bail_decisions.models.two_way import TwoWay, indicators

# Further regressors for the given rows of the sample. They must be centred, or constant across judges.
Regressors = Callable[[np.ndarray], sparse.csr_array]

MOST_EXACT_JUDGES = 500  # beyond this, draws of the error are cheaper than its covariance matrix
_ERROR_DRAWS = 1000  # a standard error is then within about 2% of the exact one
_SIGNS_AT_ONCE = 2**24
_VARIANCE_FLOOR = 0.25  # of the variance of a simple mean


@dataclass(frozen=True)
class _Solver:
    """Solves the normal equations within cells. `through` is the further regressors' fit on the units."""

    units: TwoWay
    through: np.ndarray
    further_inverse: np.ndarray

    @classmethod
    def of(cls, units: TwoWay, further_products: np.ndarray, lengths: np.ndarray) -> Self:
        """`further_products` is (regressors, further), within cells, and `lengths` their sums of squares.

        Among further regressors that are collinear it takes the shortest solution. So a time trend that all
        judges share stays with the cell effects, where it would otherwise shift their levels arbitrarily.
        """
        with_units, own = np.split(further_products, [len(units.networks)])
        through = units.solve(with_units)
        scale = 1 / np.sqrt(np.where(lengths > 0, lengths, np.inf))
        left = (own - with_units.T @ through) * np.outer(scale, scale)
        return cls(units, through, linalg.pinvh(left, atol=1e-9, rtol=0) * np.outer(scale, scale))

    def solve(self, totals: np.ndarray) -> np.ndarray:
        """(regressors, k) coefficients, from each regressor's products with k centred variables."""
        by_unit, by_further = np.split(totals, [len(self.through)])
        further = self.further_inverse @ (by_further - self.through.T @ by_unit)
        return np.vstack([self.units.solve(by_unit) - self.through @ further, further])


@dataclass(frozen=True)
class _Regression:
    """The error of `levels` is `errors(absorb.T @ scores.T)` summed over people."""

    levels: np.ndarray
    scores: sparse.csr_array  # (people, regressors + cells)
    absorb: sparse.csr_array  # (regressors + cells, regressors + networks)
    solver: _Solver
    networks: np.ndarray

    def errors(self, totals: np.ndarray) -> np.ndarray:
        """(units, k), from (regressors + networks, k) totals of the scores."""
        by_regressor, by_network = np.split(totals, [-(self.networks.max() + 1)])
        return self.solver.solve(by_regressor)[: len(self.levels)] + by_network[self.networks]

    def covariance_with(self, other: "_Regression") -> np.ndarray:
        meat = self.absorb.T @ ((self.scores.T @ other.scores) @ other.absorb)
        return self.errors(other.errors(meat.toarray().T).T)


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

    networks = linked_networks(unit, cell, units)
    network = networks[unit]
    network_sizes = np.bincount(network)
    cell_network = np.empty(len(cell_sizes), dtype=int)
    cell_network[cell] = network

    products = (design.T @ design[:, units:]).toarray()
    within = products - (sums.T @ means[:, units:]).toarray()
    solver = _Solver.of(TwoWay.of(sums[:, :units], networks, cell_network), within, np.diag(products[units:]))
    centred = outcome - (np.bincount(cell, outcome) / cell_sizes)[cell]
    effects = solver.solve((design.T @ centred)[:, None])[:, 0]
    residuals = centred - design @ effects + (means @ effects)[cell]

    to_mean = indicators(cell_network, len(network_sizes), 1 / network_sizes[cell_network])
    by_person = indicators(person, people, residuals).T.tocsr()
    return _Regression(
        levels=effects[:units] + (np.bincount(network, outcome) / network_sizes)[networks],
        scores=by_person @ sparse.hstack([design, cells], format="csr"),
        absorb=sparse.block_array(
            [[sparse.eye_array(design.shape[1]), None], [-means, to_mean]], format="csr"
        ),
        solver=solver,
        networks=networks,
    )


def _exact_covariance(fits: Sequence[_Regression], floor: np.ndarray) -> Covariance:
    blocks: dict[tuple[int, int], np.ndarray] = {}
    for row, column in np.ndindex(len(fits), len(fits)):
        is_known = column < row
        blocks[row, column] = blocks[column, row].T if is_known else fits[row].covariance_with(fits[column])
    matrix = np.block([[blocks[row, column] for column in range(len(fits))] for row in range(len(fits))])
    np.fill_diagonal(matrix, np.maximum(np.diag(matrix), floor))
    return Covariance.of_matrix(matrix)


def _sampled_covariance(fits: Sequence[_Regression], floor: np.ndarray) -> Covariance:
    """By the wild bootstrap: in each draw, every person's residuals get one random sign."""
    rng = np.random.default_rng(0)
    people = fits[0].scores.shape[0]
    batch = int(np.clip(_SIGNS_AT_ONCE // people, 8, _ERROR_DRAWS))
    scores = [fit.scores.T.astype(np.float32) for fit in fits]
    draws = np.empty((_ERROR_DRAWS, len(floor)), dtype=np.float32)
    for start in range(0, _ERROR_DRAWS, batch):
        count = min(batch, _ERROR_DRAWS - start)
        bits = np.unpackbits(np.frombuffer(rng.bytes(people * count // 8 + 1), np.uint8))
        signs = (2 * bits[: people * count].view(np.int8) - 1).reshape(people, count).astype(np.float32)
        errors = [fit.errors(fit.absorb.T @ (own @ signs)) for fit, own in zip(fits, scores, strict=True)]
        draws[start : start + count] = np.vstack(errors).T
    return Covariance.of_draws(draws, floor)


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
        """Some outcomes, each on the cases where it is not NaN, with their joint covariance."""
        judges = len(self.judges)
        shape = (2 * judges, int(self.person.max()) + 1)
        fits = []
        floors = []
        for outcome in outcomes:
            rows = self.order[~np.isnan(outcome[self.order])]
            codes = (self.unit[rows], self.cell[rows], self.person[rows])
            fits.append(_regress(outcome[rows], *codes, shape, extra(rows) if extra else None))
            floors.append(_variance_floor(outcome[rows], self.unit[rows], judges))
        covariance_of = _exact_covariance if judges <= MOST_EXACT_JUDGES else _sampled_covariance
        covariance = covariance_of(fits, np.concatenate(floors))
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
    """The regressions of `JointRates`, each on every case."""
    released = cases["released"].to_numpy(dtype=float)
    seen = _seen_misconduct(cases)
    unknown = released * np.isnan(seen)
    outcomes = [released, np.nan_to_num(seen), *([unknown] if unknown.any() else [])]
    return _Coded.of(cases, reference).regress(outcomes, extra)
