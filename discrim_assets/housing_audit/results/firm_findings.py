"""Findings on single firms or landlords."""

from collections.abc import Iterator

import numpy as np

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.models.clusters import ClusterGaps
from discrim_assets.platform.conclusions.phrases import interval, listed, points
from discrim_assets.platform.conclusions.results import Finding

_FIRMS = (
    "Each firm's or landlord's cases are independent of one another. One that is not singled out is not "
    "cleared: most have too few cases to show a gap of the usual size."
)


def _spread(summary: dict) -> str:
    if np.isnan(summary["spread"]):
        return "They are too few to say how much their true gaps differ."
    limits = interval(summary["spread_lower"], summary["spread_upper"])
    doubt = "" if summary["spread_lower"] > 0 else ", so they may not differ at all"
    return (
        f"With noise taken out, their gaps have a standard deviation of {points(summary['spread'])} "
        f"percentage points ({limits}){doubt}."
    )


def cluster_findings(audit: Audit, clusters: ClusterGaps, people: str = "applicants") -> Iterator[Finding]:
    """For each group: how far the firms or landlords differ, and which stand out."""
    reference = audit.groups.reference
    for summary in clusters.summary[clusters.summary["units"] > 0].to_dict("records"):
        group = summary["group"]
        units = clusters.units[clusters.units["group"] == group].sort_values("p_value")
        flagged = [
            f"{len(names):,} answered {group} {people} {how} often than {reference} ones ({listed(names, 6)})"
            for sign, how in ((1, "less"), (-1, "more"))
            if (names := [f'"{name}"' for name in units["unit"][units["sign"].isin([sign])]])
        ]
        text = (
            f"Firms or landlords that were tested often enough to compare {group} with {reference} "
            f"{people}: {summary['units']:,}. {_spread(summary)} By a rule under which at most 5% of those "
            f"singled out are expected to be mistakes, {', and '.join(flagged) or 'none is singled out'}."
        )
        yield Finding(text, _FIRMS, (*clusters.caveats, *audit.general_caveats))
