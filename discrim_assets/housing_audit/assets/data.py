"""From raw files to the audit."""

import pandas as pd

from discrim_assets.housing_audit.assets import assets
from discrim_assets.housing_audit.data.audit import Audit
from discrim_assets.housing_audit.data.contacts import audit_from_contacts
from discrim_assets.housing_audit.data.nyc import clean as nyc
from discrim_assets.housing_audit.data.nyc.clean import Cleaned
from discrim_assets.housing_audit.data.nyc.columns import SUFFIXES
from discrim_assets.housing_audit.data.nyc.files import (
    AUDIT_FILE,
    CASE_FILE,
    TESTER_FILE,
    study_file,
    with_archives_opened,
)
from discrim_assets.housing_audit.data.pairs import contacts_from_pairs
from discrim_assets.housing_audit.results.data_check import check_audit
from discrim_assets.housing_audit.simulate import audits
from discrim_assets.housing_audit.study import (
    CONTACTS,
    NYC_FILES,
    PAIR_ROLES,
    PAIRS,
    ROLES,
    AuditOptions,
    Dials,
)
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.raw import RawFiles, Simulation, locate, read_roles, simulation_dials
from discrim_assets.platform.reading import SourceTable, match_label, read_table
from discrim_assets.platform.results import DataCheck
from discrim_assets.platform.scratch import scratch_folder
from discrim_assets.platform.studies.study import Study

NYC = (NYC_FILES,)


@assets.raw("raw/simulation")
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
    """The study's files, downloaded and unpacked if need be."""
    found = locate(study, simulation)
    return with_archives_opened(found) if study.layout == NYC_FILES else found


@assets.raw("raw/contacts", layouts=(CONTACTS, PAIRS))
def source(study: Study[AuditOptions], files: RawFiles) -> SourceTable:
    """The user's own columns, one row per contact or pair."""
    return read_table(files.paths, study.read_options)


@assets.raw("raw/dat_c_xs", layouts=NYC)
def case_file(study: Study[AuditOptions], files: RawFiles) -> SourceTable:
    """The case file: one row per case in the experiment."""
    return read_table(study_file(files, CASE_FILE).paths, study.read_options)


@assets.raw("raw/dat_c_as", layouts=NYC)
def audit_file(study: Study[AuditOptions], files: RawFiles) -> SourceTable:
    """The audit file: one row per ad that the testers pursued."""
    return read_table(study_file(files, AUDIT_FILE).paths, study.read_options)


@assets.raw("raw/dat_ct_xs", layouts=NYC)
def tester_file(study: Study[AuditOptions], files: RawFiles) -> SourceTable:
    """The tester file: one row per case and tester."""
    return read_table(study_file(files, TESTER_FILE).paths, study.read_options)


@assets.bulk("clean/cases", layouts=NYC)
def cases(study: Study[AuditOptions], case_file: SourceTable) -> Cleaned:
    """One row per case in the experiment, with its arm, regime and landlord's race. Filters read this."""
    return nyc.clean_cases(case_file, study.read_options, study.filter)


@assets.bulk("clean/listings", layouts=NYC)
def listings(study: Study[AuditOptions], audit_file: SourceTable) -> Cleaned:
    """One row per ad pursued, with unknown rents and sizes as nulls."""
    return nyc.clean_listings(audit_file, study.read_options)


@assets.bulk("clean/visits", layouts=NYC)
def visits(study: Study[AuditOptions], tester_file: SourceTable) -> Cleaned:
    """One row per case and tester, with the appointment's weekday."""
    return nyc.clean_visits(tester_file, study.read_options)


@assets.bulk("clean/audit")
def audit(study: Study[AuditOptions], source: SourceTable | None, cases: Cleaned | None) -> Audit:
    """Contacts within cases, with arms, blocks, probabilities and covariates, from any layout."""
    if source is not None and study.layout == PAIRS:
        return audit_from_contacts(contacts_from_pairs(read_roles(study, source, PAIR_ROLES)), study, source)
    if source is not None:
        return audit_from_contacts(read_roles(study, source, ROLES), study, source)
    assert cases is not None
    return nyc.audit_from_cases(cases, study.options)


@assets.bulk("clean/name_key", layouts=(CONTACTS, PAIRS))
def name_key(audit: Audit) -> pd.DataFrame:
    """Each tester's name, and the label that stands for it everywhere else."""
    if "tester_name" not in audit.contacts:
        raise NotApplicable("This needs [columns] tester.")
    key = audit.contacts[["tester_name", "tester"]].set_axis(["name", "label"], axis=1)
    return key.dropna().drop_duplicates().sort_values("label", ignore_index=True)


@assets.data_check()
def data_check(audit: Audit, listings: Cleaned | NotApplicable, visits: Cleaned | NotApplicable) -> DataCheck:
    """Rows kept and dropped, contacts by group, thin blocks, and what the data can support."""
    others = {"Tables of the audit sample": listings, "Tester effects": visits}
    return check_audit(audit, others if audit.is_nyc else {})
