"""Raw files to cells of events and exposure."""

import pandas as pd

from discrim_assets.platform import needs
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.raw import RawFiles, Simulation, locate, simulation_dials
from discrim_assets.platform.reading import Records, read_table
from discrim_assets.platform.records import read_files
from discrim_assets.platform.runtime.scratch import scratch_folder
from discrim_assets.platform.studies.study import Study
from discrim_assets.speeding_penalties.assets import assets
from discrim_assets.speeding_penalties.data.counts import clean_counts
from discrim_assets.speeding_penalties.data.monthly import Monthly, count_by_month
from discrim_assets.speeding_penalties.data.reading import read_counts
from discrim_assets.speeding_penalties.data.sample import Sample
from discrim_assets.speeding_penalties.data.timeline import ticket_window
from discrim_assets.speeding_penalties.models.choices import Choices
from discrim_assets.speeding_penalties.models.refits import prepare
from discrim_assets.speeding_penalties.paper.choices import choices_of
from discrim_assets.speeding_penalties.paper.files.driver_days import (
    Balances,
    DriverDays,
    driver_sample,
    join_driver_days,
    point_balances,
)
from discrim_assets.speeding_penalties.paper.files.licences import Licences, daily_licences, read_licences
from discrim_assets.speeding_penalties.paper.files.simulator import simulate
from discrim_assets.speeding_penalties.paper.files.tickets import (
    Register,
    clean_drivers,
    clean_tickets,
    read_drivers,
    read_tickets,
)
from discrim_assets.speeding_penalties.results.data_check import check_data
from discrim_assets.speeding_penalties.study import SAAQ, Dials, SpeedingOptions


@assets.raw("raw/simulation", needs=[needs.SIMULATION])
def simulation(study: Study[SpeedingOptions]) -> Simulation:
    """Simulated tickets, drivers and licence counts, with the policy's true effect."""
    dials = simulation_dials(study, Dials)
    options = study.options
    return simulate(dials, ticket_window(options), options.expiry_days, options.seed, scratch_folder())


@assets.raw("raw/files")
def files(study: Study[SpeedingOptions], simulation: Simulation | None) -> RawFiles:
    """The study's files, downloaded if need be."""
    return locate(study, simulation)


@assets.raw("raw/table", needs=[needs.layout("counts")])
def records(study: Study[SpeedingOptions], files: RawFiles) -> Records:
    """The columns of the table of counts that the study uses, typed by role."""
    return read_counts(study, read_files(study, files))


@assets.bulk("clean/name_key", needs=[needs.HIDDEN_NAMES])
def name_key(records: Records) -> pd.DataFrame:
    """Each unit's or cluster's name, and the neutral label that stands for it everywhere else."""
    return records.names


@assets.raw("raw/tickets", needs=[SAAQ])
def ticket_files(study: Study[SpeedingOptions], files: RawFiles) -> Records:
    """The yearly ticket files, csYYYY.dta, appended."""
    source = read_table(files.require("cs[0-9][0-9][0-9][0-9].*").paths, study.read_options)
    return read_tickets(source, study.read_options, study.options.points_from == "conviction")


@assets.raw("raw/drivers", needs=[SAAQ])
def driver_file(study: Study[SpeedingOptions], files: RawFiles) -> Records:
    """The driver file, seq.dta."""
    return read_drivers(read_table(files.require("seq.*").paths, study.read_options), study.read_options)


@assets.raw("raw/licences", needs=[SAAQ])
def licence_file(study: Study[SpeedingOptions], files: RawFiles) -> Records:
    """Licence holders on 1 June of each year, SAAQ_drivers_annual.csv."""
    source = read_table(files.require("*drivers_annual.*").paths, study.read_options)
    return read_licences(source, study.read_options)


@assets.bulk("clean/drivers")
def drivers(driver_file: Records) -> Register:
    """One row per driver, with sex and date of birth."""
    return clean_drivers(driver_file)


@assets.bulk("clean/tickets")
def tickets(study: Study[SpeedingOptions], ticket_files: Records, drivers: Register) -> Register:
    """One row per ticket, with its driver's sex and date of birth."""
    return clean_tickets(ticket_files, drivers, study.options)


@assets.table("clean/licence_days")
def licences(study: Study[SpeedingOptions], licence_file: Records) -> Licences:
    """Licence holders: one row per day, sex and age band."""
    options = study.options
    return daily_licences(licence_file, ticket_window(options), options.age_bands)


@assets.bulk("clean/point_balances")
def balances(study: Study[SpeedingOptions], tickets: Register) -> Balances:
    """Known drivers and their tickets, counted by day, sex, age band, flag and point balance."""
    return point_balances(tickets.rows, study.options, study.options.mode)


@assets.bulk("clean/driver_days")
def driver_days(study: Study[SpeedingOptions], balances: Balances, licences: Licences) -> DriverDays:
    """Every driver-day in the window as counts of events and non-events."""
    return join_driver_days(balances, licences, study.options)


@assets.bulk("clean/sample")
def sample(
    study: Study[SpeedingOptions],
    records: Records | None,
    driver_days: DriverDays | None,
    drivers: Register | None,
    tickets: Register | None,
    licences: Licences | None,
) -> Sample:
    """The rows analysed: a date, a group, the exposure and the events of each outcome."""
    if records is not None:
        return clean_counts(study, records)
    assert driver_days and drivers and tickets and licences
    return driver_sample(study, driver_days, drivers, tickets, licences)


@assets.table("clean/monthly")
def monthly(sample: Sample, balances: Balances | None) -> Monthly:
    """Exposure and events by month and group, and the events by kind."""
    return count_by_month(sample, balances.tickets if balances else None)


@assets.model("choices")
def choices(study: Study[SpeedingOptions]) -> Choices:
    """The choices of the study's mode."""
    return choices_of(study)


@assets.data_check()
def data_check(
    study: Study[SpeedingOptions], sample: Sample, monthly: Monthly | None, choices: Choices
) -> DataCheck:
    """Rows kept and dropped, rates before and after, warnings, and what the dates can support."""
    return check_data(prepare(sample, study.options, choices), monthly, study.options)
