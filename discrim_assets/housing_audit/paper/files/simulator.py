"""A made-up New York audit, written as the study's three files, with known gaps and effects.

A tester's chance of a callback is the group's rate under the message that the landlord heard, times
factors for the landlord, the tester and the order of calls. The factors average one, so the dials are
the population's true rates.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import contrast_label
from discrim_assets.housing_audit.paper.files import columns as nyc
from discrim_assets.housing_audit.paper.files.finding import AUDIT_FILE, CASE_FILE, TESTER_FILE
from discrim_assets.housing_audit.paper.files.indices import net_index
from discrim_assets.housing_audit.study import Dials

_TYPES = "ABC"
_TESTERS = {"A": 14, "B": 17, "C": 18}
_AUDITED_PER_CASE = 2711 / 653
_MEETING_RATE = 0.8
_OFFER_SHARE = 0.5
_ITEM_RATES = {"sales": 0.44, "qualpraise": 0.06, "posbg": 0.01, "posedit": 0.8, "prof": 0.51}
# By arm assigned: the chances of hearing nothing, the monitoring message and the punitive one.
_DELIVERY = np.array([[1, 0, 0], [0.18, 0.82, 0], [0.19, 0.085, 0.725]])

Columns = dict[str, np.ndarray]


def _pick(chances: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return (rng.random((len(chances), 1)) > chances.cumsum(axis=1)[:, :-1]).sum(axis=1)


def _callback_rates(dials: Dials) -> np.ndarray:
    """(message heard, tester type)."""
    change = np.array([0, dials.monitoring_effect, dials.punitive_effect])
    gaps = np.column_stack([dials.black_gap + change, dials.hispanic_gap + change, np.zeros(3)])
    return dials.white_rate - gaps


def _listings(n: int, broker_share: float, rng: np.random.Generator) -> Columns:
    bedrooms = np.minimum(rng.poisson(0.9, n), 5)
    rent = np.round(rng.lognormal(7.5 + 0.18 * bedrooms, 0.4), -1)
    size = np.round(rng.lognormal(6.6 + 0.22 * bedrooms, 0.25), -1)
    return {
        "boro": rng.choice(list(nyc.BOROUGHS), n, p=[0.34, 0.11, 0.36, 0.15, 0.04]),
        "numbr": bedrooms,
        "rent": np.where(rng.random(n) < 0.03, rng.choice([-9, 1], n), rent).astype(int),
        "sqft": np.where(rng.random(n) < 0.85, rng.choice([-9, -9, 2], n), size).astype(int),
        "broker": (rng.random(n) < broker_share).astype(int),
    }


def _phone_calls(reached: np.ndarray, rng: np.random.Generator) -> Columns:
    columns: Columns = {}
    for place, suffix in enumerate(_TYPES):
        discussed = rng.poisson(2, len(reached)) * reached[:, place]
        positive, neutral, negative = rng.multinomial(discussed, [0.12, 0.85, 0.03]).T
        counts = {"skep": rng.binomial(discussed, 0.03), "pos": positive, "neu": neutral, "neg": negative}
        own = {"contact": reached[:, place], "numattr": discussed}
        own |= {f"num{kind}": count for kind, count in counts.items()}
        own |= {f"pct{kind}": np.round(count / np.maximum(discussed, 1), 4) for kind, count in counts.items()}
        own |= {f"any{kind}": (counts[kind] > 0).astype(int) for kind in ("skep", "neg")}
        columns |= {f"{name}_{suffix}": values for name, values in own.items()}
    return columns


def _design(boro: np.ndarray, rng: np.random.Generator) -> Columns:
    n = len(boro)
    regime = np.sort(rng.choice([1, 2, 3], n, p=[0.2, 0.53, 0.27]))
    is_likely = rng.random(n) < np.array([0.19, 0.055, 0])[regime - 1]
    stratum = np.where(is_likely, 6, pd.Index(list(nyc.BOROUGHS)).get_indexer(boro) + 1)
    chances = np.array(list(nyc.REGIME_CHANCES.values()))[regime - 1]
    arm = _pick(chances, rng)
    start, end = np.array(list(nyc.REGIME_DATES.values()), dtype="datetime64[D]")[regime - 1].T
    date = start + rng.integers(0, (end - start).astype(int) + 1)
    pause = np.array(nyc.HURRICANE_PAUSE, dtype="datetime64[D]")
    return {
        "casedate": np.sort(date + 14 * ((date >= pause[0]) & (date <= pause[1]))),
        "TA": arm,
        "TD": _pick(_DELIVERY[arm], rng),
        "block": 6 * (regime - 1) + stratum,
        "regime": regime,
        **{f"regime{code}": (regime == code).astype(int) for code in nyc.REGIME_CHANCES},
        "ipw": np.round(1 / chances[np.arange(n), arm]).astype(int),
        "insamp": np.ones(n, int),
        "frame": np.where(is_likely, nyc.LIKELY, "representative"),
        **{f"boro.{code}": (boro == code).astype(int) for code in nyc.BOROUGHS},
    }


def _landlords(n: int, rng: np.random.Generator) -> Columns:
    race = rng.choice(5, n, p=[0.11, 0.12, 0.14, 0.55, 0.08])
    second = np.where(rng.random(n) < 0.06, rng.choice(4, n), race)
    age = rng.choice(5, n, p=[0.44, 0.26, 0.21, 0.01, 0.08])
    knows_sex = rng.random(n) < 0.95
    return {
        **{name: ((race == at) | (second == at)).astype(int) for at, name in enumerate(nyc.PERCEIVED_RACES)},
        **{name: (age == at).astype(int) for at, name in enumerate(nyc.PERCEIVED_AGES)},
        "ll.female": np.where(knows_sex, rng.random(n) < 0.35, np.nan),
        "m.ll.female": (~knows_sex).astype(int),
    }


def _teams(n: int, rng: np.random.Generator) -> tuple[Columns, np.ndarray]:
    """The teams' columns, and each tester's factor on the callback rate (cases, types)."""
    is_female = rng.random(n) < 0.52
    turn = rng.permuted(np.tile(np.arange(3), (n, 1)), axis=1)
    income = rng.integers(0, 8, (n, 3))
    factor = 1 + 0.15 * (1 - turn)
    columns = {
        "partnered": 1 + (rng.random(n) < 0.21),
        "team_gender": np.where(is_female, "female", "male"),
        "callorder": np.array(["".join(_TYPES[at] for at in order) for order in np.argsort(turn, axis=1)]),
        **{f"inc.{g}.hi": (income[:, at] == income.max(axis=1)).astype(int) for at, g in enumerate("bhw")},
    }
    for code, pair in nyc.PAIRS.items():
        first, second = (_TYPES.index(nyc.SUFFIXES[group]) for group in pair)
        lead = income[:, first] - income[:, second]
        flags = (turn[:, first] < turn[:, second], lead > 0, lead == 0, lead < 0)
        columns |= {name: flag.astype(int) for name, flag in zip(nyc.pair_columns(code), flags, strict=True)}
    for place, (suffix, count) in enumerate(_TESTERS.items()):
        is_woman = np.arange(count) % 2 == 1
        workload = (is_woman == is_female[:, None]) / (1 + np.arange(count) // 2)
        workload /= workload.sum(axis=1, keepdims=True)
        tester = _pick(workload, rng)
        charm = rng.uniform(-0.075, 0.075, count)
        factor[:, place] += charm[tester] - workload @ charm
        columns |= {f"tid.{suffix}{at + 1:02}": (tester == at).astype(int) for at in range(count)}
    return columns, factor


def _outcomes(rates: np.ndarray, factor: np.ndarray, rng: np.random.Generator) -> Columns:
    def linked(share: float) -> np.ndarray:
        """Uniform draws, of which a landlord reuses some across the three testers."""
        return np.where(rng.random(rates.shape) < share, rng.random((len(rates), 1)), rng.random(rates.shape))

    met = linked(0.7) < _MEETING_RATE
    called = met & (
        linked(0.55) < rates * factor * rng.choice([0.5, 0.5, 2], (len(rates), 1)) / _MEETING_RATE
    )
    by_stem = {
        "meet": met.astype(int),
        "cb": called.astype(int),
        "off": called * (linked(0.5) < _OFFER_SHARE) * 1,
    }
    for stem, rate in _ITEM_RATES.items():
        by_stem[stem] = np.where(met, linked(0.5) < rate ** (1 / factor**3), np.nan)
    return {f"{stem}_{suffix}": v[:, at] for stem, v in by_stem.items() for at, suffix in enumerate(_TYPES)}


def draw_cases(dials: Dials, rng: np.random.Generator) -> pd.DataFrame:
    """A simulated case file."""
    n = dials.cases
    listings = _listings(n, 0.85, rng)
    design = _design(listings["boro"], rng)
    teams, factor = _teams(n, rng)
    columns = {"cid": np.arange(1, n + 1), **design, **listings, **teams, **_landlords(n, rng)}
    columns |= {"m.rent": (listings["rent"] < 3) * 1, "m.sqft": (listings["sqft"] < 3) * 1}
    columns |= _phone_calls(np.ones((n, 3), int), rng) | dict.fromkeys(
        nyc.per_tester("sched"), np.ones(n, int)
    )
    columns |= _outcomes(_callback_rates(dials)[design["TD"]], factor, rng)
    for code, pair in nyc.PAIRS.items():
        first, second = (nyc.SUFFIXES[group] for group in pair)
        for stem in (*nyc.OUTCOMES, *nyc.PHONE_MEASURES):
            columns[f"n{stem}_{code}"] = np.round(columns[f"{stem}_{first}"] - columns[f"{stem}_{second}"], 4)
        items = pd.DataFrame({stem: columns[f"n{stem}_{code}"] for stem in nyc.ITEMS})
        columns[f"index.{code}"] = net_index(items, pd.Series(design["TA"] == 0)).round(6).to_numpy()
    return pd.DataFrame(columns)


def _audit_file(cases: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    n = round(len(cases) * (_AUDITED_PER_CASE - 1))
    reached = (rng.random((n, 3)) < rng.beta(0.7, 1.25, (n, 1))).astype(int)
    booked = reached * (rng.random((n, 3)) < 0.42)
    booked[booked.all(axis=1), rng.integers(0, 3, booked.all(axis=1).sum())] = 0
    others = pd.DataFrame(
        {
            "cid": len(cases) + 1 + np.arange(n),
            "frame": np.where(rng.random(n) < 0.055, nyc.LIKELY, "representative"),
            **_listings(n, 0.48, rng),
            **_phone_calls(reached, rng),
            **{f"sched_{suffix}": booked[:, at] for at, suffix in enumerate(_TYPES)},
        }
    )
    others.loc[0, "rent"] = 200_000
    return pd.concat([cases[[*others.columns, "insamp", "TA"]], others], ignore_index=True)


def _tester_file(cases: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    parts = []
    for suffix in _TYPES:
        day = cases["casedate"] + pd.to_timedelta(rng.integers(1, 4, len(cases)), "D")
        written = day.dt.month.astype("str") + "/" + day.dt.day.astype("str") + day.dt.strftime("/%y")
        part = cases[["cid", "callorder", "partnered", "numbr", "team_gender"]].assign(
            tid=cases.filter(like=f"tid.{suffix}").idxmax(axis=1).str[4:],
            ttype=suffix,
            sfa_B4_apptdate=written.where(rng.random(len(cases)) < 0.98),
            **{stem: cases[f"{stem}_{suffix}"] for stem in ("anyskep", "anyneg", *nyc.ITEMS, "cb", "off")},
        )
        parts.append(part[(cases[f"meet_{suffix}"] == 1) | (rng.random(len(cases)) < 0.67)])
    return pd.concat(parts).sort_values(["cid", "ttype"])


def write_files(dials: Dials, seed: int, folder: Path) -> tuple[Path, ...]:
    """With R's NA for a missing value. The audit file is tab-separated, as Dataverse serves it."""
    rng = np.random.default_rng([seed, 0])
    cases = draw_cases(dials, rng)
    tables = {
        f"{CASE_FILE}.csv": cases,
        f"{AUDIT_FILE}.tab": _audit_file(cases, rng),
        f"{TESTER_FILE}.csv": _tester_file(cases, rng),
    }
    for name, table in tables.items():
        separator = "\t" if name.endswith(".tab") else ","
        table.to_csv(folder / name, sep=separator, index=False, na_rep="NA", float_format="%.10g")
    return tuple(folder / name for name in tables)


def truth(dials: Dials, reference: str = "White") -> pd.DataFrame:
    """The rates, gaps and effects that the dials imply."""
    by_type = _DELIVERY @ _callback_rates(dials)
    rows: list[tuple[str, str, str, str | None, float]] = []
    for outcome, share in (("callback", 1), ("offer", _OFFER_SHARE)):
        rates = {group: share * by_type[:, _TYPES.index(suffix)] for group, suffix in nyc.SUFFIXES.items()}
        rows += [("response_rate", outcome, group, None, rate[0]) for group, rate in rates.items()]
        for group in (group for group in rates if group != reference):
            gaps = rates[reference] - rates[group]
            rows.append(("net_gap", outcome, group, None, gaps[0]))
            for a, b in ((1, 0), (2, 0), (2, 1)):
                rows.append(
                    ("itt", outcome, group, contrast_label(nyc.ARMS[a], nyc.ARMS[b]), gaps[a] - gaps[b])
                )
    return pd.DataFrame(rows, columns=["estimand", "outcome", "group", "contrast", "truth"])
