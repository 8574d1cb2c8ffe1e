"""The paper's choices, which `mode = "published"` follows."""

from discrim_assets.mortgage_credit.models.choices import Choices
from discrim_assets.mortgage_credit.study import MortgageOptions, MortgageStudy
from discrim_assets.platform.studies.settings import Mode

CHOICES: dict[Mode, Choices] = {
    "corrected": Choices(),
    "published": Choices(
        counts_training_loans=True,
        trusts_fits_by_group=True,
        extrapolates_curve=True,
        rests_on_one_split=True,
    ),
}


def choices_of(study: MortgageStudy) -> Choices:
    """Those of the study's mode."""
    return CHOICES[study.options.mode]


def other_mode(options: MortgageOptions) -> Mode:
    """The mode that the study does not use."""
    return "published" if options.mode == "corrected" else "corrected"
