"""From raw files to the sample."""

from discrim_assets.mortgage_credit.assets import assets
from discrim_assets.mortgage_credit.data import paper_files
from discrim_assets.mortgage_credit.data.loans import clean_loans
from discrim_assets.mortgage_credit.data.sample import Cleaned, Sample
from discrim_assets.mortgage_credit.data.selection import Market, build_sample, choose_market
from discrim_assets.mortgage_credit.models.predictions import existing_scores
from discrim_assets.mortgage_credit.models.screening import Screening, screen_features
from discrim_assets.mortgage_credit.results.data_check import check_data
from discrim_assets.mortgage_credit.simulate.files import simulate
from discrim_assets.mortgage_credit.study import Dials, MortgageStudy
from discrim_assets.platform.raw import RawFiles, Simulation, locate, simulation_dials
from discrim_assets.platform.reading import SourceTable, read_table
from discrim_assets.platform.results import DataCheck


@assets.raw("raw/simulation")
def simulation(study: MortgageStudy) -> Simulation:
    """Simulated loans in the study's raw layout, and what is true of them."""
    return simulate(simulation_dials(study, Dials), study.layout, study.options.seed)


@assets.raw("raw/files")
def files(study: MortgageStudy, simulation: Simulation | None) -> RawFiles:
    """The study's files."""
    return locate(study, simulation)


@assets.raw("raw/table", layouts=["loans", "analysis_file"])
def source(study: MortgageStudy, files: RawFiles) -> SourceTable:
    """One row per loan, in the file's own columns."""
    return read_table(files.paths, study.read_options)


@assets.raw("raw/hmda", layouts=["raw_pull"])
def hmda(study: MortgageStudy, files: RawFiles) -> SourceTable:
    """One row per loan: the applicant, as reported under the Home Mortgage Disclosure Act."""
    return read_table(files.require("hmda*").paths, study.read_options)


@assets.raw("raw/mcdash_static", layouts=["raw_pull"])
def static(study: MortgageStudy, files: RawFiles) -> SourceTable:
    """One row per loan: its terms at origination."""
    return read_table(files.require("mcd*static*").paths, study.read_options)


@assets.raw("raw/mcdash_dynamic", layouts=["raw_pull"])
def dynamic(study: MortgageStudy, files: RawFiles) -> SourceTable:
    """One row per loan and month: its rate, investor and payment status."""
    return read_table(files.require("mcd*dynamic*").paths, study.read_options)


@assets.bulk("clean/loans")
def cleaned(
    study: MortgageStudy,
    source: SourceTable | None,
    hmda: SourceTable | None,
    static: SourceTable | None,
    dynamic: SourceTable | None,
) -> Cleaned:
    """One row per loan, with its outcome, group, features and spread at origination."""
    options = study.read_options
    if source is None:
        assert hmda and static and dynamic
        loans = paper_files.clean_raw_pull(hmda, static, dynamic, options)
    elif study.layout == "analysis_file":
        loans = paper_files.clean_analysis_file(source, options)
    else:
        return clean_loans(study, source)
    return paper_files.apply_filter(loans, study.filter, options)


@assets.bulk("clean/sample")
def sample(study: MortgageStudy, cleaned: Cleaned) -> Sample:
    """The loans of the chosen groups, each assigned to training, calibration or testing."""
    return build_sample(cleaned, study.options)


@assets.bulk("clean/market")
def market(study: MortgageStudy, sample: Sample, source: SourceTable | None) -> Market:
    """Which loans the equilibrium may price."""
    own_columns = None if sample.loans.is_paper else source
    return choose_market(sample, study.options.market_filter, own_columns, study.read_options)


@assets.table("clean/screening")
def screening(sample: Sample) -> Screening:
    """One row per feature: how well it predicts the outcome, and the group, by itself."""
    return screen_features(sample)


@assets.data_check()
def data_check(study: MortgageStudy, sample: Sample, screening: Screening) -> DataCheck:
    """Loans kept and dropped, counts by group, warnings, and what the data support."""
    existing_scores(sample, study.options.higher_is_safer)  # refuses a score that runs backwards
    return check_data(sample, screening, study.options)
