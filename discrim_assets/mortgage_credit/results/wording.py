"""What the findings share: looking a figure up, and saying what a comparison rests on."""

import pandas as pd

from discrim_assets.mortgage_credit.estimands import REFITTED, explained
from discrim_assets.mortgage_credit.models.repeated import RepeatedFits

MOST_DESCRIBED = 3  # gaps whose figures one finding gives


def rows_of(estimates: pd.DataFrame, estimand: str, model: str, group: str | None = None) -> pd.DataFrame:
    """The one row, or none."""
    is_group = estimates["group"].isna() if group is None else estimates["group"] == group
    return estimates[(estimates["estimand"] == estimand) & (estimates["model"] == model) & is_group]


def value_of(estimates: pd.DataFrame, estimand: str, model: str, group: str | None = None) -> float:
    """Missing if it is hidden, or was not estimated."""
    return float(rows_of(estimates, estimand, model, group)["estimate"].mean())


def pair_of(row: pd.Series) -> tuple[str, str]:
    """The models whose rows hold the two sides of a comparison's row."""
    is_refitted = row["model"] in REFITTED.values() and row["baseline"] in REFITTED
    return REFITTED[row["baseline"]] if is_refitted else row["baseline"], row["model"]


def basis(pair: tuple[str, str], repeated: RepeatedFits | None) -> str:
    """What the two models are, and what a comparison's figures and intervals stand for."""
    old, new = map(explained, pair)
    models = f"The old model is {old}. The new model is {new}. " if old and new else ""
    if repeated is None or pair[1] not in REFITTED.values():
        return f"{models}The intervals are for these two as they stand."
    if repeated.is_cross_fitted:
        return (
            f"{models}The figures are averages over {repeated.fits} fits of both, each judged on loans that "
            "it did not see. They describe the two kinds of model on this much data, not one fitted pair."
        )
    return (
        f"{models}The figures are for the study's own test loans. The intervals add the noise seen in "
        f"{repeated.fits} fits of both models on halves of the other loans."
    )
