"""A province's tickets, drivers and licence counts in the SAAQ's layout, with a known policy effect.

Each licensed driver's daily chance of a ticket follows the paper's logit, in the driver's true age and
start-of-day balance. The sizes of its terms and the mix of points are rounded from the authors' results.
"""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date, datetime
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit

from discrim_assets.platform.raw import RawFiles, Simulation
from discrim_assets.speeding_penalties.data.sample import OLDEST, band_labels
from discrim_assets.speeding_penalties.data.timeline import Window
from discrim_assets.speeding_penalties.study import SEXES, Dials

_LICENCE_BANDS = (16, 20, 25, 35, 45, 55, 65, 75, 85, 90)
_INTERCEPTS = np.array([-7.83, -8.53])  # men, women; five million drivers get about Quebec's tickets
_BY_AGE = np.repeat([-1.2, 0, 0.07, -0.12, -0.25, -0.35, -0.5, -0.96], [16, 4, 5, 10, 10, 10, 10, 135])
_BY_BALANCE = np.repeat([0, 0.64, 1.09, 1.33, 1.56], [1, 3, 3, 3, 1])
_BY_MONTH = np.array([0, 0.17, 0.2, 0.17, 0.2, 0.18, 0.15, 0.05, 0.28, 0.24, 0.21, -0.55])
_BY_WEEKDAY = np.array([0.35, 0.44, 0.49, 0.44, 0.37, 0.09, 0])  # from Monday
_POINTS = np.array([1, 2, 3, 4, 5, 7, 9])
_MIX_BEFORE = np.array([7.2, 37.8, 49.7, 1.1, 3.1, 0.55, 0.55])
_MIX_AFTER = np.array([8.9, 41.3, 46.1, 1.1, 1.8, 0.3, 0.5])
_DOUBLED = np.array([0, 0, 0.02, 0, 0.5, 0.99, 0.09])
_SECOND_TICKET = 0.01


@dataclass(frozen=True)
class _People:
    """Days are counted from 1970, and `born` is YYYYMMDD. A licence runs from `entry` until before `exit`."""

    sex: np.ndarray
    born: np.ndarray
    entry: np.ndarray
    exit: np.ndarray
    risk: np.ndarray


def _day_number(day: date) -> int:
    return (day - date(1970, 1, 1)).days


def _as_number(days: pd.DatetimeIndex | date) -> np.ndarray:
    return np.asarray(days.year * 10000 + days.month * 100 + days.day, dtype=np.int32)


def _population(dials: Dials, policy: date, rng: np.random.Generator) -> _People:
    count = round(dials.drivers * 1.7)
    now = _day_number(policy)
    birth = now - rng.uniform(11, 98, count) * 365.25
    starts = np.where(rng.random(count) < 0.1, rng.uniform(14, 16, count), 16 + rng.exponential(3, count))
    stops = np.where(rng.random(count) < 0.1, rng.uniform(25, 70, count), rng.normal(72, 9, count))
    born = _as_number(pd.DatetimeIndex(birth.astype(np.int64).astype("datetime64[D]")))
    entry, leaving = ((birth + ages * 365.25).astype(np.int32) for ages in (starts, np.minimum(stops, 97)))
    risk = dials.driver_risk * (np.clip(rng.normal(size=count), -2, 2) - dials.driver_risk / 2)
    return _People((rng.random(count) > 0.526).astype(np.int8), born, entry, leaving, risk)


def _draw_points(count: int, is_after: bool, rng: np.random.Generator) -> np.ndarray:
    mix = np.cumsum(_MIX_AFTER if is_after else _MIX_BEFORE)
    kinds = np.searchsorted(mix, rng.random(count) * mix[-1])
    return _POINTS[kinds] * (1 + (is_after & (rng.random(count) < _DOUBLED[kinds])))


def _tickets(
    people: _People,
    dials: Dials,
    days: pd.DatetimeIndex,
    window: Window,
    expiry: int,
    rng: np.random.Generator,
) -> tuple[pd.DataFrame, np.ndarray]:
    """The tickets, and by sex the policy's effect on the window's expected ticket days.

    Thinning keeps a day cheap: candidates are drawn at the highest chance anyone has, then kept at their own.
    """
    count = len(people.sex)
    effect = np.array([dials.male_effect, dials.female_effect])
    lasting = _INTERCEPTS[people.sex] + people.risk + np.log(dials.rate)
    highest = lasting.max() + _BY_AGE.max() + _BY_BALANCE.max() + max(effect.max(), 0)
    months = 12 * (days.year - days.year[0]) + days.month - 1
    shocks = rng.normal(0, dials.monthly_shock, months.max() + 1)
    calendar = _BY_MONTH[days.month - 1] + _BY_WEEKDAY[days.day_of_week] + shocks[months]
    first, policy, last = (
        _day_number(day) for day in (window.first_day, window.policy_date, window.last_day)
    )
    balance = np.zeros(count, dtype=np.int32)
    gained = np.zeros(2)
    written: dict[int, tuple[np.ndarray, np.ndarray]] = {}
    for day, (stamp, common) in enumerate(
        zip(_as_number(days), calendar, strict=True), _day_number(days[0].date())
    ):
        if day - expiry in written:
            np.subtract.at(balance, *written[day - expiry])
        ceiling = expit(highest + common)
        who = rng.choice(count, rng.binomial(count, ceiling), replace=False, shuffle=False)
        who = who[(people.entry[who] <= day) & (day < people.exit[who])]
        ages = (stamp - people.born[who]) // 10000
        sex = people.sex[who]
        index = lasting[who] + common + _BY_AGE[ages] + _BY_BALANCE[np.minimum(balance[who], 10)]
        without = expit(index)
        under = expit(index + effect[sex])
        if first <= day <= last:
            gained += np.bincount(sex, under - without, minlength=2) / ceiling
        who = who[rng.random(len(who)) * ceiling < (under if day >= policy else without)]
        who = np.append(who, who[rng.random(len(who)) < _SECOND_TICKET]).astype(np.int32)
        written[day] = who, _draw_points(len(who), day >= policy, rng).astype(np.int32)
        np.add.at(balance, *written[day])
    columns = defaultdict(list)
    for day, (who, points) in written.items():
        for name, values in (("person", who), ("points", points), ("day", np.full(len(who), day, np.int32))):
            columns[name].append(values)
    return pd.DataFrame({name: np.concatenate(parts) for name, parts in columns.items()}), gained


def _licence_table(people: _People, years: range) -> pd.DataFrame:
    labels = [*band_labels(_LICENCE_BANDS, OLDEST), "Total"]
    columns = {}
    for year in years:
        june = date(year, 6, 1)
        holds = (people.entry <= _day_number(june)) & (_day_number(june) < people.exit)
        bands = np.searchsorted(
            _LICENCE_BANDS, (_as_number(june) - people.born[holds]) // 10000, side="right"
        )
        counts = np.bincount(len(labels) * people.sex[holds] + bands, minlength=2 * len(labels)).reshape(
            2, -1
        )
        counts[:, -1] = counts.sum(axis=1)
        columns[f"yr_{year}"] = np.concatenate([counts[1], counts[0], counts.sum(axis=0)])
    return pd.DataFrame({"age_group": labels * 3, "sex": np.repeat(["F", "M", "T"], len(labels)), **columns})


def _write_stata(frame: pd.DataFrame, path: Path) -> Path:
    dates = dict.fromkeys(frame.select_dtypes("datetime"), "td")
    stamp = datetime(2011, 1, 1)  # fixed, so that one seed gives the same bytes
    frame.to_stata(path, write_index=False, convert_dates=dates, time_stamp=stamp, data_label="Simulated")
    return path


def simulate(dials: Dials, window: Window, expiry: int, seed: int, folder: Path) -> Simulation:
    rng = np.random.default_rng(seed)
    years = range(window.first_day.year - 8, window.last_day.year + 1)
    people = _population(dials, window.policy_date, rng)
    days = pd.date_range(date(years[0], 1, 1), date(years[-1], 12, 31))
    tickets, gained = _tickets(people, dials, days, window, expiry, rng)

    is_listed = rng.random(len(people.sex)) < 0.05  # the real file also lists drivers without a ticket
    is_listed[tickets["person"]] = True
    born = people.born[is_listed]
    drivers = {
        "seq": np.arange(1, len(born) + 1, dtype=np.int32),
        "sxz": people.sex[is_listed] + 1.0,
        "an": np.where(born // 1_000_000 == 19, born // 10000 % 100, born // 10000).astype(np.int16),
        "mois": (born // 100 % 100).astype(np.int8),
        "jour": (born % 100).astype(np.int8),
    }
    paths = [_write_stata(pd.DataFrame(drivers), folder / "seq.dta")]
    offences = tickets["day"].to_numpy().astype("datetime64[D]")
    records = pd.DataFrame(
        {
            "seq": np.cumsum(is_listed, dtype=np.int32)[tickets["person"]],
            "pddobt": tickets["points"].astype(np.int8),
            "dinf": offences,
            "dcon": offences + rng.gamma(2, 40, len(offences)).astype(np.int64),
        }
    )
    for year, rows in records.groupby(records["dinf"].dt.year):
        paths.append(_write_stata(rows, folder / f"cs{year}.dta"))
    paths.append(folder / "SAAQ_drivers_annual.csv")
    _licence_table(people, range(years[2], years[-1] + 2)).to_csv(paths[-1], index=False)

    held = np.minimum(people.exit, _day_number(window.last_day) + 1) - np.maximum(
        people.entry, _day_number(window.first_day)
    )
    average = gained / np.bincount(people.sex, np.maximum(held, 0))
    truths = {
        ("policy_effect", "logit"): (dials.male_effect, dials.female_effect),
        # A ticket on any one day is so rare that the rate ratio is the odds ratio, to three decimals.
        ("policy_effect", "trend"): (dials.male_effect, dials.female_effect),
        ("policy_effect", "level"): (dials.male_effect, dials.female_effect),
        ("policy_effect", "lpm"): average,
        ("average_marginal_effect", "logit"): average,
    }
    truth = [
        (*key, sex, value) for key, pair in truths.items() for sex, value in zip(SEXES, pair, strict=True)
    ]
    return Simulation(
        RawFiles(tuple(paths)), pd.DataFrame(truth, columns=["estimand", "model", "group", "truth"])
    )
