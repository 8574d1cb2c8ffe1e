"""The paper's models of its testers."""

from dataclasses import replace

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.covariates import as_numbers
from discrim_assets.housing_audit.models.mixed import MixedFit
from discrim_assets.housing_audit.models.testers import (
    TesterFits,
    fit_one_outcome,
    gather_fits,
    tester_samples,
)
from discrim_assets.housing_audit.paper.files.columns import ITEMS

_NYC_FIXED = ["callorder", "weekday", "partnered", "numbr", "anyskep", "anyneg"]
_WIDTH_FROM = 16
_NYC_RANDOM = ["tester", "group", "team_gender"]


def _fit_nyc(rows: pd.DataFrame, outcome: str) -> MixedFit | None:
    fixed = rows.reindex(columns=_NYC_FIXED).dropna(axis=1, how="all")
    complete = fixed.notna().all(axis=1)
    if outcome not in rows or not complete.any():
        return None
    random = rows.reindex(columns=["tester"]).join(rows.filter(_NYC_RANDOM[1:]).dropna(axis=1, how="all"))
    return fit_one_outcome(rows[outcome][complete], as_numbers(fixed[complete]), random[complete])


def fit_nyc_testers(
    audit: Audit, cases: pd.DataFrame, visits: pd.DataFrame, as_published: bool
) -> TesterFits:
    """The paper's models: intercepts from the tester file, and variance components from the case file."""
    visits = visits[visits["cid"].isin(cases["cid"]) & visits["group"].isin(audit.groups.all)]
    figures = {outcome: _fit_nyc(visits, outcome) for outcome in ("callback", "offer", *ITEMS.values())}
    weekday = visits.drop_duplicates("cid").set_index("cid")["weekday"]
    weekdays = cases["cid"].map(weekday).astype("str").fillna("unknown")
    if as_published:  # the paper's join loses the cases that have no row in the tester file
        weekdays = weekdays.where(cases["cid"].isin(visits["cid"]))
    by_case = cases.assign(weekday=weekdays).set_index("source_row")
    rows = audit.contacts.join(by_case.filter([*_NYC_FIXED, "team_gender"]), on="case").join(audit.measures)
    shares = {
        (sample, outcome): _fit_nyc(rows[kept], outcome)
        for sample, kept in tester_samples(audit).items()
        for outcome in ("callback", "offer")
    }
    fits = gather_fits(figures, shares, visits)
    return _with_published_bars(fits) if as_published else fits


def _with_published_bars(fits: TesterFits) -> TesterFits:
    """Figure A4's first panel has one width for all, and the rest have those of the offers model."""
    rows = fits.intercepts
    callbacks, offers = (rows[rows["outcome"] == outcome] for outcome in ("callback", "offer"))
    widths = rows["tester"].map(offers.set_index("tester")["conditional_sd"]).fillna(rows["conditional_sd"])
    if len(callbacks):
        in_order = callbacks.sort_values("tester")["conditional_sd"]
        widths[callbacks.index] = in_order.iloc[min(_WIDTH_FROM, len(in_order)) - 1]
    note = (
        "As published, every bar for callbacks has the sixteenth tester's width, and each bar for another "
        "outcome has its tester's width in the model of offers."
    )
    return replace(fits, intercepts=rows.assign(conditional_sd=widths), notes=(note,))
