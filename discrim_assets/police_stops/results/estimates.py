"""Rows of the estimates table, with their verdicts."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from discrim_assets.platform.caveats import CAVEATS, Caveat, gather_caveats, with_caveats
from discrim_assets.platform.phrases import listed
from discrim_assets.platform.verdicts import with_verdicts
from discrim_assets.police_stops.models.rate_tests import AGAINST, FAVOURS, RateTests
from discrim_assets.police_stops.models.refits import Refit
from discrim_assets.police_stops.models.summaries import Aggregates

ALL_MODELS = "all_models"
_TESTS = {"search": "benchmark", "hit": "outcome"}
_NOISE = Caveat(
    "simulated_counts", "Fitted to counts simulated from the main fit, not to the observed counts."
)


def _rate_rows(tests: RateTests) -> list[pd.DataFrame]:
    rates = tests.rates
    gaps = tests.gaps
    within = gaps["within_units"].map({True: "_within_units", False: ""}).astype("str")
    has_within = gaps.groupby(["measure", "group"])["within_units"].transform("any")
    gaps = gaps.assign(is_headline=gaps["within_units"] == has_within)  # pooling over units can mislead
    frames = [
        rates.assign(estimand=rates["measure"] + "_rate", model=rates["measure"].map(_TESTS)),
        gaps.assign(
            estimand=gaps["measure"] + "_rate_gap", model=gaps["measure"].map(_TESTS).astype("str") + within
        ),
    ]
    if "verdict" in tests.units and not tests.is_withheld:
        for estimand, verdict in (("units_with_lower_bar", AGAINST), ("units_with_higher_bar", FAVOURS)):
            flagged = (
                (tests.units["verdict"] == verdict)
                .groupby(tests.units["group"])
                .agg(estimate="sum", n="size")
            )
            frames.append(flagged.reset_index().assign(estimand=estimand, model="robust_outcome"))
    return [frame.drop(columns=["measure", "within_units"], errors="ignore") for frame in frames]


def _spanning_rows(thresholds: Aggregates) -> pd.DataFrame:
    """Each group's threshold gap, with an interval that takes in every fitted model's."""
    spans = (
        thresholds.of("threshold_gap")
        .groupby("group", sort=False)
        .agg(
            estimate=("estimate", "mean"),
            lower=("lower", "min"),
            upper=("upper", "max"),
            n=("n", "max"),
            caveats=(CAVEATS, lambda cells: gather_caveats(*cells)),
        )
    )
    return spans.reset_index().assign(estimand="threshold_gap", model=ALL_MODELS, is_headline=True)


def darkness_rows(darkness: pd.DataFrame, is_headline: bool) -> pd.DataFrame:
    """The rows of the leading model of darkness, or those of the others."""
    rows = darkness[(darkness["model"] == "darkness") == is_headline]
    return rows.assign(estimand="darkness_effect", is_headline=is_headline)


def estimate_rows(
    tests: RateTests | None, thresholds: Aggregates | None, caveats: Sequence[Caveat], *more: pd.DataFrame
) -> pd.DataFrame:
    """`caveats` concern every row."""
    frames = _rate_rows(tests) if tests else []
    if thresholds:
        frames += [thresholds.estimates, _spanning_rows(thresholds)]
    rows = with_caveats(pd.concat([*frames, *more], ignore_index=True), caveats)
    return with_verdicts(rows, rows.pop("is_headline").eq(True))


def refit_rows(refit: Refit, caveats: Sequence[Caveat]) -> pd.DataFrame:
    """A threshold fit that was declined leaves a row without a number, whose caveat is the reason."""
    thresholds = refit.thresholds
    if thresholds and refit.left_out:
        text = f"Fitted without {listed(refit.left_out)}, unlike the main fit, for want of searches."
        estimates = with_caveats(thresholds.estimates, Caveat("groups_left_out", text))
        thresholds = replace(thresholds, estimates=estimates)
    declined = [
        with_caveats(pd.DataFrame({"estimand": ["threshold"], "model": model}), Caveat("not_fitted", reason))
        for model, reason in refit.declined.items()
    ]
    return estimate_rows(
        refit.rates, thresholds, [_NOISE, *caveats] if refit.kind == "noise" else caveats, *declined
    )
