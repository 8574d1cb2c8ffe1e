"""From judges' rates to the release gap, mean risk and disparate impact, with bootstrap errors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.names import in_label_order
from discrim_assets.bail_decisions.data.rates import JointRates, JudgeRates
from discrim_assets.bail_decisions.models.band import LENIENT
from discrim_assets.bail_decisions.models.choices import RECOMMENDED, Choices
from discrim_assets.bail_decisions.models.draws import (
    bootstrap,
    bootstrap_joint,
    drawn_row,
    guard_share,
    sign_of,
)
from discrim_assets.bail_decisions.models.extrapolation import (
    STATISTICS,
    extrapolated_rows,
    refusal,
)
from discrim_assets.bail_decisions.models.impact import (
    GAP,
    impact_variances,
    judge_impacts,
)
from discrim_assets.bail_decisions.models.mean_risk import (
    LOCAL_LINEAR,
    MODELS,
    Curve,
    Denoised,
)
from discrim_assets.bail_decisions.models.ranges import bound_rows, lenient_rows
from discrim_assets.bail_decisions.models.rows import estimate_row, results_frame
from discrim_assets.bail_decisions.models.support import (
    DesignCaveats,
    Support,
    assess_support,
    require_outcome,
)
from discrim_assets.bail_decisions.study import BailOptions, Words
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.shrinkage import shrink
from discrim_assets.stats.threads import one_thread

NOT_ESTABLISHED = Caveat(
    "not_established",
    "The headline interval for disparate impact includes zero, so nothing here establishes a disparity or "
    "bias.",
)


@dataclass(frozen=True)
class Fit:
    """`results` holds rows of the estimates table, and `judges` a row per judge.

    `refused` says, by model, why it gave no estimate. `failed_draws` counts, by model, the bootstrap draws
    whose mean risk fell outside (0, 1).
    """

    groups: tuple[str, str]
    cases: int
    judge_count: int
    results: pd.DataFrame
    judges: pd.DataFrame
    support: Support
    refused: dict[str, str]
    failed_draws: dict[str, int]
    caveats: tuple[Caveat, ...]

    @property
    def has_outcome(self) -> bool:
        return bool((self.results["estimand"] == "mean_risk").any())

    @property
    def is_supported(self) -> bool:
        return not self.support.problems and LOCAL_LINEAR not in self.refused

    @property
    def impact_caveats(self) -> tuple[Caveat, ...]:
        """The local linear estimate's own, for whatever is drawn from it."""
        return self.row("disparate_impact")[CAVEATS] if self.is_supported else ()

    def qualified_by(self, design: DesignCaveats) -> Self:
        return replace(self, caveats=(*self.caveats, *design.all))

    def require_support(self, words: Words) -> None:
        """For what would only build on an extrapolation that should not be trusted."""
        require_outcome(self.has_outcome, words)
        if not self.is_supported:
            raise NotApplicable(
                self.support.caveats[0] if self.support.problems else self.refused[LOCAL_LINEAR]
            )

    def row(self, estimand: str, model: str = LOCAL_LINEAR, group: int = 1) -> pd.Series:
        """One result. Gaps are listed under the second group."""
        rows = self.results
        found = (
            (rows["estimand"] == estimand) & (rows["model"] == model) & (rows["group"] == self.groups[group])
        )
        return rows[found].iloc[0]

    def risk(self, model: str = LOCAL_LINEAR) -> np.ndarray:
        return np.array([self.row("mean_risk", model, group)["estimate"] for group in (0, 1)])


def _gap_variances(rates: JudgeRates) -> np.ndarray:
    return np.maximum(rates.blocks[:, :2, :2] @ GAP @ GAP, 1e-12)


def _gap_rows(
    rates: JointRates, groups: tuple[str, str], draws: np.ndarray, choices: Choices
) -> list[dict[str, Any]]:
    judges = rates.cases.shape[1]
    release = rates.values[:2]
    covariance = rates.covariance.part(0, 2 * judges)
    if choices.counts_all_uncertainty:
        covariance = replace(covariance, own=covariance.own + rates.missed_variance()[:2].ravel())

    def average(estimand: str, group: str, contrast: np.ndarray) -> dict[str, Any]:
        weights = np.outer(contrast, rates.caseload).ravel()
        error = np.sqrt(covariance.variance_of(weights))
        return estimate_row(estimand, "linear", group, weights @ release.ravel(), error)

    gap = average("release_gap", groups[1], GAP)
    rows = [gap, *(average("release_rate", group, np.eye(2)[side]) for side, group in enumerate(groups))]
    variances = np.maximum(covariance.blocks(judges) @ GAP @ GAP, 1e-12)
    found = shrink(GAP @ release, variances)
    redrawn = shrink(GAP @ draws[:, :2], 2 * variances)
    for name in ("mean", "sd", "share_positive"):
        rows.append(
            drawn_row(f"judge_gap_{name}", "linear", groups[1], getattr(found, name), getattr(redrawn, name))
        )
    return guard_share(rows, choices, sign_of(gap))


def judge_columns(name: str, estimates: np.ndarray, variances: np.ndarray) -> dict[str, np.ndarray]:
    shrunk = shrink(estimates, variances)
    return {
        name: estimates,
        f"{name}_se": np.sqrt(variances),
        f"{name}_posterior": shrunk.means,
        f"{name}_posterior_sd": shrunk.sds,
    }


def impact_columns(rates: JudgeRates, risk: np.ndarray) -> dict[str, np.ndarray]:
    variances = impact_variances(rates.values, rates.blocks, risk, rates.shares)
    return judge_columns("impact", judge_impacts(rates.values, risk, rates.shares), variances)


def curves_for(options: BailOptions) -> list[Curve]:
    return [Curve(model, options.bandwidth, options.min_bandwidth) for model in MODELS]


def _range_rows(rates: JudgeRates, joint_draws: np.ndarray) -> list[dict[str, Any]]:
    """The lenient judges' ranges, then the bounds at the average judge."""
    rows = list(lenient_rows(rates.joint, rates.groups, joint_draws))
    if rates.risk_bounds is not None:
        rows += bound_rows(rates.joint, rates.groups, rates.risk_bounds, joint_draws)
    return rows


def fit_rates(
    rates: JudgeRates,
    options: BailOptions,
    choices: Choices = RECOMMENDED,
    curves: Sequence[Curve] | None = None,
    original: JudgeRates | None = None,
) -> Fit:
    """`curves` replace those of the options.

    If `rates` were altered, the `original` ones give the support and the measure of noise.
    """
    words = options.labels
    refused = {}
    failed = {}
    with one_thread():
        support = assess_support(original or rates, options.support, words)
        draws = bootstrap(rates, options.bootstrap_draws, options.seed, choices)
        joint_draws = bootstrap_joint(rates, draws, options.seed, choices)
        rows = _gap_rows(rates.joint, rates.groups, joint_draws, choices)
        ranges = _range_rows(rates, joint_draws) if rates.has_outcome else []
        impacts = [row for row in ranges if row["estimand"] == "disparate_impact"]
        sign = next((sign_of(row) for row in impacts if row["model"] == LENIENT), 0)
        judges = rates.frame().assign(**judge_columns("gap", GAP @ rates.release, _gap_variances(rates)))
        denoised = Denoised.of(original or rates)
        for curve in (curves or curves_for(options)) if rates.has_outcome else ():
            risk = curve.at(1, rates.release, rates.misconduct, 1 / rates.variances[2:])
            if reason := refusal(curve.model, risk, rates, words):
                refused[curve.model] = reason
                names = [("mean_risk", group) for group in rates.groups]
                names += [(name, rates.groups[1]) for name in STATISTICS]
                caveats = (*support.caveats, Caveat("no_extrapolation", reason, withholds=True))
                rows += [estimate_row(name, curve.model, group, caveats=caveats) for name, group in names]
                continue
            found, failed[curve.model] = extrapolated_rows(
                curve, risk, denoised, rates, draws, support.caveats, choices, sign
            )
            rows += found
            if curve.model == LOCAL_LINEAR:
                judges = judges.assign(**impact_columns(rates, risk))
    rows += ranges
    cases = round(float(rates.joint.cases.sum()))
    for side, counts in zip(("reference", "other"), rates.cases, strict=True):
        judges[f"is_small_{side}"] = counts < options.smallest_cell
    return Fit(
        groups=rates.groups,
        cases=cases,
        judge_count=len(rates.judges),
        results=results_frame(rows, cases),
        judges=in_label_order(judges),
        support=support,
        refused=refused,
        failed_draws=failed,
        caveats=gather_caveats(support.caveats, None if sign else NOT_ESTABLISHED)
        if rates.has_outcome
        else (),
    )
