"""How often each method's verdicts are false, how often its intervals cover, and how much it finds.

A module here that is named after a method holds that method's `DESIGNS`.
"""

import importlib
import importlib.util
import multiprocessing
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import pandas as pd

from benchmarks.calibration.designs import Design, run_trial
from benchmarks.calibration.pages import PAGES, write_scores
from benchmarks.calibration.scoring import HEADER, score
from discrim_assets.platform.studies.method import Methods

_QUICK_RUNS = 2


def calibrated_methods() -> list[str]:
    """Those that have designs."""
    return [name for name in Methods().modules if importlib.util.find_spec(f"{__name__}.{name}")]


def designs_of(method: str) -> Sequence[Design]:
    return importlib.import_module(f"{__name__}.{method}").DESIGNS


def _trial(method: str, place: int, number: int) -> pd.DataFrame:
    """Takes the design's place in its list, since a design cannot be sent to another process."""
    return run_trial(method, designs_of(method)[place], number)


def run(
    quick: bool, methods: Sequence[str] = (), runs: int | None = None, matching: str = "", jobs: int = 1
) -> Iterator[str]:
    """The lines of a Markdown table for each method. `runs` replaces each design's own number.

    With its own number of runs, a design's rows replace those on its method's page in docs/calibration.
    """
    with ProcessPoolExecutor(jobs, mp_context=multiprocessing.get_context("spawn")) as pool:
        each = pool.map if jobs > 1 else map
        for method in methods or calibrated_methods():
            started = time.perf_counter()
            yield from (method, *HEADER)
            for place, design in enumerate(designs_of(method)):
                if matching.casefold() in design.name.casefold():
                    numbers = range(runs or (_QUICK_RUNS if quick else design.runs))
                    trials = pd.concat(each(_trial, repeat(method), repeat(place), numbers))
                    scores = list(score(design, trials))
                    yield from map(str, scores)
                    if not quick and runs is None:
                        write_scores(PAGES / f"{method}.md", designs_of(method), scores)
            yield f"{time.perf_counter() - started:.0f} s"
