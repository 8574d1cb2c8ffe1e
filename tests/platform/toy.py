"""The smallest complete method: a mean by group. The platform's tests run on it."""

import os
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from discrim_assets.platform import needs
from discrim_assets.platform.assets import Assets, exhibit
from discrim_assets.platform.conclusions.attrition import Attrition
from discrim_assets.platform.conclusions.caveats import Caveat, with_caveats
from discrim_assets.platform.conclusions.estimands import Estimands
from discrim_assets.platform.conclusions.groups import Groups, choose_groups
from discrim_assets.platform.conclusions.results import DataCheck, Finding
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, Table, group_colours, new_figure
from discrim_assets.platform.raw import RawFiles, Simulation, locate, simulation_dials
from discrim_assets.platform.reading import Records, Role, read_table
from discrim_assets.platform.records import read_roles
from discrim_assets.platform.runtime.database import BulkTable
from discrim_assets.platform.runtime.scratch import scratch_folder
from discrim_assets.platform.studies.method import Layout, Method
from discrim_assets.platform.studies.selection import Selection, select_subsample
from discrim_assets.platform.studies.settings import Options, Settings
from discrim_assets.platform.studies.study import Study
from discrim_assets.platform.studies.subsample import Subsample

ROLES = (Role("group", "label", "Who"), Role("value", "number", "What is averaged"))


class ToyOptions(Options):
    few: int = 3
    digits: int = 2
    smallest_cell: int = 1


class Dials(Settings):
    gap: float = 1.0


@dataclass(frozen=True)
class Sample:
    rows: BulkTable
    groups: Groups
    attrition: Attrition


@dataclass(frozen=True)
class Fit:
    means: pd.DataFrame
    caveats: tuple[str, ...]


def trouble(place):
    """Lets a test make a step fail or hang without touching its code or settings."""
    order = Path(os.environ.get("TOY_TROUBLE", "/nonexistent")) / place
    if order.exists():
        order.with_suffix(".reached").write_text(str(os.getpid()))
        if order.read_text() == "fail":
            raise ZeroDivisionError("the toy method was told to fail")
        while order.exists():
            time.sleep(0.05)


def fit_means(rows, few):
    means = rows.frame().groupby("group")["value"].agg(["mean", "sem", "size"]).reset_index()
    return Fit(
        means, (Caveat("few_rows", "A group has very few rows."),) if means["size"].min() < few else ()
    )


def estimate_rows(fit):
    means = fit.means.rename(columns={"mean": "estimate", "sem": "std_error", "size": "n"})
    margin = 1.96 * means["std_error"]
    limits = {"lower": means["estimate"] - margin, "upper": means["estimate"] + margin}
    return with_caveats(means.assign(estimand="mean", model="plain", **limits), fit.caveats)


ESTIMANDS = Estimands()
ESTIMANDS.declare("mean", "Mean", "level", "amount")
assets = Assets("toy", ESTIMANDS)


@assets.raw("raw/simulation", needs=[needs.SIMULATION])
def simulation(study: Study[ToyOptions]) -> Simulation:
    """Simulated rows and their true means."""
    gap = simulation_dials(study, Dials).gap
    noise = np.random.default_rng(study.options.seed).normal(size=200)
    path = scratch_folder() / "rows.csv"
    pd.DataFrame({"group": ["a", "b"] * 100, "value": noise + [0, gap] * 100}).to_csv(path, index=False)
    truth = pd.DataFrame({"estimand": "mean", "group": ["a", "b"], "truth": [0, gap]})
    return Simulation(RawFiles((path,)), truth)


@assets.raw("raw/files")
def files(study: Study[ToyOptions], simulation: Simulation | None) -> RawFiles:
    """The study's files."""
    return locate(study, simulation)


@assets.raw("raw/table")
def records(study: Study[ToyOptions], files: RawFiles) -> Records:
    """The columns that the study uses."""
    return read_roles(study, read_table(files.paths, study.read_options), ROLES)


@assets.bulk("clean/sample")
def sample(study: Study[ToyOptions], records: Records) -> Sample:
    """One row per observation."""
    sizes = records.rows.frame(["group"])["group"].value_counts().to_dict()
    return Sample(records.rows, choose_groups(sizes, study.options), records.attrition)


@assets.data_check()
def data_check(sample: Sample) -> DataCheck:
    """Rows kept and dropped."""
    sizes = sample.rows.frame().groupby("group").size().reset_index(name="rows")
    return DataCheck((sample.attrition,), sizes, supports={"Means": None}, notes=sample.groups.notes)


@assets.model("fit")
def fit(study: Study[ToyOptions], sample: Sample) -> Fit:
    """The mean of each group."""
    trouble(f"fit-{study.name}")
    return fit_means(sample.rows, study.options.few)


@assets.estimates()
def estimates(fit: Fit) -> pd.DataFrame:
    """The headline."""
    return estimate_rows(fit)


@assets.findings()
def findings(estimates: pd.DataFrame, fit: Fit) -> tuple[Finding, ...]:
    """The headline in words."""
    rows = estimates.itertuples()
    return tuple(
        Finding(f"The mean of {r.group} is {r.estimate:.2f}.", "Independence.", fit.caveats) for r in rows
    )


@assets.bulk("subsamples/rows")
def chosen(study: Study[ToyOptions], subsample: Subsample, sample: Sample, records: Records) -> Selection:
    """The rows of one subsample."""
    return select_subsample(subsample, sample.rows, records, study.read_options)


@assets.model("subsamples/fit")
def refit(study: Study[ToyOptions], subsample: Subsample, chosen: Selection) -> Fit:
    """The means in one subsample."""
    trouble(f"refit-{subsample.name}")
    return fit_means(chosen.rows, study.options.few)


@assets.estimates("subsamples/estimates")
def subsample_estimates(subsample: Subsample, refit: Fit) -> pd.DataFrame:
    """The estimates in one subsample."""
    return estimate_rows(refit)


@exhibit("table_1")
def table_1(study: Study[ToyOptions], fit: Fit) -> Table:
    """Means by group."""
    trouble("table")
    return Table(fit.means, {"mean": f".{study.options.digits}f"})


@exhibit("figure_1")
def figure_1(fit: Fit) -> Figure:
    """Means by group.

    Taller is more.
    """
    figure, axes = new_figure()
    colours = group_colours(fit.means["group"])
    axes.bar(fit.means["group"], fit.means["mean"], color=fit.means["group"].map(colours))
    axes.set_ylabel("Mean")
    axes.set_xlabel("Group")
    return Figure(figure, fit.means)


@exhibit("table_2", section="appendix", needs=[needs.some_subsample(bool, "The study has no subsamples.")])
def table_2(refit: dict[str, Fit]) -> Table:
    """Means by subsample."""
    if not refit:
        raise NotApplicable("No subsample has rows.")
    return Table(pd.concat([fit.means.assign(panel=name) for name, fit in refit.items()]))


assets.add_exhibits(__name__)
METHOD = Method(
    title="Means by group",
    paper="no paper",
    layouts={"rows": Layout("One row per observation.", ROLES)},
    options=ToyOptions,
    simulation=Dials,
    simulated_layouts=("rows",),
    assets=assets,
    headline=("mean",),
)
