"""The cross-fitted gap beside DoubleML, with the same kind of learner and the same number of folds."""

from collections.abc import Iterator
from unittest import mock

import numpy as np
import pandas as pd
from lightgbm import LGBMRegressor
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import Ridge
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import KBinsDiscretizer, StandardScaler

from benchmarks.harness import Measurement, timed
from discrim_assets.stats import held_equal as module
from discrim_assets.stats.cores import usable_cores
from discrim_assets.stats.cross_fitting import FOLDS, TREES, deals_for
from discrim_assets.stats.estimate import Estimate

CONTROLS = [f"x{number}" for number in range(5)]


class RidgeThenTrees(RegressorMixin, BaseEstimator):
    """Our learner, put together from scikit-learn's parts. The peer's trees may use every core."""

    def fit(self, x: np.ndarray, y: np.ndarray) -> "RidgeThenTrees":
        terms = make_union(StandardScaler(), KBinsDiscretizer(12, encode="onehot-dense"))
        self.ridge_ = make_pipeline(terms, Ridge(5)).fit(x, y)
        left = y - self.ridge_.predict(x)
        cut = len(y) * 4 // 5
        self.trees_ = LGBMRegressor(n_estimators=300, **TREES | {"num_threads": usable_cores()})
        self.trees_.fit(x[:cut], left[:cut], eval_X=x[cut:], eval_y=left[cut:])
        return self

    def predict(self, x: np.ndarray) -> np.ndarray:
        return self.ridge_.predict(x) + self.trees_.predict(x)


def simulated(rows: int, seed: int = 0) -> pd.DataFrame:
    """The group's outcome is 0.2 higher, and a product and a corner of the controls drive both."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(len(CONTROLS), rows))
    shared = 0.5 * x[0] * x[1] + ((x[2] > 0.3) & (x[3] > 0)) + 0.5 * x[4]
    is_member = shared + rng.logistic(size=rows) > 1
    frame = pd.DataFrame(dict(zip(CONTROLS, x, strict=True)))
    return frame.assign(
        d=is_member * 1,
        group=np.where(is_member, "B", "A"),
        y=shared + 0.2 * is_member + rng.normal(size=rows),
    )


def ours(frame: pd.DataFrame) -> Estimate:
    """On every row, as the peer is."""
    with mock.patch.object(module, "MOST_ROWS_OF_A_GROUP", len(frame)):
        return module.held_equal(frame, "y", "group", ("A", "B"), CONTROLS).gap().difference


def peers(frame: pd.DataFrame) -> Estimate:
    """Turned round to our sign."""
    from doubleml import DoubleMLData, DoubleMLPLR

    data = DoubleMLData(frame[["y", "d", *CONTROLS]], "y", "d", CONTROLS)
    np.random.seed(0)  # noqa: NPY002 (DoubleML deals its folds from NumPy's global state)
    fit = DoubleMLPLR(
        data, RidgeThenTrees(), RidgeThenTrees(), n_folds=FOLDS, n_rep=deals_for(len(frame))
    ).fit()
    return Estimate.student(-fit.coef[0], fit.se[0])


def run(quick: bool) -> Iterator[Measurement]:
    for estimator in (ours, peers):
        estimator(simulated(300))  # imports
    for rows in (2000,) if quick else (100_000, 1_000_000):
        frame = simulated(rows)
        own, peer = timed(ours, frame), timed(peers, frame)
        note = f"{own.cpu_seconds:.1f} CPU s against {peer.cpu_seconds:.1f}; "
        note += f"gap {own.value.estimate:.4f} against {peer.value.estimate:.4f}, "
        note += f"error {peer.value.std_error:.4f}"
        yield Measurement(
            f"{rows:,} rows", own.wall_seconds, "s", peer.wall_seconds, "DoubleML", target="2x", note=note
        )
