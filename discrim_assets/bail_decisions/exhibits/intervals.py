"""The headline's interval beside those that assume less, and more."""

import pandas as pd

from discrim_assets.bail_decisions.models.band import LENIENT, LENIENT_BOUNDS, ODDS_FACTOR
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.support import require_outcome
from discrim_assets.bail_decisions.study import AN_OUTCOME, BailStudy
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.caveats import CAVEATS, gather_caveats
from discrim_assets.platform.exhibits import GREY, PALETTE, Figure, new_figure


@exhibit("impact_intervals", inherit_caveats=False, needs=[AN_OUTCOME])
def impact_intervals_figure(study: BailStudy, fit: Fit, estimates: pd.DataFrame) -> Figure:
    """Disparate impact under weaker and stronger assumptions, with 95% intervals.

    Look for bars that stay on one side of zero: the higher the bar, the less it assumes.
    """
    words = study.options.labels
    require_outcome(fit.has_outcome, words)
    labels = {
        "bounds_95": f"From all {words.judges},\nassuming nothing of the refused",
        LENIENT_BOUNDS: f"From lenient {words.judges},\nassuming nothing of the refused",
        LENIENT: f"From lenient {words.judges}, assuming the groups' odds\n"
        f"compare alike among the refused, within a factor of {ODDS_FACTOR}",
    }
    rows = estimates[estimates["estimand"] == "disparate_impact"].set_index("model")
    rows = rows.reindex(list(labels)).dropna(subset="lower").reset_index()
    drawn = pd.DataFrame(
        {
            "Assumption": rows["model"].map(labels),
            "From (points)": -100 * rows["upper"],
            "To (points)": -100 * rows["lower"],
        }
    )
    is_headline = rows["verdict"].notna()
    figure, axes = new_figure(size=(8.5, 1.4 + 0.55 * len(rows)))
    axes.use_sticky_edges = False
    for is_kind, colour, name in (
        (~is_headline, "white", "For comparison"),
        (is_headline, PALETTE[2], "The answer"),
    ):
        _, start, end = (values[is_kind] for _, values in drawn.items())
        axes.barh(start.index, end - start, left=start, height=0.4, color=colour, edgecolor=GREY, label=name)
    axes.set_yticks(drawn.index, drawn["Assumption"])
    axes.axvline(0, color="black", linewidth=0.8)
    axes.invert_yaxis()
    reference, other = fit.groups
    axes.set_xlabel(f"Gap in {words.release} at equal risk: {other} minus {reference} (percentage points)")
    figure.legend(loc="outside upper center", ncols=2)
    return Figure(
        figure,
        rows[["model", "lower", "upper", "verdict"]],
        caveats=gather_caveats(*rows.loc[is_headline, CAVEATS]),
        as_drawn=drawn.replace("\n", " ", regex=True),
    )
