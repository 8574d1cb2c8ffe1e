"""Synthetic differences in differences (Arkhangelsky, Athey, Hirshberg, Imbens and Wager 2021).

Comparison units are weighted so that they ran parallel to the treated ones before the policy, and earlier
periods so that they resemble the later ones. Each cohort gets its own weights.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.speeding_penalties.models import differences, panel_errors
from discrim_assets.speeding_penalties.models.fixed_effects import divide
from discrim_assets.speeding_penalties.models.panel import Panel, PanelFit
from discrim_assets.speeding_penalties.models.panel_building import whole_clusters
from discrim_assets.speeding_penalties.models.panel_errors import FEWEST_UNITS, Contrast, Gap
from discrim_assets.stats.wandering import Effect

_FEWEST_EARLIER_PERIODS = 4
_MOST_DONORS = 100
_MOST_PLACEBOS = 60
_FEWEST_EVENTS = 5  # in the average cell, for its logarithm to mean much
_BINDING = 1e3  # the weight of a constraint among the rows of a least-squares problem


@dataclass(frozen=True)
class _Match:
    """The donors' weights, and the earlier periods'. Those periods that are not used have none."""

    units: np.ndarray
    periods: np.ndarray


@dataclass(frozen=True)
class _Cohort:
    """`later` weights the periods under the policy. `seasons` is all zero unless it has its own."""

    members: np.ndarray
    mix: np.ndarray
    is_earlier: np.ndarray
    later: np.ndarray
    seasons: np.ndarray

    def match(self, own: np.ndarray, pool: np.ndarray, treated: int) -> _Match:
        """With seasons, each season's earlier periods weigh as much as its later ones, so they cancel."""
        seasons = self.seasons[self.is_earlier]
        before = pool[:, self.is_earlier]
        target = own[self.is_earlier]
        noise = max(np.diff(before).std(ddof=1), 1e-12)
        indicators = 1.0 * (seasons[:, None] == np.unique(seasons))
        misses = (before - target).T / noise
        misses -= indicators @ (indicators.T @ misses / indicators.sum(axis=0)[:, None])
        nearest = np.argsort(np.sum(misses**2, axis=0), kind="stable")[:_MOST_DONORS]
        units = np.zeros(len(pool))
        units[nearest] = _simplex(misses[:, nearest], (treated * np.count_nonzero(self.later)) ** 0.25)

        misses = (before[nearest] - (pool[nearest] @ self.later)[:, None]) / noise
        shares = np.bincount(self.seasons, self.later)[np.unique(seasons)]
        periods = np.zeros(len(own))
        periods[self.is_earlier] = _simplex(misses - misses.mean(axis=0), 1e-6, (indicators - shares).T)
        return _Match(units, periods)

    def departures(self, gap: np.ndarray, match: _Match) -> np.ndarray:
        """Gaps, along the last axis, less the weighted earlier gap in the same season."""
        indicators = np.eye(self.seasons.max() + 1)[self.seasons]
        is_weighted = (self.later @ indicators > 0)[self.seasons]
        weights = indicators * np.where(is_weighted, match.periods, self.is_earlier)[:, None]
        return gap - (gap @ divide(weights, weights.sum(axis=0))) @ indicators.T


def _simplex(misses: np.ndarray, penalty: float, constraints: np.ndarray | None = None) -> np.ndarray:
    """The weights, at least zero and summing to one, under which the columns best cancel."""
    from scipy.optimize import nnls

    count = misses.shape[1]
    system = np.vstack([misses, penalty * np.sqrt(len(misses)) * np.eye(count)])
    system = system / np.linalg.norm(system, axis=0).mean()
    binding = [] if constraints is None else [_BINDING * constraints]
    # The loss is homogeneous in the weights, so a soft constraint on their sum gives the exact direction.
    system = np.vstack([system, *binding, np.ones(count)])
    weights = nnls(system, np.eye(1, len(system), len(system) - 1)[0], maxiter=100 * count)[0]
    return weights / weights.sum()


class Synthetic:
    """The comparison for a whole panel. Raises `NotApplicable`, with the reason, if there can be none."""

    def __init__(self, panel: Panel, fit: PanelFit, plain: Contrast) -> None:
        if panel.has_clusters:
            if (gathered := whole_clusters(panel)) is None:
                raise NotApplicable("the units of a cluster differ in their dates or their policy")
            panel = gathered
            fit = differences.untreated_fit(panel)
            plain = differences.mean_effect(panel, fit)
        self.panel = panel
        self._plain = plain
        self._donors = _donors(panel)
        self._cohorts = [_cohort(panel, members, plain.shares) for members in panel.cohorts]
        self.is_few = not panel_errors.are_many(plain.shares)
        values = panel.values
        if panel.is_count:
            values = np.log((panel.totals + 0.5) / np.where(panel.exposure > 0, panel.exposure, 1))
        self._raw = values
        if len(fit.solver.kept) or len(panel.traits):
            values = values - fit.solver.explained(fit.index, len(panel.traits))
        self._pool = values[self._donors]
        self._matches = []
        self._gaps = []
        self.departures = np.zeros_like(values)
        for cohort in self._cohorts:
            own = values[cohort.members]
            match = cohort.match(cohort.mix @ own, self._pool, len(own))
            gaps = own - match.units @ self._pool
            self._matches.append(match)
            self._gaps.append(cohort.mix @ gaps)
            self.departures[cohort.members] = cohort.departures(gaps, match)
        self.cell_weights = divide(plain.shares, panel.is_treated.sum(axis=1))[:, None]

    @property
    def without(self) -> np.ndarray:
        """Each treated unit's rate or amount had there been no policy."""
        without = self._raw - self.departures
        return np.exp(without) if self.panel.is_count else without

    def contrast(self, cells: np.ndarray) -> Contrast:
        """The mean departure of some cells of the treated units, which are the same throughout a cohort."""
        shares = self.cell_weights[:, 0] * np.count_nonzero(cells, axis=1)
        shares = shares / shares.sum()
        estimate = 0.0
        influence = np.zeros(cells.shape)
        residuals = self._residuals.copy()
        for cohort, match in zip(self._cohorts, self._matches, strict=True):
            own = shares[cohort.members]
            periods = divide(cells[cohort.members[0]], cells[cohort.members[0]].sum())
            estimate += own @ (self.departures @ periods)[cohort.members]
            periods = cohort.departures(np.eye(len(periods)), match) @ periods
            influence[cohort.members] = np.outer(own, periods)
            used = np.flatnonzero(match.units)
            influence[self._donors[used]] -= np.outer(match.units[used], own.sum() * periods)
        np.subtract(residuals, estimate, out=residuals, where=cells)
        return Contrast(float(estimate), influence, residuals, self._plain.weights, shares)

    @cached_property
    def _residuals(self) -> np.ndarray:
        residuals = self.departures.copy()
        residuals[self._donors] = self._pool - self._pool.mean(axis=0)
        return residuals

    def across_units(self, cells: np.ndarray, contrast: Contrast) -> Effect:
        """From the treated units' spread, or if they are few, from the placebos'."""
        if panel_errors.are_many(contrast.shares):
            return panel_errors.clustered(self.panel, contrast)
        variance = 0.0
        for cohort, paths in zip(self._cohorts, self._placebos, strict=True):
            sizes = self._plain.weights[:, cohort.is_earlier].mean(axis=1)
            for unit in cohort.members[contrast.shares[cohort.members] > 0]:
                squares = paths[:, cells[unit]].mean(axis=1) ** 2
                own = panel_errors.variance_at_size(squares, sizes[self._donors[self._tried]], sizes[unit])
                variance += contrast.shares[unit] ** 2 * own * self._extrapolation[unit]
        return Effect.student(contrast.estimate, np.sqrt(variance), len(self._tried) - 1)

    def draws(self, cells: np.ndarray, contrast: Contrast) -> np.ndarray:
        """Independent parts of the error, whose products give the correlation of two contrasts."""
        if not self.is_few:
            return contrast.scores
        target = self.cell_weights * cells
        by_cohort = zip(self._cohorts, self._placebos, strict=True)
        return np.concatenate([(paths @ target[one.members].T).ravel() for one, paths in by_cohort])

    def effect(self, contrast: Contrast) -> Effect:
        """Of the treated cells. For a few units, the interval also allows for how their gap wanders."""
        across = self.across_units(self.panel.is_treated, contrast)
        if not self.is_few:
            return across
        parts = []
        for cohort, gap in zip(self._cohorts, self._gaps, strict=True):
            series = Gap(self.panel, cohort.members, gap, 1.0 * (cohort.is_earlier | (cohort.later > 0)))
            parts.append(series.error(contrast.influence[cohort.members].sum(axis=0)))
        error, margin = np.linalg.norm([(part.std_error, part.margin) for part in parts], axis=0)
        return across.or_wider(panel_errors.with_margin(contrast.estimate, error, margin))

    def earlier_drift(self, contrast: Contrast) -> float:
        """How much of the effect would be the gap's earlier trend, had that gone on."""
        drift = 0.0
        years = self.panel.years
        for cohort, gap in zip(self._cohorts, self._gaps, strict=True):
            slope = np.polyfit(years[cohort.is_earlier], gap[cohort.is_earlier], 1)[0]
            drift += slope * (contrast.influence[cohort.members].sum(axis=0) @ years)
        return drift

    @cached_property
    def _extrapolation(self) -> np.ndarray:
        """The traits' courses were fitted to the placebos, and only carried over to the treated units."""
        leverage = self.panel.trait_leverage
        return (1 + leverage) / (1 - leverage[self._donors].mean())

    @cached_property
    def _tried(self) -> np.ndarray:
        """The donors that serve as placebos, spread evenly from the lowest to the highest."""
        places = np.unique(np.linspace(0, len(self._pool) - 1, _MOST_PLACEBOS).round().astype(int))
        return np.argsort(self._pool.mean(axis=1), kind="stable")[places]

    @cached_property
    def _placebos(self) -> list[np.ndarray]:
        """For each cohort, the departures that are found when a donor is taken to have begun with it."""
        found = []
        for cohort in self._cohorts:
            paths = []
            for place in self._tried:
                others = np.delete(self._pool, place, axis=0)
                match = cohort.match(self._pool[place], others, 1)
                paths.append(cohort.departures(self._pool[place] - match.units @ others, match))
            found.append(np.array(paths))
        return found

    def rank(self) -> tuple[int, int] | None:
        """A lone treated unit's place among itself and the placebos, and their number.

        As in Abadie, Diamond and Hainmueller (2010), the order is by how much larger the squared departures
        are under the policy than before it.
        """
        if self.panel.treated_units.sum() > 1:
            return None
        (cohort,) = self._cohorts
        squares = np.vstack([self.departures[cohort.members], self._placebos[0]]) ** 2
        later = squares @ cohort.later
        earlier = squares[:, cohort.is_earlier].mean(axis=1)
        # With a single earlier year of seasons, every earlier departure is zero.
        ratios = later / np.maximum(earlier, 1e-9 * later.mean() + 1e-300)
        return int(np.sum(ratios >= ratios[0])), len(ratios)

    def weights(self) -> pd.DataFrame:
        """For each cohort, by the date it `began`, a row for each donor and each earlier period."""
        panel = self.panel
        frames = []
        for cohort, match in zip(self._cohorts, self._matches, strict=True):
            units = pd.DataFrame({"unit": panel.labels[self._donors].astype(str), "weight": match.units})
            periods = pd.DataFrame({"date": panel.dates, "weight": match.periods})
            both = pd.concat([units.sort_values("weight", ascending=False), periods])
            frames.append(both.assign(began=panel.dates[panel.starts[cohort.members[0]]]))
        rows = pd.concat(frames, ignore_index=True)
        return rows.loc[rows["weight"] > 1e-6, ["began", "unit", "date", "weight"]]


def _donors(panel: Panel) -> np.ndarray:
    is_donor = panel.is_untreated[:, panel.exposure.any(axis=0)].all(axis=1)
    if panel.is_count:
        is_busy = panel.totals.mean(axis=1) >= _FEWEST_EVENTS
        if not is_busy[panel.treated_units].all():
            raise NotApplicable(f"a treated unit averages under {_FEWEST_EVENTS} events a period")
        is_donor &= is_busy
    if is_donor.sum() < FEWEST_UNITS:
        raise NotApplicable(f"fewer than {FEWEST_UNITS} units are without the policy in every period")
    return np.flatnonzero(is_donor)


def _cohort(panel: Panel, members: np.ndarray, shares: np.ndarray) -> _Cohort:
    is_later = panel.is_treated[members]
    is_earlier = panel.is_untreated[members]
    if panel.is_lifted[members].any():
        raise NotApplicable("the policy is lifted again")
    if (is_later != is_later[0]).any() or (is_earlier != is_earlier[0]).any():
        raise NotApplicable("treated units that began together lack different periods")
    if is_earlier[0].sum() < _FEWEST_EARLIER_PERIODS:
        raise NotApplicable(f"a treated unit has under {_FEWEST_EARLIER_PERIODS} periods before the policy")
    mix = shares[members] / shares[members].sum()
    seasons = panel.seasons * panel.seasonal_units[members[0]]
    return _Cohort(members, mix, is_earlier[0], is_later[0] / is_later[0].sum(), seasons)
