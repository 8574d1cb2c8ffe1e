"""The benchmark, outcome and robust outcome tests. A gap is the reference group's rate minus the group's."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.police_stops.data.sample import COUNTS, unit_names, why_no_hit_rates, wilson
from discrim_assets.stats.intervals import Z_95, newcombe_limits
from discrim_assets.stats.multiple_testing import adjust_p_values

AGAINST = "lower bar for the group"
FAVOURS = "higher bar for the group"
INCONCLUSIVE = "inconclusive"
WITHHELD = "withheld"


@dataclass(frozen=True)
class RateTests:
    """`rates` and `gaps` have a row per `measure` (search or hit) and group; `units`, per unit and group.

    `is_withheld` says that the records have a grave fault, so the robust test gives no verdict.
    """

    reference: str
    rates: pd.DataFrame
    gaps: pd.DataFrame
    units: pd.DataFrame
    no_hit_rates: str | None
    is_withheld: bool = False

    def overall(self, measure: str) -> pd.DataFrame:
        """The gaps that verdicts rest on: within units where there are several, since pooling can mislead."""
        gaps = self.gaps[self.gaps["measure"] == measure]
        return (
            gaps.sort_values("within_units", kind="stable")
            .drop_duplicates("group", keep="last")
            .set_index("group")
        )

    def verdict(self, group: str) -> str:
        if self.is_withheld:
            return WITHHELD
        search, hit = (self.overall(measure).reindex([group]).iloc[0] for measure in ("search", "hit"))
        if search["upper"] < 0 < hit["lower"]:
            return AGAINST
        return FAVOURS if hit["upper"] < 0 < search["lower"] else INCONCLUSIVE


def newcombe(first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The difference of two `wilson` rates."""
    gap = first["estimate"] - second["estimate"]
    error = np.hypot(first["std_error"], second["std_error"])
    lower, upper = newcombe_limits(first, second)
    return pd.DataFrame({"estimate": gap, "std_error": error, "lower": lower, "upper": upper})


def mantel_haenszel(a: pd.Series, n: pd.Series, c: pd.Series, m: pd.Series) -> dict[str, float]:
    """The average of a/n − c/m over strata, weighted by nm/(n + m).

    The variance adds each cell's binomial variance at its rate with half an event and half a non-event
    added, so that a handful of searches that all failed does not pass for certainty.
    """
    a, n, c, m = (values[(n > 0) & (m > 0)].astype(float) for values in (a, n, c, m))
    weight = n * m / (n + m)
    weight /= weight.sum()
    gap = (weight * (a / n - c / m)).sum()
    p = (a + 0.5) / (n + 1)
    q = (c + 0.5) / (m + 1)
    error = np.sqrt(
        (weight**2 * (p * (1 - p) / np.maximum(n - 1, 1) + q * (1 - q) / np.maximum(m - 1, 1))).sum()
    )
    limits = {"lower": max(gap - Z_95 * error, -1), "upper": min(gap + Z_95 * error, 1)}
    return {"estimate": gap, "std_error": error, **limits, "n": (n + m).sum()}


def _fraction(cells: pd.DataFrame, measure: str, prefix: str = "") -> tuple[pd.Series, pd.Series]:
    stops, searches, hits, unknown = (cells[prefix + name] for name in COUNTS)
    return (searches, stops) if measure == "search" else (hits, searches - unknown)


def _beside_reference(cells: pd.DataFrame, reference: str) -> pd.DataFrame:
    is_reference = cells["group"] == reference
    theirs = cells[is_reference].set_index("unit")[COUNTS].add_prefix("reference_")
    return cells[~is_reference].join(theirs, on="unit", how="inner").reset_index(drop=True)


def _gap(pairs: pd.DataFrame, measure: str) -> pd.DataFrame:
    return newcombe(wilson(*_fraction(pairs, measure, "reference_")), wilson(*_fraction(pairs, measure)))


def rate_tests(cells: pd.DataFrame, reference: str, is_withheld: bool = False) -> RateTests:
    no_hit_rates = why_no_hit_rates(cells)
    measures = ["search"] if no_hit_rates else ["search", "hit"]
    totals = cells.groupby("group", as_index=False)[COUNTS].sum().assign(unit="")
    totals = totals.sort_values("group", key=lambda groups: groups != reference, kind="stable")
    pooled = _beside_reference(totals, reference)
    named = cells.assign(unit=unit_names(cells)).dropna(subset="unit")[["unit", "group", *COUNTS]]
    pairs = _beside_reference(named[named["stops"] > 0], reference)
    rates = []
    gaps = []
    for measure in measures:
        events, trials = _fraction(totals, measure)
        rates.append(wilson(events, trials).assign(measure=measure, group=totals["group"], n=trials))
        both = _fraction(pooled, measure)[1] + _fraction(pooled, measure, "reference_")[1]
        gaps.append(
            _gap(pooled, measure).assign(measure=measure, group=pooled["group"], n=both, within_units=False)
        )
        for group, own in pairs.groupby("group") if named["unit"].nunique() > 1 else ():
            within = mantel_haenszel(*_fraction(own, measure, "reference_"), *_fraction(own, measure))
            if within["n"]:
                gaps.append(pd.DataFrame([within]).assign(measure=measure, group=group, within_units=True))
    rate_rows, gap_rows = (
        pd.concat(rows, ignore_index=True).dropna(subset="estimate") for rows in (rates, gaps)
    )
    units = _by_unit(pairs, measures)
    if is_withheld and "verdict" in units:
        units["verdict"] = WITHHELD
    return RateTests(reference, rate_rows, gap_rows, units, no_hit_rates, is_withheld)


def _by_unit(pairs: pd.DataFrame, measures: list[str]) -> pd.DataFrame:
    units = pairs[["unit", "group", "stops", "searches", "reference_stops"]].copy()
    for measure in measures:
        for prefix in ("", "reference_"):
            units[f"{prefix}{measure}_rate"] = wilson(*_fraction(pairs, measure, prefix))["estimate"]
        gap = _gap(pairs, measure)
        units[[f"{measure}_gap", f"{measure}_gap_lower", f"{measure}_gap_upper"]] = gap[
            ["estimate", "lower", "upper"]
        ]
    return units.join(_robust_outcome_test(pairs)) if "hit" in measures else units


def _robust_outcome_test(pairs: pd.DataFrame) -> pd.DataFrame:
    """Gaebler and Goel (2024): conclude only where the benchmark and outcome tests agree.

    Both must reject in the same direction, so the p-value is the larger of two one-sided exact tests,
    doubled. Benjamini and Hochberg's adjustment allows for testing every unit and group at once.
    """
    from scipy.stats import hypergeom

    more = {}
    fewer = {}
    for measure in ("search", "hit"):
        events, trials = _fraction(pairs, measure)
        theirs, their_trials = _fraction(pairs, measure, "reference_")
        draw = (trials + their_trials, events + theirs, trials)
        more[measure] = np.nan_to_num(hypergeom.sf(events - 1, *draw), nan=1)
        fewer[measure] = np.nan_to_num(hypergeom.cdf(events, *draw), nan=1)
    against = np.maximum(more["search"], fewer["hit"])
    favours = np.maximum(fewer["search"], more["hit"])
    p_value = np.clip(2 * np.minimum(against, favours), 0, 1)
    adjusted = adjust_p_values(p_value, "false_discovery")
    verdict = np.where(adjusted >= 0.05, INCONCLUSIVE, np.where(against < favours, AGAINST, FAVOURS))
    return pd.DataFrame(
        {"p_value": p_value, "adjusted_p_value": adjusted, "verdict": verdict}, index=pairs.index
    )


def verdict_counts(units: pd.DataFrame) -> pd.DataFrame:
    """Units cross-counted by whether each test points against the group, with no test of significance."""
    compared = units.dropna(subset="hit_gap")
    benchmark = compared["search_gap"] < 0
    outcome = compared["hit_gap"] > 0
    flags = {
        "neither": ~benchmark & ~outcome,
        "outcome_only": ~benchmark & outcome,
        "benchmark_only": benchmark & ~outcome,
        "both": benchmark & outcome,
    }
    return pd.DataFrame(flags).groupby(compared["group"]).sum().reset_index()
