"""The published mode beside the corrected one."""

from dataclasses import replace

import pandas as pd

from discrim_assets.platform.assets import exhibit
from discrim_assets.platform.exhibits import Table
from discrim_assets.platform.studies.study import Study
from discrim_assets.police_stops.exhibits.thresholds import thresholds_by_panel
from discrim_assets.police_stops.models.summaries import Aggregates, Summary
from discrim_assets.police_stops.results.words import MODEL_NAMES
from discrim_assets.police_stops.study import PoliceOptions


@exhibit("modes", section="beyond")
def both_modes(study: Study[PoliceOptions], thresholds: Summary, other_mode: Aggregates) -> Table:
    """Thresholds in both modes.

    The paper drops cells without a search. The corrected mode keeps them, since they too say something of
    risk.
    """
    mode = study.options.mode
    other = "published" if mode == "corrected" else "corrected"
    rows = [
        fits.estimates.assign(fit=fits.estimates["model"] + f", {name} mode")
        for name, fits in ((mode, thresholds.overall), (other, other_mode))
    ]
    table = thresholds_by_panel(pd.concat(rows).sort_values("fit", kind="stable"), "fit")
    assert table.display is not None
    panels = [
        f"{MODEL_NAMES[model]},{rest}"
        for model, _, rest in table.display["panel"].str.partition(",").to_numpy()
    ]
    return replace(table, display=table.display.assign(panel=panels))
