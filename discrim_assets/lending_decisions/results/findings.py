"""The findings, written from the estimates table."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from discrim_assets.lending_decisions.data.applications import DENIED, PRICE, Applications
from discrim_assets.lending_decisions.estimands import (
    ADJUSTED,
    BY_LENDER,
    ESTIMANDS,
    LENDER_ESTIMANDS,
    NEEDED,
    PRESENT,
)
from discrim_assets.lending_decisions.models.rows import GAPS
from discrim_assets.lending_decisions.models.sensitivity import ROBUSTNESS
from discrim_assets.lending_decisions.results.estimates import controls_in_words, unseen_caveat
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.answers import Answer, Question, answer
from discrim_assets.platform.conclusions.caveats import gather_caveats
from discrim_assets.platform.conclusions.phrases import interval, listed, percent
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import SIGNS, UNCLEAR, WITHHELD, headline_rows
from discrim_assets.platform.exhibits.model import format_value

_MOST_INTERVALS = 3
_FOUR_FIFTHS = 0.8
_ERROR_LIMIT = "Groups that differ in risk can have different error rates under one and the same rule."


@dataclass(frozen=True)
class _Topic:
    """A question and its wording: "<group> <people> <verb> <more> than <reference> <people>"."""

    estimand: str
    level: str
    question: Question
    verb: str
    people: str = "applicants"
    more: str = "more often"
    less: str = "less often"


FALSE_POSITIVES = _Topic(
    "false_positive_gap",
    "false_positive_rate",
    Question(
        "Wrongly denied",
        "Among people whose outcome was good, are some groups denied more often?",
        "denied less",
        "denied more",
        _ERROR_LIMIT,
    ),
    "were denied",
    "applicants whose outcome was good",
)
FALSE_NEGATIVES = _Topic(
    "false_negative_gap",
    "false_negative_rate",
    Question(
        "Wrongly approved",
        "Among people whose outcome was bad, are some groups approved more often?",
        "approved less",
        "approved more",
        _ERROR_LIMIT,
    ),
    "were approved",
    "applicants whose outcome was bad",
)


def digits_for(lower: float, upper: float) -> int:
    """Decimals that show an interval's width to one or two figures."""
    width = upper - lower
    return max(0, math.ceil(-math.log10(width / 5))) if math.isfinite(width) and width > 0 else 2


class _Writer:
    def __init__(self, applications: Applications, estimates: pd.DataFrame, options: LendingOptions) -> None:
        self.applications = applications
        self.estimates = estimates
        self.options = options
        self.reference = applications.groups.reference
        self.is_controlled = applications.has("controls")

    def find(self, estimand: str, model: str, group: str) -> pd.Series | None:
        """The row, if it has a number."""
        rows = self.estimates
        rows = rows[(rows["estimand"] == estimand) & (rows["model"] == model) & (rows["group"] == group)]
        return None if rows["estimate"].isna().all() else rows.iloc[0]

    def topic(self, outcome: str) -> _Topic:
        than = "similar" if self.is_controlled else "other"
        limit = "A gap does not prove discrimination: nothing about the applicants is held equal."
        if self.is_controlled:
            lacking = f"no {self.options.unseen}" if self.options.unseen else "only part of what lenders see"
            limit = f"A gap does not prove discrimination: the records have {lacking}."
        if outcome == DENIED:
            asks = f"Are some groups denied more often than {than} applicants?"
            return _Topic(
                GAPS[DENIED],
                "denial_rate",
                Question("Denials", asks, "denied less", "denied more", limit),
                "were denied",
            )
        asks = f"Do some groups pay more than {than} borrowers?"
        question = Question("Prices", asks, "pay less", "pay more", limit, "amount", self.options.price_unit)
        return _Topic(GAPS[PRICE], "mean_price", question, "paid", "borrowers", "more", "less")

    def answer(self, topic: _Topic, row: pd.Series) -> Answer:
        others = f"{self.reference} {topic.people}"
        if row["model"] == ADJUSTED:
            others = f"similar {others}" if self.is_controlled else f"{others} at the same lender"
        who = f"{row['group']} {topic.people} {topic.verb}"
        return answer(
            ESTIMANDS,
            topic.question,
            row,
            row["group"],
            positive=f"{who} {topic.less} than {others}",
            negative=f"{who} {topic.more} than {others}",
            whether=f"{who} {topic.more} or {topic.less} than {others}".replace("more often or", "more or"),
        )

    def size(self, topic: _Topic, row: pd.Series) -> str:
        """The group's excess over the reference, such as "4.1 points higher (95% interval 2.0 to 6.2)"."""
        is_price = topic.question.scale == "amount"
        scale = 1 if is_price else 100
        sign = -1 if row["estimate"] <= 0 else 1
        lower, upper = sorted((sign * row["lower"], sign * row["upper"]))
        digits = digits_for(scale * lower, scale * upper)
        amount = format_value(scale * sign * row["estimate"], f",.{digits}f")
        words = [amount, topic.question.unit if is_price else "points", "higher" if sign < 0 else "lower"]
        limits = interval(lower, upper, scale, digits)
        if lower < 0:
            back, forth = (format_value(scale * abs(limit), f",.{digits}f") for limit in (lower, upper))
            limits = f"95% interval {back} {'lower' if sign < 0 else 'higher'} to {forth} {words[-1]}"
        return f"{' '.join(filter(None, words))} ({limits})"

    def gaps(self, topic: _Topic, opening: str, measure: str, closing: str, assumes: str) -> Finding:
        """The clear gaps come first, then the largest groups."""
        rows = headline_rows(self.estimates, topic.estimand)
        given = sorted(
            (row for row in rows if row["verdict"] != WITHHELD), key=lambda row: not _is_clear(row)
        )
        noun = topic.people.split()[0]
        sizes = [f"{self.size(topic, row)} for {row['group']}" for row in given[:_MOST_INTERVALS]]
        sentences = [opening, f"{measure} was {listed(sizes)} {noun}." if sizes else ""]
        lists = {
            "The gap is clear for {} {}.": [row["group"] for row in rows if _is_clear(row)],
            "For {} {}, the data neither show a gap nor rule one out.": _with_verdict(rows, UNCLEAR),
            "No conclusion can be drawn for {} {}.": _with_verdict(rows, WITHHELD),
        }
        sentences += [text.format(listed(groups), noun) for text, groups in lists.items() if groups]
        return Finding(
            " ".join(filter(None, [*sentences, closing])),
            assumes,
            gather_caveats(*(row["caveats"] for row in rows)),
            tuple(self.answer(topic, row) for row in rows),
        )

    def levels(self, estimand: str, spec: str) -> str:
        """Such as "12.0% for White and 20.1% for Black", for the largest groups."""
        rows = self.estimates[self.estimates["estimand"] == estimand].dropna(subset="estimate")
        rows = rows.assign(is_other=rows["group"] != self.reference)
        rows = rows.sort_values(["is_other", "n"], ascending=[True, False]).head(1 + _MOST_INTERVALS)
        return listed(f"{format_value(row.estimate, spec)} for {row.group}" for row in rows.itertuples())

    def sensitivity(self, outcome: str) -> str:
        """For the largest group with a clear gap, or else the largest with any."""
        if not self.applications.can_adjust:
            return ""
        rows = sorted(headline_rows(self.estimates, GAPS[outcome]), key=lambda row: not _is_clear(row))
        sentences: list[str] = [unseen_caveat(self.options)]
        for row in rows:
            group = row["group"]
            if (needed := self.find(ROBUSTNESS[outcome], NEEDED, group)) is None:
                continue
            sentences.append(
                f"To remove the estimated gap for the {group} group, an omitted factor would have to explain "
                f"{percent(needed['estimate'])} of what the controls leave unexplained, both in "
                f"{'denials' if outcome == DENIED else 'prices'} and in who belongs to the group."
            )
            if (present := self.find(ROBUSTNESS[outcome], PRESENT, group)) is not None:
                is_enough = present["estimate"] >= needed["estimate"]
                sentences.append(
                    f"The strongest control, {present['control'].replace('_', ' ')}, reaches "
                    f"{percent(present['estimate'])}, so "
                    + (
                        "a factor as strong could do it."
                        if is_enough
                        else "the factor would have to be stronger."
                    )
                )
            if _is_clear(row):
                sentences.append(
                    f"A factor that reached {percent(needed['lower'])} would make the gap unclear."
                )
            else:
                sentences.append("That gap is unclear, though, so chance alone could explain it.")
            break
        return " ".join(sentences)

    def outcome(self, outcome: str) -> Finding:
        topic = self.topic(outcome)
        if outcome == DENIED:
            levels = self.levels(topic.level, ".1%")
            opening = f"The denial rate was {levels} applicants." if levels else ""
        else:
            levels = self.levels(topic.level, self.price_format())
            opening = f"Among approved loans, the mean price was {levels} borrowers." if levels else ""
        measure = f"Against {self.reference} {topic.people}"
        assumes = "Applications are independent of each other."
        if self.applications.can_adjust:
            measure += f" alike in {controls_in_words(self.applications)}"
            assumes = (
                "The controls hold all that rightly bears on the decision, and are not themselves biased."
            )
        if self.applications.lenders > 1:
            assumes += " The gap is an average over the lenders in the file, and is about no others."
        if outcome == PRICE:
            assumes += " Those who were approved are comparable across groups."
        measure += f", the {'rate' if outcome == DENIED else 'price'}"
        return self.gaps(topic, opening, measure, self.sensitivity(outcome), assumes)

    def price_format(self) -> str:
        gaps = self.estimates[self.estimates["estimand"] == GAPS[PRICE]]
        return f",.{digits_for(0, (gaps['upper'] - gaps['lower']).min())}f"

    def errors(self, topic: _Topic) -> Finding:
        levels = self.levels(topic.level, ".1%")
        opening = (
            f"Among {topic.people}, the share who {topic.verb} was {levels} applicants." if levels else ""
        )
        measure = f"Against {self.reference} applicants, it"
        assumes = "The outcome is measured alike for everyone, and the decision did not change it."
        return self.gaps(topic, opening, measure, "", assumes)

    def adverse_impact(self) -> Iterator[Finding]:
        rows = self.estimates[self.estimates["estimand"] == "adverse_impact_ratio"].dropna(subset="estimate")
        rows = rows[rows["group"].map(self.applications.sizes("applications")) >= self.options.fewest]
        if rows.empty:
            return
        lowest = rows.loc[rows["estimate"].idxmin()]
        side = "includes" if lowest["upper"] >= _FOUR_FIFTHS else "is below"
        side = "is above" if lowest["lower"] > _FOUR_FIFTHS else side
        yield Finding(
            f"Of the groups with {self.options.fewest} applications or more, {lowest['group']} applicants "
            f"had the lowest approval rate relative to {self.reference} applicants: "
            f"{lowest['estimate']:.2f} times theirs ({interval(lowest['lower'], lowest['upper'], 1, 2)}). "
            f"The interval {side} four fifths, a common screen for adverse impact. "
            "Nothing is held equal in this ratio."
        )

    def lenders(self, outcome: str) -> Iterator[Finding]:
        judged, harder, easier, _ = LENDER_ESTIMANDS[outcome]
        rows = self.estimates[self.estimates["model"] == BY_LENDER]
        counts = rows.pivot(index="group", columns="estimand", values="estimate")
        if judged not in counts:
            return
        counts = counts[counts[judged] > 0].sort_values([harder, judged], ascending=False)
        topic = self.topic(outcome)
        if counts.empty:
            yield Finding(
                f"No lender has enough {topic.people} to be judged on {topic.question.name.lower()}."
            )
            return
        (group, harder_at, judged_at), *rest = counts[[harder, judged]].itertuples()
        others = f"{'similar ' if self.is_controlled else ''}{self.reference} {topic.people}"
        text = (
            f"At {harder_at:,.0f} of the {judged_at:,.0f} lenders large enough to judge, {group} "
            f"{topic.people} {topic.verb} clearly {topic.more} than {others}."
        )
        if rest:
            found = listed(f"{count:,.0f} of {total:,.0f} for {label}" for label, count, total in rest)
            text += f" The count is {found} {topic.people}."
        reverse = f"{counts[easier].sum():,.0f}" if counts[easier].any() else "none"
        text += f" The gap is clearly the other way in {reverse} of the comparisons."
        yield Finding(
            f"{text} On average, at most one flag in twenty is chance. A flag is a "
            "reason to read the lender's files, and a lender without one is not cleared.",
            "Each lender weighs the controls in its own way, and is compared only with itself.",
            (unseen_caveat(self.options),),
        )


def _is_clear(row: pd.Series) -> bool:
    return SIGNS[row["verdict"]] != 0


def _with_verdict(rows: list[pd.Series], verdict: str) -> list[str]:
    return [row["group"] for row in rows if row["verdict"] == verdict]


def lending_findings(
    applications: Applications, estimates: pd.DataFrame, options: LendingOptions
) -> tuple[Finding, ...]:
    """Denials, then prices, each followed by its lenders; then error rates."""
    writer = _Writer(applications, estimates, options)
    estimands = set(estimates["estimand"])
    findings = []
    for outcome, estimand in GAPS.items():
        if estimand in estimands:
            findings.append(writer.outcome(outcome))
            findings += writer.adverse_impact() if outcome == DENIED else ()
            findings += writer.lenders(outcome)
    findings += [
        writer.errors(topic) for topic in (FALSE_POSITIVES, FALSE_NEGATIVES) if topic.estimand in estimands
    ]
    return tuple(findings)
