"""From raw files to the applications."""

import pandas as pd

from discrim_assets.lending_decisions.assets import assets
from discrim_assets.lending_decisions.data.applications import (
    Applications,
    own_blanks,
    prepare_applications,
    whole_market,
)
from discrim_assets.lending_decisions.data.checks import Doubts, find_doubts
from discrim_assets.lending_decisions.data.markets import count_markets
from discrim_assets.lending_decisions.data.roles import read_applications
from discrim_assets.lending_decisions.results.data_check import check_applications
from discrim_assets.lending_decisions.simulate.applications import GROUPS, simulate_market
from discrim_assets.lending_decisions.study import FOCUS, LENDERS, Dials, LendingOptions
from discrim_assets.platform import needs
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.raw import RawFiles, Simulation, locate, simulation_dials
from discrim_assets.platform.reading import Records, match_label
from discrim_assets.platform.records import read_files
from discrim_assets.platform.review.model import record_blanks
from discrim_assets.platform.runtime.scratch import scratch_folder
from discrim_assets.platform.studies.study import Study


@assets.raw("raw/simulation", needs=[needs.SIMULATION])
def simulation(study: Study[LendingOptions]) -> Simulation:
    """Simulated applications, and their true adjusted gaps."""
    market = simulate_market(simulation_dials(study, Dials), study.options.seed)
    reference = match_label(study.options.reference_group or GROUPS[0], GROUPS, "[options] reference_group")
    path = scratch_folder() / "applications.csv"
    market.applications.to_csv(path, index=False)
    return Simulation(RawFiles((path,)), market.truth(reference))


@assets.raw("raw/files")
def files(study: Study[LendingOptions], simulation: Simulation | None) -> RawFiles:
    """The study's files, downloaded if need be."""
    return locate(study, simulation)


@assets.raw("raw/applications")
def records(study: Study[LendingOptions], files: RawFiles) -> Records:
    """The columns that the study uses, typed by role, one row per application."""
    return read_applications(study, read_files(study, files))


@assets.bulk("clean/applications")
def applications(study: Study[LendingOptions], records: Records) -> Applications:
    """The applications, or the examined lender's, with their counts by group and lender."""
    prepared = prepare_applications(records, study.options)
    if prepared.focus:
        record_blanks(tuple(own_blanks(prepared)))
    return prepared


@assets.bulk("clean/market", needs=[FOCUS])
def market(applications: Applications, records: Records) -> Applications:
    """Every lender's applications, to set the examined one beside."""
    return whole_market(applications, records)


@assets.bulk("clean/volumes", needs=[LENDERS])
def volumes(
    study: Study[LendingOptions], applications: Applications, market: Applications | None
) -> pd.DataFrame:
    """One row per lender and market, from which peers are chosen."""
    everyone = market or applications
    if everyone.cells["lender"].nunique() < 2:
        raise NotApplicable(study.options.say("The file has one lender."))
    return count_markets(everyone)


@assets.bulk("clean/name_key", needs=[needs.HIDDEN_NAMES])
def name_key(records: Records) -> pd.DataFrame:
    """Each lender's name, and the neutral label that stands for it everywhere else."""
    return records.names


@assets.model("clean/doubts")
def doubts(study: Study[LendingOptions], applications: Applications) -> Doubts:
    """What looks wrong in the applications, and which results it bears on."""
    return find_doubts(applications, study.options)


@assets.data_check()
def data_check(study: Study[LendingOptions], applications: Applications, doubts: Doubts) -> DataCheck:
    """Rows kept and dropped, decisions by group, and what the data can support."""
    return check_applications(applications, doubts, study.options)
