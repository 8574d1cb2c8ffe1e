"""The headline's interval beside those that assume less, and more."""

import pandas as pd

from discrim_assets.bail_decisions.exhibits.impact_tables import direction
from discrim_assets.bail_decisions.models.fit import Fit
from discrim_assets.bail_decisions.models.lenient import LENIENT, LENIENT_BOUNDS
from discrim_assets.bail_decisions.models.mean_risk import MODELS
from discrim_assets.bail_decisions.models.support import require_outcome
from discrim_assets.bail_decisions.study import AN_OUTCOME, BailStudy
from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.conclusions.caveats import CAVEATS, gather_caveats
from discrim_assets.platform.exhibits import GREY, PALETTE, Figure, new_figure


@exhibit("impact_intervals", inherit_caveats=False, needs=[AN_OUTCOME])
def impact_intervals_figure(study: BailStudy, fit: Fit, estimates: pd.DataFrame) -> Figure:
    """Disparate impact under weaker and stronger assumptions, with 95% intervals.

    The filled bar carries the verdict. An extrapolation also assumes the shape of its curve.
    """
    words = study.options.labels
    require_outcome(fit.has_outcome, words)
    labels = {
        "bounds_95": f"The average {words.judge}, no assumption",
        LENIENT_BOUNDS: f"Lenient {words.judges}, no assumption",
        LENIENT: f"Lenient {words.judges}, the refused being riskier",
    }
    if fit.is_supported:
        labels |= {model: f"{name} extrapolation" for model, name in MODELS.items()}
    rows = estimates[estimates["estimand"] == "disparate_impact"].set_index("model")
    rows = rows.reindex(list(labels)).dropna(subset="lower").reset_index()
    is_headline = rows["verdict"].notna()
    figure, axes = new_figure(size=(7.5, 1.2 + 0.45 * len(rows)))
    axes.use_sticky_edges = False
    axes.barh(
        rows["model"].map(labels),
        100 * (rows["upper"] - rows["lower"]),
        left=100 * rows["lower"],
        height=0.4,
        color=[PALETTE[2] if is_filled else "white" for is_filled in is_headline],
        edgecolor=GREY,
    )
    axes.axvline(0, color="black", linewidth=0.8)
    axes.invert_yaxis()
    axes.set_xlabel("Disparate impact (percentage points)")
    caveats = gather_caveats(*rows.loc[is_headline, CAVEATS])
    return Figure(
        figure, rows[["model", "lower", "upper", "verdict"]], (direction(fit.groups, words),), caveats
    )
