"""A gap whose error allows for all that contacts share: a case, a firm or landlord, and a tester."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.checks import IF_NAMES
from discrim_assets.housing_audit.models.caveats import FEW, NO_INTERVAL
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate, widest
from discrim_assets.stats.gaps import Gap, group_gaps

COVARIATE = "covariates:"
NAME = "name"  # the column `tester`, where testers are only names
_COLUMN_MARKS = re.compile(r"^(covariates|crossed):| = .*$| \(blank\)$")

ONE_TESTER = Caveat(
    "one_tester",
    "One side of the comparison rests on a single tester, so a gap between those individuals cannot be told "
    f"from a gap between groups. {IF_NAMES}",
    withholds=True,
)
FEW_TESTERS = Caveat(
    "few_testers",
    f"A group has fewer than {FEW} testers. The interval allows for their being unusual, which makes it "
    f"wide. {IF_NAMES}",
)
THESE_NAMES = Caveat(
    "these_names",
    "This is about the few names that were used. A name can suggest more than a group, such as class or age.",
)
ONE_CLUSTER = Caveat(
    "one_cluster",
    "One side of the comparison rests on a single firm, landlord or case, so chance cannot be ruled out.",
    withholds=True,
)


@dataclass(frozen=True)
class DesignGap:
    """`case_error` takes the testers and clusters as given. With a `problem` there is no interval."""

    difference: Estimate = NO_ESTIMATE
    case_error: float = np.nan
    problem: Caveat | None = None
    other_p_value: float = np.nan  # the largest of all the tests that were made
    given_testers: Estimate = NO_ESTIMATE  # with errors by case and cluster alone
    by_tester: Estimate = NO_ESTIMATE

    @property
    def p_value(self) -> float:
        """A narrower interval on fewer degrees of freedom can have the larger p-value, far in the tail."""
        return float(np.fmax(self.difference.p_value(), self.other_p_value))


def arm_contacts(audit: Audit, outcome: str, arm: str | None) -> pd.DataFrame:
    """One arm's contacts with this outcome, as `y`, with their case's block, cluster and weight."""
    cases = audit.cases.filter(["block", "cluster"]).assign(weight=audit.weights_in(arm))
    contacts = pd.concat([audit.contacts, audit.traits.add_prefix(COVARIATE)], axis=1)
    contacts = contacts.assign(y=audit.measures[outcome]).join(cases, on="case")
    if audit.testers_are_names:
        contacts = contacts.rename(columns={"tester": NAME})
    return contacts.dropna(subset=["weight", "y"])


def baseline_contacts(audit: Audit, outcome: str) -> pd.DataFrame:
    """The untreated contacts."""
    return arm_contacts(audit, outcome, audit.control)


def has_rival_names(contacts: pd.DataFrame) -> bool:
    """Whether several names stand for the same group and traits, so that they can be seen to differ."""
    signalled = ["group", *(name for name in contacts if str(name).startswith("crossed:"))]
    return NAME in contacts and bool(contacts.groupby(signalled)[NAME].nunique().max() > 1)


def varying_controls(contacts: pd.DataFrame, absorb: str) -> list[str]:
    """The covariates and crossed traits that `absorb` does not already hold fixed."""
    names = [str(name) for name in contacts if str(name).startswith((COVARIATE, "crossed:"))]
    if not names:
        return []
    most = contacts.groupby(absorb)[names].nunique(dropna=False).max()
    return [name for name in names if most[name] > 1]


def shared_sources(contacts: pd.DataFrame) -> list[str]:
    """Which of cluster and tester differ among these contacts. One that all share explains no gap."""
    return [
        name
        for name in ("cluster", "tester")
        if name in contacts and contacts[name].nunique(dropna=False) > 1
    ]


def design_gap(
    contacts: pd.DataFrame, is_first: pd.Series, absorb: str, controls: Sequence[str] = ()
) -> DesignGap:
    """The mean of `y` where `is_first`, less its mean elsewhere, within `absorb` and given the controls.

    Errors are jackknifed by case, by cluster and by tester, and the widest interval stands. Testers cut
    across clusters, so with both, the variance that clusters add is added to the testers' too.

    Names are chosen and not sampled. Whatever spread they show counts, but their being few does not.
    """
    if is_first.nunique() < 2:
        return DesignGap()
    contacts = contacts.assign(side=np.where(is_first, "first", "second"))
    sources = shared_sources(contacts)
    has_lone_tester = "tester" in sources and contacts.groupby("side")["tester"].nunique().min() < 2
    if "tester" in sources:
        # Whoever made a side's unattributed contacts may have been one person.
        contacts["tester"] = contacts["tester"].fillna("unknown " + contacts["side"])

    def clustered_by(source: str) -> Gap:
        columns = {"controls": controls, "absorb": [absorb], "cluster": source, "count": "weight"}
        return group_gaps(contacts, "y", "side", "first", **columns)["second"]  # type: ignore[arg-type]

    by_case = clustered_by("case")
    if by_case.problem == "collinear":
        return DesignGap(problem=_collinear(by_case))
    fits = {"case": by_case} | {source: clustered_by(source) for source in sources}
    case_error = by_case.difference.std_error
    given_testers = widest(*(fit.difference for source, fit in fits.items() if source != "tester"))
    if problem := ONE_TESTER if has_lone_tester else _problem(fits):
        known = given_testers if problem is ONE_TESTER else NO_ESTIMATE
        return DesignGap(Estimate(by_case.difference.estimate), case_error, problem, given_testers=known)
    candidates = [fit.difference for fit in fits.values()]
    if len(sources) == 2:
        candidates.append(_two_way(*candidates))
    if has_rival_names(contacts):
        contacts[NAME] = contacts[NAME].fillna("unknown " + contacts["side"])
        if (error := clustered_by(NAME).difference.std_error) > case_error:
            spread = np.sqrt(error**2 + given_testers.std_error**2 - case_error**2)
            candidates.append(Estimate.student(given_testers.estimate, spread, given_testers.df))
    return DesignGap(
        widest(*candidates),
        case_error,
        other_p_value=max(found.p_value() for found in candidates),
        given_testers=given_testers,
        by_tester=fits["tester"].difference if "tester" in fits else NO_ESTIMATE,
    )


def tester_caveat(contacts: pd.DataFrame) -> Caveat | None:
    """What a reader should know of those who made these contacts, where they are few."""
    for column, caveat in ((NAME, THESE_NAMES), ("tester", FEW_TESTERS)):
        if column in contacts and contacts[column].nunique() > 1:
            return caveat if contacts.groupby("group")[column].nunique().min() < FEW else None
    return None


def gap_columns(found: DesignGap) -> dict[str, float]:
    """The estimate, its interval and its two-sided p-value."""
    return {**found.difference.measures(), "p_two_sided": found.p_value}


def _two_way(by_case: Estimate, by_cluster: Estimate, by_tester: Estimate) -> Estimate:
    """Both variances hold the cases' own, which is counted once. Degrees of freedom are Satterthwaite's."""
    variance = by_tester.std_error**2 + max(by_cluster.std_error**2 - by_case.std_error**2, 0)
    unsteadiness = by_tester.std_error**4 / by_tester.df + by_cluster.std_error**4 / by_cluster.df
    df = max(variance**2 / unsteadiness, min(by_tester.df, by_cluster.df))
    return Estimate.student(by_case.estimate, np.sqrt(variance), df, by_case.n)


def _problem(fits: dict[str, Gap]) -> Caveat | None:
    for source, fit in fits.items():
        if fit.problem == "one_cluster":
            return ONE_TESTER if source == "tester" else ONE_CLUSTER
        if fit.problem:
            return NO_INTERVAL
    return None


def _collinear(gap: Gap) -> Caveat:
    culprits = tuple(dict.fromkeys(_COLUMN_MARKS.sub("", name) for name in gap.culprits))
    text = f"{replace(gap, culprits=culprits).explanation} Leave it out, or merge its levels."
    return Caveat("collinear", text, withholds=True)
