"""The paper's choices. `mode = "published"` follows its errors, and its files bring its sample."""

from dataclasses import replace

from discrim_assets.bail_decisions.data.sample import Rules
from discrim_assets.bail_decisions.models.choices import Choices
from discrim_assets.bail_decisions.paper.files.dcjs import EXCLUSIONS
from discrim_assets.bail_decisions.study import BailStudy
from discrim_assets.platform.studies.settings import Mode

PAPER_RULES = Rules(100, 100, 2, True, exclusions=tuple(EXCLUSIONS))
PUBLISHED = Choices(
    counts_all_uncertainty=False,
    withholds_unfounded_shares=False,
    quotes_extrapolation=True,
    tests_dates=False,
)


def choices_of(study: BailStudy, mode: Mode | None = None) -> Choices:
    """In the study's own mode, unless another is given."""
    choices = PUBLISHED if (mode or study.options.mode) == "published" else Choices()
    if study.layout == "dcjs":
        return replace(choices, rules=PAPER_RULES, omitted_sites=("Richmond",))
    return choices
