"""Rows of the estimates table, with their verdicts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats, with_caveats
from discrim_assets.platform.conclusions.judging import LARGEST
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, QUESTION, WITHHELD, as_headlines
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.privacy.small_cells import small_cells, without_small_estimates
from discrim_assets.police_stops.models.darkness import CHECKED
from discrim_assets.police_stops.models.outcomes import ADJUSTED, RAW, Outcomes
from discrim_assets.police_stops.models.rate_tests import AGAINST, FAVOURS, INCONCLUSIVE, RateTests
from discrim_assets.police_stops.models.refits import Refit
from discrim_assets.police_stops.models.residents import Residents
from discrim_assets.police_stops.models.summaries import Aggregates
from discrim_assets.police_stops.results.words import MODEL_NAMES
from discrim_assets.police_stops.study import PoliceOptions
from discrim_assets.stats.intervals import Z_95

ALL_MODELS = "all_models"
_UNIT_CURVES = "darkness_by_unit"
_WORKING = ["measure", "within_units", "clustered_by", "is_like_stops", "is_headline", "is_per_resident"]
_PER_STOP = ("search_rate_gap", "hit_rate_gap", "outcome_gap")
_FROM_FINDS = (
    *("hit_rate", "hit_rate_gap", "threshold", "threshold_gap"),
    *("units_with_lower_bar", "units_with_higher_bar"),
)
_FROM_SEARCHES = (*_FROM_FINDS, "search_rate", "search_rate_gap", "search_rate_ratio")
_NOISE = Caveat(
    "simulated_counts", "Fitted to counts simulated from the main fit, not to the observed counts."
)
_RESIDENTS = Caveat(
    "residents",
    "Residents are not the people at risk of a stop: visitors are stopped too, and groups differ in age and "
    "in how much they are out and about.",
)
_INDEPENDENT_STOPS = Caveat(
    "independent_stops",
    "The records name no officers and few units, so each stop counts as separate evidence. If a few officers "
    "made most of the stops, their own habits could cause a gap, or hide one. A column that names the "
    "officer of most stops, given as [columns] officer, would allow for that.",
)
_ONE_MODEL = Caveat(
    "one_model", "This rests on one model of risk, and another could disagree. [options] models adds more."
)


@dataclass(frozen=True)
class Analyses:
    """Those that the records allowed."""

    tests: RateTests | None = None
    thresholds: Aggregates | None = None
    darkness: pd.DataFrame | None = None
    dark_units: pd.DataFrame | None = None
    outcomes: Outcomes | None = None
    residents: Residents | None = None


def _rates_and_gaps(
    rates: pd.DataFrame, gaps: pd.DataFrame, reference: str, options: PoliceOptions
) -> pd.DataFrame:
    """One rate's rows, without those that would give away a group with very few records."""
    small = list(rates.loc[small_cells(rates["n"], options), "group"])
    rows = pd.concat([rates, gaps], ignore_index=True)
    is_hidden = rows["group"].isin(small) | ((rows.index >= len(rates)) & (reference in small))
    return without_small_estimates(rows, is_hidden, options)


def _named(rates: pd.DataFrame, gaps: pd.DataFrame, model: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The frames of `compare_rates`, with their estimands and models. A group's last gap is its headline."""
    is_like = gaps.reindex(columns=["is_like_stops"])["is_like_stops"].eq(True)
    within = np.select([is_like, gaps["within_units"]], ["_like_stops", "_within_units"], "")
    clustered = np.where(gaps["clustered_by"].notna() & ~is_like, "_clustered", "")
    return (
        rates.assign(estimand=rates["measure"] + "_rate", model=model),
        gaps.assign(
            estimand=[f"{measure}_rate_gap" for measure in gaps["measure"]],
            model=[model + "".join(parts) for parts in zip(within, clustered, strict=True)],
            is_headline=~gaps.duplicated("group", keep="last"),
        ),
    )


def _resident_rows(found: Residents, model: str, options: PoliceOptions) -> pd.DataFrame:
    rates, gaps = _named(found.rates, found.gaps, model)
    ratios = found.ratios.assign(estimand=found.ratios["measure"] + "_rate_ratio", model=model)
    rows = _rates_and_gaps(rates, pd.concat([gaps, ratios]), found.reference, options)
    return with_caveats(rows.assign(is_per_resident=True), _RESIDENTS)


def _rate_rows(tests: RateTests, options: PoliceOptions) -> Iterator[pd.DataFrame]:
    suffix = "_discretionary" if tests.all_searches else ""
    for measure in tests.measures:
        rates, gaps = (rows[rows["measure"] == measure] for rows in (tests.rates, tests.gaps))
        if measure == "search" and tests.ratios is not None:
            per_resident = Residents(tests.reference, rates, gaps, tests.ratios)
            yield _resident_rows(per_resident, f"residents{suffix}", options)
        else:
            model = ("benchmark" if measure == "search" else "outcome") + suffix
            yield _rates_and_gaps(*_named(rates, gaps, model), tests.reference, options)


def _unit_counts(signs: pd.Series, groups: pd.Series, estimands: dict[str, object]) -> Iterator[pd.DataFrame]:
    for estimand, sign in estimands.items():
        yield (
            (signs == sign)
            .groupby(groups)
            .agg(estimate="sum", n="size")
            .reset_index()
            .assign(estimand=estimand)
        )


def _search_rows(tests: RateTests, options: PoliceOptions) -> Iterator[pd.DataFrame]:
    yield from _rate_rows(tests, options)
    if tests.all_searches:
        yield from (rows.assign(is_headline=False) for rows in _rate_rows(tests.all_searches, options))
    if "verdict" in tests.units and not tests.is_withheld:
        estimands: dict[str, object] = {"units_with_lower_bar": AGAINST, "units_with_higher_bar": FAVOURS}
        for rows in _unit_counts(tests.units["verdict"], tests.units["group"], estimands):
            yield rows.assign(model="robust_outcome")


def _disagreement(row: pd.Series, gaps: pd.DataFrame) -> Caveat | None:
    """Another model disagrees if it does not find this one's sign, or if their intervals do not meet."""
    others = gaps[(gaps["group"] == row["group"]) & (gaps["model"] != row["model"])]
    signs = (others["lower"] > 0).astype(int) - (others["upper"] < 0)
    sign = int(row["lower"] > 0) - int(row["upper"] < 0)
    is_apart = (others["lower"] > row["upper"]) | (others["upper"] < row["lower"])
    names = [MODEL_NAMES[model].lower() for model in others.loc[(signs != sign) | is_apart, "model"]]
    text = f"Another model disagrees ({listed(names)}), so rely on the row that takes in all models."
    return Caveat("models_disagree", text) if names else None


def _threshold_rows(thresholds: Aggregates) -> Iterator[pd.DataFrame]:
    """Each model's rows, then each group's gap with an interval that takes in every model's."""
    yield thresholds.of("threshold")
    gaps = thresholds.of("threshold_gap")
    noted = [gather_caveats(row[CAVEATS], _disagreement(row, gaps)) for _, row in gaps.iterrows()]
    yield gaps.assign(**{CAVEATS: pd.Series(noted, index=gaps.index, dtype=object)})
    # Every model must reject, so the p-value is the largest, each read from the limit on zero's side.
    margin = np.where(
        gaps["estimate"] > 0, gaps["estimate"] - gaps["lower"], gaps["upper"] - gaps["estimate"]
    )
    spans = (
        gaps.assign(p_value=2 * ndtr(-Z_95 * np.abs(gaps["estimate"] / margin)))
        .groupby("group", sort=False)
        .agg(
            estimate=("estimate", "mean"),
            lower=("lower", "min"),
            upper=("upper", "max"),
            n=("n", "max"),
            p_value=("p_value", "max"),
            caveats=(CAVEATS, lambda cells: gather_caveats(*cells)),
        )
    )
    spans = with_caveats(spans.reset_index(), _ONE_MODEL if gaps["model"].nunique() == 1 else None)
    yield spans.assign(estimand="threshold_gap", model=ALL_MODELS, is_headline=True)


def _outcome_rows(outcomes: Outcomes, options: PoliceOptions) -> Iterator[pd.DataFrame]:
    for name, rates in outcomes.rates.groupby("outcome", sort=False):
        gaps = outcomes.gaps[outcomes.gaps["outcome"] == name]
        yield _rates_and_gaps(
            rates.assign(estimand="outcome_rate", model=RAW),
            gaps.assign(estimand="outcome_gap", is_headline=gaps["model"] == ADJUSTED),
            outcomes.reference,
            options,
        )


def _frames(found: Analyses, is_withheld: bool, options: PoliceOptions) -> Iterator[pd.DataFrame]:
    if found.tests:
        yield from _search_rows(found.tests, options)
    if found.thresholds:
        yield from _threshold_rows(found.thresholds)
    if found.darkness is not None:
        rows = found.darkness[found.darkness["model"] != _UNIT_CURVES]
        yield rows.assign(estimand="darkness_effect", is_headline=rows["model"] == CHECKED)
    if found.dark_units is not None and not is_withheld:
        estimands: dict[str, object] = {"units_with_fewer_after_dark": -1, "units_with_more_after_dark": 1}
        for rows in _unit_counts(found.dark_units["sign"], found.dark_units["group"], estimands):
            yield rows.assign(model=CHECKED)
    if found.outcomes:
        yield from _outcome_rows(found.outcomes, options)
    if found.residents:
        yield _resident_rows(found.residents, "residents", options)


def estimate_rows(
    found: Analyses, caveats: Sequence[Caveat], options: PoliceOptions, *more: pd.DataFrame
) -> pd.DataFrame:
    """Every analysis's rows, with each headline marked. `caveats` are faults in the records."""
    is_withheld = any(caveat.withholds and rests_on("darkness_effect", caveat) for caveat in caveats)
    if not (frames := [*_frames(found, is_withheld, options), *more]):
        raise NotApplicable("These data allow no test. `discrim check` says what each one needs.")
    rows = pd.concat(frames, ignore_index=True)
    for caveat in caveats:
        rows = with_caveats(rows, caveat, where=[rests_on(name, caveat) for name in rows["estimand"]])
    working = rows.reindex(columns=_WORKING)
    rows = rows.drop(columns=_WORKING, errors="ignore")
    is_headline = working["is_headline"].eq(True)
    is_per_stop = rows["estimand"].isin(_PER_STOP) & working["is_per_resident"].isna()
    is_independent = is_headline & is_per_stop & working["clustered_by"].isna()
    rows = with_caveats(rows, _INDEPENDENT_STOPS, where=is_independent)
    return as_headlines(rows.assign(**{LARGEST: np.where(is_per_stop, 1, np.nan)}), is_headline)


def rests_on(estimand: str, fault: Caveat) -> bool:
    """Whether a fault in the records bears on an estimand. One that is not listed bears on them all."""
    if fault.code == "unrecorded_finds":
        return estimand in _FROM_FINDS
    if fault.code in ("unrecorded_searches", "search_rate_jumps", "high_search_rate"):
        return estimand in _FROM_SEARCHES
    return True


def further_darkness_rows(darkness: pd.DataFrame, caveats: Sequence[Caveat]) -> pd.DataFrame:
    """The rows of the model with a clock curve for each unit, which no headline draws on."""
    rows = darkness[darkness["model"] == _UNIT_CURVES].drop(columns="p_value")
    if rows.empty:
        raise NotApplicable("A clock curve for each unit needs several units.")
    return with_caveats(rows.assign(estimand="darkness_effect"), caveats)


def robust_verdicts(estimates: pd.DataFrame) -> dict[str, str]:
    """The robust outcome test of each group with both rates: their two verdicts must point the same way."""
    headlines = estimates[estimates["verdict"].notna()]
    searches, hits = (
        headlines[headlines["estimand"] == estimand].set_index("group")["verdict"]
        for estimand in ("search_rate_gap", "hit_rate_gap")
    )
    agreed = {(NEGATIVE, POSITIVE): AGAINST, (POSITIVE, NEGATIVE): FAVOURS}
    pairs = {group: (searches[group], hits[group]) for group in searches.index.intersection(hits.index)}
    return {
        group: WITHHELD if WITHHELD in pair else agreed.get(pair, INCONCLUSIVE)
        for group, pair in pairs.items()
    }


def refit_rows(refit: Refit, caveats: Sequence[Caveat], options: PoliceOptions) -> pd.DataFrame:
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
    found = Analyses(refit.rates, thresholds, refit.darkness, outcomes=refit.outcomes)
    rows = estimate_rows(found, [_NOISE, *caveats] if refit.kind == "noise" else caveats, options, *declined)
    if refit.kind == "filter":
        return rows
    # A check fits one model, which by itself is often wrong, so it is only read beside the headline.
    return rows[rows["model"] != ALL_MODELS].drop(columns=QUESTION)
