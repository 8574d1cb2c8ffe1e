"""A simulated North Carolina archive with known thresholds, and if asked the real one's mess."""

import gzip
import tarfile
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from discrim_assets.platform.raw import RawFiles, Simulation
from discrim_assets.police_stops.paper.files.nc_archive import PATROL
from discrim_assets.police_stops.paper.files.simulated_tables import Columns, write_state_table
from discrim_assets.police_stops.study import Dials
from discrim_assets.police_stops.threshold import GroupTruth, SimulatedCounts, simulate_counts

# Risk differs by group, so that the rates alone mislead.
_GROUPS = {
    "White": GroupTruth(threshold=0.20, phi=0.045, shape=4.0, share=0.52),
    "Black": GroupTruth(threshold=0.12, phi=0.045, shape=1.8, share=0.33),
    "Hispanic": GroupTruth(threshold=0.10, phi=0.025, shape=4.0, share=0.12),
    "Asian": GroupTruth(threshold=0.20, phi=0.020, shape=5.0, share=0.015),
}
_PATROL_SHARE = 0.45
_UNUSABLE_SHARE = 0.02
_REQUIRED_SHARE = 0.005  # of the stops with no chosen search, those searched on arrest or under a warrant
_REQUIRED_HIT_RATE = 0.2
_AMOUNTS = ("Ounces", "Grams", "Dosages", "Pints", "Weapons", "Money")
_FIRST_DAY = np.datetime64("2009-01-01")
_DAYS = 2191
_BLOCK = 500_000


def simulate_cells(dials: Dials, seed: int) -> SimulatedCounts:
    changed = {name: replace(_GROUPS[name], threshold=level) for name, level in dials.thresholds.items()}
    typical = dials.stops * (1 - _PATROL_SHARE - _UNUSABLE_SHARE) / dials.departments / np.exp(0.7**2 / 2)
    return simulate_counts(_GROUPS | changed, seed=seed, units=dials.departments, stops_per_unit=typical)


def _department(number: int) -> str:
    styles = (
        "Simulated Town {} Police Department",
        "Simulated County {} Sheriff's Office",
        "Simulated Peña {}, Campus Police",
    )
    return styles[number % 7 // 3].format(number + 1)


def _all_cells(counts: pd.DataFrame, stops: int, is_messy: bool) -> pd.DataFrame:
    """The local departments, and the stops that cleaning must remove: enough to reach `stops` in all."""
    names = {unit: _department(number) for number, unit in enumerate(counts["unit"].unique())}
    unusable = int(stops * _UNUSABLE_SHARE / 4)
    patrol = max(stops - counts["stops"].sum() - 4 * unusable, stops // 10)
    others = [(PATROL, group, int(patrol * truth.share)) for group, truth in _GROUPS.items()]
    others += [
        (_department(0), group, unusable)
        for group in ("Native American", "Other", "No ethnicity" if is_messy else "Other", "No gender")
    ]
    extra = pd.DataFrame(others, columns=["unit", "group", "stops"])
    extra = extra.assign(searches=extra["stops"] // 100, hits=extra["stops"] // 800)
    return pd.concat([counts.assign(unit=counts["unit"].map(names)), extra], ignore_index=True)


def _pick(rng: np.random.Generator, shares: Mapping[object, float], size: int) -> np.ndarray:
    return rng.choice(np.array(list(shares)), size, p=np.array(list(shares.values())) / sum(shares.values()))


def _moments(rng: np.random.Generator, has_gap: np.ndarray, is_messy: bool) -> np.ndarray:
    size = len(has_gap)
    day = rng.integers(0, _DAYS, size)
    day[is_messy & has_gap & (day >= 365) & (day < 455)] += (
        365  # one department reports nothing in early 2010
    )
    second = (
        60 * rng.integers(1, 1440, size) * (rng.random(size) >= 0.03 * is_messy)
    )  # unknown times become midnight
    text = (_FIRST_DAY + day + second.astype("timedelta64[s]")).astype("S19")
    text.view("S1").reshape(size, 19)[:, 10] = b" "
    return np.strings.add(text, b".000")


def _block(
    rng: np.random.Generator,
    cells: pd.DataFrame,
    cell: np.ndarray,
    rank: np.ndarray,
    ids: np.ndarray,
    is_messy: bool,
) -> Iterator[tuple[str, Columns]]:
    """Rows of each table for some stops.

    In a cell, the first stops are the hits and the next the other searches that officers chose.
    """
    size = len(ids)
    group = cells["group"].to_numpy("S16")[cell]
    is_chosen = rank < cells["searches"].to_numpy()[cell]
    is_required = ~is_chosen & (rng.random(size) < _REQUIRED_SHARE)
    searched = is_chosen | is_required
    hit = (rank < cells["hits"].to_numpy()[cell]) | (is_required & (rng.random(size) < _REQUIRED_HIT_RATE))
    agencies = np.array([unit.encode("latin-1") for unit in cells["unit"]])
    yield (
        "STOP",
        {
            "StopID": ids,
            "AgencyDescription": agencies[cell],
            "StopDate": _moments(rng, (cells["unit"] == _department(1)).to_numpy()[cell], is_messy),
            "Purpose": rng.integers(1, 11, size),
            "Action": np.where(
                rng.random(size) < 0.01 + 0.25 * searched, 4, _pick(rng, {1: 2, 2: 1, 3: 6, 5: 0.3}, size)
            ),
            "OfficerId": _pick(rng, {b"\0": 1, b"1234": 20}, size),
        },
    )
    age = (16 + rng.gamma(2, np.where(searched, 7.5, 10))).astype(int).clip(max=95)
    race = np.where(group == b"Native American", b"I", np.where(group == b"Other", b"U", group.astype("S1")))
    yield (
        "PERSON",
        {
            "PersonID": 2 * ids,
            "StopID": ids,
            "Type": np.full(size, b"D"),
            "Age": np.where(rng.random(size) < 0.001 * is_messy, _pick(rng, {0: 1, 999: 1}, size), age),
            "Gender": np.where(
                group == b"No gender", b" ", np.where(rng.random(size) < 0.59 + 0.15 * searched, b"M", b"F")
            ),
            "Ethnicity": np.where(
                group == b"No ethnicity", b"\0", np.where(group == b"Hispanic", b"H", b"N")
            ),
            "Race": np.where(np.isin(race, [b"H", b"N"]), b"W", race),
        },
    )
    stop = ids[searched]
    found = hit[searched]
    is_passenger = rng.random(len(stop)) < 0.036
    keys = {"StopID": stop, "SearchID": stop + 7, "PersonID": 2 * stop + is_passenger}

    def some(chosen: np.ndarray) -> dict[str, np.ndarray]:
        return {name: values[chosen] for name, values in keys.items()}

    passenger = {"Type": b"P", "Age": b"30", "Gender": b"F", "Ethnicity": b"N", "Race": b"A"}
    yield (
        "PERSON",
        some(is_passenger) | {name: np.full(is_passenger.sum(), code) for name, code in passenger.items()},
    )
    chosen_type = _pick(rng, {1: 0.4, 3: 0.38, 5: 0.04}, len(stop))
    required_type = _pick(rng, {2: 0.01, 4: 0.17}, len(stop))
    yield "SEARCH", keys | {"Type": np.where(is_chosen[searched], chosen_type, required_type)}
    for chosen in (np.ones(len(stop), bool), rng.random(len(stop)) < 0.3):
        bases = _pick(rng, {b"ER": 4, b"OB": 3, b"OI": 1, b"SM": 2, b"TIP": 0.3, b"WTNS": 0.2}, chosen.sum())
        yield "SEARCHBASIS", some(chosen) | {"SearchBasisID": stop[chosen], "Basis": bases}
    kind = rng.integers(0, len(_AMOUNTS) + 1, found.sum())  # the last kind has every amount zero
    amounts = {name: np.where(kind == number, b"1.50", b".00") for number, name in enumerate(_AMOUNTS)}
    yield "CONTRABAND", some(found) | {"ContrabandID": stop[found]} | amounts


def write_tables(counts: pd.DataFrame, dials: Dials, seed: int, folder: Path) -> None:
    rng = np.random.default_rng(seed)
    cells = _all_cells(counts, dials.stops, dials.messy)
    ends = cells["stops"].cumsum().to_numpy()
    order = rng.permutation(ends[-1])
    for start in range(0, len(order), _BLOCK):
        rows = order[start : start + _BLOCK]
        cell = np.searchsorted(ends, rows, side="right")
        rank = rows - (ends - cells["stops"].to_numpy())[cell]
        ids = start + 1 + np.arange(len(rows))
        for table, columns in _block(rng, cells, cell, rank, ids, dials.messy):
            write_state_table(folder, table, columns)
    if dials.messy:
        with (folder / "PERSON.txt").open("ab") as people:
            people.write(b"99999999    123")


def _without_dates(member: tarfile.TarInfo) -> tarfile.TarInfo:
    return member.replace(mtime=0, uid=0, gid=0, uname="", gname="", mode=0o755, deep=False)


def simulate(dials: Dials, seed: int, folder: Path) -> Simulation:
    simulated = simulate_cells(dials, seed)
    tables = folder / "orig-data"
    archive = folder / "simulated-stops.tar.gz"
    tables.mkdir()
    write_tables(simulated.counts, dials, seed, tables)
    with (
        gzip.GzipFile(archive, "wb", compresslevel=1, mtime=0) as packed,
        tarfile.open(fileobj=packed, mode="w") as tar,
    ):
        tar.add(tables, tables.name, filter=_without_dates)
    levels = simulated.thresholds
    truth = [("threshold", group, level) for group, level in levels.items()]
    truth += [("threshold_gap", group, levels["White"] - level) for group, level in levels.items()]
    truth += [("darkness_effect", group, 0.0) for group in levels]
    return Simulation(RawFiles((archive,)), pd.DataFrame(truth, columns=["estimand", "group", "truth"]))
