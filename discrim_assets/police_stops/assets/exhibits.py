"""The exhibits. Their docstrings are the captions."""

from dataclasses import replace
from typing import TypeVar

import pandas as pd

from discrim_assets.platform import needs
from discrim_assets.platform.exhibits import Figure, Table
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.assets import assets
from discrim_assets.police_stops.data.checks import Counts
from discrim_assets.police_stops.data.nc_archive import AllStops, archive_facts
from discrim_assets.police_stops.data.sample import Sample
from discrim_assets.police_stops.exhibits import illustrations, rates, refits
from discrim_assets.police_stops.exhibits import thresholds as fitted
from discrim_assets.police_stops.models.held_out import HeldOut
from discrim_assets.police_stops.models.rate_tests import RateTests
from discrim_assets.police_stops.models.refits import Baseline, Refit
from discrim_assets.police_stops.models.summaries import Aggregates, Summary
from discrim_assets.police_stops.results.words import words_for
from discrim_assets.police_stops.study import THRESHOLDS, PoliceOptions, checks

Made = TypeVar("Made", Table, Figure)


def _with_data_caveats(exhibit: Made, counts: Counts) -> Made:
    """For an exhibit that takes the caveats of the data and of what it shows, not of all upstream."""
    return replace(exhibit, caveats=(*exhibit.caveats, *counts.caveats))


@assets.exhibit("table_1")
def table_1(study: Study[PoliceOptions], sample: Sample, tests: RateTests) -> Table:
    """Stops, search rate and hit rate by group, with 95% intervals."""
    return rates.rates_by_group(tests, words_for(sample, study.options), study.options)


@assets.exhibit("table_2")
def table_2(thresholds: Summary) -> Table:
    """Search thresholds by group, with 95% credible intervals.

    Each averages the units' thresholds, weighted by stops. A positive gap means that the group is searched on
    less evidence than the reference group.
    """
    return fitted.thresholds_by_panel(thresholds.overall.estimates, "model")


@assets.exhibit("table_3")
def table_3(tests: RateTests) -> Table:
    """Units in which the benchmark test, the outcome test, both or neither point against a group.

    The benchmark test points against a group searched more often than the reference group, and the outcome
    test against one whose searches succeed less often. Any difference counts, however small.
    """
    return rates.verdicts_by_unit(tests)


@assets.exhibit("figure_3")
def figure_3(study: Study[PoliceOptions], sample: Sample, tests: RateTests) -> Figure:
    """Each group's rates against the reference group's, unit by unit.

    A circle is a unit, sized by the group's stops there. On the dashed line the two rates are equal.
    """
    return rates.rates_against_reference(tests, words_for(sample, study.options), study.options)


@assets.exhibit("figure_4")
def figure_4(study: Study[PoliceOptions], thresholds: Summary) -> Figure:
    """Each group's threshold against the reference group's, unit by unit.

    Posterior means. Below the dashed line, the group is searched on less evidence.
    """
    return fitted.thresholds_against_reference(thresholds, study.options)


@assets.exhibit("figure_5")
def figure_5(thresholds: Summary) -> Figure:
    """Risk distributions and thresholds, over all units.

    Solid curves mix the units by their stops. Dashed lines are the overall thresholds.
    """
    return fitted.risk_distributions(thresholds)


@assets.exhibit("figure_6")
def figure_6(thresholds: Summary) -> Figure:
    """Risk distributions and thresholds in one unit.

    The reference group and the largest other group. The option focus_unit chooses the unit.
    """
    return fitted.focus_distributions(thresholds)


@assets.exhibit("figure_8", inherit_caveats=False, needs=[checks("a threshold fit", "noise")])
def figure_8(refit: dict[str, Refit], baseline: Baseline, counts: Counts) -> Figure:
    """Thresholds refitted when each stop's threshold is noisy.

    Counts are simulated from the fit, then refitted; bars are 95% intervals and dashed lines the fit itself.
    The result is robust if the gaps between groups survive.
    """
    return _with_data_caveats(refits.noise(refit, baseline, counts.cells["group"]), counts)


@assets.exhibit(
    "figure_9",
    inherit_caveats=False,
    needs=[checks("[columns] date, time, age or sex", "sex", "year", "age", "time")],
)
def figure_9(refit: dict[str, Refit], baseline: Baseline, counts: Counts) -> Figure:
    """Thresholds refitted within subsets of the stops, with 95% intervals.

    A gap that persists in every subset is not explained by that characteristic.
    """
    return _with_data_caveats(refits.subsets(refit, baseline, counts.cells["group"]), counts)


@assets.exhibit("figure_10", inherit_caveats=False, needs=[checks("[columns] date", "placebo")])
def figure_10(refit: dict[str, Refit], counts: Counts) -> Figure:
    """Placebo tests: the weekday or season in place of the group, with 95% intervals.

    These thresholds should be about equal. If they are not, the test finds gaps where none is likely. Their
    common level says little.
    """
    return _with_data_caveats(refits.placebos(refit), counts)


@assets.exhibit("extra_searches")
def extra_searches(thresholds: Summary) -> Table:
    """Searches beyond those that the reference group's thresholds would have given, with 95% intervals."""
    return fitted.extra_searches(thresholds)


@assets.exhibit("robust_outcome_test", section="beyond", inherit_caveats=False)
def robust_outcome_test(
    study: Study[PoliceOptions], sample: Sample, counts: Counts, tests: RateTests, estimates: pd.DataFrame
) -> Table:
    """The robust outcome test.

    It concludes only when both gaps have a verdict and they agree. Gaps are the reference group minus the
    group, averaged within units where there are several. Verdicts on units keep the false discovery rate at
    5%. They are withheld when the records have a grave fault.
    """
    return _with_data_caveats(
        rates.robust_outcome(tests, estimates, words_for(sample, study.options)), counts
    )


@assets.exhibit("units", section="beyond")
def units(study: Study[PoliceOptions], sample: Sample, tests: RateTests, thresholds: Summary | None) -> Table:
    """Every unit: rates, gaps and 95% intervals.

    The robust test's verdict allows for the number of units tested. The intervals do not: among many units,
    about one in twenty excludes zero by chance. A small unit's threshold gap is drawn towards the overall
    one, and is weak evidence about that unit.
    """
    return rates.every_unit(tests, thresholds, words_for(sample, study.options), study.options)


@assets.exhibit("held_out_cells", section="beyond")
def held_out_cells(held_out: HeldOut) -> Table:
    """How well each threshold model predicts cells that it was not fitted to.

    A cell is one group in one unit. Errors are root mean squares, weighted by stops or searches. The log
    score rewards a prediction that is both close and honest about its spread; its interval is 95%.
    """
    return fitted.held_out_predictions(held_out)


@assets.exhibit(
    "all_searches",
    section="beyond",
    needs=[checks("[columns] discretionary", "all_searches")],
    inherit_caveats=False,
)
def all_searches(refit: dict[str, Refit], counts: Counts) -> Table:
    """Thresholds when the searches that officers did not choose count too."""
    return _with_data_caveats(refits.refit_table(refit, "all_searches", "[columns] discretionary"), counts)


@assets.exhibit("modes", section="beyond")
def modes(study: Study[PoliceOptions], thresholds: Summary, other_mode: Aggregates) -> Table:
    """Thresholds in both modes.

    The paper drops cells without a search. The corrected mode keeps them, since they too say something of
    risk.
    """
    return fitted.both_modes(thresholds.overall, other_mode, study.options.mode)


@assets.exhibit(
    "other_models", section="beyond", inherit_caveats=False, needs=[checks("a threshold fit", "variants")]
)
def other_models(refit: dict[str, Refit], counts: Counts) -> Table:
    """Thresholds under the other fast models and prior scales.

    The spread between models is uncertainty that no single interval shows.
    """
    return _with_data_caveats(refits.refit_table(refit, "variants", "a threshold fit"), counts)


@assets.exhibit("figure_1", section="appendix")
def figure_1() -> Figure:
    """An illustration of why search and hit rates can mislead.

    The rates are the same in both panels, yet the thresholds (dashed) disfavour a different group in each.
    """
    return illustrations.infra_marginality()


@assets.exhibit("figure_2", section="appendix")
def figure_2() -> Figure:
    """A diagram of the threshold model. Shaded boxes are observed."""
    return illustrations.model_diagram()


@assets.exhibit(
    "probable_cause",
    section="appendix",
    inherit_caveats=False,
    needs=[checks("[columns] basis", "probable_cause")],
)
def probable_cause(refit: dict[str, Refit], counts: Counts) -> Table:
    """Thresholds when only searches on probable cause count as searches."""
    return _with_data_caveats(
        refits.refit_table(refit, "probable_cause", "enough searches on probable cause"), counts
    )


@assets.exhibit("quoted_results", section="appendix")
def quoted_results(study: Study[PoliceOptions], thresholds: Summary) -> Table:
    """The results that the paper quotes in its text."""
    return fitted.result_numbers(thresholds, study.options)


@assets.exhibit("quoted_archive", section="appendix")
def quoted_archive(all_stops: AllStops, counts: Counts) -> Table:
    """The facts that the paper quotes about the whole archive."""
    return rates.archive_numbers(*archive_facts(all_stops, counts.cells))


@assets.exhibit("figure_7", section="diagnostics")
def figure_7(study: Study[PoliceOptions], thresholds: Summary) -> Figure:
    """Posterior predictive check.

    A circle is a unit and group, sized by its stops. Errors should scatter around zero, widely only in small
    cells.
    """
    return fitted.prediction_errors(thresholds, study.options)


@assets.exhibit("sampler", section="diagnostics")
def sampler(thresholds: Summary) -> Table:
    """Convergence and fit of each model.

    The worst R-hat and effective sample size (ESS) over all parameters, cells and averages. Errors are the
    root mean square of observed minus predicted rates, weighted by stops.
    """
    return fitted.sampler_diagnostics(thresholds.overall.diagnostics)


@assets.exhibit(
    "refit_sampler",
    section="diagnostics",
    inherit_caveats=False,
    needs=[*THRESHOLDS, needs.some_subsample(bool, "The study has no subsample.")],
)
def refit_sampler(refit: dict[str, Refit]) -> Table:
    """Convergence and fit of each refit."""
    return refits.refit_diagnostics(refit)
