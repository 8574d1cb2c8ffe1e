"""The results in sentences."""

import math
from dataclasses import replace
from typing import NamedTuple

import pandas as pd

from discrim_assets.mortgage_credit.estimands import ESTIMANDS, kind_of, plain_names, title
from discrim_assets.mortgage_credit.models.choices import RECOMMENDED, Choices
from discrim_assets.mortgage_credit.models.decomposition import Decomposition
from discrim_assets.mortgage_credit.models.market import Outcomes, change, gap_change, spread_caveat
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.repeated import RepeatedFits
from discrim_assets.mortgage_credit.models.search import Search
from discrim_assets.mortgage_credit.models.support import USE_LENDING_DECISIONS
from discrim_assets.mortgage_credit.results.estimates import ONE_SPLIT, estimate_of
from discrim_assets.mortgage_credit.results.impact_findings import (
    ImpactWriter,
    ranking_findings,
    search_finding,
)
from discrim_assets.mortgage_credit.results.wording import MOST_DESCRIBED, basis, pair_of, value_of
from discrim_assets.mortgage_credit.study import MODEL_KINDS, MortgageOptions
from discrim_assets.platform.conclusions.answers import Answer, Question, answer, both_figures
from discrim_assets.platform.conclusions.caveats import Caveat, gather_caveats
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
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.estimate import Estimate

_ROUNDS_TO_NONE = 0.0005
_ACCURACY = Question(
    "Accuracy",
    "Does the new model rank risk better?",
    "better",
    "worse",
    "The loans tested may not resemble those that the model would score.",
    unit="pairs of loans put in the right order",
)
_WINNERS = Question(
    "Who gains",
    "Do some groups gain less often from the new model?",
    "gains less often",
    "gains more often",
    "A gap describes who gains; it does not show intent.",
)
_LOSERS = Question(
    "Who loses",
    "Do some groups lose more often from the new model?",
    "loses less often",
    "loses more often",
    "A gap describes who loses; it does not show intent.",
)


class _Move(NamedTuple):
    question: Question
    fares: str  # what a borrower does by it
    moved: str  # what the new risk is
    verb: str  # what the new model does to the risk


_MOVES = {
    "winner": _Move(_WINNERS, "gain", "lower", "lowers"),
    "loser": _Move(_LOSERS, "lose", "higher", "raises"),
}


def _limits(value: Estimate, scale: float = 100, digits: int = 1, unit: str = "") -> str:
    return interval(value.lower, value.upper, scale, digits, unit)


def _signed(difference: float) -> str:
    return f"{'+' if difference > 0 else ''}{points(difference)}"


def _share_in_words(share: float) -> str:
    if 0 < share < _ROUNDS_TO_NONE:
        return "under 0.1%"
    if 0 < 1 - share < _ROUNDS_TO_NONE:
        return "over 99.9%"
    return percent(share) if share else "none"


def _accuracy_answer(row: pd.Series, before: float, after: float, is_alike: bool) -> Answer:
    old, new = plain_names(pair_of(row))
    own, others = told_apart(after, before, is_share=True)
    found = answer(
        ESTIMANDS,
        _ACCURACY,
        row,
        new,
        positive=f"the {new} ranks risk better than the {old}",
        negative=f"the {new} ranks risk worse than the {old}",
        whether=f"the {new} ranks risk better or worse than the {old}",
        figures=(
            f"Given one loan that ended badly and one that did not, the {new} picks the right one {own} of "
            f"the time, and the {old} {others}."
        ),
    )
    if is_alike and found.verdict == UNCLEAR:  # an interval of all but no width would only puzzle
        same = f"The {old} and the {new} rank the loans alike, so they rank risk equally well."
        return replace(found, sentence=same, lower=math.nan, upper=math.nan, figures="")
    return found


def accuracy_findings(
    estimates: pd.DataFrame, predictions: Predictions, repeated: RepeatedFits | None
) -> list[Finding]:
    """Whether each challenger is more accurate; or, with nothing to compare, how accurate one model is."""
    scale = (
        "The AUC is how often a bad loan is rated riskier than a good one: 0.5 is chance and 1 is perfect."
    )
    areas = estimates[estimates["estimand"] == "auc"].set_index("model")
    gains = headline_rows(estimates, "auc_gain")
    found = []
    for model, area in () if gains else areas.iterrows():
        text = (
            f"On {area['n']:,} test loans the {title(str(model))} has an AUC of {area['estimate']:.3f} "
            f"({_limits(estimate_of(area), 1, 3)})."
        )
        found.append(Finding(text, scale, area["caveats"]))
    for row in gains:
        pair = pair_of(row)
        both = areas.loc[list(pair)]
        before, after = both["estimate"]
        is_alike = predictions.rank_alike((kind_of(pair[0]), kind_of(pair[1])))
        gain = _accuracy_answer(row, before, after, is_alike)
        text = f"{gain.sentence} On {gain.n:,} loans its AUC is {after:.3f} against {before:.3f}"
        if math.isfinite(gain.lower):
            digits = digits_to_show(gain.estimate, 3)
            text += (
                f", a difference of {gain.estimate:+.{digits}f} ({interval(gain.lower, gain.upper, 1, 3)})"
            )
        text += "." if (both["lower"] > 0.5).any() else ". Neither is shown to predict better than chance."
        found.append(Finding(text, f"{scale} {basis(pair, repeated)}", gain.caveats, (gain,)))
    return found


def _rival_caveats(estimates: pd.DataFrame, row: pd.Series) -> tuple[Caveat, ...]:
    """Other challengers whose gap has the opposite sign to a clear verdict's."""
    is_same = (estimates[["estimand", "baseline", "group"]] == row[["estimand", "baseline", "group"]]).all(
        axis=1
    )
    rivals = estimates[is_same & (estimates["model"] != kind_of(row["model"]))]
    return tuple(
        Caveat(
            "models_disagree",
            f"The direction may depend on the model: with the {title(rival['model'])} the difference for "
            f"{row['group']} borrowers is {_signed(-rival['estimate'])} points.",
        )
        for rival in rivals.to_dict("records")
        if estimate_of(rival).sign * SIGNS[row["verdict"]] < 0
    )


def _move_answer(estimates: pd.DataFrame, row: pd.Series, move: _Move, reference: str) -> Answer:
    old, new = plain_names(pair_of(row))
    opening = f"{row['group']} borrowers {move.fares} from the {new}"
    others = f"often than {reference} borrowers"
    both = f"{row['group']} and {reference} borrowers"
    return answer(
        ESTIMANDS,
        move.question,
        row,
        row["group"],
        positive=f"{opening} less {others}",
        negative=f"{opening} more {others}",
        whether=f"{both} differ in how often they {move.fares} from the {new}",
        reference=reference,
        figures=both_figures(
            ESTIMANDS, estimates, row, reference, "borrowers", old=old, new=new, moved=move.moved
        ),
    )


def move_finding(
    estimates: pd.DataFrame,
    rows: list[pd.Series],
    move: str,
    reference: str,
    risk: str = "predicted risk",
    repeated: RepeatedFits | None = None,
) -> Finding:
    """Who wins, or who loses, in one comparison. `rows` are its gaps; the clear ones are described first."""
    question, _, moved, verb = _MOVES[move]
    pair = pair_of(rows[0])
    old, new = plain_names(pair)
    model = pair[1]
    estimand = f"{move}_share"
    everyone = value_of(estimates, estimand, model)
    opening = f"Moving from the {old} to the {new} {verb} the {risk} of"
    sentences = [f"{opening} {_share_in_words(everyone)} of the borrowers."]
    if (unchanged := value_of(estimates, "unchanged_share", model)) >= _ROUNDS_TO_NONE:
        sentences.append(f"For {_share_in_words(unchanged)} it does not change.")
    shown = [row for row in rows if everyone >= _ROUNDS_TO_NONE and pd.notna(row["estimate"])]
    shown.sort(key=lambda row: not SIGNS[row["verdict"]])
    if shown:
        share = percent(value_of(estimates, estimand, model, reference))
        sentences.append(f"It {verb} it for {share} of {reference} borrowers.")
    for row in shown[:MOST_DESCRIBED]:
        share = percent(value_of(estimates, estimand, model, row["group"]))
        clarity = "a clear" if SIGNS[row["verdict"]] else "an unsettled"
        sentences.append(
            f"For {row['group']} borrowers the share is {share}, {clarity} difference of "
            f"{_signed(-row['estimate'])} points ({interval(-row['upper'], -row['lower'], 100, 1)})."
        )
    if rest := shown[MOST_DESCRIBED:]:
        sentences.append(f"The estimates cover {len(rest)} more of the groups.")
        if clear := [row["group"] for row in rest if SIGNS[row["verdict"]]]:
            sentences.append(f"The gap is clear for {listed(clear, len(clear))} too.")
    answers = tuple(_move_answer(estimates, row, _MOVES[move], reference) for row in rows)
    if everyone == 0:
        nobody = f"The {new} gives no borrower in the data a {moved} predicted risk than the {old} did."
        answers = tuple(replace(one, sentence=nobody, figures="") for one in answers)
    caveats = gather_caveats(
        *(one.caveats for one in answers),
        *(_rival_caveats(estimates, row) for row in rows),
        ONE_SPLIT if model in MODEL_KINDS else None,
    )
    return Finding(" ".join(sentences), f"{basis(pair, repeated)} {question.limit}", caveats, answers)


def move_findings(
    estimates: pd.DataFrame, reference: str, risk: str, repeated: RepeatedFits | None
) -> list[Finding]:
    """Winners, then losers, for each comparison. Losers lead where nobody wins."""
    found = []
    for model in estimates.loc[estimates["verdict"].notna(), "model"].unique():
        own = estimates[estimates["model"] == model]
        has_winners = value_of(own, "winner_share", model) > 0
        for move in ("winner", "loser") if has_winners else ("loser", "winner"):
            if rows := headline_rows(own, f"{move}_gap"):
                found.append(move_finding(estimates, rows, move, reference, risk, repeated))
    return found


def decision_finding(estimates: pd.DataFrame, reference: str) -> Finding:
    """For an outcome that is the lender's own decision: its raw rates, and where to take the question."""
    rates = estimates[estimates["estimand"] == "outcome_rate"].dropna(subset=["group", "estimate"])
    rates = rates.sort_values("n", ascending=False, kind="stable")
    shown = rates[(rates["group"] == reference) | (rates["n"].rank(ascending=False) <= MOST_DESCRIBED)]
    shares = [f'{percent(row["estimate"])} in group "{row["group"]}"' for row in shown.to_dict("records")]
    return Finding(
        "The outcome seems to be a denial, so the models predict the lender's decisions and not defaults. "
        f"Before any allowance for applicants' finances, its rate is {listed(shares)}. "
        f"{USE_LENDING_DECISIONS}"
    )


def decomposition_finding(found: Decomposition, choices: Choices) -> Finding:
    old = title(found.baseline)
    new = title(found.challenger)
    assumes = f"The {new} cannot gain more by inferring the group than the {old} gains by being told it."
    if found.why_meaningless("auc"):
        text = (
            "Splitting the gain in AUC into flexibility and triangulation would be meaningless here: even "
            f"when it sees the group, the {new} does not clearly beat both chance and the {old}."
        )
        return Finding(text, caveats=found.caveats)
    share = found.share(found.triangulation("auc", choices), "auc")
    verdict = "The data do not settle whether that or the model's flexibility matters more."
    if not found.gains_blind:
        verdict = f"But blind to the group the {new} makes no clear gain, so there is none to attribute."
    elif share.upper < 0.5:
        verdict = "Most of the gain comes from the model's flexibility."
    elif share.lower > 0.5:
        verdict = "Most of the gain could come from it."
    text = (
        f"Telling the {old} each borrower's group yields {percent(share.estimate, 0)} "
        f"({_limits(share, 100, 0, '%')}) of the gain in AUC that the {new} makes when told it too. That "
        f"caps the part due to inferring the group from other features. {verdict}"
    )
    return Finding(text, assumes, found.caveats)


def _relative_change(outcomes: Outcomes, group: str, reference: str) -> str:
    accepted, spread = (gap_change(outcomes, m, group, reference) for m in ("acceptance_rate", "mean_spread"))
    has_spread = pd.notna(spread.lower) and not spread_caveat(outcomes, "mean_spread", group, reference)
    rate = f" and the mean rate of those accepted by {points(spread.estimate)} basis points"
    return (
        f'Relative to group "{reference}", acceptance in group "{group}" changes by '
        f"{points(accepted.estimate)} points{rate if has_spread else ''}."
    )


def equilibrium_finding(outcomes: Outcomes, pair: tuple[str, str], reference: str) -> Finding:
    """The modelled market. It rests on one fit of each model, so groups are described and not judged."""
    assumes = (
        "Lenders compete to zero profit with the stated costs and losses, borrowers do not react, and only "
        "loans that were made are seen. This is a model's prediction, not an observed change."
    )
    before, after = (outcomes.draws(model, "acceptance_rate")[0] for model in outcomes.models[:2])
    overall = change(outcomes, "acceptance_rate", None)
    sentences = [
        f"In a modelled competitive market for {outcomes.description}, lenders accept {percent(before)} of "
        f"borrowers with the {title(pair[0])} and {percent(after)} with the {title(pair[1])}: a change of "
        f"{points(overall.estimate)} points."
    ]
    if others := [group for group in outcomes.groups if group != reference and reference in outcomes.groups]:
        gaps = {group: gap_change(outcomes, "acceptance_rate", group, reference) for group in others}
        starkest = max(others, key=lambda group: abs(gaps[group].estimate) / gaps[group].std_error)
        sentences.append(_relative_change(outcomes, starkest, reference))
        sentences += ["No other group stands out more."] if len(others) > 1 else []
        sentences.append("Refitting the models could reverse such a difference, so it carries no verdict.")
    return Finding(" ".join(sentences), assumes, outcomes.caveats)


def write_findings(
    predictions: Predictions,
    estimates: pd.DataFrame,
    repeated: RepeatedFits | None,
    decomposition: Decomposition | None,
    outcomes: Outcomes | NotApplicable,
    drivers: pd.DataFrame | None,
    search: Search | NotApplicable,
    options: MortgageOptions,
    is_decision: bool,
    choices: Choices = RECOMMENDED,
) -> tuple[Finding, ...]:
    """Every finding. Who is approved comes first, once it is known whether the ranking changes at all."""
    reference = predictions.groups.reference
    outcome = options.outcome_name or ("denial" if is_decision else None)
    risk = f"predicted {outcome} risk" if outcome else "predicted risk"
    written = [
        *ranking_findings(predictions),
        *ImpactWriter(estimates, predictions, repeated, drivers, options).findings(),
        *move_findings(estimates, reference, risk, repeated),
        *accuracy_findings(estimates, predictions, repeated),
    ]
    if isinstance(search, Search):
        written.append(search_finding(search, estimates, reference))
    elif options.alternatives:
        written.append(Finding(f"The search for a fairer model was skipped. {search}"))
    if is_decision:
        written.append(decision_finding(estimates, reference))
    if decomposition is not None:
        written.append(decomposition_finding(decomposition, choices))
    if isinstance(outcomes, Outcomes):
        written.append(equilibrium_finding(outcomes, predictions.pair, reference))
    elif predictions.pairs and predictions.pair[0] not in predictions.scores:
        written.append(Finding(f"The equilibrium was skipped. {outcomes}"))
    return tuple(written)
