"""Table 3 again: for another build, mode or route. Each takes only the caveats of the fits that it shows."""

from collections.abc import Mapping

import pandas as pd

from discrim_assets.bail_decisions.exhibits import impact_tables
from discrim_assets.bail_decisions.exhibits.figures import extrapolations
from discrim_assets.bail_decisions.exhibits.impact_tables import (
    Columns,
    by_model,
    direction,
    impact_table,
    panel_and_row,
)
from discrim_assets.bail_decisions.exhibits.layout import cell, grid_table
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.mean_risk import LOCAL_LINEAR, MODELS
from discrim_assets.bail_decisions.models.refits import Refit
from discrim_assets.bail_decisions.models.support import DesignCaveats
from discrim_assets.bail_decisions.study import (
    AN_OUTCOME,
    DCJS,
    OUTCOMES,
    SUBGROUPS,
    TIME_BUILDS,
    BailStudy,
    build,
)
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.errors import NotApplicable
from discrim_assets.platform.exhibits import Figure, Table

BY_OUTCOME = ("mean_risk", "impact_without_misconduct", "impact_with_misconduct")


def one_build(refits: Mapping[str, Refit], name: str, needs: str) -> Refit:
    if name not in refits:
        raise NotApplicable(f"This needs the subsample {name}, which takes {needs} and enough cases.")
    return refits[name]


def by_build(refits: Mapping[str, Refit], labels: Mapping[str, str], needs: str) -> Columns:
    columns = {label: (refits[name].fit, LOCAL_LINEAR) for name, label in labels.items() if name in refits}
    if not columns:
        raise NotApplicable(f"This needs {needs}, and enough cases.")
    return columns


@exhibit("modes", section="beyond")
def modes_table(study: BailStudy, fit: Fit, other_mode: Fit) -> Table:
    """The corrected and the published modes.

    The estimates are the same. The corrected errors also allow for decision-makers' true scatter about the
    fitted curve, and for the bias that noise in their rates causes. The corrected mode withholds the share
    positive when the mean is indistinguishable from zero.
    """
    mode = study.options.mode
    fits = (
        {"corrected": fit, "published": other_mode}
        if mode == "corrected"
        else {"corrected": other_mode, "published": fit}
    )
    columns = {
        f"{label}, {name}": (one, model) for model, label in MODELS.items() for name, one in fits.items()
    }
    return impact_table(columns, study.options.labels, notes=[f"The estimates table is in the {mode} mode."])


@exhibit("table_a11", section="appendix")
def bounds_table(study: BailStudy, rate_bounds: pd.DataFrame, fit: Fit) -> Table:
    """Bounds that start from a high rate of favourable decisions.

    The local linear fit is read at each rate, and everyone beyond it is taken to have the good outcome, or
    the bad. These are free of assumptions only where many decision-makers are that lenient.
    """
    words = study.options.labels
    if rate_bounds.empty:
        raise NotApplicable(f"Too few {words.judges} reach a {words.release} rate of 80% in both groups.")
    cells = [
        cell(
            *panel_and_row(row["estimand"], row["group"], words),
            f"From {row['release_rate']:.0%}, {row['side']}",
            row["estimate"],
            row["std_error"],
        )
        for row in rate_bounds.to_dict("records")
    ]
    return grid_table(
        cells, [f"Bootstrap standard errors are in parentheses. {direction(fit.groups, words)}"]
    )


def _build_table(
    study: BailStudy, refits: dict[str, Refit], name: str, needs: str, design_caveats: DesignCaveats
) -> Table:
    return impact_table(
        by_model(one_build(refits, name, needs).fit), study.options.labels, caveats=design_caveats.all
    )


@exhibit(
    "figure_a1",
    section="appendix",
    inherit_caveats=False,
    needs=[build("predicted", "controls and an outcome")],
)
def figure_a1(study: BailStudy, refit: dict[str, Refit], design_caveats: DesignCaveats) -> Figure:
    """A placebo: extrapolating predicted risk, whose mean is known.

    The outcome is replaced by its prediction from the controls, which exists for everyone. A sound
    extrapolation ends near the diamond.
    """
    found = one_build(refit, "predicted", "controls, an outcome")
    return extrapolations(found.fit, study.options, "", (*found.caveats, *design_caveats.all))


@exhibit(
    "figure_a2", section="appendix", inherit_caveats=False, needs=[AN_OUTCOME, build("controls", "controls")]
)
def figure_a2(study: BailStudy, refit: dict[str, Refit], design_caveats: DesignCaveats) -> Figure:
    """Figure 2, with the rates adjusted for the controls.

    Look for whether the curves meet the line at 100% where they do in Figure 2.
    """
    found = one_build(refit, "controls", "controls")
    return extrapolations(found.fit, study.options, "", (*found.caveats, *design_caveats.all))


@exhibit("table_a7", section="appendix")
def table_a7(study: BailStudy, shrunk: Fit, design_caveats: DesignCaveats) -> Table:
    """Table 3, with decision rates shrunk towards their mean first."""
    return impact_table(by_model(shrunk), study.options.labels, caveats=design_caveats.all)


@exhibit(
    "table_a8", section="appendix", inherit_caveats=False, needs=[AN_OUTCOME, build("controls", "controls")]
)
def table_a8(study: BailStudy, refit: dict[str, Refit], design_caveats: DesignCaveats) -> Table:
    """Table 3, with the rates adjusted for the controls.

    This leaves out any disparity that works through the controls.
    """
    return _build_table(study, refit, "controls", "controls", design_caveats)


@exhibit("table_a10", section="appendix", needs=[DCJS], inherit_caveats=False)
def table_a10(study: BailStudy, refit: dict[str, Refit], design_caveats: DesignCaveats) -> Table:
    """Local linear estimates by criminal history and charge."""
    return impact_table(
        by_build(refit, SUBGROUPS, "the subgroups build"), study.options.labels, caveats=design_caveats.all
    )


@exhibit("table_a12", section="appendix", needs=[AN_OUTCOME])
def table_a12(study: BailStudy, fit: Fit) -> Table:
    """Disparate impact among people who would, and would not, have the bad outcome."""
    return impact_table(by_model(fit), study.options.labels, BY_OUTCOME)


@exhibit("table_a13", section="appendix", inherit_caveats=False, needs=[AN_OUTCOME, build("sites", "sites")])
def table_a13(study: BailStudy, refit: dict[str, Refit], design_caveats: DesignCaveats) -> Table:
    """Table 3, estimated in each site and averaged by case share."""
    return _build_table(study, refit, "by_site", "sites", design_caveats)


@exhibit(
    "table_a14", section="appendix", inherit_caveats=False, needs=[build("time", "an outcome and dates")]
)
def table_a14(study: BailStudy, refit: dict[str, Refit], design_caveats: DesignCaveats) -> Table:
    """Local linear estimates by site, with each decision-maker's rates allowed to change over time."""
    columns = by_build(
        refit,
        {name: label for name, (*_, label) in TIME_BUILDS.items()},
        "an outcome and dates in several years",
    )
    return impact_table(columns, study.options.labels, impact_tables.USUAL[:2], design_caveats.all)


@exhibit("table_a15", section="appendix", needs=[DCJS], inherit_caveats=False)
def table_a15(study: BailStudy, fit: Fit, refit: dict[str, Refit], design_caveats: DesignCaveats) -> Table:
    """Local linear estimates for each kind of misconduct."""
    columns = {"Any misconduct": (fit, LOCAL_LINEAR), **by_build(refit, OUTCOMES, "the outcomes build")}
    return impact_table(columns, study.options.labels, caveats=design_caveats.all)


@exhibit("table_a16", section="appendix", needs=[DCJS], inherit_caveats=False)
def table_a16(study: BailStudy, refit: dict[str, Refit], design_caveats: DesignCaveats) -> Table:
    """Table 3, for release on recognizance against any other decision."""
    return _build_table(study, refit, "recognizance", "the recognizance build", design_caveats)


@exhibit("table_a17", section="appendix", needs=[DCJS], inherit_caveats=False)
def table_a17(study: BailStudy, refit: dict[str, Refit], design_caveats: DesignCaveats) -> Table:
    """Table 3, for non-Hispanic white against Black or Hispanic defendants."""
    return _build_table(study, refit, "hispanic", "the hispanic build", design_caveats)
