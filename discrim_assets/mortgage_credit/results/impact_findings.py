"""Adverse impact, and the search for a fairer model, in sentences."""

from dataclasses import dataclass, replace

import pandas as pd

from discrim_assets.mortgage_credit.estimands import (
    ESTIMANDS,
    REFITTED,
    explained,
    kind_of,
    plain_names,
    title,
)
from discrim_assets.mortgage_credit.models.approvals import FOUR_FIFTHS, Rule
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.repeated import RepeatedFits
from discrim_assets.mortgage_credit.models.search import Contest, Search
from discrim_assets.mortgage_credit.results.estimates import ONE_SPLIT, estimate_of
from discrim_assets.mortgage_credit.results.wording import MOST_DESCRIBED, basis, pair_of, rows_of, value_of
from discrim_assets.mortgage_credit.study import MODEL_KINDS, MortgageOptions
from discrim_assets.platform.conclusions.answers import Answer, Question, answer
from discrim_assets.platform.conclusions.caveats import gather_caveats
from discrim_assets.platform.conclusions.phrases import (
    digits_to_show,
    interval,
    listed,
    percent,
    points,
    told_apart,
)
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import SIGNS, UNCLEAR, headline_rows
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.stats.estimate import Estimate

_APPROVALS = Question(
    "Approvals",
    "Would the new model set some groups back in approvals?",
    "moves ahead",
    "falls behind",
    "Only the borrowers in these records are counted, and a gap in approvals may reflect a gap in risk.",
    unit="the ratio of approval rates",
)
_ALTERNATIVE = Question(
    "A fairer model",
    "Is there a fairer model that is about as accurate?",
    "one was found",
    "less equal",
    "The search tries only some models, and judges them by approval rates and accuracy alone.",
    unit="the ratio of approval rates",
)
_RATIO = (
    "A group's adverse impact ratio is its approval rate over that of the group it is compared with. "
    f"By a rule of thumb, one under {FOUR_FIFTHS:g} calls for review."
)
_MOST_FEATURES = 3


def ranking_findings(predictions: Predictions) -> list[Finding]:
    """One for each leading pair, or pair of scores, that puts the loans in the same order."""
    found = []
    for pair in predictions.pairs:
        if (pair == predictions.pair or pair[0] in predictions.scores) and predictions.rank_alike(pair):
            old, new = plain_names(pair)
            text = (
                f"The {old} and the {new} rank the loans alike. At any approval rate they approve the same "
                "people, or very nearly, so only prices or fixed cut-offs would change."
            )
            found.append(Finding(text))
    return found


def _when(rule: Rule) -> str:
    if rule.cutoff is not None:
        return "At the lender's cut-off"
    return f"If the safest {rule.label} of borrowers are approved"


def _with_limits(value: Estimate) -> str:
    size = format_value(value.estimate, f".{digits_to_show(value.estimate, 3)}f")
    return f"{size} ({interval(value.lower, value.upper, 1, 3)})"


def _ratio_text(row: pd.Series) -> str:
    return f"{row['estimate']:.2f} ({interval(row['lower'], row['upper'], 1, 2)})"


@dataclass(frozen=True)
class ImpactWriter:
    """`drivers` is each feature's part of each gap in approvals, where the study has features."""

    estimates: pd.DataFrame
    predictions: Predictions
    repeated: RepeatedFits | None
    drivers: pd.DataFrame | None
    options: MortgageOptions

    @property
    def _reference(self) -> str:
        return self.predictions.groups.reference

    def _ratio(self, model: str, group: str) -> float:
        return value_of(self.estimates, "adverse_impact_ratio", model, group)

    def _figures(self, row: pd.Series, rule: Rule) -> str:
        pair = pair_of(row)
        old, new = plain_names(pair)
        group = row["group"]
        shares = [
            value_of(self.estimates, "approval_share", pair[1], one) for one in (group, self._reference)
        ]
        ratios = [self._ratio(model, group) for model in pair]
        if pd.isna([*shares, *ratios]).any():
            return ""
        own, others = told_apart(shares[0], shares[1], is_share=True)
        before, after = told_apart(ratios[0], ratios[1], is_share=True)
        return (
            f"{_when(rule)}, the {new} approves {own} of {group} borrowers and {others} of {self._reference} "
            f"borrowers. The first rate is {after} of the second, against {before} under the {old}."
        )

    def _answer(self, row: pd.Series, rule: Rule, is_alike: bool) -> Answer:
        old, new = plain_names(pair_of(row))
        group = row["group"]
        others = f"in approvals, next to {self._reference} borrowers"
        found = answer(
            ESTIMANDS,
            _APPROVALS,
            row,
            group if pd.isna(row.get("challenger")) else f"{group}, {new}",
            positive=f"the {new} moves {group} borrowers ahead {others}",
            negative=f"the {new} sets {group} borrowers back {others}",
            whether=f"the {new} shifts approvals between {group} and {self._reference} borrowers",
            reference=self._reference,
            figures=self._figures(row, rule),
        )
        if is_alike and found.verdict == UNCLEAR and rule.cutoff is None:
            same = f"The {old} and the {new} rank borrowers alike, so they approve much the same people."
            return replace(found, sentence=same)
        return found

    def _four_fifths(self, model: str, name: str) -> list[str]:
        """The groups whose ratio is under the rule of thumb, whether or not it changed."""
        ratios = self.estimates[
            (self.estimates["estimand"] == "adverse_impact_ratio") & (self.estimates["model"] == model)
        ]
        ratios = ratios[ratios["estimate"] < FOUR_FIFTHS]
        is_clear = ratios["upper"] < FOUR_FIFTHS
        kinds = {"is clearly": ratios[is_clear], "may be": ratios[~is_clear]}
        return [
            f"Under the {name}, the ratio {how} below four-fifths for {listed(own['group'], len(own))}."
            for how, own in kinds.items()
            if len(own)
        ]

    def _carriers(self, model: str, group: str) -> list[str]:
        """The features that do most to widen a group's gap."""
        if self.drivers is None:
            return []
        parts = self.drivers[(self.drivers["model"] == kind_of(model)) & (self.drivers["group"] == group)]
        gap = parts["difference"].sum()
        widening = parts[parts["feature"].notna() & (parts["difference"] * gap > 0)]
        largest = widening.sort_values("difference", key=abs, ascending=False).head(_MOST_FEATURES)
        named = [f'"{row["feature"]}" ({points(row["difference"])})' for row in largest.to_dict("records")]
        opening = "In one fit, the" if model in REFITTED.values() else "The"
        sentence = (
            f"{opening} approval rate of {group} borrowers differs from that of {self._reference} borrowers "
            f"by {points(gap)} points, and the features that carry most of that are {listed(named)}."
        )
        return [sentence] if named else []

    def _assumes(self, rule: Rule) -> str:
        is_default = self.options.approval_rate is None and not self.predictions.cutoffs
        advice = (
            f" The approval rate of {rule.label} is a default. [options] approval_rate or cutoff gives the "
            "lender's own."
        )
        return f"{_RATIO}{advice if is_default else ''}"

    def _change_text(self, row: pd.Series) -> str:
        before, after = (
            rows_of(self.estimates, "adverse_impact_ratio", model, row["group"]).iloc[0]
            for model in pair_of(row)
        )
        clarity = "a clear" if SIGNS[row["verdict"]] else "no clear"
        return (
            f"For {row['group']} borrowers it goes from {before['estimate']:.2f} to {_ratio_text(after)}, "
            f"{clarity} change: {_with_limits(estimate_of(row))}."
        )

    def _comparison(self, rows: list[pd.Series]) -> Finding:
        """One challenger against its baseline. Clear changes come first, and then the lowest ratios."""
        pair = pair_of(rows[0])
        old, new = plain_names(pair)
        kinds = (kind_of(pair[0]), kind_of(pair[1]))
        rules = self.predictions.rules
        rule = rules[kinds[1]]
        shown = [row for row in rows if pd.notna(row["estimate"])]
        shown.sort(key=lambda row: (not SIGNS[row["verdict"]], self._ratio(pair[1], row["group"])))
        sentences = [
            f"{_when(rule)}, moving from the {old} to the {new} does this to the adverse impact ratio "
            f"against {self._reference} borrowers."
        ]
        sentences += map(self._change_text, shown[:MOST_DESCRIBED])
        if rest := shown[MOST_DESCRIBED:]:
            sentences.append(f"The estimates cover {len(rest)} more of the groups.")
        sentences += self._four_fifths(pair[1], new)
        sentences += self._carriers(pair[1], shown[0]["group"]) if shown else []
        is_alike = self.predictions.rank_alike(kinds)
        answers = tuple(self._answer(row, rule, is_alike) for row in rows)
        caveats = gather_caveats(
            *(one.caveats for one in answers), ONE_SPLIT if pair[1] in MODEL_KINDS else None
        )
        return Finding(
            " ".join(sentences), f"{basis(pair, self.repeated)} {self._assumes(rule)}", caveats, answers
        )

    def _alone(self, model: str) -> Finding:
        """A model or score that is compared with no other."""
        rule = self.predictions.rules[model]
        groups = self.predictions.groups.others
        ratios = pd.concat(rows_of(self.estimates, "adverse_impact_ratio", model, group) for group in groups)
        lowest = ratios.dropna(subset="estimate").sort_values("estimate").head(MOST_DESCRIBED)
        named = [f"{_ratio_text(row)} for {row['group']} borrowers" for _, row in lowest.iterrows()]
        sentences = [
            f"{_when(rule)}, the adverse impact ratio of the {title(model)} against {self._reference} "
            f"borrowers is {listed(named) or 'unknown'}.",
            *self._four_fifths(model, title(model)),
            *(self._carriers(model, lowest["group"].iloc[0]) if named else []),
        ]
        return Finding(" ".join(sentences), self._assumes(rule), self.predictions.caveats_of(model))

    def findings(self) -> list[Finding]:
        """One for each challenger that is judged, and for each model or score that stands alone."""
        rows = headline_rows(self.estimates, "adverse_impact_change")
        is_judged = (self.estimates["estimand"] == "adverse_impact_change") & self.estimates[
            "verdict"
        ].notna()
        models = self.estimates.loc[is_judged, "model"].unique()
        found = [self._comparison([row for row in rows if row["model"] == model]) for model in models]
        scores = self.predictions.scores
        fitted = [name for name in self.predictions.risks if name not in scores]
        return found + [self._alone(own[0]) for own in (scores, fitted) if len(own) == 1]


def _outcome_of(contest: Contest) -> str:
    if contest.harmed:
        return f"It does not count as fairer, since it clearly lowers the ratio for {listed(contest.harmed)}."
    if not contest.is_fairer:
        return (
            f"It is not clearly fairer: adding noise to the scores, at the tolerated cost in accuracy, would "
            f"gain {contest.by_noise:.3f}."
        )
    tolerance = f"the tolerance of {contest.tolerance:g}"
    if not contest.is_as_accurate:
        return f"It is clearly fairer, but its cost is not shown to be under {tolerance}."
    return f"It is clearly fairer, at a cost that is clearly under {tolerance}."


def search_finding(search: Search, estimates: pd.DataFrame, reference: str) -> Finding:
    """Whether the candidate that the search chose is clearly fairer, and clearly about as accurate."""
    (row,) = headline_rows(estimates, "alternative_gain")
    incumbent = search.frontier.iloc[0]
    chosen = search.frontier[search.frontier["is_chosen"]].iloc[0]
    reviewed = "reviewed model" if explained(search.incumbent) else title(search.incumbent)
    lower, higher = (search.group, reference) if incumbent["ratio"] <= 1 else (reference, search.group)
    before, after = (
        ratio if lower == search.group else 1 / ratio for ratio in (incumbent["ratio"], chosen["ratio"])
    )
    before, after = told_apart(before, after, is_share=True)
    equally = f"{search.group} and {reference} borrowers more equally than the {reviewed}"
    found = answer(
        ESTIMANDS,
        _ALTERNATIVE,
        row,
        search.group,
        positive=f"a model was found that is about as accurate, and approves {equally}",
        negative=f"the model that was found does not approve {equally}",
        whether=f"a model that is about as accurate could approve {equally}",
        reference=reference,
        figures=(
            f"Under the best candidate, the approval rate of {lower} borrowers is {after} of that of "
            f"{higher} borrowers; under the {reviewed} it is {before}."
        ),
    )
    gain, cost = search.contest.gain, search.contest.cost
    text = (
        f"Of {len(search.frontier) - 1} alternatives to the {title(search.incumbent)}, the search chose "
        f"{chosen['description']}. On {search.judged_loans:,} loans that played no part in that choice, the "
        f"adverse impact ratio for {search.group} borrowers goes from {incumbent['ratio']:.2f} to "
        f"{chosen['ratio']:.2f}, a gain towards equality of {_with_limits(gain)}. "
        f"The AUC goes from {incumbent['auc']:.3f} to "
        f"{chosen['auc']:.3f}, a cost of {_with_limits(cost)}. "
        f"{_outcome_of(search.contest)}"
    )
    assumes = (
        f"Every model approves the safest {percent(search.approval_rate, 0)} of borrowers. No candidate sees "
        "the group when it scores, though the group guided the search and the training of some. The "
        "intervals are for these fitted models as they stand. The command discrim export alternative_scores "
        "writes every candidate's scores. [options] accuracy_tolerance sets the tolerance."
    )
    return Finding(text, assumes, found.caveats, (found,))
