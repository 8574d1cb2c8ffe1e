"""Writes simulated borrowers in the paper's raw layouts, with the mess that cleaning must remove."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from discrim_assets.mortgage_credit.data.sample import CALIBRATE, TEST, split_loans
from discrim_assets.mortgage_credit.models.metrics import auc
from discrim_assets.mortgage_credit.paper.files import columns as fixed
from discrim_assets.mortgage_credit.paper.files.population import CAUSAL_SLOPE, draw_loans
from discrim_assets.mortgage_credit.study import Dials, SplitSettings
from discrim_assets.platform.raw import RawFiles, Simulation
from discrim_assets.platform.runtime.scratch import scratch_folder

_CHUNK = 100_000
_HMDA = (
    *("hmda_id", "applicant_race_1", "applicant_ethnicity", "applicant_income", "coapplicant_sex"),
    *("lien_status", "occupancy", "property_type", "loan_purpose"),
)
_HISTORY = ("outcome", "rate", "investor_type", "quarter", "last_age")  # only the monthly table shows these

# Each spoils a copy of some loans in one way.
FLAWS: tuple[tuple[str, Any], ...] = (
    *(("close_qtr", "2008-12-01"), ("hmda_num_mcd_cand", 2), ("seasoning_nmon", 8), ("last_age", 4)),
    *(
        ("loan_type_mcdash", "F"),
        ("int_type", "2"),
        ("prod_type", "20"),
        ("ltv_ratio", 104),
        ("ltv_ratio", np.nan),
    ),
    *(
        ("lien_status", 2),
        ("mort_type", "2"),
        ("occupancy", 3),
        ("occupancy_type", "U"),
        ("property_type", 2),
    ),
    *(("prop_type", "M"), ("term_nmon", 300), ("applicant_income", 750), ("applicant_income", np.nan)),
    *(("orig_amt", 1_400_000), ("rate", 9.5)),
)


def _coded(column: pd.Series, codes: Mapping[str, Any]) -> np.ndarray:
    return np.array([codes[label] for label in column.cat.categories])[column.cat.codes]


def _raw_columns(loans: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
    size = len(loans)
    races = {
        fixed.REFERENCE: 5,
        "White Hispanic": 5,
        "Asian": 2,
        "Black": 3,
        "Native American": 1,
        "Unknown": 6,
    }
    race = _coded(loans["group"], races)
    race = np.where(rng.random(size) < 0.3, np.array([0, 4, 2, 3, 4, 5, 7])[race], race)
    is_hispanic = (loans["group"] == "White Hispanic") | ((race != 5) & (rng.random(size) < 0.05))
    quarters = np.array([f"{2009 + quarter // 4}-{3 * (quarter % 4 + 1):02}-01" for quarter in range(20)])
    is_paid_early = ~loans["outcome"] & (rng.random(size) < 0.35)
    return pd.DataFrame(
        {
            "applicant_race_1": race,
            "applicant_ethnicity": np.where(is_hispanic, 1, rng.choice([2, 2, 2, 3], size)),
            "applicant_income": loans["income"].fillna(-1),
            "coapplicant_sex": np.where(loans["applicants"] == "joint", rng.integers(1, 4, size), 5),
            "lien_status": 1,
            "occupancy": np.where(loans["occupancy"] == "owner", 1, 2),
            "property_type": 1,
            "loan_purpose": _coded(loans["purpose"], {"purchase": 1, "type_2": 2, "other": 3}),
            "close_qtr": quarters[loans["quarter"]],
            "term_nmon": _coded(loans["term"], {term: int(term) for term in loans["term"].cat.categories}),
            "orig_amt": loans["amount"],
            "prop_type": rng.choice(["1", "C"], size, p=[0.88, 0.12]),
            "prop_state": loans["state"].astype("str"),
            "occupancy_type": _coded(loans["occupancy"], {"owner": "1", "type_2": "2", "other": "3"}),
            "fico_orig": loans["fico"],
            "mort_type": "1",
            "loan_type_mcdash": loans["loan_type"].astype("str"),
            "int_type": "1",
            "seasoning_nmon": rng.choice(6, size, p=[0.55, 0.25, 0.1, 0.05, 0.03, 0.02]),
            "prod_type": "10",
            "document_type": _coded(
                loans["documentation"], {"full": "1", "type_2": "2", "type_3": "3", "other": "U"}
            ),
            "ltv_ratio": loans["ltv"],
            "jumbo_flg": _coded(loans["jumbo"], {"conforming": "N", "jumbo": "Y"}),
            "hmda_num_mcd_cand": 1,
            "mcd_num_hmda_cand": 1,
            "outcome": loans["outcome"],
            "rate": loans["rate"],
            "investor_type": _coded(
                loans["investor"], {"type_1": 1, "fannie_mae": 2, "freddie_mac": 3, "other": 7}
            ),
            "quarter": loans["quarter"],
            "last_age": np.where(is_paid_early, rng.integers(6, 36, size), 38),
        }
    )


def _with_flaws(raw: pd.DataFrame, rng: np.random.Generator, first_id: int) -> pd.DataFrame:
    copies = max(1, len(raw) // 500)
    flawed = [raw.iloc[rng.integers(len(raw), size=copies)].assign(**{name: value}) for name, value in FLAWS]
    messy = pd.concat([raw, *flawed], ignore_index=True)
    return messy.assign(hmda_id=first_id + np.arange(len(messy)))


def _loan_months(raw: pd.DataFrame, rng: np.random.Generator) -> pa.Table:
    size = len(raw)
    seasoning = raw["seasoning_nmon"].to_numpy()
    reports = np.maximum(raw["last_age"].to_numpy() - seasoning, 1)
    loan = np.repeat(np.arange(size), reports)
    age = np.arange(len(loan)) - np.repeat(np.cumsum(reports) - reports, reports) + 1 + seasoning[loan]
    # Some sound loans fail just after the 36 months that count, and some miss a month's report.
    fails_at = np.where(raw["outcome"], rng.integers(7, 37, size), np.where(rng.random(size) < 0.02, 37, 99))
    gap_at = np.where(rng.random(size) < 0.01, rng.integers(3, 30, size), 99)
    status = np.where(age >= fails_at[loan], 3 + np.minimum((age - fails_at[loan]) // 4, 3), 0).astype(
        np.int8
    )
    is_late = (status == 0) & (rng.random(len(loan), dtype=np.float32) < 0.01)
    status[is_late] = rng.integers(1, 3, is_late.sum())
    month = 348 + 3 * raw["quarter"].to_numpy(np.int64)[loan] + age + (age > gap_at[loan])
    return pa.table(
        {
            "hmda_id": raw["hmda_id"].to_numpy()[loan],
            "as_of_mon_id": month.astype(np.int16),
            # Loans sit in the portfolio before they are sold, and a failed one's rate is modified.
            "investor_type": np.where(age < 3, 7, raw["investor_type"].to_numpy()[loan]).astype(np.int8),
            "cur_int_rate": np.where(status > 3, 2.0, raw["rate"].to_numpy()[loan]),
            "mba_stat": pa.DictionaryArray.from_arrays(status, list("C369FRL")),
        }
    )


def _raw_pull(loans: pd.DataFrame, rng: np.random.Generator) -> Iterator[dict[str, pa.Table]]:
    for start in range(0, len(loans), _CHUNK):
        raw = _with_flaws(_raw_columns(loans.iloc[start : start + _CHUNK], rng), rng, 1_000_001 + 2 * start)
        static = ["hmda_id", *(name for name in raw if name not in (*_HMDA, *_HISTORY))]
        yield {
            "hmda": pa.Table.from_pandas(raw[list(_HMDA)], preserve_index=False),
            "mcd_static": pa.Table.from_pandas(raw[static].iloc[::-1], preserve_index=False),
            "mcd_dynamic": _loan_months(raw, rng),
        }


def _analysis_file(loans: pd.DataFrame, seed: int) -> Iterator[dict[str, pa.Table]]:
    loans = loans.assign(
        sato=loans["rate"] - loans.groupby("quarter")["rate"].transform("mean"),
        year=pd.Categorical.from_codes(loans["quarter"] // 4, [str(year) for year in range(2009, 2014)]),
        part=split_loans(loans, SplitSettings(), seed),
    )
    families = {"group": fixed.GROUP_DUMMIES} | {
        name: dummies for name, (dummies, _) in fixed.FAMILIES.items()
    }
    for start in range(0, len(loans), _CHUNK):
        rows = loans.iloc[start : start + _CHUNK]
        columns = {
            "v1": rows.index.to_numpy(),
            "applicant_income": rows["income"].fillna(-1),
            "income_miss": rows["income"].isna().astype(np.int8),
            "ltv_ratio_fill": rows["ltv"],
            "fico_orig_miss": rows["fico"].isna().astype(np.int8),
            "fico_orig_fill": rows["fico"].fillna(0),
            "orig_amt": rows["amount"],
            "sato": rows["sato"],
            "log_orig_amt": np.log(rows["amount"]),
            **{
                name: (rows[family] == label).astype(np.int8)
                for family, dummies in families.items()
                for name, label in dummies.items()
            },
            "cur_int_rate": rows["rate"],
            "Default": rows["outcome"].astype(np.int8),
            "Default2": rows["outcome"].astype(np.int8),  # a leftover that must never become a feature
            "IsTestData": np.where(rows["part"] == TEST, "both", "left_only"),
            "IsCalibrateData": np.where(rows["part"] == CALIBRATE, "both", "left_only"),
        }
        yield {"all_vals_race1_interestrate1": pa.table(columns)}


def _write(chunks: Iterable[Mapping[str, pa.Table]], suffix: str) -> tuple[Path, ...]:
    folder = scratch_folder()
    open_writer = pq.ParquetWriter if suffix == "parquet" else pyarrow.csv.CSVWriter
    writers: dict[Path, Any] = {}
    try:
        for tables in chunks:
            for name, table in tables.items():
                if (path := folder / f"{name}.{suffix}") not in writers:
                    writers[path] = open_writer(path, table.schema)
                writers[path].write_table(table)
    finally:
        for writer in writers.values():
            writer.close()
    return tuple(writers)


def simulate(dials: Dials, layout: str, seed: int) -> Simulation:
    loans = draw_loans(dials, seed)
    chunks = (
        _raw_pull(loans, np.random.default_rng([seed, 7]))
        if layout == "raw_pull"
        else _analysis_file(loans, seed)
    )
    by_group = loans.groupby("group", observed=True)["risk"].mean()
    truth = [
        *(("outcome_rate", str(group), risk) for group, risk in by_group.items()),
        ("outcome_rate", None, loans["risk"].mean()),
        ("best_auc", None, auc(loans["outcome"].to_numpy(), loans["risk"].to_numpy())),
        ("causal_slope", None, CAUSAL_SLOPE),
    ]
    return Simulation(
        RawFiles(_write(chunks, dials.format)), pd.DataFrame(truth, columns=["estimand", "group", "truth"])
    )
