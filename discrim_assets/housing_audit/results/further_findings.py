"""Findings on crossed traits, and on single firms or landlords."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.estimands import ESTIMANDS, INTERACTION, TRAIT_GAP
from discrim_assets.housing_audit.models.clusters import ClusterGaps
from discrim_assets.platform.conclusions.answers import Question, answer, lead
from discrim_assets.platform.conclusions.caveats import CAVEATS
from discrim_assets.platform.conclusions.phrases import interval, listed, points
from discrim_assets.platform.conclusions.results import Finding

OWN_EFFECT = Question(
    name="Other traits",
    asks="Do the other traits that were varied change the responses?",
    positive="fewer responses",
    negative="more responses",
    limit="This is an average over the groups and the cases tested.",
)
GAP_BY_TRAIT = Question(
    name="Gap by trait",
    asks="Does the gap between groups depend on another trait?",
    positive="toward the reference",
    negative="toward the group",
    limit="Gaps are compared in percentage points; as ratios they may compare differently.",
    sides=("toward the group", "toward the reference"),
)
_CROSSED = "The trait was set at random, or balanced by design, within each group."
_FIRMS = (
    "Each firm's or landlord's cases are independent of one another. One that is not singled out is not "
    "cleared: most have too few cases to show a gap of the usual size."
)


def _contacts_with(row: pd.Series, column: str) -> str:
    return f'contacts with {row["trait"]} "{row[column]}"'


def _own_effect_finding(row: pd.Series) -> Finding:
    own = _contacts_with(row, "level")
    base = f'those with "{row["base_level"]}"'
    verdict = answer(
        ESTIMANDS,
        OWN_EFFECT,
        row,
        f"{row['trait']}: {row['level']}",
        positive=f"{own} get fewer responses than {base}",
        negative=f"{own} get more responses than {base}",
        whether=f"{own} are answered differently from {base}",
    )
    text = verdict.sentence
    if not np.isnan(row["estimate"]):
        gap = lead(row, f'"{row["base_level"]}"', f'"{row["level"]}"')
        text = (
            f'Within groups, the rate of "{row["outcome"]}" was {points(gap.size)} percentage points higher '
            f"with {row['trait']} {gap.ahead} than with {gap.behind} ({interval(gap.lower, gap.upper)}). "
            f"{text}"
        )
    return Finding(text, _CROSSED, row[CAVEATS], (verdict,))


def _interaction_finding(row: pd.Series, reference: str) -> Finding:
    own = _contacts_with(row, "level")
    gap = f"the gap between {reference} and {row['group']}"
    among = f'among {own} than among those with "{row["base_level"]}"'
    verdict = answer(
        ESTIMANDS,
        GAP_BY_TRAIT,
        row,
        f"{row['group']}, {row['trait']}: {row['level']}",
        positive=f"{gap} leans further toward {reference} {among}",
        negative=f"{gap} leans further toward {row['group']} {among}",
        whether=f"{gap} is different {among}",
    )
    text = verdict.sentence
    if not np.isnan(row["estimate"]):
        change = lead(row, "higher", "lower")
        text = (
            f"The {reference} minus {row['group']} gap was {points(change.size)} percentage points "
            f"{change.ahead} {among} ({interval(change.lower, change.upper)}). {text}"
        )
    return Finding(text, _CROSSED, row[CAVEATS], (verdict,))


def crossed_findings(audit: Audit, estimates: pd.DataFrame) -> Iterator[Finding]:
    """Each crossed trait's own effect, then its interactions with the groups."""
    for _, row in estimates[estimates["estimand"] == TRAIT_GAP].iterrows():
        yield _own_effect_finding(row)
    for _, row in estimates[estimates["estimand"] == INTERACTION].iterrows():
        yield _interaction_finding(row, audit.groups.reference)


def _spread(summary: dict) -> str:
    if np.isnan(summary["spread"]):
        return "They are too few to say how much their true gaps differ."
    limits = interval(summary["spread_lower"], summary["spread_upper"])
    doubt = "" if summary["spread_lower"] > 0 else ", so they may not differ at all"
    return (
        f"With noise taken out, their gaps have a standard deviation of {points(summary['spread'])} "
        f"percentage points ({limits}){doubt}."
    )


def cluster_findings(audit: Audit, clusters: ClusterGaps) -> Iterator[Finding]:
    """For each group: how far the firms or landlords differ, and which stand out."""
    reference = audit.groups.reference
    for summary in clusters.summary[clusters.summary["units"] > 0].to_dict("records"):
        group = summary["group"]
        units = clusters.units[clusters.units["group"] == group].sort_values("p_value")
        flagged = [
            f"{len(names):,} answered {group} contacts {how} often than {reference} ones ({listed(names, 6)})"
            for sign, how in ((1, "less"), (-1, "more"))
            if (names := [f'"{name}"' for name in units["unit"][units["sign"].isin([sign])]])
        ]
        text = (
            f"Firms or landlords with enough contacts to compare {group} with {reference} "
            f"contacts: {summary['units']:,}. {_spread(summary)} By a rule under which at most 5% of those "
            f"singled out are expected to be mistakes, {', and '.join(flagged) or 'none is singled out'}."
        )
        yield Finding(text, _FIRMS, (*clusters.caveats, *audit.general_caveats))
