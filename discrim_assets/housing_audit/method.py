"""The method, as the platform sees it."""

from discrim_assets.housing_audit.assets import assets
from discrim_assets.housing_audit.study import LAYOUTS, NYC_FILES, AuditOptions, Dials, built_in_subsamples
from discrim_assets.platform.studies.method import Method

METHOD = Method(
    title="Matched audit experiments",
    paper=(
        "Fang, Guess and Humphreys (2019), Can the Government Deter Discrimination? Journal of Politics 81(1)"
    ),
    layouts=LAYOUTS,
    options=AuditOptions,
    simulation=Dials,
    simulated_layouts=(NYC_FILES,),
    assets=assets,
    headline=("response_rate", "net_gap", "itt"),
    subsamples=built_in_subsamples,
    models={
        "mean": "Average",
        "paired": "Within cases",
        "unpaired": "Across cases",
        "clustered": "Allowing for testers, names and firms",
        "adjusted": "Adjusted for other traits",
        "conditional_logit": "Conditional logit",
        "moments": "Observed spread less noise",
        "wls": "Weighted regression within blocks",
        "wls_classical": "Weighted regression, classical errors",
        "wls_hc2": "Weighted regression, robust errors",
        "three_arm": "All arms in one regression",
        "blocked": "Differences within blocks",
        "interacted": "Covariates chosen in advance",
        "lasso": "Covariates chosen by the lasso",
        "iv": "Among those who got the treatment",
        "iv_any_treatment": "Among those who got any treatment",
    },
)
