"""The method, as the platform sees it."""

from discrim_assets.bail_decisions.assets import assets
from discrim_assets.bail_decisions.models.mean_risk import MODELS
from discrim_assets.bail_decisions.study import LAYOUTS, BailOptions, Dials, built_in_subsamples
from discrim_assets.platform.studies.method import Method

METHOD = Method(
    title="Disparate impact in decisions made by randomly assigned judges",
    paper='Arnold, Dobbie and Hull (2022), "Measuring Racial Discrimination in Bail Decisions", '
    "American Economic Review 112(9)",
    layouts=LAYOUTS,
    options=BailOptions,
    simulation=Dials,
    simulated_layouts=("dcjs", "cases"),
    assets=assets,
    headline=("release_gap", "mean_risk", "disparate_impact", "impact_breakdown"),
    subsamples=built_in_subsamples,
    models={
        "lenient_judges": "From the most lenient decision-makers",
        "lenient_judges_bounds": "From the most lenient, with no assumption",
        "bounds": "Bounds",
        "bounds_95": "Bounds, with sampling error",
        "local_linear": "Local linear",
        "hierarchical_baseline": "Hierarchical model",
        "hierarchical_monotone": "Hierarchical model, equal skill",
        "hierarchical_full": "Hierarchical model, skill varying with leniency",
        "hierarchical_stan": "Hierarchical model, Bayesian",
    },
    paper_models=(*MODELS, *(f"hierarchical_{fit}" for fit in ("baseline", "monotone", "full", "stan"))),
)
