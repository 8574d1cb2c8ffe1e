"""`discrim plan housing_audit`: the cases that an audit needs, a chart, and a sheet to work from."""

import json
import os
from collections.abc import Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from pydantic import ValidationError

from discrim_assets.housing_audit.simulate.power import RUNS, Plan, cases_needed, power_curves, rotation
from discrim_assets.platform.conclusions.phrases import percent, points
from discrim_assets.platform.errors import InputError
from discrim_assets.platform.exhibits import GREY, new_figure, percent_axis
from discrim_assets.platform.exhibits.style import figure_style


def read_plan(flags: Mapping[str, Any]) -> Plan:
    """From the command's flags, in which groups and arms are names joined by commas."""
    given = {name: value for name, value in flags.items() if value is not None}
    for name in {"groups", "arms"} & set(given):
        given[name] = [label.strip() for label in given[name].split(",")]
    try:
        return Plan(**given)
    except ValidationError as error:
        problem = error.errors()[0]
        flag = "".join(f"--{str(name).replace('_', '-')}: " for name in problem["loc"][:1])
        raise InputError(f"{flag}{problem['msg'].removeprefix('Value error, ')}.") from None


def assignment_sheet(plan: Plan, cases: int) -> pd.DataFrame:
    """A row per contact. Arms are dealt out evenly within blocks, and testers within arms."""
    if plan.blocks * plan.arm_count > cases:
        raise InputError(f"--blocks: {cases:,} cases cannot give each of {plan.blocks:,} blocks every arm.")
    rng = np.random.default_rng(plan.seed)
    block = np.arange(cases) * plan.blocks // cases
    arm = np.empty(cases, int)
    arm[np.lexsort((rng.random(cases), block))] = rng.permutation(plan.arm_count)[
        np.arange(cases) % plan.arm_count
    ]
    testers = np.empty((cases, len(plan.groups)), int)
    for code in range(plan.arm_count):
        own = rng.permutation(np.flatnonzero(arm == code))
        first, other = rotation(len(own), plan.testers or 1)
        testers[own] = np.column_stack([first, *[other] * (len(plan.groups) - 1)])
    order = rng.permuted(np.tile(np.arange(len(plan.groups)), (cases, 1)), axis=1)
    case, group = np.divmod(np.arange(order.size), len(plan.groups))
    sheet = pd.DataFrame({"case": case + 1, "block": block[case] + 1})
    if plan.arms:
        sheet["arm"] = np.array(plan.arms)[arm[case]]
    sheet["order"] = order.ravel() + 1
    sheet["group"] = np.array(plan.groups)[group]
    if plan.testers:
        sheet["tester"] = sheet["group"] + " " + (testers.ravel() + 1).astype(str)
    return sheet.assign(outcome="").sort_values(["case", "order"], ignore_index=True)


def study_text(plan: Plan, sheet: pd.DataFrame, file_name: str) -> str:
    """The study file that reads the sheet once its outcomes are filled in."""

    def quoted(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    lines = ['method = "housing_audit"', "", "[data]", 'layout = "contacts"', f"path = {quoted(file_name)}"]
    lines += ["", "[columns]", *(f'{role} = "{role}"' for role in sheet if role != "order")]
    lines += ["", "[options]", f"reference_group = {quoted(plan.groups[0])}"]
    if plan.arms:
        lines += [f"arms = {quoted(plan.arms)}", f"control_arm = {quoted(plan.arms[0])}"]
    return "\n".join([*lines, ""])


def _aims(plan: Plan) -> dict[str, str]:
    return {
        "gap": f"a gap of {points(plan.gap)} points",
        "effect": f"a treatment that narrows the gap by {points(plan.effect or plan.gap)} points",
    }


def draw_power(plan: Plan, curves: pd.DataFrame, path: Path) -> None:
    """Power against cases, with the target."""
    with figure_style():
        figure, axes = new_figure(size=(7.5, 4.2))
        for question, rows in curves.groupby("question", sort=False):
            axes.plot(rows["cases"], rows["power"], marker=".", label=f"To find {_aims(plan)[str(question)]}")
        axes.axhline(plan.power, color=GREY, linewidth=0.8, linestyle="--")
        axes.set(xscale="log", xlabel="Cases", ylabel="Chance of a verdict", ylim=(0, 1))
        axes.set_title(f"Simulated power, at a response rate of {percent(plan.base_rate)}", loc="left")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.xaxis.set_minor_formatter("")
        percent_axis(axes.yaxis)
        figure.legend(loc="outside lower center")
        figure.savefig(path, dpi=150)


def plan_sentences(plan: Plan, curves: pd.DataFrame) -> Iterator[str]:
    """The cases needed for each question, and what that takes for granted."""
    for question, needed in cases_needed(curves, plan.power).items():
        powers = curves[curves["question"] == question].set_index("cases")["power"]
        aim = f"To find {_aims(plan)[question]} {percent(plan.power, 0)} of the time"
        if needed:
            yield f"{aim}, you need about {needed:,} cases ({needed * len(plan.groups):,} contacts)."
        else:
            remedy = (
                " More testers would help more than more cases." if plan.testers and question == "gap" else ""
            )
            reached = percent(powers.iloc[-1], 0)
            yield f"{aim}, {powers.index[-1]:,} cases are not enough: they give {reached}.{remedy}"
        if plan.cases:
            power = powers.loc[plan.cases // plan.arm_count * plan.arm_count]
            yield f"With {plan.cases:,} cases, the chance is {percent(power, 0)}."
    testers = "Testers are taken to be alike; --testers allows for their differences."
    if plan.testers:
        testers = f"Testers' own rates have a standard deviation of {points(plan.tester_sd)} points."
    yield (
        f"Each figure is from {RUNS:,} simulated audits, and a chance is good to about 2 points. Cases are "
        f"independent, and answers within one have a correlation of {plan.correlation:g}. {testers}"
    )


def _unused_name(chart: Path) -> Path:
    """Plans are tried one after another, so a chart whose name is taken gets a number."""
    names = (chart.with_stem(f"{chart.stem}_{number}") if number > 1 else chart for number in count(1))
    return next(name for name in names if not os.path.lexists(name))


def plan_audit(flags: Mapping[str, Any], chart: Path, sheet: Path | None) -> Iterator[str]:
    """Simulate the plan and write its files, saying what was found. No file is ever overwritten."""
    plan = read_plan(flags)
    if chart.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--chart {chart}: the name must end in .png, .svg or .pdf.")
    if sheet and sheet.suffix.lower() != ".csv":
        raise InputError(f"--sheet {sheet}: the name must end in .csv.")
    chart = _unused_name(chart)
    for path in (sheet, sheet.with_suffix(".toml")) if sheet else ():
        if os.path.lexists(path):
            raise InputError(f"{path} exists, and may hold your results. Give --sheet another name.")
    curves = power_curves(plan)
    yield from plan_sentences(plan, curves)
    draw_power(plan, curves, chart)
    yield f"Chart: {chart}"
    if sheet:
        needed = list(cases_needed(curves, plan.power).values())
        if not plan.cases and None in needed:
            raise InputError("No size tried reaches that power, so --sheet needs --cases.")
        rows = assignment_sheet(plan, plan.cases or max(filter(None, needed)))
        rows.to_csv(sheet, index=False)
        study = sheet.with_suffix(".toml")
        study.write_text(study_text(plan, rows, sheet.name), encoding="utf-8")
        yield f"Sheet: {sheet}. Fill in each outcome with yes or no, then: discrim run {study}"
