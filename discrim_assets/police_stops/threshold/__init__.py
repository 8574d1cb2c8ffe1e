"""The threshold test on counts by unit and group: fitting, and everything derived from a fit."""

from discrim_assets.police_stops.threshold.cells import why_not_identified
from discrim_assets.police_stops.threshold.fit import ThresholdFit, fit_threshold
from discrim_assets.police_stops.threshold.results import (
    PredictiveCheck,
    aggregate_draws,
    aggregate_thresholds,
    cell_thresholds,
    extra_searches,
    predictive_check,
    threshold_gaps,
)
from discrim_assets.police_stops.threshold.risk import risk_densities, risk_mass_above
from discrim_assets.police_stops.threshold.signals import SIGNALS
from discrim_assets.police_stops.threshold.simulation import (
    GroupTruth,
    SimulatedCounts,
    counts_with_threshold_noise,
    simulate_counts,
)
from discrim_assets.police_stops.threshold.variants import VARIANT_NAMES, VariantName

__all__ = [
    "SIGNALS",
    "VARIANT_NAMES",
    "GroupTruth",
    "PredictiveCheck",
    "SimulatedCounts",
    "ThresholdFit",
    "VariantName",
    "aggregate_draws",
    "aggregate_thresholds",
    "cell_thresholds",
    "counts_with_threshold_noise",
    "extra_searches",
    "fit_threshold",
    "predictive_check",
    "risk_densities",
    "risk_mass_above",
    "simulate_counts",
    "threshold_gaps",
    "why_not_identified",
]
