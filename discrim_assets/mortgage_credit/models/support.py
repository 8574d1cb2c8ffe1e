"""Why the data cannot support an analysis, where they cannot."""

import numpy as np

from discrim_assets.mortgage_credit.data.sample import TELLING_ABSENCE, Sample
from discrim_assets.mortgage_credit.data.selection import will_fit
from discrim_assets.mortgage_credit.models.fitting import compared_pair
from discrim_assets.mortgage_credit.models.leaks import LEAKING_AUC
from discrim_assets.mortgage_credit.models.metrics import auc
from discrim_assets.mortgage_credit.study import EquilibriumSettings, MortgageOptions
from discrim_assets.platform.conclusions.phrases import listed, percent
from discrim_assets.platform.errors import NotApplicable

HIGHEST_TYPICAL_RATE = 100  # percent a year
USE_LENDING_DECISIONS = "To ask whether groups are denied unequally, use the method lending_decisions."
_SCREENED_RATES = 200_000
_MARKET_SETTINGS = {
    "funding cost": ("funding_spread",),
    "losses": ("loss_given_default", "recovery_share", "house_price_multiplier", "foreclosure_cost"),
    "lifetime": ("lifetime_multiplier", "hazard"),
    "range of spreads": ("highest_spread", "lowest_spread"),
}


def why_no_comparison(sample: Sample, options: MortgageOptions) -> str | None:
    if not will_fit(sample.loans, options):
        return "No models are fitted: the study only compares existing scores."
    return None if compared_pair(options.models) else "A comparison needs two models in [options] models."


def why_no_rate(sample: Sample) -> str | None:
    """Why no model may be given the interest rate."""
    if not sample.has("spread"):
        return "The data have no interest rate. Set [columns] rate to study prices and acceptance."
    if doubt := doubt_about_rate(sample):
        return doubt
    if not sample.load(["spread"])["spread"].std() > 1e-9:
        return "The interest rate does not vary within periods, so its effect on default cannot be estimated."
    return None


def doubt_about_rate(sample: Sample) -> str | None:
    """Whether the column is no interest rate, or gives the outcome away by its value or its absence."""
    if not sample.has("rate"):
        return None
    loans = sample.load(["rate"])
    outcome = loans["outcome"].to_numpy(bool)
    rate = loans["rate"].to_numpy(np.float64)
    is_missing = np.isnan(rate)
    if is_missing.all():
        return "No loan has an interest rate. Check [columns] rate."
    with_outcome = is_missing[outcome].mean()
    without = is_missing[~outcome].mean()
    if abs(with_outcome - without) > TELLING_ABSENCE:
        advice = f" Denied applications have no rate. {USE_LENDING_DECISIONS}"
        return (
            f"The interest rate is missing for {percent(with_outcome, 0)} of loans with the outcome and "
            f"{percent(without, 0)} of the rest, so it gives the outcome away and is not used."
            f"{advice if sample.loans.is_decision else ''}"
        )
    if not 0 <= (typical := np.median(rate[~is_missing])) <= HIGHEST_TYPICAL_RATE:
        return (
            f"A typical interest rate of {typical:,.0f}% is implausible, so the column is not used. Check "
            "[columns] rate, which is in percent a year."
        )
    rows = np.flatnonzero(~is_missing)[:: 1 + len(rate) // _SCREENED_RATES]
    area = auc(outcome[rows], rate[rows])
    if (area := max(area, 1 - area)) > LEAKING_AUC:
        return (
            f"The interest rate gives the outcome away (AUC {area:.2f} by itself), so it is not used. "
            "[columns] rate must be the rate agreed when the loan was made."
        )
    return None


def why_no_equilibrium(sample: Sample, options: MortgageOptions) -> str | None:
    if reason := why_no_comparison(sample, options) or why_no_rate(sample):
        return reason
    if sample.loans.is_decision:
        return f"The outcome is a denial, and lenders price the risk of default. {USE_LENDING_DECISIONS}"
    if not sample.has("ltv") and options.equilibrium.loss_given_default is None:
        return (
            "Losses on default are unknown. Set [columns] ltv, or [options.equilibrium] loss_given_default."
        )
    if sample.loans.conventions.suits_default_equilibrium:
        return None
    return _why_settings_do_not_suit(options.equilibrium)


def _why_settings_do_not_suit(settings: EquilibriumSettings) -> str | None:
    """The paper's values describe US mortgages, and decide who is accepted."""
    usual = EquilibriumSettings()
    borrowed = {
        name: keys[0]
        for name, keys in _MARKET_SETTINGS.items()
        if all(getattr(settings, key) == getattr(usual, key) for key in keys)
    }
    if settings.accept_defaults or not borrowed:
        return None
    return (
        f"It would take its {listed(borrowed)} from US mortgages, which may not suit this market. Give "
        f"[options.equilibrium] {listed(borrowed.values())}, or set accept_defaults = true there."
    )


def decline(reason: str | None) -> None:
    if reason:
        raise NotApplicable(reason)
