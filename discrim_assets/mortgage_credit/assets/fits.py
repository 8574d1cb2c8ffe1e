"""Every fitted model. The baseline and the challenger are the pair that the study compares."""

from dataclasses import replace

from discrim_assets.mortgage_credit.assets import assets
from discrim_assets.mortgage_credit.data.sample import Sample
from discrim_assets.mortgage_credit.estimands import LOGITS
from discrim_assets.mortgage_credit.models.fitting import Fitted, Recipe, compared_pair, fit_model
from discrim_assets.mortgage_credit.models.refits import fit_group_model
from discrim_assets.mortgage_credit.models.screening import Screening, key_features
from discrim_assets.mortgage_credit.models.support import decline, why_no_equilibrium, why_no_rate
from discrim_assets.mortgage_credit.paper.choices import choices_of
from discrim_assets.mortgage_credit.study import COMPARISON, FEATURES, RATES, MortgageStudy, model
from discrim_assets.platform import needs
from discrim_assets.platform.errors import NotApplicable

BASELINE = 0
CHALLENGER = 1


def _main(kind: str, study: MortgageStudy, sample: Sample) -> Fitted:
    return fit_model(Recipe.of(kind, sample.loans), sample.load_inputs(), study.options, score_all=True)


def _kind(side: int, study: MortgageStudy) -> str:
    pair = compared_pair(study.options.models)
    assert pair is not None
    return pair[side]


_PLAIN_LOGIT = needs.need(
    lambda study: "logit" in study.options.models and _kind(BASELINE, study) != "logit",
    "The plain logit is the baseline, or is not among [options] models.",
)
_LOGIT_BASELINE = needs.need(
    lambda study: _kind(BASELINE, study) in LOGITS,
    "The decomposition needs a logit as its baseline. Add one to [options] models.",
)


def _variant(
    kind: str, study: MortgageStudy, sample: Sample, group: bool = False, rate: bool = False
) -> Fitted:
    decline(why_no_rate(sample) if rate else None)
    decline(why_no_equilibrium(sample, study.options) if rate and group else None)  # only it reads these
    is_compared = rate and not group  # its winners are counted
    score_all = is_compared and choices_of(study).counts_training_loans
    return fit_model(
        Recipe.of(kind, sample.loans, group, rate), sample.load_inputs("spread"), study.options, score_all
    )


def _by_group(kind: str, study: MortgageStudy, sample: Sample) -> Fitted:
    return fit_model(
        replace(Recipe.of(kind, sample.loans), by_group=True), sample.load_inputs(), study.options
    )


@assets.model("models/logit", needs=[FEATURES, model("logit")])
def logit(study: MortgageStudy, sample: Sample) -> Fitted:
    """A logit on the features, blind to group and rate."""
    return _main("logit", study, sample)


@assets.model("models/nonlinear_logit", needs=[FEATURES, model("nonlinear_logit")])
def nonlinear_logit(study: MortgageStudy, sample: Sample) -> Fitted:
    """A logit with amounts in bins, blind to group and rate."""
    return _main("nonlinear_logit", study, sample)


@assets.model("models/random_forest", needs=[FEATURES, model("random_forest")])
def random_forest(study: MortgageStudy, sample: Sample) -> Fitted:
    """A random forest with isotonic calibration, blind to group and rate."""
    return _main("random_forest", study, sample)


@assets.model("models/boosted_trees", needs=[FEATURES, model("boosted_trees")])
def boosted_trees(study: MortgageStudy, sample: Sample) -> Fitted:
    """Gradient-boosted trees, blind to group and rate."""
    return _main("boosted_trees", study, sample)


@assets.model("models/interaction_logit", needs=[*COMPARISON])
def interaction_logit(study: MortgageStudy, sample: Sample, screening: Screening) -> Fitted:
    """The nonlinear logit with a dummy for each cell of the two key features."""
    if len(cells := key_features(sample, screening, study.options.key_features)) < 2:
        raise NotApplicable("The interaction logit needs two features that are amounts.")
    recipe = replace(Recipe.of("interaction_logit", sample.loans), cells=cells)
    return fit_model(recipe, sample.load_inputs(), study.options, choices_of(study).counts_training_loans)


@assets.model("models/with_group/logit", needs=[*COMPARISON, _PLAIN_LOGIT])
def logit_with_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The plain logit with group dummies."""
    return _variant("logit", study, sample, group=True)


@assets.model("models/with_group/baseline", needs=[*COMPARISON])
def baseline_with_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The baseline, by default the nonlinear logit, with group dummies."""
    return _variant(_kind(BASELINE, study), study, sample, group=True)


@assets.model("models/with_group/challenger", needs=[*COMPARISON])
def challenger_with_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The challenger, by default the random forest, with the group as an input."""
    return _variant(_kind(CHALLENGER, study), study, sample, group=True)


@assets.model("models/by_group/logit", needs=[*COMPARISON, _PLAIN_LOGIT])
def logit_by_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """A plain logit for each group."""
    return _by_group("logit", study, sample)


@assets.model("models/by_group/baseline", needs=[*COMPARISON, _LOGIT_BASELINE])
def baseline_by_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """A baseline logit for each group."""
    return _by_group(_kind(BASELINE, study), study, sample)


@assets.model("models/with_rate/baseline", needs=[*COMPARISON, RATES])
def baseline_with_rate(study: MortgageStudy, sample: Sample) -> Fitted:
    """The baseline with the spread as an input."""
    return _variant(_kind(BASELINE, study), study, sample, rate=True)


@assets.model("models/with_rate/challenger", needs=[*COMPARISON, RATES])
def challenger_with_rate(study: MortgageStudy, sample: Sample) -> Fitted:
    """The challenger with the spread as an input."""
    return _variant(_kind(CHALLENGER, study), study, sample, rate=True)


@assets.model("models/with_rate_and_group/baseline", needs=[*COMPARISON, RATES])
def baseline_with_both(study: MortgageStudy, sample: Sample) -> Fitted:
    """The baseline with the spread and the group."""
    return _variant(_kind(BASELINE, study), study, sample, group=True, rate=True)


@assets.model("models/with_rate_and_group/challenger", needs=[*COMPARISON, RATES])
def challenger_with_both(study: MortgageStudy, sample: Sample) -> Fitted:
    """The challenger with the spread and the group."""
    return _variant(_kind(CHALLENGER, study), study, sample, group=True, rate=True)


@assets.model("models/predicting_group/logit", needs=[*COMPARISON, _PLAIN_LOGIT])
def logit_for_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The plain logit, predicting minority status from the features."""
    return fit_group_model("logit", sample, study.options)


@assets.model("models/predicting_group/baseline", needs=[*COMPARISON])
def baseline_for_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The baseline, predicting minority status from the features."""
    return fit_group_model(_kind(BASELINE, study), sample, study.options)


@assets.model("models/predicting_group/challenger", needs=[*COMPARISON])
def challenger_for_group(study: MortgageStudy, sample: Sample) -> Fitted:
    """The challenger, predicting minority status from the features."""
    return fit_group_model(_kind(CHALLENGER, study), sample, study.options)
