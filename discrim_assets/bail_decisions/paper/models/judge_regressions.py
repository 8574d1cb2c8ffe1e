"""Which kinds of judge show more disparity, and whether a judge's disparity lasts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.cases import Cases
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models.benchmarks import Regressions
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.hierarchical.posteriors import HalfModel
from discrim_assets.bail_decisions.models.refits import Refit
from discrim_assets.bail_decisions.study import HALVES, Words
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.least_squares import least_squares


def judge_traits(rates: JudgeRates, sample: Cases | None, labels: Mapping[str, str]) -> pd.DataFrame:
    """A row per judge: is_lenient, and where the data allow sees_more_of_other, is_new and usual site."""
    release = (rates.release * rates.cases).sum(axis=0) / rates.cases.sum(axis=0)
    other = np.round(rates.cases[1] / rates.cases.sum(axis=0), 9)
    traits = pd.DataFrame({"judge": rates.judges, "is_lenient": release > release @ rates.caseload})
    if np.ptp(other) > 0:
        traits["sees_more_of_other"] = other > np.median(other)
    if sample is None:
        return traits
    frame = sample.frame("site", "date", "appointed")
    frame = frame.assign(judge=frame["judge"].astype("str").map(labels))
    if "site" in frame and frame["site"].notna().any():
        usual = (
            frame.groupby(["judge", "site"]).size().sort_values(ascending=False, kind="stable").reset_index()
        )
        traits["site"] = traits["judge"].map(usual.drop_duplicates("judge").set_index("judge")["site"])
    if {"date", "appointed"} <= set(frame) and frame["appointed"].notna().any():
        is_new = frame.groupby("judge")["appointed"].min() > frame["date"].min()
        traits["is_new"] = traits["judge"].map(is_new)
    return traits


def _trait_columns(traits: pd.DataFrame, other: str, words: Words) -> dict[str, pd.DataFrame]:
    labels = {
        "is_new": ("(1)", "Took office during the sample"),
        "is_lenient": ("(2)", "More lenient than average"),
        "sees_more_of_other": ("(3)", f"Above-median share of {words.members(other)}"),
    }
    columns = {
        number: traits[name].astype(float).to_frame(label)
        for name, (number, label) in labels.items()
        if name in traits
    }
    if "site" in traits and traits["site"].nunique() > 1:
        sites = traits["site"].value_counts().sort_index()
        omitted = "Brooklyn" if "Brooklyn" in sites else sites.idxmax()
        columns["(4)"] = pd.DataFrame(
            {
                f"{site}, against {omitted}": (traits["site"] == site).astype(float)
                for site in sites.index.drop(omitted)
            }
        )
    return columns | {"(5)": pd.concat(columns.values(), axis=1)}


def regress_judges(
    traits: pd.DataFrame,
    outcome: pd.DataFrame,
    extra: tuple[pd.DataFrame, pd.Series] | None,
    other: str,
    words: Words,
) -> Regressions:
    """Inverse-variance weighted, with robust errors. Everything is indexed by judge.

    An outcome has a value and then its standard error. `extra` is the outcome and the further regressor of
    columns 6 and 7.
    """
    columns = _trait_columns(traits.set_index("judge"), other, words)
    specifications = {name: (outcome, regressors) for name, regressors in columns.items()}
    if extra is not None:
        specifications |= {
            "(6)": (extra[0], extra[1].to_frame()),
            "(7)": (extra[0], columns["(5)"].join(extra[1])),
        }
    terms = []
    summaries = []
    for name, (explained, regressors) in specifications.items():
        regressors = regressors.reindex(explained.index[explained.iloc[:, 1] > 0]).dropna()
        if len(regressors) < regressors.shape[1] + 10:
            continue
        values, errors = explained.loc[regressors.index].to_numpy().T
        design = np.column_stack([np.ones(len(values)), regressors])
        fit = least_squares(design, values, names=["", *regressors.columns], weights=errors**-2)
        terms.append(fit.table()[["estimate", "std_error"]].iloc[1:].reset_index().assign(column=name))
        summaries.append((name, len(values), np.average(values, weights=errors**-2), fit.r_squared))
    if not terms:
        raise NotApplicable(f"There are too few {words.judges} to compare kinds of them.")
    return Regressions(
        pd.concat(terms, ignore_index=True),
        pd.DataFrame(summaries, columns=["column", "judges", "mean", "r_squared"]),
    )


def _lagged(later: pd.DataFrame, earlier: pd.DataFrame, posterior: str) -> tuple[pd.DataFrame, pd.Series]:
    lag = earlier.set_index("judge")[posterior].rename("Posterior in the earlier half")
    return later.set_index("judge")[["impact", "impact_se"]], lag


def impact_regressions(
    traits: pd.DataFrame, fit: Fit, refits: Mapping[str, Refit], words: Words
) -> Regressions:
    fit.require_support(words)
    halves = [refits[name].fit.judges for name in HALVES if name in refits and refits[name].fit.is_supported]
    extra = _lagged(halves[1], halves[0], "impact_posterior") if len(halves) == 2 else None
    outcome = fit.judges.set_index("judge")[["impact", "impact_se"]]
    return regress_judges(traits, outcome, extra, fit.groups[1], words)


def model_regressions(
    traits: pd.DataFrame, posteriors: pd.DataFrame, halves: Mapping[str, HalfModel], fit: Fit, words: Words
) -> Regressions:
    extra = None
    if len(halves) == 2:
        extra = _lagged(halves["second_half"].unshrunk, halves["first_half"].posteriors, "impact")
    outcome = posteriors.set_index("judge")[["impact", "impact_sd"]]
    return regress_judges(traits, outcome, extra, fit.groups[1], words)


def mechanism_regressions(
    traits: pd.DataFrame, posteriors: pd.DataFrame, name: str, fit: Fit, words: Words
) -> Regressions:
    judges = posteriors.set_index("judge")
    outcome = judges[[name, f"{name}_sd"]]
    extra = (outcome, judges["impact"].rename("Disparate impact"))
    return regress_judges(traits, outcome, extra, fit.groups[1], words)


@dataclass(frozen=True)
class Line:
    intercept: float
    slope: float
    r_squared: float


def posterior_line(fit: Fit, words: Words) -> Line:
    """Judges' posterior impacts on their posterior gaps."""
    fit.require_support(words)
    design = np.column_stack([np.ones(fit.judge_count), fit.judges["gap_posterior"]])
    line = least_squares(design, fit.judges["impact_posterior"])
    intercept, slope = map(float, line.coefficients)
    if np.isnan(slope):
        raise NotApplicable(f"The {words.judges}' {words.release} gaps do not detectably differ.")
    return Line(intercept, slope, float(line.r_squared))
