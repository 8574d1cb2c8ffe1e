"""From raw files to the estimation sample."""

import pandas as pd

from discrim_assets.bail_decisions.assets import assets
from discrim_assets.bail_decisions.data.cases import Cases, read_cases
from discrim_assets.bail_decisions.data.dcjs import read_dcjs
from discrim_assets.bail_decisions.data.judges import JudgeFile, read_judges
from discrim_assets.bail_decisions.data.sample import draw_sample, rules_for
from discrim_assets.bail_decisions.results.data_check import check_cases, check_judges
from discrim_assets.bail_decisions.simulate.files import write_simulation
from discrim_assets.bail_decisions.study import BailOptions, Dials, sentence
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.privacy import name_key
from discrim_assets.platform.raw import RawFiles, Simulation, locate, simulation_dials
from discrim_assets.platform.reading import SourceTable, read_table
from discrim_assets.platform.results import DataCheck
from discrim_assets.platform.scratch import scratch_folder
from discrim_assets.platform.studies.study import Study

BailStudy = Study[BailOptions]
DCJS = ("dcjs",)


@assets.raw("raw/simulation")
def simulation(study: BailStudy) -> Simulation:
    """Simulated court records, and what is true of them."""
    return write_simulation(
        simulation_dials(study, Dials), study.layout, study.options.seed, scratch_folder()
    )


@assets.raw("raw/files")
def files(study: BailStudy, simulation: Simulation | None) -> RawFiles:
    """The study's files."""
    return locate(study, simulation)


@assets.raw("raw/table", layouts=("cases", "judges"))
def source(study: BailStudy, files: RawFiles) -> SourceTable:
    """The user's columns: a row per case, or per judge."""
    return read_table(files.paths, study.read_options)


@assets.raw("raw/names_bail", layouts=DCJS)
def names_bail(study: BailStudy, files: RawFiles) -> SourceTable:
    """A row per arraignment: the judge, the court and the bail that was set."""
    return read_table(files.require("NamesBail*").paths, study.read_options)


@assets.raw("raw/arraignment", layouts=DCJS)
def arraignment(study: BailStudy, files: RawFiles) -> SourceTable:
    """A row per arraignment: the defendant, the charges and how the case ended."""
    return read_table(files.require("Arraignment*").paths, study.read_options)


@assets.raw("raw/criminal_history", layouts=DCJS)
def criminal_history(study: BailStudy, files: RawFiles) -> SourceTable:
    """A row per defendant and arrest."""
    return read_table(files.require("CriminalHistory*").paths, study.read_options)


@assets.raw("raw/warrant", layouts=DCJS)
def warrant(study: BailStudy, files: RawFiles) -> SourceTable:
    """A row per bench warrant."""
    return read_table(files.require("Warrant*").paths, study.read_options)


@assets.raw("raw/appointments", layouts=DCJS)
def appointments(study: BailStudy, files: RawFiles) -> SourceTable:
    """A row per judge, with the day they took office. This file is optional."""
    if not (paths := files.matching("Judges*").paths):
        raise NotApplicable("There is no Judges file.")
    return read_table(paths, study.read_options)


@assets.bulk("clean/cases")
def cases(
    study: BailStudy,
    source: SourceTable | None,
    names_bail: SourceTable | None,
    arraignment: SourceTable | None,
    criminal_history: SourceTable | None,
    warrant: SourceTable | None,
    appointments: SourceTable | None,
) -> Cases:
    """A row per case, with its decision and outcomes, before the sample rules."""
    if study.layout == "judges":
        raise NotApplicable("This needs a row per case, and the study has only each judge's rates.")
    if source is not None:
        return read_cases(study, source)
    tables = {"names_bail": names_bail, "arraignment": arraignment, "criminal_history": criminal_history}
    tables |= {"warrant": warrant, "appointments": appointments}
    return read_dcjs(study, {name: table for name, table in tables.items() if table is not None})


@assets.bulk("clean/sample")
def sample(study: BailStudy, cases: Cases) -> Cases:
    """A row per case of the estimation sample."""
    return draw_sample(cases, rules_for(study.layout, study.options.sample), study.options.labels)


@assets.bulk("clean/judge_rates", layouts=("judges",))
def judge_file(study: BailStudy, source: SourceTable) -> JudgeFile:
    """A row per judge and group, with rates that were estimated elsewhere."""
    return read_judges(study, source)


@assets.bulk("clean/name_key")
def judge_key(study: BailStudy, cases: Cases | None, judge_file: JudgeFile | None) -> pd.DataFrame:
    """A row per judge: their name in the data, and the label under which the results show them."""
    source = cases or judge_file
    assert source is not None
    return name_key(
        source.rows.frame(["judge"])["judge"], sentence(study.options.labels.judge), study.options
    )


@assets.data_check()
def data_check(study: BailStudy, sample: Cases | None, judge_file: JudgeFile | None) -> DataCheck:
    """Cases kept and dropped, counts by group, and what the data can support."""
    if sample is not None:
        return check_cases(sample, study.options)
    assert judge_file is not None
    return check_judges(judge_file, study.options)
