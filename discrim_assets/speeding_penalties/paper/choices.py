"""The paper's choices, which `mode = "published"` follows."""

from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.models.choices import Choices
from discrim_assets.speeding_penalties.study import SpeedingOptions

PUBLISHED = Choices(
    errors="independent", has_trend=False, switches_loosely=True, chooses_high_points_by_outcome=True
)


def choices_of(study: Study[SpeedingOptions], mode: Mode | None = None) -> Choices:
    """In the study's own mode, unless another is given."""
    return PUBLISHED if (mode or study.options.mode) == "published" else Choices()
