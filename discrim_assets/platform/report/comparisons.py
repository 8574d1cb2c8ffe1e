"""Tables that the report makes from the estimates: the headline, the truth and the published figures."""

import math
from collections.abc import Sequence

import pandas as pd

from discrim_assets.platform.conclusions.results import identifying_columns
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.platform.studies.settings import Published

_SAME_IN_EVERY_ROW = ("study", "origin", "mode")


def _number(value: float) -> str:
    return format_value(value, ",.0f" if abs(value) >= 1000 else "#.4g")


def _rounded(estimate: float, lower: float, upper: float) -> tuple[str, str]:
    """An estimate and its interval, to the decimals at which the interval's width has two figures."""
    if not (math.isfinite(upper - lower) and upper > lower):
        return _number(estimate), "" if math.isnan(upper - lower) else f"{_number(lower)} to {_number(upper)}"
    spec = f",.{min(10, max(0, 1 - math.floor(math.log10(upper - lower))))}f"
    return format_value(estimate, spec), f"{format_value(lower, spec)} to {format_value(upper, spec)}"


def estimates_display(rows: pd.DataFrame, is_rounded: bool = False) -> tuple[pd.DataFrame, list[str]]:
    """Rows as text, with the distinct caveats that their last column refers to by number."""
    hidden = {*_SAME_IN_EVERY_ROW, *(["subsample"] if set(rows["subsample"]) == {"all"} else [])}
    names = [c for c in identifying_columns(rows) if c not in hidden and rows[c].notna().any()]
    shown = pd.DataFrame(
        {name.replace("_", " ").capitalize(): rows[name].map(format_value) for name in names}
    )
    shown["Estimate"] = rows["estimate"].map(_number)
    limits = rows["lower"].map(_number) + " to " + rows["upper"].map(_number)
    shown["95% interval"] = limits.where(rows["lower"].notna() & rows["upper"].notna(), "")
    if is_rounded and len(rows):
        shown[["Estimate", "95% interval"]] = list(
            map(_rounded, rows["estimate"], rows["lower"], rows["upper"])
        )
    if "verdict" in rows and rows["verdict"].notna().any():  # results stored by 0.1 have no such column
        shown["Verdict"] = rows["verdict"].fillna("")
    if "within" in rows and rows["within"].notna().any():
        shown["Within margin"] = rows["within"].astype(object).map({True: "yes", False: "no"}).fillna("")
    caveats = list(rows["caveat"].dropna().unique())
    if caveats:
        shown["Caveat"] = [
            f"[{caveats.index(text) + 1}]" if text in caveats else "" for text in rows["caveat"]
        ]
    return shown, caveats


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


def beside_truth(estimates: pd.DataFrame, truth: pd.DataFrame) -> tuple[pd.DataFrame, list[str]] | None:
    rows = _matches(estimates, truth, ["truth"])
    if rows.empty:
        return None
    shown, caveats = estimates_display(rows.drop(columns="truth"))
    covered = rows["truth"].between(rows["lower"], rows["upper"]).map({True: "yes", False: "no"})
    shown.insert(shown.columns.get_loc("Estimate"), "Truth", rows["truth"].map(_number))
    shown.insert(
        shown.columns.get_loc("95% interval") + 1, "Covers truth", covered.where(rows["lower"].notna(), "")
    )
    return shown, caveats


def beside_published(
    estimates: pd.DataFrame, published: Sequence[Published]
) -> tuple[pd.DataFrame, list[str]] | None:
    targets = pd.DataFrame([figure.model_dump(exclude={"where"}) | figure.where for figure in published])
    rows = _matches(estimates, targets, ["value", "source"])
    if rows.empty:
        return None
    shown, caveats = estimates_display(rows.drop(columns=["value", "source"]))
    shown.insert(shown.columns.get_loc("Estimate"), "Published", rows["value"].map("{:g}".format))
    return shown.assign(Source=rows["source"]), caveats
