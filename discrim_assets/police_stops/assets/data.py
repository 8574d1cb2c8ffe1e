"""Raw files to counts."""

from collections.abc import Callable

from discrim_assets.platform.raw import RawFiles, Simulation, locate, simulation_dials
from discrim_assets.platform.reading import SourceTable, read_table
from discrim_assets.platform.results import DataCheck
from discrim_assets.platform.scratch import scratch_folder
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.assets import assets
from discrim_assets.police_stops.data import nc_archive
from discrim_assets.police_stops.data.checks import Counts, count_and_inspect
from discrim_assets.police_stops.data.fixed_width import COLUMNS_READ, StateTable
from discrim_assets.police_stops.data.nc_archive import AllStops
from discrim_assets.police_stops.data.records import clean_records
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.data.threshold_cells import (
    ThresholdCells,
    cells_of_sample,
    require_focus_unit,
)
from discrim_assets.police_stops.results.data_check import check_data
from discrim_assets.police_stops.simulate.archive import simulate
from discrim_assets.police_stops.study import Dials, PoliceOptions

ARCHIVE = ("nc_archive",)
TABLES = ("counts", "stops", "searches", "open_policing")


@assets.raw("raw/simulation")
def simulation(study: Study[PoliceOptions]) -> Simulation:
    """A simulated archive in North Carolina's layout, with its true thresholds."""
    return simulate(simulation_dials(study, Dials), study.options.seed, scratch_folder())


@assets.raw("raw/files")
def files(study: Study[PoliceOptions], simulation: Simulation | None) -> RawFiles:
    """The study's files, downloaded if need be."""
    return locate(study, simulation)


@assets.raw("raw/table", layouts=TABLES)
def source(study: Study[PoliceOptions], files: RawFiles) -> SourceTable:
    """The rows of a single-table layout, under the user's own column names."""
    return read_table(files.paths, study.read_options)


@assets.raw("raw/archive", layouts=ARCHIVE)
def archive(files: RawFiles) -> RawFiles:
    """The archive's five tables and their format files, unpacked."""
    return nc_archive.unpacked(files)


def _state_table(name: str) -> Callable[[Study[PoliceOptions], RawFiles], StateTable]:
    def read(study: Study[PoliceOptions], archive: RawFiles) -> StateTable:
        return nc_archive.state_table(archive, name, study.read_options.ragged_rows)

    read.__name__ = f"{name.lower()}_table"
    read.__doc__ = f"{name}.txt, read by the widths in its format file."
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
def sample(study: Study[PoliceOptions], source: SourceTable | None, all_stops: AllStops | None) -> Sample:
    """The stops analysed. From the archive, those of the largest local departments."""
    if all_stops is not None:
        return nc_archive.paper_sample(all_stops, study.options, study.filter)
    assert source is not None
    return clean_records(study, source)


@assets.table("clean/counts")
def counts(study: Study[PoliceOptions], sample: Sample) -> Counts:
    """Stops, searches and hits: one row per unit and group."""
    return count_and_inspect(sample, study.options.setting)


@assets.table("clean/threshold_cells")
def threshold_cells(study: Study[PoliceOptions], sample: Sample, counts: Counts) -> ThresholdCells:
    """The cells that the threshold test can use, or why it cannot run."""
    chosen = cells_of_sample(sample, counts.tested, counts.reference, study.options.max_units)
    if study.options.focus_unit is not None:
        require_focus_unit(study.options.focus_unit, counts.cells, chosen, study.options.mode)
    return chosen


@assets.data_check()
def data_check(
    study: Study[PoliceOptions], sample: Sample, counts: Counts, threshold_cells: ThresholdCells
) -> DataCheck:
    """Rows kept and dropped, counts by group, warnings, and the tests that the data can support."""
    refits_years = any(subsample.kind == "year" for subsample in study.subsamples.values())
    return check_data(sample, counts, threshold_cells, study.options, refits_years)
