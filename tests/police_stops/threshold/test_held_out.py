import numpy as np
import pandas as pd
import pytest

from discrim_assets.platform.stan import SamplerOptions
from discrim_assets.police_stops.models.held_out import compare_predictions, folds, predictions
from discrim_assets.police_stops.threshold import fit_threshold, why_not_identified
from discrim_assets.police_stops.threshold.cells import prepare_cells


@pytest.mark.parametrize(("units", "held_out"), [(5, 0), (6, 2), (10, 10)])
def test_folds_leave_the_thresholds_identified(simulated, units, held_out):
    cells = prepare_cells(simulated.counts[: 3 * units])
    masks = list(folds(cells))
    assert sum(mask.sum() for mask in masks) == held_out
    assert all(why_not_identified(cells[~mask]) is None for mask in masks)


@pytest.mark.slow
def test_a_fit_does_not_see_held_out_cells_and_their_score_falls_when_they_stray(simulated):
    cells = prepare_cells(simulated.counts)
    mask = next(folds(cells))
    strayed = cells.assign(hits=np.where(mask, cells["searches"] * 9 // 10, cells["hits"]))
    sampler = SamplerOptions(chains=2, warmup=75, draws=150)
    fit, other = (
        fit_threshold(one, "beta_tight", "North", 0, sampler, held_out=mask) for one in (cells, strayed)
    )
    np.testing.assert_array_equal(fit.draws["hit_rate"], other.draws["hit_rate"])
    scored = {"right": predictions(fit, cells, mask, 0), "wrong": predictions(fit, strayed, mask, 0)}
    models = compare_predictions(pd.concat(scored, names=["model"]).reset_index("model")).set_index("model")
    assert models.loc["right", "is_best"] and models.loc["right", "coverage"] >= 0.8
    assert (scored["wrong"]["score"] < scored["right"]["score"]).all() and models.loc[
        "wrong", "coverage"
    ] <= 0.5
