"""The method, as the platform sees it."""

from discrim_assets.lending_decisions.assets import assets
from discrim_assets.lending_decisions.estimands import MODEL_NAMES
from discrim_assets.lending_decisions.study import APPLICATIONS, LAYOUTS, Dials, LendingOptions
from discrim_assets.platform.studies.method import Method

METHOD = Method(
    title="Lending decisions",
    paper=(
        "Munnell, Tootell, Browne and McEneaney (1996), Mortgage Lending in Boston: Interpreting HMDA Data. "
        "American Economic Review 86(1)"
    ),
    layouts=LAYOUTS,
    options=LendingOptions,
    simulation=Dials,
    simulated_layouts=(APPLICATIONS,),
    assets=assets,
    replicates=False,
    headline=(
        *("denial_rate", "denial_gap", "denial_odds_ratio", "denial_rate_ratio", "adverse_impact_ratio"),
        "price_gap",
        *("false_positive_rate", "false_positive_gap", "false_negative_rate", "false_negative_gap"),
    ),
    models=MODEL_NAMES,
)
