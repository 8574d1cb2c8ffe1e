"""Every fitted model. The baseline and the challenger are the pair that the study compares."""

from dataclasses import replace

from discrim_assets.mortgage_credit.assets import assets
from discrim_assets.mortgage_credit.data.sample import Sample
from discrim_assets.mortgage_credit.models.fitting import Fitted, Recipe, compared_pair, fit_model
from discrim_assets.mortgage_credit.models.refits import fit_group_model
from discrim_assets.mortgage_credit.models.screening import Screening, key_features
from discrim_assets.mortgage_credit.models.support import decline, why_no_comparison, why_no_rate
from discrim_assets.mortgage_credit.study import MortgageStudy
from discrim_assets.platform.errors import NotApplicable

BASELINE = 0
CHALLENGER = 1


def _main(kind: str, study: MortgageStudy, sample: Sample) -> Fitted:
    if not sample.loans.features:
        raise NotApplicable("The study has no features to fit a model on.")
    if kind not in study.options.models:
        raise NotApplicable(f"{kind} is not among [options] models.")
    return fit_model(Recipe.of(kind, sample.loans), sample.load_inputs(), study.options, score_all=True)


def _kind(side: int, study: MortgageStudy, sample: Sample) -> str:
    decline(why_no_comparison(sample, study.options))
    pair = compared_pair(study.options.models)
    assert pair is not None
    return pair[side]


def _plain_logit(study: MortgageStudy, sample: Sample) -> str:
    if _kind(BASELINE, study, sample) == "logit" or "logit" not in study.options.models:
        raise NotApplicable("The plain logit is the baseline, or is not among [options] models.")
    return "logit"


def _variant(
    kind: str, study: MortgageStudy, sample: Sample, group: bool = False, rate: bool = False
) -> Fitted:
    decline(why_no_rate(sample) if rate else None)
    is_compared = rate and not group  # its winners are counted, and the paper counts every loan
    score_all = is_compared and study.options.mode == "published"
    return fit_model(
        Recipe.of(kind, sample.loans, group, rate), sample.load_inputs("spread"), study.options, score_all
    )


def _by_group(kind: str, study: MortgageStudy, sample: Sample) -> Fitted:
    if not kind.endswith("logit"):
        raise NotApplicable("The decomposition needs a logit as its baseline. Add one to [options] models.")
    return fit_model(
        replace(Recipe.of(kind, sample.loans), by_group=True), sample.load_inputs(), study.options
    )


@assets.model("models/logit")
def logit(study: MortgageStudy, sample: Sample) -> Fitted:
    """A logit on the features, blind to group and rate."""
    return _main("logit", study, sample)


@assets.model("models/nonlinear_logit")
def nonlinear_logit(study: MortgageStudy, sample: Sample) -> Fitted:
    """A logit with amounts in bins, blind to group and rate."""
    return _main("nonlinear_logit", study, sample)


@assets.model("models/random_forest")
def random_forest(study: MortgageStudy, sample: Sample) -> Fitted:
    """A random forest with isotonic calibration, blind to group and rate."""
    return _main("random_forest", study, sample)


@assets.model("models/boosted_trees")
def boosted_trees(study: MortgageStudy, sample: Sample) -> Fitted:
    """Gradient-boosted trees, blind to group and rate."""
    return _main("boosted_trees", study, sample)


@assets.model("models/interaction_logit")
def interaction_logit(study: MortgageStudy, sample: Sample, screening: Screening) -> Fitted:
    """The nonlinear logit with a dummy for each cell of the two key features."""
    decline(why_no_comparison(sample, study.options))
    if len(cells := key_features(sample, screening, study.options.key_features)) < 2:
        raise NotApplicable("The interaction logit needs two features that are amounts.")
    recipe = replace(Recipe.of("interaction_logit", sample.loans), cells=cells)
    return fit_model(recipe, sample.load_inputs(), study.options, study.options.mode == "published")


@assets.model("models/with_group/logit")
def logit_with_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The plain logit with group dummies."""
    return _variant(_plain_logit(study, sample), study, sample, group=True)


@assets.model("models/with_group/baseline")
def baseline_with_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The baseline, by default the nonlinear logit, with group dummies."""
    return _variant(_kind(BASELINE, study, sample), study, sample, group=True)


@assets.model("models/with_group/challenger")
def challenger_with_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The challenger, by default the random forest, with the group as an input."""
    return _variant(_kind(CHALLENGER, study, sample), study, sample, group=True)


@assets.model("models/by_group/logit")
def logit_by_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """A plain logit for each group."""
    return _by_group(_plain_logit(study, sample), study, sample)


@assets.model("models/by_group/baseline")
def baseline_by_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """A baseline logit for each group."""
    return _by_group(_kind(BASELINE, study, sample), study, sample)


@assets.model("models/with_rate/baseline")
def baseline_with_rate(study: MortgageStudy, sample: Sample) -> Fitted:
    """The baseline with the spread as an input."""
    return _variant(_kind(BASELINE, study, sample), study, sample, rate=True)


@assets.model("models/with_rate/challenger")
def challenger_with_rate(study: MortgageStudy, sample: Sample) -> Fitted:
    """The challenger with the spread as an input."""
    return _variant(_kind(CHALLENGER, study, sample), study, sample, rate=True)


@assets.model("models/with_rate_and_group/baseline")
def baseline_with_both(study: MortgageStudy, sample: Sample) -> Fitted:
    """The baseline with the spread and the group."""
    return _variant(_kind(BASELINE, study, sample), study, sample, group=True, rate=True)


@assets.model("models/with_rate_and_group/challenger")
def challenger_with_both(study: MortgageStudy, sample: Sample) -> Fitted:
    """The challenger with the spread and the group."""
    return _variant(_kind(CHALLENGER, study, sample), study, sample, group=True, rate=True)


@assets.model("models/predicting_group/logit")
def logit_for_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The plain logit, predicting minority status from the features."""
    return fit_group_model(_plain_logit(study, sample), sample, study.options)


@assets.model("models/predicting_group/baseline")
def baseline_for_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The baseline, predicting minority status from the features."""
    return fit_group_model(_kind(BASELINE, study, sample), sample, study.options)


@assets.model("models/predicting_group/challenger")
def challenger_for_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The challenger, predicting minority status from the features."""
    return fit_group_model(_kind(CHALLENGER, study, sample), sample, study.options)
