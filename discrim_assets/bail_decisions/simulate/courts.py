"""Cases, judges and decisions with the sizes and rates of the paper's sample."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from discrim_assets.bail_decisions.models.hierarchical.model import PUBLISHED
from discrim_assets.bail_decisions.models.impact import GAP
from discrim_assets.bail_decisions.study import Dials

GROUPS = ("White", "Black")
BOROUGHS = {"Brooklyn": 0.29, "Manhattan": 0.26, "Queens": 0.21, "Bronx": 0.19, "Richmond": 0.05}
_BLACK_SHARE = 310_588 / 595_186
_CELL_CASES = 160
_CELL_JUDGES = 5
_MONTHS = 60
_FIRST_MONTH = np.datetime64("2008-11")
# White and Black means from the paper's Table 1, and how much likelier each is with misconduct potential.
_TRAITS = {
    "male": (0.839, 0.804, 1.06),
    "prior_rearrest": (0.204, 0.253, 1.8),
    "prior_fta": (0.087, 0.117, 2.2),
    "prior_conviction": (0.40, 0.48, 1.4),
    "felony": (0.355, 0.368, 1.25),
    "drug": (0.257, 0.256, 1.2),
    "dui": (0.067, 0.027, 0.5),
    "violent": (0.124, 0.160, 0.9),
    "property": (0.127, 0.144, 1.2),
    "hispanic": (0.55, 0.12, 1.1),
}


@dataclass(frozen=True)
class Courts:
    """`cases` includes `potential`, the misconduct that release would bring.

    `judge_impacts` is true, by judge.
    """

    cases: pd.DataFrame
    appointed: np.ndarray
    risk: np.ndarray
    judge_impacts: np.ndarray
    truth: pd.DataFrame


def _cells(count: int, rng: np.random.Generator) -> pd.DataFrame:
    borough = rng.choice(len(BOROUGHS), count, p=list(BOROUGHS.values()))
    rooms = 2 + count // (2 * 7 * _MONTHS * 3)
    slot = np.empty(count, dtype=int)
    for at in range(len(BOROUGHS)):
        slot[borough == at] = rng.choice(rooms * 2 * 7 * _MONTHS, (borough == at).sum(), replace=False)
    room, night, weekday, month = np.unravel_index(slot, (rooms, 2, 7, _MONTHS))
    return pd.DataFrame(
        {"borough": borough, "room": room, "night": night, "weekday": weekday, "month": month}
    )


def _benches(cells: pd.DataFrame, judges: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Who sits in each cell, and each judge's first month. Visiting judges link the boroughs."""
    home = np.searchsorted(np.cumsum(list(BOROUGHS.values())), (np.arange(judges) + 0.5) / judges)
    start = np.where(rng.random(judges) < 0.25, rng.integers(1, 36, judges), rng.integers(-240, 0, judges))
    workload = np.maximum(rng.normal(size=judges), -1.0)
    keenness = workload + np.where(cells["borough"].to_numpy()[:, None] == home, 0, -3.2)
    keenness -= 30 * (cells["month"].to_numpy()[:, None] < start)
    return np.argsort(-(keenness + rng.gumbel(size=keenness.shape)), axis=1)[:, :_CELL_JUDGES], start


def _release_rates(dials: Dials, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Mean risk, and release rates by (misconduct potential, group, judge)."""
    usual = PUBLISHED["mu"] if dials.design == "model" else (0.338, 0.400)
    risk = np.array([dials.white_risk or usual[0], dials.black_risk or usual[1]])
    normals = rng.standard_normal((4, dials.judges))
    if dials.design == "model":
        return risk, np.array(replace(PUBLISHED.judges(normals), risk=risk[:, None]).released)
    leniency = np.array([normals[0], 0.8 * normals[0] + 0.6 * normals[1]])
    return risk, np.clip(np.array([[0.767], [0.695]]) + np.array([[0.045], [0.06]]) * leniency, 0.3, 0.95)


def _by_potential(dials: Dials, base: np.ndarray, risk: np.ndarray, shift: float) -> np.ndarray:
    """`shift` makes every judge more lenient to Black defendants."""
    rates = ndtr(ndtri(base) + np.array([[0], [shift]]))
    if dials.design == "model":
        return rates
    misconduct = risk[:, None] * (1 - np.array([[0.914], [0.557]]) * (1 - rates))
    return np.array([rates * (1 - misconduct) / (1 - risk[:, None]), rates * misconduct / risk[:, None]])


def _people(cases: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """Give some people several cases, far enough apart that one's events never fall within another."""
    person = np.arange(len(cases))
    days = cases["date"].to_numpy()
    for rows in cases.groupby(["black", "hispanic", "male", "prior_conviction"]).indices.values():
        ordered = rows[np.argsort(days[rows], kind="stable")]
        thirds = ordered[: len(ordered) // 3 * 3].reshape(3, -1)
        for earlier, later in (thirds[:2], thirds[1:]):
            is_same = (rng.random(len(later)) < 0.58) & (
                days[later] - days[earlier] > np.timedelta64(500, "D")
            )
            person[later[is_same]] = person[earlier[is_same]]
    return pd.factorize(person)[0]


def _dates(cells: pd.DataFrame, cell: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    first = (_FIRST_MONTH + cells["month"].to_numpy()).astype("datetime64[D]")
    first += (cells["weekday"].to_numpy() - first.astype(int)) % 7
    return (first[cell] + 7 * rng.integers(4, size=len(cell))).astype("datetime64[s]")


def simulate_courts(dials: Dials, seed: int) -> Courts:
    from scipy.optimize import brentq

    rng = np.random.default_rng([seed, 0])
    count = dials.cases
    cells = _cells(count // _CELL_CASES, rng)
    benches, start = _benches(cells, dials.judges, rng)
    cell = rng.integers(len(cells), size=count)
    judge = benches[cell, rng.integers(benches.shape[1], size=count)]
    black = (rng.random(count) < _BLACK_SHARE + rng.uniform(-0.12, 0.12, len(cells))[cell]).astype(int)
    # Cells differ in risk and in leniency, at five levels each, so that the truth is a short exact sum.
    riskier, kinder = (0.01 * rng.integers(-2, 3, len(cells))[cell] for _ in range(2))
    kinds, kind_sizes = np.unique(
        np.round(100 * riskier + 2) * 5 + np.round(100 * kinder + 2), return_counts=True
    )
    extra_risk = 0.01 * (kinds // 5 - 2)
    extra_release = 0.01 * (kinds % 5 - 2)
    base_risk, base = _release_rates(dials, rng)
    risk = base_risk + riskier.mean()
    overall = risk @ np.bincount(black) / count
    caseload = np.bincount(judge, minlength=dials.judges) / count

    def judged(shift: float) -> tuple[np.ndarray, np.ndarray]:
        """Each judge's impact and gap, with both groups facing the pooled mix of cells."""
        released = np.clip(_by_potential(dials, base, base_risk, shift)[..., None] + extra_release, 0, 1)
        chance = base_risk[:, None, None] + extra_risk
        joint = (released * np.array([1 - chance, chance])) @ kind_sizes / count
        gaps = GAP @ (joint / np.array([1 - risk, risk])[..., None])
        return (1 - overall) * gaps[0] + overall * gaps[1], GAP @ joint.sum(axis=0)

    shift = 0.0 if dials.impact is None else brentq(lambda x: judged(x)[0] @ caseload - dials.impact, -4, 4)
    potential = (rng.random(count) < base_risk[black] + riskier).astype(int)
    released = (
        rng.random(count) < _by_potential(dials, base, base_risk, shift)[potential, black, judge] + kinder
    )
    cases = pd.DataFrame({"judge": judge + 1, "cell": cell, "date": _dates(cells, cell, rng)})
    cases = cases.assign(
        **{name: cells[name].to_numpy(dtype="int16")[cell] for name in ("borough", "room", "night")}
    )
    cases = cases.assign(black=black == 1, potential=potential == 1, released=released)
    for name, (*means, ratio) in _TRAITS.items():
        without = np.array(means) / (1 + (ratio - 1) * base_risk)
        cases[name] = rng.random(count) < without[black] * np.where(potential, ratio, 1)
    cases["person"] = _people(cases, rng)

    impacts, gaps = judged(shift)
    truth = [("mean_risk", group, value) for group, value in zip(GROUPS, risk, strict=True)]
    truth += [
        ("release_gap", GROUPS[1], gaps @ caseload),
        ("disparate_impact", GROUPS[1], round(impacts @ caseload, 10)),
        ("judge_impact_sd", GROUPS[1], impacts[caseload > 0].std()),
    ]
    appointed = (_FIRST_MONTH + start).astype("datetime64[s]")
    return Courts(
        cases, appointed, risk, impacts, pd.DataFrame(truth, columns=["estimand", "group", "truth"])
    )


def general_cases(courts: Courts) -> pd.DataFrame:
    """The `cases` layout, with each column named after its role."""
    cases = courts.cases
    return cases[["judge", "cell", "person", "date", "released", *_TRAITS]].assign(
        group=pd.Categorical.from_codes(cases["black"].astype(int), pd.Index(GROUPS)),
        misconduct=cases["potential"].astype("boolean").where(cases["released"]),
        site=pd.Categorical.from_codes(cases["borough"], pd.Index(BOROUGHS)),
    )
