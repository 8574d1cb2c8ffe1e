"""Competing risk-neutral lenders offer each borrower the lowest rate that breaks even, or reject them.

Rates and spreads are in percentage points and LTV in percent. Arrays are (borrowers, grid points).
"""

import numpy as np

from discrim_assets.mortgage_credit.study import EquilibriumSettings
from discrim_assets.platform.errors import InputError


def spread_grid(settings: EquilibriumSettings) -> np.ndarray:
    return np.linspace(settings.lowest_spread, settings.highest_spread, settings.grid_points).round(12)


def lifetime_multiplier(settings: EquilibriumSettings) -> float:
    """Cumulative hazard over the loan's life, relative to that over the months observed."""
    if settings.lifetime_multiplier is not None:
        return settings.lifetime_multiplier
    shape = settings.hazard
    months = [0, shape.rises_until, shape.holds_until, shape.falls_until, shape.lifetime]
    hazards = [0, shape.peak, shape.peak, shape.floor, shape.floor]

    def cumulative(end: float) -> float:
        kept = [(month, hazard) for month, hazard in zip(months, hazards, strict=True) if month <= end]
        corners = np.array([*kept, (end, np.interp(end, months, hazards))])
        return float(np.trapezoid(corners[:, 1], corners[:, 0]))

    return cumulative(shape.lifetime) / cumulative(shape.observed)


def lifetime_risk(risk: np.ndarray, risk_at_zero: np.ndarray, settings: EquilibriumSettings) -> np.ndarray:
    """Keeps the causal part of the rate's effect on the log hazard, then extends it to a lifetime."""

    def log_hazard(chance: np.ndarray) -> np.ndarray:
        return np.log(settings.guard - np.log1p(-np.minimum(chance, 1 - 1e-15)))

    share = settings.non_causal_share
    causal = share * log_hazard(risk_at_zero)[:, None] + (1 - share) * log_hazard(risk)
    return -np.expm1(-lifetime_multiplier(settings) * np.maximum(np.exp(causal) - settings.guard, 0))


def net_value(
    risk: np.ndarray, base_rate: np.ndarray, ltv: np.ndarray | None, settings: EquilibriumSettings
) -> np.ndarray:
    """The expected profit on one dollar lent, given lifetime risk."""
    repaid = 1 + (base_rate[:, None] + spread_grid(settings)) / 100
    if settings.loss_given_default is not None:
        recovered = np.minimum(1 - settings.loss_given_default, repaid)
    elif ltv is None:
        raise ValueError("Losses need either LTV or a loss given default.")
    else:
        collateral = 100 * settings.recovery_share * settings.house_price_multiplier / ltv[:, None]
        recovered = np.minimum(collateral, repaid) - settings.foreclosure_cost
    cost = 1 + (base_rate[:, None] - settings.funding_spread) / 100
    return (1 - risk) * repaid + risk * recovered - cost


def break_even_spreads(
    risk: np.ndarray,
    risk_at_zero: np.ndarray,
    base_rate: np.ndarray,
    ltv: np.ndarray | None,
    settings: EquilibriumSettings,
) -> np.ndarray:
    """Each borrower's spread, or NaN if rejected. Profit may cross zero several times; the first counts."""
    value = net_value(lifetime_risk(risk, risk_at_zero, settings), base_rate, ltv, settings)
    is_profitable = value > 1e-14  # rounding must not turn zero into profit
    grid = spread_grid(settings)
    if is_profitable[:, 0].any():
        raise InputError(
            f"[options.equilibrium] lowest_spread = {settings.lowest_spread:g} is already profitable for "
            f"{is_profitable[:, 0].sum():,} borrowers, so the grid starts too high. Set it to "
            f"{-settings.funding_spread:g} or less."
        )
    accepted = np.flatnonzero(is_profitable.any(axis=1))
    first = is_profitable[accepted].argmax(axis=1)
    below = value[accepted, first - 1]
    above = value[accepted, first]
    spreads = np.full(len(value), np.nan)
    spreads[accepted] = grid[first - 1] - below * (grid[first] - grid[first - 1]) / (above - below)
    return spreads
