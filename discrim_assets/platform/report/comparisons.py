"""The estimates beside the simulator's truth, and beside published figures."""

from collections.abc import Sequence

import pandas as pd

from discrim_assets.platform.report.estimate_tables import Noted, Reader, number_text
from discrim_assets.platform.studies.settings import Published


def _matches(estimates: pd.DataFrame, targets: pd.DataFrame, values: Sequence[str]) -> pd.DataFrame:
    """Each estimate beside the target that names it. A null in a target matches anything but a group."""
    found = []
    for target in targets.to_dict("records"):
        wanted = {k: str(v) for k, v in target.items() if k not in values and pd.notna(v)}
        wanted.setdefault("subsample", "all")
        if not set(wanted) <= set(estimates):
            continue
        is_match = estimates["group"].isna() | ("group" in wanted)
        for column, label in wanted.items():
            is_match &= estimates[column].astype("str").str.casefold() == label.casefold()
        found.append(estimates[is_match].assign(**{name: target[name] for name in values}))
    return pd.concat(found, ignore_index=True) if found else estimates.iloc[:0]


def beside_truth(estimates: pd.DataFrame, truth: pd.DataFrame, reader: Reader) -> Noted | None:
    rows = _matches(estimates, truth, ["truth"])
    if rows.empty:
        return None
    shown, caveats = reader.table(rows.drop(columns="truth"))
    covered = rows["truth"].between(rows["lower"], rows["upper"]).map({True: "yes", False: "no"})
    shown.insert(shown.columns.get_loc("Estimate"), "Truth", reader.converted(rows, "truth").map(number_text))
    shown.insert(
        shown.columns.get_loc("Unit") + 1, "Covers truth", covered.where(shown["95% interval"] != "", "")
    )
    return Noted(shown, caveats)


def beside_published(estimates: pd.DataFrame, published: Sequence[Published], reader: Reader) -> Noted | None:
    targets = pd.DataFrame([figure.model_dump(exclude={"where"}) | figure.where for figure in published])
    rows = _matches(estimates, targets, ["value", "source"])
    if rows.empty:
        return None
    shown, caveats = reader.table(rows.drop(columns=["value", "source"]))
    shown.insert(
        shown.columns.get_loc("Estimate"), "Published", reader.converted(rows, "value").map("{:g}".format)
    )
    return Noted(shown.assign(Source=rows["source"]), caveats)
