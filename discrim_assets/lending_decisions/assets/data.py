"""From raw files to the applications."""

import pandas as pd

from discrim_assets.lending_decisions.assets import assets
from discrim_assets.lending_decisions.data.applications import Applications, prepare_applications
from discrim_assets.lending_decisions.data.checks import Doubts, find_doubts
from discrim_assets.lending_decisions.models.lenders import lender_labels
from discrim_assets.lending_decisions.models.refits import why_not_by_lender
from discrim_assets.lending_decisions.results.data_check import check_applications
from discrim_assets.lending_decisions.simulate.applications import GROUPS, simulate_market
from discrim_assets.lending_decisions.study import ROLES, Dials, LendingOptions
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.raw import RawFiles, Simulation, locate, read_roles, simulation_dials
from discrim_assets.platform.reading import SourceTable, match_label, read_table
from discrim_assets.platform.results import DataCheck
from discrim_assets.platform.scratch import scratch_folder
from discrim_assets.platform.studies.study import Study


@assets.raw("raw/simulation")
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
def source(study: Study[LendingOptions], files: RawFiles) -> SourceTable:
    """The user's own columns, one row per application."""
    return read_table(files.paths, study.read_options)


@assets.bulk("clean/applications")
def applications(study: Study[LendingOptions], source: SourceTable) -> Applications:
    """The decided applications, typed by role, with their counts by group and lender."""
    return prepare_applications(read_roles(study, source, ROLES), study.options)


@assets.bulk("clean/name_key")
def name_key(study: Study[LendingOptions], applications: Applications) -> pd.DataFrame:
    """The label that each lender has in the results."""
    if reason := why_not_by_lender(applications):
        raise NotApplicable(reason)
    return lender_labels(applications, study.options)


@assets.model("clean/doubts")
def doubts(applications: Applications) -> Doubts:
    """What looks wrong in the applications, and which results it bears on."""
    return find_doubts(applications)


@assets.data_check()
def data_check(study: Study[LendingOptions], applications: Applications, doubts: Doubts) -> DataCheck:
    """Rows kept and dropped, decisions by group, and what the data can support."""
    return check_applications(applications, doubts, study.options)
