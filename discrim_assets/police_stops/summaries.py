"""Posteriors reduced to the small tables that estimates and exhibits read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import pandas as pd

from discrim_assets.platform.reading import match_label
from discrim_assets.police_stops import threshold
from discrim_assets.police_stops.sample import unit_names
from discrim_assets.police_stops.threshold import ThresholdFit

HIGH_RISK = 0.2


@dataclass(frozen=True)
class Aggregates:
    """Every frame has the column `model`. `estimates` holds thresholds and gaps, each with its own caveat."""

    estimates: pd.DataFrame
    diagnostics: pd.DataFrame
    caveats: tuple[str, ...]

    def of(self, estimand: str) -> pd.DataFrame:
        return self.estimates[self.estimates["estimand"] == estimand]


def aggregates(fits: Sequence[ThresholdFit]) -> Aggregates:
    estimates, diagnostics, caveats = [], [], []
    for fit in fits:
        caveat = f"{fit.variant}: {' '.join(fit.caveats)}" if fit.caveats else None
        caveats += [caveat] if caveat else []
        estimates += [
            rows.assign(estimand=estimand, model=fit.variant, caveat=pd.Series(caveat, rows.index, "str"))
            for estimand, rows in (
                ("threshold", threshold.aggregate_thresholds(fit)),
                ("threshold_gap", threshold.threshold_gaps(fit)),
            )
        ]
        check, facts = threshold.predictive_check(fit), fit.diagnostics
        diagnostics.append(
            {
                "model": fit.variant,
                "converged": not fit.caveats,
                "units": unit_names(fit.cells).nunique(),
                "draws": facts.chains * facts.draws,
                "largest_r_hat": facts.max_r_hat,
                "smallest_bulk_ess": facts.min_ess_bulk,
                "smallest_tail_ess": facts.min_ess_tail,
                "divergences": facts.divergences,
                "depth_hits": facts.depth_hits,
                "search_rate_error": check.search_rmse,
                "hit_rate_error": check.hit_rmse,
                "hit_rate_error_by_searches": check.hit_rmse_by_searches,
            }
        )
    return Aggregates(pd.concat(estimates, ignore_index=True), pd.DataFrame(diagnostics), tuple(caveats))


@dataclass(frozen=True)
class Summary:
    """The main fits overall, by cell and for the focus unit. Every frame has the column `model`."""

    overall: Aggregates
    reference: str
    focus_unit: str
    cells: pd.DataFrame
    densities: pd.DataFrame
    focus_densities: pd.DataFrame
    focus_high_risk: pd.DataFrame
    extra_searches: pd.DataFrame
    caveats: tuple[str, ...]


def _cells(fit: ThresholdFit) -> pd.DataFrame:
    predicted = threshold.predictive_check(fit).cells.drop(columns=list(fit.cells))
    return threshold.cell_thresholds(fit).join(predicted).assign(unit=unit_names(fit.cells))


def summarise(fits: Sequence[ThresholdFit], focus_unit: str | None) -> Summary:
    cells, reference = fits[0].cells, fits[0].reference_group
    names = unit_names(cells)
    if focus_unit is None:
        focus_unit = names[cells["group"] == reference].iloc[0]  # cells come largest unit first
    focus_unit = match_label(focus_unit, list(names.unique()), "[options] focus_unit")
    focus = cells[names == focus_unit].iloc[0]
    place = {"unit": focus["unit"], "geography": focus.get("geography")}

    def stacked(table_of: Callable[[ThresholdFit], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat([table_of(fit).assign(model=fit.variant) for fit in fits], ignore_index=True)

    overall = aggregates(fits)
    return Summary(
        overall,
        reference,
        focus_unit,
        stacked(_cells),
        stacked(threshold.risk_densities),
        stacked(lambda fit: threshold.risk_densities(fit, **place)),
        stacked(lambda fit: threshold.risk_mass_above(fit, HIGH_RISK, **place)),
        stacked(threshold.extra_searches),
        overall.caveats,
    )
