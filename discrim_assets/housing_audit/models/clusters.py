"""Which firms or landlords treat the groups differently, and how far their true gaps differ."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Pair
from discrim_assets.housing_audit.models.caveats import FEW
from discrim_assets.housing_audit.models.dependence import (
    DesignGap,
    baseline_contacts,
    design_gap,
    varying_controls,
)
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.unit_gaps import compare_units

FEWEST_CONTACTS = 30  # of each group

TESTERS_IN_SPREAD = Caveat(
    "testers_in_spread",
    "Each firm's test allows for its testers. The spread and the shrunk gaps take them as given, "
    "so they overstate differences between firms that met different testers.",
)


@dataclass(frozen=True)
class ClusterGaps:
    """`units` and `summary` are those of `compare_units`, on the first outcome. `n` counts cases."""

    units: pd.DataFrame
    summary: pd.DataFrame
    caveats: tuple[Caveat, ...] = ()


def _own_gap(contacts: pd.DataFrame, pair: Pair, absorb: str, cases: int) -> DesignGap:
    """Where every case gave the same result, the error is what one case that differed would give.

    Leaving such a firm out would choose firms by their outcomes, and overstate how much the rest differ.
    """
    found = design_gap(contacts, contacts["group"] == pair[0], absorb, varying_controls(contacts, absorb))
    is_uniform = found.problem is not None and found.problem.code == "no_interval"
    if is_uniform and not abs(found.difference.estimate) > 1e-9:
        error = np.fmax(found.case_error, 1 / cases)
        return DesignGap(Estimate.student(0, error, cases - 1), error)
    if is_uniform and np.isnan(found.case_error) and "tester" not in contacts:
        return DesignGap(Estimate.student(found.difference.estimate, 1 / cases, cases - 1), 1 / cases)
    return found


def _with_cases_weighing_equally(contacts: pd.DataFrame) -> pd.DataFrame:
    """A firm's gap is then the mean of its cases' gaps, however many contacts each case got."""
    sizes = contacts.groupby(["case", "group"])["y"].transform("size")
    return contacts.assign(weight=contacts["weight"] / sizes)


def _pair_rows(audit: Audit, contacts: pd.DataFrame, pair: Pair) -> list[dict]:
    contacts = contacts[contacts["group"].isin(pair)]
    is_paired = audit.is_paired(pair)
    sizes = contacts.groupby(["cluster", "case", "group"]).size().unstack().reindex(columns=list(pair))
    if is_paired:
        sizes = sizes.dropna()
        contacts = _with_cases_weighing_equally(contacts)
    counts = sizes.notna().groupby("cluster").sum().min(axis=1)
    is_enough = (counts >= FEW) & (sizes.groupby("cluster").sum().min(axis=1) >= FEWEST_CONTACTS)
    rows = []
    for cluster, own in contacts[contacts["cluster"].isin(counts.index[is_enough])].groupby("cluster"):
        cases = int(counts.loc[str(cluster)])
        found = _own_gap(own, pair, "case" if is_paired else "block", cases)
        rows.append(
            {
                "unit": cluster,
                "group": pair[1],
                "n": cases,
                **found.difference.measures(),
                "std_error": found.case_error,
                "p_value": found.p_value,
                "explanation": found.problem.text if found.problem else None,
            }
        )
    return rows


def fit_cluster_gaps(audit: Audit) -> ClusterGaps:
    """The mean gap of the cases in each cluster that has enough cases, whatever their outcomes."""
    if not audit.has_clusters:
        raise NotApplicable("This needs several firms or landlords, named by [columns] cluster.")
    contacts = baseline_contacts(audit, audit.outcomes[0])
    rows = [row for pair in audit.reference_pairs for row in _pair_rows(audit, contacts, pair)]
    if not rows:
        raise NotApplicable(
            f"No firm or landlord has {FEW} cases and {FEWEST_CONTACTS} contacts from each of two groups."
        )
    compared = compare_units(pd.DataFrame(rows).astype({"explanation": "str"}))
    return ClusterGaps(compared.units, compared.summary, (TESTERS_IN_SPREAD,) if "tester" in contacts else ())
