"""Who is in the sample, and the checks on the design."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from discrim_assets.bail_decisions.data.cases import Cases, control_matrix
from discrim_assets.bail_decisions.exhibits.layout import Cell, cell, grid_table, regression_table
from discrim_assets.bail_decisions.models.benchmarks import ALL, BALANCE_LEVEL, Regressions
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.study import BailStudy, Words, sentence
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table

DETAILS = ("bail_type", "arraignment_outcome", "n_charges", "misdemeanor", "fta", "rearrest", "exclusion")
_BAIL_TYPES = {"ror": "On recognizance", "money": "On money bail", "other": "On other terms"}


def _measures(
    frame: pd.DataFrame, cases: Cases, words: Words, is_full: bool
) -> Iterator[tuple[str, str, pd.Series]]:
    """Panel, row and the values to average, which are missing for the cases that a row leaves out."""
    released = frame["released"].astype(float)
    panel = sentence(words.release)
    yield panel, words.released, released
    if "bail_type" in frame:
        for kind, label in _BAIL_TYPES.items():
            yield panel, f"{label}, of those released", (frame["bail_type"] == kind).where(released == 1)
        yield panel, "Remanded", frame["bail_type"] == "remand"
    if is_full:
        yield panel, "Disposed at arraignment", frame["arraignment_outcome"] == "disposed"
        yield panel, "Adjourned in contemplation of dismissal", frame["arraignment_outcome"] == "acd"
    panel = "Characteristics"
    yield panel, words.members(cases.groups[0]), frame["group"] == cases.groups[0]
    for name, label in cases.controls.items():
        if isinstance(frame[name].dtype, pd.StringDtype):
            yield from (
                (panel, str(level), values) for level, values in control_matrix(frame, {name: label}).items()
            )
        else:
            yield panel, label, frame[name]
    if "n_charges" in frame:
        yield panel, "Misdemeanor charge", frame["misdemeanor"]
        yield panel, "Number of charges", frame["n_charges"]
    if "misconduct" in frame and not is_full:
        panel = f"{sentence(words.misconduct)}, when {words.released}"
        yield panel, words.misconduct, frame["misconduct"]
        if "fta" in frame:
            fta = frame["fta"].astype(float)
            rearrest = frame["rearrest"].astype(float)
            forms = {"Rearrest only": 1 - fta, "Failure to appear only": 1 - rearrest, "Both": fta * rearrest}
            yield from (
                (panel, f"{form}, as a share of it", x.where(fta + rearrest > 0)) for form, x in forms.items()
            )


def mean_cells(frame: pd.DataFrame, cases: Cases, words: Words, suffix: str = "") -> list[Cell]:
    parts = {ALL: np.ones(len(frame), dtype=bool)}
    parts |= {words.members(group): (frame["group"] == group).to_numpy() for group in cases.groups}
    cells = []
    for panel, row, values in _measures(frame, cases, words, is_full=bool(suffix)):
        numbers = values.astype(float)
        cells += [
            cell(panel, row, f"{name}{suffix}", numbers[rows].mean(), spec=",.3f")
            for name, rows in parts.items()
        ]
    for name, rows in parts.items():
        cells.append(cell("Counts", "Cases", f"{name}{suffix}", rows.sum(), spec=",d"))
        cells.append(
            cell(
                "Counts",
                f"Cases {words.released}",
                f"{name}{suffix}",
                frame["released"][rows].sum(),
                spec=",d",
            )
        )
    return cells


@exhibit("table_1")
def descriptive_table(study: BailStudy, sample: Cases) -> Table:
    """The sample: means by group."""
    return grid_table(mean_cells(sample.frame(*sample.controls, *DETAILS), sample, study.options.labels))


def clustering_note(words: Words) -> str:
    return f"Standard errors, in parentheses, are clustered by {words.judge} and by person."


@exhibit("table_2")
def benchmark_table(study: BailStudy, benchmark: Regressions) -> Table:
    """The release gap, by regression.

    The first row is the reference group's advantage. It is not a measure of discrimination: it leaves out
    risk that the data do not record, and controls can absorb unequal treatment.
    """
    words = study.options.labels
    summaries = {"mean": (f"Mean {words.release} rate", ".3f"), "cases": ("Cases", ",d")}
    return regression_table(
        benchmark, summaries, [clustering_note(words)], caption=f"The {words.release} gap, by regression."
    )


@exhibit("table_a3", section="appendix")
def balance_table(study: BailStudy, balance: Regressions) -> Table:
    """A test of random assignment.

    Leniency is regressed on what was known of the case, within cells. A small joint p-value is evidence
    against random assignment; a large one does not prove it.
    """
    words = study.options.labels
    notes = [clustering_note(words)]
    notes.append(
        f"The two-way test rejects too often with few {words.judges} or unequal caseloads, and the other if "
        "cases are assigned in batches. The estimates get a caveat when every test shown for all cases has "
        f"p < {BALANCE_LEVEL}."
    )
    tests = {
        "joint_p": ("Joint p-value", ".3f"),
        "person_p": ("Joint p-value, clustered by person only", ".3f"),
    }
    return regression_table(balance, {**tests, "cases": ("Cases", ",d")}, notes, ".5f")


@exhibit("table_a4", section="appendix")
def first_stage_table(study: BailStudy, first_stage: Regressions) -> Table:
    """Release and the judge's leniency.

    Leniency comes from other people's cases. A coefficient near one means that it carries over in full.
    """
    words = study.options.labels
    summaries = {"mean": (f"Mean {words.release} rate", ".3f"), "cases": ("Cases", ",d")}
    return regression_table(
        first_stage,
        summaries,
        [clustering_note(words)],
        caption=f"{words.release} and the {words.judge}'s leniency.",
    )


@exhibit("support", section="appendix", inherit_caveats=False)
def support_table(fit: Fit) -> Table:
    """Whether these data can support extrapolation.

    The paper's estimate is quoted, and its hierarchical model fitted, only when every condition is met.
    """
    rows = [
        (sentence(one.name), one.found, one.needed, one.problem is None) for one in fit.support.conditions
    ]
    return Table(
        pd.DataFrame(rows, columns=["condition", "found", "needed", "met"]), notes=tuple(fit.refused.values())
    )
