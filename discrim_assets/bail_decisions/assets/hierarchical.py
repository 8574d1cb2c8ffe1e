"""The hierarchical model: its fits, the judges' posteriors and the counterfactuals."""

import pandas as pd

from discrim_assets.bail_decisions.assets import assets
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.hierarchical.bayes import BayesFit, disagreement, sample_model
from discrim_assets.bail_decisions.models.hierarchical.distance import MIN_JUDGES, ModelFit, fit_model
from discrim_assets.bail_decisions.models.hierarchical.policy import Policies, decompose, simulate_policies
from discrim_assets.bail_decisions.models.hierarchical.posteriors import HalfModel, fit_half, judge_posteriors
from discrim_assets.bail_decisions.models.refits import Refit
from discrim_assets.bail_decisions.models.rows import qualified
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.bail_decisions.results.judges import shareable
from discrim_assets.bail_decisions.study import AN_OUTCOME, BailStudy
from discrim_assets.platform import needs
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.stan import SamplerSettings
from discrim_assets.platform.studies.subsample import Subsample

_STAN = needs.need(lambda study: study.options.model.stan, "[options.model] stan is false.")
_REFIT_RUNS = needs.need(
    lambda study: study.options.policy.refit_runs, "[options.policy] refit_runs is zero."
)
_A_HALF = needs.subsample(lambda own: own.kind == "halves", "The model is refitted only in the two halves.")


def _fit(study: BailStudy, rates: JudgeRates, fit: Fit, variant: str) -> ModelFit:
    fit.require_support(study.options.labels)
    if len(rates.judges) < MIN_JUDGES:
        raise NotApplicable(f"The hierarchical model needs {MIN_JUDGES} {study.options.labels.judges}.")
    return fit_model(rates, variant, study.options.model.sets, study.options.seed)


@assets.model("hierarchical/baseline", needs=[AN_OUTCOME])
def baseline(study: BailStudy, rates: JudgeRates, fit: Fit) -> ModelFit:
    """The hierarchical model by simulated minimum distance, with signal quality unrelated to leniency."""
    return _fit(study, rates, fit, "baseline")


@assets.model("hierarchical/monotone", needs=[AN_OUTCOME])
def monotone(study: BailStudy, rates: JudgeRates, fit: Fit) -> ModelFit:
    """The hierarchical model with the same signal quality for every judge."""
    return _fit(study, rates, fit, "monotone")


@assets.model("hierarchical/full", needs=[AN_OUTCOME])
def full(study: BailStudy, rates: JudgeRates, fit: Fit) -> ModelFit:
    """The hierarchical model with signal quality that may vary with leniency."""
    return _fit(study, rates, fit, "full")


@assets.model("hierarchical/stan", needs=[_STAN])
def bayes(study: BailStudy, rates: JudgeRates, baseline: ModelFit) -> BayesFit:
    """The baseline model's posterior, sampled in Stan."""
    settings = study.options.sampler.over(SamplerSettings(seed=study.options.seed, warmup=500))
    return sample_model(rates, baseline.model, settings)


@assets.estimates("hierarchical/estimates")
def model_estimates(
    fit: Fit,
    baseline: ModelFit,
    monotone: ModelFit,
    full: ModelFit,
    bayes: BayesFit | None,
    design_caveats: DesignCaveats,
) -> pd.DataFrame:
    """Mean risk, marginal risk, signal quality, bias and disparate impact under each hierarchical fit."""
    rows = pd.concat([found.results() for found in (baseline, monotone, full, bayes) if found is not None])
    return qualified(
        rows, design_caveats.general, (*design_caveats.outcome, *disagreement(baseline, bayes), *fit.caveats)
    )


@assets.table("hierarchical/judge_posteriors")
def posteriors(baseline: ModelFit, rates: JudgeRates, fit: Fit) -> pd.DataFrame:
    """A row per judge: the posterior mode of their thresholds, signal quality, bias and disparate impact."""
    return shareable(judge_posteriors(baseline, rates), fit)


@assets.model("subsamples/hierarchical", needs=[_A_HALF])
def half_model(study: BailStudy, subsample: Subsample, refit: Refit) -> HalfModel:
    """The baseline model and the judges' posteriors, in the earlier and the later half of their cases."""
    assert refit.rates is not None
    found = _fit(study, refit.rates, refit.fit, "baseline")
    return fit_half(found, refit.rates)


@assets.table("policy/decomposition")
def decomposition(baseline: ModelFit) -> pd.DataFrame:
    """Disparate impact without bias, without differences in signal quality, and without either."""
    return decompose(baseline.model, baseline.shares)


@assets.model("policy/fast")
def fast_policies(study: BailStudy, baseline: ModelFit, rates: JudgeRates) -> Policies:
    """Policies that target judges' posteriors, with the model's parameters taken as known."""
    return simulate_policies(baseline.model, rates, study.options.policy.runs, study.options.seed)


@assets.model("policy/refitted", needs=[_REFIT_RUNS])
def refitted_policies(study: BailStudy, baseline: ModelFit, rates: JudgeRates) -> Policies:
    """Policies that target judges' posteriors, with the model refitted in every run."""
    options = study.options
    return simulate_policies(
        baseline.model, rates, options.policy.refit_runs, options.seed, options.model.sets
    )
