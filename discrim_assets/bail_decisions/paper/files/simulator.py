"""Simulated courts written as raw files, with rows for every sample rule to drop."""

from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.simulate.courts import BOROUGHS, Courts, general_cases, simulate_courts
from discrim_assets.bail_decisions.study import Dials
from discrim_assets.platform.raw import RawFiles, Simulation

# Extra rows, as a share of the cases. The paper's files have more than twice as many of the first two.
_EXTRAS = {"disposed": 0.2, "acd": 0.12, "violation": 0.02, "dollar": 0.002, "other_race": 0.04}
_DAY = np.timedelta64(1, "D")


def _with_extras(courts: Courts, rng: np.random.Generator) -> pd.DataFrame:
    cases = courts.cases

    def copies(kind: str, count: int) -> pd.DataFrame:
        return cases.iloc[rng.integers(len(cases), size=count)].assign(kind=kind)

    def own_cell(kind: str, count: int, room: int) -> pd.DataFrame:
        place = cases.iloc[0]
        return copies(kind, count).assign(room=room, **place[["date", "borough", "night"]].to_dict())

    busiest = cases["judge"].value_counts().index[:3]
    one_group = own_cell("one_group", 150, 92).assign(judge=np.resize(busiest, 150))
    extras = pd.concat(
        [
            *(copies(kind, int(share * len(cases))) for kind, share in _EXTRAS.items()),
            copies("rare_judge", 40).assign(judge=len(courts.appointed) + 1),
            own_cell("small_cell", 30, 90),
            own_cell("lone_judge", 110, 91).assign(judge=busiest[0]),
            one_group.assign(black=one_group["judge"] == busiest[0]),
        ]
    )
    extras["person"] = len(cases) + np.arange(len(extras))
    rows = pd.concat([cases.assign(kind="case"), extras], ignore_index=True)
    return rows.sort_values("date", kind="stable", ignore_index=True)


def _labels(codes: np.ndarray | pd.Series, *labels: str) -> pd.Categorical:
    return pd.Categorical.from_codes(np.asarray(codes, dtype=int), pd.Index(labels))


def dcjs_tables(courts: Courts, seed: int) -> dict[str, pd.DataFrame]:
    rng = np.random.default_rng([seed, 4])
    rows = _with_extras(courts, rng)
    count = len(rows)
    date = rows["date"]
    kind = rows["kind"]
    ids = pd.DataFrame({"case_id": 1_000_001 + np.arange(count), "defendant_id": 5_000_001 + rows["person"]})
    is_over = kind.isin(["disposed", "acd"]).to_numpy()
    pending = np.where(is_over, 0, rng.integers(20, 100, count))

    bail = np.where(
        rows["released"],
        rng.choice(3, count, p=[0.852, 0.144, 0.004]),
        rng.choice([1, 3], count, p=[0.95, 0.05]),
    )
    bail = np.select([is_over, kind == "dollar"], [-1, 1], bail)
    amount = np.where(kind == "dollar", 1, rng.choice([500, 1000, 2500, 5000], count))
    names_bail = ids.assign(
        judge_id=rows["judge"],
        arraignment_date=date,
        borough=_labels(rows["borough"], *BOROUGHS),
        courtroom=rows["room"] + 1,
        shift=_labels(rows["night"], "Day", "Night"),
        bail_type=_labels(bail, "ROR", "Money", "Other", "Remand"),
        bail_amount=np.where(bail == 1, amount, np.nan),
        bail_posted=np.where((bail == 1) | (bail == 2), rows["released"], np.nan),
    )
    born = (
        (date - (rng.gamma(2, 8, count).clip(max=70) * 365 + 16 * 366).astype(int) * _DAY)
        .groupby(rows["person"])
        .transform("first")
    )
    arraignment = ids[["case_id"]].assign(
        race=_labels(
            np.where(kind == "other_race", rng.choice([2, -1], count), rows["black"]),
            "White",
            "Black",
            "Asian",
        ),
        birth_date=born.mask(rng.random(count) < 0.001),
        arrest_date=date - _DAY,
        charge_class=_labels(
            np.where(kind == "violation", 2, rows["felony"]), "Misdemeanor", "Felony", "Violation"
        ),
        n_charges=1 + rng.poisson(0.15, count),
        **{
            name: rows[name].astype("int8")
            for name in ("hispanic", "male", "drug", "dui", "violent", "property")
        },
        arraignment_outcome=_labels(
            (kind == "disposed") + 2 * (kind == "acd"), "Continued", "Disposed", "ACD"
        ),
        disposition_date=date + pending * _DAY,
    )

    offends = rows["released"] & rows["potential"] & ~is_over
    form = rng.random(count)
    during = date + (1 + rng.random(count) * (pending - 2)).astype(int) * _DAY
    before = date - rng.integers(5, 60, count) * _DAY
    long_ago = pd.Series(np.datetime64("2005-01-01", "s") + rng.integers(700, size=count) * _DAY)
    never = date.where(np.zeros(count, dtype=bool))

    def arrests(
        is_listed: pd.Series, on: pd.Series, is_pending: int, convicted: pd.Series = never
    ) -> pd.DataFrame:
        violent = (rng.random(count) < 0.06).astype("int8")
        found = ids.assign(
            arrest_date=on, violent=violent, conviction_date=convicted, while_pending=is_pending
        )
        return found[is_listed].drop(columns="case_id")

    history = [
        arrests(~is_over & date.notna(), date - _DAY, 0),
        arrests(offends & (form < 0.72), during, 1),
        arrests(rows["prior_rearrest"], before, 1),
        arrests(rows["prior_conviction"] & ~rows["person"].duplicated(), long_ago, 0, long_ago + 200 * _DAY),
    ]
    warrants = [
        ids.assign(issue_date=during)[offends & (form > 0.5)],
        ids.assign(issue_date=before, case_id=ids["case_id"] + 10 * count)[rows["prior_fta"]],
    ]
    repeated = names_bail.iloc[rng.choice(count, count // 1000, replace=False)]
    unmatched = names_bail.iloc[:7].assign(case_id=np.arange(1, 8))
    return {
        "NamesBail": pd.concat([names_bail, repeated, unmatched]),
        "Arraignment": arraignment.iloc[rng.permutation(count)],
        "CriminalHistory": pd.concat(history),
        "Warrant": pd.concat(warrants),
    }


def write_simulation(dials: Dials, layout: str, seed: int, folder: Path) -> Simulation:
    courts = simulate_courts(dials, seed)
    if layout == "cases":
        general_cases(courts).to_parquet(folder / "cases.parquet", index=False)
    else:
        for name, table in dcjs_tables(courts, seed).items():
            dates = dict.fromkeys(table.select_dtypes("datetime"), "td")
            table.to_stata(
                folder / f"{name}.dta",
                convert_dates=dates,
                write_index=False,
                data_label="Simulated data",
                time_stamp=datetime(2013, 11, 1),  # a fixed stamp keeps the bytes the same
                version=118,
            )
        judges = pd.DataFrame(
            {"judge_id": 1 + np.arange(len(courts.appointed)), "appointed": courts.appointed}
        )
        judges.to_csv(folder / "Judges.csv", index=False)
    return Simulation(RawFiles(tuple(sorted(folder.iterdir()))), courts.truth)
