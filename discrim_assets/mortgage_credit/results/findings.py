"""The results in sentences."""

from dataclasses import replace

import pandas as pd

from discrim_assets.mortgage_credit.estimands import ESTIMANDS, REFITTED, kind_of, title
from discrim_assets.mortgage_credit.models.choices import RECOMMENDED, Choices
from discrim_assets.mortgage_credit.models.decomposition import Decomposition
from discrim_assets.mortgage_credit.models.market import Outcomes, change, gap_change, spread_caveat
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.repeated import RepeatedFits
from discrim_assets.mortgage_credit.models.support import USE_LENDING_DECISIONS
from discrim_assets.mortgage_credit.results.estimates import ONE_SPLIT, estimate_of
from discrim_assets.mortgage_credit.study import MODEL_KINDS, MortgageOptions
from discrim_assets.platform.conclusions.answers import Answer, Question, answer
from discrim_assets.platform.conclusions.caveats import Caveat, gather_caveats
from discrim_assets.platform.conclusions.phrases import interval, listed, percent, points
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import SIGNS, headline_rows
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.estimate import Estimate

MOST_DESCRIBED = 3  # gaps whose figures one finding gives
_ROUNDS_TO_NONE = 0.0005
_ACCURACY = Question(
    "Accuracy",
    "Does the new model rank risk better?",
    "better",
    "worse",
    "The loans tested may not resemble those that the model would score.",
    "amount",
    "AUC",
)
_WINNERS = Question(
    "Who gains",
    "Are some groups less often rated safer by the new model?",
    "gains less often",
    "gains more often",
    "A gap describes who gains; it does not show intent.",
)
_LOSERS = Question(
    "Who loses",
    "Are some groups more often rated riskier by the new model?",
    "loses less often",
    "loses more often",
    "A gap describes who loses; it does not show intent.",
)
_MOVES = {"winner": (_WINNERS, "safer", "lowers"), "loser": (_LOSERS, "riskier", "raises")}


def _limits(value: Estimate, scale: float = 100, digits: int = 1, unit: str = "") -> str:
    return interval(value.lower, value.upper, scale, digits, unit)


def _share_in_words(share: float) -> str:
    if 0 < share < _ROUNDS_TO_NONE:
        return "under 0.1%"
    if 0 < 1 - share < _ROUNDS_TO_NONE:
        return "over 99.9%"
    return percent(share) if share else "none"


def _value(estimates: pd.DataFrame, estimand: str, model: str, group: str | None = None) -> float:
    is_group = estimates["group"].isna() if group is None else estimates["group"] == group
    is_wanted = (estimates["estimand"] == estimand) & (estimates["model"] == model) & is_group
    return float(estimates.loc[is_wanted, "estimate"].mean())


def _basis(model: str, repeated: RepeatedFits | None) -> str:
    """What a comparison's figures and intervals stand for."""
    if repeated is None or model not in REFITTED.values():
        return "The intervals are for these two models as they stand."
    if repeated.is_cross_fitted:
        return (
            f"The figures are averages over {repeated.fits} fits of both models, each judged on loans that "
            "it did not see. They describe the two kinds of model on this much data, not one fitted pair."
        )
    return (
        f"The figures are for the study's own test loans. The intervals add the noise seen in "
        f"{repeated.fits} fits of both models on halves of the other loans."
    )


def accuracy_findings(estimates: pd.DataFrame, repeated: RepeatedFits | None) -> list[Finding]:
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
        new = row["model"]
        old = REFITTED[row["baseline"]] if repeated and new in REFITTED.values() else row["baseline"]
        gain = answer(
            ESTIMANDS,
            _ACCURACY,
            row,
            title(new),
            positive=f"the {title(new)} ranks risk better than the {title(old)}",
            negative=f"the {title(new)} ranks risk worse than the {title(old)}",
            whether=f"the {title(new)} ranks risk better or worse than the {title(old)}",
        )
        pair = areas.loc[[old, new]]
        before, after = pair["estimate"]
        text = (
            f"{gain.sentence} On {gain.n:,} loans its AUC is {after:.3f} against {before:.3f}, a "
            f"difference of {gain.estimate:+.3f} ({interval(gain.lower, gain.upper, 1, 3)})."
        )
        if not (pair["lower"] > 0.5).any():
            text += " Neither is shown to predict better than chance."
        found.append(Finding(text, f"{scale} {_basis(new, repeated)}", gain.caveats, (gain,)))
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
            f"The direction may depend on the model: with the {title(rival['model'])} the gap for group "
            f'"{row["group"]}" is {points(rival["estimate"])} points.',
        )
        for rival in rivals.to_dict("records")
        if estimate_of(rival).sign * SIGNS[row["verdict"]] < 0
    )


def _move_answer(row: pd.Series, move: str, reference: str) -> Answer:
    question, rated, _ = _MOVES[move]
    opening = f'the {title(row["model"])} rates borrowers in group "{row["group"]}" {rated} than before'
    others = f'often than those in group "{reference}"'
    return answer(
        ESTIMANDS,
        question,
        row,
        row["group"],
        positive=f"{opening} less {others}",
        negative=f"{opening} more {others}",
        whether=f"{opening} more or less {others}",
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
    question, rated, verb = _MOVES[move]
    model = rows[0]["model"]
    estimand = f"{move}_share"
    everyone = _value(estimates, estimand, model)
    opening = f"Moving from the {title(rows[0]['baseline'])} to the {title(model)} {verb} the {risk} of"
    sentences = [f"{opening} {_share_in_words(everyone)} of the borrowers."]
    if (unchanged := _value(estimates, "unchanged_share", model)) >= _ROUNDS_TO_NONE:
        sentences.append(f"For {_share_in_words(unchanged)} it does not change.")
    shown = [row for row in rows if everyone >= _ROUNDS_TO_NONE and pd.notna(row["estimate"])]
    shown.sort(key=lambda row: not SIGNS[row["verdict"]])
    if shown:
        share = percent(_value(estimates, estimand, model, reference))
        sentences.append(f'It {verb} it for {share} in group "{reference}".')
    for row in shown[:MOST_DESCRIBED]:
        share = percent(_value(estimates, estimand, model, row["group"]))
        clarity = "a clear" if SIGNS[row["verdict"]] else "an unsettled"
        sentences.append(
            f'In group "{row["group"]}" the share is {share}, {clarity} difference of '
            f"{-100 * row['estimate'] + 0:+.1f} points ({interval(-row['upper'], -row['lower'], 100, 1)})."
        )
    if rest := shown[MOST_DESCRIBED:]:
        clear = listed([f'"{row["group"]}"' for row in rest if SIGNS[row["verdict"]]], len(rest)) or "none"
        sentences.append(
            f"The estimates cover {len(rest)} more of the groups. The gap is clear for: {clear}."
        )
    answers = tuple(_move_answer(row, move, reference) for row in rows)
    if everyone == 0:
        nobody = f"The {title(model)} rates no borrower in the data {rated} than before."
        answers = tuple(replace(one, sentence=nobody) for one in answers)
    caveats = gather_caveats(
        *(one.caveats for one in answers),
        *(_rival_caveats(estimates, row) for row in rows),
        ONE_SPLIT if model in MODEL_KINDS else None,
    )
    return Finding(" ".join(sentences), f"{_basis(model, repeated)} {question.limit}", caveats, answers)


def move_findings(
    estimates: pd.DataFrame, reference: str, risk: str, repeated: RepeatedFits | None
) -> list[Finding]:
    """Winners, then losers, for each comparison. Losers lead where nobody wins."""
    found = []
    for model in estimates.loc[estimates["verdict"].notna(), "model"].unique():
        own = estimates[estimates["model"] == model]
        has_winners = _value(own, "winner_share", model) > 0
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
    options: MortgageOptions,
    is_decision: bool,
    choices: Choices = RECOMMENDED,
) -> tuple[Finding, ...]:
    """Every finding, with who gains first."""
    reference = predictions.groups.reference
    outcome = options.outcome_name or ("denial" if is_decision else None)
    risk = f"predicted {outcome} risk" if outcome else "predicted risk"
    written = [*move_findings(estimates, reference, risk, repeated), *accuracy_findings(estimates, repeated)]
    if is_decision:
        written.append(decision_finding(estimates, reference))
    if decomposition is not None:
        written.append(decomposition_finding(decomposition, choices))
    if isinstance(outcomes, Outcomes):
        written.append(equilibrium_finding(outcomes, predictions.pair, reference))
    elif predictions.pairs and predictions.pair[0] not in predictions.scores:
        written.append(Finding(f"The equilibrium was skipped. {outcomes}"))
    return tuple(written)
