"""From raw files to the sample."""

from collections.abc import Sequence

from discrim_assets.mortgage_credit.assets import assets
from discrim_assets.mortgage_credit.data.loans import clean_loans, read_loans
from discrim_assets.mortgage_credit.data.sample import Cleaned, Sample
from discrim_assets.mortgage_credit.data.selection import Market, build_sample, choose_market
from discrim_assets.mortgage_credit.models.choices import Choices
from discrim_assets.mortgage_credit.models.screening import Screening, screen_features
from discrim_assets.mortgage_credit.paper.choices import choices_of
from discrim_assets.mortgage_credit.paper.files import reader
from discrim_assets.mortgage_credit.paper.files.simulator import simulate
from discrim_assets.mortgage_credit.results.data_check import check_data
from discrim_assets.mortgage_credit.study import PAPER_LAYOUTS, Dials, MortgageStudy
from discrim_assets.platform import needs
from discrim_assets.platform.conclusions.results import DataCheck
from discrim_assets.platform.raw import RawFiles, Simulation, locate, simulation_dials
from discrim_assets.platform.reading import Records, Role, read_table
from discrim_assets.platform.records import read_files


@assets.raw("raw/simulation", needs=[needs.SIMULATION])
def simulation(study: MortgageStudy) -> Simulation:
    """Simulated loans in the study's raw layout, and what is true of them."""
    return simulate(simulation_dials(study, Dials), study.layout, study.options.seed)


@assets.raw("raw/files")
def files(study: MortgageStudy, simulation: Simulation | None) -> RawFiles:
    """The study's files."""
    return locate(study, simulation)


@assets.raw("raw/table", needs=[needs.layout("loans", "analysis_file")])
def records(study: MortgageStudy, files: RawFiles) -> Records:
    """One row per loan, with the columns that the study uses."""
    if study.layout == "analysis_file":
        return _fixed(study, files, reader.ANALYSIS_ROLES)
    return read_loans(study, read_files(study, files))


def _fixed(study: MortgageStudy, files: RawFiles, roles: Sequence[Role]) -> Records:
    return reader.read_fixed(read_table(files.paths, study.read_options), roles, study.read_options)


@assets.raw("raw/hmda", needs=[needs.layout("raw_pull")])
def hmda(study: MortgageStudy, files: RawFiles) -> Records:
    """One row per loan: the applicant, as reported under the Home Mortgage Disclosure Act."""
    return _fixed(study, files.require("hmda*"), reader.HMDA_ROLES)


@assets.raw("raw/mcdash_static", needs=[needs.layout("raw_pull")])
def static(study: MortgageStudy, files: RawFiles) -> Records:
    """One row per loan: its terms at origination."""
    return _fixed(study, files.require("mcd*static*"), reader.STATIC_ROLES)


@assets.raw("raw/mcdash_dynamic", needs=[needs.layout("raw_pull")])
def dynamic(study: MortgageStudy, files: RawFiles) -> Records:
    """One row per loan and month: its rate, investor and payment status."""
    return _fixed(study, files.require("mcd*dynamic*"), reader.DYNAMIC_ROLES)


@assets.bulk("clean/loans")
def cleaned(
    study: MortgageStudy,
    records: Records | None,
    hmda: Records | None,
    static: Records | None,
    dynamic: Records | None,
) -> Cleaned:
    """One row per loan, with its outcome, group, features and spread at origination."""
    if records is None:
        assert hmda and static and dynamic
        loans = reader.clean_raw_pull(hmda, static, dynamic)
    elif study.layout == "analysis_file":
        loans = reader.clean_analysis_file(records)
    else:
        return clean_loans(study, records)
    return reader.apply_filter(loans, study.filter, study.read_options)


@assets.bulk("clean/sample")
def sample(study: MortgageStudy, cleaned: Cleaned) -> Sample:
    """The loans of the chosen groups, each assigned to training, calibration or testing."""
    return build_sample(cleaned, study.options)


@assets.bulk("clean/market")
def market(study: MortgageStudy, sample: Sample, records: Records | None) -> Market:
    """Which loans the equilibrium may price."""
    own_columns = None if study.layout in PAPER_LAYOUTS else records
    return choose_market(sample, study.options.market_filter, own_columns, study.read_options)


@assets.table("clean/screening")
def screening(study: MortgageStudy, sample: Sample) -> Screening:
    """One row per feature: how well it predicts the outcome, and the group, by itself."""
    return screen_features(sample, study.options)


@assets.model("choices")
def choices(study: MortgageStudy) -> Choices:
    """The choices of the study's mode."""
    return choices_of(study)


@assets.data_check()
def data_check(study: MortgageStudy, sample: Sample, screening: Screening) -> DataCheck:
    """Loans kept and dropped, counts by group, warnings, and what the data support."""
    return check_data(sample, screening, study.options)
