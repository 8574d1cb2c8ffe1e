"""What looks wrong in the applications, as caveats on the results that it undermines."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import NOT_RECORDED, Applications
from discrim_assets.lending_decisions.data.outcomes import (
    DENIALS,
    Outcome,
    blank_shares,
    controls_for,
    lacking_controls,
)
from discrim_assets.lending_decisions.data.roles import own_name
from discrim_assets.lending_decisions.estimands import DENIED
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.caveats import Caveat, gather_caveats
from discrim_assets.platform.conclusions.phrases import listed, percent

_NOTABLE_SHARE = 0.05
_UNEVEN_FOLLOW_UP = 0.1
_FAR_ABOVE = 0.2  # a lender's share of unrecorded groups, over the others', beyond what chance explains


@dataclass(frozen=True)
class Doubts:
    """Caveats by what they concern: every gap, the adjusted denial gaps, prices, error rates, and lenders."""

    groups: tuple[Caveat, ...] = ()
    controls: tuple[Caveat, ...] = ()
    prices: tuple[Caveat, ...] = ()
    outcomes: tuple[Caveat, ...] = ()
    lenders: tuple[Caveat, ...] = ()


def find_doubts(applications: Applications, options: LendingOptions) -> Doubts:
    """Look over the counts, and over the controls' blanks."""
    return Doubts(
        gather_caveats(_unrecorded_groups(applications, options)),
        tuple(_telling_blanks(applications, options)),
        gather_caveats(_missing_prices(applications, options)),
        gather_caveats(_uneven_follow_up(applications, options)),
        gather_caveats(_lenders_without_groups(applications, options)),
    )


def in_words(controls: Iterable[str]) -> list[str]:
    """The controls' columns, as a sentence names them."""
    return [own_name(name).replace("_", " ") for name in controls]


def unrecorded_controls(
    applications: Applications, outcome: Outcome, options: LendingOptions
) -> Caveat | None:
    """For the controls that no lender records, or that lenders with a notable share of the rows never do."""
    lacks = lacking_controls(applications, outcome)
    sizes = applications.cells.groupby("lender")["applications"].sum().reindex(lacks.index)
    never = controls_for(applications, outcome).never
    partly = [
        name
        for name in lacks
        if name not in never and sizes[lacks[name]].sum() > _NOTABLE_SHARE * sizes.sum()
    ]
    sentences = []
    if never:
        sentences.append(f"Never recorded, and so not held equal: {listed(in_words(never), 12)}.")
    if partly:
        text = "Never recorded at some lenders, and so not held equal there: {names}."
        sentences.append(options.say(text, names=listed(in_words(partly), 12)))
    text = " ".join([*sentences, "That alone could explain a gap."])
    return Caveat("control_unrecorded", text) if sentences else None


def unrecorded_by_lender(applications: Applications) -> pd.DataFrame:
    """Every lender's `decisions`, and how many of them are `unrecorded`, having no group."""
    cells = applications.cells
    counts = {"decisions": cells["applications"], "unrecorded": cells["applications"] * cells["group"].isna()}
    return pd.DataFrame(counts).groupby(cells["lender"]).sum().drop(NOT_RECORDED, errors="ignore")


def _lenders_without_groups(applications: Applications, options: LendingOptions) -> Caveat | None:
    counts = unrecorded_by_lender(applications)
    own = counts[counts["decisions"] >= max(options.fewest, options.smallest_cell)]
    rest = counts.sum() - own
    shares = own["unrecorded"] / own["decisions"]
    chance = 1.5 * np.sqrt(1 / own["decisions"] + 1 / rest["decisions"])  # three errors at the most
    far = shares[shares - rest["unrecorded"] / rest["decisions"] > _FAR_ABOVE + chance]
    if far.empty:
        return None
    others = counts.drop(far.index).sum()
    text = options.say(
        "The group is not recorded for far more of the applications at {names} than at the other lenders "
        "({usual}). A gap can hide there, and a failure to record the group is itself worth a look.",
        names=listed(
            f"{name} ({percent(share, 0)})" for name, share in far.sort_values(ascending=False).items()
        ),
        usual=percent(others["unrecorded"] / others["decisions"], 0),
    )
    return Caveat("lender_lacks_groups", text)


def _unrecorded_groups(applications: Applications, options: LendingOptions) -> Caveat | None:
    cells = applications.cells
    share = cells.loc[cells["group"].isna(), "applications"].sum() / max(cells["applications"].sum(), 1)
    if share < _NOTABLE_SHARE:
        return None
    text = (
        "The group is not recorded for {share} of applications. They are left out, and the gaps could "
        "differ among them."
    )
    return Caveat("group_unrecorded", options.say(text, share=percent(share, 0)))


def _telling_blanks(applications: Applications, options: LendingOptions) -> Iterator[Caveat]:
    """A value that is filled in only once a loan goes ahead gives the decision away."""
    if not applications.has(DENIED):
        return
    controls = controls_for(applications, DENIALS)

    def blanks(name: str) -> str:
        shares, _ = blank_shares(applications, DENIALS, lacking_controls(applications, DENIALS)[[name]])
        approved, denied = (percent(share, 0) for share in shares[:, 0])
        text = '"{name}" is blank for {yes} of denials and {no} of approvals'
        return options.say(text, name=own_name(name), yes=denied, no=approved)

    for name in controls.late:
        yield Caveat(
            "control_follows_decision",
            f"The control {blanks(name)}, so it seems to be recorded after the decision and would hide a "
            "gap. Remove it from [columns] controls.",
            withholds=True,
        )
    if controls.needed:
        text = "The adjusted gap in denials compares only the applications that have {names}, since {blanks}."
        names = listed(in_words(controls.needed))
        yield Caveat(
            "blank_controls", options.say(text, names=names, blanks="; ".join(map(blanks, controls.needed)))
        )


def _missing_prices(applications: Applications, options: LendingOptions) -> Caveat | None:
    totals = applications.compared.sum(numeric_only=True)
    if not totals["prices"]:
        return None
    share = 1 - totals["prices"] / (totals["applications"] - totals["denials"])
    if share < 2 * _NOTABLE_SHARE:
        return None
    who = "approvals" if applications.has(DENIED) else "borrowers"
    text = options.say(f"{{share}} of {who} have no price, and are left out.", share=percent(share, 0))
    return Caveat("prices_missing", text)


def _uneven_follow_up(applications: Applications, options: LendingOptions) -> Caveat | None:
    totals = applications.compared.sum(numeric_only=True)
    approvals = totals["applications"] - totals["denials"]
    if not applications.has("outcome") or not approvals or not totals["denials"]:
        return None
    denials_seen = totals["good_denied"] + totals["bad"] - totals["bad_approved"]
    of_denials = denials_seen / totals["denials"]
    of_approvals = (totals["good"] + totals["bad"] - denials_seen) / approvals
    if abs(of_denials - of_approvals) <= _UNEVEN_FOLLOW_UP * max(of_denials, of_approvals):
        return None
    text = options.say(
        "The later outcome is known for {yes} of denials and {no} of approvals. Error rates need it equally "
        "for both, so none is given.",
        yes=percent(of_denials, 0),
        no=percent(of_approvals, 0),
    )
    return Caveat("uneven_follow_up", text, withholds=True)
