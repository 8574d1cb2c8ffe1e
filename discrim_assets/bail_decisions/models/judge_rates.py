"""Judges' rates from a sample of cases: which judges can have them, and how uncertain they are."""

from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.covariance import Covariance
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.data.sample import has_usable_outcome, linked_cases
from discrim_assets.bail_decisions.models.first_step import (
    Regressors,
    first_step,
    joint_first_step,
    risk_bounds,
)
from discrim_assets.stats.threads import one_thread

_ENOUGH_LEFT = 0.95  # of the variance; above it, the covariance stays that of ordinary least squares


def _variance_left(cell: np.ndarray) -> float:
    """Fitting a cell of n cases takes 1/n of their variance out of the residuals. It has n − 1 contrasts."""
    sizes = np.bincount(cell)
    sizes = sizes[sizes > 1]
    return float(np.average(1 - 1 / sizes, weights=sizes - 1)) if len(sizes) else 1.0


def _widened(covariance: Covariance, cells: list[np.ndarray]) -> Covariance:
    """For small cells. `cells` has those of each regression's cases."""
    left = np.array([_variance_left(cell) for cell in cells])
    if left.min() > _ENOUGH_LEFT:
        return covariance
    return covariance.scaled(np.repeat(left**-0.5, len(covariance.own) // len(cells)))


def _is_seen(frame: pd.DataFrame) -> np.ndarray:
    return frame["released"].to_numpy(dtype=bool) & frame["misconduct"].notna().to_numpy()


def _rates(frame: pd.DataFrame, groups: tuple[str, str], extra: Regressors | None) -> JudgeRates:
    rates = first_step(frame, groups, extra)
    cell = frame["cell"].to_numpy()
    cells = [cell, cell[_is_seen(frame)]] if rates.has_outcome else [cell]
    return replace(rates, covariance=_widened(rates.covariance, cells))


def estimate_rates(
    frame: pd.DataFrame, groups: tuple[str, str], extra: Regressors | None = None
) -> JudgeRates:
    """The first step. Judges without misconduct rates, and unknown outcomes, are kept in `all_judges`."""
    with one_thread():
        if "misconduct" not in frame:
            return _rates(frame, groups, extra)
        is_seen = _is_seen(frame)
        links = linked_cases(frame, groups[0], is_seen)
        knows_every_outcome = (is_seen == frame["released"].to_numpy(dtype=bool)).all()
        if knows_every_outcome and links.is_linked.all() and not links.is_breakable_link.any():
            return _rates(frame, groups, extra)
        kept = np.flatnonzero(links.is_linked)
        usable = frame.assign(misconduct=frame["misconduct"].mask(links.is_breakable_link)).iloc[kept]
        if not has_usable_outcome(usable):
            return _rates(frame.drop(columns="misconduct"), groups, extra)
        rates = _rates(usable, groups, (lambda rows: extra(kept[rows])) if extra else None)
        everyone = joint_first_step(frame, groups[0], extra)
    everyone = replace(everyone, covariance=_widened(everyone.covariance, [frame["cell"].to_numpy()]))
    return replace(rates, risk_bounds=risk_bounds(frame, groups[0]), all_judges=everyone)
