"""The paper's estimates: mean risk read from a curve through the judges, and all that follows from it."""

from typing import Any

import numpy as np

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models.choices import Choices
from discrim_assets.bail_decisions.models.draws import Draws, drawn_row, guard_share
from discrim_assets.bail_decisions.models.impact import (
    GAP,
    impact_variances,
    judge_impacts,
    release_by_outcome,
)
from discrim_assets.bail_decisions.models.mean_risk import MODELS, Curve, Denoised
from discrim_assets.bail_decisions.study import Words
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.stats.shrinkage import shrink

SHAPE_CAVEAT = Caveat(
    "curve_shape",
    "This rests on the assumed shape of the extrapolated curve, which its interval does not cover. Under the "
    "paper's own model, that understates mean risk and can invent an impact against the higher-risk group.",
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


STATISTICS = (
    *("disparate_impact", "impact_without_misconduct", "impact_with_misconduct"),
    *("judge_impact_mean", "judge_impact_sd", "judge_impact_share_positive"),
)


def refusal(model: str, risk: np.ndarray, rates: JudgeRates, words: Words) -> str | None:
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


def extrapolated_rows(
    curve: Curve,
    risk: np.ndarray,
    denoised: Denoised,
    rates: JudgeRates,
    draws: Draws,
    caveats: tuple[Caveat, ...],
    choices: Choices,
    headline_sign: int,
) -> tuple[list[dict[str, Any]], int]:
    """One extrapolation's rows, and the number of bootstrap draws that failed.

    By default the denoised fit is redrawn, and each estimate's distance from it is added to the error.
    """
    denoised_risk = denoised.risk(curve, rates.misconduct)
    can_denoise = bool(((denoised_risk > 0) & (denoised_risk < 1)).all())
    denoised_risk = np.clip(denoised_risk, *rates.risk_limits.T) if can_denoise else risk
    counts_noise = choices.counts_all_uncertainty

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
        row = drawn_row("mean_risk", curve.model, group, risk[side], risk_draws[:, side], noise_bias)
        risk_rows.append(row | {CAVEATS: (*caveats, SHAPE_CAVEAT)})

    statistics = impact_statistics(rates.values, risk, rates)
    denoised_statistics = impact_statistics(rates.values, denoised_risk, rates)
    # Impact divides by mean risk, so one draw near 0 or 1 would swamp the rest.
    lowest, highest = ((rates.risk_limits + np.array([0, 1])) / 2).T
    redrawn = impact_statistics(draws.values[is_possible], risk_draws.clip(lowest, highest), rates, noise=2)
    rows = {}
    for name in STATISTICS:
        noise_bias = float(statistics[name] - denoised_statistics[name]) if counts_noise else 0
        rows[name] = drawn_row(
            name, curve.model, rates.groups[1], statistics[name], redrawn[name], noise_bias
        )

    impact = rows["disparate_impact"]
    is_shifted = abs(impact["estimate"] - denoised_statistics["disparate_impact"]) > impact["std_error"]
    level_caveats = gather_caveats(SHAPE_CAVEAT, NOISE_CAVEAT if is_shifted else None)
    for name, row in rows.items():
        row[CAVEATS] = caveats if name == "judge_impact_sd" else (*caveats, *level_caveats)
    return [*risk_rows, *guard_share(list(rows.values()), choices, headline_sign)], failed
