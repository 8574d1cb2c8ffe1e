"""The `judges` layout: rates that were estimated elsewhere, in a row per judge or per judge and group."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.cases import two_groups
from discrim_assets.bail_decisions.data.covariance import Covariance
from discrim_assets.bail_decisions.data.rates import JudgeRates, number_judges
from discrim_assets.bail_decisions.study import BailOptions, sentence
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import Records, Source, match_label
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.platform.studies.study import Study

# Adjusted rates may stray a little outside [0, 1]; percentages stray far.
_RANGES = {
    "release_rate": (-0.5, 1.5, "a fraction such as 0.73"),
    "misconduct_rate": (-0.5, 1.5, "a fraction such as 0.27"),
    "release_se": (0, 1, "a positive fraction such as 0.02"),
    "misconduct_se": (0, 1, "a positive fraction such as 0.02"),
    "cases": (0, np.inf, "a positive number"),
}


@dataclass(frozen=True)
class JudgeFile:
    """`rows` has source_row, judge, group and a column per role, with two rows for each judge."""

    rows: BulkTable
    groups: tuple[str, str]
    attrition: Attrition
    notes: tuple[str, ...]
    warnings: tuple[str, ...]


def _names_in(columns: Sequence[str]) -> list[str]:
    """What tells two columns apart: "white" and "black" in release_white and release_black."""
    first, second = (re.findall(r"[^\W_]+", column.partition(":")[2]) for column in columns)
    own = [
        " ".join(word for word in one if word not in other)
        for one, other in ((first, second), (second, first))
    ]
    return own if all(own) else [column.partition(":")[2] for column in columns]


def _check_values(frame: pd.DataFrame, records: Records, source: Source) -> None:
    if records.has("misconduct_rate") != records.has("misconduct_se"):
        raise InputError("[columns] misconduct_rate and misconduct_se go together. Name both, or neither.")
    for role, (lower, upper, wanted) in _RANGES.items():
        columns = records.columns_of(role)
        allowed = (1,) if records.has("group") else (1, 2) if role == "cases" else (2,)
        if columns and len(columns) not in allowed:
            raise InputError(
                f"[columns] {role} names {len(columns)} of the file's columns. With [columns] group it takes "
                f'one. Without, it takes one for each of the two groups, as in {role} = ["{role}_a", '
                f'"{role}_b"].'
            )
        for column in columns:
            if not (wrong := frame[~((frame[column] > lower) & (frame[column] <= upper))]).empty:
                raise InputError(
                    f'{source.name}, column "{column.partition(":")[2]}": '
                    f"{source.locate(wrong['source_row'].iloc[0])} "
                    f"has {wrong[column].iloc[0]:g}. Give {wanted}, or leave the row out."
                )
    if not (twice := frame[frame.duplicated([c for c in ("judge", "group") if c in frame])]).empty:
        raise InputError(
            f"{source.name}: {source.locate(twice['source_row'].iloc[0])} repeats judge "
            f'"{twice["judge"].iloc[0]}". '
            "Keep one row for each judge, or for each judge and group with [columns] group."
        )


def _column_groups(records: Records, options: BailOptions) -> list[str]:
    """The group of each of the two columns: named by the columns, or in order by [options] groups."""
    found = _names_in(records.columns_of("release_rate"))
    folded = [name.casefold() for name in found]
    for role in _RANGES:
        if (
            len(columns := records.columns_of(role)) == 2
            and [n.casefold() for n in _names_in(columns)] == folded[::-1]
        ):
            raise InputError(
                f"[columns] {role} lists the groups in the opposite order to release_rate. Swap them."
            )
    if options.groups is None:
        return found
    if len(set(options.groups)) != 2:
        raise InputError(
            "[options] groups must name two groups: one for each column of [columns] release_rate."
        )
    given = list(dict.fromkeys(options.groups))
    is_reversed = given[0].casefold() == folded[1] or given[1].casefold() == folded[0]
    return given[::-1] if is_reversed else given


def read_judges(study: Study[BailOptions], records: Records) -> JudgeFile:
    options = study.options
    source = records.source
    frame = records.rows.frame()
    attrition = records.attrition
    notes = list(source.notes)
    _check_values(frame, records, source)
    columns = {role: records.columns_of(role) for role in _RANGES if records.has(role)}
    if records.has("group"):
        rows = frame.rename(columns={found[0]: role for role, found in columns.items()})
        sizes = (rows["cases"] if "cases" in rows else rows["release_se"] ** -2).groupby(rows["group"]).sum()
        chosen = two_groups(
            {str(name): size for name, size in sizes.items()}, options, source.name, "cases" in rows
        )
        groups = (chosen.reference, chosen.others[0])
        notes = [*notes, *chosen.notes]
        rows = _paired(rows, groups)
        attrition = attrition.drop(
            f"Another group, or a {options.labels.judge} without both", len(frame) - len(rows)
        )
    else:
        names = _column_groups(records, options)
        first = match_label(options.reference_group or names[0], names, "[options] reference_group")
        groups = (first, names[1 - names.index(first)])
        notes.append(
            f'The columns are read as "{names[0]}" and then "{names[1]}". The reference group is "{first}".'
        )
        if len(columns.get("cases", ())) == 1:
            columns["all_cases"] = 2 * columns.pop("cases")
        rows = pd.concat(
            frame[["source_row", "judge"]].assign(
                group=name, **{role: frame[found[at]] for role, found in columns.items()}
            )
            for at, name in enumerate(names)
        )
    if "cases" in rows and options.reference_share is not None:
        raise InputError(
            "[options] reference_share is not needed when [columns] cases is by group. Remove it."
        )
    if "cases" not in rows and "all_cases" not in rows:
        notes.append("Caseloads are inferred from the standard errors. [columns] cases gives them exactly.")
    if "cases" not in rows and options.reference_share is None:
        notes.append(
            "The groups' shares are inferred from the standard errors. [options] reference_share sets them."
        )
    notes.append(
        f"{sentence(options.labels.judges)}' errors are taken as independent, and their rates as already "
        "adjusted for how cases are assigned."
    )
    return JudgeFile(BulkTable.from_frame(rows), groups, attrition, tuple(notes), records.warnings)


def _paired(rows: pd.DataFrame, groups: tuple[str, str]) -> pd.DataFrame:
    rows = rows[rows["group"].isin(groups)]
    rows = rows[rows.duplicated("judge", keep=False)]
    if rows.empty:
        raise InputError(
            f'No judge has rows for both "{groups[0]}" and "{groups[1]}". Check [columns] judge.'
        )
    return rows


def rates_from_rows(rows: pd.DataFrame, groups: tuple[str, str], reference_share: float | None) -> JudgeRates:
    rows = _paired(rows, groups)
    judge, judges = number_judges(rows["judge"])
    rows = rows.iloc[np.lexsort([judge, (rows["group"] != groups[0]).to_numpy()])]

    def by_group(*columns: str) -> np.ndarray:
        return np.vstack(
            [rows[name].to_numpy(dtype=float).reshape(2, -1) for name in columns if name in rows]
        )

    values = by_group("release_rate", "misconduct_rate")
    errors = by_group("release_se", "misconduct_se")
    if "cases" in rows:
        cases = by_group("cases")
    else:
        typical = np.clip(np.average(values[:2], weights=errors[:2] ** -2, axis=1), 0.01, 0.99)[:, None]
        binomial = typical * (1 - typical) / errors[:2] ** 2
        share = reference_share or binomial[0].sum() / binomial.sum()
        cases = np.outer(
            [share, 1 - share], by_group("all_cases")[0] if "all_cases" in rows else binomial.sum(axis=0)
        )
    bounds = None
    if len(values) == 4:
        offended, behaved = (
            np.average(values[:2] * y, weights=cases, axis=1) for y in (values[2:], 1 - values[2:])
        )
        bounds = np.sort(np.clip(np.column_stack([offended, 1 - behaved]), 0, 1))
    return JudgeRates(
        judges,
        groups,
        values,
        Covariance.independent(errors**2),
        cases,
        bounds,
        np.zeros(len(judges), dtype=int),
    )
