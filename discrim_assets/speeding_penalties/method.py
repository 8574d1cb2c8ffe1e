"""What the platform needs to know of this method."""

from discrim_assets.platform.studies.method import Method
from discrim_assets.speeding_penalties.assets import assets
from discrim_assets.speeding_penalties.estimands import MODEL_NAMES
from discrim_assets.speeding_penalties.study import LAYOUTS, Dials, SpeedingOptions, paper_samples

METHOD = Method(
    title="Speeding penalties: events before and after a policy",
    paper="Chandler, Morin and Penney (2022)",
    layouts=LAYOUTS,
    options=SpeedingOptions,
    simulation=Dials,
    simulated_layouts=("saaq",),
    assets=assets,
    headline=("policy_effect",),
    models=MODEL_NAMES,
    subsamples=paper_samples,
)
