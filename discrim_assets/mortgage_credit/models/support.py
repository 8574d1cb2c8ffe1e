"""Why the data cannot support an analysis, where they cannot."""

from discrim_assets.mortgage_credit.data.sample import Sample
from discrim_assets.mortgage_credit.data.selection import will_fit
from discrim_assets.mortgage_credit.models.fitting import compared_pair
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.errors import NotApplicable


def why_no_comparison(sample: Sample, options: MortgageOptions) -> str | None:
    if not will_fit(sample.loans, options):
        return "No models are fitted: the study only compares existing scores."
    return None if compared_pair(options.models) else "A comparison needs two models in [options] models."


def why_no_rate(sample: Sample) -> str | None:
    if not sample.has("spread"):
        return "The data have no interest rate. Set [columns] rate to study prices and acceptance."
    if not sample.load(["spread"])["spread"].std() > 1e-9:
        return "The interest rate does not vary within periods, so its effect on default cannot be estimated."
    return None


def why_no_equilibrium(sample: Sample, options: MortgageOptions) -> str | None:
    if reason := why_no_comparison(sample, options) or why_no_rate(sample):
        return reason
    if not sample.has("ltv") and options.equilibrium.loss_given_default is None:
        return (
            "Losses on default are unknown. Set [columns] ltv, or [options.equilibrium] loss_given_default."
        )
    return None


def decline(reason: str | None) -> None:
    if reason:
        raise NotApplicable(reason)
