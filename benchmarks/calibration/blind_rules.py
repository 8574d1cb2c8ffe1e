"""Rules that never look at the group, drawn at random, and the covariates that they are applied to."""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
from scipy.special import expit, ndtri

from benchmarks.harness import SHARED_DATA

UNIT = "lender"
_HMDA = SHARED_DATA / "lending_decisions/hmda_2021_forty_lenders.parquet"
_BOSTON = SHARED_DATA / "mortgage_credit/boston_hmda.csv"


def simulated_covariates(rng: np.random.Generator) -> pd.DataFrame:
    """`is_minority`, and skewed amounts with blanks, labels and unequal units, all tied to it."""
    size = int(np.exp(rng.uniform(np.log(500), np.log(12_000))))
    units = rng.choice([1, 3, 8, 40])
    shares = rng.lognormal(0, 1, units)
    unit = rng.choice(units, size, p=shares / shares.sum())
    is_minority = rng.random(size) < expit(rng.uniform(-1.8, -0.3) + rng.normal(0, 0.6, units)[unit])
    common = rng.normal(size=size) + rng.uniform(0, 0.8) * is_minority
    frame = pd.DataFrame({"is_minority": is_minority, UNIT: unit.astype(str)})
    for number in range(rng.integers(2, 6)):
        values = rng.uniform(0, 0.8) * common + rng.normal(rng.normal(0, 0.4) * is_minority)
        values = [values, np.exp(0.7 * values), np.round(2 * values)][rng.integers(3)]
        is_blank = rng.random(size) < rng.choice([0, 0, 0.05]) * (1 + is_minority)
        frame[f"amount_{number}"] = np.where(is_blank, np.nan, values)
    for number in range(rng.integers(1, 4)):
        levels = rng.integers(2, 7)
        liking = rng.normal(0, 0.6, (2, levels))[is_minority * 1] + rng.gumbel(size=(size, levels))
        frame[f"label_{number}"] = np.array(list("abcdef"))[liking.argmax(axis=1)]
    return frame


@cache
def _real_files() -> tuple[pd.DataFrame, pd.DataFrame]:
    loans = pd.read_parquet(_HMDA).query("action_taken <= 3")
    labels = ["loan_type", "loan_purpose", "occupancy_type", "debt_to_income_ratio"]
    amounts = ["loan_amount", "income", "loan_to_value_ratio", "property_value"]
    is_minority = loans["derived_race"].str.startswith("Black")
    is_minority |= loans["derived_ethnicity"] == "Hispanic or Latino"
    hmda = loans[amounts].assign(
        **{name: "is " + loans[name].astype(str) for name in labels},
        is_minority=is_minority,
        lender=loans["lei"],
    )
    boston = pd.read_csv(_BOSTON)
    return hmda[is_minority | (loans["derived_race"] == "White")], boston[
        ["pirat", "hirat", "lvrat", "unemp", "phist", "selfemp", "single"]
    ].assign(is_minority=boston["afam"] == "yes", lender="0")


def has_real_covariates() -> bool:
    return _HMDA.exists() and _BOSTON.exists()


def real_covariates(rng: np.random.Generator) -> pd.DataFrame:
    """Boston's applications in one run of four, and otherwise some of those to forty lenders."""
    hmda, boston = _real_files()
    if rng.random() < 0.25:
        return boston
    size = int(np.exp(rng.uniform(np.log(2000), np.log(20_000))))
    return hmda.sample(size, random_state=rng).reset_index(drop=True)


class _Pieces:
    """Each method gives one random function of the covariates."""

    def __init__(self, covariates: pd.DataFrame, rng: np.random.Generator) -> None:
        self.rng = rng
        self.size = len(covariates)
        columns = [column for name, column in covariates.items() if name != "is_minority"]
        self.amounts = [column for column in columns if column.dtype.kind in "fi"]
        self.labels = [pd.factorize(column)[0] for column in columns if column.dtype.kind not in "fi"]

    def score(self) -> np.ndarray:
        """An amount's normal score, with a value of its own for a blank."""
        column = self.amounts[self.rng.integers(len(self.amounts))]
        scores = ndtri(column.rank() / (column.count() + 1))
        return scores.fillna(self.rng.normal()).to_numpy() * self.rng.choice([-1, 1])

    def by_label(self) -> np.ndarray:
        codes = self.labels[self.rng.integers(len(self.labels))]
        return self.rng.normal(size=codes.max() + 1)[codes]

    def step(self) -> np.ndarray:
        return (self.score() > self.rng.uniform(-0.5, 1.2)) * 1.0

    def bowl(self) -> np.ndarray:
        return (self.score() - self.rng.normal(0, 0.5)) ** 2

    def product(self) -> np.ndarray:
        return self.score() * self.score()

    def slope_by_label(self) -> np.ndarray:
        return self.score() * self.by_label()

    def corner(self) -> np.ndarray:
        return (self.step() + self.step() + self.step() >= 2) * 1.0

    def tree(self, depth: int = 3) -> np.ndarray:
        if not depth:
            return np.full(self.size, self.rng.normal())
        goes_left = self.step() if self.rng.random() < 0.7 else self.by_label() > 0
        return np.where(goes_left, self.tree(depth - 1), self.tree(depth - 1))


def blind_rule(covariates: pd.DataFrame, rng: np.random.Generator) -> np.ndarray:
    """(rows, pieces): a line, a label's effect and a few other shapes, which add up to the rule's index."""
    pieces = _Pieces(covariates, rng)
    shapes: list[Callable[[], np.ndarray]] = [
        *(pieces.step, pieces.bowl, pieces.product, pieces.slope_by_label, pieces.corner, pieces.tree)
    ]
    drawn = [shapes[place] for place in rng.integers(len(shapes), size=rng.integers(2, 6))]
    columns = np.column_stack([shape() for shape in (pieces.score, pieces.by_label, *drawn)])
    columns = columns[:, columns.std(axis=0) > 1e-9]
    columns = (columns - columns.mean(axis=0)) / columns.std(axis=0) * rng.uniform(0.3, 1, columns.shape[1])
    return columns * rng.uniform(0.8, 2) / columns.sum(axis=1).std()
