"""The builds that need the paper's own columns."""

import numpy as np

from discrim_assets.bail_decisions.data.cases import Cases
from discrim_assets.bail_decisions.data.sample import apply_rules, rules_for
from discrim_assets.bail_decisions.models.choices import Choices
from discrim_assets.bail_decisions.models.judge_rates import estimate_rates
from discrim_assets.bail_decisions.models.refits import Refit, fit_build, refit_cases, refit_rates
from discrim_assets.bail_decisions.study import BailOptions
from discrim_assets.platform.studies.subsample import Subsample

HISPANIC_GROUPS = ("Non-Hispanic white", "Black or Hispanic")


def _hispanic(cases: Cases, options: BailOptions, choices: Choices) -> Refit:
    frame = cases.frame("exclusion", "hispanic")
    race = frame["group"].str.casefold()
    hispanic = frame["hispanic"].astype(float)
    is_white = (race == "white") & (hispanic == 0)
    is_other = (race == "black") | (hispanic == 1)
    frame["group"] = np.select([is_white, is_other], HISPANIC_GROUPS, "")
    kept = apply_rules(frame, HISPANIC_GROUPS, rules_for(choices.rules, options.sample), options.labels).frame
    return refit_rates(estimate_rates(kept, HISPANIC_GROUPS), options, choices)


def fit_any_build(
    subsample: Subsample, cases: Cases, sample: Cases, options: BailOptions, choices: Choices
) -> Refit:
    """One built-in subsample. `cases` is the cleaned table before the sample rules."""
    name = subsample.name
    match subsample.kind:
        case "outcomes":
            frame = sample.frame(name)
            frame = frame.assign(misconduct=frame[name])
        case "recognizance":
            frame = sample.frame("bail_type")
            frame = frame.assign(released=frame["bail_type"] == "ror")
        case "subgroups":
            column = name.removeprefix("no_")
            frame = sample.frame(column)
            frame = frame[frame[column].astype(float) == (column == name)]
        case "hispanic":
            return _hispanic(cases, options, choices)
        case _:
            return fit_build(subsample, sample, options, choices)
    return refit_cases(frame, sample.groups, options, choices)
