"""The labels under which judges appear in anything that may be shared."""

from dataclasses import replace

import pandas as pd

from discrim_assets.bail_decisions.data.rates import JudgeRates


def labels_of(key: pd.DataFrame) -> dict[str, str]:
    """From the asset `clean/name_key`."""
    return dict(zip(key["name"], key["label"], strict=True))


def relabelled_rates(rates: JudgeRates, key: pd.DataFrame) -> JudgeRates:
    """The judges keep their order, and so every random draw stays the same."""
    return replace(rates, judges=tuple(map(labels_of(key).__getitem__, rates.judges)))


def in_label_order(judges: pd.DataFrame) -> pd.DataFrame:
    """Rows in the order of the judges' real names would give the labels away."""
    padded = judges["judge"].astype("str").map(lambda label: label.zfill(30) if label.isdigit() else label)
    return judges.iloc[padded.argsort(kind="stable")].reset_index(drop=True)
