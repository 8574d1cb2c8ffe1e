import pandas as pd
import pytest

from discrim_assets.platform.stan import SamplerOptions
from discrim_assets.police_stops.threshold import GroupTruth, fit_threshold, simulate_counts

NAMES = {
    "police_department": "unit",
    "location_variable": "unit",
    "driver_race": "group",
    "num_stops": "stops",
    "num_searches": "searches",
    "num_hits": "hits",
}


@pytest.fixture(scope="session")
def departments(shared_data):
    return pd.read_csv(shared_data / "police_stops/nc_departments_2009_2014.csv").rename(columns=NAMES)


@pytest.fixture(scope="session")
def patrols(shared_data):
    counts = pd.read_csv(shared_data / "police_stops/state_patrol_thresholds.csv").rename(columns=NAMES)
    return counts.assign(group=counts["group"].str.removesuffix(" drivers"))


@pytest.fixture(scope="session")
def simulated():
    groups = {
        "North": GroupTruth(0.16, 0.03, 7, share=0.5),
        "East": GroupTruth(0.10, 0.035, 6, share=0.3),
        "West": GroupTruth(0.16, 0.025, 8, share=0.2),
    }
    return simulate_counts(groups, seed=0, units=10, stops_per_unit=50_000, risk_sd=0.25, shape_sd=0.5)


@pytest.fixture(scope="session")
def ragged_counts(simulated):
    """One unit lacks the reference group, and one cell has no search."""
    counts = simulated.counts.copy()
    counts.loc[(counts.unit == "Unit 09") & (counts.group == "West"), ["stops", "searches", "hits"]] = (
        20,
        0,
        0,
    )
    return counts[(counts.unit != "Unit 10") | (counts.group != "North")]


@pytest.fixture(scope="session", params=["beta_tight", "fast_nc"])
def ragged_fit(request, ragged_counts):
    return fit_threshold(ragged_counts, request.param, "North", 0, SamplerOptions(warmup=150, draws=100))
