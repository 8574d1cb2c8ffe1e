"""What the platform needs to know about the method."""

from discrim_assets.mortgage_credit.assets import assets
from discrim_assets.mortgage_credit.estimands import MODEL_NAMES
from discrim_assets.mortgage_credit.study import (
    LAYOUTS,
    PAPER_LAYOUTS,
    Dials,
    MortgageOptions,
    built_in_subsamples,
)
from discrim_assets.platform.studies.method import Method

METHOD = Method(
    title="Who wins and loses from machine learning in credit",
    paper=(
        'Fuster, Goldsmith-Pinkham, Ramadorai and Walther (2022), "Predictably Unequal? The Effects of '
        'Machine Learning on Credit Markets", Journal of Finance 77(1), 5–47'
    ),
    layouts=LAYOUTS,
    options=MortgageOptions,
    simulation=Dials,
    simulated_layouts=PAPER_LAYOUTS,
    assets=assets,
    headline=(
        "adverse_impact_ratio",
        "auc",
        "average_precision",
        "brier",
        "r2",
        "winner_share",
        "loser_share",
    ),
    models=MODEL_NAMES,
    subsamples=built_in_subsamples,
)
