"""Whether these judges can carry an extrapolation to a release rate of one."""

from dataclasses import dataclass

import numpy as np

from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.study import SupportRules, Words, sentence
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.conclusions.phrases import listed, percent
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.shrinkage import shrink

MIN_SIGNAL = 0.5  # of the variance in release rates; below it, noise more than halves the fitted slope
_LUCK = 0.05  # how far the highest posterior release rate may fall short of the highest estimate's threshold
_MIN_LINKED = 0.9  # of cases, in the largest set of judges linked by shared cells


@dataclass(frozen=True)
class Condition:
    """`problem` is a clause saying why it fails, or None when it is met."""

    name: str
    found: str
    needed: str
    problem: str | None


@dataclass(frozen=True)
class Support:
    conditions: tuple[Condition, ...]

    @property
    def problems(self) -> list[str]:
        return [condition.problem for condition in self.conditions if condition.problem]

    @property
    def caveats(self) -> tuple[Caveat, ...]:
        return (
            (
                Caveat(
                    "no_support",
                    f"These data cannot support extrapolation: {'; '.join(self.problems)}.",
                    withholds=True,
                ),
            )
            if self.problems
            else ()
        )


@dataclass(frozen=True)
class DesignCaveats:
    """Caveats that undermine every estimate, and those that concern only what uses the outcome."""

    general: tuple[Caveat, ...]
    outcome: tuple[Caveat, ...]

    @property
    def all(self) -> tuple[Caveat, ...]:
        return (*self.general, *self.outcome)


def signal_share(rates: JudgeRates) -> np.ndarray:
    """For each group, the share of the weighted variance in release rates that is not estimation error."""
    judges = len(rates.judges)
    shares = []
    for group, release in enumerate(rates.release):
        own = rates.covariance.part(group * judges, (group + 1) * judges)
        weights = 1 / rates.variances[group - 2]
        weights /= weights.sum()
        total = weights @ (release - weights @ release) ** 2
        noise = weights @ rates.variances[group] - own.variance_of(weights)
        shares.append(max(1 - noise / total, 0) if total > 1e-12 else 0)
    return np.array(shares)


def coarse_cells(words: Words) -> Caveat:
    """For records that cannot place a case in its courtroom and shift."""
    return Caveat(
        "coarse_cells",
        "The records place each case only roughly, such as in a county and month. Within those, "
        f"{words.judges} who work other shifts or rooms may see different kinds of case, and that could "
        "create or hide a gap.",
    )


def no_outcome(words: Words) -> str:
    return f"there is no usable record of {words.misconduct}"


def require_outcome(has_outcome: bool, words: Words) -> None:
    if not has_outcome:
        raise NotApplicable(f"{sentence(no_outcome(words))}.")


def too_few_judges(count: int, rules: SupportRules, words: Words) -> str | None:
    if count >= rules.min_judges:
        return None
    found = f"is only one {words.judge}" if count == 1 else f"are only {count} {words.judges}"
    return f"there {found}, where {rules.min_judges} are needed"


def assess_support(rates: JudgeRates, rules: SupportRules, words: Words) -> Support:
    def by_group(values: np.ndarray, shown: np.ndarray | None = None) -> str:
        pairs = zip(rates.groups, values, strict=True)
        kept = [pair for at, pair in enumerate(pairs) if shown is None or shown[at]]
        return listed(f"{percent(value)} for {words.members(group)}" for group, value in kept)

    judges = len(rates.judges)
    top = rates.release.max(axis=1)
    signal = signal_share(rates)
    linked = np.bincount(rates.networks, rates.caseload).max()
    is_strict = top < rules.min_top_rate
    is_noise = signal < MIN_SIGNAL
    # A judge with few cases can top the list by luck alone.
    likely_top = shrink(rates.release, rates.variances[:2]).means.max(axis=1)
    likely_needed = max(rules.min_top_rate - _LUCK, 0)
    is_lucky = ~is_strict & (likely_top < likely_needed)
    lucky = f"only {words.judges} with few cases have high {words.release} rates"
    strict = (
        f"no {words.judge}'s {words.release} rate reaches {percent(rules.min_top_rate, 0)} "
        f"(the highest is {by_group(top, is_strict)})"
    )
    noisy = f"differences in {words.release} rates between {words.judges} are mostly noise"
    apart = f"the {words.judges} fall into {len(set(rates.networks))} sets that share no cells"
    return Support(
        (
            Condition(
                f"a record of {words.misconduct}",
                "yes" if rates.has_outcome else "no",
                "yes",
                None if rates.has_outcome else no_outcome(words),
            ),
            Condition(
                words.judges, f"{judges:,}", f"{rules.min_judges}", too_few_judges(judges, rules, words)
            ),
            Condition(
                f"highest {words.release} rate",
                by_group(top),
                percent(rules.min_top_rate, 0),
                strict if is_strict.any() else None,
            ),
            Condition(
                f"highest {words.release} rate, with noise taken out",
                by_group(likely_top),
                percent(likely_needed, 0),
                lucky if is_lucky.any() else None,
            ),
            Condition(
                f"share of the variance in {words.release} rates that is not noise",
                by_group(signal),
                percent(MIN_SIGNAL, 0),
                noisy if is_noise.any() and judges > 1 else None,
            ),
            Condition(
                f"cases before {words.judges} who are linked by shared cells",
                percent(linked, 0),
                percent(_MIN_LINKED, 0),
                apart if linked < _MIN_LINKED else None,
            ),
        )
    )
