"""Effects of the randomised arms on every gap: intent to treat, and among compliers."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np
import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit, Contrast, Pair
from discrim_assets.housing_audit.data.covariates import filled
from discrim_assets.housing_audit.data.nyc.columns import PLANNED_COVARIATES, SWAPPED_TAILS
from discrim_assets.housing_audit.models import estimators
from discrim_assets.housing_audit.models.estimators import Trial
from discrim_assets.housing_audit.models.gaps import (
    FEW,
    FEW_DIFFERENCES,
    NO_INTERVAL,
    informative_cases,
    pair_caveats,
)
from discrim_assets.housing_audit.models.inference import Estimate, Tail, adjusted_p_values, difference
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.results import join_caveats
from discrim_assets.platform.studies.settings import Mode

MAIN = "wls"
ALTERNATIVES = ("wls_classical", "wls_hc2", "three_arm", "blocked", "interacted")
KEYS = ["outcome", "first", "group", "treated", "comparison"]

_SMALL_ARM = 20
SMALL_ARM = f"An arm has fewer than {_SMALL_ARM} comparable cases, so the interval may be too narrow."
NOT_COMPARABLE = "No block holds both arms with this outcome, so the effect cannot be estimated."
LONE_BLOCKS = "Over a tenth of the cases are in blocks that lack one of the arms; the effect leaves them out."
WEAK_DELIVERY = "Assignment barely changed who got the treatment, so the complier effect is not reliable."
UNKNOWN_RECEIPT = (
    "Cases whose treatment received is unknown are left out, which may bias the complier effect."
)


def comparisons(audit: Audit, outcomes: Sequence[str] | None = None) -> Iterator[tuple[Contrast, Pair, str]]:
    return product(audit.contrasts, audit.pairs, outcomes or audit.outcomes)


def labels(contrast: Contrast, pair: Pair, outcome: str) -> dict[str, str]:
    return dict(zip(KEYS, (outcome, *pair, *contrast), strict=True))


def trial_of(audit: Audit, y: np.ndarray, contrast: Contrast) -> Trial:
    return Trial.of(y, audit.in_arm(contrast[0]), audit.blocks, audit.contrast_weights(contrast))


def tail_of(audit: Audit, contrast: Contrast, pair: Pair, one_sided: bool) -> Tail:
    """The paper's rule: one-sided for a treatment against control, on the reference group's advantage."""
    is_predicted = contrast[1] == audit.control and pair[0] == audit.groups.reference
    return "lower" if one_sided and is_predicted else "two"


def _estimate(
    audit: Audit, y: np.ndarray, contrast: Contrast, pair: Pair, model: str, mode: Mode
) -> Estimate:
    robust = model == "wls_hc2" or (mode == "corrected" and model != "wls_classical")
    if model == "three_arm":
        codes = (audit.arms.index(contrast[0]), audit.arms.index(contrast[1]))
        return estimators.all_arms_effect(y, audit.arm_codes, codes, audit.blocks, audit.arm_weights, robust)
    if model == "blocked" and mode == "published":
        # The paper drops a block that lacks any arm from every contrast.
        arms_present = pd.Series(audit.arm_codes).groupby(audit.blocks).transform("nunique").to_numpy()
        y = np.where(arms_present == len(audit.arms), y, np.nan)
    trial = trial_of(audit, y, contrast)
    if model == "blocked":
        return estimators.blocked_difference(trial)
    if model == "interacted":
        covariates = audit.covariates_of(pair)
        if audit.is_nyc:
            covariates = covariates[[name for name in covariates if PLANNED_COVARIATES.fullmatch(str(name))]]
        return estimators.interacted_effect(trial, filled(covariates.iloc[trial.rows]).to_numpy(float))
    return estimators.weighted_effect(trial, robust)


def _thinness(audit: Audit, contrast: Contrast, pair: Pair, outcome: str) -> str | None:
    trials = [trial_of(audit, y, contrast) for y in audit.sides(outcome, pair)]
    smaller = min(trial.smaller_arm for trial in trials)
    if smaller < _SMALL_ARM:
        return SMALL_ARM if smaller else NOT_COMPARABLE
    samples = [sample for trial in trials for sample in trial.compared_samples]
    return FEW_DIFFERENCES if informative_cases(audit, outcome, pair, samples) < FEW else None


def effect_caveats(audit: Audit, contrast: Contrast, pair: Pair, outcome: str) -> dict[str, object]:
    thin = _thinness(audit, contrast, pair, outcome)
    shared = np.concatenate(
        [trial_of(audit, y, contrast).in_shared_block for y in audit.sides(outcome, pair)]
    )
    lone = LONE_BLOCKS if shared.any() and shared.mean() < 0.9 else None
    return {
        "is_thin": thin is not None,
        "caveat": join_caveats(thin, lone, *pair_caveats(audit, outcome, pair)),
    }


def _with_reasons(rows: pd.DataFrame) -> pd.DataFrame:
    lacks_interval = rows["estimate"].notna() & rows["lower"].isna()
    caveats = [
        join_caveats(NO_INTERVAL if lacks else None, caveat if isinstance(caveat, str) else None)
        for lacks, caveat in zip(lacks_interval, rows["caveat"], strict=True)
    ]
    return rows.assign(caveat=pd.Series(caveats, index=rows.index, dtype="str"))


def fit_effects(
    audit: Audit,
    mode: Mode,
    one_sided: bool,
    models: Sequence[str] = (MAIN,),
    outcomes: Sequence[str] | None = None,
) -> pd.DataFrame:
    """One row per model, contrast, pair and outcome. A model's rows are one family of tests."""
    audit.require_arms()
    rows = []
    for contrast, pair, outcome in comparisons(audit, outcomes):
        sides = audit.sides(outcome, pair)
        caveats = effect_caveats(audit, contrast, pair, outcome)
        for model in models:
            tail = tail_of(audit, contrast, pair, one_sided)
            is_slip = model == "three_arm" and mode == "published" and audit.is_nyc and one_sided
            if is_slip and (*contrast, *pair, outcome) in SWAPPED_TAILS:
                tail = "two" if tail == "lower" else "lower"
            found = difference([_estimate(audit, y, contrast, pair, model, mode) for y in sides])
            rows.append({"model": model, **labels(contrast, pair, outcome), **found.row(tail), **caveats})
    families = [
        family.assign(**adjusted_p_values(family["p_two_sided"].to_numpy()))
        for _, family in pd.DataFrame(rows).groupby("model", sort=False)
    ]
    return _with_reasons(pd.concat(families, ignore_index=True))


def _receipts(audit: Audit, treated: str) -> dict[str, np.ndarray]:
    """Where some of an arm got another treatment, counting it or not bounds the effect's size."""
    received = audit.cases["received"]
    unknown = np.where(received.isna(), np.nan, 0.0)
    own = (received == treated).to_numpy()
    any_treatment = (received != audit.control).to_numpy()
    crossed = any_treatment & ~own & received.notna().to_numpy() & audit.in_arm(treated)
    if not crossed.any():
        return {"none": own + unknown}
    return {"upper": own + unknown, "lower": any_treatment + unknown}


def fit_compliers(audit: Audit, mode: Mode, one_sided: bool) -> pd.DataFrame:
    """For each treatment against control: the effect of assignment on receipt, and of receipt on the gap."""
    audit.require_arms()
    if "received" not in audit.cases:
        raise NotApplicable("This needs the treatment that each case got, named by [columns] received.")
    robust = mode == "corrected"
    rows = []
    for contrast, pair, outcome in comparisons(audit):
        if contrast[1] != audit.control:
            continue
        tail = "lower" if one_sided and not robust else tail_of(audit, contrast, pair, one_sided)
        for bound, received in _receipts(audit, contrast[0]).items():
            delivery = estimators.weighted_effect(trial_of(audit, received, contrast), robust)
            trials = [trial_of(audit, y + 0 * received, contrast) for y in audit.sides(outcome, pair)]
            found = difference([estimators.complier_effect(t, received[t.rows], robust) for t in trials])
            assigned = difference([estimators.weighted_effect(t, robust) for t in trials])
            is_weak = not delivery.value**2 > max(10 * delivery.std_error**2, 1e-12)  # first-stage F below 10
            caveat = effect_caveats(audit, contrast, pair, outcome)["caveat"]
            if np.isnan(received[audit.in_arm(contrast[0])]).any():
                caveat = join_caveats(UNKNOWN_RECEIPT, str(caveat or ""))
            rows.append(
                {
                    **labels(contrast, pair, outcome),
                    **{"bound": bound, "itt": assigned.value, "delivery": delivery.value},
                    **found.row(tail),
                    "caveat": join_caveats(WEAK_DELIVERY if is_weak else None, str(caveat or "")),
                }
            )
    return _with_reasons(pd.DataFrame(rows))
