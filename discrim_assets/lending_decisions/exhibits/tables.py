"""The tables of gaps between groups."""

import math

import pandas as pd

from discrim_assets.lending_decisions.data.applications import NOT_RECORDED, Applications
from discrim_assets.lending_decisions.data.outcomes import (
    DENIALS,
    Outcome,
    can_adjust,
    further_outcomes,
    main_outcomes,
    prices_of,
)
from discrim_assets.lending_decisions.estimands import (
    ADJUSTED,
    DENIED,
    ESTIMANDS,
    GAPS,
    LEVELS,
    NEEDED,
    PRESENT,
    RAW,
    ROBUSTNESS,
    WITHOUT_BLANK_CONTROLS,
    WITHOUT_UNSEEN_REASONS,
)
from discrim_assets.lending_decisions.exhibits.cells import (
    DATA,
    PERCENT,
    POINTS,
    RATIO,
    Columns,
    by_group,
    gap_spelling,
    joined,
    sign_note,
    spelled,
    turned,
    with_limits,
)
from discrim_assets.lending_decisions.models.prices import basis_points_in
from discrim_assets.lending_decisions.models.rows import rows_about
from discrim_assets.lending_decisions.results.data_check import group_counts, with_own_headings
from discrim_assets.lending_decisions.results.words import Topic, held_equal_in_words, topic_of, unseen_caveat
from discrim_assets.lending_decisions.study import (
    ADJUSTMENT,
    DECISIONS,
    FURTHER_OUTCOMES,
    LATER_OUTCOMES,
    PRICES,
    LendingOptions,
    LendingStudy,
)
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.exhibits.model import format_value
from discrim_assets.platform.privacy.small_cells import small_cell_note


def _notes(applications: Applications, outcomes: list[Outcome], options: LendingOptions) -> list[str]:
    adjusted = [outcome for outcome in outcomes if can_adjust(applications, outcome)]
    held = {outcome: held_equal_in_words(applications, outcome, options) for outcome in adjusted}
    notes = [f"Adjusted figures hold equal: {words}." for words in held.values()]
    if len(set(notes)) > 1:
        names = [topic_of(applications, outcome, options).question.name for outcome in held]
        notes = [f"{name}. {note}" for name, note in zip(names, notes, strict=True)]
    return [sign_note(applications.groups.reference), *dict.fromkeys(notes)]


def _denial_columns(options: LendingOptions) -> Columns:
    columns: Columns = {
        "Denial rate": ("denial_rate", RAW, PERCENT),
        "Raw gap, points": ("denial_gap", RAW, POINTS),
        "Adjusted gap, points": ("denial_gap", ADJUSTED, POINTS),
        "Without the controls that have blanks": ("denial_gap", WITHOUT_BLANK_CONTROLS, POINTS),
        "Without denials for the unseen": ("denial_gap", WITHOUT_UNSEEN_REASONS, POINTS),
        "Ratio of denial rates": ("denial_rate_ratio", RAW, RATIO),
        "Adverse impact ratio": ("adverse_impact_ratio", RAW, RATIO),
        "Four-fifths ratio": ("four_fifths_ratio", RAW, RATIO),
        "Raw odds ratio": ("denial_odds_ratio", RAW, RATIO),
        "Adjusted odds ratio": ("denial_odds_ratio", ADJUSTED, RATIO),
    }
    return {options.say(heading): column for heading, column in columns.items()}


def _price_columns(topic: Topic, rows: pd.DataFrame) -> Columns:
    spell = gap_spelling(topic, rows[rows["estimand"] == topic.estimand])

    def change(log_ratio: float) -> str:
        return format_value(math.expm1(log_ratio), ".1%")

    columns: Columns = {
        "Mean": ("mean_price", RAW, spell),
        "Raw gap": ("price_gap", RAW, spell),
        "Explained": ("explained_price_gap", ADJUSTED, spell),
        "Adjusted gap (unexplained)": ("price_gap", ADJUSTED, spell),
        "Raw gap, per cent": ("log_price_gap", RAW, change),
        "Adjusted gap, per cent": ("log_price_gap", ADJUSTED, change),
    }
    if basis_points := basis_points_in(topic.unit):
        model = ADJUSTED if (rows["model"] == ADJUSTED).any() else RAW
        columns["In basis points"] = ("price_gap", model, spelled(",.1f", basis_points))
        columns["In dollars a year"] = ("yearly_cost_gap", model, spelled(",.0f"))
    return columns


@exhibit("table_1", inherit_caveats=False)
def sample_table(study: LendingStudy, applications: Applications) -> Table:
    """Applications by group, and how many have no recorded group."""
    options = study.options
    counts = group_counts(applications, options)
    counts.insert(2, "share", counts["applications"] / counts["applications"].sum())
    if "denials" in counts:
        counts["denial_rate"] = counts["denials"] / counts["applications"]
    display = with_own_headings(counts, options)
    formats = {
        shown: ".1%" if name in ("share", "denial_rate") else ",d"
        for name, shown in zip(counts, display, strict=True)
    }
    notes = (
        (options.say("Applications without a group enter no gap."),)
        if NOT_RECORDED in set(counts["group"])
        else ()
    )
    return Table(counts, formats, display, notes)


@exhibit("table_2", inherit_caveats=False, needs=[DECISIONS])
def denial_table(study: LendingStudy, applications: Applications, estimates: pd.DataFrame) -> Table:
    """Denials by group.

    The adverse impact ratio is the group's share approved over the reference group's, and the four-fifths
    ratio is that share over the highest. An odds ratio above one means that the group is denied more often.
    """
    table = by_group(estimates, applications.groups.all, _denial_columns(study.options))
    return joined([table], *_notes(applications, [DENIALS], study.options))


@exhibit("table_3", inherit_caveats=False, needs=[PRICES])
def price_table(study: LendingStudy, applications: Applications, estimates: pd.DataFrame) -> Table:
    """Prices by group.

    The raw gap is the part that is explained by what is held equal, plus the adjusted gap.
    """
    panels = []
    for outcome in prices_of(applications):
        topic = topic_of(applications, outcome, study.options)
        rows = rows_about(estimates, outcome.name)
        title = ", ".join(filter(None, [topic.question.name, topic.unit]))
        panels.append(by_group(rows, applications.groups.all, _price_columns(topic, rows), title))
    return joined(panels, *_notes(applications, prices_of(applications), study.options))


@exhibit("table_12", inherit_caveats=False, needs=[FURTHER_OUTCOMES])
def further_table(study: LendingStudy, applications: Applications, estimates: pd.DataFrame) -> Table:
    """Withdrawn or incomplete applications, and steering between programmes."""
    outcomes = further_outcomes(applications, study.options.fewest)
    panels = []
    for outcome in outcomes:
        columns: Columns = {
            "Share": (LEVELS[outcome.kind], RAW, PERCENT),
            "Raw gap, points": (GAPS[outcome.kind], RAW, POINTS),
            "Adjusted gap, points": (GAPS[outcome.kind], ADJUSTED, POINTS),
        }
        title = f"The {topic_of(applications, outcome, study.options).figure.rstrip(',')}"
        panels.append(by_group(rows_about(estimates, outcome.name), applications.groups.all, columns, title))
    if not panels:
        raise NotApplicable(
            "This needs one lender, or [options] focus_lender, with withdrawals or several programmes."
        )
    return joined(panels, *_notes(applications, outcomes, study.options))


@exhibit("table_8", inherit_caveats=False, needs=[LATER_OUTCOMES])
def error_table(study: LendingStudy, applications: Applications, estimates: pd.DataFrame) -> Table:
    """Errors against the later outcome.

    A false positive is someone denied whose outcome was good. A false negative is someone approved whose
    outcome was bad.
    """
    columns: Columns = {}
    for kind in ("false_positive", "false_negative"):
        rate, gap = ESTIMANDS[f"{kind}_rate"], ESTIMANDS[f"{kind}_gap"]
        columns[study.options.say(rate.label)] = (rate.name, RAW, PERCENT)
        columns[study.options.say(f"{gap.label}, points")] = (gap.name, RAW, POINTS)
    groups = applications.groups
    return joined([by_group(estimates, groups.all, columns)], sign_note(groups.reference))


@exhibit("table_9", inherit_caveats=False)
def grouping_table(study: LendingStudy, applications: Applications, groupings: pd.DataFrame) -> Table:
    """Gaps by further groupings, each against its own reference."""
    panels = []
    for name, all_rows in groupings.groupby("grouping", sort=False):
        for outcome in main_outcomes(applications):
            topic = topic_of(applications, outcome, study.options)
            rows = rows_about(all_rows, outcome.name)
            spell = gap_spelling(topic, rows[rows["estimand"] == topic.estimand])
            columns: Columns = {
                "Rate or mean": (topic.level, RAW, PERCENT if topic.verb else spell),
                "Raw gap": (topic.estimand, RAW, spell),
                "Adjusted gap": (topic.estimand, ADJUSTED, spell),
            }
            if outcome.kind == DENIED:
                ratios = _denial_columns(study.options).items()
                columns |= {heading: column for heading, column in ratios if column[2] is RATIO}
            title = f"{topic.question.name} by {name}, against {all_rows['reference'].iloc[0]}"
            groups = tuple(rows.loc[rows["estimand"] == topic.level, "group"])
            panels.append(by_group(rows, groups, columns, ", in ".join(filter(None, [title, topic.unit]))))
    return joined(panels, sign_note("the first row"))


def step_notes(steps: pd.DataFrame) -> tuple[str, ...]:
    """What must be said of the gaps by step."""
    text = (
        f"To save time these use about {steps['n'].max():,} rows drawn at random, apart from any step called "
        '"their combinations", which is the headline.'
    )
    return (text,) if steps["is_sampled"].any() else ()


@exhibit("table_a1", section="appendix", inherit_caveats=False)
def step_table(study: LendingStudy, applications: Applications, steps: pd.DataFrame) -> Table:
    """The gaps as each control is added.

    Each step keeps those before it.
    """
    panels = []
    for (kind, price), rows in steps.groupby(["outcome", "price"], sort=False):
        topic = topic_of(applications, Outcome(str(kind), str(price)), study.options)
        cells = rows.assign(cell=with_limits(turned(rows), gap_spelling(topic, rows)))
        wide = cells.pivot(index=["step", "added"], columns="group", values="cell").droplevel("step")
        wide = wide.rename_axis("Held equal").reset_index()
        panels.append(wide.assign(panel=", ".join(filter(None, [topic.question.name, topic.unit]))))
    notes = (sign_note(applications.groups.reference), *step_notes(steps))
    return Table(steps, {}, pd.concat(panels, ignore_index=True), notes, (unseen_caveat(study.options),))


@exhibit("table_4", inherit_caveats=False, needs=[ADJUSTMENT])
def sensitivity_table(study: LendingStudy, applications: Applications, estimates: pd.DataFrame) -> Table:
    """How strong an omitted factor would have to be to explain each gap.

    Strength is the share that a factor explains of what the controls leave unexplained, both in the outcome
    and in who belongs to the group. The last columns put the strongest control on the same scale.
    """
    panels = []
    for outcome in main_outcomes(applications):
        rows = rows_about(estimates, outcome.name).reindex(columns=[*DATA, "control"]).set_index("group")
        rows = rows[rows["estimand"] == ROBUSTNESS[outcome.kind]]
        needed = rows[rows["model"] == NEEDED]
        present = rows[rows["model"] == PRESENT].reindex(needed.index)
        columns = {
            "to_remove_the_gap": needed["estimate"],
            "to_make_it_unclear": needed["lower"],
            "strongest_control": present["control"].astype("str"),
            "its_strength": present["estimate"],
        }
        name = topic_of(applications, outcome, study.options).question.name
        panels.append(pd.DataFrame(columns).reset_index().assign(panel=name))
    table = pd.concat(panels, ignore_index=True)
    if table.empty:
        raise NotApplicable("No adjusted gap could be estimated.")
    return Table(table, dict.fromkeys(("to_remove_the_gap", "to_make_it_unclear", "its_strength"), ".1%"))


@exhibit("table_7", inherit_caveats=False)
def reason_table(study: LendingStudy, applications: Applications, reasons: pd.DataFrame) -> Table:
    """The reasons given for denials, as a share of each group's denials.

    A denial may cite several. These are the lender's own statements.
    """
    cells = reasons.assign(cell=reasons["share"].map(PERCENT).where(reasons["share"].notna(), "hidden"))
    groups = [group for group in applications.groups.all if group in set(reasons["group"])]
    order = reasons.groupby("reason")["denials"].sum().sort_values(ascending=False, kind="stable").index
    wide = cells.pivot(index="reason", columns="group", values="cell").reindex(index=order, columns=groups)
    notes = (small_cell_note(study.options),) if reasons["share"].hasnans else ()
    return Table(reasons, display=wide.fillna(PERCENT(0)).reset_index(), notes=notes)
