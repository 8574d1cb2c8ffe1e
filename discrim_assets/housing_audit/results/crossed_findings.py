"""Findings on crossed traits: the gap at each level, how it changes, and the trait's own gap."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.estimands import (
    ESTIMANDS,
    GAP_AT_LEVEL,
    INTERACTION,
    RATE_AT_LEVEL,
    TRAIT_GAP,
)
from discrim_assets.housing_audit.results.wording import Wording
from discrim_assets.platform.conclusions.answers import Answer, Question, answer
from discrim_assets.platform.conclusions.phrases import told_apart
from discrim_assets.platform.conclusions.results import Finding

_CROSSED = "The trait was set at random, or balanced by design, within each group."


def _figure(estimates: pd.DataFrame, estimand: str, trait: str, level: str, group: str | None) -> float:
    rows = estimates[(estimates["estimand"] == estimand) & (estimates["trait"] == trait)]
    is_group = rows["group"].isna() if group is None else rows["group"] == group
    return rows.loc[is_group & (rows["level"] == level), "estimate"].max()


def _where(row: pd.Series, column: str = "level") -> str:
    return f'where {row["trait"]} was "{row[column]}"'


def _finding(verdict: Answer, *sentences: str) -> Finding:
    text = " ".join(filter(None, [verdict.sentence, *sentences]))
    return Finding(text, _CROSSED, verdict.caveats, (verdict,))


def _level_finding(words: Wording, estimates: pd.DataFrame, row: pd.Series) -> Finding:
    own, reference = words.members(row["group"]), words.members(words.reference)
    result = words.result(row["outcome"])
    question = Question(
        name=f"Gap by {row['trait']}",
        asks=f'Is there a gap between the groups at each value of "{row["trait"]}"?',
        positive="fewer responses",
        negative="more responses",
        limit="A gap that is clear at one value and unclear at another may still be the same at both.",
    )
    rates = [
        _figure(estimates, RATE_AT_LEVEL, row["trait"], row["level"], group)
        for group in (row["group"], words.reference)
    ]
    figures = ""
    if not np.isnan(rates).any():
        shares = told_apart(rates[0], rates[1], is_share=True)
        figures = f"There, {shares[0]} of {own} and {shares[1]} of {reference} got one."
    verdict = answer(
        ESTIMANDS,
        question,
        row,
        f"{row['group']}, among {row['level']}",
        positive=f"{_where(row)}, {own} got {result} less often than {reference}",
        negative=f"{_where(row)}, {own} got {result} more often than {reference}",
        whether=f"{own} got {result} more or less often than {reference} {_where(row)}",
        reference=words.reference,
        figures=figures,
    )
    gap = f"The gap, {row['group']} minus {words.reference}, was {words.gap(row)}."
    return _finding(verdict, figures, "" if np.isnan(row["estimate"]) else gap)


def _interaction_finding(words: Wording, estimates: pd.DataFrame, row: pd.Series) -> Finding:
    own, reference = words.members(row["group"]), words.members(words.reference)
    compared = f"{_where(row)} than {_where(row, 'base_level')}"
    question = Question(
        name=f"Change with {row['trait']}",
        asks=f'Does the gap between the groups depend on "{row["trait"]}"?',
        positive="fares worse",
        negative="fares better",
        limit="Gaps are compared in percentage points; as ratios they may compare differently.",
        sides=("worse", "better"),
    )
    gaps = [
        _figure(estimates, GAP_AT_LEVEL, row["trait"], row[column], row["group"])
        for column in ("level", "base_level")
    ]
    figures = ""
    if not np.isnan(gaps).any():
        at_level, at_base = (words.amount(-gap, row["outcome"]) for gap in gaps)
        figures = (
            f"The gap, {row['group']} minus {words.reference}, was {at_level} {_where(row)}, and {at_base} "
            f'where it was "{row["base_level"]}".'
        )
    verdict = answer(
        ESTIMANDS,
        question,
        row,
        f"{row['group']}, among {row['level']} against {row['base_level']}",
        positive=f"beside {reference}, {own} fared worse {compared}",
        negative=f"beside {reference}, {own} fared better {compared}",
        whether=f"the gap between {own} and {reference} was different {compared}",
        reference=words.reference,
        figures=figures,
    )
    change = f"The first gap minus the second was {words.gap(row)}."
    return _finding(verdict, figures, change if figures and not np.isnan(row["estimate"]) else "")


def _trait_finding(words: Wording, estimates: pd.DataFrame, row: pd.Series) -> Finding:
    own = f'{words.people} with {row["trait"]} "{row["level"]}"'
    base = f'those with "{row["base_level"]}"'
    result = words.result(row["outcome"])
    question = Question(
        name=f"Effect of {row['trait']}",
        asks=f'Does "{row["trait"]}" itself change the responses?',
        positive="fewer responses",
        negative="more responses",
        limit="This is an average over the groups, and over the landlords or employers tested.",
    )
    rates = [
        _figure(estimates, RATE_AT_LEVEL, row["trait"], row[column], None)
        for column in ("level", "base_level")
    ]
    figures = ""
    if not np.isnan(rates).any():
        shares = told_apart(rates[0], rates[1], is_share=True)
        figures = f"Overall, {shares[0]} of {own} and {shares[1]} of {base} got {result}."
    verdict = answer(
        ESTIMANDS,
        question,
        row,
        row["level"],
        positive=f"{own} got {result} less often than {base}",
        negative=f"{own} got {result} more often than {base}",
        whether=f"{own} got {result} more or less often than {base}",
        reference=row["base_level"],
        figures=figures,
    )
    gap = f'Within groups, the gap, "{row["level"]}" minus "{row["base_level"]}", was {words.gap(row)}.'
    return _finding(verdict, figures, "" if np.isnan(row["estimate"]) else gap)


def crossed_findings(words: Wording, estimates: pd.DataFrame) -> Iterator[Finding]:
    """A finding for each verdict on a crossed trait."""
    writers = {GAP_AT_LEVEL: _level_finding, INTERACTION: _interaction_finding, TRAIT_GAP: _trait_finding}
    for estimand, write in writers.items():
        for _, row in estimates[estimates["estimand"] == estimand].iterrows():
            yield write(words, estimates, row)
