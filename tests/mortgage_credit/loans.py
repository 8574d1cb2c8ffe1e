"""Small loan books, and the study files that read them."""

import numpy as np
import pandas as pd
from scipy.special import expit

from discrim_assets.mortgage_credit.data.sample import split_loans
from discrim_assets.mortgage_credit.paper.files.population import draw_loans
from discrim_assets.mortgage_credit.study import Dials, SplitSettings
from tests.studies import build_study

QUICK = (
    "bootstrap_draws = 60\nrefit_draws = 0\nsplit_repeats = 3\n"
    "forest = {trees = 10, min_leaf = 10}\nboosting.trees = 10\n"
)


def loan_book(rows=1500, seed=0):
    rng = np.random.default_rng(seed)
    score, debt = rng.normal(700, 50, rows).round(), rng.uniform(0, 1, rows).round(3)
    risk = expit(-1.8 - (score - 700) / 50 + 1.5 * (debt - 0.5))
    return pd.DataFrame(
        {
            "bad": rng.random(rows) < risk,
            "race": rng.choice(["A", "B", "C"], rows, p=[0.6, 0.3, 0.1]),
            "score": score,
            "debt": debt,
            "region": rng.choice(["north", "south", "west"], rows),
            "apr": (5 + 3 * risk + rng.normal(0, 0.3, rows)).round(2),
            "made": pd.Timestamp("2019-01-01") + pd.to_timedelta(rng.integers(0, 720, rows), "D"),
            "old": expit(-1.6 - (score - 700) / 50).round(4),
            "new": risk.round(4),
        }
    )


def study_text(
    columns="", options="", features='["score", "debt", "region"]', data='path = "loans.csv"', more=""
):
    listed = f"features = {features}" if features else ""
    return (
        f'method = "mortgage_credit"\n[data]\nlayout = "loans"\n{data}\n[columns]\noutcome = "bad"\ngroup = '
        f'"race"\n{listed}\n{columns}\n[options]\n{QUICK}{options}\n{more}'
    )


def build(folder, loans, target="estimates", **parts):
    folder.mkdir(parents=True, exist_ok=True)
    loans.to_csv(folder / "loans.csv", index=False)
    return build_study(folder, study_text(**parts), target)


def simulated(seed=1, **dials):
    """Simulated mortgages as the models see them, without the trip through raw files."""
    loans = draw_loans(Dials(**dials), seed)
    return loans.assign(
        year=(loans["quarter"] // 4).astype("str").astype("category"),
        log_amount=np.log(loans["amount"]),
        spread=loans["rate"] - loans.groupby("quarter")["rate"].transform("mean"),
        part=split_loans(loans, SplitSettings(), seed),
    )
