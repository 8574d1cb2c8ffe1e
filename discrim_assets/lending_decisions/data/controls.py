"""One outcome's rows, with the controls as a regression takes them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications
from discrim_assets.lending_decisions.data.loading import find_rows, with_columns
from discrim_assets.lending_decisions.data.outcomes import Controls, Outcome, controls_for
from discrim_assets.lending_decisions.data.roles import own_name
from discrim_assets.stats.additive import Columns, additive_terms


@dataclass(frozen=True)
class Coded:
    """`terms` gives each column of the regression the user's name for the control that it is made from.

    `sizes` counts each group's rows, of which `frame` may hold only a sample.
    """

    frame: pd.DataFrame
    outcome: str
    reference: str
    controls: tuple[str, ...]
    terms: dict[str, str]
    lenders: int
    curves: bool  # or else each amount is a straight line
    sizes: pd.Series

    @property
    def is_sampled(self) -> bool:
        return bool(len(self.frame) < self.sizes.sum())

    @property
    def unit(self) -> str | None:
        """The column of lenders, if there are several."""
        return "lender" if self.lenders > 1 else None

    @property
    def absorb(self) -> list[str]:
        """`unit` as a list of fixed effects."""
        return [self.unit] if self.unit else []

    @property
    def columns(self) -> list[str]:
        """The controls' own columns."""
        return [f"controls:{name}" for name in self.controls]

    def terms_of(self, controls: Sequence[str]) -> list[str]:
        """The columns that are made from these controls."""
        return [term for term, source in self.terms.items() if source in controls]

    def behind(self, terms: Sequence[str]) -> tuple[str, ...]:
        """The user's names for columns of the regression."""
        return tuple(dict.fromkeys(self.terms.get(term.removesuffix(" (blank)"), term) for term in terms))


def random_rows(frame: pd.DataFrame, most: pd.Series, seed: int) -> pd.DataFrame:
    """For each group in `most`, that many of its rows drawn at random, or all if it has no more."""
    rng = np.random.default_rng(seed)
    chosen = []
    for group, count in most.items():
        rows = np.flatnonzero(frame["group"] == group)
        chosen.append(rng.choice(rows, count, replace=False) if len(rows) > count else rows)
    return frame.iloc[np.sort(np.concatenate(chosen))]


def in_proportion(sizes: pd.Series, total: int) -> pd.Series:
    """Each group's share of a sample of about that many rows."""
    return np.ceil(sizes * total / max(sizes.sum(), 1)).astype(int)


def load_coded(
    applications: Applications,
    outcome: Outcome,
    curves: bool,
    *,
    controls: Controls | None = None,
    also: Sequence[str] = (),
    most: Callable[[pd.Series], pd.Series] | None = None,
    seed: int = 0,
) -> Coded:
    """Load the rows that have this outcome, and code their controls. `also` names further columns.

    Given the groups' sizes, `most` says how many of each to draw.
    """
    controls = controls or controls_for(applications, outcome)
    found = find_rows(applications, outcome, controls.needed)
    sizes = found["group"].value_counts(sort=False)
    found = random_rows(found, most(sizes), seed) if most else found
    lender = ["lender"] if applications.lenders > 1 else []
    frame = with_columns(applications, found, [*controls.held, *lender, *also])
    return replace(code_controls(frame, outcome.kind, applications.groups.reference, curves), sizes=sizes)


def code_controls(frame: pd.DataFrame, outcome: str, reference: str, curves: bool = True) -> Coded:
    """`frame` has `group`, the outcome, a column `controls:<name>` for each control, and perhaps `lender`."""
    controls = [name for name in frame if name.startswith("controls:")]
    columns: Columns = dict(frame.items())
    terms = {name: own_name(name) for name in controls}
    for name, added in additive_terms(frame, controls if curves else []).items():
        columns |= added
        terms |= dict.fromkeys(added, own_name(name))
    lenders = frame["lender"].nunique() if "lender" in frame else 1
    names = tuple(map(own_name, controls))
    sizes = frame["group"].value_counts(sort=False)
    return Coded(pd.DataFrame(columns, copy=False), outcome, reference, names, terms, lenders, curves, sizes)
