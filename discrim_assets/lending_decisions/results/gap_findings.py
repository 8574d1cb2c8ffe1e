"""The finding on one outcome's gaps: each group's figure, the verdicts, and what else bears on them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from discrim_assets.lending_decisions.estimands import (
    ADJUSTED,
    ESTIMANDS,
    NEEDED,
    PRESENT,
    RAW,
    WITHOUT_BLANK_CONTROLS,
    WITHOUT_UNSEEN_REASONS,
)
from discrim_assets.lending_decisions.models.prices import basis_points_in
from discrim_assets.lending_decisions.results.words import Topic, digits_for, excess
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.answers import Answer, answer, both_figures
from discrim_assets.platform.conclusions.caveats import gather_caveats, withholds
from discrim_assets.platform.conclusions.phrases import listed, percent
from discrim_assets.platform.conclusions.verdicts import SIGNS, UNCLEAR, WITHHELD, headline_rows
from discrim_assets.platform.exhibits.model import format_value

_MOST_GROUPS = 4


def _is_clear(row: pd.Series) -> bool:
    return SIGNS[row["verdict"]] != 0


def _change(log_gap: float) -> str:
    return f"{percent(abs(math.expm1(-log_gap)))} {'lower' if log_gap > 0 else 'higher'}"


@dataclass(frozen=True)
class GapWriter:
    """Sentences on one topic. `rows` are the estimates of its outcome."""

    topic: Topic
    rows: pd.DataFrame
    reference: str
    options: LendingOptions

    @property
    def headlines(self) -> list[pd.Series]:
        return headline_rows(self.rows, self.topic.estimand)

    @property
    def leading(self) -> list[pd.Series]:
        """The gaps that are written out: the clear ones first, then the largest groups'."""
        given = [row for row in self.headlines if row["verdict"] != WITHHELD]
        return sorted(given, key=lambda row: not _is_clear(row))[:_MOST_GROUPS]

    def find(self, estimand: str, model: str, group: str) -> pd.Series | None:
        """The row, if it has a number."""
        rows = self.rows
        rows = rows[(rows["estimand"] == estimand) & (rows["model"] == model) & (rows["group"] == group)]
        return None if rows["estimate"].isna().all() else rows.iloc[0]

    def others(self, held_equal: str) -> str:
        """Who a group was compared with."""
        return f"{self.reference} {self.topic.people}" + (f" alike in {held_equal}" if held_equal else "")

    def answers(self, held_equal: str) -> tuple[Answer, ...]:
        sides = {"positive": "less", "negative": "more", "whether": "more or less"}
        others = self.others(held_equal)
        words = {"verb": self.topic.verb, "figure": self.topic.figure}
        return tuple(
            answer(
                ESTIMANDS,
                self.topic.question,
                row,
                row["group"],
                **{name: self.topic.clause(row["group"], side, others) for name, side in sides.items()},
                reference=self.reference,
                figures=both_figures(ESTIMANDS, self.rows, row, self.reference, self.topic.people, **words),
            )
            for row in self.headlines
        )

    @property
    def caveats(self) -> tuple[str, ...]:
        return gather_caveats(*(row["caveats"] for row in self.headlines))

    def _number(self, value: float) -> str:
        if self.topic.verb:
            return percent(value)
        gaps = self.rows[self.rows["estimand"] == self.topic.estimand]
        return format_value(value, f",.{digits_for(0, (gaps['upper'] - gaps['lower']).min())}f")

    def _sizes(self, rows: list[pd.Series]) -> str:
        topic = self.topic
        return listed(f"{excess(row, topic.scale, topic.unit)} for {row['group']}" for row in rows)

    def figures(self, held_equal: str) -> Iterator[str]:
        """Each group's own figure, then its gap."""
        topic = self.topic
        levels = self.rows[self.rows["estimand"] == topic.level].dropna(subset="estimate")
        levels = levels.sort_values("n", ascending=False).set_index("group")["estimate"]
        wanted = dict.fromkeys([self.reference, *(row["group"] for row in self.leading), *levels.index])
        shown = [group for group in wanted if group in levels.index][: 1 + _MOST_GROUPS]
        if shown:
            figures = listed(f"{self._number(levels[group])} for {group}" for group in shown)
            yield f"The {'' if topic.verb else 'mean '}{topic.figure} was {figures} {topic.people}."
        if self.leading:
            yield f"Against {self.others(held_equal)}, it was {self._sizes(self.leading)} {topic.people}."

    def verdicts(self) -> Iterator[str]:
        rows = self.headlines
        lists = {
            "The gap is clear for {}.": [row for row in rows if _is_clear(row)],
            "For {}, the data neither show a gap nor rule one out.": [
                row for row in rows if row["verdict"] == UNCLEAR
            ],
            "No conclusion can be drawn for {}.": [row for row in rows if row["verdict"] == WITHHELD],
        }
        for text, own in lists.items():
            if own:
                yield text.format(f"{listed(row['group'] for row in own)} {self.topic.people}")

    def _under(self, model: str) -> list[pd.Series]:
        found = (self.find(self.topic.estimand, model, row["group"]) for row in self.leading)
        return [row for row in found if row is not None and not withholds(row["caveats"])]

    def other_gaps(self, blank_controls: str) -> Iterator[str]:
        """The gap without the controls whose blanks follow the decision, and without some denials."""
        say = self.options.say
        people = self.topic.people
        if rows := self._under(WITHOUT_BLANK_CONTROLS):
            text = "Among all applications, without holding {names} equal, it was {sizes} {people}."
            yield say(text, names=blank_controls, sizes=self._sizes(rows), people=people)
        if rows := self._under(WITHOUT_UNSEEN_REASONS):
            text = "Without the denials for {reasons}, it was {sizes} {people}."
            reasons = " or ".join(self.options.unseen_reasons or ["credit history"])
            yield say(text, reasons=reasons, sizes=self._sizes(rows), people=people)
            clear = {row["group"] for row in self.leading if _is_clear(row)}
            if gone := [
                row["group"] for row in rows if row["group"] in clear and row["lower"] * row["upper"] <= 0
            ]:
                yield f"So no clear gap is left without them for {listed(gone)} {people}."
            yield say("That clears nobody, since the reasons are the lender's own account.")

    def price_sizes(self) -> Iterator[str]:
        """In basis points and dollars, or in per cent; and the part that is explained."""
        for row in self.leading:
            group, model = row["group"], row["model"]
            who = f"{group} {self.topic.people}"
            if basis_points := basis_points_in(self.topic.unit):
                side = "more" if row["estimate"] < 0 else "less"
                size = abs(row["estimate"]) * basis_points
                text = f"For {who} the estimate is {size:,.1f} basis points {side}"
                cost, amount = (
                    self.find("yearly_cost_gap", model, group),
                    self.find("mean_amount", RAW, group),
                )
                if cost is not None and amount is not None:
                    text += f", or about ${abs(cost['estimate']):,.0f} a year"
                    text += f" on their mean of ${amount['estimate']:,.0f}"
                yield f"{text}."
                continue
            raw, adjusted = (self.find("log_price_gap", one, group) for one in (RAW, ADJUSTED))
            if raw is not None:
                alike = (
                    "" if adjusted is None else f", and {_change(adjusted['estimate'])} between like people"
                )
                yield f"For {who} it was typically {_change(raw['estimate'])} in all{alike}."
            if (explained := self.find("explained_price_gap", ADJUSTED, group)) is not None:
                parts = (explained["estimate"] + row["estimate"], explained["estimate"], row["estimate"])
                whole, part, rest = (self._number(-value) for value in parts)
                yield f"Of the raw gap for {who} ({whole}), what is held equal explains {part}."
                yield f"The other {rest} is unexplained."

    def sensitivity(self, estimand: str) -> Iterator[str]:
        """For the largest group with a clear gap."""
        for row in filter(_is_clear, self.leading):
            if (needed := self.find(estimand, NEEDED, row["group"])) is None:
                continue
            yield (
                f"To remove the estimated gap for the {row['group']} group, an omitted factor would have to "
                f"explain {percent(needed['estimate'])} of what the controls leave unexplained, both in the "
                f"{self.topic.figure} and in who belongs to the group."
            )
            if (present := self.find(estimand, PRESENT, row["group"])) is not None:
                is_enough = present["estimate"] >= needed["estimate"]
                sequel = (
                    "so a factor as strong could do it" if is_enough else "but what is unseen may be stronger"
                )
                name = present["control"].replace("_", " ")
                yield f"The strongest control, {name}, reaches {percent(present['estimate'])}, {sequel}."
            yield f"A factor that reached {percent(needed['lower'])} would make the gap unclear."
            return
