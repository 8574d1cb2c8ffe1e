"""The design checks, the first step, the extrapolations and their refits."""

from dataclasses import replace

import pandas as pd

from discrim_assets.bail_decisions.assets import assets
from discrim_assets.bail_decisions.data.cases import Cases
from discrim_assets.bail_decisions.data.judges import JudgeFile, rates_from_rows
from discrim_assets.bail_decisions.data.names import in_label_order, labels_of, relabelled_rates
from discrim_assets.bail_decisions.data.rates import JudgeRates
from discrim_assets.bail_decisions.models import benchmarks
from discrim_assets.bail_decisions.models.benchmarks import Regressions
from discrim_assets.bail_decisions.models.choices import Choices
from discrim_assets.bail_decisions.models.fit import Fit, fit_rates
from discrim_assets.bail_decisions.models.judge_rates import estimate_rates
from discrim_assets.bail_decisions.models.refits import Refit, refit_cases, refit_rates
from discrim_assets.bail_decisions.models.sensitivity import by_bandwidth
from discrim_assets.bail_decisions.models.support import DesignCaveats, coarse_cells, require_outcome
from discrim_assets.bail_decisions.paper.choices import choices_of
from discrim_assets.bail_decisions.paper.models.attrition import selective_attrition
from discrim_assets.bail_decisions.paper.models.builds import fit_any_build
from discrim_assets.bail_decisions.paper.models.judge_regressions import judge_traits
from discrim_assets.bail_decisions.paper.models.monotonicity import monotonicity_tests
from discrim_assets.bail_decisions.paper.models.sensitivity import high_rate_bounds, with_shrunk_release
from discrim_assets.bail_decisions.results.estimates import table_rows
from discrim_assets.bail_decisions.results.findings import write_findings
from discrim_assets.bail_decisions.results.judges import shareable
from discrim_assets.bail_decisions.study import AN_OUTCOME, DCJS, BailStudy
from discrim_assets.platform import needs
from discrim_assets.platform.conclusions.results import Finding
from discrim_assets.platform.reading import Records
from discrim_assets.platform.studies.selection import Selection, select_subsample
from discrim_assets.platform.studies.settings import Mode
from discrim_assets.platform.studies.subsample import Subsample


@assets.model("design/balance")
def balance(study: BailStudy, sample: Cases, choices: Choices) -> Regressions:
    """Whether lenient and strict judges get alike cases."""
    return benchmarks.balance(sample, study.options.labels, choices.tests_dates)


@assets.model("design/first_stage")
def first_stage(study: BailStudy, sample: Cases) -> Regressions:
    """How strongly a judge's leniency predicts release."""
    return benchmarks.first_stage(sample, study.options.labels)


@assets.model("design/attrition", needs=[DCJS])
def attrition(study: BailStudy, cases: Cases, sample: Cases) -> Regressions:
    """Whether leniency is related to cases ending at arraignment."""
    return selective_attrition(cases, sample, study.options.labels)


@assets.model("design/benchmark")
def benchmark(study: BailStudy, sample: Cases) -> Regressions:
    """The release gap: raw, within cells and with controls."""
    return benchmarks.benchmark(sample, study.options.labels)


@assets.model("design/doubts")
def design_caveats(study: BailStudy, sample: Cases | None, balance: Regressions | None) -> DesignCaveats:
    """Caveats about the data and the design that every estimate must carry."""
    coarse = (coarse_cells(study.options.labels),) if study.options.coarse_cells else ()
    if sample is None:
        return DesignCaveats(coarse, ())
    general = (*(balance.caveats if balance else ()), *coarse, *sample.general_caveats)
    return DesignCaveats(general, sample.outcome_caveats)


@assets.model("first_step")
def rates(
    study: BailStudy, sample: Cases | None, judge_file: JudgeFile | None, judge_key: pd.DataFrame
) -> JudgeRates:
    """Each judge's release and misconduct rates by group, with their joint covariance."""
    if sample is not None:
        return relabelled_rates(estimate_rates(sample.frame(), sample.groups), judge_key)
    assert judge_file is not None
    found = rates_from_rows(judge_file.rows.frame(), judge_file.groups, study.options.reference_share)
    return relabelled_rates(found, judge_key)


@assets.model("fit")
def fit(study: BailStudy, rates: JudgeRates, design_caveats: DesignCaveats, choices: Choices) -> Fit:
    """The release gap, mean risk, disparate impact and bounds, with bootstrap errors."""
    return fit_rates(rates, study.options, choices).qualified_by(design_caveats)


@assets.estimates()
def estimates(fit: Fit, design_caveats: DesignCaveats) -> pd.DataFrame:
    """The headline estimates."""
    return table_rows(fit, design_caveats)


@assets.findings()
def findings(study: BailStudy, fit: Fit, estimates: pd.DataFrame, choices: Choices) -> tuple[Finding, ...]:
    """The verdicts in words, and what the data can support."""
    return write_findings(fit, estimates, study.options.labels, choices)


@assets.table("judges")
def judges(fit: Fit) -> pd.DataFrame:
    """A row per judge: rates, release gap and disparate impact, with standard errors and posteriors."""
    return shareable(fit.judges if fit.is_supported else fit.judges.filter(regex="^(?!impact)"), fit)


@assets.table("judge_traits")
def traits(rates: JudgeRates, sample: Cases | None, judge_key: pd.DataFrame) -> pd.DataFrame:
    """A row per judge: whether new, whether lenient, their mix of cases and their usual site."""
    return in_label_order(judge_traits(rates, sample, labels_of(judge_key)))


@assets.model("sensitivity/other_mode", needs=[AN_OUTCOME])
def other_mode(study: BailStudy, rates: JudgeRates) -> Fit:
    """The main fit in the mode that the study does not use."""
    require_outcome(rates.has_outcome, study.options.labels)
    other: Mode = "published" if study.options.mode == "corrected" else "corrected"
    return fit_rates(rates, study.options, choices_of(study, other))


@assets.model("sensitivity/shrunk_release", needs=[AN_OUTCOME])
def shrunk(study: BailStudy, rates: JudgeRates, choices: Choices) -> Fit:
    """The main fit, with release rates replaced by their posterior means."""
    require_outcome(rates.has_outcome, study.options.labels)
    return with_shrunk_release(rates, study.options, choices)


@assets.table("sensitivity/bandwidths", needs=[AN_OUTCOME])
def bandwidths(study: BailStudy, rates: JudgeRates, choices: Choices) -> pd.DataFrame:
    """The local linear estimates at each of several bandwidths."""
    require_outcome(rates.has_outcome, study.options.labels)
    return by_bandwidth(rates, study.options, choices)


@assets.table("sensitivity/bounds", needs=[AN_OUTCOME])
def rate_bounds(study: BailStudy, rates: JudgeRates, choices: Choices) -> pd.DataFrame:
    """Bounds that start from the fitted misconduct rate at a high release rate."""
    require_outcome(rates.has_outcome, study.options.labels)
    return high_rate_bounds(rates, study.options, choices)


@assets.table("design/monotonicity", needs=[AN_OUTCOME])
def monotonicity(study: BailStudy, rates: JudgeRates) -> pd.DataFrame:
    """Tests of whether all judges lie on one curve, by group and number of knots."""
    require_outcome(rates.has_outcome, study.options.labels)
    return monotonicity_tests(rates)


@assets.bulk("subsamples/rows", needs=[needs.FILTER])
def chosen(
    study: BailStudy,
    subsample: Subsample,
    records: Records | None,
    sample: Cases | None,
    judge_file: JudgeFile | None,
) -> Selection:
    """The cases, or the judges, that one of the study's own filters keeps."""
    if judge_file is not None:
        return select_subsample(subsample, judge_file.rows, records, study.read_options, size=None)
    assert sample is not None
    return select_subsample(subsample, sample.rows, records, study.read_options)


@assets.model("subsamples/fit")
def refit(
    study: BailStudy,
    subsample: Subsample,
    chosen: Selection | None,
    cases: Cases | None,
    sample: Cases | None,
    judge_file: JudgeFile | None,
    judge_key: pd.DataFrame,
    choices: Choices,
) -> Refit:
    """The first step and the extrapolations for one of the paper's builds, or for a user's filter."""
    options = study.options
    if chosen is None:
        assert cases is not None and sample is not None
        found = fit_any_build(subsample, cases, sample, options, choices)
    elif judge_file is not None:
        rows = chosen.rows.frame()
        found = refit_rates(
            rates_from_rows(rows, judge_file.groups, options.reference_share), options, choices
        )
    else:
        assert sample is not None
        found = refit_cases(replace(sample, rows=chosen.rows).frame(), sample.groups, options, choices)
    return found.relabelled(judge_key)


@assets.estimates("subsamples/estimates")
def subsample_estimates(subsample: Subsample, refit: Refit, design_caveats: DesignCaveats) -> pd.DataFrame:
    """The estimates in one subsample."""
    return table_rows(refit.fit, design_caveats)
