"""Rows of the estimates table."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import SMALLEST_SHOWN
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
    changes,
    comparison_caveats,
    winner_table,
)
from discrim_assets.platform.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.verdicts import with_verdicts
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate

TOO_FEW = Caveat("few_loans", "There are too few loans to estimate this.", withholds=True)
IN_SAMPLE = Caveat(
    "in_sample",
    "As in the paper, training loans are counted, and a predicted risk of exactly zero is not a win.",
)
RANKS_ONLY = Caveat(
    "ranks_only", "A score is not a probability, so a winner is a loan that moves down the ranking of risk."
)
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
    predictions: Predictions, pair: tuple[str, str], caveats: tuple[Caveat, ...], mode: Mode
) -> list[Row]:
    changed = changes(predictions, pair, mode)
    baseline, model = pair
    caveats += (IN_SAMPLE,) if mode == "published" and model not in predictions.scores else ()
    caveats += (RANKS_ONLY,) if changed.by_rank else ()
    table = winner_table(changed, predictions.groups).to_dict("records")
    reference = next((row for row in table if row["group"] == predictions.groups.reference), None)
    rows = []
    for row in table:
        found = {
            "winner_share": estimate_of(row),
            "risk_change_sd": Estimate(row["sd_change"], np.nan, np.nan, np.nan),
        }
        if reference is not None and row["group"] in predictions.groups.others:
            found["winner_gap"] = estimate_of(reference).minus(estimate_of(row))
        rows += [
            _row(name, model, value, row["n"], caveats, row["group"], baseline=baseline)
            for name, value in found.items()
        ]
    for group, count in changed.group.value_counts(sort=False).items():
        if count < SMALLEST_SHOWN and (predictions.loans["group"] == group).any():
            rows.append(_row("winner_share", model, NO_ESTIMATE, count, group=group, baseline=baseline))
    return rows


def comparison_rows(predictions: Predictions, card: Scorecard, mode: Mode) -> pd.DataFrame:
    """The headline: accuracy, the gain over the baseline, and winners by group."""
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
        rows += _winner_rows(predictions, pair, comparison_caveats(predictions, card, pair), mode)
    outcome = predictions.loans["outcome"]
    for group, own in [*outcome.groupby(predictions.loans["group"], observed=True), (None, outcome)]:
        if len(own) >= SMALLEST_SHOWN:
            rows.append(
                _row(
                    "outcome_rate",
                    "observed",
                    Estimate.share(int(own.sum()), len(own)),
                    len(own),
                    group=group,
                )
            )
    return _judged(pd.DataFrame(rows), predictions.pairs)


def _judged(rows: pd.DataFrame, pairs: Iterable[tuple[str, str]]) -> pd.DataFrame:
    """The first challenger of each baseline carries the verdicts."""
    challengers: dict[str, str] = {}
    for baseline, challenger in pairs:
        challengers.setdefault(baseline, challenger)
    if not challengers:
        return rows.assign(verdict=None)
    is_leading = rows["model"] == rows["baseline"].map(challengers)
    is_headline = is_leading & rows["estimand"].isin(["auc_gain", "winner_gap"])
    return with_verdicts(rows, is_headline, ["estimand", "baseline"])


def decomposition_rows(found: Decomposition, mode: Mode) -> pd.DataFrame:
    card = found.scorecard
    model = found.challenger
    rows = [row for name, caveats in found.model_caveats.items() for row in _metric_rows(card, name, caveats)]
    for metric in METRICS:
        caveats = (found.why_meaningless(metric), *found.caveats)
        total = found.total(metric)
        bound = found.triangulation(metric, mode)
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
