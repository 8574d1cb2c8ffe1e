"""The results in sentences."""

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.models.decomposition import Decomposition
from discrim_assets.mortgage_credit.models.fitting import title
from discrim_assets.mortgage_credit.models.market import Outcomes, change, gap_change, spread_caveat
from discrim_assets.mortgage_credit.models.metrics import Scorecard
from discrim_assets.mortgage_credit.models.predictions import Predictions
from discrim_assets.mortgage_credit.models.refits import Refits
from discrim_assets.mortgage_credit.results.estimates import estimate_of
from discrim_assets.platform.answers import Answer, Question, answer
from discrim_assets.platform.caveats import Caveat, gather_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.phrases import interval, listed, percent, points
from discrim_assets.platform.results import Finding
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.verdicts import SIGNS, headline_rows
from discrim_assets.stats.estimate import Estimate

MOST_GROUPS = 6
_ACCURACY = Question(
    "Accuracy",
    "Does the new model rank risk better?",
    "better",
    "worse",
    "The test loans may not resemble those that the model would score.",
    "amount",
    "AUC",
)
_WINNERS = Question(
    "Who gains",
    "Do some groups gain less often from the new model?",
    "gains less often",
    "gains more often",
    "A gap describes who gains; it does not show intent.",
)


def _limits(value: Estimate, scale: float = 100, digits: int = 1, unit: str = "") -> str:
    return interval(value.lower, value.upper, scale, digits, unit)


def accuracy_findings(predictions: Predictions, card: Scorecard, estimates: pd.DataFrame) -> list[Finding]:
    assumes = "The test loans resemble those the model would score. An AUC of 0.5 is chance and 1 is perfect."
    found = []
    for model in () if predictions.pairs else card.models:
        area = card.level(model, "auc")
        text = (
            f"On {card.loans:,} test loans the {title(model)} has an AUC of {area.estimate:.3f} "
            f"({_limits(area, 1, 3)})."
        )
        found.append(Finding(text, assumes, (*predictions.caveats_of(model), *card.caveats)))
    for row in headline_rows(estimates, "auc_gain"):
        old = row["baseline"]
        new = row["model"]
        gain = answer(
            _ACCURACY,
            row,
            title(new),
            positive=f"the {title(new)} ranks risk better than the {title(old)}",
            negative=f"the {title(new)} ranks risk worse than the {title(old)}",
            whether=f"the {title(new)} ranks risk better or worse than the {title(old)}",
        )
        before, after = (card.level(model, "auc").estimate for model in (old, new))
        text = (
            f"{gain.sentence} On {card.loans:,} test loans its AUC is {after:.3f} against {before:.3f}, a "
            f"difference of {gain.estimate:+.3f} ({interval(gain.lower, gain.upper, 1, 3)})."
        )
        if not (card.beats_chance(old) or card.beats_chance(new)):
            text += " Neither is shown to predict better than chance."
        found.append(Finding(text, assumes, gain.caveats, (gain,)))
    return found


def _refit_caveat(refits: Refits | None, group: str, gap: Estimate) -> tuple[Caveat, ...]:
    if refits is None or not gap.sign:
        return ()
    draws = refits.draws
    gaps = draws.loc[(draws["quantity"] == "winner_gap") & (draws["group"] == group), "value"]
    if (reversed_in := int((np.sign(gaps) != gap.sign).sum())) <= 0.025 * len(gaps):
        return ()
    return (
        Caveat(
            "refits_disagree",
            f"The gap vanishes or reverses in {reversed_in} of {len(gaps)} refits on resampled training "
            "loans.",
        ),
    )


def _model_caveat(
    estimates: pd.DataFrame, pair: tuple[str, str], group: str, gap: Estimate
) -> tuple[Caveat, ...]:
    is_rival = (estimates["estimand"] == "winner_gap") & (estimates["baseline"] == pair[0])
    rivals = estimates[is_rival & (estimates["group"] == group)].to_dict("records")
    return tuple(
        Caveat(
            "models_disagree",
            f"The direction depends on the model: with the {title(row['model'])} the gap is "
            f"{points(row['estimate'])} points.",
        )
        for row in rivals
        if estimate_of(row).sign * gap.sign < 0
    )


def _winner_answer(row: pd.Series, reference: str) -> Answer:
    group = f'group "{row["group"]}"'
    return answer(
        _WINNERS,
        row,
        row["group"],
        positive=f'{group} gains less often than group "{reference}"',
        negative=f'{group} gains more often than group "{reference}"',
        whether=f'{group} gains more or less often than group "{reference}"',
    )


def winner_findings(
    estimates: pd.DataFrame, pair: tuple[str, str], reference: str, refits: Refits | None
) -> list[Finding]:
    own = estimates[estimates["model"] == pair[1]]
    shares = own[own["estimand"] == "winner_share"].set_index("group")["estimate"]
    rows = headline_rows(own, "winner_gap")
    assumes = f"The interval is for these two models as they stand. {_WINNERS.limit}"
    found = []
    for row in rows[:MOST_GROUPS]:
        group = row["group"]
        gap = estimate_of(row)
        winners = _winner_answer(row, reference)
        text = (
            f"Moving from the {title(pair[0])} to the {title(pair[1])} lowers the predicted risk of "
            f'{percent(shares[reference])} of borrowers in group "{reference}" and {percent(shares[group])} '
            f'in group "{group}": a gap of {points(gap.estimate)} points ({_limits(gap)}). '
            f"{winners.sentence}"
        )
        caveats = (
            *winners.caveats,
            *_refit_caveat(refits, group, gap),
            *_model_caveat(estimates, pair, group, gap),
        )
        found.append(Finding(text, assumes, caveats, (winners,)))
    if rest := tuple(_winner_answer(row, reference) for row in rows[MOST_GROUPS:]):
        clear = listed(f'"{one.subject}"' for one in rest if SIGNS[one.verdict]) or "none"
        text = f"The estimates cover {len(rest)} more of the groups. It is clear for: {clear}."
        found.append(Finding(text, assumes, gather_caveats(*(one.caveats for one in rest)), rest))
    return found


def decomposition_finding(found: Decomposition, mode: Mode) -> Finding:
    old = title(found.baseline)
    new = title(found.challenger)
    assumes = f"The {new} cannot gain more by inferring the group than the {old} gains by being told it."
    if found.why_meaningless("auc"):
        text = (
            "Splitting the gain in AUC into flexibility and triangulation would be meaningless here: even "
            f"when it sees the group, the {new} does not clearly beat both chance and the {old}."
        )
        return Finding(text, caveats=found.caveats)
    share = found.share(found.triangulation("auc", mode), "auc")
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


def _relative_change(outcomes: Outcomes, group: str, reference: str) -> str | None:
    """Null unless the group's acceptance or rate clearly changes by more or less than the reference's."""
    accepted, spread = (gap_change(outcomes, m, group, reference) for m in ("acceptance_rate", "mean_spread"))
    has_spread = np.isfinite(spread.lower) and not spread_caveat(outcomes, "mean_spread", group, reference)
    if not (accepted.sign or (has_spread and spread.sign)):
        return None
    rate = (
        f" and the mean rate of those accepted by {points(spread.estimate)} basis points ({_limits(spread)})"
    )
    return (
        f'Relative to group "{reference}", acceptance in group "{group}" changes by '
        f"{points(accepted.estimate)} points ({_limits(accepted)}){rate if has_spread else ''}."
    )


def equilibrium_finding(outcomes: Outcomes, pair: tuple[str, str], reference: str) -> Finding:
    assumes = (
        "Lenders compete to zero profit with the stated costs and losses, borrowers do not react, and only "
        "loans that were made are seen. This is a model's prediction, not an observed change, and the "
        "intervals are for these two models as they stand. Only groups with a clear relative change are "
        "named."
    )
    before, after = (outcomes.draws(model, "acceptance_rate")[0] for model in outcomes.models[:2])
    overall = change(outcomes, "acceptance_rate", None)
    sentences = [
        f"In a modelled competitive market for {outcomes.description}, lenders accept {percent(before)} of "
        f"borrowers with the {title(pair[0])} and {percent(after)} with the {title(pair[1])}: a change of "
        f"{points(overall.estimate)} points ({_limits(overall)})."
    ]
    others = [group for group in outcomes.groups if group != reference and reference in outcomes.groups]
    others.sort(key=outcomes.applicants, reverse=True)
    clear = {group: text for group in others if (text := _relative_change(outcomes, group, reference))}
    sentences += list(clear.values())[:MOST_GROUPS]
    if rest := [f'"{group}"' for group in clear][MOST_GROUPS:]:
        sentences.append(f"The estimates table has the clear changes of {listed(rest)} too.")
    if others and not clear:
        sentences.append(
            f'No group\'s change clearly differs from that of group "{reference}", which does not rule one '
            "out."
        )
    return Finding(" ".join(sentences), assumes, outcomes.caveats)


def write_findings(
    predictions: Predictions,
    card: Scorecard,
    estimates: pd.DataFrame,
    refits: Refits | None,
    found: Decomposition | None,
    outcomes: Outcomes | NotApplicable,
    mode: Mode,
) -> tuple[Finding, ...]:
    reference = predictions.groups.reference
    written = accuracy_findings(predictions, card, estimates)
    for pair in predictions.pairs:
        written += winner_findings(estimates, pair, reference, refits if pair == predictions.pair else None)
    if found is not None:
        written.append(decomposition_finding(found, mode))
    if isinstance(outcomes, Outcomes):
        written.append(equilibrium_finding(outcomes, predictions.pair, reference))
    elif predictions.pairs and predictions.pair[0] not in predictions.scores:
        written.append(Finding(f"The equilibrium was skipped. {outcomes}"))
    return tuple(written)
