"""Audits in which groups are treated alike, though testers, applications or firms are not alike."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.calibration.designs import Design, Trial, as_results
from discrim_assets import Results
from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.estimands import ESTIMANDS, GAP_AT_LEVEL, INTERACTION, TRAIT_GAP
from discrim_assets.housing_audit.models.choices import RECOMMENDED
from discrim_assets.housing_audit.models.clusters import fit_cluster_gaps
from discrim_assets.housing_audit.models.exact import exact_tests
from discrim_assets.housing_audit.models.levels import fit_levels
from discrim_assets.housing_audit.models.refits import fit_design
from discrim_assets.housing_audit.results.estimates import headline_rows
from discrim_assets.housing_audit.results.firm_findings import cluster_findings
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.groups import Groups

RUNS = 300
POWER_RUNS = 100
GAP = 0.15


def audit(
    rng: np.random.Generator,
    gap: float = 0.0,
    cases: int = 600,
    testers: int = 0,
    tester_sd: float = 0.05,
    in_teams: bool = False,
    firms: int = 0,
    firm_sd: float = 0.1,
    is_unbalanced: bool = False,
    are_names: bool = False,
) -> Trial:
    """Pairs answered 45% of the time, on average. Testers and firms are unequally busy."""
    case = np.repeat(np.arange(cases), 2)
    is_b = np.tile([False, True], cases)
    frame = pd.DataFrame({"case": case, "group": np.where(is_b, "B", "A")})
    chance = 0.45 + (0.5 - is_b) * gap
    columns: dict[str, str | list[str]] = {}
    if testers:
        workloads = np.linspace(1, 2, testers)
        tester = rng.choice(testers, 2 * cases, p=workloads / workloads.sum())
        tester = (tester[2 * case] if in_teams else tester) + testers * is_b
        chance = chance + rng.normal(0, tester_sd, 2 * testers)[tester]
        frame["tester"] = [f"T{number}" for number in tester]
    if firms:
        sizes = np.linspace(1, 4, firms)
        firm = rng.choice(firms, cases, p=sizes / sizes.sum())[case]
        chance = chance + (0.5 - is_b) * rng.normal(0, firm_sd, firms)[firm]
        frame["cluster"] = [f"F{number}" for number in firm]
    columns |= {str(name): str(name) for name in frame}
    if is_unbalanced:
        frame["experience"] = (rng.random(2 * cases) < np.where(is_b, 0.3, 0.7)).astype(int)
        chance = chance + (frame["experience"] - 0.5) * rng.uniform(0, 0.6, cases)[case]
        columns["covariates"] = ["experience"]
    # Half the cases use one draw for both contacts, so a case's answers go together.
    draws = rng.random(2 * cases)
    frame["outcome"] = np.where((rng.random(cases) < 0.5)[case], draws[2 * case], draws) < chance
    arguments = {"columns": {**columns, "outcome": "outcome"}, "reference_group": "A"}
    return Trial(frame, arguments | ({"testers_are": "names"} if are_names else {}), {"net_gap": gap})


def crossed_audit(
    rng: np.random.Generator,
    gaps: tuple[float, float] = (0, 0),
    cases: int = 600,
    base_rate: float = 0.45,
    testers: int = 0,
    is_matched: bool = True,
    by_sex: float = 0.4,
) -> Trial:
    """Each contact's sex is drawn at random, and matters. `gaps` are among women and among men.

    Each group and sex has its own `testers`, who are people. With none, it has one name.
    """
    size = 2 * cases if is_matched else cases
    is_b = np.arange(size) % 2 == 1
    is_male = rng.random(size) < 0.5
    case = np.arange(size) // 2 if is_matched else np.arange(size)
    chance = base_rate * (1 + by_sex * (is_male - 0.5)) + (0.5 - is_b) * np.array(gaps)[is_male * 1]
    tester = (2 * is_b + is_male) * max(testers, 1) + rng.integers(max(testers, 1), size=size)
    if testers:
        chance = chance + rng.normal(0, 0.05, 4 * testers)[tester]
    draws = rng.random(size)
    is_linked = (rng.random(size) < 0.5)[case]
    frame = pd.DataFrame({"case": case, "group": np.where(is_b, "B", "A"), "tester": tester.astype(str)})
    frame["outcome"] = np.where(is_linked, draws[case], rng.random(size)) < chance
    columns = {**{name: name for name in frame}, "crossed": ["sex"]}
    frame["sex"] = np.where(is_male, "m", "f")
    truth = {"net_gap": sum(gaps) / 2, INTERACTION: gaps[1] - gaps[0]}
    if gaps[0] == gaps[1]:
        truth[GAP_AT_LEVEL] = gaps[0]
    truth[TRAIT_GAP] = -base_rate * by_sex
    arguments = {"columns": columns, "reference_group": "A", "testers_are": "people" if testers else "names"}
    return Trial(frame, arguments, truth)


def weighted_audit(rng: np.random.Generator, gap: float = 0.0) -> Trial:
    """A fifth of the sample stands for half the market, and its gap is 20 points above the rest's."""
    is_scarce = np.repeat(rng.random(600) < 0.2, 2)
    is_b = np.tile([False, True], 600)
    frame = pd.DataFrame({"case": np.repeat(np.arange(600), 2), "group": np.where(is_b, "B", "A")})
    frame["weight"] = np.where(is_scarce, 4, 1) * np.repeat(rng.lognormal(0, 0.7, 600), 2)
    frame["outcome"] = rng.random(1200) < 0.45 + (0.5 - is_b) * (gap + np.where(is_scarce, 0.1, -0.1))
    return Trial(frame, {"columns": {name: name for name in frame}, "reference_group": "A"}, {"net_gap": gap})


def treated_audit(rng: np.random.Generator, effect: float = 0.0, cases: int = 600) -> Trial:
    """Blocks with larger gaps are treated more often, and the letter does more for some landlords."""
    block = rng.integers(4, size=cases)
    is_treated = np.zeros(cases, bool)
    for number, share in enumerate((0.2, 0.35, 0.5, 0.7)):
        members = rng.permutation(np.flatnonzero(block == number))
        is_treated[members[: round(share * len(members))]] = True
    gap = 0.1 * block + is_treated * rng.normal(effect, 0.1, cases)
    level = rng.uniform(0.3, 0.55, cases) + 0.1 * is_treated
    case = np.repeat(np.arange(cases), 2)
    is_b = np.tile([False, True], cases)
    frame = pd.DataFrame({"case": case, "group": np.where(is_b, "B", "A"), "block": block[case]})
    frame["arm"] = np.where(is_treated[case], "letter", "control")
    frame["outcome"] = rng.random(2 * cases) < level[case] + (0.5 - is_b) * gap[case]
    arguments = {"columns": {name: name for name in frame}, "reference_group": "A", "control_arm": "control"}
    return Trial(frame, arguments, {"itt": effect})


def names_a_firm(results: Results) -> bool:
    """Whether a finding singles out any firm."""
    return any("mistakes, " in one.text and "none is singled out" not in one.text for one in results.findings)


_FAULTS: dict[str, dict] = {
    "2 testers a group": {"testers": 2},
    "3 testers a group": {"testers": 3},
    "10 testers a group": {"testers": 10},
    "Unbalanced covariate": {"is_unbalanced": True},
    "20 firms with gaps of their own": {"firms": 20, "cases": 400, "firm_sd": 0.15},
}


def as_audit(frame: pd.DataFrame, are_names: bool = False) -> Audit:
    """What reading a trial's frame gives."""
    cases = frame.filter(["case", "cluster", "weight"]).groupby("case").first().assign(block="all")
    return Audit(
        contacts=frame.filter(["case", "group", "tester", "sex"]).rename(columns={"sex": "crossed:sex"}),
        measures=frame[["outcome"]].astype(float),
        traits=frame.filter(["experience"]).astype(float),
        cases=cases,
        chances=cases[[]],
        covariates=cases[[]],
        groups=Groups("A", ("B",)),
        arms=(),
        outcomes=("outcome",),
        attrition=Attrition(len(frame)),
        testers_are_names=are_names,
    )


def analyze_in_memory(frame: pd.DataFrame, by_firm: bool = False, are_names: bool = False) -> Results:
    """The gaps and verdicts that `analyze` gives for a trial's frame, and if asked its findings on firms."""
    read = as_audit(frame, are_names)
    design = fit_design(read, RECOMMENDED)
    estimates = headline_rows(read, fit_levels(read, RECOMMENDED), exact_tests(read), None, design)
    return as_results(estimates, ESTIMANDS, cluster_findings(read, fit_cluster_gaps(read)) if by_firm else ())


def shortcut(trial: Trial, _: int) -> Results:
    return analyze_in_memory(trial.data, are_names=trial.arguments.get("testers_are") == "names")


def _design(name: str, draw: Callable[..., Trial] = audit, breaks: str = "", **dials: Any) -> Design:
    runs = POWER_RUNS if "gap" in dials else RUNS
    return Design(name, partial(draw, **dials), runs, ["paired"], breaks=breaks, shortcut=shortcut)


DESIGNS = [
    *(_design(name, **dials) for name, dials in _FAULTS.items()),
    *(_design(f"{name}, true gap", gap=GAP, **dials) for name, dials in _FAULTS.items()),
    _design("3 fixed teams of testers", testers=3, in_teams=True),
    _design(
        "5 testers a group, 20 firms and a covariate",
        testers=5,
        firms=20,
        cases=400,
        firm_sd=0.15,
        is_unbalanced=True,
    ),
    _design("2 names a group, 1 point apart", testers=2, tester_sd=0.01, are_names=True),
    _design("2 names a group, 1 point apart, true gap", gap=GAP, testers=2, tester_sd=0.01, are_names=True),
    _design(
        "2 names a group, 5 points apart",
        breaks="that names signal only the group",
        testers=2,
        are_names=True,
    ),
    _design("Crossed with sex, 3 testers of each kind", crossed_audit, testers=3),
    _design(
        "Crossed with sex, 4 names, 320 unmatched résumés",
        crossed_audit,
        cases=320,
        base_rate=0.12,
        is_matched=False,
    ),
    _design("Crossed with sex, 4 names, a gap among both", crossed_audit, gaps=(GAP, GAP)),
    _design("Crossed with sex, 4 names, a gap among men only", crossed_audit, gaps=(0, 0.2)),
    _design(
        "Crossed with sex, which does not matter, 3 testers of each kind", crossed_audit, testers=3, by_sex=0
    ),
    _design("Crossed with sex, which does not matter, 4 names", crossed_audit, by_sex=0),
    Design("A letter that raises everyone's responses", treated_audit, 200),
    Design("A letter that narrows the gap by 15 points", partial(treated_audit, effect=-GAP), POWER_RUNS),
    _design("Sampling weights", weighted_audit),
    _design("Sampling weights, true gap", weighted_audit, gap=GAP),
    Design(
        "10 fair firms",
        partial(audit, firms=10, firm_sd=0),
        RUNS,
        events={"Any firm named": names_a_firm},
        shortcut=lambda trial, _: analyze_in_memory(trial.data, by_firm=True),
    ),
]
