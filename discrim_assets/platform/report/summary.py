"""A study's verdicts as a reader meets them: in the report's first screen, the index and the terminal."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from discrim_assets.platform.conclusions.answers import Answer, Question
from discrim_assets.platform.conclusions.caveats import gather_caveats
from discrim_assets.platform.conclusions.phrases import digits_to_show
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import (
    MANY_COMPARISONS,
    NEGATIVE,
    POSITIVE,
    SIGNS,
    UNCLEAR,
    WITHHELD,
    Verdict,
)
from discrim_assets.platform.exhibits.model import format_value

MOST_SHOWN = 8  # subjects in a chart or a row of the grid
_MOST_SENTENCES = 2
_MARKS = {UNCLEAR: "?", WITHHELD: "–"}
_LARGEST_LOG_RATIO = 20
_KEY = re.compile(
    r"\[(?:data|columns|options|derive|recode|subsamples|join|benchmark)\b|\bdiscrim [a-z]|\w = "
)
_FOR_REFEREES = {"few_divergences"}  # caveats that matter less than the question's standing limit


def in_readers_units(value: float, question: Question) -> float:
    """Points of a hundred, a change in per cent, or the amount itself."""
    if question.scale == "log_ratio":
        return 100 * math.expm1(min(value, _LARGEST_LOG_RATIO))
    return 100 * value if question.scale == "points" else value


def units_of(question: Question) -> str:
    if question.scale == "log_ratio":
        return f"Per cent change from {question.unit}" if question.unit else "Per cent change"
    if question.scale == "points":
        return f"Percentage points of {question.unit}" if question.unit else "Percentage points"
    return question.unit[:1].upper() + question.unit[1:]


@dataclass(frozen=True)
class Shown:
    """One answer's words and numbers. A gap is turned round, so that more for the group is above zero."""

    answer: Answer

    @property
    def _turn(self) -> int:
        return -1 if self.answer.is_gap else 1

    @property
    def estimate(self) -> float:
        return self._turn * self.answer.estimate

    @property
    def limits(self) -> list[float]:
        return sorted([self._turn * self.answer.lower, self._turn * self.answer.upper])

    @property
    def directions(self) -> tuple[str, str]:
        """What it means to be below zero, and above."""
        question = self.answer.question
        return (
            (question.positive, question.negative)
            if self.answer.is_gap
            else (question.negative, question.positive)
        )

    @property
    def mark(self) -> str:
        """A shape for the verdict, so that it never depends on colour."""
        return _MARKS.get(self.answer.verdict, "▶" if self._turn * SIGNS[self.answer.verdict] > 0 else "◀")

    @property
    def label(self) -> str:
        question = self.answer.question
        if self.answer.within and self.answer.verdict == UNCLEAR:
            return "within the margin"
        words = {POSITIVE: question.positive, NEGATIVE: question.negative, UNCLEAR: "unclear"}
        return words.get(self.answer.verdict, "no answer")

    @property
    def has_interval(self) -> bool:
        """A withheld number is not drawn, or it would be quoted as a result."""
        answer = self.answer
        return answer.verdict != WITHHELD and math.isfinite(answer.lower) and math.isfinite(answer.upper)

    def _number(self, value: float, is_signed: bool = True) -> str:
        """To the decimals at which the interval's width has two figures."""
        question = self.answer.question
        lowest, highest = (in_readers_units(limit, question) for limit in self.limits)
        width = highest - lowest
        decimals = min(6, max(0, 1 - math.floor(math.log10(width)))) if width > 0 else 1
        number = in_readers_units(value, question)
        spec = f",.{digits_to_show(number, decimals)}f"
        text = format_value(number if is_signed else abs(number), spec).replace("-", "−")
        return f"{text}%" if question.scale == "log_ratio" else text

    @property
    def numbers(self) -> str:
        """Such as "4.2 (1.1 to 7.9)"."""
        if not self.has_interval:
            return ""
        limits = " to ".join(map(self._number, self.limits))
        return f"{self._number(self.estimate)} ({limits})" if math.isfinite(self.estimate) else limits

    def _in_words(self, limit: float) -> str:
        question = self.answer.question
        size = self._number(limit, is_signed=False)
        if not size.strip("0.%"):
            return "no difference"
        units = {"points": " point" if size == "1" else " points", "log_ratio": ""}
        unit = units.get(question.scale, f" {question.unit}".rstrip())
        return f"{size}{unit} {question.sides[limit > 0]}"

    @property
    def sentence(self) -> str:
        """The verdict, with its size and how sure that is, or else the sizes that remain possible."""
        if not self.has_interval:
            return self.answer.sentence
        lowest, highest = map(self._in_words, self.limits)
        if self.answer.verdict == UNCLEAR:
            return f"{self.answer.sentence} Anything from {lowest} to {highest} remains possible."
        nearest, furthest = sorted(self.limits, key=abs)
        span = f"{self._number(nearest, is_signed=False)} to {self._number(furthest, is_signed=False)}"
        if not math.isfinite(self.estimate):
            return f"{self.answer.sentence} The data allow anything from {lowest} to {highest}."
        best = self._in_words(self.estimate)
        return f"{self.answer.sentence} The best estimate is {best}, and the data allow {span}."


def for_readers(text: str) -> str:
    """Without the sentences that tell the analyst which key to change."""
    return " ".join(sentence for sentence in _sentences(text) if not _KEY.search(sentence))


def has_advice(text: str) -> bool:
    """Whether it names a key of the study file, or a command."""
    return bool(_KEY.search(text))


def _sentences(text: str) -> list[str]:
    return re.split(r"(?<=[.?])\s+(?=[A-Z\[])", text)


def _counted(verdicts: Sequence[Verdict]) -> Iterator[str]:
    """A comparison without an answer is counted apart, since "no clear difference" would seem to clear it."""
    withheld = verdicts.count(WITHHELD)
    answered = len(verdicts) - withheld
    clear = answered - verdicts.count(UNCLEAR)
    if answered == 1:
        yield f"One other comparison {'also shows a' if clear else 'shows no'} clear difference."
    elif answered:
        count = {0: "none shows", 1: "one shows"}.get(clear, f"{clear} show")
        yield f"Of {answered} other comparisons, {count} a clear difference."
    if withheld:
        more = "one more comparison" if withheld == 1 else f"{withheld} more comparisons"
        yield f"There is no answer for {more}."


@dataclass(frozen=True)
class Topic:
    """One question, its answers from the largest sample down, and the findings that state them."""

    question: Question
    answers: tuple[Shown, ...]
    findings: tuple[Finding, ...]

    @property
    def leading(self) -> tuple[Shown, ...]:
        """As many as fit a chart: the largest, though never in place of one that has a sign."""
        kept = sorted(self.answers, key=lambda one: not SIGNS[one.answer.verdict])[:MOST_SHOWN]
        return tuple(one for one in self.answers if any(one is other for other in kept))

    @property
    def sentences(self) -> list[str]:
        """The answer in a sentence or two. Clear verdicts are said first, and the rest are counted."""
        clear = [one for one in self.answers if SIGNS[one.answer.verdict]]
        unclear = [one for one in self.answers if one.answer.verdict == UNCLEAR]
        said = clear[:_MOST_SENTENCES] or (unclear or list(self.answers))[:1]
        if len(self.answers) <= _MOST_SENTENCES and clear:
            said = [*clear, *(one for one in self.answers if not SIGNS[one.answer.verdict])]
        rest = [one.answer.verdict for one in self.answers if not any(one is other for other in said)]
        first, *others = (one.sentence for one in said)
        return [*filter(None, [first, said[0].answer.figures]), *others, *_counted(rest)]

    @property
    def scale(self) -> str:
        """What the chart's axis measures."""
        first = self.answers[0].answer
        references = {one.answer.reference for one in self.answers}
        if len(references) == 1 and first.reference:
            compared = f"minus {first.reference}" if first.is_gap else f"against {first.reference}"
        else:
            compared = "minus the group compared with" if first.is_gap else ""
        words = ": ".join(filter(None, [units_of(self.question), compared and f"each {compared}"]))
        return words[:1].upper() + words[1:]

    @property
    def caveat(self) -> str:
        """The one that matters most to the stated verdicts, or else the question's standing limit."""
        answers = [one.answer for one in self.answers]
        stated = [one for one in answers if SIGNS[one.verdict]] or [
            one for one in answers if one.verdict == UNCLEAR
        ]
        caveats = gather_caveats(*(one.caveats for one in stated or answers))
        telling = [caveat for caveat in caveats if caveat.code not in _FOR_REFEREES]
        ranked = sorted(telling, key=lambda caveat: (not caveat.withholds, caveat.code == MANY_COMPARISONS))
        return next(filter(None, (for_readers(caveat.text) for caveat in ranked)), self.question.limit)


def topics_of(findings: Sequence[Finding]) -> list[Topic]:
    """In the order in which the findings take them up, so the method's main question comes first."""
    topics = []
    for question in dict.fromkeys(one.question for finding in findings for one in finding.answers):
        answers = [one for finding in findings for one in finding.answers if one.question == question]
        answers.sort(key=lambda one: -one.n)
        own = tuple(
            finding for finding in findings if finding.answers and finding.answers[0].question == question
        )
        topics.append(Topic(question, tuple(map(Shown, answers)), own))
    return topics
