"""The equilibrium under each model: who is accepted, at what spread, and how unequally."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from discrim_assets.mortgage_credit.data.sample import SMALLEST_SHOWN, TEST, Sample, one_row_each
from discrim_assets.mortgage_credit.data.selection import Market, pooled_groups
from discrim_assets.mortgage_credit.estimands import DISPARITIES, title
from discrim_assets.mortgage_credit.models.choices import Choices
from discrim_assets.mortgage_credit.models.equilibrium import break_even_spreads, spread_grid
from discrim_assets.mortgage_credit.models.fitting import Fitted
from discrim_assets.mortgage_credit.models.metrics import resamples
from discrim_assets.mortgage_credit.study import EquilibriumSettings, MortgageOptions
from discrim_assets.platform.conclusions.caveats import CAVEATS, Caveat, gather_caveats
from discrim_assets.platform.conclusions.phrases import listed, percent
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.stats.estimate import NO_ESTIMATE, Estimate

FEWEST_BORROWERS = 50
FEWEST_ACCEPTED = 50  # in a group, for a bootstrap of its spreads
MEASURES = {"acceptance_rate": "Accepted", "mean_spread": "Mean spread", "spread_sd": "SD of spread"}
_BLOCK = 10_000
_ADVICE = "Set [options.equilibrium] to this market's funding cost, losses, lifetime and range of spreads."


@dataclass(frozen=True)
class Offers:
    """Each borrower's spread under each model, NaN when rejected. The baseline and challenger come first."""

    group: pd.Series
    spreads: dict[str, np.ndarray]
    description: str
    caveats: tuple[Caveat, ...] = ()


def _borrowers(
    sample: Sample, market: Market, options: MortgageOptions, choices: Choices
) -> tuple[pd.DataFrame, list[Caveat]]:
    """Those to price, and a caveat that counts any who cannot be."""
    loans = sample.load_inputs("rate", "spread", "ltv")
    is_eligible = market.includes & ((sample.part == TEST) | choices.counts_training_loans)
    is_eligible &= one_row_each(loans)
    is_usable = is_eligible & loans["spread"].notna().to_numpy() & loans["rate"].notna().to_numpy()
    if options.equilibrium.loss_given_default is None:
        is_usable &= (loans["ltv"] > 0).to_numpy()
    rows = np.flatnonzero(is_usable)
    if len(rows) < FEWEST_BORROWERS:
        raise NotApplicable(
            f"Only {len(rows)} loans can be priced, among {market.description}; {FEWEST_BORROWERS} are "
            "needed."
        )
    unpriced = int(is_eligible.sum()) - len(rows)
    caveat = Caveat(
        "unpriced_loans",
        f"{unpriced:,} of the {is_eligible.sum():,} loans to be priced lack a rate, a period or an LTV, and "
        "are left out.",
    )
    drawn = np.random.default_rng([options.seed, 8]).permutation(rows)[: options.equilibrium.borrowers]
    return loans.iloc[np.sort(drawn)], [caveat] if unpriced else []


def _solve(fit: Fitted, borrowers: pd.DataFrame, settings: EquilibriumSettings) -> tuple[np.ndarray, float]:
    """Each borrower's spread, and mean risk at the top of the grid over that at the bottom."""
    spreads = np.append(spread_grid(settings), 0.0)
    solved = []
    totals = np.full(len(spreads), 1e-12)
    for start in range(0, len(borrowers), _BLOCK):
        block = borrowers.iloc[start : start + _BLOCK]
        offered = block.iloc[np.repeat(np.arange(len(block)), len(spreads))].assign(
            spread=np.tile(spreads, len(block))
        )
        risk = fit.model.predict(offered).reshape(len(block), len(spreads))
        totals += risk.sum(axis=0)
        ltv = block["ltv"].to_numpy() if "ltv" in block else None
        solved.append(
            break_even_spreads(
                risk[:, :-1], risk[:, -1], (block["rate"] - block["spread"]).to_numpy(), ltv, settings
            )
        )
    return np.concatenate(solved), float(totals[-2] / totals[0])


def _response_caveats(fits: Sequence[Fitted], responses: Sequence[float]) -> list[Caveat]:
    """Trees cannot extrapolate, so a lender using them can raise rates without seeming to add risk."""
    low, high = sorted(np.log(responses))
    if high - low < np.log(1.5) and low > 0:
        return []
    old, new = (
        f"{response:.1f} times under the {title(fit.kind)}"
        for fit, response in zip(fits, responses, strict=True)
    )
    return [
        Caveat(
            "rate_response",
            f"From the lowest rate tried to the highest, mean predicted risk is multiplied {old} and {new}. "
            "Differences in acceptance may reflect how each extrapolates, not how well it ranks borrowers.",
        )
    ]


def make_offers(
    sample: Sample, market: Market, fits: Sequence[Fitted], options: MortgageOptions, choices: Choices
) -> Offers:
    """Each borrower's break-even spread under each of the fits."""
    borrowers, caveats = _borrowers(sample, market, options, choices)
    settings = options.equilibrium
    solved = [_solve(fit, borrowers, settings) for fit in fits]
    spreads = {fit.name: offers for fit, (offers, _) in zip(fits, solved, strict=True)}
    accepted = max(np.isfinite(offers).mean() for offers in spreads.values())
    if accepted * len(borrowers) < FEWEST_BORROWERS / 2:
        raise NotApplicable(f"Almost no loan breaks even at any spread on the grid. {_ADVICE}")
    caveats += [caveat for fit in fits[:2] for caveat in fit.caveats]
    caveats += _response_caveats(fits[:2], [response for _, response in solved[:2]])
    if accepted < 0.5:
        caveats.append(
            Caveat(
                "few_accepted",
                f"Lenders in the model accept at most {percent(accepted, 0)} of loans that were in fact "
                f"made. {_ADVICE}",
            )
        )
    labels = pooled_groups(sample)
    group = pd.Categorical(borrowers["group"].astype("str").map(labels), list(dict.fromkeys(labels.values())))
    return Offers(
        pd.Series(group).cat.remove_unused_categories(), spreads, market.description, tuple(caveats)
    )


@dataclass(frozen=True)
class Outcomes:
    """`values` is (1 + resamples, models, cells); `cells` gives each one's `measure`, `group` and `n`."""

    models: tuple[str, ...]
    cells: pd.DataFrame
    values: np.ndarray
    description: str
    caveats: tuple[Caveat, ...] = ()
    # By group, those whom only the challenger accepts and those whom only the baseline does.
    moved: dict[str | None, tuple[int, int]] = field(default_factory=dict)

    def applicants(self, group: str | None) -> int:
        groups = self.cells["group"]
        return int(self.cells.loc[groups.isna() if group is None else groups == group, "n"].iloc[0])

    def draws(self, model: str, measure: str, group: str | None = None) -> np.ndarray:
        is_group = self.cells["group"].isna() if group is None else self.cells["group"] == group
        return self.values[
            :, self.models.index(model), np.flatnonzero(is_group & (self.cells["measure"] == measure))[0]
        ]

    def change(self, measure: str, group: str | None = None) -> np.ndarray:
        return self.draws(self.models[1], measure, group) - self.draws(self.models[0], measure, group)

    @property
    def groups(self) -> list[str]:
        return list(self.cells["group"].dropna().unique())


def cross_group_sd(values: np.ndarray, applicants: np.ndarray) -> np.ndarray:
    """The sample SD when every applicant takes their group's value. The last axis is the group."""
    weights = np.where(np.isnan(values), 0, applicants)
    values = np.nan_to_num(values)
    total = weights.sum(axis=-1, keepdims=True)
    mean = (weights * values).sum(axis=-1, keepdims=True) / total
    return np.sqrt((weights * (values - mean) ** 2).sum(axis=-1) / (total[..., 0] - 1))


def summarise_offers(offers: Offers, draws: int, seed: int, smallest_cell: int = SMALLEST_SHOWN) -> Outcomes:
    """Borrowers are resampled, the same ones under every model."""
    order = np.argsort(offers.group.cat.codes.to_numpy(), kind="stable")
    sizes = offers.group.value_counts(sort=False)
    spreads = np.array([spread[order] for spread in offers.spreads.values()])
    filled = np.nan_to_num(spreads)
    terms = np.array([np.ones_like(filled), np.isfinite(spreads), filled, filled**2])
    starts = np.cumsum(sizes.to_numpy()) - sizes.to_numpy()
    sums = np.array(
        [np.add.reduceat(terms * weights, starts, axis=-1) for weights in resamples(len(order), draws, seed)]
    )
    applicants, accepted, total, squares = np.concatenate(
        [sums, sums.sum(axis=-1, keepdims=True)], axis=-1
    ).swapaxes(0, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = accepted / applicants
        mean = total / accepted
        sd = np.sqrt(np.maximum(squares - total * mean, 0) / np.where(accepted > 1, accepted - 1, np.nan))
        disparities = [
            cross_group_sd(measure[..., :-1], applicants[..., :-1])[..., None] for measure in (rate, mean)
        ]
    fewest = max(smallest_cell, SMALLEST_SHOWN)
    is_few = accepted[0] < fewest
    values = np.concatenate(
        [rate, np.where(is_few, np.nan, mean), np.where(is_few, np.nan, sd), *disparities], axis=-1
    )
    counts = [*((str(group), int(size)) for group, size in sizes.items()), (None, len(order))]
    cells = pd.DataFrame(
        [
            *((measure, *count) for measure in MEASURES for count in counts),
            *((name, *counts[-1]) for name in DISPARITIES),
        ],
        columns=["measure", "group", "n"],
    )
    is_shown = (cells["n"] >= fewest).to_numpy()
    before, after = np.isfinite(spreads[:2])
    moves = np.add.reduceat(np.array([after & ~before, before & ~after], dtype=int), starts, axis=-1)
    moves = np.column_stack([moves, moves.sum(axis=1)]).T.tolist()
    return Outcomes(
        tuple(offers.spreads),
        cells[is_shown].reset_index(drop=True),
        values[..., is_shown],
        offers.description,
        offers.caveats,
        {group: (gained, lost) for (group, _), (gained, lost) in zip(counts, moves, strict=True)},
    )


def level(outcomes: Outcomes, model: str, measure: str, group: str | None) -> Estimate:
    """Acceptance takes Wilson's interval, which stays open when a small group is all accepted."""
    draws = outcomes.draws(model, measure, group)
    if measure != "acceptance_rate":
        return Estimate.from_draws(draws)
    applicants = outcomes.applicants(group)
    return Estimate.share(round(draws[0] * applicants), applicants)


def change(outcomes: Outcomes, measure: str, group: str | None) -> Estimate:
    """From the baseline to the challenger. A bootstrap is sure of no change if no decision happened to."""
    if measure == "acceptance_rate":
        return Estimate.paired_change(*outcomes.moved[group], outcomes.applicants(group))
    return Estimate.from_draws(outcomes.change(measure, group))


def gap_change(outcomes: Outcomes, measure: str, first: str, second: str) -> Estimate:
    """The first group's change less the second's."""
    if measure == "acceptance_rate":
        return change(outcomes, measure, first).minus(change(outcomes, measure, second))
    return Estimate.from_draws(outcomes.change(measure, first) - outcomes.change(measure, second))


def spread_caveat(outcomes: Outcomes, measure: str, *groups: str | None) -> Caveat | None:
    """A caveat on the spreads of groups that either model accepts few of."""
    few = [
        group or "the market"
        for group in groups
        if min(outcomes.draws(model, "acceptance_rate", group)[0] for model in outcomes.models[:2])
        * outcomes.applicants(group)
        < FEWEST_ACCEPTED - 0.5
    ]
    if measure not in ("mean_spread", "spread_sd") or not few:
        return None
    return Caveat(
        "few_spreads",
        f"Under {FEWEST_ACCEPTED} borrowers are accepted in {listed(few)}, so intervals for their spreads "
        "may be too narrow.",
    )


def decompose_outcomes(outcomes: Outcomes) -> pd.DataFrame:
    """Splits the change from the blind baseline to the challenger with the group, in both orders."""
    baseline, challenger, aware_baseline, aware_challenger = outcomes.models
    paths: Mapping[str, Sequence[tuple[str, str, str]]] = {
        "group_first": [
            ("group", baseline, aware_baseline),
            ("technology", aware_baseline, aware_challenger),
        ],
        "technology_first": [("technology", baseline, challenger), ("group", challenger, aware_challenger)],
    }
    rows = []
    for ordering, steps in paths.items():
        for measure in (*MEASURES, *DISPARITIES):
            total = outcomes.draws(aware_challenger, measure) - outcomes.draws(baseline, measure)
            is_clear = Estimate.from_draws(total).sign != 0
            for step, before, after in steps:
                change = outcomes.draws(after, measure) - outcomes.draws(before, measure)
                with np.errstate(divide="ignore", invalid="ignore"):
                    share = Estimate.from_draws(change / total) if is_clear else NO_ESTIMATE
                place = {
                    "ordering": ordering,
                    "metric": measure,
                    "step": step,
                    "change": change[0],
                    "total": total[0],
                }
                caveat = (
                    None
                    if is_clear
                    else Caveat(
                        "no_total_change",
                        "The share is meaningless: the total change is not clearly different from zero.",
                    )
                )
                rows.append(place | share.measures() | {CAVEATS: gather_caveats(caveat)})
    return pd.DataFrame(rows)
