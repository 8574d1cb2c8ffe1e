"""The labels under which judges appear in anything that may be shared."""

from dataclasses import replace

import pandas as pd

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.platform.privacy.names import neutral_labels, secret_of
from discrim_assets.platform.reading import Records


def judge_labels(
    records: Records | None, hearings: Records | None, noun: str, show_names: bool
) -> pd.DataFrame:
    """Each judge's `name` and `label`, from a general layout's records or the paper's file of hearings."""
    if records is not None and not show_names:
        return records.names.loc[records.names["role"] == "judge", ["name", "label"]].reset_index(drop=True)
    read = records or hearings
    assert read is not None
    column = "judge" if records else "judge_id"
    names = read.rows.frame([column])[column].unique()
    labels = (
        {name: name for name in names} if show_names else neutral_labels(names, noun, secret_of(read.rows))
    )
    return pd.DataFrame(labels.items(), columns=["name", "label"], dtype="str")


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
