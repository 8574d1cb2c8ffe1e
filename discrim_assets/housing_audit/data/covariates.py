"""Covariates as numbers."""

import pandas as pd

from discrim_assets.platform.errors import InputError

_MOST_LEVELS = 100


def as_numbers(columns: pd.DataFrame) -> pd.DataFrame:
    """A column of labels becomes a dummy for each level but the most common; missing is a level."""
    numbers = {}
    for name, column in columns.items():
        if pd.api.types.is_numeric_dtype(column):
            numbers[str(name)] = column.astype(float)
            continue
        levels = column.astype("str").fillna("(missing)")
        counts = levels.value_counts().sort_index()
        if len(counts) > _MOST_LEVELS:
            raise InputError(
                f'[columns] covariates: "{name}" has {len(counts):,} different labels, such as '
                f'"{counts.index[0]}". Group them into at most {_MOST_LEVELS}, or leave the column out.'
            )
        for level in counts.index.drop(counts.idxmax()):
            numbers[f"{name} = {level}"] = (levels == level).astype(float)
    return pd.DataFrame(numbers, index=columns.index)


def filled(covariates: pd.DataFrame) -> pd.DataFrame:
    """Gaps take the column's mean and get a flag, so no case is lost. Constant columns go."""
    gaps = covariates.isna()
    flags = gaps.loc[:, gaps.any()].astype(float).add_suffix(" missing")
    whole = pd.concat(
        [covariates.fillna(covariates.mean()) if gaps.any(axis=None) else covariates, flags], axis=1
    )
    return whole.loc[:, whole.max() - whole.min() > 1e-12 * whole.abs().max()]
