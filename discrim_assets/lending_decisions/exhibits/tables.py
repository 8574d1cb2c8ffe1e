"""The tables."""

from collections.abc import Callable

import pandas as pd

from discrim_assets.lending_decisions.data.applications import DENIED, NOT_RECORDED, Applications
from discrim_assets.lending_decisions.estimands import ADJUSTED, ESTIMANDS, NEEDED, PRESENT, RAW
from discrim_assets.lending_decisions.models.lenders import LenderGaps
from discrim_assets.lending_decisions.models.rows import GAPS
from discrim_assets.lending_decisions.models.sensitivity import ROBUSTNESS
from discrim_assets.lending_decisions.results.data_check import group_counts
from discrim_assets.lending_decisions.results.estimates import controls_in_words, unseen_caveat
from discrim_assets.lending_decisions.results.findings import digits_for
from discrim_assets.lending_decisions.study import (
    ADJUSTMENT,
    DECISIONS,
    LATER_OUTCOMES,
    PRICES,
    LendingOptions,
    LendingStudy,
)
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.caveats import CAVEATS, gather_caveats
from discrim_assets.platform.conclusions.verdicts import NEGATIVE, POSITIVE, UNCLEAR, WITHHELD
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.platform.privacy.small_cells import small_cell_note

Words = Callable[[float], str]
Columns = dict[str, tuple[str, str, Words]]  # heading: estimand, model, how to write a number
TITLES = {"denied": "Denials, in percentage points", "price": "Prices"}
_DATA = ["estimand", "model", "group", "estimate", "std_error", "lower", "upper", "n"]
_FLAGS = {
    "denied": {NEGATIVE: "Denied more", POSITIVE: "Denied less", UNCLEAR: "Unclear"},
    "price": {NEGATIVE: "Pays more", POSITIVE: "Pays less", UNCLEAR: "Unclear"},
}


def _percent(value: float) -> str:
    return format_value(value, ".1%")


def _points(value: float) -> str:
    return format_value(100 * value, ".1f")


def _ratio(value: float) -> str:
    return format_value(value, ".2f")


def _gap_words(outcome: str, rows: pd.DataFrame) -> Words:
    if outcome == DENIED:
        return _points
    digits = digits_for(0, (rows["upper"] - rows["lower"]).median())
    return lambda value: format_value(value, f",.{digits}f")


def _with_limits(rows: pd.DataFrame, words: Words) -> pd.Series:
    cells = [
        words(estimate) + ("" if pd.isna(lower) else f" ({words(lower)} to {words(upper)})")
        for estimate, lower, upper in zip(rows["estimate"], rows["lower"], rows["upper"], strict=True)
    ]
    return pd.Series(cells, index=rows.index, dtype="str")


def _sign_note(reference: str, outcome: str) -> str:
    harder = "is denied more often" if outcome == DENIED else "pays more"
    return f"A gap is {reference} minus the group, so below zero the group {harder}."


def _by_group(rows: pd.DataFrame, groups: tuple[str, ...], columns: Columns, *notes: str) -> Table:
    """A row for each group, and a column for each estimand and model that the rows have."""
    display = pd.DataFrame(index=pd.Index(groups, name="group"))
    shown = []
    for heading, (estimand, model, words) in columns.items():
        own = rows[(rows["estimand"] == estimand) & (rows["model"] == model)]
        if len(own):
            display[heading] = _with_limits(own.set_index("group"), words)
            shown.append(own)
    if not shown:
        raise NotApplicable("The study has none of these estimates.")
    data = pd.concat(shown, ignore_index=True)
    notes = ("Brackets hold 95% intervals.", *notes)
    return Table(
        data[_DATA], display=display.reset_index(), notes=notes, caveats=gather_caveats(*data[CAVEATS])
    )


def _adjustment_note(applications: Applications) -> list[str]:
    return (
        [f"Adjusted figures hold equal: {controls_in_words(applications)}."]
        if applications.can_adjust
        else []
    )


_RAW_DENIALS: Columns = {
    "Denial rate": ("denial_rate", RAW, _percent),
    "Raw gap, points": ("denial_gap", RAW, _points),
    "Adverse impact ratio": ("adverse_impact_ratio", RAW, _ratio),
    "Raw odds ratio": ("denial_odds_ratio", RAW, _ratio),
}


@exhibit("table_1", inherit_caveats=False)
def sample_table(study: LendingStudy, applications: Applications) -> Table:
    """Applications by group, and how many have no recorded group."""
    counts = group_counts(applications, study.options)
    counts.insert(2, "share", counts["applications"] / counts["applications"].sum())
    if "denials" in counts:
        counts["denial_rate"] = counts["denials"] / counts["applications"]
    formats = {"share": ".1%", "denial_rate": ".1%"} | dict.fromkeys(
        ("applications", "denials", "prices"), ",d"
    )
    is_shown = NOT_RECORDED in set(counts["group"])
    return Table(counts, formats, notes=("Applications without a group enter no gap.",) if is_shown else ())


@exhibit("table_2", inherit_caveats=False, needs=[DECISIONS])
def denial_table(applications: Applications, estimates: pd.DataFrame) -> Table:
    """Denials by group.

    The adverse impact ratio is the group's approval rate over the reference group's. An odds ratio above one
    means that the group is denied more often.
    """
    columns: Columns = {
        **_RAW_DENIALS,
        "Adjusted gap, points": ("denial_gap", ADJUSTED, _points),
        "Adjusted odds ratio": ("denial_odds_ratio", ADJUSTED, _ratio),
    }
    groups = applications.groups
    notes = [_sign_note(groups.reference, DENIED), *_adjustment_note(applications)]
    return _by_group(estimates, groups.all, columns, *notes)


@exhibit("table_3", inherit_caveats=False, needs=[PRICES])
def price_table(applications: Applications, estimates: pd.DataFrame) -> Table:
    """Prices of approved loans, by group."""
    words = _gap_words("price", estimates[estimates["estimand"] == GAPS["price"]])
    columns: Columns = {
        "Mean price": ("mean_price", RAW, words),
        "Raw gap": ("price_gap", RAW, words),
        "Adjusted gap": ("price_gap", ADJUSTED, words),
    }
    groups = applications.groups
    notes = [_sign_note(groups.reference, "price"), *_adjustment_note(applications)]
    return _by_group(estimates, groups.all, columns, *notes)


@exhibit("table_8", inherit_caveats=False, needs=[LATER_OUTCOMES])
def error_table(applications: Applications, estimates: pd.DataFrame) -> Table:
    """Errors against the later outcome.

    A false positive is a denial of someone whose outcome was good. A false negative is an approval of someone
    whose outcome was bad.
    """
    columns: Columns = {}
    for kind in ("false_positive", "false_negative"):
        rate, gap = ESTIMANDS[f"{kind}_rate"], ESTIMANDS[f"{kind}_gap"]
        columns[rate.label] = (rate.name, RAW, _percent)
        columns[f"{gap.label}, points"] = (gap.name, RAW, _points)
    groups = applications.groups
    return _by_group(estimates, groups.all, columns, f"A gap is {groups.reference} minus the group.")


@exhibit("table_9", inherit_caveats=False)
def grouping_table(groupings: pd.DataFrame) -> Table:
    """Denials by further groupings, with nothing held equal."""
    data = []
    display = []
    for name, rows in groupings.groupby("grouping", sort=False):
        rates = rows[rows["estimand"] == "denial_rate"]
        table = _by_group(rows, tuple(rates["group"]), _RAW_DENIALS)
        assert table.display is not None
        table.display.insert(1, "applications", rates["n"].to_numpy())
        data.append(table.data.assign(grouping=name))
        display.append(table.display.assign(panel=f"By {name}, against {rows['reference'].iloc[0]}"))
    notes = ("Brackets hold 95% intervals. A gap is the first row's rate minus the group's.",)
    shown = pd.concat(display, ignore_index=True)
    return Table(pd.concat(data, ignore_index=True), {"applications": ",d"}, shown, notes)


def step_notes(steps: pd.DataFrame, applications: Applications) -> tuple[str, ...]:
    """How to read the gaps by step."""
    notes = [f"A gap is {applications.groups.reference} minus the group. Each step keeps those before it."]
    if steps["is_sampled"].any():
        notes.append(
            f"To save time these use {steps['n'].max():,} applications drawn at random, apart from "
            'any step called "their combinations", which is the headline.'
        )
    return tuple(notes)


@exhibit("table_a1", section="appendix", inherit_caveats=False)
def step_table(study: LendingStudy, applications: Applications, steps: pd.DataFrame) -> Table:
    """The gaps as each control is added."""
    panels = []
    for outcome, rows in steps.groupby("outcome", sort=False):
        cells = rows.assign(cell=_with_limits(rows, _gap_words(str(outcome), rows)))
        wide = cells.pivot(index=["step", "added"], columns="group", values="cell").droplevel("step")
        wide = wide.rename_axis("Held equal").reset_index()
        panels.append(wide.assign(panel=TITLES[str(outcome)]))
    display = pd.concat(panels, ignore_index=True)
    return Table(steps, {}, display, step_notes(steps, applications), (unseen_caveat(study.options),))


@exhibit("table_4", inherit_caveats=False, needs=[ADJUSTMENT])
def sensitivity_table(estimates: pd.DataFrame) -> Table:
    """How strong an omitted factor would have to be to explain each gap.

    Strength is the share that a factor explains of what the controls leave unexplained, both in the outcome
    and in who belongs to the group. The last columns put the strongest control on the same scale.
    """
    outcomes = {estimand: outcome for outcome, estimand in ROBUSTNESS.items()}
    rows = estimates[estimates["estimand"].isin(outcomes)]
    if rows.empty:
        raise NotApplicable("No adjusted gap could be estimated.")
    rows = rows.reindex(columns=[*_DATA, "control"]).set_index(["estimand", "group"])
    needed = rows[rows["model"] == NEEDED]
    present = rows[rows["model"] == PRESENT]
    table = pd.DataFrame(
        {
            "to_remove_the_gap": needed["estimate"],
            "to_make_it_unclear": needed["lower"],
            "strongest_control": present["control"].reindex(needed.index).astype("str"),
            "its_strength": present["estimate"].reindex(needed.index),
        }
    ).reset_index()
    table["panel"] = table.pop("estimand").map(outcomes).map({"denied": "Denials", "price": "Prices"})
    return Table(table, dict.fromkeys(("to_remove_the_gap", "to_make_it_unclear", "its_strength"), ".1%"))


@exhibit("table_7", inherit_caveats=False)
def reason_table(study: LendingStudy, applications: Applications, reasons: pd.DataFrame) -> Table:
    """The reasons given for denials, as a share of each group's denials.

    A denial may cite several. These are the lenders' own statements; where credit history is common, the
    lack of a credit score matters more.
    """
    cells = reasons.assign(cell=reasons["share"].map(_percent).where(reasons["share"].notna(), "hidden"))
    groups = [group for group in applications.groups.all if group in set(reasons["group"])]
    order = reasons.groupby("reason")["denials"].sum().sort_values(ascending=False, kind="stable").index
    wide = cells.pivot(index="reason", columns="group", values="cell").reindex(index=order, columns=groups)
    notes = (small_cell_note(study.options),) if reasons["share"].hasnans else ()
    return Table(reasons, display=wide.fillna(_percent(0)).reset_index(), notes=notes)


def lender_table(applications: Applications, lenders: LenderGaps, options: LendingOptions) -> Table:
    """Flagged comparisons come first. A lender that is too small for any has one row."""
    table = lenders.table
    is_judged = table["verdict"] != WITHHELD
    is_listed = is_judged | (table["reason"] != "Too few applications")
    order = table.assign(is_flagged=table["verdict"].isin([POSITIVE, NEGATIVE]))[is_listed]
    rows = order.sort_values(["is_flagged", "shrunk", "estimate"], ascending=[False, True, True])
    words = _gap_words(lenders.outcome, rows)
    unit = ", points" if lenders.outcome == DENIED else ""
    display = pd.DataFrame(
        {
            "lender": rows["lender"],
            "group": rows["group"],
            "verdict": rows["verdict"].map(_FLAGS[lenders.outcome]).fillna(rows["reason"]),
            "In the group": rows["n"],
            "In the reference": rows["reference_n"],
            f"Shrunken gap{unit}": rows["shrunk"].map(words),
            f"Own gap{unit}": _with_limits(rows, words),
            "q-value": rows["q_value"],
        }
    )
    unlisted = table.loc[~table["lender"].isin(rows["lender"]), ["lender"]].drop_duplicates()
    display = pd.concat([display, unlisted.assign(verdict="Too few applications")], ignore_index=True)
    formats = {"In the group": ",d", "In the reference": ",d", "q-value": ".3f"}
    notes = [_sign_note(applications.groups.reference, lenders.outcome)]
    notes += [small_cell_note(options)] if rows[["n", "reference_n"]].isna().any(axis=None) else []
    return Table(table, formats, display, tuple(notes), (unseen_caveat(options),))


@exhibit("table_5", inherit_caveats=False)
def table_5(study: LendingStudy, applications: Applications, lender_denials: LenderGaps) -> Table:
    """Denials by lender.

    Rank lenders by the shrunken gap, which pulls a noisy figure toward the other lenders'. A lender is
    flagged when its q-value is below 0.05, so that on average at most one flag in twenty is chance.
    """
    return lender_table(applications, lender_denials, study.options)


@exhibit("table_6", inherit_caveats=False)
def table_6(study: LendingStudy, applications: Applications, lender_prices: LenderGaps) -> Table:
    """Prices by lender.

    Rank lenders by the shrunken gap. A lender is flagged when its q-value is below 0.05.
    """
    return lender_table(applications, lender_prices, study.options)
