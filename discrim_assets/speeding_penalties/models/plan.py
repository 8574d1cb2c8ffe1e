"""How one group's effect is to be found, and what comes of it."""

from dataclasses import dataclass, field
from datetime import date
from typing import Final

import numpy as np
import pandas as pd

from discrim_assets.platform.conclusions.caveats import Caveat
from discrim_assets.stats.wandering import Effect

EFFECT: Final = "policy_effect"
TREND: Final = "trend"
LEVEL: Final = "level"
IMPUTATION: Final = "imputation"
TWO_WAY: Final = "two_way"
SYNTHETIC: Final = "synthetic"
SAME_RECORD: Final = "same_record"
TEXTBOOK: Final = "textbook"
FEWEST_EVENTS = 20

NO_EVENTS = Caveat(
    "one_sided_events",
    "There are no events on one side of the policy, so no ratio can be estimated.",
    withholds=True,
)


@dataclass(frozen=True)
class Plan:
    """How to fit. Rows without a `policy` column are under the policy from `policy_date`.

    The last three fields concern comparison units. `reach` is the event study's, which zero leaves out.
    """

    policy_date: date
    controls: tuple[str, ...] = ()
    seasonality: tuple[str, ...] = ()
    is_count: bool = True
    has_trend: bool = True
    has_comparison: bool = False
    effect_lasts: bool = False
    estimator: str | None = None
    own_seasons: tuple[str, ...] = ("month", "weekday")
    reach: int = 0


@dataclass(frozen=True)
class Row:
    """One estimate of one group."""

    estimand: str
    model: str
    effect: Effect
    caveats: tuple[Caveat, ...] = ()


@dataclass(frozen=True)
class Found:
    """`model` names the headline. `path` has each period's `observed` figure, and that `without` a policy.

    `facts` are figures for the finding, and `held` names the controls that had a part. `steps` is the event
    study, and `weights` are the synthetic comparison's.
    """

    rows: list[Row]
    model: str
    path: dict[str, np.ndarray] = field(default_factory=dict)
    facts: dict[str, float] = field(default_factory=dict)
    held: tuple[str, ...] = ()
    steps: pd.DataFrame | None = None
    weights: pd.DataFrame | None = None

    @property
    def headline(self) -> Row:
        """The row that gets the verdict."""
        return next(row for row in self.rows if (row.estimand, row.model) == (EFFECT, self.model))


def path_of(
    dates: np.ndarray, observed: np.ndarray, without: np.ndarray, share: np.ndarray
) -> dict[str, np.ndarray]:
    """The columns of `Found.path`."""
    return {"date": dates, "observed": observed, "without": without, "share_treated": share}
