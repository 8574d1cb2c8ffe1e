"""From a design's trials to the rates that docs/calibration tabulates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from benchmarks.calibration.designs import HEADLINE, Design
from discrim_assets.platform.conclusions.verdicts import SIGNS, WITHHELD

HEADER = (
    "| Design | Question | Runs | False verdicts | Coverage | Power | Withheld | Width |",
    "|---|---|---|---|---|---|---|---|",
)


@dataclass(frozen=True)
class Rate:
    """A mean over runs, with its simulation error. Rows of one run are not independent; runs are."""

    value: float
    error: float

    @classmethod
    def of(cls, is_so: pd.Series, run: pd.Series) -> "Rate | None":
        by_run = is_so.astype(float).groupby(run).mean()
        if by_run.empty:
            return None
        # Agresti and Coull's two imagined successes and failures keep a rate of 0 from looking exact.
        padded = np.concatenate([by_run, [0, 0, 1, 1]])
        return cls(by_run.mean(), padded.std() / np.sqrt(len(padded)))

    def __str__(self) -> str:
        return f"{100 * self.value:.1f} ± {100 * self.error:.1f}%"


@dataclass(frozen=True)
class Score:
    """One line of the table.

    `false_verdicts` is the share of runs in which any group got a sign that is not the truth's, or in which
    the event happened. `coverage` and `width` are over the verdicts given, `power` over true effects.
    """

    design: str
    question: str
    runs: int
    false_verdicts: Rate | None
    coverage: Rate | None = None
    power: Rate | None = None
    withheld: float | None = None
    width: float | None = None

    def __str__(self) -> str:
        rates = [str(rate or "") for rate in (self.false_verdicts, self.coverage, self.power)]
        withheld = "" if self.withheld is None else f"{self.withheld:.0%}"
        width = "" if self.width is None or np.isnan(self.width) else f"{self.width:.3g}"
        return f"| {' | '.join([self.design, self.question, str(self.runs), *rates, withheld, width])} |"


def title_of(design: Design) -> str:
    return f"{design.name} (breaks {design.breaks})" if design.breaks else design.name


def score(design: Design, trials: pd.DataFrame) -> Iterator[Score]:
    """A line for each estimand's headline, each model beside it, and each event."""
    name = title_of(design)
    for (estimand, model), rows in trials.reset_index(drop=True).groupby(["estimand", "model"], sort=False):
        run = rows["run"]
        if estimand in design.events:
            rate = Rate.of(rows["happened"], run)
            false_verdicts, power = (None, rate) if design.are_events_right else (rate, None)
            yield Score(name, str(estimand), run.nunique(), false_verdicts, power=power)
            continue
        sign = rows["verdict"].map(SIGNS)
        is_right = sign == np.sign(rows["truth"])
        is_false = ((sign != 0) & ~is_right).groupby(run).transform("any")
        given = rows[rows["verdict"] != WITHHELD]
        yield Score(
            name,
            f"`{estimand}`" if model == HEADLINE else f"`{estimand}`, by `{model}` alone",
            run.nunique(),
            Rate.of(is_false, run),
            Rate.of(given["truth"].between(given["lower"], given["upper"]), run),
            Rate.of(is_right[rows["truth"] != 0], run),
            (rows["verdict"] == WITHHELD).groupby(run).mean().mean(),  # a refused run has fewer rows
            (given["upper"] - given["lower"]).median(),
        )
