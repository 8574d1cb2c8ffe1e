"""How much of each outcome is due to the individual tester."""

from dataclasses import dataclass, replace

import pandas as pd

from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.checks import ONE_TESTER_A_GROUP, has_one_tester_a_group
from discrim_assets.housing_audit.data.covariates import as_numbers, filled
from discrim_assets.housing_audit.models.mixed import MixedFit, fit_mixed
from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.platform.errors import NotApplicable

_MOST_TESTERS = 500
_FEWEST_CONTACTS = 3
NOT_CONVERGED = Caveat("not_converged", "A tester model did not converge and is left out.")


@dataclass(frozen=True)
class TesterFits:
    """Each tester's predicted intercept by outcome, and variances by sample, outcome and component."""

    intercepts: pd.DataFrame
    components: pd.DataFrame
    caveats: tuple[Caveat, ...] = ()
    notes: tuple[str, ...] = ()


def fit_one_outcome(y: pd.Series, fixed: pd.DataFrame, factors: pd.DataFrame) -> MixedFit | None:
    """None where the testers are too few or too many."""
    used = y.notna() & factors.notna().all(axis=1)
    testers = factors["tester"][used].nunique()
    if not 2 <= testers <= min(_MOST_TESTERS, used.sum() / _FEWEST_CONTACTS):
        return None
    return fit_mixed(y[used].to_numpy(float), filled(fixed[used]).to_numpy(float), factors[used])


def gather_fits(
    figures: dict[str, MixedFit | None], shares: dict[tuple[str, str], MixedFit | None], rows: pd.DataFrame
) -> TesterFits:
    """Intercepts from the fits in `figures`, and variances from those in `shares`."""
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


def tester_samples(audit: Audit) -> dict[str, pd.Series]:
    """Which contacts are in each sample that is fitted."""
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
        (sample, outcome): fit_one_outcome(
            audit.measures[outcome].where(kept), fixed, audit.contacts[["tester"]]
        )
        for sample, kept in tester_samples(audit).items()
        for outcome in audit.outcomes
    }
    figures = {outcome: shares["All cases", outcome] for outcome in audit.outcomes}
    fits = gather_fits(figures, shares, audit.contacts)
    return replace(fits, intercepts=fits.intercepts[fits.intercepts["n"] >= smallest_cell])
