"""The fits that the whole sample and each subsample share."""

from dataclasses import dataclass, field

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.balance import group_balance
from discrim_assets.housing_audit.models.choices import Choices
from discrim_assets.housing_audit.models.crossed import fit_crossed
from discrim_assets.housing_audit.models.design_gaps import fit_clustered_effects, fit_design_gaps
from discrim_assets.housing_audit.models.levels import Levels
from discrim_assets.housing_audit.models.odds_ratios import fit_odds_ratios
from discrim_assets.platform.errors import NotApplicable


@dataclass(frozen=True)
class DesignFits:
    """What covariates, crossed traits, clusters and testers call for. A part that does not apply is empty."""

    gaps: pd.DataFrame = field(default_factory=pd.DataFrame)
    effects: pd.DataFrame = field(default_factory=pd.DataFrame)
    balance: pd.DataFrame = field(default_factory=pd.DataFrame)
    crossed: pd.DataFrame = field(default_factory=pd.DataFrame)


def fit_design(audit: Audit, choices: Choices, every_arm: bool = True) -> DesignFits:
    """Every part that the audit's columns allow. The gaps are the baseline's, or those of `every_arm`."""
    gaps = fit_design_gaps(audit, every_arm) if choices.samples_testers else pd.DataFrame()
    return DesignFits(gaps, fit_clustered_effects(audit), group_balance(audit), fit_crossed(audit))


def odds_ratios_if_any(audit: Audit) -> pd.DataFrame | None:
    """A subsample keeps its gaps where it has no odds ratio."""
    try:
        return fit_odds_ratios(audit)
    except NotApplicable:
        return None


@dataclass(frozen=True)
class Refit:
    """The headline's fits in one subsample."""

    levels: Levels
    effects: pd.DataFrame | None
    exact: pd.DataFrame
    design: DesignFits
    odds_ratios: pd.DataFrame | None
