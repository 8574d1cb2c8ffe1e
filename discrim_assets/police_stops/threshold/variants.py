"""The variants of the threshold test: a signal family and its priors. All but `fast_free` are published."""

from dataclasses import dataclass
from math import isfinite
from typing import Literal, get_args

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.police_stops.threshold.signals import Family

VariantName = Literal[
    "beta_paper", "beta_tight", "fast_free", "fast_nc", "fast_frisk", "fast_national", "fast_2020"
]
VARIANT_NAMES: tuple[VariantName, ...] = get_args(VariantName)
TITLES = {  # what a reader calls each
    "beta_paper": "The paper's model",
    "beta_tight": "The state patrols' model",
    "fast_free": "The model of free risks",
    "fast_nc": "The fast model",
    "fast_frisk": "The fast model for frisks",
    "fast_national": "The fast national model",
    "fast_2020": "The fast model of 2020",
}
Term = Literal["intercept", "group", "geography", "geography_by_group"]
Weighting = Literal["unit_stops", "geographies_equally"]
Normal = tuple[float, float]


@dataclass(frozen=True)
class Variant:
    """Priors are (mean, standard deviation); a scale is that of a half-normal.

    `terms` gives each kind of coefficient its prior for logit φ, then for log λ or log δ. The first level
    of `geography_by_group` is pinned at zero. Unit effects are N(0, `unit_scale`), unless the variant
    `estimates_units`: then `unit_scale` is the scale of the prior on their spread, and the only term is
    `group`. With a reference unit their mean is estimated too, and has the prior N(0, `unit_mean_sd`).
    """

    family: Family
    terms: dict[Term, tuple[Normal, Normal]]
    cut_mean: Normal | None  # None fixes every group's mean cut at zero
    cut_sd_scale: float
    unit_scale: tuple[float, float]
    has_cut_sd_per_group: bool = False
    estimates_units: bool = False
    unit_mean_sd: float = 1.0
    reference_unit: Literal["largest", "first"] | None = "largest"
    weighting: Weighting = "unit_stops"


def variant_named(name: str, prior_scale: float = 1.0) -> Variant:
    """`prior_scale` multiplies every prior scale of `fast_2020`; no other variant has one."""
    if name not in VARIANT_NAMES:
        raise InputError(f'There is no threshold model "{name}". {did_you_mean(name, VARIANT_NAMES)}')
    if not (isfinite(prior_scale) and prior_scale > 0):
        raise InputError(f"The prior scale must be a positive number, such as 0.5, not {prior_scale}.")
    if prior_scale != 1 and name != "fast_2020":
        raise InputError(f"Only fast_2020 takes a prior scale; {name} was given {prior_scale}.")
    k = prior_scale
    variants = {
        "beta_paper": Variant(
            "beta",
            {"group": ((0, 2), (0, 2))},
            cut_mean=(0, 2),
            cut_sd_scale=2,
            unit_scale=(2, 2),
            has_cut_sd_per_group=True,
            estimates_units=True,
            unit_mean_sd=2,
        ),
        "beta_tight": Variant(
            "beta",
            {"group": ((-3.5, 0.25), (2, 0.5))},
            cut_mean=(-2, 1),
            cut_sd_scale=0.25,
            unit_scale=(0.25, 0.5),
            has_cut_sd_per_group=True,
        ),
        "fast_free": Variant(
            "normal_by_threshold",
            {"group": ((-3, 2), (0, 0.5))},
            cut_mean=(-1.5, 1.5),
            cut_sd_scale=1,
            unit_scale=(1, 0.5),
            estimates_units=True,
            reference_unit=None,
        ),
        "fast_nc": Variant(
            "normal",
            {"intercept": ((0, 1), (0, 1)), "group": ((0, 0.1), (0, 0.1))},
            cut_mean=(0, 1),
            cut_sd_scale=1,
            unit_scale=(0.1, 0.1),
        ),
        "fast_frisk": Variant(
            "normal",
            {"intercept": ((0, 1), (0, 1)), "group": ((0, 1), (0, 1))},
            cut_mean=None,
            cut_sd_scale=1,
            unit_scale=(0.1, 0.1),
        ),
        "fast_national": Variant(
            "normal",
            {"group": ((-4, 0.5), (0, 0.5)), "geography": ((0, 0.5), (0, 0.5))},
            cut_mean=None,
            cut_sd_scale=2,
            unit_scale=(0.1, 0.1),
            reference_unit=None,
        ),
        "fast_2020": Variant(
            "normal",
            {"intercept": ((0, k), (0, k)), "geography_by_group": ((0, 0.1 * k), (0, 0.1 * k))},
            cut_mean=(0, k),
            cut_sd_scale=k,
            unit_scale=(0.1 * k, 0.1 * k),
            reference_unit="first",
            weighting="geographies_equally",
        ),
    }
    return variants[name]
