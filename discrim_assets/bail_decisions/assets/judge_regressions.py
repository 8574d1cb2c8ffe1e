"""Regressions across judges: which kinds show more disparity, and whether it lasts."""

import pandas as pd

from discrim_assets.bail_decisions.assets import assets
from discrim_assets.bail_decisions.models.benchmarks import Regressions
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.hierarchical.posteriors import HalfModel
from discrim_assets.bail_decisions.models.refits import Refit
from discrim_assets.bail_decisions.paper.models import judge_regressions
from discrim_assets.bail_decisions.paper.models.judge_regressions import Line
from discrim_assets.bail_decisions.study import AN_OUTCOME, BailStudy


@assets.model("judge_regressions/impact", needs=[AN_OUTCOME])
def impact_by_trait(study: BailStudy, traits: pd.DataFrame, fit: Fit, refit: dict[str, Refit]) -> Regressions:
    """Each judge's disparate impact, regressed on their characteristics and on their earlier cases."""
    return judge_regressions.impact_regressions(traits, fit, refit, study.options.labels)


@assets.model("judge_regressions/model_impact")
def model_impact_by_trait(
    study: BailStudy,
    traits: pd.DataFrame,
    posteriors: pd.DataFrame,
    half_model: dict[str, HalfModel],
    fit: Fit,
) -> Regressions:
    """The same for the hierarchical model's disparate impact."""
    return judge_regressions.model_regressions(traits, posteriors, half_model, fit, study.options.labels)


@assets.model("judge_regressions/bias")
def bias_by_trait(study: BailStudy, traits: pd.DataFrame, posteriors: pd.DataFrame, fit: Fit) -> Regressions:
    """Each judge's bias, regressed on their characteristics and on their disparate impact."""
    return judge_regressions.mechanism_regressions(traits, posteriors, "bias", fit, study.options.labels)


@assets.model("judge_regressions/quality_gap")
def quality_by_trait(
    study: BailStudy, traits: pd.DataFrame, posteriors: pd.DataFrame, fit: Fit
) -> Regressions:
    """The same for the gap in signal quality."""
    words = study.options.labels
    return judge_regressions.mechanism_regressions(traits, posteriors, "quality_gap", fit, words)


@assets.model("judge_regressions/impact_on_gap", needs=[AN_OUTCOME])
def impact_on_gap(study: BailStudy, fit: Fit) -> Line:
    """The line through judges' posterior impacts and their posterior gaps."""
    return judge_regressions.posterior_line(fit, study.options.labels)
