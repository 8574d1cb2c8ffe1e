"""The rows and columns of a frame that a gap between groups is estimated from, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from discrim_assets.stats.additive import is_number
from discrim_assets.stats.coded_design import Category, CodedDesign
from discrim_assets.stats.errors import InputError, NotApplicable
from discrim_assets.stats.threads import each_on_rows

Model = Literal["linear", "logit"]
MOST_CONTROL_COLUMNS = 1000  # for the user's own
_MOST_COLUMNS = 1200  # with those that a method adds


@dataclass(frozen=True)
class GapSample:
    """`groups` starts with the reference, and the others' dummies are the last columns of `design`.

    `terms` names the control behind each earlier column. `levels` codes the effect named `absorbed`, or is
    all zero for a plain constant. `rows` are the sample's positions in the frame.
    """

    outcome: np.ndarray
    counts: np.ndarray
    groups: tuple[str, ...]
    group_codes: np.ndarray
    design: CodedDesign
    terms: tuple[str, ...]
    categories: dict[str, np.ndarray]
    absorbed: str | None
    levels: np.ndarray
    clusters: np.ndarray | None
    rows: np.ndarray | slice

    def column_of(self, group: int) -> int:
        """The position of a group's dummy, given its code."""
        return len(self.terms) + group - 1

    def blind_design(self) -> CodedDesign:
        """The design without the groups' dummies."""
        categories = [Category(codes, int(codes.max()) + 1) for codes in self.categories.values()]
        return CodedDesign.of(self.design.amounts, categories)

    def take(self, rows: np.ndarray) -> "GapSample":
        """Some of the rows, with the same groups and columns."""
        return replace(
            self,
            outcome=self.outcome[rows],
            counts=self.counts[rows],
            group_codes=self.group_codes[rows],
            design=self.design.take(rows),
            categories={name: codes[rows] for name, codes in self.categories.items()},
            levels=pd.factorize(self.levels[rows])[0],
            clusters=None if self.clusters is None else pd.factorize(self.clusters[rows])[0],
            rows=rows,
        )


def gap_sample(
    frame: pd.DataFrame,
    outcome: str,
    group: str,
    reference: str,
    controls: Sequence[str],
    absorb: Sequence[str],
    cluster: str | None,
    count: str | None,
    model: Model,
) -> GapSample:
    """Check and code the named columns. Rows without an outcome, a group or a count are left out."""
    if model not in ("linear", "logit"):
        raise ValueError('model must be "linear" or "logit".')
    values = frame[outcome].to_numpy(float, na_value=np.nan)
    counts = np.broadcast_to(1.0, len(frame)) if count is None else _counts(frame[count], cluster is not None)
    is_used = ~np.isnan(values) & frame[group].notna().to_numpy() & (counts > 0)
    rows = slice(None) if is_used.all() else np.flatnonzero(is_used)
    values = values[rows]
    _require_finite(values, outcome)
    if model == "logit" and not ((values == 0) | (values == 1)).all():
        raise InputError(f'A logit needs a yes/no outcome, but "{outcome}" holds other values.')
    groups, group_codes = _groups(frame[group].iloc[rows], reference)

    effects = {name: _category(frame[name].iloc[rows]) for name in absorb}
    absorbed = max(effects, key=lambda name: effects[name].levels, default=None)
    levels = (
        np.zeros(len(values), np.intp) if absorbed is None else effects.pop(absorbed).codes.astype(np.intp)
    )
    controls = [name for name in dict.fromkeys(controls) if name not in absorb]
    amounts, terms, categories = _controls(frame, controls, rows, len(values))
    categories = [*effects.items(), *categories]
    for name, category in categories:
        terms += [name] * (category.levels - 1)
    if len(terms) > _MOST_COLUMNS:
        name, widest = max(categories, key=lambda named: named[1].levels)
        raise InputError(
            f"The controls need {len(terms):,} columns, and at most {_MOST_COLUMNS:,} can be fitted. "
            f'"{name}" has {widest.levels:,} different labels: group them, or leave the column out.'
        )
    coded = [*(category for _, category in categories), Category(group_codes, len(groups))]
    return GapSample(
        outcome=values,
        counts=counts[rows],
        groups=groups,
        group_codes=group_codes,
        design=CodedDesign.of(amounts, coded),
        terms=tuple(terms),
        categories={name: category.codes for name, category in categories},
        absorbed=absorbed,
        levels=levels,
        clusters=None if cluster is None else complete_codes(frame[cluster].iloc[rows])[0],
        rows=rows,
    )


def complete_codes(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Codes and sorted labels of a column that every row must have."""
    codes, labels = pd.factorize(column, sort=True)
    if missing := int((codes < 0).sum()):
        raise InputError(
            f'"{column.name}" is blank in {missing:,} rows. Fill it in, or leave those rows out.'
        )
    return codes, pd.Index(labels)


def _counts(column: pd.Series, is_clustered: bool) -> np.ndarray:
    counts = column.to_numpy(float, na_value=np.nan)
    if not (np.isfinite(counts) & (counts >= 0)).all():
        raise InputError(f'"{column.name}" counts rows, so it cannot be blank, negative or infinite.')
    if not is_clustered and (counts != np.round(counts)).any():
        raise InputError(f'"{column.name}" counts rows, so it must hold whole numbers.')
    return counts


def _require_finite(values: np.ndarray, name: str) -> None:
    if np.isinf(values).any():
        raise InputError(f'"{name}" holds an infinite value. Correct it, or leave it blank.')


def _groups(column: pd.Series, reference: str) -> tuple[tuple[str, ...], np.ndarray]:
    codes, found = pd.factorize(column)
    labels = [str(label) for label in found]
    if reference not in labels:
        raise NotApplicable(f'No row of the reference group, "{reference}", has this outcome recorded.')
    if len(labels) < 2:
        raise NotApplicable(f'Only the reference group, "{reference}", has this outcome recorded.')
    groups = (reference, *sorted(set(labels) - {reference}))
    return groups, np.array([groups.index(label) for label in labels], np.min_scalar_type(len(groups)))[codes]


def _category(column: pd.Series) -> Category:
    """A blank is a level. The most common level comes first, and so has no dummy."""
    codes, labels = pd.factorize(column, use_na_sentinel=False)
    ranks = np.argsort(np.argsort(-np.bincount(codes), kind="stable"))
    return Category(ranks.astype(np.min_scalar_type(len(labels)))[codes], len(labels))


def _controls(
    frame: pd.DataFrame, names: Sequence[str], rows: np.ndarray | slice, size: int
) -> tuple[np.ndarray, list[str], list[tuple[str, Category]]]:
    """Standardised amounts, their names, and categories. A blank amount takes the mean and gets a flag."""
    numeric = [name for name in names if is_number(frame[name])]
    labelled = [name for name in names if name not in numeric]
    categories = each_on_rows(lambda name: (name, _category(frame[name].iloc[rows])), labelled, size)
    amounts = np.zeros((len(numeric), size))

    def fill(place: int) -> np.ndarray:
        values = frame[numeric[place]].to_numpy(float, na_value=np.nan)[rows]
        _require_finite(values, numeric[place])
        return _standardise(values, amounts[place])

    for name, is_blank in zip(numeric, each_on_rows(fill, range(len(numeric)), size), strict=True):
        if is_blank.any() and not is_blank.all():
            categories.append((f"{name} (blank)", Category(is_blank.view(np.uint8), 2)))
    return amounts, numeric, categories


def _standardise(values: np.ndarray, into: np.ndarray) -> np.ndarray:
    """Returns which values are blank. Those, and all of a constant column, are left as they are in `into`."""
    is_blank = np.isnan(values)
    known = values[~is_blank] if is_blank.any() else values
    low, high = (known.min(), known.max()) if len(known) else (0, 0)
    if high - low > 1e-12 * max(abs(low), abs(high)):
        np.subtract(values, known.mean(), out=into, where=~is_blank)
        into /= known.std()
    return is_blank
