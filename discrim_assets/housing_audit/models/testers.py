"""How much of each outcome is due to the individual tester."""

from dataclasses import dataclass, replace

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.checks import ONE_TESTER_A_GROUP, has_one_tester_a_group
from discrim_assets.housing_audit.data.covariates import as_numbers, filled
from discrim_assets.housing_audit.data.nyc.columns import ITEMS
from discrim_assets.housing_audit.models.mixed import MixedFit, fit_mixed
from discrim_assets.platform.caveats import Caveat
from discrim_assets.platform.errors import NotApplicable

_NYC_FIXED = ["callorder", "weekday", "partnered", "numbr", "anyskep", "anyneg"]
_NYC_RANDOM = ["tester", "group", "team_gender"]
_MOST_TESTERS = 500
_FEWEST_CONTACTS = 3
NOT_CONVERGED = Caveat("not_converged", "A tester model did not converge and is left out.")


@dataclass(frozen=True)
class TesterFits:
    """Each tester's predicted intercept by outcome, and variances by sample, outcome and component."""

    intercepts: pd.DataFrame
    components: pd.DataFrame
    caveats: tuple[Caveat, ...] = ()


def _fit(y: pd.Series, fixed: pd.DataFrame, factors: pd.DataFrame) -> MixedFit | None:
    used = y.notna() & factors.notna().all(axis=1)
    testers = factors["tester"][used].nunique()
    if not 2 <= testers <= min(_MOST_TESTERS, used.sum() / _FEWEST_CONTACTS):
        return None
    return fit_mixed(y[used].to_numpy(float), filled(fixed[used]).to_numpy(float), factors[used])


def _fit_nyc(rows: pd.DataFrame, outcome: str) -> MixedFit | None:
    fixed = rows.reindex(columns=_NYC_FIXED).dropna(axis=1, how="all")
    complete = fixed.notna().all(axis=1)
    if outcome not in rows or not complete.any():
        return None
    random = rows.reindex(columns=["tester"]).join(rows.filter(_NYC_RANDOM[1:]).dropna(axis=1, how="all"))
    return _fit(rows[outcome][complete], as_numbers(fixed[complete]), random[complete])


def _gather(
    figures: dict[str, MixedFit | None], shares: dict[tuple[str, str], MixedFit | None], rows: pd.DataFrame
) -> TesterFits:
    groups = rows.groupby("tester")["group"].agg(lambda own: own.iloc[0] if own.nunique() == 1 else "several")
    intercepts = [
        fit.effects[fit.effects["factor"] == "tester"].assign(outcome=outcome)
        for outcome, fit in figures.items()
        if fit and fit.converged
    ]
    if not intercepts:
        raise NotApplicable(
            f"This needs 2 to {_MOST_TESTERS} testers with several contacts each, and outcomes that vary."
        )
    table = (
        pd.concat(intercepts, ignore_index=True).drop(columns="factor").rename(columns={"level": "tester"})
    )
    components = [
        (sample, outcome, component, variance, fit.n)
        for (sample, outcome), fit in shares.items()
        if fit and fit.converged
        for component, variance in fit.variances.items()
    ]
    failed = any(fit and not fit.converged for fit in (*figures.values(), *shares.values()))
    return TesterFits(
        table.assign(group=table["tester"].map(groups)),
        pd.DataFrame(components, columns=["sample", "outcome", "component", "variance", "n"]),
        (NOT_CONVERGED,) if failed else (),
    )


def _samples(audit: Audit) -> dict[str, pd.Series]:
    arms = {"Control cases": audit.control, "All cases": None} if audit.arms else {"All cases": None}
    return {
        name: audit.contacts["case"].isin(audit.cases.index[audit.in_arm(arm)]) for name, arm in arms.items()
    }


def fit_testers(audit: Audit, smallest_cell: int = 1) -> TesterFits:
    """Any audit: testers as random intercepts, beside fixed effects for the groups and the covariates."""
    if "tester" not in audit.contacts:
        raise NotApplicable("This needs to know who made each contact, from [columns] tester.")
    if has_one_tester_a_group(audit):
        raise NotApplicable(ONE_TESTER_A_GROUP)
    fixed = pd.concat([as_numbers(audit.contacts[["group"]]).add_prefix(" "), audit.traits], axis=1)
    shares = {
        (sample, outcome): _fit(audit.measures[outcome].where(kept), fixed, audit.contacts[["tester"]])
        for sample, kept in _samples(audit).items()
        for outcome in audit.outcomes
    }
    figures = {outcome: shares["All cases", outcome] for outcome in audit.outcomes}
    fits = _gather(figures, shares, audit.contacts)
    return replace(fits, intercepts=fits.intercepts[fits.intercepts["n"] >= smallest_cell])


def fit_nyc_testers(audit: Audit, cases: pd.DataFrame, visits: pd.DataFrame) -> TesterFits:
    """The paper's models: intercepts from the tester file, and variance components from the case file."""
    visits = visits[visits["cid"].isin(cases["cid"]) & visits["group"].isin(audit.groups.all)]
    figures = {outcome: _fit_nyc(visits, outcome) for outcome in ("callback", "offer", *ITEMS.values())}
    weekday = visits.drop_duplicates("cid").set_index("cid")["weekday"]
    by_case = cases.assign(weekday=cases["cid"].map(weekday).astype("str").fillna("unknown")).set_index(
        "source_row"
    )
    rows = audit.contacts.join(by_case.filter([*_NYC_FIXED, "team_gender"]), on="case").join(audit.measures)
    shares = {
        (sample, outcome): _fit_nyc(rows[kept], outcome)
        for sample, kept in _samples(audit).items()
        for outcome in ("callback", "offer")
    }
    return _gather(figures, shares, visits)
