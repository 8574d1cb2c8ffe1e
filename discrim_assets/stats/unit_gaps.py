"""A gap for each of many units, such as lenders: which ones stand out, and how far they truly differ."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.stats.estimate import Estimate
from discrim_assets.stats.gap_sample import GapSample, Model, complete_codes, gap_sample
from discrim_assets.stats.gaps import Gap, sample_gaps
from discrim_assets.stats.jackknife import rows_by_code
from discrim_assets.stats.multiple_testing import adjust_p_values
from discrim_assets.stats.shrinkage import shrink, true_spread
from discrim_assets.stats.threads import each_on_rows, one_thread
from discrim_assets.stats.unit_least_squares import UnitLeastSquares
from discrim_assets.stats.unit_logits import PRIOR_SD, UnitLogits

_FEWEST_EXPECTED = 5  # of the rarer outcome in a group, at its unit's overall rate
_FEWEST_UNITS = 5  # to estimate how units differ
_TOO_SMALL = Gap(problem="too_small")


@dataclass(frozen=True)
class UnitGaps:
    """`units` has a row for each unit and group:

    - unit, group, n (the group's observations) and reference_n;
    - estimate, std_error, lower, upper, odds_ratio, odds_ratio_error and p_value, from the unit's own rows;
    - q_value, which is Benjamini and Hochberg's over the whole table;
    - sign: 1 or −1 for a discovery, 0 for none, and null with a problem, which `explanation` puts in words;
    - shrunk and shrunk_sd: the posterior, given how the group's gaps vary over units. Rank by these.

    `summary` has a row for each group: units (those judged), positive and negative (discoveries), mean and
    mean_std_error (of the true gaps), and spread, spread_lower and spread_upper (their standard deviation).
    There each judged unit counts equally.
    """

    units: pd.DataFrame
    summary: pd.DataFrame


def unit_gaps(
    frame: pd.DataFrame,
    outcome: str,
    group: str,
    reference: str,
    unit: str,
    *,
    controls: Sequence[str] = (),
    absorb: Sequence[str] = (),
    cluster: str | None = None,
    count: str | None = None,
    model: Model = "linear",
    fewest: int = 30,
    false_discovery_rate: float = 0.05,
    prior_sd: float = PRIOR_SD,
) -> UnitGaps:
    """`group_gaps` within each unit, so that no unit is assumed to weigh the controls as the others do.

    A comparison is too small to judge unless both groups have `fewest` observations and, for a yes/no
    outcome, would expect five of the rarer outcome. That rule never looks at the gap, and such comparisons
    count neither as tests nor in the spread. A logit without `absorb` and `cluster` is fitted by
    `unit_logits`, with `prior_sd`; infinity gives plain maximum likelihood.
    """
    sample = gap_sample(frame, outcome, group, reference, controls, absorb, cluster, count, model)
    codes, labels = complete_codes(frame[unit].iloc[sample.rows])
    sizes, is_judged = _sizes(sample, codes, fewest)
    order, starts = rows_by_code(codes)
    gaps: dict[tuple[int, int], Gap] = {}
    with one_thread():
        quick: UnitLogits | UnitLeastSquares | None = None
        if not absorb and cluster is None:
            if model == "logit":
                quick = UnitLogits(sample, prior_sd)
            elif count is None:
                quick = UnitLeastSquares(sample)

        def gaps_in(code: int) -> dict[tuple[int, int], Gap]:
            rows = order[starts[code] : starts[code + 1]]
            groups = np.flatnonzero(is_judged[code])
            if quick:
                found = quick.gaps(rows, groups)
            else:
                by_label = sample_gaps(sample.take(rows), model)
                found = [by_label[sample.groups[one]] for one in groups]
            return {(code, int(one)): gap for one, gap in zip(groups, found, strict=True)}

        for own in each_on_rows(gaps_in, np.flatnonzero(is_judged.any(axis=1)).tolist(), len(codes)):
            gaps |= own
    units = pd.DataFrame(
        {
            "unit": label,
            "group": sample.groups[one],
            "n": round(sizes[code, one]),
            "reference_n": round(sizes[code, 0]),
            **_columns(gaps.get((code, one), _TOO_SMALL)),
        }
        for code, label in enumerate(labels)
        for one in range(1, len(sample.groups))
    )
    return compare_units(units.astype({"problem": "str", "explanation": "str"}), false_discovery_rate)


def _sizes(sample: GapSample, units: np.ndarray, fewest: int) -> tuple[np.ndarray, np.ndarray]:
    """(units, groups): the observations, and whether they are enough to compare with the reference's."""
    groups = len(sample.groups)
    cells = units * groups + sample.group_codes
    sizes = np.bincount(cells, sample.counts, (units.max() + 1) * groups).reshape(-1, groups)
    is_enough = sizes >= max(fewest, 1)
    if ((sample.outcome == 0) | (sample.outcome == 1)).all():
        rates = np.bincount(units, sample.counts * sample.outcome) / sizes.sum(axis=1)
        is_enough &= sizes * np.minimum(rates, 1 - rates)[:, None] >= _FEWEST_EXPECTED
    return sizes, is_enough & is_enough[:, :1] & (np.arange(groups) > 0)


def _columns(gap: Gap) -> dict[str, float | str | None]:
    return {
        **gap.difference.measures(),
        "odds_ratio": gap.odds_ratio.estimate,
        "odds_ratio_error": gap.odds_ratio.std_error,
        "p_value": gap.p_value,
        "problem": gap.problem,
        "explanation": gap.explanation,
    }


def compare_units(units: pd.DataFrame, false_discovery_rate: float = 0.05) -> UnitGaps:
    """Add discoveries and shrinkage to any table of group, estimate, std_error and p_value.

    A row without a p-value is not judged. Use this directly where a method estimates its units' gaps itself.
    """
    units = units.reset_index(drop=True)
    is_judged = units["p_value"].notna()
    q_values = adjust_p_values(units["p_value"], "false_discovery")
    signs = np.sign(units["estimate"]) * (q_values < false_discovery_rate)
    units = units.assign(
        q_value=q_values, sign=signs.where(is_judged).astype("Int8"), shrunk=np.nan, shrunk_sd=np.nan
    )
    summary = []
    for group, rows in units.groupby("group", sort=False):
        judged = rows[rows["p_value"].notna() & (rows["std_error"] > 0)]
        mean = spread = Estimate()
        if len(judged) >= _FEWEST_UNITS:
            estimates, errors = judged[["estimate", "std_error"]].to_numpy().T
            spread = true_spread(estimates, errors**2)
            mean = Estimate(estimates.mean(), estimates.std(ddof=1) / np.sqrt(len(estimates)))
            units.loc[judged.index, ["shrunk", "shrunk_sd"]] = _posteriors(estimates, errors)
        summary.append(
            {
                "group": group,
                "units": int(rows["p_value"].count()),
                "positive": int((rows["sign"] == 1).sum()),
                "negative": int((rows["sign"] == -1).sum()),
                "mean": mean.estimate,
                "mean_std_error": mean.std_error,
                "spread": spread.estimate,
                "spread_lower": spread.lower,
                "spread_upper": spread.upper,
            }
        )
    return UnitGaps(units, pd.DataFrame(summary))


def _posteriors(estimates: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Each unit's posterior mean and standard deviation, which allows for the error in the prior's mean."""
    scale = np.median(errors)  # so that the outcome's units do not affect when the iteration stops
    variances = (errors / scale) ** 2
    shrunk = shrink(estimates / scale, variances)
    precisions = 1 / (shrunk.sd**2 + variances)
    mean_variance = 1 / precisions.sum()
    sds = np.sqrt(shrunk.sds**2 + (variances * precisions) ** 2 * mean_variance)
    return scale * np.column_stack([shrunk.means, sds])
