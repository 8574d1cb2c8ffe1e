"""Posteriors reduced to the small tables that estimates and exhibits read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats, with_caveats
from discrim_assets.platform.reading import match_label
from discrim_assets.platform.studies.settings import Options
from discrim_assets.police_stops import threshold
from discrim_assets.police_stops.data.sample import unit_names
from discrim_assets.police_stops.data.small_cells import without_small_counts
from discrim_assets.police_stops.threshold import ThresholdFit
from discrim_assets.police_stops.threshold.cells import aggregation_weights, unit_index
from discrim_assets.police_stops.threshold.variants import TITLES

HIGH_RISK = 0.2
_ENOUGH_OVERLAP = 0.8


@dataclass(frozen=True)
class Aggregates:
    """Every frame has the column `model`. `estimates` holds thresholds and gaps, with their caveats.

    `posteriors` keeps thinned draws of fits that are not assets of their own.
    """

    estimates: pd.DataFrame
    diagnostics: pd.DataFrame
    caveats: tuple[Caveat, ...]
    has_unshared_units: bool = False
    posteriors: tuple[ThresholdFit, ...] = ()

    def of(self, estimand: str) -> pd.DataFrame:
        return self.estimates[self.estimates["estimand"] == estimand]


def _different_units(fit: ThresholdFit) -> dict[str, Caveat]:
    """A caveat for each group whose threshold is averaged over other units than the reference group's."""
    weights = aggregation_weights(fit.cells, fit.weighting).groupby(unit_index(fit.cells)).sum()
    reference = weights[fit.reference_group]
    caveats = {}
    for group in fit.groups[1:]:
        shared = (weights[group] > 0) & (reference > 0)
        if min(weights[group][shared].sum(), reference[shared].sum()) < _ENOUGH_OVERLAP:
            caveats[group] = Caveat(
                "different_units",
                f"Only {shared.sum()} of {len(weights)} units have thresholds for both {group} and "
                f"{fit.reference_group}, so their gap partly compares different units.",
                withholds=True,
            )
    return caveats


def aggregates(fits: Sequence[ThresholdFit], keeps_draws: bool = False) -> Aggregates:
    """Each fit's overall thresholds, gaps and diagnostics."""
    estimates = []
    diagnostics = []
    has_unshared_units = False
    for fit in fits:
        sampler_caveats = [caveat.about(TITLES[fit.variant]) for caveat in fit.caveats]
        levels = with_caveats(threshold.aggregate_thresholds(fit), sampler_caveats)
        gaps = with_caveats(threshold.threshold_gaps(fit), sampler_caveats)
        for group, caveat in _different_units(fit).items():
            gaps = with_caveats(gaps, caveat, where=gaps["group"] == group)
            has_unshared_units = True
        estimates.append(levels.assign(estimand="threshold", model=fit.variant))
        estimates.append(gaps.assign(estimand="threshold_gap", model=fit.variant))
        check = threshold.predictive_check(fit)
        facts = fit.diagnostics
        diagnostics.append(
            {
                "model": fit.variant,
                "converged": fit.has_converged,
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
    rows = pd.concat(estimates, ignore_index=True)
    caveats = gather_caveats(*rows[CAVEATS])
    posteriors = tuple(fit.thinned() for fit in fits) if keeps_draws else ()
    return Aggregates(rows, pd.DataFrame(diagnostics), caveats, has_unshared_units, posteriors)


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
    caveats: tuple[Caveat, ...]
    all_groups: tuple[str, ...] = ()  # the study's, fitted or not

    def shareable(self, options: Options) -> Self:
        return replace(self, cells=without_small_counts(self.cells, options))


def _cells(fit: ThresholdFit) -> pd.DataFrame:
    predicted = threshold.predictive_check(fit).cells.drop(columns=list(fit.cells))
    return threshold.cell_thresholds(fit).join(predicted).assign(unit=unit_names(fit.cells))


def summarise(
    fits: Sequence[ThresholdFit], focus_unit: str | None, all_groups: Sequence[str] = ()
) -> Summary:
    """Everything that the exhibits show of the main fits."""
    cells = fits[0].cells
    reference = fits[0].reference_group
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
        tuple(all_groups),
    )
