"""What looks wrong in the applications, as caveats on the results that it undermines."""

from dataclasses import dataclass

from discrim_assets.lending_decisions.data.applications import DENIED, Applications, own_name
from discrim_assets.platform.conclusions.caveats import Caveat, gather_caveats
from discrim_assets.platform.conclusions.phrases import percent
from discrim_assets.platform.runtime.database import Database, identifier

_NOTABLE_SHARE = 0.05
_TELLING_BLANKS = 0.5  # the difference, between denials and approvals, in how often a control is blank
_UNEVEN_FOLLOW_UP = 0.1


@dataclass(frozen=True)
class Doubts:
    """Caveats by what they concern: every gap, the adjusted denial gaps, prices, and error rates."""

    groups: tuple[Caveat, ...] = ()
    controls: tuple[Caveat, ...] = ()
    prices: tuple[Caveat, ...] = ()
    outcomes: tuple[Caveat, ...] = ()


def find_doubts(applications: Applications) -> Doubts:
    """Look over the counts, and over the controls' blanks."""
    return Doubts(
        gather_caveats(_unrecorded_groups(applications)),
        _late_controls(applications),
        gather_caveats(_missing_prices(applications)),
        gather_caveats(_uneven_follow_up(applications)),
    )


def _unrecorded_groups(applications: Applications) -> Caveat | None:
    cells = applications.cells
    share = cells.loc[cells["group"].isna(), "applications"].sum() / cells["applications"].sum()
    if share < _NOTABLE_SHARE:
        return None
    return Caveat(
        "group_unrecorded",
        f"The group is not recorded for {percent(share, 0)} of applications. They are left out, and the gaps "
        "could differ among them.",
    )


def _late_controls(applications: Applications) -> tuple[Caveat, ...]:
    """A value that is filled in only once a loan goes ahead gives the decision away."""
    controls = applications.columns_of("controls")
    if not controls or not applications.has(DENIED):
        return ()
    shares = ", ".join(f"avg(({identifier(name)} is null)::integer)" for name in controls)
    with Database(applications=applications.rows) as database:
        query = f"select {shares} from applications group by denied order by denied"
        by_decision = database.connection.execute(query).fetchall()
    return tuple(
        Caveat(
            "control_follows_decision",
            f'The control "{own_name(name)}" is blank for {percent(denied, 0)} of denials and '
            f"{percent(approved, 0)} of approvals, so it seems to be recorded after the decision and would "
            "hide a gap. Remove it from [columns] controls.",
            withholds=True,
        )
        for name, approved, denied in zip(controls, by_decision[0], by_decision[-1], strict=True)
        if abs(denied - approved) > _TELLING_BLANKS
    )


def _missing_prices(applications: Applications) -> Caveat | None:
    totals = applications.compared.sum(numeric_only=True)
    if not totals["prices"]:
        return None
    share = 1 - totals["prices"] / (totals["applications"] - totals["denials"])
    if share < 2 * _NOTABLE_SHARE:
        return None
    return Caveat("prices_missing", f"{percent(share, 0)} of approved loans have no price, and are left out.")


def _uneven_follow_up(applications: Applications) -> Caveat | None:
    totals = applications.compared.sum(numeric_only=True)
    approvals = totals["applications"] - totals["denials"]
    if not applications.has("outcome") or not approvals or not totals["denials"]:
        return None
    denials_seen = totals["good_denied"] + totals["bad"] - totals["bad_approved"]
    of_denials = denials_seen / totals["denials"]
    of_approvals = (totals["good"] + totals["bad"] - denials_seen) / approvals
    if abs(of_denials - of_approvals) <= _UNEVEN_FOLLOW_UP * max(of_denials, of_approvals):
        return None
    return Caveat(
        "uneven_follow_up",
        f"The later outcome is known for {percent(of_denials, 0)} of denials and {percent(of_approvals, 0)} "
        "of approvals. Error rates need it equally for both, so none is given.",
        withholds=True,
    )
