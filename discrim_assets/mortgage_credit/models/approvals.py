"""Whom a model approves, and each group's approval rate over the reference's: its adverse impact ratio."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from discrim_assets.mortgage_credit.models.influence import Measure, Panel
from discrim_assets.mortgage_credit.study import DEFAULT_APPROVAL_RATE, MortgageOptions
from discrim_assets.platform.errors import InputError, did_you_mean
from discrim_assets.stats.estimate import Estimate

FOUR_FIFTHS = 0.8
AT_CUTOFF = "at the cut-off"


@dataclass(frozen=True)
class Approvals:
    """Each row's chance of approval, and whether it is among those who move when a quota's cut-off does."""

    chance: np.ndarray
    is_marginal: np.ndarray

    def share(self, panel: Panel, group: str | None) -> Measure:
        """A group's approval rate.

        A quota's cut-off is set by the same loans. If by luck too many lie below it, it falls, and the group
        loses its share of the places at the margin.
        """
        is_member = panel.members(group)
        own = panel.mean(self.chance, is_member)
        if not (self.is_marginal.any() and is_member.any()):
            return own
        at_margin = np.mean(self.is_marginal[is_member]) / np.mean(self.is_marginal)
        everyone = panel.mean(self.chance, panel.everyone)
        return Measure(own.value, own.influence - at_margin * everyone.influence, own.padding)


def approval_chance(risk: np.ndarray, approval_rate: float) -> np.ndarray:
    """The safest loans are approved, and those tied at the cut-off share what is left equally."""
    places = approval_rate * len(risk)
    last = max(int(np.ceil(places - 1e-9)) - 1, 0)
    cutoff = np.partition(risk, last)[last]
    is_safer = risk < cutoff
    is_tied = risk == cutoff
    return is_safer + is_tied * (places - is_safer.sum()) / is_tied.sum()


@dataclass(frozen=True)
class Rule:
    """Approve the safest `rate` of the loans or, if `cutoff` is given, those whose risk is at most that."""

    rate: float = DEFAULT_APPROVAL_RATE
    cutoff: float | None = None

    @property
    def label(self) -> str:
        """Its value in the column `approval_rate`."""
        return f"{100 * self.rate:.4g}%" if self.cutoff is None else AT_CUTOFF

    def apply(self, risk: np.ndarray) -> Approvals:
        """To all the loans that are judged together."""
        if self.cutoff is not None:
            return Approvals((risk <= self.cutoff).astype(np.float64), np.full(len(risk), False))
        reach = min(len(risk) ** (-1 / 3), self.rate, 1 - self.rate)  # the usual order of a bandwidth
        lowest, highest = np.quantile(risk, np.clip([self.rate - reach, self.rate + reach], 0, 1))
        return Approvals(approval_chance(risk, self.rate), (risk >= lowest) & (risk <= highest))


def ratio_estimate(ratio: Measure) -> Estimate:
    """With an interval that is symmetric in the logarithm, unless nobody in the group is approved."""
    plain = ratio.estimate()
    if not ratio.value > 0:
        return Estimate(plain.estimate, plain.std_error, np.maximum(plain.lower, 0), plain.upper)
    reach = np.exp((plain.upper - ratio.value) / ratio.value)
    return Estimate(ratio.value, plain.std_error, ratio.value / reach, ratio.value * reach)


def _cutoff_in_risk(name: str, cutoff: float, risk: np.ndarray, is_rank: bool, is_safer: bool) -> float:
    """From the score's own units."""
    turned = cutoff if not is_safer else -cutoff if is_rank else 1 - cutoff
    lowest, highest = (risk.min(), risk.max()) if is_rank else (0, 1)
    if not lowest <= turned <= highest:
        raise InputError(
            f'[options] cutoff: {cutoff:g} is outside the range of "{name}". Give each score a cut-off in '
            "its own units, as in cutoff = { old = 660, new = 0.08 }, or give approval_rate instead."
        )
    return turned


def _named_cutoffs(
    scores: Mapping[str, np.ndarray], fitted: tuple[str, ...], options: MortgageOptions
) -> Mapping[str, float]:
    """Scores that are all yes or no are the decisions themselves."""
    if isinstance(options.cutoff, dict):
        for name in options.cutoff.keys() - {*scores, *fitted}:
            hint = did_you_mean(name, [*scores, *fitted])
            raise InputError(f'[options] cutoff: "{name}" is neither a score nor a fitted model. {hint}')
        return options.cutoff
    if options.cutoff is not None:
        return dict.fromkeys(scores or fitted, options.cutoff)
    are_decisions = all(np.isin(risk, (0, 1)).all() for risk in scores.values())
    return dict.fromkeys(scores, 0.5) if are_decisions and options.approval_rate is None else {}


def cutoffs_of(
    scores: Mapping[str, np.ndarray],
    ranks_only: tuple[str, ...],
    fitted: tuple[str, ...],
    options: MortgageOptions,
) -> dict[str, float]:
    """The highest risk approved, for each score and fitted model that has a cut-off."""
    return {
        name: _cutoff_in_risk(
            name, cutoff, scores.get(name, np.empty(0)), name in ranks_only, name in options.higher_is_safer
        )
        for name, cutoff in _named_cutoffs(scores, fitted, options).items()
    }
