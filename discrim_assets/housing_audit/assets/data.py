"""From raw files to the audit."""

import pandas as pd

from discrim_assets.housing_audit.assets import assets
from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.contacts import audit_from_contacts
from discrim_assets.housing_audit.data.pairs import contacts_from_pairs
from discrim_assets.housing_audit.paper.files import clean as nyc
from discrim_assets.housing_audit.paper.files import simulator as audits
from discrim_assets.housing_audit.paper.files.clean import Cleaned
from discrim_assets.housing_audit.paper.files.columns import AUDIT_ROLES, SUFFIXES, VISIT_ROLES
from discrim_assets.housing_audit.paper.files.finding import (
    AUDIT_FILE,
    CASE_FILE,
    TESTER_FILE,
    study_file,
    with_archives_opened,
)
from discrim_assets.housing_audit.results.data_check import check_audit
from discrim_assets.housing_audit.study import (
    NYC,
    NYC_FILES,
    OWN_COLUMNS,
    PAIR_ROLES,
    PAIRS,
    ROLES,
    AuditOptions,
    Dials,
)
from discrim_assets.platform import needs
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.raw import RawFiles, Simulation, locate, simulation_dials
from discrim_assets.platform.reading import Records, SourceTable, match_label, read_table
from discrim_assets.platform.records import read_files, read_roles
from discrim_assets.platform.runtime.scratch import scratch_folder
from discrim_assets.platform.studies.study import Study


@assets.raw("raw/simulation", needs=[needs.SIMULATION])
def simulation(study: Study[AuditOptions]) -> Simulation:
    """The New York study's three files, simulated, and their true gaps and effects."""
    dials = simulation_dials(study, Dials)
    reference = match_label(
        study.options.reference_group or "White", list(SUFFIXES), "[options] reference_group"
    )
    paths = audits.write_files(dials, study.options.seed, scratch_folder())
    return Simulation(RawFiles(paths), audits.truth(dials, reference))


@assets.raw("raw/files")
def files(study: Study[AuditOptions], simulation: Simulation | None) -> RawFiles:
    """The study's files, downloaded if need be."""
    return locate(study, simulation)


@assets.raw("raw/contacts", needs=[OWN_COLUMNS])
def records(study: Study[AuditOptions], files: RawFiles) -> Records:
    """The columns that the study uses, typed by role, one row per contact or pair."""
    source = read_files(study, files)
    return read_roles(study, source, PAIR_ROLES if study.layout == PAIRS else ROLES)


def _nyc_table(study: Study[AuditOptions], files: RawFiles, stem: str) -> SourceTable:
    return read_table(study_file(with_archives_opened(files), stem).paths, study.read_options)


@assets.raw("raw/dat_c_xs", needs=[NYC])
def case_file(study: Study[AuditOptions], files: RawFiles) -> Records:
    """The case file: one row per case in the experiment."""
    return nyc.read_cases(_nyc_table(study, files, CASE_FILE), study.read_options)


@assets.raw("raw/dat_c_as", needs=[NYC])
def audit_file(study: Study[AuditOptions], files: RawFiles) -> Records:
    """The audit file: one row per ad that the testers pursued."""
    return nyc.read_columns(_nyc_table(study, files, AUDIT_FILE), AUDIT_ROLES, study.read_options)


@assets.raw("raw/dat_ct_xs", needs=[NYC])
def tester_file(study: Study[AuditOptions], files: RawFiles) -> Records:
    """The tester file: one row per case and tester."""
    return nyc.read_columns(_nyc_table(study, files, TESTER_FILE), VISIT_ROLES, study.read_options)


@assets.bulk("clean/cases")
def cases(study: Study[AuditOptions], case_file: Records) -> Cleaned:
    """One row per case in the experiment, with its arm, regime and landlord's race. Filters read this."""
    return nyc.clean_cases(case_file, study.read_options, study.filter)


@assets.bulk("clean/listings")
def listings(audit_file: Records) -> Cleaned:
    """One row per ad pursued, with unknown rents and sizes as nulls."""
    return nyc.clean_listings(audit_file)


@assets.bulk("clean/visits")
def visits(tester_file: Records) -> Cleaned:
    """One row per case and tester, with the appointment's weekday."""
    return nyc.clean_visits(tester_file)


@assets.bulk("clean/audit")
def audit(study: Study[AuditOptions], records: Records | None, cases: Cleaned | None) -> Audit:
    """Contacts within cases, with arms, blocks, probabilities and covariates, from any layout."""
    if records is not None:
        return audit_from_contacts(contacts_from_pairs(records) if study.layout == PAIRS else records, study)
    assert cases is not None
    return nyc.audit_from_cases(cases, study.options)


@assets.bulk("clean/name_key", needs=[needs.HIDDEN_NAMES])
def name_key(records: Records) -> pd.DataFrame:
    """Each tester or firm's name, and the neutral label that stands for it everywhere else."""
    return records.names


@assets.data_check()
def data_check(
    study: Study[AuditOptions],
    audit: Audit,
    listings: Cleaned | NotApplicable,
    visits: Cleaned | NotApplicable,
) -> DataCheck:
    """Rows kept and dropped, contacts by group, thin blocks, and what the data can support."""
    others = {"Tables of the audit sample": listings, "Tester effects": visits}
    return nyc.with_other_files(check_audit(audit), others if study.layout == NYC_FILES else {})
