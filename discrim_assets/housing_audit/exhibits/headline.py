"""Exhibits take their gaps and effects from the estimates table, so that they agree with the verdicts."""

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.estimands import BETWEEN_OTHERS, NET_GAPS
from discrim_assets.platform.conclusions.caveats import CAVEATS
from discrim_assets.platform.conclusions.verdicts import WITHHELD
from discrim_assets.stats.estimate import MEASURES

SAME_AS_VERDICTS = (
    "Gaps, effects and their intervals are those behind the verdicts, with the same allowances."
)


def with_judged_figures(rows: pd.DataFrame, best: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """`rows`, with the figures of the last matching row of `best`. A withheld verdict shows no interval."""
    as_text = dict.fromkeys(keys, "str")
    best = best.astype(as_text).drop_duplicates(keys, keep="last")
    best.loc[best["verdict"] == WITHHELD, ["lower", "upper"]] = float("nan")
    best = best[[*keys, *MEASURES, "model", "p_value", CAVEATS]].assign(p_two_sided=best["p_value"])
    own = rows.astype(as_text).drop(columns=best.columns.difference(keys), errors="ignore")
    return own.merge(best, on=keys)


def _rows_of(estimates: pd.DataFrame, audit: Audit, names: list[str]) -> pd.DataFrame:
    rows = estimates[estimates["estimand"].isin([*names, *map(BETWEEN_OTHERS.__getitem__, names)])]
    return rows.assign(first=rows["versus"].fillna(audit.groups.reference))


def judged_gaps(gaps: pd.DataFrame, estimates: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """For rows by outcome, arm and pair."""
    best = _rows_of(estimates, audit, [one.name for one in NET_GAPS])
    return with_judged_figures(gaps, best, ["outcome", "arm", "first", "group"])


def judged_effects(effects: pd.DataFrame, estimates: pd.DataFrame, audit: Audit) -> pd.DataFrame:
    """For labelled rows by outcome, contrast and pair."""
    best = _rows_of(estimates, audit, ["itt"])
    return with_judged_figures(effects, best, ["outcome", "contrast", "first", "group"])
