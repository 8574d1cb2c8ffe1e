"""A design is a process with a known truth. A trial is one draw from it, put through `analyze`."""

import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from discrim_assets import InputError, Results, analyze
from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.conclusions.judging import judge
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, UNCLEAR, WITHHELD
from discrim_assets.stats.estimate import Estimate

HEADLINE = "headline"


@dataclass(frozen=True)
class Trial:
    """`arguments` are those of `analyze`. `truth` holds each estimand's true value, or one for each group.

    `oracle` holds, by estimand, the estimate of a regression that is told the true form.
    """

    data: pd.DataFrame
    arguments: Mapping[str, Any]
    truth: Mapping[str, float | Mapping[str, float]]
    oracle: Mapping[str, Estimate] = field(default_factory=dict)


@dataclass(frozen=True)
class Design:
    """`beside` names models whose rows are scored too, by whether their intervals leave out zero.

    `events` are other things to count, such as whether any unit was flagged. They are false verdicts, or
    power if `are_events_right`. `breaks` names the stated assumption that the design violates beyond rescue,
    if any. `shortcut` takes a trial and a seed to the results without the files that `analyze` writes; a test
    must check that the two agree.
    """

    name: str
    draw: Callable[[np.random.Generator], Trial]
    runs: int
    beside: Sequence[str] = ()
    events: Mapping[str, Callable[[Results], bool]] = field(default_factory=dict)
    breaks: str = ""
    shortcut: Callable[[Trial, int], Results] | None = None
    are_events_right: bool = False


def as_results(rows: pd.DataFrame, estimands: Estimands, findings: Iterable[Finding] = ()) -> Results:
    """For a shortcut to return: a method's rows, judged as `analyze` judges them."""
    return Results(judge(rows, estimands), tuple(findings), (), pd.DataFrame())


def _analyzed(method: str, trial: Trial, seed: int) -> Results:
    return analyze(method, trial.data, **{"origin": "simulated", "seed": seed, **trial.arguments})


def trial_of(design: Design, number: int) -> Trial:
    return design.draw(np.random.default_rng([zlib.crc32(design.name.encode()), number]))


def run_trial(method: str, design: Design, number: int) -> pd.DataFrame:
    """A row for each scored estimate and each event. The same design and number give the same rows."""
    trial = trial_of(design, number)
    try:
        results = (design.shortcut or partial(_analyzed, method))(trial, number + 1)
    except InputError as error:  # a refusal gives no verdict, and counts as withheld
        warnings.warn(f"A trial of {design.name} was refused: {error}", stacklevel=1)
        results = None
    rows = _scored_rows(results.estimates if results else pd.DataFrame(), trial, design)
    for estimand, told in trial.oracle.items():
        row = {
            "estimand": estimand,
            "model": "the true form",
            "truth": trial.truth[estimand],
            **told.measures(),
        }
        rows.append(row | {"verdict": _sign_of_interval(row)})
    for name, happened in design.events.items():
        rows.append({"estimand": name, "model": HEADLINE, "happened": bool(results and happened(results))})
    return pd.DataFrame(rows).assign(run=number)


def _scored_rows(table: pd.DataFrame, trial: Trial, design: Design) -> list[dict[str, Any]]:
    return [row for estimand in trial.truth for row in _rows_of(table, estimand, trial, design.beside)]


def _rows_of(table: pd.DataFrame, estimand: str, trial: Trial, beside: Sequence[str]) -> list[dict[str, Any]]:
    truth = trial.truth[estimand]
    truths = dict(truth) if isinstance(truth, Mapping) else {}
    estimates = table.to_dict("records")
    rows = []
    for row in (row for row in estimates if row["estimand"] == estimand):
        is_headline = isinstance(row["verdict"], str)
        if is_headline or row["model"] in beside:
            scored = {name: row[name] for name in ("estimand", "group", "lower", "upper")}
            scored["model"] = HEADLINE if is_headline else row["model"]
            scored["verdict"] = row["verdict"] if is_headline else _sign_of_interval(row)
            rows.append(scored | {"truth": truths[row["group"]] if truths else truth})
    # A question that the product did not answer must not drop out of the count.
    answered = [row["group"] for row in rows if row["model"] == HEADLINE]
    if truths:
        unanswered = [value for group, value in truths.items() if group not in answered]
    else:
        unanswered = [] if answered else [truth]  # type: ignore[list-item]
    silence = {"estimand": estimand, "model": HEADLINE, "verdict": WITHHELD, "lower": np.nan, "upper": np.nan}
    return [*rows, *(silence | {"truth": value} for value in unanswered)]


def _sign_of_interval(row: Mapping[str, Any]) -> str:
    if pd.isna(row["lower"]) or pd.isna(row["upper"]):
        return WITHHELD
    if row["lower"] > 0:
        return POSITIVE
    return NEGATIVE if row["upper"] < 0 else UNCLEAR
