"""The paper's choices, which `mode = "published"` follows."""

from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.models.choices import Choices
from discrim_assets.police_stops.study import PoliceOptions

_PUBLISHED = Choices(
    counts_every_search=True,
    keeps_unsearched_cells=False,
    reverses_search_errors=True,
    compares_like_stops=False,
)


def choices_of(study: Study[PoliceOptions]) -> Choices:
    """Those of the study's mode."""
    return _PUBLISHED if study.options.mode == "published" else Choices()
