"""The choices that a study's fits are made with."""

from dataclasses import dataclass, field

from discrim_assets.bail_decisions.data.sample import Rules


@dataclass(frozen=True)
class Choices:
    """The defaults are the ones that the method recommends."""

    # Besides estimation error: judges' true scatter about the curve, and the bias that noisy rates cause.
    counts_all_uncertainty: bool = True
    withholds_unfounded_shares: bool = True  # of judges with a disparity, where none is established overall
    quotes_extrapolation: bool = False  # in the findings; on race-blind judges it is often wrong
    tests_dates: bool = True  # whether leniency follows the date, in the test of random assignment
    rules: Rules = field(default_factory=Rules)  # for the sample, where the study gives none
    omitted_sites: tuple[str, ...] = ()  # from the fits by site


RECOMMENDED = Choices()
