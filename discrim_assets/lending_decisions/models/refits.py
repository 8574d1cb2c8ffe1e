"""The overall fits, for the whole sample and for each subsample."""

import pandas as pd

from discrim_assets.lending_decisions.data.applications import DENIED, PRICE, Applications
from discrim_assets.lending_decisions.data.controls import load_coded
from discrim_assets.lending_decisions.models.adjusted import regression_rows
from discrim_assets.lending_decisions.models.rates import denial_rates, error_rates
from discrim_assets.lending_decisions.models.rows import as_frame
from discrim_assets.lending_decisions.models.sensitivity import sensitivity_rows
from discrim_assets.lending_decisions.study import LendingOptions


def why_not(applications: Applications, outcome: str) -> str | None:
    """Why denials or prices cannot be compared, if they cannot."""
    if not applications.has(outcome):
        return f"This needs [columns] {outcome}."
    if outcome == PRICE and not applications.sizes("prices").sum():
        return "No approved loan in these groups has a price."
    if not applications.sizes("applications").sum():
        return "No application is in these groups."
    return None


def why_not_by_lender(applications: Applications) -> str | None:
    """Why lenders cannot be compared, if they cannot."""
    if not applications.has("lender"):
        return "This needs [columns] lender."
    return None if applications.lenders > 1 else "The file has one lender."


def stacked(*parts: pd.DataFrame | None) -> pd.DataFrame:
    """The rows of those parts that have any."""
    present = [part for part in parts if part is not None and len(part)]
    return pd.concat(present, ignore_index=True) if present else as_frame([])


def fit_outcome(applications: Applications, outcome: str, options: LendingOptions) -> pd.DataFrame:
    """Every overall estimate for denials, or for prices."""
    parts = []
    if outcome == DENIED:
        parts.append(denial_rates(applications.cells, applications.groups))
    if outcome == PRICE or applications.can_adjust:
        coded = load_coded(applications, outcome, options.curves)
        gaps = regression_rows(applications, coded, options.fewest, options.seed)
        parts += [gaps, sensitivity_rows(coded, gaps, options.seed)]
    if outcome == DENIED and applications.has("outcome"):
        parts.append(error_rates(applications.cells, applications.groups))
    return stacked(*parts)


def refit_outcomes(applications: Applications, options: LendingOptions) -> pd.DataFrame:
    """`fit_outcome` for whichever of the two a subsample has."""
    outcomes = [outcome for outcome in (DENIED, PRICE) if why_not(applications, outcome) is None]
    return stacked(*(fit_outcome(applications, outcome, options) for outcome in outcomes))
