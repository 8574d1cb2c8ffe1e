"""The cleaned loans, in one shape for every layout, and their split into training and held-out rows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from discrim_assets.mortgage_credit.study import SplitSettings
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.groups import Groups
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.runtime.database import BulkTable

TRAIN = 0
CALIBRATE = 1
TEST = 2
PARTS = ("train", "calibrate", "test")
FEWEST_OUTCOMES = 10  # of each kind, in training and in testing
TELLING_ABSENCE = 0.5  # how much more often a column is blank with one outcome, when that gives it away
SMALLEST_SHOWN = 5  # a summary of fewer loans says nothing, whatever `smallest_cell` allows


@dataclass(frozen=True)
class Feature:
    """A model input. `edges` are the nonlinear logit's bins: none if empty, from the data if None."""

    column: str
    name: str
    is_label: bool = False
    edges: tuple[float, ...] | None = None
    heap: float | None = None  # a value that gets its own indicator
    is_rate: bool = False
    is_period: bool = False


GROUP = Feature("group", "group", is_label=True)
SPREAD = Feature("spread", "spread", edges=())


@dataclass(frozen=True)
class Conventions:
    """What a layout with fixed columns settles in advance. Whatever is left empty is chosen from the data."""

    boosting_share: float = 1.0  # of the training loans
    interacted: dict[str, tuple[str, ...]] = field(default_factory=dict)  # labels crossed with the cells
    key_features: tuple[str, ...] = ()
    minorities: tuple[str, ...] = ()
    pooled_as_other: tuple[str, ...] = ()
    market: tuple[str, str] | None = None  # a filter, and its description
    suits_default_equilibrium: bool = False
    described: dict[str, tuple[str, float]] = field(default_factory=dict)  # heading: column and scale
    outcome_label: str = "Outcome"
    mapped: dict[str, tuple[float, float]] = field(default_factory=dict)  # the map of risk's axes
    units: dict[str, str] = field(default_factory=dict)  # a feature's name with its units, for an axis
    example_loan: dict[str, float | str] = field(default_factory=dict)
    example_note: str = "Every other feature is held at its median or its commonest label."


NO_CONVENTIONS = Conventions()


@dataclass(frozen=True)
class Cleaned:
    """`rows` has `source_row`, `outcome`, `group`, the features and the scores.

    Where known it also has `rate` and `spread` in points, `ltv` in percent, `period`, `split` and `loan`.
    """

    rows: BulkTable
    features: tuple[Feature, ...]
    attrition: Attrition
    scores: tuple[str, ...] = ()  # the user's names; each has a column `scores:<name>`
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    conventions: Conventions = NO_CONVENTIONS
    is_decision: bool = False  # the outcome is the lender's own denial, and not a default


@dataclass(frozen=True)
class Sample:
    loans: Cleaned
    part: np.ndarray  # TRAIN, CALIBRATE or TEST for each row
    groups: Groups
    loan: np.ndarray | None = None  # each row's loan, as a number, where some loans have several rows

    def has(self, column: str) -> bool:
        return column in self.loans.rows.columns

    def load(self, columns: Iterable[str] = ()) -> pd.DataFrame:
        """`outcome`, `group`, `part`, `loan` if loans repeat, and those of these columns that exist."""
        wanted = [name for name in dict.fromkeys(["outcome", "group", *columns]) if self.has(name)]
        loans = load_columns(self.loans.rows, wanted, self.loans.features).assign(part=self.part)
        return loans if self.loan is None else loans.assign(loan=self.loan)

    def load_inputs(self, *more: str) -> pd.DataFrame:
        return self.load([*(feature.column for feature in self.loans.features), *more])


def load_columns(rows: BulkTable, columns: Iterable[str], features: Iterable[Feature] = ()) -> pd.DataFrame:
    """Labels become categories in sorted order, one column at a time so that millions of rows stay small."""
    texts = [f.name for f in rows.schema if pa.types.is_string(f.type) or pa.types.is_large_string(f.type)]
    labels = {*texts, *(feature.column for feature in features if feature.is_label)}
    loaded = {}
    with pq.ParquetFile(rows.path, read_dictionary=texts) as file:
        for name in columns:
            values = file.read([name]).column(0).to_pandas()
            if name in labels:
                values = values.astype("category").cat.remove_unused_categories().cat.rename_categories(str)
                values = values.cat.reorder_categories(sorted(values.cat.categories))
            loaded[name] = values
    return pd.DataFrame(loaded, copy=False)


def identity_of(loans: pd.DataFrame) -> pd.DataFrame:
    """Without the features."""
    return loans[[name for name in ("outcome", "group", "part", "loan") if name in loans]]


def loan_of(loans: pd.DataFrame) -> np.ndarray | None:
    """Each row's loan, numbered from zero without gaps. None where every row is a loan of its own."""
    return pd.factorize(loans["loan"].to_numpy())[0] if "loan" in loans else None


def one_row_each(loans: pd.DataFrame) -> np.ndarray:
    """Marks the first row of each loan."""
    return ~loans["loan"].duplicated().to_numpy() if "loan" in loans else np.full(len(loans), True)


def dealt_whole(
    loans: pd.DataFrame, strata: np.ndarray, deal: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Deals loans and not rows. `deal` gets the stratum of each loan's first row, and its others follow."""
    if (loan := loan_of(loans)) is None:
        return deal(strata)
    return deal(strata[one_row_each(loans)])[loan]


def _deal(strata: np.ndarray, shares: tuple[float, float], seed: int) -> np.ndarray:
    """Within each stratum, a random `shares` of rows go to testing and calibration."""
    rng = np.random.default_rng([seed, 1])
    part = np.full(len(strata), TRAIN, dtype=np.int8)
    for stratum in np.unique(strata):
        rows = rng.permutation(np.flatnonzero(strata == stratum))
        test, held_out = (np.cumsum(shares) * len(rows) + rng.random()).astype(int)
        part[rows[:test]] = TEST
        part[rows[test:held_out]] = CALIBRATE
    return part


def strata_of(loans: pd.DataFrame) -> np.ndarray:
    """A number for each group and outcome, within which loans are dealt at random."""
    return 2 * loans["group"].cat.codes.to_numpy(np.int16) + loans["outcome"].to_numpy()


def split_loans(loans: pd.DataFrame, settings: SplitSettings, seed: int, by_time: bool = False) -> np.ndarray:
    """At random within outcome and group, or with the latest whole periods as the test."""
    strata = strata_of(loans)
    if not by_time:
        return dealt_whole(
            loans, strata, partial(_deal, shares=(settings.test, settings.calibrate), seed=seed)
        )
    period = loans.get("period", pd.Series())
    if "loan" in loans and len(period):
        period = period.groupby(loans["loan"]).transform("min")
    if period.nunique() < 2:
        raise InputError(
            "A split by time needs at least two periods that can be put in order. Set [columns] period to "
            "dates, quarters such as 2021Q3, or numbers that rise with time."
        )
    later = period.value_counts(normalize=True).sort_index(ascending=False).cumsum().iloc[:-1]
    calibrating = settings.calibrate / (1 - settings.test)
    part = dealt_whole(loans, strata, partial(_deal, shares=(0.0, calibrating), seed=seed))
    part[(period >= (later - settings.test).abs().idxmin()).to_numpy()] = TEST
    return part


def require_outcomes(outcome: np.ndarray, part: np.ndarray, will_fit: bool) -> None:
    for code in (TRAIN, TEST) if will_fit else (TEST,):
        events = int(outcome[part == code].sum())
        rows = int((part == code).sum())
        if min(events, rows - events) < FEWEST_OUTCOMES:
            raise InputError(
                f"The {PARTS[code]} rows hold {events:,} loans with the outcome and {rows - events:,} "
                f"without; at least {FEWEST_OUTCOMES} of each are needed. Check [columns] outcome, the "
                "split and any filter, or add loans."
            )


def fewest_shown(groups: Groups) -> int:
    """The fewest loans that an exhibit may summarise."""
    return max(groups.smallest_cell, SMALLEST_SHOWN)
