"""What the platform needs to know of this method."""

from discrim_assets.platform.studies.method import Method
from discrim_assets.police_stops.assets import assets
from discrim_assets.police_stops.results.words import MODEL_NAMES
from discrim_assets.police_stops.study import LAYOUTS, Dials, PoliceOptions, model_checks

METHOD = Method(
    title="Police stops and searches",
    paper="Simoiu, Corbett-Davies and Goel (2017)",
    layouts=LAYOUTS,
    options=PoliceOptions,
    simulation=Dials,
    simulated_layouts=("nc_archive",),
    assets=assets,
    headline=("search_rate", "hit_rate", "threshold", "threshold_gap"),
    subsamples=model_checks,
    models=MODEL_NAMES,
    takes_benchmark=True,
)
