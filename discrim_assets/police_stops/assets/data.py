"""Raw files to counts."""

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from discrim_assets.platform import needs
from discrim_assets.platform.benchmark import read_benchmark
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.privacy.names import labels_by_key
from discrim_assets.platform.privacy.own_words import with_labels
from discrim_assets.platform.raw import RawFiles, Simulation, locate, simulation_dials
from discrim_assets.platform.reading import Records
from discrim_assets.platform.records import read_files
from discrim_assets.platform.runtime.scratch import scratch_folder
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.assets import assets
from discrim_assets.police_stops.data.checks import Counts, count_and_inspect
from discrim_assets.police_stops.data.records import clean_records, read_records
from discrim_assets.police_stops.data.residents import residents_in_tallies
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.data.threshold_cells import (
    ThresholdCells,
    cells_of_sample,
    require_focus_unit,
)
from discrim_assets.police_stops.models.choices import Choices
from discrim_assets.police_stops.paper.choices import choices_of
from discrim_assets.police_stops.paper.files import nc_archive
from discrim_assets.police_stops.paper.files.fixed_width import COLUMNS_READ, StateTable
from discrim_assets.police_stops.paper.files.nc_archive import AllStops
from discrim_assets.police_stops.paper.files.simulator import simulate
from discrim_assets.police_stops.results.data_check import check_data
from discrim_assets.police_stops.study import ARCHIVE, ONE_TABLE, Dials, PoliceOptions, chosen_checks


@assets.raw("raw/simulation", needs=[needs.SIMULATION])
def simulation(study: Study[PoliceOptions]) -> Simulation:
    """A simulated archive in North Carolina's layout, with its true thresholds."""
    return simulate(simulation_dials(study, Dials), study.options.seed, scratch_folder())


@assets.raw("raw/files")
def files(study: Study[PoliceOptions], simulation: Simulation | None) -> RawFiles:
    """The study's files, downloaded if need be."""
    return locate(study, simulation)


@assets.model("choices")
def choices(study: Study[PoliceOptions]) -> Choices:
    """The choices of the study's mode."""
    return choices_of(study)


@assets.raw("raw/table", needs=[ONE_TABLE])
def records(study: Study[PoliceOptions], files: RawFiles, choices: Choices) -> Records:
    """The columns of a single-table layout that the study uses, typed by role."""
    return read_records(study, read_files(study, files), choices.counts_every_search)


@assets.raw("raw/archive", needs=[ARCHIVE])
def archive(study: Study[PoliceOptions], files: RawFiles) -> dict[str, StateTable]:
    """The columns that are used of the archive's five tables, read by the widths in their format files."""
    unpacked = nc_archive.unpacked(files)
    ragged_rows = study.read_options.ragged_rows
    return {name: nc_archive.state_table(unpacked, name, ragged_rows) for name in COLUMNS_READ}


def _state_table(name: str) -> Callable[[dict[str, StateTable]], StateTable]:
    def read(archive: dict[str, StateTable]) -> StateTable:
        return archive[name]

    read.__name__ = f"{name.lower()}_table"
    read.__doc__ = f"The rows of {name}.txt."
    return read


for _name in COLUMNS_READ:
    assets.raw(f"raw/{_name.lower()}")(_state_table(_name))


@assets.bulk("clean/all_stops")
def all_stops(
    stop_table: StateTable,
    person_table: StateTable,
    search_table: StateTable,
    searchbasis_table: StateTable,
    contraband_table: StateTable,
) -> AllStops:
    """One row per stop in the archive, with its driver, search and contraband."""
    tables = (stop_table, person_table, search_table, searchbasis_table, contraband_table)
    return nc_archive.join_tables(dict(zip(COLUMNS_READ, tables, strict=True)))


@assets.bulk("clean/sample")
def sample(
    study: Study[PoliceOptions], records: Records | None, all_stops: AllStops | None, choices: Choices
) -> Sample:
    """The stops analysed. From the archive, those of the largest local departments."""
    if all_stops is not None:
        return nc_archive.paper_sample(all_stops, study.options, study.filter, choices.counts_every_search)
    assert records is not None
    return clean_records(study, records, choices.counts_every_search)


@assets.bulk("clean/name_key", needs=[needs.HIDDEN_NAMES])
def name_key(records: Records) -> pd.DataFrame:
    """Each unit or officer's name, and the neutral label that stands for it everywhere else."""
    return records.names


def _has_residents_apart(study: Study[PoliceOptions]) -> bool:
    is_by_unit = {"unit", "population"} <= set(study.columns) and "geography" not in study.columns
    return bool(study.benchmark or (study.read_options.count and is_by_unit))


@assets.raw("raw/residents", needs=[needs.need(_has_residents_apart, "The study has no [benchmark].")])
def people(study: Study[PoliceOptions], files: RawFiles, records: Records) -> pd.DataFrame:
    """How many of each group live in each unit, whether or not any was stopped."""
    if study.benchmark:
        return read_benchmark(study, files, records)
    return residents_in_tallies(study, read_files(study, files, is_tallied=False), records)


@assets.table("clean/counts")
def counts(study: Study[PoliceOptions], sample: Sample, people: pd.DataFrame | None) -> Counts:
    """Stops, searches and hits: one row per unit and group."""
    options = study.options
    return count_and_inspect(sample, options.setting, options.change_date, people, bool(study.benchmark))


@assets.table("clean/threshold_cells")
def threshold_cells(
    study: Study[PoliceOptions],
    sample: Sample,
    counts: Counts,
    name_key: pd.DataFrame | None,
    choices: Choices,
) -> ThresholdCells:
    """The cells that the threshold test can use, or why it cannot run."""
    chosen = cells_of_sample(sample, counts.tested, counts.reference, study.options.max_units)
    chosen = replace(chosen, keeps_unsearched=choices.keeps_unsearched_cells)
    if study.options.focus_unit is not None:
        focus = with_labels(study.options.focus_unit, labels_by_key(name_key))
        require_focus_unit(focus, counts.cells, chosen)
    return chosen


@assets.data_check()
def data_check(
    study: Study[PoliceOptions], sample: Sample, counts: Counts, threshold_cells: ThresholdCells
) -> DataCheck:
    """Rows kept and dropped, counts by group, warnings, and the tests that the data can support."""
    refits_years = any(subsample.kind == "year" for subsample in study.subsamples.values())
    could_refit_years = "year" in chosen_checks(study) and not refits_years
    return check_data(sample, counts, threshold_cells, study.options, could_refit_years)
