"""Rows of the estimates table."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.estimands import BREAKDOWN, ESTIMANDS, OF_DECISIONS
from discrim_assets.bail_decisions.models.band import LENIENT, LENIENT_BOUNDS
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, with_caveats
from discrim_assets.stats.intervals import Z_95

NOISE_BIAS = "noise_bias"  # a working column: the signed part of a standard error that is bias
SITES_WITHOUT_ESTIMATE = "sites_without_estimate"
_RANGES = ("bounds", "bounds_95", LENIENT, LENIENT_BOUNDS)
_KEY = ["estimand", "model", "group"]


def estimate_row(
    estimand: str,
    model: str,
    group: str,
    estimate: Any = np.nan,
    std_error: Any = np.nan,
    caveats: Sequence[Caveat] = (),
) -> dict[str, Any]:
    """With a normal interval.

    Percentiles of the draws would be off centre, since redrawing doubles the noise.
    """
    limits = float(estimate) + Z_95 * float(std_error) * np.array([-1, 1])
    lower, upper = np.clip(limits, *ESTIMANDS[estimand].limits)
    measures = {"estimate": float(estimate), "std_error": float(std_error), "lower": lower, "upper": upper}
    return {"estimand": estimand, "model": model, "group": group, **measures, CAVEATS: tuple(caveats)}


def results_frame(rows: Iterable[dict[str, Any]], cases: int) -> pd.DataFrame:
    return pd.DataFrame(rows).assign(n=cases)


def qualified(
    rows: pd.DataFrame, caveats: Sequence[Caveat], outcome_caveats: Sequence[Caveat] = ()
) -> pd.DataFrame:
    """The rows with further caveats. `outcome_caveats` go only to those that use the outcome."""
    uses_outcome = ~rows["estimand"].isin(OF_DECISIONS)
    return with_caveats(with_caveats(rows, caveats), outcome_caveats, where=uses_outcome)


def average_results(by_site: dict[str, pd.DataFrame]) -> pd.DataFrame:
    """Independent fits' estimates, averaged by case share.

    Sampling errors average out, and biases do not. Sites without an estimate are named in its caveat.
    """
    stacked = pd.concat(by_site, names=["site"]).reset_index("site")
    stacked = stacked[stacked["estimand"] != BREAKDOWN]  # the average of those is not the average's
    rows = []
    for (estimand, model, group), parts in stacked.groupby(_KEY, sort=False):
        used = parts[parts["estimate"].notna() | parts["lower"].notna()]
        missing = ", ".join(site for site in by_site if site not in set(used["site"]))
        left_out = f"Sites without a {str(model).replace('_', ' ')} estimate are left out: {missing}."
        caveats = [Caveat(SITES_WITHOUT_ESTIMATE, left_out)] if missing else []
        key = str(estimand), str(model), str(group)
        if used.empty:
            rows.append(estimate_row(*key, caveats=caveats) | {"n": parts["n"].sum()})
            continue
        share = (used["n"] / used["n"].sum()).to_numpy()
        if model in _RANGES:  # each site's range holds its own value, so their average holds the average
            averages = {name: share @ used[name].to_numpy() for name in ("estimate", "lower", "upper")}
            rows.append(estimate_row(*key, caveats=caveats) | averages | {"n": used["n"].sum()})
            continue
        bias = used[NOISE_BIAS].fillna(0).to_numpy()
        error = np.sqrt(share**2 @ (used["std_error"].to_numpy() ** 2 - bias**2) + (share @ bias) ** 2)
        rows.append(
            estimate_row(*key, share @ used["estimate"].to_numpy(), error, caveats) | {"n": used["n"].sum()}
        )
    return pd.DataFrame(rows)
