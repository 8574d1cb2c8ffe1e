"""Policies set by regions, at resorts, at the worst sites or off and on; and false ones in real panels."""

from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.calibration.designs import Trial
from benchmarks.harness import SHARED_DATA
from discrim_assets.speeding_penalties.models.plan import EFFECT


def shocks(rng: np.random.Generator, shape: tuple[int, ...], size: float, carried: float = 0) -> np.ndarray:
    """An autoregression along the last axis, or a random walk if all is carried."""
    draws = rng.normal(0, size, shape)
    draws[..., 0] /= np.sqrt(1 - carried**2) if carried < 1 else 1
    return lfilter([1], [1, -carried], draws)


def as_trial(dates: pd.DatetimeIndex, effect: float, **matrices: np.ndarray) -> Trial:
    """From matrices of units by dates, each named after its role."""
    shape = np.broadcast_shapes(*(one.shape for one in matrices.values()))
    columns = {"unit": np.arange(shape[0])[:, None], "date": dates.to_numpy(), **matrices}
    data = pd.DataFrame({name: np.broadcast_to(one, shape).ravel() for name, one in columns.items()})
    return Trial(data, {"columns": {name: name for name in data}}, {EFFECT: effect})


def regional_laws(rng: np.random.Generator, effect: float, treated: int, others: int) -> Trial:
    """Ten years in counties. A state has about ten, which share its law and its lasting shocks."""
    states = treated + others
    state = np.repeat(np.arange(states), 1 + rng.poisson(rng.lognormal(2, 0.6, states)))
    t = np.arange(10)
    policy = ((np.arange(states) < treated)[:, None] & (t >= rng.integers(4, 8, (states, 1))))[state]
    exposure = np.round(1e5 * rng.lognormal(0, 0.7, (len(state), 1)))
    index = shocks(rng, (states, 10), 0.04, 0.6)[state] + shocks(rng, policy.shape, 0.04) + effect * policy
    events = rng.poisson(exposure / 400 * np.exp(index + rng.normal(0, 0.3, exposure.shape)))
    dates = pd.date_range("2010-01-01", periods=10, freq="YS")
    return as_trial(dates, effect, cluster=state[:, None], policy=policy, exposure=exposure, events=events)


def resorts(
    rng: np.random.Generator, effect: float, treated: int, years: int, has_winter: bool = False
) -> Trial:
    """The treated towns have a stronger peak, and adopt just before it. The file ends five months on.

    With `has_winter`, every second one peaks in winter, and adopted half a year earlier for five months.
    """
    t = np.arange(12 * years + 9)
    unit = np.arange(treated + 30)[:, None]
    is_winter = has_winter & (unit % 2 == 1)
    start = 12 * years + 4 - 6 * is_winter
    policy = (unit < treated) & (t >= start)
    peak = np.where(unit < treated, 0.3 * np.where(is_winter, -1, 1), 0) + rng.normal(0.1, 0.05, unit.shape)
    index = peak * np.cos(2 * np.pi * (t - 6) / 12) + shocks(rng, policy.shape, 0.03, 0.5) + effect * policy
    events = rng.poisson(200 * np.exp(index + rng.normal(0, 0.3, unit.shape)))
    dates = pd.date_range("2015-01-01", periods=len(t), freq="MS")
    exposure = np.where(t < start + 5, 1e4, np.where(unit < treated, 0, 1e4))
    trial = as_trial(dates, effect, policy=policy, exposure=exposure, events=events)
    return Trial(trial.data[trial.data["exposure"] > 0], trial.arguments, trial.truth)


def chosen_sites(
    rng: np.random.Generator, effect: float, rule: str, treated: int = 15, unevenness: float = 0
) -> Trial:
    """A hundred sites with constant rates, for three years before the cameras and two after."""
    exposure = np.round(1e4 * rng.lognormal(0, unevenness, (100, 1)))
    rates = exposure / 2000 * rng.gamma(6, 1 / 6, (100, 1))
    before = rng.poisson(rates, (100, 3))
    merit = {"record": before.sum(axis=1), "last year": before[:, -1], "true rate": rates[:, 0]}[rule]
    is_chosen = np.argsort(np.argsort(-merit + rng.random(100) / 1e3)) < treated
    after = rng.poisson(rates * np.exp(effect * is_chosen[:, None]), (100, 2))
    policy = is_chosen[:, None] & (np.arange(5) >= 3)
    dates = pd.date_range("2015-01-01", periods=5, freq="YS")
    return as_trial(dates, effect, policy=policy, exposure=exposure, events=np.hstack([before, after]))


def with_traits(rng: np.random.Generator, effect: float, treated: int, others: int) -> Trial:
    """Ten years in which growth follows four fixed traits, the first of which is higher in treated units."""
    is_treated = (np.arange(treated + others) < treated)[:, None]
    traits = {f"trait_{at}": rng.normal(size=is_treated.shape) + is_treated * (at == 0) for at in range(4)}
    t = np.arange(10)
    policy = is_treated & (t >= 5)
    outcome = 0.01 * t * sum(traits.values()) + shocks(rng, policy.shape, 0.03, 0.8) + effect * policy
    trial = as_trial(
        pd.date_range("2010-01-01", periods=10, freq="YS"), effect, policy=policy, outcome=outcome, **traits
    )
    columns = {name: name for name in trial.data if name not in traits} | {"controls": list(traits)}
    return Trial(trial.data, {"columns": columns}, trial.truth)


def _spells(rng: np.random.Generator, shape: tuple[int, int], length: float) -> np.ndarray:
    return np.cumsum(rng.random(shape) < 1 / length, axis=1) % 2 == 1


def switching_series(rng: np.random.Generator, effect: float, length: float) -> Trial:
    """Two years of about twenty events a day, with weekdays, seasons and shocks that last for weeks."""
    t = np.arange(728)
    policy = _spells(rng, (1, len(t)), length)[0]
    index = shocks(rng, t.shape, 0.03, 0.95) + 0.15 * np.sin(2 * np.pi * t / 365) + 0.2 * (t % 7 > 4)
    events = rng.poisson(20 * np.exp(index + effect * policy))
    dates = pd.date_range("2021-01-04", periods=len(t))
    data = pd.DataFrame({"date": dates, "policy": policy, "exposure": 1.0, "events": events})
    return Trial(data, {"columns": {name: name for name in data}}, {EFFECT: effect})


def switching_panel(rng: np.random.Generator, effect: float, treated: int, others: int) -> Trial:
    """Four years by month, in which each treated unit's policy comes and goes about twice a year."""
    shape = (treated + others, 48)
    policy = _spells(rng, shape, 6) & (np.arange(shape[0]) < treated)[:, None]
    index = shocks(rng, shape, 0.04, 0.7) + shocks(rng, shape, 0.01, 1) + rng.normal(0, 0.3, (shape[0], 1))
    events = rng.poisson(300 * np.exp(index + effect * policy))
    dates = pd.date_range("2015-01-01", periods=48, freq="MS")
    return as_trial(dates, effect, policy=policy, exposure=np.ones(1), events=events)


@dataclass(frozen=True)
class RealPanel:
    """`untreated` is a query for the rows that no real policy touched."""

    file: Path
    unit: str
    date: str
    outcome: str
    untreated: str

    @cache  # noqa: B019
    def matrix(self) -> pd.DataFrame:
        """The units that have every date."""
        rows = pd.read_csv(self.file, sep=None, engine="python").query(self.untreated)
        return rows.pivot(index=self.unit, columns=self.date, values=self.outcome).dropna()


_CASES = SHARED_DATA.parent / "cases/speeding_penalties"
_DATA = SHARED_DATA / "speeding_penalties"
REAL_PANELS = {
    "cigarettes": RealPanel(
        _DATA / "california_prop99.csv", "State", "Year", "PacksPerCapita", "State != 'California'"
    ),
    "homicides": RealPanel(_DATA / "castle_doctrine.csv", "sid", "year", "l_homicide", "post == 0"),
    "insurance": RealPanel(
        _CASES / "never-treated-dropped/data.csv", "stfips", "year", "dins", "yexp2.isna()"
    ),
    "national output": RealPanel(
        _CASES / "event-study-of-rejected-model/data.csv",
        "country",
        "year",
        "gdp",
        "country != 'West Germany'",
    ),
    "state output": RealPanel(
        _CASES / "synthetic-cannot-be-chosen/data.csv",
        *("abb", "date", "lngdpcapita", "abb != 'KS' and date.str.endswith('Q1')"),
    ),
}
COUNTIES = RealPanel(_CASES / "policy-set-above-unit/data.csv", "countyreal", "year", "lemp", "treat == 0")


def real_placebo(
    rng: np.random.Generator, real: RealPanel, treated: int, others: int = 100, years: int = 100
) -> Trial:
    """Units at random get a false policy, in the middle third of a run of years."""
    values = rng.permutation(real.matrix().to_numpy())[: treated + others]
    years = min(years, values.shape[1])
    first = rng.integers(values.shape[1] - years + 1)
    starts = rng.integers(years // 3, 2 * years // 3 + 1, (len(values), 1))
    policy = (np.arange(len(values)) < treated)[:, None] & (np.arange(years) >= starts)
    dates = pd.date_range("1980-01-01", periods=years, freq="YS")
    return as_trial(dates, 0, policy=policy, outcome=values[:, first : first + years])


def false_state_laws(rng: np.random.Generator) -> Trial:
    """Seven of the sixteen states that kept their minimum wage get a false law, in one of three years."""
    counties = COUNTIES.matrix()
    state = rng.permutation(16)[pd.factorize(counties.index // 1000)[0]]
    policy = (state < 7)[:, None] & (np.arange(5) >= rng.integers(2, 5, 16)[state, None])
    dates = pd.date_range("2003-01-01", periods=5, freq="YS")
    return as_trial(dates, 0, cluster=state[:, None], policy=policy, outcome=counties.to_numpy())
