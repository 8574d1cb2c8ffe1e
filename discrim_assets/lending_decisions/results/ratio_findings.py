"""The finding on raw ratios: of denial rates, and the four-fifths screen."""

from collections.abc import Iterator

import pandas as pd

from discrim_assets.lending_decisions.models.rates import highest_group
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.phrases import interval, listed, percent
from discrim_assets.platform.conclusions.results import Finding

_FOUR_FIFTHS = 0.8
_MOST_GROUPS = 4


def _by_group(rows: pd.DataFrame, estimand: str) -> pd.DataFrame:
    return rows[rows["estimand"] == estimand].dropna(subset="estimate").set_index("group")


def _ratio(row: pd.Series) -> str:
    return f"{row['estimate']:.2f} ({interval(row['lower'], row['upper'], 1, 2)}) for {row.name}"


def _screen(rows: pd.DataFrame, options: LendingOptions) -> Iterator[str]:
    rates = _by_group(rows, "denial_rate")
    ratios = _by_group(rows, "four_fifths_ratio").sort_values("estimate")
    if ratios.empty:
        return
    base = highest_group(rates["estimate"], rates["n"])
    failing = ratios[ratios["estimate"] < _FOUR_FIFTHS]
    shown = failing if len(failing) else ratios[:1]
    yield options.say(
        "The four-fifths screen divides each group's share approved by the highest, which is {share} for "
        "{base} applicants. {lead} {ratios} applicants.",
        share=percent(1 - rates.at[base, "estimate"]),
        base=base,
        lead="The ratio is under four fifths, at"
        if len(failing)
        else "No ratio is under four fifths: the lowest is",
        ratios=listed(_ratio(row) for _, row in shown.iterrows()),
    )
    if len(doubtful := ratios[(ratios["lower"] < _FOUR_FIFTHS) & (ratios["upper"] > _FOUR_FIFTHS)]):
        yield options.say(
            "For {groups} applicants, chance could put it on either side.", groups=listed(doubtful.index)
        )
    if rates["estimate"].max() <= 1 - _FOUR_FIFTHS:
        yield options.say(
            "The screen could not have failed, since no group was denied more than a fifth of the time."
        )


def ratio_findings(rows: pd.DataFrame, reference: str, options: LendingOptions) -> Iterator[Finding]:
    """`rows` are those of one grouping."""
    ratios = _by_group(rows, "denial_rate_ratio").sort_values("n", ascending=False)[:_MOST_GROUPS]
    sentences = list(_screen(rows, options))
    if len(ratios):
        text = (
            "As a multiple of the rate for {reference} applicants, the denial rate was {ratios} applicants."
        )
        sentences.insert(
            0,
            options.say(
                text, reference=reference, ratios=listed(_ratio(row) for _, row in ratios.iterrows())
            ),
        )
    if sentences:
        yield Finding(" ".join([*sentences, "Nothing is held equal in these ratios."]))
