"""Rows of the estimates table, with their verdicts."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats, with_caveats
from discrim_assets.platform.conclusions.phrases import listed
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, QUESTION, WITHHELD, as_headlines
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.privacy.small_cells import small_cells, without_small_estimates
from discrim_assets.police_stops.models.change import Change
from discrim_assets.police_stops.models.darkness import CHECKED
from discrim_assets.police_stops.models.officers import SEARCHING, Officers
from discrim_assets.police_stops.models.outcomes import ADJUSTED, RAW, Outcomes
from discrim_assets.police_stops.models.rate_gaps import Compared, newcombe
from discrim_assets.police_stops.models.rate_tests import AGAINST, FAVOURS, INCONCLUSIVE, RateTests
from discrim_assets.police_stops.models.reasons import Reasons
from discrim_assets.police_stops.models.refits import Refit
from discrim_assets.police_stops.models.residents import Residents
from discrim_assets.police_stops.models.summaries import Aggregates
from discrim_assets.police_stops.results.words import MODEL_NAMES
from discrim_assets.police_stops.study import PoliceOptions
from discrim_assets.stats.estimate import MEASURES
from discrim_assets.stats.intervals import Z_95

ALL_MODELS = "all_models"
_LIKE_STOPS = "like_stops"
_UNIT_CURVES = "darkness_by_unit"
_IS_HEADLINE = "is_headline"
_FAMILY = "family"  # sets a row apart from the others of its estimand in the count of comparisons
_WORKING = [_IS_HEADLINE, _FAMILY, "measure", "ending", "fewest"]
_FROM_FINDS = (
    *("hit_rate", "hit_rate_gap", "threshold", "threshold_gap"),
    *("units_with_lower_bar", "units_with_higher_bar"),
)
_FROM_SEARCHES = (
    *_FROM_FINDS,
    *("search_rate", "search_rate_gap", "search_rate_ratio", "search_ratio_per_stop", SEARCHING),
)
_FROM_SEARCHES_OR_OUTCOMES = ("within_officer_gap", "between_officer_gap", "gap_in_period", "gap_change")
_NOISE = Caveat(
    "simulated_counts", "Fitted to counts simulated from the main fit, not to the observed counts."
)
_RESIDENTS = Caveat(
    "residents",
    "The people counted are not the people at risk of a stop: visitors are stopped too, and groups differ in "
    "age and in how much they are out and about.",
)
_NO_PEERS = Caveat(
    "no_peers", "Too few like stops, or searches, to set this officer beside the others.", withholds=True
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
    reasons: Reasons | None = None
    within_officers: pd.DataFrame | None = None
    officers: Officers | None = None
    change: Change | None = None


def _rates_and_gaps(
    rates: pd.DataFrame, gaps: pd.DataFrame, reference: str, options: PoliceOptions
) -> pd.DataFrame:
    """One rate's rows, without those that would give away a group with very few records."""
    small = list(rates.loc[small_cells(rates["n"], options), "group"])
    rows = pd.concat([rates, gaps], ignore_index=True)
    is_hidden = rows["group"].isin(small) | ((rows.index >= len(rates)) & (reference in small))
    return without_small_estimates(rows, is_hidden, options)


def _compared_rows(found: Compared, model: str, reference: str, options: PoliceOptions) -> pd.DataFrame:
    """One measure's rates, gaps and ratios."""
    name = f"{found.rates['measure'].iloc[0]}_rate"
    is_per_resident = model.startswith("residents")
    gaps = found.gaps.assign(estimand=f"{name}_gap", model=model + found.gaps["ending"].astype("str"))
    ratios = found.ratios.assign(
        estimand=f"{name}_ratio" if is_per_resident else "search_ratio_per_stop",
        model=model + found.ratios["ending"].astype("str"),
        is_headline=False,
    )
    rates = found.rates.assign(estimand=name, model=model)
    rows = _rates_and_gaps(rates, pd.concat([gaps, ratios]), reference, options)
    return with_caveats(rows, _RESIDENTS) if is_per_resident else rows


def rate_model(tests: RateTests, measure: str) -> str:
    """That of a measure's raw rows, over all searches."""
    return "outcome" if measure == "hit" else "residents" if tests.is_per_resident else "benchmark"


def _rate_rows(tests: RateTests, options: PoliceOptions) -> Iterator[pd.DataFrame]:
    suffix = "_discretionary" if tests.all_searches else ""
    for measure in tests.measures:
        own = Compared(
            *(rows[rows["measure"] == measure] for rows in (tests.rates, tests.gaps, tests.ratios))
        )
        yield _compared_rows(own, rate_model(tests, measure) + suffix, tests.reference, options)


def _resident_rows(found: Residents, options: PoliceOptions) -> Iterator[pd.DataFrame]:
    yield _compared_rows(found.overall, "residents", found.reference, options)
    units = found.shareable(options).units[["unit", "group", *MEASURES, "n"]]
    yield with_caveats(units.assign(estimand="stop_rate_ratio", model="residents"), _RESIDENTS)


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
    """Each model's rows, then each group's gap with an interval that takes in every model's.

    One model by itself is often wrong, so it gets no such row, and no verdict.
    """
    yield thresholds.of("threshold")
    gaps = thresholds.of("threshold_gap")
    noted = [gather_caveats(row[CAVEATS], _disagreement(row, gaps)) for _, row in gaps.iterrows()]
    yield gaps.assign(**{CAVEATS: pd.Series(noted, index=gaps.index, dtype=object)})
    if gaps["model"].nunique() == 1:
        return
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
    yield spans.reset_index().assign(estimand="threshold_gap", model=ALL_MODELS, is_headline=True)


def _outcome_rows(outcomes: Outcomes, options: PoliceOptions) -> Iterator[pd.DataFrame]:
    for name, rates in outcomes.rates.groupby("outcome", sort=False):
        gaps = outcomes.gaps[outcomes.gaps["outcome"] == name]
        yield _rates_and_gaps(
            rates.assign(estimand="outcome_rate", model=RAW),
            gaps.assign(estimand="outcome_gap", is_headline=gaps["model"] == ADJUSTED),
            outcomes.reference,
            options,
        )


def _reason_rows(reasons: Reasons) -> Iterator[pd.DataFrame]:
    shares = reasons.shares.drop(columns="stops")
    yield shares.assign(estimand="reason_share", model=RAW)
    is_reference = shares["group"] == reasons.reference
    theirs = shares[is_reference].set_index("reason")
    own = shares[~is_reference & shares["reason"].isin(theirs.index)]
    theirs = theirs.loc[own["reason"]].set_index(own.index)
    raw = newcombe(theirs, own).assign(reason=own["reason"], group=own["group"], n=own["n"] + theirs["n"])
    yield raw.assign(estimand="reason_gap", model=RAW)
    yield reasons.gaps.assign(estimand="reason_gap", model=_LIKE_STOPS, is_headline=True)


def _split_rows(within: pd.DataFrame, headlines: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """The department's gap, as the part within officers and the rest. `headlines` may hide a small group."""
    keys = ["outcome", "group"]
    whole = (
        headlines.reindex(columns=[*keys, "estimate"]).astype({"outcome": "str"}).dropna(subset="estimate")
    )
    rows = within.merge(whole.rename(columns={"estimate": "whole"}), on=keys).assign(model="within_officers")
    yield rows.drop(columns="whole").assign(estimand="within_officer_gap", is_headline=True)
    between = rows[[*keys, "model", "n", CAVEATS]].assign(estimate=rows["whole"] - rows["estimate"])
    yield between.dropna(subset="estimate").assign(estimand="between_officer_gap")


def _officer_rows(officers: Officers, options: PoliceOptions) -> pd.DataFrame:
    """Each is a family of its own, since its p-value already allows for false discoveries."""
    rows = officers.peers.drop(columns=["own", "peers"])
    rows = with_caveats(rows, _NO_PEERS, where=rows["p_value"].isna())
    rows = without_small_estimates(rows, rows["fewest"] < options.smallest_cell, options)
    return rows.assign(model="beside_peers", is_headline=True, family=rows.index)


def _change_rows(change: Change, options: PoliceOptions) -> Iterator[pd.DataFrame]:
    """Only a declared reform makes each period a question of its own."""
    gaps = change.gaps.drop(columns=["rate", "reference_rate"])
    for rows in (
        gaps.assign(estimand="gap_in_period", is_headline=change.is_reform),
        change.changes.assign(estimand="gap_change", is_headline=True),
    ):
        shown = without_small_estimates(rows, rows["fewest"] < options.smallest_cell, options)
        yield shown.assign(model=_LIKE_STOPS)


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
        yield from _resident_rows(found.residents, options)
    if found.reasons:
        yield from _reason_rows(found.reasons)
    if found.officers:
        yield _officer_rows(found.officers, options)
    if found.change:
        yield from _change_rows(found.change, options)


def estimate_rows(
    found: Analyses, caveats: Sequence[Caveat], options: PoliceOptions, *more: pd.DataFrame
) -> pd.DataFrame:
    """Every analysis's rows, with each headline marked. `caveats` are faults in the records."""
    is_withheld = any(caveat.withholds and rests_on("darkness_effect", None, caveat) for caveat in caveats)
    if not (frames := [*_frames(found, is_withheld, options), *more]):
        raise NotApplicable("These data allow no test. `discrim check` says what each one needs.")
    rows = pd.concat(frames, ignore_index=True)
    rows = rows.reindex(columns=list(dict.fromkeys([*rows, *_WORKING])))
    if found.within_officers is not None:
        is_whole = rows[_IS_HEADLINE].eq(True) & rows["estimand"].isin(["search_rate_gap", "outcome_gap"])
        rows = pd.concat([rows, *_split_rows(found.within_officers, rows[is_whole])], ignore_index=True)
    questions = list(rows.reindex(columns=["estimand", "outcome"]).itertuples(index=False))
    for caveat in caveats:
        rows = with_caveats(
            rows, caveat, where=[rests_on(name, outcome, caveat) for name, outcome in questions]
        )
    return as_headlines(rows, rows[_IS_HEADLINE].eq(True), ["estimand", _FAMILY]).drop(columns=_WORKING)


def rests_on(estimand: str, outcome: object, fault: Caveat) -> bool:
    """Whether a fault in the records bears on a row. One that is not listed bears on them all."""
    if fault.code == "unrecorded_finds":
        return estimand in _FROM_FINDS
    if fault.code in ("unrecorded_searches", "search_rate_jumps", "high_search_rate"):
        is_of_searches = estimand in _FROM_SEARCHES_OR_OUTCOMES and not isinstance(outcome, str)
        return is_of_searches or estimand in _FROM_SEARCHES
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
    return (
        rows if refit.kind == "filter" else rows.drop(columns=QUESTION)
    )  # a check is read beside the headline
