"""Why each group is stopped, and what follows a stop for each reason."""

from dataclasses import dataclass

import pandas as pd

from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.privacy.small_cells import blanked, small_cells
from discrim_assets.platform.studies.settings import Options
from discrim_assets.police_stops.data.sample import OUTCOME, wilson
from discrim_assets.police_stops.models.breakdowns import pooled_levels
from discrim_assets.police_stops.models.like_stops import Stops


@dataclass(frozen=True)
class Reasons:
    """Small cells are already hidden. Each frame has a row for each `reason` and group, the commonest first.

    `shares` has the `stops` for that reason among the group's `n`, and `gaps` compares those among like
    stops. `outcomes` has the rate of each `outcome`.
    """

    reference: str
    shares: pd.DataFrame
    gaps: pd.DataFrame
    outcomes: pd.DataFrame


def compare_reasons(stops: Stops, options: Options) -> Reasons:
    """Stops without a reason are left out."""
    if "reason" not in stops.frame or stops.frame["reason"].nunique() < 2 or not stops.groups("reason"):
        raise NotApplicable("The records do not give two or more reasons for a stop.")
    rows = stops.frame.dropna(subset="reason")
    pooled = pooled_levels(rows["reason"].value_counts(), options.smallest_cell)
    reasons = list(dict.fromkeys(pooled.values()))
    rows = rows.assign(reason=rows["reason"].map(pooled))
    sizes = pd.crosstab(rows["reason"], rows["group"]).reindex(reasons)
    shares = sizes.stack().rename("stops").reset_index()
    shares["n"] = shares["group"].map(sizes.sum())
    shares = shares.join(wilson(shares["stops"], shares["n"]))
    is_small = small_cells(shares["stops"], options, [shares["group"]])
    small = set(zip(shares.loc[is_small, "reason"], shares.loc[is_small, "group"], strict=True))

    # The trees learn once where and when each group is stopped, and that serves for every reason.
    stops = Stops(
        rows.assign(is_commonest=(rows["reason"] == reasons[0]).astype(float)), stops.reference, stops.seed
    )
    gaps = []
    for group in stops.groups("reason"):
        compared = stops.compare("is_commonest", group, list(stops.setting()))
        for reason in reasons:
            if small.isdisjoint([(reason, group), (reason, stops.reference)]):
                gaps.append(compared.of(compared.alike.frame["reason"] == reason).gap() | {"reason": reason})
    shown = shares[~is_small]
    return Reasons(stops.reference, shown, pd.DataFrame(gaps), _outcomes(rows, shown, options))


def _outcomes(rows: pd.DataFrame, shown: pd.DataFrame, options: Options) -> pd.DataFrame:
    keys = ["reason", "group"]
    frames = []
    for column in (name for name in rows if name.startswith(OUTCOME)):
        totals = shown[keys].join(rows.groupby(keys)[column].agg(["sum", "count"]), on=keys, how="inner")
        rates = wilson(totals["sum"], totals["count"])
        rates = blanked(rates, small_cells(totals["count"], options), list(rates))
        frames.append(
            totals[keys].join(rates).assign(n=totals["count"], outcome=column.removeprefix(OUTCOME))
        )
    return pd.concat(frames, ignore_index=True) if frames else pd.DataFrame()
