"""Rows of the estimates table."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.platform.results import join_caveats
from discrim_assets.stats.intervals import Z_95

NOISE_BIAS = "noise_bias"  # a working column: the signed part of a standard error that is bias
_FRACTIONS = ("mean_risk", "release_rate", "_sd", "_share_positive")
_KEY = ["estimand", "model", "group"]


def estimate_row(
    estimand: str,
    model: str,
    group: str,
    estimate: Any = np.nan,
    std_error: Any = np.nan,
    caveat: str | None = None,
) -> dict[str, Any]:
    """With a normal interval.

    Percentiles of the draws would be off centre, since redrawing doubles the noise.
    """
    limits = float(estimate) + Z_95 * float(std_error) * np.array([-1, 1])
    if estimand.endswith(_FRACTIONS):
        limits = np.clip(limits, 0, 1)
    elif "impact" in estimand:
        limits = np.clip(limits, -1, 1)
    lower, upper = limits
    measures = {"estimate": float(estimate), "std_error": float(std_error), "lower": lower, "upper": upper}
    return {"estimand": estimand, "model": model, "group": group, **measures, "caveat": caveat}


def results_frame(rows: Iterable[dict[str, Any]], cases: int) -> pd.DataFrame:
    return pd.DataFrame(rows).assign(n=cases)


def _added(own: str, caveats: Sequence[str]) -> str | None:
    return join_caveats(own, [caveat for caveat in caveats if caveat not in own])


def with_caveats(
    rows: pd.DataFrame, caveats: Sequence[str], outcome_caveats: Sequence[str] = ()
) -> pd.DataFrame:
    """`outcome_caveats` go only to the rows that use the outcome."""
    is_about_release = rows["estimand"].str.contains("release|gap")
    joined = [
        _added(own if isinstance(own, str) else "", [*caveats, *(() if is_exempt else outcome_caveats)])
        for own, is_exempt in zip(rows["caveat"], is_about_release, strict=True)
    ]
    return rows.assign(caveat=joined)


def average_results(by_site: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Independent fits' estimates, averaged by case share.

    Sampling errors average out, and biases do not. Sites without an estimate are named in its caveat.
    """
    stacked = pd.concat(by_site, names=["site"]).reset_index("site")
    rows = []
    for (estimand, model, group), parts in stacked[~stacked["model"].str.startswith("bounds")].groupby(
        _KEY, sort=False
    ):
        used = parts[parts["estimate"].notna()]
        missing = ", ".join(site for site in by_site if site not in set(used["site"]))
        caveat = (
            f"Sites without a {str(model).replace('_', ' ')} estimate are left out: {missing}."
            if missing
            else None
        )
        key = str(estimand), str(model), str(group)
        if used.empty:
            rows.append(estimate_row(*key, caveat=caveat) | {"n": parts["n"].sum()})
            continue
        share = (used["n"] / used["n"].sum()).to_numpy()
        bias = used[NOISE_BIAS].fillna(0).to_numpy()
        error = np.sqrt(share**2 @ (used["std_error"].to_numpy() ** 2 - bias**2) + (share @ bias) ** 2)
        rows.append(
            estimate_row(*key, share @ used["estimate"].to_numpy(), error, caveat) | {"n": used["n"].sum()}
        )
    return pd.DataFrame(rows)
