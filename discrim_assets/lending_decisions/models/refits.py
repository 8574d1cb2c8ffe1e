"""The overall fits of one outcome, for the whole sample and for each subsample."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.controls import Coded, code_controls, load_coded
from discrim_assets.lending_decisions.data.loading import find_rows
from discrim_assets.lending_decisions.data.outcomes import Controls, Outcome, can_adjust, controls_for
from discrim_assets.lending_decisions.estimands import (
    ADJUSTED,
    DENIED,
    GAPS,
    LEVELS,
    PRICE,
    RAW,
    ROBUSTNESS,
    WITHOUT_BLANK_CONTROLS,
    WITHOUT_UNSEEN_REASONS,
)
from discrim_assets.lending_decisions.models.adjusted import Compared, fit_gaps, gap_rows
from discrim_assets.lending_decisions.models.prices import (
    basis_points_in,
    explained_rows,
    mean_rows,
    price_unit,
    yearly_cost_rows,
)
from discrim_assets.lending_decisions.models.rates import Rates, denial_rates, error_rates, rate_rows
from discrim_assets.lending_decisions.models.reasons import cites_unseen
from discrim_assets.lending_decisions.models.rows import Row, as_frame, stacked
from discrim_assets.lending_decisions.models.sensitivity import sensitivity_rows
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.caveats import CAVEATS, withholds
from discrim_assets.stats.held_equal import MOST_ROWS_OF_A_GROUP


def load_for_gaps(
    applications: Applications,
    outcome: Outcome,
    options: LendingOptions,
    controls: Controls | None = None,
    also: tuple[str, ...] = (),
) -> Coded:
    """No more rows than the adjusted gaps would use."""
    most = (lambda sizes: sizes.clip(upper=MOST_ROWS_OF_A_GROUP)) if options.curves else None
    return load_coded(applications, outcome, options.curves, controls=controls, also=also, most=most)


def adjusted_rows(
    coded: Coded, groups: tuple[str, ...], estimand: str, model: str, options: LendingOptions
) -> Iterator[Row]:
    """Each group's gap between like applicants, and nothing more."""
    for group in groups:
        compared = Compared.of(coded, group, options.seed)
        yield from gap_rows(compared, compared.gap(), estimand, model, options)


def _raw_gap_rows(
    priced: pd.DataFrame, applications: Applications, estimand: str, options: LendingOptions
) -> Iterator[Row]:
    coded = code_controls(priced, PRICE, applications.groups.reference)
    gaps = fit_gaps(coded, ())
    for group in applications.groups.others:
        yield from gap_rows(Compared(coded, group, None), gaps.get(group), estimand, RAW, options)


def raw_rows(applications: Applications, outcome: Outcome, options: LendingOptions) -> pd.DataFrame:
    """Each group's own figure, and its gap with nothing held equal."""
    groups = applications.groups
    kind = outcome.kind
    if kind == DENIED:
        return denial_rates(applications.cells, groups)
    found = find_rows(applications, outcome)
    if kind == PRICE:
        means = mean_rows(LEVELS[kind], found[PRICE], found["group"], groups.all)
        return as_frame([*means, *_raw_gap_rows(found, applications, GAPS[kind], options)])
    cells = found.groupby("group", observed=True)[kind].agg(["sum", "size"]).reset_index()
    rates = Rates(cells.astype({"group": "str"}), groups, "sum", "size")
    return as_frame(rate_rows(rates, groups, LEVELS[kind], GAPS[kind]))


def _denial_rows(coded: Coded, applications: Applications, options: LendingOptions) -> Iterator[Row]:
    """With the odds ratio, and the gap once the denials for what the records lack are set aside."""
    reasons = applications.columns_of("reason")
    is_any_cited = cites_unseen(coded.frame[reasons], options).any()
    for group in applications.groups.others:
        compared = Compared.of(coded, group, options.seed)
        yield from gap_rows(compared, compared.gap(), GAPS[DENIED], ADJUSTED, options, with_ratio=True)
        if is_any_cited:
            frame = compared.frame
            rest = compared.among(~(cites_unseen(frame[reasons], options) & frame[DENIED].to_numpy()))
            yield from gap_rows(rest, rest.gap(), GAPS[DENIED], WITHOUT_UNSEEN_REASONS, options)


def _adjusted(applications: Applications, outcome: Outcome, options: LendingOptions) -> pd.DataFrame:
    kind = outcome.kind
    others = applications.groups.others
    if kind == DENIED:
        coded = load_for_gaps(applications, outcome, options, also=tuple(applications.columns_of("reason")))
        gaps = as_frame(_denial_rows(coded, applications, options))
    else:
        coded = load_for_gaps(applications, outcome, options)
        gaps = as_frame(adjusted_rows(coded, others, GAPS[kind], ADJUSTED, options))
    parts = [gaps, sensitivity_rows(coded, gaps, options.seed) if kind in ROBUSTNESS else None]
    controls = controls_for(applications, outcome)
    if controls.needed:
        rest = Controls(tuple(name for name in controls.held if name not in controls.needed))
        coded = load_for_gaps(applications, outcome, options, rest)
        judged = tuple(gaps.loc[~gaps[CAVEATS].map(withholds).astype(bool), "group"].unique())
        parts.append(as_frame(adjusted_rows(coded, judged, GAPS[kind], WITHOUT_BLANK_CONTROLS, options)))
    return stacked(*parts)


def _logged(frame: pd.DataFrame) -> pd.DataFrame:
    positive = frame[frame[PRICE] > 0]
    return positive.assign(**{PRICE: np.log(positive[PRICE])})


def _price_size_rows(
    applications: Applications, outcome: Outcome, rows: pd.DataFrame, options: LendingOptions
) -> Iterator[Row]:
    """A gap in a rate is put in dollars, and one in any other amount that is never negative in per cent."""
    yield from explained_rows(rows)
    priced = find_rows(applications, outcome)
    if basis_points := basis_points_in(price_unit(applications, outcome, options)):
        if applications.has("amount"):
            yield from yearly_cost_rows(applications, priced, rows, basis_points)
    elif priced[PRICE].min() >= 0 and priced[PRICE].max() > 0:
        logged = _logged(priced)
        yield from _raw_gap_rows(logged, applications, "log_price_gap", options)
        if can_adjust(applications, outcome):
            coded = load_for_gaps(applications, outcome, options)
            coded = replace(coded, frame=_logged(coded.frame), sizes=logged["group"].value_counts())
            yield from adjusted_rows(coded, applications.groups.others, "log_price_gap", ADJUSTED, options)


def fit_outcome(applications: Applications, outcome: Outcome, options: LendingOptions) -> pd.DataFrame:
    """Every overall estimate for one outcome. One of several prices or programmes is named in `outcome`."""
    rows = raw_rows(applications, outcome, options)
    if can_adjust(applications, outcome):
        rows = stacked(rows, _adjusted(applications, outcome, options))
    if outcome.kind == PRICE:
        rows = stacked(rows, as_frame(_price_size_rows(applications, outcome, rows, options)))
    if outcome.kind == DENIED and applications.has("outcome"):
        rows = stacked(rows, error_rates(applications.cells, applications.groups))
    return rows.assign(outcome=outcome.name) if outcome.name else rows


def fit_outcomes(
    applications: Applications, outcomes: list[Outcome], options: LendingOptions
) -> pd.DataFrame:
    """`fit_outcome` for each."""
    return stacked(*(fit_outcome(applications, outcome, options) for outcome in outcomes))
