"""From judges' rates to the release gap, mean risk and disparate impact, with bootstrap errors."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.names import in_label_order
from discrim_assets.bail_decisions.data.rates import JointRates, JudgeRates, as_joint
from discrim_assets.bail_decisions.models.impact import (
    GAP,
    impact_variances,
    judge_impacts,
    release_by_outcome,
)
from discrim_assets.bail_decisions.models.lenient import LENIENT
from discrim_assets.bail_decisions.models.mean_risk import (
    LOCAL_LINEAR,
    MODELS,
    Curve,
    Denoised,
    judge_scatter,
)
from discrim_assets.bail_decisions.models.ranges import bound_rows, lenient_rows
from discrim_assets.bail_decisions.models.rows import NOISE_BIAS, estimate_row, results_frame
from discrim_assets.bail_decisions.models.support import (
    DesignCaveats,
    Support,
    assess_support,
    require_outcome,
)
from discrim_assets.bail_decisions.study import BailOptions, Words
from discrim_assets.platform.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.phrases import percent
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.stats.intervals import Z_95
from discrim_assets.stats.shrinkage import shrink
from discrim_assets.stats.threads import one_thread

SHAPE_CAVEAT = Caveat(
    "curve_shape",
    "This rests on the assumed shape of the extrapolated curve, which its interval does not cover. Under the "
    "paper's own model, that understates mean risk and can invent an impact against the higher-risk group.",
)
SHARE_CAVEAT = Caveat(
    "mean_near_zero",
    "No disparity is established overall, so the share positive is no evidence of one.",
)
NOT_ESTABLISHED = Caveat(
    "not_established",
    "The headline interval for disparate impact includes zero, so nothing here establishes a disparity or "
    "bias.",
)
NOISE_CAVEAT = Caveat(
    "noisy_rates",
    "Noise in the estimated rates, which is greater for the smaller group, shifts the impact by more than "
    "its standard error. Published mode's intervals leave that out.",
)
UNSTABLE_CAVEAT = Caveat(
    "narrow_intervals",
    "With noise taken out of the estimated rates, this curve gives no mean risk between 0 and 1, so its "
    "intervals are too narrow.",
)
NARROW_INTERVALS = UNSTABLE_CAVEAT.code
_MAX_FAILED = 0.05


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


@dataclass(frozen=True)
class Draws:
    """Bootstrap copies of the rates (draws, 4, J), and of the misconduct rates that curves are fitted to."""

    values: np.ndarray
    misconduct: np.ndarray


def bootstrap(rates: JudgeRates, count: int, seed: int, mode: Mode) -> Draws:
    """The paper redraws estimation error alone. The corrected mode also redraws judges' scatter."""
    rng = np.random.default_rng([seed, 1])
    values = rates.values + rates.noise(rng, count)
    is_scattered = mode == "corrected" and rates.has_outcome
    return Draws(values, values[:, 2:] + (judge_scatter(rates, rng, count) if is_scattered else 0))


def impact_statistics(
    values: np.ndarray, risk: np.ndarray, rates: JudgeRates, noise: float = 1
) -> dict[str, np.ndarray]:
    """Everything that follows from mean risk. A bootstrap draw carries twice the `noise`."""
    impacts = judge_impacts(values, risk, rates.shares)
    judges = shrink(impacts, noise * impact_variances(values, rates.blocks, risk, rates.shares))
    by_outcome = (release_by_outcome(values, risk) @ rates.caseload) @ GAP
    return {
        "disparate_impact": impacts @ rates.caseload,
        "impact_without_misconduct": by_outcome[..., 0],
        "impact_with_misconduct": by_outcome[..., 1],
        "judge_impact_mean": judges.mean,
        "judge_impact_sd": judges.sd,
        "judge_impact_share_positive": judges.share_positive,
    }


_STATISTICS = (
    *("disparate_impact", "impact_without_misconduct", "impact_with_misconduct"),
    *("judge_impact_mean", "judge_impact_sd", "judge_impact_share_positive"),
)


def _gap_variances(rates: JudgeRates) -> np.ndarray:
    return np.maximum(rates.blocks[:, :2, :2] @ GAP @ GAP, 1e-12)


def _drawn_row(
    estimand: str, model: str, group: str, value: Any, drawn: np.ndarray, bias: float = 0
) -> dict[str, Any]:
    row = estimate_row(estimand, model, group, value, np.hypot(_spread(drawn), bias))
    if estimand.endswith("_sd"):
        # It is the variance that is near normal. An interval about its root leaves out zero too readily.
        margin = Z_95 * np.hypot(_spread(drawn**2), 2 * value * bias)
        row["lower"], row["upper"] = np.sqrt(np.maximum(value**2 - margin * GAP, 0))
    return row | {NOISE_BIAS: bias}


def _spread(draws: np.ndarray) -> float:
    return float(draws.std(ddof=1)) if len(draws) > 1 else np.nan


def _guard_share(rows: list[dict[str, Any]], mode: Mode, sign: int) -> list[dict[str, Any]]:
    """The share positive tends to zero or one even with no disparity, so it follows the headline's `sign`."""
    mean, _, share = rows[-3:]
    if not sign or _sign_of(mean) != sign:
        share[CAVEATS] = gather_caveats(share[CAVEATS], SHARE_CAVEAT)
        if mode == "corrected":
            share.update(dict.fromkeys(("estimate", "std_error", "lower", "upper"), np.nan))
    return rows


def _sign_of(row: Mapping[str, Any]) -> int:
    return int(row["lower"] > 0) - int(row["upper"] < 0)


def _joint_draws(rates: JudgeRates, draws: Draws, seed: int, mode: Mode) -> np.ndarray:
    """Bootstrap copies of every judge's shares of cases."""
    joint = rates.joint
    rng = np.random.default_rng([seed, 2])
    count = len(draws.values)
    copies = joint.values + joint.noise(rng, count) if rates.all_judges else as_joint(draws.values)
    if mode == "published":
        return copies
    return copies + np.sqrt(joint.missed_variance()) * rng.standard_normal(copies.shape)


def _gap_rows(
    rates: JointRates, groups: tuple[str, str], draws: np.ndarray, mode: Mode
) -> list[dict[str, Any]]:
    judges = rates.cases.shape[1]
    release = rates.values[:2]
    covariance = rates.covariance[: 2 * judges, : 2 * judges]
    if mode == "corrected":
        covariance = covariance + np.diag(rates.missed_variance()[:2].ravel())

    def average(estimand: str, group: str, contrast: np.ndarray) -> dict[str, Any]:
        weights = np.outer(contrast, rates.caseload).ravel()
        error = np.sqrt(weights @ covariance @ weights)
        return estimate_row(estimand, "linear", group, weights @ release.ravel(), error)

    gap = average("release_gap", groups[1], GAP)
    rows = [gap, *(average("release_rate", group, np.eye(2)[side]) for side, group in enumerate(groups))]
    blocks = np.einsum("ajbj->jab", covariance.reshape(2, judges, 2, judges))
    variances = np.maximum(blocks @ GAP @ GAP, 1e-12)
    found = shrink(GAP @ release, variances)
    redrawn = shrink(GAP @ draws[:, :2], 2 * variances)
    for name in ("mean", "sd", "share_positive"):
        rows.append(
            _drawn_row(f"judge_gap_{name}", "linear", groups[1], getattr(found, name), getattr(redrawn, name))
        )
    return _guard_share(rows, mode, _sign_of(gap))


def _refusal(model: str, risk: np.ndarray, rates: JudgeRates, words: Words) -> str | None:
    start = f"The {MODELS[model].lower()} extrapolation gives no estimate:"
    if len(set(rates.networks)) == len(rates.judges) > 1:
        return f"{start} no two {words.judges} share a cell, so their rates cannot be compared."
    if np.isnan(risk).any():
        return f"{start} too few {words.judges} differ in their {words.release} rates."
    for group, value, (lower, upper) in zip(rates.groups, risk, rates.risk_limits, strict=True):
        if not (lower <= value <= upper and 0 < value < 1):
            return (
                f"{start} it puts the mean risk of {words.members(group)} at {percent(value)}, outside the "
                f"possible range of {percent(lower)} to {percent(upper)}."
            )
    return None


def _redrawn_risks(curve: Curve, denoised: Denoised | None, rates: JudgeRates, draws: Draws) -> np.ndarray:
    """(draws, 2): mean risk in each bootstrap draw, from the denoised fit if one is given."""
    release = draws.values[:, :2]
    if denoised:
        return denoised.risk(curve, draws.misconduct, release - rates.release)
    return curve.at(1, release, draws.misconduct, 1 / rates.variances[2:])


def _failed_draws_caveat(model: str, failed: int, draws: int) -> Caveat | None:
    if failed <= _MAX_FAILED * draws:
        return None
    return Caveat(
        NARROW_INTERVALS,
        f"In {failed} of {draws} bootstrap draws the {MODELS[model].lower()} mean risk fell outside 0 to 1, "
        "so its intervals are too narrow.",
    )


def _model_rows(
    curve: Curve,
    risk: np.ndarray,
    denoised: Denoised,
    rates: JudgeRates,
    draws: Draws,
    caveats: tuple[Caveat, ...],
    mode: Mode,
    headline_sign: int,
) -> tuple[list[dict[str, Any]], int]:
    """One extrapolation's rows, and the number of bootstrap draws that failed.

    The corrected mode redraws the denoised fit, and adds each estimate's distance from it to the error.
    """
    denoised_risk = denoised.risk(curve, rates.misconduct)
    can_denoise = bool(((denoised_risk > 0) & (denoised_risk < 1)).all())
    denoised_risk = np.clip(denoised_risk, *rates.risk_limits.T) if can_denoise else risk
    counts_noise = mode == "corrected"

    risk_draws = _redrawn_risks(curve, denoised if can_denoise and counts_noise else None, rates, draws)
    is_possible = ((risk_draws > 0) & (risk_draws < 1)).all(axis=1)
    failed = int((~is_possible).sum())
    caveats = gather_caveats(
        caveats,
        _failed_draws_caveat(curve.model, failed, len(risk_draws)),
        None if can_denoise else UNSTABLE_CAVEAT,
    )
    risk_draws = risk_draws[is_possible]
    risk_rows = []
    for side, group in enumerate(rates.groups):
        noise_bias = risk[side] - denoised_risk[side] if counts_noise else 0
        row = _drawn_row("mean_risk", curve.model, group, risk[side], risk_draws[:, side], noise_bias)
        risk_rows.append(row | {CAVEATS: (*caveats, SHAPE_CAVEAT)})

    statistics = impact_statistics(rates.values, risk, rates)
    denoised_statistics = impact_statistics(rates.values, denoised_risk, rates)
    # Impact divides by mean risk, so one draw near 0 or 1 would swamp the rest.
    lowest, highest = ((rates.risk_limits + np.array([0, 1])) / 2).T
    redrawn = impact_statistics(draws.values[is_possible], risk_draws.clip(lowest, highest), rates, noise=2)
    rows = {}
    for name in _STATISTICS:
        noise_bias = float(statistics[name] - denoised_statistics[name]) if counts_noise else 0
        rows[name] = _drawn_row(
            name, curve.model, rates.groups[1], statistics[name], redrawn[name], noise_bias
        )

    impact = rows["disparate_impact"]
    is_shifted = abs(impact["estimate"] - denoised_statistics["disparate_impact"]) > impact["std_error"]
    level_caveats = gather_caveats(SHAPE_CAVEAT, NOISE_CAVEAT if is_shifted else None)
    for name, row in rows.items():
        row[CAVEATS] = caveats if name == "judge_impact_sd" else (*caveats, *level_caveats)
    return [*risk_rows, *_guard_share(list(rows.values()), mode, headline_sign)], failed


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


def _range_rows(rates: JudgeRates, joint_draws: np.ndarray, seed: int) -> list[dict[str, Any]]:
    """The lenient judges' ranges, where there are any, then the bounds."""
    rows = list(lenient_rows(rates.joint, rates.groups, joint_draws, np.random.default_rng([seed, 3])))
    if rates.risk_bounds is not None:
        rows += bound_rows(rates.joint, rates.groups, rates.risk_bounds, joint_draws)
    return rows


def fit_rates(
    rates: JudgeRates,
    options: BailOptions,
    curves: Sequence[Curve] | None = None,
    mode: Mode | None = None,
    original: JudgeRates | None = None,
) -> Fit:
    """`curves` and `mode` replace those of the options.

    If `rates` were altered, the `original` ones give the support and the measure of noise.
    """
    mode = mode or options.mode
    words = options.labels
    refused = {}
    failed = {}
    with one_thread():
        support = assess_support(original or rates, options.support, words)
        draws = bootstrap(rates, options.bootstrap_draws, options.seed, mode)
        joint_draws = _joint_draws(rates, draws, options.seed, mode)
        rows = _gap_rows(rates.joint, rates.groups, joint_draws, mode)
        ranges = _range_rows(rates, joint_draws, options.seed) if rates.has_outcome else []
        impacts = [row for row in ranges if row["estimand"] == "disparate_impact"]
        sign = next((_sign_of(row) for row in impacts if row["model"] in (LENIENT, "bounds_95")), 0)
        judges = rates.frame().assign(**judge_columns("gap", GAP @ rates.release, _gap_variances(rates)))
        denoised = Denoised.of(original or rates)
        for curve in (curves or curves_for(options)) if rates.has_outcome else ():
            risk = curve.at(1, rates.release, rates.misconduct, 1 / rates.variances[2:])
            if reason := _refusal(curve.model, risk, rates, words):
                refused[curve.model] = reason
                names = [("mean_risk", group) for group in rates.groups]
                names += [(name, rates.groups[1]) for name in _STATISTICS]
                caveats = (*support.caveats, Caveat("no_extrapolation", reason, withholds=True))
                rows += [estimate_row(name, curve.model, group, caveats=caveats) for name, group in names]
                continue
            found, failed[curve.model] = _model_rows(
                curve, risk, denoised, rates, draws, support.caveats, mode, sign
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
