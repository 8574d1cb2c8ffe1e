"""Tables 3 to 7: the logit and the linear model side by side."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.speeding_penalties.data.sample import ALL, Sample
from discrim_assets.speeding_penalties.data.timeline import in_words
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.models.matrix import POLICY

ERROR_NAMES = {
    "independent": "Independent trials",
    "date": "Clustered by date",
    "month": "Clustered by month",
    "cautious": "Cautious",
}
_ERROR_NOTES = {
    "independent": "Errors assume independent trials: HC0 for the linear model.",
    "date": "Errors are clustered by date.",
    "month": "Errors are clustered by month.",
    "cautious": "Errors allow for shocks that a period's trials share, and that carry into the next period.",
}
_KEYS = ["group", "specification", "outcome", "term"]


def stars(p_values: pd.Series) -> np.ndarray:
    return np.select([p_values < 1e-5, p_values < 1e-3], ["**", "*"], "")


def _row_name(specification: str, term: str) -> str:
    if term == POLICY:
        return "Policy, at the baseline age" if specification == "by_age" else "Policy"
    level = re.sub(r".*\[|\]", "", term)
    return f"Month {level}" if term.startswith("event_month") else f"Policy × age {level}"


def coefficient_table(terms: pd.DataFrame, scale: int, by_outcome: bool = False) -> Table:
    """`terms` has the columns of `Fits.coefficients`, and `n`. The table's data stay unscaled."""
    shown = terms[terms["term"].str.match(r"policy$|policy:age\[|event_month\[")]
    measures = ["estimate", "std_error", "p_value"]
    logit = shown.loc[
        shown["model"] == "logit", [*_KEYS, "ame", "ame_std_error", "mer", "mer_std_error", *measures]
    ]
    linear = shown.loc[shown["model"] == "lpm", [*_KEYS, "n", *measures]]
    data = linear.rename(columns={name: f"lpm_{name}" for name in measures}).merge(
        logit.rename(columns={name: f"logit_{name}" for name in measures}), on=_KEYS, how="left"
    )
    data = data.iloc[np.argsort(pd.factorize(data["group"])[0], kind="stable")].reset_index(drop=True)

    def digits(column: str, times: int = 1) -> pd.Series:
        return (data[column] * times).map(lambda value: format_value(value, ".4f"))

    names = [_row_name(*pair) for pair in zip(data["specification"], data["term"], strict=True)]
    display = pd.DataFrame(
        {
            "panel": data["group"].fillna("All") + data["n"].map(" (N = {:,.0f})".format),
            "Outcome" if by_outcome else "Term": data["outcome"].replace(ALL, "All") if by_outcome else names,
            "AME": digits("ame", scale),
            "MER": digits("mer", scale),
            "Logit": digits("logit_estimate") + stars(data["logit_p_value"]),
            "Logit error": digits("logit_std_error"),
            "Linear": digits("lpm_estimate", scale) + stars(data["lpm_p_value"]),
            "Linear error": digits("lpm_std_error", scale),
        }
    )
    if data["mer"].isna().all():
        display = display.drop(columns="MER")
    return Table(
        data, display=display, notes=("* p < 0.001; ** p < 0.00001. A blank could not be estimated.",)
    )


def with_whole_months(fits: Fits) -> tuple[Fits, tuple[str, ...]]:
    """Where no month comes after those with their own effect, there is nothing for them to depart from."""
    terms = fits.coefficients
    is_policy = terms["term"] == POLICY
    is_whole = terms["term"].str.startswith("effect:event_month[")
    groups = terms["group"].fillna("")
    is_known = terms["estimate"].notna()
    is_short = groups.isin(set(groups[is_whole & is_known]) - set(groups[is_policy & is_known]))
    if not is_short.any():
        return fits, ()
    terms = terms[~is_short | is_whole]
    renamed = terms["term"].mask(is_short, terms["term"].str.removeprefix("effect:"))
    note = "A panel without a policy row has no later months, and shows each month's whole change."
    return replace(fits, coefficients=terms.assign(term=renamed)), (note,)


def notes(fits: Fits, sample: Sample) -> list[str]:
    summaries = fits.summaries
    effects = "average marginal effects (AME)"
    if sample.is_drivers:
        effects = f"{effects}, effects for the representative driver (MER)"
    found = [
        f"Logit figures are log odds. Its {effects} and the linear model's figures are per {sample.unit}.",
        *(_ERROR_NOTES[errors] for errors in summaries["errors"].dropna().unique()),
    ]
    if sample.is_drivers and summaries["outcome"].nunique() > 1:
        found.append("Outcomes are points. After the policy, 3, 5 and 7 include their doubles.")
    if (summaries["specification"] == "by_age").any():
        found.append(
            "Age rows are departures from the band not listed, which [options] baseline_age chooses."
        )
    if (summaries["sample"] == "placebo").all():
        return [*found, f"The false policy date is {in_words(summaries['date'].iloc[0])}."]
    return [*found, "There is no control group: each change includes whatever else happened at the time."]
