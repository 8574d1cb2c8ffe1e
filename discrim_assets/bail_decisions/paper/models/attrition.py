"""Whether cases that end at arraignment undo random assignment."""

from discrim_assets.bail_decisions.data.cases import Cases
from discrim_assets.bail_decisions.models.benchmarks import (
    Regressions,
    leniency,
    regress_each,
    whole_and_groups,
)
from discrim_assets.bail_decisions.study import Words


def selective_attrition(cases: Cases, sample: Cases, words: Words) -> Regressions:
    """Leniency on whether the case ended at arraignment, before such cases are dropped."""
    frame = cases.frame("exclusion")
    frame = frame[frame["exclusion"] != 1]
    is_used = frame["source_row"].isin(sample.rows.frame(["source_row"])["source_row"]).to_numpy()
    frame = frame.assign(leniency=leniency(frame, is_used))
    frame["released"] = frame["exclusion"].isin([2, 3]).astype(float)  # whose mean the table reports
    return regress_each(
        (name, part, part["leniency"].to_numpy(), part["released"].to_frame("Ended at arraignment"), True)
        for name, part in whole_and_groups(frame, sample.groups, words)
    )
