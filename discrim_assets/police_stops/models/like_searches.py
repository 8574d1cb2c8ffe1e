"""The benchmark, outcome and robust outcome tests again, among like stops."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from discrim_assets.police_stops.models.like_stops import HIT, PERSON, REASON, SEARCH, Stops
from discrim_assets.police_stops.models.rate_gaps import POOLED
from discrim_assets.police_stops.models.rate_tests import RateTests, with_unit_verdicts
from discrim_assets.stats.stratified import like_strata, predicted, stratified_gaps

LIKE_STOPS = "_like_stops"
WITH_PERSON = "_with_age_and_sex"
WITH_REASON = "_with_reason"


def among_like_stops(tests: RateTests, stops: Stops) -> RateTests:
    """Where the records say when a stop was made, or have controls, the verdicts hold those equal.

    Age and sex are then held equal too, and then the reason, but only as checks: an officer who sees a
    person's group chooses the reason to record, and may judge age differently.
    """
    setting = stops.setting()
    steps = {LIKE_STOPS: setting, WITH_PERSON: stops.recorded(PERSON), WITH_REASON: stops.recorded(REASON)}
    measures = [one for one in tests.measures if not (one == SEARCH and tests.is_per_resident)]
    gaps = []
    ratios = []
    held: list[str] = []
    for ending in filter(steps.get, steps):
        held += steps[ending]
        for measure in measures:
            labels = {"measure": measure, "ending": ending, "is_headline": ending == LIKE_STOPS}
            for group in stops.groups(measure):
                compared = stops.compare(measure, group, held, has_verdict=ending == LIKE_STOPS)
                gaps.append(compared.gap() | labels)
                if (measure, ending) == (SEARCH, LIKE_STOPS):
                    ratios.append(compared.ratio() | labels)
    units = tests.units
    for measure in measures if setting and "verdict" in units and units["unit"].nunique() > 1 else ():
        units = _among_like_stops_of_each_unit(units, stops, measure)
    return replace(
        tests,
        gaps=_superseded(tests.gaps, pd.DataFrame(gaps)),
        ratios=_superseded(tests.ratios, pd.DataFrame(ratios)).dropna(subset="estimate"),
        units=with_unit_verdicts(units, tests.is_withheld),
        held_equal=tuple(dict.fromkeys(setting.values())),
    )


def _superseded(plain: pd.DataFrame, added: pd.DataFrame) -> pd.DataFrame:
    """A new headline takes the place of the old one, and only the raw figure stays beside it."""
    if added.empty:
        return plain
    is_replaced = plain["measure"].isin(added.loc[added["is_headline"], "measure"])
    kept = plain.assign(is_headline=plain["is_headline"] & ~is_replaced)
    return pd.concat([kept[~is_replaced | (kept["ending"] == POOLED)], added], ignore_index=True)


def tallies_beside_reference(
    rows: pd.DataFrame, happened: str, strata: np.ndarray, by: str, reference: str
) -> pd.DataFrame:
    """For `stratified_gaps`: each stratum and group's events and trials, with the reference group's."""
    keys = [by, "stratum"]
    tallies = rows.assign(stratum=strata).groupby([*keys, "group"])[happened].agg(events="sum", trials="size")
    tallies = tallies.reset_index("group")
    is_reference = tallies["group"] == reference
    theirs = tallies[is_reference].drop(columns="group").add_prefix("their_")
    return tallies[~is_reference].reset_index().join(theirs, on=keys, how="inner")


def _among_like_stops_of_each_unit(units: pd.DataFrame, stops: Stops, measure: str) -> pd.DataFrame:
    """A unit's rate must differ among its like stops too, so each one-sided p-value can only rise."""
    rows = stops.frame.dropna(subset=["unit", measure])
    (chances,) = predicted(rows, [rows[measure].to_numpy()], list(stops.setting()), "place", stops.seed)
    tallies = tallies_beside_reference(
        rows, measure, like_strata(chances, rows[["unit"]]), "unit", stops.reference
    )
    scores = units.join(stratified_gaps(tallies, ["unit", "group"])["z"], on=["unit", "group"])["z"].fillna(0)
    against = scores if measure == HIT else -scores
    return units.assign(
        p_value_against=np.maximum(units["p_value_against"], ndtr(-against)),
        p_value_in_favour=np.maximum(units["p_value_in_favour"], ndtr(against)),
    )
