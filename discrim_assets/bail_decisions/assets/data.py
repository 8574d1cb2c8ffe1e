"""From raw files to the estimation sample."""

import pandas as pd

from discrim_assets.bail_decisions.assets import assets
from discrim_assets.bail_decisions.data.cases import Cases, read_cases
from discrim_assets.bail_decisions.data.judges import JudgeFile, read_judges
from discrim_assets.bail_decisions.data.names import judge_labels
from discrim_assets.bail_decisions.data.sample import draw_sample, rules_for
from discrim_assets.bail_decisions.models.choices import Choices
from discrim_assets.bail_decisions.paper.choices import choices_of
from discrim_assets.bail_decisions.paper.files.dcjs import read_columns, read_dcjs
from discrim_assets.bail_decisions.paper.files.simulator import write_simulation
from discrim_assets.bail_decisions.results.data_check import check_cases, check_judges
from discrim_assets.bail_decisions.study import CASES, DCJS, LAYOUTS, BailStudy, Dials, sentence
from discrim_assets.platform import needs
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.raw import RawFiles, Simulation, locate, simulation_dials
from discrim_assets.platform.reading import Records
from discrim_assets.platform.records import read_files, read_roles
from discrim_assets.platform.runtime.scratch import scratch_folder


@assets.raw("raw/simulation", needs=[needs.SIMULATION])
def simulation(study: BailStudy) -> Simulation:
    """Simulated court records, and what is true of them."""
    return write_simulation(
        simulation_dials(study, Dials), study.layout, study.options.seed, scratch_folder()
    )


@assets.raw("raw/files")
def files(study: BailStudy, simulation: Simulation | None) -> RawFiles:
    """The study's files."""
    return locate(study, simulation)


@assets.raw("raw/table", needs=[needs.layout("cases", "judges")])
def records(study: BailStudy, files: RawFiles) -> Records:
    """The columns that the study uses, typed by role: a row per case, or per judge."""
    source = read_files(study, files)
    noun = sentence(study.options.labels.judge)
    return read_roles(study, source, LAYOUTS[study.layout].roles, nouns={"judge": noun})


@assets.raw("raw/names_bail", needs=[DCJS])
def names_bail(study: BailStudy, files: RawFiles) -> Records:
    """A row per arraignment: the judge, the court and the bail that was set."""
    return read_columns("names_bail", files.require("NamesBail*").paths, study.read_options)


@assets.raw("raw/arraignment", needs=[DCJS])
def arraignment(study: BailStudy, files: RawFiles) -> Records:
    """A row per arraignment: the defendant, the charges and how the case ended."""
    return read_columns("arraignment", files.require("Arraignment*").paths, study.read_options)


@assets.raw("raw/criminal_history", needs=[DCJS])
def criminal_history(study: BailStudy, files: RawFiles) -> Records:
    """A row per defendant and arrest."""
    return read_columns("criminal_history", files.require("CriminalHistory*").paths, study.read_options)


@assets.raw("raw/warrant", needs=[DCJS])
def warrant(study: BailStudy, files: RawFiles) -> Records:
    """A row per bench warrant."""
    return read_columns("warrant", files.require("Warrant*").paths, study.read_options)


@assets.raw("raw/appointments", needs=[DCJS])
def appointments(study: BailStudy, files: RawFiles) -> Records:
    """A row per judge, with the day they took office. This file is optional."""
    if not (paths := files.matching("Judges*").paths):
        raise NotApplicable("There is no Judges file.")
    return read_columns("appointments", paths, study.read_options)


@assets.bulk("clean/cases", needs=[CASES])
def cases(
    study: BailStudy,
    records: Records | None,
    names_bail: Records | None,
    arraignment: Records | None,
    criminal_history: Records | None,
    warrant: Records | None,
    appointments: Records | None,
) -> Cases:
    """A row per case, with its decision and outcomes, before the sample rules."""
    if records is not None:
        return read_cases(study, records)
    tables = {"names_bail": names_bail, "arraignment": arraignment, "criminal_history": criminal_history}
    tables |= {"warrant": warrant, "appointments": appointments}
    return read_dcjs(study, {name: table for name, table in tables.items() if table is not None})


@assets.model("choices")
def choices(study: BailStudy) -> Choices:
    """The choices of the study's mode and layout."""
    return choices_of(study)


@assets.bulk("clean/sample")
def sample(study: BailStudy, cases: Cases, choices: Choices) -> Cases:
    """A row per case of the estimation sample."""
    return draw_sample(cases, rules_for(choices.rules, study.options.sample), study.options.labels)


@assets.bulk("clean/judge_rates", needs=[needs.layout("judges")])
def judge_file(study: BailStudy, records: Records) -> JudgeFile:
    """A row per judge and group, with rates that were estimated elsewhere."""
    return read_judges(study, records)


@assets.bulk("clean/name_key")
def judge_key(study: BailStudy, records: Records | None, names_bail: Records | None) -> pd.DataFrame:
    """A row per judge: their name in the data, and the label under which the results show them."""
    return judge_labels(records, names_bail, sentence(study.options.labels.judge), study.options.show_names)


@assets.data_check()
def data_check(
    study: BailStudy, sample: Cases | None, judge_file: JudgeFile | None, choices: Choices
) -> DataCheck:
    """Cases kept and dropped, counts by group, and what the data can support."""
    if sample is not None:
        return check_cases(sample, study.options, choices)
    assert judge_file is not None
    return check_judges(judge_file, study.options, choices)
