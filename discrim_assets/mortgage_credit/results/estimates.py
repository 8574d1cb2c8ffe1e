"""Rows of the estimates table."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import SMALLEST_SHOWN
from discrim_assets.mortgage_credit.estimands import ESTIMANDS, REFITTED
from discrim_assets.mortgage_credit.models.choices import RECOMMENDED, Choices
from discrim_assets.mortgage_credit.models.decomposition import Decomposition
from discrim_assets.mortgage_credit.models.fairness import Fairness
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
    winner_table,
)
from discrim_assets.mortgage_credit.models.repeated import RepeatedFits
from discrim_assets.mortgage_credit.study import MortgageOptions
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats, with_caveats
from discrim_assets.platform.conclusions.verdicts import as_headlines
from discrim_assets.platform.privacy.small_cells import without_small_estimates
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate

TOO_FEW = Caveat("few_loans", "There are too few loans to estimate this.", withholds=True)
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


def _shares(row: Mapping[Any, Any]) -> dict[str, Estimate]:
    """From a row of `winner_table`."""
    loans = row["n"]
    winners = round(row["estimate"] * loans)
    losers = round(row["loser_share"] * loans)
    counts = {"winner": winners, "loser": losers, "unchanged": loans - winners - losers}
    return {name: Estimate.share(count, loans) for name, count in counts.items()}


def _winner_rows(
    predictions: Predictions, pair: tuple[str, str], caveats: tuple[Caveat, ...], choices: Choices
) -> list[Row]:
    changed = changes(predictions, pair, choices)
    baseline, model = pair
    caveats += (IN_SAMPLE,) if choices.counts_training_loans and model not in predictions.scores else ()
    caveats += (RANKS_ONLY,) if changed.by_rank else ()
    table = {
        row["group"] if isinstance(row["group"], str) else None: row
        # A small group keeps its rows, which are hidden later and say why.
        for row in winner_table(changed, predictions.groups, SMALLEST_SHOWN).to_dict("records")
    }
    shares = {group: _shares(row) for group, row in table.items()}
    reference = shares.get(predictions.groups.reference)
    rows = []
    for group, row in table.items():
        found = {f"{name}_share": share for name, share in shares[group].items()}
        found["risk_change_sd"] = Estimate(row["sd_change"])
        if reference is not None and group in predictions.groups.others:
            found |= {
                f"{name}_gap": reference[name].minus(shares[group][name]) for name in ("winner", "loser")
            }
        rows += [
            _row(name, model, value, row["n"], caveats, group, baseline=baseline)
            for name, value in found.items()
        ]
    for group, count in changed.group.value_counts(sort=False).items():
        if count < SMALLEST_SHOWN and (predictions.loans["group"] == group).any():
            rows.append(_row("winner_share", model, NO_ESTIMATE, count, group=group, baseline=baseline))
    return rows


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
        caveats = on_accuracy if estimand in ("auc", "auc_gain") else on_winners
        caveats = caveats if np.isfinite(value.estimate) else ()
        more = {} if estimand == "auc" else {"baseline": pair[0]}
        made = _row(estimand, REFITTED[row["model"]], value, row["n"], caveats, row["group"], **more)
        rows.append(made | {"p_value": row["p_value"]})
    return rows


def _outcome_rows(predictions: Predictions) -> list[Row]:
    outcome = predictions.loans["outcome"]
    groups = predictions.groups
    parts = [*outcome.groupby(predictions.loans["group"], observed=True), (None, outcome)]
    sizes = {group: len(own) for group, own in parts if len(own) >= SMALLEST_SHOWN}
    rates = {group: Estimate.share(int(own.sum()), len(own)) for group, own in parts if group in sizes}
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
    is_relative = rows["estimand"].isin([*ESTIMANDS.names(kind="gap"), *ESTIMANDS.names(kind="ratio")])
    return without_small_estimates(rows, is_small | (lacks_reference & is_relative), options)


def comparison_rows(
    predictions: Predictions,
    card: Scorecard,
    options: MortgageOptions,
    repeated: RepeatedFits | None = None,
    choices: Choices = RECOMMENDED,
) -> pd.DataFrame:
    """The headline: accuracy, the gain over the baseline, and winners and losers by group."""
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
    rows += _repeated_rows(predictions, repeated) if repeated else []
    table = pd.DataFrame(rows + _outcome_rows(predictions))
    table = without_small_groups(table, options, predictions.groups.reference)
    return _judged(table, predictions, repeated, choices)


def _judged(
    rows: pd.DataFrame, predictions: Predictions, repeated: RepeatedFits | None, choices: Choices
) -> pd.DataFrame:
    """The first challenger of each baseline carries the verdicts: over many fits, if it was fitted here."""
    challengers: dict[str, str] = {}
    for baseline, challenger in predictions.pairs:
        challengers.setdefault(baseline, challenger)
    if not challengers:
        return rows
    if repeated:
        challengers[repeated.pair[0]] = REFITTED[repeated.pair[1]]
    is_leading = rows["model"] == rows["baseline"].map(challengers)
    is_unchanged = (rows["estimand"] == "unchanged_share") & rows["group"].isna()
    with_unchanged = rows.loc[is_unchanged & (rows["estimate"] >= MANY_UNCHANGED), "model"]
    is_loser_gap = (rows["estimand"] == "loser_gap") & rows["model"].isin(with_unchanged)
    is_asked = rows["estimand"].isin(["auc_gain", "winner_gap"]) | is_loser_gap
    if not choices.rests_on_one_split:
        is_one_fit = rows["model"].isin(set(predictions.risks) - set(predictions.scores))
        rows = with_caveats(rows, ONE_SPLIT, where=is_asked & is_one_fit & ~is_leading)
        rows = with_caveats(rows, ONE_SPLIT.withholding(), where=is_asked & is_one_fit & is_leading)
    return as_headlines(rows, is_leading & is_asked, ["estimand", "baseline"])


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
    rows = []
    tables = {
        "group_auc": fairness.auc,
        "calibration_gap": fairness.calibration,
        "adverse_impact_ratio": fairness.adverse_impact,
    }
    events = predictions.loans[predictions.is_test].groupby("group", observed=True)["outcome"].sum()
    for estimand, table in tables.items():
        for row in table.to_dict("records"):
            more = {"approval_rate": f"{row['approval_rate']:.0%}"} if "approval_rate" in row else {}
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
