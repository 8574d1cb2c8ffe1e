"""What a gap in prices comes to: in per cent, in its explained part, and in dollars a year."""

import re
from collections.abc import Iterator

import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.loading import load_column
from discrim_assets.lending_decisions.data.outcomes import Outcome
from discrim_assets.lending_decisions.estimands import ADJUSTED, PRICE, RAW
from discrim_assets.lending_decisions.models.rates import NO_ROWS
from discrim_assets.lending_decisions.models.rows import Row, row
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate

BASIS_POINTS = 10_000  # in a rate of one


def price_name(applications: Applications, outcome: Outcome) -> str:
    """As `[columns] price` has it."""
    return outcome.name or applications.sources[PRICE][0]


def price_unit(applications: Applications, outcome: Outcome, options: LendingOptions) -> str:
    """What the study says that this price is counted in."""
    return options.unit_of(price_name(applications, outcome))


def basis_points_in(unit: str) -> int | None:
    """How many one unit is, if it is that of an interest rate."""
    if re.match("basis point|bps?$", unit, re.IGNORECASE):
        return 1
    return 100 if re.fullmatch(r"percentage points?|per ?cent|%", unit, re.IGNORECASE) else None


def mean_rows(estimand: str, values: pd.Series, groups: pd.Series, shown: tuple[str, ...]) -> Iterator[Row]:
    """These describe the file, so they have no interval; the raw gaps have."""
    means = values.groupby(groups.array, observed=False).agg(["mean", "count"]).reindex(shown, fill_value=0)
    for group, mean, count in means.itertuples():
        yield (
            row(estimand, RAW, group, Estimate(mean, n=count))
            if count
            else row(estimand, RAW, group, NO_ESTIMATE, NO_ROWS)
        )


def _gaps(rows: pd.DataFrame, model: str) -> pd.DataFrame:
    own = rows[(rows["estimand"] == "price_gap") & (rows["model"] == model)]
    return own.dropna(subset="estimate").set_index("group")


def explained_rows(rows: pd.DataFrame) -> Iterator[Row]:
    """The raw gap less the adjusted one, which is the unexplained part."""
    raw = _gaps(rows, RAW)
    for group, gap in _gaps(rows, ADJUSTED).iterrows():
        explained = Estimate(raw.at[group, "estimate"] - gap["estimate"], n=gap["n"])
        yield row("explained_price_gap", ADJUSTED, str(group), explained)


def yearly_cost_rows(
    applications: Applications, priced: pd.DataFrame, rows: pd.DataFrame, basis_points: int
) -> Iterator[Row]:
    """The first year's interest at the headline's gap, on the group's mean loan among the `priced`."""
    amounts = load_column(applications.rows, "amount").iloc[priced.index]
    model = ADJUSTED if (rows["model"] == ADJUSTED).any() else RAW
    gaps = _gaps(rows, model)
    for mean in mean_rows("mean_amount", amounts, priced["group"], applications.groups.others):
        if mean["group"] in gaps.index and mean["n"] >= applications.groups.smallest_cell:
            rate = gaps.at[mean["group"], "estimate"] * basis_points / BASIS_POINTS
            yield mean
            yield row("yearly_cost_gap", model, mean["group"], Estimate(rate * mean["estimate"], n=mean["n"]))
