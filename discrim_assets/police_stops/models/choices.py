"""The choices that a study's tests are made with."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Choices:
    """The defaults are the ones that the method recommends."""

    counts_every_search: bool = False  # even those that the officer did not choose
    keeps_unsearched_cells: bool = True  # since they too say something of risk
    reverses_search_errors: bool = False  # in the figure of the predictive check
    compares_like_stops: bool = True  # at the same hour, weekday and date, and with the same controls
