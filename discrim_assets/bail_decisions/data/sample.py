"""The estimation sample: the rules on judges and cells, with every dropped case counted."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.cases import Cases
from discrim_assets.bail_decisions.data.links import Comparable, comparable_judges
from discrim_assets.bail_decisions.study import SampleRules, Words, sentence
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import Caveat, gather_caveats
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.runtime.database import Database


@dataclass(frozen=True)
class Rules:
    min_judge_cases: int = 20
    min_cell_cases: int = 1
    min_cell_judges: int = 1
    both_groups_in_cell: bool = False
    exclusions: tuple[str, ...] = ()  # why a case is left out, by its code in the column `exclusion`


FEW_CASES = "few_cases_per_judge"
_ENOUGH_CASES = 10  # below this, robust variances fall short by more than a tenth


def rules_for(usual: Rules, chosen: SampleRules) -> Rules:
    given = chosen.model_dump(exclude_none=True, exclude={"min_subsample_cases"})
    return replace(usual, **given)


@dataclass(frozen=True)
class Kept:
    """`frame` has lost its misconduct column if that cannot be used.

    `networks` counts sets of linked judges.
    """

    frame: pd.DataFrame
    attrition: Attrition
    networks: int


def _broken_rules(frame: pd.DataFrame, reference: str, rules: Rules) -> np.ndarray:
    keys = {"position": np.arange(len(frame)), "judge": pd.factorize(frame["judge"])[0]}
    keys |= {"cell": frame["cell"].to_numpy(), "is_other": (frame["group"] != reference).to_numpy()}
    with Database(cases=pd.DataFrame(keys)) as database:
        database.run("bail_decisions/sample.sql", **vars(rules))
        return database.frame("select rule from ruled order by position")["rule"].to_numpy()


def has_usable_outcome(frame: pd.DataFrame) -> bool:
    if "misconduct" not in frame:
        return False
    seen = frame.loc[frame["released"] & frame["misconduct"].notna(), ["group", "misconduct"]]
    varies = seen.astype({"misconduct": float}).groupby("group")["misconduct"].std() > 1e-9
    return len(varies) == 2 and bool(varies.all())


def linked_cases(frame: pd.DataFrame, reference: str, is_used: np.ndarray) -> Comparable:
    """Which cases belong to judges whose groups can be compared through the `is_used` ones."""
    is_other = (frame["group"] != reference).to_numpy()
    return comparable_judges(pd.factorize(frame["judge"])[0], is_other, frame["cell"].to_numpy(), is_used)


def apply_rules(
    frame: pd.DataFrame,
    groups: tuple[str, str],
    rules: Rules,
    words: Words,
    attrition: Attrition | None = None,
) -> Kept:
    """No rule looks at a decision or an outcome, since one that did could invent a gap."""
    attrition = attrition or Attrition(len(frame))
    judge = sentence(words.judge)

    def drop(is_dropped: np.ndarray, *names: str) -> None:
        """Drop the rows whose entry is not zero; entry k counts under the k-th name."""
        nonlocal frame, attrition
        assert attrition is not None
        for name, count in zip(names, np.bincount(is_dropped, minlength=len(names) + 1)[1:], strict=True):
            attrition = attrition.drop(name, count) if count else attrition
        frame = frame[is_dropped == 0] if is_dropped.any() else frame
        if frame.empty:
            reasons = "; ".join(f"{rule}: {count:,}" for rule, count in attrition.dropped if count)
            raise InputError(
                f"No case is left after the sample rules ({reasons}). Check [columns] judge and cell, or "
                "relax the rules under [options.sample]."
            )

    if "exclusion" in frame:
        drop(frame["exclusion"].to_numpy(), *rules.exclusions)
    drop(~frame["group"].isin(groups).to_numpy(), f"Neither {groups[0]} nor {groups[1]}")
    frame = frame.astype({"released": bool})
    drop(
        _broken_rules(frame, groups[0], rules),
        f"{judge} has under {rules.min_judge_cases} cases",
        f"Cell has under {rules.min_cell_cases} cases",
        f"Cell has under {rules.min_cell_judges} {words.judges}",
        f"{judge} saw only one group in the cell",
    )
    links = linked_cases(frame, groups[0], np.ones(len(frame), dtype=bool))
    drop(
        np.select([~links.has_both_groups, ~links.is_linked, links.is_breakable_link], [1, 2, 3], 0),
        f"{judge} has no case in one of the groups",
        f"{judge}'s two groups are not linked by any cell",
        f"The only case that links two sets of {words.judges}",
    )
    if not has_usable_outcome(frame):
        frame = frame.drop(columns="misconduct", errors="ignore")
    if frame["released"].nunique() < 2:
        raise InputError(
            f"{'Every' if frame['released'].iloc[0] else 'No'} case in the sample is {words.released}, so "
            "there is no decision to compare. Check [columns] released and any [recode.released]."
        )
    return Kept(frame, attrition, links.networks)


def sample_caveats(networks: int, per_judge: Mapping[str, float], words: Words) -> tuple[Caveat, ...]:
    """`per_judge` is each group's number of cases before the average judge."""
    apart = Caveat(
        "unlinked_judges",
        f"The {words.judges} fall into {networks} sets that share no cells: they sat in different places or "
        f"at different dates, so cases were not assigned at random between the sets. Each {words.judge} is "
        "compared only with those of the same set.",
    )
    thin = [
        Caveat(
            FEW_CASES,
            f"The average {words.judge} saw under {_ENOUGH_CASES} {words.members(group)}, so figures "
            f"for single {words.judges}, and extrapolations across them, are unreliable.",
        )
        for group, count in per_judge.items()
        if count < _ENOUGH_CASES
    ]
    return gather_caveats(apart if networks > 1 else None, thin)


def draw_sample(cases: Cases, rules: Rules, words: Words) -> Cases:
    kept = apply_rules(cases.frame("exclusion"), cases.groups, rules, words, cases.attrition)
    is_unusable = cases.has("misconduct") and "misconduct" not in kept.frame
    with Database(cases=cases.rows, kept=kept.frame[["source_row"]]) as database:
        columns = "* exclude (misconduct)" if is_unusable else "*"
        rows = database.bulk(
            f"select {columns} from cases semi join kept using (source_row) order by source_row"
        )
    per_judge = kept.frame.groupby("group").size() / kept.frame["judge"].nunique()
    unusable = (
        f"{sentence(words.misconduct)} is missing or never varies among the {words.released} of a group, so "
        "it cannot be used. Check [columns] misconduct and any [recode.misconduct]."
    )
    return replace(
        cases,
        rows=rows,
        attrition=kept.attrition,
        warnings=(*cases.warnings, *[unusable] * is_unusable),
        general_caveats=(*cases.general_caveats, *sample_caveats(kept.networks, per_judge.to_dict(), words)),
    )
