"""Writes searches.csv, the tutorial's file. Every number in it is simulated.

Officers search when a driver's chance of carrying contraband passes a threshold: 20% for White drivers, and
13% for Black and Hispanic drivers.
"""

from pathlib import Path

import numpy as np
import pandas as pd

TOWNS = ["Ashby", "Brook Falls", "Carver", "Dunmore", "Elm Ridge", "Fairport", "Glenn", "Harlow"]
DRIVERS = [  # race, ethnicity, share of the stops, threshold
    ("White", "Non-Hispanic", 0.55, 0.20),
    ("Black", "Non-Hispanic", 0.28, 0.13),
    ("White", "Hispanic", 0.17, 0.13),
]


def stops_of(random: np.random.Generator, stops: int, mean_risk: float, threshold: float) -> pd.DataFrame:
    risk = random.beta(6 * mean_risk, 6 * (1 - mean_risk), stops)
    is_searched = risk > threshold
    is_found = is_searched & (random.random(stops) < risk)
    is_weapon = random.random(stops) < 0.25
    ground = random.choice(["Consent", "Probable Cause"], stops)
    return pd.DataFrame(
        {
            "Search Type": np.where(is_searched, ground, ""),
            "Drugs Found": np.where(is_found & ~is_weapon, "Y", "N"),
            "Weapon Found": np.where(is_found & is_weapon, "Y", "N"),
        }
    )


def main() -> None:
    random = np.random.default_rng(1)
    parts = []
    for town in TOWNS:
        size = random.integers(8_000, 25_000)
        mean_risk = random.uniform(0.025, 0.045)
        for race, ethnicity, share, threshold in DRIVERS:
            stops = stops_of(random, int(size * share), mean_risk, threshold)
            labels = {"Agency": town, "Driver Race": race, "Driver Ethnicity": ethnicity}
            parts.append(pd.DataFrame(labels, index=stops.index).join(stops))
    tallies = pd.concat(parts).value_counts().sort_index().rename("Count").reset_index()
    title = "Traffic stops by agency (simulated)\n\n"
    Path(__file__).with_name("searches.csv").write_text(title + tallies.to_csv(index=False), encoding="utf-8")


if __name__ == "__main__":
    main()
