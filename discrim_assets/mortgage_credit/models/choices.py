"""The choices that a comparison of models is made with, where the study's options leave them open."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Choices:
    """The defaults are the ones that the method recommends."""

    # Winners and prices include the loans that the models were trained on, and a risk of zero is no win.
    counts_training_loans: bool = False
    trusts_fits_by_group: bool = False  # even where they predict worse than one fit with group dummies
    extrapolates_curve: bool = False  # above the risks seen, and without a repeated power's logarithm
    rests_on_one_split: bool = False


RECOMMENDED = Choices()
