"""One outcome's rows, with the controls as a regression takes them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications, load_rows, own_name
from discrim_assets.stats.additive import Columns, additive_terms


@dataclass(frozen=True)
class Coded:
    """`terms` gives each column of the regression the user's name for the control that it is made from."""

    frame: pd.DataFrame
    outcome: str
    reference: str
    controls: tuple[str, ...]
    terms: dict[str, str]
    lenders: int
    curves: bool  # or else each amount is a straight line
    is_sampled: bool = False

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


def random_rows(frame: pd.DataFrame, most: int, seed: int, among: np.ndarray | None = None) -> pd.DataFrame:
    """All the rows, or those `among` marks; if they are more than `most`, that many drawn at random."""
    rows = np.arange(len(frame)) if among is None else np.flatnonzero(among)
    if len(rows) > most:
        rows = np.sort(np.random.default_rng(seed).choice(rows, most, replace=False))
    return frame.iloc[rows]


def load_coded(
    applications: Applications, outcome: str, curves: bool, most: int | None = None, seed: int = 0
) -> Coded:
    """Load the rows that have this outcome, or `most` of them at random, and code their controls."""
    lender = ["lender"] if applications.lenders > 1 else []
    frame = load_rows(applications, outcome, [*applications.columns_of("controls"), *lender])
    is_sampled = most is not None and len(frame) > most
    if most and is_sampled:
        frame = random_rows(frame, most, seed).reset_index(drop=True)
    return replace(
        code_controls(frame, outcome, applications.groups.reference, curves), is_sampled=is_sampled
    )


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
    return Coded(pd.DataFrame(columns, copy=False), outcome, reference, names, terms, lenders, curves)
