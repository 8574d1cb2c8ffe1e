"""Each group's fitted distribution of risk: over all units, mixed by its stops, or in one unit."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.police_stops.threshold.cells import geographies
from discrim_assets.police_stops.threshold.fit import ThresholdFit
from discrim_assets.police_stops.threshold.results import summarise


def _mixtures(fit: ThresholdFit, unit: str | None, geography: str | None) -> dict[str, pd.Series]:
    """For each group present, the weights of its cells, indexed by their rows."""
    cells = fit.cells
    for kind, labels, wanted in (("geography", geographies(cells), geography), ("unit", cells["unit"], unit)):
        if wanted is not None:
            present = labels[cells.index]
            if not (present == wanted).any():
                raise InputError(
                    f'The fit has no {kind} "{wanted}". {did_you_mean(wanted, present.unique())}'
                )
            cells = cells[present == wanted]
    if unit is not None and geographies(cells).nunique() > 1:
        raise InputError(f'Several geographies have a unit "{unit}". Name the geography too.')
    stops = {group: cells.loc[cells["group"] == group, "stops"] for group in fit.groups}
    return {group: counts / counts.sum() for group, counts in stops.items() if len(counts)}


def risk_densities(
    fit: ThresholdFit,
    risks: ArrayLike | None = None,
    *,
    unit: str | None = None,
    geography: str | None = None,
) -> pd.DataFrame:
    """group, risk, density, at each cell's posterior mean parameters. The default grid runs to 50%."""
    grid = np.linspace(0.001, 0.5, 500) if risks is None else np.atleast_1d(np.asarray(risks, float))
    phi = fit.pooled("phi").mean(axis=0)
    shape = fit.pooled("shape").mean(axis=0)
    frames = []
    for group, weights in _mixtures(fit, unit, geography).items():
        densities = fit.signal.density(phi[weights.index], shape[weights.index], grid[:, None])
        mixed = (densities * weights.to_numpy()).sum(axis=1)
        frames.append(pd.DataFrame({"group": group, "risk": grid, "density": mixed}))
    return pd.concat(frames, ignore_index=True)


def risk_mass_above(
    fit: ThresholdFit, level: float, *, unit: str | None = None, geography: str | None = None
) -> pd.DataFrame:
    """The share of stopped drivers whose risk exceeds `level`: group, estimate, std_error, lower, upper.

    `ratio`, `ratio_lower` and `ratio_upper` compare each group with the reference group, draw by draw.
    """
    if not 0 < level < 1:
        raise InputError(f"A level of risk is a fraction between 0 and 1, such as 0.2, not {level}.")
    masses = {}
    for group, weights in _mixtures(fit, unit, geography).items():
        phi, shape = (fit.pooled(name)[:, weights.index] for name in ("phi", "shape"))
        masses[group] = (fit.signal.mass_above(phi, shape, level) * weights.to_numpy()).sum(axis=1)
    draws = np.column_stack(list(masses.values()))
    theirs = masses.get(fit.reference_group, np.array([np.nan]))[:, None]
    ratio = summarise(draws / np.where(theirs > 0, theirs, np.nan))  # no ratio if a draw has nobody so risky
    table = pd.DataFrame({"group": list(masses)}).join(summarise(draws))
    return table.assign(ratio=ratio["estimate"], ratio_lower=ratio["lower"], ratio_upper=ratio["upper"])
