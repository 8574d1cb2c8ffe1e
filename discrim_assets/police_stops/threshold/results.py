"""What a fit says: thresholds and gaps, the check on its predictions, and searches a gap adds.

Every interval is the central 95% of the draws. A gap is the reference group minus the group, so a positive
gap means the group is searched on less evidence.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.police_stops.threshold.cells import aggregation_weights, unit_columns, unit_index
from discrim_assets.police_stops.threshold.fit import ThresholdFit


def summarise(draws: np.ndarray) -> pd.DataFrame:
    """(draw, quantity) to a row per quantity: estimate, std_error, lower, upper."""
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0)
    return pd.DataFrame(
        {
            "estimate": draws.mean(axis=0),
            "std_error": draws.std(axis=0, ddof=1),
            "lower": lower,
            "upper": upper,
        }
    )


def aggregate_draws(fit: ThresholdFit, *, complete_units: bool = False) -> pd.DataFrame:
    """A row per draw and a column per group. `complete_units` keeps only units that have every group."""
    cells = fit.cells
    if complete_units:
        cells = cells[cells.groupby(unit_columns(cells))["group"].transform("size") == len(fit.groups)]
        if cells.empty:
            raise NotApplicable("No unit stopped drivers of every group.")
    weights = aggregation_weights(cells, fit.weighting)[fit.groups]
    # einsum uses no threads, so the result is the same on any number of cores.
    averages = np.einsum("dc,cg->dg", fit.pooled("threshold")[:, cells.index], weights.to_numpy())
    return pd.DataFrame(averages, columns=fit.groups)


def aggregate_thresholds(fit: ThresholdFit, *, complete_units: bool = False) -> pd.DataFrame:
    """group, estimate, std_error, lower, upper, n (stops); the reference group first."""
    draws = aggregate_draws(fit, complete_units=complete_units)
    return _by_group(fit, fit.groups, summarise(draws.to_numpy()))


def threshold_gaps(fit: ThresholdFit, *, complete_units: bool = False) -> pd.DataFrame:
    """The same columns for each other group's gap, and the posterior probability that it is positive."""
    draws = aggregate_draws(fit, complete_units=complete_units).to_numpy()
    gaps = draws[:, :1] - draws[:, 1:]
    return _by_group(fit, fit.groups[1:], summarise(gaps)).assign(
        probability_positive=(gaps > 0).mean(axis=0)
    )


def _by_group(fit: ThresholdFit, groups: list[str], summary: pd.DataFrame) -> pd.DataFrame:
    stops = fit.cells.groupby("group")["stops"].sum()
    return pd.DataFrame({"group": groups}).join(summary).assign(n=stops[groups].to_numpy())


def _reference_cell(fit: ThresholdFit) -> np.ndarray:
    """For each cell, the row of the reference group in its unit, or -1."""
    unit = unit_index(fit.cells)
    rows = np.flatnonzero(fit.cells["group"] == fit.reference_group)
    by_unit = np.full(unit.max() + 1, -1)
    by_unit[unit[rows]] = rows
    return by_unit[unit]


def cell_thresholds(fit: ThresholdFit) -> pd.DataFrame:
    """The cells with threshold and gap (each with _lower and _upper), and the means of phi and shape.

    The gap is missing for the reference group, and in a unit that stopped none of it.
    """
    thresholds = fit.pooled("threshold")
    reference = _reference_cell(fit)
    gaps = summarise(thresholds[:, reference] - thresholds)
    gaps.loc[(reference < 0) | (fit.cells["group"] == fit.reference_group)] = np.nan
    columns = {
        f"{name}{suffix}": summary[column]
        for name, summary in (("threshold", summarise(thresholds)), ("gap", gaps))
        for column, suffix in (("estimate", ""), ("lower", "_lower"), ("upper", "_upper"))
    }
    return fit.cells.assign(
        **columns, phi=fit.pooled("phi").mean(axis=0), shape=fit.pooled("shape").mean(axis=0)
    )


@dataclass(frozen=True)
class PredictiveCheck:
    """Root mean square errors are fractions, weighted by stops unless the name says searches.

    `cells` adds, for `search` and `hit`: _rate (observed), _rate_predicted (posterior mean) and _error
    (observed minus predicted). A cell without a search has no hit rate.
    """

    cells: pd.DataFrame
    search_rmse: float
    hit_rmse: float
    hit_rmse_by_searches: float


def predictive_check(fit: ThresholdFit) -> PredictiveCheck:
    cells = fit.cells.copy()
    for name, events, trials in (("search", "searches", "stops"), ("hit", "hits", "searches")):
        cells[f"{name}_rate"] = cells[events] / cells[trials].where(cells[trials] > 0)
        cells[f"{name}_rate_predicted"] = fit.pooled(f"{name}_rate").mean(axis=0)
        cells[f"{name}_error"] = cells[f"{name}_rate"] - cells[f"{name}_rate_predicted"]

    def rmse(error: str, weight: str) -> float:
        known = cells.dropna(subset=error)
        return float(np.sqrt(np.average(known[error] ** 2, weights=known[weight])))

    return PredictiveCheck(
        cells, rmse("search_error", "stops"), rmse("hit_error", "stops"), rmse("hit_error", "searches")
    )


def extra_searches(fit: ThresholdFit) -> pd.DataFrame:
    """Searches beyond those each group would have had at the reference group's threshold in each unit.

    A row per other group: estimate, std_error, lower, upper; the stops and searches covered, which are
    those of units that stopped the reference group; `share` of those searches with share_lower and
    share_upper; and the search_rate beside the counterfactual_search_rate.
    """
    reference = _reference_cell(fit)
    rows = []
    for group in fit.groups[1:]:
        own = np.flatnonzero((fit.cells["group"] == group) & (reference >= 0))
        if not own.size:
            continue
        stops = fit.cells["stops"].to_numpy()[own]
        searches = int(fit.cells["searches"].iloc[own].sum())
        level = fit.pooled("threshold")[:, reference[own]]
        rates = fit.signal.mass_above(fit.pooled("phi")[:, own], fit.pooled("shape")[:, own], level)
        extra = summarise(searches - (rates * stops).sum(axis=1, keepdims=True)).iloc[0]
        share = extra / (searches or np.nan)
        rows.append(
            {
                "group": group,
                **extra,
                "stops": stops.sum(),
                "searches": searches,
                "share": share["estimate"],
                "share_lower": share["lower"],
                "share_upper": share["upper"],
                "search_rate": searches / stops.sum(),
                "counterfactual_search_rate": (searches - extra["estimate"]) / stops.sum(),
            }
        )
    return pd.DataFrame(rows)
