"""How each outcome is spoken of, and how a gap's size is written."""

import math
from dataclasses import dataclass

import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.checks import in_words
from discrim_assets.lending_decisions.data.outcomes import Outcome, controls_for
from discrim_assets.lending_decisions.estimands import DENIED, GAPS, LEVELS, PRICE, WITHDRAWN
from discrim_assets.lending_decisions.models.prices import price_unit
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.answers import Question
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import interval, listed
from discrim_assets.platform.exhibits.model import format_value


@dataclass(frozen=True)
class Topic:
    """A question, and its words. Each group has its `figure`, which is the estimand `level`."""

    estimand: str
    level: str
    question: Question
    people: str
    figure: str  # "denial rate"
    verb: str = ""  # "were denied"; a price has none
    name: str = ""  # of one of several prices or programmes

    def clause(self, group: str, side: str, others: str) -> str:
        """`side` is "more", "less" or "more or less"."""
        if self.verb:
            return f"{group} {self.people} {self.verb} {side} often than {others}"
        side = side.replace("more", "higher").replace("less", "lower")
        return f"the {self.figure} was {side} for {group} {self.people} than for {others}"

    @property
    def scale(self) -> int:
        """What turns an estimate into a reader's units."""
        return 100 if self.question.scale == "points" else 1

    @property
    def unit(self) -> str:
        return "points" if self.question.scale == "points" else self.question.unit


def held_equal_in_words(
    applications: Applications, outcome: Outcome, options: LendingOptions, most: int = 12
) -> str:
    """Such as "lender, income and purpose"."""
    lender = [options.say("lender")] if applications.lenders > 1 else []
    return listed([*lender, *in_words(controls_for(applications, outcome).held)], most)


def unseen_caveat(options: LendingOptions) -> Caveat:
    """What every adjusted result must say."""
    if options.unseen:
        text = f"The records have no {options.unseen}, which may rightly count and could explain a gap."
    else:
        example = "" if options.labels else ", such as a credit score if none is among them,"
        text = f"Whatever rightly counted and the controls lack{example} could explain a gap."
    return Caveat("unseen", text)


def _limit(applications: Applications, outcome: Outcome, options: LendingOptions) -> str:
    if not controls_for(applications, outcome).held:
        return options.say("A gap does not prove discrimination: nothing about the applicants is held equal.")
    lacking = f"no {options.unseen}" if options.unseen else "only part of what counted"
    return f"A gap does not prove discrimination: the records have {lacking}."


def topic_of(applications: Applications, outcome: Outcome, options: LendingOptions) -> Topic:
    """The question about one outcome."""
    say = options.say
    kind = outcome.kind
    limit = _limit(applications, outcome, options)
    opening = f"At {applications.focus}, " if applications.focus else ""
    people = say("borrowers" if kind == PRICE else "applicants")
    others = f"{applications.groups.reference} {people}"

    def asks(text: str) -> str:
        return f"{opening}{text}" if opening else text[0].upper() + text[1:]

    if kind == PRICE:
        figure = outcome.name.replace("_", " ") or say("price")
        text = asks(f"is the {figure} higher or lower for some groups than for {others}?")
        unit = price_unit(applications, outcome, options)
        question = Question(
            figure.capitalize(), text, f"lower {figure}", f"higher {figure}", limit, "amount", unit
        )
        return Topic(GAPS[kind], LEVELS[kind], question, people, figure, name=outcome.name)
    if kind == DENIED:
        name, figure, done = say("Denials"), say("denial rate"), say("denied")
    elif kind == WITHDRAWN:
        name, figure, done = "No decision", "share withdrawn or incomplete", "left without a decision"
    else:
        name, done = f"Steering to {outcome.name}", f"placed in {outcome.name}"
        figure = f"share in {outcome.name}, of those in {outcome.name} or {outcome.usual},"
        limit = (
            "A gap does not prove steering: people also choose, and not all are eligible for each programme."
        )
    text = asks(f"are some groups {done} more often than {others}?")
    question = Question(name, text, f"{done} less", f"{done} more", limit)
    return Topic(GAPS[kind], LEVELS[kind], question, people, figure, f"were {done}", outcome.name)


def error_topics(options: LendingOptions) -> list[Topic]:
    """False positives, and false negatives."""
    limit = "Groups that differ in risk can have different error rates under one and the same rule."
    topics = []
    for kind, fate, word in (("false_positive", "good", "denied"), ("false_negative", "bad", "approved")):
        done = options.say(word)
        asks = f"Among people whose outcome was {fate}, are some groups {done} more often?"
        question = Question(f"Wrongly {done}", asks, f"{done} less", f"{done} more", limit)
        people = options.say(f"applicants whose outcome was {fate}")
        topics.append(Topic(f"{kind}_gap", f"{kind}_rate", question, people, f"share {done}", f"were {done}"))
    return topics


def digits_for(lower: float, upper: float) -> int:
    """Decimals that show an interval's width to one or two figures."""
    width = upper - lower
    return max(0, math.ceil(-math.log10(width / 5))) if math.isfinite(width) and width > 0 else 2


def gap_digits(row: pd.Series, scale: float) -> int:
    """For a row in a reader's units. Points always have one."""
    return max(digits_for(scale * row["lower"], scale * row["upper"]), int(scale > 1))


def excess(row: pd.Series, scale: float, unit: str) -> str:
    """A gap as the group minus the reference, such as "4.1 points higher (95% interval 2.0 to 6.2)"."""
    sign = -1 if row["estimate"] <= 0 else 1
    side, other_side = ("higher", "lower") if sign < 0 else ("lower", "higher")
    lower, upper = sorted((sign * row["lower"], sign * row["upper"]))
    digits = gap_digits(row, scale)
    amount = format_value(scale * sign * row["estimate"], f",.{digits}f")
    limits = interval(lower, upper, scale, digits)
    if lower < 0:
        back, forth = (format_value(scale * abs(limit), f",.{digits}f") for limit in (lower, upper))
        limits = f"95% interval {back} {other_side} to {forth} {side}"
    return f"{' '.join(filter(None, [amount, unit, side]))} ({limits})"


def peer_rule(applications: Applications, options: LendingOptions) -> str:
    """Who a lender's peers are."""
    least, most = options.peer_volume
    return options.say(
        "A lender's peers have {least:g} to {most:g} times its volume{where}. If none has, they are the "
        "three nearest in volume.",
        least=least,
        most=most,
        where=" in its own markets" if applications.has("market") else "",
    )
