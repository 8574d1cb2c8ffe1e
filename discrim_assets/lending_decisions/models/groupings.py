"""Gaps by further groupings, such as sex, each against a reference of its own."""

from dataclasses import replace

import pandas as pd

from discrim_assets.lending_decisions.data.applications import Applications, count_cells
from discrim_assets.lending_decisions.data.outcomes import can_adjust, main_outcomes
from discrim_assets.lending_decisions.data.roles import own_name
from discrim_assets.lending_decisions.estimands import ADJUSTED, GAPS
from discrim_assets.lending_decisions.models.refits import adjusted_rows, load_for_gaps, raw_rows
from discrim_assets.lending_decisions.models.rows import as_frame, stacked
from discrim_assets.lending_decisions.study import LendingOptions
from discrim_assets.platform.conclusions.groups import MAX_GROUPS, Groups
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.reading import match_label

_MEN = {"male", "m", "man", "men"}
_WOMEN = {"female", "f", "woman", "women"}


def _reference(name: str, sizes: pd.Series, options: LendingOptions) -> str:
    """The study's choice; or else men, beside women; or else the largest."""
    if name in options.references:
        return match_label(options.references[name], list(sizes.index), f"[options] references.{name}")
    spelled = {label.casefold(): label for label in sizes.index}
    men = [label for word, label in spelled.items() if word in _MEN and _WOMEN & set(spelled)]
    return str([*men, sizes.idxmax()][0])


def regrouped(applications: Applications, options: LendingOptions) -> list[Applications]:
    """Every application that has a label, whatever its `group`, by each column of `also_by`."""
    found = []
    for column in applications.columns_of("also_by"):
        cells = count_cells(applications.rows, column)
        sizes = cells.groupby("group")["applications"].sum().nlargest(MAX_GROUPS)
        shown = sizes.index[sizes >= options.smallest_cell]
        if len(shown) < 2:
            continue
        reference = _reference(own_name(column), sizes, options)
        if reference not in shown:
            raise InputError(
                f"[options] references.{own_name(column)}: that label has too few rows. Name another."
            )
        groups = Groups(reference, tuple(shown.drop(reference)), smallest_cell=options.smallest_cell)
        found.append(replace(applications, groups=groups, cells=cells, by=column))
    return found


def fit_grouping(applications: Applications, options: LendingOptions) -> pd.DataFrame:
    """Raw and adjusted gaps: on denials and prices for one lender, and on the first of those for several."""
    parts = []
    for outcome in main_outcomes(applications)[: 1 if applications.lenders > 1 else None]:
        rows = raw_rows(applications, outcome, options)
        if can_adjust(applications, outcome):
            coded = load_for_gaps(applications, outcome, options)
            gaps = adjusted_rows(coded, applications.groups.others, GAPS[outcome.kind], ADJUSTED, options)
            rows = stacked(rows, as_frame(gaps))
        parts.append(rows.assign(outcome=outcome.name) if outcome.name else rows)
    return stacked(*parts)


def seen_by(applications: Applications, name: str, rows: pd.DataFrame) -> Applications:
    """For wording a grouping's `rows`: the applications with its labels, and without counting them again."""
    reference = rows["reference"].iloc[0]
    groups = Groups(reference, tuple(rows.loc[rows["group"] != reference, "group"].unique()))
    return replace(
        applications, groups=groups, cells=applications.compared.assign(group=reference), by=f"also_by:{name}"
    )
