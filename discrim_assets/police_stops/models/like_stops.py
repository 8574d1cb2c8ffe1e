"""A gap in what happened at a stop, among stops that are alike in place and circumstances.

The records are complete, so a gap is a fact about these stops and these officers. Chance acted on each stop,
and the errors are not clustered.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.platform.conclusions.overlap import overlap_caveat
from discrim_assets.platform.runtime.database import Database
from discrim_assets.police_stops.data.sample import CONTROL, OUTCOME, Sample, unit_names
from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.held_equal import HeldEqual, held_equal

SEARCH = "search"  # columns of `Stops.frame`: a search that the officer chose, and whether it found anything
HIT = "hit"
SETTING = {  # what was settled before the officer saw whom they had stopped, in a reader's words
    "hour": "time of day",
    "weekday": "day of the week",
    "month": "season",
    "date": "date",
    "latitude": "position",
    "longitude": "position",
}
PERSON = {"age": "age", "age_band": "age", "sex": "sex"}
REASON = {"reason": "the reason for the stop"}
_LABELS = ("geography", "unit", "officer", "reason", "sex", "weekday", "age_band")
_PLACE = "where the stop was made"  # a caveat may name this column
_FEWEST_EXPECTED = 5
_WORRYING_SHARE = 0.05
_TOO_FEW = Caveat(
    "few_events", "There are too few stops, or too few with this outcome, to test the gap.", withholds=True
)


@dataclass(frozen=True)
class Comparison:
    """The stops of one group and of the reference group, with their circumstances held equal."""

    alike: HeldEqual
    caveats: tuple[Caveat, ...]

    def of(self, happened: pd.Series) -> Self:
        """The same stops and circumstances, for another yes/no value of each row of `alike.frame`."""
        frame = self.alike.frame.assign(**{self.alike.outcome: happened.astype(float)})
        return replace(self, alike=replace(self.alike, frame=frame))

    def gap(self) -> dict[str, Any]:
        """The reference group's rate minus the group's."""
        alike = self.alike
        found = alike.gap()
        rate = alike.frame[alike.outcome].mean()
        expected = min(rate, 1 - rate) * alike.frame["group"].value_counts().min()
        problem = Caveat(found.problem, str(found.explanation), withholds=True) if found.problem else None
        doubt = _TOO_FEW if expected < _FEWEST_EXPECTED else problem
        return {
            **found.difference.measures(),
            "p_value": found.p_value,
            "n": len(alike.frame),
            "group": alike.pair[1],
            CAVEATS: gather_caveats(doubt, self.caveats, overlap_caveat(alike)),
        }

    def ratio(self) -> dict[str, Any]:
        """The group's rate over the reference group's, each averaged as the gap is.

        The gap is linear in the outcome, so the gap in one side's events alone is that side's rate.
        """
        happened = self.alike.frame[self.alike.outcome]
        is_own = self.alike.frame["group"] == self.alike.pair[1]
        own = -self.of(happened * is_own).alike.gap().difference.estimate
        theirs = self.of(happened * ~is_own).alike.gap().difference.estimate
        ratio = Estimate()
        if own > 0 and theirs > 0:
            error = self.of(happened / np.where(is_own, own, theirs)).alike.gap().difference.std_error
            ratio = Estimate.student(np.log(own / theirs), error).exponentiated()
        return {**ratio.measures(), "n": len(happened), "group": self.alike.pair[1]}


@dataclass(frozen=True)
class Stops:
    """`frame` has a row for each stop, as in each_stop.sql, less the columns that are wholly blank."""

    frame: pd.DataFrame
    reference: str
    seed: int

    @classmethod
    def of(cls, sample: Sample, seed: int) -> Self:
        with Database(sample=sample.rows) as database:
            database.run("police_stops/each_stop.sql")
            filled = database.frame("select count(columns(*)) from each_stop").iloc[0]
            blank = [name for name in filled.index[filled == 0] if name != "unit"]
            rows = database.bulk("from each_stop order by all")  # so that the file's order has no say
        frame = rows.frame([name for name in rows.columns if name not in ("stops", *blank)])
        labels = dict.fromkeys(frame.columns.intersection(_LABELS), "str")
        outcomes = {name: float for name in frame if name.startswith(OUTCOME)}
        frame = frame.astype(labels | outcomes)
        return cls(frame.assign(unit=unit_names(frame)), sample.groups.reference, seed)

    def where(self, is_kept: pd.Series) -> Self:
        return replace(self, frame=self.frame[is_kept])

    def recorded(self, *kinds: dict[str, str]) -> dict[str, str]:
        """Those of these circumstances that the stops differ in."""
        known = {name: words for kind in kinds for name, words in kind.items() if name in self.frame}
        return {name: words for name, words in known.items() if self.frame[name].nunique() > 1}

    def setting(self) -> dict[str, str]:
        """The time, the position and the study's own controls, as far as the stops differ in them."""
        own = {name: f'"{name.removeprefix(CONTROL)}"' for name in self.frame if name.startswith(CONTROL)}
        return self.recorded(SETTING, own)

    def circumstances(self, happened: str) -> list[str]:
        """What a verdict holds equal. What follows a stop rightly depends on its reason and the person."""
        further = self.recorded(PERSON, REASON) if happened.startswith(OUTCOME) else {}
        return [*self.setting(), *further]

    def groups(self, happened: str) -> list[str]:
        """The groups that can be compared with the reference group on that column."""
        if happened not in self.frame:
            return []
        known = set(self.frame.loc[self.frame[happened].notna(), "group"].unique())
        return sorted(known - {self.reference}) if self.reference in known else []

    def compare(
        self,
        happened: str,
        group: str,
        circumstances: Sequence[str],
        within: Sequence[str] = (),
        has_verdict: bool = True,
    ) -> Comparison:
        """Within units, and within each value of the columns `within`. A mere check is cross-fitted once."""
        keys = ["place", *within, *({"reason"} & set(circumstances))]  # a reason means more in some units
        columns = list(dict.fromkeys(["group", "unit", happened, *keys, *circumstances]))
        columns += [name for name in REASON if name in self.frame and name not in columns]
        pair = self.frame.loc[self.frame["group"].isin([group, self.reference]), columns]
        caveats = _unrecorded(pair, happened) if happened.startswith(OUTCOME) else ()
        pair = pair.dropna(subset=happened)
        if pair.loc[pair["unit"].notna(), "group"].nunique() == 2:
            pair = pair.dropna(subset="unit")
        strata = pair.groupby(keys, dropna=False).ngroup().astype("category")
        pair = pair.assign(**{_PLACE: strata})
        controls = [name for name in circumstances if pair[name].nunique() > 1]
        sides = (self.reference, group)
        deals = None if has_verdict else 1
        alike = held_equal(pair, happened, "group", sides, controls, unit=_PLACE, seed=self.seed, deals=deals)
        return Comparison(alike, caveats)


def _unrecorded(pair: pd.DataFrame, outcome: str) -> tuple[Caveat, ...]:
    """A blank that means no would make every rate too high, and unevenly so."""
    shares = pair[outcome].isna().groupby(pair["group"]).mean()
    return tuple(
        Caveat(
            "unrecorded",
            f'{share:.0%} of the stops of {group} do not record "{outcome.removeprefix(OUTCOME)}". If a '
            "blank means no, fill the blanks with no.",
            withholds=True,
        )
        for group, share in shares[shares > _WORRYING_SHARE].items()
    )


def outcome_named(happened: str) -> str | None:
    """The column `outcome` of the estimates table, which is null for a search."""
    return happened.removeprefix(OUTCOME) if happened.startswith(OUTCOME) else None


def happenings(sample: Sample) -> list[str]:
    """The columns of `Stops.frame` that say what happened at every stop."""
    searches = [SEARCH] if sample.has_stops and sample.has_searches else []
    return [*searches, *(OUTCOME + name for name in sample.outcomes)]
