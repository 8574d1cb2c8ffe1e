"""The statistical choices that a study's fits are made with."""

from dataclasses import dataclass
from typing import Literal

from discrim_assets.housing_audit.data.audit import Pair

Errors = Literal["hc2", "classical"]
# A weighted mean's error. "frequency" takes each weight for a count of repeats, so it ignores the variance
# that unequal weights add.
MeanError = Literal["sandwich", "frequency"]
LassoRule = Literal["median", "best"]


@dataclass(frozen=True)
class Choices:
    """The defaults are the ones that the method recommends."""

    one_sided: bool = False  # for a treatment against control, on the reference group's advantage
    compliers_all_one_sided: bool = False
    errors: Errors = "hc2"
    mean_error: MeanError = "sandwich"
    rate_interval: Literal["wilson", "student"] = "wilson"
    decimals_behind_intervals: int | None = None  # in the table of main effects
    samples_testers: bool = True  # or else the gaps are about these testers alone
    blocks_need_every_arm: bool = False  # in the blocked difference
    lasso_rule: LassoRule = "median"
    barred_covariates: tuple[tuple[str, Pair], ...] = ()
    adjusts_in_shared_blocks: bool = True
    adjusted_error: Literal["bootstrap", "sandwich"] = "bootstrap"
    alternatives: tuple[str, ...] = ("three_arm", "blocked", "interacted")  # estimators of an effect
    keeps_plain_intervals: bool = False  # in rows and figures, where testers or clusters call for wider ones
    hides_small_cells: bool = True


RECOMMENDED = Choices()
