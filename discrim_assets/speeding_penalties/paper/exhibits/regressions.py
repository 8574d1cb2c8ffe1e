"""Tables 3 to 7: the logit and the linear model side by side."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.data.sample import ALL, Sample
from discrim_assets.speeding_penalties.data.timeline import in_words
from discrim_assets.speeding_penalties.exhibits.counts import caveated
from discrim_assets.speeding_penalties.models.fits import Fits
from discrim_assets.speeding_penalties.models.terms import AGE, EVENT_MONTH, POLICY, Term
from discrim_assets.speeding_penalties.paper.exhibits import regressions
from discrim_assets.speeding_penalties.study import PAPERS_MODELS, SAAQ, SpeedingOptions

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


def _row_name(specification: str, factor: str, level: str) -> str:
    if factor == POLICY:
        return "Policy, at the baseline age" if specification == "by_age" else "Policy"
    return f"Month {level}" if factor == EVENT_MONTH else f"Policy × age {level}"


def coefficient_table(terms: pd.DataFrame, scale: int, by_outcome: bool = False) -> Table:
    """`terms` has the columns of `Fits.coefficients`, and `n`. The table's data stay unscaled."""
    kinds = pd.MultiIndex.from_frame(terms[["factor", "role"]])
    shown = terms[kinds.isin([(POLICY, "plain"), (AGE, "by_policy"), (EVENT_MONTH, "plain")])]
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

    parts = data.join(shown.drop_duplicates("term").set_index("term")[["factor", "level"]], on="term")
    names = list(map(_row_name, parts["specification"], parts["factor"], parts["level"]))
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
    is_whole = (terms["factor"] == EVENT_MONTH) & (terms["role"] == "whole")
    groups = terms["group"].fillna("")
    is_known = terms["estimate"].notna()
    is_short = groups.isin(set(groups[is_whole & is_known]) - set(groups[is_policy & is_known]))
    if not is_short.any():
        return fits, ()
    terms = terms[~is_short | is_whole]
    months = terms["level"][is_short].map(lambda month: str(Term(EVENT_MONTH, month)))
    terms = terms.assign(
        term=terms["term"].mask(is_short, months), role=terms["role"].mask(is_short, "plain")
    )
    note = "A panel without a policy row has no later months, and shows each month's whole change."
    return replace(fits, coefficients=terms), (note,)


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


def built_in(study: Study[SpeedingOptions], refit: dict[str, Fits], kind: str | None = None) -> Fits:
    kinds = {
        name: subsample.kind for name, subsample in study.subsamples.items() if subsample.kind != "filter"
    }
    parts = [refit[name] for name, own in kinds.items() if name in refit and kind in (None, own)]
    if not parts:
        raise NotApplicable("These models could not be fitted; the list of subsamples says why.")
    return Fits.gather(parts)


def regression_table(fits: Fits, sample: Sample, by_outcome: bool = False) -> Table:
    table = regressions.coefficient_table(fits.joined, sample.scale, by_outcome)
    return caveated(replace(table, notes=(*table.notes, *regressions.notes(fits, sample))), fits, sample)


@exhibit("table_3", inherit_caveats=False, needs=[PAPERS_MODELS])
def table_3(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Table:
    """The change at the policy date, for all events."""
    return regression_table(built_in(study, refit, "main").where(outcome=ALL), sample)


@exhibit("table_4", inherit_caveats=False, needs=[PAPERS_MODELS])
def table_4(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Table:
    """The change at the policy date, by kind of event."""
    if len(sample.outcomes) == 1:
        raise NotApplicable("[columns] events names only one column.")
    return regression_table(built_in(study, refit, "main").where(specification="plain"), sample, True)


@exhibit("table_5", needs=[SAAQ], inherit_caveats=False)
def table_5(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Table:
    """The change at the policy date among high-point drivers, by the ticket's points."""
    return regression_table(built_in(study, refit, "high_points"), sample, True)


@exhibit("table_6", inherit_caveats=False, needs=[PAPERS_MODELS])
def table_6(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Table:
    """Placebo: the change at a false policy date, using only the time before the real one.

    A clear change here means that the rate also moves without the policy.
    """
    return regression_table(built_in(study, refit, "placebo"), sample)


@exhibit("table_7", inherit_caveats=False, needs=[PAPERS_MODELS])
def table_7(study: Study[SpeedingOptions], sample: Sample, refit: dict[str, Fits]) -> Table:
    """Event study: the change month by month.

    The policy row is the change after the months listed. Each month's row is its departure from that.
    """
    fits, notes = with_whole_months(built_in(study, refit, "events"))
    table = regression_table(fits, sample)
    return replace(table, notes=(*notes, *table.notes))
