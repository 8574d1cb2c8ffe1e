"""Checks on the design, and the benchmark regressions. All absorb cells and cluster by judge and person."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.cases import Cases, control_matrix
from discrim_assets.bail_decisions.study import Words
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.least_squares import demean, least_squares
from discrim_assets.stats.threads import one_thread

ALL = "All cases"
BALANCE_LEVEL = 0.01
_YEAR = 365.25
# A column's name, its cases, the outcome, the regressors, and whether cells are absorbed.
Specification = tuple[str, pd.DataFrame, np.ndarray, pd.DataFrame, bool]


@dataclass(frozen=True)
class Regressions:
    """`terms` has column, term, estimate and std_error. `columns` has a row of summaries for each column."""

    terms: pd.DataFrame
    columns: pd.DataFrame
    caveats: tuple[Caveat, ...] = ()


def leniency(frame: pd.DataFrame, is_used: np.ndarray | None = None) -> np.ndarray:
    """The judge's mean cell-adjusted release rate in other people's cases, of those marked `is_used`."""
    is_used = np.ones(len(frame), dtype=bool) if is_used is None else is_used
    residual = np.zeros(len(frame))
    residual[is_used] = demean(frame["released"][is_used].astype(float), frame["cell"][is_used])
    judge = pd.factorize(frame["judge"])[0]
    person = frame["person"].to_numpy(dtype="int64")
    pair = pd.factorize(person * (judge.max() + 1) + judge)[0]
    total, count = (np.bincount(judge, x)[judge] - np.bincount(pair, x)[pair] for x in (residual, is_used))
    return total / np.where(count > 0, count, np.nan)


def regress_each(specifications: Iterator[Specification], test_jointly: bool = False) -> Regressions:
    terms = []
    columns = []
    for name, frame, outcome, regressors, has_cells in specifications:
        cell = frame["cell"].to_numpy() if has_cells else np.zeros(len(frame), dtype=int)
        regress = partial(
            least_squares,
            demean(regressors, cell),
            demean(outcome, cell),
            names=list(regressors.columns),
            covariance="cluster",
            absorbed=len(pd.unique(cell)),
        )
        column = {"column": name, "cases": len(frame), "mean": frame["released"].mean()}
        with one_thread():
            fit = regress(clusters=[pd.factorize(frame["judge"])[0], frame["person"]])
            if test_jointly:
                column["joint_p"] = fit.wald(fit.names).p_value
                column["person_p"] = regress(clusters=[frame["person"]]).wald(fit.names).p_value
        terms.append(
            fit.table()[["estimate", "std_error"]].dropna(subset="estimate").reset_index().assign(column=name)
        )
        columns.append(column)
    return Regressions(pd.concat(terms, ignore_index=True), pd.DataFrame(columns))


def whole_and_groups(
    frame: pd.DataFrame, groups: tuple[str, str], words: Words
) -> Iterator[tuple[str, pd.DataFrame]]:
    frame = frame.dropna(subset="leniency")
    if frame["group"].nunique() < 2 or frame.groupby("cell")["judge"].nunique().max() < 2:
        raise NotApplicable(f"No two {words.judges} share a cell, so their cases cannot be compared.")
    yield ALL, frame
    for group in groups:
        yield words.members(group), frame[frame["group"] == group]


def _indicator(frame: pd.DataFrame, group: str, words: Words) -> pd.DataFrame:
    return (frame["group"] == group).astype(float).to_frame(words.members(group))


def benchmark(sample: Cases, words: Words) -> Regressions:
    """Release on the reference group: alone, within cells, and with the controls."""
    frame = sample.frame(*sample.controls)
    group = _indicator(frame, sample.groups[0], words)
    released = frame["released"].to_numpy(dtype=float)

    def specifications() -> Iterator[Specification]:
        yield "Raw", frame, released, group, False
        yield "Within cells", frame, released, group, True
        if sample.controls:
            yield (
                "With controls",
                frame,
                released,
                pd.concat([group, control_matrix(frame, sample.controls)], axis=1),
                True,
            )

    return regress_each(specifications())


def balance(sample: Cases, words: Words, with_date: bool = True) -> Regressions:
    """Leniency on what was known of the case. Under random assignment none of it matters."""
    controls = sample.controls | ({"n_charges": "Number of charges"} if sample.has("n_charges") else {})
    frame = sample.frame(*controls, "date")
    if with_date and sample.has("date"):
        # Counted from its cell's first, a date that the cell fixes is exactly zero.
        frame["date"] = (frame["date"] - frame.groupby("cell")["date"].transform("min")).dt.days / _YEAR
        controls["date"] = "Date, in years"
    known = pd.concat([_indicator(frame, sample.groups[0], words), control_matrix(frame, controls)], axis=1)
    parts = whole_and_groups(frame.assign(leniency=leniency(frame)), sample.groups, words)
    found = regress_each(
        ((name, part, part["leniency"].to_numpy(), known.loc[part.index], True) for name, part in parts),
        test_jointly=True,
    )
    # Each test alone raises false alarms, for different reasons, so both must reject.
    fails = found.columns[["joint_p", "person_p"]].iloc[0].max() < BALANCE_LEVEL
    failure = Caveat(
        "unbalanced",
        f"The balance test fails (p < {BALANCE_LEVEL}): in the same place, lenient and strict {words.judges} "
        "get different kinds of case, or sit at different dates, so assignment may not be random.",
    )
    return Regressions(found.terms, found.columns, (failure,) if fails else ())


def first_stage(sample: Cases, words: Words) -> Regressions:
    """Release on the judge's leniency with other people."""
    frame = sample.frame()
    return regress_each(
        (name, part, part["released"].to_numpy(dtype=float), part[["leniency"]], True)
        for name, part in whole_and_groups(frame.assign(leniency=leniency(frame)), sample.groups, words)
    )
