"""Redlining: each lender's share in minority areas, against its peers' in the same markets."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.models.peers import peer_ranges
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.stats.peers import Differences, standing_out

MEASURED = ("applications", "loans")
_FEWEST_EXPECTED = 5
_FULL_WEIGHT = 30  # applications, beyond which a lender says little more about what is typical
_WORKING = ["typical_share", "typical_n", "loading", "peers_variance", "others_variance", "typical_variance"]


@dataclass(frozen=True)
class Areas:
    """Both have `lender`, `outcome` (applications or loans), `n` and `in_minority_areas`; and for its
    `peers`, and for all the `others`, their `_share` and the lender's `_shortfall` from it.

    `by_market` has a row for each market in which a lender has enough to show. `by_lender` adds up all the
    markets in which it has rivals, and tests the peers' share less the lender's: `estimate`, `lower`, `upper`
    and `p_value`.
    """

    by_lender: pd.DataFrame
    by_market: pd.DataFrame


def _cells(markets: pd.DataFrame, starts: np.ndarray, ends: np.ndarray, measured: str) -> pd.DataFrame:
    codes = markets["market"].cat.codes.to_numpy()
    total, minority = (markets[name].to_numpy() for name in (measured, f"minority_{measured}"))

    def of_peers(counts: np.ndarray) -> np.ndarray:
        running = np.append(0, np.cumsum(counts))
        return running[ends] - running[starts] - counts

    def of_others(counts: np.ndarray) -> np.ndarray:
        return np.bincount(codes, counts)[codes] - counts

    cells = markets[["lender", "market"]].assign(
        n=total, in_minority_areas=minority, peers=of_peers(total > 0)
    )
    cells = cells.assign(peers_n=of_peers(total), others_n=of_others(total))
    cells["peers_share"] = of_peers(minority) / cells["peers_n"]
    cells["others_share"] = of_others(minority) / cells["others_n"]
    # In the typical share each lender counts about equally, so that no large one sets the standard.
    weights = np.minimum(total, _FULL_WEIGHT) / np.maximum(total, 1)
    weight = pd.Series(of_others(weights * total), cells.index)
    cells["typical_share"] = of_others(weights * minority) / weight
    cells["typical_n"] = weight**2 / of_others(weights**2 * total)
    return cells[(cells["n"] > 0) & (cells["peers_n"] > 0)]


def _added_up(cells: pd.DataFrame) -> pd.DataFrame:
    """The peers' shares are weighted by the lender's own volume, so its choice of markets is held equal."""
    n = cells["n"].to_numpy(float)
    lenders = cells["lender"].cat

    def total(values: np.ndarray | pd.Series) -> np.ndarray:
        return np.bincount(lenders.codes, values, len(lenders.categories))

    table = pd.DataFrame({"lender": lenders.categories, "n": total(n).astype(int)})
    table["in_minority_areas"] = total(cells["in_minority_areas"]).astype(int)
    for rivals in ("peers", "others", "typical"):
        table[f"{rivals}_share"] = total(n * cells[f"{rivals}_share"]) / table["n"]
        table[f"{rivals}_variance"] = (table["n"] + total(n**2 / cells[f"{rivals}_n"])) / table["n"] ** 2
    table["loading"] = 1 + total(n / cells["peers"]) / table["n"]
    return table[table["n"] > 0]


def _angle(share: pd.Series) -> np.ndarray:
    """On this scale a share's variance is one over its count, even near zero."""
    return 2 * np.arcsin(np.sqrt(share.clip(0, 1).to_numpy()))


def _tested(table: pd.DataFrame, fewest: int) -> pd.DataFrame:
    rarer = np.minimum(table["peers_share"], 1 - table["peers_share"])
    judged = table[(table["n"] >= fewest) & (table["n"] * rarer >= _FEWEST_EXPECTED)]
    table = table.assign(estimate=table["peers_share"] - table["in_minority_areas"] / table["n"])
    table = table.assign(lower=np.nan, upper=np.nan, p_value=np.nan)
    if len(judged):
        usual = _angle(judged["peers_share"])
        actual = _angle(judged["in_minority_areas"] / judged["n"])
        from_peers = Differences(
            usual - actual, judged["peers_variance"].to_numpy(), judged["loading"].to_numpy()
        )
        found = standing_out(
            _angle(judged["typical_share"]) - actual, judged["typical_variance"].to_numpy(), from_peers
        )
        table.loc[judged.index, "p_value"] = found["p_value"].to_numpy()
        for limit in ("lower", "upper"):
            own = np.sin(np.clip(usual - found[limit].to_numpy(), 0, np.pi) / 2) ** 2
            table.loc[judged.index, limit] = judged["peers_share"] - own
    return table


def _with_shortfalls(table: pd.DataFrame, measured: str) -> pd.DataFrame:
    shortfalls = {
        f"{rivals}_shortfall": table["n"] * table[f"{rivals}_share"] - table["in_minority_areas"]
        for rivals in ("peers", "others")
    }
    table = table.drop(columns=_WORKING, errors="ignore")
    return table.assign(**shortfalls, outcome=measured).astype({"lender": "str"})


def fit_areas(markets: pd.DataFrame, options: LendingOptions) -> Areas:
    """`markets` is from `count_markets`."""
    markets = markets.iloc[
        np.lexsort((markets["lender"].cat.codes, markets["volume"], markets["market"].cat.codes))
    ]
    ranges = peer_ranges(
        markets["market"].cat.codes.to_numpy(), markets["volume"].to_numpy(), options.peer_volume
    )
    fewest = max(options.fewest, options.smallest_cell)
    by_lender = []
    by_market = []
    for measured in MEASURED:
        cells = _cells(markets, *ranges, measured)
        lenders = _tested(_added_up(cells), fewest)
        by_lender.append(_with_shortfalls(lenders[lenders["n"] >= fewest], measured))
        shown = cells[(cells["n"] >= fewest) & (cells["peers_n"] >= options.smallest_cell)]
        by_market.append(_with_shortfalls(shown.astype({"market": "str"}), measured))
    return Areas(pd.concat(by_lender, ignore_index=True), pd.concat(by_market, ignore_index=True))
