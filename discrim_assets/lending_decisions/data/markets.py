"""What each lender did in each market, from which its peers are chosen."""

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import NOT_RECORDED, Applications
from discrim_assets.lending_decisions.data.loading import load_column, load_decisions, load_labels


def count_markets(applications: Applications) -> pd.DataFrame:
    """By `lender` and `market`, the `volume` of applications, whatever their group or fate.

    With areas, `applications` and `loans` count those whose area is known, and `minority_applications` and
    `minority_loans` those of them in minority areas. A loan is an approved application.
    """
    rows = applications.rows
    lenders = load_labels(rows, "lender")
    markets = load_labels(rows, "market")
    width = len(markets.categories)
    cells, keys = pd.factorize(lenders.codes.astype(np.int64) * width + markets.codes)
    counted = {"volume": np.ones(len(rows), bool)}
    if applications.has("minority_area"):
        area = load_column(rows, "minority_area").to_numpy()
        is_loan = load_decisions(rows) == 0
        counted |= {"applications": ~np.isnan(area), "minority_applications": area == 1}
        counted |= {"loans": is_loan & ~np.isnan(area), "minority_loans": is_loan & (area == 1)}
    table = pd.DataFrame(
        {
            "lender": pd.Categorical.from_codes(keys // width, lenders.categories),
            "market": pd.Categorical.from_codes(keys % width, markets.categories),
            **{
                name: np.bincount(cells[own], minlength=len(keys)).astype(np.int32)
                for name, own in counted.items()
            },
        }
    )
    return table[table["lender"] != NOT_RECORDED].reset_index(drop=True)
