"""Lending decisions: markets in which every lender weighs a credit score that the file lacks."""

from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from scipy.special import expit

from benchmarks.calibration.designs import Design, Trial, as_results
from discrim_assets import Results
from discrim_assets.lending_decisions.data.applications import prepare_applications
from discrim_assets.lending_decisions.data.markets import count_markets
from discrim_assets.lending_decisions.data.outcomes import main_outcomes
from discrim_assets.lending_decisions.estimands import ESTIMANDS
from discrim_assets.lending_decisions.models.areas import fit_areas
from discrim_assets.lending_decisions.models.lenders import fit_lenders
from discrim_assets.lending_decisions.results.estimates import with_headlines
from discrim_assets.lending_decisions.results.flags import lender_rows
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE
from discrim_assets.platform.reading import Records
from discrim_assets.platform.reading.source import Source
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.platform.runtime.scratch import scratch_under

UNFAIR = "L000"
_ROLES = ("group", "denied", "price", "lender", "market", "minority_area")
_OPTIONS = {"reference_group": "A", "units_are": "institutions"}


def market(
    rng: np.random.Generator, lenders: int = 100, own_rules: bool = True, is_unfair: bool = False
) -> Trial:
    """Lenders of about 200 to 1,000 applications, each with its own customers and neighbourhoods.

    With `own_rules` each has its own strictness, slope, cliff and range of prices, and a skewed weight on the
    score. An unfair lender has 1,500 applications. It multiplies group B's odds of denial by four, adds 0.4
    to its price, and divides the odds of an application from a minority area by four.
    """
    sizes = rng.lognormal(6, 0.5, lenders).astype(int)
    sizes[0] = 1500
    lender = np.repeat(np.arange(lenders), sizes)
    size = len(lender)

    def own(mean: float, sd: float) -> np.ndarray:
        return rng.normal(mean, sd * own_rules, lenders)[lender]

    county = (rng.integers(4, size=lenders)[lender] + rng.integers(2, size=size)) % 4
    is_harsh = is_unfair & (lender == 0)
    area_odds = rng.normal(-1, 0.3, lenders)[lender] + 0.4 * county - np.log(4) * is_harsh
    is_in_area = rng.random(size) < expit(area_odds)
    is_minority = rng.random(size) < expit(rng.normal(-1, 0.3, lenders)[lender] + is_in_area)
    debt = rng.normal(0.5 * is_minority)
    poor_score = rng.normal(rng.normal(0.6, 0.1, lenders)[lender] * is_minority) + 0.3 * debt
    risk = own(0.6, 0.3) * debt + np.exp(own(0, 0.4)) * poor_score + own(0.7, 0.4) * (debt > own(1, 0.3))
    denied = rng.random(size) < expit(own(-2, 0.6) + risk + np.log(4) * is_harsh * is_minority)
    price = own(0.5, 0.3) + np.exp(own(0, 0.4)) * (0.2 * risk + 0.3 * rng.lognormal(0, 0.6, size))
    frame = pd.DataFrame(
        {
            "group": np.where(is_minority, "B", "A"),
            "denied": denied,
            "price": np.where(denied, np.nan, price + 0.4 * is_harsh * is_minority),
            "lender": np.array([f"L{number:03}" for number in range(lenders)])[lender],
            "market": county.astype(str),
            "minority_area": is_in_area,
            "debt": debt,
        }
    )
    return Trial(frame, {"columns": {role: role for role in _ROLES} | {"controls": ["debt"]}, **_OPTIONS}, {})


def flags_only(trial: Trial, seed: int) -> Results:
    """The lenders' rows of the estimates, without the reader or the overall fits."""
    options = LendingOptions.model_validate({**_OPTIONS, "seed": seed})
    frame = trial.data.rename(columns={"debt": "controls:debt"})
    attrition = Attrition(len(frame))
    with TemporaryDirectory() as folder, scratch_under(Path(folder)):
        source = Source(name="trial", attrition=attrition)
        records = Records(
            BulkTable.from_frame(frame), attrition, source, sources={name: (name,) for name in frame}
        )
        applications = prepare_applications(records, options)
        volumes = count_markets(applications)
        lenders = fit_lenders(applications, main_outcomes(applications), volumes, options)
        rows = lender_rows(applications, lenders, fit_areas(volumes, options), options)
    return as_results(with_headlines(rows), ESTIMANDS)


def is_flagged(results: Results, outcomes: tuple[str, ...], is_unfair: bool = False) -> bool:
    """Whether the unfair lender is flagged in the direction of its fault; or else whether any is."""
    rows = results.estimates.dropna(subset="verdict")
    rows = rows[rows["outcome"].isin(outcomes) & rows["lender"].notna()]
    if rows["lender"].nunique() < 0.5 * results.estimates["lender"].nunique():
        raise ValueError("Too few lenders were judged for this to be a test.")
    if is_unfair:
        harsh = np.where(rows["estimand"] == "peer_gap", NEGATIVE, POSITIVE)
        return bool(((rows["lender"] == UNFAIR) & (rows["verdict"] == harsh)).any())
    return bool(rows["verdict"].isin([POSITIVE, NEGATIVE]).any())


_OUTCOMES = {"denials": ("denied",), "prices": ("price",), "areas": ("applications", "loans")}
_FALSE = {
    f"any flagged on {name}": partial(is_flagged, outcomes=outcomes)
    for name, outcomes in {**_OUTCOMES, "anything": sum(_OUTCOMES.values(), ())}.items()
}
_FOUND = {
    f"it is flagged on {name}": partial(is_flagged, outcomes=own, is_unfair=True)
    for name, own in _OUTCOMES.items()
}
_fair = partial(Design, runs=200, events=_FALSE, shortcut=flags_only)
_unfair = partial(Design, runs=50, events=_FOUND, shortcut=flags_only, are_events_right=True)

DESIGNS = (
    _fair("100 fair lenders, with their own rules", market),
    _fair("100 fair lenders, with one rule", partial(market, own_rules=False)),
    _fair("8 fair lenders, with their own rules", partial(market, lenders=8)),
    _unfair("One unfair lender in 100, with their own rules", partial(market, is_unfair=True)),
    _unfair("One unfair lender in 100, with one rule", partial(market, own_rules=False, is_unfair=True)),
    _unfair(
        "One unfair lender in 8, with one rule", partial(market, lenders=8, own_rules=False, is_unfair=True)
    ),
)
