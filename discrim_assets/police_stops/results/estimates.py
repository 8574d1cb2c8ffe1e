"""Rows of the estimates table."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from discrim_assets.platform.phrases import listed
from discrim_assets.platform.results import join_caveats
from discrim_assets.police_stops.models.rate_tests import AGAINST, FAVOURS, RateTests
from discrim_assets.police_stops.models.refits import Refit
from discrim_assets.police_stops.models.summaries import Aggregates

_TESTS = {"search": "benchmark", "hit": "outcome"}
_NOISE = "Fitted to counts simulated from the main fit, not to the observed counts."


def _rate_rows(tests: RateTests) -> list[pd.DataFrame]:
    rates = tests.rates
    gaps = tests.gaps
    within = gaps["within_units"].map({True: "_within_units", False: ""}).astype("str")
    frames = [
        rates.assign(estimand=rates["measure"] + "_rate", model=rates["measure"].map(_TESTS)),
        gaps.assign(
            estimand=gaps["measure"] + "_rate_gap", model=gaps["measure"].map(_TESTS).astype("str") + within
        ),
    ]
    if "verdict" in tests.units and not tests.is_doubtful:
        for estimand, verdict in (("units_with_lower_bar", AGAINST), ("units_with_higher_bar", FAVOURS)):
            flagged = (
                (tests.units["verdict"] == verdict)
                .groupby(tests.units["group"])
                .agg(estimate="sum", n="size")
            )
            frames.append(flagged.reset_index().assign(estimand=estimand, model="robust_outcome"))
    return [frame.drop(columns=["measure", "within_units"], errors="ignore") for frame in frames]


def estimate_rows(
    tests: RateTests | None, thresholds: Aggregates | None, caveats: Sequence[str], *more: pd.DataFrame
) -> pd.DataFrame:
    frames = [*(_rate_rows(tests) if tests else ()), *([thresholds.estimates] if thresholds else ()), *more]
    rows = pd.concat(frames, ignore_index=True)
    own = rows["caveat"].fillna("") if "caveat" in rows else [""] * len(rows)
    return rows.assign(caveat=[join_caveats(caveat, caveats) for caveat in own])


def refit_rows(refit: Refit, caveats: Sequence[str]) -> pd.DataFrame:
    """A threshold fit that was declined leaves a row without a number, whose caveat is the reason."""
    thresholds = refit.thresholds
    declined = []
    if thresholds and refit.left_out:
        note = f"Fitted without {listed(refit.left_out)}, unlike the main fit, for want of searches."
        own = [join_caveats(caveat, note) for caveat in thresholds.estimates["caveat"].fillna("")]
        thresholds = replace(thresholds, estimates=thresholds.estimates.assign(caveat=own))
    if refit.declined:
        reasons = {"model": list(refit.declined), "caveat": list(refit.declined.values())}
        declined = [pd.DataFrame(reasons).assign(estimand="threshold")]
    return estimate_rows(
        refit.rates, thresholds, [_NOISE, *caveats] if refit.kind == "noise" else caveats, *declined
    )
