"""Rows of the estimates table."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import SMALLEST_SHOWN
from discrim_assets.mortgage_credit.estimands import ALTERNATIVE, ESTIMANDS, REFITTED
from discrim_assets.mortgage_credit.models.approvals import Rule
from discrim_assets.mortgage_credit.models.choices import RECOMMENDED, Choices
from discrim_assets.mortgage_credit.models.decomposition import Decomposition
from discrim_assets.mortgage_credit.models.fairness import Fairness, adverse_impact
from discrim_assets.mortgage_credit.models.influence import Panel
from discrim_assets.mortgage_credit.models.market import (
    MEASURES,
    Outcomes,
    change,
    decompose_outcomes,
    gap_change,
    level,
    spread_caveat,
)
from discrim_assets.mortgage_credit.models.metrics import (
    METRICS,
    Scorecard,
    few_outcomes_caveat,
)
from discrim_assets.mortgage_credit.models.predictions import (
    Predictions,
    caveats_given_accuracy,
    changes,
    comparison_caveats,
)
from discrim_assets.mortgage_credit.models.repeated import RepeatedFits
from discrim_assets.mortgage_credit.models.search import Search
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats, with_caveats
from discrim_assets.platform.conclusions.verdicts import as_headlines
from discrim_assets.platform.privacy.small_cells import without_small_estimates
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate

TOO_FEW = Caveat("few_loans", "There are too few loans to estimate this.", withholds=True)
NONE_APPROVED = Caveat(
    "none_approved",
    "There is no ratio: a model approves nobody in the group compared with, or a group has too few loans.",
    withholds=True,
)
IN_SAMPLE = Caveat(
    "in_sample",
    "As in the paper, training loans are counted, and a predicted risk of exactly zero is not a win.",
)
RANKS_ONLY = Caveat(
    "ranks_only",
    "A score is not a probability, so a winner is a loan that gets a safer grade or a safer place in the "
    "ranking.",
)
ONE_SPLIT = Caveat(
    "one_split",
    "This rests on one split of the loans, and its interval leaves out the noise of fitting the models. "
    "Another seed can change it.",
)
MANY_UNCHANGED = 0.01  # below this share, losers are only the winners' mirror image
_ON_ACCURACY = ("auc", "auc_gain")
_ON_APPROVALS = ("approval_share", "adverse_impact_ratio", "adverse_impact_change")
_OF_ONE_MODEL = ("auc", "approval_share", "adverse_impact_ratio")
Row = dict[str, Any]


def estimate_of(row: Mapping[Any, Any] | pd.Series) -> Estimate:
    return Estimate(*(row[name] for name in NO_ESTIMATE.measures()))


def _row(
    estimand: str,
    model: str,
    value: Estimate,
    n: int,
    caveats: Iterable[Caveat | None] = (),
    group: Any = None,
    **more: str,
) -> Row:
    own = gather_caveats(caveats) or (() if np.isfinite(value.estimate) else (TOO_FEW,))
    return {
        "estimand": estimand,
        "model": model,
        "group": group,
        **value.measures(),
        "n": n,
        CAVEATS: own,
        **more,
    }


def _metric_rows(card: Scorecard, model: str, caveats: Iterable[Caveat], prefix: str = "") -> list[Row]:
    caveats = (*caveats, *card.caveats)
    defined = [metric for metric in METRICS if np.isfinite(card.draws(model, metric)[0])]
    return [
        _row(prefix + metric, model, card.level(model, metric), card.loans, caveats) for metric in defined
    ]


def _winner_rows(
    predictions: Predictions, pair: tuple[str, str], caveats: tuple[Caveat, ...], choices: Choices
) -> list[Row]:
    changed = changes(predictions, pair, choices)
    baseline, model = pair
    caveats += (IN_SAMPLE,) if choices.counts_training_loans and model not in predictions.scores else ()
    caveats += (RANKS_ONLY,) if changed.by_rank else ()
    panel = Panel(changed.loans)
    moves = {"winner": changed.is_winner, "loser": changed.is_loser}
    moves["unchanged"] = ~(changed.is_winner | changed.is_loser)
    reference: dict[str, Estimate] = {}
    rows = []
    for group in (*predictions.groups.all, None):
        is_member = panel.members(group)
        if (size := int(is_member.sum())) < SMALLEST_SHOWN:
            if (predictions.loans["group"] == group).any():  # its row is hidden later, and says why
                rows.append(_row("winner_share", model, NO_ESTIMATE, size, group=group, baseline=baseline))
            continue
        shares = {move: panel.share(is_so, is_member) for move, is_so in moves.items()}
        found = {f"{move}_share": share for move, share in shares.items()}
        found["risk_change_sd"] = Estimate((changed.after - changed.before)[is_member].std(ddof=1))
        if group == predictions.groups.reference:
            reference = shares
        elif reference and group is not None:
            found |= {f"{move}_gap": reference[move].minus(shares[move]) for move in ("winner", "loser")}
        rows += [
            _row(name, model, value, size, caveats, group, baseline=baseline) for name, value in found.items()
        ]
    return rows


def _impact_rows(predictions: Predictions) -> list[Row]:
    rules = predictions.rules
    rows = []
    for row in adverse_impact(predictions, rules).query("n > 0").to_dict("records"):
        model = row["model"]
        value = estimate_of(row) if row["n"] >= SMALLEST_SHOWN else NO_ESTIMATE
        more = {"approval_rate": rules[model].label}
        more |= {"baseline": row["baseline"]} if pd.notna(row["baseline"]) else {}
        caveats = predictions.caveats_of(model, more.get("baseline", model))
        caveats = caveats if np.isfinite(value.estimate) else _why_unknown(row["n"])
        rows.append(_row(row["estimand"], model, value, row["n"], caveats, row["group"], **more))
    return rows


def _why_unknown(loans: int) -> tuple[Caveat, ...]:
    return (NONE_APPROVED,) if loans >= SMALLEST_SHOWN else (TOO_FEW,)


def _search_rows(search: Search, predictions: Predictions) -> list[Row]:
    contest = search.contest
    caveats = (*predictions.caveats, *predictions.caveats_of(search.incumbent))
    more = {"baseline": search.incumbent}
    gain = _row(
        "alternative_gain", ALTERNATIVE, contest.gain, search.judged_in_group, caveats, search.group, **more
    )
    cost = _row("alternative_auc_cost", ALTERNATIVE, contest.cost, search.judged_loans, caveats, **more)
    return [gain | {"p_value": contest.p_value}, cost]


def _repeated_rows(predictions: Predictions, repeated: RepeatedFits) -> list[Row]:
    pair = repeated.pair
    table = repeated.table
    has_skill = bool((table.loc[table["estimand"] == "auc", "lower"] > 0.5).any())
    has_gain = bool((table.loc[table["estimand"] == "auc_gain", "lower"] > 0).any())
    counted = predictions.loans["outcome"] if repeated.is_cross_fitted else predictions.test_outcome
    on_accuracy = (*predictions.caveats_of(*pair), *few_outcomes_caveat(int(counted.sum()), len(counted)))
    on_winners = caveats_given_accuracy(predictions, pair, has_skill, has_gain)
    rows = []
    for row in table[table["n"] > 0].to_dict("records"):
        estimand = row["estimand"]
        value = estimate_of(row) if row["n"] >= SMALLEST_SHOWN else NO_ESTIMATE
        is_known = np.isfinite(value.estimate)
        more = {} if estimand in _OF_ONE_MODEL else {"baseline": pair[0]}
        if estimand in _ON_APPROVALS:
            more["approval_rate"] = predictions.rules[row["model"]].label
            caveats = predictions.caveats_of(*pair) if is_known else _why_unknown(row["n"])
        else:
            caveats = () if not is_known else on_accuracy if estimand in _ON_ACCURACY else on_winners
        made = _row(estimand, REFITTED[row["model"]], value, row["n"], caveats, row["group"], **more)
        rows.append(made | {"p_value": row["p_value"]})
    return rows


def _outcome_rows(predictions: Predictions) -> list[Row]:
    panel = Panel(predictions.loans)
    groups = predictions.groups
    sizes = {group: int(panel.members(group).sum()) for group in (*groups.all, None)}
    rates = {
        group: panel.share(panel.outcome, panel.members(group))
        for group, size in sizes.items()
        if size >= SMALLEST_SHOWN
    }
    rows = [
        _row("outcome_rate", "observed", rate, sizes[group], group=group) for group, rate in rates.items()
    ]
    for group in groups.others:
        if group in rates and groups.reference in rates:
            gap = rates[groups.reference].minus(rates[group])
            rows.append(_row("outcome_gap", "observed", gap, sizes[group], group=group))
    return rows


def without_small_groups(rows: pd.DataFrame, options: MortgageOptions, reference: str) -> pd.DataFrame:
    """Hides the rows of groups under `smallest_cell`, and a model's gaps if the reference group is one."""
    is_small = rows["group"].notna() & (rows["n"] < options.smallest_cell)
    lacks_reference = rows["model"].isin(rows.loc[is_small & (rows["group"] == reference), "model"])
    is_relative = rows["group"].notna() & ~rows["estimand"].isin(ESTIMANDS.names(kind="level"))
    return without_small_estimates(rows, is_small | (lacks_reference & is_relative), options)


def comparison_rows(
    predictions: Predictions,
    card: Scorecard,
    options: MortgageOptions,
    repeated: RepeatedFits | None = None,
    choices: Choices = RECOMMENDED,
    search: Search | None = None,
) -> pd.DataFrame:
    """The headline: accuracy and its gain, winners and losers, adverse impact, and any fairer model."""
    rows = [row for model in card.models for row in _metric_rows(card, model, predictions.caveats_of(model))]
    for pair in predictions.pairs:
        for metric in METRICS:
            if np.isfinite((gain := card.gain(*pair, metric)).estimate):
                rows.append(
                    _row(
                        f"{metric}_gain",
                        pair[1],
                        gain,
                        card.loans,
                        (*predictions.caveats_of(*pair), *card.caveats),
                        baseline=pair[0],
                    )
                )
        rows += _winner_rows(predictions, pair, comparison_caveats(predictions, card, pair), choices)
    rows += _impact_rows(predictions)
    rows += _repeated_rows(predictions, repeated) if repeated else []
    rows += _search_rows(search, predictions) if search else []
    table = pd.DataFrame(rows + _outcome_rows(predictions))
    table = without_small_groups(table, options, predictions.groups.reference)
    return _judged(table, predictions, repeated, choices)


def _judged(
    rows: pd.DataFrame, predictions: Predictions, repeated: RepeatedFits | None, choices: Choices
) -> pd.DataFrame:
    """The first challenger of each baseline carries the verdicts: over many fits, if it was fitted here.

    On adverse impact, every one of the lender's scores has its own.
    """
    challengers: dict[str, str] = {}
    for baseline, challenger in predictions.pairs:
        challengers.setdefault(baseline, challenger)
    if "baseline" not in rows:
        return rows
    if repeated:
        challengers[repeated.pair[0]] = REFITTED[repeated.pair[1]]
    is_leading = rows["model"] == rows["baseline"].map(challengers)
    is_unchanged = (rows["estimand"] == "unchanged_share") & rows["group"].isna()
    with_unchanged = rows.loc[is_unchanged & (rows["estimate"] >= MANY_UNCHANGED), "model"]
    is_loser_gap = (rows["estimand"] == "loser_gap") & rows["model"].isin(with_unchanged)
    is_asked = rows["estimand"].isin(["auc_gain", "winner_gap", "adverse_impact_change"]) | is_loser_gap
    if len(predictions.scores) > 2:
        is_of_a_score = (rows["estimand"] == "adverse_impact_change") & rows["model"].isin(predictions.scores)
        rows = rows.assign(challenger=rows["model"].where(is_of_a_score))
        is_leading |= is_of_a_score
    if not choices.rests_on_one_split:
        is_one_fit = rows["model"].isin(set(predictions.risks) - set(predictions.scores))
        rows = with_caveats(rows, ONE_SPLIT, where=is_asked & is_one_fit & ~is_leading)
        rows = with_caveats(rows, ONE_SPLIT.withholding(), where=is_asked & is_one_fit & is_leading)
    is_headline = (is_leading & is_asked) | (rows["estimand"] == "alternative_gain")
    return as_headlines(rows, is_headline, ["estimand", "baseline"])


def decomposition_rows(found: Decomposition, choices: Choices) -> pd.DataFrame:
    card = found.scorecard
    model = found.challenger
    rows = [row for name, caveats in found.model_caveats.items() for row in _metric_rows(card, name, caveats)]
    for metric in METRICS:
        caveats = (found.why_meaningless(metric), *found.caveats)
        total = found.total(metric)
        bound = found.triangulation(metric, choices)
        rows.append(
            _row("total_gain", model, Estimate.from_draws(total), card.loans, found.caveats, metric=metric)
        )
        for estimand, gain in (("triangulation_share", bound), ("flexibility_share", total - bound)):
            rows.append(_row(estimand, model, found.share(gain, metric), card.loans, caveats, metric=metric))
    return pd.DataFrame(rows + _step_rows("gain_share", model, found.table(), card.loans, found.caveats))


def _step_rows(
    estimand: str, model: str, table: pd.DataFrame, n: int, caveats: tuple[Caveat, ...]
) -> list[Row]:
    rows = []
    for row in table.to_dict("records"):
        place = {name: row[name] for name in ("metric", "ordering", "step")}
        rows.append(_row(estimand, model, estimate_of(row), n, (*row[CAVEATS], *caveats), **place))
    return rows


def group_prediction_rows(card: Scorecard, caveats: Mapping[str, tuple[Caveat, ...]]) -> pd.DataFrame:
    return pd.DataFrame(
        [row for name in card.models for row in _metric_rows(card, name, caveats[name], "group_prediction_")]
    )


def fairness_rows(fairness: Fairness, predictions: Predictions) -> pd.DataFrame:
    """Without the study's own approval rate, whose rows are among the headline's."""
    rules = predictions.rules
    rows = []
    tables = {
        "group_auc": fairness.auc,
        "calibration_gap": fairness.calibration,
        "adverse_impact_ratio": fairness.adverse_impact,
        "adverse_impact_change": fairness.impact_change,
        "standardised_risk_gap": fairness.standardised,
    }
    events = predictions.loans[predictions.is_test].groupby("group", observed=True)["outcome"].sum()
    for estimand, table in tables.items():
        for row in table.to_dict("records"):
            more = {"approval_rate": Rule(row["approval_rate"]).label} if "approval_rate" in row else {}
            if more.get("approval_rate") == rules[row["model"]].label:
                continue
            more |= {"baseline": row["baseline"]} if "baseline" in row else {}
            caveats = predictions.caveats_of(row["model"]) if np.isfinite(row["estimate"]) else ()
            if estimand == "group_auc" and np.isfinite(row["estimate"]):
                caveats += few_outcomes_caveat(events[row["group"]], row["n"])
            rows.append(
                _row(estimand, row["model"], estimate_of(row), row["n"], caveats, row["group"], **more)
            )
    return pd.DataFrame(rows)


def equilibrium_rows(outcomes: Outcomes, reference: str) -> pd.DataFrame:
    baseline, challenger = outcomes.models[:2]
    caveats = outcomes.caveats
    rows = []
    for cell in outcomes.cells.to_dict("records"):
        measure = cell["measure"]
        group = cell["group"] if isinstance(cell["group"], str) else None
        n = cell["n"]
        own = (spread_caveat(outcomes, measure, group), *caveats)
        rows += [
            _row(measure, model, level(outcomes, model, measure, group), n, own, group)
            for model in outcomes.models
        ]
        changed = {f"{measure}_change": (change(outcomes, measure, group), own)}
        if measure in MEASURES and group and group != reference and reference in outcomes.groups:
            changed[f"{measure}_gap_change"] = (
                gap_change(outcomes, measure, reference, group),
                (spread_caveat(outcomes, measure, reference, group), *caveats),
            )
        rows += [
            _row(name, challenger, value, n, caveats, group, baseline=baseline)
            for name, (value, caveats) in changed.items()
        ]
    everyone = int(outcomes.cells["n"].max())
    return pd.DataFrame(
        rows + _step_rows("equilibrium_share", challenger, decompose_outcomes(outcomes), everyone, caveats)
    )
